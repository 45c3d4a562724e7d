"""`stability`: a verdict on a phase, from its softest mode anywhere in the zone and from its long waves."""

import dataclasses
import logging
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..machine import clock, serial_blas
from ..melt import contour_unit
from ..resolution.forecasts import finer_grid, forecast, steps_for
from ..resolution.ladder import Ladder, at_resolution
from ..response.anatomy import meaning
from ..response.modes import Mode, error_scale
from ..response.wavevector import k_text
from ..result import Result, grid_text, rows
from ..scft.state import State, laboratory_rows
from ..structures.solver import checked_state
from ..structures.symmetry import in_true_dimension
from .climb import Goal, climb_long_waves, without_idle_undulation
from .long_waves import LongWaves, slope_scale
from .softest import long_wave_mode, mode_of, softest_point, uniform_mode
from .survey import survey, survey_to_first_negative

log = logging.getLogger(__name__)

# The stiffness has a pole where a mode at Γ is zero, so a grid's forecast must lie so many times below that mode.
CLEAR_OF_GAMMA = 3
TIGHTER = 10  # the factor on tol that an unresolved verdict suggests


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Result):
    """`verdict` is "stable", "unstable" or "unresolved", and `reason` says why.

    `softest` is the lowest mode in the zone, apart from translation branches on their way to Γ, and `meaning` describes
    it. `slope` is the least λ⁻¹ / k² of those branches (None if it was not needed). `adequate_grid` is a grid that
    would do, if the one that was fixed does not.
    """

    state: State
    verdict: str
    reason: str
    softest: Mode
    meaning: str
    slope: float | None
    slope_error: float | None
    adequate_grid: tuple[int, ...] | None
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa stability --json`."""
        return self.state.to_dict() | {
            "verdict": self.verdict,
            "reason": self.reason,
            "softest": self.softest.to_dict() | {"meaning": self.meaning},
            "slope": self.slope,
            "slope_error": self.slope_error,
            "adequate_grid": self.adequate_grid and list(self.adequate_grid),
            "seconds": self.seconds,
        }

    def __repr__(self) -> str:
        entries = [("why", self.reason), ("softest mode", repr(self.softest)), ("which is", self.meaning)]
        if self.slope is not None:
            entries.append(("long waves", f"λ⁻¹ / k² ≥ {self.slope:.4g} ± {self.slope_error:.0e}"))
        if self.state.ordered:
            entries.append(("resolution", self.state.resolution))
        return rows(f"{self.state.title}: {self.verdict.upper()}", entries + laboratory_rows(self.state))


class _Finding(NamedTuple):
    """A verdict on one ladder. `lowest` is the softest band point, and `softest` the mode that decides."""

    state: State
    verdict: str
    lowest: Mode
    softest: Mode
    meaning: str
    slope: float | None = None
    slope_error: float | None = None


def _judge(values: np.ndarray, errors: np.ndarray) -> str:
    """A margin that does not apply is NaN."""
    if (values < -errors).any():
        return "unstable"
    return "unresolved" if (values <= errors).any() else "stable"


def _examine(state: State, tol: float, goal: Goal = Goal.LOWEST) -> _Finding:
    ladder = Ladder.below(state, tol)
    if goal is Goal.SIGNS:
        measured, margins, ladder = survey_to_first_negative(ladder, tol)
    else:
        measured, margins, ladder = survey(ladder, tol, goal)
    lowest, text = mode_of(*softest_point(measured, margins, tol))
    finding = _Finding(measured.state, _judge(margins.values, margins.errors), lowest, lowest, text)
    if finding.verdict == "unstable":
        return finding

    clear = (rung for rung in ladder.climb() if CLEAR_OF_GAMMA * forecast(rung) < margins.values[0])
    ladder = ladder.from_rung(next(clear, ladder.top))
    waves, slopes, *_ = climb_long_waves(ladder, tol, goal)
    values, errors, _ = without_idle_undulation(slopes)
    slope_errors = errors / slope_scale(ladder.lowest)
    unit = contour_unit(state.melt)
    finding = finding._replace(slope=waves.slope / unit, slope_error=float(slope_errors[LongWaves.SLOPE]) / unit)
    by_waves = _judge(values, errors)
    if by_waves in ("stable", finding.verdict):
        return finding
    softest, text = long_wave_mode(waves, int(np.nanargmin(values + errors)), slope_errors)
    return finding._replace(verdict=by_waves, softest=softest, meaning=text)


def _converged(state: State, tol: float) -> State:
    """The state on the resolution that it would have had, if none had been fixed."""
    free = dataclasses.replace(state.settings, fixed_grid=False, fixed_steps=False)
    state = at_resolution(dataclasses.replace(state, settings=free), steps=max(state.steps, steps_for(state, tol)))
    while forecast(state) > tol:
        state = at_resolution(state, finer_grid(state))
    return state


def _on_a_fixed_resolution(finding: _Finding, tol: float) -> tuple[_Finding, State | None]:
    """The finding with an error that reaches the converged answer, and a resolution that would do if this one does not.

    One finer grid does not bound the error of a very coarse one.
    """
    log.info("Finding the resolution that this verdict needs")
    truth, mode = _examine(_converged(finding.state, tol), tol), finding.lowest
    mode = dataclasses.replace(mode, error=max(mode.error, abs(truth.lowest.value - mode.value) + truth.lowest.error))
    by_modes, verdict = _judge(np.array([mode.value]), np.array([mode.error])), finding.verdict
    if finding.softest is finding.lowest:
        finding, verdict = finding._replace(softest=mode), verdict if by_modes == verdict else "unresolved"
    if verdict == truth.verdict != "unresolved":
        return finding._replace(lowest=mode), None
    return finding._replace(verdict="unresolved", lowest=mode), truth.state


@serial_blas
def stability(state: State, *, tol: float | None = None) -> Stability:
    """Whether the state is a local minimum of the free energy, against waves of any k and against strain.

    The zone is searched on a coarse grid. What decides the verdict is measured on the state's own, or on finer ones
    until its error is within `tol`. A sign that is still in doubt, or that a fixed grid cannot settle, is "unresolved".
    If the structure has more symmetry than its group, `reason` says so; layers and cylinders in a cell of more
    dimensions are judged in their own.
    """
    return _stability(state, tol, Goal.LOWEST)


@serial_blas
def stability_by_signs(state: State, *, tol: float | None = None) -> Stability:
    """The verdict of `stability`, for an analysis that needs no more than that.

    It stops at the first mode that is certainly negative, and refines a positive one only until that is certain. So
    `softest` need not be the lowest mode, its error may be far above `tol`, and `state` may be a coarser solution.
    """
    return _stability(state, tol, Goal.SIGNS)


def _stability(state: State, tol: float | None, goal: Goal) -> Stability:
    began = clock()
    state, tol = checked_state(state, tol)
    state, remark = in_true_dimension(state)
    result = _verdict(state, tol, goal)
    reason = f"{result.reason}. {remark}" if remark else result.reason
    return dataclasses.replace(result, reason=reason, seconds=clock() - began)


def _verdict(state: State, tol: float, goal: Goal) -> Stability:
    if not state.ordered:
        mode = uniform_mode(state)
        verdict = _judge(np.array([mode.value]), np.array([mode.error]))
        reason = _reason(verdict, mode, False, tol, None)
        return Stability(state, verdict, reason, mode, meaning(mode), None, None, None, 0.0)

    fixed = state.settings.fixed_grid or state.settings.fixed_steps  # then only the full error shows whether it will do
    finding, adequate = _examine(state, tol, Goal.LOWEST if fixed else goal), None
    by_slope = finding.softest is not finding.lowest
    if fixed and finding.lowest.error > tol * error_scale(state, finding.lowest.value):
        finding, adequate = _on_a_fixed_resolution(finding, tol)
    state, verdict, _, softest, text, slope, slope_error = finding
    reason, grid = _reason(verdict, softest, by_slope, tol, adequate), adequate.grid if adequate else None
    return Stability(state, verdict, reason, softest, text, slope, slope_error, grid, 0.0)


def _reason(verdict: str, mode: Mode, by_slope: bool, tol: float, adequate: State | None) -> str:
    what = "the stiffness against long waves" if by_slope else f"the mode at k = {k_text(mode.state, mode.k)}"
    if verdict == "stable":
        return "every mode raises the free energy, by more than the error"
    if verdict == "unstable":
        return f"{what} is negative, by more than the error"
    if adequate:
        enough = f"the grid {grid_text(adequate.grid)} with {adequate.steps:g} steps"
        return f"this resolution is too coarse to tell; {enough} would do"
    return f"{what} is zero within the error, so this is at or near a limit of stability; try tol = {tol / TIGHTER:g}"
