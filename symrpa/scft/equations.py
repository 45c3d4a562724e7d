"""The self-consistent field equations on one grid, as a preconditioned residual.

In the components of `uniform.components`, w = V y. The equations are

    y₋ = V₋ᵀ χ φ      (exchange),        Σᵢ φᵢ = 1      (pressure y₊),        ∂F/∂θ = 0      (cell).

The residual is an approximate Newton step for each. Exchange fields move to their target, and `pressure` has the step
of y₊. The cell moves by its stress over a modulus that grows with the energy of segregation.

The disordered melt solves these equations too. To keep away from it, the amplitude of y₋ can be held: χ is then
multiplied by whatever `strength` gives that amplitude.

In a polar group the crystal can slide at no cost but the grid's pinning, which it would creep down for ever. That part
of the residual is left out, so the crystal stays where it is.
"""

import dataclasses

import numpy as np

from ..cell import Cell, coupled_axes, free_strains
from ..errors import OrderLostError
from ..kernels.gathers import orbits_of
from ..kernels.layout import layout_for
from ..melt import contour_unit
from . import uniform
from .anderson import converge
from .gains import gains
from .gas import Gas, check_memory
from .pressure import Pressure
from .slides import orthonormal_slides, sliding
from .state import State

NO_ORDER = 2e-5  # a density wave of less than this amplitude is the disordered melt
LEAST_SCALE = 1e-12  # of the fields; it matters only for a guess without any pattern
# A residual is relative to the guess's pattern. Next to the onset of order, a faint remnant of that has a small one
# without being a solution. So a pattern that has FADED to this share is converged again, relative to itself.
FADED = 0.1
MOST_ITERATIONS = 600  # most solutions take under a hundred, and those at χN = 100 a few hundred


class Equations:
    """The equations near `guess`, a state that need not be converged. Unknowns are one vector x."""

    def __init__(self, guess: State) -> None:
        self.guess, self.melt, group, grid, cell = guess, guess.melt, guess.group, guess.grid, guess.cell
        self.g = cell.reciprocal_metric
        relax = guess.settings.relax and guess.ordered
        strains = free_strains(group, cell) if relax else np.zeros((0, group.dim, group.dim))
        self.changes = -2 * cell.reciprocal @ strains @ cell.reciprocal.T  # of g
        self.layout = layout_for(group, grid, coupled_axes(self.g, *self.changes))
        check_memory(self.melt, len(self.layout.first), guess.steps, grid)
        self.orbits = orbits = orbits_of(group, grid)
        self.labels, self.weight = orbits.labels, orbits.weight

        self.V, self.chi = uniform.components(self.melt, guess.fractions)
        self.ordering = self.chi < 0
        gain, self.damping = gains(guess)
        self.pressure = Pressure(guess, orbits, gain, len(self.V.T))

        y = self.V.T @ orbits.averaged(guess.w)
        self.amplitude = self._amplitude(y)
        self.scale = self.amplitude if guess.ordered else 1 / contour_unit(self.melt) + abs(self.chi).max()
        self.root = np.sqrt(self.weight) / max(self.scale, LEAST_SCALE)
        self.x = np.r_[(y * self.root).ravel(), np.zeros(len(strains))]
        slopes = [orbits.averaged(slope) * self.root for slope in sliding(guess, y[:, self.labels])]
        self.slides = orthonormal_slides(slopes, len(self.x))
        self.held: float | None = None
        self.strength, self.evaluations = 1.0, 0

    def _amplitude(self, y: np.ndarray) -> float:
        waves = y[: len(self.chi)][self.ordering]
        return float(np.sqrt(((waves - (waves @ self.weight)[:, None]) ** 2).sum(0) @ self.weight))

    def _unpack(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        split = len(x) - len(self.changes)
        return x[:split].reshape(-1, len(self.root)) / self.root, self.g + self.changes.T @ x[split:]

    def residual(self, x: np.ndarray) -> np.ndarray:
        """The step that each equation asks for; not finite if x is absurd."""
        self.evaluations += 1
        y, g = self._unpack(x)
        if np.linalg.eigvalsh(g)[0] <= 0:
            return np.full_like(x, np.nan)
        self.gas = gas = Gas(self.melt, self.layout, g, self.guess.steps, self.V @ y)
        crowding = self.pressure.crowding(gas.phi)
        target = self.V[:, :-1].T @ self.melt.chi @ crowding.relieved
        mean, amplitude = (target @ self.weight)[:, None], self._amplitude(target)
        if self.held is not None:
            self.strength = self.held / amplitude
            target = mean + self.strength * (target - mean)
        elif self.guess.ordered and amplitude < NO_ORDER * abs(self.chi[0]):
            raise OrderLostError(f"{self.guess.title}: the order is lost, and the fields relax to the disordered melt.")
        exchange = (target - y[:-1]) * self.damping[:, None]
        pressure = self.pressure.step(crowding, self.V[:, :-1] @ exchange)
        modulus = 2 * self.strength * amplitude**2 / abs(self.chi[0]) if len(self.changes) else 1.0
        strain = -gas.stress(self.changes) / modulus if len(self.changes) else []
        step = np.concatenate([(exchange * self.root).ravel(), pressure * self.root, strain])
        return step - self.slides @ step @ self.slides if len(self.slides) else step

    def solve(self, precision: float, limit: int = MOST_ITERATIONS, plain: int = 0, held: float | None = None) -> State:
        """Converge from the guess, if `held` at that amplitude, and return the state."""
        self.held = held
        with np.errstate(all="ignore"):  # a wild step shows as a residual that is not finite, and is taken back
            y, g = self._unpack(converge(self.residual, self.x, precision, limit, plain))
        gas, phi = self.gas, self.gas.phi
        w = self.V @ y
        energy = gas.free_energy(w)
        present = np.asarray(self.V.any(1))
        mean_field = self.melt.chi @ phi
        pressure = (w - mean_field)[present].mean(0)
        shift = pressure @ self.weight if self.melt.closed else 0.0
        w = np.where(present[:, None], w, mean_field + pressure) - shift
        with np.errstate(divide="ignore"):
            mu = np.log(gas.fractions) - gas.log_q - shift * gas.sizes
        state = dataclasses.replace(
            self.guess,
            cell=Cell.from_metric(4 * np.pi**2 * np.linalg.inv(g)) if len(self.changes) else self.guess.cell,
            w=w[:, self.labels],
            phi=phi[:, self.labels],
            free_energy=energy / self.melt.N,
            fractions=gas.fractions,
            mu=mu,
            iterations=self.guess.iterations + self.evaluations,
        )
        if state.ordered and held is None and self._amplitude(y) < FADED * self.amplitude:
            return Equations(state).solve(precision, limit)
        return state
