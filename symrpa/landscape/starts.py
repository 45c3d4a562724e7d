"""Where the tries of `discover` start: from a pattern with a colouring, from noise, or from a piece of a low find.

A colouring says which monomer type gathers where a pattern is high, and perhaps which other where it is low. The melt's
own response to such a field gives the wavelength, and what the remaining types do.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from spacegroups import SpaceGroup

from ..cell import Cell
from ..melt import Melt
from ..numerics import EXACT
from ..resolution.forecasts import grid_for, interface_wavenumber, steps_for
from ..scft import uniform
from ..scft.continuation import regridded
from ..scft.gas import check_memory
from ..scft.scales import wavenumber
from ..scft.state import State
from ..structures.amplitude import SWELLING, bias, densities, fields_for, first_wave, onset, possible_cores
from .cuttings import best_cutting
from .patterns import Pattern, Random, group_names, named_group, random_metrics, room_in, shell_noise

ROUGH_HARMONICS = 3.6  # a first grid holds this multiple of the pattern's wavenumber
ROUGH_TOL = 0.3  # of the first steps
MINOR = 0.03  # a monomer type with a smaller volume fraction forms no domains of its own
SCATTER = 0.12  # of the logarithm of a random start's wavelength, since the softest wave need not be the crystal's
MOST_SWELLING = 1.5  # of the wavelength at the onset of order
CELLS_A_CUTTING = 4  # among which the one with the best seams is taken
SAME_WAVE = 0.02  # a smaller change of ln φ and of the wavelength leaves a try as it is
UNLIKE = 0.1  # by which the waves of two types differ. Twins would stay mixed on a saddle until rounding parts them
LEAST_DENSITY = 0.01  # of a cutting, whose logarithm is taken


class Colouring(NamedTuple):
    """The `core` gathers where a pattern is high. With `two_cores`, another type does where it is low."""

    core: int
    two_cores: bool


def colourings(blank: State) -> list[Colouring]:
    """Those that suit a closed melt. Of two cores, one is the least abundant type that can be."""
    mean = blank.fractions @ blank.melt.composition
    present = [n for n in np.argsort(mean, kind="stable").tolist() if mean[n] > MINOR]
    found = [Colouring(n, False) for n in present]
    if len(present) > 2:
        found += [Colouring(n, True) for n in [n for n in present if possible_cores(blank.melt, mean)[n]][1:]]
    return found


def can_order(melt: Melt, fractions: np.ndarray) -> bool:
    """Whether anything drives the monomer types apart."""
    chi = uniform.components(melt, fractions).chi
    return bool(len(chi) and chi[0] < -EXACT)


def _wave(blank: State, colouring: Colouring) -> tuple[np.ndarray, float]:
    """The change of ln φ for a unit of the pattern, and the wavelength that a crystal should have."""
    melt, fractions = blank.melt, blank.fractions
    wave = first_wave(melt, fractions, *colouring)
    swelling = np.clip(onset(melt, fractions, wave) ** -SWELLING, 1, MOST_SWELLING)
    direction = wave.pattern * np.sign(wave.pattern[colouring.core])
    return bias(fractions @ melt.composition, direction), float(2 * np.pi * swelling / wave.k)


@functools.lru_cache(maxsize=64)
def alike_colourings(blank: State, colouring: Colouring, either_sign: bool) -> list[Colouring]:
    """Those that make the same guess of a pattern as this one does; or with `either_sign`, of its negative."""
    (change, wavelength), found = _wave(blank, colouring), []
    for other in colourings(blank):
        other_change, other_wavelength = _wave(blank, other)
        misfit = min(abs(change - sign * other_change).max() for sign in ((1, -1) if either_sign else (1,)))
        if misfit + abs(other_wavelength / wavelength - 1) < SAME_WAVE:
            found.append(other)
    return found


def _grid(blank: State, group: SpaceGroup, cell: Cell) -> tuple[int, ...]:
    """For a cell in wavelengths."""
    grid = grid_for(group, cell, 2 * np.pi * ROUGH_HARMONICS)
    check_memory(blank.melt, 0, blank.steps, grid)
    return grid


def _guess(blank: State, group: SpaceGroup, cell: Cell, core: int, exponents: np.ndarray) -> State:
    melt, mean = blank.melt, blank.fractions @ blank.melt.composition
    phi = densities(mean, exponents)
    guess = dataclasses.replace(
        blank,
        phase=group.symbol,
        core=melt.monomers[core],
        group=group,
        cell=cell,
        w=fields_for(melt, mean, phi, 1),
        phi=phi,
    )
    grid = tuple(np.maximum(guess.grid, grid_for(group, cell, interface_wavenumber(guess))).tolist())
    return regridded(guess, grid, steps_for(guess, ROUGH_TOL))


def _coloured(change: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """ln φ [monomer, *grid], but for a constant, given its `change` for a unit of the pattern."""
    return np.multiply.outer(change * np.linspace(1 - UNLIKE, 1 + UNLIKE, len(change)), pattern)


def from_pattern(blank: State, pattern: Pattern, colouring: Colouring) -> State:
    """A guess with the pattern's shape, at the melt's own scale."""
    group, (change, wavelength) = named_group(pattern.group), _wave(blank, colouring)
    exponents = _coloured(change, pattern.on_grid(_grid(blank, group, pattern.cell)))
    return _guess(blank, group, pattern.cell.scaled(wavelength), colouring.core, exponents)


def _random_group(dim: int, random: Random) -> SpaceGroup:
    """In a plane, much symmetry leaves few patterns to be found. In space, little symmetry makes a try dear."""
    names = group_names(dim)
    weights = np.array([1 / len(named_group(name).cosets) if dim == 2 else 1.0 for name in names])
    return named_group(names[random.choice(len(names), p=weights / weights.sum())])


def from_cutting(blank: State, parent: State, sizes: tuple[float, float], random: Random) -> tuple[State, float]:
    """A guess from a piece of the `parent`, in a random group and cell, and the domains that it has room for."""
    group, wavelength = _random_group(parent.dim, random), 2 * np.pi / wavenumber(parent)
    cells = [Cell.from_metric(metric) for metric in random_metrics(group, random, sizes, CELLS_A_CUTTING)]
    cuttings = [best_cutting(parent, wavelength, group, cell, _grid(blank, group, cell), random) for cell in cells]
    _, cell, phi = min(cuttings, key=lambda cutting: cutting.misfit)
    core = blank.melt.monomers.index(parent.core)
    guess = _guess(blank, group, cell.scaled(wavelength), core, np.log(np.maximum(phi, LEAST_DENSITY)))
    return guess, float(room_in(group, cell.metric))


def from_noise(blank: State, dim: int, sizes: tuple[float, float], random: Random) -> tuple[State, float]:
    """A guess in a random group and cell, and the domains that it has room for, which lie between the `sizes`.

    With three types or more, it may have a pattern for each of two colourings.
    """
    group, known = _random_group(dim, random), colourings(blank)
    cell = Cell.from_metric(random_metrics(group, random, sizes, 1)[0])
    chosen = [known[n] for n in random.permutation(len(known))[: 1 + (len(known) > 2 and random.random() < 2 / 3)]]
    waves, grid = [_wave(blank, colouring) for colouring in chosen], _grid(blank, group, cell)
    wavelength = min(each for _, each in waves) * np.exp(SCATTER * random.normal())
    exponents = np.sum(
        [
            _coloured(change, shell_noise(group, cell.scaled(wavelength / own if n else 1), grid, random))
            for n, (change, own) in enumerate(waves)
        ],
        axis=0,
    )
    return _guess(blank, group, cell.scaled(wavelength), chosen[0].core, exponents), float(room_in(group, cell.metric))
