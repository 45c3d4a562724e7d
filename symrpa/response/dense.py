"""The paper's three steps, block by block: form S, eliminate the pressure, diagonalise."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from spacegroups import Basis

from ..machine import parallel_blas, require_memory
from ..numerics import EXACT
from .ideal import IdealResponse
from .packing import Request, block_dtype
from .rpa import NO_RESPONSE, Pair, all_values, eigenvalue, eliminate_pressure, lowest, multiplicity, top_modes

MOST_VECTORS = 64  # eigenvalues beyond so many come without their fields
PACKING = 1.5  # times the matrices: their memory with the unit vectors that make them
WORTH_THREADS = 400  # rows, above which LAPACK gains from threads


def responding(operator: IdealResponse, basis: Basis, block: Any) -> np.ndarray:
    """Which functions of a block have a response: all but the uniform one of a closed melt at k = 0."""
    return (basis.wave[block.rows[0]] != 0) | (not operator.drops_uniform)


def block_matrices(operator: IdealResponse, basis: Basis, blocks: Sequence[Any]) -> list[np.ndarray]:
    """S of each block, with rows and columns (component, function)."""
    count = operator.components
    sizes = [(count * block.size) ** 2 * block_dtype(block, operator.dtype).itemsize for block in blocks]
    require_memory(
        PACKING * sum(sizes) + 2 * max(sizes),
        f"The dense response on {len(operator.waves):,} waves",
        "Use the iterative method, a coarser grid, or a wavevector of higher symmetry.",
    )
    requests = [
        (block, Request(np.tile(np.eye(block.size, dtype=np.int8), (count, 1)), np.repeat(range(count), block.size)))
        for block in blocks
    ]
    images = operator.images(basis, requests)
    return [images.pop(0).transpose(0, 2, 1).reshape(count * block.size, -1) for block in blocks]


def dense_pairs(operator: IdealResponse, basis: Basis, blocks: Sequence[Any], count: int) -> list[Pair]:
    """At least the `count` lowest eigenvalues of the blocks together."""
    chi, eigenpairs = operator.chi, []
    matrices = block_matrices(operator, basis, blocks)
    for block in blocks:
        keep, S = responding(operator, basis, block), matrices.pop(0)
        size = int(keep.sum())
        if not size:
            continue
        if size < block.size:
            S = S[np.ix_(*[np.tile(keep, len(chi) + 1)] * 2)]
        X, wanted = np.repeat(chi - chi[0], size), -(-count // multiplicity(block)) + 1
        with parallel_blas() if size > WORTH_THREADS else contextlib.nullcontext():
            S, pressure = eliminate_pressure(S, len(X))
            theta, x = top_modes(S, X, min(wanted, MOST_VECTORS // multiplicity(block) + 2))
            fields = np.vstack([x, pressure @ ((1 - np.outer(X, theta)) * x)])
            theta = all_values(S, X)[:wanted] if wanted > len(theta) else theta
        vectors = np.zeros((x.shape[1], len(chi) + 1, block.size), x.dtype)
        vectors[:, :, keep] = fields.T.reshape(len(vectors), -1, size)
        eigenpairs += [(value, block, vectors[n] if n < len(vectors) else None) for n, value in enumerate(theta)]
    floor = NO_RESPONSE * operator.homogeneous[-1].max()
    pairs = [
        Pair(float(eigenvalue(theta, chi)), 0.0, block, vector) for theta, block, vector in eigenpairs if theta > floor
    ]
    last = max((pair.value for pair in lowest(pairs, MOST_VECTORS)), default=0.0)
    return [pair if pair.value <= last + EXACT * max(1, abs(last)) else pair._replace(vector=None) for pair in pairs]
