"""What an input file asks for."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..cell import Cell
from ..melt import Melt
from ..scft.phases import Phase
from ..scft.solver import solve
from ..scft.state import State


@dataclass(frozen=True)
class Job:
    """The arguments of `solve`, as a TOML file or a PSCF job gives them."""

    melt: Melt
    phase: str | Phase | State
    core: str | None = None
    grid: Sequence[int] | None = None
    steps: float | None = None
    tol: float | None = None
    cell: Cell | Sequence[float] | None = None
    relax: bool | None = None

    def solve(self, **overrides: Any) -> State:
        """Solve the job. Keyword arguments of `symrpa.solve` that are not None override the file's."""
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return solve(**given | {name: value for name, value in overrides.items() if value is not None})
