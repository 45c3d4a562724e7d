"""Contour steps of unperturbed propagators, which hold one value for each orbit of a `Layout`.

On a small grid a call from Python costs more than a propagator does, so each kernel takes many `runs`. A run is a row
of three ranges, each as start and stop: its nodes in q[node, orbit]; its rows of `halves`, one for each step or one for
all; and its `sources`, of which each is a node and the power with which that enters its first one. A pair is the
numbers of the two runs of a block.
"""

import numpy as np

from .gathers import Gathers, Orbits
from .passes import LINE_COUNT, run_lines
from .target import CACHE_LINE, kernel

NODES, HALVES, SOURCES, RUN_COLUMNS = 0, 2, 4, 6


@kernel
def _rows(array: np.ndarray, run: np.ndarray, column: int) -> np.ndarray:
    return array[run[column] : run[column + 1]]


@kernel
def _begin(q: np.ndarray, run: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """The nodes of a run, of which the first is set to the product of its sources."""
    first = q[run[NODES]]
    first[:] = 1
    for source in range(run[SOURCES], run[SOURCES + 1]):
        end = q[sources[source, 0]]
        for _ in range(sources[source, 1]):
            for p in range(len(first)):
                first[p] *= end[p]
    return _rows(q, run, NODES)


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
def _for_the_passes(factor: np.ndarray, tables: Gathers) -> np.ndarray:
    arranged = np.empty(len(tables.factor_of))
    for i in range(len(arranged)):
        arranged[i] = factor[tables.factor_of[i]]
    return arranged


@kernel
def propagate(
    q: np.ndarray, halves: np.ndarray, runs: np.ndarray, sources: np.ndarray, factors: np.ndarray, tables: Gathers
) -> None:
    """Fill q[t + 1] = half D (half q[t]) of each run, where D multiplies the waves by that run's `factors`."""
    results, buffers = tables.results, _buffers(tables.buffer_size)
    for n in range(len(runs)):
        nodes, own = _begin(q, runs[n], sources), _rows(halves, runs[n], HALVES)
        factor = _for_the_passes(factors[n], tables)
        for t in range(len(nodes) - 1):
            old, new, half = nodes[t], nodes[t + 1], own[t % len(own)]
            for p in range(len(half)):
                new[p] = half[p] * old[p]
            diffused = _filtered(new, tables, factor, buffers)
            for p in range(len(half)):
                new[p] = half[p] * diffused[results[p]]


@kernel
def filtered_overlaps(
    q: np.ndarray, halves: np.ndarray, runs: np.ndarray, pairs: np.ndarray, factor: np.ndarray, tables: Gathers
) -> np.ndarray:
    """Σ_t ⟨half p[n - t] · K (q[t] / half)⟩ over t = 1..n for each pair, where K filters by `factor`."""
    results, orbit, buffers = tables.results, tables.orbit, _buffers(tables.buffer_size)
    field, weighted, overlaps = np.empty(q.shape[1]), np.empty(q.shape[1]), np.zeros(len(pairs))
    factor = _for_the_passes(factor, tables)
    for n in range(len(pairs)):
        forward, backward = _rows(q, runs[pairs[n, 0]], NODES), _rows(q, runs[pairs[n, 1]], NODES)
        own, total = _rows(halves, runs[pairs[n, 0]], HALVES), np.zeros(len(results))
        inverses = 1 / own
        for t in range(1, len(forward)):
            ahead, behind, row = forward[t], backward[len(forward) - 1 - t], (t - 1) % len(own)
            for i in range(len(field)):
                field[i], weighted[i] = ahead[i] * inverses[row, i], behind[i] * own[row, i]
            filtered = _filtered(field, tables, factor, buffers)
            for i in range(len(results)):
                total[i] += filtered[results[i]] * weighted[orbit[i]]
        for i in range(len(results)):
            overlaps[n] += total[i] * tables.weight[i]
    return overlaps


@kernel
def add_densities(
    densities: np.ndarray, q: np.ndarray, runs: np.ndarray, pairs: np.ndarray, rows: np.ndarray, weights: np.ndarray
) -> None:
    """Add Σ_t weight q[t] p[n - t] of each pair to its two `rows`. The `weights` are those of all their t in turn."""
    done = 0
    for n in range(len(pairs)):
        forward, backward = _rows(q, runs[pairs[n, 0]], NODES), _rows(q, runs[pairs[n, 1]], NODES)
        for t in range(len(forward)):
            ahead, behind = forward[t], backward[len(forward) - 1 - t]
            for end in range(2):
                density, weight = densities[rows[n, end]], weights[done + t, end]
                if weight != 0:
                    for p in range(len(density)):
                        density[p] += weight * ahead[p] * behind[p]
        done += len(forward)


@kernel
def _folded_convolution(spread: np.ndarray, orbit: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The matrix [from orbit, to orbit] that convolves a symmetric field on a line with `spread`."""
    matrix = np.zeros((len(first), len(first)))
    for point in range(len(orbit)):
        for to in range(len(first)):
            matrix[orbit[point], to] += spread[first[to] - point]  # a negative index wraps round, as the line does
    return matrix


@kernel
def propagate_on_a_line(
    q: np.ndarray, halves: np.ndarray, runs: np.ndarray, sources: np.ndarray, spreads: np.ndarray, line: Orbits
) -> None:
    """As `propagate`, where D is the convolution with a run's `spreads`."""
    field = np.empty(q.shape[1])
    for n in range(len(runs)):
        nodes, own = _begin(q, runs[n], sources), _rows(halves, runs[n], HALVES)
        diffusion = _folded_convolution(spreads[n], line.labels, line.first)
        for t in range(len(nodes) - 1):
            old, new, half = nodes[t], nodes[t + 1], own[t % len(own)]
            for p in range(len(field)):
                field[p] = half[p] * old[p]
            np.dot(field, diffusion, new)
            for p in range(len(field)):
                new[p] *= half[p]


@kernel
def overlaps_on_a_line(
    q: np.ndarray, halves: np.ndarray, runs: np.ndarray, pairs: np.ndarray, spread: np.ndarray, line: Orbits
) -> np.ndarray:
    """As `filtered_overlaps`, where K is the convolution with `spread`."""
    matrix, overlaps = _folded_convolution(spread, line.labels, line.first), np.zeros(len(pairs))
    field, filtered = np.empty(q.shape[1]), np.empty(q.shape[1])
    for n in range(len(pairs)):
        forward, backward = _rows(q, runs[pairs[n, 0]], NODES), _rows(q, runs[pairs[n, 1]], NODES)
        own = _rows(halves, runs[pairs[n, 0]], HALVES)
        for t in range(1, len(forward)):
            ahead, behind, half = forward[t], backward[len(forward) - 1 - t], own[(t - 1) % len(own)]
            for p in range(len(field)):
                field[p] = ahead[p] / half[p]
            np.dot(field, matrix, filtered)
            for p in range(len(field)):
                overlaps[n] += filtered[p] * half[p] * behind[p] * line.weight[p]
    return overlaps
