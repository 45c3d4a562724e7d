"""Search spaces for one block: one for each exchange component and one for the pressure.

χ is diagonal in the components, so S projected on such spaces poses the same problem as S itself, only smaller.
More exchange vectors can only lower a Ritz value λ⁻¹, and more pressure vectors can only raise it.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from operator import iadd
from typing import Any, TypeVar

import numpy as np

from spacegroups import Basis

from ..machine import parallel_map
from ..numerics import TINY_SINGLE
from .dense import responding
from .ideal import IdealResponse
from .packing import Request, block_dtype
from .rpa import eliminate_pressure

T = TypeVar("T")

WORTH_SHARING = 2e6  # multiplications in a product; fewer take no longer than waking a thread
SINGLE_FLOOR, DOUBLE_FLOOR = 1e-6, 1e-12  # the squared length below which what is new in a unit vector is rounding
SECOND_FLOOR = 0.1  # a vector that a second orthogonalisation shortens to this was not new after all


def orthonormal(vectors: np.ndarray, floor: float) -> np.ndarray:
    """Orthonormal rows that span the directions in which `vectors` has a squared length above `floor`."""
    if len(vectors) > vectors.shape[1]:  # then the smaller matrix is that of the columns
        lengths, turn = np.linalg.eigh((vectors.T @ vectors.conj()).astype(np.result_type(vectors, float)))
        return turn[:, lengths > floor][:, ::-1].T.astype(vectors.dtype)
    lengths, turn = np.linalg.eigh((vectors @ vectors.conj().T).astype(np.result_type(vectors, float)))
    keep = lengths > floor
    return (turn[:, keep] / np.sqrt(lengths[keep]))[:, ::-1].conj().T.astype(vectors.dtype) @ vectors


class _Space:
    """Orthonormal fields along one component, with their images under S."""

    def __init__(self, components: int, size: int, dtype: np.dtype, room: int) -> None:
        self._vectors, self._images = np.empty((room, size), dtype), np.empty((components, room, size), dtype)
        self.count = 0

    @property
    def vectors(self) -> np.ndarray:
        return self._vectors[: self.count]

    @property
    def images(self) -> np.ndarray:
        return self._images[:, : self.count]

    def append(self, vectors: np.ndarray, images: np.ndarray) -> None:
        start, self.count = self.count, self.count + len(vectors)
        if self.count > len(self._vectors):
            more = self.count + self.count // 2 - len(self._vectors)
            self._vectors = np.pad(self._vectors, ((0, more), (0, 0)))
            self._images = np.pad(self._images, ((0, 0), (0, more), (0, 0)))
        self._vectors[start : self.count], self._images[:, start : self.count] = vectors, images

    def keep(self, combinations: np.ndarray) -> None:
        combinations, count = combinations.astype(self._vectors.dtype), len(combinations)
        for array in (self._vectors, *self._images):
            array[:count] = combinations @ array[: self.count]
        self.count = count


class Subspace:
    """The spaces of one block, and S projected on them, with rows in the order of the components."""

    def __init__(self, operator: IdealResponse, basis: Basis, block: Any, room: int) -> None:
        self.block, self.dtype, self.chi = block, block_dtype(block, operator.dtype), operator.chi
        self.mask = responding(operator, basis, block)
        self.homogeneous = operator.homogeneous[:, basis.wave[block.rows[0]]]
        count = operator.components
        self.spaces = [_Space(count, block.size, self.dtype, min(room, block.size)) for _ in range(count)]
        self.matrix = np.zeros((0, 0), np.result_type(self.dtype, float))
        self.floor = SINGLE_FLOOR if operator.dtype == np.float32 else DOUBLE_FLOOR

    @property
    def counts(self) -> list[int]:
        """Vectors in each space."""
        return [space.count for space in self.spaces]

    @property
    def diagonal_chi(self) -> np.ndarray:
        """χ of each exchange vector."""
        return np.repeat(self.chi, self.counts[:-1])

    def _parts(self, rows: np.ndarray) -> list[np.ndarray]:
        return [rows[start:end] for start, end in itertools.pairwise([0, *itertools.accumulate(self.counts)])]

    def _each(self, function: Callable[[_Space, np.ndarray], T], arrays: Sequence[Any] | np.ndarray, n: int) -> list[T]:
        """`function` of each space and its array, which multiplies the space by n vectors; on all threads if large."""
        pairs = list(zip(self.spaces, arrays, strict=True))
        if n * max(self.counts) * self.block.size < WORTH_SHARING:
            return [function(*pair) for pair in pairs]
        return parallel_map(lambda pair: function(*pair), pairs)

    def request(self, candidates: Sequence[np.ndarray]) -> Request:
        """What is new in the candidate vectors of each component, made orthonormal."""

        def new_in(space: _Space, vectors: np.ndarray) -> np.ndarray:
            new = vectors.astype(self.dtype, copy=False) * self.mask
            if len(new):
                new /= np.maximum(np.sqrt(np.vecdot(new, new).real), TINY_SINGLE)[:, None]
            for floor in (self.floor, SECOND_FLOOR):
                if len(new):
                    new = orthonormal(new - (space.vectors @ new.conj().T).conj().T @ space.vectors, floor)
            return new

        fresh = self._each(new_in, candidates, max(map(len, candidates)))
        return Request(np.concatenate(fresh), np.repeat(range(len(fresh)), [len(new) for new in fresh]))

    def absorb(self, request: Request, images: np.ndarray) -> None:
        """Add the vectors of a request, given their images."""
        added = np.bincount(request.component, minlength=len(self.spaces))
        is_new = np.concatenate([np.arange(old + n) >= old for old, n in zip(self.counts, added, strict=True)])
        for space, end, n in zip(self.spaces, np.cumsum(added), added, strict=True):
            space.append(request.vectors[end - n : end], images[:, end - n : end])
        rows = np.vstack(self._each(lambda space, image: space.vectors @ image.conj().T, images, added.sum())).T
        matrix = np.empty((len(is_new), len(is_new)), self.matrix.dtype)
        matrix[np.ix_(~is_new, ~is_new)] = self.matrix
        matrix[is_new], matrix[:, is_new] = rows, rows.conj().T
        self.matrix = matrix

    def reduced(self) -> tuple[np.ndarray, np.ndarray]:
        """S̃, and the pressure for each exchange vector."""
        return eliminate_pressure(self.matrix, sum(self.counts[:-1]))

    def project(self, fields: np.ndarray) -> np.ndarray:
        """The coefficients [row, n] of fields[component, n, size]."""
        return np.vstack([(space.vectors @ f.conj().T).conj() for space, f in zip(self.spaces, fields, strict=True)])

    def expand(self, coefficients: np.ndarray) -> np.ndarray:
        """The fields [component, n, size] with the given coefficients [row, n]; missing pressure rows are 0."""
        parts = zip(self._parts(coefficients.astype(self.dtype)), self.spaces, strict=True)
        return np.array([part.T @ space.vectors[: len(part)] for part, space in parts])

    def image(self, coefficients: np.ndarray) -> np.ndarray:
        """S applied to the fields with the given coefficients."""
        parts = self._parts(coefficients.astype(self.dtype))
        terms = self._each(lambda space, part: np.ascontiguousarray(part.T) @ space.images, parts, parts[0].shape[1])
        total = functools.reduce(iadd, terms)
        return total if self.mask.all() else total * self.mask

    def restart(self, coefficients: np.ndarray) -> None:
        """Shrink each space to its share of the given combinations [row, n]."""
        turns = [np.linalg.qr(part)[0] if len(part) else np.zeros((0, 0)) for part in self._parts(coefficients)]
        for space, turn in zip(self.spaces, turns, strict=True):
            space.keep(turn.T)
        turn = np.zeros((len(self.matrix), sum(self.counts)), self.matrix.dtype)
        row = column = 0
        for part in turns:
            turn[row : row + len(part), column : column + part.shape[1]] = part
            row, column = row + len(part), column + part.shape[1]
        self.matrix = turn.conj().T @ self.matrix @ turn


def grow(
    operator: IdealResponse, basis: Basis, candidates_by_space: Sequence[tuple[Subspace, Sequence[np.ndarray]]]
) -> list[Subspace]:
    """Extend each subspace by its candidate vectors, in shared calls of the kernel. Returns those that grew."""
    requests = [(subspace, subspace.request(candidates)) for subspace, candidates in candidates_by_space]
    requests = [(subspace, request) for subspace, request in requests if len(request.vectors)]
    if requests:
        images = operator.images(basis, [(subspace.block, request) for subspace, request in requests])
        for (subspace, request), image in zip(requests, images, strict=True):
            subspace.absorb(request, image)
    return [subspace for subspace, _ in requests]
