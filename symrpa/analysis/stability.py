"""`stability`: a verdict on a phase, from its softest mode anywhere in the zone and from its long waves."""

import dataclasses
import logging
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..machine import parallel_map, serial_blas
from ..response.modes import Mode, build_mode
from ..response.refinement import Comparison, checked_state, refine, relative
from ..response.spectrum import spectrum
from ..response.wavevector import cartesian_k, crystal_k, k_text
from ..result import Result, grid_text, rows
from ..scft import uniform
from ..scft.state import State
from .anatomy import meaning
from .long_waves import PRECISION, SMALL, LongWaves, branch_matrix, check_crystal, long_waves, wavenumber
from .search import Candidate, evaluate, search

log = logging.getLogger(__name__)

SEARCH_SHARE, FINAL_SHARE = 0.03, 0.01  # of tol, for the eigensolver
RIVALS = 3  # candidates that are compared at a finer resolution


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Result):
    """`verdict` is "stable", "unstable" or "unresolved", and `reason` says why.

    `softest` is the lowest mode in the zone, apart from translation branches on their way to Γ, and `meaning` describes
    it. `slope` is the least λ⁻¹ / k² of those branches (None if it was not needed). `adequate_grid` is a grid that would
    do, if the one that was fixed does not.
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


class Survey(NamedTuple):
    """The candidates for the softest mode, and the long waves unless a candidate is negative already."""

    candidates: list[Candidate]
    waves: LongWaves | None

    def margins(self) -> np.ndarray:
        """What must all be positive: each candidate, and last the long waves as an eigenvalue at a moderate k."""
        scale = slope_scale(self.candidates[0].found.state)
        return np.array([each.value for each in self.candidates] + ([self.waves.margin * scale] if self.waves else []))

    def noise(self) -> np.ndarray:
        """The eigensolver's share of their errors."""
        scale = slope_scale(self.candidates[0].found.state)
        return np.array(
            [each.level.error for each in self.candidates] + ([self.waves.error * scale] if self.waves else [])
        )


def slope_scale(state: State) -> float:
    """The k² at which a slope is compared with eigenvalues."""
    return (0.1 * wavenumber(state)) ** 2


def survey(state: State, tol: float) -> Survey:
    """Search the zone and measure the long waves."""
    check_crystal(state)
    candidates = search(state, SEARCH_SHARE * tol)
    gamma = next((each for each in candidates if each.band < 0), None) or evaluate(
        state, np.zeros(3), -1, FINAL_SHARE * tol
    )
    if candidates[0].value < -3 * (tol + abs(branch_matrix(gamma.found)).max()):
        return Survey(_rivals(candidates, gamma), None)
    waves = long_waves(state)
    if not state.melt.closed or len(state.melt.species) > 1:  # a mixture can demix at k → 0, though not at k = 0
        for found in waves.spectra[1:]:
            k = np.pad(found.k.periodic, (0, 3 - state.dim))
            band = next((n for n, i in enumerate(found.level_of) if found.translation_share(found.levels[i]) < 0.5), 0)
            candidates.append(Candidate(float(found.values[band]), k, band, found))
    if not state.settings.relax and state.dim < 3:
        candidates += _undulations(state, waves, np.eye(3)[2])
    return Survey(_rivals(sorted(candidates, key=lambda each: each.value), gamma), waves)


def _rivals(candidates: list[Candidate], gamma: Candidate) -> list[Candidate]:
    """The lowest few, and Γ, whose translations show the grid's error."""
    return candidates[:RIVALS] + [gamma] * all(each is not gamma for each in candidates[:RIVALS])


def _undulations(state: State, waves: LongWaves, direction: np.ndarray) -> list[Candidate]:
    """The lowest point of the translation branches along a ray from Γ, if it is below Γ itself."""
    rest, found, lowest = branch_matrix(waves.spectra[0]), waves.spectra[0], []
    for size in SMALL * wavenumber(state) * 1.6 ** np.arange(8):
        k = crystal_k(state, size * direction)
        found = spectrum(state, k, state.dim + 1, PRECISION, near=found)
        lowest.append(Candidate(float(np.linalg.eigvalsh(branch_matrix(found) - rest)[0]), k, 0, found))
        if lowest[-1].value > max(0, lowest[0].value):
            break
    best = min(lowest, key=lambda each: each.value)
    return [best] if best.value < -10 * PRECISION else []


def remeasure(state: State, before: Survey, tol: float) -> Survey:
    """The same candidates and long waves on another state."""

    def again(each: Candidate) -> Candidate:
        near_gamma = 0 <= each.band < state.dim and np.linalg.norm(each.found.k.periodic) == 0 and each.value < 0
        if near_gamma and not state.settings.relax:  # an undulation, which is measured from Γ
            rest, found = (evaluate(state, k, band, PRECISION) for k, band in ((np.zeros(3), -1), (each.k, 0)))
            return found._replace(value=found.value - float(np.linalg.eigvalsh(branch_matrix(rest.found))[0]))
        return evaluate(state, each.k, each.band, FINAL_SHARE * tol, each.found)

    return Survey(
        parallel_map(again, before.candidates, state.points), before.waves and long_waves(state, before.waves)
    )


def compare(state: State, found: Survey, tol: float) -> tuple[Comparison[Survey], np.ndarray]:
    """Refine the resolution as far as it is free, and return the error of each margin.

    A grid's error differs from mode to mode, and may put them in the wrong order. So each candidate is given the largest
    error seen in any, and no less than the cost of a translation.
    """

    def measure(state: State, near: Survey | None) -> tuple[np.ndarray, Survey]:
        result = remeasure(state, near or found, tol)
        return result.margins(), result

    def excess(errors: np.ndarray, values: np.ndarray) -> float:
        ratios = errors / (0.8 * tol * np.maximum(1, abs(values)))
        if found.waves:  # of the long waves, only the sign matters
            ratios[-1] = min(ratios[-1], 3 * errors[-1] / max(abs(values[-1]), 1e-300))
        return float(ratios.max())

    checked = refine(state, measure, excess)
    count, errors = len(found.candidates), checked.error
    gamma = (
        next(each for each in checked.result.candidates if each.band < 0)
        if any(each.band < 0 for each in found.candidates)
        else None
    )
    pinning = abs(branch_matrix(gamma.found)).max() if gamma else 0.0
    shared = max(relative(errors[:count], checked.values[:count]), pinning)
    for n, each in enumerate(checked.result.candidates):
        undulation = each.value != each.level.value
        errors[n] = errors[n] if undulation else shared * max(1, abs(each.value))
    return checked, errors + checked.result.noise()


def _resolved_survey(state: State, tol: float) -> tuple[State, Survey, np.ndarray]:
    while True:
        found = survey(state, tol)
        checked, errors = compare(state, found, tol)
        moved = relative(abs(checked.values - found.margins()), checked.values)
        if checked.state is state or moved < 3 * tol:
            return checked.state, checked.result, errors
        state = checked.state  # the first grid was too coarse to trust its search


def softest_index(found: Survey, errors: np.ndarray) -> int:
    """The lowest candidate. Of those that the error cannot tell from it, the one of highest symmetry."""
    values, errors = found.margins()[: len(found.candidates)], errors[: len(found.candidates)]
    certain = values < -errors
    allowed = np.flatnonzero(certain) if certain.any() else np.arange(len(values))
    tied = [n for n in allowed if values[n] <= values[allowed].min() + errors[n] / 2]
    return int(
        max(tied, key=lambda n: (found.candidates[n].band < 0, found.candidates[n].level.degeneracy, -values[n]))
    )


def _judge(margins: np.ndarray, errors: np.ndarray) -> str:
    return "unstable" if (margins < -errors).any() else "stable" if (margins > errors).all() else "unresolved"


def uniform_mode(state: State, k: np.ndarray | None = None) -> Mode:
    """The softest mode of the disordered melt, over all wavevectors or at a Cartesian one. It is in closed form."""
    if k is None:
        value, size, pattern = uniform.soft_waves(state.melt, state.fractions)[0]
        k = np.array([size, 0, 0])
    else:
        values, patterns = uniform.spectrum(state.melt, state.fractions, np.linalg.norm(k))
        value, pattern = float(values[0]), patterns[:, 0]
    fields = np.broadcast_to(pattern.reshape(-1, *[1] * len(state.grid)), (1, *state.w.shape))
    error = 1e-5 * float(abs(state.melt.chi).max()) * (1e-4 if k.any() else 1) + 1e-12
    return Mode(state, crystal_k(state, k), value, error, 1, None, None, False, 0.0, fields.copy())


def candidate_mode(candidate: Candidate, error: float) -> Mode:
    """A candidate as a Mode."""
    mode = build_mode(candidate.found, candidate.level, candidate.k, error)
    return dataclasses.replace(mode, value=candidate.value)


def long_wave_mode(state: State, waves: LongWaves, margin_error: float) -> tuple[Mode, str]:
    """The mode that stands for the long waves, given the error of their margin, and its meaning."""
    direction, size = np.pad(waves.direction, (0, 3 - state.dim)), SMALL * wavenumber(state)
    if waves.margin < waves.slope and waves.slope > margin_error:
        mode = Mode(state, np.zeros(3), waves.margin * size**2, margin_error * size**2, 1, None, None, False, 1.0, None)
        cause = "a change of composition and of the cell together" if len(state.fractions) > 1 else "a uniform strain"
        return mode, f"{cause}, with a stiffness that is not positive (its value is that of a long wave as stiff)"
    first = evaluate(state, crystal_k(state, size * direction), 0, PRECISION)._replace(value=waves.slope * size**2)
    best = min([first, *_undulations(state, waves, direction)], key=lambda each: each.value)
    mode = candidate_mode(best, abs(best.value) * margin_error / max(abs(waves.slope), 1e-300))
    return mode, meaning(mode)


@serial_blas
def stability(state: State, *, tol: float | None = None) -> Stability:
    """Whether the state is a local minimum of the free energy, against waves of any k and against strain.

    Every margin is compared with a finer grid and more contour steps, which are adopted until the error is within
    `tol`. A sign that is still in doubt, or that a fixed grid cannot settle, gives "unresolved".
    """
    began = time.perf_counter()
    state, tol = checked_state(state, tol)
    if not state.ordered:
        mode = uniform_mode(state)
        verdict = _judge(np.array([mode.value]), np.array([mode.error]))
        reason = _reason(verdict, mode, False, tol, None)
        return Stability(state, verdict, reason, mode, meaning(mode), None, None, None, time.perf_counter() - began)

    used, found, errors = _resolved_survey(state, tol)
    margins, adequate = found.margins(), None
    verdict, count = _judge(margins, errors), len(found.candidates)
    coarse = relative(errors[:count], margins[:count]) > tol
    if coarse and (state.settings.fixed_grid or state.settings.fixed_steps):
        # One finer grid does not bound the error of a very coarse one, so find what the converged answer is.
        log.info("Finding the resolution that this verdict needs")
        free = dataclasses.replace(state.settings, fixed_grid=False, fixed_steps=False)
        start = dataclasses.replace(used, settings=free)
        fine, truth, fine_errors = _resolved_survey(compare(start, found, tol)[0].state, tol)
        gap = abs(truth.margins()[: len(truth.candidates)].min() - margins[:count].min()) + fine_errors[0]
        errors[:count] = np.maximum(errors[:count], gap)
        verdict = _judge(margins, errors)
        if verdict != _judge(truth.margins(), fine_errors):
            verdict, adequate = "unresolved", fine

    n = softest_index(found, errors)
    lowest, gamma = found.candidates[n], next(m for m, each in enumerate(found.candidates) if each.band < 0)
    beside = np.linalg.norm(cartesian_k(used, lowest.k)) < 0.15 * wavenumber(used)
    if beside and margins[gamma] < -errors[gamma] and (gap := margins[gamma] - lowest.value) < tol / 2:
        n, errors[gamma] = gamma, errors[gamma] + max(gap, 0)  # a valley through Γ that is flat within tol
    softest = candidate_mode(found.candidates[n], float(errors[n]))
    text, by_slope, scale = None, False, slope_scale(used)
    if found.waves and margins[-1] < errors[-1] and margins[n] > -errors[n] and not adequate:
        by_slope = margins[-1] < -errors[-1] or margins[n] > errors[n]
        if by_slope:
            softest, text = long_wave_mode(used, found.waves, float(errors[-1]) / scale)
    slope = (found.waves.slope, float(errors[-1]) / scale) if found.waves else (None, None)
    reason = _reason(verdict, softest, by_slope, tol, adequate)
    grid = adequate.grid if adequate else None
    return Stability(
        used, verdict, reason, softest, text or meaning(softest), *slope, grid, time.perf_counter() - began
    )


def _reason(verdict: str, mode: Mode, by_slope: bool, tol: float, adequate: State | None) -> str:
    what = "the stiffness against long waves" if by_slope else f"the mode at k = {k_text(mode.state, mode.k)}"
    if verdict == "stable":
        return "every mode raises the free energy, by more than the error"
    if verdict == "unstable":
        return f"{what} is negative, by more than the error"
    if adequate:
        return f"this resolution is too coarse to tell; the grid {grid_text(adequate.grid)} with {adequate.steps:g} steps would do"
    return f"{what} is zero within the error, so this is at or near a limit of stability; try tol = {tol / 10:g}"
