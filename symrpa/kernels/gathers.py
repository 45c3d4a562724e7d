"""Index tables for an unperturbed field, which is real and holds one value for each orbit of the whole group.

Before each pass, the distinct lines are gathered into a buffer [batch, point, real or imaginary part, lane], from the
field or from the buffer of the pass before. The factors are even in G, so the real and imaginary parts can carry two
different lines or planes.

A field that is filtered along some sets only has less symmetry: that of the operations which keep them. In a cubic
crystal the first and the last filter still need only a sixteenth of the lines, and the middle one an eighth.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spacegroups import SpaceGroup

from .passes import PassBuilder, Passes, distinct_slabs, filter_passes
from .target import lanes
from .unroll import FILTER, LANE_FILTER


class Orbits(NamedTuple):
    """The orbit of each grid point as `labels[*grid]`; the `first` point of each orbit; and its share of the cell."""

    labels: np.ndarray
    first: np.ndarray
    weight: np.ndarray

    def averaged(self, fields: np.ndarray) -> np.ndarray:
        """The means [field, orbit] of fields[field, *grid]."""
        sums = [np.bincount(self.labels.ravel(), field.ravel()) for field in fields]
        return np.array(sums) / (self.weight * self.labels.size)


@functools.lru_cache(maxsize=24)
def orbits_of(group: SpaceGroup, grid: tuple[int, ...]) -> Orbits:
    """The orbits of a grid's points."""
    labels = group.orbits(grid)  # numbered in the order of their first points
    first = np.flatnonzero(np.diff(np.maximum.accumulate(labels.ravel()), prepend=-1))
    return Orbits(labels, first, np.bincount(labels.ravel()) / labels.size)


class Gathers(NamedTuple):
    """The passes that filter some sets of axes, one after another."""

    passes: Passes
    source_start: np.ndarray  # by pass
    sources: np.ndarray  # where each entry of a buffer comes from
    factor_of: np.ndarray  # the place of each factor that the passes read, among those of the waves
    buffer_size: int
    # By orbit of the filtered field:
    results: np.ndarray  # where the last buffer has its value
    orbit: np.ndarray  # the orbit of the whole group that it lies in
    weight: np.ndarray  # its share of the cell


def _in_lanes(values: np.ndarray, axis: int) -> np.ndarray:
    """The lines of values[part, ...] along an axis, as [batch, point, part, lane]. The last fills any spare lanes."""
    width, lines = lanes(np.float64), np.moveaxis(values, axis, -1).reshape(len(values), -1, values.shape[axis])
    lines = np.pad(lines, ((0, 0), (0, -lines.shape[1] % width), (0, 0)), "edge")
    return lines.reshape(len(values), -1, width, lines.shape[2]).transpose(1, 3, 0, 2)


def _keeping(group: SpaceGroup, *sets: Sequence[int]) -> SpaceGroup:
    """The operations that mix none of these sets of axes with any other axis."""
    inside = np.array([np.isin(range(group.dim), part) for part in sets])
    apart = (inside[:, :, None] != inside[:, None]).any(0)
    return group.select(np.asarray(~group.rotations[:, apart].any(1)))


class _Builder:
    def __init__(self) -> None:
        self.passes, self.sources, self.factor_of = PassBuilder(np.float64), list[np.ndarray](), np.zeros(0, int)

    def add(self, places: np.ndarray, axis: int, kind: int, waves: np.ndarray) -> np.ndarray:
        """One pass over the values at places[part, pair, *axes]. Returns their places in its buffer."""
        self.sources.append(_in_lanes(places, 2 + axis))
        batches, length = self.sources[-1].shape[:2]
        points, offset = np.arange(batches * length).reshape(batches, length), len(self.factor_of)
        if kind == FILTER and waves.ndim > 1:
            by_lane = _in_lanes(np.broadcast_to(waves, places[:1].shape), -1)
            self.passes.add(points, -1, LANE_FILTER, offset, by_lane[0].size)
            self.factor_of = np.r_[self.factor_of, by_lane.ravel()]
        else:
            self.passes.add(points, -1, kind, offset)
            if kind == FILTER:
                self.factor_of = np.r_[self.factor_of, waves]
        entries = _in_lanes(np.arange(places.size).reshape(places.shape), 2 + axis).ravel()
        moved = np.empty(places.size, int)
        moved[entries] = np.arange(len(entries))
        return moved.reshape(places.shape)


def gathers_for(group: SpaceGroup, grid: tuple[int, ...], sets: dict[tuple[int, ...], np.ndarray]) -> Gathers:
    """The tables that filter these sets of axes, each with the places [*axes] of its waves among the factors."""
    builder, whole, done = _Builder(), orbits_of(group, grid), list[int]()
    labels, place_of = whole.labels, np.arange(len(whole.first))
    for part, waves in sets.items():
        orbits = orbits_of(_keeping(group, done, part), grid)
        slabs = distinct_slabs(orbits.labels, part)
        pairs = np.array([slabs[: (len(slabs) + 1) // 2], slabs[len(slabs) // 2 :]])
        places = place_of[labels.ravel()[pairs]]
        for axis, kind in filter_passes(len(part)):
            places = builder.add(places, axis, kind, waves)
        labels, place_of = orbits.labels, np.zeros(len(orbits.first), int)
        place_of[labels.ravel()[pairs]] = places
        done += part
    builder.passes.end_run()
    sizes, (_, first, weight) = [each.size for each in builder.sources], orbits_of(_keeping(group, done), grid)
    return Gathers(
        builder.passes.build(),
        np.cumsum([0, *sizes]),
        np.concatenate(builder.sources, axis=None).astype(np.uint32),
        builder.factor_of,
        max(sizes),
        place_of[labels.ravel()[first]].astype(np.uint32),
        whole.labels.ravel()[first].astype(np.uint32),
        weight,
    )
