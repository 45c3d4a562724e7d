"""Anderson mixing with step control, for x such that a preconditioned residual r(x) vanishes.

From the differences ΔX and ΔR of earlier iterates, take the c that makes |r - ΔR c| least and go to
x - ΔX c + β (r - ΔR c). On a linear problem this is GMRES. Far from one, it can leap anywhere, so a step is cut to a
trust radius, and a step that spoils the residual is taken back.
"""

from collections.abc import Callable

import numpy as np

from ..errors import ConvergenceError

HISTORY = 100


class _History:
    def __init__(self, size: int) -> None:
        self.dx, self.dr = np.empty((2, HISTORY, size))
        self.gram, self.count = np.zeros((HISTORY, HISTORY)), 0

    def add(self, dx: np.ndarray, dr: np.ndarray) -> None:
        row, scale = self.count % HISTORY, 1 / max(float(np.linalg.norm(dr)), 1e-300)
        self.dx[row], self.dr[row] = scale * dx, scale * dr
        self.count += 1
        n = min(self.count, HISTORY)
        self.gram[row, :n] = self.gram[:n, row] = self.dr[:n] @ self.dr[row]

    def step(self, r: np.ndarray, mixing: float) -> np.ndarray:
        n = min(self.count, HISTORY)
        c = np.linalg.solve(self.gram[:n, :n] + 1e-11 * np.eye(n), self.dr[:n] @ r)
        return mixing * (r - c @ self.dr[:n]) - c @ self.dx[:n]


def converge(
    residual: Callable[[np.ndarray], np.ndarray], x: np.ndarray, precision: float, limit: int, plain: int = 0
) -> np.ndarray:
    """Iterate to |r| < precision, with x and r scaled so that 1 is a drastic change.

    The first `plain` steps just follow the residual, which leads downhill in free energy. The last call of
    `residual` is at the x that is returned.
    """
    history, r = _History(len(x)), residual(x)
    size = best = float(np.linalg.norm(r))
    radius, mixing, since = 0.25, 0.7, 0
    if not np.isfinite(size):
        raise ConvergenceError("The starting fields give no finite density: check their size and the cell.")
    for iteration in range(limit):
        if size < precision:
            return x
        step = 0.5 * r if iteration < plain else history.step(r, mixing)
        length = float(np.linalg.norm(step))
        step *= min(1.0, radius / length)
        trial = residual(x + step)
        new = float(np.linalg.norm(trial))
        if not new < max(3 * size, min(30 * size, 1e-3)):
            radius = min(radius, length) / 3
            if np.isfinite(new) and new < 100 * size and history.count < 3:
                history.add(step, trial - r)
            else:
                history.count = 0
            if radius < 1e-3 * precision:
                break
            continue
        history.add(step, trial - r)
        x, r, size, radius = x + step, trial, new, min(0.25, 1.5 * radius)
        best, since = (size, 0) if size < 0.8 * best else (best, since + 1)
        if since % 50 == 49:  # old differences describe another place
            history.count = 0
        if since > 200:
            break
    raise ConvergenceError(f"The field equations did not converge: the residual stopped at {size:.0e}.")
