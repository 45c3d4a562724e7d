"""How the symmetry of one k acts on the waves exp(2πi (h + k)·x).

An operation with k R⁻¹ = k + G sends wave h to h' = h M + G, with M = R⁻¹, times exp(-2πi (h' + k)·t). We drop the
factor exp(-2πi k·t). What is left, V_g, does not change when a lattice vector is added to t, so one operation for each
rotation is enough; and it depends on k through G alone, so a whole symmetry line shares it. The V_g multiply as the
rotations do, up to phases: they are a projective representation.

An operator that is real in real space also commutes with complex conjugation. If some operation has k R⁻¹ = -k - G,
the two together keep k. They act in the same way with M = -R⁻¹, and conjugate the coefficient.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from .group import DENOMINATOR, ROUNDING, SPECIAL, GroupError, SpaceGroup, exact_fractions

SNAP = 2.1e-4  # k typed to four decimals satisfies k M = k + G this well
LAST_DIGITS = 4e-13  # what the least squares of a snap leave in k


class Action(NamedTuple):
    """Operations by index in `group`, with their G. The first `unitary` of them do not conjugate."""

    group: SpaceGroup
    operations: tuple[int, ...]
    shifts: tuple[tuple[int, ...], ...]
    unitary: int

    @property
    def matrices(self) -> np.ndarray:
        """M of each."""
        signs = np.where(np.arange(len(self.operations)) < self.unitary, 1, -1)
        return _inverses(self.group)[list(self.operations)] * signs[:, None, None]

    def images(self, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """h'[operation, wave, dim] and the phases [operation, wave], in turns, of waves h[wave, dim]."""
        moved = h @ self.matrices.astype(float) + np.array(self.shifts, float)[:, None]  # exact, and BLAS does it
        turns = -(moved @ self.group.translations[list(self.operations), :, None])[..., 0] % 1
        return moved.astype(int), exact_fractions(turns, DENOMINATOR, ROUNDING)


@functools.lru_cache(maxsize=64)
def _inverses(group: SpaceGroup) -> np.ndarray:
    return np.rint(np.linalg.inv(group.rotations)).astype(int)


def snapped(group: SpaceGroup, k: Any) -> np.ndarray:
    """k, moved onto the point, line or plane of symmetry that it is within about 1e-4 of."""
    try:
        k = np.array(k, float).reshape(group.dim)
    except (TypeError, ValueError):
        k = np.array(np.nan)
    if not np.isfinite(k).all():
        raise GroupError(f"k must be {group.dim} finite numbers.")
    moved = k @ group.laue - k
    near = group.allows(moved, SNAP)
    misses = (moved - np.rint(moved))[near]
    if not misses.any():
        return k
    change = np.linalg.lstsq(np.vstack((group.laue[near] - np.eye(group.dim)).transpose(0, 2, 1)), misses.ravel())[0]
    k = k - change
    return exact_fractions(k, SPECIAL, LAST_DIGITS) + 0.0


def action_at(group: SpaceGroup, k: np.ndarray) -> Action:
    """The action of all that keeps k."""
    turned = k @ _inverses(group)[group.cosets]
    shifts = np.vstack([turned - k, -turned - k])
    keeps = group.allows(shifts, ROUNDING)
    operations, whole = np.tile(group.cosets, 2)[keeps].tolist(), np.rint(shifts[keeps]).astype(int).tolist()
    return Action(group, tuple(operations), tuple(map(tuple, whole)), int(keeps[: len(turned)].sum()))


class Orbit(NamedTuple):
    """The operations on one orbit: operation g sends member j to `phases[g, j]` times member `targets[g, j]`."""

    targets: np.ndarray
    phases: np.ndarray

    def combine(self, weights: np.ndarray) -> np.ndarray:
        """The matrices Σ_g weights[..., g] V_g, over as many operations as there are weights."""
        count, size = weights.shape[-1], self.targets.shape[1]
        matrices = np.zeros((count, size, size), complex)
        matrices[np.arange(count)[:, None], self.targets[:count], np.arange(size)] = self.phases[:count]
        return (weights @ matrices.reshape(count, -1)).reshape(*weights.shape[:-1], size, size)

    def reverse(self, action: Action, vectors: np.ndarray) -> np.ndarray:
        """The first conjugating operation, applied to the columns of `vectors`."""
        result = np.empty(vectors.shape, complex)
        result[self.targets[action.unitary]] = self.phases[action.unitary][:, None] * vectors.conj()
        return result


def orbit_of(action: Action, h: np.ndarray, grid: tuple[int, ...]) -> tuple[np.ndarray, Orbit]:
    """The operations that make the distinct members V_g |h⟩ of a wave's orbit on a grid, and the action on those."""
    moved, turns = action.images(h[None])
    keys = np.ravel_multi_index(moved[:, 0].T, grid, mode="wrap")
    members, makers = np.unique(keys, return_index=True)
    again, more = action.images(moved[makers, 0])
    targets = np.searchsorted(members, np.ravel_multi_index(np.moveaxis(again, -1, 0), grid, mode="wrap"))
    own = turns[makers, 0]
    signs = np.where(np.arange(len(keys)) < action.unitary, 1, -1)[:, None]
    return makers, Orbit(targets, np.exp(2j * np.pi * (more + signs * own - own[targets])))
