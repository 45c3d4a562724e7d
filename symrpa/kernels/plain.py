"""The operations of `intrinsics` in plain Numba loops, for machines on which the vector code cannot be built."""

from typing import Any

import numpy as np

from .looped import transform_lines
from .target import VECTOR_BYTES

POINT_BYTES = 2 * VECTOR_BYTES  # a vector of real parts and one of imaginary parts
PASS_COLUMNS = 7  # of the table in `passes.Passes`


def node(z: Any, u: Any, out: Any, point: int, decay: float, ahead: float, behind: float) -> None:
    """At one point: out += behind z, then z = decay z + ahead u."""
    width, z_flat, u_flat, out_flat = POINT_BYTES // z.itemsize, z.flat, u.flat, out.flat
    for i in range(np.int64(point) * width, (np.int64(point) + 1) * width):
        out_flat[i] += behind * z_flat[i]
        z_flat[i] = decay * z_flat[i] + ahead * u_flat[i]


def add_point(target: Any, to: int, factor: float, source: Any, at: int) -> None:
    """target[to] += factor source[at]."""
    width, target_flat, source_flat = POINT_BYTES // target.itemsize, target.flat, source.flat
    for lane in range(width):
        target_flat[np.int64(to) * width + lane] += factor * source_flat[np.int64(at) * width + lane]


def copy_point(target: Any, to: int, source: Any, at: int) -> None:
    """target[to] = source[at]."""
    width, target_flat, source_flat = POINT_BYTES // target.itemsize, target.flat, source.flat
    for lane in range(width):
        target_flat[np.int64(to) * width + lane] = source_flat[np.int64(at) * width + lane]


def scale_point(field: Any, point: int, factor: float) -> None:
    """field[point] *= factor."""
    width, flat = POINT_BYTES // field.itemsize, field.flat
    for lane in range(width):
        flat[np.int64(point) * width + lane] *= factor


def run_lines(
    data: Any, passes: Any, row: int, lines: Any, factor: Any, first: int, count: int, soon: Any, shift: int
) -> None:
    """Transform some of the lines of `passes[row]`, without the function at its address. Nothing is prefetched."""
    _, n, kind, start, _, offset, stride = passes[row]
    points, factors = lines[start + first * n :], factor.reshape(-1)[offset + first * stride :]
    transform_lines(data.reshape(-1), points, count, factors, stride, n, kind, VECTOR_BYTES // data.itemsize)
