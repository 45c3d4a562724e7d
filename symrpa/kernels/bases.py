"""The change between a symmetry-adapted basis and plane waves, as `spacegroups.Basis` makes it, without the GIL.

The waves may lie anywhere in an array of real numbers, so they go straight into the lanes of a field.
"""

from typing import NamedTuple

import numpy as np

from .target import kernel

SMALL = 4  # entries of a matrix, up to which a plain loop is faster than BLAS
CHUNK = 256  # orbits that are multiplied at once; they stay in the cache


class Change(NamedTuple):
    """A `spacegroups` transform with its kinds of orbit end to end, in one precision.

    The real part of each member is at its entry of `places`, and the imaginary part lies `gap` beyond.
    """

    kinds: np.ndarray  # members of an orbit, functions on it, and orbits
    matrices: np.ndarray  # [kind][member, function]
    starts: np.ndarray  # [kind][function]: where its coefficients begin, one for each orbit
    phases: np.ndarray  # [kind][member, orbit]
    places: np.ndarray  # likewise
    gap: int


@kernel
def scatter(coefficients: np.ndarray, change: Change, waves: np.ndarray) -> None:
    """Write the waves of some coefficients to their places."""
    entry = function = member = 0
    gap = np.uint64(change.gap)
    for kind in range(len(change.kinds)):
        members, functions, orbits = change.kinds[kind]
        U = change.matrices[entry : entry + members * functions].reshape(members, functions)
        for first in range(0, orbits, CHUNK):
            count = min(CHUNK, orbits - first)
            given = np.empty((functions, count), coefficients.dtype)
            for f in range(functions):
                source = coefficients[change.starts[function + f] + first :]
                for n in range(count):
                    given[f, n] = source[n]
            mixed = _product(U, given)
            for m in range(members):
                start = member + m * orbits + first
                phases, places = change.phases[start:], change.places[start:]
                for n in range(count):
                    value = phases[n] * mixed[m, n]
                    waves[places[n]], waves[places[n] + gap] = value.real, value.imag
        entry, function, member = entry + members * functions, function + functions, member + members * orbits


@kernel
def gather(waves: np.ndarray, change: Change, coefficients: np.ndarray) -> None:
    """The adjoint of `scatter`."""
    entry = function = member = 0
    gap = np.uint64(change.gap)
    for kind in range(len(change.kinds)):
        members, functions, orbits = change.kinds[kind]
        adjoint = np.empty((functions, members), coefficients.dtype)
        for m in range(members):
            for f in range(functions):
                adjoint[f, m] = change.matrices[entry + m * functions + f].conjugate()
        for first in range(0, orbits, CHUNK):
            count = min(CHUNK, orbits - first)
            given = np.empty((members, count), coefficients.dtype)
            for m in range(members):
                start = member + m * orbits + first
                phases, places = change.phases[start:], change.places[start:]
                for n in range(count):
                    given[m, n] = phases[n].conjugate() * complex(waves[places[n]], waves[places[n] + gap])
            mixed = _product(adjoint, given)
            for f in range(functions):
                target = coefficients[change.starts[function + f] + first :]
                for n in range(count):
                    target[n] = mixed[f, n]
        entry, function, member = entry + members * functions, function + functions, member + members * orbits


@kernel
def change_rows(coefficients: np.ndarray, change: Change, waves: np.ndarray, to_waves: bool) -> None:
    """`scatter` or else `gather` for each row of the two arrays."""
    for n in range(len(waves)):
        if to_waves:
            scatter(coefficients[n], change, waves[n])
        else:
            gather(waves[n], change, coefficients[n])


@kernel
def _product(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    if matrix.size > SMALL:
        return np.asarray(np.dot(matrix, columns))
    result = np.zeros((len(matrix), columns.shape[1]), columns.dtype)
    for i in range(len(matrix)):
        for j in range(len(columns)):
            factor = matrix[i, j]
            for n in range(columns.shape[1]):
                result[i, n] += factor * columns[j, n]
    return result
