"""A field cut down to its leading plane waves: good enough for a picture, and small enough to keep hundreds of."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..cell import shortest_waves
from ..scft.fourier import amplitudes
from ..scft.state import State

LOST_POWER = 5e-3  # the share of ⟨|δφ|²⟩ that may be dropped; the ripples that this leaves do not show on a surface
FEW_WAVES = 100  # so many cost nothing to keep, and spare a density profile those ripples
MOST_WAVES = 1500  # about as many as the mesh of a picture can resolve
SAME_POWER = 1e-3  # relative; waves that symmetry makes equal agree so well


class Sketch(NamedTuple):
    """The field Σ amplitudes[wave, monomer] exp(i (k + G)·r), with the Miller indices of G in `indices[wave]`."""

    indices: np.ndarray
    amplitudes: np.ndarray


def leading(power: np.ndarray, lost: float = LOST_POWER, most: int = MOST_WAVES) -> np.ndarray:
    """The positions of the strongest waves. Equal ones are kept or dropped together, which keeps the symmetry."""
    if len(power) <= FEW_WAVES:
        return np.flatnonzero(power)
    strongest = -np.sort(-power if len(power) <= most else np.partition(-power, most)[: most + 1])
    count = int(np.searchsorted(strongest.cumsum(), (1 - lost) * power.sum())) + 1
    count = max(count, FEW_WAVES)
    if count > most:
        return np.flatnonzero(power > (1 + SAME_POWER) * strongest[most])
    return np.flatnonzero(power > (1 - SAME_POWER) * strongest[min(count, len(strongest)) - 1])


def sketch(state: State, fields: np.ndarray, k: np.ndarray, lost: float = LOST_POWER, most: int = MOST_WAVES) -> Sketch:
    """The leading waves of the periodic fields[monomer, *grid] of a Bloch wave at k."""
    waves = amplitudes(fields, len(state.grid)).reshape(len(fields), -1).T
    kept, k = leading((abs(waves) ** 2).sum(1), lost, most), k[: state.dim]
    if not state.dim:
        return Sketch(np.zeros((len(kept), 0), np.int16), waves[kept])
    indices = shortest_waves(state.grid, state.cell.reciprocal_metric, k).reshape(-1, state.dim)[kept] - k
    return Sketch(np.rint(indices).astype(np.int16), waves[kept])


@dataclass(frozen=True, eq=False)
class Sketches:
    """A table of sketches, end to end. An entry has `sizes[row, column]` waves, and is missing if that is 0."""

    sizes: np.ndarray
    indices: np.ndarray
    amplitudes: np.ndarray

    def at(self, row: int, column: int) -> Sketch | None:
        """One entry."""
        start = self.sizes[:row].sum() + self.sizes[row, :column].sum()
        waves = slice(start, start + self.sizes[row, column])
        return Sketch(self.indices[waves], self.amplitudes[waves]) if self.sizes[row, column] else None


def tabulated(rows: list[list[Sketch]], columns: int) -> Sketches | None:
    """The table of these rows, each of which may end early; None if all are empty."""
    entries = [each for row in rows for each in row[:columns]]
    if not entries:
        return None
    sizes = np.zeros((len(rows), columns), int)
    for target, row in zip(sizes, rows, strict=True):
        target[: len(row)] = [len(each.indices) for each in row[:columns]]
    indices, values = (np.concatenate(arrays) for arrays in zip(*entries, strict=True))
    return Sketches(sizes, indices, values.astype(np.complex64))
