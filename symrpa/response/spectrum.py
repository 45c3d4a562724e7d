"""The low spectrum of one state at one wavevector, on that state's grid and steps."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spacegroups import Basis, GroupError, SpaceGroup, adapted_basis, invariant_basis

from ..errors import InputError, suggestion
from ..resolution.forecasts import cost
from ..scft.fourier import amplitudes
from ..scft.state import State
from .bases import from_waves, to_waves
from .davidson import Precision, iterative_pairs
from .dense import dense_pairs
from .ideal import IdealResponse
from .packing import block_parts, capacity
from .program import linearisation
from .rpa import Pair, lowest, multiplicity
from .sharing import side_by_side
from .wavevector import Wavevector, point_name, split_k

METHODS = ("auto", "dense", "iterative")
# The whole matrix is cheaper than iterating if it takes so few lanes, or if this share of its eigenvalues is wanted.
DENSE_LANES, DENSE_SHARE = 40, 0.1
DENSE_WORK_IN_1D = 1e6  # lanes times `cost`. Up to here a line is so short that iterating spends its time in Python
MOSTLY = 0.5  # a level with more than this share of displacement is a translation
SAME_K = 1e-6  # an operation that moves k by less keeps it
UNIFORM = 1e-8  # the density is uniform along a direction with less than this share of its squared gradient


@dataclass(frozen=True)
class Sector:
    """Which perturbations to consider, and how. With `limit`, Γ stands for k → 0."""

    method: str = "auto"
    symmetry: bool = True
    irrep: str | None = None
    subgroup: SpaceGroup | None = None
    limit: bool = False

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"Unknown method {self.method!r}. {suggestion(self.method, METHODS)}")
        if self.irrep is not None and self.subgroup is not None:
            raise InputError("Choose modes by an irrep or by a subgroup, not both.")
        if not self.symmetry and (self.irrep is not None or self.subgroup is not None):
            raise InputError("An irrep or a subgroup needs symmetry: do not switch it off.")


EVERYTHING = Sector()


class Level(NamedTuple):
    """Eigenvalues that symmetry makes equal: one pair of a block, or two in a Kramers block."""

    value: float
    error: float
    pairs: tuple[Pair, ...]

    @property
    def block(self) -> Any:
        """The irrep's block."""
        return self.pairs[0].block

    @property
    def degeneracy(self) -> int:
        """How many eigenvalues these are."""
        return len(self.pairs) * multiplicity(self.block)


class Spectrum:
    """Levels in ascending order, with their vectors."""

    def __init__(self, operator: IdealResponse, basis: Basis, pairs: list[Pair], count: int, noise: float) -> None:
        self.state, self.k, self.basis, self.pairs = operator.state, operator.k, basis, pairs
        self.operator = operator
        self.indices, self.applications, self.dtype = operator.indices, operator.applications, operator.dtype
        groups: list[list[Pair]] = []
        single: dict[int, list[Pair]] = {}
        for pair in lowest(pairs, count):
            if id(pair.block) in single:
                single.pop(id(pair.block)).append(pair)
            else:
                groups.append([pair])
                if pair.block.kramers:
                    single[id(pair.block)] = groups[-1]
        self.levels = [
            Level(sum(p.value for p in group) / len(group), max(p.error for p in group) + noise, tuple(group))
            for group in groups
        ]
        self.levels.sort(key=lambda level: level.value)
        #: The level of each of the `count` lowest eigenvalues.
        self.level_of = np.repeat(range(len(self.levels)), [level.degeneracy for level in self.levels])[:count].astype(
            int
        )
        self.values = np.array([level.value for level in self.levels])[self.level_of]

    def _waves(self, pairs: Any, every_row: bool = True) -> np.ndarray:
        places = [(p, r) for p in pairs if p.vector is not None for r in range(len(p.block.rows) if every_row else 1)]
        shape = (len(places), self.operator.components, self.basis.size)
        coefficients = np.zeros(shape, np.result_type(self.dtype, np.complex64))
        for target, (pair, r) in zip(coefficients, places, strict=True):
            target[:, pair.block.rows[r]] = pair.vector.conj() if pair.block.conjugate[r] else pair.vector
        return to_waves(self.basis, coefficients)

    def vectors(self, *levels: Level) -> np.ndarray:
        """The orthonormal modes of some levels as [partner, component, wave]; the last component is the pressure."""
        return self._waves([pair for level in levels for pair in level.pairs])

    def guesses(self, state: State, basis: Basis, blocks: Sequence[Any]) -> list[np.ndarray]:
        """The vectors found, spare ones too, as [n, component, size] in each block of a nearby problem."""
        ordered = sorted((pair for pair in self.pairs if pair.vector is not None), key=lambda pair: pair.value)
        pairs = ordered[: len(self.values) + 2 * min(len(self.basis.blocks), len(basis.blocks)) + 4]
        if basis.wave is self.basis.wave:  # the two wavevectors have one little group, and the functions are the same
            by_block = [[pair.vector for pair in pairs if pair.block.rows == block.rows] for block in blocks]
            shapes = [(-1, self.operator.components, block.size) for block in blocks]
            return [np.array(vectors).reshape(shape) for vectors, shape in zip(by_block, shapes, strict=True)]
        waves = self._waves(pairs, every_row=len(self.basis.blocks) != len(basis.blocks))
        coefficients = from_waves(basis, self.operator.on_grid_of(state, waves))
        return [np.concatenate(np.moveaxis(block_parts(block, coefficients), -2, 0)) for block in blocks]

    @functools.cached_property
    def _shifts(self) -> np.ndarray:
        return from_waves(self.basis, translations(self.state)).conj()

    def displacements(self, level: Level) -> np.ndarray:
        """The overlap [partner, direction] of a level's modes with the orthonormalised displacements exp(ik·r) ∇φ."""
        rows = list(zip(level.block.rows, level.block.conjugate, strict=True))
        overlaps = [
            (self._shifts[..., row] * (pair.vector[:-1].conj() if conjugate else pair.vector[:-1])).sum((1, 2))
            for pair in level.pairs
            if pair.vector is not None
            for row, conjugate in rows
        ]
        return np.array(overlaps).reshape(len(overlaps), len(self._shifts))

    def is_translation(self, level: Level) -> bool:
        """Whether a level is that of a rigid translation at Γ."""
        return self.k.zero and self.translation_share(level) > MOSTLY

    def translation_share(self, level: Level) -> float:
        """How much of a level is a displacement of the crystal, from 0 to 1."""
        overlaps = self.displacements(level)
        return float((abs(overlaps) ** 2).sum() / max(len(overlaps), 1))


@functools.lru_cache(maxsize=3)
def translations(state: State) -> np.ndarray:
    """An orthonormal basis [direction, component, wave] of the gradients of the density."""
    operator = IdealResponse(state, Wavevector(np.zeros(len(state.grid)), 0.0))
    phi = amplitudes(np.tensordot(operator.linear.vectors[:, :-1].T, state.phi, 1), len(state.grid))
    phi = phi.reshape(len(phi), -1)[:, operator.waves]
    h = np.where(2 * abs(operator.indices) == state.grid, 0, operator.indices)
    gradients = 1j * (h @ state.cell.reciprocal).T[:, None] * phi
    if not state.ordered:
        return gradients[:0]
    sizes, turn = np.linalg.eigh(np.einsum("dap,eap->de", gradients.conj(), gradients).real)
    keep = sizes > UNIFORM * sizes.max()
    # The symmetric root keeps each direction nearest to its Cartesian axis.
    root = (turn[:, keep] / np.sqrt(sizes[keep])).T
    return np.tensordot(turn @ root if keep.all() else root, gradients, 1)


def basis_for(state: State, k: np.ndarray, sector: Sector) -> tuple[Basis, list[Any]]:
    """The basis at k, and the blocks of it that the sector takes."""
    periodic = split_k(state, k).periodic
    try:
        if sector.subgroup is not None or not sector.symmetry or not state.dim:
            basis = invariant_basis(state.group, sector.subgroup, periodic, state.grid)
        else:
            special = state.group.allows(periodic @ state.group.laue - periodic, SAME_K).sum() > 1
            name = point_name(state, k) if special and periodic.any() else ""
            basis = adapted_basis(state.group, periodic, state.grid, name if name and " " not in name else "k")
    except GroupError as error:
        raise InputError(str(error)) from None
    if sector.irrep is None:
        return basis, list(basis.blocks)
    wanted = str(sector.irrep).strip().lower()
    blocks = [b for b in basis.blocks if wanted == b.label.lower() or wanted in b.label.lower().split("+")]
    if not blocks:
        labels = [block.label for block in basis.blocks]
        raise InputError(f"There is no irrep {sector.irrep!r} at this k. {suggestion(wanted, labels)}")
    return basis, blocks


class Query(NamedTuple):
    """The `count` lowest eigenvalues at k, starting from the vectors of the `near` problems."""

    k: np.ndarray
    count: int  # type: ignore[assignment]
    precision: Precision
    near: Sequence[Spectrum] = ()
    sector: Sector = EVERYTHING


def answer(state: State, query: Query) -> Spectrum:
    """The spectrum that is asked for."""
    k, count, precision, near, sector = query
    basis, blocks = basis_for(state, k, sector)
    wavevector = split_k(state, k)._replace(periodic=np.array(basis.k, float), limit=sector.limit)
    linear = linearisation(state)
    if not len(linear.chi):
        raise InputError("Only one monomer type is present, so there are no composition modes.")
    if sector.method == "dense" or (sector.method == "auto" and _dense_is_faster(state, blocks, count)):
        operator = IdealResponse(state, wavevector)
        return Spectrum(operator, basis, dense_pairs(operator, basis, blocks, count), count, 0.0)
    single = linear.rounding < precision.least / 2 and len(state.grid) > 1
    rounding = linear.rounding if single else 0.0
    operator = IdealResponse(state, wavevector, np.float32 if single else np.float64)
    guesses = [np.concatenate(x) for x in zip(*(each.guesses(state, basis, blocks) for each in near), strict=True)]
    left = precision._replace(least=precision.least - rounding)  # the iteration has what rounding leaves of the error
    pairs = iterative_pairs(operator, basis, blocks, count, left, guesses or None)
    return Spectrum(operator, basis, pairs, count, rounding)


def _dense_is_faster(state: State, blocks: Sequence[Any], count: int) -> bool:
    components = len(linearisation(state).chi) + 1
    lanes_for_the_matrix = max(components * block.size / capacity(block, 1) for block in blocks)
    if lanes_for_the_matrix <= DENSE_LANES:
        return True
    if len(state.grid) == 1 and lanes_for_the_matrix * cost(state) <= DENSE_WORK_IN_1D:
        return True
    return count > DENSE_SHARE * sum(block.size * multiplicity(block) for block in blocks)


def spectra(state: State, queries: Sequence[Query]) -> list[Spectrum]:
    """The answers to many queries, on all threads."""
    return side_by_side(state, functools.partial(answer, state), queries)


def spectrum(
    state: State,
    k: np.ndarray,
    count: int,
    precision: float,
    sector: Sector = EVERYTHING,
    near: Spectrum | None = None,
) -> Spectrum:
    """The `count` lowest eigenvalues at k within `precision` × max(1, |λ⁻¹|), starting from a `near` problem's."""
    return answer(state, Query(k, count, Precision(precision), [near] if near else [], sector))
