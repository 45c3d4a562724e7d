"""Contour steps of unperturbed propagators, which hold one value for each orbit of a `Layout`."""

import numpy as np

from .intrinsics import run_lines
from .layout import LINE_COUNT, SymmetricTables
from .target import VECTOR_BYTES, kernel

WIDTH = 2 * VECTOR_BYTES // 8  # the factors are even in G, so real and imaginary parts carry separate real lines


@kernel
def _filter(field: np.ndarray, stage: int, tables: SymmetricTables, factor: np.ndarray, buffer: np.ndarray) -> None:
    offset, batches, first_slot, size = tables.stages[stage]
    gather, slots, passes = tables.gather, tables.slots, tables.passes
    for batch in range(batches):
        start = np.uint64(offset + batch * size * WIDTH)
        for j in range(size):
            slot, row = np.uint64(slots[np.uint64(first_slot + j)] * WIDTH), start + np.uint64(j * WIDTH)
            for lane in range(WIDTH):
                buffer[slot + np.uint64(lane)] = field[gather[row + np.uint64(lane)]]
        for n in range(passes.start[stage], passes.start[stage + 1]):
            run_lines(buffer, passes.table, n, passes.lines, factor, 0, passes.table[n, LINE_COUNT], buffer, 0)
        for j in range(size):
            slot, row = np.uint64(slots[np.uint64(first_slot + j)] * WIDTH), start + np.uint64(j * WIDTH)
            for lane in range(WIDTH):
                field[gather[row + np.uint64(lane)]] = buffer[slot + np.uint64(lane)]


@kernel
def propagate(q: np.ndarray, half: np.ndarray, tables: SymmetricTables, factor: np.ndarray, buffer: np.ndarray) -> None:
    """Fill q[t + 1] = half D (half q[t]) from q[0], where D multiplies the waves of each set of axes by `factor`."""
    for t in range(len(q) - 1):
        old, new = q[t], q[t + 1]
        for p in range(len(half)):
            new[p] = half[p] * old[p]
        for stage in range(len(tables.stages)):
            _filter(new, stage, tables, factor, buffer)
        for p in range(len(half)):
            new[p] *= half[p]


@kernel
def filtered_overlap(
    q: np.ndarray,
    p: np.ndarray,
    half: np.ndarray,
    weight: np.ndarray,
    stage: int,
    tables: SymmetricTables,
    factor: np.ndarray,
    buffer: np.ndarray,
) -> float:
    """Σ_t ⟨half p[n - t] · K (q[t] / half)⟩ over t = 1..n, where K filters one set of axes by `factor`."""
    field, total, inverse = np.empty(len(half)), np.zeros(len(half)), 1 / half
    for t in range(1, len(q)):
        ahead, behind = q[t], p[len(q) - 1 - t]
        for i in range(len(half)):
            field[i] = ahead[i] * inverse[i]
        _filter(field, stage, tables, factor, buffer)
        for i in range(len(half)):
            total[i] += field[i] * behind[i]
    result = 0.0
    for i in range(len(half)):
        result += total[i] * half[i] * weight[i]
    return result
