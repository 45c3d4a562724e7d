"""Vectors of many symmetry blocks, packed into few for the kernel.

An operator that commutes with the little group never mixes the rows of irreps. So one packed vector carries a vector
for every row of every irrep at once; and where a block is real, the real and imaginary parts are two vectors.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spacegroups import Basis, Block

from ..machine import thread_count

BATCH_BYTES = 5e7  # of the packed vectors that are held at once


class Request(NamedTuple):
    """Vectors [n, block size] of one block, and the component that each is a field along."""

    vectors: np.ndarray
    component: np.ndarray


def block_dtype(block: Block, dtype: np.dtype) -> np.dtype:
    """The type of a block's vectors, in the precision of `dtype`."""
    return dtype if block.real else np.result_type(dtype, np.complex64)


def capacity(block: Block, packed: int) -> int:
    """How many vectors of a block fit in so many packed ones."""
    return packed * len(block.rows) * (2 if block.real else 1)


def through(
    operator: Callable[[np.ndarray], np.ndarray],
    basis: Basis,
    requests: Sequence[tuple[Block, Request]],
    components: int,
    dtype: np.dtype,
) -> list[np.ndarray]:
    """For each request, its images [component, n, size] under an operator on packed vectors [n, component, function].

    Rows fill before more packed vectors are begun, since the kernel is paid by the vector.
    """
    results = [np.empty((components, *r.vectors.shape), block_dtype(block, dtype)) for block, r in requests]
    needed = max(-(-len(request.vectors) // capacity(block, 1)) for block, request in requests)
    most = max(thread_count(), int(BATCH_BYTES / (2 * dtype.itemsize * components * basis.size)))
    for first in range(0, needed, most):
        packed = np.zeros((min(most, needed - first), components, basis.size), np.result_type(dtype, np.complex64))
        for block, request in requests:
            for chosen, view, conjugate in _places(block, len(request.vectors), first, packed):
                vectors = request.vectors[chosen]
                view[np.arange(len(vectors)), request.component[chosen]] = vectors.conj() if conjugate else vectors
        images = operator(packed)
        for (block, request), result in zip(requests, results, strict=True):
            for chosen, view, conjugate in _places(block, len(request.vectors), first, images):
                result[:, chosen] = (view.conj() if conjugate else view).swapaxes(0, 1)
    return results


def _places(block: Block, total: int, first: int, packed: np.ndarray) -> Iterator[tuple[slice, np.ndarray, bool]]:
    """Of a block's `total` vectors, those in a batch that begins with the `first` packed vector.

    For each group of them: which they are, their view of the batch, and whether they are conjugated there.
    """
    start = capacity(block, first)
    for row, conjugate in zip(block.rows, block.conjugate, strict=True):
        for view in (packed.real, packed.imag) if block.real else (packed,):
            if (count := min(len(packed), total - start)) > 0:
                yield slice(start, start + count), view[:count, :, row], conjugate
            start += len(packed)


def block_parts(block: Block, coefficients: np.ndarray) -> np.ndarray:
    """One block's vectors [..., part, size] in coefficients[..., basis size]: each row, real and imaginary apart."""
    rows = [
        coefficients[..., row].conj() if c else coefficients[..., row]
        for row, c in zip(block.rows, block.conjugate, strict=True)
    ]
    return np.stack([part for row in rows for part in ((row.real, row.imag) if block.real else (row,))], -2)
