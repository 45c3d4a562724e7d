"""Lines of a phase diagram: where two free energies cross, and a limit of stability traced in a second parameter."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ConvergenceError, InputError, finite
from ..machine import clock, serial_blas
from ..parameters import parameter_name, parameters, varied
from ..response.refinement import checked_state
from ..response.wavevector import k_text
from ..result import Result, rows
from ..scft.continuation import follow
from ..scft.resolution import potential
from ..scft.solver import solve
from ..scft.state import State
from .branch import keep_resolved
from .limit import Limit, Point, checked_range, root
from .spinodal import spinodal

log = logging.getLogger(__name__)


@serial_blas
def crossing(state: State, other: State, vary: str, start: float, stop: float, *, tol: float | None = None) -> Limit:
    """Where the free energies of two phases of one melt first cross, as `vary` goes from `start` to `stop`.

    With given chemical potentials the grand potentials are compared. In a closed mixture the crossing lies within a
    region of coexistence, which this does not find.
    """
    began = clock()
    (state, tol), (other, _) = checked_state(state, tol), checked_state(other, tol)
    name, start, stop = checked_range(state.melt, vary, start, stop)
    varied(state.melt, {name: stop})
    ours, theirs = (parameters(varied(each.melt, {name: start})) for each in (state, other))
    if ours.keys() != theirs.keys() or not np.allclose([theirs[key] for key in ours], list(ours.values()), 1e-9, 1e-12):
        raise InputError(f"The two states must be of the same melt, apart from {name}.")

    def melt_at(p: float) -> Any:
        return varied(state.melt, {name: p})

    first, rivals = Point(start, solve(melt_at(start), state, tol=tol)), {start: solve(melt_at(start), other, tol=tol)}
    sign = np.sign(potential(rivals[start]) - potential(first.state))

    def rival_at(point: Point) -> State:
        return follow(rivals[min(rivals, key=lambda p: abs(p - point.p))], point.state.melt)

    def gap(point: Point) -> float:
        rivals[point.p] = rival_at(point)
        return float(sign * (potential(rivals[point.p]) - potential(point.state)))

    last, stride = first, (stop - start) / 6
    while (stop - last.p) / (stop - start) > 1e-9:
        p = stop if abs(stride) >= abs(stop - last.p) else last.p + stride
        log.info("Comparing %s and %s: %s = %.5g", state.phase, other.phase, name, p)
        try:
            point = Point(p, keep_resolved(follow(last.state, melt_at(p))))
            rivals[p] = keep_resolved(rival_at(point))
            crossed = gap(point) < 0
        except ConvergenceError:  # a branch may end soon after the crossing
            if abs(stride := stride / 3) < 1e-3 * abs(stop - start):
                raise
            continue
        if crossed:
            point, _, slope = root(last, point, melt_at, gap, 1e-8)
            mine, rival = (solve(point.state.melt, each) for each in (point.state, rivals[point.p]))
            shift = sign * (potential(rival) - potential(mine)) / slope
            error = (mine.error + rival.error) * mine.melt.N / abs(slope) + 0.1 * abs(shift)
            lower, upper = (state.phase, other.phase)[:: int(sign)]
            text = f"{lower} has the lower free energy on the side of {name} = {start:g}, and {upper} beyond"
            return Limit(mine, name, "crossing", float(point.p - shift), float(error), None, text, clock() - began)
        last = point
    text = f"{state.phase if sign > 0 else other.phase} has the lower free energy from {name} = {start:g} to {stop:g}"
    return Limit(last.state, name, None, None, None, None, text, clock() - began)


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
        for begin in ([] if previous is None else [previous + 0.3 * (start - previous)]) + [start]:
            try:
                state = solve(varied(state.melt, {along: value, name: begin}), state)
                limits.append(spinodal(state, name, begin, stop, **options))
                break
            except (InputError, ConvergenceError):
                if begin == start:
                    raise
    return LimitCurve(along, np.array(at), tuple(limits), clock() - began)
