"""Where the grid's points are stored, for one group, grid and partition of the axes into coupled sets.

An unperturbed field has one value for each orbit of the group. A Bloch perturbation has only the centring translations,
and is stored with one point for each of their orbits.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from spacegroups import SpaceGroup

from .gathers import Gathers, gathers_for, orbits_of
from .passes import Axes, PassBuilder, Passes, distinct_slabs
from .unroll import BACKWARD, FORWARD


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


def _padded(shape: tuple[int, ...]) -> np.ndarray:
    """Positions with odd strides: powers of two would map a whole line to one set of the cache."""
    strides = [1]
    for n in shape[:0:-1]:
        strides.insert(0, n * strides[0] | 1)
    return np.tensordot(strides, np.indices(shape), 1)


class Layout:
    """The tables for one group, grid and partition of the axes."""

    def __init__(self, group: SpaceGroup, grid: tuple[int, ...], axes: Axes) -> None:
        self.group, self.grid, self.axes = group, grid, axes
        self.orbit, self.first, self.weight = orbits_of(group, grid)
        self.shapes = [tuple(grid[axis] for axis in part) for part in axes]
        self.factor_start = np.cumsum([0] + [np.prod(shape) for shape in self.shapes])
        self._bloch: dict[np.dtype, BlochTables] = {}
        self._gathers: dict[tuple[int, ...], Gathers] = {}

    def compress(self, fields: np.ndarray) -> np.ndarray:
        """[..., *grid] to one value for each orbit."""
        return np.ascontiguousarray(fields.reshape(*fields.shape[: -len(self.grid)], -1)[..., self.first])

    def expand(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `compress`."""
        return values[..., self.orbit]

    def gathers(self, *sets: int) -> Gathers:
        """The tables that filter an unperturbed field along these sets of axes. Such fields are always float64."""
        if sets not in self._gathers:
            waves = {self.axes[n]: np.arange(*self.factor_start[n : n + 2]).reshape(self.shapes[n]) for n in sets}
            self._gathers[sets] = gathers_for(self.group, self.grid, waves)
        return self._gathers[sets]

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

        builder, stage_start, points, line_length = PassBuilder(dtype), [0], [], []
        for across, sets in self._stages():
            slab = np.zeros(stored.size, int)
            if across is not None:
                slab = ((np.indices(self.grid)[across].ravel()[:, None] + shifts[:, across]) % self.grid[across]).min(1)
            indices = [distinct_slabs(stored, self.axes[n]) for n in sets]
            distinct = [(n, x, x.reshape(len(x), -1)[:, 0]) for n, x in zip(sets, indices, strict=True)]
            for label in np.unique(slab):
                filters = [(stored.ravel()[index[slab[start] == label]], n) for n, index, start in distinct]
                for order in (filters, filters[::-1]):
                    for members, n in order:
                        builder.add_filter(members, self.factor_start[n])
                    builder.end_run()
                points.append(np.moveaxis(filters[-1][0], 1, -1).ravel() if sets else stored.ravel()[kept])
            stage_start.append(len(points))
            line_length.append(self.shapes[sets[-1]][0] if sets else len(kept))
        transforms = PassBuilder(dtype)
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
