"""Taking the band points and the long waves up the ladder, each only as far as the answer needs.

1. A band point climbs while it could be the lowest, or if only signs are asked for, while it could be negative. That is
   asked again when the others have climbed, since they may have risen past one that stayed behind.
2. Γ always climbs, because the cost of its translations shows the grid's error.
3. The long waves climb until their sign is known.
"""

import enum
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..melt import contour_unit
from ..numerics import TINY
from ..resolution.forecasts import cost, decay_wavenumber, forecast, steps_forecast
from ..resolution.ladder import CHEAP, Ladder, Question
from ..response.refinement import RESOLUTION_SHARE, relative, solver_precision
from ..response.sharing import side_by_side
from ..scft.continuation import precision_of
from ..scft.state import State
from .band_points import BandPoint, pinning
from .long_waves import LongWaves, long_waves, slope_scale
from .mesh import mesh_spacing
from .progress import Progress
from .valleys import DescentSettings, follow, is_free

DOUBT = 2  # no low eigenvalue is off by more than so many times the pinning
SURE = 1.5  # a value so many times its error needs no better rung to fix its sign
RESIDUALS = 2  # an eigenvalue feels a residual times the range of the fields, on each of two rungs that are compared
RIVAL = 3  # a band point within so many times its error of the lowest may be the lowest
SURE_SLOPE = 5  # a slope is reported, so it is worth a digit
SLOPE_SHARE = 0.03  # of tol: the error of the long waves' margin that will do, whatever its sign
SLOPE_REFINEMENTS = 2  # beside a soft mode at Γ the stiffness has a pole, which no grid resolves
STIFFNESS_PRECISION = 3e-3  # relative, or tol if that is less; on a cheap grid it is this times tol


class Goal(enum.Enum):
    """What is asked of the band points."""

    LOWEST = "the lowest value, within tol"
    SIGNS = "whether any is negative"


class Measured(NamedTuple):
    """Some band points as last measured, on `state` or below, with None for one that fell to Γ.

    Each has the `doubt_of` its rung. `gammas` holds the one at Γ on every rung so far, and `drift` is how far the
    lowest band point has moved on the way up.
    """

    state: State
    band_points: Sequence[BandPoint | None]
    doubts: np.ndarray
    gammas: tuple[BandPoint, ...] = ()
    drift: float = 0.0

    @property
    def values(self) -> np.ndarray:
        """The eigenvalues, with NaN for a band point that fell to Γ."""
        return np.array([band_point.value if band_point else np.nan for band_point in self.band_points])

    @property
    def current(self) -> np.ndarray:
        """Which band points have come up to `state`."""
        return np.array([band_point is not None and band_point.state is self.state for band_point in self.band_points])

    @property
    def gamma(self) -> BandPoint | None:
        """The band point at Γ, which comes first if there is one."""
        return self.band_points[0] if self.band_points[0] and self.band_points[0].at_gamma else None


class Margins(NamedTuple):
    """What must be positive, and the errors. `final` marks those that no higher rung would improve on."""

    values: np.ndarray
    errors: np.ndarray
    final: np.ndarray


def grid_error(state: State, gamma: BandPoint | None) -> float:
    """The error that the grid shows in the translations, or else its forecast."""
    return float(abs(pinning(gamma)).max()) if gamma else forecast(state)


def doubt_of(state: State, gamma: BandPoint | None, tol: float) -> float:
    """A generous error for any low eigenvalue on this rung, which needs no comparison."""
    return tol + DOUBT * max(grid_error(state, gamma), forecast(state)) + steps_forecast(state)


def _climbers(before: Measured, goal: Goal) -> np.ndarray:
    """Which band points go up a rung: Γ, and those that could be the lowest, or negative (rules 1 and 2)."""
    values = before.values
    with np.errstate(invalid="ignore"):
        climbs = values - before.doubts < (np.nanmin(values) if goal is Goal.LOWEST else 0)
    climbs[np.nanargmin(values)] = True
    climbs[0] |= before.gamma is not None
    return climbs


def _deciding(errors: np.ndarray, values: np.ndarray, goal: Goal) -> np.ndarray:
    """The band points whose errors matter."""
    if goal is Goal.LOWEST:
        return np.asarray(values - RIVAL * errors <= np.nanmin(values))
    return np.asarray((abs(values) < SURE * errors) & ~(values < -SURE * errors).any())


def _shared(errors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The errors, with the largest of them for every band point that could be the lowest.

    A grid's error differs from mode to mode, and may put them in the wrong order.
    """
    rivals, shared = _deciding(errors, values, Goal.LOWEST), errors.copy()
    shared[rivals] = relative(errors[rivals], values[rivals]) * np.maximum(1, abs(values[rivals]))
    return shared


def _measure(ladder: Ladder, state: State, before: Measured, climbs: np.ndarray, tol: float, goal: Goal) -> Measured:
    precision, band_points = solver_precision(state, tol, ladder.is_top(state)), list(before.band_points)
    # A band point that the search left on this rung only has to be converged further, if that.
    due = [
        (n, band_point if band_point.state is not state else band_point._replace(curvature=None))
        for n, band_point in enumerate(band_points)
        if band_point
        and climbs[n]
        and (band_point.state is not state or (ladder.is_top(state) and band_point.level.error > precision))
    ]
    focus = np.nanmin(before.values + before.doubts) if goal is Goal.LOWEST else tol
    ceiling = doubt_of(state, None, tol) if goal is Goal.SIGNS else np.inf
    settings = DescentSettings(state, mesh_spacing(state), precision, np.zeros(0), ceiling, focus)
    for in_valley in (False, True):  # a valley needs the pinning from Γ, to tell whether it falls there
        batch = [(n, band_point) for n, band_point in due if (band_point.curvature is not None) == in_valley]
        followed = side_by_side(state, functools.partial(follow, settings), [band_point for _, band_point in batch])
        for (n, _), band_point in zip(batch, followed, strict=True):
            old = band_points[n]
            band_points[n] = (
                band_point._replace(curvature=old.curvature) if band_point and old and not in_valley else band_point
            )
        if gamma := before._replace(band_points=band_points).gamma:
            settings = settings._replace(pinning=pinning(gamma))
    left = np.array([band_point.level.error if band_point else 0.0 for band_point in band_points])  # by the eigensolver
    doubts = np.where(climbs, doubt_of(state, gamma, tol) + left, before.doubts)
    return Measured(state, band_points, doubts, (*before.gammas, gamma) if gamma else ())


def _drift(before: Measured, after: Measured) -> float:
    lowest = np.nanargmin(before.values)
    return before.drift + float(np.nan_to_num(abs(after.values[lowest] - before.values[lowest])))


def _own_error(ladder: Ladder, band_point: BandPoint | None, tol: float) -> float:
    """What the field equations and the eigensolver left, and for the bottom of a valley, what the descent did."""
    if band_point is None:
        return 0.0
    field_range = contour_unit(band_point.state.melt) * float(np.ptp(band_point.state.w[0]))
    error = RESIDUALS * precision_of(band_point.state) * field_range + band_point.level.error
    if is_free(band_point):
        error += min(band_point.shortfall, solver_precision(band_point.state, tol, ladder.is_top(band_point.state)))
    return error


def climb_band_points(
    ladder: Ladder,
    band_points: Sequence[BandPoint],
    tol: float,
    goal: Goal,
    progress: Progress | None = None,
    drift: float = 0.0,
) -> tuple[Measured, Margins]:
    """The band points, which may come from a nearby state, on the rungs that the goal needs.

    The lowest rung's doubt is only a forecast. So it is raised to the `drift` that was measured on that state.
    """

    def measure(state: State, before: Measured | None) -> tuple[np.ndarray, Measured]:
        climbs = _climbers(before, goal) if before else np.ones(len(band_points), bool)
        measured = _measure(
            ladder, state, before or Measured(state, band_points, np.zeros(len(band_points))), climbs, tol, goal
        )
        while goal is Goal.LOWEST and (behind := _climbers(measured, goal) & ~climbs).any():
            climbs |= behind
            measured = _measure(ladder, state, measured, behind, tol, goal)._replace(gammas=measured.gammas)
        if before:
            measured = measured._replace(drift=_drift(before, measured))
        else:
            measured = measured._replace(doubts=np.maximum(measured.doubts, SURE * drift))
        if progress:
            progress.climbed(
                [band_point for band_point in measured.band_points if band_point and band_point.state is state]
            )
        return np.where(measured.current, measured.values, np.nan), measured

    def excess(errors: np.ndarray, values: np.ndarray) -> float:
        errors = _shared(errors, values)
        deciding = _deciding(errors, values, goal)
        return relative(errors[deciding], values[deciding]) / (RESOLUTION_SHARE * tol)

    def floor(state: State, measured: Measured) -> float:
        return grid_error(state, measured.gamma)

    if goal is Goal.LOWEST:
        checked = ladder.settle(Question(measure, excess, floor))
    else:
        checked = ladder.settle(Question(measure, excess, floor, early=True, doubt=lambda _, measured: measured.doubts))
    measured, values, errors = checked.result, checked.result.values, _shared(checked.error, checked.values)
    compared = measured.current & (checked.error is not measured.doubts)
    errors = np.where(
        compared, errors + [_own_error(ladder, band_point, tol) for band_point in measured.band_points], measured.doubts
    )
    return measured, Margins(values, errors, compared & (ladder.is_top(measured.state) | (errors < tol)))


class Slopes(NamedTuple):
    """The long waves as measured, their margins, and generous errors for a lowest rung with this `forecast`."""

    waves: LongWaves
    margins: Margins
    doubts: np.ndarray
    forecast: float


def climb_long_waves(
    ladder: Ladder, tol: float, goal: Goal, weight: Callable[[State], float] | None = None, near: Slopes | None = None
) -> Slopes:
    """The three slopes of `LongWaves` as eigenvalues at a moderate k; those of the stiffness times a `weight`.

    If the slopes of a `near` state are given, the lowest rung's error is taken from there, and grown with the forecast.
    That may show a slope to be positive, but never negative.
    """
    scale, sure = slope_scale(ladder.lowest), SURE_SLOPE if goal is Goal.LOWEST else SURE
    rungs: list[np.ndarray] = []

    def factors(state: State) -> np.ndarray:
        return scale * np.array([weight(state)] * 2 + [1] if weight else [1, 1, 1])

    def measure(state: State, before: LongWaves | None) -> tuple[np.ndarray, LongWaves]:
        precision = min(tol, STIFFNESS_PRECISION) if cost(state) > CHEAP else STIFFNESS_PRECISION * tol
        waves = long_waves(state, precision, before or (near.waves if near else None))
        rungs.append(factors(state) * waves.slopes)
        return rungs[-1], waves

    def excess(errors: np.ndarray, values: np.ndarray) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.minimum(sure * errors / abs(values), errors / (SLOPE_SHARE * tol))
        return float(np.nanmax(ratios, initial=0))

    # A strain changes the grid's cutoff k, and the lost energy goes as exp(-k / κ). By the relation of that energy to
    # the pinning, in `resolution.forecasts`, a slope is off by about the pinning over (2κ)².
    def floor(state: State, _: LongWaves) -> np.ndarray:
        return np.asarray(abs(factors(state)) * forecast(state) / (2 * decay_wavenumber(state)) ** 2)

    def doubt(state: State, waves: LongWaves) -> np.ndarray:
        if near is None or len(rungs) > 1 or (rungs[0] < 0).any():
            return np.full(3, np.inf)
        growth = max(1.0, forecast(state) / max(near.forecast, TINY))
        return np.asarray(np.maximum(growth * near.doubts, floor(state, waves)) + SLOPE_SHARE * tol)

    checked = ladder.settle(Question(measure, excess, floor, True, doubt, SLOPE_REFINEMENTS))
    errors = checked.error + abs(factors(checked.state)) * checked.result.error * np.array([1, 1, 0])
    if near and len(rungs) == 1:
        return near._replace(waves=checked.result, margins=Margins(checked.values, errors, np.zeros(3, bool)))
    final = ladder.is_top(checked.state) | (errors < SLOPE_SHARE * tol)
    doubts = SURE * (np.nan_to_num(abs(rungs[0] - checked.values)) + errors)
    return Slopes(checked.result, Margins(checked.values, errors, final), doubts, forecast(ladder.lowest))


def without_idle_undulation(slopes: Margins) -> Margins:
    """A fixed cell whose stress is zero within the error is like a free one, in which undulations have no slope."""
    values = slopes.values.copy()
    if abs(values[LongWaves.UNDULATION]) <= slopes.errors[LongWaves.UNDULATION]:
        values[LongWaves.UNDULATION] = np.nan
    return slopes._replace(values=values)
