"""A melt's chains as distinct directed propagators.

Each block carries two propagators, one in each direction. A propagator is fixed by its segments, its length and the
propagators that flow into its first vertex, so identical arms, within a chain or across species, are one.

A segment is of one monomer type or a random mix, which feels the mean of the fields and has the mean b². Each
combination of the lengths of a chain's disperse blocks is a molecule of its own, whose amount is fixed.
"""

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..blocks import AnyBlock, Makeup, with_one_length
from ..melt import Chain, Melt, Species, contour_unit, with_amount
from ..numerics import whole_above
from .dispersity import length_count, quadrature


class Propagator(NamedTuple):
    """Runs from the segment `first` to `last`, and starts from the product of its `sources`, as (index, how often)."""

    first: int
    last: int
    length: float
    dispersity: float
    sources: tuple[tuple[int, int], ...]

    @property
    def is_taper(self) -> bool:
        """Whether its makeup changes along it."""
        return self.first != self.last

    def steps(self, per_length: float) -> int:
        """The number of steps at the coarser level."""
        return max(1, whole_above(self.length * per_length))


class Edge(NamedTuple):
    """`count` equivalent blocks of one molecule, with their two propagators."""

    molecule: int
    forward: int
    backward: int
    count: int  # type: ignore[assignment]


class Architecture(NamedTuple):
    """Propagators, each after its sources, and the blocks that they belong to.

    `segments[segment, monomer]` has the makeups, of which the first are the monomer types themselves, and `b2` has
    their b². A molecule has its `species`, its `size`, and its `share` of that species' molecules.
    """

    propagators: tuple[Propagator, ...]
    edges: tuple[Edge, ...]
    segments: np.ndarray
    b2: np.ndarray
    species: np.ndarray
    size: np.ndarray
    share: np.ndarray

    def all_steps(self, per_length: float) -> int:
        """The steps of all blocks together, at the coarser level."""
        return sum(edge.count * self.propagators[edge.forward].steps(per_length) for edge in self.edges)

    def mean_b2(self, item: Propagator) -> float:
        """The mean b² along a propagator."""
        return float(self.b2[item.first] + self.b2[item.last]) / 2

    def progress(self, item: Propagator, x: np.ndarray) -> np.ndarray:
        """The share of a propagator's length at which ∫ b² ds has the share x of its whole."""
        start, end = self.b2[item.first], self.b2[item.last]
        return np.asarray((start + end) * x / (start + np.sqrt(start**2 + (end**2 - start**2) * x)))

    def uptake(self, item: Propagator, steps: int) -> np.ndarray:
        """The length [step, first or last] of both segments in each step of a taper. All steps diffuse alike."""
        ends = self.progress(item, np.arange(steps + 1) / steps)
        middles = (ends[1:] + ends[:-1]) / 2
        return item.length * np.diff(ends)[:, None] * np.stack([1 - middles, middles], 1)


@functools.lru_cache(maxsize=64)
def architecture(melt: Melt, steps: float | None = None) -> Architecture:
    """The distinct propagators and blocks. Given the contour `steps`, disperse chains are split into molecules."""
    segments: dict[Makeup, int] = {((name, 1.0),): n for n, name in enumerate(melt.monomers)}
    index: dict[Propagator, int] = {}
    edges: Counter[tuple[int, int, int]] = Counter()
    molecules: list[tuple[int, float, float]] = []

    def number(block: AnyBlock, is_forward: bool, sources: tuple[tuple[int, int], ...]) -> int:
        ends = [segments.setdefault(tuple(sorted(x)), len(segments)) for x in (block.first, block.last)]
        first, last = ends if is_forward else ends[::-1]
        return index.setdefault(Propagator(first, last, block.length, block.dispersity, sources), len(index))

    for n, member in enumerate(melt.species):
        if not isinstance(member, Chain):
            molecules.append((n, member.size, 1.0))
            continue
        shares: dict[tuple[tuple[int, int], ...], float] = defaultdict(float)  # by the propagators of all blocks
        for blocks, share in combinations(member, steps and steps * contour_unit(melt)):
            shares[_directed(blocks, number)] += share
        lengths = [item.length for item in index]
        for pairs, share in shares.items():
            edges.update((len(molecules), *pair) for pair in pairs)
            molecules.append((n, sum(lengths[forward] for forward, _ in pairs), share))
    makeups = np.array([[dict(makeup).get(name, 0.0) for name in melt.monomers] for makeup in segments])
    listed = tuple(Edge(*key, count) for key, count in edges.items())
    return Architecture(
        tuple(index), listed, makeups, makeups @ melt.b**2, *map(np.array, zip(*molecules, strict=True))
    )


def combinations(chain: Chain, steps: float | None) -> list[tuple[Sequence[AnyBlock], float]]:
    """The blocks of each molecule that stands for the chain, with its share by number."""
    if steps is None or not chain.is_disperse:
        return [(chain.blocks, 1.0)]
    rules = [quadrature(block.dispersity, length_count(block.dispersity, steps)) for block in chain.blocks]
    return [
        (
            [with_one_length(block, x * block.length) for block, (x, _) in zip(chain.blocks, choice, strict=True)],
            math.prod(share for _, share in choice),
        )
        for choice in itertools.product(*rules)
    ]


def as_a_blend(melt: Melt, steps: float) -> list[Species]:
    """The species, with each disperse chain as the molecules that stand for it at so many steps."""
    found: list[Species] = []
    for member in melt.species:
        if isinstance(member, Chain) and member.is_disperse:
            chains = [(Chain(blocks), share) for blocks, share in combinations(member, steps * contour_unit(melt))]
            found += [with_amount(x, (member.phi or 0) * share * x.size / member.size) for x, share in chains]
        else:
            found.append(member)
    return found


def _directed(
    blocks: Sequence[AnyBlock], number: Callable[[AnyBlock, bool, tuple[tuple[int, int], ...]], int]
) -> tuple[tuple[int, int], ...]:
    """The numbers of the two propagators of each block, all in ascending order."""
    neighbours, waiting = defaultdict(list), {}
    for block in blocks:
        for tail, head in ((block.start, block.end), (block.end, block.start)):
            neighbours[tail].append(head)
            waiting[tail, head] = block
    numbers: dict[tuple[int, int], int] = {}
    while waiting:
        for (tail, head), block in list(waiting.items()):
            feeding = [(other, tail) for other in neighbours[tail] if other != head]
            if all(edge in numbers for edge in feeding):
                sources = tuple(sorted(Counter(numbers[edge] for edge in feeding).items()))
                numbers[tail, head] = number(block, tail == block.start, sources)
                del waiting[tail, head]
    pairs = ((numbers[block.start, block.end], numbers[block.end, block.start]) for block in blocks)
    return tuple(sorted((min(pair), max(pair)) for pair in pairs))
