"""Field files of both programs: basis, r-grid and k-grid."""

import contextlib
import io
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spacegroups import SpaceGroup

from ...cell import Cell, generic_cell
from ...errors import ABSURD, InputError, excerpt
from ...numerics import EXACT_DIGITS
from ...scft.fourier import synthesis
from ..files import read_text
from ..grids import Field, check_mesh
from .crystal import group_name, read_cell, read_group, written_cell
from .stars import Rows, Stars, expand
from .words import LARGEST_COUNT, LONGEST_LINE, Lines, Word, plain_exponents

LARGE_MESH = 2**21  # points; on more, a basis file is expanded no further than its stars reach

_NUMBER = r"[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eEdD][-+]?+\d++|[-+]\d{3})?+"
MOST_COLUMNS = 1000  # one for each monomer type
LARGEST_INDEX = 1e5  # of a wave; no mesh that fits in memory has a larger one
ALIAS_FREE = 1_008_000  # a mesh size that suits every group, and on which no such wave has an alias
# In the search for the mesh that a basis file was written on.
SPARE_POINTS = 8  # it has at most so many points beyond its last wave
SLACK = 1e-3  # its points are no more than its stars times the group's order, but for this share
MOST_MESHES = 3000  # that are tried, the smallest first


def _entry(lines: Lines, names: Sequence[str], count: int = 1) -> list[Word]:
    label, *rest = lines.next(names[0])
    if label.text.lower() not in (name.lower() for name in names):
        raise label.error(
            f"expected {' or '.join(names)} in the header of a field file, but found {excerpt(label.text)!r}."
        )
    return rest if len(rest) == count else lines.values(names[0], count, label=False)


def read_field(path: Path, grid: Sequence[int] | None = None, group: SpaceGroup | None = None) -> Field:
    """The field in a file. A basis file is expanded on `grid`, or on its own mesh; `group` is the job's."""
    lines = Lines(read_text(path), path)
    first = lines.next("the header")[0]
    if first.text.lower() != "format":
        kind = "is a field of pscf_1d, which is not periodic" if first.text == "nx" else "is not a PSCF field file"
        raise first.error(f"this {kind}: one begins with 'format 1 0'.")
    dim = _entry(lines, ["dim"])[0].whole("dim", 1, 3)
    (system,) = _entry(lines, ["crystal_system", "lattice"])
    count = _entry(lines, ["N_cell_param"])[0].whole("N_cell_param", 1, 6)
    with system.blamed():
        cell = read_cell(system.text, dim, [word.number("cell_param") for word in _entry(lines, ["cell_param"], count)])
    if group is not None and group.dim != dim:
        raise system.error(f"this field is in {dim}D, and the job in {group.dim}D.")
    named = None
    if lines.peek() == "group_name":
        (name,) = _entry(lines, ["group_name"])
        with name.blamed():
            named = read_group(name.text, dim, path.parent)
    monomers = _entry(lines, ["N_monomer"])[0].whole("N_monomer", 1, MOST_COLUMNS)
    if lines.peek().lower() in ("n_basis", "n_star"):
        (size,) = _entry(lines, ["N_basis", "N_star"])
        if (basis_group := named or group) is None:
            raise size.error("a basis file needs the group_name in its header.")
        return Field(_basis(lines, size, monomers, basis_group, grid), cell, named)
    words = _entry(lines, ["mesh", "ngrid", "N_basis"], dim)
    mesh = tuple(word.whole("A mesh size", 1, LARGEST_COUNT) for word in words)
    with words[0].blamed():
        check_mesh(mesh, monomers)
    return Field(_grid(lines, monomers, mesh), cell, named)


def _table(lines: Lines, rows: int, columns: int) -> np.ndarray:
    """The rest of the file, which must have this shape."""
    text = lines.text[lines.offset :]
    text = text.replace("(", " ").replace(")", " ").replace(",", " ") if "," in text else text
    table = _numbers(text, columns)
    if table is None or table.shape[1] != columns or not (abs(table) < ABSURD).all():
        raise _bad_row(Lines("\n" * lines.line + text, lines.path), table, columns)
    if len(table) != rows:
        last = lines.line + text.rstrip().count("\n") + 1
        raise InputError(f"{lines.path}, line {last}: the data has {len(table)} rows, and the header calls for {rows}.")
    return table


def _numbers(text: str, columns: int) -> np.ndarray | None:
    if not text or text.isspace():  # NumPy would warn
        return np.empty((0, columns))
    for spelled in (str, plain_exponents):
        with contextlib.suppress(ValueError):
            return np.loadtxt(io.StringIO(spelled(text)), ndmin=2, comments=None)
    return None


def _row(lines: Lines, n: int) -> list[Word]:
    """The words of the nth row from here, counted from 0."""
    starts = re.compile(r"^[^\S\n]*+\S", re.MULTILINE).finditer(lines.text, lines.offset)
    return _words_at(lines, next(itertools.islice(starts, n, None)).start())


def _words_at(lines: Lines, offset: int) -> list[Word]:
    there = Lines(lines.text, lines.path)
    there.offset, there.line = offset, lines.text.count("\n", 0, offset)
    return there.next("data")


def _bad_row(lines: Lines, table: np.ndarray | None, columns: int) -> InputError:
    """The error at the first row that is not so many finite numbers. It is found at the speed of reading."""
    if table is not None and table.shape[1] == columns:
        words = _row(lines, int((abs(table) < ABSURD).all(1).argmin()))
    else:
        good_rows = re.compile(rf"(?:\s*+(?:{_NUMBER}(?:[^\S\n]++|$)){{{columns}}}$)*+", re.MULTILINE).match(lines.text)
        words = _words_at(lines, good_rows.end() if good_rows else 0)
    if words[0].text == "i":
        return words[0].error("this is a trajectory of a fluctuating simulation, not one field.")
    for word in words:
        word.number("A field value")
    if len(words) == columns:
        return words[0].error("this row is not plain numbers, parted by blanks.")
    return words[0].error(f"this row has {len(words)} numbers where {columns} belong.")


def _grid(lines: Lines, monomers: int, mesh: tuple[int, ...]) -> np.ndarray:
    """The values of an r-grid or a k-grid file, whose headers are alike."""
    match = re.compile(rf"\S.{{0,{LONGEST_LINE}}}").search(lines.text, lines.offset)
    first_row = match[0] if match else ""
    if "(" in first_row:  # Fortran's complex numbers
        return _k_grid(lines, monomers, mesh, halved=0, columns=2 * monomers)
    if len(first_row.split()) == 2 * monomers + 1:  # PSCF++ numbers the rows
        return _k_grid(lines, monomers, mesh, halved=len(mesh) - 1, columns=2 * monomers + 1)
    return _table(lines, int(np.prod(mesh)), monomers).T.reshape(monomers, *mesh, order="F")


def _k_grid(lines: Lines, monomers: int, mesh: tuple[int, ...], halved: int, columns: int) -> np.ndarray:
    """Real fields from their waves, of which those along the `halved` axis are given for one sign only."""
    shape = [n // 2 + 1 if axis == halved else n for axis, n in enumerate(mesh)]
    table = _table(lines, int(np.prod(shape)), columns)[:, -2 * monomers :]
    half, index = (table[:, 0::2] + 1j * table[:, 1::2]).T, np.indices(shape).reshape(len(mesh), -1)
    waves = np.zeros((monomers, *mesh), complex)
    waves[:, *-index] = half.conj()
    waves[:, *index] = half
    return synthesis(waves, len(mesh)).real


def _basis(lines: Lines, size: Word, monomers: int, group: SpaceGroup, grid: Sequence[int] | None) -> np.ndarray:
    table = _table(lines, size.whole("The number of rows", 1, LARGEST_COUNT), monomers + group.dim + 1)
    whole = np.rint(np.clip(table[:, monomers:], -LARGEST_INDEX, LARGEST_INDEX)).astype(int)
    rows = Rows(table[:, :monomers], whole[:, :-1], whole[:, -1])
    free = Stars(group, rows.labels, (ALIAS_FREE,) * group.dim)
    misfit = (
        (whole != table[:, monomers:]).any(1)
        | free.extinct
        | (rows.sizes < 1)
        | (free.sizes % np.maximum(rows.sizes, 1) > 0)
    )
    if misfit.any():
        word = _row(lines, int(misfit.argmax()))[0]
        raise word.error(
            f"{group.symbol} has no star {table[misfit.argmax(), monomers:-1].tolist()} of that size: check the group."
        )
    with size.blamed():
        mesh = group.legal_grid(grid, smooth=False) if grid else _own_mesh(rows, group)
        if np.prod(mesh, dtype=float) > LARGE_MESH:
            mesh = group.legal_grid(np.minimum(mesh, 2 * _reach(rows, group) + 1), smooth=False)
        check_mesh(mesh, monomers)
    return expand(rows, group, mesh)[0]


def _reach(rows: Rows, group: SpaceGroup) -> np.ndarray:
    """The largest Miller index of any wave, along each axis."""
    return abs(rows.labels @ group.rotations[group.cosets]).max((0, 1))


def _candidate_meshes(rows: Rows, group: SpaceGroup) -> list[tuple[int, ...]]:
    """The meshes that end near the last waves and have about as many stars as there are rows, the smallest first."""
    is_oblique = np.count_nonzero(generic_cell(group).metric.round(EXACT_DIGITS), axis=1) > 1
    reach, order = _reach(rows, group), len(group.rotations)
    least = np.maximum(np.where(is_oblique, reach, 2 * reach), 1)  # along an oblique axis, shortest aliases pass N / 2
    most_points = len(rows.labels) * order  # if every star were full
    if least.prod(dtype=float) > most_points:
        return []
    meshes = itertools.product(*map(range, least.tolist(), (2 * reach + SPARE_POINTS + 1).tolist()))
    return sorted((x for x in meshes if 1 - SLACK < most_points / np.prod(x) < order + 1), key=np.prod)[:MOST_MESHES]


def _own_mesh(rows: Rows, group: SpaceGroup) -> tuple[int, ...]:
    """The smallest mesh that has exactly these stars; failing that, one that holds them all."""
    for mesh in _candidate_meshes(rows, group):
        legal = group.legal_grid(mesh, smooth=False) == mesh
        if legal and group.orbits(mesh).max() + 1 == len(rows.labels) and expand(rows, group, mesh)[1].all():
            return mesh
    return group.legal_grid(2 * _reach(rows, group) + 1, smooth=False)


def _header(cell: Cell, group: SpaceGroup | None, name: str | None, monomers: int, fortran: bool) -> list[str]:
    system, parameters = written_cell(cell, group, fortran)
    quote = "'" if fortran else ""
    entries = {
        "dim": len(cell.lengths),
        "crystal_system": f"{quote}{system}{quote}",
        "N_cell_param": len(parameters),
        "cell_param": "  ".join(f"{x:.14e}" for x in parameters),
        "group_name": name and f"{quote}{name}{quote}",
        "N_monomer": monomers,
    }
    return ["format  1  0", *(line for label, value in entries.items() if value for line in (label, f"    {value}"))]


def _text(header: list[str], table: np.ndarray, formats: list[str]) -> str:
    stream = io.StringIO()
    np.savetxt(stream, table, formats, header="\n".join(header), comments="")
    return stream.getvalue()


def basis_text(rows: Rows, cell: Cell, group: SpaceGroup, name: str, fortran: bool) -> str:
    """A basis file for the program."""
    monomers = rows.values.shape[1]
    header = [
        *_header(cell, group, name, monomers, fortran),
        "N_star" if fortran else "N_basis",
        f"    {len(rows.values)}",
    ]
    return _text(
        header, np.c_[rows.values, rows.labels, rows.sizes], ["%23.15e"] * monomers + ["%5d"] * (group.dim + 1)
    )


def rgrid_text(values: np.ndarray, cell: Cell, group: SpaceGroup | None) -> str:
    """An r-grid file of values[monomer, *grid], in PSCF++'s dialect. The first index varies fastest."""
    name = group and group_name(group, False)
    header = _header(cell, group if name else None, name or ("p_1" if values.ndim == 3 else "P_1"), len(values), False)
    header += ["mesh", "    " + "  ".join(map(str, values.shape[1:]))]
    return _text(header, values.reshape(len(values), -1, order="F").T, ["%23.15e"] * len(values))
