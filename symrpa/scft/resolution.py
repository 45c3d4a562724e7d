"""Grids and contour steps for a tolerance.

A grid pins the crystal: the free energy changes by about δF, its error, as the crystal slides by one grid spacing Δ.
Translations, which should cost nothing, then get λ⁻¹ ≈ δF (2π / Δ)² / (2 Σᵢ⟨(∂φᵢ)²⟩). That turns a comparison of
free energies on two grids into a forecast of the eigenvalues' error. It only picks the first resolution: the
analyses check it by comparing the eigenvalues themselves.
"""

import dataclasses
import logging
import math

import numpy as np

from spacegroups import SpaceGroup

from ..cell import Cell, coupled_axes, shortest_waves, squared_length
from ..errors import ConvergenceError, OrderLostError
from ..kernels.layout import layout_for
from ..melt import Chain
from . import uniform
from .continuation import polish, regridded
from .fourier import amplitudes, gradient_energy
from .gas import Gas
from .state import State

log = logging.getLogger(__name__)

MORE_STEPS = 1.5
STEPS_SAFETY = 2.0  # a fourth-order error is 1.25 times the change on taking 1.5 times the steps; few steps do worse
GRID_SAFETY = 1.5  # true if the error falls at least threefold from one grid to the next


def grid_for(group: SpaceGroup, cell: Cell, wavenumber: float) -> tuple[int, ...]:
    """The smallest fast grid that holds all waves up to `wavenumber`."""
    return _even(group, np.array(cell.lengths) * wavenumber / np.pi)


def _even(group: SpaceGroup, at_least: np.ndarray) -> tuple[int, ...]:
    grid = group.legal_grid(np.maximum(at_least, 4))
    while any(n % 2 for n in grid):
        grid = group.legal_grid([n + n % 2 for n in grid])
    return tuple(int(n) for n in grid)


def finer_grid(state: State) -> tuple[int, ...]:
    """The next grid up: at least a seventh finer along every axis."""
    return _even(state.group, np.array(state.grid) * 1.14 + (2 if len(state.grid) < 3 else 0))


def more_steps(state: State) -> float:
    """The next number of contour steps up."""
    return _rounded(MORE_STEPS * state.steps)


def _rounded(steps: float) -> float:
    return math.ceil(steps - 1e-9) if steps >= 8 else float(f"{steps:.2g}")


def field_ranges(state: State) -> np.ndarray:
    """How much the field varies for each monomer type that is in a chain; 0 for the others."""
    chains = np.array([isinstance(member, Chain) for member in state.melt.species])
    return np.ptp(state.w.reshape(len(state.w), -1), axis=1) * ((state.fractions * chains) @ state.melt.composition > 0)


def steps_for(state: State, tol: float) -> float:
    """Steps per unit length, from the rates at which the fields and diffusion change a propagator."""
    diffusion = (uniform.coil_wavenumber(state.melt) * state.melt.b.max()) ** 2 / 6
    return _rounded((8 * diffusion + 1.3 * field_ranges(state).max()) * (1e-3 / tol) ** 0.25)


def potential(state: State) -> float:
    """What the solution makes stationary: the free energy, less Σ φ μ / N of the species whose μ is given."""
    members = zip(state.melt.species, state.fractions, strict=True)
    return state.free_energy * state.melt.N - sum(phi * x.mu / x.size for x, phi in members if x.mu is not None)


def _ideal_potential(state: State, steps: float) -> float:
    g = state.cell.reciprocal_metric
    layout = layout_for(state.group, state.grid, coupled_axes(g))
    return Gas(state.melt, layout, g, steps, layout.compress(state.w)).potential


def _compare_grids(coarse: State, fine: State) -> tuple[float, float]:
    """The coarse grid's error in the free energy, and the forecast of its error in eigenvalues.

    Two grids can agree by accident, so the energy in the waves that the coarse one lacks counts too.
    """
    dim, g, spacing = len(fine.grid), fine.cell.reciprocal_metric, min(np.array(coarse.cell.lengths) / coarse.grid)
    beyond = squared_length(shortest_waves(fine.grid, g), g) > 0.999 * (np.pi / spacing) ** 2
    tail = 0.2 * abs((amplitudes(fine.w, dim).conj() * amplitudes(fine.phi, dim)).sum(0))[beyond].sum()
    stiffness = 2 * np.trace(gradient_energy(fine.phi, fine.cell)) / dim
    forecast = max(abs(potential(coarse) - potential(fine)), tail) * (2 * np.pi / spacing) ** 2 / stiffness
    return GRID_SAFETY * max(abs(fine.free_energy - coarse.free_energy), tail / fine.melt.N), float(forecast)


def polish_or_refine(guess: State, precision: float | None, spare: int = 2) -> State:
    """`polish`, on up to `spare` finer grids if need be: a coarse one pins the domains, and may have no solution."""
    try:
        return polish(guess, precision)
    except ConvergenceError as error:
        if not spare or isinstance(error, OrderLostError):
            raise
    return polish_or_refine(regridded(guess, finer_grid(guess)), precision, spare - 1)


def resolved(state: State, grid: tuple[int, ...] | None, steps: float | None) -> State:
    """Converge `state` on the given grid and steps, or on those that its tolerance asks for, and estimate its error."""
    tol, count = state.settings.tol, [state.iterations]

    def solved(
        start: State, size: tuple[int, ...] | None = None, steps: float | None = None, last: bool = False
    ) -> State:
        guess = regridded(dataclasses.replace(start, iterations=0), size, steps)
        log.info("Solving %s: %s", guess.title, guess.resolution)
        # The error of a free energy is the square of the residual.
        new = polish_or_refine(guess, None if last else 1e-3 * tol**0.5, 0 if guess.grid == grid else 2)
        count.append(new.iterations)
        return new

    # The fields need not be converged again to see what more steps do to a stationary potential.
    state = solved(state, steps=steps or steps_for(state, tol))
    step_error = STEPS_SAFETY * abs(_ideal_potential(state, more_steps(state)) - _ideal_potential(state, state.steps))
    if not steps and step_error > (allowed := max(tol / 100, 1e-11)):
        state = solved(state, steps=_rounded(state.steps * (step_error / allowed) ** 0.25))
        step_error = STEPS_SAFETY * abs(
            _ideal_potential(state, more_steps(state)) - _ideal_potential(state, state.steps)
        )
    while True:
        if grid and any(np.greater(finer_grid(state), grid)) and state.grid != grid:
            state = solved(state, grid)
        finer = solved(state, finer_grid(state))
        grid_error, forecast = _compare_grids(state, finer)
        if state.grid == grid or forecast < tol or grid_error < 1e-12:
            break
        state = finer
    if grid and state.grid != grid:  # it is finer than need be, and the last error is an upper estimate
        state, forecast = regridded(finer, grid), 0.0
    final, error = solved(state, last=True), grid_error + step_error / state.melt.N + 1e-10
    return dataclasses.replace(final, error=error, forecast=forecast, iterations=sum(count))
