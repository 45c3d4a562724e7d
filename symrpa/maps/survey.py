"""`diagram`: trace the sections, search for further phases if asked to, check the result, and put it together."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.files import PathLike
from ..io.store import RESULTS
from ..kernels.target import require_compiler
from ..machine import clock
from ..melt import Melt, is_disperse
from ..titles import sample_rows
from .assembly import Assembly
from .candidates import Candidate, checked_candidates, named_candidates
from .checks import Checks
from .diagram import Diagram, Gap, Line
from .folder import SectionStore
from .patches import patches_of
from .plan import SectionPlan
from .plane import Plane, checked_plane
from .searches import Searches
from .section import UNKNOWN
from .sweep import Source
from .tracing import Tracer
from .work import StoredCalls
from .workers import pool_for

MOST_WORKERS = 64  # a round seldom has more sections or probes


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


def _compared(candidates: Sequence[Candidate], searches: Searches | None) -> str:
    """A diagram is no better than its list of candidates."""
    cores: dict[str, list[str]] = {}
    for candidate in candidates:
        cores.setdefault(candidate.name, []).extend([candidate.core] if candidate.core else [])
    names = ", ".join(f"{name} (of {' or '.join(own)})" if own else name for name, own in cores.items())
    if searches is None:
        return f"Only these phases were compared: {names}. `--discover` looks for others."
    found = f"the usual ones and the lowest that short searches at {len(searches.sites)} points found"
    return f"These phases were compared, which are {found}: {names}. No search proves that there is none lower."


def _with_limits(candidates: Sequence[Candidate], plan: SectionPlan) -> list[int]:
    """The candidates whose limits are traced: those in equilibrium, and of any other phase the first core found."""
    sections = plan.sections.values()
    numbers = [0, *(n for n in range(1, len(candidates)) if any(section.has(n) for section in sections))]
    for n in sorted({n for section in sections for n in section.best}):
        if all(candidates[n].name != candidates[other].name for other in numbers):
            numbers.append(n)
    return sorted(numbers)


def _assembled(checks: Checks, limits: Sequence[SectionPlan], searches: Searches | None, seconds: float) -> Diagram:
    plane, candidates, plan = checks.plane, checks.candidates, checks.plan
    equilibrium, *metastable = parts = [Assembly(plane, candidates, x.joined_with_unknown()) for x in (plan, *limits)]
    equilibrium.find_the_junctions(plan.critical)
    for part in parts:
        part.draw_lines(equilibrium.critical_points)
    patches = checks.with_failures(patches_of(plane, equilibrium.joined))
    lines = tuple(line for part in parts for line in part.lines)
    names = tuple(dict.fromkeys(candidate.name for candidate in candidates))
    solved = {candidates[n].name for section in equilibrium.joined.sections for n in section.best}
    unsolved = [name for name in names[1:] if name not in solved and (not searches or name in searches.given)]
    notes = [f"No solution of {name} was found anywhere in these ranges." for name in unsolved]
    return Diagram(
        plane.in_order(plane.names),
        plane.in_order(plane.ranges),
        names,
        plane.tol,
        lines,
        tuple(equilibrium.triple_points),
        tuple(equilibrium.critical_points),
        tuple(equilibrium.regions(patches)),
        tuple(region for part in metastable for region in part.regions(patches_of(plane, part.joined))),
        tuple(gap for part in parts for gap in part.unfinished),
        (*notes, *checks.notes(), *_notes(plane, lines), _compared(candidates, searches)),
        seconds,
        tuple(Gap((), plane.coordinates(patch.outline), patch.reason) for patch in patches if patch.label == UNKNOWN),
        checks.counts(),
        tuple(searches.finds.values()) if searches else (),
        plane.rest,
    )


def diagram(
    melt: Melt,
    phases: Source | Sequence[Source],
    vary: Mapping[str, Sequence[float]],
    *,
    limits: bool = False,
    discover: bool = False,
    tol: float | None = None,
    output: PathLike | None = None,
    executor: Any = None,
    **options: Any,
) -> Diagram:
    """The phase diagram of `phases` and the disordered melt, over the ranges in `vary`, such as
    {"f": (0.3, 0.5), "chiN": (10, 20)}.

    A phase is tried with every core, unless it names one, as "hexagonal:A" does. With `discover`, further phases are
    searched for, and `phases` may be empty. `tol` is the error allowed in the position of a line, as a share of each
    axis (default 5e-3). If a `phi` of a closed binary mixture is varied, its regions of coexistence are constructed.
    `limits` adds where each phase is stable. `options` go to `solve`. `output` and `executor` are as for `sweep`: the
    same call goes on from what is stored.
    """
    began = clock()
    plane = checked_plane(melt, vary, tol)
    sources = named_candidates(plane.melt, [] if phases is None else phases)
    options = {name: value for name, value in options.items() if value is not None}
    require_compiler()
    candidates = checked_candidates(plane, sources, options)
    if len(candidates) == 1 and not discover and not (sources and plane.span(0).demixes):
        raise InputError("A diagram needs an ordered phase to hold against the disordered melt: name one, or discover.")
    job = options | {"discover": True} if discover else options
    store = None if output is None else SectionStore(output, plane, sources, job)
    with pool_for(executor, MOST_WORKERS) as pool:
        tracer, plan = Tracer(plane, candidates, store, pool), SectionPlan(plane)
        work = StoredCalls(pool, store.probes if store else None)
        searches = Searches(tracer, plan, work, options.get("steps")) if discover else None
        if searches:
            searches.search()
        tracer.finish([plan])
        checks = Checks(tracer, plan, work)
        checks.check()
        plans = [SectionPlan(plane, n, plan) for n in _with_limits(candidates, plan)] if limits else []
        tracer.finish(plans)
    result = _assembled(checks, plans, searches, clock() - began)
    if output is not None:
        result.save(Path(output) / RESULTS)
    return result
