"""The low spectrum all along a line of k, from the modes at a few of its points.

Modes change slowly with k, so those found at the points span, nearly, the ones between: the method of a reduced basis.
On that one small space the ideal response S(k) is a matrix for each irrep. It is a smooth function of k, even where
the bands swerve at an avoided crossing, so a polynomial through a few Chebyshev nodes gives it everywhere. The algebra
of `rpa` then turns it into eigenvalues at any k, with no further call of the kernel.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from spacegroups import Block

from ..melt import Chain
from ..scft.state import State
from .davidson import IN_BLOCK
from .ideal import IdealResponse
from .packing import Request, block_dtype
from .rpa import NO_RESPONSE, eigenvalue
from .spectrum import Sector, Spectrum, basis_for
from .subspace import orthonormal
from .wavevector import cartesian_k, split_k

GENERAL = 0.4137  # a share of the line at which it has no more symmetry than anywhere else on it
LARGEST_FLOOR = 1e-3  # the share of a mode that may be left out of the space, however large the error allowed
PRESSURE_FLOOR = 0.1  # relative to that of the exchange fields; a mode that lacks its pressure would come out too low
FEWEST_NODES, MOST_NODES = 3, 24
ROUNDING = 20  # units of the last place: a shorter direction among the modes is made of those


class BlockModel(NamedTuple):
    """S of one block on the reduced space, as `series[degree, row, column]` of Chebyshev polynomials along the line.

    The first rows are exchange fields, each with its value `chi` of χ, and the rest are pressures.
    """

    block: Block
    chi: np.ndarray
    series: np.ndarray

    def values(self, shares: np.ndarray, count: int) -> np.ndarray:
        """The `count` lowest levels [place, level] at these shares of the line; infinite where there is none."""
        n = len(self.chi)
        S = np.tensordot(chebyshev.chebvander(2 * shares - 1, len(self.series) - 1), self.series, 1)
        T = S[:, :n, :n] - S[:, :n, n:] @ np.linalg.solve(S[:, n:, n:], S[:, n:, :n])
        if np.ptp(self.chi):
            T = np.linalg.solve(np.eye(n) + T * (self.chi - self.chi[0]), T)
        theta = np.linalg.eigvalsh(T)[:, :: -2 if self.block.kramers else -1][:, :count]
        responds = theta > NO_RESPONSE * theta.max()
        return np.where(responds, eigenvalue(np.where(responds, theta, 1), self.chi), np.inf)


def nodes_for(state: State, length: float, error: float) -> int:
    """How many nodes give S within `error` on a line of this Cartesian length.

    S is made of Gaussians exp(-k² Rg²), of which the narrowest is that of the largest chain, with the width σ.
    Interpolation at n Chebyshev nodes misses such a function by about 2 (length / 4σ)ⁿ / √n!.
    """
    b, chains = state.melt.segment_lengths, [x for x in state.melt.species if isinstance(x, Chain)]
    squares = [sum(b[name] ** 2 * share for name, share in chain.content) for chain in chains]
    ratio = length * math.sqrt(max(squares, default=0) / 3) / 4
    enough = (n for n in range(FEWEST_NODES, MOST_NODES) if 2 * ratio**n / math.sqrt(math.factorial(n)) < error)
    return next(enough, MOST_NODES)


def _space(modes: np.ndarray, floor: float) -> list[np.ndarray]:
    """For each component, orthonormal rows that hold modes[n, component, size] but for a squared length of `floor`."""
    parts = modes[np.linalg.norm(modes[:, :-1], axis=(1, 2)) > IN_BLOCK].transpose(1, 0, 2)
    floors = [floor] * (len(parts) - 1) + [PRESSURE_FLOOR * floor]
    rounding = ROUNDING * np.finfo(modes.dtype).eps
    rough = [orthonormal(x, max(least, rounding)) for x, least in zip(parts, floors, strict=True)]
    return [orthonormal(x, 0.5) for x in rough]  # again, since the faintest directions are spoiled by rounding


def block_models(
    state: State, ends: np.ndarray, known: Sequence[Spectrum], sector: Sector, error: float
) -> list[BlockModel]:
    """Models of the blocks on the line between two wavevectors, from the spectra `known` on it, aiming at `error`."""
    start, step = ends[0], ends[1] - ends[0]
    basis, blocks = basis_for(state, start + GENERAL * step, sector)
    dtype, chi = known[0].dtype, known[0].operator.chi
    modes = zip(*(each.guesses(state, basis, blocks) for each in known), strict=True)
    spaces = [
        (block, _space(np.concatenate(parts).astype(block_dtype(block, dtype)), min(error, LARGEST_FLOOR)))
        for block, parts in zip(blocks, modes, strict=True)
    ]
    spaces = [(block, space) for block, space in spaces if any(map(len, space[:-1]))]
    requests = [
        (block, Request(np.concatenate(space), np.repeat(range(len(space)), list(map(len, space)))))
        for block, space in spaces
    ]

    nodes = chebyshev.chebpts1(nodes_for(state, float(np.linalg.norm(cartesian_k(state, step))), error))
    matrices: list[list[np.ndarray]] = [[] for _ in spaces]
    for node in nodes:
        operator = IdealResponse(state, split_k(state, start + (node + 1) / 2 * step), dtype)
        images = operator.images(basis, requests)
        for at_nodes, (_, space), image in zip(matrices, spaces, images, strict=True):
            S = np.vstack([rows.conj() @ part.T for rows, part in zip(space, image, strict=True)])
            at_nodes.append((S + S.conj().T) / 2)

    to_series = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
    return [
        BlockModel(block, np.repeat(chi, list(map(len, space[:-1]))), np.tensordot(to_series, at_nodes, 1))
        for (block, space), at_nodes in zip(spaces, matrices, strict=True)
    ]
