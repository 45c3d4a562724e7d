"""The distinct structures that the tries of `discover` have found so far, each on the rung that it has reached."""

from dataclasses import dataclass

import numpy as np

from ..landscape.profile import height
from ..response.modes import Mode
from ..scft.state import State
from ..structures.sameness import is_same_structure

ROUGH, FINER, SOLVED = range(3)


@dataclass(eq=False)
class Structure:
    """`name` is that of the first call that found it, and `hits` are the numbers of all the tries that did.

    `forms` are its states on all rungs, the best last. One that `failed` on the way up is no solution that we can find.
    """

    name: str
    forms: list[State]
    hits: list[int]
    rung: int = ROUGH
    failed: bool = False
    description: str = ""
    verdict: str | None = None
    meaning: str = ""
    softest: Mode | None = None
    is_followed: bool = False

    @property
    def state(self) -> State:
        """On its highest rung."""
        return self.forms[-1]

    @property
    def height(self) -> float:
        """Its free energy, or its grand potential."""
        return height(self.state)


class Structures:
    """The first is the disordered melt.

    With a `reach`, only those matter that lie above the lowest by less than that share of its depth below the first.
    """

    def __init__(self, disordered: State, reach: float | None = None) -> None:
        self.reach = reach
        self.all = [Structure("disordered", [disordered], [], SOLVED, description="the homogeneous melt")]

    def add(self, name: str, state: State, number: int) -> None:
        """Take in what a try has found."""
        for known in self.all:
            if any(is_same_structure(state, form) for form in known.forms):
                known.hits.append(number)
                return
        self.all.append(Structure(name, [state], [number]))

    def promote(self, structure: Structure, state: State | None) -> None:
        """Take in a structure's state on its next rung, on which it may turn out to be one that is known already."""
        structure.rung += 1
        if state is None:
            structure.failed = True
            return
        structure.forms.append(state)
        for known in self.all:
            if known is not structure and known.rung and not known.failed and is_same_structure(state, known.state):
                kept, merged = sorted((known, structure), key=lambda each: -each.rung)
                kept.hits, kept.forms = sorted(kept.hits + merged.hits), merged.forms[:1] + kept.forms
                self.all.remove(merged)
                return

    def lowest(self, count: int, rung: int = ROUGH) -> list[Structure]:
        """Of those that have reached a rung."""
        standing = [each for each in self.all if each.rung >= rung and not each.failed]
        return sorted(standing, key=lambda each: each.height)[:count]

    def ceiling(self, count: int) -> float:
        """A height that so many structures certainly lie below, or the end of the `reach` if that is lower.

        Rough structures are not counted, since they may all be one.
        """
        tops = sorted(each.height + each.state.error for each in self.lowest(len(self.all), FINER))
        ceiling = tops[count - 1] if len(tops) >= count else np.inf
        if self.reach is None:
            return ceiling
        lowest = min(each.height + each.state.error for each in self.lowest(len(self.all)))
        return min(ceiling, lowest + self.reach * (self.all[0].height - lowest))

    def contenders(self, count: int, rung: int) -> list[Structure]:
        """Those on a rung that are not certainly above the `count` lowest; the lowest first."""
        ceiling = self.ceiling(count)
        on_it = (each for each in self.lowest(len(self.all)) if each.rung == rung)
        return [each for each in on_it if each.height - each.state.error <= ceiling]
