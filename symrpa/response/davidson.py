"""The lowest eigenvalues without a matrix: block Davidson on the spaces of `subspace`, all irreps in step.

A Ritz pair (θ, x) has the exchange field u = (1 - θ X) x and a pressure. What S makes of them differs from (θ x, 0) by
the residuals r₋ and r₊, and θ is in error by about |r₋|² / gap in one direction and r₊ S₊₊⁻¹ r₊ in the other. Each
residual, divided by its operator in the homogeneous melt, is the next search vector.

A missed eigenvalue would be a false verdict. So every block starts with random vectors, and iterates spare Ritz pairs
beyond the wanted ones until they are converged or certain to lie above them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spacegroups import Basis

from ..errors import ConvergenceError
from ..machine import memory, require_memory, thread_count
from .ideal import IdealResponse
from .rpa import Pair, eigenvalue, lowest, multiplicity, top_modes
from .subspace import Subspace, block_parts, grow, orthonormal

GAP = 0.08  # the spectrum that a residual mixes in lies at least this share of θ below it
ITERATIONS = 300


class _Search:
    """One block's subspace and its present Ritz pairs."""

    def __init__(self, operator: IdealResponse, basis: Basis, block: Any, share: int, depth: float) -> None:
        self.block, self.chi, self.depth = block, operator.chi, depth
        self.wanted, self.capacity = share, operator.capacity(block)
        self.space = Subspace(operator, basis, block, int(depth * self.tracked) + 2 * self.capacity)
        soft = 1 / (1 / operator.homogeneous[:-1] + (self.chi - self.chi[0])[:, None].astype(operator.dtype))
        self.softness = (soft / soft.max())[:, basis.wave[block.rows[0]]]
        self.theta, self.errors = np.zeros(0), np.zeros((len(self.chi) + 1, 0))

    @property
    def tracked(self) -> int:
        return self.wanted + max(2 + self.block.kramers, self.wanted // 4)

    def start(self, guesses: np.ndarray | None, random: np.random.Generator, batches: int) -> list[np.ndarray]:
        """First vectors: what the guesses [n, component, size] hold, and random ones among the softest waves."""
        size, dtype = self.block.size, self.space.dtype
        known = [np.zeros((0, size), dtype)] * (len(self.chi) + 1)
        if guesses is not None:
            weights = np.linalg.norm(guesses[:, :-1], axis=(1, 2))
            guesses = guesses[np.argsort(-weights)[: 3 * self.tracked]][: (weights > 0.05).sum()]
            if len(guesses):
                parts = guesses.transpose(1, 0, 2).astype(dtype)
                known = [orthonormal(x, 2e-3 * (abs(x) ** 2).sum(1).max() + 1e-30)[: self.tracked + 2] for x in parts]
        fresh = max(self.tracked - len(known[0]), 2)
        used = sum(map(len, known)) + fresh
        fresh += min(-used % (self.capacity * batches), 2 * self.tracked)
        noise = random.standard_normal((fresh, size, 2), np.float32)
        noise = noise[..., 0] if self.block.real else noise[..., 0] + 1j * noise[..., 1]
        # The weight falls off over about as many waves as there are vectors, and leaves no wave out.
        rank = np.argsort(np.argsort(-self.softness.max(0), kind="stable"))
        noise = noise * (1 / (1 + (rank / (2.0 * (fresh + len(known[0])))) ** 3)).astype(np.float32)
        others = [np.vstack([x, noise[: max(2, fresh // 2)]]) if c < 0 else x for x, c in zip(known[1:], [*self.chi[1:], 0], strict=True)]
        return [np.vstack([known[0], noise]), *others]

    def solve(self) -> None:
        """Find the Ritz values."""
        S, pressure = self.space.reduced()
        X = self.space.diagonal_chi - self.chi[0]
        theta, x = top_modes(S, X, 2 * self.tracked + self.capacity // 2)
        keep = theta > 1e-6 * self.space.homogeneous[-1].max() * self.space.floor**0.5
        self.theta, self.x = theta[keep], x[:, keep]
        u = (1 - np.outer(X, self.theta)) * self.x
        self.fields = np.vstack([u, pressure @ u])
        self.errors = self.errors[:, :0]

    def values(self) -> np.ndarray:
        return eigenvalue(self.theta, self.chi)

    def measure(self) -> None:
        """The residuals of the tracked pairs, and the errors [component, pair] that they leave in λ⁻¹."""
        n = min(self.tracked, len(self.theta))
        if self.errors.shape[1] >= n:
            return
        theta, real = self.theta[:n], self.softness.dtype
        self.residuals = self.space.image(self.fields[:, :n])
        self.residuals -= self.space.expand(self.x[:, :n] * theta)
        self.residuals[-1] /= np.sqrt(self.space.homogeneous[-1])
        flat = self.residuals.view(real)
        squares = np.einsum("cnp,cnp->cn", flat, flat)
        self.spread = np.sqrt(squares[:-1].sum(0))
        weight = np.maximum(abs(1 - np.outer(self.chi - self.chi[0], theta)), 0.3) / (GAP * theta)
        self.errors = squares * np.vstack([weight, np.full(n, 3.0)]) / (2 * theta**2)

    def needs(self, cutoff: float, precision: float) -> np.ndarray:
        """How far each residual [component, pair] is from small enough: it needs work where this exceeds 1."""
        n = self.errors.shape[1]
        values = self.values()[:n]
        total = self.errors.sum(0) / (precision * np.maximum(1, abs(values)))
        spare = np.arange(n) >= self.wanted
        below = np.maximum(1 / (2 * cutoff - self.chi[0]) - self.theta[:n], 1e-30)
        total = np.where(spare, np.minimum(total / 10, (4 * self.spread / below) ** 2), total)
        return total * np.minimum(4 * self.errors / np.maximum(self.errors.max(0), 1e-300), 1)

    def corrections(self, needs: np.ndarray, batches: int) -> list[np.ndarray]:
        """The next vectors of each component, for the neediest residuals that fit in so many calls of the kernel."""
        room = batches * self.capacity
        chosen = needs >= max(np.sort(needs, axis=None)[::-1][:room][-1], 0.05)
        vectors = []
        for a, chi in enumerate(self.chi):
            theta = self.theta[: needs.shape[1]][chosen[a]].astype(self.softness.dtype)[:, None]
            gap = np.maximum(1 - np.float32(0.9 * self.theta[0]) / theta * self.softness[a], np.float32(0.05))
            stiff = np.maximum(np.float32(chi - self.chi[0]) - 1 / theta, 0) * self.space.homogeneous[a]
            vectors.append(self.residuals[a, chosen[a]] / (gap + stiff))
        vectors.append(self.residuals[-1, chosen[-1]] / np.sqrt(self.space.homogeneous[-1]))
        if max(self.space.counts) > self.depth * self.tracked + self.capacity:
            keep = int(min(2, self.depth / 2) * self.tracked) + self.capacity // 4
            self.space.restart(np.vstack([self.x, self.fields[len(self.x) :]])[:, :keep])
            self.stale = True
        return vectors

    def pairs(self) -> list[Pair]:
        n = self.errors.shape[1]
        vectors = self.space.expand(np.vstack([self.x, self.fields[len(self.x) :]])[:, :n]).transpose(1, 0, 2)
        entries = zip(self.values()[:n].tolist(), self.errors.sum(0).tolist(), vectors, strict=True)
        return [Pair(value, error, self.block, vector) for value, error, vector in entries]


def iterative_pairs(
    operator: IdealResponse,
    basis: Basis,
    blocks: Sequence[Any],
    count: int,
    precision: float,
    guesses: np.ndarray | None = None,
) -> list[Pair]:
    """The `count` lowest eigenvalues within `precision` × max(1, |λ⁻¹|), and some rougher ones above them.

    `guesses` are vectors [n, component, wave] of a nearby problem.
    """
    total = sum(block.size * multiplicity(block) for block in blocks)
    shares = [-(-count * block.size // total) for block in blocks]
    depth = _depth(operator, blocks, shares)
    searches = [_Search(operator, basis, block, share, depth) for block, share in zip(blocks, shares, strict=True)]
    random = np.random.default_rng(0)
    known = None if guesses is None else basis.from_waves(guesses.astype(operator.complex, copy=False))
    wishes = []
    for search in searches:
        parts = None if known is None else np.concatenate(np.moveaxis(block_parts(basis, search.block, known), -2, 0))
        wishes.append((search.space, search.start(parts, random, 1)))
    del known
    for _ in range(ITERATIONS):
        grown = grow(operator, basis, wishes)
        for search in searches:
            if search.space in grown or search.__dict__.pop("stale", False):
                search.solve()
        live = [search for search in searches if len(search.theta)]
        ritz = [Pair(value, 0, search.block, None) for search in live for value in search.values()]
        wanted = lowest(ritz, count)
        if not wanted:
            return []
        cutoff, needs = wanted[-1].value, []
        for search in live:
            search.wanted = sum(pair.block is search.block for pair in wanted)
            search.measure()
            needs.append(search.needs(cutoff, precision))
        calls = max((need > 1).sum() / search.capacity for need, search in zip(needs, live, strict=True))
        if calls == 0 or not grown:
            return [pair for search in live for pair in search.pairs()]
        batches = max(1, int(calls + 0.7))
        wishes = [(s.space, s.corrections(need, batches)) for s, need in zip(live, needs, strict=True) if need.max() > 1]
    raise ConvergenceError("The eigenvalues did not converge: try the dense method, or a larger tol.")


def _depth(operator: IdealResponse, blocks: Sequence[Any], shares: Sequence[int]) -> float:
    """How many vectors a space may hold for each tracked pair."""
    count = operator.components
    vector = [count * (count + 1) * block.size * operator.block_dtype(block).itemsize for block in blocks]
    tracked = sum(size * (1.25 * share + 2) for size, share in zip(vector, shares, strict=True))
    fixed = sum(size * 2 * operator.capacity(block) for size, block in zip(vector, blocks, strict=True))
    fixed += thread_count() * operator.linear.layout.orbit.size * (4 * count + 4) * 2 * operator.lanes * operator.dtype.itemsize
    require_memory(fixed + 5 * tracked, "This eigenproblem", "Ask for fewer modes, a coarser grid or a larger tol.")
    return float(np.clip(min(2e9, 0.2 * memory()) / tracked, 3, 5))
