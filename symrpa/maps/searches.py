"""The candidates of a diagram that is given none: short searches at some points, whose lowest finds are followed.

The first searches are spread over the part of the plane that orders. Later ones go where a further phase is most
likely: where lines meet, onto the lines between ordered phases, and into each region that has had none.
"""

import itertools
import logging
from collections.abc import Iterator, Sequence

import numpy as np

from ..resolution.ladder import Ladder
from ..scft.state import State
from ..structures.phases import Phase, phases
from .candidates import Candidate, Cores, number_for
from .discover import lowest_structures
from .joined import JoinedSections
from .patches import Patch, labels_near, patches_of
from .plan import SectionPlan
from .section import DISORDERED, ROUGH_TOL, Seed
from .tracing import Tracer
from .work import StoredCalls

log = logging.getLogger(__name__)

#: The first searches, as shares of a section and heights of the first round.
FIRST_SITES = ((0.5, 0.5), (0.2, 0.75), (0.8, 0.75), (0.2, 0.25), (0.8, 0.25), (0.5, 1.0), (0.5, 0.0))
SPACING = 0.2  # of the axes, between two searches
CROWDED_SPACING = 0.1  # of that, where more than three phases meet: regions are small there, and many phases level
FOLLOWED = 4  # of the lowest finds of one search, at most
RIVAL = 0.02  # of the lowest find's depth below the disordered melt: one that is higher by more is not followed
MOST_ROUNDS = 4
#: Most diagrams have these, and they are cheap to follow. So they do not wait for a search to hit their regions.
USUAL = ("lamellar", "hexagonal", "bcc", "fcc", "hcp", "gyroid", "fddd")
USUAL_WITH_TWO_CORES = ("alternating-square", "cscl", "alternating-gyroid", "alternating-diamond")


class Searches:
    """Adds what it finds to the tracer's candidates. `finds` has the first solution of each that it found."""

    def __init__(self, tracer: Tracer, plan: SectionPlan, work: StoredCalls, steps: float | None) -> None:
        self.plane, self.candidates = tracer.plane, tracer.candidates
        self.tracer, self.plan, self.work = tracer, plan, work
        self.cores, self.options = Cores(self.plane), {"steps": steps} if steps else {}
        self.sites: list[tuple[float, float]] = []
        self.finds: dict[int, State] = {}
        self.given = {candidate.name for candidate in self.candidates}
        for name in USUAL + (USUAL_WITH_TWO_CORES if len(self.cores.present) > 2 else ()):
            self._add_every_core(phases()[name])

    def _add(self, candidate: Candidate) -> int:
        """Its number. It is added, unless there is one of that name and core."""
        known = [(each.name, each.core) for each in self.candidates]
        if (candidate.name, candidate.core) in known:
            return known.index((candidate.name, candidate.core))
        self.candidates.append(candidate)
        return len(known)

    def _add_every_core(self, phase: Phase) -> list[str | None]:
        cores = list(itertools.chain(*self.cores.of(phase)))
        for core in cores:
            self._add(Candidate(phase.name, phase, core, self.options, len(cores) > 1))
        return cores

    def _number(self, find: State, rough: State, site: tuple[float, float]) -> int:
        """That of the candidate that a find counts for."""
        if phase := phases().get(find.phase):
            core = None if None in self._add_every_core(phase) else find.core
            number = self._add(Candidate(find.phase, phase, core, self.options, one_of_several=True))
        else:
            number = self._add(Candidate(find.phase, rough, find.core, self.options, found_at=site))
        self.finds.setdefault(number := number_for(self.candidates, number, rough), find)
        return number

    def _search_at(self, u: float, t: float, patches: Sequence[Patch]) -> None:
        """Ask for a section from the finds at a point, if they hold anything that the `patches` do not."""
        self.sites.append((u, t))
        where = ", ".join(f"{name} = {self.plane.value(n, (u, t)[n]):.4g}" for n, name in enumerate(self.plane.names))
        log.info("Search %d, at %s", len(self.sites), where, extra={"lasting": True})
        work = StoredCalls(self.work.pool, self.work.folder, f"search{len(self.sites)}_")
        known, seeds = len(self.candidates), []
        for find in lowest_structures(self.plane.melt_at(u, t), FOLLOWED, RIVAL, len(self.sites), work):
            if find.ordered:
                rough = Ladder.below(find, ROUGH_TOL).lowest
                seeds.append(Seed(self._number(find, rough, (u, t)), u, rough))
        drawn = {n for label in labels_near(patches, (u, t), self.plane.tol) for n in label} if patches else set()
        if seeds and (len(self.candidates) > known or seeds[0].candidate not in drawn):
            self.plan.start_from(t, seeds)

    def _is_free(self, point: Sequence[float], share: float = 1.0) -> bool:
        return all(np.hypot(point[0] - u, point[1] - t) >= share * SPACING for u, t in self.sites)

    def _first_sites(self) -> Iterator[tuple[float, float]]:
        """Those at which the melt orders; if it does at none, the one at which it comes nearest to that."""
        sites = [(u * self.plane.end(t), t) for u, t in FIRST_SITES]
        margins = {site: self.plane.disorder_margin(*site) for site in sites}
        for site in margins:
            if (margins[site] < 0 or margins[site] == min(margins.values())) and self._is_free(site):
                yield site

    def _later_sites(self, joined: JoinedSections, patches: Sequence[Patch]) -> Iterator[np.ndarray]:
        for patch in patches:
            has_had_one = any(patch.distance(site) < SPACING / 2 for site in self.sites)
            if len(patch.label) == 1 and patch.label != DISORDERED and not has_had_one:
                yield patch.centre
        meetings = [x for x in joined.meetings if len(x.phases) > 2 and not x.is_near_critical]
        nodes = [node for node in itertools.chain(*joined.tracks) if DISORDERED not in joined.sides(node)]
        for point in (*(x.centre for x in meetings), *map(joined.point, nodes)):
            if self._is_free(point):
                yield self.plane.within(point)
        for meeting in meetings:
            if meeting.is_crowded and self._is_free(meeting.centre, CROWDED_SPACING):
                yield self.plane.within(meeting.centre)

    def _in_equilibrium(self) -> set[int]:
        return {n for section in self.plan.sections.values() for label in section.labels for n in label}

    def search(self) -> None:
        """Search and trace in turn, until a round of searches brings no further phase into equilibrium."""
        for u, t in self._first_sites():
            self._search_at(float(u), t, ())
        self.tracer.finish([self.plan])
        for _ in range(MOST_ROUNDS):
            before, joined = self._in_equilibrium(), self.plan.joined()
            patches = patches_of(self.plane, joined)
            for site in self._later_sites(joined, patches):
                self._search_at(float(site[0]), float(site[1]), patches)
            self.tracer.finish([self.plan])
            if self._in_equilibrium() <= before:
                return
