"""TOML jobs. docs/input.md gives the format."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from spacegroups import GroupError, space_group

from ..blocks import MIXED_UNITS, MOST_BLOCKS
from ..entries import EntryError, blamed, folded, keyed, spelled
from ..errors import InputError, positive, suggestion, whole
from ..melt import Chain, Melt, Solvent, Species, mixture
from ..samples import sample
from ..structures.phases import Phase, find_phase
from .fields import read_any_field
from .grids import check_mesh
from .job import Job, check_counts

OWN_PHASE = ("group", "particles", "waves", "field")
OPTIONS = ("core", "grid", "steps", "tol", "cell", "relax")
REDUCED, LABORATORY = ("chiN", "N"), ("temperature", "chi", "volume")
KEYS = ("phase", *OWN_PHASE, *OPTIONS, "monomers", "species", *REDUCED, *LABORATORY)
TOO_LATE = dict.fromkeys(map(str.lower, KEYS), "It belongs above the first [table].")

DEEPEST = 20  # levels of brackets, or parts of a dotted key; a job needs ten
POINTS_PER_PERIOD = 6  # of a leading wave, on the coarsest grid that can hold a structure

_AFTER_KEY = re.compile(r"[ \t]*+(?:[=.]|\]\]?[ \t]*+(?:#|$))", re.MULTILINE)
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
        return _job(keyed(table, KEYS, "the file"), path.parent, field)
    except EntryError as error:
        raise InputError(f"{path}, line {_line_of(error.keys, error.species, text)}: {error}") from None


def _line_of(keys: Sequence[str], species: int, text: str) -> int:
    """Where the first of these keys is, from the given species on; or the last line. The parser does not tell."""
    places = [
        (folded(token[0].strip("\"'")), token.start())
        for token in _TOKEN.finditer(text)
        if _AFTER_KEY.match(text, token.end())
    ]
    tables = [place for key, place in places if key == "species"]
    begin = tables[min(species, len(tables)) - 1] if species else 0
    starts = (place for wanted in map(folded, keys) for key, place in places if key == wanted and place >= begin)
    return text.count("\n", 0, next(starts, len(text.rstrip()))) + 1


def _species(entry: Any, n: int) -> Species:
    hints = TOO_LATE | dict.fromkeys(("masses", "mass"), MIXED_UNITS)
    table = keyed(entry, ("blocks", "solvent", "size", "phi", "mu"), f"species {n}", hints)
    try:
        if set(table) - {"phi", "mu"} == {"blocks"}:
            if isinstance(table["blocks"], list) and len(table["blocks"]) > MOST_BLOCKS:
                raise InputError(f"a chain may have at most {MOST_BLOCKS} blocks.")
            return Chain(table["blocks"], table.get("phi"), table.get("mu"))
        if set(table) - {"phi", "mu"} == {"solvent", "size"}:
            return Solvent(table["solvent"], table["size"], table.get("phi"), table.get("mu"))
        raise InputError("give either blocks, or solvent and size.")
    except InputError as error:
        raise InputError(f"species {n}: {error}") from None


def _sample(table: dict[str, Any]) -> Melt:
    for key in REDUCED:
        if key in table:
            raise EntryError(f"{key} is a reduced key, and this is a sample. {MIXED_UNITS}", key)
    entries = table.get("species", [])
    inner = [table.get("monomers"), table.get("chi"), *(entries if isinstance(entries, list) else [entries])]
    for key in (key for each in inner if isinstance(each, dict) for key in each):
        if folded(key) in ("temperature", "volume", "phase", *OPTIONS):
            raise EntryError(f"The key {key!r} belongs above the first [table].", key)
    examples = {
        "species": "[[species]] with masses = [['A', 10], ['B', 8]], in kg/mol",
        "monomers": "[monomers] with A = { density = 1.0, b = 0.6 }, in g/cm³ and nm",
        "chi": "[chi] with A-B = { alpha = 30, beta = -0.02 }, for χ = alpha / T + beta",
        "temperature": "temperature = 420, in K, above the first [table]",
    }
    for key, example in examples.items():
        if key not in table:
            raise EntryError(f"This sample has no {key}: add {example}. Reduced units have chiN and blocks.")
    with blamed("species"):
        check_counts(entries if isinstance(entries, list) else [], table["monomers"])
    return sample(**{key: table[key] for key in (*examples, "volume") if key in table})


def _melt(table: dict[str, Any]) -> Melt:
    if any(key in table for key in LABORATORY):
        return _sample(table)
    for key, example in (
        ("species", "[[species]] with blocks = [['A', 0.4], ['B', 0.6]]"),
        ("chiN", "[chiN] with A-B = 12"),
    ):
        if key not in table:
            raise EntryError(f"There is no {key}: add {example}.")
    entries = table["species"] if isinstance(table["species"], list) else [table["species"]]
    species = []
    for n, entry in enumerate(entries, 1):
        with blamed("species", species=n):
            species.append(_species(entry, n))
    names = list(dict.fromkeys(name for member in species for name, _ in member.content))
    with blamed("species"):
        check_counts(species, names)
        mixture(species)
    with blamed("N"):
        N = positive(table.get("N", 1.0), "N")
    chiN, lengths = _interactions_and_lengths(table["chiN"], table.get("monomers", {}), names)
    with blamed("chiN"):
        return Melt(species, chiN, lengths, N)


def _interactions_and_lengths(chiN: Any, lengths: Any, names: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The tables [chiN] and [monomers], with the monomer types spelled as in `names`."""
    if not isinstance(chiN, dict) and len(names) == 2:
        chiN = {"-".join(names): chiN}
    if not isinstance(chiN, dict) or not isinstance(lengths, dict):
        wrong = "monomers" if isinstance(chiN, dict) else "chiN"
        raise EntryError("[chiN] and [monomers] are tables, with entries such as A-B = 12 and B = 1.3.", wrong)
    for key in (*chiN, *lengths):
        if key.lower() in map(str.lower, KEYS) and spelled(key, names) not in names:
            raise EntryError(f"The key {key!r} belongs above the first [table].", key)
    pairs = {tuple(spelled(part, names) for part in re.split("[-–−]", key)): value for key, value in chiN.items()}
    sizes = {spelled(name, names): value for name, value in lengths.items()}
    if len(pairs) < len(chiN) or len(sizes) < len(lengths):
        wrong = "chiN" if len(pairs) < len(chiN) else "monomers"
        raise EntryError(f"An entry of [{wrong}] is given twice, in two spellings: remove one.", wrong)
    with blamed("monomers"):
        for name, b in sizes.items():
            if name not in names:
                raise InputError(f"Segment length of unknown monomer {name!r}. {suggestion(name, names)}")
            positive(b, f"The segment length of {name}")
    return {"-".join(pair): value for pair, value in pairs.items()}, sizes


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


def _options(table: dict[str, Any], melt: Melt) -> dict[str, Any]:
    """The entries that go to `solve`, which checks them against the phase."""
    options = {key: table.get(key) for key in OPTIONS}
    options["core"] = spelled(options["core"], melt.monomers)
    if (grid := options["grid"]) is not None:
        with blamed("grid"):
            sizes = grid if isinstance(grid, list) else [grid]
            check_mesh([whole(n, "A grid size") for n in sizes] or [1], len(melt.monomers))
    for key in ("steps", "tol"):
        if options[key] is not None:
            with blamed(key):
                positive(options[key], key)
    return options


def _job(table: dict[str, Any], folder: Path, field: str | Path | None) -> Job:
    melt = _melt(table)
    options, name = _options(table, melt), table.get("phase")
    for key in ("phase", "field"):
        if not isinstance(table.get(key, ""), str):
            raise EntryError("phase is a name and field the name of a file; both go in quotes.", key)
    if field is None and not any(key in table for key in OWN_PHASE):
        if name is not None:
            with blamed("phase"):
                find_phase(name)
        return Job(melt, name, **options)
    try:
        phase = _own_phase(table, melt, folder, field)
    except InputError as error:
        if field is None:
            raise EntryError(str(error), "field", "group", *OWN_PHASE, "phase") from None
        raise InputError(str(error) if str(field) in str(error) else f"{field}: {error}") from None
    if phase.waves:
        _check_waves(phase, len(melt.monomers))
    # With particles, waves or a pattern, the cell gives ratios only, unless it is held fixed.
    if options["relax"] is not False:
        options["cell"] = None
    return Job(melt, phase, **options)


def _check_waves(phase: Phase, monomers: int) -> None:
    """Miller indices imply a mesh, which has the limits of any other."""
    stars = np.array(phase.waves)[:, :-1] @ phase.group.rotations
    try:
        check_mesh([max(POINTS_PER_PERIOD * int(index), 1) for index in abs(stars).max((0, 1))], monomers)
    except InputError:
        message = f"A Miller index of {abs(stars).max():g} needs too large a mesh: give only the leading waves."
        raise EntryError(message, "waves") from None


def _own_phase(table: dict[str, Any], melt: Melt, folder: Path, field: str | Path | None) -> Phase:
    name, values, cell, group = table.get("phase"), None, None, None
    if field is not None or "field" in table:
        path = Path(field) if field is not None else folder / table["field"]
        values, cell, group = _field(path, melt.monomers, table.get("group") or None)
    group = table.get("group") or group or (getattr(find_phase(name), "group", None) if name else None)
    if group is None:
        raise InputError("A phase of your own needs its space group: add group = 'Im-3m', say.")
    shape = {} if field is not None else {key: table[key] for key in ("particles", "waves") if key in table}
    return Phase(group, table.get("cell", cell), field=values, name=name or "custom", **shape)
