"""The margin that decides a verdict or a limit, as a Mode and in words."""

import dataclasses

import numpy as np

from ..melt import can_demix, contour_unit
from ..response.anatomy import MAINLY, meaning
from ..response.modes import Mode, build_modes
from ..response.wavevector import cartesian_k, crystal_k
from ..scft import uniform
from ..scft.fourier import amplitudes, derivative_waves, synthesis
from ..scft.scales import LONG_WAVE, wavenumber
from ..scft.state import State
from .band_points import BandPoint
from .climb import Margins, Measured
from .long_waves import LongWaves

BESIDE_GAMMA = 0.15  # relative to `wavenumber`: a mode within this of Γ is a long wave
# The errors of the disordered melt's closed form, relative to χN: from rounding, and from taking k → 0 at a small k.
UNIFORM_ERROR, DEMIXING_ERROR = 1e-9, 1e-5
LEAST_ERROR = 1e-12  # even where χ is 0


def softest_point(measured: Measured, margins: Margins, tol: float) -> tuple[BandPoint, float]:
    """The lowest band point and its error. Of those that the errors cannot tell from it, the most symmetric."""
    values, errors = margins.values, margins.errors
    points = {n: point for n, point in enumerate(measured.band_points) if point and measured.current[n]}
    points = {n: point for n, point in points.items() if values[n] < -errors[n]} or points
    lowest = min(values[n] for n in points)
    tied = [n for n in points if values[n] <= lowest + errors[n] / 2]
    n = max(tied, key=lambda n: (points[n].at_gamma, points[n].level.degeneracy, -values[n]))
    state = measured.state
    is_beside_gamma = np.linalg.norm(cartesian_k(state, points[n].k)) < BESIDE_GAMMA * wavenumber(state)
    fails_at_gamma = 0 in points and points[0].at_gamma and values[0] < -errors[0]
    if is_beside_gamma and fails_at_gamma and values[0] - values[n] < tol / 2:  # a flat valley through Γ
        return points[0], float(errors[0] + max(values[0] - values[n], 0))
    return points[n], float(errors[n])


def _polarisation(state: State, k: np.ndarray, displacements: np.ndarray) -> str:
    """Whether a long wave of displacements [partner, direction] is one of shear or of compression."""
    q = cartesian_k(state, k)[: state.dim]
    if not 0 < np.linalg.norm(q) < BESIDE_GAMMA * wavenumber(state):
        return ""
    if np.linalg.norm(displacements @ q) < MAINLY * np.linalg.norm(displacements) * np.linalg.norm(q):
        return ": a long wave of shear"
    return ": a long wave of compression" + (", in which the mixture demixes" if can_demix(state.melt) else "")


def mode_of(band_point: BandPoint, error: float) -> tuple[Mode, str]:
    """A band point, with its meaning."""
    state, level = band_point.state, band_point.level
    (mode,) = build_modes(band_point.spectrum, [[level]], band_point.k, 0.0)
    mode = dataclasses.replace(mode, error=float(error) / contour_unit(state.melt))
    if band_point.spectrum.k.limit and 0 in band_point.spectrum.basis.wave[level.block.rows[0]]:
        # A mode with the full symmetry changes the amounts of the species, which only a long wave can do.
        k = crystal_k(state, np.array([LONG_WAVE * wavenumber(state), 0, 0]))
        mode = dataclasses.replace(mode, k=k, irrep=None, parity=None)
    if mode.displacement < MAINLY:
        return mode, meaning(mode)
    return mode, meaning(mode) + _polarisation(state, mode.k, band_point.spectrum.displacements(level))


def _displaced(state: State, u: np.ndarray) -> np.ndarray:
    """The normalised field -u·∇φ, as [1, monomer, *grid]."""
    along = derivative_waves(state.grid, state.cell) @ state.cell.reciprocal @ u[: state.dim]
    field = synthesis(-1j * along * amplitudes(state.phi, state.dim), state.dim).real.astype(complex)
    return np.asarray(field[None] / np.sqrt((abs(field) ** 2).sum() / state.points))


def long_wave_mode(waves: LongWaves, which: int, errors: np.ndarray) -> tuple[Mode, str]:
    """The mode that stands for one of the three `slopes`, given their errors. Its value is that at a very small k."""
    state, slopes, size = waves.state, waves.slopes, LONG_WAVE * wavenumber(waves.state)
    to_value = size**2 / contour_unit(state.melt)
    if which == LongWaves.STRAIN and slopes[LongWaves.SLOPE] - errors[LongWaves.SLOPE] > max(slopes[which], 0):
        mode = Mode(
            state, np.zeros(3), slopes[which] * to_value, errors[which] * to_value, 1, None, None, False, 1.0, None
        )
        cause = "a uniform strain" + (", with which the mixture may demix" if can_demix(state.melt) else "")
        return mode, f"{cause}; its value is that of a long wave of the same stiffness"
    if which == LongWaves.UNDULATION:
        direction, u = np.eye(3)[2], waves.tilt
    else:
        which, direction, u = LongWaves.SLOPE, waves.direction, waves.polarisation
    k, value, error = crystal_k(state, size * direction), slopes[which] * to_value, errors[which] * to_value
    mode = Mode(state, k, float(value), float(error), 1, None, None, False, 1.0, _displaced(state, u))
    return mode, meaning(mode) + _polarisation(state, k, u[None, : state.dim])


def uniform_mode(state: State, k: np.ndarray | None = None) -> Mode:
    """The softest mode of the disordered melt, over all wavevectors or at a Cartesian one. It is in closed form."""
    if k is None:
        value, size, pattern = uniform.soft_waves(state.melt, state.fractions)[0]
        k = np.array([size, 0, 0])
    else:
        values, patterns = uniform.spectrum(state.melt, state.fractions, np.array(np.linalg.norm(k)))
        value, pattern = float(values[0]), patterns[:, 0]
    fields = np.broadcast_to(pattern.reshape(-1, *[1] * len(state.grid)), (1, *state.w.shape))
    error = float(abs(state.melt.chi).max()) * (
        UNIFORM_ERROR if k.any() else DEMIXING_ERROR
    ) + LEAST_ERROR / contour_unit(state.melt)
    return Mode(state, crystal_k(state, k), value, error, 1, None, None, False, 0.0, fields.copy())
