"""Orthonormal symmetry-adapted Bloch functions on an FFT grid.

The waves fall into orbits. Write an orbit's members as V_g |h⟩. The action on them then depends only on which
operations keep h, and with what phases, so all orbits of one such kind share one small unitary matrix. A basis is those
few matrices, and an index and a phase for each wave; changing basis is a gather and a matrix product.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .action import Action, action_at, orbit_of, snapped
from .group import DENOMINATOR, EXACT, GroupError, SpaceGroup, flat_image, frozen
from .irreps import level_size, ray_labels, rays

MOST_ROWS = 1000  # more than any irrep has, so that an irrep and a row make one number
SHIFT_DIGITS = 6  # to which equal translations agree


@dataclass(frozen=True)
class Block:
    """The functions of one irrep. An operator with the symmetry has one matrix of this `size` in each of the `rows`.

    Rows are slices of the coefficients. Those marked `conjugate` belong to the irrep that time reversal joins to this
    one, and have the complex-conjugate matrix. For an operator that is real in real space, the matrix is real if
    `real`, and has its eigenvalues in pairs if `kramers`. `degeneracy` counts all of that.
    """

    label: str
    degeneracy: int
    parity: int | None
    size: int
    rows: tuple[slice, ...]
    conjugate: tuple[bool, ...]
    real: bool
    kramers: bool


@dataclass(frozen=True, eq=False)
class _Kind:
    """The orbits of one kind. Function f of orbit n is coefficient `starts[f] + n`."""

    matrix: np.ndarray  # [member, function]
    members: np.ndarray  # waves [member, orbit]
    phases: np.ndarray  # likewise
    starts: np.ndarray

    @property
    def functions(self) -> np.ndarray:
        """Coefficients [function, orbit]."""
        return self.starts[:, None] + np.arange(self.members.shape[1])


@dataclass(frozen=True, eq=False)
class Basis:
    """Functions of Bloch wavevector `k`, as combinations of the waves `group.waves(grid)`.

    `wave[n]` is the position in that list of one wave of function n; all of its waves have the same |h + k|.
    """

    k: np.ndarray
    blocks: tuple[Block, ...]
    wave: np.ndarray
    _transform: tuple[_Kind, ...]

    @property
    def kinds(self) -> tuple[_Kind, ...]:
        """The change of basis, for whoever makes it with code of their own. Bases with the same functions share it.

        For each kind of orbit, wave `members[m, n]` is `phases[m, n]` times Σ_f `matrix[m, f]` c[`starts[f]` + n].
        """
        return self._transform

    @property
    def size(self) -> int:
        """The number of functions."""
        return len(self.wave)

    def to_waves(self, coefficients: np.ndarray) -> np.ndarray:
        """Coefficients [..., size] as amplitudes [..., wave]. Single precision stays single."""
        dtype, count = np.result_type(coefficients, np.complex64), sum(kind.members.size for kind in self.kinds)
        amplitudes = np.empty((*coefficients.shape[:-1], count), dtype)
        for kind in self.kinds:
            mixed = kind.matrix.astype(dtype) @ coefficients[..., kind.functions]
            amplitudes[..., kind.members] = kind.phases.astype(dtype) * mixed
        return amplitudes

    def from_waves(self, amplitudes: np.ndarray) -> np.ndarray:
        """The adjoint of `to_waves`, and its inverse if the basis is complete."""
        dtype = np.result_type(amplitudes, np.complex64)
        coefficients = np.empty((*amplitudes.shape[:-1], self.size), dtype)
        for kind in self.kinds:
            gathered = kind.phases.conj().astype(dtype) * amplitudes[..., kind.members]
            coefficients[..., kind.functions] = kind.matrix.conj().T.astype(dtype) @ gathered
        return coefficients

    def project(self, amplitudes: np.ndarray, block: Block, row: int | None = None) -> np.ndarray:
        """The part of amplitudes[..., wave] that belongs to one block, or to one row of it."""
        keep = np.zeros(self.size, bool)
        for chosen in block.rows if row is None else [block.rows[row]]:
            keep[chosen] = True
        return self.to_waves(self.from_waves(amplitudes) * keep)

    def __repr__(self) -> str:
        blocks = ", ".join(f"{block.label or 'all'}: {len(block.rows)} × {block.size}" for block in self.blocks)
        return f"<Basis at k = {self.k.tolist()}; {blocks}>"


def _adapted_functions(action: Action, h: np.ndarray, grid: tuple[int, ...]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The makers of the members of h's orbit, and for each irrep its functions [row, member, repeat] there."""
    makers, orbit = orbit_of(action, h, grid)
    irreps = rays(action)
    firsts = orbit.combine(np.vstack([ray.weights[:, 0] for ray in irreps]))  # P_r0 of each irrep in turn
    starts = np.cumsum([0] + [ray.matrices.shape[1] for ray in irreps])
    numbers, vectors = np.linalg.eigh(np.tensordot(np.arange(1, len(irreps) + 1), firsts[starts[:-1]], 1))
    functions = []
    for n, ray in enumerate(irreps):
        first, P = vectors[:, np.rint(numbers) == n + 1], firsts[starts[n] : starts[n + 1]]
        if ray.square > 0 and first.size:  # the vectors that A keeps: A x = a conj(x) is a real symmetric map
            a = (P[ray.row] @ first).conj().T @ orbit.reverse(action, first)
            kept = np.linalg.eigh(np.block([[a.real, a.imag], [a.imag, -a.real]]))[1][:, len(a) :]
            first = first @ (kept[: len(a)] + 1j * kept[len(a) :])
        rows = P @ first
        if ray.partner not in (None, n):
            rows = np.concatenate([rows, [orbit.reverse(action, row) for row in rows]])
        functions.append(rows)
    return makers, functions


_kinds: dict[tuple[Action, bytes], tuple[np.ndarray, list[np.ndarray]]] = {}


def _representatives(action: Action, waves: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """The wave of least index in each orbit, as [orbit, dim]. Most candidates fall to the first few operations."""
    flat, h = waves, np.array(np.unravel_index(waves, grid))
    # With inversion, each conjugating operation moves the waves as a unitary one does.
    moves = {(M.tobytes(), shift): M for M, shift in zip(action.matrices, action.shifts, strict=True)}
    for (_, shift), matrix in list(moves.items())[1:]:
        least = flat_image(matrix.T, np.array(shift), list(h), grid) >= flat
        flat, h = flat[least], h.compress(least, 1)
    return h.T


@functools.lru_cache(maxsize=24)
def _build(
    action: Action, grid: tuple[int, ...], only: int | None
) -> tuple[tuple[_Kind, ...], np.ndarray, dict[int, tuple[slice, ...]]]:
    """The transform, the wave of each function, and the rows of each irrep that leads a block."""
    waves, irreps = action.group.waves(grid), rays(action)
    leaders = [n for n, ray in enumerate(irreps) if ray.partner is None or ray.partner >= n] if only is None else [only]
    h = _representatives(action, waves, grid)
    moved, turns = action.images(h)
    position = np.empty(int(np.prod(grid)), np.int32)
    position[waves] = np.arange(len(waves))
    images = position[np.ravel_multi_index(np.moveaxis(moved, -1, 0), grid, mode="wrap")].T
    marks = np.ascontiguousarray(
        np.where(images == images[:, :1], np.rint(turns.T * DENOMINATOR) % DENOMINATOR, -1), np.int16
    )
    _, examples, kind = np.unique(marks.view(f"V{2 * marks.shape[1]}").ravel(), return_index=True, return_inverse=True)
    parts, owners = [], []  # for each kind; an owner is the irrep and the row of a function
    for n, example in enumerate(examples):
        if (key := (action, marks[example].tobytes())) not in _kinds:
            _kinds[key] = _adapted_functions(action, h[example], grid)
        (makers, functions), chosen = _kinds[key], np.flatnonzero(kind == n)
        rows = [
            (MOST_ROWS * i + r, row)
            for i in leaders
            for r, row in enumerate(functions[i][: None if only is None else 1])
        ]
        members, phases = images.T[makers][:, chosen], np.exp(2j * np.pi * turns[makers][:, chosen])
        parts.append((np.hstack([row for _, row in rows]), members, phases))
        owners.append(np.repeat([owner for owner, _ in rows], [row.shape[1] for _, row in rows]))
    sizes = np.repeat([members.shape[1] for _, members, _ in parts], list(map(len, owners)))
    owner = np.concatenate(owners)
    order, starts = np.argsort(owner, kind="stable"), np.empty(len(owner), int)
    starts[order] = sizes[order].cumsum() - sizes[order]
    slices: dict[int, tuple[slice, ...]] = {}
    for label in np.unique(owner).tolist():
        start, size = int(starts[owner == label].min()), int(sizes[owner == label].sum())
        slices[label // MOST_ROWS] = (*slices.get(label // MOST_ROWS, ()), slice(start, start + size))
    by_kind = np.split(starts, np.cumsum(list(map(len, owners)))[:-1])
    kinds = tuple(_Kind(*part, first) for part, first in zip(parts, by_kind, strict=True))
    some_wave = np.empty(sizes.sum(), images.dtype)
    for each in kinds:
        some_wave[each.functions] = each.members[0]
    return kinds, frozen(some_wave), slices


@functools.lru_cache(maxsize=8)
def _plane_waves(count: int) -> tuple[tuple[_Kind, ...], np.ndarray, dict[int, tuple[slice, ...]]]:
    """What `_build` would make of no symmetry at all."""
    waves = frozen(np.arange(count))
    kind = _Kind(np.ones((1, 1)), waves[None], np.broadcast_to(1.0, (1, count)), np.zeros(1, int))
    return (kind,), waves, {0: (slice(0, count),)}


def _basis(action: Action, k: np.ndarray, grid: Any, prefix: str | None, only: int | None = None) -> Basis:
    grid, irreps = tuple(map(int, grid)), rays(action)
    labels = ray_labels(action, prefix) if only is None else (("", None),) * len(irreps)
    plain = action.unitary == 1 and (action.matrices == np.eye(len(grid))).all() and not np.any(action.shifts)
    if plain and not action.group.translations[list(action.operations)].any():
        transform, wave, slices = _plane_waves(len(action.group.waves(grid)))
    else:
        transform, wave, slices = _build(action, grid, only)
    blocks = []
    for n, rows in slices.items():
        ray, (label, parity) = irreps[n], labels[n]
        conjugate = tuple(r >= ray.matrices.shape[1] for r in range(len(rows)))
        degeneracy = len(rows) * (2 if ray.square < 0 else 1) if only is not None else level_size(ray, n)
        size = rows[0].stop - rows[0].start
        blocks.append(Block(label, degeneracy, parity, size, rows, conjugate, ray.square > 0, ray.square < 0))
    return Basis(frozen(k), tuple(blocks), wave, transform)


def adapted_basis(group: SpaceGroup, k: Any, grid: Any, prefix: str = "k") -> Basis:
    """A complete basis of the Bloch functions at k, with a block for each irrep of `little_group(group, k, prefix)`."""
    k = snapped(group, k)
    return _basis(action_at(group, k), k, grid, prefix if k.any() else None)


def invariant_basis(group: SpaceGroup, subgroup: SpaceGroup | None, k: Any, grid: Any) -> Basis:
    """One block of the Bloch functions whose periodic part the subgroup keeps. None asks for the centring alone."""
    k = snapped(group, k)
    if subgroup is None:
        full = action_at(group, k)
        inverting = (full.matrices == np.eye(group.dim)).all((1, 2)) & ~np.any(full.shifts, axis=1)
        operations = tuple(np.array(full.operations)[inverting].tolist())
        return _basis(Action(group, operations, ((0,) * group.dim,) * len(operations), 1), k, grid, None, 0)
    known = {
        (R.tobytes(), t.round(SHIFT_DIGITS).tobytes()) for R, t in zip(group.rotations, group.translations, strict=True)
    }
    inside = all(
        (R.tobytes(), t.round(SHIFT_DIGITS).tobytes()) in known
        for R, t in zip(subgroup.rotations, subgroup.translations, strict=True)
    )
    if not inside or len(subgroup.centring) < len(group.centring):
        raise GroupError(f"{subgroup.symbol} is not a subgroup of {group.symbol} with the same lattice, in this cell.")
    action = action_at(subgroup, k)
    if action.unitary < len(subgroup.cosets):
        raise GroupError(
            f"Some operations of {subgroup.symbol} change k = {k.tolist()}: choose a subgroup that keeps it."
        )
    trivial = [
        n for n, ray in enumerate(rays(action)) if ray.matrices.shape[1] == 1 and abs(ray.matrices - 1).max() < EXACT
    ]
    basis = _basis(action, k, grid, None, trivial[0]) if trivial else None
    if basis is None or not basis.blocks:
        raise GroupError(
            f"No function at k = {k.tolist()} is invariant under {subgroup.symbol}: choose an irrep instead."
        )
    return basis
