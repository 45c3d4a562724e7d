"""`barrier`: the saddles that bound a locally stable phase, and the phases beyond them.

A route is a uniform change of the whole crystal, within one subgroup. Its barrier is a free energy per chain. It is not
the work to form a nucleus, which is what sets the rate of a real transition.
"""

import dataclasses
import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ConvergenceError, InputError, whole
from ..machine import clock, serial_blas
from ..response.modes import Mode
from ..response.refinement import checked_state
from ..response.wavevector import k_text
from ..result import Result, rows
from ..scft.distortions import Distortion, pattern_size
from ..scft.phases import find_phase
from ..scft.solver import solve
from ..scft.state import State
from ..zone.stability import stability
from .climb import climb, unstable_directions
from .downhill import FIRST_PRECISION, FIRST_STEP, Search, at_rest, downhill, failure_text
from .identify import standard_form
from .leads import MAX_CELLS, STRAIN, Lead, chosen_lead, listed_mode, mode_text, soft_points, strain_leads
from .paths import Path, height, joined, leg, spaced, told_apart

log = logging.getLogger(__name__)

SOFTEST = 3  # modes at k ≠ 0 that are climbed, beside the softest at Γ
HIGHEST = 4.0  # a climb is given up at this multiple of the lowest barrier so far
BARRIER_SHARE = 10  # times tol: the relative error that a barrier may have
SLIPPED = 0.3  # a saddle that moves by more than this share of its barrier, when it is solved, has become another


@dataclass(frozen=True, eq=False)
class Route:
    """One way out of a phase: over a `saddle` that lies `barrier` ± `error` above it, to the minimum it `leads_to`.

    The `path` keeps the subgroup `group`, in a supercell of so many primitive `cells`. It was found by climbing `mode`,
    which is a mode of the phase beyond if the route was found `backward`.
    """

    barrier: float
    error: float
    mode: Mode
    group: str
    cells: int
    saddle: State
    leads_to: State
    path: Path
    backward: bool = False

    def to_dict(self) -> dict[str, Any]:
        """An entry of `routes` in the JSON."""
        keys = {key: getattr(self, key) for key in ("barrier", "error", "group", "cells", "backward")}
        mode = {"k": self.mode.k.tolist(), "irrep": self.mode.irrep}
        return keys | mode | {"saddle": self.saddle.to_dict(), "leads_to": self.leads_to.to_dict()}

    @property
    def way(self) -> str:
        """The mode and the subgroup in a few words."""
        return _way(self.mode, self.group) + (f", climbed from {self.leads_to.phase}" if self.backward else "")


@dataclass(frozen=True, eq=False, repr=False)
class Barrier(Result):
    """The `routes` out of `state`, the lowest first, and in words the `dead_ends`: the climbs that gave no route."""

    state: State
    routes: tuple[Route, ...]
    dead_ends: tuple[str, ...]
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa barrier --json`."""
        routes = [route.to_dict() for route in self.routes]
        return self.state.to_dict() | {"routes": routes, "dead_ends": list(self.dead_ends), "seconds": self.seconds}

    def __repr__(self) -> str:
        entries = [("free energy", f"{self.state.free_energy:.7f} ± {self.state.error:.0e}")]
        for route in self.routes:
            beyond = f"{route.leads_to.phase}, which lies {height(route.leads_to) - height(self.state):+.3e} from here"
            entries += [(f"{route.barrier:.3e} ± {route.error:.0e}", f"to {beyond}"), ("", f"by {route.way}")]
        entries += [("no route", text) for text in self.dead_ends]
        return rows(f"Barriers out of {self.state.title}, in kT per chain, on uniform paths", entries)


def _way(mode: Mode, group: str) -> str:
    what = "a strain" if mode.irrep == STRAIN else f"{mode.irrep or 'the mode'} at k = {k_text(mode.state, mode.k)}"
    return f"{what}, keeping {group}"


def _route(state: State, lead: Lead, distortion: Distortion, ceiling: float) -> Route:
    """Climb to the saddle, check it, and go down on the far side. Raises ConvergenceError if there is no route."""
    search, size = Search.near(lead.mode.state, lead.mode), pattern_size(state)
    top = climb(lead.mode.state, distortion, search, ceiling)
    unstable = unstable_directions(top)
    if len(unstable) != 1:
        raise ConvergenceError(f"Its saddle has {'no' if not len(unstable) else 'more than one'} unstable direction.")
    step = FIRST_STEP * np.sign(unstable[0] @ top.onward) * unstable[0]
    beyond = downhill(top.surface, top.surface.at(top.point.x + step, FIRST_PRECISION), search)
    far_side = spaced(itertools.chain(top.states[-1:], beyond), size)

    saddle, end = standard_form(top.states[-1]), standard_form(far_side[-1])
    searched, solved = height(top.states[-1]) - height(top.states[0]), height(saddle) - height(state)
    if abs(solved - searched) > SLIPPED * searched + saddle.error + state.error:
        raise ConvergenceError("Its saddle does not hold on a finer grid.")
    path = joined([leg(top.states[::-1], saddle, state).reversed(), leg(far_side, saddle, end)])
    error, group = saddle.error + state.error, distortion.group.symbol
    return Route(solved, error, lead.mode, group, distortion.cells, saddle, end, path)


def _leads(state: State, max_cells: int, with_strains: bool) -> Iterator[Lead]:
    """The softest mode at Γ, which needs no supercell, and then the softest few at other simple wavevectors."""
    if not state.ordered:
        yield Lead(stability(state).softest)
        return
    yield Lead(listed_mode(state, "G"))
    others = [k for _, k in soft_points(state, max_cells) if k.any()]
    yield from (Lead(listed_mode(state, k)) for k in others[:SOFTEST])
    if with_strains:
        yield from strain_leads(state)


class _Explorer:
    """The routes out of one state, and the climbs that gave none."""

    def __init__(self, state: State, max_cells: int) -> None:
        self.state, self.max_cells = state, max_cells
        self.routes: list[Route] = []
        self.dead_ends: list[str] = []

    def follow(self, lead: Lead, ceiling: float | None = None) -> None:
        """Climb each symmetric direction of a lead, up to `ceiling`, or else to a few times the lowest barrier."""
        for distortion in lead.distortions(self.max_cells):
            way = _way(lead.mode, distortion.group.symbol)
            log.info("Climbing from %s by %s", self.state.phase, way)
            lowest = min((route.barrier for route in self.routes), default=np.inf)
            try:
                route = _route(self.state, lead, distortion, ceiling or HIGHEST * lowest)
            except (ConvergenceError, InputError) as error:  # the only bad input here is a supercell beyond the memory
                self.dead_ends.append(f"{way}: {failure_text(error)}")
                continue
            if not any(_is_same(route, known) for known in self.routes):
                self.routes.append(route)

    def routes_to(self, target: State | str) -> list[Route]:
        """Those that end in a phase of this name, or at this very state."""
        if isinstance(target, str):
            return [route for route in self.routes if route.leads_to.phase == target]
        return [route for route in self.routes if _is_same_state(route.leads_to, target)]


def _is_same_state(one: State, other: State) -> bool:
    return one.phase == other.phase and abs(height(one) - height(other)) <= 2 * (one.error + other.error)


def _is_same(one: Route, other: Route) -> bool:
    return _is_same_state(one.saddle, other.saddle) and _is_same_state(one.leads_to, other.leads_to)


def _from_the_other_side(state: State, toward: str, max_cells: int) -> tuple[list[Route], list[str]]:
    """The routes by which the phase `toward` comes here, turned round; and the dead ends."""
    try:
        explorer = _Explorer(solve(state.melt, toward, tol=state.settings.tol), max_cells)
    except ConvergenceError as error:
        return [], [f"from {toward}: {failure_text(error)}"]
    other = explorer.state
    for lead in _leads(other, max_cells, with_strains=True):
        if lead.mode.value > lead.mode.error:
            explorer.follow(lead, _ceiling(other, state))
        if explorer.routes_to(state):
            break
    turned = [
        dataclasses.replace(route, leads_to=other, path=route.path.reversed(), backward=True)
        for route in explorer.routes_to(state)
    ]
    return turned, [f"from {toward}, {text}" for text in explorer.dead_ends]


def _ceiling(state: State, *others: State) -> float:
    """How far above a state a route to a given phase may lead: as far again as the disordered melt, and no further."""
    melted = solve(state.melt, "disordered")
    heights = [height(each) for each in (state, melted, *others)]
    return 2 * (max(heights) - min(heights)) or np.inf


def _measured(state: State, routes: Sequence[Route], share: float) -> tuple[State, list[Route]]:
    """The state and the routes, the lowest first, with each barrier resolved to a `share` of itself."""
    saddles = []
    for route in routes:
        saddle, state = told_apart(route.saddle, state, share)
        saddles.append(saddle)
    measured = [
        dataclasses.replace(route, barrier=height(saddle) - height(state), error=saddle.error + state.error, saddle=saddle)
        for route, saddle in zip(routes, saddles, strict=True)
    ]
    return state, sorted(measured, key=lambda route: route.barrier)


def _check_stable(state: State) -> None:
    verdict = stability(state)
    if verdict.verdict == "unstable":
        raise InputError(f"{state.title} is unstable, as {verdict.reason}. It has no barrier: ask `descend` instead.")
    if verdict.verdict == "unresolved":
        log.warning("%s may not be stable: %s.", state.title, verdict.reason)


@serial_blas
def barrier(
    state: State,
    k: str | Sequence[float] | None = None,
    *,
    irrep: str | None = None,
    toward: str | None = None,
    max_cells: int = MAX_CELLS,
    tol: float | None = None,
) -> Barrier:
    """The barriers out of a locally stable phase, on uniform paths, in kT per volume of N monomers.

    The softest modes are climbed, or else the lowest at `k` or of `irrep`; the irrep "strain" is the softest uniform
    strain. With `toward`, the name of a built-in phase, only routes to that phase count, and the search ends with the
    first mode that has one. If none has, the modes of that phase are climbed. Barriers are resolved to 10 `tol` of
    themselves. No route uses a supercell of more than `max_cells` primitive cells.
    """
    began = clock()
    state, tol = checked_state(state, tol)
    max_cells, is_chosen = whole(max_cells, "max_cells"), k is not None or irrep is not None
    if toward is not None:
        toward = phase.name if (phase := find_phase(toward)) else "disordered"
    state = at_rest(state, tol, keep_cell=is_chosen)
    leads = _leads(state, max_cells, with_strains=toward is not None)
    if is_chosen:
        mode, lead = chosen_lead(state, k, None, irrep, max_cells)
        if lead is None:
            raise InputError(f"No supercell of up to {max_cells} cells holds the mode {mode_text(mode)}: raise max_cells.")
        leads = iter([lead])
    _check_stable(state)

    explorer = _Explorer(state, max_cells)
    for lead in leads:
        explorer.follow(lead, _ceiling(state) if toward else None)
        if toward and explorer.routes_to(toward):
            break
    routes, dead_ends = explorer.routes, explorer.dead_ends
    if toward:
        dead_ends += [f"{x.way}: it leads to {x.leads_to.phase}" for x in routes if x.leads_to.phase != toward]
        routes = explorer.routes_to(toward)
        if not routes and not is_chosen:
            routes, more = _from_the_other_side(state, toward, max_cells)
            dead_ends += more
    state, routes = _measured(state, routes, BARRIER_SHARE * tol)
    return Barrier(state, tuple(routes), tuple(dead_ends), clock() - began)
