"""The group of a periodic field.

An invariant field has c(h R) = c(h) exp(2πi h·t). For each rotation of the lattice, dim strong independent waves fix t
up to a few choices, and the other waves tell which of those hold.
"""

import numpy as np

from .group import SPECIAL, GroupError, SpaceGroup, exact_fractions, first_independent
from .lattices import lattice_rotations

MOST_WAVES = 600
EXACT_CELL = 1e-5  # the strain by which a rotation may miss the cell
EXACT_SHIFT = 1e-5  # a fitted translation so near to a simple fraction of the grid is that fraction


def field_group(field: np.ndarray, lattice: np.ndarray, tol: float = 1e-3) -> SpaceGroup:
    """The operations that keep the real field[..., *grid], in the cell whose edges are the rows of `lattice`.

    An operation may change a wave by `tol` times the strongest. The origin is anywhere, and any extra translations are
    found too.
    """
    lattice, dim = np.array(lattice, float, ndmin=2), len(lattice)
    if np.ndim(field) < dim or not np.isfinite(field).all():
        raise GroupError(f"The field must be finite numbers on a grid of {dim} dimensions.")
    grid = np.array(np.shape(field)[-dim:])
    c = np.fft.fftn(field, axes=range(-dim, 0)).reshape(-1, grid.prod())
    c[:, 0] = 0
    strength = abs(c).max(0)
    strong = np.argsort(-strength, kind="stable")[:MOST_WAVES]
    h = (np.array(np.unravel_index(strong, tuple(grid))).T + grid // 2) % grid - grid // 2
    inside = (strength[strong] > tol * strength.max()) & (3 * abs(h) <= grid + 2).all(1) & (2 * abs(h) < grid).all(1)
    strong, h = strong[inside], h[inside]
    chosen = first_independent(h)
    if len(chosen) < dim:
        raise GroupError(f"The field varies in only {len(chosen)} of its {dim} dimensions: give it in so many.")
    inverse, count = np.linalg.inv(h[chosen]), round(abs(np.linalg.det(h[chosen])))
    choices = np.indices((min(count, SPECIAL),) * dim).reshape(dim, -1).T @ inverse.T
    choices = np.unique(np.rint(choices * count).astype(int) % count, axis=0) / count
    own, component = c[:, strong], abs(c[:, strong[chosen]]).argmax(0)

    operations = []
    for R in lattice_rotations(lattice @ lattice.T, EXACT_CELL):
        images = c[:, np.ravel_multi_index((h @ R).T, tuple(grid), mode="wrap")]
        shifts = inverse @ np.angle(images[component, chosen] / own[component, chosen]) / (2 * np.pi) + choices
        shifts = exact_fractions(shifts, SPECIAL * grid, EXACT_SHIFT)
        misses = abs(images - own * np.exp(2j * np.pi * shifts @ h.T)[:, None]).max((1, 2)) / strength.max()
        operations += [(miss, R, t) for miss, t in zip(misses, shifts, strict=True) if miss < tol]
    while True:  # operations that only just pass need not form a group
        try:
            return SpaceGroup([R for _, R, _ in operations], [t for _, _, t in operations])
        except GroupError:
            worst = max(miss for miss, _, _ in operations)
            operations = operations[:1] + [entry for entry in operations[1:] if entry[0] < worst / 2]
