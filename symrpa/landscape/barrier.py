"""`barrier`: the saddles that bound a locally stable phase, and the phases beyond them.

A route is a uniform change of the whole crystal, within one subgroup. Its barrier is a free energy per chain. It is not
the work to form a nucleus, which is what sets the rate of a real transition.
"""

import dataclasses
import itertools
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spacegroups import SpaceGroup

from ..errors import ConvergenceError, InputError, TooLargeError, whole
from ..machine import clock, serial_blas
from ..response.modes import Mode
from ..response.wavevector import k_text
from ..result import Result, rows
from ..scft.scales import pattern_size, wavenumber
from ..scft.state import State, laboratory_rows
from ..structures.distortions import Distortion
from ..structures.naming import named
from ..structures.phases import find_phase, phases
from ..structures.sameness import is_same_structure
from ..structures.solver import check_request, checked_state, solve
from ..zone.stability import stability, stability_by_signs
from .ascent import Saddle, climb, unstable_directions
from .downhill import FIRST_STEP, ROUGHEST, Search, downhill, failure_text
from .identify import at_rest, standard_form
from .minimiser import FIRST_PRECISION
from .perturbations import (
    MAX_CELLS,
    STRAIN,
    Perturbation,
    at_own_wavelength,
    chosen_perturbation,
    is_negative,
    listed_mode,
    mode_text,
    soft_points,
    strain_perturbations,
)
from .profile import Path, energy_unit, height, joined, leg, spaced, told_apart

log = logging.getLogger(__name__)

SOFTEST = 3  # modes at k ≠ 0 that are climbed, beside the softest at Γ
HIGHEST = 4.0  # a climb is given up at this multiple of the lowest barrier so far; a valley can overshoot its saddle
CEILING = 0.05  # or at this share of χ Σᵢ ⟨δφᵢ²⟩, the scale of the pattern's energy. Barriers are about 0.003 of it
# A star has many directions. Unless the user chose the mode, the supercells that are climbed hold so many cubic
# wavelengths in all, and half as many for one mode. A gyroid's primitive cell holds 8.
SUPERCELL_BUDGET = 72.0
BARRIER_SHARE = 10  # times tol: the relative error that a barrier may have
NOT_CLIMBED = "left out to save time; give its k to climb it"
FINER = 30  # the factor on the tol of a search whose saddle slipped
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


@dataclass(frozen=True)
class DeadEnd:
    """A climb that gave no route: the `way` that it took, and `why`."""

    way: str
    why: str


@dataclass(frozen=True, eq=False, repr=False)
class Barrier(Result):
    """The `routes` out of `state`, the lowest first, and the `dead_ends`."""

    state: State
    routes: tuple[Route, ...]
    dead_ends: tuple[DeadEnd, ...]
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa barrier --json`."""
        routes, dead_ends = [route.to_dict() for route in self.routes], [vars(each) for each in self.dead_ends]
        return self.state.to_dict() | {"routes": routes, "dead_ends": dead_ends, "seconds": self.seconds}

    def __repr__(self) -> str:
        entries = [("free energy", f"{self.state.free_energy:.7f} ± {self.state.error:.0e}")]
        for route in self.routes:
            change = self.state.melt.N * (height(route.leads_to) - height(self.state))
            is_level = abs(change) <= self.state.melt.N * (route.leads_to.error + self.state.error)
            beyond = f"{route.leads_to.phase}, " + ("of the same F" if is_level else f"ΔF = {change:+.2e}")
            entries += [(f"{route.barrier:.3e} ± {route.error:.0e}", f"to {beyond}"), ("", f"by {route.way}")]
        if not self.routes:
            entries.append(("no route", "none of the modes that were climbed has one; try another k or irrep"))
        for why, count in Counter(each.why for each in self.dead_ends).items():
            entries.append((f"{count} other direction{'s' if count > 1 else ''}", why))
        entries += laboratory_rows(self.state)
        return rows(f"Barriers out of {self.state.title}, in {energy_unit(self.state.melt)}, on uniform paths", entries)


class _Slipped(ConvergenceError):
    """The saddle of a search became another solution when it was solved."""


def _way(mode: Mode, group: str) -> str:
    what = "a strain" if mode.irrep == STRAIN else f"{mode.irrep or 'the mode'} at k = {k_text(mode.state, mode.k)}"
    return f"{what}, keeping {group}"


def _sides(top: Saddle, search: Search, size: float) -> Iterator[list[State]]:
    """The states from a saddle down to the minimum behind it, and then those down to the minimum beyond it."""
    unstable = unstable_directions(top)
    if len(unstable) != 1:
        raise ConvergenceError(f"It has {'more than one' if len(unstable) else 'no'} unstable direction.")
    onward = FIRST_STEP * np.sign(unstable[0] @ top.onward) * unstable[0]
    for step in (-onward, onward):
        way = downhill(top.surface, top.surface.at(top.point.x + step, FIRST_PRECISION), search)
        yield spaced(itertools.chain([top.surface.state(top.point)], way), size)


def _over(top: Saddle, state: State, search: Search) -> tuple[State, State, Path]:
    """The saddle and the minimum beyond it as solutions, and the path from the state to that minimum."""
    near, far = _sides(top, search, pattern_size(state))
    if not is_same_structure(near[-1], state):
        near, far = far, near
    if not is_same_structure(near[-1], state):
        raise ConvergenceError("Neither of its sides leads back here.")
    saddle, end = standard_form(near[0]), standard_form(far[-1])
    if abs(height(saddle) - height(state) - top.rise) > SLIPPED * top.rise + saddle.error + state.error:
        raise _Slipped("It does not hold on a finer grid.")
    size = max(pattern_size(each) for each in (state, saddle, end) if each.ordered)
    return saddle, end, joined([leg(near, saddle, state, size).reversed(), leg(far, saddle, end, size)])


def _route(state: State, perturbation: Perturbation, distortion: Distortion, ceiling: float) -> Route:
    """Climb to the saddle, check it, and go down on both sides. Raises ConvergenceError if there is no route.

    A saddle beside a shallow minimum moves far with the resolution. If it slips, the search is made again on a finer.
    """
    foot = perturbation.mode.state
    for is_last in (False, True):
        search = Search.near(foot, perturbation.mode, ROUGHEST / FINER if is_last else ROUGHEST)
        top = climb(foot, distortion, search, ceiling)
        try:
            saddle, end, path = _over(top, state, search)
            break
        except ConvergenceError as error:
            if is_last or not isinstance(error, _Slipped):
                text = f"There is a saddle about {state.melt.N * top.rise:.2g} up, but {failure_text(error)}."
                raise ConvergenceError(text) from None
        foot = solve(foot.melt, foot, tol=min(foot.settings.tol, search.tol / FINER))
    rise, error_bar = height(saddle) - height(state), saddle.error + state.error
    return Route(rise, error_bar, perturbation.mode, distortion.group.symbol, distortion.cells, saddle, end, path)


def _kinds_of_rotation(group: SpaceGroup) -> Counter[tuple[int, int]]:
    return Counter((round(np.linalg.det(R)), int(np.trace(R))) for R in group.rotations[group.cosets])


def _can_hold(subgroup: SpaceGroup, target: str | None) -> bool:
    """False if no structure with this subgroup can be the built-in phase `target`, for want of dimensions or axes."""
    phase = find_phase(target) if target else None
    if phase is None or subgroup.dim > phase.group.dim:
        return True
    return subgroup.dim == phase.group.dim and _kinds_of_rotation(subgroup) <= _kinds_of_rotation(phase.group)


def _cubic_wavelengths(distortion: Distortion, state: State) -> float:
    """The size of a distortion's primitive cell, in the crystal's own wavelength. A climb's cost grows with it."""
    edges = distortion.crystal.cell.vectors * wavenumber(state) / (2 * np.pi)
    return float(np.linalg.det(edges)) / len(distortion.group.centring)


class _Explorer:
    """The routes out of one state, and the climbs that gave none. With a `target`, only routes to that phase count."""

    def __init__(self, state: State, max_cells: int, target: str | None, with_strains: bool) -> None:
        self.state, self.max_cells, self.target, self.with_strains = state, max_cells, target, with_strains
        self.ceiling = CEILING * abs(state.melt.chi).max() * pattern_size(state) ** 2 / state.melt.N
        self.routes: list[Route] = []
        self.dead_ends: list[DeadEnd] = []

    def explore_the_softest(self) -> None:
        """Climb the softest mode at Γ and perhaps the strains, which need no supercell; then a few elsewhere."""
        state = self.state
        if not state.ordered:
            self.explore([Perturbation(stability(state).softest)])
            return
        perturbations = [
            Perturbation(listed_mode(state, "G")),
            *(strain_perturbations(state) if self.with_strains else ()),
        ]
        others = [k for _, k in soft_points(state, self.max_cells) if k.any()]
        self.explore([*perturbations, *(Perturbation(listed_mode(state, k)) for k in others[:SOFTEST])])
        self.dead_ends += [DeadEnd(f"the modes at k = {k_text(state, k)}", NOT_CLIMBED) for k in others[SOFTEST:]]

    def explore(self, perturbations: Iterable[Perturbation], budget: float = SUPERCELL_BUDGET) -> None:
        """Climb the symmetric directions of each perturbation, in supercells of this total size."""
        left = budget
        for perturbation in (perturbation for perturbation in perturbations if not is_negative(perturbation.mode)):
            left -= self._climb_within(perturbation, min(left, budget / 2))

    def _climb_within(self, perturbation: Perturbation, allowed: float) -> float:
        """Climb its directions, the smallest first, in supercells of this total size. Returns the size used."""
        used = 0.0
        for distortion in (x for x in perturbation.distortions(self.max_cells) if _can_hold(x.group, self.target)):
            size = _cubic_wavelengths(distortion, self.state) if distortion.cells > 1 else 0.0
            if used + size > allowed:
                self.dead_ends.append(DeadEnd(_way(perturbation.mode, distortion.group.symbol), NOT_CLIMBED))
                continue
            used += size
            self._climb(perturbation, distortion)
        return used

    def _climb(self, perturbation: Perturbation, distortion: Distortion) -> None:
        way = _way(perturbation.mode, distortion.group.symbol)
        log.info("Climbing from %s by %s", self.state.phase, way)
        ceiling = min([self.ceiling, *(HIGHEST * route.barrier for route in self.routes)])
        try:
            route = _route(self.state, perturbation, distortion, ceiling)
        except (ConvergenceError, TooLargeError) as error:
            self.dead_ends.append(DeadEnd(way, failure_text(error)))
            return
        if self.target not in (None, route.leads_to.phase):
            rise = self.state.melt.N * route.barrier
            self.dead_ends.append(DeadEnd(way, f"a barrier of {rise:.2g} leads to {route.leads_to.phase}"))
        elif not any(_is_same(route, known) for known in self.routes):
            self.routes.append(route)


def _is_same(one: Route, other: Route) -> bool:
    return is_same_structure(one.saddle, other.saddle) and is_same_structure(one.leads_to, other.leads_to)


def _targets(state: State, toward: str, known: Sequence[Route]) -> tuple[list[State], list[DeadEnd]]:
    """The distinct structures of the phase `toward`: those that routes lead to, and those with each core.

    With two monomer types the other core is the inverse phase, which only a route that is known can vouch for.
    """
    cores, dead_ends = state.melt.monomers, []
    if len(cores) == 2:
        cores = () if known else (state.core,)
    candidates = [route.leads_to for route in known]
    for core in cores:
        try:
            other = solve(state.melt, toward, core=core, tol=state.settings.tol)
            candidates.append(named(other) if other.ordered else other)
        except (ConvergenceError, InputError) as error:
            dead_ends.append(DeadEnd(f"from {toward} with the core {core}", failure_text(error)))
    targets: list[State] = []
    for other in candidates:
        if not any(is_same_structure(other, each) for each in targets):
            targets.append(other)
    return targets, dead_ends


def _from_the_other_side(
    state: State, other: State, max_cells: int, known: Sequence[Route]
) -> tuple[list[Route], list[DeadEnd]]:
    """The routes by which the `other` phase comes here, turned round; and the dead ends.

    No climb goes far above the saddles of the `known` routes, and those are not given again.
    """
    explorer = _Explorer(other, max_cells, state.phase if state.phase in phases() else None, with_strains=True)
    explorer.ceiling = min([explorer.ceiling, *(HIGHEST * (height(x.saddle) - height(other)) for x in known)])
    if explorer.ceiling <= 0:
        return [], [DeadEnd(f"from {other.phase} with the core {other.core}", "it lies above a saddle that is known")]
    explorer.explore_the_softest()
    turned = [
        dataclasses.replace(route, leads_to=other, path=route.path.reversed(), backward=True)
        for route in explorer.routes
        if is_same_structure(route.leads_to, state)
    ]
    new = [route for route in turned if not any(_is_same(route, each) for each in known)]
    return new, [DeadEnd(f"from {other.phase}, {each.way}", each.why) for each in explorer.dead_ends]


def _measured(state: State, routes: Sequence[Route], share: float) -> tuple[State, list[Route]]:
    """The state and the routes, the lowest first, with each barrier resolved to a `share` of itself."""
    saddles, N = [], state.melt.N
    for route in routes:
        saddle, state = told_apart(route.saddle, state, share)
        saddles.append(saddle)
    measured = [
        dataclasses.replace(
            route, barrier=N * (height(saddle) - height(state)), error=N * (saddle.error + state.error), saddle=saddle
        )
        for route, saddle in zip(routes, saddles, strict=True)
    ]
    return state, sorted(measured, key=lambda route: route.barrier)


def _check_stable(state: State) -> None:
    verdict = stability_by_signs(state)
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
    strain. With `toward`, the name of a built-in phase, only routes to that phase count, and the softest modes of that
    phase are climbed as well. Barriers are resolved to 10 `tol` of themselves. No route uses a supercell of more than
    `max_cells` primitive cells.
    """
    began = clock()
    state, tol = checked_state(state, tol)
    max_cells, is_chosen = whole(max_cells, "max_cells"), k is not None or irrep is not None
    if toward is not None:
        phase = find_phase(toward)
        check_request(state.melt, toward)
        toward = phase.name if phase else "disordered"
    state = at_rest(state, tol, keep_cell=is_chosen)
    explorer = _Explorer(state, max_cells, toward, with_strains=toward is not None)
    if is_chosen:
        mode, perturbation = chosen_perturbation(state, k, None, irrep, max_cells)
        if perturbation is None:
            raise InputError(
                f"No supercell of up to {max_cells} cells holds the mode {mode_text(mode)}: raise max_cells."
            )
        if perturbation.remark:
            log.warning("%s: k = %s.", perturbation.remark, k_text(state, perturbation.mode.k))
        _check_stable(state)
        explorer.explore([perturbation._replace(mode=at_own_wavelength(perturbation.mode))], np.inf)
    else:
        _check_stable(state)
        explorer.explore_the_softest()
    routes, dead_ends = explorer.routes, explorer.dead_ends
    if toward and not is_chosen:
        targets, absent = _targets(state, toward, sorted(routes, key=lambda route: route.barrier))
        dead_ends += absent
        for other in targets:
            backward, more = _from_the_other_side(state, other, max_cells, routes)
            routes, dead_ends = routes + backward, dead_ends + more
    state, routes = _measured(state, routes, BARRIER_SHARE * tol)
    return Barrier(state, tuple(routes), tuple(dead_ends), clock() - began)
