"""The wavenumbers and the amplitudes that set the scale of a state."""

import functools
import math

import numpy as np

from ..blocks import mean_makeup
from ..melt import Chain, is_copolymer
from . import uniform
from .fourier import gradient_energy
from .state import State
from .waves import waves_of

LEIBLER = 3.785  # (k Rg)² of the softest wave of a symmetric diblock
MAIN_PEAK = 0.8  # about where a crystal's first Bragg peak lies, relative to the root mean square of all its waves
LONG_WAVE = 0.01  # the |k| that stands for k → 0, relative to `wavenumber`
SMALLEST_DOMAIN = 10  # a block that would order at more than this times the melt's wavenumber is too short to matter
LONGEST_PERIOD = 50  # radii of gyration: over ten times that of a neat block polymer
TYPICAL_PATTERN = 0.3  # the root of Σᵢ ⟨δφᵢ²⟩ in a weakly segregated crystal


@functools.lru_cache(maxsize=6)
def wavenumber(state: State) -> float:
    """The scale of k: the homogeneous melt's softest wave, unless that is longer than the crystal's own waves."""
    softest = uniform.ordering_wave(state.melt, state.fractions).k
    if not state.ordered:
        return softest
    return max(softest, MAIN_PEAK * math.sqrt(np.trace(gradient_energy(state.phi, state.cell))) / pattern_size(state))


def has_demixed(state: State) -> bool:
    """Whether a crystal's strongest wave is so long that its domains are two phases, and not one."""
    k = waves_of(state.phi, state.cell).leading_wavenumber
    return bool(2 * np.pi * uniform.coil_wavenumber(state.melt) > LONGEST_PERIOD * k)


def pattern_size(state: State) -> float:
    """The root of Σᵢ ⟨δφᵢ²⟩ of the crystal's own waves, which is the unit of a displacement.

    For the disordered melt it is that of a typical crystal.
    """
    return float(np.sqrt(state.phi.reshape(len(state.phi), -1).var(1).sum())) if state.ordered else TYPICAL_PATTERN


def contrast(state: State) -> float:
    """The most that the volume fraction of any monomer type varies by."""
    return float(np.ptp(state.phi.reshape(len(state.phi), -1), axis=1).max())


def shortest_wave(state: State) -> float:
    """The largest wavenumber at which anything might order: a soft wave of the homogeneous melt, or within a domain,
    that of a symmetric diblock made of the smallest block."""
    melt = state.melt
    blocks = [block for x in melt.species if isinstance(x, Chain) and is_copolymer(x) for block in x.blocks]
    b = melt.segment_lengths
    squares = [x.length * sum(share * b[name] ** 2 for name, share in mean_makeup(x).items()) for x in blocks]
    within = min(math.sqrt(3 * LEIBLER / min(squares, default=np.inf)), SMALLEST_DOMAIN * wavenumber(state))
    return max(within, *(wave.k for wave in uniform.soft_waves(melt, state.fractions)))
