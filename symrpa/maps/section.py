"""One section of a diagram: which candidates are in equilibrium along it, and where each gives way to the next.

Every candidate is tried in each part of the section where the melt orders. The neighbouring sections give hints: the
places where they found each phase at its best, and the solutions of those that were in equilibrium. Any other phase is
started cold. A section without neighbours follows each phase over the whole range.
"""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..boundaries.energies import Curve
from ..boundaries.equilibrium import Equilibrium
from ..boundaries.ordering import ordering_margin
from ..errors import ConvergenceError, InputError
from ..melt import Melt
from ..resolution.branch import Point, follow
from ..resolution.forecasts import Resolution
from ..scft.continuation import regridded
from ..scft.state import State
from ..structures.amplitude import LOOSE
from ..structures.phases import Phase
from ..structures.solver import check_request, first_solution
from .plane import Candidate, Plane, favoured_cores

ROUGH_TOL = 0.03  # the setting of a first solution
SCAN = 16  # intervals, on which the disordered melt is tested
OFF_THE_EDGE = 0.01  # of the range: no start is nearer to a pure species
MOST_STARTS = 3
SEED_STEP = 1 / 8  # of the way from a neighbour's solution: the step at which that way is given up
SAME_START = 0.01  # of the range
TOWARD_DISORDER = 0.2  # of a stretch: spheres are sought so far from where it meets the disordered melt

#: The numbers of the candidates in a stretch: one, or two that coexist; or none, where a phase is not stable.
Label = tuple[int, ...]


class Seed(NamedTuple):
    """A candidate's solution at u, on a coarse grid."""

    candidate: int
    u: float
    state: State


class Mark(NamedTuple):
    """The end of a stretch, at u ± `error`, with the `mode` that fails there or the `reason` why it is no line."""

    u: float
    error: float
    reason: str = ""
    mode: dict[str, Any] | None = None


class Section(NamedTuple):
    """The stretches at height t from left to right, and the `marks` between them.

    `best` has the places where each candidate that was found is in equilibrium or nearest to it, and `missing` says why
    each other was not. Whether those `in_doubt` have a window is not known. The `seeds` are of those in equilibrium.
    """

    t: float
    labels: list[Label]
    marks: list[Mark]
    best: dict[int, list[float]]
    missing: dict[int, str]
    in_doubt: list[int]
    seeds: list[Seed]

    def has(self, candidate: int) -> bool:
        """Whether a candidate is in some stretch."""
        return any(candidate in label for label in self.labels)


def hinted_places(neighbours: Sequence[Section], candidate: int, t: float) -> list[float]:
    """Where a candidate should be at its best at height t: on the line between two neighbours, or else as in each."""
    known = [each for each in neighbours if candidate in each.best]
    if len(known) == 2 and len(known[0].best[candidate]) == len(known[1].best[candidate]):
        below, above = known
        share = (t - below.t) / (above.t - below.t)
        return [(1 - share) * u + share * v for u, v in zip(below.best[candidate], above.best[candidate], strict=True)]
    return [u for each in known for u in each.best[candidate]]


def nearest_seed(neighbours: Sequence[Section], candidate: int, u: float, t: float) -> State | None:
    """The solution of a candidate that is next to (u, t), if a neighbour has any."""
    seeds = [(np.hypot(x.u - u, each.t - t), x) for each in neighbours for x in each.seeds if x.candidate == candidate]
    return min(seeds, key=lambda entry: entry[0])[1].state if seeds else None


def rough_solution(melt: Melt, candidate: Candidate, seed: State | None) -> tuple[State, Resolution]:
    """A first solution of an ordered candidate, from a seed or else cold; and the grid and steps given for it."""
    request = check_request(melt, candidate.source, candidate.core, tol=ROUGH_TOL, **candidate.options)
    assert request.source is not None
    state = None
    if seed is not None:
        with contextlib.suppress(ConvergenceError):
            state = follow(seed, melt, LOOSE, SEED_STEP)
    state = state or first_solution(melt, request.source, candidate.core, request.cell, request.settings, patient=False)
    return state, Resolution(request.grid or state.grid, request.steps or state.steps)


class _Basin(NamedTuple):
    """A part of the section with one range in which the melt orders, and its `places` from the most unstable on."""

    low: float
    high: float
    places: list[float]
    orders: bool


class _SectionSearch:
    def __init__(self, plane: Plane, t: float, neighbours: Sequence[Section]) -> None:
        self.plane, self.t, self.neighbours, self.span = plane, t, neighbours, plane.span(t)
        self.equilibrium = Equilibrium(self.span, plane.ranges[0])
        self.equilibrium.update()
        self.numbers: dict[Curve | None, int] = {None: 0}
        self.missing: dict[int, str] = {}

    def _inside(self, p: Any) -> Any:
        margin = OFF_THE_EDGE * self.span.length if self.span.name.startswith("phi") else 0
        return np.clip(p, self.span.low + margin, self.span.high - margin)

    def _scan(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        places = self._inside(np.linspace(low, high, SCAN + 1))
        return places, np.array([ordering_margin(self.span.melt_at(p)) for p in places])

    def basins(self) -> Iterator[_Basin]:
        """Where the disordered melt is stable between two ordered ranges, no branch leads from one to the other."""
        places, margins = self._scan(self.span.low, self.span.high)
        if np.ptp(np.r_[np.flatnonzero(margins < 0), margins.argmin()]) < 2:  # one narrow range orders, if any does
            lowest = int(margins.argmin())
            places, margins = self._scan(places[max(lowest - 1, 0)], places[min(lowest + 1, SCAN)])
        unstable = np.flatnonzero(margins < 0)
        walls = [(places[n] + places[m]) / 2 for n, m in itertools.pairwise(unstable) if m > n + 1]
        for low, high in itertools.pairwise([self.span.low, *walls, self.span.high]):
            ranked = [float(p) for p in places[np.argsort(margins, kind="stable")] if low <= p <= high]
            yield _Basin(low, high, ranked, len(unstable) > 0)

    def _likely_places(self, candidate: Candidate) -> list[float]:
        """Spheres lie next to the disordered melt, and any other phase between two ordered ones."""
        stretches, cuts = self.equilibrium.sequence()
        edges = [self.span.low, *(cut.p for cut in cuts), self.span.high]
        is_ordered = [all(stretch) for stretch in stretches]
        beside = [True, *is_ordered, True]
        outer, between, middles = [], [], []
        for n, (low, high) in enumerate(itertools.pairwise(edges)):
            if is_ordered[n]:
                middles.append((low + high) / 2)
                outer += [] if beside[n] else [low + TOWARD_DISORDER * (high - low)]
                outer += [] if beside[n + 2] else [high - TOWARD_DISORDER * (high - low)]
                between += [low] if n and beside[n] else []
        is_spheres = isinstance(candidate.source, Phase) and len(candidate.source.particles) > 0
        return [*outer, *middles, *between] if is_spheres else [*between, *middles, *outer]

    def _starts(self, candidate: Candidate, basin: _Basin, hints: Sequence[float]) -> list[float]:
        envelope, starts = self.equilibrium.envelope, list[float]()
        likely = self._likely_places(candidate)
        in_order = [p for p in hints if envelope.lowest[envelope.place(p)] or not likely]
        for p in self._inside([*in_order, *likely, *hints, *basin.places]).tolist():
            is_new = all(abs(p - other) > SAME_START * self.span.length for other in starts)
            if is_new and basin.low <= p <= basin.high and self._calls_for(candidate, p):
                starts.append(p)
            if len(starts) == (MOST_STARTS if basin.orders or likely else 1 + len(hints)):
                break
        return starts

    def _calls_for(self, candidate: Candidate, p: float) -> bool:
        return not candidate.one_of_several or candidate.core in favoured_cores(self.span.melt_at(p))

    def start(self, number: int, candidate: Candidate, basin: _Basin) -> None:
        """Look for a candidate in a basin, and follow it."""
        for curve, known in self.numbers.items():
            if curve and known == number and any(basin.low <= p <= basin.high for p in curve.p):
                return
        hints = [self.plane.value(0, u) for u in hinted_places(self.neighbours, number, self.t)]
        places = [p for p in hints if basin.low <= p <= basin.high]
        self.missing.setdefault(number, "No melt of this section calls for this core.")
        for p in self._starts(candidate, basin, places):
            try:
                seed = nearest_seed(self.neighbours, number, self.plane.share(0, p), self.t)
                state, finest = rough_solution(self.span.melt_at(p), candidate, seed)
                curve = Curve(self.span, Point(p, state), finest)
            except (ConvergenceError, InputError) as error:
                self.missing[number] = str(error)
                continue
            self.numbers[curve] = number
            self.equilibrium.add(curve, places if self.neighbours and places else self.plane.ranges[0])
            self.equilibrium.follow()
            return

    def _share(self, p: float) -> float:
        return float(self.plane.share(0, p))

    def section(self) -> Section:
        """What has been found, within the range."""
        low, high = self.plane.ranges[0]
        stretches, cuts = self.equilibrium.sequence()
        first, last = sum(cut.p <= low for cut in cuts), sum(cut.p < high for cut in cuts)
        labels = [tuple(self.numbers[curve] for curve in stretch) for stretch in stretches[first : last + 1]]
        marks = [Mark(self._share(x.p), min(float(x.error) / (high - low), 1.0), x.reason) for x in cuts[first:last]]
        best: dict[int, list[float]] = {}
        seeds = []
        for curve in self.equilibrium.curves:
            number, places = self.numbers[curve], self.equilibrium.best_places(curve)
            best[number] = sorted([*best.get(number, []), *map(self._share, places)])
            for sample in map(curve.nearest, places) if (curve,) in stretches else ():
                seeds.append(Seed(number, self._share(sample.p), regridded(sample.state, *sample.rough)))
        missing = {number: reason for number, reason in self.missing.items() if number not in best}
        in_doubt = sorted({self.numbers[curve] for curve in self.equilibrium.in_doubt()})
        return Section(self.t, labels, marks, best, missing, in_doubt, seeds)


def equilibrium_section(
    plane: Plane, candidates: Sequence[Candidate], t: float, neighbours: Sequence[Section]
) -> Section:
    """The section at height t."""
    search = _SectionSearch(plane, t, neighbours)
    for basin in search.basins():
        for number, candidate in enumerate(candidates):
            if candidate.source is not None:
                search.start(number, candidate, basin)
    search.equilibrium.settle()
    return search.section()
