"""The most symmetric ways to distort a crystal: along a mode at any k, or by a uniform strain.

The crystal's group turns a mode at k into modes at the other arms of the star of k, and all have one eigenvalue. Any
real sum of them is a mode too. For a choice of arms, the smallest supercell is that whose reciprocal lattice the arms
and the crystal's own waves generate. The operations that keep this choice, with the translations that the supercell
loses, act on the real sums as orthogonal matrices, and `symmetric_directions` finds the sums that keep most of them.
Where a subgroup keeps a whole plane of sums, the eigensolver's phases must not choose among them. We take the one with
the largest ⟨|δφ|⁴⟩: it is concentrated on the fewest places, so it is the first to break or join domains.

We try the whole star, and the arms that each single rotation makes. Layers and cylinders are first given a cell along
their uniform directions, of the mode's wavelength; layers get both a hexagonal and a square one.
"""

import dataclasses
import itertools
import math
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.linalg

from spacegroups import Setting, SpaceGroup, lattice_basis, space_group, standard_setting, symmetric_directions

from ..cell import Cell, cartesian_rotations
from ..numerics import TINY_SINGLE
from ..scft.scales import pattern_size
from ..scft.state import State
from ..scft.waves import Waves, waves_of
from .phases import phases
from .symmetry import NEGLIGIBLE, rebuilt, state_waves

LONGEST_PERIOD = 60  # the largest denominator of a rational k
RATIONAL = 1e-4  # how near k must be to a fraction
SLIDES = 12  # translations along a uniform direction are tried in twelfths of a wavelength
INDEPENDENT = 0.1  # functions that add less than this to a span differ from it only by the waves left out
TRIAL_STRAIN = 0.05  # of a strained cell whose group is to be found
EXACT_CELL = 1e-6  # the strain by which a rotation may miss the cell of a distortion
SAME = 3e-3  # moments of order 1 that differ by less belong to one structure
FIRST_PATTERNS = ("lamellar", "hexagonal", "bcc")  # the sums of waves of one length that Landau's theory favours
ROUNDING = 1e-3  # of the waves of a mode, relative to the crystal's strongest
ASYMMETRY = 10 * ROUNDING  # the most that an operation of a distortion may change a wave by
STRAINED_CELL = ROUNDING**1.5  # as EXACT_CELL, under the trial strain, whose direction comes from rounded moduli
FAINT_POWER = 1e-8  # waves with less than this share of the largest power do not change the matrices of a mode
MOMENTS = ((1, 1), (2, 1), (2, 2), (3, 0), (3, 1), (4, 0), (5, 0), (6, 0))  # powers of the change and of the crystal
MOMENT_REACH = 3.01  # times the strongest wave: a grid for those moments, with no shell of waves on its very edge
KEPT = 0.03  # a unit sum that an operation moves by less is kept; a turn by 1/48 moves it four times as far
PEAK_STARTS, PEAK_ROUNDS = 16, 200  # of the search for the largest ⟨|δφ|⁴⟩, which has a few maxima in a few dimensions
ORDER_DIGITS = 3  # strains that agree so far are put in order by their next principal value


class Distortion(NamedTuple):
    """A crystal and a change of it, both in the standard cell of the `group` that they share.

    `crystal` holds w and then φ. `change` holds δφ, with Σᵢ ⟨δφᵢ²⟩ = 1; or it is 0, and `stretch` is the change of
    the cell's metric for a unit strain. The primitive cell holds `cells` of the crystal's. `arms` are the wavevectors
    that take part, one of each pair ±k, and `shares` their parts of ⟨δφ²⟩.
    """

    group: SpaceGroup
    crystal: Waves
    change: Waves
    stretch: np.ndarray
    cells: int
    arms: np.ndarray
    shares: np.ndarray

    def applied(self, state: State, amplitude: float, wavenumber: float) -> State:
        """The distorted state, on a grid that holds `wavenumber`. `amplitude` is relative to its own waves."""
        guess = rebuilt(state, self.crystal, self.group, wavenumber)
        change = amplitude * pattern_size(state) * self.group.symmetrize(self.change.on_grid(guess.grid))
        cell = Cell.from_metric(guess.cell.metric + amplitude * self.stretch)
        return dataclasses.replace(displaced(guess, change), cell=cell)


def displaced(state: State, change: np.ndarray) -> State:
    """The state with δφ added, and with it the field χ δφ, less the pressure that cancels its local mean."""
    exchange = np.tensordot(state.melt.chi, change, 1)
    return dataclasses.replace(state, w=state.w + exchange - (exchange * state.phi).sum(0), phi=state.phi + change)


def denominator(k: np.ndarray) -> int | None:
    """The least n that makes n k whole, if there is a small one."""
    fractions = [Fraction(x).limit_denominator(LONGEST_PERIOD) for x in k]
    if not np.allclose(np.array(fractions, float), k, rtol=0, atol=RATIONAL):
        return None
    return math.lcm(*(x.denominator for x in fractions))


def cells_for(group: SpaceGroup, arms: np.ndarray) -> int | None:
    """The primitive cells in the smallest supercell that holds the wavevectors arms[n, dim], if they are rational."""
    n = denominator(arms.ravel())
    if n is None:
        return None
    own = n * reciprocal_lattice(group)
    return round(abs(np.linalg.det(own) / np.linalg.det(lattice_basis(np.vstack([own, np.rint(n * arms)])))))


def reciprocal_lattice(group: SpaceGroup) -> np.ndarray:
    """A basis of the waves that the centring allows, as rows of Miller indices."""
    count = len(group.centring)
    small = np.array(list(itertools.product(range(count + 1), repeat=group.dim)))
    return lattice_basis(small[group.allows(small)])


class _Host(NamedTuple):
    """The crystal in a cell that has all the dimensions of the mode, with one operation for each rotation."""

    cell: Cell
    rotations: np.ndarray
    translations: np.ndarray
    k: np.ndarray


def _hosts(state: State, k: np.ndarray) -> list[_Host]:
    group, dim, across = state.group, state.dim, float(np.linalg.norm(k[state.dim :]))
    own = list(zip(group.rotations[group.cosets], group.translations[group.cosets], strict=True))
    if not across:
        return [_Host(state.cell, group.rotations[group.cosets], group.translations[group.cosets], k[:dim])]
    planes = [(space_group("p-1"), np.eye(1))]
    if dim == 1:
        planes = [(space_group("p6mm"), np.array([[4, -2], [-2, 4]]) / 3), (space_group("p4mm"), np.eye(2))]
    hosts = []
    for plane, shape in planes:  # in each shape, the wave (1, 0) has the wavelength 1
        cell = Cell.from_metric(scipy.linalg.block_diag(state.cell.metric, shape * (2 * np.pi / across) ** 2))
        rotations = [scipy.linalg.block_diag(R, turn) for R, _ in own for turn in plane.rotations]
        translations = [np.pad(t, (0, plane.dim)) for _, t in own for _ in plane.rotations]
        hosts.append(_Host(cell, np.array(rotations), np.array(translations), np.r_[k[:dim], np.eye(plane.dim)[0]]))
    return hosts


class _Star:
    """A mode in its host, with all indices in units of 1 / n of the host's reciprocal vectors, so they are whole."""

    def __init__(self, state: State, host: _Host, fields: np.ndarray, n: int) -> None:
        self.state, self.host, self.n, dim = state, host, n, state.dim
        self.cell, self.added = host.cell.scaled(n), len(host.k) - dim
        self.k = np.rint(n * host.k).astype(int)
        waves = waves_of(fields.reshape(-1, *state.grid), state.cell, host.k[:dim])
        waves = waves.held_by(state.grid, host.k[:dim])
        waves = waves.where(abs(waves.c).max(0) > NEGLIGIBLE * abs(waves.c).max())
        self.h = self.lifted(waves.h) + self.k
        self.c = waves.c.reshape(len(fields), len(state.w), -1)

    def lifted(self, h: np.ndarray) -> np.ndarray:
        """Waves of the crystal in these units."""
        return self.n * np.pad(h, ((0, 0), (0, self.added)))

    def arm_of(self, h: np.ndarray, arms: np.ndarray) -> np.ndarray:
        """Whether each wave h[...] belongs to each arm, as [..., arm]."""
        gaps, dim = (h[..., None, :] - arms) / self.n, self.state.dim
        return self.state.group.allows(gaps[..., :dim]) & ~gaps[..., dim:].any(-1)

    def choices(self) -> Iterator[np.ndarray]:
        """The distinct sets of arms, with both signs of each: one pair, what each rotation makes of it, and all."""
        images = np.vstack([self.k, -self.k, self.k @ self.host.rotations, -self.k @ self.host.rotations])
        star = images[np.unique(self.arm_of(images, images).argmax(1))]
        moves = self.arm_of(star @ self.host.rotations, star).argmax(2)  # [rotation, arm]
        pair = frozenset(self.arm_of(images[:2], star).argmax(1).tolist())
        sets = [pair, frozenset(range(len(star)))]
        for move in moves:
            orbit = pair
            while not orbit >= (turned := frozenset(move[list(orbit)].tolist())):
                orbit |= turned
            sets.append(orbit)
        seen: set[frozenset[int]] = set()
        for chosen in sorted(sets, key=len):
            if chosen not in seen:
                seen |= {frozenset(row) for row in moves[:, list(chosen)].tolist()}
                yield star[sorted(chosen)]

    def _operations(self, arms: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        keeps = np.all(self.arm_of(arms @ self.host.rotations, arms).any(2), axis=1)
        return list(zip(self.host.rotations[keeps], self.host.translations[keeps] / self.n, strict=True))

    def _lost_translations(self, arms: np.ndarray) -> np.ndarray:
        """One translation for each distinct set of phases that the crystal's translations give the arms."""
        dim, size = self.state.dim, len(self.k)
        steps = [*np.pad(self.state.group.centring, ((0, 0), (0, self.added))), *np.eye(size)[:dim]]
        steps += list(np.eye(size)[dim:] / SLIDES)
        period, shifts = self.n * SLIDES, np.zeros((1, size))
        for step in np.array(steps) / self.n:
            shifts = (shifts[:, None] + np.outer(range(period), step)).reshape(-1, size)
            shifts = shifts[np.unique(np.rint(period * shifts @ arms.T) % period, axis=0, return_index=True)[1]]
        return shifts

    def real_basis(self, arms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Waves h, and orthonormal real functions c[function, monomer, wave] that span the mode on these arms."""
        images = self.k @ self.host.rotations
        onto = self.arm_of(images, arms) | self.arm_of(-images, arms)
        # An image f(R x + t) has the waves h R. One operation for each arm will do, as the partners span the rest.
        chosen = np.unique(onto.argmax(0))
        moved = np.array([sign * self.h @ self.host.rotations[n] for n in chosen for sign in (1, -1)])
        h, places = np.unique(moved.reshape(-1, len(self.k)), axis=0, return_inverse=True)
        functions = []
        for n, (plus, minus) in zip(chosen, places.reshape(len(chosen), 2, -1), strict=True):
            image = self.c * np.exp(2j * np.pi * self.h @ self.host.translations[n] / self.n)
            for part in (*image, *(1j * image)):
                functions.append(np.zeros((len(part), len(h)), complex))
                functions[-1][:, plus] += part
                functions[-1][:, minus] += part.conj()
        flat = np.reshape(functions, (len(functions), -1))
        squares, mixtures = np.linalg.eigh((flat @ flat.conj().T).real)
        kept = squares > INDEPENDENT**2 * squares.max()
        return h, np.tensordot((mixtures[:, kept] / np.sqrt(squares[kept])).T, functions, 1)

    def matrices(self, arms: np.ndarray, h: np.ndarray, c: np.ndarray) -> np.ndarray:
        """The action on the functions c of all the operations that keep the arms."""
        power = (abs(c) ** 2).sum((0, 1))
        strong = power > FAINT_POWER * power.max()
        h, c = h[strong], c[..., strong]
        place = {wave: n for n, wave in enumerate(map(tuple, h.tolist()))}
        padded, turns = np.pad(c, ((0, 0), (0, 0), (0, 1))), []
        for R, t in self._operations(arms):
            targets = [place.get(wave, -1) for wave in map(tuple, (h @ R).tolist())]
            image = c * np.exp(2j * np.pi * h @ t)
            turns.append(np.tensordot(padded[..., targets].conj(), image, ((1, 2), (1, 2))).real)
        on_arm = [np.tensordot(c.conj() * mask, c, ((1, 2), (1, 2))) for mask in self.arm_of(h, arms).T]
        shifts = np.tensordot(np.exp(2j * np.pi * self._lost_translations(arms) @ arms.T), on_arm, 1).real
        return (shifts[:, None] @ np.array(turns)).reshape(-1, len(c), len(c))

    def distortion(self, arms: np.ndarray, change: Waves, alike: np.ndarray) -> Distortion:
        """A real sum of the modes on these arms, with the crystal, in the standard cell of what they keep.

        It is the most concentrated sum of the orthonormal functions `alike`, which have the symmetry of `change`.
        """
        dim, crystal = self.state.dim, _held_waves(self.state)
        crystal = Waves(self.cell, self.lifted(crystal.h), crystal.c)
        density = crystal._replace(c=crystal.c[len(self.state.w) :])
        h, places = np.unique(np.vstack([density.h, change.h]), axis=0, return_inverse=True)
        # The crystal and the change count as separate fields, so that neither can hide the other.
        c = np.zeros((2, len(density.c), len(h)), complex)
        for target, part, where in zip(c, (density, change), np.split(places.ravel(), [len(density.h)]), strict=True):
            target[:, where] = part.c * part.h.any(1) / abs(part.c[:, part.h.any(1)]).max()
        setting = standard_setting(h, c.reshape(-1, len(h)), self.cell.vectors, ASYMMETRY, EXACT_CELL)
        if len(alike) > 1:
            functions = change._replace(c=alike.reshape(-1, len(change.h))).in_setting(setting)
            fields = _leading_fields(functions, functions.leading_wavenumber).reshape(*alike.shape[:2], -1)
            peaked = np.tensordot(_most_concentrated(fields), alike, 1)
            change = change._replace(c=np.copysign(1, np.vdot(peaked, change.c).real) * peaked)

        shares = (abs(change.c) ** 2).sum(0) @ self.arm_of(change.h, arms)
        opposite = self.arm_of(-arms, arms).argmax(1)
        shares = np.where(opposite == np.arange(len(arms)), 1, 2) * shares
        used = (shares > ROUNDING) & (opposite >= np.arange(len(arms)))
        cells = cells_for(self.state.group, arms[used, :dim] / self.n) or 1
        named = arms[used] / self.n
        if self.added:  # along the uniform directions, wavevectors are Cartesian
            named = np.c_[named[:, :dim], (named @ self.host.cell.reciprocal)[:, dim:]]
        moved = crystal.in_setting(setting), change.in_setting(setting)
        return Distortion(setting.group, *moved, 0 * setting.metric, cells, named, shares[used])


def _held_waves(state: State) -> Waves:
    waves = state_waves(state).held_by(state.grid)
    return waves.where(state.group.allows(waves.h))


def _leading_fields(waves: Waves, wavenumber: float) -> np.ndarray:
    """The fields of the waves up to about 1.5 times a wavenumber, on a grid that holds their squares."""
    reach = MOMENT_REACH * wavenumber
    grid = tuple(int(n) for n in np.ceil(np.array(waves.cell.lengths) * reach / np.pi) + 1)
    return waves.where(waves.wavenumbers < reach / 2).on_grid(grid)


def _equally_symmetric(matrices: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the vectors which are kept by every operation that keeps v."""
    projector = matrices[np.linalg.norm(matrices @ v - v, axis=1) < KEPT].mean(0)
    values, vectors = np.linalg.eigh((projector + projector.T) / 2)
    return vectors.T[values > 1 / 2]


def _most_concentrated(fields: np.ndarray) -> np.ndarray:
    """The unit vector v for which δφ = Σ v[n] fields[n, monomer, point] has the largest ⟨|δφ|⁴⟩.

    That is convex in v, so it rises each time that v is turned along its gradient.
    """
    products = np.einsum("imp,jmp->ijp", fields, fields)
    quartic = np.tensordot(products, products, (2, 2))
    gradients = np.random.default_rng(0).normal(size=(PEAK_STARTS, len(fields)))
    for _ in range(PEAK_ROUNDS):
        v = gradients / np.linalg.norm(gradients, axis=1, keepdims=True)
        gradients = np.einsum("ijkl,sj,sk,sl->si", quartic, v, v, v)
    return v[(gradients * v).sum(1).argmax()]


def _either_hand(symbol: str) -> str:
    """A symbol that mirror images share: the screw axes n_m and n_(n - m) differ only in their hand."""
    return re.sub(r"(\d)_(\d)", lambda axis: f"{axis[1]}_{min(int(axis[2]), int(axis[1]) - int(axis[2]))}", symbol)


def _fingerprint(distortion: Distortion) -> tuple[str, np.ndarray]:
    """What two distortions share if they are one structure, or mirror images: the group, and moments of the fields."""
    crystal, change = distortion.crystal, distortion.change
    wavenumber = max(crystal.leading_wavenumber, change.leading_wavenumber)
    density, mode = (_leading_fields(waves, wavenumber)[-1] for waves in (crystal, change))
    density, mode = (density - density.mean()) / (density.std() + TINY_SINGLE), mode / (mode.std() + TINY_SINGLE)
    moments = [(mode**a * density**b).mean() / math.factorial(a) ** 0.5 for a, b in MOMENTS]
    return _either_hand(distortion.group.symbol), np.array([distortion.cells, len(distortion.arms), *moments])


def _first_patterns(melt: State, k: np.ndarray, composition: np.ndarray) -> list[Distortion]:
    """Layers, cylinders and spheres made of the disordered melt's waves at k, with δφ in the given proportions."""
    if melt.dim:
        k = np.r_[k[: melt.dim] @ melt.cell.reciprocal, k[melt.dim :]]
    wavenumber, distortions = float(np.linalg.norm(k)), []
    means = np.concatenate([melt.w, melt.phi]).reshape(2 * len(melt.w), -1).mean(1, keepdims=True)
    for phase in (phases()[name] for name in FIRST_PATTERNS if wavenumber):
        group = phase.group
        h = group.star([1, 1, 0] if group.dim == 3 else [1, 0][: group.dim])[0]
        cell = phase.cell.scaled(np.linalg.norm(h[0] @ phase.cell.reciprocal) / wavenumber)
        c = np.outer(composition / np.linalg.norm(composition), np.full(len(h), len(h) ** -0.5))
        arms = np.array([wave for wave in h.tolist() if wave > [0] * group.dim]) @ cell.reciprocal
        for sign in (1, -1) if group.dim > 1 else (1,):  # layers of the other sign are the same layers, moved
            parts = Waves(cell, 0 * h[:1], means), Waves(cell, h, sign * c)
            distortions.append(Distortion(group, *parts, 0 * cell.metric, 1, arms, np.full(len(arms), 1 / len(arms))))
    return distortions


def mode_distortions(state: State, k: np.ndarray, fields: np.ndarray, max_cells: int) -> list[Distortion]:
    """The distinct symmetric sums of a mode with the periodic parts fields[partner, monomer, *grid].

    The smallest supercells come first. There are none if k is not rational, or needs more than `max_cells` cells.
    """
    k = np.pad(k, (0, 3 - len(k)))
    if not state.ordered:
        return _first_patterns(state, k, fields[0].reshape(len(state.w), -1)[:, 0].real)
    n = denominator(k[: state.dim])
    if n is None:
        return []
    distortions: list[Distortion] = []
    prints: list[tuple[str, np.ndarray]] = []
    for host in _hosts(state, k):
        star = _Star(state, host, fields, n)
        for arms in star.choices():
            if (cells_for(state.group, arms[:, : state.dim] / n) or np.inf) > max_cells:
                continue
            h, c = star.real_basis(arms)
            matrices = star.matrices(arms, h, c)
            for v in symmetric_directions(matrices):
                alike = np.tensordot(_equally_symmetric(matrices, v), c, 1)
                distortion = star.distortion(arms, Waves(star.cell, h, np.tensordot(v, c, 1)), alike)
                symbol, moments = _fingerprint(distortion)
                if not any(symbol == other and abs(moments - known).max() < SAME for other, known in prints):
                    distortions.append(distortion)
                    prints.append((symbol, moments))

    def rank(n: int) -> tuple[object, ...]:  # it must not depend on the signs and phases that the eigensolver chose
        group = distortions[n].group
        return distortions[n].cells, group.dim, -len(group.cosets), prints[n][0], *(-prints[n][1]).round(2)

    return [distortions[n] for n in sorted(range(len(distortions)), key=rank)]


def strain_distortions(state: State, strains: np.ndarray) -> list[Distortion]:
    """The distinct symmetric sums of orthonormal Cartesian strains[n, dim, dim], which the group must mix.

    Those that stretch the cell most along one axis come first.
    """
    turns, A = cartesian_rotations(state.group, state.cell)[state.group.cosets], state.cell.vectors
    matrices = np.einsum("iab,gac,gbd,jcd->gij", strains, turns, turns, strains, optimize=True)
    crystal, distortions = _held_waves(state), []
    directions = [np.tensordot(v, strains, 1) for v in symmetric_directions(matrices)]
    for strain in sorted(directions, key=lambda strain: tuple(-np.linalg.eigvalsh(strain)[::-1].round(ORDER_DIGITS))):
        stretch = 2 * A @ strain @ A.T
        strained = Cell.from_metric(state.cell.metric + TRIAL_STRAIN * stretch)
        setting = standard_setting(crystal.h, crystal.c[len(state.w) :], strained.vectors, ROUNDING, STRAINED_CELL)
        edges = np.linalg.inv(setting.basis).T
        unstrained: Setting = setting._replace(metric=edges @ state.cell.metric @ edges.T)
        moved = crystal.in_setting(unstrained)
        nothing = Waves(moved.cell, moved.h[:1], np.zeros((len(state.w), 1)))
        arms = np.zeros((1, state.dim))
        distortions.append(Distortion(setting.group, moved, nothing, edges @ stretch @ edges.T, 1, arms, np.ones(1)))
    return distortions
