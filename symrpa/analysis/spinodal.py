"""`spinodal`: follow a phase in one parameter to where it first goes unstable, or ends.

A search of the zone is dear, and a few known candidates are cheap. So we march with an eye on the candidates only,
find the root of the first that turns negative, and search the zone there. If the search finds another mode that has
gone unstable already, that one is followed back in turn.
"""

import contextlib
import dataclasses
import itertools
import logging
from collections.abc import Callable, Sequence

import numpy as np

from ..errors import ConvergenceError, InputError
from ..machine import clock, serial_blas
from ..melt import Melt
from ..parameters import varied
from ..response.modes import Mode
from ..response.refinement import at_resolution, checked_state
from ..response.wavevector import cartesian_k, k_text, read_k, split_k
from ..scft.continuation import distance, march
from ..scft.resolution import GRID_SAFETY, finer_grid, more_steps
from ..scft.solver import solve
from ..scft.state import State
from .anatomy import meaning
from .limit import Limit, Point, checked_range, root
from .long_waves import SMALL
from .search import evaluate
from .survey import FINAL_SHARE, Survey, compare, remeasure, survey, uniform_mode

log = logging.getLogger(__name__)

STRIDE = 1 / 6  # of the range
LEAP = 0.04  # a solution further than this from its forecast may be on another branch, beyond a fold
ENOUGH = 0.05  # of tol: a margin this small is a root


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


class _Follower:
    """The branch through one state, between two values of one parameter."""

    def __init__(self, state: State, name: str, start: float, stop: float, tol: float) -> None:
        self.name, self.stop, self.tol, self.base = name, stop, tol, state.melt
        self.watched, self.whole_zone = Survey([], None), False
        self.melt_at(stop)  # a range that leaves the allowed values fails now
        self.trail = [Point(start, solve(self.melt_at(start), state, tol=tol))]

    def melt_at(self, p: float) -> Melt:
        return varied(self.base, {self.name: p})

    def walk(
        self, trail: list[Point], stop: float, stride: float, halt: Callable[[Point], bool]
    ) -> ConvergenceError | None:
        """Extend the trail until `halt`, or to `stop`; returns the failure, if that is what ended it."""
        start = trail[-1].p
        smallest = min(stride, 0.02 * self.tol * max(abs(start), abs(stop)) / abs(stop - start))
        try:
            for t, state in march(
                trail[-1].state, lambda t: self.melt_at(start + t * (stop - start)), stride, smallest, leap=LEAP
            ):
                trail.append(Point(start + t * (stop - start), state))
                log.info("Following %s: %s = %.5g", state.phase, self.name, trail[-1].p)
                if halt(trail[-1]):
                    break
        except ConvergenceError as error:
            return error
        return None

    def end(self, failure: ConvergenceError | None) -> Limit:
        """The outcome if no mode has gone unstable."""
        last, trail = self.trail[-1], self.trail
        if failure is None:
            return Limit(
                last.state,
                self.name,
                None,
                None,
                None,
                None,
                f"no limit between {self.name} = {trail[0].p:g} and {self.stop:g}",
            )
        value = _fold(trail)
        if value is None:
            raise ConvergenceError(f"The branch could not be followed beyond {self.name} = {last.p:.6g}. {failure}")
        back = next((point for point in trail[::-1] if abs(point.p - value) > 0.1 * abs(trail[0].p - value)), trail[0])
        finer = [Point(back.p, at_resolution(back.state, finer_grid(back.state), more_steps(back.state)))]
        self.walk(finer, 2 * value - back.p, 0.2, lambda _: False)
        other = _fold(finer) or finer[-1].p
        fading = np.ptp(last.state.phi[0]) < 0.1 * np.ptp(trail[0].state.phi[0])
        text = (
            "the order fades into the disordered melt"
            if fading
            else "a fold: the branch turns back, and has no solution beyond"
        )
        return Limit(
            last.state,
            self.name,
            "fold",
            value,
            GRID_SAFETY * abs(other - value) + abs(value - last.p) + 0.02 * self.tol * abs(value),
            None,
            text,
        )

    def refuse_start(self, how: str) -> None:
        raise InputError(f"{self.trail[0].state.title} is {how}: start where it is stable, and go toward the limit.")

    def disordered(self, k: np.ndarray | None) -> Limit:
        def mode(point: Point) -> Mode:
            return uniform_mode(point.state, None if k is None else cartesian_k(point.state, k))

        if mode(self.trail[0]).value < 0:
            self.refuse_start("unstable already")
        failure = self.walk(self.trail, self.stop, 1 / 24, lambda point: mode(point).value < 0)
        if mode(self.trail[-1]).value >= 0:
            return self.end(failure)
        point, value, slope = root(self.trail[-2], self.trail[-1], self.melt_at, lambda point: mode(point).value, 1e-9)
        found = mode(point)
        error = (found.error + abs(value)) / abs(slope)
        return Limit(point.state, self.name, "mode", point.p - value / slope, error, found, meaning(found))

    def first_watch(self, k: np.ndarray | None) -> Survey:
        """The candidates at the start, which must be stable."""
        state = self.trail[0].state
        if k is None:
            found = survey(state, self.tol)
        else:
            band = -1 if split_k(state, k).zero else 0
            found = Survey([evaluate(state, np.pad(k, (0, 3 - len(k))), band, FINAL_SHARE * self.tol)], None)
        if found.margins.min() < 0:
            checked, errors = compare(state, found, self.tol)
            n = int((checked.values + errors).argmin())
            where = f"at k = {k_text(state, found.candidates[n].k)}" if n < len(found.values) else "to long waves"
            self.refuse_start(f"{'unstable already' if checked.values[n] < -errors[n] else 'at its limit'} {where}")
        return found._replace(waves=None)

    def margin(self, point: Point) -> float:
        """Measure what is watched: the long waves if they are, and else the least of the candidates."""
        self.watched = remeasure(point.state, self.watched, self.tol)
        return _watched_margin(self.watched)

    def back_to_root(self, bad: Point) -> tuple[Point, float]:
        """The root of the watched margin before a point where it is negative, and its slope."""
        earlier = [each for each in self.trail if (each.p - bad.p) * (self.stop - self.trail[0].p) < 0]
        good = next((each for each in earlier[::-1] if self.margin(each) > 0), self.trail[0])
        point, _, slope = root(good, bad, self.melt_at, self.margin, ENOUGH * self.tol)
        return point, slope

    def ordered(self, k: np.ndarray | None) -> Limit:
        self.watched, self.whole_zone = self.first_watch(k), k is None
        failure = self.walk(self.trail, self.stop, STRIDE, lambda point: self.margin(point) < 0)
        point, slope, clearly = self.trail[-1], 0.0, 3 * ENOUGH * self.tol
        if _watched_margin(self.watched) < 0:
            point, slope = self.back_to_root(point)
        for _ in range(8 * self.whole_zone):
            found = survey(point.state, self.tol)
            if found.values.min() < -clearly:
                self.watched = Survey([each for each in found.candidates if each.value < 0], None)
            elif found.waves and found.margins[-1] < -clearly / 30 and not self.watched.waves:
                # Long waves fail near any soft mode at Γ that strain couples to, so they have the last word only.
                self.watched, soft = Survey(found.candidates[:1], found.waves), found.candidates[0]
                sooner, steepness = self.back_to_root(point)
                if slope and soft.band < 0 and self.watched.values[0] < self.tol:  # one and the same limit
                    return self.report(point, Survey([soft], None), slope, abs(sooner.p - point.p))
                point, slope = sooner, steepness
                continue
            else:
                if slope and not self.watched.waves and found.values[0] < self.watched.values.min():
                    self.watched = Survey(found.candidates[:1], None)  # the same valley, whose bottom has moved
                break
            point, slope = self.back_to_root(point)
        else:
            if self.whole_zone:
                raise ConvergenceError("The search for the first instability did not settle: try a smaller tol.")
        # The stiffness vanishes at a fold, and a finer grid may have no solution so close to one.
        at_fold = failure is not None and abs(point.p - self.trail[-1].p) < 0.01 * abs(self.trail[0].p - point.p)
        if slope and not (at_fold and self.watched.waves):
            with contextlib.suppress(*[ConvergenceError] * at_fold):
                return self.report(point, self.watched, slope)
        return self.end(failure)

    def report(self, point: Point, watched: Survey, slope: float, doubt: float = 0.0) -> Limit:
        checked, errors = compare(point.state, watched, self.tol)
        found = checked.result
        n = -1 if found.waves else found.softest(errors)
        mode, text = found.mode(n, errors[n])
        if self.whole_zone and n == found.gamma:
            # Strain that couples to this mode fails just before it, at waves longer than those we measure.
            errors[n] += 0.5 * SMALL**2 * abs(point.state.melt.chi).max()
        shift = float(checked.values[n] / slope)
        error = float(errors[n] / abs(slope)) + 0.3 * abs(shift) + doubt
        return Limit(checked.state, self.name, "mode", point.p - shift, error, mode, text)


def _watched_margin(watched: Survey) -> float:
    return float(watched.margins[-1] if watched.waves else watched.values.min())


@serial_blas
def spinodal(
    state: State,
    vary: str,
    start: float,
    stop: float,
    *,
    k: str | Sequence[float] | None = None,
    fold_only: bool = False,
    tol: float | None = None,
) -> Limit:
    """Follow the phase from `start`, where it must be stable, toward `stop`, to its first limit of stability.

    `vary` names the parameter: "f", "chiN", "chiN.A-B", "b.A", "length.1.2", "size.2", "phi.2" or "mu.2". With `k`,
    only that wavevector is watched. With `fold_only`, no mode is, and the limit is where the solution itself ends.
    """
    began = clock()
    state, tol = checked_state(state, tol)
    if fold_only and k is not None:
        raise InputError("Watch one wavevector or look for the fold only, not both.")
    vector = None if k is None else read_k(state, k)
    follower = _Follower(state, *checked_range(state.melt, vary, start, stop), tol)
    if fold_only:
        limit = follower.end(follower.walk(follower.trail, follower.stop, STRIDE, lambda _: False))
    else:
        limit = follower.ordered(vector) if state.ordered else follower.disordered(vector)
    return dataclasses.replace(limit, seconds=clock() - began)
