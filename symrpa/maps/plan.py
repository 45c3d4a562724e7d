"""The sections of a diagram so far, and which to compute next.

The first round has a few evenly spaced sections. Each later one halves the strips that are too coarse. When there
are none, a section that has not weighed a phase where its neighbour has it gets a second look, from that neighbour's
solutions. If names have several branches, one that has not tried a branch of its neighbour gets that look at once.
So a structure that is found in one section spreads over its whole region.
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .critical import with_those_near
from .joined import Critical, JoinedSections, Meeting
from .plane import Plane
from .section import OTHER_STRUCTURE, Section, Seed, nearest_seed

FIRST_HEIGHTS = (1.0, 0.75, 0.5, 0.25, 0.0)  # the dearest first, if the height is χN
WIDEST, WIDEST_FOR_LIMITS = 1 / 8, 1 / 4  # of a strip. A region that fits into one is seen only if a probe hits it
LOST = "A phase that is in equilibrium just above and just below was not found here."


class SectionJob(NamedTuple):
    """A section to compute: of the equilibrium, or of the limits of one `candidate`, next to these `equilibria`.

    It is stored under its `name`. `seeds` are solutions that it is to start from.
    """

    name: str
    t: float
    neighbours: tuple[Section, ...]
    seeds: tuple[Seed, ...] = ()
    candidate: int | None = None
    equilibria: tuple[Section, ...] = ()


class SectionPlan:
    """The sections of the equilibrium; or of one candidate's limits, given the finished `equilibrium`."""

    def __init__(self, plane: Plane, candidate: int | None = None, equilibrium: "SectionPlan | None" = None) -> None:
        self.plane, self.candidate = plane, candidate
        self.equilibrium = equilibrium.joined() if equilibrium else None
        self.critical: list[Critical] = equilibrium.critical if equilibrium else []
        self.sections: dict[float, Section] = {}
        #: The height of a section, that of a neighbour, and a phase of that neighbour which it has looked for.
        self.sought: set[tuple[float, float, int]] = set()
        #: The height of a section, and the origins of the branches that it has been given for a second look.
        self.offered: dict[float, set[str]] = {}
        #: By height, the solutions from which a section is to be made, or made again.
        self.pending: dict[float, list[Seed]] = {}
        self.names: Counter[str] = Counter()

    @property
    def has_branches(self) -> bool:
        """Whether a section has shown that a candidate's name does not tell its structure."""
        return any(section.has_branches for section in self.sections.values())

    def joined(self) -> JoinedSections:
        """The sections, joined."""
        return self._join(list(self.sections.values()))

    def _join(self, sections: Sequence[Section]) -> JoinedSections:
        joined = JoinedSections(sections, self.candidate is None and self.plane.span(0).demixes)
        if self.candidate is None:
            self.critical = with_those_near(self.plane, self.critical, joined.meetings)
        for meeting, point in itertools.product(joined.meetings, self.critical):
            meeting.take_in(point, self.plane.tol)
        return joined

    def joined_with_unknown(self) -> JoinedSections:
        """The sections, joined; where one has lost a phase that both of its neighbours have, it is unknown."""
        sections = self.joined().sections
        for row in range(1, len(sections) - 1) if self.candidate is None else ():
            below, section, above = sections[row - 1 : row + 2]
            for label in [(n,) for n in section.missing if (n,) in below.labels and (n,) in above.labels]:
                low, high = np.mean([below.stretches(label)[0], above.stretches(label)[0]], axis=0).tolist()
                sections[row] = sections[row].with_unknown(low, high, self.plane.end(section.t), LOST)
        return self._join(sections)

    def start_from(self, t: float, seeds: Sequence[Seed]) -> None:
        """Ask for the section at a height, with these solutions among its starts."""
        self.pending.setdefault(t, []).extend(seeds)

    def keep(self, job: SectionJob, section: Section) -> None:
        """Take in a section. A second look counts only if it finds again each structure that was in equilibrium."""
        before = self.sections.get(job.t)
        for other in job.neighbours if before is None else ():
            self.sought |= {(job.t, other.t, n) for n in other.best if other.has(n)}
        lost = [n for n in before.best if before.has(n) and n not in section.best] if before else []
        if all(section.missing.get(n) == OTHER_STRUCTURE for n in lost):
            self.sections[job.t] = section

    def _job(self, t: float, neighbours: Sequence[Section] = (), seeds: Sequence[Seed] = ()) -> SectionJob:
        """The heights in its name are rounded, so that the same job has the same names anywhere."""
        subject = "equilibrium" if self.candidate is None else f"limits{self.candidate}"
        name = "_".join([subject, *(f"{x:.7g}" for x in (t, *(each.t for each in neighbours)))])
        self.names[name] += 1
        name += f"-{self.names[name]}" if self.names[name] > 1 else ""
        if self.equilibrium is None:
            return SectionJob(name, t, tuple(neighbours), tuple(seeds))
        below = [each for each in self.equilibrium.sections if each.t <= t][-1]
        above = next(each for each in self.equilibrium.sections if each.t >= t)
        return SectionJob(
            name, t, tuple(neighbours), (), self.candidate, (below,) if below is above else (below, above)
        )

    def _is_before_the_onset(self, section: Section, other: Section) -> bool:
        return not section.marks and any((x.t - section.t) * (x.t - other.t) <= 0 for x in self.critical if x.onset)

    def _lacks(self, meeting: Meeting, side: int) -> Iterator[tuple[int, float]]:
        """The phases that end in a meeting, with their places, which the section on this side has not weighed there."""
        section, other = meeting.strip[side], meeting.strip[1 - side]
        if self._is_before_the_onset(section, other):
            return
        own = {n for label in meeting.labels[side] for n in label}
        bounds = np.minimum(meeting.bounds[1 - side], self.plane.end(max(section.t, other.t)))
        for label, u in zip(meeting.labels[1 - side], ((bounds[:-1] + bounds[1:]) / 2).tolist(), strict=True):
            for n in set(label) - own:
                is_new = n in other.best and (section.t, other.t, n) not in self.sought
                if is_new and not section.has_weighed(n, u):
                    yield n, u

    def _second_looks(self, joined: JoinedSections) -> Iterator[SectionJob]:
        """At most one for each section."""
        for row, section in enumerate(joined.sections):
            for side in (1, 0):
                lacking = [x for each in joined.meetings if each.row == row - side for x in self._lacks(each, side)]
                if lacking:
                    other = joined.sections[row + 1 - 2 * side]
                    self.sought |= {(section.t, other.t, n) for n, _ in lacking}
                    seeds = [seed for n, u in lacking if (seed := nearest_seed([other], n, u, other.t))]
                    yield self._job(section.t, [section, other] if seeds else [other], seeds)
                    break

    def _looks_for_branches(self, sections: Sequence[Section]) -> Iterator[SectionJob]:
        """At most one for each section."""
        for row, section in enumerate(sections):
            offered = self.offered.setdefault(section.t, set())
            known = offered.union(section.tried)
            for other in sections[max(row - 1, 0) : row + 2] if section.tried else ():
                if seeds := [seed for seed in other.seeds if seed.in_equilibrium and seed.is_new_to(known)]:
                    offered.update(*(seed.origins for seed in seeds))
                    yield self._job(section.t, [section, other], seeds)
                    break

    def _around(self, t: float) -> list[Section]:
        """The section at a height, or else those on both sides."""
        if t in self.sections:
            return [self.sections[t]]
        below, above = max(x for x in self.sections if x < t), min(x for x in self.sections if x > t)
        return [self.sections[below], self.sections[above]]

    def next_round(self) -> list[SectionJob]:
        """What to compute next; nothing, when the lines are finished."""
        if not self.sections:
            corner = self.plane.corner_height
            heights = [*FIRST_HEIGHTS, *([corner] if self.plane.tol < corner < 1 - self.plane.tol else [])]
            return [self._job(t, (), self.pending.pop(t, ())) for t in dict.fromkeys(heights)]
        if self.pending:
            return [self._job(t, self._around(t), self.pending.pop(t)) for t in sorted(self.pending, reverse=True)]
        joined = self.joined()
        is_dense = np.diff(sorted(self.sections)).max() <= WIDEST  # until then, the next sections join the branches
        if is_dense and self.has_branches and (looks := list(self._looks_for_branches(joined.sections))):
            return looks
        wanted = joined.wanted_heights(self.plane.tol, WIDEST if self.candidate is None else WIDEST_FOR_LIMITS)
        return [self._job(t, neighbours) for t, *neighbours in reversed(wanted)] or list(self._second_looks(joined))
