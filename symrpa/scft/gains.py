"""What turns the errors of the field equations into steps: the response of the homogeneous melt."""

from typing import NamedTuple

import numpy as np

from ..cell import shortest_waves, squared_length
from . import uniform
from .state import State

INTERFACE_WAVENUMBER = 4  # in units of 1 / Rg: the scale on which the monomers answer a field locally
LEAST_DENSITY = 1e-9  # a monomer type counts as present everywhere with this share, so that no weight is 0
LEAST_EXCHANGE = 1e-6  # bounds the step of the mean pressure, where the species with a given μ are all but absent
TABLE_SIZE = 100  # wavenumbers at which the response is tabulated; a preconditioner needs no more


class Gains(NamedTuple):
    """The `pressure` that removes a unit of excess density, for each wave of a real FFT; and for each exchange
    component, the share of the way to its target that it may go. That `damping` is below 1 where χ stiffens it.
    """

    pressure: np.ndarray
    damping: np.ndarray


def gains(state: State) -> Gains:
    """For fields near those of the state, in the components of `uniform.components`."""
    melt, grid, g = state.melt, state.grid, state.cell.reciprocal_metric
    V, chi = uniform.components(melt, state.fractions)
    table = uniform.table_of_k2(melt, TABLE_SIZE)
    S = V.T @ uniform.ideal_response(melt, state.fractions, table, state.steps) @ V
    k2 = squared_length(shortest_waves(grid, g), g)[..., : grid[-1] // 2 + 1]
    pressure = np.interp(k2, table, 1 / S[:, -1, -1])
    if melt.closed:  # a uniform pressure does nothing
        pressure.flat[0] = 0
    else:
        members = zip(state.fractions, melt.species, strict=True)
        exchanged = sum(phi * member.size for phi, member in members if member.mu is not None)
        pressure.flat[0] = len(V.T) / max(exchanged, LEAST_EXCHANGE)
    largest = np.einsum("kaa->ka", uniform.incompressible(S)).max(0)
    return Gains(pressure, 1 / (1 + np.maximum(chi, 0) * largest))


def local_weights(state: State, phi: np.ndarray) -> np.ndarray:
    """φᵢ(r) S₊ᵢ / ⟨φᵢ⟩ [monomer, point]: the density that a field on each type moves, at the interfaces' scale."""
    k = INTERFACE_WAVENUMBER * uniform.coil_wavenumber(state.melt)
    S = uniform.ideal_response(state.melt, state.fractions, np.array(k**2))
    mean = state.fractions @ state.melt.composition
    present = np.maximum(phi, LEAST_DENSITY * mean[:, None])
    return present * (S.sum(0) / S.sum() / np.where(mean > 0, mean, 1))[:, None]
