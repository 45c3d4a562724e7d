"""Vectors of many symmetry blocks in the lanes of one kernel call.

An operator that commutes with the little group never mixes the rows of irreps. So one lane carries a vector for every
row of every irrep at once; and where a block is real, the real and imaginary parts are two vectors.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spacegroups import Basis, Block

from .lanes import Call, Operator, Task


class Request(NamedTuple):
    """Vectors [n, block size] of one block, and the component that each is a field along."""

    vectors: np.ndarray
    component: np.ndarray


def block_dtype(block: Block, dtype: np.dtype) -> np.dtype:
    """The type of a block's vectors, in the precision of `dtype`."""
    return dtype if block.real else np.result_type(dtype, np.complex64)


def capacity(block: Block, lanes: int) -> int:
    """How many vectors of a block fit in so many lanes."""
    return lanes * len(block.rows) * (2 if block.real else 1)


class Packing:
    """Requests as `batches` of waves [component, lane, wave], and what comes back as `results[component, n, size]`."""

    def __init__(
        self, basis: Basis, requests: Sequence[tuple[Block, Request]], components: int, dtype: np.dtype, lanes: int
    ) -> None:
        self.basis, self.requests, self.components, self.dtype = basis, requests, components, dtype
        self.lanes = lanes
        self.results = [np.empty((components, *r.vectors.shape), block_dtype(block, dtype)) for block, r in requests]
        self.batches = max(-(-len(r.vectors) // capacity(block, lanes)) for block, r in requests)

    def _width(self, batch: int) -> int:
        """The lanes that a batch needs. Rows fill before lanes do, since a change of basis is paid by the lane."""
        needed = max(-(-len(r.vectors) // capacity(block, 1)) for block, r in self.requests)
        return min(self.lanes, needed - batch * self.lanes)

    def _places(self, batch: int, packed: np.ndarray) -> Iterator[tuple[int, slice, np.ndarray, bool]]:
        """For each group of vectors in this batch: its request, which vectors, its view, and whether to conjugate."""
        width = packed.shape[1]
        for j, (block, request) in enumerate(self.requests):
            start = batch * capacity(block, self.lanes)
            for row, conjugate in zip(block.rows, block.conjugate, strict=True):
                for view in (packed.real, packed.imag) if block.real else (packed,):
                    if (count := min(width, len(request.vectors) - start)) > 0:
                        yield j, slice(start, start + count), view[:, :count, row], conjugate
                    start += width

    def through(self, operator: Operator) -> Task[list[np.ndarray]]:
        """The `results`, once every batch has been through the operator."""
        for batch in range(self.batches):
            waves = self.pack(batch)
            yield Call([operator] * waves.shape[1], waves)
            self.unpack(batch, waves)
        return self.results

    def pack(self, batch: int) -> np.ndarray:
        """One batch, as the kernel takes it."""
        shape = self.components, self._width(batch), self.basis.size
        packed = np.zeros(shape, np.result_type(self.dtype, np.complex64))
        for j, chosen, view, conjugate in self._places(batch, packed):
            vectors, component = (array[chosen] for array in self.requests[j][1])
            view[component, np.arange(len(vectors))] = vectors.conj() if conjugate else vectors
        return self.basis.to_waves(packed)

    def unpack(self, batch: int, waves: np.ndarray) -> None:
        """Put what the kernel made of a batch into `results`."""
        for j, chosen, view, conjugate in self._places(batch, self.basis.from_waves(waves)):
            self.results[j][:, chosen] = view.conj() if conjugate else view


def block_parts(block: Block, coefficients: np.ndarray) -> np.ndarray:
    """One block's vectors [..., part, size] in coefficients[..., basis size]: each row, real and imaginary apart."""
    rows = [
        coefficients[..., row].conj() if c else coefficients[..., row]
        for row, c in zip(block.rows, block.conjugate, strict=True)
    ]
    return np.stack([part for row in rows for part in ((row.real, row.imag) if block.real else (row,))], -2)
