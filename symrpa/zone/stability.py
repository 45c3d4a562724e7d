"""`stability`: a verdict on a phase, from its softest mode anywhere in the zone and from its long waves."""

import dataclasses
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..machine import clock, serial_blas
from ..response.anatomy import meaning
from ..response.modes import Mode
from ..response.refinement import checked_state, relative
from ..response.wavevector import cartesian_k, k_text
from ..result import Result, grid_text, rows
from ..scft.state import State
from .long_waves import wavenumber
from .survey import Survey, compare, survey, uniform_mode

log = logging.getLogger(__name__)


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
        return rows(f"{self.state.title}: {self.verdict.upper()}", entries)


def _resolved_survey(state: State, tol: float) -> tuple[State, Survey, np.ndarray]:
    while True:
        found = survey(state, tol)
        checked, errors = compare(state, found, tol)
        if checked.state is state or relative(abs(checked.values - found.margins), checked.values) < 3 * tol:
            return checked.state, checked.result, errors
        state = checked.state  # the first grid was too coarse to trust its search


def _judge(margins: np.ndarray, errors: np.ndarray) -> str:
    return "unstable" if (margins < -errors).any() else "stable" if (margins > errors).all() else "unresolved"


def _on_a_fixed_resolution(state: State, found: Survey, errors: np.ndarray, tol: float) -> State | None:
    """Widen the errors to reach the converged answer, and return a resolution that would do if this one does not.

    One finer grid does not bound the error of a very coarse one.
    """
    log.info("Finding the resolution that this verdict needs")
    free = dataclasses.replace(state, settings=dataclasses.replace(state.settings, fixed_grid=False, fixed_steps=False))
    fine, truth, fine_errors = _resolved_survey(compare(free, found, tol)[0].state, tol)
    gap, count = abs(truth.values.min() - found.values.min()) + fine_errors[0], len(found.values)
    errors[:count] = np.maximum(errors[:count], gap)
    verdict = _judge(found.margins, errors)
    return fine if verdict != _judge(truth.margins, fine_errors) or verdict == "unresolved" else None


def _deciding(state: State, found: Survey, errors: np.ndarray, tol: float) -> tuple[int, float]:
    """Which margin to report, -1 for the long waves, and its error."""
    n, gamma, margins = found.softest(errors), found.gamma, found.margins
    if (
        found.waves
        and margins[n] > -errors[n]
        and margins[-1] < (errors[-1] if margins[n] > errors[n] else -errors[-1])
    ):
        return -1, errors[-1]
    beside = np.linalg.norm(cartesian_k(state, found.candidates[n].k)) < 0.15 * wavenumber(state)
    if gamma is not None and beside and margins[gamma] < -errors[gamma] and margins[gamma] - margins[n] < tol / 2:
        return gamma, errors[gamma] + max(margins[gamma] - margins[n], 0)  # a valley through Γ that is flat within tol
    return n, errors[n]


@serial_blas
def stability(state: State, *, tol: float | None = None) -> Stability:
    """Whether the state is a local minimum of the free energy, against waves of any k and against strain.

    Every margin is compared with a finer grid and more contour steps, which are adopted until the error is within
    `tol`. A sign that is still in doubt, or that a fixed grid cannot settle, gives "unresolved".
    """
    began = clock()
    state, tol = checked_state(state, tol)
    if not state.ordered:
        mode = uniform_mode(state)
        verdict = _judge(np.array([mode.value]), np.array([mode.error]))
        reason = _reason(verdict, mode, False, tol, None)
        return Stability(state, verdict, reason, mode, meaning(mode), None, None, None, clock() - began)

    state, found, errors = _resolved_survey(state, tol)
    fixed, adequate = state.settings.fixed_grid or state.settings.fixed_steps, None
    if fixed and relative(errors[: len(found.values)], found.values) > tol:
        adequate = _on_a_fixed_resolution(state, found, errors, tol)
    verdict, (n, error) = (
        "unresolved" if adequate else _judge(found.margins, errors),
        _deciding(state, found, errors, tol),
    )
    softest, text = found.mode(n, error)
    slope, slope_error = (found.waves.slope, float(errors[-1]) / found.scale) if found.waves else (None, None)
    reason, grid = _reason(verdict, softest, n < 0, tol, adequate), adequate.grid if adequate else None
    return Stability(state, verdict, reason, softest, text, slope, slope_error, grid, clock() - began)


def _reason(verdict: str, mode: Mode, by_slope: bool, tol: float, adequate: State | None) -> str:
    what = "the stiffness against long waves" if by_slope else f"the mode at k = {k_text(mode.state, mode.k)}"
    if verdict == "stable":
        return "every mode raises the free energy, by more than the error"
    if verdict == "unstable":
        return f"{what} is negative, by more than the error"
    if adequate:
        enough = f"the grid {grid_text(adequate.grid)} with {adequate.steps:g} steps"
        return f"this resolution is too coarse to tell; {enough} would do"
    return f"{what} is zero within the error, so this is at or near a limit of stability; try tol = {tol / 10:g}"
