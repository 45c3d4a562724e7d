"""The resolution that `solve` returns, and the error bars of F, φ and μ on it.

The bars are measured on the state that is returned: it is solved again on a finer grid, and again with more steps.
Where a μ is given, F is not the stationary potential, and is as sensitive to the fields as φ is.

A chemical potential is a slope of F, and a grid's error in F is rough: it swings by δF as an interface crosses one
spacing, π / k. A change of φ moves the interfaces by about π / q times as much, where q is the crystal's wavenumber.
So μ / size is off by up to δF 2πk / q, which two grids can hide if they happen to err alike. Where μ is given, φ is
off instead, by φ (1 - φ) times the error of μ. What one open species gains the others lose, so the largest one counts.
"""

import dataclasses
import logging
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError, OrderLostError
from ..melt import contour_unit
from ..scft.continuation import check_bound, precision_of, regridded
from ..scft.ensembles import polish_in_any_ensemble
from ..scft.gas import gas_in
from ..scft.scales import wavenumber
from ..scft.state import State
from .forecasts import (
    cutoff,
    energy_beyond,
    finer_grid,
    forecast,
    more_steps,
    pinning_by,
    potential,
    rounded_steps,
    steps_for,
    steps_to_compare,
)
from .ladder import GRID_SAFETY, STEPS_SAFETY

log = logging.getLogger(__name__)

STEP_SHARE = 0.01  # of tol: the error that the steps may leave in the stationary potential
LOST_SHARE = 0.2  # of the energy in the waves that a grid lacks: about what its free energy is off by
ON_THE_WAY = 1e-4  # the residual of solutions that only lead to a finer grid
LONGEST_JUMP = 1.6  # from one grid to the next; a coarse grid's forecast reaches no further
FORECAST_DOUBT = 3  # a grid is skipped only if its forecast is so many times too large
CHECK_LOOSER = 10  # a check is converged so much less tightly than the state
SENSITIVITY = 3  # a residual r leaves up to so many times r in φ, and r times the fields' range in μ / size
ROUNDING = 1e-10  # the least error that a free energy is given
LEAST_STEP_ERROR, LEAST_LOST_ENERGY = ROUNDING / 10, ROUNDING / 100  # no resolution is refined beyond these
SETTLED_CELL = 0.2  # a cell that the next grid changes by a larger share is held by the grid, and not by the melt


class Checks(NamedTuple):
    """A state, and the same solution on the next finer grid and with more steps."""

    state: State
    finer: State
    stepped: State

    @property
    def lost_energy(self) -> float:
        """Two grids can agree by accident, so the energy in the waves that the coarse one lacks counts too."""
        return LOST_SHARE * float(energy_beyond(self.finer, np.array([self.cutoff]))[0])

    @property
    def cutoff(self) -> float:
        """k, of the state's grid."""
        return cutoff(self.state.cell, self.state.grid)

    @property
    def swing(self) -> float:
        """δF, of the state's grid."""
        return max(abs(potential(self.state) - potential(self.finer)), self.lost_energy)

    @property
    def pinning(self) -> float:
        """The error that the state's grid is expected to leave in eigenvalues."""
        return float(pinning_by(self.finer, self.swing, self.cutoff))

    @property
    def roughness(self) -> float:
        """The error that it is expected to leave in μ / size."""
        return self.swing * 2 * np.pi * self.cutoff / wavenumber(self.state)


def polish_or_refine(guess: State, precision: float | None, spare: int = 2) -> State:
    """`polish`, on up to `spare` finer grids if need be: a coarse one pins the domains, and may have no solution."""
    try:
        return polish_in_any_ensemble(guess, precision)
    except ConvergenceError as error:
        if not spare or isinstance(error, OrderLostError):
            raise
    return polish_or_refine(regridded(guess, finer_grid(guess)), precision, spare - 1)


def on_finer_grid(state: State) -> State:
    """The solution on the next grid, to compare with."""
    guess = regridded(state, finer_grid(state))
    log.info("Solving %s: %s", guess.title, guess.resolution)
    return polish_or_refine(guess, CHECK_LOOSER * precision_of(state))


def with_more_steps(state: State) -> State:
    """The solution with more steps, to compare with."""
    return polish_in_any_ensemble(regridded(state, steps=steps_to_compare(state)), CHECK_LOOSER * precision_of(state))


def with_error_bars(checks: Checks) -> State:
    """The state with the errors that its checks show."""
    state, finer, stepped = checks
    sizes = np.array([member.size for member in state.melt.species])
    rough, left = checks.roughness * sizes, SENSITIVITY * precision_of(state)

    def bar(name: str, floor: np.ndarray | float) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # an absent species has μ = -∞
            by_grid, by_steps = (np.nan_to_num(abs(getattr(x, name) - getattr(state, name))) for x in (finer, stepped))
        return np.asarray(GRID_SAFETY * np.maximum(by_grid, floor) + STEPS_SAFETY * by_steps)

    given = np.array([member.mu is not None for member in state.melt.species])
    exchanged = rough[given].max(initial=0) * state.fractions * (1 - state.fractions)
    phi_error = np.where(given, bar("fractions", exchanged) + left, 0)
    mu_error = np.where(given, 0, bar("mu", rough) + left * np.ptp(state.w[0]) * sizes)
    drift = left * abs(state.mu[given] / sizes[given]).sum()
    error = (
        float(bar("free_energy", checks.lost_energy / state.melt.N))
        + drift / state.melt.N
        + ROUNDING / contour_unit(state.melt)
    )
    return dataclasses.replace(
        state,
        error=error,
        phi_error=tuple(phi_error.tolist()),
        mu_error=tuple(mu_error.tolist()),
        forecast=checks.pinning,
    )


def measured(state: State) -> State:
    """The state with error bars of its own. At the very end of a branch, it keeps those that it came with."""
    if not state.ordered:
        return state
    try:
        return with_error_bars(Checks(state, on_finer_grid(state), with_more_steps(state)))
    except ConvergenceError:
        return state


def steps_change(state: State, steps: float | None = None) -> float:
    """What these steps, or the next number, do to the potential. It is stationary, so the fields can stay."""
    return gas_in(state, steps=steps or more_steps(state)).potential - gas_in(state).potential


def steps_within(state: State, allowed: float) -> float:
    """Steps that leave no more than this error in the stationary potential, and no fewer than the state has."""
    error = STEPS_SAFETY * abs(steps_change(state))
    return state.steps if error < allowed else rounded_steps(state.steps * (error / allowed) ** (1 / 4))


def toward_grid(state: State, error: float, last: tuple[int, ...] | None = None) -> State:
    """Climb loosely, with the state's few steps, until the next grid could be within `error` or is the `last`.

    Returns a guess on that grid.
    """
    first_cell = state.cell
    while True:
        grid = state.grid
        while grid != last and (last or forecast(state, grid) > FORECAST_DOUBT * error):
            finer = finer_grid(state, grid)
            if last and any(np.greater(finer, last)):
                finer = last
            if grid != state.grid and max(np.divide(finer, state.grid)) > LONGEST_JUMP:
                break
            grid = finer
        else:
            return regridded(state, grid)
        if last and forecast(state) < ON_THE_WAY:  # the fields have converged, and further grids add nothing
            return regridded(state, last)
        log.info("Solving %s: %s", state.title, regridded(state, grid).resolution)
        state = polish_or_refine(regridded(state, grid), ON_THE_WAY)
        check_bound(state, first_cell)


def resolved(state: State, grid: tuple[int, ...] | None, steps: float | None) -> State:
    """Converge `state` on the given grid and steps, or on those that its tolerance asks for, and measure its errors."""
    tol, spare, first_cell = state.settings.tol, 0 if grid else 2, state.cell
    guess, unit = toward_grid(state, tol, grid), contour_unit(state.melt)
    log.info("Solving %s: %s", guess.title, guess.resolution)
    if steps is None:
        state = polish_or_refine(guess, ON_THE_WAY, spare)
        guess = regridded(state, steps=steps_for(state, tol))
        steps = steps_within(guess, max(STEP_SHARE * tol, LEAST_STEP_ERROR) / unit)
    state = polish_or_refine(regridded(guess, steps=steps), None, spare)
    while True:
        checks = Checks(state, on_finer_grid(state), state)
        settled = np.allclose(checks.finer.cell.lengths, state.cell.lengths, rtol=SETTLED_CELL)
        if grid or (settled and (checks.pinning < tol or checks.lost_energy < LEAST_LOST_ENERGY / unit)):
            break
        check_bound(checks.finer, first_cell)
        state = polish_in_any_ensemble(checks.finer)
    checks = checks._replace(stepped=with_more_steps(state))
    iterations = checks.finer.iterations + checks.stepped.iterations - state.iterations
    return dataclasses.replace(with_error_bars(checks), iterations=iterations)
