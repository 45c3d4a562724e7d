"""TOML jobs. docs/input.md gives the format."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from spacegroups import GroupError, space_group

from ..errors import InputError, suggestion
from ..melt import Chain, Melt, Solvent, Species
from ..scft.phases import Phase, find_phase
from .fields import read_any_field
from .grids import check_mesh
from .job import Job

OWN_PHASE = ("group", "particles", "waves", "field")
OPTIONS = ("core", "grid", "steps", "tol", "cell", "relax")
KEYS = ("phase", *OWN_PHASE, *OPTIONS, "monomers", "chiN", "species", "N")

DEEPEST = 20  # levels of brackets, or parts of a dotted key; a job needs four

_BARE = r"""[^\s=.,\[\]{}#"']++"""
_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?(?:"{3,5}|\Z)|"(?:\\.|[^\\"\n])*+"?|'''  # strings, then comments, words and marks
    r"""'''.*?(?:'{3,5}|\Z)|'[^'\n]*+'?|#[^\n]*+|"""
    rf"(?P<word>{_BARE}(?:(?:(?<=[-–−])[ \t]++|[ \t]++(?=[-–−])){_BARE})*+)(?P<key>(?=[ \t]*+[=.\]]))?|\S|\n",
    re.DOTALL,
)


def _strict(text: str, path: Path) -> str:
    """The text with quotes round keys such as χN and α - β: TOML wants them, and people leave them out.

    Nesting is limited here, because the parser's time and memory grow steeply with it.
    """
    depth = dots = 0

    def quoted(token: re.Match[str]) -> str:
        nonlocal depth, dots
        if token[0] in ("[", "{", "]", "}"):
            depth += 1 if token[0] in "[{" else -1
        elif token[0] in (".", ",", "=", "\n"):
            dots = dots + 1 if token[0] == "." else 0
        if max(depth, dots) > DEEPEST:
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(f"{path}, line {line}: this is nested more than {DEEPEST} deep. Is a bracket missing?")
        is_key = token["word"] and token["key"] is not None
        if is_key and (not token[0].isascii() or len(token[0].split()) > 1):
            return f'"{token[0]}"'
        return token[0]

    return _TOKEN.sub(quoted, text)


def parse_job(text: str, path: Path, field: str | Path | None = None) -> Job:
    """The job in the text of the file at `path`. `field` replaces the starting field that it names."""
    text = _strict(text, path)
    try:
        table = tomllib.loads(text)
    except ValueError as error:
        reason = str(error).replace("at end of document", f"at line {len(text.splitlines())}, the end")
        raise InputError(f"{path} is neither valid TOML nor a PSCF parameter file: {reason}.") from None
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
        folded = unicodedata.normalize("NFKC", key).strip().lower()  # ϕ is φ, and the sign µ is μ
        folded = folded.replace("χ", "chi").replace("φ", "phi").replace("μ", "mu").replace("_", "")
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


def _field(path: Path, monomers: Sequence[str], group: Any) -> tuple[np.ndarray, Any, Any]:
    """The values in a field file, and its cell and group if it has them. `group` is the one that the job names."""
    if path.suffix.lower() != ".npy":
        try:
            return read_any_field(path, monomers, group=None if group is None else space_group(group))
        except GroupError as error:
            raise InputError(str(error)) from None
    try:
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        check_mesh(mapped.shape or (1,), 1)
        return np.array(mapped), None, None
    except (OSError, ValueError, EOFError, AttributeError, SyntaxError, TokenError) as error:
        raise InputError(f"Cannot read the field {path} as a NumPy array: {str(error).rstrip('.')}.") from None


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
        path = Path(field) if field is not None else folder / table["field"]
        values, cell, group = _field(path, melt.monomers, table.get("group") or None)
    group = table.get("group") or group or (getattr(find_phase(name), "group", None) if name else None)
    if group is None:
        raise InputError("A phase of your own needs its space group: add group = 'Im-3m', say.")
    shape = {} if field is not None else {key: table[key] for key in ("particles", "waves") if key in table}
    phase = Phase(group, table.get("cell", cell), field=values, name=name or "custom", **shape)
    # With particles, waves or a pattern, the cell gives ratios only, unless it is held fixed.
    return Job(melt, phase, **options | ({} if options["relax"] is False else {"cell": None}))
