"""The paper's three response matrices, in plane waves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..machine import parallel_blas, require_memory, serial_blas
from ..scft.state import State
from ..structures.solver import checked_state
from .dense import block_matrices, responding
from .ideal import IdealResponse
from .program import linearisation
from .rpa import eliminate_pressure
from .spectrum import Sector, basis_for
from .wavevector import read_k, split_k

ENTRY_BYTES = 100  # three complex matrices, and as many on the way to them


class Matrices(NamedTuple):
    """Responses [monomer, wave, monomer, wave], with δφ = -S δw, and the `waves` G + k in reciprocal vectors."""

    waves: np.ndarray
    ideal: np.ndarray
    incompressible: np.ndarray
    full: np.ndarray


@serial_blas
def response_matrices(state: State, k: str | Sequence[float] = "G") -> Matrices:
    """The response of the ideal gas, of the incompressible melt at χ = 0, and of the melt, on the state's grid.

    At k = 0 the last is nearly singular, since translations cost nothing.
    """
    state, _ = checked_state(state, None)
    vector, linear = read_k(state, k), linearisation(state)
    basis, (block,) = basis_for(state, vector, Sector(symmetry=False))
    size, V = block.size, linear.vectors
    require_memory(
        ENTRY_BYTES * (len(V) * size) ** 2, f"The response matrices of {size:,} waves", "Use a coarser grid."
    )
    frame = np.broadcast_to(V[:, :, None], (*V.shape, len(linear.layout.first)))
    operator = IdealResponse(state, split_k(state, vector), frame=frame)
    (ideal,) = block_matrices(operator, basis, [block])
    exchange = len(linear.chi) * size
    keep = np.r_[np.ones(exchange, bool), responding(operator, basis, block)]

    def in_waves(S: np.ndarray) -> np.ndarray:
        count = len(S) // size
        S = basis.to_waves(S.reshape(count, size, count, size).conj().astype(complex)).conj()
        S = basis.to_waves(np.ascontiguousarray(S.transpose(0, 2, 3, 1)))
        return linear.unit * np.einsum("ia,jb,abqp->ipjq", V[:, :count], V[:, :count], S, optimize=True)

    with parallel_blas():
        incompressible = eliminate_pressure(ideal[np.ix_(keep, keep)], exchange)[0]
        full = np.linalg.solve(np.eye(exchange) + incompressible * np.repeat(linear.chi, size), incompressible)
        return Matrices(operator.indices, in_waves(ideal), in_waves(incompressible), in_waves(full))
