"""The margins of stability along a branch of solutions, as readings for `bracket`.

The branch is walked on the lowest rung. At each point a ladder is put on it, and climbed until the signs are known.
The margins are the three of the long waves, and then the band points. A band point that is once watched stays watched.
"""

import logging
from typing import NamedTuple

import numpy as np

from ..resolution.branch import Branch
from ..resolution.ladder import Ladder
from ..response.anatomy import meaning
from ..response.davidson import Precision
from ..response.modes import Mode
from ..response.refinement import solver_precision
from ..response.wavevector import cartesian_k, padded
from ..scft.state import State
from ..zone.band_points import GAMMA, BandPoint, evaluate
from ..zone.climb import (
    SURE,
    Goal,
    Margins,
    Measured,
    Slopes,
    climb_band_points,
    climb_long_waves,
    without_idle_undulation,
)
from ..zone.long_waves import LongWaves, slope_scale
from ..zone.mesh import mesh_spacing
from ..zone.search import SAME_POINT, are_one
from ..zone.softest import long_wave_mode, mode_of, softest_point, uniform_mode
from ..zone.survey import survey
from ..zone.valleys import BASIN
from .bracket import Reading

log = logging.getLogger(__name__)

WAVES = 3  # margins of the long waves
SOFT = 0.2  # a mode at Γ below this may put a pole into the stiffness
STIFFEST = 0.05  # no margin of the long waves is larger, away from such a pole


class Measurement(NamedTuple):
    """What a reading was taken from. The disordered melt has neither band points nor long waves."""

    state: State
    band_points: Measured | None = None
    waves: LongWaves | None = None


def _with_error_of_gamma(slopes: Slopes, error: float) -> Margins:
    """The weighted slopes, with what an error of the soft mode at Γ adds to theirs."""
    sizes = np.minimum(np.nan_to_num(abs(slopes.waves.slopes)) * slope_scale(slopes.waves.state), STIFFEST)
    sizes[LongWaves.UNDULATION] = 0
    return slopes.margins._replace(errors=slopes.margins.errors + sizes * error / SOFT)


class BranchMargins:
    """Reads the whole zone, or else one wavevector `k`. The `model` is the state at the start, as `solve` gave it."""

    def __init__(self, branch: Branch, start: float, model: State, k: np.ndarray | None) -> None:
        self.branch, self.model, self.k, self.tol = branch, model, k, model.settings.tol
        self.start = start
        self.band_points: list[BandPoint] = []
        self.slopes: Slopes | None = None
        self.drift = 0.0  # of the last reading that climbed
        self.ladders = {start: Ladder.below(model, self.tol)}

    def ladder(self, p: float) -> Ladder:
        """The ladder on the branch at p."""
        if p not in self.ladders:
            self.ladders[p] = Ladder.above(self.branch.at(p), self.model, self.tol)
        return self.ladders[p]

    def search(self, p: float, known: Reading[Measurement] | None = None) -> None:
        """Search the zone at p, and from now on watch its soft modes that are not `known` from a reading there."""
        if self.k is not None or not self.model.ordered:
            return
        measured, margins, _ = survey(self.ladder(p), self.tol, Goal.SIGNS)
        placed = known.source.band_points.band_points if known and known.source.band_points else []
        watched = [band_point for band_point in (*placed, *self.band_points[len(placed) :]) if band_point]
        for band_point, value, error in zip(measured.band_points, margins.values, margins.errors, strict=True):
            # A band point far above zero was not followed to the bottom of its valley.
            reach = mesh_spacing(measured.state) * (SAME_POINT if value < SURE * error else BASIN)
            if band_point and not any(
                other.band == band_point.band and are_one(band_point, other, reach) for other in watched
            ):
                self.band_points.append(band_point)

    def is_complete(self, reading: Reading[Measurement]) -> bool:
        """Whether a reading has every margin that is watched by now."""
        return not self.model.ordered or len(reading.values) == WAVES + len(self.band_points)

    def read(self, p: float) -> Reading[Measurement]:
        """The margins at p."""
        if not self.model.ordered:
            state = self.branch.at(p)
            mode = self._uniform_mode(state)
            return Reading(p, np.array([mode.value]), np.array([mode.error]), np.array([True]), Measurement(state))
        ladder = self.ladder(p)
        if self.k is not None and not self.band_points:
            precision = Precision(solver_precision(ladder.lowest, self.tol, is_top=False))
            self.band_points = [evaluate(ladder.lowest, padded(self.k), 0, precision)]
        measured, margins = climb_band_points(ladder, self.band_points, self.tol, Goal.SIGNS, drift=self.drift)
        self.drift = measured.drift or self.drift
        self.band_points = [new or old for new, old in zip(measured.band_points, self.band_points, strict=True)]
        waves, slopes = None, Margins(np.full(WAVES, np.nan), np.zeros(WAVES), np.zeros(WAVES, bool))
        if self.k is None and not (margins.values < -margins.errors).any():
            waves, slopes = self._long_waves(ladder, measured, margins)
        if p == self.start:  # a cell may be fixed at the size that it would take anyway
            slopes = without_idle_undulation(slopes)
        values, errors, final = (np.concatenate(pair) for pair in zip(slopes, margins, strict=True))
        return Reading(p, values, errors, final, Measurement(measured.state, measured, waves))

    def _long_waves(self, ladder: Ladder, measured: Measured, band_points: Margins) -> tuple[LongWaves, Margins]:
        """Where strain couples to a soft mode at Γ, the stiffness goes as C₀ - g² / λ⁻¹. Times λ⁻¹, it has no pole.

        An error of that mode then adds to the stiffness's. If it hides the sign, the mode is measured in full.
        """
        gammas = {gamma.state: gamma for gamma in measured.gammas}

        def weight(state: State) -> float:
            if state not in gammas:
                precision = Precision(solver_precision(state, self.tol, ladder.is_top(state)))
                gammas[state] = evaluate(state, GAMMA, 0, precision, measured.gammas[-1].spectrum)
            return min(gammas[state].value / SOFT, 1.0)

        if band_points.values[0] - band_points.errors[0] > SOFT:
            self.slopes = climb_long_waves(ladder, self.tol, Goal.SIGNS, None, self.slopes)
            return self.slopes.waves, self.slopes.margins
        self.slopes = climb_long_waves(ladder, self.tol, Goal.SIGNS, weight, self.slopes)
        margins = _with_error_of_gamma(self.slopes, band_points.errors[0])
        if (abs(margins.values) <= margins.errors).any() and band_points.errors[0] > self.tol:
            _, closely = climb_band_points(ladder, measured.gammas[:1], self.tol, Goal.LOWEST)
            margins = _with_error_of_gamma(self.slopes, closely.errors[0])
        return self.slopes.waves, margins

    def _uniform_mode(self, state: State) -> Mode:
        return uniform_mode(state, None if self.k is None else cartesian_k(state, self.k))

    def mode(self, reading: Reading[Measurement], margin: int) -> tuple[Mode, str]:
        """A margin of a reading, with its meaning."""
        state, measured, waves = reading.source
        if measured is None:
            mode = self._uniform_mode(state)
            return mode, meaning(mode)
        values, errors = reading.values[WAVES:], reading.errors[WAVES:]
        if margin >= WAVES or waves is None:
            return mode_of(*softest_point(measured, Margins(values, errors, reading.final[WAVES:]), self.tol))
        if margin != LongWaves.UNDULATION and values[0] < self.tol + errors[0] and measured.gamma:
            return mode_of(measured.gamma, errors[0])  # the strain only goes along with that mode
        with np.errstate(divide="ignore", invalid="ignore"):
            slope_errors = abs(np.nan_to_num(waves.slopes / reading.values[:WAVES])) * reading.errors[:WAVES]
        return long_wave_mode(waves, margin, slope_errors)
