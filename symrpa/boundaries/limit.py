"""A limit along a branch of solutions, as a result."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError, finite
from ..melt import Melt
from ..parameters import parameter_name, parameter_unit, varied
from ..response.modes import Mode
from ..response.wavevector import k_text
from ..result import Result, rows
from ..scft.state import State, laboratory_rows


@dataclass(frozen=True, eq=False, repr=False)
class Limit(Result):
    """Where something happens as `parameter` varies: at `value` ± `error`, next to `state`.

    `kind` is "mode" (then `mode` goes unstable), "fold" (the solution ends) or "crossing" (two free energies meet).
    If nothing happens in the range, `kind` and `value` are None and `state` is at its end. About a crossing in the
    composition of a closed binary mixture, `coexistence` has the composition of this phase and that of the other.
    """

    state: State
    parameter: str
    kind: str | None
    value: float | None
    error: float | None
    mode: Mode | None
    meaning: str
    seconds: float = 0.0
    coexistence: tuple[float, float] | None = None
    coexistence_errors: tuple[float, float] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa spinodal --json`."""
        mode = self.mode.to_dict() if self.mode else {}
        return self.state.to_dict() | {
            "parameter": self.parameter,
            "kind": self.kind,
            "value": self.value,
            "error": self.error,
            **{key: mode.get(key) for key in ("k", "irrep", "degeneracy")},
            "meaning": self.meaning,
            "coexistence": self.coexistence and list(self.coexistence),
            "coexistence_errors": self.coexistence_errors and list(self.coexistence_errors),
            "seconds": self.seconds,
        }

    def __repr__(self) -> str:
        if self.value is None:
            return f"{self.state.phase}: {self.meaning}"
        event = {"mode": "goes unstable", "fold": "ends", "crossing": "crosses"}[str(self.kind)]
        entries = [("mode", f"k = {k_text(self.state, self.mode.k)}: {self.mode.label}")] if self.mode else []
        entries += [("which is", self.meaning), ("state", f"{self.state.title}; {self.state.resolution}")]
        if self.coexistence and self.coexistence_errors:
            pairs = zip(self.coexistence, self.coexistence_errors, strict=True)
            own, other = (f"{value:.5f} ± {error:.0e}" for value, error in pairs)
            entries.append(("coexistence", f"{self.state.phase} at {own}, with the other phase at {other}"))
        where = f"{self.parameter} = {self.value:.6g} ± {self.error:.0e} {parameter_unit(self.parameter)}".rstrip()
        return rows(f"{self.state.phase} {event} at {where}", entries + laboratory_rows(self.state))


def checked_range(melt: Melt, vary: str, start: float, stop: float) -> tuple[str, float, float]:
    """A parameter's name and two different values of it."""
    if finite(start, "The start of the range") == finite(stop, "The end of the range"):
        raise InputError("The range is empty: give two different values.")
    name = parameter_name(melt, vary)
    varied(melt, {name: stop})  # a range that leaves the allowed values fails now
    return name, float(start), float(stop)
