"""`spinodal_curve`: a limit of stability, traced in a second parameter."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ConvergenceError, InputError, finite
from ..machine import clock
from ..parameters import parameter_name, varied
from ..response.wavevector import k_text
from ..result import Result, rows
from ..scft.state import State
from ..structures.solver import checked_state, solve
from .limit import Limit, checked_range
from .spinodal import spinodal

log = logging.getLogger(__name__)

INSIDE = 0.3  # of the way back to the start: where the next limit of a curve is sought from


@dataclass(frozen=True, eq=False, repr=False)
class LimitCurve(Result):
    """One of `limits` for each of the values `at` of the parameter `along`."""

    along: str
    at: np.ndarray
    limits: tuple[Limit, ...]
    seconds: float

    @property
    def values(self) -> np.ndarray:
        """The limits' values; NaN where there is none in the range."""
        return np.array([limit.value for limit in self.limits], float)

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa spinodal --along ... --json`."""
        limits = [limit.to_dict() for limit in self.limits]
        return {"along": self.along, "at": self.at.tolist(), "limits": limits, "seconds": self.seconds}

    def __repr__(self) -> str:
        def text(limit: Limit) -> str:
            if limit.value is None:
                return limit.meaning
            what = f"k = {k_text(limit.state, limit.mode.k)}: {limit.mode.label}" if limit.mode else limit.kind
            return f"{limit.parameter} = {limit.value:.5f} ± {limit.error:.0e}  {what}"

        entries = [(f"{self.along} = {x:g}", text(limit)) for x, limit in zip(self.at, self.limits, strict=True)]
        return rows(f"Limit of {self.limits[0].state.phase}", entries)


def spinodal_curve(
    state: State, vary: str, start: float, stop: float, along: str, values: Sequence[float], **options: Any
) -> LimitCurve:
    """The `spinodal` in `vary` for each of the `values` of a second parameter; `options` go to `spinodal`.

    The first is sought from `start`. Each later one is sought from just inside the one before, and else from `start`.
    """
    began = clock()
    state, _ = checked_state(state, None)
    name, start, stop = checked_range(state.melt, vary, start, stop)
    along, at = parameter_name(state.melt, along), [finite(value, along) for value in values]
    if along == name or not at:
        raise InputError("A curve needs a second, different parameter, and at least one value of it.")
    limits: list[Limit] = []
    for value in at:
        log.info("Tracing the limit: %s = %g", along, value)
        previous = limits[-1].value if limits else None
        for begin in ([] if previous is None else [previous + INSIDE * (start - previous)]) + [start]:
            try:
                state = solve(varied(state.melt, {along: value, name: begin}), state)
                limits.append(spinodal(state, name, begin, stop, **options))
                break
            except (InputError, ConvergenceError):
                if begin == start:
                    raise
    return LimitCurve(along, np.array(at), tuple(limits), clock() - began)
