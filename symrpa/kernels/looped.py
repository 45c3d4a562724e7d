"""The line transform in plain loops: for very long lines, large prime factors, and machines without the vector code.

It is Stockham's recursion. With s transforms of n = r m points left, and ω = exp(∓2πi / n),

    y[q + s (r j + k)] = ω^(j k) Σ_p x[q + s (j + m p)] ω^(m p k)        for q < s, j < m, k < r

leaves r s transforms of m points, and the waves come out in order.
"""

import functools
from typing import Any

import numba
import numpy as np

from .target import VECTOR_BYTES, kernel
from .unroll import BACKWARD, FILTER, FORWARD, LANE_FILTER


@kernel
def _stockham(x: np.ndarray, y: np.ndarray, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    total, width = x.shape
    n, s, r = total, 1, 2
    while n > 1:
        while n % r:
            r += 1
        m = n // r
        for j in range(m):
            for k in range(r):
                for p in range(r):
                    root = roots[s * k * (j + m * p) % total]
                    for q in range(s):
                        source, target = q + s * (j + m * p), q + s * (r * j + k)
                        for lane in range(width):
                            y[target, lane] = root * x[source, lane] + (y[target, lane] if p else 0)
        x, y, n, s = y, x, m, s * r
    return x, y


@kernel
def transform_lines(
    data: Any, points: Any, count: int, factor: Any, stride: int, n: int, kind: int, width: int
) -> None:
    """What the function of `unroll.source` does, for vectors of `width` lanes."""
    x, y = np.empty((n, width), np.complex128), np.empty((n, width), np.complex128)
    backward = np.exp(2j * np.pi / n * np.arange(n))
    forward = backward.conj()
    for line in range(count):
        for j in range(n):
            start = 2 * width * points[line * n + j]
            for lane in range(width):
                x[j, lane] = complex(data[start + lane], data[start + width + lane])
        if kind != BACKWARD:
            x, y = _stockham(x, y, forward)
        if kind == FILTER:
            for j in range(n):
                for lane in range(width):
                    x[j, lane] *= factor[line * stride + j]
        if kind == LANE_FILTER:
            for j in range(n):
                for lane in range(width):
                    x[j, lane] *= factor[line * stride + j * width + lane]
        if kind != FORWARD:
            x, y = _stockham(x, y, backward)
        for j in range(n):
            start = 2 * width * points[line * n + j]
            for lane in range(width):
                data[start + lane], data[start + width + lane] = x[j, lane].real, x[j, lane].imag


def _single(data: Any, points: Any, count: int, factor: Any, stride: int, n: int, kind: int, soon: Any) -> None:
    transform_lines(data, points, count, factor, stride, n, kind, VECTOR_BYTES // 4)


def _double(data: Any, points: Any, count: int, factor: Any, stride: int, n: int, kind: int, soon: Any) -> None:
    transform_lines(data, points, count, factor, stride, n, kind, VECTOR_BYTES // 8)


@functools.cache
def looped_transform(dtype: np.dtype) -> tuple[int, Any]:
    """The address of a function like those of `unroll.source` that takes any n and kind, and its owner."""
    numbers, whole = numba.types.CPointer(numba.from_dtype(dtype)), numba.int64
    signature = numba.void(numbers, numba.types.CPointer(numba.int32), whole, numbers, whole, whole, whole, numbers)
    shell = _single if dtype.itemsize == 4 else _double  # the cache has all but this
    function: Any = numba.cfunc(signature)(shell)
    return function.address, function
