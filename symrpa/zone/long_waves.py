"""The translation branches near Γ, whose zero at Γ is no instability but whose slopes can be.

A displacement wave u exp(ik·r) has δφ = -u·∇φ. With W = Σᵢ⟨∇φᵢ ∇φᵢ⟩, the lowest modes at a small k give

    2 W^½ [(Σₙ yₙ yₙ† / λₙ⁻¹)⁻¹ - (the same at k = 0)] W^½ = Λ_ab,cd k_c k_d,

where yₙ is mode n's overlap with the orthonormalised gradients; this form holds when a soft mode mixes in.
Subtracting k = 0 removes the grid's pinning, which is far larger than the signal. The axes and their diagonals fix Λ,
and symmetry supplies most of them.

In a stress-free cell Λ_ab,cd = (C_acbd + C_adbc) / 2, so C_abcd = Λ_ac,bd + Λ_bc,ad - Λ_ab,cd. The cell is free to
deform, so stability needs C > 0, which is more than every slope being positive. In a fixed cell only the slopes count.
Molecules can wander between the crests and troughs of a long wave, so for a mixture this C is that of the open
ensemble.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..cell import cartesian_rotations
from ..errors import InputError
from ..machine import parallel_map
from ..response.spectrum import Spectrum, spectrum, translations
from ..response.wavevector import crystal_k
from ..scft import uniform
from ..scft.fourier import gradient_energy
from ..scft.state import State

SMALL = 0.01  # |k| of a long wave, relative to `wavenumber`
PRECISION = 4e-8


class LongWaves(NamedTuple):
    """The least slope λ⁻¹ / k² and its Cartesian direction; and the `margin`, in like units, that must be > 0."""

    slope: float
    direction: np.ndarray
    margin: float
    error: float
    stiffness: np.ndarray
    spectra: list[Spectrum]


@functools.lru_cache(maxsize=3)
def wavenumber(state: State) -> float:
    """The scale of k: the homogeneous melt's softest wave, unless that is longer than the crystal's own waves."""
    softest = uniform.ordering_wave(state.melt, state.fractions).k
    if not state.ordered:
        return softest
    variance = state.phi.reshape(len(state.phi), -1).var(1).sum()
    return max(softest, 0.8 * float(np.sqrt(np.trace(gradient_energy(state.phi, state.cell)) / variance)))


def check_crystal(state: State) -> None:
    """Long waves are only defined here for a structure that is periodic in every direction of its cell."""
    if len(translations(state)) < state.dim:
        raise InputError(
            f"This structure is uniform along a direction of its {state.dim}D cell: solve it in "
            f"{len(translations(state))}D, where k may still point in any direction."
        )


def branch_matrix(found: Spectrum) -> np.ndarray:
    """The cost of a displacement with all other modes relaxed, (Σ y y† / λ⁻¹)⁻¹, in orthonormalised gradients."""
    overlaps = np.vstack([found.displacements(level) for level in found.levels]).astype(complex)
    values = np.repeat([level.value for level in found.levels], [level.degeneracy for level in found.levels])
    return np.linalg.pinv((overlaps.T / np.where(values, values, 1e-15)) @ overlaps.conj(), rcond=1e-14).real


def at_rest(state: State, near: Spectrum | None = None, precision: float = PRECISION) -> Spectrum:
    """The spectrum at Γ, up to the translations and one mode more."""
    count = state.dim + 1
    while True:
        near = spectrum(state, np.zeros(3), count, precision, near=near)
        moving = sum(level.degeneracy * near.translation_share(level) for level in near.levels)
        total = sum(level.degeneracy for level in near.levels)
        if (moving > state.dim / 2 + (state.dim - 1) / 4 and total > state.dim) or count > 60 or total < count:
            return near
        count = 2 * total


def mandel_basis(dim: int) -> np.ndarray:
    """Orthonormal symmetric tensors, in Voigt's order."""
    pairs = [(a, a) for a in range(dim)] + [pair for pair in ((1, 2), (0, 2), (0, 1)) if pair[1] < dim]
    basis = np.zeros((len(pairs), dim, dim))
    for tensor, (a, b) in zip(basis, pairs, strict=True):
        tensor[a, b] = tensor[b, a] = 1 if a == b else 0.5**0.5
    return basis


def long_waves(state: State, near: LongWaves | None = None) -> LongWaves:
    """Measure the slopes of the translation branches in every direction within the periodic ones."""
    dim, size, axes = state.dim, SMALL * wavenumber(state), np.eye(state.dim)
    rotations = cartesian_rotations(state.group, state.cell)
    pairs = list(itertools.combinations_with_replacement(range(dim), 2))
    directions = [(axes[c] + axes[d]) / np.linalg.norm(axes[c] + axes[d]) for c, d in pairs]
    distinct: list[np.ndarray] = []
    images = []  # for each direction: the distinct one that it is an image of, and the rotation
    for direction in directions:
        cosines = abs(np.einsum("a,gab,nb->ng", direction, rotations, np.reshape([*distinct, direction], (-1, dim))))
        n, g = np.argwhere(cosines > 1 - 1e-9)[0]
        images.append((n, rotations[g]))
        distinct += [direction] * int(n == len(distinct))

    rest = at_rest(state, near.spectra[0] if near else None)

    def probe(n: int) -> Spectrum:
        k = crystal_k(state, np.pad(size * distinct[n], (0, 3 - dim)))
        return spectrum(
            state,
            k,
            sum(level.degeneracy for level in rest.levels),
            PRECISION,
            near=near.spectra[n + 1] if near else rest,
        )

    spectra = parallel_map(probe, range(len(distinct)), state.points)
    slopes = [(branch_matrix(found) - branch_matrix(rest)) / size**2 for found in spectra]
    along = {pair: turn @ slopes[n] @ turn.T for pair, (n, turn) in zip(pairs, images, strict=True)}
    tensor = np.zeros((dim,) * 4)
    for (c, d), matrix in along.items():
        tensor[:, :, c, d] = tensor[:, :, d, c] = matrix if c == d else matrix - (along[c, c] + along[d, d]) / 2

    trial = np.vstack([directions, np.ones(dim), np.random.default_rng(0).normal(size=(3000, dim))])
    trial /= np.linalg.norm(trial, axis=1, keepdims=True)
    lowest = np.linalg.eigvalsh(np.einsum("abcd,nc,nd->nab", tensor, trial, trial, optimize=True))[:, 0]
    best = int(np.argmax(lowest <= lowest.min() + 1e-3 * np.ptp(lowest)))  # a simple direction, if it will do

    W = gradient_energy(state.phi, state.cell)
    root = scipy.linalg.sqrtm(2 * W).real
    acoustic = np.einsum("ai,ijcd,jb->abcd", root, tensor, root)
    C = np.einsum("acbd->abcd", acoustic) + np.einsum("bcad->abcd", acoustic) - acoustic
    stiffness = np.einsum("iab,abcd,jcd->ij", mandel_basis(dim), C, mandel_basis(dim))
    margin = float(lowest.min())
    if state.settings.relax and margin > 0:
        margin = min(margin, np.linalg.eigvalsh(stiffness + stiffness.T)[0] / 2 / (2 * np.trace(W) / dim))
    error = 4 * max(level.error for found in (rest, *spectra) for level in found.levels[:dim]) / size**2
    direction = np.pad(trial[best], (0, 3 - dim))
    return LongWaves(float(lowest.min()), direction, margin, error + 1e-9 / size**2, stiffness, [rest, *spectra])


def undulations(state: State, near: LongWaves | None = None) -> LongWaves:
    """The slope σ along a uniform direction, where λ⁻¹ = σ k² + K k⁴. It is 0 unless a fixed cell is under stress."""
    rest, sizes = at_rest(state, near.spectra[0] if near else None), SMALL * wavenumber(state) * np.array([1, 2])
    spectra = [spectrum(state, np.array([0, 0, size]), len(rest.values), PRECISION, near=rest) for size in sizes]
    slopes = [np.linalg.eigvalsh(branch_matrix(found) - branch_matrix(rest))[0] for found in spectra] / sizes**2
    slope, bending = float(4 * slopes[0] - slopes[1]) / 3, abs(slopes[1] - slopes[0])
    error = (4 * max(found.levels[0].error for found in (rest, *spectra)) + 1e-9) / sizes[0] ** 2 + 0.01 * bending
    return LongWaves(slope, np.eye(3)[2], slope, float(error), np.zeros((0, 0)), [rest, *spectra])
