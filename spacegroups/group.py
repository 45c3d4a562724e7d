"""A space group as a list of operations, and what it does to points, waves and grids.

An operation g = (R, t) sends the fractional coordinates x to R x + t, and a function f to (g f)(x) = f(g⁻¹ x).
Miller indices h are rows. In f(x) = Σ c(h) exp(2πi h·x), an invariant function has

    c(h R) = c(h) exp(2πi h·t).

The cell is the conventional one, so the pure translations of a centred lattice are among the operations.
"""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from .database import identify

EXACT = 1e-6  # translations that differ by less are the same
ROUNDING, DIGITS = 1e-9, 9  # numbers of order 1 that agree so well differ by rounding alone
DENOMINATOR = 5040  # 7!, a multiple of the denominator of any translation in a standard cell or a small supercell
SAME_MARK, OTHER_MARK = 1e-3, 1e-10  # the marks of equal operations agree within the first; of others, not the second
MARK_SCALE = 7.3  # any number that keeps the part of a mark from the rotation apart from that of the translation
EXTINCT = 1e-4  # a wave that an operation keeps with a phase so far from 1 is forbidden
SAME_POSITION = 2e-3  # so that 0.333 means 1/3
LARGEST_DENOMINATOR = 1000  # of a translation, for the rule of the grid
SMOOTH = (2 * 3 * 5 * 7) ** 12  # a size is fast for the FFT if it divides this
SPECIAL = 24  # special points and standard origins have coordinates in multiples of 1/24


class GroupError(ValueError):
    """A name, a grid or a wavevector that does not fit the group."""


def is_whole(x: np.ndarray, tolerance: float = EXACT) -> np.ndarray:
    """Whether everything along the last axis is an integer."""
    return (abs(x - np.rint(x)) < tolerance).all(-1)


def exact_fractions(x: np.ndarray, denominator: Any, tolerance: float) -> np.ndarray:
    """x, with each entry that lies within `tolerance` of a multiple of 1 / `denominator` moved onto it."""
    nearest = np.rint(x * denominator) / denominator
    return np.where(abs(x - nearest) < tolerance, nearest, x)


def product_table(R: np.ndarray) -> np.ndarray:
    """Which of the rotations R[n] each product R[a] R[b] is, as [a, b]; -1 if it is none of them."""
    number = {entries: n for n, entries in reversed(list(enumerate(map(tuple, R.reshape(len(R), -1).tolist()))))}
    products = (R[:, None] @ R).reshape(len(R) ** 2, -1).tolist()
    return np.array([number.get(tuple(entries), -1) for entries in products]).reshape(len(R), len(R))


def first_independent(vectors: np.ndarray) -> list[int]:
    """The places of the first of the vectors[n, dim] that are independent, at most dim of them."""
    chosen: list[int] = []
    for n in range(len(vectors)):
        if np.linalg.matrix_rank(vectors[[*chosen, n]]) > len(chosen):
            chosen.append(n)
        if len(chosen) == vectors.shape[1]:
            break
    return chosen


def frozen(array: np.ndarray) -> np.ndarray:
    """The array, read-only, so that it can be cached and shared."""
    array.flags.writeable = False
    return array


class SpaceGroup:
    """The operations `rotations[n]`, `translations[n]`, which must form a group, with the identity first."""

    def __init__(self, rotations: Any, translations: Any, symbol: str = "") -> None:
        R, t = np.rint(rotations).astype(int), np.array(translations, float)
        if R.ndim != 3 or not 1 <= R.shape[1] == R.shape[2] <= 3 or t.shape != R.shape[:2] or not np.isfinite(t).all():
            raise GroupError("A group takes rotations [n, dim, dim] and translations [n, dim], in 1 to 3 dimensions.")
        t = exact_fractions(t, DENOMINATOR, EXACT) % 1
        self._assign(R, t, symbol)
        if not len(R) or (R[0] != np.eye(self.dim)).any() or t[0].any() or not self._is_closed():
            raise GroupError("These operations do not form a group with the identity first: some products are missing.")

    def _assign(self, rotations: np.ndarray, translations: np.ndarray, symbol: str) -> None:
        self._rotations, self._translations, self._symbol = frozen(rotations), frozen(translations), symbol
        self._key = rotations.shape, rotations.tobytes(), translations.round(DIGITS).tobytes()

    def _is_closed(self) -> bool:
        R, t = self.rotations, self.translations
        weights = np.random.default_rng(0).uniform(size=(self.dim + 2, self.dim))

        def marks(R: np.ndarray, t: np.ndarray, shifts: np.ndarray) -> np.ndarray:
            """Numbers [shift, operation] that tell apart the operations (R, t + shift)."""
            waves = (np.exp(2j * np.pi * shifts) * (weights[0] - 1j * weights[1])) @ np.exp(2j * np.pi * t).T
            return (R * weights[2:]).sum((-1, -2)) * MARK_SCALE + waves.real

        known = np.sort(marks(R, t, t[:1])[0])
        middles = (known[1:] + known[:-1]) / 2
        for rotation in R[self.cosets]:  # one by one, since a supercell's whole table is huge
            products = marks(rotation @ R, t @ rotation.T, t[(rotation == R).all((1, 2))])
            if abs(known[np.searchsorted(middles, products)] - products).max() >= SAME_MARK:
                return False
        return bool((np.diff(known) > OTHER_MARK).all())

    @property
    def rotations(self) -> np.ndarray:
        """Integer matrices [n, dim, dim]."""
        return self._rotations

    @property
    def translations(self) -> np.ndarray:
        """Fractions of the cell edges [n, dim], in [0, 1)."""
        return self._translations

    @property
    def dim(self) -> int:
        """1, 2 or 3."""
        return self._rotations.shape[1]

    @property
    def symbol(self) -> str:
        """The short Hermann-Mauguin symbol. For a group that was built from operations, that of its type."""
        if not self._symbol:
            self._symbol = identify(self.rotations, self.translations)
        return self._symbol

    @functools.cached_property
    def centring(self) -> np.ndarray:
        """The pure translations [m, dim], zero first."""
        return frozen(self.translations[(self.rotations == np.eye(self.dim)).all((1, 2))])

    @functools.cached_property
    def cosets(self) -> np.ndarray:
        """The index of one operation for each distinct rotation: the one with the shortest translation."""
        order = np.argsort(np.minimum(self.translations, 1 - self.translations).sum(1), kind="stable")
        first = np.unique(self.rotations[order].reshape(len(order), -1), axis=0, return_index=True)[1]
        return frozen(np.sort(order[first]))

    @functools.cached_property
    def laue(self) -> np.ndarray:
        """The distinct rotations and their negatives: the symmetry of k-space, given time reversal."""
        return frozen(np.unique(np.vstack([self.rotations, -self.rotations]), axis=0))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SpaceGroup) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<SpaceGroup {self.symbol}: {len(self.rotations)} operations in {self.dim}D>"

    def select(self, mask: np.ndarray) -> "SpaceGroup":
        """The subgroup of the chosen operations, in the same cell. The caller vouches that they form one."""
        if np.all(mask):
            return self
        group = object.__new__(SpaceGroup)
        group._assign(self.rotations[mask], self.translations[mask], "")
        return group

    def allows(self, h: np.ndarray, tolerance: float = EXACT) -> np.ndarray:
        """Which of h[..., dim] belong to the reciprocal lattice, given the centring."""
        return is_whole(h, tolerance) & is_whole(np.rint(h) @ self.centring.T)

    def star(self, h: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The waves h R, and their coefficients in an invariant function relative to h's. Empty if h is extinct."""
        waves, phases = np.array(h) @ self.rotations, np.exp(2j * np.pi * self.translations @ np.array(h))
        if abs(phases[(waves == h).all(1)] - 1).max() > EXTINCT:
            return waves[:0], phases[:0]
        first = np.sort(np.unique(waves, axis=0, return_index=True)[1])
        return waves[first], phases[first]

    def positions(self, x: Sequence[float]) -> np.ndarray:
        """The orbit of a point within the cell. Images closer than 0.002 are one."""
        images = self.rotations @ np.array(x, float) + self.translations
        differences = (images[:, None] - images + 0.5) % 1 - 0.5
        same = (abs(differences) < SAME_POSITION).all(2)
        centres = images - (differences * same[..., None]).sum(1) / same.sum(1)[:, None]
        return centres[same.argmax(1) == np.arange(len(images))] % 1

    @functools.cached_property
    def _grid_rule(self) -> tuple[np.ndarray, list[int]]:
        """Which axes need equal sizes, and what each size must be a multiple of."""
        mixed = (self.rotations != 0).any(0)
        linked = np.linalg.matrix_power((mixed | mixed.T).astype(int), 2) > 0
        fractions = [
            [Fraction(x).limit_denominator(LARGEST_DENOMINATOR) for x in set(self.translations[:, row].flat)]
            for row in linked
        ]
        return linked, [math.lcm(*(x.denominator for x in row)) for row in fractions]

    def legal_grid(self, at_least: Any, smooth: bool = True) -> tuple[int, ...]:
        """The smallest grid of at least these sizes that the operations map onto itself; if `smooth`, a fast one."""
        sizes = []
        for row, divisor in zip(*self._grid_rule, strict=True):
            count = max(1, math.ceil(np.asarray(at_least, float)[row].max() / divisor - ROUNDING))
            while smooth and SMOOTH % count:
                count += 1
            sizes.append(count * divisor)
        return tuple(sizes)

    def check_grid(self, grid: Sequence[int]) -> None:
        """Raise GroupError, naming the nearest legal grids, unless the operations map this grid onto itself."""
        if len(grid) != self.dim:
            raise GroupError(f"{self.symbol} needs a grid of {self.dim} sizes, not {len(grid)}.")
        if (above := self.legal_grid(grid, smooth=False)) != tuple(grid):
            linked, divisors = self._grid_rule
            below = [
                min(np.array(grid)[row]) // divisor * divisor for row, divisor in zip(linked, divisors, strict=True)
            ]
            rules = [f"multiples of {', '.join(map(str, divisors))}"] if max(divisors) > 1 else []
            if linked.sum() > self.dim:
                rules.append("equal along the axes that it exchanges")
            nearest = " or ".join("×".join(map(str, sizes)) for sizes in (below, above) if min(sizes) > 0)
            raise GroupError(
                f"{self.symbol} cannot have the grid {'×'.join(map(str, grid))}: the sizes must be "
                f"{', and '.join(rules)}. The nearest legal grids: {nearest}."
            )

    def orbits(self, grid: Sequence[int]) -> np.ndarray:
        """A label for each grid point, equal within an orbit, and numbered in the order of first appearance."""
        return _orbits(self, tuple(map(int, grid)))

    def waves(self, grid: Sequence[int]) -> np.ndarray:
        """The flat indices, in NumPy's FFT order, of the waves that the centring allows."""
        return _waves(self, tuple(map(int, grid)))

    def symmetrize(self, field: np.ndarray) -> np.ndarray:
        """The average of a real field[..., *grid] over the group."""
        labels = self.orbits(field.shape[-self.dim :]).ravel()
        counts = np.bincount(labels)
        return np.array([(np.bincount(labels, x) / counts)[labels] for x in field.reshape(-1, len(labels))]).reshape(
            field.shape
        )


def flat_image(matrix: np.ndarray, shift: np.ndarray, points: Sequence[np.ndarray], grid: Sequence[int]) -> np.ndarray:
    """The flat grid index of matrix @ point + shift, for points given as one broadcastable array per axis."""
    flat: Any = 0
    for row, offset, size in zip(matrix.tolist(), shift.tolist(), grid, strict=True):
        flat = flat * size + (sum(entry * x for entry, x in zip(row, points, strict=True) if entry) + offset) % size
    return flat


@functools.lru_cache(maxsize=16)
def _orbits(group: SpaceGroup, grid: tuple[int, ...]) -> np.ndarray:
    group.check_grid(grid)
    points, own = np.indices(grid, np.int32, sparse=True), np.arange(math.prod(grid), dtype=np.int32).reshape(grid)
    least, shifts = own.copy(), np.rint(group.translations * grid).astype(int)
    for n in group.cosets[1:]:
        np.minimum(least, flat_image(group.rotations[n], shifts[n], points, grid), out=least)
    centred = [np.roll(least, shift, range(len(grid))) for shift in np.rint(group.centring * grid).astype(int)]
    least = functools.reduce(np.minimum, centred)
    return frozen((np.cumsum(least == own, dtype=np.int32) - 1)[least])


@functools.lru_cache(maxsize=16)
def _waves(group: SpaceGroup, grid: tuple[int, ...]) -> np.ndarray:
    group.check_grid(grid)
    return frozen(np.flatnonzero(is_whole(np.indices(grid).reshape(len(grid), -1).T @ group.centring.T)))
