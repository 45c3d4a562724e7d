"""The shapes of a monomer's domains: spheres, cylinders, layers or networks, and how many there are in a cell.

A domain is a connected region in which the density is above a level. Followed through the faces of the cell, it may
meet its own images. The lattice vectors at which it does so span 0, 1, 2 or 3 dimensions, and that is its shape. If
they span only a part of the lattice, the rest of the lattice makes further networks, interwoven with the first.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from spacegroups import lattice_basis

from ..cell import Cell
from ..scft.fourier import resample

SHAPES = ("sphere", "cylinder", "layer", "network")
HALF_WAY = 0.5  # the level of an interface, between the least and the greatest density
REFINEMENT = {1: 4, 2: 4, 3: 2}  # of the grid, by dimension, so that a neck or a gap is several points wide


class Domains(NamedTuple):
    """How many domains of each shape there are in the conventional cell."""

    spheres: int = 0
    cylinders: int = 0
    layers: int = 0
    networks: int = 0

    @property
    def widest(self) -> int:
        """In how many directions the most extended domain goes on for ever."""
        return max((n for n, count in enumerate(self) if count), default=0)


def _links(labels: np.ndarray) -> dict[int, list[tuple[int, np.ndarray]]]:
    """For each piece within the cell: the pieces that it touches across a face, and the cell in which they lie."""
    links: dict[int, list[tuple[int, np.ndarray]]] = {piece: [] for piece in range(1, labels.max() + 1)}
    for axis, step in enumerate(np.eye(labels.ndim, dtype=int)):
        pairs = np.c_[np.ravel(labels.take(-1, axis)), np.ravel(labels.take(0, axis))]
        for last, first in np.unique(pairs[pairs.all(1)], axis=0).tolist():
            links[last].append((first, step))
            links[first].append((last, -step))
    return links


def _periods(inside: np.ndarray) -> list[np.ndarray]:
    """For each domain, a basis of the lattice vectors that carry it into itself."""
    links, origin = _links(scipy.ndimage.label(inside)[0]), np.zeros(inside.ndim, int)
    cells: dict[int, np.ndarray] = {}
    periods = []
    for seed in links:
        if seed in cells:
            continue
        cells[seed], pending, loops = origin, [seed], [origin]
        while pending:
            piece = pending.pop()
            for neighbour, step in links[piece]:
                if neighbour in cells:
                    loops.append(cells[piece] + step - cells[neighbour])
                else:
                    cells[neighbour] = cells[piece] + step
                    pending.append(neighbour)
        periods.append(lattice_basis(np.array(loops)))
    return periods


def refined(densities: np.ndarray, cell: Cell) -> np.ndarray:
    """densities[..., *grid] on a grid that is fine enough to count domains on."""
    dim = len(cell.lengths)
    return resample(densities, [REFINEMENT[dim] * n for n in densities.shape[-dim:]], cell)


def counted(inside: np.ndarray) -> Domains:
    """The domains that the points inside[*grid] make up."""
    counts: Counter[int] = Counter()
    for basis in _periods(inside):
        interwoven = round(abs(np.linalg.det(basis))) if len(basis) == inside.ndim else 1
        counts[len(basis) + 3 - inside.ndim] += interwoven
    return Domains(*(counts[n] for n in range(len(SHAPES))))


def domains(density: np.ndarray, cell: Cell, level: float = HALF_WAY) -> Domains:
    """The domains in which density[*grid] is above `level`, on a scale from its least to its greatest value."""
    fine = refined(density, cell)
    return counted(fine > fine.min() + level * np.ptp(fine))


def in_words(counts: Domains, between: Domains) -> tuple[str, str]:
    """The main shape, as in "spheres", and all of them with their numbers, as in "2 spheres and 1 network".

    `between` are the domains of everything else, which tell whether layers have holes.
    """
    names = list(SHAPES)
    if counts.layers and between.networks:
        names[2] = "perforated layer"
    parts = [f"{count} {name}{'s' if count > 1 else ''}" for name, count in zip(names, counts, strict=True) if count]
    return names[counts.widest] + ("" if counts.networks == 1 else "s"), " and ".join(parts)
