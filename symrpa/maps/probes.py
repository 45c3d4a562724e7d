"""The checks of a diagram: at each probe every candidate is solved from cold, and held against what is drawn there.

A probe fails if a candidate is certainly lower than all that the diagram has within `tol` of it, or if none of that can
be solved. Probes lie between the sections, so they test the straight pieces too. One in a region of coexistence lies on
a section, whose common tangent it is held against.

What is drawn at a probe, and across the line beside it, is also followed there from the sections' own solutions. That
shows a line which is only where the sections lost a branch, and a branch that they have not found.
"""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spacegroups import GroupError

from ..boundaries.energies import Curve, disordered_energy
from ..errors import ConvergenceError, InputError
from ..io.hdf5 import StoredOutcome as Outcome
from ..resolution.branch import Point
from ..scft.continuation import regridded
from ..structures.amplitude import ALL_GUESSES, ONE_GUESS, Effort
from ..structures.naming import named
from ..structures.phases import phases
from ..structures.sameness import is_same_structure
from .candidates import Candidate, number_for
from .comparison import OFF_THE_EDGE, UNSTABLE
from .joined import JoinedSections
from .patches import Patch, labels_near
from .plane import Plane
from .section import DISORDERED, UNKNOWN, Label, Seed, rough_solution

BESIDE = 1.5  # times tol: how far from a line its probes are
# As shares of the axes, the distances between the probes within one region, and between those along one line.
REGION_SPACING, LINE_SPACING = 0.35, 0.5
LATTICE = (0.14, 0.39, 0.64, 0.89)  # where probes may lie within regions, at heights that no section has
#: The step between scattered probes, modulo 1. It is 1/ρ and 1/ρ², with ρ³ = ρ + 1, which fills a square evenly.
SCATTER_STEP = np.array([0.7548776662, 0.5698402910])
SPINODAL_MESH = 24  # points along each axis, at which the disordered melt is tested
MOST_REFINEMENTS = 6  # in one probe
SHORTEST_LINE = 4  # times tol: a shorter line has the probes of the lines that it joins


class Site(NamedTuple):
    """A place for a probe. Another of the same `kind` must be `spacing` away."""

    u: float
    t: float
    kind: tuple[Label, ...]
    spacing: float


class Claim(NamedTuple):
    """The `labels` within `tol` of a point, its own first; in coexistence, the `tangent`'s F there, and its error."""

    labels: tuple[Label, ...]
    tangent: tuple[float, float] | None = None


def claim_at(plane: Plane, joined: JoinedSections, patches: Sequence[Patch], u: float, t: float) -> Claim | None:
    """What the diagram says at a point; None if that is nothing that could be tested."""
    labels = labels_near(patches, (u, t), plane.tol)
    if UNKNOWN in labels:
        return None
    if len(labels[0]) == 1:
        return Claim(labels)
    for tangent in (x for section in joined.sections if section.t == t for x in section.tangents):
        if tangent.left <= u <= tangent.right:
            return Claim(labels, (float(np.interp(u, tangent[:2], tangent[2:4])), tangent.error))
    return None


def _beside_the_lines(plane: Plane, joined: JoinedSections) -> Iterator[Site]:
    lines = [[joined.point(node) for node in track] for track in joined.tracks]
    kinds = [joined.sides(track[0]) for track in joined.tracks]
    for meeting in joined.meetings:
        for low, high, below, above in meeting.level_pieces():
            lines.append([(low, meeting.t), (min(high, plane.end(meeting.t)), meeting.t)])
            kinds.append((below, above))
    for points, (one, other) in zip(map(np.array, lines), kinds, strict=True):
        along = np.r_[0, np.hypot(*np.diff(points, axis=0).T).cumsum()]
        count = int(np.ceil(along[-1] / LINE_SPACING)) if along[-1] > SHORTEST_LINE * plane.tol else 0
        for n in np.searchsorted(along, (np.arange(count) + 0.5) / max(count, 1) * along[-1]):
            (du, dt), middle = points[n] - points[n - 1], points[n - 1 : n + 1].mean(0)
            aside = BESIDE * plane.tol * np.array([-dt, du]) / np.hypot(du, dt)
            for (u, t), kind in ((middle + aside, (one, other)), (middle - aside, (other, one))):
                yield Site(u, t, kind, LINE_SPACING / 2)


def _in_the_spinodal(plane: Plane, patches: Sequence[Patch]) -> Iterator[Site]:
    disordered = [patch for patch in patches if patch.label == DISORDERED]
    for t, u in itertools.product((np.arange(SPINODAL_MESH) + 0.5) / SPINODAL_MESH, repeat=2):
        if any(patch.distance((u, t)) == 0 for patch in disordered) and plane.is_inside_the_spinodal(u, t):
            yield Site(u, t, (DISORDERED, DISORDERED), REGION_SPACING)


def new_sites(
    plane: Plane, joined: JoinedSections, patches: Sequence[Patch], known: Sequence[Site], scattered: range
) -> list[Site]:
    """Places within each region, on both sides of each line and where theory forbids disorder, that lack a probe.

    Those with the numbers `scattered`, in a sequence that fills the plane, are added however near they are to others.
    """
    inner = [[u, t] for t in LATTICE for u in LATTICE if u < plane.end(t)]
    inner = [patch.centre.tolist() for patch in patches] + inner
    wanted = [Site(u, t, labels_near(patches, (u, t), 0)[:1], REGION_SPACING) for u, t in inner]
    wanted += [Site(u, t, (), 0.0) for u, t in (np.outer(scattered, SCATTER_STEP) + 0.5) % 1 if u < plane.end(t)]
    sites = list(known)
    for site in (*wanted, *_beside_the_lines(plane, joined), *_in_the_spinodal(plane, patches)):
        u, t = plane.within(site[:2]).tolist()
        if len(labels_near(patches, (u, t), 0)[0]) == 2:
            t = min((section.t for section in joined.sections), key=lambda each: abs(each - t))
        is_served = any(x.kind == site.kind and np.hypot(x.u - u, x.t - t) < site.spacing for x in sites)
        if not is_served and claim_at(plane, joined, patches, u, t):
            sites.append(site._replace(u=u, t=t))
    return sites[len(known) :]


class _Reading(NamedTuple):
    """An excess over the disordered melt, and the `curve` that could make it better."""

    value: float
    error: float
    curve: Curve | None = None

    @classmethod
    def of(cls, curve: Curve) -> "_Reading":
        return cls(curve.samples[0].value, curve.error_of(curve.samples[0]), curve)


class _Probe:
    """The candidates at one melt, each as a curve of one sample."""

    def __init__(self, plane: Plane, candidates: Sequence[Candidate], site: Site, claim: Claim) -> None:
        self.span, self.candidates, self.claim = plane.span(site.t), candidates, claim
        self.reach = plane.tol * plane.length
        margin = OFF_THE_EDGE**2 if self.span.demixes else 0
        self.p = float(np.clip(plane.value(0, site.u), self.span.low + margin, self.span.high - margin))
        self.melt, self.claimed = self.span.melt_at(self.p), {n for label in claim.labels for n in label}
        self.curves: dict[int, Curve] = {}
        #: The candidates whose cold start ends on a lower branch than their seed is on.
        self.undercut: list[int] = []

    def solve(self, number: int, seed: Seed | None, effort: Effort | None = None) -> None:
        """Take in a candidate, if it can be found and is lower than any earlier solution of it."""
        try:
            state, finest = rough_solution(self.melt, self.candidates[number], seed, effort)
            curve = Curve(self.span, Point(self.p, state), finest)
        except (ConvergenceError, InputError):
            return
        if seed is None:
            number = number_for(self.candidates, number, state)
        new, old = _Reading.of(curve), _Reading.of(self.curves.setdefault(number, curve))
        if seed and new.value - old.value > new.error + old.error:
            self.undercut.append(number)
        if new.value < old.value:
            self.curves[number] = curve

    def readings(self) -> dict[int, _Reading]:
        """The excess of each candidate that was found, by its number."""
        return {0: _Reading(0.0, 0.0)} | {number: _Reading.of(curve) for number, curve in self.curves.items()}

    def level(self) -> _Reading | None:
        """The lowest of what is claimed."""
        claimed = [reading for number, reading in self.readings().items() if number in self.claimed]
        if self.claim.tangent:
            energy, error = self.claim.tangent
            return _Reading(energy - disordered_energy(self.melt), error)
        return min(claimed, key=lambda reading: reading.value, default=None)

    def other_name(self) -> str:
        """What `identify` calls the structure that is drawn here, if that is not its name and either is built in."""
        number, *coexisting = self.claim.labels[0]
        if coexisting or number not in self.curves:
            return ""
        drawn, found = self.candidates[number].name, ""
        with contextlib.suppress(GroupError):
            found = named(self.curves[number].samples[0].state).phase
        return found if found != drawn and (found in phases() or drawn in phases()) else ""

    def _is_open(self, rival: _Reading, level: _Reading) -> bool:
        """Whether it is worth a finer look which is the lower. It is not if a line between them is within `tol`."""
        slopes = [each.curve.samples[0].slope if each.curve else 0.0 for each in (rival, level)]
        doubt = rival.error + level.error
        if doubt < max(abs(rival.value - level.value), abs(slopes[0] - slopes[1]) * self.reach):
            return False
        states = [each.curve.samples[0].state for each in (rival, level) if each.curve]
        return len(states) < 2 or not is_same_structure(*states)

    def refine(self) -> bool:
        """Lessen the largest error that leaves open whether a rival is lower. False if there is none to lessen."""
        if (level := self.level()) is None:
            return False
        rivals = [x for n, x in self.readings().items() if n not in self.claimed and self._is_open(x, level)]
        if not rivals:
            return False
        worst = max(min(rivals, key=lambda reading: reading.value), level, key=lambda reading: reading.error)
        if worst.curve is None or not worst.curve.can_improve(self.p):
            return False
        worst.curve.improve(self.p)
        return True


def probed(
    plane: Plane, candidates: Sequence[Candidate], site: Site, claim: Claim, seeds: Sequence[Seed], has_branches: bool
) -> Outcome:
    """What is wrong at a site, if anything, with the solutions that are lower than the traced one.

    Unless the diagram `has_branches`, a phase that is lowest is easy to find, and a cold start gives what its seed
    would. A lower branch of the very phase that is drawn is no failure, but its lines may be wrong.
    """
    probe = _Probe(plane, candidates, site, claim)
    for number in range(1, len(candidates)):
        if candidates[number].can_start_at(site.u, site.t):
            probe.solve(number, None, ALL_GUESSES if has_branches or number in probe.claimed else ONE_GUESS)
    lowest = min(probe.readings().items(), key=lambda entry: entry[1].value)[0]
    for seed in seeds:
        if has_branches or lowest not in probe.claimed or seed.candidate not in probe.curves:
            probe.solve(seed.candidate, seed)
    for _ in range(MOST_REFINEMENTS):
        if not probe.refine():
            break

    fault, level, readings = "", probe.level(), probe.readings()
    lower = [n for n, x in readings.items() if level is None or x.value + x.error < level.value - level.error]
    if level is None:
        fault = "The phase that was traced here has no solution at a probe."
    elif lower:
        name = candidates[min(lower, key=lambda number: readings[number].value)].name
        fault = f"At a probe, {name} is lower than the phase that was traced here."
    elif claim.labels == (DISORDERED,) and plane.is_inside_the_spinodal(site.u, site.t):
        fault = UNSTABLE
    lower += [number for number in probe.undercut if readings[number] == level]
    samples = {number: probe.curves[number].samples[0] for number in lower if number}
    states = tuple(regridded(sample.state, *sample.rough) for sample in samples.values())
    return Outcome({"failure": fault, "candidates": list(samples), "name": probe.other_name()}, states)
