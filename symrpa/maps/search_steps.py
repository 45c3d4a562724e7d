"""The pieces of work of `discover`. Each is a function of its arguments alone, and runs on any worker."""

import contextlib
import logging
from collections.abc import Sequence

import numpy as np

from ..errors import ConvergenceError, InputError
from ..io.hdf5 import StoredOutcome as Outcome
from ..landscape import starts, tries
from ..landscape.downhill import Search
from ..landscape.identify import standard_form
from ..landscape.patterns import Pattern, room_in, screened
from ..landscape.perturbations import commensurate, downhill_strains
from ..landscape.profile import TIGHTER
from ..melt import Melt, with_amount
from ..response.modes import Mode
from ..scft.scales import wavenumber
from ..scft.state import LEAST_TOL, State
from ..structures.amplitude import ALL_GUESSES, ONE_GUESS
from ..structures.naming import description
from ..structures.phases import Phase, phases
from ..structures.sameness import is_same_structure
from ..structures.solver import first_solution, solve
from ..structures.start import toward
from ..structures.symmetry import is_uniform
from ..zone.stability import stability_by_signs

log = logging.getLogger(__name__)

MOST_DIRECTIONS = 4  # of an unstable mode that are followed; the most symmetric come first
LARGER = 2  # a descent's cell may hold so many times the domains of a random start
MANY_DOMAINS = 10  # a built-in phase with more gets one guess: it takes a second where it is low, and fails slowly
OTHER_AMOUNTS = 1e-3  # a phase whose volume fractions differ by more is another phase of the mixture


def screen(groups: Sequence[str], seed: Sequence[int], max_domains: int) -> Outcome:
    """The patterns of some groups."""
    random = np.random.default_rng(seed)
    return Outcome({"patterns": [list(x) for name in groups for x in screened(name, random, max_domains)]})


def _tried(guess: State, domains: float, melt: Melt, ceiling: float) -> Outcome:
    """The rough minimum below a guess for a closed melt, as a find for the melt that was asked for.

    There is none if it lies `above` the ceiling. That of an open melt says nothing of a closed one's free energy.
    """
    try:
        state = tries.rough_minimum(guess, ceiling if melt.closed else np.inf)
    except tries.TooHighError:
        return Outcome({"domains": domains, "above": ceiling})
    if not is_uniform(state) and not melt.closed:
        state = toward(state, state.melt, melt)
    return Outcome({"domains": domains}, (tries.estimated(state),))


def _domains_in(crystal: State | Phase, k: float) -> float:
    """The room in a crystal's primitive cell, in domains of the wavenumber k."""
    return float(room_in(crystal.group, crystal.cell.metric * (k / (2 * np.pi)) ** 2))


def try_built_in(blank: State, name: str, core: str) -> Outcome:
    """A try that starts from a built-in phase."""
    phase = phases()[name]
    effort = ONE_GUESS if _domains_in(phase, phase.wavenumber) > MANY_DOMAINS else ALL_GUESSES
    state = first_solution(blank.melt, phase, core, None, blank.settings, effort)
    return Outcome({}, (tries.estimated(state),))


def try_pattern(melt: Melt, closed: State, pattern: Pattern, colouring: starts.Colouring, ceiling: float) -> Outcome:
    """A try that starts from a pattern, in a `closed` form of the melt."""
    return _tried(starts.from_pattern(closed, pattern, colouring), pattern.domains, melt, ceiling)


def try_noise(
    melt: Melt, closed: State, dim: int, sizes: tuple[float, float], seed: Sequence[int], ceiling: float
) -> Outcome:
    """A try that starts from noise in a random group."""
    guess, domains = starts.from_noise(closed, dim, sizes, np.random.default_rng(seed))
    return _tried(guess, domains, melt, ceiling)


def try_cutting(
    melt: Melt, closed: State, parent: State, sizes: tuple[float, float], seed: Sequence[int], ceiling: float
) -> Outcome:
    """A try that starts from a piece of a find. If that find grows back, it has not been found anew."""
    guess, domains = starts.from_cutting(closed, parent, sizes, np.random.default_rng(seed))
    found = _tried(guess, domains, melt, ceiling)
    return Outcome(found.record, tuple(state for state in found.states if not is_same_structure(state, parent)))


def refine(state: State) -> Outcome:
    """A rough find, after going downhill on a finer grid."""
    return Outcome({}, (tries.estimated(tries.finer_minimum(state)),))


def settle(state: State) -> Outcome:
    """The last rung: the solution under its name, with its error bar."""
    state = standard_form(state)
    return Outcome({"description": description(state)}, (state,))


def judge(state: State) -> Outcome:
    """The verdict, with a smaller tol if need be."""
    found = stability_by_signs(state)
    if found.verdict == "unresolved" and state.ordered and state.settings.tol / TIGHTER >= LEAST_TOL:
        with contextlib.suppress(ConvergenceError):
            found = stability_by_signs(solve(state.melt, state, tol=state.settings.tol / TIGHTER))
    return Outcome({"verdict": found.verdict, "meaning": found.meaning}, (), found.softest)


def descend_from(mode: Mode, max_domains: int) -> Outcome:
    """The minima beside a saddle, along its unstable mode or else its unstable strains."""
    state, minima = mode.state, []
    max_cells = max(int(LARGER * max_domains / _domains_in(state, wavenumber(state))), 1) if state.ordered else 1
    perturbation = commensurate(mode, max_cells) if mode.fields is not None else None
    perturbations = [perturbation] if perturbation else downhill_strains(state)
    ways = [
        (perturbation.mode, distortion)
        for perturbation in perturbations
        for distortion in perturbation.distortions(max_cells)
    ]
    for start, distortion in ways[:MOST_DIRECTIONS]:
        with contextlib.suppress(ConvergenceError, InputError):
            minima.append(
                tries.estimated(tries.minimum_beside(start.state, distortion, Search.near(start.state, start)))
            )
    return Outcome({"tries": len(ways[:MOST_DIRECTIONS])}, tuple(minima))


def against_tangent(lowest: State, rival: State) -> Outcome:
    """Whether a rival, in other amounts, lies below the tangent to F of a closed mixture's `lowest` phase.

    It does if its pressure is the higher at the same chemical potentials. Then the mixture would demix.
    """
    members = zip(lowest.melt.species, lowest.fractions, lowest.mu, strict=True)
    melt = lowest.melt.replace(species=[with_amount(x, mu=mu) if phi else x for x, phi, mu in members])
    tol = lowest.settings.tol
    other = solve(melt, rival if rival.ordered else "disordered", tol=tol)
    doubt = lowest.error + other.error + max(lowest.mu_error) / min(x.size for x in melt.species) / melt.N
    differs = abs(other.fractions - lowest.fractions).max() > OTHER_AMOUNTS
    below = bool(differs and other.pressure - lowest.pressure > doubt)
    return Outcome({"is_below": below, "fractions": other.fractions.tolist()})
