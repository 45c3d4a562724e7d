"""PSCF's names and parameters for cells and groups. Its angles are in radians."""

import logging
import os
import re
from collections.abc import Sequence
from fractions import Fraction
from math import acos, atan2, cos, degrees, hypot, pi, radians, sin, sqrt
from pathlib import Path
from typing import Any

import numpy as np

from spacegroups import GroupError, SpaceGroup, space_group

from ...cell import ANGLE_DIGITS, Cell, generic_cell
from ...errors import InputError, excerpt, suggestion
from ..files import read_job_text
from .words import Lines, Word

log = logging.getLogger(__name__)

RIGHT, HEXAGONAL = pi / 2, 2 * pi / 3
MOST_OPERATIONS = 3000  # in a file; the largest group has 192, and a supercell multiplies that
LARGEST_ENTRY = 1000  # of an operation; in a reduced cell it is 1, and a skew supercell has a few
OLD_SYMBOLS = {"Aem2": "Abm2", "Aea2": "Aba2", "Cmce": "Cmca", "Cmme": "Cmma", "Ccce": "Ccca"}
SAME_METRIC = 1e-10  # a lattice system can hold a cell if it gives its metric back this well
SHIFT_DIGITS = 6  # to which equal translations agree
RHOMBOHEDRAL = ("146", "148", "155", "160", "161", "166", "167")  # given by number, these have rhombohedral axes
LARGEST_DENOMINATOR = 1000  # of a translation in a group file


def _triclinic(a: float, b: float, c: float, phi: float, theta: float, gamma: float) -> list[float]:
    """φ and θ are the polar angles of the third edge, not α and β."""
    return [a, b, c, acos(sin(theta) * cos(phi - gamma)), acos(sin(theta) * cos(phi)), gamma]


# By dimension, with the fewest parameters first: which of (lengths, angles) they are, and all of those from them.
SYSTEMS: dict[int, dict[str, tuple[list[int], Any]]] = {
    1: {"lamellar": ([0], lambda a: [a])},
    2: {
        "square": ([0], lambda a: [a, a, RIGHT]),
        "hexagonal": ([0], lambda a: [a, a, HEXAGONAL]),
        "rectangular": ([0, 1], lambda a, b: [a, b, RIGHT]),
        "rhombic": ([0, 2], lambda a, gamma: [a, a, gamma]),
        "oblique": ([0, 1, 2], lambda a, b, gamma: [a, b, gamma]),
    },
    3: {
        "cubic": ([0], lambda a: [a, a, a, RIGHT, RIGHT, RIGHT]),
        "tetragonal": ([0, 2], lambda a, c: [a, a, c, RIGHT, RIGHT, RIGHT]),
        "hexagonal": ([0, 2], lambda a, c: [a, a, c, RIGHT, RIGHT, HEXAGONAL]),
        "rhombohedral": ([0, 3], lambda a, alpha: [a] * 3 + [alpha] * 3),
        "orthorhombic": ([0, 1, 2], lambda a, b, c: [a, b, c, RIGHT, RIGHT, RIGHT]),
        "monoclinic": ([0, 1, 2, 4], lambda a, b, c, beta: [a, b, c, RIGHT, beta, RIGHT]),
        "triclinic": ([0, 1, 2, 3, 4, 5], _triclinic),
        "pnna": ([2], lambda a: [2 * a, sqrt(3) * a, a, RIGHT, RIGHT, RIGHT]),
        "fddd1": ([0], lambda a: [a, sqrt(3) * a, sqrt(12) * a, RIGHT, RIGHT, RIGHT]),
        "fddd2": (
            [0, 1],
            lambda a, x: [2 * a * sin(radians(x / 2)), 2 * a * cos(radians(x / 2)), sqrt(12) * a] + [RIGHT] * 3,
        ),
    },
}


def system_name(name: str, dim: int) -> str:
    """A lattice system's key in SYSTEMS."""
    key = {"trigonal": "rhombohedral", "r-3m": "rhombohedral"}.get(name.lower(), name.lower())
    if key not in SYSTEMS[dim]:
        raise InputError(f"Unknown {dim}D lattice system {excerpt(name)!r}. {suggestion(key, SYSTEMS[dim])}")
    return key


def parameter_count(name: str, dim: int) -> int:
    """How many parameters a lattice system has."""
    return len(SYSTEMS[dim][system_name(name, dim)][0])


def read_cell(name: str, dim: int, parameters: Sequence[float]) -> Cell:
    """The cell with these parameters."""
    if len(parameters) != parameter_count(name, dim):
        raise InputError(f"A {name} cell has {parameter_count(name, dim)} parameters, not {len(parameters)}.")
    values = SYSTEMS[dim][system_name(name, dim)][1](*parameters)
    return Cell(tuple(values[:dim]), tuple(round(degrees(angle), ANGLE_DIGITS) for angle in values[dim:]))


def _parameters(name: str, cell: Cell) -> list[float]:
    values = [*cell.lengths, *map(radians, cell.angles)]
    if name == "triclinic":
        x, y, z = cell.vectors[2]
        values[3:5] = atan2(y, x), atan2(hypot(x, y), z)
    return [values[n] for n in SYSTEMS[len(cell.lengths)][name][0]]


def written_cell(cell: Cell, group: SpaceGroup | None, fortran: bool = False) -> tuple[str, list[float]]:
    """The simplest lattice system that holds every cell of the group, or else this cell; and the cell's parameters."""
    dim, widest = len(cell.lengths), cell if group is None else generic_cell(group)
    name = next(
        x
        for x in SYSTEMS[dim]
        if np.allclose(read_cell(x, dim, _parameters(x, widest)).metric, widest.metric, SAME_METRIC, SAME_METRIC)
    )
    name = "oblique" if fortran and name == "rhombic" else name
    return "trigonal" if fortran and name == "rhombohedral" else name, _parameters(name, cell)


def read_group(name: str, dim: int, folder: Path) -> SpaceGroup:
    """The group with this name, or in the file with this name."""
    rhombohedral_axes = dim == 3 and name in RHOMBOHEDRAL
    try:
        group = space_group(f"{name}:R" if rhombohedral_axes else name, dim)
    except GroupError as error:
        for place in (folder, folder.parent):
            if os.path.isfile(place / name):  # noqa: PTH113 (this form never raises)
                return _read_operations(place / name, dim)
        raise InputError(str(error)) from None
    if group.symbol == "p2gg":
        log.warning("In both PSCFs the table of p2gg is that of p2mg, so the field is read as p2mg.")
        return space_group("p2mg")
    return group


def _operation(rows: list[list[Word]], dim: int, fortran: bool) -> np.ndarray:
    """R with t as a further column. Fortran PSCF writes just that, and PSCF++ puts t in a row below R."""
    columns = dim + 1 if fortran else dim
    for row in rows:
        if len(row) != columns:
            raise row[0].error(f"this row of an operation has {len(row)} numbers where {columns} belong.")
    table = np.array([[_entry(word) for word in row] for row in rows])
    return table if fortran else np.c_[table[:-1], table[-1]]


def _entry(word: Word) -> float:
    """A number, or a fraction such as 1/2."""
    top, slash, bottom = word.text.partition("/")
    value = word._replace(text=top).number("An entry of an operation")
    if slash:
        value /= word._replace(text=bottom).whole("A denominator", 1)
    if abs(value) > LARGEST_ENTRY:
        raise word.error(f"{excerpt(word.text)} is too large for an entry of an operation.")
    return value


def _read_operations(path: Path, dim: int) -> SpaceGroup:
    lines = Lines(read_job_text(path), path)
    fortran = lines.peek() == "format"
    header = [lines.next("the header of a group") for _ in range(4 if fortran else 2)]
    header[-2][-1].whole("dim", dim, dim)
    operations = []
    for _ in range(header[-1][-1].whole("The number of operations", 1, MOST_OPERATIONS)):
        rows = [lines.next("an operation") for _ in range(dim + 1)]
        with rows[0][0].blamed():
            operations.append(_operation(rows[1:] if fortran else rows, dim, fortran))
    with header[0][0].blamed():
        operations.sort(key=lambda x: bool((x != np.eye(dim, dim + 1)).any()))
        return SpaceGroup(np.array(operations)[..., :-1], np.array(operations)[..., -1])


def _operations(group: SpaceGroup) -> set[tuple[bytes, bytes]]:
    shifts = group.translations.round(SHIFT_DIGITS)
    return {(R.tobytes(), t.tobytes()) for R, t in zip(group.rotations, shifts, strict=True)}


def _same(one: SpaceGroup, other: SpaceGroup) -> bool:
    return _operations(one) == _operations(other)


def is_subgroup(part: SpaceGroup, whole: SpaceGroup) -> bool:
    """Whether every operation of `part` is one of `whole`, in the same cell and with the same origin."""
    return _operations(part) <= _operations(whole)


def _spelled(group: SpaceGroup, fortran: bool) -> str:
    """A standard symbol as the program writes it: in its old form, with a blank or a _ between its parts."""
    short, colon, choice = group.symbol.partition(":")
    parts = re.findall(r"-?\d(?:_\d)?(?:/[a-z])?|[A-Za-z]", OLD_SYMBOLS.get(short, short))
    is_monoclinic = group.dim == 3 and len(parts) == 2 and parts[1][0] in "2mc"
    if is_monoclinic:
        parts = [parts[0], "1", parts[1], "1"]
    name = " ".join(parts).replace("_", "")
    if fortran:
        return f"{name} : {choice}" if colon else name
    return name.replace(" ", "_").replace("/", "%") + colon + choice


def group_name(group: SpaceGroup, fortran: bool) -> str | None:
    """The program's name for the group, if it has a correct table for this setting."""
    if group.dim == 1:
        name = "P -1" if len(group.rotations) > 1 else "P 1"
        return (name if fortran else name.replace(" ", "_")) if _same(group, space_group(name, 1)) else None
    kind = SpaceGroup(group.rotations, group.translations).symbol
    for setting in ("", ":1", ":R"):
        try:
            standard = space_group(kind + setting, group.dim)
        except GroupError:
            continue
        if kind != "p2gg" and _same(group, standard):
            return _spelled(standard, fortran)
    return None


def operations_text(group: SpaceGroup, fortran: bool) -> str:
    """A file of operations, for a group that has no name in the program."""
    count = len(group.rotations)
    lines = ["format 1 0", "Bravais", f"{group.dim}", f"{count}"] if fortran else [f"dim {group.dim}", f"size {count}"]
    for n, (R, t) in enumerate(zip(group.rotations, group.translations, strict=True), 1):
        rows = [" ".join(f"{x:3d}" for x in row) for row in R]
        if fortran:
            lines += ["", f"{n}", *(f"{row}  {shift:.14f}" for row, shift in zip(rows, t, strict=True))]
        else:
            lines += [
                "",
                *rows,
                " ".join(f"{Fraction(shift).limit_denominator(LARGEST_DENOMINATOR)!s:>5}" for shift in t),
            ]
    return "\n".join(lines) + "\n"
