"""How one Bloch perturbation fills the lanes of a SIMD vector: as the folded bands of a smaller cell.

Cut the grid of N points along an axis into r parts. Write a wave as h = j + r h′, and a point as m + s N / r. Then

    ψ(m + s N / r) = Σ_j exp(2πi j s / r) exp(2πi j m / N) ψ_j(m),

where ψ_j has the waves h′ and lives on a small grid of N / r points. Diffusion is diagonal in h, so it never mixes the
classes j. Each lane holds one, and is stepped as a field of its own, with the wavevector k + j.

Only the work at a node needs real space. There the lanes of a point m are multiplied by the twiddles exp(2πi j m / N),
and transformed among each other into the values at its images s.

The classes that the centring allows form a group. With r = 1, 2 or 4 on each axis, its generators have the orders 2 and
4, so that transform needs only sums and factors of i. Where the classes are fewer than the lanes, several perturbations
lie side by side.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from spacegroups import SpaceGroup

Axes = tuple[tuple[int, ...], ...]  # sets of coupled axes

RATIOS = (1, 2, 4)
FEWEST_POINTS = 16  # of the small grid. On fewer, the calls of a step take longer than its arithmetic


class Butterfly(NamedTuple):
    """Multiply the lanes that have all the bits of `turned` by i. Then add and subtract those that differ in `bit`."""

    bit: int
    turned: int = 0


class Folding(NamedTuple):
    """The `ratios` r; and for each lane its class j[lane, axis], and the image s[lane, axis] that it has in real space.

    The `butterflies` take the lanes from the one to the other.
    """

    ratios: np.ndarray
    classes: np.ndarray
    images: np.ndarray
    butterflies: tuple[Butterfly, ...]


def lane_transform(butterflies: tuple[Butterfly, ...], lanes: int) -> np.ndarray:
    """What the butterflies do, as a matrix [lane in real space, lane of a class]."""
    matrix, lane = np.eye(lanes, dtype=complex), np.arange(lanes)
    for bit, turned in butterflies:
        if turned:
            matrix[lane & turned == turned] *= 1j
        matrix = np.where(lane & bit, -1, 1)[:, None] * matrix + matrix[lane ^ bit]
    return matrix


def centring_shifts(group: SpaceGroup, grid: tuple[int, ...], ratios: np.ndarray, axes: Axes) -> np.ndarray:
    """The translations of the small grid that keep each ψ_j, zero first. One point is stored for each of their orbits.

    A translation within a set of coupled axes would fold a line or plane onto itself; then all points are kept.
    """
    shifts = np.unique(np.rint(group.centring * grid).astype(int) % (grid // ratios), axis=0)
    if any(not np.delete(shift, part).any() for shift in shifts[1:] for part in axes):
        return shifts[:1]
    return shifts


def _allowed_classes(group: SpaceGroup, grid: tuple[int, ...], ratios: np.ndarray) -> np.ndarray:
    """One wave that the centring allows from each class that has any."""
    periods = np.lcm(ratios, grid // np.gcd.reduce([grid, *np.rint(group.centring * grid).astype(int)]))
    waves = np.indices(periods).reshape(len(grid), -1).T
    waves = waves[group.allows(waves)]
    return np.asarray(waves[np.unique(waves % ratios, axis=0, return_index=True)[1]])


def _folded_by(group: SpaceGroup, grid: tuple[int, ...], ratios: np.ndarray) -> Folding:
    classes, butterflies = np.zeros((1, len(grid)), int), list[Butterfly]()
    for order, wave in itertools.product((4, 2), _allowed_classes(group, grid, ratios)):
        more = np.vstack([classes + n * wave for n in range(order)])
        is_generator = not (order * wave % ratios).any() and len(np.unique(more % ratios, axis=0)) == len(more)
        if is_generator:
            bit, classes = len(classes), more
            butterflies += [Butterfly(bit)] if order == 2 else [Butterfly(2 * bit), Butterfly(bit, 3 * bit)]
    images = np.indices(ratios.tolist()).reshape(len(grid), -1).T
    characters = np.exp(2j * np.pi * (images / ratios) @ classes.T)
    agreement = (lane_transform(tuple(butterflies), len(classes)) @ characters.conj().T).real
    return Folding(ratios, classes, images[agreement.argmax(1)], tuple(butterflies))


def folding_for(group: SpaceGroup, grid: tuple[int, ...], axes: Axes, lanes: int) -> Folding:
    """The folding that stores the fewest points. Of equals: the fewest lanes, the most symmetry, the shortest lines."""

    def points(ratios: np.ndarray) -> int:
        return math.prod(grid // ratios) // len(centring_shifts(group, grid, ratios, axes))

    def classes(ratios: np.ndarray) -> int:
        kept = abs(group.centring * ratios - np.rint(group.centring * ratios)).max(1) < 1 / (2 * max(grid))
        return math.prod(ratios) // int(kept.sum())

    def rank(ratios: np.ndarray) -> tuple[int, ...]:
        keeps = ((group.rotations != 0) <= (ratios[:, None] == ratios)).all((1, 2))
        return points(ratios), classes(ratios), -int(keeps.sum()), int(max(grid // ratios))

    plain, *others = (np.array(ratios) for ratios in itertools.product(RATIOS, repeat=len(grid)))
    fitting = [r for r in others if not (grid % r).any() and classes(r) <= lanes and points(r) >= FEWEST_POINTS]
    return _folded_by(group, grid, min([plain, *fitting], key=rank))
