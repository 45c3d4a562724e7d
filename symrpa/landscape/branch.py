"""A branch of solutions along one parameter, and the fold at which it may end."""

import itertools
import logging
from collections.abc import Callable, Sequence

import numpy as np

from ..errors import ConvergenceError
from ..melt import Melt
from ..parameters import varied
from ..response.refinement import at_resolution
from ..scft.continuation import distance, march
from ..scft.resolution import GRID_SAFETY, finer_grid, more_steps
from ..scft.solver import solve
from ..scft.state import State
from .limit import Limit, Point

log = logging.getLogger(__name__)

LEAP = 0.04  # a solution further than this from its forecast may be on another branch, beyond a fold


def _fold(trail: Sequence[Point]) -> float | None:
    """Where the branch turns back, if it is about to: there the parameter is a parabola in the change of the state."""
    if len(trail) < 4:
        return None
    p = np.array([point.p for point in trail])
    x = np.cumsum([0] + [distance(a.state, b.state, trail[0].state) for a, b in itertools.pairwise(trail)])
    speed = np.diff(x) / abs(np.diff(p))
    if speed[-1] < 3 * speed.min():
        return None
    a, b, c = np.polyfit(x[-3:] - x[-1], p[-3:] - p[-1], 2)
    beyond = c - b**2 / (4 * a)
    return float(p[-1] + (beyond if 0 < beyond / (p[-1] - p[-3]) < 2 else 0))


def keep_resolved(state: State) -> State:
    """The state, on a finer resolution if its `tol` now asks for one. Interfaces may sharpen along a branch, and a grid
    that has become too coarse shows instabilities that are not there."""
    try:
        wanted = solve(state.melt, state)
    except ConvergenceError:  # at the very end of a branch, a finer grid may have no solution
        return state
    return wanted if wanted.grid != state.grid or wanted.steps > 1.1 * state.steps else state


class Branch:
    """The solutions through one state, from `start` toward `stop`. The `trail` holds those found so far."""

    def __init__(self, state: State, name: str, start: float, stop: float, tol: float) -> None:
        self.name, self.start, self.stop, self.tol, self.base = name, start, stop, tol, state.melt
        self.melt_at(stop)  # a range that leaves the allowed values fails now
        self.trail = [Point(start, solve(self.melt_at(start), state, tol=tol))]
        #: What ended the last walk, if it was neither `stop` nor its `halt`.
        self.failure: ConvergenceError | None = None

    def melt_at(self, p: float) -> Melt:
        """The melt at a value of the parameter."""
        return varied(self.base, {self.name: p})

    def walk(self, stride: float, halt: Callable[[Point], bool] = lambda _: False) -> None:
        """Extend the trail until `halt`, in steps of at most `stride` times the range."""
        left = (self.stop - self.trail[-1].p) / (self.stop - self.start)
        self.failure = self._extend(self.trail, self.stop, stride / left, halt)

    def end_at(self, point: Point) -> None:
        """Make a point the last of the trail, as if the walk had halted there."""
        self.trail, self.failure = [*self.before(point), point], None

    def before(self, point: Point) -> list[Point]:
        """The part of the trail that leads up to a point."""
        return [each for each in self.trail if (each.p - point.p) * (self.stop - self.start) < 0]

    def _extend(
        self, trail: list[Point], stop: float, stride: float, halt: Callable[[Point], bool]
    ) -> ConvergenceError | None:
        start = trail[-1].p
        smallest = min(stride, 0.02 * self.tol * max(abs(start), abs(stop)) / abs(stop - start))
        checked = 0.0

        def refined(t: float, state: State) -> State:
            nonlocal checked
            if t - checked < 0.9 * stride or trail is not self.trail:
                return state
            checked = t
            return keep_resolved(state)

        states = march(
            trail[-1].state, lambda t: self.melt_at(start + t * (stop - start)), stride, smallest, None, LEAP, refined
        )
        try:
            for t, state in states:
                trail.append(Point(stop if t == 1 else start + t * (stop - start), state))
                log.info("Following %s: %s = %.5g", state.phase, self.name, trail[-1].p)
                if halt(trail[-1]):
                    break
        except ConvergenceError as error:
            return error
        return None

    def end(self) -> Limit:
        """The outcome of a walk on which no mode has gone unstable."""
        last, trail = self.trail[-1], self.trail
        if self.failure is None:
            text = f"no limit between {self.name} = {self.start:g} and {self.stop:g}"
            return Limit(last.state, self.name, None, None, None, None, text)
        value = _fold(trail)
        if value is None:
            where = f"{self.name} = {last.p:.6g}"
            raise ConvergenceError(f"The branch could not be followed beyond {where}. {self.failure}")
        back = next((point for point in trail[::-1] if abs(point.p - value) > 0.1 * abs(self.start - value)), trail[0])
        finer = [Point(back.p, at_resolution(back.state, finer_grid(back.state), more_steps(back.state)))]
        self._extend(finer, 2 * value - back.p, 0.2, lambda _: False)
        other = _fold(finer) or finer[-1].p
        error = GRID_SAFETY * abs(other - value) + abs(value - last.p) + 0.02 * self.tol * abs(value)
        if np.ptp(last.state.phi[0]) < 0.1 * np.ptp(trail[0].state.phi[0]):
            text = "the order fades into the disordered melt"
        else:
            text = "a fold: the branch turns back, and has no solution beyond"
        return Limit(last.state, self.name, "fold", value, error, None, text)
