"""The diffuse intensity I(q) = Σ cᵢ cⱼ Sᵢⱼ(q, q) of one state, for many q at once.

I(q) is the response at q to the field cᵢ exp(iq·r). Wavevectors that the point group relates have one intensity. The
rest are written q = k + G with k in the irreducible zone, and those with one k share an operator and a search space.
"""

import logging
from collections import defaultdict

import numpy as np

from spacegroups import reduce_k

from ..cell import shortest_waves
from ..response.forcing import forced
from ..response.ideal import IdealResponse
from ..response.program import linearisation
from ..response.sharing import side_by_side
from ..response.spectrum import EVERYTHING, basis_for
from ..response.wavevector import crystal_k, split_k
from ..scft import uniform
from ..scft.fourier import amplitudes
from ..scft.state import State

log = logging.getLogger(__name__)

TOGETHER = 32  # fields in one search space
AT_BRAGG = 2e-4  # in reciprocal vectors
RADIX, TIE_BREAK = 1e3, 1e-13  # the components of a wave, read as the digits of one number, put its images in order
DARK = 1e-11  # a Bragg amplitude below this, for a unit contrast, is an extinction
K_DIGITS = 8  # wavevectors that agree so far are one
SINGLE_SHARE = 0.02  # of tol: the most that single precision may move an eigenvalue by
RESIDUAL, EXACT_RESIDUAL = 0.1, 0.01  # times √tol, since an intensity is quadratic in the residual


def laue_images(state: State, h: np.ndarray) -> np.ndarray:
    """The greatest of the images of each h[n, dim] under the point group and inversion."""
    images = h @ state.group.laue
    return images[(images @ RADIX ** -np.arange(h.shape[1]) + TIE_BREAK * images[..., -1]).argmax(0), np.arange(len(h))]


def bragg_amplitudes(state: State, contrast: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Miller indices [n, dim] of the grid's waves, and Σ cᵢ φᵢ(G) of each."""
    h = shortest_waves(state.grid, state.cell.reciprocal_metric).reshape(-1, len(state.grid))
    return np.rint(h).astype(int), amplitudes(np.tensordot(contrast, state.phi, 1), len(state.grid)).ravel()


def at_bragg(state: State, contrast: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Which of q[n, 3] are Bragg vectors with this contrast, where the response of a translation diverges."""
    if not state.ordered:
        return np.zeros(len(q), bool)
    k, amplitude = crystal_k(state, q), abs(bragg_amplitudes(state, contrast)[1])
    h = np.rint(k[:, : state.dim]).astype(int)
    lit = amplitude[np.ravel_multi_index(h.T, state.grid, mode="wrap")] > DARK * abs(contrast).max()
    return lit & h.any(1) & (abs(k - np.pad(h, ((0, 0), (0, 3 - state.dim)))).max(1) < AT_BRAGG)


def intensities(state: State, contrast: np.ndarray, q: np.ndarray, tol: float, exact: bool = False) -> np.ndarray:
    """I at Cartesian q[n, 3], none a Bragg vector. `exact` rules out float32, for q that may be near one."""
    if not state.ordered:
        values, patterns = uniform.spectrum(state.melt, state.fractions, np.linalg.norm(q, axis=1))
        return ((contrast @ patterns) ** 2 / (2 * values)).sum(1)
    dim, k = state.dim, crystal_k(state, q)
    keys = np.c_[laue_images(state, k[:, :dim]), np.linalg.norm(k[:, dim:], axis=1)]
    _, first, inverse = np.unique(keys.round(K_DIGITS) + 0.0, axis=0, return_index=True, return_inverse=True)
    groups: dict[tuple[float, ...], list[tuple[int, np.ndarray]]] = defaultdict(list)
    for n, key in enumerate(keys[first]):
        reduced = reduce_k(state.group, state.cell.vectors, key[:dim])
        groups[*(np.round(reduced.k, K_DIGITS) + 0.0), round(key[dim], K_DIGITS)].append((n, reduced.shift))
    linear, result = linearisation(state), np.empty(len(first))
    pattern = np.r_[contrast @ linear.vectors[:, :-1], 0]
    dtype = np.float64 if exact or dim == 1 or linear.rounding > SINGLE_SHARE * tol else np.float32
    log.info("Scattering", extra={"total": len(groups)})

    def solve_group(key: tuple[float, ...]) -> None:
        vector = np.array(key[:3] if dim == 3 else key)
        basis = basis_for(state, vector, EVERYTHING)[0]
        operator = IdealResponse(state, split_k(state, vector)._replace(periodic=np.array(basis.k, float)), dtype)
        members = sorted(groups[key], key=lambda member: np.linalg.norm(keys[first[member[0]]]))
        for start in range(0, len(members), TOGETHER):
            which, shifts = zip(*members[start : start + TOGETHER], strict=True)
            waves = np.searchsorted(operator.waves, np.ravel_multi_index(np.transpose(shifts), state.grid, mode="wrap"))
            fields = np.zeros((len(waves), len(pattern), len(operator.waves)), np.float32)
            fields[np.arange(len(waves)), :, waves] = pattern
            density = forced(operator, basis, fields, (EXACT_RESIDUAL if exact else RESIDUAL) * tol**0.5).density
            result[list(which)] = -linear.unit * (density[np.arange(len(waves)), :, waves] @ pattern).real
        log.info("Scattering", extra={"advance": 1})

    side_by_side(state, solve_group, sorted(groups, key=lambda key: -len(groups[key])))
    return result[inverse.ravel()]
