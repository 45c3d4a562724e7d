"""What an input file asks for."""

import dataclasses
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spacegroups import SpaceGroup

from ..cell import Cell
from ..melt import Melt
from ..scft.phases import Phase
from ..scft.solver import solve
from ..scft.state import State
from .grids import is_uniform
from .pscf.response import ResponseLine

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """The arguments of `solve`, as an input file gives them.

    `response()` reads the RESPONSE section, if this is a job of Fortran PSCF that has one. It is read only on demand,
    so that a fault in it stops nothing else.
    """

    melt: Melt
    phase: str | Phase | State
    core: str | None = None
    grid: Sequence[int] | None = None
    steps: float | None = None
    tol: float | None = None
    cell: Cell | Sequence[float] | None = None
    relax: bool | None = None
    response: Callable[[], ResponseLine] | None = dataclasses.field(default=None, repr=False, compare=False)

    def arguments(self) -> dict[str, Any]:
        """The arguments of `symrpa.solve`, by name."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.name != "response"}

    def solve(self, **overrides: Any) -> State:
        """Solve the job. Keyword arguments of `symrpa.solve` that are not None override the file's."""
        return solve(**self.arguments() | {name: value for name, value in overrides.items() if value is not None})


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
