"""Contour steps of unperturbed propagators, which hold one value for each orbit of a `Layout`.

`halves` has a row for each step, or one for all.
"""

import numpy as np

from .gathers import Gathers
from .passes import LINE_COUNT, run_lines
from .target import CACHE_LINE, kernel


@kernel
def _buffers(size: int) -> np.ndarray:
    """Two of this size, which start on a cache line as the vector loads require."""
    raw = np.empty(2 * size + CACHE_LINE)
    start = -np.int64(raw.ctypes.data) % CACHE_LINE // raw.itemsize
    return raw[start : start + 2 * size].reshape(2, size)


@kernel
def _filtered(field: np.ndarray, tables: Gathers, factor: np.ndarray, buffers: np.ndarray) -> np.ndarray:
    """Run all the passes, which take turns with the two `buffers`. Returns the one that has the result."""
    (_, table, lines), sources, source = tables.passes, tables.sources, field
    for row in range(len(table)):
        target, first = buffers[row % 2], np.uint64(tables.source_start[row])
        data = np.int64(target.ctypes.data)
        size = (tables.source_start[row + 1] - tables.source_start[row]) // table[row, LINE_COUNT]
        for batch in range(table[row, LINE_COUNT]):
            for i in range(np.uint64(batch * size), np.uint64((batch + 1) * size)):
                target[i] = source[sources[first + i]]
            run_lines(table, row, lines, batch, 1, data, np.int64(factor.ctypes.data), data)
        source = target
    return source


@kernel
def propagate(q: np.ndarray, halves: np.ndarray, tables: Gathers, factor: np.ndarray) -> None:
    """Fill q[t + 1] = half D (half q[t]) from q[0], where D multiplies the waves of each set of axes by `factor`."""
    results, buffers = tables.results, _buffers(tables.buffer_size)
    for t in range(len(q) - 1):
        old, new, half = q[t], q[t + 1], halves[t % len(halves)]
        for p in range(len(half)):
            new[p] = half[p] * old[p]
        diffused = _filtered(new, tables, factor, buffers)
        for p in range(len(half)):
            new[p] = half[p] * diffused[results[p]]


@kernel
def filtered_overlap(q: np.ndarray, p: np.ndarray, halves: np.ndarray, tables: Gathers, factor: np.ndarray) -> float:
    """Σ_t ⟨half p[n - t] · K (q[t] / half)⟩ over t = 1..n, where K filters one set of axes by `factor`."""
    results, orbit, buffers = tables.results, tables.orbit, _buffers(tables.buffer_size)
    field, weighted, total = np.empty(q.shape[1]), np.empty(q.shape[1]), np.zeros(len(results))
    inverses = 1 / halves
    for t in range(1, len(q)):
        ahead, behind, row = q[t], p[len(q) - 1 - t], (t - 1) % len(halves)
        for i in range(len(field)):
            field[i], weighted[i] = ahead[i] * inverses[row, i], behind[i] * halves[row, i]
        filtered = _filtered(field, tables, factor, buffers)
        for i in range(len(results)):
            total[i] += filtered[results[i]] * weighted[orbit[i]]
    result = 0.0
    for i in range(len(results)):
        result += total[i] * tables.weight[i]
    return result


@kernel
def folded_convolution(spread: np.ndarray, orbit: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The matrix [from orbit, to orbit] that convolves a symmetric field on a line with `spread`."""
    matrix = np.zeros((len(first), len(first)))
    for point in range(len(orbit)):
        for to in range(len(first)):
            matrix[orbit[point], to] += spread[first[to] - point]  # a negative index wraps round, as the line does
    return matrix


@kernel
def propagate_by_matrix(q: np.ndarray, halves: np.ndarray, diffusion: np.ndarray) -> None:
    """Fill q[t + 1] = half ((half q[t]) diffusion) from q[0]."""
    field = np.empty(q.shape[1])
    for t in range(len(q) - 1):
        old, new, half = q[t], q[t + 1], halves[t % len(halves)]
        for p in range(len(field)):
            field[p] = half[p] * old[p]
        np.dot(field, diffusion, new)
        for p in range(len(field)):
            new[p] *= half[p]
