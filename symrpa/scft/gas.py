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

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np

from ..cell import coupled_axes, shortest_waves, squared_length
from ..kernels.layout import Layout, layout_for
from ..machine import parallel_map, require_memory
from ..melt import Melt, Solvent
from ..numerics import EXACT
from .architecture import architecture
from .diffusion import filtered_overlap, propagate
from .state import State

T = TypeVar("T")

LEVELS = ((2, 4 / 3), (1, -1 / 3))  # refinement of the step, and weight in ln Q
WORTH_THREADS = 2e5  # grid values times steps
LINES_SPARED = 16  # symmetry spares a step no more than this factor, though a field may have fewer values still
FIELD_BYTES = 100  # for each monomer type and grid point: a dozen whole fields, and their transforms
SHAPE_DIGITS = 14  # of a metric: enough to keep the ties between aliases, and few enough to drop its rounding
NO_CHANGE = 1e-12  # a smaller share of a change of g is rounding


@dataclass(frozen=True)
class Level:
    """One contour resolution. The fields are shifted to a least value of 0, so that no propagator overflows."""

    weight: float
    h: list[float]  # by propagator
    half: list[np.ndarray]  # [step, orbit], with one row for all steps unless it is a taper
    q: list[np.ndarray]
    Q: np.ndarray  # by molecule
    shares: np.ndarray  # [molecule, monomer, orbit]: densities for φ = 1


def node_weights(uptake: np.ndarray) -> np.ndarray:
    """The trapezoid rule: each node has half of the steps on both sides of it."""
    padded = np.pad(uptake, ((1, 1), (0, 0)))
    return (padded[1:] + padded[:-1]) / 2


def set_waves(layout: Layout, g: np.ndarray, k: np.ndarray) -> list[tuple[np.ndarray, tuple[np.ndarray, ...]]]:
    """For each set of coupled axes, its shortest waves h + k and the index of its block in a metric."""
    parts = zip(layout.axes, layout.shapes, layout.metric_blocks, strict=True)
    return [(shortest_waves(shape, g[block], k[list(part)]), block) for part, shape, block in parts]


def diffusion_factors(layout: Layout, g: np.ndarray, k: np.ndarray, c: np.ndarray) -> np.ndarray:
    """exp(-c |G + k|²) for each c, one set of axes after another, with the inverse transform's normalisation."""
    squares = [squared_length(waves, g[block]).ravel() for waves, block in set_waves(layout, g, k)]
    return np.concatenate([np.exp(-c[:, None] * square) / square.size for square in squares], 1)


def check_memory(melt: Melt, points: float, steps: float, grid: tuple[int, ...]) -> None:
    """Refuse a calculation whose propagators, of `points` values a step, cannot be held."""
    nodes = sum(3 * propagator.steps(steps) + 2 for propagator in architecture(melt, steps).propagators)
    size = np.dtype(float).itemsize * nodes * points + FIELD_BYTES * len(melt.monomers) * np.prod(grid, dtype=float)
    what = f"A {'×'.join(map(str, grid))} grid with {steps:g} contour steps"
    require_memory(size, what, "Use a coarser grid, fewer steps or a larger tol.")


def _stages_alike(layout: Layout, stage: int, change: np.ndarray) -> set[int]:
    """The sets of axes that a symmetry of both the fields and a change of g takes this one to."""
    rotations, axes = layout.group.rotations[layout.group.cosets], layout.axes
    if len(axes) == 1 or any(len(part) > 1 for part in axes):
        return {stage}
    kept = abs(rotations @ change @ rotations.transpose(0, 2, 1) - change).max((1, 2)) < EXACT * abs(change).max()
    images = rotations[kept][:, :, axes[stage][0]].any(0)
    return {n for n, part in enumerate(axes) if images[part[0]]}


@lru_cache(maxsize=8)
def _slopes(layout: Layout, changes: bytes, aliases: bytes) -> list[tuple[int, int, np.ndarray]]:
    """∂|G|²/∂θ as factors, each with its change of g and its set of axes. All of one iteration ask for the same.

    `aliases` holds a metric with the same shortest waves as the gas's own.
    """
    dim, found = len(layout.grid), []
    for stage, (waves, block) in enumerate(set_waves(layout, np.frombuffer(aliases).reshape(dim, dim), np.zeros(dim))):
        for m, change in enumerate(np.frombuffer(changes).reshape(-1, dim, dim)):
            alike = _stages_alike(layout, stage, change)
            if stage == min(alike) and abs(change[block]).max() > NO_CHANGE * abs(change).max():
                slope = len(alike) * squared_length(waves, change[block])
                mirrored = np.roll(np.flip(slope), 1, range(slope.ndim))  # aliases of equal length share equally
                factor = np.zeros(layout.factor_start[-1])
                factor[slice(*layout.factor_start[stage : stage + 2])] = (slope + mirrored).ravel() / 2 / slope.size
                found.append((m, stage, factor))
    return found


def _shape_of(layout: Layout, g: np.ndarray) -> np.ndarray:
    """The metric with each set of axes scaled to unit size, which leaves its shortest waves as they are."""
    shape = np.zeros_like(g)
    for block in layout.metric_blocks:
        shape[block] = g[block] / g[block].max()
    return shape.round(SHAPE_DIGITS)


class Gas:
    """The molecules of `melt` in the fields w[monomer, orbit], in a cell of reciprocal metric g."""

    def __init__(self, melt: Melt, layout: Layout, g: np.ndarray, steps: float, w: np.ndarray) -> None:
        self.melt, self.layout, self.g, self.steps = melt, layout, g, steps
        self.parts = parts = architecture(melt, steps)
        self.propagators, self.edges = parts.propagators, parts.edges
        self.sizes = np.array([member.size for member in melt.species])
        floor = w.min(1)
        self.w = w - floor[:, None]
        self.levels = self._levels()
        log_q = np.sum([level.weight * np.log(level.Q) for level in self.levels], axis=0)
        self.log_q = np.bincount(parts.species, parts.share * log_q) - self.sizes * (melt.composition @ floor)
        amounts = zip(melt.species, self.log_q, strict=True)
        self.fractions = np.array([x.phi if x.mu is None else np.exp(x.mu + log_q) for x, log_q in amounts])
        #: φ / N of each molecule.
        self.numbers = (self.fractions / self.sizes)[parts.species] * parts.share
        self.shares = np.sum([level.weight * level.shares for level in self.levels], axis=0)

    @cached_property
    def phi(self) -> np.ndarray:
        """Volume fractions [monomer, orbit]."""
        return np.einsum("s,sip->ip", self.numbers * self.parts.size, self.shares)

    @property
    def potential(self) -> float:
        """What depends on the cell and the steps in the free energy: -φ ln Q / N, or -φ / N where μ is given."""
        fixed = [member.mu is None for member in self.melt.species]
        return float(-(self.fractions * np.where(fixed, self.log_q, 1) / self.sizes).sum())

    def _map(self, function: Callable[[int], T], items: Sequence[int]) -> list[T]:
        steps = sum(propagator.steps(self.steps) for propagator in self.propagators)
        work = steps * max(self.w.shape[1], self.layout.orbit.size / LINES_SPARED)
        return parallel_map(function, items) if work > WORTH_THREADS else list(map(function, items))

    def _levels(self) -> list[Level]:
        parts, count = self.parts, len(self.propagators)
        jobs = [(item, refinement * item.steps(self.steps)) for refinement, _ in LEVELS for item in self.propagators]
        h = [item.length / n for item, n in jobs]
        w = parts.segments @ self.w
        half = [
            np.exp(-parts.uptake(item, n) / 2 @ w[[item.first, item.last]])
            if item.is_taper
            else np.exp(-step / 2 * w[item.first, None])
            for step, (item, n) in zip(h, jobs, strict=True)
        ]
        c = np.array(h) * [parts.mean_b2(item) / 6 for item, _ in jobs]
        factors = diffusion_factors(self.layout, self.g, np.zeros(len(self.g)), c)
        q = [np.empty((n + 1, self.w.shape[1])) for _, n in jobs]

        def run(j: int) -> None:
            q[j][0] = 1
            for source, times in jobs[j][0].sources:
                q[j][0] *= q[j - j % count + source][-1] ** times
            propagate(self.layout, q[j], half[j], factors[j])

        depth: list[int] = []
        for item in self.propagators:
            depth.append(1 + max((depth[source] for source, _ in item.sources), default=-1))
        for generation in sorted(set(depth)):
            ready = [j for j in range(len(jobs)) if depth[j % count] == generation]
            self._map(run, sorted(ready, key=lambda j: -jobs[j][1]))
        runs = [slice(n * count, (n + 1) * count) for n in range(len(LEVELS))]
        return [self._level(weight, h[s], half[s], q[s]) for (_, weight), s in zip(LEVELS, runs, strict=True)]

    def _level(self, weight: float, h: list[float], half: list[np.ndarray], q: list[np.ndarray]) -> Level:
        parts = self.parts
        shares = np.zeros((len(parts.size), len(parts.segments), self.w.shape[1]))
        for n, forward, backward, count in self.edges:
            item, ahead, behind = self.propagators[forward], q[forward], q[backward][::-1]
            if item.is_taper:
                weights = node_weights(parts.uptake(item, len(ahead) - 1))
                shares[n, [item.first, item.last]] += count / parts.size[n] * weights.T @ (ahead * behind)
            else:
                integral = np.einsum("tp,tp->p", ahead, behind) - (ahead[0] * behind[0] + ahead[-1] * behind[-1]) / 2
                shares[n, item.first] += count * h[forward] / parts.size[n] * integral
        for n, species in enumerate(parts.species.tolist()):
            if isinstance(member := self.melt.species[species], Solvent):
                i = self.melt.monomers.index(member.monomer)
                shares[n, i] = np.exp(-member.size * self.w[i])
        if len(parts.segments) > len(self.w):
            shares = parts.segments.T @ shares
        Q = shares.sum(1) @ self.layout.weight
        return Level(weight, h, half, q, Q, shares / Q[:, None, None])

    def stress(self, changes: np.ndarray) -> np.ndarray:
        """The derivative of the free energy at fixed fields, for each of the given changes [m, dim, dim] of g."""
        layout = self.layout
        slopes = _slopes(layout, np.asarray(changes, float).tobytes(), _shape_of(layout, self.g).tobytes())
        jobs = [(*slope, level, edge) for slope in slopes for level in self.levels for edge in self.edges]

        def term(j: int) -> float:
            _, stage, factor, level, (n, forward, backward, count) = jobs[j]
            q, p, half = level.q[forward], level.q[backward], level.half[forward]
            overlap = filtered_overlap(layout, q, p, half, stage, factor)
            c = level.h[forward] * self.parts.mean_b2(self.propagators[forward]) / 6
            return level.weight * count * self.numbers[n] / level.Q[n] * c * overlap

        return np.bincount([job[0] for job in jobs], self._map(term, range(len(jobs))), len(changes))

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
