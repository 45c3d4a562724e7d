"""`spinodal`: follow a phase in one parameter to where it first goes unstable, or ends.

A search of the zone is dear, and a few known candidates are cheap. So we march with an eye on the candidates only,
find the root of the first that turns negative, and search the zone there. If the search finds another mode that has
gone unstable already, that one is followed back in turn. Another mode could also dip below zero and recover on the way,
so the zone is searched at each stride too: in 1D and 2D, where that is cheap; in mixtures, which demix within windows;
and before we report that there is no limit.
"""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from ..errors import ConvergenceError, InputError
from ..machine import clock, serial_blas
from ..response.anatomy import meaning
from ..response.modes import Mode
from ..response.refinement import at_resolution, checked_state
from ..response.wavevector import cartesian_k, k_text, read_k, split_k
from ..scft.resolution import finer_grid
from ..scft.state import State
from ..zone.long_waves import SMALL, LongWaves, long_waves, undulations, wavenumber
from ..zone.search import evaluate
from ..zone.survey import FINAL_SHARE, Survey, compare, remeasure, survey, uniform_mode
from .branch import Branch
from .limit import Limit, Point, checked_range, root

STRIDE = 1 / 6  # of the range
ENOUGH = 0.05  # of tol: a margin this small is a root
CLEARLY = 3 * ENOUGH  # and one this negative is beyond a root
MOST_SEARCHES = 8
UNSETTLED = "The search for the first instability did not settle: try a smaller tol."


def _refuse_start(branch: Branch, how: str) -> NoReturn:
    raise InputError(f"{branch.trail[0].state.title} is {how}: start where it is stable, and go toward the limit.")


def _of_the_disordered_melt(branch: Branch, k: np.ndarray | None) -> Limit:
    def mode(point: Point) -> Mode:
        return uniform_mode(point.state, None if k is None else cartesian_k(point.state, k))

    if mode(branch.trail[0]).value < 0:
        _refuse_start(branch, "unstable already")
    branch.walk(STRIDE / 4, lambda point: mode(point).value < 0)
    if mode(branch.trail[-1]).value >= 0:
        return branch.end()
    point, value, slope = root(
        branch.trail[-2], branch.trail[-1], branch.melt_at, lambda point: mode(point).value, 1e-9
    )
    found = mode(point)
    error = (found.error + abs(value)) / abs(slope)
    return Limit(point.state, branch.name, "mode", point.p - value / slope, error, found, meaning(found))


class _Watch:
    """The margins that we keep an eye on along the branch of an ordered phase: at one k, or else anywhere."""

    def __init__(self, branch: Branch, k: np.ndarray | None) -> None:
        self.branch, self.tol, self.clearly, self.whole_zone = branch, branch.tol, CLEARLY * branch.tol, k is None
        state = branch.trail[0].state
        if k is None:
            found = survey(state, self.tol)
        else:
            band = -1 if split_k(state, k).zero else 0
            found = Survey([evaluate(state, np.pad(k, (0, 3 - len(k))), band, FINAL_SHARE * self.tol)], None)
        if found.margins.min() < 0:
            checked, errors = compare(state, found, self.tol)
            n = int((checked.values + errors).argmin())
            where = f"at k = {k_text(state, found.candidates[n].k)}" if n < len(found.values) else "to long waves"
            _refuse_start(branch, f"{'unstable already' if checked.values[n] < -errors[n] else 'at its limit'} {where}")
        self.watched, self.searched = found._replace(waves=None), branch.start

    @property
    def least(self) -> float:
        """The least of the watched candidates; or the long waves if they are watched, until a candidate has failed."""
        lowest = float(self.watched.values.min())
        return float(self.watched.margins[-1]) if self.watched.waves and lowest > -self.clearly else lowest

    def margin(self, point: Point) -> float:
        """Measure what is watched, and return its `least` margin."""
        self.watched = remeasure(point.state, self.watched, self.tol)
        return self.least

    def back_to_root(self, bad: Point) -> tuple[Point, float]:
        """The root of the watched margin before a point where it is negative, and its slope."""
        grid, steps = bad.state.grid, bad.state.steps
        for p, state in self.branch.before(bad)[::-1]:
            same = (state.grid, state.steps) == (grid, steps)
            good = Point(p, state if same else at_resolution(state, grid, steps))
            if self.margin(good) > 0:
                point, _, slope = root(good, bad, self.branch.melt_at, self.margin, ENOUGH * self.tol)
                return point, slope
            bad = good
        _refuse_start(self.branch, "at its limit")

    def failed_waves(self, found: Survey) -> LongWaves | None:
        """The long waves whose slope is negative, within the periodic directions or along the uniform ones."""
        if found.waves and found.margins[-1] < -self.clearly / 30:
            return found.waves
        return undulations(found.state) if any(each.from_gamma for each in found.candidates) else None

    def culprits(self, found: Survey) -> Survey:
        """What to follow back from a state with a negative candidate.

        A mode at k → 0 would turn into a translation branch on the way, which is too small to show its root. So the
        long waves stand in for it.
        """
        state = found.state
        negative = [each for each in found.candidates if each.value < 0]
        sizes = [np.linalg.norm(cartesian_k(state, each.k)) / wavenumber(state) for each in negative]
        finite = [each for each, size in zip(negative, sizes, strict=True) if not 0 < size < 2 * SMALL]
        if any(each.value < -self.clearly for each in finite):
            return Survey(finite, None)
        return Survey(negative[:1], found.waves or long_waves(state))

    def march(self) -> None:
        """Walk until a watched margin is negative; then cut the trail at any earlier point that a search faults."""
        branch = self.branch
        pinning = np.inf if self.watched.state.settings.fixed_grid else 2 * self.tol
        while self.least >= 0 and branch.trail[-1].p != branch.stop and not branch.failure:
            branch.walk(STRIDE, lambda point: self.margin(point) < 0 or self.watched.pinning > pinning)  # noqa: B023
            if self.watched.pinning > pinning:  # the forecast that picked this grid was too kind
                p, state = branch.trail[-1]
                try:
                    branch.end_at(Point(p, at_resolution(state, finer_grid(state))))
                except ConvergenceError:
                    pinning = np.inf
                self.margin(branch.trail[-1])
        if not (self.whole_zone and (self.watched.state.dim < 3 or len(branch.base.species) > 1 or self.least >= 0)):
            return
        for point in branch.trail[:-1]:
            if (point.p - self.searched) / (branch.stop - branch.start) > 0.9 * STRIDE:
                found, self.searched = survey(point.state, self.tol, -self.tol), point.p
                if found.values.min() < -self.clearly or self.failed_waves(found):
                    branch.end_at(point)
                    self.margin(point)
                    return

    def limit(self) -> Limit:
        """The first limit on the branch."""
        for _ in range(MOST_SEARCHES):
            if found := self.attempt():
                return found
        raise ConvergenceError(UNSETTLED)

    def attempt(self) -> Limit | None:
        """The first limit on the present resolution, or None if that proves too coarse."""
        self.march()
        branch, last = self.branch, self.branch.trail[-1]
        point, slope = self.back_to_root(last) if self.least < 0 else (last, 0.0)
        for _ in range(MOST_SEARCHES * self.whole_zone):
            found = survey(point.state, self.tol, -self.tol)
            if found.values.min() < -self.clearly:
                self.watched = self.culprits(found)
                point, slope = self.back_to_root(point)
            elif not self.watched.waves and (waves := self.failed_waves(found)):
                # Long waves fail near any soft mode at Γ that strain couples to, so they have the last word only.
                self.watched, soft = Survey(found.candidates[:1], waves), found.candidates[0]
                sooner, steepness = self.back_to_root(point)
                if slope and soft.band < 0 and self.watched.values[0] < self.tol:  # one and the same limit
                    return self.report(point, Survey([soft], None), slope, abs(sooner.p - point.p))
                point, slope = sooner, steepness
            else:
                if slope and not self.watched.waves and found.values[0] < self.watched.values.min():
                    self.watched = Survey(found.candidates[:1], None)  # the same valley, whose bottom has moved
                break
        else:
            if self.whole_zone:
                raise ConvergenceError(UNSETTLED)
        # The stiffness vanishes at a fold, and a finer grid may have no solution so close to one.
        at_fold = branch.failure is not None and abs(point.p - last.p) < 0.01 * abs(branch.start - point.p)
        if slope and not (at_fold and self.watched.waves):
            with contextlib.suppress(*[ConvergenceError] * at_fold):
                return self.report(point, self.watched, slope)
        return branch.end()

    def report(self, point: Point, watched: Survey, slope: float, doubt: float = 0.0) -> Limit | None:
        """The limit next to a root, with the error that a finer resolution shows.

        If that resolution is adopted and moves the root far, the branch goes on from it instead.
        """
        checked, errors = compare(point.state, watched, self.tol)
        found = checked.result
        n = -1 if found.waves else found.softest(errors)
        if checked.state is not point.state and abs(checked.values[n]) > self.tol:
            self.watched = found
            self.branch.end_at(Point(point.p, checked.state))
            return None
        mode, text = found.mode(n, errors[n])
        if self.whole_zone and n == found.gamma:
            # Strain that couples to this mode fails just before it, at waves longer than those we measure.
            errors[n] += 0.5 * SMALL**2 * abs(point.state.melt.chi).max()
        shift = float(checked.values[n] / slope)
        error = float(errors[n] / abs(slope)) + 0.3 * abs(shift) + doubt
        return Limit(checked.state, self.branch.name, "mode", point.p - shift, error, mode, text)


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
    branch = Branch(state, *checked_range(state.melt, vary, start, stop), tol)
    if fold_only:
        branch.walk(STRIDE)
        limit = branch.end()
    else:
        limit = _Watch(branch, vector).limit() if state.ordered else _of_the_disordered_melt(branch, vector)
    return dataclasses.replace(limit, seconds=clock() - began)
