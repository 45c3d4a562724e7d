"""The second derivative of the discrete ln Q, as coefficients for the Bloch kernel.

Write the field change as u, and -δq as d. Each step's two factors half = exp(-h w / 2) take up u, so node t of a block
takes it up with the trapezoid weight c_t: h inside, h / 2 at the ends. With s = φ / (N Q), and p the propagator from
the other end, differentiating the density s Σ c_t q_t p_t gives, for each direction,

    -δφ = s Σ_t c_t p_t y_t  +  s Σ_t c_t² q_t p_t u / 2,

where y_t is d just before node t takes up u. The second sum is local. The kernel's z is the value right after
diffusion, so y = half z, except at the first node, where y = z is what the vertex supplies by the product rule. Then

    behind_t = s c_t p_t × (half, or 1 at the first node)
    ahead_t  =   c_t q_t × (half, or 1 at the last node)
    decay    = half² inside, half at both ends.

In a taper, `half` is that of the step before the node in `behind`, that of the step after it in `ahead`, and one of
each in `decay`. The share τ_t of c_t is of its last segment, and the rest of its first.

Fields, χ and eigenvalues are multiplied by the `contour_unit` here, and S is divided by it. So all of `response` and
`zone` works with numbers of order 1, whatever the units of the melt, and only results are in those.

Nothing here depends on k. The change of Q, which exists at k = 0 only, is added in `ideal`.
"""

import functools
import itertools
import threading
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from ..kernels.bloch import TAPER_FIELDS, Program
from ..kernels.target import aligned_zeros, lanes
from ..melt import Solvent, contour_unit
from ..scft import uniform
from ..scft.contour import node_weights
from ..scft.gains import local_weights
from ..scft.gas import Level, gas_in
from ..scft.state import State

SINGLE_ROUNDING = 2e-7  # relative, of a propagator in single precision: a few units of its last place
NODE_ROUNDING = 6e-10  # and what each node adds to a density, in long contours: a hundredth of that place, as measured
LEAST_SINGLE_Q = 1e-18  # below this, products of two propagators leave the range of single precision


class Linearisation:
    """All that the response of one state needs, whatever the wavevector."""

    def __init__(self, state: State) -> None:
        self.state, self.gas = state, (gas := gas_in(state))
        self.layout = gas.layout
        self.unit, (self.vectors, chi) = contour_unit(state.melt), uniform.components(state.melt, state.fractions)
        self.chi = self.unit * chi
        self.diffusion = gas.contour.diffusion
        self._programs: dict[np.dtype, Program] = {}
        self._lock = threading.Lock()
        self._plan()

    @functools.cached_property
    def local_frame(self) -> np.ndarray:
        """Fields [monomer, component, orbit] for which S₊₋ is small and S₊₊ is nearly that of the homogeneous melt.

        Each exchange field comes with the pressure that cancels it, on average over the monomers at a point. The
        incompressible response is the same in any such frame, and far easier to iterate on in this one.
        """
        weights = local_weights(self.state, self.gas.phi)
        total = weights.sum(0)
        frame = self.vectors[:, :, None] - (self.vectors.T @ weights / total)[None]
        frame[:, -1] = self.vectors[:, -1:] / np.sqrt(total)
        return frame

    @functools.cached_property
    def rounding(self) -> float:
        """About how far float32 moves an eigenvalue.

        Where q is large p is small, and q's rounding falls everywhere. Every step rounds alike, so with many nodes, as
        a disperse block has, their sum matters more.
        """
        gas, worst = self.gas, 1.0
        level = gas.levels[-1]
        norms = [np.sqrt(q**2 @ self.layout.weight) for q in level.q]
        for n, forward, backward, _ in gas.edges:
            worst = max(worst, (norms[forward] * norms[backward][::-1]).max() / level.Q[n])
        if level.Q.min() < LEAST_SINGLE_Q:
            return np.inf
        return float(abs(self.chi).max() * max(SINGLE_ROUNDING * worst, NODE_ROUNDING * self.nodes))

    def _plan(self) -> None:
        """Number the nodes, and give each propagator a slot for z: its source's, where it is the only heir."""
        gas, count = self.gas, len(self.gas.propagators)
        heirs = Counter(source for item in gas.propagators for source, _ in item.sources)
        slots: list[int] = []
        for item in gas.propagators:
            alone = len(item.sources) == 1 and item.sources[0][1] == 1 and heirs[item.sources[0][0]] == 1
            slots.append(slots[item.sources[0][0]] if alone else max(slots, default=-1) + 1)
        blocks, node, decay = [], 0, 0
        sources: list[int] = []
        family = list(range(len(gas.levels) * count))  # propagators that depend on each other share a label
        for j in range(len(family)):
            item, nodes = gas.propagators[j % count], len(gas.levels[j // count].q[j % count])
            end = len(sources) + len(item.sources)
            blocks.append((item.first, item.last, node, node + nodes - 1, slots[j % count], len(sources), end, decay))
            sources += [slots[source] for source, _ in item.sources]
            node, decay = node + nodes, decay + (nodes if item.is_taper else 2)
            joined = {family[j - j % count + source] for source, _ in item.sources}
            family = [j if label in joined else label for label in family]
        self.blocks, self.sources = np.array(blocks, int).reshape(-1, 8), np.array(sources, int)
        self.families = [np.flatnonzero(np.array(family) == label) for label in set(family)]
        self.nodes, for_tapers = node, TAPER_FIELDS * any(item.is_taper for item in gas.propagators)
        self.fields = 2 * len(gas.parts.segments) + max(slots, default=0) + 1 + for_tapers

    def shares(self, count: int) -> list[np.ndarray]:
        """The propagators in at most `count` independent parts of about equal work."""
        if count == 1:
            return [np.arange(len(self.blocks))]
        steps = self.blocks[:, 3] - self.blocks[:, 2]
        parts = [np.zeros(0, int)] * max(1, min(count, len(self.families)))
        for family in sorted(self.families, key=lambda family: -steps[family].sum()):
            lightest = int(np.argmin([steps[part].sum() for part in parts]))
            parts[lightest] = np.union1d(parts[lightest], family)
        return parts

    def program(self, dtype: Any) -> Program:
        """The kernel's coefficients in this precision."""
        with self._lock:
            if np.dtype(dtype) not in self._programs:
                self._programs[np.dtype(dtype)] = self._coefficients(dtype)
            return self._programs[np.dtype(dtype)]

    def _against(self, level: Level) -> list[np.ndarray]:
        """For each propagator, Σ s p of all that run against it."""
        gas, sums = self.gas, [np.zeros_like(q) for q in level.q]
        for molecule, forward, backward, count in gas.edges:
            s = level.weight * count * gas.numbers[molecule] / level.Q[molecule]
            sums[forward] += s * level.q[backward][::-1]
            sums[backward] += s * level.q[forward][::-1]
        return sums

    def _coefficients(self, dtype: Any) -> Program:
        gas, table, orbits = self.gas, self.layout.bloch(dtype).coefficients, self.gas.w.shape[1]
        (ahead, behind), tau = np.zeros((2, max(self.nodes, 1), orbits), dtype), np.zeros(self.nodes, dtype)
        decay, couplings, rows = list[np.ndarray](), [], iter(self.blocks)
        local: dict[tuple[int, int], np.ndarray] = defaultdict(lambda: np.zeros(orbits))
        for level in gas.levels:
            for item, h, half, q, p in zip(
                gas.propagators, level.h, level.half, level.q, self._against(level), strict=True
            ):
                first, last = next(rows)[2:4]
                weights = node_weights(
                    gas.parts.uptake(item, last - first) if item.is_taper else np.full((last - first, 1), h)
                )
                c = weights.sum(1, keepdims=True)
                for (i, one), (j, other) in itertools.product(zip(item[:2], weights.T, strict=False), repeat=2):
                    local[i, j] += np.einsum("t,tp,tp->p", one * other / 2, q, p)
                ahead[first:last], ahead[last] = c[:-1] * q[:-1] * half, c[-1] * q[-1]
                behind[first], behind[first + 1 : last + 1] = c[0] * p[0], c[1:] * p[1:] * half
                tau[first : last + 1] = weights[:, -1] / c[:, 0]
                decay += [half[0], *(half[:-1] * half[1:]), half[-1]] if item.is_taper else [half[0], half[0] ** 2]
                ends = [(level.q[source][-1], times) for source, times in item.sources]
                for j, (_, times) in enumerate(ends):
                    couplings.append(times * np.prod([end ** (m - (i == j)) for i, (end, m) in enumerate(ends)], 0))
        for n, species in enumerate(gas.parts.species):
            if isinstance(member := gas.melt.species[species], Solvent):
                i = gas.melt.monomers.index(member.monomer)
                local[i, i] += gas.numbers[n] * member.size**2 * gas.shares[n, i]
        decays, coupled = (np.array(each, dtype).reshape(-1, orbits) for each in (decay, couplings))
        stepping = table(ahead), table(behind), tau, table(decays), self.sources, table(coupled)
        at_once = np.array(list(local)), table(np.array(list(local.values())))
        return Program(self.blocks, *stepping, *at_once, *self.frame_tables(self.local_frame, dtype))

    def frame_tables(self, frame: np.ndarray, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
        """The `frame` and the `readout` of a Program, from fields [monomer, component, orbit]."""
        layout, by_segment = self.layout.bloch(dtype), np.tensordot(self.gas.parts.segments, frame, 1)
        return layout.coefficients(by_segment), layout.coefficients(by_segment / (self.unit * layout.round_trip))

    def workspace(self, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
        """This thread's `work` and `whole` arrays for the kernel. They are large, so only the last pair is kept."""
        grid, point = self.layout.bloch(dtype).whole, (2, lanes(dtype))
        shapes = (self.fields, len(grid.whole_of_stored), *point), (len(grid.stored_of_whole), *point)
        if getattr(_scratch, "key", None) != (shapes, np.dtype(dtype)):
            _scratch.key, _scratch.arrays = None, None
            _scratch.arrays = aligned_zeros(shapes[0], dtype), aligned_zeros(shapes[1], dtype)
            _scratch.key = shapes, np.dtype(dtype)
        return _scratch.arrays


_cached = functools.lru_cache(maxsize=5)(Linearisation)  # three rungs, and the two checks above them
_building, _scratch = threading.Lock(), threading.local()


def linearisation(state: State) -> Linearisation:
    """The state's Linearisation; the last few are kept."""
    with _building:
        return _cached(state)
