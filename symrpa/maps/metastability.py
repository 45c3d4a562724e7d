"""One phase's range of stability along a section: `spinodal` in both directions, from a place where it is stable.

It is sought where the phase is in equilibrium or nearest to that, and where it was stable in the neighbouring sections.
Between two sections that each have one such range, a limit is sought only around theirs, unless it is not there.
"""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..boundaries.limit import Limit
from ..boundaries.spinodal import STRIDE, Inquiry, first_limit
from ..errors import ConvergenceError, InputError
from ..resolution.forecasts import cost
from ..resolution.ladder import DEAR
from ..response.wavevector import cartesian_k, printed_name
from ..scft.scales import wavenumber
from ..scft.state import State
from ..structures.solver import solve
from ..zone.softest import BESIDE_GAMMA
from .candidates import Candidate
from .plane import Plane
from .section import Label, Mark, Section, Seed, hinted_places, nearest_seed, rough_solution

LIMIT_SHARE = 0.5  # of tol, for the points of a limit: eigenvalues cost more than free energies
EIGENVALUE_TOL, LOOSEST = 5, 0.01  # the first tol of the eigenvalues is so many times the diagram's, and at most this
MOST_TIGHTENINGS = 2
TIGHTER = (0.03, 0.3)  # the least and the largest factor on that tol. A dear state gets the largest, and once
RUN_UP = 2  # times its error: how far before a limit the walk begins again
PURE = 1e-3  # no walk goes nearer to a pure species
OFF_CENTRE = 0.2  # of a neighbour's range: other places to try, where the range narrows to one side
MARGIN = 5  # times tol: how far before and beyond its neighbours' limits one is sought
DEAR_EXCESS = 2  # a dear limit is found again only if its error is so many times tol; else a note gives that error


def mode_record(limit: Limit) -> dict[str, Any]:
    """What fails at a limit. Its `label` is short, and the same all along a curve on which the same mode fails."""
    entries = limit.to_dict()
    return {"label": _label(limit), **{key: entries[key] for key in ("kind", "k", "irrep", "degeneracy", "meaning")}}


def _label(limit: Limit) -> str:
    mode, state = limit.mode, limit.state
    if mode is None:
        return "fading" if "fades" in limit.meaning else "fold"
    size = float(np.linalg.norm(cartesian_k(state, mode.k)))
    if not state.ordered:
        return "ordering" if size else "demixing"
    if not size and mode.irrep:
        return f"Γ {mode.irrep}"
    if size < BESIDE_GAMMA * wavenumber(state):
        return "long waves"
    name = printed_name(state, mode.k) or "general k"
    if np.any(mode.k[state.dim :]):
        return f"{name}, along the {'layers' if state.dim == 1 else 'cylinders'}"
    return name


class _LimitSearch:
    def __init__(self, plane: Plane, candidate: Candidate, t: float) -> None:
        self.plane, self.candidate, self.span = plane, candidate, plane.span(t)
        (low, high), self.length = plane.window(t), plane.length
        self.edges = (max(low, PURE), min(high, 1 - PURE)) if self.span.name.startswith("phi") else (low, high)
        self.tol = min(EIGENVALUE_TOL * plane.tol, LOOSEST)

    def solution(self, p: float, seed: Seed | None) -> State:
        """The phase at p, from the seed or else from cold, as accurate as its eigenvalues need it."""
        melt, options = self.span.melt_at(p), self.candidate.options
        if self.candidate.source is None:
            return solve(melt, "disordered", tol=self.tol)
        try:
            state, _ = rough_solution(melt, self.candidate, seed)
        except ConvergenceError:
            if seed is None or self.candidate.found_at:
                raise
            state, _ = rough_solution(melt, self.candidate, None)
        return solve(melt, state, tol=self.tol, grid=options.get("grid"), steps=options.get("steps"))

    def _inquiry(self, start: float, stop: float, tol: float) -> Inquiry:
        return Inquiry(self.span.name, start, stop, tol, spacing=STRIDE * self.length, held=self.span.held)

    def _narrowed(self, limit: Limit, state: State, start: float, stop: float) -> Limit:
        """With tighter eigenvalues, from just before the limit. If that fails, it stands as it is."""
        allowed, tol = LIMIT_SHARE * self.plane.tol * self.length, self.tol
        is_dear = cost(limit.state) > DEAR
        if is_dear and (limit.error or 0) < DEAR_EXCESS * self.plane.tol * self.length:
            return limit
        with contextlib.suppress(ConvergenceError, InputError):
            for _ in range(1 if is_dear else MOST_TIGHTENINGS):
                if limit.value is None or limit.error is None or limit.error <= allowed:
                    break
                tol *= TIGHTER[1] if is_dear else float(np.clip(allowed / limit.error / 2, *TIGHTER))
                reach = np.copysign(RUN_UP * limit.error, stop - start) * np.array([-1, 1])
                begin, end = np.clip(limit.value + reach, min(start, stop), max(start, stop)).tolist()
                model = solve(self.span.melt_at(begin), state, tol=tol)
                finer = first_limit(model, self._inquiry(begin, end, tol))
                if finer.value is None and end != stop:
                    break
                limit = finer
        return limit

    def mark(self, state: State, start: float, stop: float) -> Mark | None:
        """The first limit on the way to `stop`, if there is one. Raises InputError unless the start is stable."""
        try:
            limit = self._narrowed(first_limit(state, self._inquiry(start, stop, self.tol)), state, start, stop)
        except ConvergenceError as error:
            return Mark(self.plane.share(0, start), 0.0, str(error))
        if limit.value is None or limit.error is None:
            return None
        return Mark(self.plane.share(0, limit.value), limit.error / self.length, mode=mode_record(limit))

    def stable_range(self, u: float, seed: Seed | None) -> list[Mark | None]:
        """The limits on both sides of u."""
        p = float(np.clip(self.plane.value(0, u), *self.edges))
        state = self.solution(p, seed)
        return [None if p == edge else self.mark(state, p, edge) for edge in self.edges]

    def between(self, below: Section, above: Section, number: int, seed: Seed | None) -> list[Mark | None] | None:
        """The two limits, around those of two neighbours. None if they differ in kind, or if a limit is elsewhere."""
        ranges = [each.stretches((number,)) for each in (below, above)]
        if any(len(each) != 1 for each in ranges) or any(mark.reason for mark in below.marks + above.marks):
            return None
        centre, marks = float(np.mean(ranges)), list[Mark | None]()
        for side, outward in enumerate((-1, 1)):
            inner, outer = sorted((each[0][side] for each in ranges), key=lambda u: outward * u)
            if inner == side:  # it is stable up to this edge in both
                marks.append(None)
                continue
            margin = outward * MARGIN * self.plane.tol
            first = centre if outward * (inner - margin - centre) < 0 else inner - margin
            start, stop = np.clip([self.plane.value(0, u) for u in (first, outer + margin)], *self.edges).tolist()
            try:
                mark = self.mark(self.solution(start, seed), start, stop) if start != stop else None
            except (ConvergenceError, InputError):
                return None
            if (mark and mark.reason) or (mark is None and stop != self.edges[side]):
                return None
            marks.append(mark)
        return marks


def _ends(marks: Sequence[Mark | None]) -> tuple[float, float]:
    left, right = marks
    return left.u if left else 0.0, right.u if right else 1.0


def _places(number: int, t: float, equilibria: Sequence[Section], neighbours: Sequence[Section]) -> list[float]:
    if number == 0:  # the disordered melt costs nothing
        return [0.0, 1.0, *(sum(ends) / 2 for each in (*equilibria, *neighbours) for ends in each.stretches((0,)))]
    own, best = hinted_places(neighbours, number, t), hinted_places(equilibria, number, t)
    known = [each for each in neighbours if each.has(number)]
    if len(known) != 1:
        return own + best
    shares = (OFF_CENTRE, 1 - OFF_CENTRE)
    return best + own + [low + x * (high - low) for low, high in known[0].stretches((number,)) for x in shares]


def limit_section(
    plane: Plane,
    candidates: Sequence[Candidate],
    t: float,
    neighbours: Sequence[Section],
    number: int,
    equilibria: Sequence[Section],
) -> Section:
    """Where one candidate is stable at height t. The `equilibria` are the sections of the diagram next to t."""
    search, reason = _LimitSearch(plane, candidates[number], t), "It was not found near this section."
    ranges: dict[tuple[float, float], list[Mark | None]] = {}
    tried: list[float] = []
    places = np.clip(_places(number, t, equilibria, neighbours), 0, 1).tolist()
    if len(neighbours) == 2 and places:
        below, above = neighbours
        if guided := search.between(below, above, number, nearest_seed(equilibria, number, places[0], t)):
            ranges[_ends(guided)] = guided
    for u in places:
        if any(low <= u <= high for low, high in ranges) or any(abs(u - other) < plane.tol for other in tried):
            continue
        tried.append(u)
        try:
            marks = search.stable_range(u, nearest_seed(equilibria, number, u, t))
        except (ConvergenceError, InputError) as error:
            reason = str(error)
            continue
        low, high = _ends(marks)
        if all(high < start or low > end for start, end in ranges):
            ranges[low, high] = marks
    labels: list[Label] = [()]
    for left, right in (ranges[ends] for ends in sorted(ranges)):
        labels = (labels if left else []) + [(number,)] + ([()] if right else [])
    all_marks = [mark for ends in sorted(ranges) for mark in ranges[ends] if mark]
    if not ranges:
        return Section(t, labels, all_marks, {}, {number: reason}, [], [])
    best = {number: [sum(ends) / 2 for ends in sorted(ranges)]}
    return Section(t, labels, all_marks, best, {}, [], [], near={number: [(0.0, 1.0)]})
