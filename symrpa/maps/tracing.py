"""A phase diagram: its sections, in rounds, until every line is within `tol`.

The first round has a few evenly spaced sections. Each later one halves the strips that `strips` asks for. When there
are none, a section that lacks a phase of its neighbour gets a second look, now with that neighbour's hints.
What a round computes follows from the rounds before it alone, so the diagram is the same on any number of workers, and
after any interruption. Workers only compute; the caller stores each section as it comes back.
"""

import itertools
import logging
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..io.files import PathLike
from ..io.store import RESULTS
from ..kernels.target import require_compiler
from ..machine import ShareTooSmall, Task, clock, memory_shared, serial_blas, threads
from ..melt import Melt, is_disperse
from ..titles import sample_rows
from .assembly import Assembly
from .critical import with_those_near
from .diagram import Diagram, Line
from .folder import SectionStore
from .metastability import limit_section
from .plane import Candidate, Plane, checked_candidates, checked_plane
from .section import Section, equilibrium_section
from .strips import Critical, Strips
from .sweep import Source, named_sources
from .workers import Crew, crew_for

log = logging.getLogger(__name__)

FIRST_HEIGHTS = (1.0, 0.75, 0.5, 0.25, 0.0)  # the dearest first, if the height is χN
WIDEST, WIDEST_FOR_LIMITS = 1 / 8, 1 / 4  # of a strip. A region that fits into one and touches no section is not seen


class Order(NamedTuple):
    """A section to compute: of the equilibrium, or of the limits of one `candidate`, next to these `equilibria`."""

    t: float
    neighbours: tuple[Section, ...]
    candidate: int | None = None
    equilibria: tuple[Section, ...] = ()

    @property
    def name(self) -> str:
        """Under which it is stored. The heights are rounded, so that the same job has the same names anywhere."""
        subject = "equilibrium" if self.candidate is None else f"limits{self.candidate}"
        return "_".join([subject, *(f"{t:.7g}" for t in (self.t, *(each.t for each in self.neighbours)))])


@serial_blas
def _compute(plane: Plane, candidates: list[Candidate], order: Order, count: int, processes: int) -> Section | None:
    """None if the section needs more than this worker's share of the memory."""
    try:
        with threads(count), memory_shared(workers=processes):
            if order.candidate is None:
                return equilibrium_section(plane, candidates, order.t, order.neighbours)
            return limit_section(plane, candidates, order.t, order.neighbours, order.candidate, order.equilibria)
    except ShareTooSmall:
        return None


class _Sheet:
    """The sections of the equilibrium so far; or of one candidate's limits, given the finished `equilibrium`."""

    def __init__(self, plane: Plane, candidate: int | None = None, equilibrium: "_Sheet | None" = None) -> None:
        self.plane, self.candidate = plane, candidate
        self.equilibrium = equilibrium.strips() if equilibrium else None
        self.critical: list[Critical] = equilibrium.critical if equilibrium else []
        self.sections: dict[float, Section] = {}
        #: Pairs of heights: a section, and a neighbour whose hints it has had.
        self.advised: set[tuple[float, float]] = set()

    def strips(self) -> Strips:
        """The sections, joined."""
        strips = Strips(list(self.sections.values()), self.candidate is None and self.plane.span(0).demixes)
        if self.candidate is None:
            self.critical = with_those_near(self.plane, self.critical, strips.knots)
        for knot, point in itertools.product(strips.knots, self.critical):
            knot.meet(point, self.plane.tol)
        return strips

    def keep(self, order: Order, section: Section) -> None:
        """Take in what was ordered. A second look counts only if it loses no phase."""
        self.advised |= {(order.t, each.t) for each in order.neighbours}
        before = self.sections.get(order.t)
        if before is None or before.best.keys() <= section.best.keys():
            self.sections[order.t] = section

    def _order(self, t: float, neighbours: Sequence[Section] = ()) -> Order:
        if self.equilibrium is None:
            return Order(t, tuple(neighbours))
        below = [each for each in self.equilibrium.sections if each.t <= t][-1]
        above = next(each for each in self.equilibrium.sections if each.t >= t)
        return Order(t, tuple(neighbours), self.candidate, (below,) if below is above else (below, above))

    def _is_before_the_onset(self, section: Section, other: Section) -> bool:
        return not section.marks and any((x.t - section.t) * (x.t - other.t) <= 0 for x in self.critical if x.onset)

    def _second_looks(self, strips: Strips) -> Iterator[Order]:
        for strip in itertools.pairwise(strips.sections):
            for section, other in (strip, strip[::-1]):
                lacks = any(other.has(n) and not section.has(n) for n in other.best)
                if lacks and (section.t, other.t) not in self.advised and not self._is_before_the_onset(section, other):
                    yield self._order(section.t, [other])

    def next_round(self) -> list[Order]:
        """What to compute next; nothing, when the lines are finished."""
        if not self.sections:
            return [self._order(t) for t in FIRST_HEIGHTS]
        strips = self.strips()
        wanted = strips.wanted_heights(self.plane.tol, WIDEST if self.candidate is None else WIDEST_FOR_LIMITS)
        orders = [self._order(t, neighbours) for t, *neighbours in reversed(wanted)]
        return orders or list({order.t: order for order in self._second_looks(strips)}.values())


class _Tracer:
    """Runs the rounds of some sheets side by side, so that workers seldom wait."""

    def __init__(self, plane: Plane, candidates: list[Candidate], store: SectionStore | None, crew: Crew) -> None:
        self.plane, self.candidates, self.store, self.crew = plane, candidates, store, crew
        self.waiting: deque[tuple[_Sheet, Order]] = deque()
        self.running: dict[Task, tuple[_Sheet, Order]] = {}
        self.ordered = 0

    def _order_a_round(self, sheet: _Sheet) -> None:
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

    def _keep(self, sheet: _Sheet, order: Order, section: Section | None) -> None:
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

    def finish(self, sheets: Sequence[_Sheet]) -> None:
        """Compute and store sections, until no sheet asks for more."""
        crew = self.crew
        self.ordered = 0
        for sheet in sheets:
            self._order_a_round(sheet)
        log.info("Sections known to be needed", extra={"total": self.ordered, "outer": True})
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


def _notes(plane: Plane, lines: Sequence[Line]) -> Iterator[str]:
    """What the diagram leaves out."""
    closed = [member for member in plane.melt.species if member.mu is None]
    if len(closed) > 1 and not plane.span(0).demixes:
        cure = "Vary a phi to have them" if len(plane.melt.species) == 2 else "Give mu for all species but one"
        yield (
            "Regions of coexistence are not constructed: the lines are those of equal free energy at one composition, "
            f"and lie within such regions, which may be wide. That takes a closed binary mixture. {cure}."
        )
    if is_disperse(plane.melt):
        yield (
            "Fractionation is not constructed: both phases on a line have the same distribution of lengths, and the "
            "line lies within a region in which they coexist with different ones."
        )
    yield from (f"In the middle of the plane, {name}: {text}." for name, text in sample_rows(plane.melt))
    for line in lines:
        if line.errors.max() > plane.tol:
            x, y = line.points[line.errors.argmax()]
            where = f"near ({x:.4g}, {y:.4g}), where it is {line.errors.max():.0e}"
            yield f"The error of a {line.kind} of {' and '.join(line.phases)} is larger than tol {where}."


def _compared(candidates: Sequence[Candidate]) -> str:
    """A diagram is no better than its list of candidates."""
    names = [f"{x.name} with the core {x.core}" if x.core else x.name for x in candidates]
    return f"Only these phases were compared: {', '.join(names)}. At any one melt, `discover` looks for others."


def _assembled(plane: Plane, candidates: list[Candidate], sheets: Sequence[_Sheet], seconds: float) -> Diagram:
    equilibrium, *_ = parts = [Assembly(plane, candidates, sheet.strips()) for sheet in sheets]
    equilibrium.name_the_knots(sheets[0].critical)
    for part in parts:
        part.draw_lines(equilibrium.critical_points)
    lines = tuple(line for part in parts for line in part.lines)
    names = tuple(dict.fromkeys(candidate.name for candidate in candidates))
    solved = {candidates[n].name for section in equilibrium.strips.sections for n in section.best}
    notes = [f"No solution of {name} was found anywhere in these ranges." for name in names[1:] if name not in solved]
    return Diagram(
        plane.in_order(plane.names),
        plane.in_order(plane.ranges),
        names,
        plane.tol,
        lines,
        tuple(equilibrium.triple_points),
        tuple(equilibrium.critical_points),
        tuple(equilibrium.regions()),
        tuple(region for part in parts[1:] for region in part.regions() if region.phases),
        tuple(gap for part in parts for gap in part.unfinished),
        (*notes, *_notes(plane, lines), _compared(candidates)),
        seconds,
    )


def diagram(
    melt: Melt,
    phases: Source | Sequence[Source],
    vary: Mapping[str, Sequence[float]],
    *,
    limits: bool = False,
    tol: float | None = None,
    output: PathLike | None = None,
    executor: Any = None,
    **options: Any,
) -> Diagram:
    """The phase diagram of `phases` and the disordered melt, over the ranges in `vary`, such as
    {"f": (0.3, 0.5), "chiN": (10, 20)}.

    `tol` is the error allowed in the position of a line, as a share of each axis (default 5e-3). If a `phi` of a closed
    binary mixture is varied, its regions of coexistence are constructed. `limits` adds where each phase is stable.
    `options` go to `solve`. `output` and `executor` are as for `sweep`: the same call goes on from what is stored.
    """
    began = clock()
    plane, sources = checked_plane(melt, vary, tol), named_sources(phases)
    options = {name: value for name, value in options.items() if value is not None}
    require_compiler()
    candidates = checked_candidates(plane, sources, options)
    store = None if output is None else SectionStore(output, plane, sources, options)
    sheets = [_Sheet(plane)]
    with crew_for(executor, len(FIRST_HEIGHTS) * len(candidates)) as crew:
        tracer = _Tracer(plane, candidates, store, crew)
        tracer.finish(sheets)
        if limits:
            sheets += [_Sheet(plane, n, sheets[0]) for n in range(len(candidates))]
            tracer.finish(sheets[1:])
    result = _assembled(plane, candidates, sheets, clock() - began)
    if output is not None:
        result.save(Path(output) / RESULTS)
    return result
