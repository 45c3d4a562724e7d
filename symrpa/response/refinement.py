"""The sense in which errors are held against `tol`, and its shares for the resolution and the eigensolver."""

from collections.abc import Callable

import numpy as np

from ..resolution.forecasts import cost, forecast
from ..resolution.ladder import DEAR
from ..scft.state import State

SOLVER_SHARE = 0.1  # of a rung's own error, for the eigensolver; its bound is pessimistic
RESOLUTION_SHARE = 0.8  # of tol, for the grid and the steps
DEAR_SHARE = 0.15  # of tol: on a dear rung, the eigensolver goes no further
OVERSHOOT = 10  # a rung counts as at most so many times better or worse than tol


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
