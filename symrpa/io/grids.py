"""Fields on a grid as files give them: the limits of a mesh, and the symmetry of a field that names none."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spacegroups import GroupError, SpaceGroup, field_group

from ..cell import Cell
from ..errors import InputError
from ..machine import require_memory
from ..scft.fourier import amplitudes, resample, synthesis

LONGEST_AXIS = 4096  # grid points; the finest published meshes have a few hundred
BYTES_PER_VALUE = 100  # of a field, at the least, while it is solved
UNIFORM = 1e-9  # a field that varies by less, relative to its size, is that of the disordered melt
SAME = 1e-3  # of a field's variation: another program's solution has its symmetry within this
ABOVE_NOISE = 0.2  # of the strongest wave: the leading ones of every built-in phase are stronger
ON_GRID = 0.01  # of a grid step: a translation so near to a whole number of steps is one


class Field(NamedTuple):
    """values[monomer, *grid], and the cell and group of the file's header."""

    values: np.ndarray
    cell: Cell
    group: SpaceGroup | None

    @property
    def dim(self) -> int:
        """The number of periodic directions."""
        return self.values.ndim - 1


def check_mesh(mesh: Sequence[int], monomers: int) -> None:
    """Refuse a mesh that no calculation could have, before anything is made on it."""
    what, cure = f"The mesh {list(mesh)}", "Check its sizes."
    require_memory(BYTES_PER_VALUE * monomers * math.prod(map(float, mesh)), what, cure)
    if max(mesh) > LONGEST_AXIS:
        raise InputError(f"{what} has more than {LONGEST_AXIS} points along an axis. {cure}")


def is_uniform(values: np.ndarray) -> bool:
    """Whether values[monomer, *grid] are the same everywhere."""
    return bool(np.ptp(values.reshape(len(values), -1), axis=1).max() <= UNIFORM * abs(values).max())


def without_uniform_axes(field: Field) -> Field:
    """Lamellae or cylinders that were computed in a box of more dimensions than they have, in their own."""
    values = field.values
    spreads = np.array([np.ptp(values, axis=1 + axis).max() for axis in range(field.dim)])
    varies = spreads > SAME * spreads.max()
    if varies.all() or not varies.any():
        return field
    # The waves that remain keep their reciprocal vectors, whatever the angles of the box.
    metric = 4 * np.pi**2 * np.linalg.inv(field.cell.reciprocal_metric[np.ix_(varies, varies)])
    return Field(values.mean(tuple(1 + np.flatnonzero(~varies))), Cell.from_metric(metric), None)


def with_own_group(field: Field) -> Field:
    """The field with those of its operations that its grid allows; if it has an inversion centre, about that."""
    group = _detected_group(field)
    inversions = group.translations[(group.rotations == -np.eye(field.dim)).all((1, 2))]
    if len(inversions) and inversions.any(1).all():
        field = field._replace(values=_shifted(field.values, inversions[0] / 2))
        group = _detected_group(field)
    grid = np.array(field.values.shape[1:])
    steps = group.translations * grid
    on_grid = (abs(steps - np.rint(steps)) < ON_GRID).all(1)
    on_grid &= ((group.rotations == 0) | (grid[:, None] == grid)).all((1, 2))
    try:
        return field._replace(group=SpaceGroup(group.rotations[on_grid], np.rint(steps[on_grid]) / grid))
    except GroupError:
        return field._replace(group=no_symmetry(field.dim))


def on_the_nodes(field: Field, group: SpaceGroup) -> Field:
    """The field at i / N, if it has more of the group's symmetry when its values are taken to lie at (i + ½) / N."""
    if group.dim != field.dim:
        return field
    mesh = np.array(field.values.shape[1:])

    def asymmetry(values: np.ndarray) -> float:
        legal = resample(values, group.legal_grid(mesh, smooth=False), field.cell)
        return float((legal - group.symmetrize(legal)).std())

    return field._replace(values=min(field.values, _shifted(field.values, -0.5 / mesh), key=asymmetry))


def without_noise(field: Field) -> Field:
    """The pattern in a fluctuating field: its waves that stand out of the noise, and its means."""
    waves = amplitudes(field.values, field.dim)
    changes = waves - waves.mean(0)
    sizes = np.linalg.norm(changes, axis=0)
    sizes.flat[0] = 0
    kept = np.where(sizes > ABOVE_NOISE * sizes.max(), changes, 0)
    means: tuple[slice | int, ...] = (slice(None), *[0] * field.dim)
    kept[means] = waves[means]
    return field._replace(values=synthesis(kept, field.dim).real)


def no_symmetry(dim: int) -> SpaceGroup:
    """The group of the identity alone."""
    return SpaceGroup([np.eye(dim)], [np.zeros(dim)])


def _detected_group(field: Field) -> SpaceGroup:
    try:
        return field_group(field.values, field.cell.vectors, SAME)
    except GroupError:  # such as layers that lie askew in the box
        return no_symmetry(field.dim)


def _shifted(values: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """The same fields, with the point at the fractional coordinates `origin` moved to 0."""
    axes = range(1, values.ndim)
    h = np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in values.shape[1:]), indexing="ij", sparse=True)
    phases = np.exp(2j * np.pi * sum(index * x for index, x in zip(h, origin, strict=True)))
    return np.fft.ifftn(np.fft.fftn(values, axes=axes) * phases, axes=axes).real
