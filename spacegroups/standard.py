"""The full symmetry of a sum of waves, and the standard cell and origin of its group.

The strong waves generate the reciprocal lattice. Its rank is the true dimension, and its dual the primitive cell. There
each rotation R has at most one translation t with c(h R) = c(h) exp(2πi h·t), which we fit to the phases.

Fitted translations carry noise, and an arbitrary origin. But in a group of N rotations the vectors

    n(a, b) = t_a + R_a t_b - t_ab

are whole, so rounding makes them exact. Their mean over b is t_a + (R_a - 1) s, with s the mean of all t. That is
the exact translation of a, about the origin s. What remains is to look the exact group up in the tables.
"""

import itertools
from typing import NamedTuple

import numpy as np

from .database import call_spglib, default_setting, identify, settings
from .group import DIGITS, EXACT, ROUNDING, GroupError, SpaceGroup, first_independent, is_whole, product_table
from .lattices import lattice_basis, lattice_rotations, reduction
from .mulliken import COMMON_ORDER
from .tables import space_group

MOST_WAVES = 1500  # that are tested; weaker ones are harmonics of these
GENERAL_POINTS = np.array([[0.1131, 0.2377, 0.0619], [0.3793, 0.0871, 0.2953], [0.1783, 0.4139, 0.3407]])


class Setting(NamedTuple):
    """A structure's `group` in its standard setting, and the `metric` (aᵢ·aⱼ) of its conventional cell.

    The rows of `basis` are that cell's reciprocal vectors, as Miller indices of the given cell. `origin` is the
    standard origin, in fractions of the standard cell.
    """

    group: SpaceGroup
    metric: np.ndarray
    basis: np.ndarray
    origin: np.ndarray

    def convert(self, h: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Waves h[n, dim] with coefficients c[..., n] in the standard cell, without those that its lattice lacks."""
        indices, kept = _indices_in(self.basis, h)
        return indices[kept], c[..., kept] * np.exp(2j * np.pi * indices[kept] @ self.origin)


def _indices_in(basis: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest whole coordinates of the waves in a basis, and which of them are exact."""
    indices = np.rint(h @ np.linalg.pinv(basis)).astype(int)
    return indices, abs(indices @ basis - h).max(1) < EXACT


def coefficients_at(wanted: np.ndarray, h: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The coefficients [field, ...] of the waves wanted[..., dim], given c[field, n] at h[n, dim]; 0 if not given."""
    digits = (2 * max(abs(wanted).max(), abs(h).max()) + 1) ** np.arange(h.shape[1])
    keys, asked = h @ digits, wanted @ digits
    order = np.argsort(keys)
    places = order[np.searchsorted(keys, asked, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[places] == asked, c[:, places], 0)


def _primitive_basis(strong: np.ndarray, reciprocal_metric: np.ndarray) -> np.ndarray:
    """The reciprocal vectors of the shortest primitive cell, with the hand of the given one."""
    basis = lattice_basis(strong)
    basis = reduction(basis @ reciprocal_metric @ basis.T) @ basis
    edges = reduction(np.linalg.inv(basis @ reciprocal_metric @ basis.T))
    basis = np.rint(np.linalg.inv(edges).T).astype(int) @ basis
    if len(basis) == 3 and np.linalg.det(basis) < 0:
        return -basis
    return basis


def _ambiguities(leading: np.ndarray) -> np.ndarray:
    """The translations that keep the phases of some independent waves: the lattice that is dual to them."""
    dim, count = len(leading), round(abs(np.linalg.det(leading)))
    choices = np.zeros((1, dim), int)
    for step in np.rint(count * np.linalg.inv(leading).T).astype(int):
        choices = np.unique((choices[:, None] + np.outer(range(count), step)).reshape(-1, dim) % count, axis=0)
    return choices / count


def _translation(
    h: np.ndarray, own: np.ndarray, images: np.ndarray, leading: list[int], ambiguities: np.ndarray
) -> tuple[np.ndarray, float]:
    """The t that best gives images = own exp(2πi h·t), and the largest misfit.

    The phases of the `leading` waves fix t up to their `ambiguities`.
    """
    overlaps = (images * own.conj()).sum(0)
    trials = np.linalg.solve(h[leading], np.angle(overlaps[leading])) / (2 * np.pi) + ambiguities
    t = trials[(np.exp(-2j * np.pi * trials @ h.T) @ overlaps).real.argmax()]
    turns, weights = np.angle(overlaps * np.exp(-2j * np.pi * h @ t)) / (2 * np.pi), np.sqrt(abs(overlaps))
    t = t + np.linalg.lstsq(h * weights[:, None], turns * weights)[0]
    return t, float(abs(images - own * np.exp(2j * np.pi * h @ t)).max())


def _operations(h: np.ndarray, c: np.ndarray, rotations: np.ndarray, tol: float) -> tuple[np.ndarray, np.ndarray]:
    """Those of the rotations that keep the waves within `tol`, and their fitted translations."""
    strength = abs(c).max(0)
    strong = np.argsort(-strength, kind="stable")[: (strength > tol).sum()]
    enough = len(strong) <= MOST_WAVES or np.linalg.matrix_rank(h[strong[:MOST_WAVES]]) == h.shape[1]
    tested = strong[:MOST_WAVES] if enough else strong
    images = coefficients_at(h[tested] @ rotations, h, c)
    leading = first_independent(h[tested])
    ambiguities = _ambiguities(h[tested][leading])
    fits = [_translation(h[tested], c[:, tested], images[:, n], leading, ambiguities) for n in range(len(rotations))]
    t, misfits = np.array([fit[0] for fit in fits]), np.array([fit[1] for fit in fits])
    kept = misfits < tol
    while (product_table(rotations[kept]) < 0).any():  # operations that only just pass need not form a group
        kept &= misfits < misfits[kept].max()
    return rotations[kept], t[kept]


def _exact(R: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The exact translations, and the origin s about which they hold."""
    n = np.rint(t[:, None] + np.einsum("aij,bj->abi", R, t) - t[product_table(R)])
    return n.mean(1), t.mean(0)


def _in_space(R: np.ndarray, t: np.ndarray, metric: np.ndarray) -> tuple[SpaceGroup, np.ndarray, np.ndarray]:
    """The standard group, and P and p of its coordinates P x + p. spglib finds them for a crystal of three orbits."""
    points = (np.einsum("gij,nj->ngi", R, GENERAL_POINTS) + t).reshape(-1, 3) % 1
    lattice = np.linalg.cholesky(metric / np.linalg.det(metric) ** (1 / 3))
    crystal = (lattice, points, np.repeat(range(len(GENERAL_POINTS)), len(R)))
    number = call_spglib("get_symmetry_dataset", crystal, EXACT).number
    dataset = call_spglib("get_symmetry_dataset", crystal, EXACT, -1.0, default_setting(settings()[1][str(number)]))
    return space_group(number), dataset.transformation_matrix, dataset.origin_shift


def _in_plane(R: np.ndarray, t: np.ndarray, metric: np.ndarray) -> tuple[SpaceGroup, np.ndarray, np.ndarray]:
    """The same on a line or in a plane, where the short cells and the simple origins can all be tried."""
    dim = len(metric)
    group = space_group(identify(R, t), dim)
    cells = np.array(list(itertools.product((1, 0, -1, 2, -2), repeat=dim * dim))).reshape(-1, dim, dim)
    cells = cells[np.rint(np.linalg.det(cells)) == len(group.centring)]  # the columns are the edges
    # t is in multiples of 1 / N, and an axis lies at a half, third or quarter of that.
    divisions = COMMON_ORDER * len(R)
    origins = np.indices((divisions,) * dim).reshape(dim, -1).T / divisions

    def length(edges: np.ndarray) -> tuple[float, ...]:  # of equally short cells, the one with the shorter edge first
        squares = np.diag(edges.T @ metric @ edges) / np.trace(metric)
        return round(squares.sum(), DIGITS), round(squares[0], DIGITS)

    for edges in sorted(cells, key=length):
        P = np.linalg.inv(edges)
        same = abs((P @ R @ edges)[:, None] - group.rotations).max((2, 3)) < ROUNDING
        if not same.any(1).all() or not is_whole(group.centring @ edges.T).all():
            continue
        gaps = (t @ P.T - group.translations[same.argmax(1)])[:, None] + origins @ (np.eye(dim) - P @ R @ edges).mT
        fits = is_whole(gaps @ edges.T).all(0)
        if fits.any():
            return group, P, origins[fits.argmax()]
    raise GroupError(f"The operations of {group.symbol} fit none of its settings: try another tolerance.")


def standard_setting(
    h: np.ndarray, c: np.ndarray, lattice: np.ndarray, tol: float = 1e-3, strain: float = 1e-3
) -> Setting:
    """The full group of the real fields Σ c[field, n] exp(2πi h[n]·x), in the cell with the edges `lattice`.

    The cell may be any supercell, at any origin, and the fields may be uniform along some directions: the group then
    has fewer dimensions. An operation may change a wave by `tol` times the strongest, and deform the cell by `strain`.
    """
    h, c = np.asarray(h, int), np.array(c, complex, ndmin=2) * np.any(h, axis=1)
    if not np.isfinite(c).all() or not c.any():
        raise GroupError("The waves must be finite, and not all 0: a uniform field has no lattice.")
    c /= abs(c).max()
    reciprocal_metric = np.linalg.inv(lattice @ np.transpose(lattice))
    basis = _primitive_basis(h[abs(c).max(0) > tol], reciprocal_metric)
    metric = np.linalg.inv(basis @ reciprocal_metric @ basis.T)
    indices, kept = _indices_in(basis, h)
    R, fitted = _operations(indices[kept], c[:, kept], lattice_rotations(metric, strain), tol)
    t, s = _exact(R, fitted)
    metric = (R.mT @ metric @ R).mean(0)
    group, P, p = _in_space(R, t, metric) if len(basis) == 3 else _in_plane(R, t, metric)
    edges = np.rint(np.linalg.inv(P))
    P = np.linalg.inv(edges)
    return Setting(group, edges.T @ metric @ edges, P @ basis, P @ s - p)
