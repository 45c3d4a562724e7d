"""The tables of one group, grid and partition of the axes into coupled sets, each made when it is first needed.

An unperturbed field has one value for each orbit of the group. A Bloch perturbation has only the centring.
"""

import functools
from typing import Any

import numpy as np

from spacegroups import SpaceGroup

from .bloch_tables import BlochLayout
from .folding import Axes
from .gathers import Gathers, gathers_for, orbits_of


class Layout:
    """The tables for one group, grid and partition of the axes."""

    def __init__(self, group: SpaceGroup, grid: tuple[int, ...], axes: Axes) -> None:
        self.group, self.grid, self.axes = group, grid, axes
        self.orbit, self.first, self.weight = orbits_of(group, grid)
        self.shapes = [tuple(grid[axis] for axis in part) for part in axes]
        self.metric_blocks = [np.ix_(part, part) for part in axes]
        self.factor_start = np.cumsum([0] + [np.prod(shape) for shape in self.shapes])
        self._bloch: dict[np.dtype, BlochLayout] = {}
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

    def bloch(self, dtype: Any) -> BlochLayout:
        """The tables for perturbations of this precision."""
        if np.dtype(dtype) not in self._bloch:
            self._bloch[np.dtype(dtype)] = BlochLayout(self.group, self.grid, self.axes, dtype)
        return self._bloch[np.dtype(dtype)]


layout_for = functools.lru_cache(maxsize=12)(Layout)
