"""The functions of `unroll` and `nodes` in plain loops, for machines without the vector code.

The line transform also serves very long lines and large prime factors. It is Stockham's recursion. With s
transforms of n = r m points left, and ω = exp(∓2πi / n),

    y[q + s (r j + k)] = ω^(j k) Σ_p x[q + s (j + m p)] ω^(m p k)        for q < s, j < m, k < r

leaves r s transforms of m points, and the waves come out in order.
"""

import functools
from typing import Any

import numba
import numpy as np
from numba.core.types import CPointer

from .nodes import ADD, NODE, SCALE, TO_CLASSES, TO_POINTS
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


@kernel
def work_at_points(fields: Any, coefficients: Any, points: Any, count: int, tables: Any, kind: int, width: int) -> None:
    """What the function of `nodes.source` does, for vectors of `width` lanes."""
    (z, u, out), (a, q, p), (twiddles, places, orders, transform) = fields, coefficients, tables
    x, y = np.empty(width, np.complex128), np.empty(width, np.complex128)
    for n in range(count):
        point = np.int64(points[n])
        real, imaginary = 2 * width * point, (2 * point + 1) * width
        for lane in range(width):
            x[lane] = complex(z[real + lane], z[imaginary + lane])
        if kind & TO_POINTS:
            y[:] = 0
            for j in range(width):
                turned = x[j] * complex(twiddles[real + j], twiddles[imaginary + j])
                for lane in range(width):
                    y[lane] += transform[lane * width + j] * turned
            x, y = y, x
        for lane in range(width):
            place = places[point] + orders[point * width + lane]
            if kind & NODE:
                out[real + lane] += p[place] * x[lane].real
                out[imaginary + lane] += p[place] * x[lane].imag
                x[lane] = a[place] * x[lane] + q[place] * complex(u[real + lane], u[imaginary + lane])
            if kind & ADD:
                x[lane] += a[place] * complex(u[real + lane], u[imaginary + lane])
            if kind & SCALE:
                x[lane] *= a[place]
        if kind & TO_CLASSES:
            y[:] = 0
            for j in range(width):
                for lane in range(width):
                    y[j] += transform[lane * width + j].conjugate() * x[lane]
                y[j] *= complex(twiddles[real + j], -twiddles[imaginary + j])
            x, y = y, x
        for lane in range(width):
            z[real + lane], z[imaginary + lane] = x[lane].real, x[lane].imag


@functools.cache
def line_function(dtype: np.dtype) -> tuple[int, Any]:
    """The address of a function like those of `unroll.source` that takes any n and kind, and its owner."""
    numbers, whole, size = CPointer(numba.from_dtype(dtype)), numba.int64, dtype.itemsize

    def run(data: Any, points: Any, count: int, factor: Any, stride: int, n: int, kind: int, soon: Any) -> None:
        transform_lines(data, points, count, factor, stride // size, n, kind, VECTOR_BYTES // size)

    return _with_address(run, numbers, CPointer(numba.int32), whole, numbers, whole, whole, whole, numbers)


@functools.cache
def point_function(dtype: np.dtype) -> tuple[int, Any]:
    """The address of a function like those of `nodes.source` that takes any kind and folding, and its owner."""
    numbers, whole, width = CPointer(numba.from_dtype(dtype)), numba.int64, VECTOR_BYTES // dtype.itemsize

    def run(  # type: ignore[no-untyped-def]
        z, u, out, a, q, p, soon, points, count, twiddles, places, orders, kind, transform
    ) -> None:
        work_at_points((z, u, out), (a, q, p), points, count, (twiddles, places, orders, transform), kind, width)

    indices = CPointer(numba.int32)
    tables = numbers, indices, CPointer(numba.uint8), whole, CPointer(numba.complex128)
    return _with_address(run, *[numbers] * 6, whole, indices, whole, *tables)


def _with_address(shell: Any, *types: Any) -> tuple[int, Any]:
    function: Any = numba.cfunc(numba.void(*types))(shell)  # the cache has all but this
    return function.address, function
