"""What an input file asks for."""

import dataclasses
import logging
from collections.abc import Sequence, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from spacegroups import SpaceGroup

from ..cell import Cell
from ..errors import InputError
from ..melt import Melt
from ..scft.state import State
from ..structures.phases import Phase
from ..structures.solver import solve
from .grids import is_uniform

log = logging.getLogger(__name__)

MOST_MONOMERS, MOST_SPECIES = 100, 1000  # far beyond any published job
NO_PHASE = (
    "There is no phase: add phase = 'gyroid', say, or a group with particles, waves or a field. Or let `discover` "
    "find the phases."
)


@dataclass(frozen=True)
class Job:
    """The arguments of `solve`, as an input file gives them. One that is for `discover` needs no `phase`."""

    melt: Melt
    phase: str | Phase | State | None
    core: str | None = None
    grid: Sequence[int] | None = None
    steps: float | None = None
    tol: float | None = None
    cell: Cell | Sequence[float] | None = None
    relax: bool | None = None

    def arguments(self) -> dict[str, Any]:
        """The arguments of `symrpa.solve`, by name."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(Job)}

    def solve(self, **overrides: Any) -> State:
        """Solve the job. Keyword arguments of `symrpa.solve` that are not None override the file's."""
        if self.phase is None and overrides.get("phase") is None:
            raise InputError(NO_PHASE)
        return solve(**self.arguments() | {name: value for name, value in overrides.items() if value is not None})


def check_counts(species: Sized, monomers: object) -> None:
    """Refuse a file's chemistry if it is so large that a count must be wrong."""
    if len(species) > MOST_SPECIES or (isinstance(monomers, Sized) and len(monomers) > MOST_MONOMERS):
        raise InputError(f"A job may have at most {MOST_SPECIES} species and {MOST_MONOMERS} monomer types.")


def job_from_fields(
    melt: Melt, group: SpaceGroup, cell: Cell, fields: np.ndarray, mesh: tuple[int, ...], relax: bool
) -> Job:
    """The job that polishes another program's fields, w or φ, on that program's mesh."""
    grid = group.legal_grid(mesh, smooth=False)
    if grid != mesh:
        log.warning("%s cannot have the job's mesh %s, so the grid is %s.", group.symbol, list(mesh), list(grid))
    if is_uniform(fields):
        return Job(melt, "disordered", grid=grid, cell=cell)
    return Job(melt, Phase(group, cell, field=fields, name=group.symbol), grid=grid, relax=relax)
