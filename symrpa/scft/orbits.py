"""Symmetric fields, held as one value for each orbit of grid points."""

import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg

from spacegroups import SpaceGroup

from ..numerics import EXACT_DIGITS
from .fourier import amplitudes, derivative_waves, synthesis
from .state import State

SLIDE_RANK = 1e-6  # a slide that changes the fields by less than this share of what another does is none


class Orbits(NamedTuple):
    """The orbit of each grid point as `labels[*grid]`; the `first` point of each orbit; and its share of the cell."""

    labels: np.ndarray
    first: np.ndarray
    weight: np.ndarray

    def averaged(self, fields: np.ndarray) -> np.ndarray:
        """The means [field, orbit] of fields[field, *grid]."""
        sums = [np.bincount(self.labels.ravel(), field.ravel()) for field in fields]
        return np.array(sums) / (self.weight * self.labels.size)


@functools.lru_cache(maxsize=12)
def orbits_of(group: SpaceGroup, grid: tuple[int, ...]) -> Orbits:
    """The orbits of a grid's points."""
    labels = group.orbits(grid)
    _, first, counts = np.unique(labels, return_index=True, return_counts=True)
    return Orbits(labels, first, counts / counts.sum())


def sliding(state: State, fields: np.ndarray) -> list[np.ndarray]:
    """The derivative of fields[field, *grid] along each direction in which the group lets the crystal slide."""
    free = scipy.linalg.orth(state.group.rotations.mean(0).round(EXACT_DIGITS)).T
    if not len(free) or not state.ordered:
        return []
    h, waves = derivative_waves(state.grid, state.cell), amplitudes(fields, len(state.grid))
    return [synthesis(1j * (h @ t) * waves, len(state.grid)).real for t in free]


def orthonormal_slides(changes: list[np.ndarray], size: int) -> np.ndarray:
    """Orthonormal rows of this size that span the changes. What they lack of the size are strains, and are 0."""
    if not changes:
        return np.zeros((0, size))
    rows = scipy.linalg.orth(np.reshape(changes, (len(changes), -1)).T, SLIDE_RANK).T
    return np.pad(rows, ((0, 0), (0, size - rows.shape[1])))
