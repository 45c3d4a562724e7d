"""TOML jobs. docs/input.md gives the format."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..melt import Chain, Melt, Solvent, Species
from ..scft.phases import Phase, find_phase
from .job import Job
from .pscf.fields import read_field

OWN_PHASE = ("group", "particles", "waves", "field")
OPTIONS = ("core", "grid", "steps", "tol", "cell", "relax")
KEYS = ("phase", *OWN_PHASE, *OPTIONS, "monomers", "chiN", "species", "N")

_GREEK_KEY = re.compile(r"^([ \t]*\[{0,2}[ \t]*)([\w–−-]*[^\x00-\x7f][\w–−-]*)(?=[ \t]*[=\].])", re.MULTILINE)


def parse_job(text: str, path: Path, field: str | Path | None = None) -> Job:
    """The job in the text of the file at `path`. `field` replaces the starting field that it names."""
    try:
        table = tomllib.loads(_GREEK_KEY.sub(r'\1"\2"', text))  # TOML wants quotes round χN; people leave them out
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is neither valid TOML nor a PSCF parameter file: {error}.") from None
    try:
        return _job(_keyed(table, KEYS, "the file"), path.parent, field)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _keyed(table: Any, known: Sequence[str], where: str) -> dict[str, Any]:
    """The table with its keys spelled as in `known`."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table of keys and values, not {table!r}.")
    spelling, result = {key.lower(): key for key in known}, {}
    for key, value in table.items():
        folded = key.strip().lower().replace("χ", "chi").replace("φ", "phi").replace("μ", "mu").replace("_", "")
        if folded not in spelling:
            late = folded in map(str.lower, KEYS) and known is not KEYS
            hint = "It belongs above the first [table]." if late else suggestion(folded, known)
            raise InputError(f"Unknown key {key!r} in {where}. {hint}")
        if spelling[folded] in result:
            raise InputError(f"The key {spelling[folded]!r} is given twice in {where}: remove one.")
        result[spelling[folded]] = value
    return result


def _species(entry: Any, n: int) -> Species:
    table = _keyed(entry, ("blocks", "solvent", "size", "phi", "mu"), f"species {n}")
    try:
        if set(table) - {"phi", "mu"} == {"blocks"}:
            return Chain(table["blocks"], table.get("phi"), table.get("mu"))
        if set(table) - {"phi", "mu"} == {"solvent", "size"}:
            return Solvent(table["solvent"], table["size"], table.get("phi"), table.get("mu"))
        raise InputError("give either blocks, or solvent and size.")
    except InputError as error:
        raise InputError(f"species {n}: {error}") from None


def _spelled(name: Any, monomers: Sequence[str]) -> Any:
    """The monomer type with this name in another letter case, if there is just one."""
    if not isinstance(name, str) or name.strip() in monomers:
        return name.strip() if isinstance(name, str) else name
    matches = [known for known in monomers if known.lower() == name.strip().lower()]
    return matches[0] if len(matches) == 1 else name


def _melt(table: dict[str, Any]) -> Melt:
    for key, example in (
        ("species", "[[species]] with blocks = [['A', 0.4], ['B', 0.6]]"),
        ("chiN", "[chiN] with A-B = 12"),
    ):
        if key not in table:
            raise InputError(f"There is no {key}: add {example}.")
    entries = table["species"] if isinstance(table["species"], list) else [table["species"]]
    species = [_species(entry, n) for n, entry in enumerate(entries, 1)]
    names = list(dict.fromkeys(name for member in species for name, _ in member.content))
    chiN, lengths = table["chiN"], table.get("monomers", {})
    if not isinstance(chiN, dict) and len(names) == 2:
        chiN = {"-".join(names): chiN}
    if not isinstance(chiN, dict) or not isinstance(lengths, dict):
        raise InputError("[chiN] and [monomers] are tables, with entries such as A-B = 12 and B = 1.3.")
    for key in (*chiN, *lengths):
        if key.lower() in map(str.lower, KEYS) and _spelled(key, names) not in names:
            raise InputError(f"The key {key!r} belongs above the first [table].")
    pairs = {tuple(_spelled(part, names) for part in re.split("[-–−]", key)): value for key, value in chiN.items()}
    sizes = {_spelled(name, names): value for name, value in lengths.items()}
    if len(pairs) < len(chiN) or len(sizes) < len(lengths):
        raise InputError("An entry of [chiN] or [monomers] is given twice, in two spellings: remove one.")
    return Melt(species, {"-".join(pair): value for pair, value in pairs.items()}, sizes, table.get("N", 1.0))


def _field(path: Path) -> tuple[np.ndarray, Any, Any]:
    """The values in a field file, and its cell and group if it has them."""
    if path.suffix.lower() != ".npy":
        found = read_field(path)
        return found.values, found.cell, found.group
    try:
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False)), None, None
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"Cannot read the field {path} as a NumPy array: {error}.") from None


def _job(table: dict[str, Any], folder: Path, field: str | Path | None) -> Job:
    melt, options = _melt(table), {key: table.get(key) for key in OPTIONS}
    options["core"] = _spelled(options["core"], melt.monomers)
    name = table.get("phase")
    if not isinstance(name, str | None) or not isinstance(table.get("field", ""), str):
        raise InputError("phase is a name and field the name of a file; both go in quotes.")
    if field is None and not any(key in table for key in OWN_PHASE):
        if name is None:
            raise InputError(
                "There is no phase: add phase = 'gyroid', say, or a group with particles, waves or a field."
            )
        find_phase(name)
        return Job(melt, name, **options)
    values, cell, group = None, None, None
    if field is not None or "field" in table:
        values, cell, group = _field(Path(field) if field is not None else folder / table["field"])
    group = table.get("group") or group or (getattr(find_phase(name), "group", None) if name else None)
    if group is None:
        raise InputError("A phase of your own needs its space group: add group = 'Im-3m', say.")
    shape = {} if field is not None else {key: table[key] for key in ("particles", "waves") if key in table}
    phase = Phase(group, table.get("cell", cell), field=values, name=name or "custom", **shape)
    # With particles, waves or a pattern, the cell gives ratios only, unless it is held fixed.
    return Job(melt, phase, **options | ({} if options["relax"] is False else {"cell": None}))
