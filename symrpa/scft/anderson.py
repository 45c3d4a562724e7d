"""Anderson mixing with step control, for x such that a preconditioned residual r(x) vanishes.

From the differences ΔX and ΔR of earlier iterates, take the c that makes |r - ΔR c| least and go to
x - ΔX c + β (r - ΔR c). On a linear problem this is GMRES. Far from one, it can leap anywhere, so a step is cut to a
trust radius, and a step that spoils the residual is taken back.
"""

from collections.abc import Callable

import numpy as np

from ..errors import ConvergenceError
from ..numerics import TINY

HISTORY = 100
REGULARISATION = 1e-11  # keeps the least squares solvable when the differences are nearly dependent
MIXING, PLAIN_MIXING = 0.7, 0.5  # β with a history, and without. The residual is a Newton step only roughly
LARGEST_RADIUS = 0.25  # of a step; a longer one can carry the fields to another phase
WIDENING, NARROWING = 1.5, 3  # of the radius, after a step that is taken and after one that is taken back
SMALLEST_RADIUS = 1e-3  # of the precision: so short a step can gain nothing
# The residual need not fall in every step. It may grow by WORSE, or by MUCH_WORSE for as long as it stays SMALL.
WORSE, MUCH_WORSE, SMALL = 3, 30, 1e-3
INSTRUCTIVE, YOUNG = 100, 3  # a bad step that grew it by less still teaches a history with fewer entries
PROGRESS = 0.8  # a residual below this share of the best one so far counts as progress
FORGET_AFTER, GIVE_UP_AFTER = 50, 200  # steps without progress


class _History:
    def __init__(self, size: int) -> None:
        self.dx, self.dr = np.empty((2, HISTORY, size))
        self.gram, self.count = np.zeros((HISTORY, HISTORY)), 0

    def add(self, dx: np.ndarray, dr: np.ndarray) -> None:
        row, scale = self.count % HISTORY, 1 / max(float(np.linalg.norm(dr)), TINY)
        self.dx[row], self.dr[row] = scale * dx, scale * dr
        self.count += 1
        n = min(self.count, HISTORY)
        self.gram[row, :n] = self.gram[:n, row] = self.dr[:n] @ self.dr[row]

    def step(self, r: np.ndarray) -> np.ndarray:
        n = min(self.count, HISTORY)
        c = np.linalg.solve(self.gram[:n, :n] + REGULARISATION * np.eye(n), self.dr[:n] @ r)
        return MIXING * (r - c @ self.dr[:n]) - c @ self.dx[:n]


def converge(
    residual: Callable[[np.ndarray], np.ndarray], x: np.ndarray, precision: float, limit: int, plain: int = 0
) -> np.ndarray:
    """Iterate to |r| < precision, with x and r scaled so that 1 is a drastic change.

    The first `plain` steps just follow the residual, which leads downhill in free energy. The last call of
    `residual` is at the x that is returned.
    """
    history, r = _History(len(x)), residual(x)
    size = best = float(np.linalg.norm(r))
    radius, stalled = LARGEST_RADIUS, 0
    if not np.isfinite(size):
        raise ConvergenceError("The starting fields give no finite density: check their size and the cell.")
    for iteration in range(limit):
        if size < precision:
            return x
        step = PLAIN_MIXING * r if iteration < plain else history.step(r)
        length = float(np.linalg.norm(step))
        step *= min(1.0, radius / length)
        trial = residual(x + step)
        new = float(np.linalg.norm(trial))
        if not new < max(WORSE * size, min(MUCH_WORSE * size, SMALL)):  # which catches NaN too
            radius = min(radius, length) / NARROWING
            if new < INSTRUCTIVE * size and history.count < YOUNG:
                history.add(step, trial - r)
            else:
                history.count = 0
            if radius < SMALLEST_RADIUS * precision:
                break
            continue
        history.add(step, trial - r)
        x, r, size, radius = x + step, trial, new, min(LARGEST_RADIUS, WIDENING * radius)
        stalled += 1
        if size < PROGRESS * best:
            best, stalled = size, 0
        if (stalled + 1) % FORGET_AFTER == 0:  # old differences describe another place
            history.count = 0
        if stalled > GIVE_UP_AFTER:
            break
    raise ConvergenceError(f"The field equations did not converge: the residual stopped at {size:.0e}.")
