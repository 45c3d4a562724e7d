"""A PSCF job in its own units, whichever program it is for, and its conversion to a Job."""

import logging
import string
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spacegroups import SpaceGroup

from ...cell import Cell, free_strains
from ...errors import InputError
from ...melt import Chain, Melt, Species, rescaled
from ...structures.phases import Phase, holds_fractions
from ..fields import read_any_field
from ..grids import Field, check_mesh, no_symmetry
from ..job import Job, job_from_fields
from ..lfts import is_lfts
from .response import JobWithResponse, ResponseLine
from .words import LARGEST_COUNT, Word

log = logging.getLogger(__name__)

SAME_CELL = 1e-3  # cells whose metrics differ by less are not worth a remark
TYPED_N = 1e-6  # block lengths that add up to 1 this well were meant to
LONGEST_PATH, MOST_NAMED = 200, 10  # letters of a path, and paths, in one message


class Recipe(NamedTuple):
    """How a job makes a field from the file `name`: as χ times it, if that holds `fractions`, and times `factor`."""

    name: str
    fractions: bool = False
    factor: float = 1.0


class Start(NamedTuple):
    """A field file that a job names: what it is, the cell that goes with it if not its own, and its Recipe."""

    path: Path
    role: str
    cell: Cell | None = None
    cell_source: str = ""
    factor: float = 1.0
    fractions: bool = False


@dataclass
class System:
    """What a parameter file says, with the `place` where its chemistry begins.

    The best of `starts` is first, and `freedom` counts the cell parameters that relax. The file's `cell` holds for a
    start that has none, unless the `header_wins`.
    """

    place: Word
    b: list[float]
    chi: np.ndarray
    species: list[Species]
    mesh: tuple[int, ...]
    group: SpaceGroup | None
    freedom: int
    cell: Cell | None = None
    starts: list[Start] = field(default_factory=list)
    header_wins: bool = False
    response: Callable[[], ResponseLine] | None = None


def read_mesh(words: list[Word], monomers: int) -> tuple[int, ...]:
    """The mesh of a parameter file."""
    mesh = tuple(word.whole("A mesh size", 1, LARGEST_COUNT) for word in words)
    with words[0].blamed():
        check_mesh(mesh, monomers)
    return mesh


def monomer_name(index: int) -> str:
    """A, B, ... for PSCF's numbered monomer types."""
    rounds, letter = divmod(index, len(string.ascii_uppercase))
    return string.ascii_uppercase[letter] + (str(rounds) if rounds else "")


def traced(wanted: Recipe, recipes: dict[str, Recipe], folder: Path) -> Recipe:
    """The same field from a file that exists: where the job has yet to make one, from what it makes it."""
    unused = dict(recipes)
    while wanted.name in unused and not exists(folder / wanted.name):
        step = unused.pop(wanted.name)
        wanted = Recipe(step.name, wanted.fractions or step.fractions, wanted.factor * step.factor)
    return wanted


def exists(path: Path) -> bool:
    """Whether this is a file, however odd its name."""
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def _melt(system: System) -> tuple[Melt, list[int]]:
    """The melt with its longest chain as the unit of length, and the monomer types that it uses."""
    N = max((member.size for member in system.species if isinstance(member, Chain)), default=1.0)
    N = 1.0 if abs(N - 1) < TYPED_N else N
    names = {name for member in system.species for name, _ in member.content}
    used = {i: monomer_name(i) for i in range(len(system.b)) if monomer_name(i) in names}
    chiN = {(used[i], used[j]): system.chi[i, j] * N for i in used for j in used if i <= j}
    lengths = {name: system.b[i] * N**0.5 for i, name in used.items()}
    return Melt([rescaled(member, 1 / N) for member in system.species], chiN, lengths, N), list(used)


def _start(system: System, override: Path | None) -> Start:
    if override is not None:
        return Start(override, "the field given")
    for start in system.starts:
        if exists(start.path):
            return start
    names = ", ".join(str(start.path)[:LONGEST_PATH] for start in system.starts[-MOST_NAMED:])
    tried = f"looked for {names}" if names else "it names none"
    raise InputError(f"{system.place.path}: there is no field to start from ({tried}). Give one with --field.")


def _cell(system: System, start: Start, header: Cell) -> Cell:
    """The cell that the program would use. The user is told where it and the field come from."""
    sources = [(system.cell, f"the parameter file {system.place.path}")] if system.cell else []
    sources.append((header, f"the header of {start.path}"))
    if system.header_wins:
        sources.reverse()
    if start.cell:
        sources.insert(0, (start.cell, start.cell_source))
    (cell, source), *overruled = sources
    note = f"Starting from {start.path} ({start.role}), with the cell {cell} of {source}"
    for other, place in overruled:
        if not np.allclose(cell.metric, other.metric, SAME_CELL, SAME_CELL):
            note += f", not the {other} of {place}"
    log.info("%s. %s", note, "The cell relaxes." if system.freedom else "The cell is fixed.", extra={"lasting": True})
    return cell


def _fields(system: System, start: Start, given: Field, N: float) -> np.ndarray:
    """w per chain of N monomers, or φ if only the numbers say that the file holds it."""
    if start.fractions:
        return np.tensordot(system.chi, given.values, 1) * N * start.factor
    if holds_fractions(given.values) or is_lfts(start.path):
        return given.values
    return given.values * N * start.factor


def to_job(system: System, override: Path | None) -> Job:
    """The job, with the field in `override` or else the best one that it names."""
    with system.place.blamed():
        melt, used = _melt(system)
    path, start, dim = system.place.path, _start(system, override), len(system.mesh)
    given = read_any_field(start.path, [monomer_name(i) for i in range(len(system.b))], system.mesh, system.group)
    where = f"{start.path}" if is_lfts(start.path) else f"{start.path}, line 3"
    if len(given.values) != len(system.b) or given.dim != dim:
        raise InputError(
            f"{where}: the field has {len(given.values)} monomer types in {given.dim}D, and {path} has "
            f"{len(system.b)} in {dim}D."
        )
    cell, group = _cell(system, start, given.cell), system.group or no_symmetry(dim)
    fields = _fields(system, start, given, melt.N)[used]
    try:
        job = job_from_fields(melt, group, cell, fields, system.mesh, system.freedom > 0)
    except InputError as error:
        raise InputError(f"{where}: the field does not fit {path}. {error}") from None
    if isinstance(job.phase, Phase) and 0 < system.freedom < (free := len(free_strains(group, job.phase.cell))):
        log.warning(
            "The job's lattice system or flexibleParams relax %d cell parameters. symrpa relaxes all %d that %s "
            "allows, which matters only if the others are under stress.",
            *(system.freedom, free, group.symbol),
        )
    return JobWithResponse(**job.arguments(), response=system.response) if system.response else job
