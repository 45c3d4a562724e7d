"""The free energy as a function to be minimised, in one group and on one grid.

In the components of `uniform.components`, w = V y. For n monomer types, write φ = V₋ m + 1 / n. Then the interaction
is ½ φ χ φ = Σₐ (½ χₐ mₐ² + bₐ mₐ) + a constant, and the solutions are the stationary points of

    H = -Σ φ ln Q / N - ⟨y₊⟩ / √n + Σₐ ⟨½ χₐ mₐ² + (bₐ - yₐ) mₐ⟩ + a constant.

Where χₐ < 0 the monomers want to part, and we call yₐ an ordering field. Eliminating its mₐ leaves
(yₐ - bₐ)² / 2|χₐ|. H is concave in the pressure y₊ and in the other exchange fields, the stiff ones, so they have
one maximum, at which we keep them. What is left is a function of the ordering fields and the strain whose minima and
saddles are those of the free energy, with the gradient

    ∂H/∂yₐ = (yₐ - bₐ - χₐ mₐ) / |χₐ|,        ∂H/∂ε = the stress.

Its curvature in yₐ / √|χₐ| is 1 - |χ| S̃, which is at most 1 and is near 1 for all short waves. The coordinates x are
those, and the strain in like units, scaled so that the pattern of the first state has the length 1. Away from a
solution, H exceeds the free energy of the densities by half the squared gradient in these fields.
"""

import dataclasses
from collections import deque
from typing import NamedTuple

import numpy as np

from ..cell import Cell, coupled_axes, free_strains
from ..errors import ConvergenceError
from ..kernels.gathers import orbits_of
from ..kernels.layout import layout_for
from ..scft import uniform
from ..scft.anderson import converge
from ..scft.gains import gains
from ..scft.gas import Gas, check_memory
from ..scft.pressure import Pressure
from ..scft.slides import orthonormal_slides, sliding
from ..scft.state import State

LEAST_ORDERING = 1e-6  # a field whose χ is negative by less than this share of the largest is treated as stiff
MEMORY = 12  # earlier moves from which the stiff fields of the next point are predicted
RIDGE = 1e-4  # keeps that prediction tame when the moves are nearly parallel
MOST_ITERATIONS = 200


class Point(NamedTuple):
    """A place `x`, with H in units of `Surface.unit`, its gradient, and the stiff fields and densities by orbit."""

    x: np.ndarray
    value: float
    gradient: np.ndarray
    stiff: np.ndarray
    phi: np.ndarray
    fractions: np.ndarray


class Surface:
    """H near `guess`, with the guess's group, grid and steps, and with the cell free. `start` is the guess's x."""

    def __init__(self, guess: State) -> None:
        self.guess, self.melt, self.evaluations = guess, guess.melt, 0
        cell, self.g = guess.cell, guess.cell.reciprocal_metric
        self.changes = -2 * cell.reciprocal @ free_strains(guess.group, cell) @ cell.reciprocal.T  # of g, by strain
        self.layout = layout_for(guess.group, guess.grid, coupled_axes(self.g, *self.changes))
        check_memory(self.melt, len(self.layout.first), guess.steps, guess.grid)
        self.orbits = orbits_of(guess.group, guess.grid)
        self.labels, self.weight = self.orbits.labels, self.orbits.weight
        self.V, self.chi = uniform.components(self.melt, guess.fractions)
        self.ordering = int((self.chi < -LEAST_ORDERING * abs(self.chi).max()).sum())  # they come first
        self.middle = self.V[:, -1] / len(self.V.T) ** 0.5
        self.b = (self.V[:, :-1].T @ self.melt.chi @ self.middle)[:, None]
        gain, damping = gains(guess)
        self.damping = damping[self.ordering :, None]
        self.pressure = Pressure(guess, self.orbits, gain, len(self.V.T))

        y = self.V.T @ self.orbits.averaged(guess.w)
        natural = np.sqrt(self.weight / abs(self.chi[: self.ordering, None]))
        pattern = y[: self.ordering] - (y[: self.ordering] @ self.weight)[:, None]
        self.unit = float(((pattern * natural) ** 2).sum())
        self.scale = natural / self.unit**0.5
        self.stiff_scale = np.sqrt(self.weight / (abs(self.chi[0]) * self.unit))
        self.start = np.r_[(y[: self.ordering] * self.scale).ravel(), np.zeros(len(self.changes))]
        slopes = [self.direction(slope) for slope in sliding(guess, guess.w)]
        #: Changes of x that translate the crystal, where a polar group lets it. They are left out.
        self.slides = orthonormal_slides(slopes, len(self.start))
        self._last = Point(
            self.start, np.nan, self.start, y[self.ordering :], self.orbits.averaged(guess.phi), guess.fractions
        )
        self._moves: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=MEMORY)

    def direction(self, w: np.ndarray, metric: np.ndarray | None = None) -> np.ndarray:
        """The change of x for a change w[monomer, *grid] of the fields, and a change of the reciprocal metric."""
        fields = self.V.T[: self.ordering] @ self.orbits.averaged(w) * self.scale
        strain = np.zeros(len(self.changes))
        if metric is not None:
            strain = np.linalg.lstsq(self.changes.reshape(len(strain), -1).T, metric.ravel())[0]
        return np.r_[fields.ravel(), strain]

    def position(self, state: State) -> np.ndarray:
        """The x of a state with the same group and grid."""
        return self.direction(state.w, state.cell.reciprocal_metric - self.g)

    def _fields(self, x: np.ndarray) -> np.ndarray:
        return x[: self.scale.size].reshape(self.scale.shape) / self.scale

    def strain(self, x: np.ndarray) -> np.ndarray:
        """The strains among the coordinates."""
        return x[self.scale.size :]

    def _metric(self, x: np.ndarray) -> np.ndarray:
        return self.g + self.changes.T @ self.strain(x)

    def amplitude(self, x: np.ndarray) -> float:
        """The size of the pattern, which is 1 at the start."""
        y = self._fields(x)
        return float(np.linalg.norm((y - (y @ self.weight)[:, None]) * self.scale))

    def _stiff_step(self, stiff: np.ndarray, phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step toward the maximum over the stiff fields, and the densities as they will be after it."""
        crowding = self.pressure.crowding(phi)
        exchange = (self.V.T[self.ordering : -1] @ self.melt.chi @ crowding.relieved - stiff[:-1]) * self.damping
        pressure = self.pressure.step(crowding, self.V[:, self.ordering : -1] @ exchange)
        return np.vstack([exchange, pressure]), crowding.relieved

    def _predicted(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stiff fields at x by the local rule, and a correction from how that rule failed on earlier moves."""
        move, local = x - self._last.x, self._last.stiff.copy()
        change = self.V[:, : self.ordering] @ self._fields(move)
        local[-1] += self.pressure.cancelling(self.pressure.crowding(self._last.phi), change)
        if not self._moves:
            return local, 0 * local
        moves, failures = (np.array(column) for column in zip(*self._moves, strict=True))
        mixture = np.linalg.solve(moves @ moves.T + RIDGE * np.eye(len(moves)), moves @ move)
        return local, np.tensordot(mixture, failures, 1)

    def _value(self, gas: Gas, y: np.ndarray, phi: np.ndarray) -> float:
        m, n = self.V[:, :-1].T @ phi, self.ordering
        chi, mixing = self.chi[:, None], self.middle @ self.melt.chi @ self.middle / 2
        density = (-((y[:n] - self.b[:n]) ** 2) / (2 * chi[:n])).sum(0) - y[-1] / len(self.V.T) ** 0.5
        density += (chi * m**2 / 2 + (self.b - y[:-1]) * m)[n:].sum(0)
        entropy = sum(x.phi * (np.log(x.phi) - 1) / x.size for x in self.melt.species if x.phi)
        return float(gas.potential + density @ self.weight + mixing + entropy)

    def at(self, x: np.ndarray, precision: float) -> Point:
        """The point at x, with a gradient that is right within about `precision`. Raises ConvergenceError."""
        ordering, g = self._fields(x), self._metric(x)
        if np.linalg.eigvalsh(g)[0] <= 0:
            raise ConvergenceError("The step strains the cell beyond all bounds.")
        local, correction = self._predicted(x)
        latest: list[tuple[Gas, np.ndarray, np.ndarray, np.ndarray]] = []

        def residual(z: np.ndarray) -> np.ndarray:
            self.evaluations += 1
            y = np.vstack([ordering, z.reshape(local.shape) / self.stiff_scale])
            gas = Gas(self.melt, self.layout, g, self.guess.steps, self.V @ y)
            step, phi = self._stiff_step(y[self.ordering :], gas.phi)
            latest[:] = [(gas, y, step, phi)]
            return (step * self.stiff_scale).ravel()

        with np.errstate(all="ignore"):  # a wild step shows as a residual that is not finite, and is taken back
            converge(residual, ((local + correction) * self.stiff_scale).ravel(), precision, MOST_ITERATIONS)
        gas, y, step, phi = latest[0]
        raw, stiff = gas.phi, y[self.ordering :] + step
        # The step that is left would gain half its product with the slope along it.
        value = self._value(gas, y, raw) + (step[-1] * (raw.sum(0) - 1)) @ self.weight / (2 * len(self.V.T) ** 0.5)
        forces = (ordering - self.V.T[: self.ordering] @ self.melt.chi @ phi) * self.scale
        gradient = np.concatenate([forces.ravel(), gas.stress(self.changes) / self.unit])
        if (length := np.linalg.norm(x - self._last.x)) > precision:
            self._moves.append(((x - self._last.x) / length, (stiff - local) / length))
        self._last = Point(x, value / self.unit, self.held_in_place(gradient), stiff, phi, gas.fractions)
        return self._last

    def held_in_place(self, change: np.ndarray) -> np.ndarray:
        """A change of x without its part that translates the crystal."""
        return change - self.slides @ change @ self.slides

    def free_energy(self, point: Point) -> float:
        """That of the densities at a point."""
        forces = point.gradient[: self.scale.size]
        members = zip(self.melt.species, point.fractions, strict=True)
        reservoirs = sum(phi * x.mu / x.size for x, phi in members if x.mu is not None)
        return float(((point.value - forces @ forces / 2) * self.unit + reservoirs) / self.melt.N)

    def state(self, point: Point) -> State:
        """The fields at a point, as a state that need not be a solution."""
        g = self._metric(point.x)
        return dataclasses.replace(
            self.guess,
            cell=Cell.from_metric(4 * np.pi**2 * np.linalg.inv(g)),
            w=(self.V @ np.vstack([self._fields(point.x), point.stiff]))[:, self.labels],
            phi=point.phi[:, self.labels],
            fractions=point.fractions,
            free_energy=self.free_energy(point),
        )
