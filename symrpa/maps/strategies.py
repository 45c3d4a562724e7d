"""The kinds of try that `discover` makes, and how it shares its tries among them.

A try pays if it ends low, on a structure that few others have found. Each strategy gets tries in proportion to what
its own have paid, and all keep a part, so that none is written off by bad luck.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..landscape.patterns import LEAST_ROOM, SKEWS, Pattern, distinct
from ..landscape.starts import Colouring, alike_colourings, colourings
from ..melt import Melt
from ..numerics import TINY
from ..scft.state import State
from . import search_steps
from .finds import FINER, Structures
from .workers import Call

#: By dimension, the shares of the tries that start from noise in small cells and in large ones, until something is
#: known. Patterns have what these and the cuttings leave.
NOISE_SHARES = {1: (0.01, 0.0), 2: (0.08, 0.04), 3: (0.04, 0.04)}
CUTTING_SHARES = {2: 0.12, 3: 0.15}  # likewise, of those from pieces of the finds
PARENTS = 6  # the lowest finds of a dimension, from which those pieces are cut
SMALL_CELL = 3.5  # domains
KEPT = 0.15  # of the tries go by those first shares
FIRST_TRIES = 4  # a strategy counts as having made so many tries, of average pay, before its first
STEEPNESS = 2  # the pay falls by so many factors of e from the lowest structure to the last that is listed
EAGERNESS = 2  # the power of a strategy's pay for a try, by which its share is multiplied


@dataclass(eq=False)
class Strategy:
    """Tries in one `closed` form of the melt: from the patterns of a `kind`, if it has a `colouring` and any are left.

    Otherwise they are in `dim` dimensions, in cells of `sizes`: from the finds there if it `cuts` any, or from noise.

    `made` has the numbers of its tries, and `taken` those of the patterns that have been tried in its colouring.
    """

    closed: State
    share: float
    dim: int = 3
    sizes: tuple[float, float] = (LEAST_ROOM, SMALL_CELL)
    kind: int = 0
    colouring: Colouring | None = None
    cuts: bool = False
    made: list[int] = field(default_factory=list)
    taken: set[int] = field(default_factory=set)


class Strategies:
    """All of them for one melt, with the patterns that the screens have given so far."""

    def __init__(self, melt: Melt, closed_forms: Sequence[State], seed: int, max_domains: int) -> None:
        self.melt, self.seed, self.max_domains = melt, seed, max_domains
        self.patterns: list[Pattern] = []
        self.all = [each for closed in closed_forms for each in self._in(closed)]

    def _in(self, closed: State) -> Iterator[Strategy]:
        """Two cores need patterns that are nearly their own negatives."""
        found = colourings(closed)
        choices = [(kind, x) for x in found for kind in range(2 if x.two_cores else len(SKEWS))]
        small, any_size = (LEAST_ROOM, min(SMALL_CELL, self.max_domains)), (LEAST_ROOM, self.max_domains)
        for kind, colouring in choices:
            share = (1 - sum(map(sum, NOISE_SHARES.values())) - sum(CUTTING_SHARES.values())) / len(choices)
            yield Strategy(closed, share, sizes=any_size, kind=kind, colouring=colouring)
        for dim, share in CUTTING_SHARES.items() if found else ():
            yield Strategy(closed, share, dim, any_size, cuts=True)
        for dim, shares in NOISE_SHARES.items() if found else ():
            for share, sizes in zip(shares, (small, (small[1], self.max_domains)), strict=True):
                yield from [Strategy(closed, share, dim, sizes)] if share else []

    def learn(self, patterns: Sequence[Pattern]) -> None:
        """Take in the patterns of a screen."""
        self.patterns += distinct(patterns, self.patterns)

    def _weights(self, structures: Structures, count: int) -> np.ndarray:
        lowest = structures.lowest(count, rung=FINER)
        spread = max(lowest[-1].height - lowest[0].height, max(each.state.error for each in lowest), TINY)
        pay = {
            number: np.exp(STEEPNESS * (lowest[0].height - each.height) / spread) / len(each.hits) ** 0.5
            for each in structures.lowest(len(structures.all), rung=FINER)
            for number in each.hits
        }
        shares = np.array([each.share for each in self.all])
        paid = np.array([sum(pay.get(number, 0) for number in each.made) for each in self.all])
        made = np.array([len(each.made) for each in self.all])
        mean = (paid.sum() + 1) / (made.sum() + 1)
        eager = shares * ((paid + FIRST_TRIES * mean) / (made + FIRST_TRIES)) ** EAGERNESS
        return np.asarray(KEPT * shares / shares.sum() + (1 - KEPT) * eager / eager.sum())

    def _take(self, strategy: Strategy, colouring: Colouring, pattern: int) -> None:
        """Another colouring may give the very same start, which would waste a try and count as a second hit."""
        alike = alike_colourings(strategy.closed, colouring, self.patterns[pattern].is_its_own_negative)
        for other in self.all:
            if other.closed is strategy.closed and other.colouring in alike:
                other.taken.add(pattern)

    def next_tries(self, numbers: range, structures: Structures, count: int) -> list[Call]:
        """The tries with these numbers. Any first part of them is shared out as the whole is."""
        weights, given, found = self._weights(structures, count), np.zeros(len(self.all)), list[Call]()
        ranked = sorted(range(len(self.patterns)), key=lambda n: self.patterns[n].energy)
        refined = [each.state for each in structures.lowest(len(structures.all), FINER) if each.state.ordered]
        ceiling = float(structures.ceiling(count))
        for number in numbers:
            given[n := int(np.argmin((given + 1 / 2) / weights))] += 1
            strategy = self.all[n]
            strategy.made.append(number)
            left = (m for m in ranked if self.patterns[m].kind == strategy.kind and m not in strategy.taken)
            parents = [state for state in refined if state.dim == strategy.dim][:PARENTS]
            if strategy.cuts and parents:
                parent = parents[len(strategy.made) % len(parents)]
                call: Call = search_steps.try_cutting, (parent, strategy.sizes, (self.seed, number))
            elif strategy.colouring is not None and (chosen := next(left, None)) is not None:
                self._take(strategy, strategy.colouring, chosen)
                call = search_steps.try_pattern, (self.patterns[chosen], strategy.colouring)
            else:
                call = search_steps.try_noise, (strategy.dim, strategy.sizes, (self.seed, number))
            step, arguments = call
            found.append((step, (self.melt, strategy.closed, *arguments, ceiling)))
        return found
