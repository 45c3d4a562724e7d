"""The margins of stability of one state: finding them, measuring them again nearby, and their error bars."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..machine import parallel_map
from ..response.anatomy import meaning
from ..response.modes import Mode, build_modes
from ..response.refinement import Comparison, refine, relative
from ..response.spectrum import Spectrum, spectrum
from ..response.wavevector import cartesian_k, crystal_k
from ..scft import uniform
from ..scft.state import State
from .long_waves import (
    PRECISION,
    SMALL,
    LongWaves,
    at_rest,
    branch_matrix,
    check_crystal,
    long_waves,
    undulations,
    wavenumber,
)
from .search import Candidate, evaluate, search

SEARCH_SHARE, FINAL_SHARE = 0.03, 0.01  # of tol, for the eigensolver
RIVALS = 3  # candidates that are compared at a finer resolution


class Survey(NamedTuple):
    """The candidates for the softest mode, and the long waves unless a candidate is negative already."""

    candidates: list[Candidate]
    waves: LongWaves | None

    @property
    def state(self) -> State:
        """What was surveyed."""
        return self.candidates[0].found.state

    @property
    def scale(self) -> float:
        """The k² at which a slope is compared with eigenvalues."""
        return (0.1 * wavenumber(self.state)) ** 2

    @property
    def values(self) -> np.ndarray:
        """The candidates' eigenvalues."""
        return np.array([each.value for each in self.candidates])

    @property
    def margins(self) -> np.ndarray:
        """What must all be positive: the `values`, and last the long waves as an eigenvalue at a moderate k."""
        return np.r_[self.values, [self.waves.margin * self.scale] if self.waves else []]

    @property
    def gamma(self) -> int | None:
        """Which candidate is at Γ."""
        return next((n for n, each in enumerate(self.candidates) if each.band < 0), None)

    @property
    def pinning(self) -> float:
        """What a translation costs on this grid, if Γ is among the candidates."""
        return 0.0 if self.gamma is None else float(abs(branch_matrix(self.candidates[self.gamma].found)).max())

    def softest(self, errors: np.ndarray) -> int:
        """The lowest candidate. Of those that the errors cannot tell from it, the one of highest symmetry."""
        values = self.values
        certain = values < -errors[: len(values)]
        allowed = np.flatnonzero(certain) if certain.any() else np.arange(len(values))
        tied = [int(n) for n in allowed if values[n] <= values[allowed].min() + errors[n] / 2]
        return max(tied, key=lambda n: (n == self.gamma, self.candidates[n].level.degeneracy, -values[n]))

    def mode(self, n: int, error: float) -> tuple[Mode, str]:
        """A candidate, or for n = -1 the long waves, as a Mode with its meaning."""
        if n < 0 and self.waves:
            return _long_wave_mode(self.state, self.waves, error / self.scale)
        return _as_mode(self.candidates[n], error)


def survey(state: State, tol: float, enough: float = -np.inf) -> Survey:
    """Search the zone and measure the long waves. Any eigenvalue below `enough` will do, in place of the lowest."""
    check_crystal(state)
    candidates = search(state, SEARCH_SHARE * tol, enough)
    if candidates[0].value < max(enough, -3 * (tol + Survey(candidates, None).pinning)):
        return Survey(_rivals(candidates), None)
    waves = long_waves(state)
    if len(state.melt.species) > 1:  # a mixture can demix at k → 0, though not at k = 0
        for found in waves.spectra[1:]:
            k = np.pad(found.k.periodic, (0, 3 - state.dim))
            band = next((n for n, i in enumerate(found.level_of) if found.translation_share(found.levels[i]) < 0.5), -1)
            candidates += [Candidate(float(found.values[band]), k, band, found)] * (band >= 0)
    if not state.settings.relax and state.dim < 3:  # layers or cylinders under tension buckle
        candidates += _dips(state, waves, np.eye(3)[2])
    return Survey(_rivals(candidates), waves)


def _rivals(candidates: list[Candidate]) -> list[Candidate]:
    """The lowest few, and Γ, whose translations show the grid's error."""
    ordered = sorted(candidates, key=lambda each: each.value)
    return [each for n, each in enumerate(ordered) if n < RIVALS or each.band < 0]


def _from_gamma(state: State, k: np.ndarray, rest: Spectrum, near: Spectrum) -> Candidate:
    found = spectrum(state, k, len(rest.values), PRECISION, near=near)
    return Candidate(float(np.linalg.eigvalsh(branch_matrix(found) - branch_matrix(rest))[0]), k, 0, found, True)


def _dips(state: State, waves: LongWaves, direction: np.ndarray) -> list[Candidate]:
    """The lowest point of the translation branches along a ray from Γ, if it is below Γ itself."""
    rest = waves.spectra[0]
    ray: list[Candidate] = []
    for size in SMALL * wavenumber(state) * 1.6 ** np.arange(8):
        ray.append(_from_gamma(state, crystal_k(state, size * direction), rest, ray[-1].found if ray else rest))
        if ray[-1].value > 0:
            break
    best = min(ray, key=lambda each: each.value)
    return [best] if best.value < -10 * PRECISION else []


def remeasure(state: State, before: Survey, tol: float) -> Survey:
    """The same candidates and long waves on another state."""

    def again(each: Candidate) -> Candidate:
        if each.from_gamma:
            return _from_gamma(state, each.k, at_rest(state), each.found)
        return evaluate(state, each.k, each.band, FINAL_SHARE * tol, each.found)

    candidates = parallel_map(again, before.candidates, state.points)
    if before.waves is None:
        return Survey(candidates, None)
    measure = undulations if before.waves.direction[state.dim :].any() else long_waves
    return Survey(candidates, measure(state, before.waves))


def compare(state: State, found: Survey, tol: float) -> tuple[Comparison[Survey], np.ndarray]:
    """Refine the resolution as far as it is free, and return the error of each margin.

    A grid's error differs from mode to mode, and may put them in the wrong order. So each candidate is given the
    largest error seen in any, and no less than the cost of a translation.
    """

    def measure(state: State, near: Survey | None) -> tuple[np.ndarray, Survey]:
        result = remeasure(state, near or found, tol)
        return result.margins, result

    def excess(errors: np.ndarray, values: np.ndarray) -> float:
        ratios = errors / (0.8 * tol * np.maximum(1, abs(values)))
        if found.waves:  # of the long waves, only the sign matters
            ratios[-1] = min(ratios[-1], 3 * errors[-1] / max(abs(values[-1]), 1e-300))
        return float(ratios.max())

    def pinned(result: Survey) -> np.ndarray:
        return result.pinning * np.array([not x.from_gamma for x in result.candidates] + [0] * bool(result.waves))

    checked = refine(state, measure, excess, floor=pinned)
    result, errors = checked.result, checked.error
    shared = max(relative(errors[: len(result.values)], result.values), result.pinning)
    for n, each in enumerate(result.candidates):
        errors[n] = (errors[n] if each.from_gamma else shared * max(1, abs(each.value))) + each.level.error
    if result.waves:
        errors[-1] += result.waves.error * result.scale
    return checked, errors


def _as_mode(candidate: Candidate, error: float) -> tuple[Mode, str]:
    (mode,) = build_modes(candidate.found, [[candidate.level]], candidate.k, 0.0)
    mode = dataclasses.replace(mode, value=candidate.value, error=float(error))
    return mode, meaning(mode) + _polarisation(candidate, mode)


def _polarisation(candidate: Candidate, mode: Mode) -> str:
    """Whether a long wave of displacement is one of shear or of compression."""
    state = mode.state
    k = cartesian_k(state, mode.k)[: state.dim]
    if mode.displacement < 0.7 or not 0 < np.linalg.norm(k) < 0.15 * wavenumber(state):
        return ""
    overlaps = candidate.found.displacements(candidate.level)
    if np.linalg.norm(overlaps @ k) < 0.7 * np.linalg.norm(overlaps) * np.linalg.norm(k):
        return ": a long wave of shear"
    return ": a long wave of compression" + ", in which the mixture demixes" * (len(state.melt.species) > 1)


def _long_wave_mode(state: State, waves: LongWaves, error: float) -> tuple[Mode, str]:
    """The mode that stands for the long waves, given the error of their margin."""
    direction, size = waves.direction, SMALL * wavenumber(state)
    if waves.slope - error > max(waves.margin, 0):
        mode = Mode(state, np.zeros(3), waves.margin * size**2, error * size**2, 1, None, None, False, 1.0, None)
        cause = "a uniform strain" + ", with which the mixture may demix" * (len(state.fractions) > 1)
        return mode, f"{cause}; its value is that of a long wave of the same stiffness"
    first = evaluate(state, crystal_k(state, size * direction), 0, PRECISION)._replace(value=waves.slope * size**2)
    best = min([first, *_dips(state, waves, direction)], key=lambda each: each.value)
    return _as_mode(best, abs(best.value) * error / max(abs(waves.slope), 1e-300))


def uniform_mode(state: State, k: np.ndarray | None = None) -> Mode:
    """The softest mode of the disordered melt, over all wavevectors or at a Cartesian one. It is in closed form."""
    if k is None:
        value, size, pattern = uniform.soft_waves(state.melt, state.fractions)[0]
        k = np.array([size, 0, 0])
    else:
        values, patterns = uniform.spectrum(state.melt, state.fractions, np.array(np.linalg.norm(k)))
        value, pattern = float(values[0]), patterns[:, 0]
    fields = np.broadcast_to(pattern.reshape(-1, *[1] * len(state.grid)), (1, *state.w.shape))
    error = float(abs(state.melt.chi).max()) * (1e-9 if k.any() else 1e-5) + 1e-12  # k → 0 is taken at a small k
    return Mode(state, crystal_k(state, k), value, error, 1, None, None, False, 0.0, fields.copy())
