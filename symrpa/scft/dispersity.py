"""A few lengths that stand for all those of a disperse block.

By number, the lengths L follow the distribution of Schulz and Zimm, L^(k - 1) exp(-k L), for a mean of 1 and the
dispersity 1 + 1 / k. A propagator is not smooth in L at 0, and is far smoother in a root of it. So we take Gauss's rule
for that root, from the recurrence of its orthogonal polynomials, which Lanczos's method gives on a fine mesh.

The number of lengths grows with the contour steps. So whatever compares a result with more steps also compares it with
more lengths, and every error bar includes the quadrature.
"""

import functools
import math

import numpy as np
import scipy  # which imports a submodule only when it is used

from ..numerics import whole_above

ROOT = 4
MESH, TAIL = 2000, 1e-30  # points in ln L, and the share of the blocks that lies beyond each end
FEWEST_LENGTHS, MOST_LENGTHS = 2, 40
RUNG = 1.5  # the ratio of the steps that a result is compared with, each of which must bring more lengths
FEW_STEPS = 13.5  # up to these, the fewest lengths do about as well as the steps
# If the dispersity exceeds 1 by NARROW, the fewest lengths leave FIRST_ERROR in eigenvalues, and each further one cuts
# that by GAIN. A broader block needs more lengths for the same, as the power BROADER of its excess.
NARROW, FIRST_ERROR, GAIN, BROADER = 0.1, 0.04, 5, 0.6


def _rungs(steps: float) -> int:
    return max(whole_above(math.log(steps / FEW_STEPS, RUNG)), 0)


def length_count(dispersity: float, steps: float) -> int:
    """How many lengths go with so many steps per `contour_unit`."""
    if dispersity == 1:
        return 1
    breadth = max((dispersity - 1) / NARROW, 1) ** BROADER
    return min(whole_above(breadth * (FEWEST_LENGTHS + _rungs(steps))), MOST_LENGTHS)


def quadrature_forecast(steps: float) -> float:
    """The error that those lengths are expected to leave in eigenvalues."""
    return float(FIRST_ERROR / GAIN ** _rungs(steps))


@functools.lru_cache(maxsize=64)
def quadrature(dispersity: float, count: int) -> tuple[tuple[float, float], ...]:
    """So many lengths, each with its share by number. Their mean is exactly 1."""
    if dispersity == 1:
        return ((1.0, 1.0),)
    k = 1 / (dispersity - 1)
    L = np.geomspace(scipy.special.gammaincinv(k, TAIL) / k, scipy.special.gammainccinv(k, TAIL) / k, MESH)
    root, polynomials = L ** (1 / ROOT), [np.exp(k * (np.log(L) - L + 1) / 2)]
    for n in range(count):  # each is multiplied by the root of the weight, and so they are orthonormal as vectors
        polynomials[n] /= np.linalg.norm(polynomials[n])
        known, following = np.array(polynomials), (root - 1) * polynomials[n]
        polynomials.append(following - known @ following @ known)
    nodes, vectors = np.linalg.eigh(known * root @ known.T)
    lengths, shares = nodes**ROOT, vectors[0] ** 2
    return tuple(zip((lengths / (lengths @ shares)).tolist(), shares.tolist(), strict=True))
