"""The one continuation: a branch of solutions along a parameter.

Each step starts from the straight line through the two nearest known solutions. A step that fails, or that lands far
from where it was aimed, is halved. The branch ends where the steps become too small.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError, InputError, OrderLostError
from ..melt import Melt, contour_unit
from ..numerics import EXACT
from ..parameters import independent_parameters, varied
from ..scft.continuation import distance, extrapolated, moved, polish, regridded
from ..scft.state import State
from .forecasts import MORE_STEPS, Resolution, finer_grid, forecast, steps_for

LEAP = 0.04  # a solution further than this from its forecast may be on another branch, beyond a fold
LONGEST_LEAP = 0.5  # and one further than this is another structure
FIRST_LEAP = 0.2  # the first step has no line to follow, so it may land at least so far from its start
GROWTH = 1.6  # of a step, after a success
FOLD_SPEED = 3  # near a fold the state changes at least so many times faster with the parameter than it did
FADED = 0.5  # a branch that ends with less than this share of its first amplitude is losing its order
ROUGH_TOL = 0.1  # the accuracy that a branch keeps by default: enough to stay on it
ITERATIONS, ITERATIONS_BY_FIELD = 120, 4  # a step that needs more, and more for each kT of field, is better halved
PATIENCE, LEAST_PATIENCE = 2, 40  # as is one that needs so many times what any before it did, and at least so many
SMALLEST_SHARE = 1 / 300  # of the way to another melt: at shorter steps the branch is taken to end


class Point(NamedTuple):
    """A value of the parameter, and the solution there."""

    p: float
    state: State


class WalkSettings(NamedTuple):
    """How a branch is walked.

    No step is below `smallest`, nor lands further than `leap` from its aim. The fields are converged to `precision`.
    As interfaces sharpen the grid is refined to keep its forecast within `error`, but never beyond `finest`.
    """

    smallest: float
    leap: float = LONGEST_LEAP
    precision: float | None = None
    error: float = ROUGH_TOL
    finest: Resolution | None = None


class Branch:
    """The solutions for `melt_at(p)` through a first point. Those found so far are in `trail`, in order of p."""

    def __init__(self, first: Point, melt_at: Callable[[float], Melt], settings: WalkSettings) -> None:
        self.melt_at, self.settings, self.trail = melt_at, settings, [first]
        self.resolution = Resolution.of(first.state)
        self.most_iterations = 0  # that a step has needed

    def adopt(self, point: Point) -> None:
        """Take a solution into the trail, and go on at its resolution."""
        self.trail = sorted([point, *(each for each in self.trail if each.p != point.p)], key=lambda each: each.p)
        self.resolution = Resolution.of(point.state)

    def at(self, p: float) -> State:
        """The solution at p. Raises ConvergenceError if the branch ends before."""
        return [*self.walk(p)][-1].state

    def walk(self, stop: float, stride: float = np.inf, start: Point | None = None) -> Iterator[Point]:
        """Solutions from `start`, or else from the nearest known one, up to `stop`, in steps of at most `stride`."""
        here = start or min(self.trail, key=lambda point: abs(point.p - stop))
        if here.p == stop and Resolution.of(here.state) == self.resolution:
            yield here
            return
        size, failed_at = min(stride, abs(stop - here.p)), None
        while True:
            left = stop - here.p
            p = stop if size > (1 - EXACT) * abs(left) else here.p + np.copysign(size, left)
            try:
                here = Point(float(p), self._step(here, p))
            except ConvergenceError:
                size, failed_at = abs(p - here.p) / 2, p
                if size < self.settings.smallest:
                    raise
                continue
            self.adopt(here)
            yield here
            if p == stop:
                return
            if failed_at is None or (p - failed_at) * left >= 0:
                size = min(stride, GROWTH * size)

    def _step(self, here: Point, p: float) -> State:
        guess, leap = regridded(here.state, *self.resolution), max(self.settings.leap, FIRST_LEAP)
        others = [point for point in self.trail if point.p != here.p]
        if others:
            other = min(others, key=lambda point: abs(point.p - p))
            guess, leap = extrapolated(other.state, guess, (p - here.p) / (here.p - other.p)), self.settings.leap
        iterations = ITERATIONS + int(ITERATIONS_BY_FIELD * contour_unit(guess.melt) * np.ptp(guess.w[0]))
        if self.most_iterations and abs(p - here.p) / 2 >= self.settings.smallest:  # the last try ends the branch
            iterations = min(iterations, max(LEAST_PATIENCE, PATIENCE * self.most_iterations))
        state = polish(moved(guess, self.melt_at(p)), self.settings.precision, iterations)
        if min(distance(guess, state, here.state), distance(guess, state, state)) > leap:
            raise OrderLostError(f"{state.title}: the solution leaps to another branch.")
        self.most_iterations = max(self.most_iterations, state.iterations - guess.iterations)
        needed = self.needed(state)
        return state if needed == self.resolution else polish(regridded(state, *needed), self.settings.precision)

    def needed(self, state: State) -> Resolution:
        """The resolution to go on with. One that has become too coarse ends branches, and shows false instabilities."""
        (grid, steps), finest = self.resolution, self.settings.finest or self.resolution
        if not state.ordered:
            return self.resolution
        if forecast(state) > self.settings.error:
            grid = finer_grid(state)
        if (wanted := steps_for(state, ROUGH_TOL)) > MORE_STEPS * steps:
            steps = wanted
        return Resolution(
            tuple(np.minimum(grid, finest.grid).tolist()) if state.settings.fixed_grid else grid,
            min(steps, finest.steps) if state.settings.fixed_steps else steps,
        )

    def fold(self, direction: float) -> float | None:
        """Where the branch turns back, if the end of its trail in this direction is about to.

        There the parameter is a parabola in the change of the state.
        """
        trail = self.trail[:: 1 if direction > 0 else -1]
        if len(trail) < 4:
            return None
        p = np.array([point.p for point in trail])
        x = np.cumsum([0] + [distance(a.state, b.state, trail[0].state) for a, b in itertools.pairwise(trail)])
        speed = np.diff(x) / abs(np.diff(p))
        if speed[-1] < FOLD_SPEED * speed.min():
            return None
        a, b, c = np.polyfit(x[-3:] - x[-1], p[-3:] - p[-1], 2)
        beyond = c - b**2 / (4 * a)
        return float(p[-1] + (beyond if 0 < beyond / (p[-1] - p[-3]) < 2 else 0))


def follow(state: State, melt: Melt, precision: float | None = None, smallest: float = SMALLEST_SHARE) -> State:
    """The solution for `melt` on the same branch, in steps of no less than the `smallest` share of the way.

    A way to many times the χ is long for the melt at its start, so there that share is smaller in proportion.
    """
    if sorted(melt.monomers) != sorted(state.melt.monomers):
        raise InputError(f"The starting state has monomers {state.melt.monomers}, and the melt has {melt.monomers}.")
    start, end, reduced = independent_parameters(state.melt), independent_parameters(melt), melt.replace(sample=None)
    changing = [name for name in end if start.get(name) != end[name]]
    if start.keys() != end.keys() or not changing:
        return polish(moved(state, melt), precision)

    def melt_at(t: float) -> Melt:
        return melt if t == 1 else varied(reduced, {name: (1 - t) * start[name] + t * end[name] for name in changing})

    weak, strong = abs(state.melt.chi).max(), abs(melt.chi).max()
    if 0 < weak < strong:
        smallest *= weak / strong
    branch = Branch(Point(0.0, state), melt_at, WalkSettings(smallest, precision=precision))
    try:
        return branch.at(1.0)
    except ConvergenceError as error:
        reached = branch.trail[-1].state
        where = ", ".join(f"{name} = {independent_parameters(reached.melt)[name]:.5g}" for name in changing)
        if np.ptp(reached.phi[0]) < FADED * np.ptp(state.phi[0]) or isinstance(error, OrderLostError):
            raise OrderLostError(f"{state.phase} loses its order on the way, just beyond {where}.") from None
        raise ConvergenceError(
            f"{state.phase} could not be followed beyond {where}: the branch may end there."
        ) from None
