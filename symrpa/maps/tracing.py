"""Computes the sections that the sheets of a diagram ask for, on all workers.

What a round computes follows from the rounds before it alone, so the diagram is the same on any number of workers, and
after any interruption. Workers only compute; the caller stores each section as it comes back.
"""

import logging
from collections import deque
from collections.abc import Sequence

from ..machine import ShareTooSmall, Task, memory_shared, serial_blas, threads
from .candidates import Candidate
from .comparison import equilibrium_section
from .folder import SectionStore
from .metastability import limit_section
from .plane import Plane
from .section import Section
from .sheet import Order, Sheet
from .workers import Crew

log = logging.getLogger(__name__)


@serial_blas
def _compute(plane: Plane, candidates: list[Candidate], order: Order, count: int, processes: int) -> Section | None:
    """None if the section needs more than this worker's share of the memory."""
    try:
        with threads(count), memory_shared(workers=processes):
            if order.candidate is None:
                return equilibrium_section(plane, candidates, order.t, order.neighbours, order.seeds)
            return limit_section(plane, candidates, order.t, order.neighbours, order.candidate, order.equilibria)
    except ShareTooSmall:
        return None


class Tracer:
    """Runs the rounds of some sheets side by side, so that workers seldom wait."""

    def __init__(self, plane: Plane, candidates: list[Candidate], store: SectionStore | None, crew: Crew) -> None:
        self.plane, self.candidates, self.store, self.crew = plane, candidates, store, crew
        self.waiting: deque[tuple[Sheet, Order]] = deque()
        self.running: dict[Task, tuple[Sheet, Order]] = {}
        self.ordered = 0

    def _order_a_round(self, sheet: Sheet) -> None:
        """Rounds that are stored already are passed through."""
        while orders := sheet.next_round():
            stored = [self.store.read(order.name) if self.store else None for order in orders]
            for order, section in zip(orders, stored, strict=True):
                if section is None:
                    self.waiting.append((sheet, order))
                    self.ordered += 1
                else:
                    sheet.keep(order, section)
            if not all(stored):
                return

    def _keep(self, sheet: Sheet, order: Order, section: Section | None) -> None:
        if section is None:
            log.info("Some sections need so much memory that they run in this process.", extra={"lasting": True})
            section = _compute(self.plane, self.candidates, order, self.crew.threads, 1)
            assert section is not None
        if self.store:
            self.store.write(order.name, section)
        sheet.keep(order, section)
        if all(other is not sheet for other, _ in (*self.waiting, *self.running.values())):
            self._order_a_round(sheet)
        log.info("Sections known to be needed", extra={"advance": 1, "total": self.ordered, "outer": True})

    def finish(self, sheets: Sequence[Sheet]) -> None:
        """Compute and store sections, until no sheet asks for more."""
        crew = self.crew
        self.ordered = 0
        for sheet in sheets:
            self._order_a_round(sheet)
        log.info("Sections known to be needed", extra={"total": self.ordered, "outer": True, "open": True})
        try:
            while self.waiting or self.running:
                while self.waiting and len(self.running) < crew.window:
                    sheet, order = self.waiting.popleft()
                    task = crew.workers.submit(
                        _compute, self.plane, self.candidates, order, crew.threads, crew.processes
                    )
                    self.running[task] = sheet, order
                for task in sorted(crew.workers.finished(self.running), key=lambda task: not task.succeeded):
                    self._keep(*self.running.pop(task), task.result())
        finally:
            crew.abandon(self.running)
