"""A first solution of a closed melt, from the shape of a phase.

The homogeneous melt's softest wave gives the length scale and says which monomers gather. The amplitude A of the
exchange field is then held, and the equations return the strength s(A) of χ that would sustain it. That problem has no
disordered solution to fall into. s(A) rises on the branch that can be stable, so we walk along it to s = 1; if s turns
up again before it gets there, χ is too weak for the phase.
"""

import contextlib
import dataclasses
import itertools
import logging
from typing import NamedTuple

import numpy as np

from ..blocks import mean_makeup
from ..cell import Cell
from ..errors import ConvergenceError, OrderLostError
from ..melt import Chain, Melt
from ..numerics import TINY
from ..resolution.accuracy import polish_or_refine
from ..resolution.forecasts import grid_for, interface_wavenumber, steps_for
from ..scft import uniform
from ..scft.continuation import check_bound, check_structure, exchange_pattern, extrapolated, regridded
from ..scft.equations import Equations
from ..scft.gas import check_memory
from ..scft.state import State
from .phases import Phase

log = logging.getLogger(__name__)

LOOSE = 1e-4  # the residual of a first solution
HELD_PRECISION, HELD_ITERATIONS = 2e-3, 200  # on the way to it
PLAIN_STEPS = 6  # downhill from a guess, before any mixing
SMALLER_CELL = 0.85  # of a guess's: the start of a second opinion
CLEARLY_LESS = 2 * HELD_PRECISION  # a smaller difference between two strengths may be only their residuals
ROUGH_TOL = 0.1  # of the steps on the way

#: Guesses to try in turn: the pattern's sharpness, and the cell's size relative to what the softest wave suggests.
GUESSES = ((1.0, 1.0), (0.5, 1.0), (1.6, 1.1), (0.25, 1.0), (1.0, 0.9))
FIRST_STRENGTHS = (1.1, 1.8)  # the guess is made for a χ within so many times that of the spinodal
SWELLING = 0.25  # the period grows as this power of χ
#: By dimension, times the phase's wavenumber. A free cell exploits what a coarse grid lacks, most of all in layers.
FIRST_CUTOFF = {1: 8.0, 2: 4.0, 3: 3.0}
INTERFACE_CUTOFF = 1.25  # times the rate at which the fields make a propagator decay in space
CONTRAST = 1.2  # of ln φ between the monomer types, for a pattern of unit amplitude
GATHERS = 0.3  # a wave gathers the core if it moves it by this share of the most that it moves any type

AMPLITUDE_POWER = 1.7  # A grows about as this power of s
REACH, LEAST_REACH = 1.6, 1.02  # the factor on A in one step, at most and at least
ARRIVED = 0.05  # the relative change of A that is left to the plain equations
NO_ORDER = 1e-4  # an amplitude below this share of χ
MOST_STEPS = 60
FIRST_CHANGE = 0.8 * ARRIVED  # the least in the first step: it gives a slope, and may still count as arrived
RECOVERY = 1.4  # the power by which a shortened reach grows again
LEAST_DRIVE = 0.1  # a wave is taken to feel at least this share of the strongest χ, so that it has an onset
LEAST_ONSET = 1e-3  # of the strength; a melt that demixes at any χ would have 0
BALANCING = 12  # rounds that scale a guess to the right means and to a sum of 1
ALTERNATION = 0.65  # of the domains' wavenumber: that at which two cores alternate; 1/√3 in networks, else 1/√2


class TooWeak(OrderLostError):
    """The branch was found, and χ is below its end."""


class Effort(NamedTuple):
    """How hard a cold start tries. A phase that cannot form fails slowly, so a caller with others to try asks for less.

    It makes so many `guesses`, and ends after so many `failures` in the walks from them. The way from another melt is
    given up at steps of the share `smallest`.
    """

    guesses: int
    failures: float
    smallest: float


ONE_GUESS, ALL_GUESSES = Effort(1, 2, 1 / 20), Effort(len(GUESSES), 3, 1 / 50)
THOROUGH = Effort(len(GUESSES), np.inf, 1 / 50)  # this alone also tries easier melts


class _Held(NamedTuple):
    """A solution at a held amplitude, and the strength of χ that sustains it."""

    state: State
    amplitude: float
    strength: float


def possible_cores(melt: Melt, mean: np.ndarray) -> np.ndarray:
    """Which of the types with these mean fractions can be one of two cores.

    A type that links two others, as a triblock's middle block does, must lie between them.
    """
    bonded = np.zeros((len(mean), len(mean)), bool)
    for chain in (member for member in melt.species if isinstance(member, Chain)):
        for one, other in itertools.product(chain.blocks, repeat=2):
            if {one.start, one.end} & {other.start, other.end}:
                bonded[np.ix_(*([melt.monomers.index(name) for name in mean_makeup(x)] for x in (one, other)))] = True
    np.fill_diagonal(bonded, False)
    apart = ~bonded & ~np.eye(len(mean), dtype=bool)
    ends = (mean > 0) & ~np.array([apart[np.ix_(row, row)].any() for row in bonded])
    return np.asarray(ends if ends.sum() > 1 else mean > 0)


def first_wave(melt: Melt, fractions: np.ndarray, core: int, two_cores: bool) -> uniform.SoftestWave:
    """The softest wave, unless it does not gather the core; or one that parts the core from the next minority.

    If those are on different molecules, their longest wave is the softest. That is demixing, and no crystal's scale.
    """
    mean, unit = fractions @ melt.composition, np.eye(len(melt.monomers))
    wave, pattern = uniform.ordering_wave(melt, fractions), unit[core]
    if two_cores:
        other = np.where(possible_cores(melt, mean) & ~unit[core].astype(bool), mean, np.inf).argmin()
        pattern = unit[core] - unit[other]
    elif abs(wave.pattern[core]) > GATHERS * abs(wave.pattern).max():
        return wave
    own = uniform.wave_along(melt, fractions, pattern)
    if own.k:
        return own
    return uniform.wave_along(melt, fractions, pattern, (ALTERNATION if two_cores else 1) * wave.k)


def onset(melt: Melt, fractions: np.ndarray, wave: uniform.SoftestWave) -> float:
    """The strength of χ at which a wave goes unstable. λ⁻¹ is linear in it, with half the χ that the wave feels."""
    drive = wave.pattern @ melt.chi @ wave.pattern / (wave.pattern @ wave.pattern)
    strongest = uniform.components(melt, fractions).chi[0]
    return float(max(1 - 2 * wave.value / min(drive, LEAST_DRIVE * strongest), LEAST_ONSET))


def bias(mean: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """The change of each ln φ for a unit of a pattern, such that a weak one changes φ along `direction`."""
    relative = np.divide(direction, mean, out=np.zeros_like(mean), where=mean > 0)
    return np.asarray(CONTRAST * relative / np.ptp(relative[mean > 0]))


def densities(mean: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """Fractions in (0, 1) with the given means, whose logarithms vary as `exponents[monomer, *grid]` do."""
    column, weights = (-1, *[1] * (exponents.ndim - 1)), np.exp(exponents)
    for _ in range(BALANCING):
        weights *= (mean / np.maximum(weights.mean(tuple(range(1, weights.ndim))), TINY)).reshape(column)
        weights /= weights.sum(0)
    return weights


def fields_for(melt: Melt, mean: np.ndarray, phi: np.ndarray, strength: float) -> np.ndarray:
    """Fields for these densities at a `strength` of χ, with the pressure that cancels them on average at each point.

    The equations keep the mean of each field at full strength. That moves no monomer, so the pressure leaves it out.
    """
    w = strength * np.tensordot(melt.chi, phi, 1)
    rest = (1 - strength) * melt.chi @ mean
    return np.asarray(w - (w * phi).sum(0) + rest.reshape(-1, *[1] * (phi.ndim - 1)))


def from_shape(blank: State, phase: Phase, cell: Cell | None, effort: Effort = THOROUGH) -> State:
    """A loosely converged state on a coarse grid. `blank` brings the melt, its core, the group and the settings."""
    melt, fractions, core = blank.melt, blank.fractions, blank.melt.monomers.index(blank.core)
    mean, wave = fractions @ melt.composition, first_wave(melt, fractions, core, phase.monomers > 2)
    direction, spinodal = wave.pattern * np.sign(wave.pattern[core]), onset(melt, fractions, wave)
    strength = float(np.clip(1, FIRST_STRENGTHS[0] * spinodal, FIRST_STRENGTHS[1] * spinodal))
    failures, setbacks = list[ConvergenceError](), list[ConvergenceError]()
    for sharpness, stretch in GUESSES[: effort.guesses]:
        start = cell or phase.cell.scaled(stretch * (strength / spinodal) ** SWELLING * phase.wavenumber / wave.k)
        wavenumber = phase.wavenumber * phase.cell.lengths[0] / start.lengths[0]
        grid = grid_for(phase.group, start, FIRST_CUTOFF[phase.group.dim] * wavenumber)
        check_memory(melt, 0, blank.steps, grid)
        pattern = phase.pattern(grid)
        phi = densities(mean, np.multiply.outer(bias(mean, direction), sharpness * pattern))
        guess = dataclasses.replace(blank, cell=start, w=fields_for(melt, mean, phi, strength), phi=phi)
        try:
            guess = dataclasses.replace(guess, steps=steps_for(guess, ROUGH_TOL))
            state = walk_amplitude(guess, pattern, setbacks, effort.failures)
            check_structure(state, phase.pattern(state.grid), state.phi[core])
            return state
        except TooWeak:
            raise
        except ConvergenceError as error:
            log.debug("start with sharpness %g: %s", sharpness, error)
            failures.append(error)
            if len(setbacks) >= effort.failures:
                break
    raise next((error for error in reversed(failures) if isinstance(error, OrderLostError)), failures[0])


def _scaled(state: State, factor: float) -> State:
    mean = state.w.mean(tuple(range(1, state.w.ndim)), keepdims=True)
    return dataclasses.replace(state, w=mean + factor * (state.w - mean))


def _hold(guess: State, amplitude: float | None, plain: int = 0) -> _Held:
    equations = Equations(guess)
    amplitude = amplitude or equations.amplitude
    return _Held(equations.solve(HELD_PRECISION, HELD_ITERATIONS, plain, amplitude), amplitude, equations.strength)


def _first_hold(guess: State, pattern: np.ndarray) -> _Held:
    """The solution whose amplitude is held at that of the guess.

    In a cell that is too large, the iteration can stop where F is greatest, or sprout a further domain. So it is
    repeated from a smaller cell, and that solution is taken if it needs clearly less χ.
    """

    def from_cell(cell: Cell, amplitude: float | None) -> _Held:
        held = _hold(dataclasses.replace(guess, cell=cell), amplitude, PLAIN_STEPS)
        check_bound(held.state, guess.cell)
        check_structure(held.state, pattern, held.state.phi[guess.melt.monomers.index(guess.core)])
        return held

    first = from_cell(guess.cell, None)
    if guess.settings.relax:
        with contextlib.suppress(ConvergenceError):
            second = from_cell(guess.cell.scaled(SMALLER_CELL), first.amplitude)
            if second.strength < (1 - CLEARLY_LESS) * first.strength:
                return second
    return first


def _resolved_enough(guess: State) -> State:
    """As the interfaces sharpen, keep a grid and steps that are good enough to go on from."""
    wavenumber = INTERFACE_CUTOFF * interface_wavenumber(guess)
    grid = tuple(np.maximum(guess.grid, grid_for(guess.group, guess.cell, wavenumber)).tolist())
    return regridded(guess, grid, max(guess.steps, steps_for(guess, ROUGH_TOL)))


def _guess_at(amplitude: float, here: _Held, before: _Held | None) -> State:
    if before is None:
        return _scaled(here.state, amplitude / here.amplitude)
    return extrapolated(before.state, here.state, (amplitude - here.amplitude) / (here.amplitude - before.amplitude))


def _aim(here: _Held, before: _Held | None) -> float:
    """The amplitude at which s is expected to be 1; infinite while s still falls, and 0 if it has turned up."""
    if before is None:  # the first step must be long enough to give a slope
        factor = here.strength**-AMPLITUDE_POWER
        return here.amplitude * (factor if abs(factor - 1) > FIRST_CHANGE else 1 + FIRST_CHANGE)
    slope = (here.strength - before.strength) / (here.amplitude - before.amplitude)
    if slope > 0:
        return max(here.amplitude + (1 - here.strength) / slope, here.amplitude / REACH)
    return 0.0 if here.strength > 1 and here.amplitude < before.amplitude else np.inf


def walk_amplitude(guess: State, pattern: np.ndarray, setbacks: list[ConvergenceError], most: float = np.inf) -> State:
    """The solution at s = 1, on the branch through a guess whose core is to have this `pattern`.

    Each step that fails is added to the `setbacks`, and the walk ends if those are the `most` allowed.
    """
    here, before, reach = _first_hold(guess, pattern), None, REACH
    first_cell = here.state.cell
    for _ in range(MOST_STEPS):
        check_bound(here.state, first_cell)
        log.debug("amplitude %.4g needs strength %.5f", here.amplitude, here.strength)
        aim = _aim(here, before)
        if aim < NO_ORDER * abs(guess.melt.chi).max():
            raise TooWeak(f"{guess.title}: the order is lost, and the fields relax to the disordered melt.")
        if before and abs(aim / here.amplitude - 1) < ARRIVED:
            return polish_or_refine(_guess_at(aim, here, before), LOOSE)
        aim = float(np.clip(aim, here.amplitude / reach, here.amplitude * reach))
        try:
            there = _hold(_resolved_enough(_guess_at(aim, here, before)), aim)
            check_structure(there.state, exchange_pattern(regridded(here.state, there.state.grid)))
        except ConvergenceError as error:
            reach = max(aim / here.amplitude, here.amplitude / aim) ** 0.5
            setbacks.append(error)
            if reach < LEAST_REACH or len(setbacks) >= most:
                raise
            continue
        before, here, reach = here, there, min(REACH, reach**RECOVERY)
    raise ConvergenceError("The amplitude of the order did not settle.")
