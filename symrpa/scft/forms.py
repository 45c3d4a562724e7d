"""The form factors of one block in the homogeneous melt, averaged over its lengths.

Let x = k² b² L / 6 for a block of length L, and let σ run from 0 to 1 along it, in proportion to ∫ b² ds. If L gᵢ(σ) dσ
is the length of monomer i in dσ, the block

    lets through      exp(-x),
    emits             Hᵢ = L ∫ gᵢ(σ) exp(-x (1 - σ)) dσ,
    has with itself   Dᵢⱼ = L² ∫∫ gᵢ(σ) gⱼ(σ′) exp(-x |σ - σ′|) dσ dσ′.

For a constant g these are g L (1 - exp(-x)) / x and Debye's function, and the mean over Schulz and Zimm's distribution
only turns exp(-x) into (1 + (Đ - 1) x)^(-1 / (Đ - 1)). In a taper, H and D are integrals of exp(-x δ) times a smooth
function of the distance δ. We expand that in Legendre's polynomials, each of which gives a Bessel function.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy  # which imports a submodule only when it is used
from numpy.polynomial import legendre

from ..numerics import TINY_SINGLE
from .architecture import Architecture, Propagator
from .dispersity import quadrature

DEBYE_SERIES = 1e-4  # below this x the closed form cancels to rounding, and its series is used
LEAST_STEP_DECAY = 1e-2  # likewise for the contour scheme's correction, which is negligible there
NODES = 48  # of the expansion: they leave 1e-10 where b doubles along a taper
NEGLIGIBLE_TERM = 1e-12
TAPER_LENGTHS = 16  # of a disperse taper, which has no closed form


class Form(NamedTuple):
    """What a block lets `through`, the H[monomer, ...] that it `emits`, and its `own` D[monomer, monomer, ...]."""

    through: np.ndarray
    emits: np.ndarray
    own: np.ndarray


def _even_form(makeup: np.ndarray, item: Propagator, x: np.ndarray) -> Form:
    excess, broad = item.dispersity - 1, item.dispersity
    lost = -np.expm1(-np.log1p(excess * x) / excess if excess else -x)
    debye = np.where(x > DEBYE_SERIES, 2 * (x - lost) / x**2, broad * (1 - (2 * broad - 1) * x / 3))
    g = item.length * makeup
    return Form(1 - lost, np.multiply.outer(g, lost / x), np.multiply.outer(np.outer(g, g), debye))


@functools.cache
def _legendre_rule() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss's nodes and weights on (0, 1), and the matrix [node, degree] from values there to coefficients."""
    nodes, weights = legendre.leggauss(NODES)
    return (
        (nodes + 1) / 2,
        weights / 2,
        weights[:, None] * legendre.legvander(nodes, NODES - 1) * (np.arange(NODES) + 0.5),
    )


def _taper_form(parts: Architecture, item: Propagator, x: np.ndarray) -> Form:
    delta, weights, to_series = _legendre_rule()
    ends = [item.first, item.last]

    def g(sigma: np.ndarray) -> np.ndarray:
        along = parts.progress(item, sigma)
        shares = np.stack([1 - along, along], -1)
        return np.asarray(shares @ parts.segments[ends] * (parts.mean_b2(item) / (shares @ parts.b2[ends]))[..., None])

    sigma = np.outer(1 - delta, delta)  # [δ, node]: the first of two points that lie δ apart
    pairs = np.einsum("dni,dnj,n,d->ijd", g(sigma), g(sigma + delta[:, None]), weights, 1 - delta)
    emits, own = g(1 - delta).T @ to_series, (pairs + pairs.swapaxes(0, 1)) @ to_series
    degrees = np.flatnonzero(np.maximum(abs(emits).max(0), abs(own).max((0, 1))) > NEGLIGIBLE_TERM)
    lengths, shares = np.transpose(quadrature(item.dispersity, TAPER_LENGTHS))
    y, n = np.multiply.outer(x, lengths), degrees.reshape(-1, *[1] * (np.ndim(x) + 1))
    integrals = (-1.0) ** n * np.sqrt(np.pi / y) * scipy.special.ive(n + 1 / 2, y / 2)  # of P_n(2δ - 1) exp(-y δ)
    L = item.length * lengths
    return Form(
        np.exp(-y) @ shares,
        np.tensordot(emits[:, degrees], integrals @ (shares * L), 1),
        np.tensordot(own[..., degrees], integrals @ (shares * L**2), 1),
    )


def form(parts: Architecture, item: Propagator, k2: np.ndarray, steps: float | None) -> Form:
    """At squared wavenumbers k2[...]. With `steps`, D levels off for short waves, as it does in the contour scheme."""
    x = np.maximum(k2 * (parts.mean_b2(item) * item.length / 6), TINY_SINGLE)
    first, last = parts.segments[item.first], parts.segments[item.last]
    exact = _taper_form(parts, item, x) if item.is_taper else _even_form(first, item, x)
    if not steps:
        return exact
    # The trapezoid rule makes h coth(y) of h / y, with y = x / 2n; and the extrapolation follows.
    n = item.steps(steps)
    y = np.maximum(x / (2 * n), LEAST_STEP_DECAY)
    level = item.length**2 * ((2 / np.tanh(y / 2) - 1 / np.tanh(y)) / 3 - 1 / y) / n
    middle, change = (first + last) / 2, last - first
    return exact._replace(
        own=exact.own + np.multiply.outer(np.outer(middle, middle) + np.outer(change, change) / 12, level)
    )
