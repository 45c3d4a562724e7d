"""One phase's free energy along a parameter, as a curve with an error at every point.

The curve is the `excess` of the stationary potential over that of the disordered melt. The potential is stationary in
the fields, which gives two things without a further solve:

- its slope, from the same fields in a slightly different melt;
- its value with many more contour steps, from the same fields with those steps.

Between two samples the curve is the cubic with their values and slopes. Samples begin on the coarse grid of the branch,
with a generous error. One that decides something is `refined`, which measures its error.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import xlogy

from ..errors import ConvergenceError, InputError
from ..melt import Melt, is_disperse
from ..resolution.accuracy import Checks, polish_or_refine
from ..resolution.branch import LONGEST_LEAP, Branch, Point, WalkSettings
from ..resolution.forecasts import (
    LEFT_BY_STEPS,
    MANY_STEPS,
    MORE_STEPS,
    STILL_TO_COME,
    Resolution,
    cost,
    energy_forecast,
    finer_grid,
    forecast,
    more_steps,
    rounded_steps,
)
from ..resolution.ladder import DEAR, GRID_SAFETY, STEP_ORDER, TREND_SAFETY
from ..scft.architecture import architecture
from ..scft.continuation import regridded
from ..scft.gas import gas_in
from ..scft.scales import pattern_size
from ..scft.state import State
from ..structures.start import homogeneous
from .span import Span

NUDGE = 1e-6  # of the range: the change of the parameter that gives a slope
DRIFT_NUDGE = 1e-4  # likewise, of the precision across the span
FEWER_STEPS = np.array([1e-4, 1e-3, 1e-2])  # shares of the steps to do without, so that no block gains one by that
ROUGH_STEPS = 0.03  # of the excess: the most that MANY_STEPS may change it by, on the branch's own resolution
#: Of the scale: the distances over which the errors of grid and steps change by their own size, which spoils slopes.
GRID_SCALE, STEPS_SCALE = 0.02, 0.05
NEARBY = 0.05  # of the scale: how far a measured error holds, and a fine resolution is kept
SHARE_SAFETY, LEAST_SHARE = 5, 0.2  # a grid's error is taken as so many times the measured share of its forecast
CUBIC_DOUBT = 2  # the term that a cubic lacks is taken as so many times its cubic term
# The cubic term can vanish by accident. It is taken as at least this share of the quadratic one, over the whole scale
# or over a stretch in which the pattern fades away. That is next to the end of a branch, where F″ diverges.
LEAST_CUBIC = 0.3
RESIDUAL_ERROR = 1e4  # a residual r leaves up to so many times r² in the excess, relative to it, where order is soft
MOST_GAIN = 30  # an error is cut by no more at once, since a border may move or vanish on the way
NEAR_ONSET = 10  # times that change: the most that the steps are blamed for
MORE_ORDER = 2  # times the amplitude of another sample
INNER_STEPS = 4  # the way to a point between two samples is cut into no more steps
DEAREST = 5e7  # the `cost` beyond which no sample is refined: that of 96³ with 100 steps


def uniform_energy(melt: Melt, fractions: np.ndarray) -> np.ndarray:
    """F of the disordered melt, for fractions[..., species]."""
    phi, sizes = fractions @ melt.composition, np.array([member.size for member in melt.species])
    return np.asarray(((xlogy(fractions, fractions) - fractions) / sizes).sum(-1) + (phi @ melt.chi * phi).sum(-1) / 2)


def disordered_energy(melt: Melt) -> float:
    """F of the disordered melt, for a closed melt's own fractions."""
    return float(uniform_energy(melt, homogeneous(melt)[0]))


def _excess(state: State, melt: Melt, steps: float) -> float:
    """The excess of a melt with so many steps, in the fields of a state."""
    gas, uniform = gas_in(state, melt, steps), homogeneous(melt)[0]
    w = gas.layout.compress(state.w)
    given = np.array([(member.mu or 0) / member.size for member in melt.species])
    return float(gas.free_energy(w) - uniform_energy(melt, uniform) - given @ (gas.fractions - uniform))


def _excesses(state: State, melt: Melt, nudged: Melt) -> tuple[float, float]:
    """Those of two all but equal melts, whose blocks must have the same steps: one more would swamp the difference."""
    for steps in state.steps * (1 - FEWER_STEPS):
        if architecture(melt, steps).all_steps(steps) == architecture(nudged, steps).all_steps(steps):
            break
    return _excess(state, melt, steps), _excess(state, nudged, steps)


class Sample(NamedTuple):
    """The excess at p. `rough` is the branch's own resolution there; the grid's error is a guess unless `measured`.

    `size` is that of the pattern.
    """

    p: float
    state: State
    rough: Resolution
    value: float
    slope: float
    steps_change: float
    steps_error: float
    grid_error: float
    size: float
    measured: bool = False


def _steps_error(state: State, change: float) -> float:
    """What the steps leave in a value, if MANY_STEPS change it by so much.

    They move the onset of order too. Next to it the amplitude A follows, which gains change² / (4 b A⁴) in Landau's
    theory, where b is about χ.
    """
    quartic = abs(state.melt.chi).max() * pattern_size(state) ** 4
    return LEFT_BY_STEPS * change + change**2 / max(quartic, change / NEAR_ONSET)


class End(NamedTuple):
    """Why a branch goes no further, with steps down to `smallest`."""

    smallest: float
    reason: str


class Curve:
    """The branch through a `first` solution. Nothing is refined beyond a grid or steps that are given as `finest`.

    No step lands further than `leap` from its aim.
    """

    def __init__(self, span: Span, first: Point, finest: Resolution, leap: float = LONGEST_LEAP) -> None:
        self.span, self.finest, self.nearby = span, finest, NEARBY * span.scale
        self.samples: list[Sample] = []
        #: By direction, ±1.
        self.ends: dict[int, End] = {}
        #: Where the curve could not be made better.
        self.stuck: list[float] = []
        #: The errors that were measured on the way up from a grid, each over its forecast.
        self.measured_shares: list[float] = []
        self._drifts: dict[float, float] = {}
        self.branch = Branch(first, span.melt_at, WalkSettings(span.precision, leap, span.residual, finest=finest))
        state = polish_or_refine(regridded(first.state, *self.branch.needed(first.state)), span.residual)
        self._keep(self._first_sample(first.p, state))

    def _first_sample(self, p: float, state: State) -> Sample:
        """Next to the critical point, few steps move the onset of order by as much as the melt is beyond it."""
        sample = self._sample(Point(p, state), Resolution.of(state))
        if sample.steps_change < ROUGH_STEPS * abs(sample.value) or state.settings.fixed_steps:
            return sample
        state = self._on(state, Resolution(state.grid, MANY_STEPS * state.steps))
        return self._sample(Point(p, state), Resolution.of(state))

    def _sample(self, point: Point, rough: Resolution) -> Sample:
        (p, state), span = point, self.span
        nudge = NUDGE * span.length * (1 if p < (span.low + span.high) / 2 else -1)
        here, beside = _excesses(state, span.melt_at(p), span.melt_at(p + nudge))
        change = _excess(state, state.melt, MANY_STEPS * state.steps) - here
        value, slope = here + (1 + STILL_TO_COME) * change, (beside - here) / nudge
        swing = abs(change)
        if is_disperse(state.melt):  # more steps bring more lengths, and the two errors can cancel in their sum
            first = _excess(state, state.melt, MORE_STEPS * state.steps) - here
            swing = abs(first) + abs(change - first)
        errors = _steps_error(state, swing), energy_forecast(state)
        sample = Sample(p, state, rough, value, slope, swing, *errors, pattern_size(state))
        for other in self.samples:
            if other.measured and other.state.grid == state.grid and abs(other.p - p) < self.nearby:
                return sample._replace(grid_error=other.grid_error, measured=True)
        return sample

    def _keep(self, sample: Sample) -> None:
        self.samples = sorted([sample, *(x for x in self.samples if x.p != sample.p)], key=lambda each: each.p)
        self.branch.trail = [Point(each.p, each.state) for each in self.samples]
        self.p, values, slopes = np.array([(each.p, each.value, each.slope) for each in self.samples]).T
        if len(self.samples) == 1:  # a short piece of the tangent
            self.cubic = CubicHermiteSpline([sample.p, sample.p + 1], [values[0], values[0] + slopes[0]], [*slopes] * 2)
        else:
            self.cubic = CubicHermiteSpline(self.p, values, slopes)

    def nearest(self, p: float) -> Sample:
        """The sample next to p."""
        return self.samples[int(abs(self.p - p).argmin())]

    def last(self, direction: int) -> Sample:
        """The outermost sample."""
        return self.samples[-1 if direction > 0 else 0]

    def drift(self, p: float) -> tuple[float, float]:
        """How much the excess at p changes across the span, within the precision wanted that way; and its error."""
        n = int(np.searchsorted(self.p, p))
        pair = self.samples[max(n - 1, 0)], self.samples[min(n, len(self.p) - 1)]
        first, second = map(self._drift_of, pair)
        t = (p - pair[0].p) / (pair[1].p - pair[0].p) if pair[0] is not pair[1] else 0.0
        by_samples = max(map(self.slope_error_of, pair)) * self.span.precision
        return first + t * (second - first), by_samples + t * (1 - t) * abs(second - first)

    def _drift_of(self, sample: Sample) -> float:
        if self.span.across and sample.p not in self._drifts:
            held = {name: value + DRIFT_NUDGE * self.span.across for name, value in self.span.held.items()}
            melts = self.span.melt_at(sample.p), self.span._replace(held=held).melt_at(sample.p)
            here, beside = _excesses(sample.state, *melts)
            self._drifts[sample.p] = (beside - here) / DRIFT_NUDGE
        return self._drifts.get(sample.p, 0.0)

    def _grid_error(self, sample: Sample) -> float:
        """A forecast is too large by much the same factor all along one branch, which a measurement shows."""
        if sample.measured or not self.measured_shares:
            return sample.grid_error
        return float(np.clip(SHARE_SAFETY * max(self.measured_shares), LEAST_SHARE, 1)) * sample.grid_error

    def error_of(self, sample: Sample) -> float:
        """The error of a sample's value."""
        return self._grid_error(sample) + sample.steps_error + self._floor(sample)

    def _floor(self, sample: Sample) -> float:
        """The part of that error which no grid and no steps can lessen."""
        return RESIDUAL_ERROR * self.span.residual**2 * abs(sample.value) + self.span.rounding

    def slope_error_of(self, sample: Sample) -> float:
        """The error of a sample's slope, which has the sample's own few steps."""
        by_residual = self.span.residual * abs(sample.value)
        by_grid, by_steps = self._grid_error(sample) / GRID_SCALE, (sample.steps_change + by_residual) / STEPS_SCALE
        return (by_grid + by_steps) / self.span.scale

    def errors(self, p: np.ndarray) -> np.ndarray:
        """The errors at p: those of the samples on both sides, as the cubic weighs them, and the cubic's own."""
        known = np.array([(x.value, x.slope, self.error_of(x), self.slope_error_of(x), x.size) for x in self.samples])
        if len(known) == 1:
            return np.full(len(p), known[0, 2])
        n = np.clip(np.searchsorted(self.p, p) - 1, 0, len(known) - 2)
        (value0, slope0, error0, tilt0, size0), (value1, slope1, error1, tilt1, size1) = known[n].T, known[n + 1].T
        h = self.p[n + 1] - self.p[n]
        t = np.clip((p - self.p[n]) / h, 0, 1)
        faded = abs(size1 - size0) / np.maximum(size0, size1)
        cubic_term = np.maximum(
            abs(h * (slope0 + slope1) / 2 - (value1 - value0)),
            LEAST_CUBIC * abs(slope1 - slope0) * h * np.maximum(h / self.span.scale, faded**2),
        )
        by_values = error0 + (error1 - error0) * t**2 * (3 - 2 * t)
        by_slopes = h * t * (1 - t) * (tilt0 * (1 - t) + tilt1 * t)
        return np.asarray(by_values + by_slopes + CUBIC_DOUBT * cubic_term * (t * (1 - t)) ** 2)

    def _on(self, state: State, resolution: Resolution) -> State:
        return polish_or_refine(regridded(state, *resolution), self.span.residual, spare=0)

    def _walk(self, start: Sample, p: float, smallest: float) -> Iterator[None]:
        is_near = abs(start.p - p) < self.nearby
        self.branch.resolution = Resolution.of(start.state) if is_near else start.rough
        self.branch.settings = self.branch.settings._replace(smallest=smallest)
        for point in self.branch.walk(p, start=Point(start.p, start.state)):
            rough = start.rough if is_near else Resolution.of(point.state)
            if abs(point.p - start.p) < self.nearby and cost(point.state) < cost(start.state):  # a step was cut short
                point = Point(point.p, self._on(point.state, Resolution.of(start.state)))
            self._keep(self._sample(point, rough))
            yield

    def extend(self, direction: int, p: float, smallest: float, enough: Callable[[], bool]) -> None:
        """Follow the branch outward to p, or to its end, or until the samples on the way are `enough`."""
        self.ends.pop(direction, None)
        try:
            for _ in self._walk(self.nearest(p), p, smallest):
                if enough():
                    return
        except (ConvergenceError, InputError) as error:  # the latter, if a swollen cell no longer fits into memory
            self.ends[direction] = End(smallest, str(error))

    def retreat(self, direction: int) -> None:
        """Give up the outermost sample."""
        self.ends.pop(direction, None)
        del self.samples[-1 if direction > 0 else 0]
        self._keep(self.samples[0])

    def absorb(self, other: "Curve") -> None:
        """Take in those samples of another curve on the same branch that lie beyond this one."""
        for direction in (-1, 1):
            beyond = [x for x in other.samples if direction * (x.p - self.last(direction).p) > self.span.precision]
            for sample in beyond:
                self._keep(sample)
            if beyond:
                self.ends.pop(direction, None)

    def can_improve(self, p: float) -> bool:
        """Whether nothing has failed next to p."""
        return all(abs(p - other) > self.span.precision for other in self.stuck)

    def improve(self, p: float, wanted: float = np.inf) -> None:
        """Lessen the error at p, by a sample there or by a finer one, which aims at the error that is `wanted`."""
        sample = self.nearest(p)
        if abs(sample.p - p) > self.nearby / 2 or self.errors(np.array([p]))[0] > 2 * self.error_of(sample):
            self.sample_at(p)
            return
        wanted = max(wanted, self.error_of(sample) / MOST_GAIN)
        with self._stuck_on_failure(p):
            while finer := self._refined(sample, wanted):
                self._replace(sample := finer)
                if self.error_of(sample) <= wanted:
                    return
            self.stuck.append(p)

    def sample_at(self, p: float) -> None:
        """Add a sample between the others. If the nearer has too little order to start from, the other serves."""
        n = int(np.searchsorted(self.p, p))
        for start in sorted(self.samples[max(n - 1, 0) : n + 1], key=lambda each: abs(each.p - p)):
            with contextlib.suppress(ConvergenceError, InputError):
                list(self._walk(start, p, abs(start.p - p) / INNER_STEPS))
                return
        self.stuck.append(p)

    def even_out(self, p: float) -> bool:
        """Give the samples on both sides of p one resolution, if they differ. Else the cubic's curvature is false."""
        n = int(np.clip(np.searchsorted(self.p, p), 1, len(self.p) - 1))
        pair = self.samples[n - 1 : n + 1]
        grid, steps = np.max([x.state.grid for x in pair], axis=0).tolist(), max(x.state.steps for x in pair)
        coarser = [x for x in pair if Resolution.of(x.state) != (tuple(grid), steps)]
        with self._stuck_on_failure(p):
            for sample in coarser:
                state = self._on(sample.state, Resolution(tuple(grid), steps))
                evened = self._sample(Point(sample.p, state), sample.rough)
                if sample.measured and not evened.measured:  # a finer grid is no worse, and needs no measuring anew
                    evened = evened._replace(grid_error=min(evened.grid_error, sample.grid_error), measured=True)
                self._keep(evened)
        return bool(coarser)

    @contextlib.contextmanager
    def _stuck_on_failure(self, p: float) -> Iterator[None]:
        try:
            yield
        except (ConvergenceError, InputError):
            self.stuck.append(p)

    def _refined(self, sample: Sample, wanted: float) -> Sample | None:
        """With more steps or on a finer grid, whichever matters more; None if neither is allowed."""
        state, settings = sample.state, sample.state.settings
        grid_is_free = not settings.fixed_grid or all(np.less(state.grid, self.finest.grid))
        steps_are_free = not settings.fixed_steps or state.steps < self.finest.steps
        by_steps = sample.steps_change * GRID_SCALE / STEPS_SCALE if self.span.demixes else sample.steps_error
        enough = max(self.span.enough, self._floor(sample))
        if sample.measured and (cost(state) > DEAREST or sample.grid_error + by_steps < enough):
            return None
        if sample.measured and by_steps > sample.grid_error:
            if not steps_are_free:
                return None
            steps = max(more_steps(state), rounded_steps(state.steps * (2 * by_steps / wanted) ** (1 / STEP_ORDER)))
            steps = min(steps, self.finest.steps) if settings.fixed_steps else steps
            stepped = self._on(state, Resolution(state.grid, steps))
            return self._sample(Point(sample.p, stepped), sample.rough)
        if sample.measured and not grid_is_free:
            return None
        finer = polish_or_refine(regridded(state, finer_grid(state)), self.span.residual)
        refined = self._sample(Point(sample.p, finer), sample.rough)
        change = max(abs(refined.value - sample.value), Checks(state, finer, state).lost_energy)
        if not sample.measured:
            self.measured_shares.append(abs(refined.value - sample.value) / (sample.grid_error + self.span.rounding))
        if not grid_is_free:
            return sample._replace(grid_error=GRID_SAFETY * change, measured=True)
        left = GRID_SAFETY - 1
        if cost(finer) > DEAR and finer.dim == 3:  # a further grid is so dear that the forecasts' trend is trusted
            left = min(left, TREND_SAFETY * forecast(finer) / forecast(finer, state.grid))
        return refined._replace(grid_error=left * change, measured=True)

    def _replace(self, finer: Sample) -> None:
        """Coarser samples next to it would put a step into the curve. An end may move with the resolution too.

        The outermost samples would have to be found again, so they give way only if they are very near. One with far
        more order stays: from the end of a branch alone, the way back up is seldom found.
        """
        for direction in (-1, 1):
            if abs(self.last(direction).p - finer.p) < self.nearby:
                self.ends.pop(direction, None)
        reach = np.where(np.isin(self.p, self.p[[0, -1]]) & (not self.span.demixes), self.nearby / 2, self.nearby)
        stays = abs(self.p - finer.p) >= reach
        sizes = np.array([x.size for x in self.samples])
        stays[sizes.argmax()] |= sizes.max() > MORE_ORDER * finer.size
        pairs = zip(self.samples, stays, strict=True)
        self.samples = [x for x, it_stays in pairs if it_stays or cost(x.state) >= cost(finer.state)]
        self._keep(finer)
