"""The homogeneous melt, in closed form: its ideal response, its RPA spectrum and its softest wave.

With the H and D of `forms`, a species of size N at fraction φ adds to S(k), times φ / N,

    D                                                  for each block with itself,
    H H' times what the blocks between let through     for each ordered pair of blocks.

The second sum runs down the directed propagators: what arrives at a block is what its sources emit and let through.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..melt import Melt, Solvent, is_copolymer
from ..numerics import TINY_SINGLE
from .architecture import architecture
from .forms import form

# Wavenumbers are in units of 1 / Rg.
SCAN = np.geomspace(1e-3, 100, 241)  # for soft waves, 5% apart
FIRST_FINITE = 20  # the points of the scan before this one differ from k = 0 by rounding alone
K_PRECISION = 1e-7  # relative; a minimum cannot be placed better than the root of the rounding
ZOOM_POINTS = 21  # of a scan that narrows a minimum tenfold
LONGEST_ORDERING = 0.3  # a softest wave below this is demixing, and sets no crystal's scale
USUAL_ORDERING = 1.5  # what stands in for it then; a diblock orders at about 2
PATTERN_SCAN = np.geomspace(0.5, 30, 120)  # for the wave of a given pattern
TABLE_RANGE = (1e-2, 1e5)  # of k²


def ideal_response(melt: Melt, fractions: np.ndarray, k2: np.ndarray, steps: float | None = None) -> np.ndarray:
    """S[..., i, j] at squared wavenumbers k2[...], for the given volume fractions of the species.

    With `steps`, short waves respond as they do in the contour scheme, where S levels off instead of falling as 1 / k².
    """
    count, parts = len(melt.monomers), architecture(melt)
    forms = [form(parts, item, k2, steps) for item in parts.propagators]
    arriving: list[np.ndarray] = []
    leaving: list[np.ndarray] = []
    for item, (through, emits, _) in zip(parts.propagators, forms, strict=True):
        arriving.append(sum((times * leaving[m] for m, times in item.sources), np.zeros((count, *np.shape(k2)))))
        leaving.append(arriving[-1] * through + emits)
    S = np.zeros((count, count, *np.shape(k2)))
    for n, forward, backward, times in parts.edges:  # a block takes in at its start as it would emit there
        pairs = forms[backward].emits[:, None] * arriving[forward] + forms[forward].emits[:, None] * arriving[backward]
        S += times * fractions[n] / parts.size[n] * (pairs + forms[forward].own)
    for member, phi in zip(melt.species, fractions, strict=True):
        if isinstance(member, Solvent):
            i = melt.monomers.index(member.monomer)
            S[i, i] += phi * member.size
    return np.moveaxis(S, (0, 1), (-2, -1))


class Components(NamedTuple):
    """Orthonormal directions in the space of the monomer types that are present.

    The columns of `vectors` are the composition changes that keep the total density, and last the uniform one,
    which pressure acts along. χ is diagonal in the former, with the ascending values `chi`.
    """

    vectors: np.ndarray  # [monomer, component]; absent types have rows of 0
    chi: np.ndarray


def components(melt: Melt, fractions: np.ndarray) -> Components:
    """The directions for this melt."""
    present = fractions @ melt.composition > 0
    count = int(present.sum())
    centred = np.linalg.eigh(np.eye(count) - 1 / count)[1][:, 1:]
    chi, turn = np.linalg.eigh(centred.T @ melt.chi[np.ix_(present, present)] @ centred)
    exchange = centred @ turn
    vectors = np.zeros((len(present), count))
    vectors[present] = np.c_[exchange * np.where(exchange[0] < 0, -1, 1), np.full(count, count**-0.5)]
    return Components(vectors, chi)


def incompressible(S: np.ndarray) -> np.ndarray:
    """S₋₋ - S₋₊ S₊₊⁻¹ S₊₋ of S[..., component, component]."""
    return S[..., :-1, :-1] - S[..., :-1, -1:] * S[..., -1:, :-1] / S[..., -1:, -1:]


def spectrum(melt: Melt, fractions: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """λ⁻¹[..., mode] and δφ[..., monomer, mode] at wavenumbers k: half the eigenvalues of S̃⁻¹ + χ."""
    vectors, chi = components(melt, fractions)
    S = incompressible(vectors.T @ ideal_response(melt, fractions, np.square(k)) @ vectors)
    # (S̃⁻¹ + χ - χ₀)⁻¹, written so that S̃ may be singular, as it is for long waves
    top, patterns = np.linalg.eigh(np.linalg.solve(np.eye(len(chi)) + S * (chi - chi[0]), S))
    return (1 / np.maximum(top[..., ::-1], TINY_SINGLE) + chi[0]) / 2, vectors[:, :-1] @ patterns[..., ::-1]


def coil_wavenumber(melt: Melt) -> float:
    """1 / Rg of a linear chain with the content of the largest copolymer, or of the largest molecule if none."""
    lengths = melt.segment_lengths
    sizes = [
        (is_copolymer(member), sum(lengths[name] ** 2 * x for name, x in member.content)) for member in melt.species
    ]
    return float(np.sqrt(6 / max(sizes)[1]))


def table_of_k2(melt: Melt, size: int) -> np.ndarray:
    """0, and so many values of k² from well above the size of the coils to well below that of any interface."""
    return np.r_[0, np.geomspace(*TABLE_RANGE, size)] * coil_wavenumber(melt) ** 2


class SoftestWave(NamedTuple):
    """A least λ⁻¹ of the homogeneous melt, its wavenumber and its pattern δφ[monomer]."""

    value: float
    k: float
    pattern: np.ndarray


def soft_waves(melt: Melt, fractions: np.ndarray) -> list[SoftestWave]:
    """The local minima of the lowest λ⁻¹ over the wavenumber, softest first. One at k = 0 is demixing."""
    return _soft_waves(melt, tuple(fractions))


def _bottom(melt: Melt, fractions: np.ndarray, low: float, high: float) -> float:
    """The softest wavenumber between two, by ever finer scans. SciPy's optimisers take longer to import."""
    while high - low > 2 * K_PRECISION * low:
        k = np.linspace(low, high, ZOOM_POINTS)
        n = 1 + int(spectrum(melt, fractions, k[1:-1])[0][:, 0].argmin())
        low, high = k[n - 1], k[n + 1]
    return (low + high) / 2


@functools.lru_cache(maxsize=32)
def _soft_waves(melt: Melt, amounts: tuple[float, ...]) -> list[SoftestWave]:
    fractions, k = np.array(amounts), coil_wavenumber(melt) * SCAN
    values = spectrum(melt, fractions, k)[0][:, 0]
    minima = [k[0]] if values[0] <= values[FIRST_FINITE] else []
    for n in np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])) + 1:
        if n > FIRST_FINITE:
            minima.append(_bottom(melt, fractions, k[n - 1], k[n + 1]))
    waves = [(x, *spectrum(melt, fractions, x)) for x in minima or [k[values.argmin()]]]
    softest = [SoftestWave(float(value[0]), 0.0 if x == k[0] else float(x), mode[:, 0]) for x, value, mode in waves]
    return sorted(softest, key=lambda wave: wave.value)


def ordering_wave(melt: Melt, fractions: np.ndarray) -> SoftestWave:
    """The wave that sets the scale of an ordered phase: the softest with k > 0, or else one of the coils' size."""
    for wave in soft_waves(melt, fractions):
        if wave.k > LONGEST_ORDERING * coil_wavenumber(melt):
            return wave
    k = USUAL_ORDERING * coil_wavenumber(melt)
    values, patterns = spectrum(melt, fractions, np.array(k))
    return SoftestWave(float(values[0]), k, patterns[:, 0])


def wave_along(melt: Melt, fractions: np.ndarray, pattern: np.ndarray, k: float | None = None) -> SoftestWave:
    """The wave that a field of the given pattern makes in the melt without χ, and its λ⁻¹.

    Unless `k` is given, it is that at which the field moves most density; or 0, if the longest waves move most.
    """
    vectors, chi = components(melt, fractions)
    sizes, d = coil_wavenumber(melt) * PATTERN_SCAN if k is None else np.array([k]), pattern @ vectors[:, :-1]
    S = incompressible(vectors.T @ ideal_response(melt, fractions, sizes**2) @ vectors)
    n = int((S @ d @ d).argmax())
    change = S[n] @ d
    value = float((d @ change + change @ (chi * change)) / (2 * change @ change))
    return SoftestWave(value, 0.0 if k is None and n == 0 else float(sizes[n]), vectors[:, :-1] @ change)
