"""The result of `discover`."""

from dataclasses import dataclass
from typing import Any

from ..response.modes import Mode
from ..result import Result, rows
from ..scft.state import State, cell_text, laboratory_rows
from ..titles import melt_title
from .perturbations import mode_text
from .profile import energy_unit


@dataclass(frozen=True, eq=False, repr=False)
class Find:
    """One structure, with the `state`, `known` and `description` that `identify` gives it.

    `excess` is its free energy above the lowest; where a μ is given, its grand potential. So many tries ended on it as
    it has `hits`. If it was judged, it has a `verdict`, and `softest` is the mode that decided it.
    """

    state: State
    known: bool
    description: str
    excess: float
    hits: int
    verdict: str | None = None
    softest: Mode | None = None

    @property
    def name(self) -> str:
        """Its phase, and the core where that is not plain from the phase."""
        state = self.state
        return state.phase if state.dim < 2 or " of " in state.phase else f"{state.phase} ({state.core})"

    def to_dict(self) -> dict[str, Any]:
        """An entry of `phases` in the JSON."""
        keys = {key: getattr(self, key) for key in ("known", "description", "excess", "hits", "verdict")}
        more = {"dimension": self.state.dim, "core": self.state.core if self.state.ordered else None}
        return self.state.to_dict() | keys | more | {"softest": self.softest and self.softest.to_dict()}

    def __repr__(self) -> str:
        state = self.state
        return f"{self.name}: F = {state.free_energy:.6f} ± {state.error:.0e}, {self.verdict or 'not judged'}"


@dataclass(frozen=True, eq=False, repr=False)
class Discovery(Result):
    """The low-lying `phases` of a melt that so many `tries` found, the lowest first. None is proven to be the lowest.

    `unseen` estimates the chance that one more try ends on a new structure as low as the judged ones. `largest_cell`
    is the room in the largest primitive cell that a random start had, in domains. `notes` say what else to know.
    """

    phases: tuple[Find, ...]
    tries: int
    unseen: float
    largest_cell: float
    notes: tuple[str, ...]
    seconds: float

    @property
    def state(self) -> State:
        """The lowest that was found."""
        return self.phases[0].state

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa discover --json`."""
        keys = {key: getattr(self, key) for key in ("tries", "unseen", "largest_cell", "seconds")}
        return {"phases": [find.to_dict() for find in self.phases], "notes": list(self.notes)} | keys

    def __repr__(self) -> str:
        entries, N = [], self.state.melt.N
        for n, find in enumerate(self.phases, 1):
            state, hits = find.state, f"{find.hits} hit{'s' * (find.hits != 1)}"
            energy = f"F = {state.free_energy:.6f} ± {state.error:.0e}" + (
                f" (+{N * find.excess:.2e})" if n > 1 else ""
            )
            entries.append((str(n), f"{find.name}: {(find.verdict or 'not judged').upper()}, {energy}, {hits}"))
            if state.ordered:
                entries.append(("", f"{state.group.symbol}, {cell_text(state)}; {find.description.partition(':')[0]}"))
            if find.softest and find.verdict != "stable":
                entries.append(("", f"by {mode_text(find.softest)}"))
        cells = f"with random cells of up to {self.largest_cell:.0f} domains" if self.largest_cell else "none at random"
        entries.append(("tries", f"{self.tries}, {cells}"))
        chance = f"about {self.unseen:.1%} that one more try finds a new structure as low as the judged ones"
        entries += [("unseen", chance), *(("note", note) for note in self.notes), *laboratory_rows(self.state)]
        heading = f"Phases found for {melt_title(self.state.melt)}, the lowest so far first"
        return rows(f"{heading}; differences are in {energy_unit(self.state.melt)}", entries)
