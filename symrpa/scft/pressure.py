"""The step of the pressure y₊, which the field equations and the free-energy surface share.

It has two parts. One removes the excess density Σᵢ φᵢ - 1, by the homogeneous melt's S₊₊(G), scaled at each point by
the density that a local pressure moves there. The other cancels what the monomers at each point would feel of the step
of the other fields. In a closed melt a uniform field moves nothing, so it is neither felt nor made.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..kernels.gathers import Orbits
from .gains import LEAST_DENSITY, local_weights
from .state import State

# On a grid of more points, the step is found in single precision. That rounds the step and not the solution, since the
# step vanishes with the excess density.
WORTH_SINGLE = 2e3


class Crowding(NamedTuple):
    """By orbit: the `excess` density, the density that a unit of pressure has `moved`, and each monomer's share of it.

    `relieved` are the densities as they will be once the pressure has done its work.
    """

    excess: np.ndarray
    moved: np.ndarray
    shares: np.ndarray
    relieved: np.ndarray


class Pressure:
    """For fields near those of a state with so many `components`, given the `pressure` of its `Gains`."""

    def __init__(self, state: State, orbits: Orbits, gain: np.ndarray, components: int) -> None:
        self.closed, self.orbits, self.root_n = state.melt.closed, orbits, components**0.5
        self.gain = gain.astype(np.float32 if orbits.labels.size > WORTH_SINGLE else np.float64)
        self.mobility = local_weights(state, np.ones((len(state.w), 1)))

    def crowding(self, phi: np.ndarray) -> Crowding:
        """How far the densities phi[monomer, orbit] are from filling space, and what a pressure does to them."""
        excess, each = phi.sum(0) - 1, np.maximum(phi, LEAST_DENSITY) * self.mobility
        moved = each.sum(0)
        shares = each / moved
        return Crowding(excess, moved, shares, phi - shares * excess)

    def _effective(self, fields: np.ndarray) -> np.ndarray:
        return fields - (fields @ self.orbits.weight)[..., None] if self.closed else fields

    def _removing(self, crowding: Crowding) -> np.ndarray:
        labels, root = self.orbits.labels, np.sqrt(crowding.moved) if self.closed else 1.0
        waves = scipy.fft.rfftn((crowding.excess / root).astype(self.gain.dtype)[labels])
        waves *= self.gain
        field = scipy.fft.irfftn(waves, labels.shape, overwrite_x=True).ravel()[self.orbits.first]
        return np.asarray(field, float) / (root * self.root_n)

    def cancelling(self, crowding: Crowding, change: np.ndarray) -> np.ndarray:
        """The pressure that cancels a change[monomer, orbit] of the fields."""
        return np.asarray(-self.root_n * (crowding.shares * self._effective(change)).sum(0))

    def step(self, crowding: Crowding, change: np.ndarray) -> np.ndarray:
        """The whole step: it removes the excess density, and cancels a `change` of the other fields."""
        return self._effective(self._removing(crowding) + self.cancelling(crowding, change))
