"""Tables of line transforms: which points make up each line, and what is done to it.

Diffusion multiplies wave G by exp(-c |G + k|²). Where |G + k|² is a sum over sets of coupled axes (one axis each in
an orthogonal cell), it is a product of commuting filters, one for each set. A filter on several axes transforms
forward along all but the last, filters the last and transforms back.

A symmetry operation that keeps a set commutes with its filter. So of the lines (or planes) that such operations take
to each other, only one is filtered.
"""

from typing import Any, NamedTuple

import numpy as np

from .functions import line_function
from .intrinsics import call
from .target import kernel, lanes
from .unroll import BACKWARD, FILTER, FORWARD, LANE_FILTER

PASS_COLUMNS, LINE_COUNT = 7, 4  # the columns of `Passes.table`, and the one that has the number of lines


class Passes(NamedTuple):
    """Runs of line transforms. Run r is the rows `start[r] : start[r + 1]` of `table`.

    A row is (function, n, kind, offset in `lines`, number of lines, offset in the factors in bytes, factor stride
    in bytes).
    """

    start: np.ndarray
    table: np.ndarray
    lines: np.ndarray


@kernel
def run_lines(
    table: np.ndarray, row: int, lines: np.ndarray, first: int, count: int, data: Any, factors: Any, soon: Any
) -> None:
    """Transform `count` lines of one row, from number `first` on. The last three arguments are addresses.

    Meanwhile the same points of the field at `soon` may be prefetched. Those need not exist.
    """
    n, stride = table[row, 1], table[row, 6]
    points = np.int64(lines.ctypes.data) + lines.itemsize * (table[row, 3] + first * n)
    call(table[row, 0], (data, points, count, factors + table[row, 5] + first * stride, stride, n, table[row, 2], soon))


def filter_passes(axes: int) -> list[tuple[int, int]]:
    """The axis and the kind of each pass of a filter on so many coupled axes."""
    outer = range(axes - 1)
    return [*((axis, FORWARD) for axis in outer), (axes - 1, FILTER), *((axis, BACKWARD) for axis in reversed(outer))]


class PassBuilder:
    """Collects the rows of a `Passes`, run by run."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.start, self.offset = [0], 0
        self.table: list[tuple[int, ...]] = []
        self.lines: list[np.ndarray] = [np.zeros(0, int)]

    def add(self, points: np.ndarray, axis: int, kind: int, factor: int = 0, stride: int = 0) -> None:
        """One pass along an axis of an array of points."""
        n = points.shape[axis]
        function, size = line_function(n, kind, self.dtype), np.dtype(self.dtype).itemsize
        self.table.append((function, n, kind, self.offset, points.size // n, size * factor, size * stride))
        self.lines.append(np.moveaxis(points, axis, -1).ravel())
        self.offset += points.size

    def add_filter(self, slabs: np.ndarray, factor: int) -> None:
        """Filter each of slabs[n, *coupled axes], with a factor for each wave and lane."""
        width = lanes(self.dtype)
        for axis, kind in filter_passes(slabs.ndim - 1):
            if kind != FILTER:
                self.add(slabs, 1 + axis, kind)
            elif axis == 0:
                self.add(slabs, -1, LANE_FILTER, factor * width)
            else:
                for slab in slabs:
                    self.add(slab, -1, LANE_FILTER, factor * width, slab.shape[-1] * width)

    def end_run(self) -> None:
        """The rows that follow belong to the next run."""
        self.start.append(len(self.table))

    def build(self) -> Passes:
        """The finished tables."""
        table = np.array(self.table, np.int64).reshape(-1, PASS_COLUMNS)
        return Passes(np.array(self.start), table, np.concatenate(self.lines).astype(np.uint32))


def distinct_slabs(labels: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """One line or plane along `axes` from each orbit, as flat grid indices [slab, *axes]. `labels` name the orbits."""
    shape = [labels.shape[axis] for axis in axes]
    index = np.moveaxis(np.arange(labels.size).reshape(labels.shape), axes, range(-len(axes), 0)).reshape(-1, *shape)
    return np.asarray(index[np.unique(labels.min(axes), return_index=True)[1]])
