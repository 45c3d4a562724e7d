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
FEW_STEPS = 13.5  # up to these, the fewest lengths do as well as the steps
# One more length cuts the error about fivefold, if the dispersity exceeds 1 by NARROW. A broader block needs more of
# them for that, as this power of its excess.
NARROW, BROADER = 0.1, 0.6


def length_count(dispersity: float, steps: float) -> int:
    """How many lengths go with so many steps per `contour_unit`."""
    if dispersity == 1:
        return 1
    per_rung, rungs = (
        whole_above(((dispersity - 1) / NARROW) ** BROADER),
        whole_above(math.log(steps / FEW_STEPS, RUNG)),
    )
    return min(FEWEST_LENGTHS + max(per_rung, 1) * max(rungs, 0), MOST_LENGTHS)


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
