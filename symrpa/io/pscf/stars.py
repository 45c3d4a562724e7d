"""PSCF's symmetry-adapted basis: one real coefficient for each star, labelled by one of its waves h.

The star of h has the M distinct waves g = h R, modulo the mesh, with the phases u(g) = exp(2πi h·t). With coefficients
A and B, a star that holds -h, and a pair of stars that are each other's negatives, stand for

    c(g) = A u(g) exp(-iθ / 2) / √M,  θ = arg u(-h) in (-π, π];        c(g) = (A - iB) u(g) / √(2M),  c(-g) = c(g)*.

A row's own label fixes its phases, so a reader needs neither program's order of stars.
"""

import itertools
from typing import NamedTuple

import numpy as np

from spacegroups import SpaceGroup

from ...cell import Cell, squared_length
from ...scft.fourier import amplitudes, synthesis

SAME_PHASE = 1e-6  # phases are roots of unity of low order, so any two that differ do so by far more
SAME_LENGTH, LENGTH_DIGITS = 1e-8, 8  # squared lengths that agree so well are a tie, which the indices break


class Rows(NamedTuple):
    """The rows of a basis file: values[row, monomer], labels[row, dim] and the number of waves in each star."""

    values: np.ndarray
    labels: np.ndarray
    sizes: np.ndarray


class Stars:
    """The stars of the waves h[n, dim] on a mesh."""

    def __init__(self, group: SpaceGroup, h: np.ndarray, grid: tuple[int, ...]) -> None:
        def flat(waves: np.ndarray) -> np.ndarray:
            return np.ravel_multi_index(np.moveaxis(waves, -1, 0), grid, mode="wrap")

        images = h @ group.rotations[group.cosets]
        self.members, self.opposites = flat(images), flat(-images)
        self.phases = np.exp(2j * np.pi * group.translations[group.cosets] @ h.T)
        own, opposite = self.members == flat(h), self.members == flat(-h)
        self.sizes = len(images) // own.sum(0)
        self.extinct = (own & (abs(self.phases - 1) > SAME_PHASE)).any(0) | ~group.allows(h)
        self.closed = opposite.any(0)
        theta = np.angle(self.phases[opposite.argmax(0), np.arange(len(h))])
        self.half_turn = np.exp(0.5j * np.where(theta < SAME_PHASE - np.pi, np.pi, theta))


def expand(rows: Rows, group: SpaceGroup, grid: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The fields [monomer, *grid], and which rows the mesh could hold."""
    stars = Stars(group, rows.labels, grid)
    key, opposite = stars.members.min(0), stars.opposites.min(0)
    used = np.zeros(len(key), bool)
    used[np.unique(key, return_index=True)[1]] = True  # of aliases, the first is the shortest
    used &= (stars.sizes == rows.sizes) & ~stars.extinct
    # A row `leads` a pair if the next one has the opposite star.
    leads = ~stars.closed & used & np.roll(used, -1) & (np.roll(key, -1) == opposite)
    leads[-1] = False
    closed = stars.closed & used
    pair = (rows.values - 1j * np.roll(rows.values, -1, 0)) / np.sqrt(2)
    amplitude = np.where(closed[:, None], rows.values / stars.half_turn[:, None], pair) / np.sqrt(stars.sizes)[:, None]
    waves = np.zeros((int(np.prod(grid)), rows.values.shape[1]), complex)
    for members, opposites, phases in zip(stars.members, stars.opposites, stars.phases, strict=True):
        waves[members[closed | leads]] = (amplitude * phases[:, None])[closed | leads]
        waves[opposites[leads]] = waves[members[leads]].conj()
    return synthesis(waves.T.reshape(-1, *grid), len(grid)).real, closed | leads | np.roll(leads, 1)


def _pscf_aliases(grid: tuple[int, ...], cell: Cell) -> tuple[np.ndarray, np.ndarray]:
    """The shortest alias of each FFT index, the greatest among equals, and its squared length."""
    size, g = np.array(grid), cell.reciprocal_metric
    index = (np.indices(grid).reshape(len(grid), -1).T + size // 2) % size - size // 2
    best, least = index.copy(), np.full(len(index), np.inf)
    for shift in itertools.product((1, 0, -1), repeat=len(grid)):
        length = squared_length(index + shift * size, g)
        shorter = length < least - SAME_LENGTH
        best[shorter], least[shorter] = index[shorter] + shift * size, length[shorter]
    return best, least


def _greatest_waves(h: np.ndarray, rank: np.ndarray, group: SpaceGroup, grid: tuple[int, ...]) -> np.ndarray:
    """The flat index of the wave of the highest rank in each star, which labels it."""
    top = rank.copy()
    for R in group.rotations[group.cosets]:
        np.maximum(top, rank[np.ravel_multi_index((h @ R).T, grid, mode="wrap")], out=top)
    return np.flatnonzero(top == rank)


def contract(fields: np.ndarray, group: SpaceGroup, cell: Cell, fortran: bool) -> tuple[Rows, bool]:
    """The rows of fields[monomer, *grid] as the program labels them, and whether every θ is 0 or π."""
    grid = fields.shape[1:]
    h, length = _pscf_aliases(grid, cell)
    rank = np.argsort(np.lexsort(h.T[::-1]))
    largest = _greatest_waves(h, rank, group, grid)
    stars = Stars(group, h[largest], grid)

    # The programs differ in which star of a pair is `first`, in the wave that labels the `second`, and in how they
    # break a `tie` between stars of one length.
    if fortran:
        first = rank[stars.members].max(0) > rank[stars.opposites].max(0)
        second = stars.opposites[rank[stars.opposites].argmin(0), np.arange(len(largest))]
        tie = -rank[largest]
    else:
        first = stars.members.min(0) < stars.opposites.min(0)
        second, tie = np.ravel_multi_index(-h[largest].T, grid, mode="wrap"), stars.members.min(0)
    order = np.lexsort((tie, length[largest].round(LENGTH_DIGITS)))
    order = order[((stars.closed | first) & ~stars.extinct)[order]]

    # A closed star has the one row A, and a pair has the rows A and B.
    c = amplitudes(fields, len(grid)).reshape(len(fields), -1).T[largest] * np.sqrt(stars.sizes)[:, None]
    c *= np.where(stars.closed, stars.half_turn, np.sqrt(2))[:, None]
    keep = np.c_[np.ones(len(order), bool), ~stars.closed[order]]
    values, labels = (np.stack(both, 1)[order][keep] for both in ((c.real, -c.imag), (h[largest], h[second])))
    simple = bool(abs((stars.half_turn**2).imag[order][stars.closed[order]]).max() < SAME_PHASE)
    return Rows(values, labels, np.repeat(stars.sizes[order], keep.sum(1))), simple
