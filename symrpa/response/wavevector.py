"""Wavevectors as users give them, and as the operator takes them."""

import functools
from typing import Any, NamedTuple

import numpy as np

from spacegroups import SpaceGroup, little_group, name_k, special_points

from ..cell import Cell
from ..errors import InputError, finite, suggestion
from ..numerics import EXACT
from ..result import vector_text
from ..scft.state import State

GAMMA = ("G", "Γ", "GAMMA", "GM")
LARGEST_K = 1e4  # of a component; no grid that fits in memory has such a wave


class Wavevector(NamedTuple):
    """The part along the periodic directions, in reciprocal vectors, and the wavenumber along the uniform ones.

    With `limit`, a k of 0 means k → 0. Molecules can then wander from afar, so no amount is conserved.
    """

    periodic: np.ndarray
    uniform: float
    limit: bool = False

    @property
    def zero(self) -> bool:
        """Whether this is Γ."""
        return not (self.uniform or any(self.periodic.tolist()))

    @property
    def conserving(self) -> bool:
        """Whether this is exactly k = 0, where the amounts that the melt fixes cannot change."""
        return self.zero and not self.limit


def named_points(state: State) -> dict[str, np.ndarray]:
    """The special points of the state's zone."""
    return dict(special_points(state.group, state.cell.vectors)) if state.dim else {"G": np.zeros(1)}


def read_k(state: State, k: Any) -> np.ndarray:
    """The components of k, given as numbers or by name, with the periodic ones snapped to any symmetry nearby."""
    if isinstance(k, str):
        points = named_points(state)
        name = "G" if k.strip().upper() in GAMMA else k.strip()
        matches = [key for key in points if key == name] or [key for key in points if key.upper() == name.upper()]
        if not matches:
            raise InputError(f"{state.phase} has no special point {k!r}. {suggestion(name, points)}")
        return np.array(points[matches[0]], float)
    values = np.array([finite(x, "A component of k") for x in (k if isinstance(k, list | tuple | np.ndarray) else [k])])
    if len(values) == 1 and not values.any():
        values = np.zeros(max(state.dim, 1))
    if not max(state.dim, 1) <= len(values) <= 3:
        count = "3" if state.dim == 3 else f"{max(state.dim, 1)} to 3"
        raise InputError(f"k needs {count} components for {state.phase}, or the name of a point; it has {len(values)}.")
    if abs(values).max() > LARGEST_K:
        raise InputError(f"k = {vector_text(values)} is far beyond any grid: check its units.")
    if state.dim:
        values[: state.dim] = little_group(state.group, values[: state.dim]).k
    return values


def padded(k: np.ndarray) -> np.ndarray:
    """k with three components."""
    return np.pad(k, (0, 3 - len(k)))


def split_k(state: State, k: np.ndarray) -> Wavevector:
    """k for the operator. A reciprocal lattice vector becomes 0."""
    periodic = np.array(k[: state.dim], float) if state.dim else np.zeros(1)
    if state.group.allows(periodic, EXACT):
        periodic = np.zeros_like(periodic)
    return Wavevector(periodic, float(np.linalg.norm(k[state.dim :])))


def carrier(state: State, k: np.ndarray) -> np.ndarray:
    """exp(ik·r) on the grid, for the periodic components of k."""
    if not k[: state.dim].any():
        return np.ones((), np.float32)
    return np.exp(2j * np.pi * np.tensordot(k[: state.dim] / state.grid, np.indices(state.grid), 1))


def cartesian_k(state: State, k: np.ndarray) -> np.ndarray:
    """k[..., component] in Cartesian components, with as many as it had."""
    result = np.array(k, float)
    if state.dim:
        result[..., : state.dim] = result[..., : state.dim] @ state.cell.reciprocal
    return result


def crystal_k(state: State, q: np.ndarray) -> np.ndarray:
    """The inverse of `cartesian_k`."""
    result = np.array(q, float)
    if state.dim:
        result[..., : state.dim] = result[..., : state.dim] @ state.cell.vectors.T / (2 * np.pi)
    return result


def point_name(state: State, k: np.ndarray) -> str:
    """'P', 'between P and H' or nothing, for the periodic part of k."""
    return _name(state.group, state.cell, tuple(k[: state.dim].tolist())) if state.dim else ""


@functools.lru_cache(maxsize=64)
def _name(group: SpaceGroup, cell: Cell, k: tuple[float, ...]) -> str:
    return name_k(group, cell.vectors, k)


def printed_name(state: State, k: np.ndarray) -> str:
    """The `point_name`, with Γ for G."""
    return " ".join("Γ" if word == "G" else word for word in point_name(state, k).split())


def k_text(state: State, k: np.ndarray) -> str:
    """k with its name, if it has one."""
    name = printed_name(state, k)
    size, scale = float(np.linalg.norm(k[state.dim :])), state.melt.sample
    wavenumber = f"{size / scale.length:.4g} nm⁻¹" if scale else f"{size:.4g}"
    if size and (name or scale):
        along = f" along the {'layers' if state.dim == 1 else 'cylinders'}" if state.dim else ""
        name += f"{', with ' * bool(name)}{wavenumber}{along}"
    return vector_text(k) + (f" ({name})" if name else "")
