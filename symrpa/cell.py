"""The unit cell, the strains that a group allows it, and the wavevectors of a grid on it."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spacegroups import SpaceGroup

from .errors import InputError, positive

ANGLE_AXES = {0: [], 1: [], 2: [(0, 1)], 3: [(1, 2), (0, 2), (0, 1)]}
FLAT = 1e-6  # the least squared volume of a cell with unit edges
ANGLE_DIGITS = 11  # so that a right angle from a metric is 90 and not 89.99999999999999
TYPED = 1e-4  # a cell that is typed to four or five figures has its group's symmetry this well
ROUNDING = 1e-14  # one that has it this well is kept to the last digit
SLOT_DIGITS = 8  # to which lengths and angles agree, if symmetry makes them equal
COUPLED = 1e-11  # a smaller share of a metric couples no axes
SMALL_GRID = 20_000  # points. The waves of such grids are asked for again and again, and take little room
TIE = 1e-12  # an alias must be shorter by this share, or two of equal length would replace each other for ever


@dataclass(frozen=True)
class Cell:
    """A conventional cell: edge lengths in b√N, and angles in degrees (γ in 2D; α, β, γ in 3D; default 90).

    The first edge lies along x and the second in the xy plane.
    """

    lengths: tuple[float, ...]
    angles: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if len(self.lengths) > 3:
            raise InputError(f"A cell has at most three lengths, not {len(self.lengths)}.")
        count = len(ANGLE_AXES[len(self.lengths)])
        angles = tuple(positive(angle, "A cell angle") for angle in self.angles) or (90.0,) * count
        if len(angles) != count:
            raise InputError(f"A cell with {len(self.lengths)} lengths has {count} angles, not {len(angles)}.")
        object.__setattr__(self, "lengths", tuple(positive(length, "A cell length") for length in self.lengths))
        object.__setattr__(self, "angles", angles)
        if max(angles, default=0) >= 180 or np.linalg.det(self.metric / np.outer(self.lengths, self.lengths)) < FLAT:
            raise InputError(f"No cell has the angles {angles}: they are in degrees, and must enclose a volume.")

    @classmethod
    def from_metric(cls, metric: np.ndarray) -> "Cell":
        """The cell whose edges have the scalar products `metric`."""
        lengths = np.sqrt(np.diag(metric))
        cosines = [metric[i, j] / (lengths[i] * lengths[j]) for i, j in ANGLE_AXES[len(metric)]]
        return cls(tuple(lengths), tuple(np.degrees(np.arccos(cosines)).round(ANGLE_DIGITS)))

    @functools.cached_property
    def metric(self) -> np.ndarray:
        """The scalar products aᵢ·aⱼ of the edges."""
        cosines = np.eye(len(self.lengths))
        for (i, j), angle in zip(ANGLE_AXES[len(self.lengths)], self.angles, strict=True):
            cosines[i, j] = cosines[j, i] = np.sin(np.radians(90 - angle))
        return cosines * np.outer(self.lengths, self.lengths)

    @functools.cached_property
    def vectors(self) -> np.ndarray:
        """The edges aᵢ, as rows."""
        return np.linalg.cholesky(self.metric)

    @functools.cached_property
    def reciprocal(self) -> np.ndarray:
        """The reciprocal vectors bᵢ, as rows: bᵢ·aⱼ = 2π δᵢⱼ."""
        return 2 * np.pi * np.linalg.inv(self.vectors).T

    @functools.cached_property
    def reciprocal_metric(self) -> np.ndarray:
        """g, with |G|² = h g h for Miller indices h."""
        return 4 * np.pi**2 * np.linalg.inv(self.metric)

    def scaled(self, factor: float) -> "Cell":
        """The same shape, `factor` times as long."""
        return Cell(tuple(factor * length for length in self.lengths), self.angles)

    def __str__(self) -> str:
        lengths = " × ".join(f"{length:.6f}" for length in self.lengths) or "none"
        oblique = any(angle != 90 for angle in self.angles)
        return lengths + (f", angles {', '.join(f'{angle:.6g}°' for angle in self.angles)}" if oblique else "")


def cell_for(group: SpaceGroup, cell: Any) -> Cell:
    """A cell with the group's symmetry, from a Cell, all lengths and angles, or the free ones among them.

    So cubic takes [a], tetragonal and hexagonal [a, c] or [a, a, c], monoclinic [a, b, c, β].
    """
    if not isinstance(cell, Cell):
        cell = _from_numbers(group, list(cell) if isinstance(cell, Sequence | np.ndarray) else [cell])
    if len(cell.lengths) != group.dim:
        raise InputError(f"{group.symbol} needs a cell in {group.dim} dimensions, not {len(cell.lengths)}.")
    metric = symmetric_metric(group, cell.metric)
    if not np.allclose(metric, cell.metric, rtol=0, atol=TYPED * metric.max()):
        raise InputError(f"The cell {cell} lacks the symmetry of {group.symbol}; {Cell.from_metric(metric)} has it.")
    return cell if np.allclose(metric, cell.metric, rtol=ROUNDING, atol=ROUNDING) else Cell.from_metric(metric)


def symmetric_metric(group: SpaceGroup, metric: np.ndarray) -> np.ndarray:
    """The average of Rᵀ metric R over the group."""
    return (group.rotations.transpose(0, 2, 1) @ metric @ group.rotations).mean(0)


def generic_cell(group: SpaceGroup) -> Cell:
    """A cell with the group's symmetry and no more."""
    seed = np.random.default_rng(0).uniform(size=(group.dim, group.dim))
    return Cell.from_metric(symmetric_metric(group, seed @ seed.T + np.eye(group.dim)))


def _from_numbers(group: SpaceGroup, numbers: list[Any]) -> Cell:
    dim, generic = group.dim, generic_cell(group)
    # One slot for each free number: lengths or angles that symmetry makes equal share a slot.
    lengths, angles = (np.round(x, SLOT_DIGITS).tolist() for x in (generic.lengths, generic.angles))
    free_angles = [angle for angle in dict.fromkeys(angles) if angle not in (60, 90, 120)]
    if len(numbers) == dim + len(angles):
        return Cell(tuple(numbers[:dim]), tuple(numbers[dim:]))
    slots = list(dict.fromkeys(lengths)) + free_angles
    if len(numbers) == len(slots):
        given = dict(zip(slots, numbers, strict=True))
        return Cell(tuple(given[x] for x in lengths), tuple(given.get(x, x) for x in angles))
    if len(numbers) == dim and not free_angles:
        return Cell(tuple(numbers), tuple(angles))
    raise InputError(
        f"A cell of {group.symbol} takes its {len(slots)} free lengths and angles, or all {dim + len(angles)} of them, "
        f"not {len(numbers)} numbers."
    )


def cartesian_rotations(group: SpaceGroup, cell: Cell) -> np.ndarray:
    """The group's rotations as orthogonal matrices."""
    return cell.vectors.T @ group.rotations @ np.linalg.inv(cell.vectors.T)


def free_strains(group: SpaceGroup, cell: Cell) -> np.ndarray:
    """An orthonormal basis [m, dim, dim] of the Cartesian strains that keep the group."""
    dim, rotations = group.dim, cartesian_rotations(group, cell)
    average = np.einsum("gai,gbj->abij", rotations, rotations) / len(rotations)
    projector = ((average + average.transpose(1, 0, 2, 3)) / 2).reshape(dim * dim, dim * dim)
    values, vectors = np.linalg.eigh(projector)
    return vectors[:, values > 0.5].T.reshape(-1, dim, dim)


def coupled_axes(*metrics: np.ndarray) -> tuple[tuple[int, ...], ...]:
    """The smallest sets of axes over which h g h splits into a sum, for each given g."""
    linked = functools.reduce(np.logical_or, (abs(g) > COUPLED * abs(g).max() for g in metrics))
    return _components(tuple(map(tuple, linked.tolist())))


@functools.cache
def _components(linked: tuple[tuple[bool, ...], ...]) -> tuple[tuple[int, ...], ...]:
    reach = np.linalg.matrix_power(np.array(linked) + np.eye(len(linked)), 2)
    return tuple(dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in reach))


def shortest_waves(grid: Sequence[int], g: np.ndarray, k: np.ndarray | float = 0.0) -> np.ndarray:
    """h + k for each FFT index h, as [*grid, dim], taking the alias of h that makes (h + k) g (h + k) least.

    Any other choice of alias would break the degeneracies that symmetry demands.
    """
    find = _remembered_waves if math.prod(grid) <= SMALL_GRID else _shortest_waves
    return find(tuple(grid), np.asarray(g, float).tobytes(), tuple((np.zeros(len(grid)) + k).tolist()))


def _shortest_waves(grid: tuple[int, ...], metric: bytes, k: tuple[float, ...]) -> np.ndarray:
    g = np.frombuffer(metric).reshape(len(grid), -1)
    g = (g + g.T) / 2  # or rounding could make each of two aliases seem shorter than the other
    along = [(np.arange(n) + x + n / 2) % n - n / 2 for n, x in zip(grid, k, strict=True)]
    waves = np.empty((*grid, len(grid)))
    for axis, values in enumerate(along):
        waves[..., axis] = values.reshape(-1, *[1] * (len(grid) - 1 - axis))
    for shifts in _alias_shifts(grid, coupled_axes(g)) if len(grid) > 1 else ():
        flat, slopes, lengths = waves.reshape(-1, len(grid)), 2 * g @ shifts.T, squared_length(shifts, g) * (1 + TIE)
        moving = np.arange(len(flat))
        while len(moving):
            best = (flat[moving] @ slopes + lengths).argmin(1)
            moving, best = moving[best > 0], best[best > 0]
            flat[moving] += shifts[best]
    waves.flags.writeable = False
    return waves


_remembered_waves = functools.lru_cache(maxsize=64)(_shortest_waves)


@functools.lru_cache(maxsize=64)
def _alias_shifts(grid: tuple[int, ...], sets: tuple[tuple[int, ...], ...]) -> list[np.ndarray]:
    """For each set of several coupled axes, the steps from a wave to itself and then to its nearest aliases."""
    choices = [[(0, -n, n) if axis in axes else (0,) for axis, n in enumerate(grid)] for axes in sets if len(axes) > 1]
    return [np.array(list(itertools.product(*each)), float) for each in choices]


def squared_length(waves: np.ndarray, g: np.ndarray) -> np.ndarray:
    """h g h along the last axis."""
    return np.einsum("...i,...i->...", waves @ g, waves)
