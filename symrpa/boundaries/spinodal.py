"""`spinodal`: follow a phase in one parameter to where it first goes unstable, or ends.

A search of the zone is dear, and reading the band points that it found is cheap. The rules are these.

1. Search at the start, and walk until a reading is negative, or the branch or the range ends.
2. Bracket the first root of the readings, and search there. If a new mode could be negative, go back for its root.
3. A mode can also dip below zero and recover. So search at every stride too: in 1D and 2D, where that is cheap; in
   mixtures, which demix within windows; and before saying that no mode fails.
4. A branch that ends on a low rung is walked again on the top one.
5. If the signs are unknown over a wide range, and finer resolutions are cheap, start again with a smaller tol; and
   again, for as long as that narrows the range. It does not where a margin dies away, as when layers unbind.
"""

import contextlib
import dataclasses
import itertools
import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError, InputError
from ..machine import clock, serial_blas
from ..melt import can_demix
from ..parameters import parameters, varied
from ..resolution.accuracy import measured
from ..resolution.branch import LEAP, Branch, Point, WalkSettings
from ..resolution.forecasts import Resolution, cost
from ..resolution.ladder import CHEAP, DEAR, LOOSER, Ladder, search_error
from ..response.wavevector import k_text, read_k
from ..scft.continuation import polish, precision_of
from ..scft.state import DEFAULT_TOL, State
from ..structures.solver import UNIFORM_PRECISION, checked_state, solve
from .bracket import Reading, Root, estimated_root, first_root, next_stride
from .fold import fold_of, run_ups
from .limit import Limit, checked_range
from .margins import BranchMargins, Measurement

log = logging.getLogger(__name__)

STRIDE = 1 / 6  # of the range
UNIFORM_STRIDE = 1 / 24  # the disordered melt costs next to nothing
SMALLEST_STEP = 0.02  # of a walk, as a share of tol times the parameter's size
NARROWEST = 1e-3  # of a bracket, likewise
CHEAP_NARROWER = 0.03  # a cheap state is resolved far beyond tol, and a further reading costs little
UNIFORM_NARROWER = 1e-3  # the disordered melt has no grid, so its bracket is narrowed further
WIDE = 5  # a bar is wide if it exceeds so many times tol times the parameter's size
TIGHTER, TIGHTEST = 30, 1e-6  # rule 5: the factor on tol, and the least tol
NARROWED = 0.5  # and the share of the range that may be left, for another attempt to be made
RESTART = 0.2  # of the way from the start: how far before the unknown range that walk begins
SEARCHED_NEARBY = 0.5  # of a stride: a search so little beyond a root also covers the root
COARSENING = 2  # a branch keeps its grid until the forecast is so many times what it was chosen for
SEARCH_SPACING = 0.9  # of a stride: searches are so far apart, which no rounding of a full stride upsets
LAST_STRIDE = 1e-6  # a stride that falls short of the end by this share of itself goes to the end
DEAR_TIGHTER = 3  # the factor for a dear state whose signs are unknown at the start; not below the default tol


class _AtItsLimit(InputError):
    """The signs are unknown at the very start."""


class Inquiry(NamedTuple):
    """Where a limit is sought: in the parameter `name` from `start` to `stop`, at `k` or else in the whole zone.

    `tol` is what the user asked for. Readings and searches on the way need be no closer than `spacing`. Parameters
    that would change with the one that is varied, as shares and volume fractions do, can be `held`.
    """

    name: str
    start: float
    stop: float
    tol: float
    k: np.ndarray | None = None
    spacing: float = 0.0
    held: Mapping[str, float] = {}


class _Walk:
    """One walk from the start of an inquiry, where the solution is the `model`."""

    def __init__(self, model: State, inquiry: Inquiry) -> None:
        name, start, stop, tol, k, spacing, self.held = inquiry
        self.model, self.name, self.start, self.stop, self.tol = model, name, start, stop, model.settings.tol
        self.stride = (STRIDE if model.ordered else UNIFORM_STRIDE) * abs(stop - start)
        self.spacing = max(self.stride, spacing)
        self.size, self.direction = max(abs(start), abs(stop)), np.sign(stop - start)
        lowest = Ladder.below(model, self.tol).lowest
        self.on_top = lowest is model
        self.margins = BranchMargins(self._branch_from(Point(start, lowest)), start, model, k)
        self.readings: list[Reading[Measurement]] = []
        self.searched: list[float] = []
        self.patience = 2 * WIDE * tol * self.size if _can_tighten(model) else np.inf
        #: What ended the walk, if it was neither `stop` nor a negative reading.
        self.failure: ConvergenceError | None = None

    def _branch_from(self, first: Point, before: Sequence[Point] = ()) -> Branch:
        precision = (
            precision_of(self.model) * (1 if self.on_top else LOOSER) if self.model.ordered else UNIFORM_PRECISION
        )
        error = COARSENING * (self.tol if self.on_top else search_error(self.tol))
        smallest = min(SMALLEST_STEP * self.tol * self.size, self.stride / 2)
        settings = WalkSettings(smallest, LEAP, precision, error, Resolution.of(self.model))
        branch = Branch(first, lambda p: varied(self.model.melt, {self.name: p, **self.held}), settings)
        for point in (*before, first):
            branch.adopt(point)
        return branch

    def _walk(self, reading: bool) -> None:
        """Follow the branch; if it ends on a low rung, follow it again on the top one (rules 1 and 4)."""
        while True:
            try:
                self._advance(reading)
                return
            except ConvergenceError as error:
                if self.on_top:
                    self.failure = error
                    return
            self._go_back_to_the_top()

    def _advance(self, reading: bool) -> None:
        """Where the branch takes small steps, they go unread. But at its end, the last one that can be read is."""
        p = self.readings[-1].p if reading else self.start
        while p != self.stop and not (reading and self._has_seen_enough()):
            stride, unread = next_stride(self.readings, self.spacing), []
            p = self.stop if stride > (1 - LAST_STRIDE) * abs(self.stop - p) else p + self.direction * stride
            try:
                for point in self.margins.branch.walk(p):
                    log.info("Following %s: %s = %.5g", self.model.phase, self.name, point.p)
                    unread += [point.p] if reading else []
            except ConvergenceError:
                self._read_the_last(unread if self.on_top else unread[:1])
                if not (reading and self.readings[-1].negative):
                    raise
            self._read_the_last(unread)

    def _has_seen_enough(self) -> bool:
        """A negative reading, or so many unknown ones that rule 5 will take over."""
        unknown = [each.p for each in self.readings if not each.positive]
        return self.readings[-1].negative or (len(unknown) > 1 and abs(unknown[-1] - unknown[0]) > self.patience)

    def _read_the_last(self, unread: list[float]) -> None:
        for p in reversed(unread):
            with contextlib.suppress(ConvergenceError):  # so close to the end that a finer grid has no solution
                self.readings.append(self.margins.read(p))
                break
        unread.clear()

    def _go_back_to_the_top(self) -> None:
        self.on_top, first = True, Point(self.start, self.model)
        for p, _ in run_ups(self.margins.branch, self.start, self.stop)[::2]:
            with contextlib.suppress(ConvergenceError):
                first = Point(p, self.margins.ladder(p).top)
                break
        before = [point for point in self.margins.branch.trail if self.direction * (point.p - first.p) < 0]
        self.margins.branch = self._branch_from(first, before)
        self.margins.ladders = {p: x for p, x in self.margins.ladders.items() if self.direction * (p - first.p) <= 0}
        self.readings = [each for each in self.readings if self.direction * (each.p - first.p) <= 0]

    def _check_start(self) -> None:
        reading = self.readings[0]
        if reading.positive:
            return
        least_sure = reading.values + reading.errors if reading.negative else reading.values - reading.errors
        mode, _ = self.margins.mode(reading, int(np.nanargmin(least_sure)))
        refusal, how = (InputError, "unstable already") if reading.negative else (_AtItsLimit, "at its limit")
        where = f"at k = {k_text(mode.state, mode.k)}"
        raise refusal(f"{self.model.title} is {how} {where}: start where it is stable, and go toward the limit.")

    def _places_to_search(self, last: float, certain: bool) -> list[float]:
        """Where the zone is still to be searched (rules 2 and 3), up to `last`, beside a root, `certain` or not."""
        places, done = [], list(self.searched)
        if self.model.dim < 3 or can_demix(self.model.melt) or not certain:
            for p in (each.p for each in self.readings if self.direction * (last - each.p) > 0):
                if min(abs(p - other) for other in done) > SEARCH_SPACING * self.spacing:
                    places.append(p)
                    done.append(p)
        covered = any(0 <= self.direction * (other - last) <= SEARCHED_NEARBY * self.stride for other in done)
        return places if covered else [*places, last]

    def _finds_a_new_mode(self, last: float, certain: bool) -> bool:
        """Search, and if a new band point could be negative, read again from there back to where it is not."""
        for p in self._places_to_search(last, certain):
            self.searched.append(p)
            place = [each.p for each in self.readings].index(p)
            before = self.readings[place]
            try:
                self.margins.search(p, before)
                if self.margins.is_complete(before):
                    continue
                now = self.readings[place] = self.margins.read(p)
            except ConvergenceError:
                if self.failure is None:
                    raise
                continue
            if (now.values <= now.errors)[len(before.values) :].any():
                while place and not self.readings[place].positive:
                    place -= 1
                    self.readings[place] = self.margins.read(self.readings[place].p)
                self._check_start()
                return True
        return False

    def _first_root(self, narrowest: float, dear: bool) -> Root[Measurement] | None:
        """If a finer rung has no solution within the bracket, the branch ends there, whatever was read beyond."""
        try:
            return first_root(self.readings, self.margins.read, narrowest, dear)
        except ConvergenceError as error:
            self.failure, self.readings = error, [*itertools.takewhile(lambda each: each.positive, self.readings)]
            return None

    def to_the_end(self) -> Limit:
        """The fold, with no mode watched."""
        self._walk(reading=False)
        return self._end(None)

    def to_the_first_limit(self) -> Limit:
        """The first mode to fail, or else the fold."""
        self.margins.search(self.start)
        self.searched, self.readings = [self.start], [self.margins.read(self.start)]
        self._check_start()
        self._walk(reading=True)
        dear, narrowest = self.model.dim == 3 or cost(self.model) > DEAR, NARROWEST * self.tol * self.size
        if not self.model.ordered:
            narrowest *= UNIFORM_NARROWER
        elif cost(self.model) < CHEAP and not dear:
            narrowest *= CHEAP_NARROWER
        if dear and self.readings[-1].negative:  # search before closing in on what may not be the first root
            p = estimated_root(self.readings)
            self.readings = sorted([*self.readings, self.margins.read(p)], key=lambda each: self.direction * each.p)
            self._finds_a_new_mode(p, certain=True)
        while True:
            root = self._first_root(narrowest, dear)
            if not self._finds_a_new_mode(root.nearest.p if root else self.readings[-1].p, bool(root and root.certain)):
                break
        if root is None or (self.failure and not root.certain):
            return self._end(root.near if root else self.readings[-1].p)
        mode, text = self.margins.mode(root.nearest, root.margin)
        if not root.certain:
            root = root._replace(value=(root.near + self.stop) / 2, error=abs(self.stop - root.near) / 2)
            text += "; it was not seen to be negative, so there may be no limit in this range"
        state = measured(mode.state)
        return Limit(state, self.name, "mode", root.value, root.error, dataclasses.replace(mode, state=state), text)

    def _end(self, near: float | None) -> Limit:
        """The outcome of a walk on which no margin was surely negative. Beyond `near`, their signs are unknown."""
        if self.failure is None:
            text = _no_limit(self.name, self.start, self.stop)
            return Limit(measured(self.margins.ladder(self.stop).top), self.name, None, None, None, None, text)
        fold = fold_of(self.margins.branch, self.start, self.stop, self.name, self.failure)
        error = fold.error if near is None else max(fold.error, abs(fold.value - near))
        return Limit(measured(fold.last.state), self.name, "fold", fold.value, error, None, fold.meaning)


def _is_wide(limit: Limit, tol: float, length: float) -> bool:
    return limit.value is not None and (limit.error or 0) > WIDE * tol * max(abs(limit.value), length)


def _can_tighten(state: State) -> bool:
    settings = state.settings
    return state.ordered and cost(state) < DEAR and settings.tol / TIGHTER >= TIGHTEST and not settings.fixed_grid


def _narrowed(limit: Limit, model: State, inquiry: Inquiry) -> Limit:
    """The limit, found again with a smaller tol while its bar is wide (rule 5), unless that resolution fails."""
    (name, start, stop, tol, *_), finer = inquiry, model
    while limit.value is not None and limit.error and _is_wide(limit, tol, abs(stop - start)) and _can_tighten(finer):
        edge = limit.value + np.sign(start - stop) * limit.error
        begin = float(np.clip(edge + RESTART * (start - edge), min(start, stop), max(start, stop)))
        try:
            finer = solve(varied(model.melt, {name: begin, **inquiry.held}), finer, tol=finer.settings.tol / TIGHTER)
            before, limit = limit.error, _Walk(finer, inquiry._replace(start=begin)).to_the_first_limit()
        except (_AtItsLimit, ConvergenceError):
            break
        if limit.error and limit.error > NARROWED * before:
            break
    return limit


def _no_limit(name: str, start: float, stop: float) -> str:
    return f"no limit between {name} = {start:g} and {stop:g}"


def first_limit(model: State, inquiry: Inquiry) -> Limit:
    """The first limit beyond the `model`, the solution at the start. Raises InputError unless that is stable."""
    name, start, stop, tol, *_ = inquiry
    try:
        limit = _narrowed(_Walk(model, inquiry).to_the_first_limit(), model, inquiry)
    except _AtItsLimit:
        own = model.settings
        if _can_tighten(model):
            return first_limit(solve(model.melt, model, tol=own.tol / TIGHTER), inquiry)
        if own.tol > DEFAULT_TOL and not own.fixed_grid:
            return first_limit(solve(model.melt, model, tol=own.tol / DEAR_TIGHTER), inquiry)
        raise
    if limit.value is None or limit.error is None:
        return dataclasses.replace(limit, meaning=_no_limit(name, start, stop))
    if not _is_wide(limit, tol, abs(stop - start)):
        return limit
    span = f"{name} = {limit.value - limit.error:.5g} to {limit.value + limit.error:.5g}"
    text = f"{limit.meaning}. The range is wide: the signs are unknown within {span}, and a smaller tol may narrow it"
    return dataclasses.replace(limit, meaning=text)


@serial_blas
def spinodal(
    state: State,
    vary: str,
    start: float,
    stop: float,
    *,
    k: str | Sequence[float] | None = None,
    fold_only: bool = False,
    tol: float | None = None,
) -> Limit:
    """Follow the phase from `start`, where it must be stable, toward `stop`, to its first limit of stability.

    `vary` names the parameter: "f", "chiN", "chiN.A-B", "b.A", "length.1.2", "size.2", "phi.2" or "mu.2". With `k`,
    only that wavevector is watched. With `fold_only`, no mode is, and the limit is where the solution itself ends.
    """
    began = clock()
    state, tol = checked_state(state, tol)
    if fold_only and k is not None:
        raise InputError("Watch one wavevector or look for the fold only, not both.")
    vector = None if k is None else read_k(state, k)
    name, start, stop = checked_range(state.melt, vary, start, stop)
    if parameters(state.melt)[name] == start and tol == state.settings.tol:
        model = polish(state)
    else:
        model = solve(varied(state.melt, {name: start}), state, tol=tol)
    inquiry = Inquiry(name, start, stop, tol, vector)
    limit = _Walk(model, inquiry).to_the_end() if fold_only else first_limit(model, inquiry)
    return dataclasses.replace(limit, seconds=clock() - began)
