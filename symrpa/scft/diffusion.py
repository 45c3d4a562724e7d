"""Operators that multiply each wave of a symmetric field by a factor, along a whole propagator.

They are applied by Fourier transforms of many lines at once. But a field in one dimension is a single line, which
would fill one lane of those. There the operator is a small matrix, which is several times faster.
"""

import numpy as np
import scipy.fft

from ..kernels import symmetric
from ..kernels.layout import Layout

LONGEST_MATRIX = 500  # orbits; the matrix of more leaves the cache, and its n² loses to n log n


def _is_short_line(layout: Layout) -> bool:
    return len(layout.grid) == 1 and len(layout.first) <= LONGEST_MATRIX


def _matrix(layout: Layout, factor: np.ndarray) -> np.ndarray:
    """K[from orbit, to orbit] on a line: the convolution with the factors' transform."""
    convolution = scipy.fft.ifft(factor, norm="forward").real
    return np.asarray(symmetric.folded_convolution(convolution, layout.orbit, layout.first))


def propagate(layout: Layout, q: np.ndarray, half: np.ndarray, factor: np.ndarray) -> None:
    """Fill q[t + 1] = half D (half q[t]) from q[0], where D multiplies the waves of each set of axes by `factor`.

    Here and below, `half` has a row for each step, or one for all.
    """
    if _is_short_line(layout):
        symmetric.propagate_by_matrix(q, half, _matrix(layout, factor))
    else:
        tables = layout.gathers(*range(len(layout.axes)))
        symmetric.propagate(q, half, tables, factor[tables.factor_of])


def filtered_overlap(
    layout: Layout, q: np.ndarray, p: np.ndarray, half: np.ndarray, stage: int, factor: np.ndarray
) -> float:
    """Σ_t ⟨half p[n - t] · K (q[t] / half)⟩ over t = 1..n, where K filters one set of axes by `factor`."""
    if _is_short_line(layout):
        filtered = q[1:] / half @ _matrix(layout, factor)
        return float(np.einsum("tp,tp->p", filtered, half * p[-2::-1]) @ layout.weight)
    tables = layout.gathers(stage)
    return float(symmetric.filtered_overlap(q, p, half, tables, factor[tables.factor_of]))
