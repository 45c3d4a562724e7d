"""A first solution, from the name of a phase or from given fields, and the ways round when the direct one fails.

A phase is first sought in the melt itself. Failing that, it is sought in an easier one, nearer to the onset of order or
with fewer homopolymers and solvents, and followed from there. Only then do we say that it may not exist.
"""

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np
import scipy  # which imports a submodule only when it is used

from ..cell import Cell
from ..errors import ConvergenceError, InputError, OrderLostError
from ..melt import Melt
from ..numerics import EXACT, EXACT_DIGITS, TINY
from ..resolution.accuracy import polish_or_refine
from ..resolution.branch import follow
from ..resolution.forecasts import steps_for
from ..scft import uniform
from ..scft.continuation import exchange_pattern, polish, regridded
from ..scft.ensembles import closed_melt, opened, through_closed
from ..scft.state import State
from .amplitude import LOOSE, THOROUGH, Effort, first_wave, from_shape, onset, possible_cores, walk_amplitude
from .catalogue import check_unbroken
from .domains import SHAPES, domains
from .phases import Phase

MOVED = 0.4  # a type counts as moved by a wave from this share of the most that any is
CREST = 0.9  # of the core's range of densities: domains that are joined at this level do not merely touch
LEAN = 0.05  # an easier mixture keeps this share of its homopolymers and solvents
OPEN_LEAN = 0.1  # where their μ is given, they start with this share of a copolymer's amount
EASY_STRENGTHS = (1.4, 2.2, 1.12)  # of χ, relative to the onset of order
HOPELESS_ONSET = 4.0  # spheres can order at half the χ of the spinodal, but nothing does at so many times less
SAME_STRENGTH = 0.03  # an easier melt must differ by more than this
FIELDS_TOL = 0.01  # of the steps that given fields are first solved with
ABSURD_CHI, ABSURD_ENTROPY = 30, 100  # no field varies by so many times χN plus so many kT for the smallest molecule
DEMIXING_WAVE = 0.1  # in units of 1 / Rg: a melt that is unstable to so long a wave demixes
MOST_ROUNDS, BALANCED = 2000, 1e-8  # of the uniform melt's fractions, which are only a start
OVERSHOOT_CHI = 8  # above about this χN a full step of those fractions overshoots, so it is shortened


def _in_balance(melt: Melt, fractions: np.ndarray, free: list[int]) -> tuple[np.ndarray, float]:
    """From given fractions to φ = exp(μ - N (χφ + ξ)) for the `free` species, with ξ such that the melt stays full."""
    shares, room, fractions = melt.composition, fractions[free].sum(), fractions.copy()
    mu, size = np.array([(melt.species[n].mu, melt.species[n].size) for n in free]).T
    for _ in range(MOST_ROUNDS):
        exponent = mu - size * (shares[free] @ melt.chi @ (fractions @ shares))
        bracket = ((exponent - np.log(room)) / size).max() + np.array([-1, 1 + np.log(len(free)) / size.min()])
        xi = scipy.optimize.brentq(lambda x, e=exponent: scipy.special.logsumexp(e - size * x) - np.log(room), *bracket)
        change = np.exp(exponent - size * xi) - fractions[free]
        fractions[free] += change / (1 + abs(melt.chi).max() * size.max() / OVERSHOOT_CHI)
        if abs(change).max() < BALANCED:
            break
    return fractions, xi


def homogeneous(melt: Melt) -> tuple[np.ndarray, np.ndarray]:
    """The species' fractions and the fields w[monomer] of the uniform melt of least grand potential."""
    shares, given = melt.composition, np.array([x.phi or 0.0 for x in melt.species])
    if melt.closed:
        return given, melt.chi @ (given @ shares)
    free = [n for n, x in enumerate(melt.species) if x.mu is not None]
    mu, size = np.array([(melt.species[n].mu, melt.species[n].size) for n in free]).T

    def grand_potential(fractions: np.ndarray) -> float:
        phi, entropy = fractions @ shares, fractions[free] * (np.log(np.maximum(fractions[free], TINY)) - 1 - mu) / size
        return float(entropy.sum() + phi @ melt.chi @ phi / 2)

    # A mixture may have several uniform solutions, so each free species in turn starts with all the room.
    starts = given + (1 - given.sum()) * np.eye(len(given))[free]
    fractions, xi = min((_in_balance(melt, start, free) for start in starts), key=lambda x: grand_potential(x[0]))
    fractions[free] = np.maximum(fractions[free], TINY)
    return fractions, melt.chi @ (fractions @ shares) + xi


def choose_core(melt: Melt, fractions: np.ndarray, core: str | None, two_cores: bool = False) -> str:
    """The core as given, or else the minority among the monomer types that the softest wave moves most."""
    mean = fractions @ melt.composition
    if core is None:
        pattern = possible_cores(melt, mean) if two_cores else abs(uniform.ordering_wave(melt, fractions).pattern)
        return melt.monomers[int(np.where(pattern > MOVED * pattern.max(), mean.round(EXACT_DIGITS), np.inf).argmin())]
    if not mean[melt.monomers.index(core)] > 0:
        raise InputError(
            f"The core {core!r} is absent from this melt: choose a monomer with a volume fraction above 0."
        )
    return core


def _is_copolymer(melt: Melt) -> np.ndarray:
    return np.asarray((melt.composition > 0).sum(1) > 1)


def _leaner(melt: Melt, fractions: np.ndarray) -> np.ndarray | None:
    """The fractions with far fewer homopolymers and solvents; None unless there are both those and copolymers."""
    if not 0 < fractions[_is_copolymer(melt)].sum() < 1 - EXACT:
        return None
    lean = fractions * np.where(_is_copolymer(melt), 1, LEAN)
    return np.asarray(lean / lean.sum())


def compositions(blank: State) -> list[np.ndarray]:
    """Fractions of the species to start at, and then to leave for the melt's own amounts or chemical potentials.

    Homopolymers and solvents may demix at the weak segregation where a start begins, so one try has few of them.
    If the melt itself demixes, that try comes first: its own softest wave can lead to two slabs in place of the phase.
    Given μ say little of a phase's composition, and it may need every species: the last try has even amounts.
    """
    melt, own = blank.melt, blank.fractions
    if not melt.closed:
        free = np.array([member.mu is not None for member in melt.species])
        shares = free * np.where(_is_copolymer(melt), 1, OPEN_LEAN), free
        lean, even = (np.where(free, own[free].sum() * x / x.sum(), own) for x in shares)
        return [lean, own / own.sum()] + ([] if np.allclose(even, lean) else [even])
    if (leaner := _leaner(melt, own)) is None:
        return [own]
    demixes = uniform.spectrum(melt, own, np.array(DEMIXING_WAVE * uniform.coil_wavenumber(melt)))[0][0] < 0
    return [leaner, own] if demixes else [own, leaner]


def _closed_blanks(blank: State, phase: Phase, core: str | None) -> Iterator[State]:
    """The closed melts to start in, with their cores."""
    melt = blank.melt
    if melt.closed and (blank.fractions @ melt.composition > 0).sum() > 1:
        core = choose_core(melt, blank.fractions, core, phase.monomers > 2)
    for fractions in compositions(blank):
        closed = melt if fractions is blank.fractions and melt.closed else closed_melt(melt, fractions)
        chi = uniform.components(closed, fractions).chi
        if len(chi) and chi[0] < -EXACT:
            chosen = choose_core(closed, fractions, core, phase.monomers > 2)
            yield dataclasses.replace(blank, melt=closed, fractions=fractions, core=chosen)


def _onset_of(closed: State, phase: Phase) -> float:
    """The strength of χ at which the wave that gathers the core goes unstable."""
    melt, fractions = closed.melt, closed.fractions
    return onset(melt, fractions, first_wave(melt, fractions, melt.monomers.index(closed.core), phase.monomers > 2))


def _easier(closed: State, phase: Phase, cell: Cell | None) -> State | None:
    """The phase in the same molecules at another strength of χ."""
    melt, spinodal = closed.melt, _onset_of(closed, phase)
    for strength in (spinodal * each for each in EASY_STRENGTHS if abs(spinodal * each - 1) > SAME_STRENGTH):
        easier = melt.replace(chiN={pair: strength * value for pair, value in melt.chiN.items()})
        with contextlib.suppress(ConvergenceError):
            return from_shape(dataclasses.replace(closed, melt=easier), phase, cell)
    return None


def toward(state: State, closed: Melt, melt: Melt, smallest: float = THOROUGH.smallest) -> State:
    """From a closed state to the melt that was asked for. If that is open, by way of its `closed` form."""
    if melt.closed:
        return state if state.melt is melt else follow(state, melt, LOOSE, smallest)
    state = state if state.melt is closed else follow(state, closed, LOOSE, smallest)
    try:
        return follow(opened(state, melt), melt, LOOSE, smallest)
    except ConvergenceError:
        return through_closed(state, melt, LOOSE)


def _with_its_domains(state: State, phase: Phase) -> State:
    """Raises OrderLostError if the cores have merged or broken up, which they can with the same leading waves."""
    found = domains(state.phi[state.melt.monomers.index(state.core)], state.cell, CREST).widest
    if found > domains(phase.pattern(state.grid), state.cell).widest:
        raise OrderLostError(f"{state.title}: the fields relax to another phase ({SHAPES[found]}s of {state.core}).")
    check_unbroken(state)
    return state


def cold_start(blank: State, phase: Phase, core: str | None, cell: Cell | None, effort: Effort) -> State:
    """A loosely converged state on a coarse grid. `blank` brings the melt, the group and the settings."""
    starts = list(_closed_blanks(blank, phase, core))
    if not starts:
        raise OrderLostError(f"{blank.title}: nothing drives the monomers apart, so the melt is disordered.")
    failures: list[ConvergenceError] = []
    ending = "Nor was it found at weaker or stronger segregation."
    for closed in starts:
        if effort != THOROUGH and _onset_of(closed, phase) > HOPELESS_ONSET:
            failures.append(OrderLostError(f"{blank.title}: χ is far too weak to gather {closed.core} into domains."))
            continue
        try:
            first = from_shape(closed, phase, cell, effort)
            return _with_its_domains(toward(first, closed.melt, blank.melt, effort.smallest), phase)
        except ConvergenceError as error:
            failures.append(error)
    if effort != THOROUGH:
        raise failures[0]
    for closed in starts:
        if easier := _easier(closed, phase, cell):
            try:
                return _with_its_domains(toward(easier, closed.melt, blank.melt), phase)
            except ConvergenceError as error:
                ending = f"It was found in an easier melt ({easier.title}), but {error}"
    leanest = max(starts, key=lambda closed: closed.fractions[_is_copolymer(closed.melt)].sum())
    if (leaner := _leaner(leanest.melt, leanest.fractions)) is not None:  # a few percent of homopolymer can demix
        closed = dataclasses.replace(leanest, melt=closed_melt(leanest.melt, leaner), fractions=leaner)
        with contextlib.suppress(ConvergenceError):
            return _with_its_domains(toward(from_shape(closed, phase, cell), closed.melt, blank.melt), phase)
    cores = " and ".join(dict.fromkeys(closed.core for closed in starts))
    kind = OrderLostError if any(isinstance(error, OrderLostError) for error in failures) else ConvergenceError
    raise kind(
        f"{failures[0]} {ending} The core was {cores}. This phase may not exist here: try another core, a larger χN or "
        "another composition, or start from a nearby state."
    )


def _with_the_cell_held(guess: State) -> State:
    held = polish(dataclasses.replace(guess, settings=dataclasses.replace(guess.settings, relax=False)), LOOSE)
    return polish(dataclasses.replace(held, settings=guess.settings), LOOSE)


def _by_its_amplitude(guess: State) -> State:
    return walk_amplitude(guess, exchange_pattern(guess), [])


def from_fields(guess: State, core: str | None) -> State:
    """A loosely converged state from the fields of a guess. If they stall, the cell is held, and then the amplitude."""
    melt, spread = guess.melt, float(np.ptp(guess.w.reshape(len(guess.w), -1), axis=1).max())
    if spread > ABSURD_CHI * abs(melt.chi).max() + ABSURD_ENTROPY / min(x.size for x in melt.species):
        raise InputError(f"The fields w vary by {spread:.3g}, far more than this χN can sustain: check their units.")
    guess = regridded(guess, tuple(guess.group.legal_grid(guess.grid, smooth=False)), steps_for(guess, FIELDS_TOL))
    if not melt.closed:  # the homogeneous melt's composition may be far off, so the open species share what is left
        given = np.array([np.nan if x.phi is None else x.phi for x in melt.species])
        guess = dataclasses.replace(
            guess, fractions=np.nan_to_num(given, nan=(1 - np.nansum(given)) / np.isnan(given).sum())
        )
    guess = dataclasses.replace(guess, core=choose_core(melt, guess.fractions, core))
    try:
        return polish_or_refine(guess, LOOSE, spare=0)
    except OrderLostError:
        raise
    except ConvergenceError as error:
        for way_round in (_with_the_cell_held, _by_its_amplitude) if melt.closed else (_with_the_cell_held,):
            with contextlib.suppress(ConvergenceError):
                return way_round(guess)
        raise ConvergenceError(
            f"{error} Start from fields that are nearer to a solution, or from a phase's name."
        ) from None
