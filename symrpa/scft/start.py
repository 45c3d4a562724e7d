"""A first solution from nothing but a melt and the shape of a phase.

The homogeneous melt's softest wave gives the length scale and says which monomers gather. The amplitude A of the
exchange field is then held, and the equations return the strength s(A) of χ that would sustain it. That problem has no
disordered solution to fall into. s(A) rises on the branch that can be stable, so we walk along it to s = 1; if s turns
up again before it gets there, the phase does not exist in this melt.
"""

import dataclasses
import logging

import numpy as np
import scipy.optimize
from scipy.special import logsumexp

from ..cell import Cell
from ..errors import ConvergenceError, InputError, OrderLostError
from ..melt import Melt, with_amount
from . import uniform
from .accuracy import polish_or_refine
from .branch import follow
from .continuation import check_structure, exchange_pattern, extrapolated, moved, regridded
from .equations import Equations
from .phases import Phase
from .resolution import field_ranges, grid_for, steps_for
from .state import State

log = logging.getLogger(__name__)

LOOSE = 1e-4


def homogeneous(melt: Melt) -> tuple[np.ndarray, np.ndarray]:
    """The species' fractions and the fields w[monomer] of the uniform melt of least grand potential."""
    shares, given = melt.composition, np.array([x.phi or 0.0 for x in melt.species])
    if melt.closed:
        return given, melt.chi @ (given @ shares)
    free = [n for n, x in enumerate(melt.species) if x.mu is not None]
    mu, size = np.array([(melt.species[n].mu, melt.species[n].size) for n in free]).T
    room, found = 1 - given.sum(), []
    for first in np.eye(len(free)):
        fractions = given.copy()
        fractions[free] = room * first
        for _ in range(2000):  # φ = exp(μ - N (χφ + ξ)), with ξ such that the melt is full
            exponent = mu - size * (shares[free] @ melt.chi @ (fractions @ shares))
            bracket = ((exponent - np.log(room)) / size).max() + np.array([-1, 1 + np.log(len(free)) / size.min()])
            xi = scipy.optimize.brentq(lambda x, e=exponent: logsumexp(e - size * x) - np.log(room), *bracket)
            change = np.exp(exponent - size * xi) - fractions[free]
            fractions[free] += change / (1 + abs(melt.chi).max() * size.max() / 8)
            if abs(change).max() < 1e-8:
                break
        phi = fractions @ shares
        entropy = fractions[free] * (np.log(np.maximum(fractions[free], 1e-300)) - 1 - mu) / size
        found.append((entropy.sum() + phi @ melt.chi @ phi / 2, np.maximum(fractions, 1e-300 * (given == 0)), xi))
    _, fractions, xi = min(found, key=lambda entry: entry[0])
    fractions[[n for n, x in enumerate(melt.species) if x.phi == 0]] = 0
    return fractions, melt.chi @ (fractions @ shares) + xi


def choose_core(melt: Melt, fractions: np.ndarray, core: str | None, two_cores: bool = False) -> str:
    """The core as given, or else the minority among the monomer types that the softest wave moves most."""
    mean = fractions @ melt.composition
    if core is None:
        pattern = mean > 0 if two_cores else abs(uniform.ordering_wave(melt, fractions).pattern)
        return melt.monomers[int(np.where(pattern > 0.4 * pattern.max(), mean.round(9), np.inf).argmin())]
    if not mean[melt.monomers.index(core)] > 0:
        raise InputError(
            f"The core {core!r} is absent from this melt: choose a monomer with a volume fraction above 0."
        )
    return core


def cold_start(blank: State, phase: Phase, core: str | None, cell: Cell | None) -> State:
    """A loosely converged state on a coarse grid. `blank` brings the melt, the group and the settings."""
    melt, failures = blank.melt, []
    if melt.closed and (blank.fractions @ melt.composition > 0).sum() > 1:
        core = choose_core(melt, blank.fractions, core, phase.monomers > 2)
    for fractions in _compositions(blank):
        closed = melt.replace(species=[with_amount(x, phi) for x, phi in zip(melt.species, fractions, strict=True)])
        first = melt if fractions is blank.fractions and melt.closed else closed
        try:
            state = _closed_start(dataclasses.replace(blank, melt=first, fractions=fractions), phase, core, cell)
            return state if first is melt else follow(state if melt.closed else _opened(state, melt), melt, LOOSE)
        except ConvergenceError as error:
            failures.append(error)
            if isinstance(error, _TooWeak) and first is melt:
                break
    raise failures[0]


def _compositions(blank: State) -> list[np.ndarray]:
    """Fractions of the species to start at, and then to leave for the melt's own amounts or chemical potentials.

    Homopolymers and solvents may demix at the weak segregation where a start begins, so one try has few of them.
    """
    melt, own = blank.melt, blank.fractions
    copolymer = (melt.composition > 0).sum(1) > 1
    if melt.closed:
        lean = own * np.where(copolymer, 1, 0.05)
        tries = [own] + [lean / lean.sum()] * bool(0 < own[copolymer].sum() < 1 - 1e-9)
        demixes = uniform.spectrum(melt, own, np.array(0.1 * uniform.coil_wavenumber(melt)))[0][0] < 0
        return tries[:: -1 if demixes else 1]
    free = np.array([member.mu is not None for member in melt.species])
    weights = free * np.where(copolymer, 1, 0.1)
    return [np.where(free, own[free].sum() * weights / weights.sum(), own), own / own.sum()]


def _opened(state: State, melt: Melt) -> State:
    """The same state with its own chemical potentials given, at the pressure that brings them nearest to the melt's."""
    free = [n for n, x in enumerate(melt.species) if x.mu is not None]
    sizes = np.array([x.size for x in melt.species])
    gaps = (np.array([melt.species[n].mu for n in free]) - state.mu[free]) / sizes[free]
    shift = np.average(gaps, weights=state.fractions[free] * sizes[free])
    mu = state.mu + shift * sizes
    species = [with_amount(x, mu=mu[n]) if n in free else x for n, x in enumerate(melt.species)]
    return moved(dataclasses.replace(state, w=state.w + shift), melt.replace(species=species))


def _closed_start(blank: State, phase: Phase, core: str | None, cell: Cell | None) -> State:
    melt, fractions = blank.melt, blank.fractions
    chi = uniform.components(melt, fractions).chi
    if not len(chi) or chi[0] > -1e-9:
        raise OrderLostError(f"{blank.title}: nothing drives the monomers apart, so the melt is disordered.")
    core = choose_core(melt, fractions, core, phase.monomers > 2)
    mean, i = fractions @ melt.composition, melt.monomers.index(core)
    wave = _first_wave(melt, fractions, i, phase.monomers > 2)
    direction = wave.pattern * np.sign(wave.pattern[i])
    drive = direction @ melt.chi @ direction / (direction @ direction)
    onset = max(1 - 2 * wave.value / min(drive, 0.1 * chi[0]), 1e-3)  # the strength of χ at the spinodal
    failures: list[ConvergenceError] = []
    for sharpness, stretch in ((1.0, 1.0), (0.5, 1.0), (1.6, 1.1), (0.25, 1.0), (1.0, 0.9)):
        strength = float(np.clip(1, 1.1 * onset, 1.8 * onset))
        size = stretch * (strength / onset) ** 0.25 * phase.wavenumber / wave.k
        start = cell or phase.cell.scaled(size)
        grid = grid_for(phase.group, start, 3.0 * phase.wavenumber * phase.cell.lengths[0] / start.lengths[0])
        pattern = phase.pattern(grid)
        phi = _densities(mean, direction, sharpness * pattern)
        w = np.tensordot(melt.chi, strength * phi + (1 - strength) * mean.reshape(-1, *[1] * len(grid)), 1)
        guess = dataclasses.replace(blank, core=core, cell=start, w=w - (w * phi).sum(0), phi=phi)
        try:
            state = _walk(dataclasses.replace(guess, steps=steps_for(guess, 0.1)), pattern)
            check_structure(state, phase.pattern(state.grid), state.phi[i])
            return state
        except ConvergenceError as error:
            log.debug("start with sharpness %g: %s", sharpness, error)
            failures.append(error)
            if isinstance(error, _TooWeak):
                break
    lost = [error for error in failures if isinstance(error, OrderLostError)]
    if lost:
        raise type(lost[-1])(f"{lost[-1]} This phase may not exist here: try a larger χN, or another composition.")
    raise ConvergenceError(f"{blank.title}: {failures[0]} Try a starting cell, or start from a nearby state.")


def _first_wave(melt: Melt, fractions: np.ndarray, core: int, two_cores: bool) -> uniform.SoftestWave:
    """The softest wave, unless it does not gather the core; or one that parts the core from the next minority."""
    mean, unit = fractions @ melt.composition, np.eye(len(melt.monomers))
    if two_cores:
        other = np.where((mean > 0) & ~unit[core].astype(bool), mean, np.inf).argmin()
        return uniform.wave_along(melt, fractions, unit[core] - unit[other])
    wave = uniform.ordering_wave(melt, fractions)
    return (
        wave
        if abs(wave.pattern[core]) > 0.3 * abs(wave.pattern).max()
        else uniform.wave_along(melt, fractions, unit[core])
    )


class _TooWeak(OrderLostError):
    """The branch was found, and χ is below its end."""


def _densities(mean: np.ndarray, direction: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """Fractions in (0, 1) with the given means, which for a weak pattern are mean + direction × pattern."""
    column = (-1, *[1] * pattern.ndim)
    bias = np.divide(direction, mean, out=np.zeros_like(mean), where=mean > 0)
    weights = np.exp((1.2 * bias / np.ptp(bias[mean > 0])).reshape(column) * pattern)
    for _ in range(12):
        weights *= (mean / np.maximum(weights.mean(tuple(range(1, weights.ndim))), 1e-300)).reshape(column)
        weights /= weights.sum(0)
    return weights


def _scaled(state: State, factor: float) -> State:
    mean = state.w.mean(tuple(range(1, state.w.ndim)), keepdims=True)
    return dataclasses.replace(state, w=mean + factor * (state.w - mean))


def _hold(guess: State, amplitude: float | None, plain: int = 0) -> tuple[State, float, float]:
    equations = Equations(guess)
    amplitude = amplitude or equations.amplitude
    return equations.solve(2e-3, 200, plain, amplitude), amplitude, equations.strength


def _walk(guess: State, pattern: np.ndarray) -> State:
    state, amplitude, strength = _hold(guess, None, plain=6)
    check_structure(state, pattern, state.phi[state.melt.monomers.index(state.core)])
    before: tuple[State, float, float] | None = None
    reach = 1.6
    for _ in range(60):
        log.debug("amplitude %.4g needs strength %.5f (%d iterations)", amplitude, strength, state.iterations)
        if before is None:
            wanted = amplitude * strength**-1.7
        else:
            slope = (strength - before[2]) / (amplitude - before[1])
            if slope <= 0 and strength > 1 and amplitude < before[1]:
                raise _TooWeak(f"{state.title}: the order is lost, and the fields relax to the disordered melt.")
            wanted = amplitude + (1 - strength) / slope if slope > 0 else amplitude * reach
            if slope > 0 and abs(wanted / amplitude - 1) < 0.05:
                ratio = (wanted - amplitude) / (amplitude - before[1])
                return polish_or_refine(extrapolated(before[0], state, ratio), LOOSE)
        if before is None and abs(wanted / amplitude - 1) < 0.04:
            wanted = amplitude * 1.04
        wanted = float(np.clip(wanted, amplitude / reach, amplitude * reach))
        if wanted < 1e-4 * abs(state.melt.chi).max():
            raise _TooWeak(f"{state.title}: the order is lost, and the fields relax to the disordered melt.")
        if before is None:
            guess = _scaled(state, wanted / amplitude)
        else:
            guess = extrapolated(before[0], state, (wanted - amplitude) / (amplitude - before[1]))
        try:
            new = _hold(_resolved_enough(guess), wanted)
            check_structure(new[0], exchange_pattern(regridded(state, new[0].grid)))
        except ConvergenceError:
            reach = max(wanted / amplitude, amplitude / wanted) ** 0.5
            if reach < 1.02:
                raise
            continue
        before, (state, amplitude, strength), reach = (state, amplitude, strength), new, min(1.6, reach**1.4)
    raise ConvergenceError("The amplitude of the order did not settle.")


def _resolved_enough(guess: State) -> State:
    """As the interfaces sharpen, keep a grid and steps that are good enough to go on from."""
    wavenumber = 1.25 * np.sqrt(6 * field_ranges(guess) / guess.melt.b**2).max()
    grid = tuple(np.maximum(guess.grid, grid_for(guess.group, guess.cell, wavenumber)).tolist())
    return regridded(guess, grid, max(guess.steps, steps_for(guess, 0.1)))
