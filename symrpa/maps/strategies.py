"""The kinds of try that `discover` makes, and how it shares its tries among them.

A try pays if it ends low, on a structure that few others have found. Each strategy gets tries in proportion to what
its own have paid, and all keep a part, so that none is written off by bad luck.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..io.hdf5 import StoredOutcome as Outcome
from ..landscape.patterns import SKEWS, Pattern, distinct
from ..landscape.starts import Colouring, colourings
from ..melt import Melt
from ..scft.state import State
from . import errands
from .finds import Structures

Errand = tuple[Callable[..., Outcome], tuple[Any, ...]]

#: By dimension, the share of the tries that start from noise until something is known. Patterns have the rest.
NOISE_SHARES = {1: 0.01, 2: 0.17, 3: 0.1}
KEPT = 0.25  # of the tries go by those first shares
FIRST_HOPE, FIRST_TRIES = 0.3, 2  # a strategy counts as having had so much pay from so many tries before its first


@dataclass(eq=False)
class Strategy:
    """Tries in one `closed` form of the melt: from noise in `dim` dimensions, or else from the patterns of one `kind`.

    `made` has the numbers of its tries, and `taken` those of the patterns that they started from.
    """

    closed: State
    share: float
    dim: int = 0
    kind: int = 0
    colouring: Colouring | None = None
    made: list[int] = field(default_factory=list)
    taken: set[int] = field(default_factory=set)


class Strategies:
    """All of them for one melt, with the patterns that the screens have given so far."""

    def __init__(self, melt: Melt, closed_forms: Sequence[State], seed: int, max_domains: int) -> None:
        self.melt, self.seed, self.max_domains = melt, seed, max_domains
        self.patterns: list[Pattern] = []
        self.all = [each for closed in closed_forms for each in self._in(closed)]

    @staticmethod
    def _in(closed: State) -> Iterator[Strategy]:
        """Two cores need patterns that are nearly their own negatives."""
        found = colourings(closed)
        choices = [(kind, x) for x in found for kind in range(2 if x.two_cores else len(SKEWS))]
        for kind, colouring in choices:
            yield Strategy(closed, (1 - sum(NOISE_SHARES.values())) / len(choices), kind=kind, colouring=colouring)
        yield from (Strategy(closed, share, dim) for dim, share in NOISE_SHARES.items() if found)

    def learn(self, patterns: Sequence[Pattern]) -> None:
        """Take in the patterns of a screen."""
        self.patterns += distinct(patterns, self.patterns)

    def _weights(self, structures: Structures, count: int) -> np.ndarray:
        lowest = structures.lowest(count, rung=1)
        spread = max(lowest[-1].height - lowest[0].height, max(each.state.error for each in lowest), 1e-12)
        pay = {
            number: min(1, np.exp((lowest[0].height - each.height) / spread)) / len(each.hits) ** 0.5
            for each in structures.lowest(len(structures.all), rung=1)
            for number in each.hits
        }
        shares = np.array([each.share for each in self.all])
        paid = np.array([sum(pay.get(number, 0) for number in each.made) for each in self.all])
        rates = (paid + FIRST_HOPE) / (np.array([len(each.made) for each in self.all]) + FIRST_TRIES)
        return np.asarray(KEPT * shares / shares.sum() + (1 - KEPT) * shares * rates**2 / (shares @ rates**2))

    def next_tries(self, numbers: range, structures: Structures, count: int) -> list[Errand]:
        """The tries with these numbers. Any first part of them is shared out as the whole is."""
        weights, given, found = self._weights(structures, count), np.zeros(len(self.all)), []
        ranked = sorted(range(len(self.patterns)), key=lambda n: self.patterns[n].energy)
        for number in numbers:
            given[n := int(np.argmin((given + 1 / 2) / weights))] += 1
            strategy = self.all[n]
            strategy.made.append(number)
            left = (m for m in ranked if self.patterns[m].kind == strategy.kind and m not in strategy.taken)
            if strategy.colouring is not None and (chosen := next(left, None)) is not None:
                strategy.taken.add(chosen)
                arguments: tuple[Any, ...] = self.patterns[chosen], strategy.colouring
                found.append((errands.try_pattern, (self.melt, strategy.closed, *arguments)))
            else:
                arguments = strategy.dim or 3, self.max_domains, (self.seed, number)
                found.append((errands.try_noise, (self.melt, strategy.closed, *arguments)))
        return found
