"""An approximate inverse of the Hessian, for the exchange fields.

Far from an instability the inverse is about a constant. The soft modes, which it must amplify, move the interfaces:
they are waves no shorter than the melt's own, times an envelope m(r) that vanishes inside the domains. So we take

    1 + m K m,        m = (1 - Σᵢ φᵢ²)^¾, normalised,

where K(G + k) peaks on the shell on which the homogeneous melt is softest. In weak segregation m is 1, and this is the
homogeneous melt's inverse. At χN = 20 it halves the number of iterations that the latter needs.
"""

import functools
from collections.abc import Sequence

import numpy as np

from spacegroups import Basis

from ..kernels.bloch import sandwich
from ..machine import parallel_map
from .bases import change_into
from .ideal import TRANSFORM_STEPS, IdealResponse, in_runs
from .packing import Request, through
from .program import Linearisation
from .subspace import Subspace

GAIN = 10  # K on the softest shell
PEAKING = 0.8  # K is as peaked as the response of a homogeneous melt at this share of the way to its spinodal
ENVELOPE_POWER = 0.75  # between the width of the interfaces and that of their displacement
LONG_WAVE_SOFTNESS = 0.5  # the least, for waves inside the softest shell


@functools.lru_cache(maxsize=3)
def _envelope(linear: Linearisation, dtype: np.dtype) -> np.ndarray:
    """m, as the kernel's table."""
    envelope = np.maximum(1 - (linear.gas.phi**2).sum(0), 0) ** ENVELOPE_POWER
    return linear.layout.bloch(dtype).coefficients(envelope / np.sqrt(envelope**2 @ linear.layout.weight))


class Preconditioner:
    """m K m at one wavevector."""

    def __init__(self, operator: IdealResponse, basis: Basis) -> None:
        self.operator, self.basis = operator, basis
        soft = (1 / (1 / operator.homogeneous[:-1] + (operator.chi - operator.chi[0])[:, None])).max(0)
        is_long = operator.k2 < operator.k2[soft.argmax()]
        #: How soft each wave is in the homogeneous melt, up to 1. Long waves bend interfaces, and count as soft too.
        self.softness = np.maximum(soft / soft.max(), np.where(is_long, LONG_WAVE_SOFTNESS, 0))
        gain = GAIN * (1 - PEAKING) * self.softness**2 / (1 - PEAKING * self.softness)
        self.gain = operator.layout.by_lane(gain / operator.layout.round_trip**2)

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """Replace vectors[n, 1, function] by m K m times them."""
        linear, layout, dtype = self.operator.linear, self.operator.layout, self.operator.dtype
        tables = change_into(layout, self.basis.kinds), _envelope(linear, dtype), self.gain, layout.points, layout.whole
        runs = in_runs(len(vectors), layout.width, 2 * TRANSFORM_STEPS * len(layout.points.every))
        parallel_map(lambda run: sandwich(vectors[run], vectors[run], *tables, *linear.workspace(dtype)), runs)
        return vectors

    def improve(self, candidates: Sequence[tuple[Subspace, list[np.ndarray]]], keep: float = 1.0) -> None:
        """Replace each space's candidates x of the softest exchange component by keep x + m K m x."""
        requests = [(space.block, Request(x[0], np.zeros(len(x[0]), int))) for space, x in candidates]
        results = through(self.apply, self.basis, requests, 1, self.operator.dtype)
        for (_, vectors), result in zip(candidates, results, strict=True):
            vectors[0] = keep * vectors[0] + result[0]
