"""The lowest eigenvalues without a matrix: block Davidson on the spaces of `subspace`, all irreps in step.

A Ritz pair (θ, x) has the exchange field u = (1 - θ X) x and a pressure. What S makes of them differs from (θ x, 0) by
the residuals r₋ and r₊, and θ is in error by about |r₋|² / gap in one direction and r₊ S₊₊⁻¹ r₊ in the other. Each
residual, preconditioned, is the next search vector.

A Ritz pair that lacks its pressure is too low, and may be no mode at all. Extending its exchange field would breed more
such pairs, without end in large cells or strong segregation. So where r₊ is the larger part, only the pressure grows.

A missed eigenvalue would be a false verdict. So every block starts with random vectors, and iterates spare Ritz pairs
beyond the wanted ones until they are converged or certain to lie above them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spacegroups import Basis, Block

from ..errors import ConvergenceError
from ..machine import memory, require_memory, thread_count
from ..numerics import TINY, TINY_SINGLE
from .ideal import IdealResponse
from .packing import block_dtype, capacity
from .preconditioner import Preconditioner
from .rpa import Pair, eigenvalue, lowest, multiplicity, top_modes
from .subspace import Subspace, grow, orthonormal

GAP = 0.1  # what a residual mixes in lies about half of θ below it, but in a cluster of modes much nearer
LAG = 0.2  # a component is extended only if its error is at least this share of the largest
FILL = 0.3  # free lanes go to residuals that are at least this share of the allowed error
WAIT = 0.35  # exchange fields wait while the pressure has this share of the largest error, which goes as 1 / GAP
EAGER = 4  # but not in so many first iterations, which are all that an easy problem needs
ITERATIONS = 400
IN_BLOCK = 0.05  # a shorter part of a guess is rounding: the guess belongs to another block
GUESS_FLOOR = 2e-3  # directions of the guesses with less than this share of the largest squared length are dropped
MOST_NOISE, MOST_NOISE_BESIDE_GUESSES = 5, 2  # times the tracked pairs: random vectors that only fill lanes
NOISE_REACH = 3.0  # a random vector is made of so many times as many waves as there are vectors
FAINTEST_NOISE = 1e-5  # a wave with less weight in it is left out
NOISE_KEPT = 0.01  # the share of it that bypasses the preconditioner, so that no mode is out of its reach
NO_RESPONSE = 1e-6  # of the largest response, times the root of the space's floor: a smaller θ is rounding
LEAST_WEIGHT, PRESSURE_WEIGHT = 0.3, 3.0  # of a squared residual in the error; they cover the local frame's misfit
SPARE_LOOSER = 10  # a spare pair is converged so much less tightly,
SPARE_SURE = 4  # or until it lies above the wanted ones by so many times its residual
WORTH_A_CALL = 0.3  # a last batch is run if no more than this share of its lanes is empty
SPARE_SHARE = 1 / 4  # of the wanted pairs: so many more are tracked
LEAST_DEPTH, MOST_DEPTH = 3, 5  # vectors in a space for each tracked pair; more gain nothing
MEMORY_SHARE, MOST_BYTES = 0.2, 2e9  # for the spaces, before their depth is cut


class Precision(NamedTuple):
    """The error allowed in an eigenvalue: `least` × max(1, |λ⁻¹|), or `slack` times its height above `focus`."""

    least: float
    slack: float = 0.0
    focus: float = 0.0

    def allowed(self, values: np.ndarray) -> np.ndarray:
        """The error allowed in each of the values."""
        return np.maximum(self.least * np.maximum(1, abs(values)), self.slack * (values - self.focus))


class _Search:
    """One block's subspace and its present Ritz pairs."""

    def __init__(self, operator: IdealResponse, basis: Basis, block: Block, share: int, depth: float) -> None:
        self.block, self.chi, self.depth, self.real = block, operator.chi, depth, operator.dtype
        self.wanted, self.capacity, self.restarted = share, capacity(block, operator.free_lanes), False
        self.space = Subspace(operator, basis, block, int((depth + 1) * self.tracked) + 2 * self.capacity)
        self.theta, self.errors = np.zeros(0), np.zeros((len(self.chi) + 1, 0))

    @property
    def tracked(self) -> int:
        return self.wanted + max(2 + self.block.kramers, int(SPARE_SHARE * self.wanted))

    def known(self, guesses: np.ndarray | None) -> list[np.ndarray]:
        """The main directions, for each component, of the guesses [n, component, block size]."""
        none = [np.zeros((0, self.block.size), self.space.dtype)] * (len(self.chi) + 1)
        if guesses is None:
            return none
        squares = np.vecdot(guesses, guesses).real
        own = squares[:, :-1].sum(1) > IN_BLOCK**2
        if not own.any():
            return none
        parts, floors = guesses[own].transpose(1, 0, 2), GUESS_FLOOR * squares[own].max(0) + TINY_SINGLE
        return [orthonormal(x.astype(self.space.dtype), floor) for x, floor in zip(parts, floors, strict=True)]

    def noise(self, known: list[np.ndarray], softness: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Random vectors to fill the lanes. Their weight falls off over about as many waves as there are vectors."""
        count = max(self.tracked - len(known[0]), 2)
        free_lanes = -(sum(map(len, known)) + count) % self.capacity
        count += min(free_lanes, (MOST_NOISE_BESIDE_GUESSES if len(known[0]) else MOST_NOISE) * self.tracked)
        reach = NOISE_REACH * (count + len(known[0]))
        size = min(self.block.size, int(reach / FAINTEST_NOISE ** (1 / 3)))
        softest = np.argpartition(-softness, size - 1)[:size]
        draws = random.standard_normal((count, size if self.block.real else 2 * size), self.real).view(self.space.dtype)
        noise = np.zeros((count, self.block.size), self.space.dtype)
        noise[:, softest[np.argsort(-softness[softest], kind="stable")]] = draws / (1 + (np.arange(size) / reach) ** 3)
        return noise

    def solve(self) -> None:
        """Find the Ritz values."""
        S, pressure = self.space.reduced()
        X = self.space.diagonal_chi - self.chi[0]
        theta, x = top_modes(S, X, 2 * self.tracked + self.capacity // 2)
        keep = theta > NO_RESPONSE * self.space.homogeneous[-1].max() * self.space.floor**0.5
        self.theta, self.x = theta[keep], x[:, keep]
        u = (1 - np.outer(X, self.theta)) * self.x
        self.fields = np.vstack([u, pressure @ u])
        self.errors, self.restarted = self.errors[:, :0], False

    def values(self) -> np.ndarray:
        return eigenvalue(self.theta, self.chi)

    def measure(self) -> None:
        """The residuals of the tracked pairs, and the errors [component, pair] that they leave in λ⁻¹."""
        n = min(self.tracked, len(self.theta))
        if self.errors.shape[1] >= n:
            return
        theta = self.theta[:n]
        self.residuals = self.space.image(self.fields[:, :n])
        self.residuals -= self.space.expand(self.x[:, :n] * theta)
        self.residuals[-1] /= np.sqrt(self.space.homogeneous[-1])
        flat = self.residuals.view(self.real)
        squares = np.vecdot(flat, flat)
        self.spread = np.sqrt(squares[:-1].sum(0))
        weight = np.maximum(abs(1 - np.outer(self.chi - self.chi[0], theta)), LEAST_WEIGHT) / (GAP * theta)
        self.errors = squares * np.vstack([weight, np.full(n, PRESSURE_WEIGHT)]) / (2 * theta**2)

    def excesses(self, cutoff: float, precision: Precision, patient: bool) -> np.ndarray:
        """How far each residual [component, pair] is from small enough: it needs work where this exceeds 1."""
        n = self.errors.shape[1]
        values = self.values()[:n]
        total = self.errors.sum(0) / precision.allowed(values)
        spare = np.arange(n) >= self.wanted
        below = np.maximum(1 / (2 * cutoff - self.chi[0]) - self.theta[:n], TINY_SINGLE)
        total = np.where(spare, np.minimum(total / SPARE_LOOSER, (SPARE_SURE * self.spread / below) ** 2), total)
        share = self.errors / np.maximum(self.errors.max(0), TINY)
        pressure_first = patient & (share[-1] > WAIT)
        share[:-1, pressure_first], share[-1, pressure_first] = 0, 1
        return total * np.where(share > LAG, np.sqrt(share), 0)

    def corrections(self, excesses: np.ndarray, batches: int) -> list[np.ndarray]:
        """The next vectors of each component, for the neediest residuals that fit in so many calls of the kernel."""
        room = batches * self.capacity
        chosen = excesses >= max(np.sort(excesses, axis=None)[::-1][:room][-1], FILL)
        vectors = []
        for a, chi in enumerate(self.chi):
            theta = self.theta[: excesses.shape[1]][chosen[a], None]
            stiff = (
                np.maximum(chi - self.chi[0] - 1 / theta, 0).astype(self.real) * self.space.homogeneous[a] if a else 0
            )
            vectors.append(self.residuals[a, chosen[a]] / (1 + stiff))
        vectors.append(self.residuals[-1, chosen[-1]] / np.sqrt(self.space.homogeneous[-1]))
        if max(self.space.counts) > self.depth * self.tracked + self.capacity:
            keep = int(min(2, self.depth / 2) * self.tracked) + self.capacity // 4
            self.space.restart(np.vstack([self.x, self.fields[len(self.x) :]])[:, :keep])
            self.restarted = True
        return vectors

    def pairs(self) -> list[Pair]:
        n = self.errors.shape[1]
        vectors = self.space.expand(np.vstack([self.x, self.fields[len(self.x) :]])[:, :n]).transpose(1, 0, 2)
        entries = zip(self.values()[:n].tolist(), self.errors.sum(0).tolist(), vectors, strict=True)
        return [Pair(value, error, self.block, vector) for value, error, vector in entries]


def _first_candidates(
    searches: Sequence[_Search], preconditioner: Preconditioner, guesses: Sequence[np.ndarray] | None
) -> list[tuple[Subspace, list[np.ndarray]]]:
    """The guesses, and random vectors for every component that χ destabilises. The others follow from residuals."""
    random, basis = np.random.default_rng(0), preconditioner.basis
    known = [search.known(None if guesses is None else guesses[n]) for n, search in enumerate(searches)]
    candidates = [
        (search.space, [search.noise(vectors, preconditioner.softness[basis.wave[search.block.rows[0]]], random)])
        for search, vectors in zip(searches, known, strict=True)
    ]
    preconditioner.improve(candidates, keep=NOISE_KEPT)
    for (_, by_component), vectors in zip(candidates, known, strict=True):
        noise = by_component.pop()
        others = [2 + len(noise) // 2 if chi < 0 else 0 for chi in preconditioner.operator.chi[1:]]
        by_component += [np.vstack([x, noise[:n]]) for x, n in zip(vectors, [len(noise), *others, 0], strict=True)]
    return candidates


def iterative_pairs(
    operator: IdealResponse,
    basis: Basis,
    blocks: Sequence[Block],
    count: int,
    precision: Precision,
    guesses: Sequence[np.ndarray] | None,
) -> list[Pair]:
    """The `count` lowest eigenvalues within `precision`, and some rougher ones above them.

    `guesses` are vectors [n, component, block size] of nearby problems, for each block.
    """
    total = sum(block.size * multiplicity(block) for block in blocks)
    shares = [-(-count * block.size // total) for block in blocks]
    depth = _depth(operator, blocks, shares)
    searches = [_Search(operator, basis, block, share, depth) for block, share in zip(blocks, shares, strict=True)]
    preconditioner = Preconditioner(operator, basis)
    candidates = _first_candidates(searches, preconditioner, guesses)
    del guesses  # they are large
    for iteration in range(ITERATIONS):
        grown = grow(operator, basis, candidates)
        for search in searches:
            if search.space in grown or search.restarted:
                search.solve()
        live = [search for search in searches if len(search.theta)]
        ritz = [Pair(value, 0, search.block, None) for search in live for value in search.values()]
        wanted = lowest(ritz, count)
        if not wanted:
            return []
        cutoff, excesses = wanted[-1].value, []
        for search in live:
            search.wanted = sum(pair.block is search.block for pair in wanted)
            search.measure()
            excesses.append(search.excesses(cutoff, precision, iteration >= EAGER))
        calls = max((excess > 1).sum() / search.capacity for excess, search in zip(excesses, live, strict=True))
        if calls == 0 or not grown:
            return [pair for search in live for pair in search.pairs()]
        batches = max(1, int(calls + WORTH_A_CALL))
        candidates = [
            (s.space, s.corrections(excess, batches))
            for s, excess in zip(live, excesses, strict=True)
            if excess.max() > 1
        ]
        preconditioner.improve(candidates)
    raise ConvergenceError("The eigenvalues did not converge: try the dense method, or a larger tol.")


def _depth(operator: IdealResponse, blocks: Sequence[Block], shares: Sequence[int]) -> float:
    """How many vectors a space may hold for each tracked pair."""
    count = operator.components
    vector = [count * (count + 1) * block.size * block_dtype(block, operator.dtype).itemsize for block in blocks]
    tracked = sum(size * ((1 + SPARE_SHARE) * share + 2) for size, share in zip(vector, shares, strict=True))
    fixed = sum(size * 2 * capacity(block, operator.free_lanes) for size, block in zip(vector, blocks, strict=True))
    fixed += thread_count() * sum(array.nbytes for array in operator.linear.workspace(operator.dtype))
    require_memory(
        fixed + MOST_DEPTH * tracked, "This eigenproblem", "Ask for fewer modes, a coarser grid or a larger tol."
    )
    return float(np.clip(min(MOST_BYTES, MEMORY_SHARE * memory()) / tracked, LEAST_DEPTH, MOST_DEPTH))
