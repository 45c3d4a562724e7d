"""Computes the sections that the plans of a diagram ask for, on all workers.

What a round computes follows from the rounds before it alone, so the diagram is the same on any number of workers, and
after any interruption. Workers only compute; the caller stores each section as it comes back.
"""

import logging
from collections import Counter, deque
from collections.abc import Sequence

from .candidates import Candidate
from .comparison import equilibrium_section
from .folder import SectionStore
from .metastability import limit_section
from .plan import SectionJob, SectionPlan
from .plane import Plane
from .section import Section
from .workers import Call, Pool

log = logging.getLogger(__name__)


class Tracer:
    """Runs the rounds of some plans side by side, so that workers seldom wait."""

    def __init__(self, plane: Plane, candidates: list[Candidate], store: SectionStore | None, pool: Pool) -> None:
        self.plane, self.candidates, self.store, self.pool = plane, candidates, store, pool
        self.waiting: deque[tuple[tuple[SectionPlan, SectionJob], Call]] = deque()
        self.unfinished: Counter[SectionPlan] = Counter()  # sections of each one's present round
        self.total = 0

    def _call(self, job: SectionJob) -> Call:
        common = self.plane, self.candidates, job.t, job.neighbours
        if job.candidate is None:
            return equilibrium_section, (*common, job.seeds)
        return limit_section, (*common, job.candidate, job.equilibria)

    def _start_a_round(self, plan: SectionPlan) -> None:
        """Rounds that are stored already are passed through."""
        while not self.unfinished[plan] and (jobs := plan.next_round()):
            for job in jobs:
                if section := self.store.read(job.name) if self.store else None:
                    plan.keep(job, section)
                else:
                    self.waiting.append(((plan, job), self._call(job)))
                    self.unfinished[plan] += 1
            self.total += self.unfinished[plan]

    def _keep(self, key: tuple[SectionPlan, SectionJob], section: Section) -> None:
        plan, job = key
        if self.store:
            self.store.write(job.name, section)
        plan.keep(job, section)
        self.unfinished[plan] -= 1
        self._start_a_round(plan)
        log.info("Sections known to be needed", extra={"advance": 1, "total": self.total, "outer": True})

    def finish(self, plans: Sequence[SectionPlan]) -> None:
        """Compute and store sections, until no plan asks for more."""
        self.total = 0
        for plan in plans:
            self._start_a_round(plan)
        log.info("Sections known to be needed", extra={"total": self.total, "outer": True, "open": True})
        self.pool.work_through(self.waiting, self._keep)
