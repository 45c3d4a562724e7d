"""Where a Bloch perturbation is stored on the small grid of its `folding`, and the passes that step it there.

A field is an array [point, real or imaginary part, lane]. Its lanes are those of one perturbation after another.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spacegroups import SpaceGroup

from .folding import Axes, Folding, centring_shifts, folding_for, lane_transform
from .functions import point_function
from .gathers import orbits_of
from .nodes import ADD, NODE, SCALE, TO_CLASSES, TO_POINTS
from .passes import PassBuilder, Passes, distinct_slabs
from .target import aligned_zeros, lanes
from .unroll import BACKWARD, FORWARD

BOTH_WAYS = TO_POINTS + TO_CLASSES
KINDS = (TO_POINTS, TO_CLASSES, ADD, SCALE + BOTH_WAYS, NODE + TO_POINTS, NODE + TO_CLASSES, NODE + BOTH_WAYS)


class PointTables(NamedTuple):
    """What the functions of `nodes` read, by stored point."""

    functions: np.ndarray  # addresses, by kind
    twiddles: np.ndarray  # a field
    places: np.ndarray
    orders: np.ndarray
    transform: np.ndarray  # of the lanes, for the plain loops
    every: np.ndarray  # the stored points, without the padding between them


class StepTables(NamedTuple):
    """A step has two stages, and a stage's slabs cover the grid once. The points of a slab lie close in the cache.

    Runs 2s and 2s + 1 of `passes` both filter slab s: the first to end a step, and the second to begin the next. The
    one ends on the lines with which the other begins.
    """

    passes: Passes
    stage_start: np.ndarray
    point_start: np.ndarray
    points: np.ndarray  # stored points by slab, in the order of those lines; and at the end the first again
    line_length: np.ndarray  # of those lines, by stage


class WholeTables(NamedTuple):
    """The small grid with all of its points, on which the waves are. Run 0 transforms forward, and run 1 backward."""

    transforms: Passes
    whole_of_stored: np.ndarray
    stored_of_whole: np.ndarray
    classes: int  # the lanes of one perturbation


def _padded(shape: tuple[int, ...]) -> np.ndarray:
    """Positions with odd strides: powers of two would map a whole line to one set of the cache."""
    strides = [1]
    for n in shape[:0:-1]:
        strides.insert(0, n * strides[0] | 1)
    return np.tensordot(strides, np.indices(shape), 1)


def _stages(axes: Axes) -> list[tuple[int | None, list[int]]]:
    """For each stage, the axis that is constant in a slab and the sets that are filtered within one."""
    sizes = [len(part) for part in axes]
    if sizes == [1, 1, 1]:
        return [(0, [1, 2]), (1, [0])]
    if sorted(sizes) == [1, 2]:
        single, pair = sizes.index(1), sizes.index(2)
        return [(axes[single][0], [pair]), (axes[pair][0], [single])]
    return [(None, [0]), (None, list(range(1, len(sizes))))]


class BlochLayout:
    """The tables for one group, grid, partition of the axes and precision. A field holds `width` perturbations."""

    def __init__(self, group: SpaceGroup, grid: tuple[int, ...], axes: Axes, dtype: Any) -> None:
        self.grid, self.axes, self.dtype, self.lanes = grid, axes, np.dtype(dtype), lanes(dtype)
        folding = folding_for(group, grid, axes, self.lanes)
        self.small: tuple[int, ...] = tuple((grid // folding.ratios).tolist())
        self.width = self.lanes // len(folding.classes)
        shifts, whole = centring_shifts(group, grid, folding.ratios, axes), _padded(self.small)
        first = np.min([np.roll(whole, shift, range(len(grid))) for shift in shifts], axis=0)
        kept = np.nonzero(first == whole)
        every = _padded(tuple(int(index.max()) + 1 for index in kept))[kept].astype(np.uint32)
        whole_of_stored, stored_of_whole = np.zeros(every.max() + 1, np.uint32), np.zeros(whole.max() + 1, np.uint32)
        whole_of_stored[every], stored_of_whole[whole[kept]] = whole[kept], every
        stored_of_whole[whole] = stored_of_whole[first]

        #: A transform to the points and back multiplies a field by this.
        self.round_trip = len(folding.classes) * math.prod(self.small)
        self.whole = WholeTables(self._transforms(whole), whole_of_stored, stored_of_whole, len(folding.classes))
        self.steps = self._step_tables(stored_of_whole[whole], shifts, every)
        self.points, self._orbits = self._point_tables(group, folding, np.transpose(kept), every)
        self._factor_of, self._factor_scale = self._factor_tables(folding)
        #: Where the real part of each allowed wave lies in a flat field on the whole small grid, for the first lanes.
        self.place_of_wave = self._wave_places(folding, whole).ravel()[group.waves(grid)]

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """values[..., orbit] as the tables that `nodes` reads."""
        return values.astype(self.dtype, copy=False).take(self._orbits, -1)

    def factors(self, values: np.ndarray) -> np.ndarray:
        """The factors [..., wave of one set of axes after another] as the filters of the lanes read them."""
        result = aligned_zeros((*values.shape[:-1], len(self._factor_of)), self.dtype)
        result[:] = values.take(self._factor_of, -1) * self._factor_scale
        return result

    def by_lane(self, values: np.ndarray) -> np.ndarray:
        """Real values[wave] as [point of the whole small grid, lane]."""
        result = np.zeros((len(self.whole.stored_of_whole), 2, self.lanes), self.dtype)
        result.reshape(-1)[self.place_of_wave] = values
        return np.tile(result[:, 0, : self.whole.classes], self.width)

    def _transforms(self, whole: np.ndarray) -> Passes:
        builder = PassBuilder(self.dtype)
        for kind in (FORWARD, BACKWARD):
            for axis in range(whole.ndim):
                builder.add(whole, axis, kind)
            builder.end_run()
        return builder.build()

    def _step_tables(self, stored: np.ndarray, shifts: np.ndarray, every: np.ndarray) -> StepTables:
        shapes = [[self.small[axis] for axis in part] for part in self.axes]
        factor_start = np.cumsum([0, *map(math.prod, shapes)])
        builder, stage_start, points, line_length = PassBuilder(self.dtype), [0], [], []
        for across, sets in _stages(self.axes):
            slab = np.zeros(stored.size, int)
            if across is not None:
                images = np.indices(self.small)[across].ravel()[:, None] + shifts[:, across]
                slab = (images % self.small[across]).min(1)
            indices = [distinct_slabs(stored, self.axes[n]) for n in sets]
            distinct = [(n, x, x.reshape(len(x), -1)[:, 0]) for n, x in zip(sets, indices, strict=True)]
            for label in np.unique(slab):
                filters = [(stored.ravel()[index[slab[start] == label]], n) for n, index, start in distinct]
                for order in (filters, filters[::-1]):
                    for members, n in order:
                        builder.add_filter(members, factor_start[n])
                    builder.end_run()
                points.append(np.moveaxis(filters[-1][0], 1, -1).ravel() if sets else every)
            stage_start.append(len(points))
            line_length.append(shapes[sets[-1]][0] if sets else len(every))
        point_start, in_order = np.cumsum([0, *map(len, points)]), np.concatenate([*points, points[0][:1]])
        return StepTables(builder.build(), np.array(stage_start), point_start, in_order, np.array(line_length))

    def _point_tables(
        self, group: SpaceGroup, folding: Folding, m: np.ndarray, every: np.ndarray
    ) -> tuple[PointTables, np.ndarray]:
        """The tables, and the orbit of each entry of a table of coefficients. Points of like orbits share those."""
        size, count = every.max() + 1, len(folding.classes)
        twiddles, turns = aligned_zeros((size, 2, self.lanes), self.dtype), (m / self.grid) @ folding.classes.T
        twiddles[every] = np.tile(np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], 1), self.width)

        orbits = orbits_of(group, self.grid).labels[*np.moveaxis(m[:, None] + folding.images * self.small, -1, 0)]
        rows = np.ascontiguousarray(np.sort(orbits))
        _, examples, row = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_index=True, return_inverse=True)
        places, orders = np.zeros(size, np.uint32), np.zeros((size, self.lanes), np.uint8)
        places[every] = count * np.argsort(np.argsort(examples))[row]
        orders[every] = np.tile(np.argsort(np.argsort(orbits)), self.width)

        functions = np.zeros(max(KINDS) + 1, np.int64)
        functions[list(KINDS)] = [point_function(kind, folding.butterflies, self.dtype) for kind in KINDS]
        tables = PointTables(
            functions, twiddles, places, orders, lane_transform(folding.butterflies, self.lanes), every
        )
        return tables, np.pad(rows[np.sort(examples)].ravel(), (0, self.lanes - count))  # a whole vector is read

    def _waves(self, folding: Folding, part: tuple[int, ...]) -> np.ndarray:
        """h = j + r h′ along some axes, as flat indices [*h′, class] of the grid along those."""
        axes = list(part)
        small = np.moveaxis(np.indices([self.small[axis] for axis in axes]), 0, -1)
        h = folding.classes[:, axes] + (small * folding.ratios[axes])[..., None, :]
        return np.asarray(np.ravel_multi_index(np.moveaxis(h, -1, 0), [self.grid[axis] for axis in axes], mode="wrap"))

    def _factor_tables(self, folding: Folding) -> tuple[np.ndarray, np.ndarray]:
        """Where each factor comes from, and what normalises the shorter transforms and that of the lanes."""
        starts = np.cumsum([0] + [math.prod(self.grid[axis] for axis in part) for part in self.axes])
        sources = [np.tile(starts[n] + self._waves(folding, part), self.width) for n, part in enumerate(self.axes)]
        scales = [float(math.prod(folding.ratios[list(part)])) for part in self.axes]
        scales[0] /= len(folding.classes)
        return np.concatenate(sources, axis=None), np.repeat(scales, [each.size for each in sources])

    def _wave_places(self, folding: Folding, whole: np.ndarray) -> np.ndarray:
        places = np.zeros(math.prod(self.grid), np.uint32)
        waves = self._waves(folding, tuple(range(len(self.grid))))
        places[waves] = 2 * self.lanes * whole[..., None] + np.arange(len(folding.classes))
        return places
