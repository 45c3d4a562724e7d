"""A PSCF job in its own units, whichever program it is for, and its conversion to a Job."""

import logging
import string
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spacegroups import SpaceGroup

from ...cell import Cell, free_strains
from ...errors import InputError
from ...melt import Chain, Melt, Solvent, Species
from ...scft.phases import Phase, holds_fractions
from ..job import Job
from .fields import read_field

log = logging.getLogger(__name__)


class Start(NamedTuple):
    """A field file that a job names: what it is, the cell that goes with it if not its own, and a factor for it."""

    path: Path
    role: str
    cell: Cell | None = None
    cell_source: str = "the parameter file"
    factor: float = 1.0


@dataclass
class System:
    """What a parameter file says. The best of `starts` is first; `freedom` counts the cell parameters that relax."""

    path: Path
    b: list[float]
    chi: np.ndarray
    species: list[Species]
    mesh: tuple[int, ...]
    group: SpaceGroup | None
    freedom: int
    cell: Cell | None = None
    starts: list[Start] = field(default_factory=list)


def monomer_name(index: int) -> str:
    """A, B, ... for PSCF's numbered monomer types."""
    return string.ascii_uppercase[index % 26] + str(index // 26 or "")


def rescaled(member: Species, factor: float) -> Species:
    """The molecule with its lengths counted in another unit."""
    if isinstance(member, Solvent):
        return Solvent(member.monomer, member.size * factor, member.phi, member.mu)
    return Chain([block._replace(length=block.length * factor) for block in member.blocks], member.phi, member.mu)


def traced(name: str, made_from: dict[str, str], folder: Path) -> Path:
    """The file with this name; or, if the job has yet to make it, the one that it makes it from."""
    for _ in made_from:
        if not exists(folder / name):
            name = made_from.get(name, name)
    return folder / name


def exists(path: Path) -> bool:
    """Whether this is a file, however odd its name."""
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def _melt(system: System) -> tuple[Melt, list[int]]:
    """The melt with its longest chain as the unit of length, and the monomer types that it uses."""
    N = max((member.size for member in system.species if isinstance(member, Chain)), default=1.0)
    N = 1.0 if abs(N - 1) < 1e-6 else N
    names = {name for member in system.species for name, _ in member.content}
    used = {i: monomer_name(i) for i in range(len(system.b)) if monomer_name(i) in names}
    chiN = {(used[i], used[j]): system.chi[i, j] * N for i in used for j in used if i <= j}
    lengths = {name: system.b[i] * N**0.5 for i, name in used.items()}
    return Melt([rescaled(member, 1 / N) for member in system.species], chiN, lengths, N), list(used)


def to_job(system: System, override: Path | None) -> Job:
    """The job, with the field in `override` or else the best one that it names."""
    try:
        melt, used = _melt(system)
    except InputError as error:
        raise InputError(f"{system.path}: {error}") from None
    starts = system.starts if override is None else [Start(override, "the field given")]
    start = next((each for each in starts if override or exists(each.path)), None)
    if start is None:
        tried = f"looked for {', '.join(str(each.path) for each in starts)}" if starts else "it names none"
        raise InputError(f"{system.path}: there is no field to start from ({tried}). Give one with --field.")
    found = read_field(start.path, system.mesh, system.group)
    if len(found.values) != len(system.b) or len(found.cell.lengths) != len(system.mesh):
        raise InputError(
            f"{start.path}, line 3: the field has {len(found.values)} monomer types in {len(found.cell.lengths)}D, and "
            f"{system.path} has {len(system.b)} in {len(system.mesh)}D."
        )
    cell, source = (start.cell, start.cell_source) if start.cell else (system.cell, "the parameter file")
    note = f"Starting from {start.path} ({start.role}), "
    note += f"with the cell {cell or found.cell} of {source if cell else 'its header'}"
    if cell and not np.allclose(cell.metric, found.cell.metric, 1e-3, 1e-3):
        note += f", not the {found.cell} of the field's header"
    log.info("%s.", note, extra={"lasting": True})

    cell, dim = cell or found.cell, len(system.mesh)
    group = system.group or SpaceGroup([np.eye(dim)], [np.zeros(dim)])
    grid, w = group.legal_grid(system.mesh, smooth=False), found.values[used]
    if grid != system.mesh:
        log.warning("%s cannot have the job's mesh %s, so the grid is %s.", group.symbol, list(system.mesh), list(grid))
    w = w if holds_fractions(w) else w * melt.N * start.factor
    if np.ptp(w.reshape(len(w), -1), axis=1).max() <= 1e-9 * abs(w).max():
        return Job(melt, "disordered", grid=grid, cell=cell)
    try:
        phase = Phase(group, cell, field=w, name=group.symbol)
    except InputError as error:
        raise InputError(f"{start.path} does not fit {system.path}: {error}") from None
    if 0 < system.freedom < (free := len(free_strains(group, phase.cell))):
        log.warning(
            "The job's lattice system or flexibleParams relax %d cell parameters. symrpa relaxes all %d that %s "
            "allows, which matters only if the others are under stress.",
            *(system.freedom, free, group.symbol),
        )
    return Job(melt, phase, grid=grid, relax=system.freedom > 0)
