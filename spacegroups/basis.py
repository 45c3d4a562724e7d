"""Orthonormal symmetry-adapted Bloch functions on an FFT grid.

The waves fall into orbits. Write an orbit's members as V_g |h⟩. The action on them then depends only on which
operations keep h, and with what phases, so all orbits of one such kind share one small unitary matrix. A basis is those
few matrices, and an index and a phase for each wave; changing basis is a gather and a matrix product.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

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


class _Transform(NamedTuple):
    matrices: list[np.ndarray]  # [member, function] for each kind of orbit
    orbits: list[int]  # how many there are of each kind
    members: np.ndarray  # waves by (kind, member, orbit)
    phases: np.ndarray  # likewise
    functions: np.ndarray  # coefficients by (kind, function, orbit)
    member_order: np.ndarray  # the inverses of those two permutations
    function_order: np.ndarray


@dataclass(frozen=True, eq=False)
class Basis:
    """Functions of Bloch wavevector `k`, as combinations of the waves `group.waves(grid)`.

    `wave[n]` is the position in that list of one wave of function n; all of its waves have the same |h + k|.
    """

    k: np.ndarray
    blocks: tuple[Block, ...]
    wave: np.ndarray
    _transform: _Transform | None

    @property
    def size(self) -> int:
        """The number of functions."""
        return len(self.wave)

    def to_waves(self, coefficients: np.ndarray) -> np.ndarray:
        """Coefficients [..., size] as amplitudes [..., wave]. Single precision stays single."""
        if (plan := self._transform) is None:
            return coefficients
        mixed = _by_kind(_permuted(coefficients, plan.functions), plan.matrices, plan.orbits)
        mixed *= plan.phases.astype(mixed.dtype)
        return _permuted(mixed, plan.member_order)

    def from_waves(self, amplitudes: np.ndarray) -> np.ndarray:
        """The adjoint of `to_waves`, and its inverse if the basis is complete."""
        if (plan := self._transform) is None:
            return amplitudes
        gathered = _permuted(amplitudes, plan.members)
        gathered *= plan.phases.conj().astype(gathered.dtype)
        return _permuted(_by_kind(gathered, [U.conj().T for U in plan.matrices], plan.orbits), plan.function_order)

    def project(self, amplitudes: np.ndarray, block: Block, row: int | None = None) -> np.ndarray:
        """The part of amplitudes[..., wave] that belongs to one block, or to one row of it."""
        keep = np.zeros(self.size, bool)
        for chosen in block.rows if row is None else [block.rows[row]]:
            keep[chosen] = True
        return self.to_waves(self.from_waves(amplitudes) * keep)

    def __repr__(self) -> str:
        blocks = ", ".join(f"{block.label or 'all'}: {len(block.rows)} × {block.size}" for block in self.blocks)
        return f"<Basis at k = {self.k.tolist()}; {blocks}>"


def _permuted(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """values[..., order], as complex numbers. No index wraps, but that mode is a third faster than the checked one."""
    return values.astype(np.result_type(values, np.complex64), copy=False).take(order, -1, mode="wrap")


def _by_kind(values: np.ndarray, matrices: list[np.ndarray], orbits: list[int]) -> np.ndarray:
    """Each kind's matrix times its values [..., column of the matrix, orbit]."""
    rest, start, end = values.shape[:-1], 0, 0
    result = np.empty((*rest, sum(count * len(U) for U, count in zip(matrices, orbits, strict=True))), values.dtype)
    for U, count in zip(matrices, orbits, strict=True):
        source = values[..., start : (start := start + count * U.shape[1])].reshape(*rest, U.shape[1], count)
        target = result[..., end : (end := end + count * len(U))].reshape(*rest, len(U), count)
        np.matmul(U.astype(values.dtype), source, out=target)
    return result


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
            kept = np.linalg.eigh(np.vstack([np.hstack([a.real, a.imag]), np.hstack([a.imag, -a.real])]))[1][
                :, len(a) :
            ]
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
) -> tuple[_Transform, np.ndarray, dict[int, tuple[slice, ...]]]:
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
    matrices, counts, members, phases, owners, some_wave = [], [], [], [], [], []
    for n, example in enumerate(examples):
        if (key := (action, marks[example].tobytes())) not in _kinds:
            _kinds[key] = _adapted_functions(action, h[example], grid)
        (makers, functions), chosen = _kinds[key], np.flatnonzero(kind == n)
        rows = [
            (MOST_ROWS * i + r, row)
            for i in leaders
            for r, row in enumerate(functions[i][: None if only is None else 1])
        ]
        matrices.append(np.hstack([row for _, row in rows]))
        counts.append(len(chosen))
        members.append(images[chosen][:, makers].T.ravel())
        phases.append(turns.T[chosen][:, makers].T.ravel())
        owners.append(np.repeat([owner for owner, _ in rows], [row.shape[1] * len(chosen) for _, row in rows]))
        some_wave.append(np.tile(images[chosen, 0], matrices[-1].shape[1]))
    owner, member = np.concatenate(owners), np.concatenate(members)
    order = np.argsort(owner, kind="stable")
    labels, starts, sizes = np.unique(owner[order], return_index=True, return_counts=True)
    slices: dict[int, tuple[slice, ...]] = {}
    for label, start, size in zip(labels.tolist(), starts.tolist(), sizes.tolist(), strict=True):
        slices[label // MOST_ROWS] = (*slices.get(label // MOST_ROWS, ()), slice(start, start + size))
    factors = np.exp(2j * np.pi * np.concatenate(phases))
    transform = _Transform(matrices, counts, member, factors, np.argsort(order), np.argsort(member), order)
    return transform, frozen(np.concatenate(some_wave)[order]), slices


def _basis(action: Action, k: np.ndarray, grid: Any, prefix: str | None, only: int | None = None) -> Basis:
    grid, irreps = tuple(map(int, grid)), rays(action)
    labels = ray_labels(action, prefix) if only is None else (("", None),) * len(irreps)
    plain = action.unitary == 1 and (action.matrices == np.eye(len(grid))).all() and not np.any(action.shifts)
    if plain and not action.group.translations[list(action.operations)].any():
        transform, wave = None, np.arange(len(action.group.waves(grid)))
        slices: dict[int, tuple[slice, ...]] = {0: (slice(0, len(wave)),)}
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
