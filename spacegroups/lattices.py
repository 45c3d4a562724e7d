"""Lattices in whole numbers: the one that some vectors generate, its shortest basis, and its rotations."""

import itertools

import numpy as np

from .group import ROUNDING


def lattice_basis(vectors: np.ndarray) -> np.ndarray:
    """A basis [rank, dim] of all the whole combinations of the integer vectors[n, dim], by Euclid's algorithm."""
    rest, basis = np.array(vectors, np.int64), []
    for axis in range(rest.shape[1]):
        while len(active := np.flatnonzero(rest[:, axis])) > 1:
            least = active[abs(rest[active, axis]).argmin()]
            multiples = np.rint(rest[:, axis] / rest[least, axis]).astype(np.int64)
            multiples[least] = 0
            rest = rest - np.outer(multiples, rest[least])
        basis += list(rest[active])
        rest = np.delete(rest, active, 0)
    return np.array(basis, np.int64).reshape(len(basis), rest.shape[1])


def reduction(metric: np.ndarray) -> np.ndarray:
    """The integer U for which the edges U a are as short as can be, given the scalar products of the edges a.

    In up to three dimensions, a basis is the shortest if no edge gains by adding or subtracting the others (Minkowski).
    """
    dim = len(metric)
    change, sums = np.eye(dim, dtype=int), np.array(list(itertools.product((0, 1, -1), repeat=dim)))
    shortened = True
    while shortened:
        shortened = False
        for n in range(dim):
            options = sums[sums[:, n] == 1] @ change  # the edge itself comes first
            squares = np.einsum("ni,ij,nj->n", options, metric, options)
            if squares.min() < (1 - ROUNDING) * squares[0]:
                change[n], shortened = options[squares.argmin()], True
    return change


def lattice_rotations(metric: np.ndarray, strain: float) -> np.ndarray:
    """The rotations of a reduced cell that deform it by less than `strain`, the identity first."""
    dim, lengths = len(metric), np.sqrt(np.diag(metric))
    vectors = np.array(list(itertools.product((1, 0, -1), repeat=dim)))
    sizes = np.sqrt(np.einsum("ni,ij,nj->n", vectors, metric, vectors))
    columns = [vectors[abs(sizes / length - 1) < strain] for length in lengths]
    R = np.array(list(itertools.product(*columns))).transpose(0, 2, 1)
    R = R[(abs(R.transpose(0, 2, 1) @ metric @ R - metric) / np.outer(lengths, lengths)).max((1, 2)) < 2 * strain]
    return R[np.argsort((np.eye(dim) != R).any((1, 2)), kind="stable")]
