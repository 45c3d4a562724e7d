"""An approximate inverse of the Hessian, for the exchange fields.

Far from an instability the inverse is about a constant. The soft modes, which it must amplify, move the interfaces:
they are waves no shorter than the melt's own, times an envelope m(r) that vanishes inside the domains. So we take

    1 + m K m,        m = (1 - Σᵢ φᵢ²)^¾, normalised,

where K(G + k) peaks on the shell on which the homogeneous melt is softest. In weak segregation m is 1, and this is the
homogeneous melt's inverse. At χN = 20 it halves the number of iterations that the latter needs.
"""

from collections.abc import Sequence

import numpy as np

from spacegroups import Basis

from ..kernels.bloch import sandwich
from ..machine import parallel_map
from .ideal import IdealResponse
from .packing import Packing, Request
from .subspace import Subspace

GAIN = 10  # K on the softest shell


class Preconditioner:
    """m K m at one wavevector."""

    def __init__(self, operator: IdealResponse, basis: Basis) -> None:
        self.operator, self.basis, linear = operator, basis, operator.linear
        self.tables = linear.layout.bloch(operator.dtype)
        soft = (1 / (1 / operator.homogeneous[:-1] + (operator.chi - operator.chi[0])[:, None])).max(0)
        #: How soft each wave is in the homogeneous melt, up to 1. Long waves bend interfaces, and count as soft too.
        self.softness = np.maximum(soft / soft.max(), 0.5 * (operator.k2 < operator.k2[soft.argmax()]))
        envelope = np.maximum(1 - (linear.gas.phi**2).sum(0), 0) ** 0.75
        envelope /= np.sqrt(envelope**2 @ linear.layout.weight)
        self.envelope = envelope.astype(operator.dtype)[self.tables.orbit[self.tables.stored_of_whole]]
        self.gain = np.zeros_like(self.envelope)
        gain = GAIN * 0.2 * self.softness**2 / (1 - 0.8 * self.softness)
        self.gain[self.tables.whole_of_wave] = gain / float(linear.layout.orbit.size) ** 2

    def improve(self, wishes: Sequence[tuple[Subspace, list[np.ndarray]]], keep: float = 1.0) -> None:
        """Replace the candidates x of the softest exchange component by keep x + m K m x."""
        dtype = self.operator.dtype
        requests = [(space.block, Request(x[0], np.zeros(len(x[0]), int))) for space, x in wishes]
        packing = Packing(self.basis, requests, 1, dtype)

        def run(batch: int) -> None:
            fields = np.ascontiguousarray(packing.pack(batch))
            sandwich(
                fields[0], fields[0], self.envelope, self.gain, self.tables, self.operator.linear.workspace(dtype)[1]
            )
            packing.unpack(batch, fields)

        parallel_map(run, range(packing.batches), self.operator.state.points)
        for (_, candidates), result in zip(wishes, packing.results, strict=True):
            candidates[0] = keep * candidates[0] + result[0]
