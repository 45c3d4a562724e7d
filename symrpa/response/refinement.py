"""Error bars by comparison: repeat a measurement with more contour steps and on a finer grid."""

import dataclasses
import logging
import weakref
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..errors import ConvergenceError, InputError
from ..result import grid_text
from ..scft.continuation import polish, regridded
from ..scft.resolution import GRID_SAFETY, STEPS_SAFETY, finer_grid, more_steps
from ..scft.solver import checked_tol
from ..scft.state import State

log = logging.getLogger(__name__)

T = TypeVar("T")

MOST_REFINEMENTS = 20

_neighbours: weakref.WeakKeyDictionary[State, dict[tuple[object, ...], State]] = weakref.WeakKeyDictionary()


def checked_state(state: object, tol: float | None) -> tuple[State, float]:
    """The first argument of every analysis, and its tolerance: the state's, unless another is given."""
    if not isinstance(state, State):
        raise InputError(f"Expected a State, as symrpa.solve returns, not {type(state).__name__}.")
    if tol is None:
        return state, state.settings.tol
    if checked_tol(tol) < state.settings.tol:  # the fields must be converged as tightly
        state = polish(dataclasses.replace(state, settings=dataclasses.replace(state.settings, tol=tol)))
    return state, tol


def at_resolution(state: State, grid: tuple[int, ...] | None = None, steps: float | None = None) -> State:
    """The same solution on another grid or with other steps. It is kept for as long as `state` is."""
    known = _neighbours.setdefault(state, {})
    if (grid, steps) not in known:
        guess = regridded(state, grid, steps)
        try:
            known[grid, steps] = polish(guess)
        except ConvergenceError:
            raise ConvergenceError(
                f"{state.title} has a solution with {state.resolution}, but none with {guess.resolution}. It is at the "
                "very end of its branch, or the first is far too coarse."
            ) from None
    return known[grid, steps]


class Comparison(NamedTuple, Generic[T]):
    """A state, what was measured on it, and the error of each measured value from the grid and from the steps."""

    state: State
    result: T
    values: np.ndarray
    grid_error: np.ndarray
    step_error: np.ndarray

    @property
    def error(self) -> np.ndarray:
        """The sum of both."""
        return self.grid_error + self.step_error


def relative(errors: np.ndarray, values: np.ndarray) -> float:
    """The largest error in the sense of `tol`."""
    return float((errors / np.maximum(1, abs(values))).max(initial=0))


Measure = Callable[[State, T | None], tuple[np.ndarray, T]]


def refine(
    state: State,
    measure: Measure[T],
    excess: Callable[[np.ndarray, np.ndarray], float],
    first: tuple[np.ndarray, T] | None = None,
    floor: Callable[[T], np.ndarray] | None = None,
) -> Comparison[T]:
    """Raise the resolution until `excess(errors, values)` is at most 1, as far as the user left it free.

    `measure(state, nearby result)` returns values and a result that can speed up the next measurement. Two grids
    can agree by accident, so `floor(result)` may give the least error that the grid is to be blamed for.
    """
    values, result = first or measure(state, None)
    errors: dict[str, np.ndarray] = {}
    finer: dict[str, tuple[State, np.ndarray, T]] = {}
    fixed = {"grid": state.settings.fixed_grid or not state.dim, "steps": state.settings.fixed_steps}
    for turn in range(MOST_REFINEMENTS + 1):
        for kind in [kind for kind in ("steps", "grid") if kind not in errors]:
            if kind == "grid" and not state.dim:
                errors[kind] = np.zeros_like(values)
                continue
            grid, steps = (finer_grid(state), None) if kind == "grid" else (None, more_steps(state))
            log.info("Checking against %s", f"the grid {grid_text(grid)}" if grid else f"{steps:g} steps")
            other = at_resolution(state, grid, steps)
            finer[kind] = (other, *measure(other, result))
            errors[kind] = (GRID_SAFETY if grid else STEPS_SAFETY) * _difference(values, finer[kind][1])
            if grid and floor:
                errors[kind] = np.maximum(errors[kind], floor(result))
        free = [kind for kind in errors if not fixed[kind]]
        if not free or excess(sum(errors[kind] for kind in free), values) <= 1 or turn == MOST_REFINEMENTS:  # type: ignore[arg-type]
            break
        # The two errors are nearly independent, so the other estimate stands. But its finer state lacks the present
        # refinement, so if it comes to matter it is measured again.
        worst = max(free, key=lambda kind: excess(errors[kind], values))
        state, values, result = finer.get(worst, (state, values, result))
        finer.clear()
        del errors[worst]
        errors = {kind: error for kind, error in errors.items() if error.shape == values.shape}
    return Comparison(state, result, values, errors["grid"], errors["steps"])


def _difference(values: np.ndarray, finer: np.ndarray) -> np.ndarray:
    """|values - finer|. A finer grid has more eigenvalues; the lowest ones correspond."""
    return abs(values - finer[tuple(slice(n) for n in values.shape)])
