"""One section of a diagram, and what its neighbours can tell the next."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from spacegroups import GroupError

from ..errors import OrderLostError
from ..melt import Melt
from ..numerics import EXACT
from ..resolution.branch import follow
from ..resolution.forecasts import Resolution
from ..scft.scales import has_demixed
from ..scft.state import State
from ..structures.amplitude import ALL_GUESSES, LOOSE, ONE_GUESS, Effort
from ..structures.catalogue import check_unbroken
from ..structures.phases import Phase, phases
from ..structures.solver import check_request, first_solution
from ..structures.symmetry import LEAST_ASYMMETRY, is_hidden, setting_of
from .candidates import Candidate, favoured_cores

ROUGH_TOL = 0.03  # the setting of a first solution
SLIVER = 0.5  # of the sum of the errors of its ends: the least width of a stretch
DEMIXED = "Its domains have grown so large that they are two phases, and not one."
OTHER_STRUCTURE = "It has led only to another structure."
FAR_APART = 0.2  # of a section
SEED_STEP = 1 / 8  # of the way from a neighbour's solution: the step at which that way is given up

#: The numbers of the candidates in a stretch: one, or two that coexist; or none, where a phase is not stable.
Label = tuple[int, ...]
DISORDERED: Label = (0,)
UNKNOWN: Label = (-1,)


class Seed(NamedTuple):
    """A candidate's solution at u, on a coarse grid.

    One name can have several branches. A branch is known by its `origins`, which are the cold starts that have led to
    it: two solutions that share one are on the same branch.
    """

    candidate: int
    u: float
    state: State
    origins: Sequence[str] = ()
    in_equilibrium: bool = True

    def is_new_to(self, origins: Collection[str]) -> bool:
        """Whether it is on a known branch, and that is none of these."""
        return bool(self.origins) and not any(origin in origins for origin in self.origins)


class Mark(NamedTuple):
    """The end of a stretch, at u ± `error`, with the `mode` that fails there or the `reason` why it is no line.

    If it is known how far the line may be from here in t, that is `across`.
    """

    u: float
    error: float
    reason: str = ""
    mode: dict[str, Any] | None = None
    across: float = 1.0


class Tangent(NamedTuple):
    """Two phases coexist from u = `left` to `right`, where they have these free energies, within `error`."""

    left: float
    right: float
    at_left: float
    at_right: float
    error: float


class Section(NamedTuple):
    """The stretches at height t from left to right, and the `marks` between them.

    `best` has the places where each candidate that was found is in equilibrium or nearest to it, and `missing` says why
    each other was not. Whether those `in_doubt` have a window is not known, while the `remote` ones are far from it.
    The `seeds` are of those in equilibrium or near to it. If a stretch is UNKNOWN, `unknown` says why. Each candidate
    is `near` to equilibrium within some ranges of u. The origins of the branches that could not be followed to here
    are `ended`; those and all others are `tried`. It `has_branches` if some candidate has two at one place.
    """

    t: float
    labels: list[Label]
    marks: list[Mark]
    best: dict[int, list[float]]
    missing: dict[int, str]
    in_doubt: list[int]
    seeds: list[Seed]
    remote: Sequence[int] = ()
    tangents: Sequence[Tangent] = ()
    unknown: str = ""
    near: Mapping[int, Sequence[Sequence[float]]] = {}
    tried: Sequence[str] = ()
    ended: Sequence[str] = ()
    has_branches: bool = False

    def has(self, candidate: int) -> bool:
        """Whether a candidate is in some stretch."""
        return any(candidate in label for label in self.labels)

    def has_lost(self, seed: Seed) -> bool:
        """Whether a neighbour's seed is in equilibrium, and on a branch that ends on the way to this section."""
        return seed.in_equilibrium and any(origin in self.ended for origin in seed.origins)

    def has_weighed(self, candidate: int, u: float) -> bool:
        """Whether a candidate was found near to equilibrium at u. One far above it may be on another branch."""
        return any(low <= u <= high for low, high in self.near.get(candidate, ()))

    @property
    def edges(self) -> list[float]:
        """Stretch n lies between the edges n and n + 1."""
        return [0.0, *(mark.u for mark in self.marks), 1.0]

    def stretches(self, label: Label) -> list[tuple[float, float]]:
        """The ends of those with this label."""
        return [ends for each, ends in zip(self.labels, itertools.pairwise(self.edges), strict=True) if each == label]

    def without_slivers(self, widest: float) -> "Section":
        """Without the stretches of one phase, up to the `widest`, that are lost in the errors of their ends."""
        for n, (left, right) in enumerate(itertools.pairwise(self.marks)):
            before, sliver, after = self.labels[n : n + 3]
            is_noise = right.u - left.u < min(SLIVER * (left.error + right.error), widest)
            if is_noise and len(before + sliver + after) == 3:
                mark = Mark((left.u + right.u) / 2, max(left.error, right.error) + abs(right.u - left.u) / 2)
                marks = [*self.marks[:n], *([] if before == after else [mark]), *self.marks[n + 2 :]]
                labels = [*self.labels[: n + 1], *self.labels[n + (3 if before == after else 2) :]]
                is_left = [x.in_equilibrium and any(x.candidate in each for each in labels) for x in self.seeds]
                seeds = [x._replace(in_equilibrium=stays) for x, stays in zip(self.seeds, is_left, strict=True)]
                return self._replace(labels=labels, marks=marks, seeds=seeds).without_slivers(widest)
        return self

    def with_unknown(self, low: float, high: float, end: float, reason: str) -> "Section":
        """The section, which goes up to u = `end`, with a stretch that is unknown."""
        first, last = sum(x.u < low - EXACT for x in self.marks), sum(x.u <= high + EXACT for x in self.marks)
        labels, marks = [UNKNOWN], list[Mark]()
        if low > EXACT and self.labels[first] == UNKNOWN:
            labels, marks = self.labels[: first + 1], self.marks[:first]
        elif low > EXACT:
            labels, marks = [*self.labels[: first + 1], UNKNOWN], [*self.marks[:first], Mark(low, 0.0, reason)]
        if high < end - EXACT and self.labels[last] == UNKNOWN:
            labels, marks = labels + self.labels[last + 1 :], marks + self.marks[last:]
        elif high < end - EXACT:
            labels, marks = labels + self.labels[last:], [*marks, Mark(high, 0.0, reason), *self.marks[last:]]
        return self._replace(labels=labels, marks=marks, unknown=self.unknown or reason)


def hinted_places(neighbours: Sequence[Section], candidate: int, t: float) -> list[float]:
    """Where a candidate should be at its best at height t: on the line between two neighbours, or else as in each.

    Places that are far apart may be in separate regions, so each of them is a hint too.
    """
    known = [each for each in neighbours if candidate in each.best]
    if len(known) != 2 or len(known[0].best[candidate]) != len(known[1].best[candidate]):
        return [u for each in known for u in each.best[candidate]]
    below, above = known
    pairs, share = list(zip(*(x.best[candidate] for x in known), strict=True)), (t - below.t) / (above.t - below.t)
    return [(1 - share) * u + share * v for u, v in pairs] + [u for x in pairs if np.ptp(x) > FAR_APART for u in x]


def seeds_near(sections: Sequence[Section], candidate: int, u: float, t: float) -> list[Seed]:
    """The seeds of a candidate, the nearest to (u, t) first."""
    seeds = [(np.hypot(x.u - u, each.t - t), x) for each in sections for x in each.seeds if x.candidate == candidate]
    return [seed for _, seed in sorted(seeds, key=lambda entry: entry[0])]


def nearest_seed(sections: Sequence[Section], candidate: int, u: float, t: float) -> Seed | None:
    """The first of those, if there is any."""
    return next(iter(seeds_near(sections, candidate, u, t)), None)


def _has_gained_symmetry(state: State) -> bool:
    try:
        return is_hidden(state, setting_of(state, LEAST_ASYMMETRY))
    except GroupError:  # operations at the very edge of the tolerance
        return False


def rough_solution(
    melt: Melt, candidate: Candidate, seed: Seed | None, effort: Effort | None = None
) -> tuple[State, Resolution]:
    """A first solution of an ordered candidate, from a seed or from cold; and the grid and steps given for it.

    By default, a core that the melt does not favour gets only one guess. A solution with more symmetry than its
    name has is another structure.
    """
    request = check_request(melt, candidate.source, candidate.core, tol=ROUGH_TOL, **candidate.options)
    assert request.source is not None
    if seed is None:
        is_likely = not candidate.one_of_several or candidate.core in (None, *favoured_cores(melt))
        effort = effort or (ALL_GUESSES if is_likely else ONE_GUESS)
        state = first_solution(melt, request.source, candidate.core, request.cell, request.settings, effort)
    else:
        state = follow(seed.state, melt, LOOSE, SEED_STEP)
        check_unbroken(state)
    is_built_in = isinstance(candidate.source, Phase) and candidate.name in phases()
    if (candidate.found_at or is_built_in) and _has_gained_symmetry(state):
        raise OrderLostError(OTHER_STRUCTURE)
    if has_demixed(state):
        raise OrderLostError(DEMIXED)
    return state, Resolution(request.grid or state.grid, request.steps or state.steps)
