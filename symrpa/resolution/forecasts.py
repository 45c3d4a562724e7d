"""Grids and contour steps, and the error that each is expected to leave.

A grid of spacing Δ holds the waves up to k = π / Δ. Those beyond it carry the energy δF ≈ Σ |w(G)* φ(G)|, and the
free energy changes by about so much as the crystal slides by Δ. So the grid pins the crystal: translations, which
should cost nothing, get

    λ⁻¹ ≈ δF (2k)² / (2 Σᵢ⟨(∂φᵢ)²⟩),

and the other low eigenvalues are off by about as much. This falls as A exp(-k / κ). A is much the same in all melts,
and κ follows from the waves that a state does hold, which gives a forecast for any other grid. A forecast chooses
resolutions, and like `tol` it refers to the `contour_unit`. Error bars come from comparing results, in `ladder`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from spacegroups import SpaceGroup

from ..cell import Cell, shortest_waves, squared_length
from ..melt import Chain, contour_unit, is_disperse
from ..numerics import whole_above
from ..scft import uniform
from ..scft.architecture import architecture
from ..scft.dispersity import RUNG, quadrature_forecast
from ..scft.fourier import amplitudes, gradient_energy
from ..scft.state import DEFAULT_TOL, State

FINER_GRID = 1.14  # the least ratio of one grid to the next
MORE_STEPS = RUNG  # the least ratio of one number of steps to the next
AMPLITUDE = 100.0  # A; from 50 to 200 in spheres, cylinders and networks at χN from 12 to 40
#: By dimension, the share of δF that pins. In more dimensions fewer of the lost waves alias onto each other in phase.
PINNED_SHARE = {1: 3.0, 2: 0.25, 3: 0.2}
TAIL = np.linspace(0.65, 0.95, 7)  # the cuts at which κ is fitted, as shares of the last wave that can be trusted
STEPS_ERROR = 1e-4  # what the steps of `steps_for` leave in eigenvalues at tol = 1e-3
NOISE = 1e-6  # a forecast below this is made of what the iteration left in the fields
SMALLEST_GRID = 4  # points along an edge; fewer cannot tell a wave from its first harmonic
COARSER_TRIALS = np.arange(1.2, 2, 0.05)  # ratios to a grid, tried in turn until a fast one is coarse enough
FEW_STEPS = 8  # below this, rounding up would add more than an eighth to the work
STEPS_BY_DIFFUSION, STEPS_BY_FIELD = 8, 1.3  # times those two rates; fitted so that the steps leave STEPS_ERROR
FORECAST_SAFETY = 2  # times the energy in the waves that a grid is forecast to lack; the error is usually a fifth of it
# The stationary potential is better with MANY_STEPS times a state's own in the same fields. From 0.01 to 0.13 of the
# change that they make is STILL_TO_COME, which leaves an error.
MANY_STEPS, STILL_TO_COME, LEFT_BY_STEPS = 3, 0.06, 0.08
CUTS = np.geomspace(0.02, 1, 100)  # shares of a grid's cutoff, at which the lost energy is tabulated
ON_THE_CUT = 0.9995  # a wave that lies on a cut but for a slight strain counts as lost


class Resolution(NamedTuple):
    """Grid points along each cell edge, and contour steps per unit length."""

    grid: tuple[int, ...]
    steps: float

    @classmethod
    def of(cls, state: State) -> "Resolution":
        """The resolution that a state has."""
        return cls(state.grid, state.steps)


def grid_for(group: SpaceGroup, cell: Cell, wavenumber: float) -> tuple[int, ...]:
    """The smallest fast grid that holds all waves up to `wavenumber`."""
    return _even(group, np.array(cell.lengths) * wavenumber / np.pi)


def cutoff(cell: Cell, grid: tuple[int, ...]) -> float:
    """The wavenumber up to which a grid holds all waves."""
    return float(np.pi * (np.array(grid) / cell.lengths).min())


def _even(group: SpaceGroup, at_least: np.ndarray) -> tuple[int, ...]:
    grid = group.legal_grid(np.maximum(at_least, SMALLEST_GRID))
    while any(n % 2 for n in grid):
        grid = group.legal_grid([n + n % 2 for n in grid])
    return tuple(int(n) for n in grid)


def finer_grid(state: State, grid: tuple[int, ...] | None = None) -> tuple[int, ...]:
    """The next grid up from the state's, or from `grid`: at least a seventh finer along every axis."""
    sizes = np.array(grid or state.grid)
    return _even(state.group, sizes * FINER_GRID + (2 if len(sizes) < 3 else 0))


def coarser_grid(state: State, grid: tuple[int, ...] | None = None) -> tuple[int, ...] | None:
    """The next grid down from the state's, or from `grid`: at least a seventh coarser, if there is one."""
    sizes = np.array(grid or state.grid)
    for ratio in COARSER_TRIALS:
        coarser = _even(state.group, sizes / ratio)
        if (np.array(coarser) * FINER_GRID <= sizes).all():
            return coarser
    return None


def more_steps(state: State) -> float:
    """The next number of contour steps up."""
    return rounded_steps(MORE_STEPS * state.steps)


def steps_to_compare(state: State) -> float:
    """Those against which a state's own are checked.

    The error of a disperse block's quadrature oscillates, and may be the same on the next rung by accident. On the one
    after that it is some 25 times smaller.
    """
    return rounded_steps(MORE_STEPS * more_steps(state)) if is_disperse(state.melt) else more_steps(state)


def rounded_steps(steps: float) -> float:
    """A whole number, unless that would be a large change."""
    return whole_above(steps) if steps >= FEW_STEPS else float(f"{steps:.2g}")


def field_ranges(state: State) -> np.ndarray:
    """How much the field varies for each monomer type that is in a chain; 0 for the others."""
    chains = np.array([isinstance(member, Chain) for member in state.melt.species])
    in_a_chain = (state.fractions * chains) @ state.melt.composition > 0
    return np.where(in_a_chain, np.ptp(state.w.reshape(len(state.w), -1), axis=1), 0)


def interface_wavenumber(state: State) -> float:
    """The rate at which the fields make a propagator decay in space: about the inverse width of an interface."""
    return float(np.sqrt(6 * field_ranges(state) / state.melt.b**2).max())


def steps_for(state: State, tol: float) -> float:
    """Steps per unit length, from the rates at which the fields and diffusion change a propagator."""
    diffusion = (uniform.coil_wavenumber(state.melt) * state.melt.b.max()) ** 2 / 6
    rate = STEPS_BY_DIFFUSION * diffusion + STEPS_BY_FIELD * field_ranges(state).max()
    return rounded_steps(rate * (DEFAULT_TOL / tol) ** (1 / 4))


def steps_forecast(state: State) -> float:
    """The error that the state's steps, and the lengths that go with them, are expected to leave in eigenvalues."""
    by_lengths = quadrature_forecast(state.steps * contour_unit(state.melt)) if is_disperse(state.melt) else 0.0
    return STEPS_ERROR * (steps_for(state, DEFAULT_TOL) / state.steps) ** 4 + by_lengths


def cost(state: State, resolution: Resolution | None = None) -> float:
    """The work of one sweep along all chains, in grid values times steps. For a diblock, that is its steps."""
    grid, steps = resolution or Resolution.of(state)
    total = sum(propagator.steps(steps) for propagator in architecture(state.melt, steps).propagators) / 2
    return math.prod(grid) / len(state.group.centring) * max(total, 1)


def potential(state: State) -> float:
    """What the solution makes stationary: the free energy, less Σ φ μ / N of the species whose μ is given."""
    members = zip(state.melt.species, state.fractions, strict=True)
    return state.free_energy * state.melt.N - sum(phi * x.mu / x.size for x, phi in members if x.mu is not None)


def energy_beyond(state: State, cuts: np.ndarray) -> np.ndarray:
    """δF: the energy in the state's waves from each of the wavenumbers `cuts` on."""
    dim, g = len(state.grid), state.cell.reciprocal_metric
    size = np.sqrt(squared_length(shortest_waves(state.grid, g), g)).ravel()
    energy = abs((amplitudes(state.w, dim).conj() * amplitudes(state.phi, dim)).sum(0)).ravel()
    shells = np.bincount(np.searchsorted(ON_THE_CUT * cuts, size), energy, len(cuts) + 1)
    return shells[::-1].cumsum()[::-1][1:]


def pinning_by(state: State, energy: np.ndarray | float, cut: np.ndarray | float) -> np.ndarray:
    """λ⁻¹ of a translation, if the free energy changes by so much over the spacing of a grid with this cutoff."""
    gradients = 2 * np.trace(gradient_energy(state.phi, state.cell)) / len(state.grid)
    return np.asarray(contour_unit(state.melt) * energy * (2 * cut) ** 2 / gradients)


@functools.lru_cache(maxsize=8)
def decay_wavenumber(state: State) -> float:
    """κ, from the state's own short waves."""
    cuts = cutoff(state.cell, state.grid) * CUTS
    errors = pinning_by(state, PINNED_SHARE[len(state.grid)] * energy_beyond(state, cuts), cuts)
    last = cuts[errors > NOISE].max(initial=cuts[0])
    logs = np.interp(TAIL * last, cuts, np.log(np.clip(errors, NOISE, AMPLITUDE / math.e)))
    return float(np.mean(TAIL * last / (math.log(AMPLITUDE) - logs)))


def forecast(state: State, grid: tuple[int, ...] | None = None) -> float:
    """The error that the state's grid, or another, is expected to leave in eigenvalues."""
    if not state.ordered:
        return 0.0
    return AMPLITUDE * math.exp(-cutoff(state.cell, grid or state.grid) / decay_wavenumber(state))


def energy_forecast(state: State) -> float:
    """A generous error of the stationary potential on the state's grid."""
    per_energy = pinning_by(state, PINNED_SHARE[state.dim], cutoff(state.cell, state.grid))
    return float(FORECAST_SAFETY * forecast(state) / per_energy)


def wavenumber_for(state: State, error: float) -> float:
    """The cutoff of a grid whose forecast is `error`."""
    return decay_wavenumber(state) * math.log(AMPLITUDE / error)
