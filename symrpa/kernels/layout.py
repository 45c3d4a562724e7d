"""Index tables: where each grid point is stored, and which points make up each line.

Diffusion multiplies wave G by exp(-c |G + k|²). Where |G + k|² is a sum over sets of coupled axes (one axis each in
an orthogonal cell), it is a product of commuting filters, one for each set. A filter on several axes transforms
forward along all but the last, filters the last and transforms back.

A symmetry operation that keeps every set commutes with each filter. So an unperturbed field needs one value for each
orbit of those operations, and one line (or plane) from each orbit of lines. A Bloch perturbation has only the
centring translations, and is stored with one point for each of their orbits.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from spacegroups import SpaceGroup

from .lines import line_function
from .target import lanes
from .unroll import BACKWARD, FILTER, FORWARD, LANE_FILTER

Axes = tuple[tuple[int, ...], ...]

LINE_COUNT = 4  # the column of `Passes.table` that has the number of lines


class Passes(NamedTuple):
    """Runs of line transforms. Run r is the rows `start[r] : start[r + 1]` of `table`.

    A row is (function, n, kind, offset in `lines`, number of lines, offset in the factors, factor stride).
    """

    start: np.ndarray
    table: np.ndarray
    lines: np.ndarray


class SymmetricTables(NamedTuple):
    """For one symmetric field: lanes are filled with its distinct lines or planes. Run s filters the axes of set s."""

    passes: Passes
    stages: np.ndarray  # by set: offset in `gather`, batches, offset in `slots`, points in a line or plane
    gather: np.ndarray  # orbit by [batch, point, lane]
    slots: np.ndarray  # where each point goes in the buffer


class BlochTables(NamedTuple):
    """For a perturbation in each lane. The points of a slab lie close together in cache.

    Runs 2s and 2s + 1 of `passes` both filter slab s: the first to end a step, and the second to begin the next. The
    one ends on the lines with which the other begins.
    """

    passes: Passes
    stage_start: np.ndarray  # the slabs of the two stages; a stage's slabs cover the grid once
    point_start: np.ndarray
    points: np.ndarray  # stored points by slab, in the order of those lines; and at the end the first again
    line_length: np.ndarray  # of those lines, by stage
    orbit: np.ndarray  # of each stored point
    transforms: Passes  # on the whole grid: run 0 forward, run 1 backward
    whole_of_stored: np.ndarray
    stored_of_whole: np.ndarray
    whole_of_wave: np.ndarray


class _PassBuilder:
    def __init__(self, dtype: Any, factor_by_lane: bool = False) -> None:
        self.dtype = dtype
        self.filter, self.factors_per_wave = (LANE_FILTER, lanes(dtype)) if factor_by_lane else (FILTER, 1)
        self.start, self.offset = [0], 0
        self.table: list[tuple[int, ...]] = []
        self.lines: list[np.ndarray] = [np.zeros(0, int)]

    def add(self, points: np.ndarray, axis: int, kind: int, factor: int = 0, stride: int = 0) -> None:
        n = points.shape[axis]
        self.table.append((line_function(n, kind, self.dtype), n, kind, self.offset, points.size // n, factor, stride))
        self.lines.append(np.moveaxis(points, axis, -1).ravel())
        self.offset += points.size

    def add_filter(self, slabs: np.ndarray, factor: int) -> None:
        """Filter each of slabs[n, *coupled axes]."""
        factor *= self.factors_per_wave
        if slabs.ndim == 2:
            self.add(slabs, -1, self.filter, factor)
            return
        outer_axes = range(1, slabs.ndim - 1)
        for axis in outer_axes:
            self.add(slabs, axis, FORWARD)
        for slab in slabs:
            self.add(slab, -1, self.filter, factor, slab.shape[-1] * self.factors_per_wave)
        for axis in reversed(outer_axes):
            self.add(slabs, axis, BACKWARD)

    def end_run(self) -> None:
        self.start.append(len(self.table))

    def build(self) -> Passes:
        table = np.array(self.table, np.int64).reshape(-1, 7)
        return Passes(np.array(self.start), table, np.concatenate(self.lines).astype(np.uint32))


def _padded(shape: tuple[int, ...]) -> np.ndarray:
    """Positions with odd strides: powers of two would map a whole line to one set of the cache."""
    strides = [1]
    for n in shape[:0:-1]:
        strides.insert(0, n * strides[0] | 1)
    return np.tensordot(strides, np.indices(shape), 1)


def _distinct_slabs(labels: np.ndarray, axes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """One line or plane along `axes` from each orbit, as labels [slab, *axes] and as flat grid indices [slab, point]."""
    shape = [labels.shape[axis] for axis in axes]
    index = np.moveaxis(np.arange(labels.size).reshape(labels.shape), axes, range(-len(axes), 0)).reshape(-1, *shape)
    slabs = labels.ravel()[index]
    chosen = np.unique(slabs.reshape(len(slabs), -1).min(1), return_index=True)[1]
    return slabs[chosen], index[chosen].reshape(len(chosen), -1)


class Layout:
    """The tables for one group, grid and partition of the axes."""

    def __init__(self, group: SpaceGroup, grid: tuple[int, ...], axes: Axes) -> None:
        self.group, self.grid, self.axes = group, grid, axes
        member = np.array([next(n for n, part in enumerate(axes) if axis in part) for axis in range(len(grid))])
        keeps_sets = ~group.rotations[:, member[:, None] != member].any(1)
        self.orbit = group.select(np.asarray(keeps_sets)).orbits(grid)
        _, self.first, counts = np.unique(self.orbit, return_index=True, return_counts=True)
        self.weight = counts / counts.sum()
        self.shapes = [tuple(grid[axis] for axis in part) for part in axes]
        self.factor_start = np.cumsum([0] + [np.prod(shape) for shape in self.shapes])
        self._bloch: dict[np.dtype, BlochTables] = {}

    def compress(self, fields: np.ndarray) -> np.ndarray:
        """[..., *grid] to one value for each orbit."""
        return np.ascontiguousarray(fields.reshape(*fields.shape[: -len(self.grid)], -1)[..., self.first])

    def expand(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `compress`."""
        return values[..., self.orbit]

    @functools.cached_property
    def symmetric(self) -> SymmetricTables:
        """The tables for unperturbed fields, which are always float64."""
        width, builder = 2 * lanes(np.float64), _PassBuilder(np.float64)
        stages, gather, slots = [], np.zeros(0, int), np.zeros(0, int)
        for part, shape, factor in zip(self.axes, self.shapes, self.factor_start, strict=False):
            slabs: np.ndarray = _distinct_slabs(self.orbit, part)[0].reshape(-1, np.prod(shape))
            slabs = np.pad(slabs, ((0, -len(slabs) % width), (0, 0)), "edge").reshape(-1, width, slabs.shape[1])
            builder.add_filter(_padded(shape)[None], factor)
            builder.end_run()
            stages.append((len(gather), len(slabs), len(slots), slabs.shape[2]))
            gather, slots = np.r_[gather, slabs.transpose(0, 2, 1).ravel()], np.r_[slots, _padded(shape).ravel()]
        return SymmetricTables(builder.build(), np.array(stages), gather.astype(np.uint32), slots.astype(np.uint32))

    def bloch(self, dtype: Any) -> BlochTables:
        """The tables for perturbations of this precision."""
        if np.dtype(dtype) not in self._bloch:
            self._bloch[np.dtype(dtype)] = self._bloch_tables(dtype)
        return self._bloch[np.dtype(dtype)]

    def _stages(self) -> list[tuple[int | None, list[int]]]:
        """For each stage, the axis that is constant in a slab and the sets that are filtered within one."""
        sizes = [len(part) for part in self.axes]
        if sizes == [1, 1, 1]:
            return [(0, [1, 2]), (1, [0])]
        if sorted(sizes) == [1, 2]:
            single, pair = sizes.index(1), sizes.index(2)
            return [(self.axes[single][0], [pair]), (self.axes[pair][0], [single])]
        return [(None, [0]), (None, list(range(1, len(sizes))))]

    def _bloch_tables(self, dtype: Any) -> BlochTables:
        shifts = np.rint(self.group.centring * self.grid).astype(int)
        # A translation within a set of coupled axes would fold a line or plane onto itself; then all points are kept.
        if any(not np.delete(shift, part).any() for shift in shifts[1:] for part in self.axes):
            shifts = shifts[:1]
        whole, every = _padded(self.grid), tuple(range(len(self.grid)))
        stored = np.min([np.roll(whole, shift, every) for shift in shifts], axis=0)
        kept = np.flatnonzero(stored == whole)
        box = tuple(int(index.max()) + 1 for index in np.unravel_index(kept, self.grid))
        stored_of_whole = np.zeros(whole.max() + 1, np.uint32)
        stored_of_whole[whole.ravel()[kept]] = _padded(box)[np.unravel_index(kept, self.grid)]
        stored = stored_of_whole[stored]
        stored_of_whole[whole] = stored
        orbit, whole_of_stored = np.zeros((2, stored.max() + 1), np.uint32)
        orbit[stored], whole_of_stored[stored] = self.orbit, whole

        builder, stage_start, points, line_length = _PassBuilder(dtype, factor_by_lane=True), [0], [], []
        for across, sets in self._stages():
            slab = np.zeros(stored.size, int)
            if across is not None:
                slab = ((np.indices(self.grid)[across].ravel()[:, None] + shifts[:, across]) % self.grid[across]).min(1)
            distinct = [(n, *_distinct_slabs(stored, self.axes[n])) for n in sets]
            for label in np.unique(slab):
                filters = [(members[slab[index[:, 0]] == label], n) for n, members, index in distinct]
                for order in (filters, filters[::-1]):
                    for members, n in order:
                        builder.add_filter(members, self.factor_start[n])
                    builder.end_run()
                points.append(np.moveaxis(filters[-1][0], 1, -1).ravel() if sets else stored.ravel()[kept])
            stage_start.append(len(points))
            line_length.append(self.shapes[sets[-1]][0] if sets else len(kept))
        transforms = _PassBuilder(dtype)
        for kind in (FORWARD, BACKWARD):
            for axis in every:
                transforms.add(whole, axis, kind)
            transforms.end_run()
        return BlochTables(
            builder.build(),
            np.array(stage_start),
            np.cumsum([0] + [len(part) for part in points]),
            np.concatenate([*points, points[0][:1]]),
            np.array(line_length),
            orbit,
            transforms.build(),
            whole_of_stored,
            stored_of_whole,
            whole.ravel()[self.group.waves(self.grid)].astype(np.uint32),
        )


layout_for = functools.lru_cache(maxsize=12)(Layout)
