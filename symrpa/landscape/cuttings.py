"""A piece of a known structure, repeated by another group in another cell.

The low structures of one melt are built of the same parts: domains of one size, with the same neighbours. Noise seldom
assembles them, but a piece of a low structure has them already. Choose a centre in the new cell. Each point x has
images y under the group and its lattice, and takes the density that the old structure has at R y + o, for the image
nearest to that centre. Here R is a random rotation and o a random origin.

Where two images are about as near, copies of the piece meet in a seam, across which their densities are blended. Of
many cuts, the best has copies that agree at the seams, and the old structure's amount of each monomer type.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.special

from spacegroups import SpaceGroup

from ..cell import Cell
from ..kernels.gathers import orbits_of
from ..scft.state import State
from .patterns import Random

CUTS = 24  # rotations and origins that are compared in one cell; together they cost a tenth of a try
SEAM = 0.075  # its half width, in wavelengths
AMOUNTS_WEIGHT = 10  # a seam heals where it lies, but wrong amounts change every domain


class Cutting(NamedTuple):
    """The densities phi[monomer, *grid] in a `cell`, and their `misfit`."""

    misfit: float
    cell: Cell
    phi: np.ndarray


def _nearest_images(group: SpaceGroup, cell: Cell, x: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """y[nearest or next, point, dim], from the centre, for points x in fractions of the cell."""
    images = (x @ group.rotations.mT + group.translations[:, None] - centre + 1 / 2) % 1 - 1 / 2
    # A crystal of few operations meets its own copy in the next cell.
    shifts = [shift for shift in itertools.product((0, 1), repeat=group.dim) if sum(shift) < group.dim]
    y = np.concatenate([images - np.sign(images) * shift for shift in shifts]) @ cell.vectors
    return y[np.argpartition((y**2).sum(2), (0, 1), axis=0)[:2], np.arange(len(x))]


def best_cutting(
    parent: State, wavelength: float, group: SpaceGroup, cell: Cell, grid: tuple[int, ...], random: Random
) -> Cutting:
    """The best of some cuts of the `parent`, in a group of its dimension and a cell in units of the `wavelength`."""
    dim, orbits = group.dim, orbits_of(group, grid)
    x = np.transpose(np.unravel_index(orbits.first, grid)) / grid
    y = _nearest_images(group, cell, x, random.uniform(size=dim))
    rotations = np.linalg.qr(random.normal(size=(CUTS, 1, dim, dim))).Q
    places = wavelength * y @ rotations @ np.linalg.inv(parent.cell.vectors) + random.uniform(size=(CUTS, 1, 1, dim))
    indices = np.moveaxis(places * parent.grid, (3, 1), (0, 1))
    samples = [scipy.ndimage.map_coordinates(field, indices, order=1, mode="grid-wrap") for field in parent.phi]
    own, other = np.swapaxes(samples, 0, 1)  # each is [monomer, cut, orbit]
    distances = np.linalg.norm(y, axis=2)
    share = scipy.special.expit((distances[0] - distances[1]) / SEAM)  # of the other copy
    phi, on_seams = own + share * (other - own), share * (1 - share) * orbits.weight
    amounts = parent.phi.reshape(len(parent.phi), -1).mean(1, keepdims=True)
    misfits = ((own - other) ** 2).sum(0) @ on_seams / on_seams.sum()
    misfits += AMOUNTS_WEIGHT * ((phi @ orbits.weight - amounts) ** 2).sum(0)
    best = int(misfits.argmin())
    return Cutting(float(misfits[best]), cell, phi[:, best][:, orbits.labels])
