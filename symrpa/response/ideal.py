"""The ideal-gas response S(k), with δφ = -S δw, as an operator on plane waves and on symmetry-adapted blocks.

Only the waves that the centring allows are kept, so no bands are folded. At k = 0 a species of fixed amount also feels
the change of its Q: each level adds -φ N ρ ⟨ρ·δw⟩, with ρ its density for φ = 1. A species of fixed μ has
φ = Q exp(μ), which adds the opposite term with the extrapolated ρ.
"""

import functools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from spacegroups import Basis

from ..cell import shortest_waves, squared_length
from ..kernels.bloch import respond
from ..kernels.target import aligned_zeros, lanes
from ..machine import thread_count
from ..scft import uniform
from ..scft.fourier import amplitudes, synthesis
from ..scft.gas import diffusion_factors
from ..scft.state import State
from .lanes import Task
from .packing import Packing, Request
from .program import linearisation
from .wavevector import Wavevector

WORTH_SPLITTING = 1e5  # grid points times steps, above which one batch is shared among threads
NEGLIGIBLE_FACTOR = 1e-22  # a smaller factor of diffusion is set to 0, since it would make slow subnormal numbers
TABLE_SIZE = 200  # wavenumbers at which the homogeneous response is tabulated
LEAST_RESPONSE = 1e-12  # of that table; the preconditioner divides by it, and S̃ vanishes at k = 0


class IdealResponse:
    """S(k) in a frame of fields: `frame[monomer, component, orbit]`, by default the local one."""

    def __init__(self, state: State, k: Wavevector, dtype: Any = np.float64, frame: np.ndarray | None = None) -> None:
        self.state, self.k, self.dtype = state, k, np.dtype(dtype)
        self.complex = np.result_type(dtype, np.complex64)
        self.linear = linear = linearisation(state)
        self.chi, self.lanes = linear.chi, lanes(dtype)
        self.frame = linear.frame(dtype) if frame is None else np.ascontiguousarray(frame, dtype)
        self.components = self.frame.shape[1]
        self.waves = state.group.waves(state.grid)
        factors = diffusion_factors(linear.layout, state.cell.reciprocal_metric, k.periodic, linear.diffusion)
        factors[:, : linear.layout.factor_start[1]] *= np.exp(-linear.diffusion * k.uniform**2)[:, None]
        factors[factors < NEGLIGIBLE_FACTOR] = 0
        self.factors = (factors if len(factors) else np.zeros((1, 1))).astype(dtype)
        self.applications = 0

    @functools.cached_property
    def indices(self) -> np.ndarray:
        """h + k of each wave."""
        grid = self.state.grid
        return shortest_waves(grid, self.state.cell.reciprocal_metric, self.k.periodic).reshape(-1, len(grid))[
            self.waves
        ]

    @functools.cached_property
    def k2(self) -> np.ndarray:
        """|G + k|² of each wave."""
        return squared_length(self.indices, self.state.cell.reciprocal_metric) + self.k.uniform**2

    @property
    def drops_uniform(self) -> bool:
        """Whether the first wave has no response at all."""
        return self.k.conserving and self.state.melt.closed

    @functools.cached_property
    def homogeneous(self) -> np.ndarray:
        """For preconditioning, [component, wave]: the homogeneous melt's S̃ for each exchange component, then S₊₊."""
        table, values = _homogeneous_table(self.state)
        return np.array([np.interp(self.k2, table, row) for row in values], self.dtype)

    def to_components(self, densities: np.ndarray) -> np.ndarray:
        """Densities [..., monomer, *grid] as waves [..., component, wave] in the frame."""
        state, orbit = self.state, self.linear.layout.orbit.ravel()
        flat = densities.reshape(*densities.shape[: -len(state.grid)], -1)
        mixed = np.einsum("icp,...ip->...cp", self.frame[:, :, orbit], flat)
        waves = amplitudes(mixed.reshape(*mixed.shape[:-1], *state.grid), len(state.grid))
        return waves.reshape(mixed.shape)[..., self.waves]

    def to_monomers(self, waves: np.ndarray) -> np.ndarray:
        """Exchange components [n, component, wave] as densities [n, monomer, *grid]."""
        grid = self.state.grid
        coefficients = np.zeros((*waves.shape[:2], int(np.prod(grid))), waves.dtype)
        coefficients[..., self.waves] = waves
        periodic = synthesis(coefficients.reshape(*waves.shape[:2], *grid), len(grid))
        vectors = self.linear.vectors[:, :-1].astype(waves.real.dtype).reshape(-1, waves.shape[1], *[1] * len(grid))
        return functools.reduce(np.add, (vectors[:, a] * periodic[:, a, None] for a in range(waves.shape[1])))

    def on_grid_of(self, state: State, waves: np.ndarray) -> np.ndarray:
        """This operator's waves [..., wave] as those of another state, as far as its grid holds them."""
        if state.grid == self.state.grid:
            return waves
        h = np.rint(self.indices - self.k.periodic).astype(int)
        fits, allowed = (abs(self.indices) < np.array(state.grid) / 2).all(1), state.group.waves(state.grid)
        places = np.searchsorted(allowed, np.ravel_multi_index(h[fits].T, state.grid, mode="wrap"))
        moved = np.zeros((*waves.shape[:-1], len(allowed)), waves.dtype)
        moved[..., places] = waves[..., fits]
        return moved

    @functools.cached_property
    def _fixed_amounts(self) -> tuple[np.ndarray, np.ndarray]:
        gas, weights, shares = self.linear.gas, [], []
        for n, member in enumerate(self.state.melt.species):
            terms = [(-level.weight, level.shares[n]) for level in gas.levels]
            for weight, share in terms + ([] if member.mu is None else [(1.0, gas.shares[n])]):
                weights.append(weight * gas.fractions[n] * member.size)
                shares.append(self.to_components(self.linear.layout.expand(share)))
        return np.array(weights, self.dtype), np.array(shares, self.complex)

    @property
    def family(self) -> Hashable:
        """Operators of one state, frame and precision can share a call."""
        return id(self.frame)

    @property
    def dear(self) -> bool:
        """A call steps through the whole contour."""
        return True

    def parts(self, threads: int) -> Sequence[np.ndarray | None]:
        """The propagators in independent sets, if the call is long enough to share among threads."""
        if threads > 1 and len(self.waves) * self.linear.blocks[:, 2].max(initial=0) > WORTH_SPLITTING:
            return self.linear.shares(threads)
        return [None]

    def apply(self, fields: np.ndarray) -> np.ndarray:
        """S fields, for fields[component, at most `lanes`, wave]."""
        return self.apply_lanes([self] * fields.shape[1], fields)

    def apply_lanes(self, owners: Sequence[Any], fields: np.ndarray, part: np.ndarray | None = None) -> np.ndarray:
        """S fields, each lane at the k of its owner; or the share of the propagators in `part`."""
        linear, fields = self.linear, np.ascontiguousarray(fields, self.complex)
        part = np.arange(len(linear.blocks)) if part is None else part
        result, first = np.empty_like(fields), not len(part) or part[0] == 0
        program, tables = linear.program(self.dtype), linear.layout.bloch(self.dtype)
        factors = aligned_zeros((*self.factors.shape, self.lanes), self.dtype)
        factors[..., : len(owners)] = np.stack([owner.factors for owner in owners], -1)
        factors, scale = factors.reshape(len(factors), -1), 1 / linear.layout.orbit.size
        respond(fields, result, self.frame, program, part, first, factors, scale, tables, *linear.workspace(self.dtype))
        conserving = [lane for lane, owner in enumerate(owners) if owner.k.conserving]
        if conserving and first:
            weights, shares = owners[conserving[0]]._fixed_amounts
            overlaps = sum(map(np.matmul, fields[:, conserving], shares.conj().transpose(1, 2, 0)))
            result[:, conserving] += (overlaps * weights) @ shares.transpose(1, 0, 2)
        return result

    def applying(self, basis: Basis, requests: Sequence[tuple[Any, Request]]) -> Task[list[np.ndarray]]:
        """For each (block, request), the images [component, n, block size]."""
        packing = Packing(basis, requests, self.components, self.dtype, thread_count() * self.lanes)
        self.applications += sum(len(request.vectors) for _, request in requests)
        return (yield from packing.through(self))


@functools.lru_cache(maxsize=3)
def _homogeneous_table(state: State) -> tuple[np.ndarray, np.ndarray]:
    k2 = uniform.table_of_k2(state.melt, TABLE_SIZE)
    vectors = linearisation(state).vectors
    S = vectors.T @ uniform.ideal_response(state.melt, state.fractions, k2, state.steps) @ vectors
    return k2, np.maximum(np.vstack([np.einsum("kaa->ak", uniform.incompressible(S)), S[:, -1, -1]]), LEAST_RESPONSE)
