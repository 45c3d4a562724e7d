"""Computes the sections that the sheets of a diagram ask for, on all workers.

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
from .plane import Plane
from .section import Section
from .sheet import Order, Sheet
from .workers import Call, Crew

log = logging.getLogger(__name__)


class Tracer:
    """Runs the rounds of some sheets side by side, so that workers seldom wait."""

    def __init__(self, plane: Plane, candidates: list[Candidate], store: SectionStore | None, crew: Crew) -> None:
        self.plane, self.candidates, self.store, self.crew = plane, candidates, store, crew
        self.waiting: deque[tuple[tuple[Sheet, Order], Call]] = deque()
        self.unfinished: Counter[Sheet] = Counter()  # sections of each one's present round
        self.total = 0

    def _call(self, order: Order) -> Call:
        common = self.plane, self.candidates, order.t, order.neighbours
        if order.candidate is None:
            return equilibrium_section, (*common, order.seeds)
        return limit_section, (*common, order.candidate, order.equilibria)

    def _start_a_round(self, sheet: Sheet) -> None:
        """Rounds that are stored already are passed through."""
        while not self.unfinished[sheet] and (orders := sheet.next_round()):
            for order in orders:
                if section := self.store.read(order.name) if self.store else None:
                    sheet.keep(order, section)
                else:
                    self.waiting.append(((sheet, order), self._call(order)))
                    self.unfinished[sheet] += 1
            self.total += self.unfinished[sheet]

    def _keep(self, key: tuple[Sheet, Order], section: Section) -> None:
        sheet, order = key
        if self.store:
            self.store.write(order.name, section)
        sheet.keep(order, section)
        self.unfinished[sheet] -= 1
        self._start_a_round(sheet)
        log.info("Sections known to be needed", extra={"advance": 1, "total": self.total, "outer": True})

    def finish(self, sheets: Sequence[Sheet]) -> None:
        """Compute and store sections, until no sheet asks for more."""
        self.total = 0
        for sheet in sheets:
            self._start_a_round(sheet)
        log.info("Sections known to be needed", extra={"total": self.total, "outer": True, "open": True})
        self.crew.work_through(self.waiting, self._keep)
