"""Between the closed ensemble and one in which some chemical potentials are given.

Where the composition is soft, a given μ hardly fixes φ, and the field equations stall. The closed melt has no such
trouble. Its F(φ) has the slopes μ / N, so we solve it for a series of φ that goes down F - Σ φ μ / N, by secants.
"""

import dataclasses

import numpy as np

from ..errors import ConvergenceError, OrderLostError
from ..melt import Melt, with_amount
from ..numerics import TINY
from .continuation import moved, polish
from .state import State

FIRST_STEP, LONGEST_STEP = 0.02, 0.1  # in φ
KEPT = 0.3  # no step leaves a species less than this share of its amount
CLOSED_PRECISION = 1e-8  # the slopes are first order in the residual
MATCHED = 1e-5  # a step in φ so small leaves the open equations all but solved
MOST_STEPS = 60
SHORTEST_STEP = 100 * MATCHED  # if the closed melt fails at such steps, its branch ends


def closed_melt(melt: Melt, fractions: np.ndarray) -> Melt:
    """The same molecules in the given amounts."""
    return melt.replace(species=[with_amount(x, phi) for x, phi in zip(melt.species, fractions, strict=True)])


def _gaps(state: State, melt: Melt) -> tuple[list[int], np.ndarray]:
    """The species whose μ the melt gives, and how far each μ / N is above the state's."""
    free = [n for n, x in enumerate(melt.species) if x.mu is not None]
    given, sizes = np.array([(melt.species[n].mu, melt.species[n].size) for n in free]).T
    return free, (given - state.mu[free]) / sizes


def opened(state: State, melt: Melt) -> State:
    """A closed state with its own μ given where the melt gives one, at the pressure that brings them nearest those."""
    (free, gaps), sizes = _gaps(state, melt), np.array([x.size for x in melt.species])
    shift = np.average(gaps, weights=state.fractions[free] * sizes[free])
    mu = state.mu + shift * sizes
    species = [with_amount(x, mu=mu[n]) if n in free else x for n, x in enumerate(melt.species)]
    return moved(dataclasses.replace(state, w=state.w + shift), melt.replace(species=species))


def _downhill(state: State, melt: Melt) -> np.ndarray:
    """Minus the gradient of the potential, among the changes of φ that keep the melt full."""
    free, gaps = _gaps(state, melt)
    force = np.zeros(len(melt.species))
    force[free] = gaps - gaps.mean()
    return force


def through_closed(guess: State, melt: Melt, precision: float | None) -> State:
    """The solution for an open `melt`, from a guess whose fractions add up to 1."""
    state = polish(moved(guess, closed_melt(melt, guess.fractions)), CLOSED_PRECISION)
    force, longest = _downhill(state, melt), LONGEST_STEP
    compliance = FIRST_STEP / max(abs(force).max(), TINY)
    for _ in range(MOST_STEPS):
        step = compliance * force
        if abs(step).max() < MATCHED * state.fractions[force != 0].min(initial=1):
            return polish(moved(opened(state, melt), melt), precision)
        losing = step < 0
        step *= min(1, longest / abs(step).max(), ((KEPT - 1) * state.fractions[losing] / step[losing]).min())
        try:
            state = polish(moved(state, closed_melt(melt, state.fractions + step)), CLOSED_PRECISION)
        except ConvergenceError:
            if (longest := abs(step).max() / 3) < SHORTEST_STEP:
                break
            continue
        before, force = force, _downhill(state, melt)
        curvature = step @ (before - force)
        compliance = step @ step / curvature
        if compliance * abs(force).max() < -longest:  # a maximum is a solution too, but only one that is at hand
            compliance = longest / abs(force).max()
    amounts = ", ".join(f"{phi:.4g}" for phi in state.fractions)
    raise ConvergenceError(f"{state.phase} was followed to φ = ({amounts}) without reaching these chemical potentials.")


def polish_in_any_ensemble(guess: State, precision: float | None = None) -> State:
    """`polish`, by way of the closed melt if an open one stalls."""
    try:
        return polish(guess, precision)
    except ConvergenceError as error:
        if guess.melt.closed or not guess.ordered or isinstance(error, OrderLostError):
            raise
    free = np.array([x.mu is not None for x in guess.melt.species])
    room = (1 - guess.fractions[~free].sum()) / guess.fractions[free].sum()
    guess = dataclasses.replace(guess, fractions=np.where(free, room, 1) * guess.fractions)
    return through_closed(guess, guess.melt, precision)
