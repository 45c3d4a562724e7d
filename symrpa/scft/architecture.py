"""A melt's chains as distinct directed propagators.

Each block carries two propagators, one in each direction. A propagator is fixed by its monomer type, its length and
the propagators that flow into its first vertex, so identical arms, within a chain or across species, are one.
"""

import functools
from collections import Counter, defaultdict
from typing import NamedTuple

from ..melt import Chain, Melt
from ..numerics import whole_above


class Propagator(NamedTuple):
    """Starts from the product of its `sources`, given as (index, how many times)."""

    monomer: int
    length: float
    sources: tuple[tuple[int, int], ...]

    def steps(self, per_length: float) -> int:
        """The number of steps at the coarser level; none is longer than 1 / `per_length`."""
        return max(1, whole_above(self.length * per_length))


class Edge(NamedTuple):
    """`count` equivalent blocks of one species, with their two propagators."""

    species: int
    forward: int
    backward: int
    count: int  # type: ignore[assignment]


class Architecture(NamedTuple):
    """Propagators, each after its sources, and the blocks that they belong to."""

    propagators: tuple[Propagator, ...]
    edges: tuple[Edge, ...]


@functools.lru_cache(maxsize=32)
def architecture(melt: Melt) -> Architecture:
    """The distinct propagators and blocks of every chain."""
    index: dict[Propagator, int] = {}
    edges: Counter[tuple[int, int, int]] = Counter()
    for n, chain in enumerate(melt.species):
        if isinstance(chain, Chain):
            numbers = _directed(chain, melt.monomers, index)
            for block in chain.blocks:
                one, other = sorted((numbers[block.start, block.end], numbers[block.end, block.start]))
                edges[n, one, other] += 1
    return Architecture(tuple(index), tuple(Edge(*key, count) for key, count in edges.items()))


def _directed(chain: Chain, names: tuple[str, ...], index: dict[Propagator, int]) -> dict[tuple[int, int], int]:
    neighbours, waiting = defaultdict(list), {}
    for block in chain.blocks:
        for tail, head in ((block.start, block.end), (block.end, block.start)):
            neighbours[tail].append(head)
            waiting[tail, head] = block
    numbers: dict[tuple[int, int], int] = {}
    while waiting:
        for (tail, head), block in list(waiting.items()):
            feeding = [(other, tail) for other in neighbours[tail] if other != head]
            if all(edge in numbers for edge in feeding):
                sources = tuple(sorted(Counter(numbers[edge] for edge in feeding).items()))
                propagator = Propagator(names.index(block.monomer), block.length, sources)
                numbers[tail, head] = index.setdefault(propagator, len(index))
                del waiting[tail, head]
    return numbers
