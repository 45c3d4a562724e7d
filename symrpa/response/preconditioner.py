"""An approximate inverse of the Hessian, for the exchange fields.

Far from an instability the inverse is about a constant. The soft modes, which it must amplify, move the interfaces:
they are waves no shorter than the melt's own, times an envelope m(r) that vanishes inside the domains. So we take

    1 + m K m,        m = (1 - Σᵢ φᵢ²)^¾, normalised,

where K(G + k) peaks on the shell on which the homogeneous melt is softest. In weak segregation m is 1, and this is the
homogeneous melt's inverse. At χN = 20 it halves the number of iterations that the latter needs.
"""

import functools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from spacegroups import Basis

from ..kernels.bloch import sandwich
from ..machine import thread_count
from .ideal import IdealResponse
from .lanes import Task
from .packing import Packing, Request
from .program import Linearisation
from .subspace import Subspace

GAIN = 10  # K on the softest shell
PEAKING = 0.8  # K is as peaked as the response of a homogeneous melt at this share of the way to its spinodal
ENVELOPE_POWER = 0.75  # between the width of the interfaces and that of their displacement
LONG_WAVE_SOFTNESS = 0.5  # the least, for waves inside the softest shell


@functools.lru_cache(maxsize=3)
def _envelope(linear: Linearisation, dtype: np.dtype) -> np.ndarray:
    """m on the points of the kernel's whole grid."""
    envelope, tables = np.maximum(1 - (linear.gas.phi**2).sum(0), 0) ** ENVELOPE_POWER, linear.layout.bloch(dtype)
    envelope /= np.sqrt(envelope**2 @ linear.layout.weight)
    return envelope.astype(dtype)[tables.orbit[tables.stored_of_whole]]


class Preconditioner:
    """m K m at one wavevector."""

    dear = False

    def __init__(self, operator: IdealResponse, basis: Basis) -> None:
        self.operator, self.basis, self.lanes = operator, basis, operator.lanes
        self.family: Hashable = "preconditioner", operator.family
        soft = (1 / (1 / operator.homogeneous[:-1] + (operator.chi - operator.chi[0])[:, None])).max(0)
        is_long = operator.k2 < operator.k2[soft.argmax()]
        #: How soft each wave is in the homogeneous melt, up to 1. Long waves bend interfaces, and count as soft too.
        self.softness = np.maximum(soft / soft.max(), np.where(is_long, LONG_WAVE_SOFTNESS, 0))
        gain = GAIN * (1 - PEAKING) * self.softness**2 / (1 - PEAKING * self.softness)
        self.gain = (gain / float(operator.linear.layout.orbit.size) ** 2).astype(operator.dtype)

    def parts(self, threads: int) -> Sequence[None]:
        """A call is too short to share among threads."""
        return [None]

    def apply_lanes(self, owners: Sequence[Any], fields: np.ndarray, part: None = None) -> np.ndarray:
        """m K m fields, each lane at the k of its owner."""
        linear, dtype, gain = self.operator.linear, self.operator.dtype, np.array([owner.gain for owner in owners])
        envelope, tables, whole = _envelope(linear, dtype), linear.layout.bloch(dtype), linear.workspace(dtype)[1]
        sandwich(fields[0], fields[0], envelope, gain, tables, whole)
        return fields

    def improving(self, candidates: Sequence[tuple[Subspace, list[np.ndarray]]], keep: float = 1.0) -> Task[None]:
        """Replace each space's candidates x of the softest exchange component by keep x + m K m x."""
        requests = [(space.block, Request(x[0], np.zeros(len(x[0]), int))) for space, x in candidates]
        packing = Packing(self.basis, requests, 1, self.operator.dtype, thread_count() * self.lanes)
        results = yield from packing.through(self)
        for (_, vectors), result in zip(candidates, results, strict=True):
            vectors[0] = keep * vectors[0] + result[0]
