"""`discover`: from a chemistry alone to its low-lying phases.

Tries are made in rounds. Each round screens new patterns, makes its tries, and refines those new structures that could
be among the lowest. At the end these are solved and judged, and the saddles among them are followed downhill.

What a round does follows from the rounds before it alone. So the result is the same on any number of workers and after
any interruption, and a longer run begins as a shorter one does. Workers only compute; the caller stores each outcome.
"""

import dataclasses
import functools
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spacegroups import GroupError

from ..errors import InputError, whole
from ..io.files import PathLike
from ..io.store import RESULTS, claim_folder
from ..kernels.target import require_compiler
from ..landscape.discovery import Discovery, Find
from ..landscape.patterns import Pattern, group_names
from ..landscape.starts import can_order, colourings
from ..machine import clock
from ..melt import Melt, can_demix, is_disperse
from ..result import vector_text
from ..scft.ensembles import closed_melt
from ..scft.state import Settings, State
from ..structures.naming import named
from ..structures.phases import phases
from ..structures.solver import check_request, solve
from ..structures.start import compositions
from . import search_steps
from .finds import FINER, ROUGH, SOLVED, Structure, Structures
from .strategies import Strategies
from .work import StoredCalls
from .workers import Call, pool_for

log = logging.getLogger(__name__)

DEFAULT_TOL = 0.01  # free energies are then within about 1e-4, and a verdict that needs more takes it
DEFAULT_TRIES, DEFAULT_COUNT, DEFAULT_DOMAINS = 400, 5, 12  # the tries are beside those from built-in phases
MOST_DOMAINS = 100  # a screen's cost grows as the square of this
FIRST_ROUND, LONGEST_ROUND = 80, 640  # tries; each round is as long as all before it
TRIES_A_SCREEN = 320  # up to DEFAULT_DOMAINS. Larger cells hold more patterns, so they get more screens in proportion
GROUPS_TOGETHER = 12  # in one call of a screen
LEAST_LISTED = 10
BATCH = 12  # structures are refined so many at a time, the lowest first, since each lowers the ceiling for the rest
MOST_DESCENTS = 2  # times that the judged saddles are followed, and what they lead to is judged
BUILT_IN = "Trying the built-in phases"
UNPROVEN = "No search proves that its lowest find is the equilibrium phase."


def _closed_forms(disordered: State) -> list[State]:
    """The closed melts that tries start in. Given μ say little of a composition, so an open melt has several."""
    melt = disordered.melt
    forms = [disordered] if melt.closed else []
    for fractions in [] if melt.closed else compositions(disordered):
        forms.append(dataclasses.replace(disordered, melt=closed_melt(melt, fractions), fractions=fractions))
    return [form for form in forms if can_order(form.melt, form.fractions)]


def _built_in_tries(disordered: State, closed_forms: list[State]) -> list[Call]:
    """Every phase with every core, the cheapest first."""
    melt = disordered.melt
    cores = sorted({colouring.core for closed in closed_forms for colouring in colourings(closed)})
    suited = [phase for phase in phases().values() if phase.monomers <= len(cores)]
    return [
        (search_steps.try_built_in, (disordered, phase.name, melt.monomers[core]))
        for phase in sorted(suited, key=lambda phase: phase.group.dim)
        for core in cores
    ]


@functools.lru_cache(maxsize=1)
def _seeming_name(state: State) -> str:
    """The name of a structure that is not solved yet, for the line of progress."""
    try:
        return named(state).phase
    except GroupError:
        return f"a structure in {state.group.symbol}"


class _Search:
    """A run of `discover`, which adds to the `structures`, solves the `listed` lowest and judges `count` of them."""

    def __init__(
        self, structures: Structures, seed: int, max_domains: int, count: int, listed: int, work: StoredCalls
    ) -> None:
        self.seed, self.max_domains, self.count, self.work = seed, max_domains, count, work
        self.structures, self.listed = structures, listed
        disordered = structures.all[0].state
        self.strategies = Strategies(disordered.melt, _closed_forms(disordered), seed, max_domains)
        self.made, self.largest, self.notes = 0, 0.0, list[str]()

    def _status(self, doing: str) -> str:
        """Rough finds cannot be ranked, so there is no lowest before some have been refined."""
        best, *others = self.structures.lowest(2, FINER)
        if not others:
            return doing
        name = best.state.phase if best.rung == SOLVED else _seeming_name(best.state)
        return f"{doing}; the lowest so far is {name}, F = {best.state.free_energy:.5f}"

    def make_tries(self, wanted: list[Call], doing: str = "Trying") -> None:
        """Make the next tries, and refine what they find.

        A stored try that was given up for a shorter list, whose ceiling is lower, is made again.
        """
        calls = {f"try-{self.made + n:06d}": step for n, step in enumerate(wanted)}
        outcomes, ceiling = (
            self.work.outcomes(calls, self._status(doing), advance=1),
            self.structures.ceiling(self.listed),
        )
        names = {x: f"{x}-of-{self.listed}" for x in calls if outcomes[x].record.get("above", np.inf) < ceiling}
        outcomes |= self.work.outcomes({names[x]: calls[x] for x in names}, self._status(doing))
        for name in (names.get(x, x) for x in calls):
            outcome = outcomes[name]
            self.largest = max(self.largest, outcome.record.get("domains", 0.0))
            for state in outcome.states:
                self.structures.add(name, state, self.made)
            self.made += 1
        self.climb(ROUGH)

    def try_built_in(self, wanted: list[Call]) -> None:
        """Make the first tries. Sigma takes a hundred times as long as layers do, so no time left is shown."""
        if wanted:
            log.info(BUILT_IN, extra={"total": len(wanted), "outer": True, "open": True})
            self.make_tries(wanted, BUILT_IN)

    def _screen(self, number: int) -> None:
        groups = [name for dim in (1, 2, 3) for name in group_names(dim)]
        parts = -(-len(groups) // GROUPS_TOGETHER)
        wanted: dict[str, Call] = {
            f"screen-{number}-{n}": (search_steps.screen, (groups[n::parts], (self.seed, number, n), self.max_domains))
            for n in range(parts)
        }
        outcomes = self.work.outcomes(wanted, self._status("Screening patterns")).values()
        self.strategies.learn([Pattern(*x) for outcome in outcomes for x in outcome.record.get("patterns", ())])

    def try_at_random(self, total: int) -> None:
        """Go on in rounds, up to so many tries in all."""
        first, screens = self.made, 0
        tries_a_screen = TRIES_A_SCREEN * min(1, DEFAULT_DOMAINS / self.max_domains)
        if first < total:
            log.info("Trying", extra={"total": total - first, "outer": True})
        while self.made < total and self.strategies.all:
            length = int(np.clip(self.made - first, FIRST_ROUND, LONGEST_ROUND))
            while screens * tries_a_screen < self.made - first + length:
                self._screen(screens)
                screens += 1
            numbers = range(self.made, min(self.made + length, total))
            self.make_tries(self.strategies.next_tries(numbers, self.structures, self.listed))

    def climb(self, rung: int) -> None:
        """Raise every structure on a rung that is not certainly above the listed ones."""
        step, doing = (search_steps.refine, "Refining") if rung == ROUGH else (search_steps.settle, "Solving")
        while batch := self.structures.contenders(self.listed, rung)[:BATCH]:
            wanted: dict[str, Call] = {f"{x.name}.{step.__name__}": (step, (x.state,)) for x in batch}
            for structure, outcome in zip(batch, self.work.outcomes(wanted, self._status(doing)).values(), strict=True):
                if structure in self.structures.all:
                    structure.description = outcome.record.get("description", "")
                    self.structures.promote(structure, next(iter(outcome.states), None))

    def _judge(self) -> list[Structure]:
        self.climb(FINER)
        lowest = self.structures.lowest(self.count, SOLVED)
        fresh = sorted(
            (x for x in lowest if x.verdict is None), key=lambda x: -x.state.points / len(x.state.group.centring)
        )
        wanted: dict[str, Call] = {f"{x.name}.judge": (search_steps.judge, (x.state,)) for x in fresh}
        for structure, outcome in zip(fresh, self.work.outcomes(wanted, self._status("Judging")).values(), strict=True):
            structure.verdict, structure.softest = outcome.record.get("verdict", "unresolved"), outcome.mode
            structure.meaning = outcome.record.get("meaning", "")
            if "failure" in outcome.record:
                self.notes.append(f"The verdict on {structure.state.phase} failed. {outcome.record['failure']}")
        return lowest

    def finish(self) -> None:
        """Solve and judge the lowest, and follow those that are saddles."""
        for _ in range(MOST_DESCENTS):
            saddles = [x for x in self._judge() if x.verdict == "unstable" and x.state.ordered and not x.is_followed]
            wanted: dict[str, Call] = {
                f"{x.name}.descend": (search_steps.descend_from, (x.softest, self.max_domains)) for x in saddles
            }
            for saddle in saddles:
                saddle.is_followed = True
            for name, outcome in self.work.outcomes(wanted, self._status("Descending from saddles")).items():
                for n, state in enumerate(outcome.states):
                    self.structures.add(f"{name}-{n}", state, self.made)
            self.climb(ROUGH)
        self._judge()

    def demixing_notes(self) -> Iterator[str]:
        """Whether a closed mixture is lower as two phases: by a long wave, or by another phase in other amounts."""
        best, *others = self.structures.lowest(self.count, SOLVED)
        melt, said = best.state.melt, False
        if best.verdict == "unstable" and "demix" in best.meaning and can_demix(melt):
            said = True
            yield f"This mixture would demix: its lowest uniform phase, {best.state.phase}, fails by {best.meaning}."
        if not melt.closed or (best.state.fractions > 0).sum() < 2:
            return
        if is_disperse(melt):
            yield "Coexistence with a phase of another composition was not tested, since a chain is disperse."
            return
        rivals = list(dict.fromkeys([self.structures.all[0], *others]))
        wanted: dict[str, Call] = {
            f"{x.name}.below.{best.name}": (search_steps.against_tangent, (best.state, x.state)) for x in rivals
        }
        for rival, outcome in zip(rivals, self.work.outcomes(wanted, "Testing for demixing").values(), strict=True):
            if outcome.record.get("is_below") and not said:
                said, amounts = True, vector_text(outcome.record["fractions"], 3)
                yield (
                    f"This mixture would demix: {rival.state.phase} with phi = {amounts} lies below the tangent to the "
                    "free energy of the lowest phase. All phases here have the mixture's own composition."
                )

    def unseen(self, first: int) -> float:
        """After Good and Turing: the share of tries whose structure no other found, with one more for want of proof.

        Early tries find what is easy, so only the later half of those from `first` on count.
        """
        top, half = self.structures.lowest(self.count, SOLVED), (first + self.made) // 2
        alone = sum(len(x.hits) == 1 and x.hits[0] >= half for x in top)
        return min(1.0, (alone + 1) / (self.made - half + 1)) if self.strategies.all else 0.0

    def finds(self) -> tuple[Find, ...]:
        """The listed structures, and the disordered melt."""
        listed = list(dict.fromkeys([*self.structures.lowest(self.listed, SOLVED), self.structures.all[0]]))
        last_judged = listed[: self.count][-1]
        for x in self.structures.all:
            if x.failed and x.rung == SOLVED and x.height < last_judged.height:
                self.notes.append(
                    f"A structure in {x.state.group.symbol} could not be solved on a finer grid. On a rough one, it "
                    f"lies at {x.height - listed[0].height:+.1e} from the lowest find."
                )
        return tuple(
            Find(x.state, known, x.description, x.height - listed[0].height, len(x.hits), x.verdict, x.softest)
            for x in listed
            for known in [not x.state.ordered or x.state.phase in phases()]
        )


def lowest_structures(melt: Melt, count: int, reach: float, seed: int, work: StoredCalls) -> list[State]:
    """The lowest solutions of a short search, without verdicts: the built-in phases, and one round more.

    They are `count` at most, and within the `reach` of the lowest, which is a share of its depth.
    """
    disordered = solve(melt, "disordered", tol=DEFAULT_TOL)
    structures = Structures(disordered, reach)
    search = _Search(structures, seed, DEFAULT_DOMAINS, 0, count, work)
    search.try_built_in(_built_in_tries(disordered, _closed_forms(disordered)))
    search.try_at_random(search.made + FIRST_ROUND)
    search.climb(FINER)
    return [structure.state for structure in structures.contenders(count, SOLVED)[:count]]


def discover(
    melt: Melt,
    *,
    tries: int | None = None,
    seed: int = 0,
    count: int = DEFAULT_COUNT,
    blind: bool = False,
    max_domains: int = DEFAULT_DOMAINS,
    tol: float | None = None,
    output: PathLike | None = None,
    executor: Any = None,
) -> Discovery:
    """The low-lying phases of a melt, the lowest first, with a verdict on the `count` lowest.

    The first `tries` start from the built-in phases, unless `blind`; by default 400 follow them. Those start from
    random patterns, in primitive cells with room for up to `max_domains` spheres or cylinders. `tol` is that of the
    solutions (default 0.01). `output` and `executor` are as for `sweep`: the same call goes on from what is stored,
    and so does one with more `tries` or another `count`.
    """
    began = clock()
    settings: Settings = check_request(melt, "disordered", tol=DEFAULT_TOL if tol is None else tol).settings
    seed, count, max_domains = whole(seed, "seed", 0), whole(count, "count"), whole(max_domains, "max_domains")
    tries = None if tries is None else whole(tries, "tries")
    if max_domains > MOST_DOMAINS:
        raise InputError(f"max_domains may be at most {MOST_DOMAINS}: larger cells take too long to search.")
    require_compiler()
    options = {"seed": seed, "blind": bool(blind), "max_domains": max_domains, "tol": settings.tol}
    job = {"task": "discover", "melt": melt, "phases": [], "axes": [], "options": options}
    folder = None if output is None else claim_folder(output, job, "search", "work")
    disordered = solve(melt, "disordered", tol=settings.tol)
    built_in = [] if blind else _built_in_tries(disordered, _closed_forms(disordered))
    total = tries or len(built_in) + DEFAULT_TRIES
    with pool_for(executor, total) as pool:
        work = StoredCalls(pool, folder)
        search = _Search(Structures(disordered), seed, max_domains, count, max(LEAST_LISTED, count), work)
        search.try_built_in(built_in[:total])
        search.try_at_random(total)
        search.finish()
        notes = list(search.demixing_notes())
    finds = search.finds()
    if total < len(built_in):
        notes.append(f"Only {total} of the {len(built_in)} starts from built-in phases were tried: allow more tries.")
    if not search.strategies.all:
        notes.append("Nothing drives the monomer types apart, so no ordered phase was sought.")
    unseen = search.unseen(min(len(built_in), total))
    result = Discovery(finds, search.made, unseen, search.largest, (*notes, *search.notes, UNPROVEN), clock() - began)
    if output is not None:
        result.save(Path(output) / RESULTS)
    return result
