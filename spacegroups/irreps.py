"""The little group of k and its small irreps, with time reversal.

The orbit of a general wave carries the regular representation of the V_g of `action`. A random Hermitian matrix,
averaged over the group, commutes with it, and each of its eigenspaces is one irrep D. The operators

    P_rs = (dim / order) Σ_g conj(D_rs(g)) V_g

carry row s of that irrep to row r. A conjugating operation Θ sends an irrep either to another one, and then their
levels coincide, or to itself. In that case A = P_0r Θ, for a suitable r, is antiunitary on row 0 and commutes with the
operator. If A² is positive the operator can be made real; if negative, its eigenvalues come in Kramers pairs.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .action import Action, action_at, orbit_of, snapped
from .group import DENOMINATOR, SpaceGroup, frozen
from .mulliken import mulliken

GENERAL_WAVE, HUGE_GRID = np.array([10007, 1013, 101]), 2**20
SAME_EIGENVALUE = 1e-8  # those of one irrep agree to rounding, and those of two differ by about 1
CHARACTER_DIGITS = 5  # to which equivalent irreps have the same characters


class Ray(NamedTuple):
    """An irrep of the V_g. `partner` is what Θ makes of it; if that is itself, `row` is r and `square` is A²."""

    matrices: np.ndarray
    partner: int | None
    row: int
    square: float

    @property
    def weights(self) -> np.ndarray:
        """Of P_rs, as [r, s, operation]."""
        return self.matrices.conj().transpose(1, 2, 0) * (self.matrices.shape[1] / len(self.matrices))


def _decompose(action: Action) -> list[np.ndarray]:
    unitary = action._replace(operations=action.operations[: action.unitary], shifts=action.shifts[: action.unitary])
    orbit = orbit_of(unitary, *_general_wave(action))[1]
    size, noise = action.unitary, np.random.default_rng(1).normal(size=(2, action.unitary, action.unitary))
    seed, average = noise[0] + 1j * noise[1], np.zeros((size, size), complex)
    for targets, phases in zip(*orbit, strict=True):
        average += np.outer(phases.conj(), phases) * seed[np.ix_(targets, targets)]
    values, vectors = np.linalg.eigh(average + average.conj().T)
    by_characters: dict[tuple[float, ...], np.ndarray] = {}
    for space in np.split(vectors, np.flatnonzero(np.diff(values) > SAME_EIGENVALUE) + 1, axis=1):
        matrices = (space.conj()[orbit.targets] * orbit.phases[..., None]).transpose(0, 2, 1) @ space
        characters = np.trace(matrices, axis1=1, axis2=2).round(CHARACTER_DIGITS) + 0.0
        by_characters.setdefault((space.shape[1], *-characters.real, *-characters.imag), matrices)
    return [by_characters[key] for key in sorted(by_characters)]


def _general_wave(action: Action) -> tuple[np.ndarray, tuple[int, ...]]:
    """A wave of the reciprocal lattice that no operation keeps, and a grid too large to alias it."""
    group, multiple = action.group, len(action.group.centring)
    return multiple * GENERAL_WAVE[: group.dim], (HUGE_GRID // DENOMINATOR * DENOMINATOR,) * group.dim


@functools.lru_cache(maxsize=256)
def rays(action: Action) -> tuple[Ray, ...]:
    """The irreps, in the order of their dimensions and then of their characters."""
    plain = [Ray(matrices, None, 0, 0.0) for matrices in _decompose(action)]
    if action.unitary == len(action.operations):
        return tuple(plain)
    orbit, result = orbit_of(action, *_general_wave(action))[1], []
    projectors = [orbit.combine(ray.weights[0]) for ray in plain]  # P_0r
    for n, ray in enumerate(plain):
        start = projectors[n][0][:, abs(projectors[n][0]).sum(0).argmax(), None]
        start = start / np.linalg.norm(start)
        weights = [np.linalg.norm(P @ orbit.reverse(action, start), axis=(1, 2)) for P in projectors]
        partner = int(np.argmax([each.max() for each in weights]))
        row = int(weights[partner].argmax())
        once = projectors[n][row] @ orbit.reverse(action, start) if partner == n else 0 * start
        square = np.vdot(start, projectors[n][row] @ orbit.reverse(action, once)).real if partner == n else 0
        result.append(Ray(ray.matrices, partner, row, float(square)))
    return tuple(result)


@functools.lru_cache(maxsize=256)
def ray_labels(action: Action, prefix: str | None) -> tuple[tuple[str, int | None], ...]:
    """For each irrep, the label of its levels and their parity. Without a prefix, this is Γ."""
    irreps, rotations = rays(action), action.group.rotations[list(action.operations[: action.unitary])]
    if prefix is not None:
        names = [sorted({n, n if ray.partner is None else ray.partner}) for n, ray in enumerate(irreps)]
        joint = f"{prefix}_" if prefix[-1:].isdigit() else prefix
        return tuple(("+".join(f"{joint}{n + 1}" for n in numbers), None) for numbers in names)
    characters = np.array([np.trace(ray.matrices, axis1=1, axis2=2) for ray in irreps])
    inversion = np.flatnonzero((rotations == -np.eye(action.group.dim)).all((1, 2)))
    parities = [int(np.sign(row[inversion[0]].real)) if len(inversion) else None for row in characters]
    return tuple(zip(mulliken(rotations, characters), parities, strict=True))


@dataclass(frozen=True, eq=False)
class Irrep:
    """A small irrep: `matrices[n]` represents the little group's operation n, and a translation t is exp(-2πi k·t).

    Irreps that time reversal joins share one `label`. `degeneracy` is that of a level, with time reversal.
    """

    label: str
    matrices: np.ndarray
    degeneracy: int
    parity: int | None

    @property
    def dim(self) -> int:
        """The size of the matrices."""
        return self.matrices.shape[1]

    @property
    def characters(self) -> np.ndarray:
        """Their traces."""
        return np.trace(self.matrices, axis1=1, axis2=2)

    def __repr__(self) -> str:
        return f"<Irrep {self.label}: dimension {self.dim}, degeneracy {self.degeneracy}>"


@dataclass(frozen=True, eq=False)
class LittleGroup:
    """The operations that keep `k`, one for each rotation, and their `irreps`."""

    k: np.ndarray
    rotations: np.ndarray
    translations: np.ndarray
    irreps: tuple[Irrep, ...]

    def __repr__(self) -> str:
        labels = ", ".join(dict.fromkeys(irrep.label for irrep in self.irreps))
        return f"<LittleGroup of k = {self.k.tolist()}: order {len(self.rotations)}; {labels}>"


def level_size(ray: Ray, n: int) -> int:
    """The degeneracy of the levels of irrep number n."""
    return ray.matrices.shape[1] * (2 if ray.partner not in (None, n) or ray.square < 0 else 1)


def little_group(group: SpaceGroup, k: Any, prefix: str = "k") -> LittleGroup:
    """The little group of k, in reciprocal vectors of the conventional cell; k snaps to any symmetry within 1e-4.

    At k = 0 the labels are Mulliken's. Elsewhere they are `prefix` and an index, which is stable but our own.
    """
    k = snapped(group, k)
    action = action_at(group, k)
    chosen = list(action.operations[: action.unitary])
    phases = np.exp(-2j * np.pi * group.translations[chosen] @ k)[:, None, None]
    entries = enumerate(zip(rays(action), ray_labels(action, prefix if k.any() else None), strict=True))
    irreps = tuple(
        Irrep(label, frozen(phases * ray.matrices), level_size(ray, n), parity) for n, (ray, (label, parity)) in entries
    )
    return LittleGroup(frozen(k), group.rotations[chosen], group.translations[chosen], irreps)
