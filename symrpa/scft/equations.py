"""The self-consistent field equations on one grid, as a preconditioned residual.

In the components of `uniform.components`, w = V y. The equations are

    y₋ = V₋ᵀ χ φ      (exchange),        Σᵢ φᵢ = 1      (pressure y₊),        ∂F/∂θ = 0      (cell).

The residual is an approximate Newton step for each. Exchange fields move to their target. Pressure moves by the excess
density over the homogeneous S₊₊(G), and cancels the change of field that the monomers at each point would feel. The
cell moves by its stress over a modulus that grows with the energy of segregation.

The disordered melt solves these equations too. To keep away from it, the amplitude of y₋ can be held: χ is then
multiplied by whatever `strength` gives that amplitude.

In a polar group the crystal can slide at no cost but the grid's pinning, which it would creep down for ever. That part
of the residual is left out, so the crystal stays where it is.
"""

import dataclasses
import functools

import numpy as np
import scipy.fft
import scipy.linalg

from spacegroups import SpaceGroup

from ..cell import Cell, coupled_axes, free_strains, shortest_waves, squared_length
from ..errors import OrderLostError
from ..kernels.layout import layout_for
from . import uniform
from .anderson import converge
from .fourier import amplitudes, synthesis
from .gas import Gas, check_memory
from .state import State

NO_ORDER = 2e-5  # a density wave of less than this amplitude is the disordered melt


@functools.lru_cache(maxsize=12)
def _orbits(group: SpaceGroup, grid: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    labels = group.orbits(grid)
    _, first, counts = np.unique(labels, return_index=True, return_counts=True)
    return labels, first, counts / counts.sum()


def local_weights(state: State, phi: np.ndarray) -> np.ndarray:
    """φᵢ(r) S₊ᵢ / ⟨φᵢ⟩ [monomer, point]: the density that a field on each type moves, at the interfaces' scale."""
    k = 4 * uniform.coil_wavenumber(state.melt)
    S = uniform.ideal_response(state.melt, state.fractions, np.array(k**2))
    mean = state.fractions @ state.melt.composition
    return np.maximum(phi, 1e-9 * mean[:, None]) * (S.sum(0) / S.sum() / np.where(mean > 0, mean, 1))[:, None]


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
        self.labels, first, self.weight = _orbits(group, grid)
        self.to_layout, self.from_layout = self.labels.ravel()[self.layout.first], self.layout.orbit.ravel()[first]
        self.first = first

        self.V, self.chi = uniform.components(self.melt, guess.fractions)
        self.ordering = self.chi < 0
        k2 = squared_length(shortest_waves(grid, self.g), self.g)[..., : grid[-1] // 2 + 1]
        table = np.r_[0, np.geomspace(1e-2, 1e5, 100) * uniform.coil_wavenumber(self.melt) ** 2]
        S = self.V.T @ uniform.ideal_response(self.melt, guess.fractions, table, guess.steps) @ self.V
        self.to_pressure = np.interp(k2, table, 1 / S[:, -1, -1])
        exchanged = [
            phi * x.size for phi, x in zip(guess.fractions, self.melt.species, strict=True) if x.mu is not None
        ]
        self.to_pressure.flat[0] = len(self.V.T) / max(sum(exchanged), 1e-6) if exchanged else 0
        self.damping = 1 / (1 + np.maximum(self.chi, 0) * np.einsum("kaa->ka", uniform.incompressible(S)).max(0))
        self.response = local_weights(guess, np.ones((len(self.V), 1)))

        y = self.V.T @ self._averaged(guess.w)
        self.amplitude = self._amplitude(y)
        self.scale = self.amplitude if guess.ordered else 1 + abs(self.chi).max()
        self.root = np.sqrt(self.weight) / max(self.scale, 1e-12)
        self.x = np.r_[(y * self.root).ravel(), np.zeros(len(strains))]
        self.slides = self._slides(y, len(self.x))
        self.held: float | None = None
        self.strength, self.evaluations = 1.0, 0

    def _averaged(self, fields: np.ndarray) -> np.ndarray:
        sums = [np.bincount(self.labels.ravel(), field.ravel()) for field in fields]
        return np.array(sums) / (self.weight * self.labels.size)

    def _amplitude(self, y: np.ndarray) -> float:
        waves = y[: len(self.chi)][self.ordering]
        return float(np.sqrt(((waves - (waves @ self.weight)[:, None]) ** 2).sum(0) @ self.weight))

    def _slides(self, y: np.ndarray, size: int) -> np.ndarray:
        """Orthonormal changes of x that translate the fields along the directions which the group leaves free."""
        group, grid = self.guess.group, self.guess.grid
        free = scipy.linalg.orth(group.rotations.mean(0).round(9)).T
        if not len(free) or not self.guess.ordered:
            return np.zeros((0, size))
        h = shortest_waves(grid, self.g)
        h, waves = np.where(2 * abs(h) == grid, 0, h), amplitudes(y[:, self.labels], len(grid))
        slopes = [self._averaged(synthesis(1j * (h @ t) * waves, len(grid)).real) * self.root for t in free]
        slides = scipy.linalg.orth(np.reshape(slopes, (len(free), -1)).T, 1e-6).T
        return np.pad(slides, ((0, 0), (0, size - slides.shape[1])))

    def _unpack(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        split = len(x) - len(self.changes)
        return x[:split].reshape(-1, len(self.root)) / self.root, self.g + np.tensordot(x[split:], self.changes, 1)

    def residual(self, x: np.ndarray) -> np.ndarray:
        """The step that each equation asks for; not finite if x is absurd."""
        self.evaluations += 1
        y, g = self._unpack(x)
        if np.linalg.eigvalsh(g)[0] <= 0:
            return np.full_like(x, np.nan)
        self.gas = gas = Gas(self.melt, self.layout, g, self.guess.steps, (self.V @ y)[:, self.to_layout])
        phi = gas.phi[:, self.from_layout]
        excess = phi.sum(0) - 1
        local = np.maximum(phi, 1e-9) * self.response
        total = local.sum(0)
        phi = phi - local * (excess / total)  # as it will be once the pressure has done its work
        target = self.V[:, :-1].T @ self.melt.chi @ phi
        mean, amplitude = (target @ self.weight)[:, None], self._amplitude(target)
        if self.held is not None:
            self.strength = self.held / amplitude
            target = mean + self.strength * (target - mean)
        elif self.guess.ordered and amplitude < NO_ORDER * abs(self.chi[0]):
            raise OrderLostError(f"{self.guess.title}: the order is lost, and the fields relax to the disordered melt.")
        exchange = (target - y[:-1]) * self.damping[:, None]

        spread = (excess / np.sqrt(total))[self.labels] if self.melt.closed else excess[self.labels]
        filtered = scipy.fft.irfftn(scipy.fft.rfftn(spread) * self.to_pressure, spread.shape).ravel()[self.first]
        pressure = filtered / np.sqrt(total) if self.melt.closed else filtered
        count = len(self.V.T)
        pressure = pressure / count**0.5 - count**0.5 * (local * (self.V[:, :-1] @ exchange)).sum(0) / total
        if self.melt.closed:
            pressure -= pressure @ self.weight
        modulus = 2 * self.strength * amplitude**2 / abs(self.chi[0]) if len(self.changes) else 1.0
        strain = -gas.stress(self.changes) / modulus if len(self.changes) else []
        step = np.r_[(np.vstack([exchange, pressure]) * self.root).ravel(), strain]
        return step - self.slides @ step @ self.slides if len(self.slides) else step

    def solve(self, precision: float, limit: int = 600, plain: int = 0, held: float | None = None) -> State:
        """Converge from the guess, if `held` at that amplitude, and return the state."""
        self.held = held
        with np.errstate(all="ignore"):  # a wild step shows as a residual that is not finite, and is taken back
            y, g = self._unpack(converge(self.residual, self.x, precision, limit, plain))
        gas, phi = self.gas, self.gas.phi[:, self.from_layout]
        w = self.V @ y
        energy = gas.free_energy(w[:, self.to_layout])
        present = np.asarray(self.V.any(1))
        mean_field = self.melt.chi @ phi
        pressure = (w - mean_field)[present].mean(0)
        shift = pressure @ self.weight if self.melt.closed else 0.0
        w = np.where(present[:, None], w, mean_field + pressure) - shift
        with np.errstate(divide="ignore"):
            mu = np.log(gas.fractions) - gas.log_q - shift * gas.sizes
        return dataclasses.replace(
            self.guess,
            cell=Cell.from_metric(4 * np.pi**2 * np.linalg.inv(g)) if len(self.changes) else self.guess.cell,
            w=w[:, self.labels],
            phi=phi[:, self.labels],
            free_energy=energy / self.melt.N,
            fractions=gas.fractions,
            mu=mu,
            iterations=self.guess.iterations + self.evaluations,
        )
