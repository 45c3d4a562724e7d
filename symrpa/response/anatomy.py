"""What is this mode? Its leading waves, its most symmetric superpositions, and the phase displaced along it."""

import dataclasses
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from spacegroups import GroupError, SpaceGroup, field_group, isotropy

from ..cell import Cell, shortest_waves
from ..errors import InputError, finite, whole
from ..machine import require_memory
from ..resolution.forecasts import grid_for
from ..result import Result, rows, vector_text
from ..scft.fourier import amplitudes
from ..scft.scales import pattern_size
from ..scft.state import State, shown_length
from ..structures.distortions import displaced, mode_distortions
from .modes import Mode
from .wavevector import carrier, cartesian_k, padded, split_k

LONGEST_PERIOD = 6  # cells along one edge of a supercell
MOST_CELLS = 16  # primitive cells in the supercell of a superposition
VISIBLE = 0.01  # its grid holds the waves down to this share of the strongest
FAINT_POWER = 1e-6  # waves with less of a mode's power are left out of its stars
SHELL_DIGITS, WAVE_DIGITS = 7, 6  # to which the waves of one star agree in length, and are reported
MOST_STARS, LEAST_WEIGHT = 5, 0.01  # of those that are reported
SAME_STAR = 1e-6  # relative; symmetry makes the amplitudes of a star equal
UNTOUCHED = 1e-4  # a unit mode that changes a star by less leaves it alone
UNMOVED = 1e-3  # of the largest change: a wave that changes by less is neither fed nor drained
ASYMMETRY = 1e-2  # the most that a kept operation may change a wave by, as a mode is known only so well
ON_THE_GRID = 1e-6  # of a spacing: how near a translation must come to a grid point
SAME_WAVE = 1.01  # a leading star within this factor of k is the wave k itself
MACROSCOPIC = 0.5  # radians across one cell: a wave of less is long
MAINLY = 0.7  # the share that names a mode a displacement, and a displacement a compression
RATIONAL = 1e-4  # how near k must be to a fraction
UNIFORM_SPACING = 0.2  # radians of the wave between grid points, where the melt has no grid of its own
SUPERCELL_BYTES = 200  # for each monomer type and point of a supercell


@dataclass(frozen=True)
class Star:
    """The waves G + k of one length `q`: one of them, their number, and their share of the mode's ⟨|δφ|²⟩."""

    wave: tuple[float, ...]
    q: float
    waves: int
    weight: float


@dataclass(frozen=True, eq=False)
class Superposition:
    """A real mode `field[monomer, *grid]` that keeps the subgroup `group`.

    At k = 0, `amplitudes` are its relative changes δφ(G) / φ(G) of the phase's strongest star `waves`, scaled to a
    largest of 1: a positive one feeds that wave and a negative one drains it.

    At any other k it lives in a supercell of so many primitive `cells`, and `cell` is the standard cell of `group`.
    `waves` are then the arms of the star of k that it sums, one of each pair ±k, and `amplitudes` are theirs.
    """

    group: SpaceGroup
    field: np.ndarray
    waves: np.ndarray
    amplitudes: np.ndarray
    cell: Cell | None = None
    cells: int = 1

    @property
    def effect(self) -> str:
        """What it does to the strongest star, or which arms of the star of k it sums, in words."""
        if self.cell is not None:
            arms = "one arm" if len(self.waves) == 1 else f"{len(self.waves)} arms"
            return f"sums {arms} of the star of k, in {self.cells} primitive cell{'s' if self.cells > 1 else ''}"
        fed, drained = (self.amplitudes.real > UNMOVED).sum(), (self.amplitudes.real < -UNMOVED).sum()
        star = f"{{{' '.join(map(str, max(self.waves.tolist())))}}}"
        if not fed + drained:
            return (
                f"shifts the phases of the {star} waves" if self.amplitudes.any() else f"leaves the {star} waves alone"
            )
        return f"feeds {fed} of the {len(self.waves)} {star} waves and drains {drained}"


@dataclass(frozen=True, eq=False, repr=False)
class Anatomy(Result):
    """A mode's leading `stars`, and its `superpositions` of highest symmetry."""

    mode: Mode
    stars: tuple[Star, ...]
    superpositions: tuple[Superposition, ...]

    def to_dict(self) -> dict[str, Any]:
        """The `anatomy` of `symrpa modes --describe N --json`."""
        return self.mode.to_dict() | {
            "stars": [vars(star) | {"wave": list(star.wave)} for star in self.stars],
            "superpositions": [
                {
                    "group": each.group.symbol,
                    "cells": each.cells,
                    "waves": each.waves.tolist(),
                    "amplitudes": each.amplitudes.real.tolist(),
                    "phase_shifts": each.amplitudes.imag.tolist(),
                }
                for each in self.superpositions
            ],
        }

    def __repr__(self) -> str:
        entries = [
            (f"{s.weight:.0%} on", f"{s.waves} waves like {vector_text(s.wave, 3)}, |q| = {s.q:.4g}")
            for s in self.stars
        ]
        entries += [
            (f"superposition {n}", f"keeps {s.group.symbol}; {s.effect}") for n, s in enumerate(self.superpositions, 1)
        ]
        return rows(repr(self.mode), entries)


def _fields(mode: Any) -> np.ndarray:
    if not isinstance(mode, Mode):
        raise InputError(f"Expected one Mode, such as modes(state).modes[1], not {type(mode).__name__}.")
    if mode.fields is None:
        raise InputError(
            "This mode has no fields: only the lowest 64 of a dense spectrum do, and a uniform strain has none."
        )
    return mode.fields


def _stars(mode: Mode) -> tuple[Star, ...]:
    state, dim = mode.state, mode.state.dim
    k = padded(mode.k)
    power = (abs(amplitudes(_fields(mode), len(state.grid))) ** 2).sum((0, 1)).ravel() / mode.degeneracy
    waves = np.tile(k, (len(power), 1))
    if dim:
        waves[:, :dim] = shortest_waves(state.grid, state.cell.reciprocal_metric, k[:dim]).reshape(-1, dim)
    waves, power = waves[power > FAINT_POWER], power[power > FAINT_POWER]
    lengths = np.linalg.norm(cartesian_k(state, waves), axis=1)
    shell = np.unique(lengths.round(SHELL_DIGITS), return_inverse=True)[1]
    weights = np.bincount(shell, power)
    stars = []
    for n in np.argsort(-weights)[:MOST_STARS]:
        if weights[n] > LEAST_WEIGHT:
            wave = max(map(tuple, waves[shell == n][:, : max(len(mode.k), dim)].round(WAVE_DIGITS) + 0.0))
            stars.append(
                Star(tuple(map(float, wave)), float(lengths[shell == n][0]), int((shell == n).sum()), float(weights[n]))
            )
    return tuple(stars)


def _superposition(state: State, group: SpaceGroup, fields: np.ndarray) -> Superposition:
    field = max(group.symmetrize(fields), key=np.linalg.norm)
    field = field / np.sqrt((field**2).sum(0).mean())
    core = state.melt.monomers.index(state.core)
    phase, change = (amplitudes(x[core], state.dim).ravel()[1:] for x in (state.phi, field))
    star = abs(phase) > (1 - SAME_STAR) * abs(phase).max()
    waves = np.rint(shortest_waves(state.grid, state.cell.reciprocal_metric)).astype(int)
    waves = waves.reshape(-1, state.dim)[1:][star]
    ratios = np.zeros(len(waves), complex)
    if abs(change[star]).max() > UNTOUCHED:
        ratios = change[star] / phase[star]
        ratios /= abs(ratios).max()

    def preference(sign: int) -> tuple[float, ...]:  # toward a phase of fewer dimensions, and else toward the strongest
        fed = waves[sign * ratios.real > 0.5 * (sign * ratios.real).max()]
        return -round((sign * ratios.real).max(), 3), np.linalg.matrix_rank(fed) if len(fed) else 4

    sign = min((1, -1), key=preference)
    return Superposition(group, sign * field, waves, sign * ratios)


def _superpositions(mode: Mode) -> tuple[Superposition, ...]:
    state = mode.state
    if not state.ordered or np.any(mode.k):
        return ()
    fields = _fields(mode).astype(float)
    if mode.irrep is None:  # found without irreps: see what its first partner keeps
        return (_superposition(state, _group_on_grid(np.r_[state.phi, fields[0]], state.cell, ASYMMETRY), fields[:1]),)
    return tuple(_superposition(state, group, fields) for group in isotropy(state.group, mode.irrep))


def _in_supercells(mode: Mode) -> tuple[Superposition, ...]:
    """The superpositions over the star of k ≠ 0, the smallest supercells first."""
    superpositions = []
    for each in mode_distortions(mode.state, mode.k, _fields(mode), MOST_CELLS):
        change = each.change
        grid = grid_for(each.group, change.cell, change.wavenumbers[change.strengths > VISIBLE].max())
        field, sizes = each.group.symmetrize(change.on_grid(grid)), np.sqrt(each.shares / each.shares.max())
        superpositions.append(Superposition(each.group, field, each.arms, sizes, change.cell, each.cells))
    return tuple(superpositions)


def _group_on_grid(fields: np.ndarray, cell: Cell, tol: float) -> SpaceGroup:
    """The operations that keep the fields and map their grid onto itself."""
    try:
        group, grid = field_group(fields, cell.vectors, tol), np.array(fields.shape[1:])
    except GroupError as error:
        raise InputError(str(error)) from None
    shifts = group.translations * grid
    return group.select(
        (abs(shifts - np.rint(shifts)) < ON_THE_GRID).all(1) & ~group.rotations[:, grid[:, None] != grid].any(1)
    )


def describe(mode: Mode) -> Anatomy:
    """The mode's weight on its leading stars, and its superpositions of highest symmetry with their subgroups.

    At k ≠ 0 those need a supercell, so there are none unless k fits one of up to 16 primitive cells. The result's
    `.plot()` shows the phase beside the phase displaced along the mode.
    """
    _fields(mode)
    return Anatomy(mode, _stars(mode), _in_supercells(mode) if np.any(mode.k) else _superpositions(mode))


def meaning(mode: Mode) -> str:
    """A mode in one line."""
    state, size = mode.state, float(np.linalg.norm(cartesian_k(mode.state, mode.k)))
    factor, unit = shown_length(mode.state)
    period = f"wavelength {2 * np.pi * factor / size:.4g}{' nm' * (unit == 'nm')}" if size else ""
    if not state.ordered:
        return f"a composition wave of {period}" if size else "demixing into two macroscopic phases"
    if split_k(state, mode.k).zero:
        kept = "; ".join(f"{each.group.symbol} ({each.effect})" for each in _superpositions(mode)[:2])
        return "a rigid translation" if mode.translation else f"a distortion within the cell, toward {kept}"
    star = _stars(mode)[0]
    if star.q < SAME_WAVE * size and size * max(state.cell.lengths) < MACROSCOPIC:
        return "demixing into two macroscopic phases (k → 0)"
    if mode.displacement > MAINLY:
        along = not np.any(mode.k[: state.dim])
        return f"{'an undulation' if along else 'a wave of displacement'} of {period}"
    return f"a modulation of {period}, {star.weight:.0%} of it on {star.waves} waves with |q| = {star.q:.4g}"


def displacement(mode: Mode, amplitude: float, superposition: int = 0) -> np.ndarray:
    """The periodic part [monomer, *grid] of a partner or superposition, at `amplitude` times the phase's own waves."""
    state, options = mode.state, _superpositions(mode)
    choices = [each.field for each in options] or list(_fields(mode))
    if whole(superposition, "superposition", 0) >= len(choices):
        raise InputError(f"This mode has only {len(choices)} superpositions to choose from.")
    field = choices[superposition]
    if np.iscomplexobj(field):  # the phase at which the real part is largest
        field = field * np.exp(-0.5j * np.angle(((field * carrier(state, mode.k)) ** 2).sum()))
    return finite(amplitude, "amplitude") * pattern_size(state) * field


def _supercell(state: State, k: np.ndarray) -> tuple[Cell, list[int], list[int]]:
    """The smallest multiple of the cell that holds a wave k, its grid, and the wave's turns along each edge."""
    dim, along_uniform = state.dim, float(np.linalg.norm(k[state.dim :]))
    fractions = [Fraction(x).limit_denominator(LONGEST_PERIOD) for x in k[:dim]]
    if not np.allclose(np.array(fractions, float), k[:dim], rtol=0, atol=RATIONAL):
        raise InputError(
            f"k = {vector_text(k)} fits no supercell of up to {LONGEST_PERIOD} cells an edge: take the mode at a "
            f"nearby simple k, such as {vector_text(np.array(fractions, float))}."
        )
    grid = [x.denominator * size for x, size in zip(fractions, state.grid, strict=False)]
    lengths = [x.denominator * length for x, length in zip(fractions, state.cell.lengths, strict=False)]
    turns = [x.numerator for x in fractions]
    if not along_uniform:
        return Cell(tuple(lengths), state.cell.angles), grid, turns
    spacing = min(np.divide(state.cell.lengths, state.grid)) if dim else UNIFORM_SPACING / along_uniform
    points = 4 * int(np.ceil(np.pi / (2 * along_uniform * spacing)))  # a multiple of 4, so a quarter wave is on it
    angles = (90, 90, *state.cell.angles) if dim == 2 else ()
    return Cell((*lengths, 2 * np.pi / along_uniform), angles), [*grid, points], [*turns, 1]


def displace(mode: Mode, amplitude: float = 0.3, superposition: int = 0) -> State:
    """The phase displaced along a mode, in the subgroup that is left: a start for `solve`, or for `export`.

    `amplitude` is relative to the phase's own density waves. A mode at k ≠ 0 needs a supercell, so k must be rational
    along the periodic directions; a wavenumber along a uniform direction adds a dimension; and `superposition` counts
    the partners of the one wave at k. The state is not converged: `solve` may well go back to the phase, and `descend`
    goes downhill from it.
    """
    state, field = mode.state, displacement(mode, amplitude, superposition)
    cell, grid, turns = _supercell(state, mode.k)
    size = SUPERCELL_BYTES * len(field) * np.prod(grid, dtype=float)
    require_memory(size, "This supercell", "Choose a simpler or larger k.")

    def tiled(values: np.ndarray) -> np.ndarray:
        if len(grid) > len(state.grid):
            values = values[..., None]
        return np.tile(values, [1, *(np.array(grid) // values.shape[1:])])

    change = (tiled(field) * np.exp(2j * np.pi * np.tensordot(np.divide(turns, grid), np.indices(grid), 1))).real
    moved = displaced(dataclasses.replace(state, w=tiled(state.w), phi=tiled(state.phi)), change)
    if options := _superpositions(mode):
        group = options[superposition].group
    else:
        group = _group_on_grid(moved.phi, cell, ASYMMETRY * min(1, abs(amplitude)))
    return dataclasses.replace(
        state,
        phase=f"{state.phase} displaced along {mode.irrep or 'a mode'}",
        group=group,
        cell=cell,
        w=group.symmetrize(moved.w),
        phi=group.symmetrize(moved.phi),
        settings=dataclasses.replace(state.settings, fixed_grid=False),
    )
