"""The translation branches near Γ, whose zero at Γ is no instability but whose slopes can be.

A displacement wave u exp(ik·r) has δφ = -u·∇φ, and strains the crystal. With the stiffness C and the stress σ of
`response.strain`, its cost along the direction n is k² u·Λu / 2, where

    Λ_ab = C_acbd n_c n_d + (n·σn) δ_ab + (σn)_a n_b + n_a (σn)_b.

With W = Σᵢ⟨∇φᵢ ∇φᵢ⟩, the slopes λ⁻¹ / k² are the eigenvalues of (2W)^-½ Λ (2W)^-½. Along a uniform direction the wave
only tilts the layers or cylinders, which brings them closer, and Λ = -σ.

A free cell has no stress and may take any strain, so it needs C > 0, which is more than every slope being positive.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..errors import InputError
from ..melt import contour_unit
from ..response.spectrum import translations
from ..response.strain import Stiffness, mandel_basis, stiffness
from ..scft.fourier import gradient_energy
from ..scft.scales import wavenumber
from ..scft.state import State

MODERATE = 0.1  # a slope is compared with eigenvalues at this |k|, relative to `wavenumber`
RANDOM_DIRECTIONS = 3000  # the least slope among them is within a thousandth of the range of slopes
NEARLY = 1e-3  # a direction of symmetry is preferred if it comes within this share of that range


@dataclass(frozen=True)
class LongWaves:
    """Slopes λ⁻¹ / k² of one state, and the error that the linear solve left in them.

    `slope` is the least within the periodic directions, along the Cartesian `direction` with the `polarisation` u.
    `strain` is that of a wave as stiff as the softest uniform strain, if the cell is free. `undulation` is that along
    a uniform direction, with u = `tilt`, if there is one and the cell is fixed. A slope that does not apply is NaN.
    """

    state: State
    slope: float
    strain: float
    undulation: float
    direction: np.ndarray
    polarisation: np.ndarray
    tilt: np.ndarray
    error: float
    stiffness: Stiffness

    SLOPE: ClassVar[int] = 0
    STRAIN: ClassVar[int] = 1
    UNDULATION: ClassVar[int] = 2

    @property
    def slopes(self) -> np.ndarray:
        """All three, at the places SLOPE, STRAIN and UNDULATION."""
        return np.array([self.slope, self.strain, self.undulation])


def slope_scale(state: State) -> float:
    """The k² at which a slope is compared with eigenvalues."""
    return (MODERATE * wavenumber(state)) ** 2


def check_crystal(state: State) -> None:
    """Long waves are only defined here for a structure that is periodic in every direction of its cell."""
    if len(translations(state)) < state.dim:
        raise InputError(
            f"This structure is uniform along a direction of its {state.dim}D cell: solve it in "
            f"{len(translations(state))}D, where k may still point in any direction."
        )


@functools.cache
def _directions(dim: int) -> np.ndarray:
    """Unit vectors: the axes and diagonals, simplest first, and then random ones."""
    simple = sorted((n for n in itertools.product((1, 0, -1), repeat=dim) if any(n)), key=np.count_nonzero)
    vectors = np.vstack([simple, np.random.default_rng(0).normal(size=(RANDOM_DIRECTIONS if dim > 1 else 0, dim))])
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def long_waves(state: State, precision: float, near: LongWaves | None = None) -> LongWaves:
    """The slopes, from a stiffness of this relative precision."""
    dim, free = state.dim, state.settings.relax
    moduli = stiffness(state, precision, long_wave=True, near=near.stiffness if near else None)
    basis, n = mandel_basis(dim), _directions(dim)
    stress = 0 * moduli.stress if free else moduli.stress
    C = np.einsum("iab,ij,jcd->acbd", basis, moduli.tensor, basis)
    unit = np.eye(dim)
    C += sum(
        np.einsum(f"{one},{other}->abcd", unit, stress) for one, other in (("ab", "cd"), ("bd", "ac"), ("ac", "bd"))
    )
    acoustic = (n[:, :, None] * n[:, None]).reshape(len(n), -1) @ C.reshape(dim**2, -1).T

    weights, axes = np.linalg.eigh(2 * gradient_energy(state.phi, state.cell) / contour_unit(state.melt))
    root = (axes / np.sqrt(weights)) @ axes.T
    matrices = root @ acoustic.reshape(-1, dim, dim) @ root
    slopes = np.linalg.eigvalsh(matrices)[:, 0]
    best = int(np.argmax(slopes <= slopes.min() + NEARLY * np.ptp(slopes)))
    polarisation = root @ np.linalg.eigh(matrices[best])[1][:, 0]

    strain = np.linalg.eigvalsh(moduli.tensor)[0] / weights.mean() if free else np.nan
    undulations, tilts = np.linalg.eigh(-root @ stress @ root)
    undulation = undulations[0] if dim < 3 and not free else np.nan
    vectors = n[best], polarisation, root @ tilts[:, 0]
    direction, u, tilt = (np.pad(x / np.linalg.norm(x), (0, 3 - dim)) for x in vectors)
    error = moduli.error / weights[0]
    return LongWaves(state, float(slopes.min()), float(strain), float(undulation), direction, u, tilt, error, moduli)
