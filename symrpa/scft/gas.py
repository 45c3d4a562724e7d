"""The ideal gas of molecules in given fields: one discrete ln Q for each species, and its exact first derivatives.

A block of n steps of length h is stepped by q[t + 1] = half D half q[t], with half = exp(-h w / 2) and
D = exp(h b² ∇² / 6). This is reversible, so its error is even in h, and

    ln Q = (4 ln Q(h / 2) - ln Q(h)) / 3

is of fourth order. With p the propagator from the other end, differentiating a level's Q = ⟨q[t] p[n - t]⟩ gives

    -δ ln Q / δw = (h / Q) Σ_t' q[t] p[n - t]                          (the trapezoid rule)
    -∂ ln Q / ∂θ = (h b² / 6 Q) Σ_t ⟨half p[n - t] · (∂|G|²/∂θ) (q[t] / half)⟩      for a cell parameter θ.

Each step of a taper has its own `half`, from the mean makeup of that step. A species of size N fills the fraction
φ = Q exp(μ), and has the density -(φ / N) δ ln Q / δw. If it is disperse, ln Q and N are the means over its molecules,
and F and μ leave out their constant entropy of mixing.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..cell import coupled_axes
from ..kernels.layout import Layout, layout_for
from ..kernels.symmetric import HALVES, NODES, add_densities
from ..machine import require_memory
from ..melt import Melt, Solvent
from .architecture import architecture
from .contour import LEVEL_WEIGHTS, contour
from .diffusion import propagators, strained_overlaps
from .state import State

FIELD_BYTES = 100  # for each monomer type and grid point: a dozen whole fields, and their transforms


@dataclass(frozen=True)
class Level:
    """One contour resolution. The fields are shifted to a least value of 0, so that no propagator overflows."""

    weight: float
    h: list[float]  # by propagator
    half: list[np.ndarray]  # [step, orbit], with one row for all steps unless it is a taper
    q: list[np.ndarray]
    Q: np.ndarray  # by molecule
    shares: np.ndarray  # [molecule, monomer, orbit]: densities for φ = 1


def check_memory(melt: Melt, points: float, steps: float, grid: tuple[int, ...]) -> None:
    """Refuse a calculation whose propagators, of `points` values a step, cannot be held."""
    nodes = sum(3 * propagator.steps(steps) + 2 for propagator in architecture(melt, steps).propagators)
    size = np.dtype(float).itemsize * nodes * points + FIELD_BYTES * len(melt.monomers) * np.prod(grid, dtype=float)
    what = f"A {'×'.join(map(str, grid))} grid with {steps:g} contour steps"
    require_memory(size, what, "Use a coarser grid, fewer steps or a larger tol.")


class Gas:
    """The molecules of `melt` in the fields w[monomer, orbit], in a cell of reciprocal metric g."""

    def __init__(self, melt: Melt, layout: Layout, g: np.ndarray, steps: float, w: np.ndarray) -> None:
        self.melt, self.layout, self.g, self.steps = melt, layout, g, steps
        self.contour = contour(melt, steps)
        self.parts = parts = self.contour.parts
        self.propagators, self.edges = parts.propagators, parts.edges
        self.sizes = np.array([member.size for member in melt.species])
        floor = w.min(1)
        self.w = w - floor[:, None]
        self._halves = np.exp(self.contour.exponents @ self.w)
        self._q = propagators(layout, g, self.contour, self._halves)
        self._shares = self._densities()
        self._Q = (self._shares @ layout.weight).sum(2)
        self._shares /= self._Q[..., None, None]
        log_q = LEVEL_WEIGHTS @ np.log(self._Q)
        self.log_q = np.bincount(parts.species, parts.share * log_q) - self.sizes * (melt.composition @ floor)
        amounts = zip(melt.species, self.log_q, strict=True)
        self.fractions = np.array([x.phi if x.mu is None else np.exp(x.mu + log_q) for x, log_q in amounts])
        #: φ / N of each molecule.
        self.numbers = (self.fractions / self.sizes)[parts.species] * parts.share
        amounts_by_level = (LEVEL_WEIGHTS[:, None] * self.numbers * parts.size).ravel()
        #: Volume fractions [monomer, orbit].
        self.phi = (amounts_by_level @ self._shares.reshape(len(amounts_by_level), -1)).reshape(w.shape)

    def _densities(self) -> np.ndarray:
        """[level, molecule, monomer, orbit], whose sum over the monomers has the mean Q."""
        parts, tables, orbits = self.parts, self.contour, self.w.shape[1]
        densities = np.zeros((len(LEVEL_WEIGHTS), len(parts.size), len(parts.segments), orbits))
        rows = densities.reshape(-1, orbits)
        add_densities(rows, self._q, tables.runs, tables.pairs, tables.segments, tables.trapezoid)
        for n, species in enumerate(parts.species.tolist()):
            if isinstance(member := self.melt.species[species], Solvent):
                i = self.melt.monomers.index(member.monomer)
                densities[:, n, i] = np.exp(-member.size * self.w[i])
        return parts.segments.T @ densities if len(parts.segments) > len(self.w) else densities

    @cached_property
    def shares(self) -> np.ndarray:
        """[molecule, monomer, orbit]: densities for φ = 1."""
        return np.tensordot(LEVEL_WEIGHTS, self._shares, 1)

    @cached_property
    def levels(self) -> list[Level]:
        """The finer and the coarser one."""
        found, count = [], len(self.propagators)
        for n, weight in enumerate(LEVEL_WEIGHTS.tolist()):
            own = slice(n * count, (n + 1) * count)
            half = [self._halves[run[HALVES] : run[HALVES + 1]] for run in self.contour.runs[own]]
            q = [self._q[run[NODES] : run[NODES + 1]] for run in self.contour.runs[own]]
            found.append(Level(weight, self.contour.h[own].tolist(), half, q, self._Q[n], self._shares[n]))
        return found

    @property
    def potential(self) -> float:
        """What depends on the cell and the steps in the free energy: -φ ln Q / N, or -φ / N where μ is given."""
        fixed = [member.mu is None for member in self.melt.species]
        return float(-(self.fractions * np.where(fixed, self.log_q, 1) / self.sizes).sum())

    def stress(self, changes: np.ndarray) -> np.ndarray:
        """The derivative of the free energy at fixed fields, for each of the given changes [m, dim, dim] of g."""
        tables = self.contour
        by_molecule = (LEVEL_WEIGHTS[:, None] * self.numbers / self._Q).ravel()
        by_pair = by_molecule[tables.owners] * tables.counts * tables.diffusion[tables.pairs[:, 0]]
        return np.asarray(strained_overlaps(self.layout, self.g, changes, tables, self._halves, self._q) @ by_pair)

    def free_energy(self, w: np.ndarray) -> float:
        """F = Σ φ (μ - 1) / N + ⟨½ φ χ φ - w·φ⟩, given the fields that this gas was made with.

        The term ⟨ξ (Σφ - 1)⟩, which vanishes at a solution, makes F stationary in w.
        """
        present = self.fractions > 0
        phi, mu = self.fractions[present], np.log(self.fractions[present]) - self.log_q[present]
        mean_field, total = self.melt.chi @ self.phi, self.phi.sum(0)
        pressure = ((w - mean_field) * self.phi).sum(0) / total
        density = ((mean_field / 2 - w) * self.phi).sum(0) + pressure * (total - 1)
        return float((phi * (mu - 1) / self.sizes[present]).sum() + density @ self.layout.weight)


def gas_in(state: State, melt: Melt | None = None, steps: float | None = None) -> Gas:
    """The gas in a state's fields and cell: that of its own melt with its own steps, unless others are given."""
    g = state.cell.reciprocal_metric
    layout = layout_for(state.group, state.grid, coupled_axes(g))
    return Gas(melt or state.melt, layout, g, steps or state.steps, layout.compress(state.w))
