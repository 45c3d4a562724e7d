"""`spinodal`: follow a phase in one parameter to where it first goes unstable, or ends.

A search of the zone is dear, and a few known candidates are cheap. So we march with an eye on the candidates only,
find the root of the first that turns negative, and search the zone there. If the search finds another mode that has
gone unstable already, that one is followed back in turn.
"""

import dataclasses
import itertools
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import ConvergenceError, InputError, finite
from ..machine import serial_blas
from ..melt import Melt
from ..parameters import parameter_name, varied
from ..response.modes import Mode
from ..response.refinement import at_resolution, checked_state
from ..response.wavevector import cartesian_k, k_text, read_k, split_k
from ..result import Result, rows
from ..scft.continuation import distance, extrapolated, follow, march, moved, polish
from ..scft.resolution import GRID_SAFETY, finer_grid, more_steps
from ..scft.solver import solve
from ..scft.state import State
from .anatomy import meaning
from .long_waves import SMALL
from .search import evaluate
from .stability import (
    FINAL_SHARE,
    Survey,
    candidate_mode,
    compare,
    long_wave_mode,
    remeasure,
    slope_scale,
    softest_index,
    survey,
    uniform_mode,
)

log = logging.getLogger(__name__)

STRIDE = 1 / 6  # of the range


@dataclass(frozen=True, eq=False, repr=False)
class Limit(Result):
    """Where something happens as `parameter` varies: at `value` ± `error`, next to `state`.

    `kind` is "mode" (then `mode` goes unstable), "fold" (the solution ends) or "crossing" (two free energies meet).
    If nothing happens in the range, `kind` and `value` are None and `state` is at its end.
    """

    state: State
    parameter: str
    kind: str | None
    value: float | None
    error: float | None
    mode: Mode | None
    meaning: str
    seconds: float = 0.0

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
            "seconds": self.seconds,
        }

    def __repr__(self) -> str:
        if self.value is None:
            return f"{self.state.phase}: {self.meaning}"
        event = {"mode": "goes unstable", "fold": "ends", "crossing": "crosses"}[str(self.kind)]
        entries = [("mode", f"k = {k_text(self.state, self.mode.k)}: {self.mode.label}")] if self.mode else []
        entries += [("which is", self.meaning), ("state", f"{self.state.title}; {self.state.resolution}")]
        return rows(f"{self.state.phase} {event} at {self.parameter} = {self.value:.6g} ± {self.error:.0e}", entries)


class Point(NamedTuple):
    """A value of the parameter, and the solution there."""

    p: float
    state: State


def between(one: Point, other: Point, p: float, melt: Melt) -> Point:
    """The solution at p, started from two neighbours."""
    near, far = sorted((one, other), key=lambda point: abs(point.p - p))
    try:
        return Point(p, polish(moved(extrapolated(far.state, near.state, (p - near.p) / (near.p - far.p)), melt)))
    except ConvergenceError:
        return Point(p, follow(near.state, melt))


def root(
    good: Point, bad: Point, melt_at: Callable[[float], Melt], margin: Callable[[Point], float], enough: float
) -> tuple[Point, float, float]:
    """A point where |margin| < `enough`, between a positive and a negative one; with the margin and its slope there."""
    ends, values, weights = [good, bad], [margin(good), margin(bad)], [1.0, 1.0]
    seen = [(point.p, value) for point, value in zip(ends, values, strict=True)]
    for _ in range(40):
        a, b = (value * weight for value, weight in zip(values, weights, strict=True))
        share = float(np.clip(a / (a - b), 0.02, 0.98)) if a > 0 > b else 0.5
        p = ends[0].p + share * (ends[1].p - ends[0].p)
        point = between(*ends, p, melt_at(p))
        value = margin(point)
        side = int(value < 0)
        # The Illinois rule: an end that stays put counts for less and less.
        weights[1 - side], weights[side] = weights[1 - side] / 2 if (seen[-1][1] < 0) == side else 1.0, 1.0
        ends[side], values[side] = point, value
        seen.append((p, value))
        if abs(value) < enough or abs(ends[1].p - ends[0].p) < 1e-7 * abs(bad.p - good.p):
            break
    far = [entry for entry in seen[:-1] if abs(entry[1] - value) > 5 * enough] or seen[:-1]
    other = min(far, key=lambda entry: abs(entry[0] - p))
    return point, value, (other[1] - value) / (other[0] - p)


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
                trail[-1].state, lambda t: self.melt_at(start + t * (stop - start)), stride, smallest
            ):
                trail.append(Point(start + t * (stop - start), state))
                log.info("Following %s: %s = %.5g", state.phase, self.name, trail[-1].p)
                if halt(trail[-1]):
                    break
        except ConvergenceError as error:
            return error
        return None

    def limit(
        self, point: Point, kind: str | None, value: float | None, error: float | None, mode: Mode | None, text: str
    ) -> Limit:
        return Limit(point.state, self.name, kind, value, error, mode, text)

    def end(self, failure: ConvergenceError | None) -> Limit:
        """The outcome if no mode has gone unstable."""
        last, trail = self.trail[-1], self.trail
        if failure is None:
            return self.limit(
                last, None, None, None, None, f"no limit between {self.name} = {trail[0].p:g} and {self.stop:g}"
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
        return self.limit(
            last,
            "fold",
            value,
            GRID_SAFETY * abs(other - value) + abs(value - last.p) + 0.02 * self.tol * abs(value),
            None,
            text,
        )

    def refuse_start(self, value: float, error: float, mode: str) -> None:
        if value < -error:
            raise InputError(
                f"{self.trail[0].state.title} is unstable already ({mode}): start where it is stable, and go toward the limit."
            )

    def disordered(self, k: np.ndarray | None) -> Limit:
        def mode(point: Point) -> Mode:
            return uniform_mode(point.state, None if k is None else cartesian_k(point.state, k))

        self.refuse_start(mode(self.trail[0]).value, 0, repr(mode(self.trail[0])))
        failure = self.walk(self.trail, self.stop, 1 / 24, lambda point: mode(point).value < 0)
        if mode(self.trail[-1]).value >= 0:
            return self.end(failure)
        point, value, slope = root(self.trail[-2], self.trail[-1], self.melt_at, lambda point: mode(point).value, 1e-9)
        found = mode(point)
        return self.limit(
            point, "mode", point.p - value / slope, (found.error + abs(value)) / abs(slope), found, meaning(found)
        )

    def ordered(self, k: np.ndarray | None) -> Limit:
        first, enough = self.trail[0], 0.05 * self.tol
        if k is None:
            watched = survey(first.state, self.tol)
        else:
            band = -1 if split_k(first.state, k).zero else 0
            watched = Survey([evaluate(first.state, np.pad(k, (0, 3 - len(k))), band, FINAL_SHARE * self.tol)], None)
        if watched.margins().min() < 0:
            checked, errors = compare(first.state, watched, self.tol)
            n = int((checked.values + errors).argmin())
            where = (
                f"at k = {k_text(first.state, watched.candidates[n].k)}"
                if n < len(watched.candidates)
                else "to long waves"
            )
            self.refuse_start(checked.values[n], errors[n], where)
            raise InputError(f"{first.state.title} is at its limit within the error ({where}): start further from it.")
        watched = watched._replace(waves=None)

        def margin(point: Point) -> float:
            nonlocal watched
            watched = remeasure(point.state, watched, self.tol)
            return float(watched.margins()[-1] if watched.waves else watched.margins().min())

        failure = self.walk(self.trail, self.stop, STRIDE, lambda point: margin(point) < 0)
        point, value, slope = self.trail[-1], float(watched.margins().min()), 0.0
        if failure is not None and len(self.trail) > 3 and value >= 0:  # at a fold itself the stiffness is zero
            point = next(each for each in self.trail[::-1] if abs(each.p - point.p) > 0.003 * abs(first.p - point.p))
        for _ in range(8):
            if value < -enough:
                earlier = [each for each in self.trail if (each.p - point.p) * (self.stop - first.p) < 0]
                good = next((each for each in earlier[::-1] if margin(each) > 0), first)
                later = point, slope
                point, value, slope = root(good, point, self.melt_at, margin, enough)
                soft = watched.candidates[0]
                if watched.waves and later[1] and soft.band < 0 and soft.value < self.tol:
                    # The long waves failed only because this mode at Γ is about to: it is one and the same limit.
                    limit = self.report(later[0], Survey([soft], None), later[1], True)
                    return dataclasses.replace(limit, error=(limit.error or 0) + abs(later[0].p - point.p))
            if k is not None:
                break
            found = survey(point.state, self.tol)
            count, margins = len(found.candidates), found.margins()
            if margins.min() > -3 * enough or (slope and watched.waves and margins[:count].min() > 0):
                if slope and not watched.waves and margins[:count].min() < value:
                    watched, value = Survey(found.candidates[:1], None), float(margins[0])
                break
            # Near a soft mode at Γ the long waves fail too, so they have the last word only.
            if margins[:count].min() < -3 * enough:
                watched = Survey([each for each in found.candidates if each.value < 0], None)
            else:
                watched = Survey(found.candidates[:1], found.waves)
            value = float(watched.margins()[-1] if watched.waves else watched.margins().min())
        else:
            raise ConvergenceError("The search for the first instability did not settle: try a smaller tol.")
        return self.report(point, watched, slope, k is None) if slope else self.end(failure)

    def report(self, point: Point, watched: Survey, slope: float, whole_zone: bool) -> Limit:
        checked, errors = compare(point.state, watched, self.tol)
        found, point = checked.result, Point(point.p, checked.state)
        n = -1 if found.waves else softest_index(found, errors)
        if found.waves:
            mode, text = long_wave_mode(point.state, found.waves, errors[n] / slope_scale(point.state))
        else:
            mode = candidate_mode(found.candidates[n], float(errors[n]))
            text = meaning(mode)
        if whole_zone and not found.waves and found.candidates[n].band < 0:
            # Strain that couples to this mode fails just before it, at waves longer than those we measure.
            errors[n] += 0.5 * SMALL**2 * abs(point.state.melt.chi).max()
        shift = float(checked.values[n] / slope)
        return self.limit(point, "mode", point.p - shift, float(errors[n] / abs(slope)) + 0.3 * abs(shift), mode, text)


def checked_range(melt: Melt, vary: str, start: float, stop: float) -> tuple[str, float, float]:
    """A parameter's name and two different values of it."""
    if finite(start, "The start of the range") == finite(stop, "The end of the range"):
        raise InputError("The range is empty: give two different values.")
    return parameter_name(melt, vary), float(start), float(stop)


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
    began = time.perf_counter()
    state, tol = checked_state(state, tol)
    if fold_only and k is not None:
        raise InputError("Watch one wavevector or look for the fold only, not both.")
    vector = None if k is None else read_k(state, k)
    follower = _Follower(state, *checked_range(state.melt, vary, start, stop), tol)
    if fold_only:
        limit = follower.end(follower.walk(follower.trail, follower.stop, STRIDE, lambda _: False))
    else:
        limit = follower.ordered(vector) if state.ordered else follower.disordered(vector)
    return dataclasses.replace(limit, seconds=time.perf_counter() - began)
