"""The slides of a polar crystal, which cost nothing but the grid's pinning."""

import numpy as np
import scipy.linalg

from ..numerics import EXACT_DIGITS
from .fourier import amplitudes, derivative_waves, synthesis
from .state import State

SLIDE_RANK = 1e-6  # a slide that changes the fields by less than this share of what another does is none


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
