"""The end of a branch: where it turns back, or fades into the disordered melt."""

import contextlib
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError
from ..resolution.branch import Branch, Point
from ..resolution.forecasts import finer_grid, more_steps
from ..resolution.ladder import GRID_SAFETY, at_resolution

RUN_UP = 0.1  # of the way from the start: how far back a walk on another resolution begins
RUN_UP_STRIDE = 0.2  # of that walk
GONE = 0.1  # an amplitude below this share of the first has faded


class Fold(NamedTuple):
    """The end at `value` ± `error`, the last solution before it, and what happens there."""

    value: float
    error: float
    last: Point
    meaning: str


def run_ups(branch: Branch, start: float, stop: float) -> list[Point]:
    """The points of the trail that lie well before its end, the latest first."""
    trail = branch.trail[:: -1 if stop > start else 1]
    return [point for point in trail if abs(point.p - trail[0].p) >= RUN_UP * abs(start - trail[0].p)]


def fold_of(branch: Branch, start: float, stop: float, name: str, failure: ConvergenceError) -> Fold:
    """The end of a branch that could not be followed to `stop`. Its error comes from a walk on a finer resolution."""
    trail = branch.trail[:: 1 if stop > start else -1]
    value, last = branch.fold(stop - start), trail[-1]
    if value is None:
        raise ConvergenceError(f"The branch could not be followed beyond {name} = {last.p:.6g}. {failure}")
    p, state = run_ups(branch, start, stop)[0]
    finer = at_resolution(state, finer_grid(state) if state.dim else None, more_steps(state))
    other = Branch(Point(p, finer), branch.melt_at, branch.settings._replace(finest=None))
    beyond = float(np.clip(2 * value - p, min(start, stop), max(start, stop)))
    reached = p
    with contextlib.suppress(ConvergenceError):
        for point in other.walk(beyond, RUN_UP_STRIDE * abs(beyond - p)):
            reached = point.p
    shift = abs((other.fold(stop - start) or reached) - value)
    error = GRID_SAFETY * shift + abs(value - last.p) + branch.settings.smallest
    if np.ptp(last.state.phi[0]) < GONE * np.ptp(trail[0].state.phi[0]):
        return Fold(value, error, last, "the order fades into the disordered melt")
    return Fold(value, error, last, "a fold: the branch turns back, and has no solution beyond")
