"""The comparison along one section: which candidates are in equilibrium, and where each gives way to the next.

The neighbouring sections give hints: the places where they found each phase at its best, and their solutions there.
A phase is followed at least over the range in which either has it in equilibrium, since a line may turn back. A
candidate is left out only if they are near, and all of them found it far from equilibrium or not at all. Without near
neighbours, every candidate is started in each place that suits it. One name can have several branches, and a start
finds only one. So every branch that a neighbour has in equilibrium is followed to this section too.

Two things cannot be: the disordered melt inside its spinodal, and a branch that ends while it is the lowest. There
every candidate is started again. What is still so after that is unknown.
"""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.optimize

from ..boundaries.energies import Curve, disordered_energy
from ..boundaries.equilibrium import Cut, runs_of
from ..boundaries.ordering import ordering_margin
from ..errors import ConvergenceError, InputError
from ..resolution.branch import Point, follow
from ..scft.continuation import regridded
from ..structures.amplitude import LOOSE, ONE_GUESS, THOROUGH, Effort
from ..structures.start import homogeneous
from .candidates import Candidate, favoured_cores, number_for
from .competition import Competition
from .plane import POINT_SHARE, Plane
from .section import (
    FAR_APART,
    OTHER_STRUCTURE,
    SEED_STEP,
    Mark,
    Section,
    Seed,
    Tangent,
    hinted_places,
    nearest_seed,
    rough_solution,
)

SCAN = 16  # intervals, on which the disordered melt is tested
OFF_THE_EDGE = 0.01  # of the range: no start is nearer to a pure species
MOST_STARTS = 3  # of a candidate, until one succeeds; and of all again, in places that cannot be as they seem
MIXTURE_STARTS = (0.15, 0.85, 0.5)  # of the range of compositions that orders
NEAR_NEIGHBOUR = 0.1  # of the other axis: a whole region may lie between a section and one that is further off
SAME_START = 0.01  # of the range
TOWARD_DISORDER = 0.2  # of a stretch: spheres are sought so far from where it meets the disordered melt
REMOTE = 0.005  # of the equilibrium's greatest depth below the disordered melt: a phase so far above it is no rival
ORDER_SCALE, ORDER_PRECISION = 2.5, 0.01  # times the width of the ordered range: the most that scale and precision are
NARROWEST_ORDER = 16  # times the precision: that width is not taken as less
UNSTABLE = "The disordered melt is unstable here, and no candidate is lower: another phase forms, or the melt demixes."


# A section that grazes the onset of order has the whole sequence of phases within a short range. There λ⁻¹ is a
# parabola, m + κ (p - p₀)², which is negative over the width 2 √(-m / κ). Steps and precision then go by that width.


def _width_of_order(places: np.ndarray, margins: np.ndarray) -> float:
    n = int(np.clip(margins.argmin(), 2, SCAN - 2))
    three = [n - 2, n, n + 2]
    kappa, slope, value = np.polyfit(places[three] - places[n], margins[three], 2)
    return float(2 * np.sqrt(abs(value - slope**2 / (4 * kappa)) / kappa)) if kappa > 0 else np.inf


class _Comparison:
    def __init__(self, plane: Plane, candidates: Sequence[Candidate], t: float, neighbours: Sequence[Section]) -> None:
        self.plane, self.candidates, self.t, self.neighbours = plane, candidates, t, neighbours
        self.span, self.window, self.reach = plane.span(t), plane.window(t), plane.tol * plane.length
        places, margins = self._scan_for_order()
        self.softest, self.orders = places[np.argsort(margins, kind="stable")].tolist(), bool(margins.min() < 0)
        if self.orders and self.span.name.startswith("phi"):  # a mixture is softest where it is hard to solve
            self.softest = [*np.quantile(places[margins < 0], MIXTURE_STARTS).tolist(), *self.softest]
        width = max(_width_of_order(places, margins), NARROWEST_ORDER * self.span.precision)
        precision = min(self.span.precision, ORDER_PRECISION * width)
        self.span = self.span._replace(precision=precision, largest_scale=ORDER_SCALE * width)
        self.competition = Competition(self.span, self.window)
        self.is_guided = any(abs(each.t - t) < NEAR_NEIGHBOUR for each in neighbours)
        self.missing: dict[int, str] = {}
        self.left_out: dict[int, list[float]] = {}
        self.restarts: list[float] = []
        #: The origins of the branches that could not be followed to this section.
        self.ended: set[str] = set()

    def _share(self, p: float) -> float:
        return float(self.plane.share(0, p))

    def _inside(self, p: Any) -> Any:
        margin = OFF_THE_EDGE * self.span.length if self.span.name.startswith("phi") else 0
        return np.clip(p, self.span.low + margin, self.span.high - margin)

    def _margin(self, p: float) -> float:
        return self.plane.disorder_margin(self._share(p), self.t)

    def _scan(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        places = self._inside(np.linspace(low, high, SCAN + 1))
        return places, np.array([ordering_margin(self.span.melt_at(p)) for p in places])

    def _scan_for_order(self) -> tuple[np.ndarray, np.ndarray]:
        """Places, and λ⁻¹ of the disordered melt's ordering wave at each."""
        places, margins = self._scan(self.span.low, self.span.high)
        if np.ptp(np.r_[np.flatnonzero(margins < 0), margins.argmin()]) < 2:  # one narrow range orders, if any does
            lowest = int(margins.argmin())
            places, margins = self._scan(places[max(lowest - 1, 0)], places[min(lowest + 1, SCAN)])
        return places, margins

    def _likely_places(self, candidate: Candidate) -> tuple[list[float], list[float]]:
        """Those that are each to be tried, and those until one succeeds.

        Spheres lie next to the disordered melt wherever that is met, and where other spheres end. Other phases lie
        between two ordered ones.
        """
        stretches, cuts = self.competition.sequence()
        edges = [self.span.low, *(cut.p for cut in cuts), self.span.high]
        is_ordered = [all(stretch) for stretch in stretches]
        beside = [True, *is_ordered, True]
        has_spheres = [any(self._candidate_of(x).is_spheres for x in each) for each in stretches]
        outer, between, middles = [], [], []
        for n, (low, high) in enumerate(itertools.pairwise(edges)):
            if is_ordered[n]:
                middles.append((low + high) / 2)
                outer += [] if beside[n] else [low + TOWARD_DISORDER * (high - low)]
                outer += [] if beside[n + 2] else [high - TOWARD_DISORDER * (high - low)]
                between += [low] if n and beside[n] else []
                outer += [low] if n and beside[n] and has_spheres[n] != has_spheres[n - 1] else []
        if candidate.is_spheres:
            return outer, [*middles, *between]
        return between, [*middles, *outer]

    def _starts(self, candidate: Candidate, hints: Sequence[float]) -> tuple[list[float], list[float]]:
        """Where to try a candidate until it is found, and where it is then to be followed or started again.

        Without hints, a core is tried where it is favoured, and else in the likely place where it is scarcest.
        """
        envelope, (likeliest, rest), starts = self.competition.envelope, self._likely_places(candidate), list[float]()
        likely = likeliest + rest
        if candidate.found_at and not hints:
            return [float(self._inside(self.plane.value(0, min(candidate.found_at[0], self.plane.end(self.t)))))], []
        in_order = [p for p in hints if envelope.lowest_at(p) or not likely]
        for p in self._inside([*in_order, *likely, *hints, *self.softest]).tolist():
            if all(abs(p - other) > SAME_START * self.span.scale for other in starts):
                starts.append(p)
        count = MOST_STARTS if self.orders or likely else 1 + len(hints)
        if hints or not candidate.one_of_several or candidate.core is None:
            suited = [p for p in likeliest if candidate.core is None or candidate.core in self._cores_near(p)]
            if hints and self.is_guided:  # the edge of order moves fast, and spheres should be there
                suited = [p for p in suited if candidate.is_spheres and self._borders_on_disorder(p)]
            return starts[:count], [*hints, *suited]
        favoured = [p for p in starts if candidate.core in self._cores_near(p)]
        scarcest = min(starts[: max(len(likely), 1)], key=lambda p: self._amount(candidate, p))
        first = [p for p in favoured if p in likely][: count - 1]
        return list(dict.fromkeys([*first, scarcest, *favoured]))[:count], [p for p in favoured if p in likeliest]

    def _borders_on_disorder(self, p: float) -> bool:
        """Whether the phase at p has no spheres, and yet meets the disordered melt."""
        envelope = self.competition.envelope
        curve = envelope.lowest_at(p)
        meets = any({left.curve, right.curve} == {curve, None} for left, right in envelope.borders)
        return meets and not self._candidate_of(curve).is_spheres

    def _cores_near(self, p: float) -> set[str | None]:
        """Those that the melt favours at p, and those of the phases that are in equilibrium there so far."""
        curves = [self.competition.envelope.lowest_at(p + side * self.reach) for side in (-1, 1)]
        return {*favoured_cores(self.span.melt_at(p)), *(self._candidate_of(curve).core for curve in curves)}

    def _candidate_of(self, curve: Curve | None) -> Candidate:
        return self.candidates[self.competition.numbers[curve]]

    def _amount(self, candidate: Candidate, p: float) -> float:
        melt = self.span.melt_at(p)
        return float((homogeneous(melt)[0] @ melt.composition)[melt.monomers.index(str(candidate.core))])

    def _place(self, seed: Seed) -> float:
        return float(self._inside(self.plane.value(0, seed.u)))

    def _start(
        self, number: int, p: float, seed: Seed | None, cover: Sequence[float], effort: Effort | None = None
    ) -> bool:
        """Look for a candidate at p, and follow it unless its structure is known there. False if none is found."""
        if seed is None and not self.candidates[number].can_start_at(self._share(p), self.t):
            self.missing.setdefault(number, "It was found only far from here.")
            return False
        origins = set(seed.origins if seed else ())
        try:
            state, finest = rough_solution(self.span.melt_at(p), self.candidates[number], seed, effort)
            curve = Curve(self.span, Point(p, state), finest)
        except (ConvergenceError, InputError) as error:
            self.missing[number] = str(error)
            if seed and abs(self._place(seed) - p) < self.span.precision:
                self.ended |= origins
            return False
        self.missing[number] = OTHER_STRUCTURE
        if twin := self.competition.twin(curve, curve.samples[0]):
            self.competition.origins[twin] |= origins
            return True
        self.competition.origins[curve] = origins or {f"{number} at {self._share(p):.5f}, {self.t:.5f}"}
        self.competition.numbers[curve] = number_for(self.candidates, number, state)
        self.competition.add(curve, cover)
        self.competition.follow()
        return True

    def _tried(self, p: float | None = None) -> set[str]:
        """The origins of the branches that have ended, or have been followed: anywhere, or to p."""
        reach = self.span.precision
        curves = [x for x in self.competition.curves if p is None or x.p[0] - reach <= p <= x.p[-1] + reach]
        return self.ended.union(*(self.competition.origins[curve] for curve in curves))

    def _is_followed(self, number: int, p: float) -> bool:
        return any(x.p[0] - x.nearby <= p <= x.p[-1] + x.nearby for x in self.competition.curves_of(number))

    def seek(self, number: int, seeds: Sequence[Seed]) -> None:
        """Look for a candidate from each of its `seeds`, and by the neighbours' hints."""
        places = hinted_places(self.neighbours, number, self.t)
        hints: list[float] = self._inside([self.plane.value(0, u) for u in places]).tolist()
        held = [self.plane.value(0, u) for x in self.neighbours for ends in x.stretches((number,)) for u in ends]
        cover = [*hints, *held] if self.neighbours else self.window
        for seed in seeds:
            self._start(number, self._place(seed), seed, cover)
        is_no_rival = [number in each.remote or number in each.missing for each in self.neighbours]
        if self.is_guided and all(is_no_rival) and not seeds:
            self.left_out[number] = places
            self.missing[number] = next((x.missing[number] for x in self.neighbours if number in x.missing), "")
            return

        is_outsider = self.neighbours and not any(each.has(number) for each in self.neighbours)

        def start_at(p: float) -> None:
            seed = nearest_seed(self.neighbours, number, self._share(p), self.t)
            if seed and self.competition.curves_of(number) and abs(seed.u - self._share(p)) > FAR_APART:
                seed = None  # a long way fails slowly, and another window need not be on that branch
            # A find has no cold start, and the seed is nearer than where it was found.
            if seed and (self._start(number, p, seed, cover) or self.candidates[number].found_at):
                return
            self._start(number, p, None, cover or self.window, ONE_GUESS if is_outsider else None)

        starts, wanted = self._starts(self.candidates[number], hints)
        while starts and not self.competition.curves_of(number):
            wanted = [p for p in wanted if p != starts[0]]
            start_at(starts.pop(0))
        for p in wanted if self.competition.curves_of(number) else ():
            if self.competition.is_relevant(p) and not self._is_followed(number, p):
                start_at(p)
        for neighbour in self.neighbours:
            for seed in (x for x in neighbour.seeds if x.candidate == number and x.in_equilibrium):
                is_beside = abs(neighbour.t - self.t) < self.plane.tol  # then its branch should be at the same place
                if seed.is_new_to(self._tried(self._place(seed) if is_beside else None)):
                    self._start(number, self._place(seed), seed, cover)

    def _inside_the_spinodal(self, low: float, high: float) -> Iterator[tuple[float, float, str]]:
        """The ranges between two values in which the disordered melt is unstable, and by more than `tol`."""
        places = self._inside(np.linspace(low, high, SCAN + 1))
        for run in runs_of(np.array([self._margin(p) < 0 for p in places])):
            if any(self.plane.is_inside_the_spinodal(self._share(p), self.t) for p in places[run]):
                first = scipy.optimize.brentq(self._margin, *places[run[0] - 1 : run[0] + 1]) if run[0] else low
                last = scipy.optimize.brentq(self._margin, *places[run[-1] : run[-1] + 2]) if run[-1] < SCAN else high
                yield first, last, UNSTABLE

    def contradictions(self) -> list[tuple[float, float, str]]:
        """The ranges within the window that cannot be as they seem, each with the reason."""
        stretches, cuts = self.competition.sequence()
        edges = np.clip([self.span.low, *(cut.p for cut in cuts), self.span.high], *self.window).tolist()
        found = [
            (low, high, reason) for low, high, reason in self.competition.beyond_the_ends() if high - low > self.reach
        ]
        for stretch, (low, high) in zip(stretches, itertools.pairwise(edges), strict=True):
            if stretch == (None,) and low < high:
                found += self._inside_the_spinodal(low, high)
        clipped = [(max(low, self.window[0]), min(high, self.window[1]), reason) for low, high, reason in found]
        return [(low, high, reason) for low, high, reason in clipped if low < high]

    def restart(self, numbers: Sequence[int]) -> bool:
        """Start these candidates cold in the middle of each contradiction. False if there is no new one."""
        middles = [float(self._inside((low + high) / 2)) for low, high, _ in self.contradictions()]
        fresh = [p for p in middles if all(abs(p - other) > SAME_START * self.span.length for other in self.restarts)]
        self.restarts += fresh
        for p, number in itertools.product(fresh, numbers):
            if not any(curve.p[0] <= p <= curve.p[-1] for curve in self.competition.curves_of(number)):
                self._start(number, p, None, (), THOROUGH if self.candidates[number].dim == 1 else None)
        return bool(fresh)

    def _rivals(self) -> dict[Curve, list[list[float]]]:
        """The curves that are in equilibrium or near to it, each with the ranges of u in which it is."""
        envelope = self.competition.envelope
        is_near = envelope.values - envelope.errors - envelope.value <= REMOTE * abs(envelope.value).max()
        is_near &= self.competition.is_relevant(envelope.mesh)
        return {
            curve: [list(map(self._share, envelope.mesh[run[[0, -1]]])) for run in runs_of(row)]
            for curve, row in zip(envelope.curves, is_near, strict=True)
            if curve and row.any()
        }

    def _tangents(self) -> Iterator[Tangent]:
        envelope = self.competition.envelope
        for border in envelope.borders if self.span.demixes else ():
            left, right = (float(envelope.mesh[n]) for _, n in border)
            energies = [envelope.value[n] + disordered_energy(self.span.melt_at(envelope.mesh[n])) for _, n in border]
            error = max(map(envelope.error_at, border))
            yield Tangent(self._share(left), self._share(right), float(energies[0]), float(energies[1]), error)

    def _mark(self, cut: Cut) -> Mark:
        """Where a branch ends, the line is within `tol`, or else what lies beyond will be unknown."""
        error = max(cut.error, self.reach) if cut.reason else cut.error
        across = cut.across * POINT_SHARE * self.plane.tol
        return Mark(self._share(cut.p), min(error / self.plane.length, 1.0), across=min(across, 1.0))

    def _seeds(self, curve: Curve) -> Iterator[Seed]:
        """Samples crowd at the borders. Where names have several branches a fold is near, so the middle is taken."""
        competition = self.competition
        for p in competition.best_places(curve):
            sample, is_lowest = curve.nearest(p), competition.envelope.touches(curve, p)
            place, state = sample.p, regridded(sample.state, *sample.rough)
            if is_lowest and competition.has_branches():
                with contextlib.suppress(ConvergenceError):
                    place, state = p, follow(state, self.span.melt_at(p), LOOSE, SEED_STEP)
            origins = sorted(competition.origins[curve])
            yield Seed(competition.numbers[curve], self._share(place), state, origins, is_lowest)

    def name_the_cores(self) -> None:
        """A core can change along a branch. That in the middle of its stretch counts, wherever it was started."""
        competition = self.competition
        for curve in competition.curves:
            state = curve.nearest(competition.best_places(curve)[0]).state
            competition.numbers[curve] = number_for(self.candidates, competition.numbers[curve], state)

    def section(self) -> Section:
        """What has been found, within the window."""
        competition, (low, high) = self.competition, self.window
        stretches, cuts = competition.sequence()
        first, last = sum(cut.p <= low for cut in cuts), sum(cut.p < high for cut in cuts)
        labels = [tuple(competition.numbers[curve] for curve in stretch) for stretch in stretches[first : last + 1]]
        marks = [self._mark(cut) for cut in cuts[first:last]]
        best: dict[int, list[float]] = {}
        rivals = self._rivals()
        seeds = [seed for curve in rivals for seed in self._seeds(curve)]
        remote = {competition.numbers[x] for x in competition.curves} - {competition.numbers[x] for x in rivals}
        for curve in (each for each in competition.curves if each in rivals or competition.numbers[each] in remote):
            number, places = competition.numbers[curve], competition.best_places(curve)
            best[number] = sorted([*best.get(number, []), *map(self._share, places)])
        left_out = {number: places for number, places in self.left_out.items() if places and number not in best}
        best |= left_out
        missing = {number: reason for number, reason in self.missing.items() if number not in best}
        in_doubt = sorted({competition.numbers[curve] for curve in competition.in_doubt()})
        far, tangents = sorted({*remote, *left_out}), list(self._tangents())
        near = {n: [ends for curve in competition.curves_of(n) for ends in rivals.get(curve, ())] for n in best}
        tried = sorted(self._tried().union(*(each.tried for each in self.neighbours if each.t == self.t)))
        section = Section(self.t, labels, marks, best, missing, in_doubt, seeds, far, tangents, near=near, tried=tried)
        ended = sorted(self.ended.difference(*competition.origins.values()))
        section = section._replace(ended=ended, has_branches=competition.has_branches()).without_slivers(self.plane.tol)
        for start, stop, reason in self.contradictions():
            section = section.with_unknown(self._share(start), self._share(stop), self.plane.end(self.t), reason)
        return section


def equilibrium_section(
    plane: Plane, candidates: Sequence[Candidate], t: float, neighbours: Sequence[Section], seeds: Sequence[Seed] = ()
) -> Section:
    """The section at height t. Each of the `seeds` is started from, whatever else is known of its candidate."""
    comparison = _Comparison(plane, candidates, t, neighbours)
    numbers = sorted(range(1, len(candidates)), key=lambda number: candidates[number].rank)
    for number in numbers:
        comparison.seek(number, [seed for seed in seeds if seed.candidate == number])
    comparison.competition.settle()
    for _ in range(MOST_STARTS):
        if not comparison.restart(numbers):
            break
        comparison.competition.settle()
    comparison.name_the_cores()
    return comparison.section()
