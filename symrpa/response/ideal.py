"""The ideal-gas response S(k), with δφ = -S δw, as an operator on plane waves and on symmetry-adapted blocks.

Only the waves that the centring allows are kept, so no bands are folded. At k = 0 a molecule of fixed amount also feels
the change of its Q: each level adds -φ N ρ ⟨ρ·δw⟩, with ρ its density for φ = 1. A species of fixed μ has
φ = Q exp(μ), which adds the opposite term with the extrapolated ρ.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from operator import iadd
from typing import Any

import numpy as np

from spacegroups import Basis

from ..cell import shortest_waves, squared_length
from ..kernels.bloch import respond
from ..machine import parallel_map, thread_count
from ..scft import uniform
from ..scft.diffusion import diffusion_factors
from ..scft.fourier import amplitudes, synthesis
from ..scft.state import State
from .bases import change_into, from_waves
from .packing import Request, through
from .program import linearisation
from .wavevector import Wavevector

TRANSFORM_STEPS = 3  # the way of one component into real space and back costs as much as so many steps
# Amounts of `work`, of which a processor does about 4e7 in a second.
WORTH_SHARING = 4e4  # less takes no longer than waking a thread
ALGEBRA_WORK = 1.5e4  # Python's part of one iteration
WORTH_SPLITTING = 20  # steps for each independent set of propagators; with fewer, the transforms would count
PIECES = 2  # for each thread, that a call is split into if it can be; so they all finish at about the same time
MOST_FREE = 16  # packed vectors; the algebra grows with them
NEGLIGIBLE_FACTOR = 1e-22  # a smaller factor of diffusion is set to 0, since it would make slow subnormal numbers
TABLE_SIZE = 200  # wavenumbers at which the homogeneous response is tabulated
LEAST_RESPONSE = 1e-12  # of that table; the preconditioner divides by it, and S̃ vanishes at k = 0


class IdealResponse:
    """S(k) in a frame of fields: `frame[monomer, component, orbit]`, by default the local one."""

    def __init__(self, state: State, k: Wavevector, dtype: Any = np.float64, frame: np.ndarray | None = None) -> None:
        self.state, self.k, self.dtype = state, k, np.dtype(dtype)
        self.complex = np.result_type(dtype, np.complex64)
        self.linear = linear = linearisation(state)
        self.chi, self.layout, self.program = linear.chi, linear.layout.bloch(dtype), linear.program(dtype)
        self.frame = linear.local_frame if frame is None else frame
        if frame is not None:
            given, readout = linear.frame_tables(frame, dtype)
            self.program = self.program._replace(frame=given, readout=readout)
        self.components = self.frame.shape[1]
        self.waves = state.group.waves(state.grid)
        self.applications = 0
        #: The cost of one pass of the kernel, in points of the small grid times steps.
        self.work = len(self.layout.points.every) * (len(self.program.ahead) + TRANSFORM_STEPS * self.components)

    @functools.cached_property
    def _factors(self) -> np.ndarray:
        linear, k = self.linear, self.k
        factors = diffusion_factors(linear.layout, self.state.cell.reciprocal_metric, k.periodic, linear.diffusion)
        factors[:, : linear.layout.factor_start[1]] *= np.exp(-linear.diffusion * k.uniform**2)[:, None]
        factors[factors < NEGLIGIBLE_FACTOR] = 0
        return self.layout.factors(factors)

    @property
    def free_lanes(self) -> int:
        """How many packed vectors cost no more than one does, or than the algebra of an iteration."""
        return self.layout.width * max(1, min(int(ALGEBRA_WORK / self.work), MOST_FREE // self.layout.width))

    @functools.cached_property
    def indices(self) -> np.ndarray:
        """h + k of each wave."""
        grid = self.state.grid
        h = shortest_waves(grid, self.state.cell.reciprocal_metric, self.k.periodic)
        return h.reshape(-1, len(grid))[self.waves]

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
        for n, species in enumerate(gas.parts.species):
            member = self.state.melt.species[species]
            terms = [(-level.weight, level.shares[n]) for level in gas.levels]
            for weight, share in terms + ([] if member.mu is None else [(1.0, gas.shares[n])]):
                weights.append(weight * gas.numbers[n] * gas.parts.size[n] ** 2 / self.linear.unit)
                shares.append(self.to_components(self.linear.layout.expand(share)))
        return np.array(weights, self.dtype), np.array(shares, self.complex)

    def apply(self, basis: Basis, vectors: np.ndarray) -> np.ndarray:
        """S vectors, for vectors[n, component, function of the basis]."""
        linear, layout, vectors = self.linear, self.layout, np.ascontiguousarray(vectors, self.complex)
        runs = in_runs(len(vectors), layout.width, self.work)
        is_long = self.work > WORTH_SHARING and len(self.program.ahead) > WORTH_SPLITTING * len(linear.families)
        parts = linear.shares(-(-PIECES * thread_count() // len(runs)) if is_long and thread_count() > 1 else 1)
        results, change = np.empty((len(parts), *vectors.shape), self.complex), change_into(layout, basis.kinds)
        tables = self._factors, layout.steps, layout.points, layout.whole

        def step(piece: tuple[int, slice]) -> None:
            n, run = piece
            workspace = linear.workspace(self.dtype)
            respond(vectors[run], results[n, run], change, self.program, parts[n], n == 0, *tables, *workspace)

        parallel_map(step, list(itertools.product(range(len(parts)), runs)))
        result = functools.reduce(iadd, results)
        if self.k.conserving:
            weights, waves = self._fixed_amounts
            shares = from_waves(basis, waves).reshape(len(waves), -1)
            result += ((vectors.reshape(len(vectors), -1) @ shares.conj().T * weights) @ shares).reshape(result.shape)
        return np.asarray(result)

    def images(self, basis: Basis, requests: Sequence[tuple[Any, Request]]) -> list[np.ndarray]:
        """For each (block, request), the images [component, n, block size]."""
        self.applications += sum(len(request.vectors) for _, request in requests)
        return through(functools.partial(self.apply, basis), basis, requests, self.components, self.dtype)


def in_runs(count: int, width: int, work: float) -> list[slice]:
    """So many vectors in runs for the threads, given the `work` of a pass of the kernel on `width` of them."""
    length = width * math.ceil(WORTH_SHARING / work) if thread_count() > 1 else max(count, 1)
    return [slice(start, start + length) for start in range(0, count, length)]


@functools.lru_cache(maxsize=3)
def _homogeneous_table(state: State) -> tuple[np.ndarray, np.ndarray]:
    k2 = uniform.table_of_k2(state.melt, TABLE_SIZE)
    vectors, unit = linearisation(state).vectors, linearisation(state).unit
    S = vectors.T @ uniform.ideal_response(state.melt, state.fractions, k2, state.steps) @ vectors / unit
    return k2, np.maximum(np.vstack([np.einsum("kaa->ak", uniform.incompressible(S)), S[:, -1, -1]]), LEAST_RESPONSE)
