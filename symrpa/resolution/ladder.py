"""The ladder of resolutions, from which every analysis takes its error bar.

The top rung is the state that the analysis was given. If that is dear, two cheap rungs lie below it: the lowest is for
searching, and the middle one has the next coarser grid and half the steps. A measurement climbs them, each rung
starting from the result of the one before.

The error of a rung is ρ times that of a lower one, where ρ is the larger of the ratio of their grids' forecasts and
the ratio of their steps, cubed. So if a value changes by d between the two, ρ d / (1 - ρ) is left. That is the trend.

Where the trend is in doubt, or is too large, or a finer resolution costs little, the top rung is compared with a finer
grid and with more steps instead. Whichever matters more becomes the new top, until the error is small enough.
Both errors are then measured on that top, and not on a rung before; but in a dear 3D cell the question's floor stands
in for that.
"""

import itertools
import logging
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..errors import ConvergenceError
from ..numerics import TINY
from ..result import grid_text
from ..scft.continuation import precision_of, regridded
from ..scft.ensembles import polish_in_any_ensemble
from ..scft.scales import shortest_wave, wavenumber
from ..scft.state import State
from .forecasts import (
    Resolution,
    coarser_grid,
    cost,
    finer_grid,
    forecast,
    grid_for,
    rounded_steps,
    steps_for,
    steps_to_compare,
    wavenumber_for,
)

log = logging.getLogger(__name__)

T = TypeVar("T")

CHEAP = 3e4  # below this `cost` the time goes to Python, and a lower rung would save nothing
DEAR = 1e5  # above this `cost` a comparison with finer resolutions is avoided
SEARCH_ERROR = 0.03  # the forecast of the lowest rung. Bands keep their shape up to here, and lose it at 0.1
SEARCH_OVER_TOL = 30  # nor is that forecast more than so many times tol
SEARCH_STEPS_TOL = 0.4  # the lowest rung has the steps of this tol; they shift all bands alike, by a tenth of it
LEAST_CUTOFF = 3.0  # times the melt's wavenumber: a soft mode is made of waves up to the third shell
SHORT_WAVE_CUTOFF = 1.5  # and times the shortest wave that could order
AMPLE = 0.01  # of tol: the middle rung needs no smaller forecast, however fine the top is
LOOSER = 10  # the fields of a lower rung are converged so much less tightly
STEP_ORDER = 3  # the steps' error is of fourth order, but falls more slowly while they are few
TREND_SAFETY = 2.0
SLOWEST_TREND = 0.4  # a larger ρ says too little
STEPS_SAFETY = 2.0  # a fourth-order error is 1.25 times the change on taking 1.5 times the steps; few steps do worse
GRID_SAFETY = 1.5  # true if the error falls at least threefold from one grid to the next
LARGEST_RATIO = 0.9  # ρ is taken as no more in 1 / (1 - ρ), so that the error stays finite

_neighbours: weakref.WeakKeyDictionary[State, dict[Resolution, State]] = weakref.WeakKeyDictionary()


def at_resolution(
    state: State, grid: tuple[int, ...] | None = None, steps: float | None = None, precision: float | None = None
) -> State:
    """The same solution on another grid or with other steps. It is kept for as long as `state` is."""
    wanted, known = Resolution(grid or state.grid, steps or state.steps), _neighbours.setdefault(state, {})
    if wanted == Resolution.of(state):
        return state
    if wanted not in known:
        guess = regridded(state, *wanted)
        try:
            known[wanted] = polish_in_any_ensemble(guess, precision)
        except ConvergenceError:
            raise ConvergenceError(
                f"{state.title} has a solution with {state.resolution}, but none with {guess.resolution}. It is at the "
                "very end of its branch, or the first is far too coarse."
            ) from None
    return known[wanted]


def search_error(tol: float) -> float:
    """The largest forecast of a rung on which a search is made."""
    return min(SEARCH_ERROR, SEARCH_OVER_TOL * tol)


def rungs_below(state: State, tol: float) -> list[Resolution]:
    """The cheap resolutions that lead up to the state's, in ascending order."""
    coarser = coarser_grid(state)
    if not state.ordered or coarser is None or cost(state) < CHEAP:
        return []
    least = max(LEAST_CUTOFF * wavenumber(state), SHORT_WAVE_CUTOFF * shortest_wave(state))
    grid = grid_for(state.group, state.cell, max(least, wavenumber_for(state, search_error(tol))))
    # Two cheap rungs give a trend only if their grids differ, which is worth a somewhat coarser search.
    if grid == coarser and cost(state) > DEAR:
        grid = grid_for(state.group, state.cell, max(least, wavenumber_for(state, 2 * search_error(tol))))
    half, few = rounded_steps(state.steps / 2), steps_for(state, SEARCH_STEPS_TOL * search_error(tol) / SEARCH_ERROR)
    lowest = Resolution(tuple(np.minimum(grid, state.grid).tolist()), min(half, few))
    if np.prod(lowest.grid) > np.prod(coarser):
        return [lowest]
    ample = grid_for(state.group, state.cell, max(least, wavenumber_for(state, AMPLE * tol)))
    coarser = tuple(np.clip(ample, lowest.grid, coarser).tolist())
    if lowest.grid == coarser and lowest.steps > half / 2:
        return [Resolution(coarser, half)]
    return [lowest, Resolution(coarser, half)]


class Comparison(NamedTuple, Generic[T]):
    """A state, what was measured on it, and the error of each measured value."""

    state: State
    result: T
    values: np.ndarray
    error: np.ndarray


class Question(NamedTuple, Generic[T]):
    """What an analysis asks of the ladder.

    `measure(state, result from another rung)` gives values, and a result that can speed up the next measurement. A
    value that it no longer needs is NaN. `excess(errors, values)` is at most 1 if those errors will do. Two rungs can
    agree by accident, so `floor(state, result)` is the least error that the grid is to be blamed for.

    If `early`, the answer may come from a rung below the top, and `doubt(state, result)` may give an error so generous
    that it needs no comparison. At most `refinements` rungs are added above the top.
    """

    measure: Callable[[State, T | None], tuple[np.ndarray, T]]
    excess: Callable[[np.ndarray, np.ndarray], float]
    floor: Callable[[State, T], np.ndarray | float] = lambda state, result: 0.0
    early: bool = False
    doubt: Callable[[State, T], np.ndarray] | None = None
    refinements: int = 20


class Ladder:
    """The `resolutions` in ascending order, and one solution on each as it is needed. `state` is on one of them."""

    def __init__(self, state: State, resolutions: Sequence[Resolution]) -> None:
        self.resolutions, self.settings = list(resolutions), state.settings
        self._states = {Resolution.of(state): state}

    @classmethod
    def below(cls, state: State, tol: float) -> "Ladder":
        """The ladder whose top is this state."""
        return cls(state, [*rungs_below(state, tol), Resolution.of(state)])

    @classmethod
    def above(cls, state: State, model: State, tol: float) -> "Ladder":
        """The ladder whose lowest rung is this state, and whose top is to it what `solve` chose for the `model`."""
        own, settings = Resolution.of(state), model.settings
        if not state.ordered:
            return cls(state, [own])
        grid = model.grid if settings.fixed_grid else grid_for(state.group, state.cell, wavenumber_for(state, tol))
        growth = 1 if settings.fixed_steps else steps_for(state, tol) / steps_for(model, tol)
        top = Resolution(
            tuple(np.maximum(grid, own.grid).tolist()), max(rounded_steps(growth * model.steps), own.steps)
        )
        if top.grid == own.grid and (top.steps == own.steps or cost(state, top) < CHEAP) and not settings.fixed_steps:
            return cls(state, [own])
        middle = Resolution(coarser_grid(state, top.grid) or own.grid, max(rounded_steps(top.steps / 2), own.steps))
        between = [middle] if np.greater_equal(middle.grid, own.grid).all() else []
        return cls(state, list(dict.fromkeys([own, *between, top])))

    def _solution(self, place: int) -> State:
        """From the nearest solution above, if there is one: dropping waves is easier than finding them."""
        resolution = self.resolutions[place]
        if resolution not in self._states:
            nearest_first = [*self.resolutions[place:], *reversed(self.resolutions[:place]), *self._states]
            start = next(self._states[each] for each in nearest_first if each in self._states)
            precision = None if resolution == self.resolutions[-1] else LOOSER * precision_of(start)
            self._states[resolution] = at_resolution(start, *resolution, precision)
        return self._states[resolution]

    @property
    def top(self) -> State:
        """The solution on the top rung."""
        return self._solution(len(self.resolutions) - 1)

    @property
    def lowest(self) -> State:
        """The solution on the lowest rung that has one."""
        return next(self.climb())

    def climb(self) -> Iterator[State]:
        """The solutions from the lowest rung to the top. A lower rung that has none is left out."""
        for resolution in self.resolutions[:-1]:
            try:
                state = self._solution(self.resolutions.index(resolution))
            except ConvergenceError:
                self.resolutions.remove(resolution)
            else:
                yield state
        yield self.top

    def is_top(self, state: State) -> bool:
        """Whether a state is on the top rung, or above it."""
        return Resolution.of(state) not in self.resolutions[:-1]

    def from_rung(self, first: State) -> "Ladder":
        """The ladder without the rungs below one of its solutions."""
        ladder = Ladder(first, self.resolutions[self.resolutions.index(Resolution.of(first)) :])
        ladder._states = self._states
        return ladder

    def settle(self, question: Question[T]) -> Comparison[T]:
        """Climb until the errors will do, as far as the user left the resolution free."""
        below: list[tuple[State, np.ndarray]] = []
        earlier: T | None = None
        for state in self.climb():
            values, result = question.measure(state, earlier)
            if question.doubt and question.excess(doubt := question.doubt(state, result), values) <= 1:
                return Comparison(state, result, values, doubt)
            trusted = question.early or (self.is_top(state) and cost(state) > DEAR)
            trend = _trend(below, state, values) if trusted else None
            if trend is not None:
                error = np.maximum(trend, question.floor(state, result))
                if question.excess(error, values) <= 1:
                    return Comparison(state, result, values, error)
            below.append((state, values))
            earlier = result
        return self._look_above(question, state, values, result)

    def _look_above(self, question: Question[T], state: State, values: np.ndarray, result: T) -> Comparison[T]:
        measure, excess, floor = question.measure, question.excess, question.floor
        fixed = {"grid": self.settings.fixed_grid or not state.dim, "steps": self.settings.fixed_steps}
        free = [kind for kind in fixed if not fixed[kind]]
        errors = {} if state.dim else {"grid": np.zeros_like(values)}
        finer: dict[str, tuple[State, np.ndarray, T]] = {}
        refinements = 0
        while True:
            if "steps" not in errors:
                log.info("Checking against %g steps", steps_to_compare(state), extra={"advance": 0})
                other = at_resolution(state, steps=steps_to_compare(state))
                finer["steps"] = (other, *measure(other, result))
                errors["steps"] = STEPS_SAFETY * _difference(values, finer["steps"][1])
            if "grid" not in errors:
                log.info("Checking against the grid %s", grid_text(finer_grid(state)), extra={"advance": 0})
                other = at_resolution(state, finer_grid(state))
                finer["grid"] = (other, *measure(other, result))
                errors["grid"] = np.maximum(GRID_SAFETY * _difference(values, finer["grid"][1]), floor(state, result))
            if not free or refinements == question.refinements:
                break
            if excess(np.sum([errors[kind] for kind in free], 0), values) <= 1:
                # The two errors are nearly independent, but not quite: more steps sharpen what the grid must hold.
                stale = [kind for kind in free if kind not in finer]
                if not stale or (state.dim == 3 and cost(state) > DEAR):
                    break
                errors = {kind: error for kind, error in errors.items() if kind not in stale}
                continue
            worst = max(free, key=lambda kind: (excess(errors[kind], values), errors[kind].max()))
            del errors[worst]
            if worst not in finer:  # that error was measured before the other refinement: measure it again
                continue
            (lower, lower_values), (state, values, result) = (state, values), finer[worst]
            self.resolutions.append(Resolution.of(state))
            self._states[Resolution.of(state)] = state
            errors = {kind: error for kind, error in errors.items() if error.shape == values.shape}
            finer, refinements = {}, refinements + 1
            if worst == "grid" and cost(state) > DEAR and "steps" in errors:
                left = np.maximum(_left(_grid_ratio(lower, state), values, lower_values), floor(state, result))
                if excess(left + errors["steps"], values) <= 1:
                    errors["grid"] = left
        return Comparison(state, result, values, errors["grid"] + errors["steps"])


def _grid_ratio(lower: State, state: State) -> float:
    return forecast(state) / max(forecast(state, lower.grid), TINY)


def _left(ratio: float, values: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """The error that is left in the values, if it is `ratio` times that of the lower ones."""
    return TREND_SAFETY * ratio / (1 - min(ratio, LARGEST_RATIO)) * _difference(values, lower)


def _trend(below: Sequence[tuple[State, np.ndarray]], state: State, values: np.ndarray) -> np.ndarray | None:
    """The largest of the errors that the lower rungs predict; None if the nearest is too like this one."""
    predictions = []
    for (lower, lower_values), (above, above_values) in itertools.pairwise([*below, (state, values)]):
        by_steps = (lower.steps / state.steps) ** STEP_ORDER
        ratio, others = max(_grid_ratio(lower, state), by_steps), values
        if above.grid == lower.grid and above is not state:  # then the change between those two is the steps' alone
            ratio, others = by_steps, above_values
        if ratio < SLOWEST_TREND:
            predictions.append(_left(ratio, values, values + _difference(others, lower_values)))
        elif above is state:
            return None
    return np.max(predictions, axis=0) if predictions else None


def _difference(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """|values - others|, and 0 where either has no value. Of lists of unequal length, the first entries correspond."""
    shared = tuple(slice(n) for n in np.minimum(values.shape, others.shape))
    difference = np.zeros(values.shape)
    difference[shared] = np.nan_to_num(abs(values[shared] - others[shared]))
    return difference
