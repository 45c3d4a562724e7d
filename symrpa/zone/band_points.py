"""A band point of the zone: one band at one wavevector, with its value and its gradient.

By the Hellmann-Feynman theorem dθ/dk = u† (dS/dk) u, so a gradient costs two applications of S for each direction.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..response.bases import from_waves
from ..response.davidson import Precision
from ..response.ideal import IdealResponse
from ..response.sharing import side_by_side
from ..response.spectrum import Level, Query, Sector, Spectrum, answer, basis_for
from ..response.wavevector import Wavevector, crystal_k, split_k
from ..scft.scales import wavenumber
from ..scft.state import State

GAMMA = np.zeros(3)
DEEPEST_TRANSLATION = 60  # no more eigenvalues are found at Γ to reach the translations of an unstable phase
DIFFERENCE_STEP = 4e-3  # of a gradient, relative to `wavenumber`; single precision allows no less
NOT_ZERO, SINGULAR = 1e-15, 1e-14  # an eigenvalue that is 0 to the last digit, and a matrix that is singular so


class BandPoint(NamedTuple):
    """Eigenvalue number `band` at k[3]. At Γ the translations are not counted.

    A band point at the bottom of a valley has the Cartesian `curvature` there, and moves with it. Others keep their k.
    """

    k: np.ndarray
    band: int
    spectrum: Spectrum
    curvature: np.ndarray | None = None
    #: How much lower the bottom of its valley may lie, if a descent has shown that.
    shortfall: float = np.inf

    @property
    def state(self) -> State:
        """The solution on which it was found."""
        return self.spectrum.state

    @property
    def at_gamma(self) -> bool:
        """Whether k is 0, or a reciprocal lattice vector."""
        return self.spectrum.k.zero

    @property
    def level(self) -> Level:
        """The level in `spectrum`."""
        levels = self.spectrum.levels
        if self.at_gamma:
            return next((level for level in levels if not self.spectrum.is_translation(level)), levels[-1])
        return levels[self.spectrum.level_of[min(self.band, len(self.spectrum.level_of) - 1)]]

    @property
    def value(self) -> float:
        """λ⁻¹."""
        return self.level.value


def gamma_spectrum(state: State, precision: Precision, near: Spectrum | None = None, limit: bool = False) -> Spectrum:
    """The spectrum at Γ, or with `limit` at k → 0, up to the translations and one mode more."""
    count = max(state.dim + 1, len(near.values) if near and near.k.zero else 0)
    while True:
        query = Query(GAMMA, count, precision, [near] if near else [], Sector(limit=limit))
        near = answer(state, query)
        moving = sum(level.degeneracy * near.translation_share(level) for level in near.levels)
        total = sum(level.degeneracy for level in near.levels)
        if moving > (3 * state.dim - 1) / 4 and total > state.dim:  # a soft mode may have taken a part of them
            return near
        if count > DEEPEST_TRANSLATION or total < count:
            return near
        count = 2 * total


def evaluate(state: State, k: np.ndarray, band: int, precision: Precision, near: Spectrum | None = None) -> BandPoint:
    """The band point at k, starting from a `near` problem. Γ means k → 0 if it did there."""
    if split_k(state, k).zero:
        return BandPoint(k, 0, gamma_spectrum(state, precision, near, bool(near and near.k.limit)))
    query = Query(k, band + 1, precision, [near] if near else [])
    return BandPoint(k, band, answer(state, query))


def gradient_of(band_point: BandPoint, directions: Sequence[np.ndarray]) -> np.ndarray:
    """dλ⁻¹/dk along each of some Cartesian directions. The last axis stands for all uniform directions."""
    spectrum, state = band_point.spectrum, band_point.state
    chi, step = spectrum.operator.chi, DIFFERENCE_STEP * wavenumber(state)
    theta = 1 / (2 * band_point.value - chi[0])
    u = spectrum.vectors(band_point.level)[:1] * np.r_[1 - theta * (chi - chi[0]), 1][:, None]
    waves = basis_for(state, band_point.k, Sector(symmetry=False))[0]
    coefficients = from_waves(waves, u.astype(spectrum.operator.complex))

    def image(shift: np.ndarray) -> np.ndarray:
        k = Wavevector(
            spectrum.k.periodic + shift[: state.dim], float(np.linalg.norm((band_point.k + shift)[state.dim :]))
        )
        return IdealResponse(state, k, spectrum.dtype).apply(waves, coefficients).ravel()

    shifts = [crystal_k(state, sign * step * direction) for direction in directions for sign in (-1, 1)]
    images = np.array(side_by_side(state, image, shifts))
    return np.asarray(((images[0::2] - images[1::2]) @ coefficients.ravel().conj()).real / (2 * step) / (2 * theta**2))


def branch_matrix(spectrum: Spectrum) -> np.ndarray:
    """The cost of a displacement with all other modes relaxed, in orthonormalised gradients.

    That is (Σₙ yₙ yₙ† / λₙ⁻¹)⁻¹, where yₙ is mode n's overlap with the gradients. It holds when a soft mode mixes in.
    """
    overlaps = np.vstack([spectrum.displacements(level) for level in spectrum.levels]).astype(complex)
    values = np.repeat([level.value for level in spectrum.levels], [level.degeneracy for level in spectrum.levels])
    return np.linalg.pinv((overlaps.T / np.where(values, values, NOT_ZERO)) @ overlaps.conj(), rcond=SINGULAR).real


def pinning(gamma: BandPoint) -> np.ndarray:
    """What the translations cost on this grid, in ascending order. They would cost nothing on a perfect one."""
    return np.linalg.eigvalsh(branch_matrix(gamma.spectrum))
