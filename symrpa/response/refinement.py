"""What every analysis starts with, and the sense in which its errors are held against `tol`."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..scft.continuation import polish
from ..scft.ladder import DEAR
from ..scft.resolution import cost, forecast
from ..scft.solver import checked_tol
from ..scft.state import State

SOLVER_SHARE = 0.1  # of a rung's own error, for the eigensolver; its bound is pessimistic
RESOLUTION_SHARE = 0.8  # of tol, for the grid and the steps
DEAR_SHARE = 0.15  # of tol: on a dear rung, the eigensolver goes no further
OVERSHOOT = 10  # a rung counts as at most so many times better or worse than tol


def checked_state(state: object, tol: float | None) -> tuple[State, float]:
    """The first argument of every analysis, and its tolerance: the state's, unless another is given."""
    if not isinstance(state, State):
        raise InputError(f"Expected a State, as symrpa.solve returns, not {type(state).__name__}.")
    if tol is None:
        return state, state.settings.tol
    if checked_tol(tol) < state.settings.tol:  # the fields must be converged as tightly
        state = polish(dataclasses.replace(state, settings=dataclasses.replace(state.settings, tol=tol)))
    return state, tol


def relative(errors: np.ndarray, values: np.ndarray) -> float:
    """The largest error in the sense of `tol`. Values that are NaN were not measured."""
    return float(np.nan_to_num(errors / np.maximum(1, abs(values))).max(initial=0))


def within(tol: float) -> Callable[[np.ndarray, np.ndarray], float]:
    """The `excess` of a question whose values are all to be within `tol`."""
    return lambda errors, values: relative(errors, values) / (RESOLUTION_SHARE * tol)


def solver_precision(state: State, tol: float, is_top: bool) -> float:
    """How closely eigenvalues are worth finding on a rung of the ladder."""
    error = float(np.clip(forecast(state), tol / OVERSHOOT, tol if is_top else OVERSHOOT * tol))
    return max(SOLVER_SHARE * error, DEAR_SHARE * tol if cost(state) > DEAR else 0.0)
