"""Periodic fields as lists of waves. These belong to no grid, so they pass freely from one cell to another."""

import itertools
from typing import NamedTuple

import numpy as np

from spacegroups import Setting

from ..cell import Cell, shortest_waves, squared_length
from ..numerics import EXACT, TINY
from .fourier import amplitudes, synthesis


class Waves(NamedTuple):
    """The fields Σ c[field, n] exp(2πi h[n]·x), with x in fractions of the cell."""

    cell: Cell
    h: np.ndarray
    c: np.ndarray

    @property
    def wavenumbers(self) -> np.ndarray:
        """|G| of each wave."""
        return np.sqrt(squared_length(self.h, self.cell.reciprocal_metric))

    @property
    def strengths(self) -> np.ndarray:
        """The largest coefficient of each wave, relative to the strongest wave; 0 for the mean."""
        sizes = abs(self.c).max(0) * self.h.any(1)
        return sizes / max(sizes.max(), TINY)

    @property
    def leading_wavenumber(self) -> float:
        """|G| of the strongest wave."""
        return float(self.wavenumbers[self.strengths.argmax()])

    def where(self, chosen: np.ndarray) -> "Waves":
        """Only the chosen waves."""
        return Waves(self.cell, self.h[chosen], self.c[:, chosen])

    def held_by(self, grid: tuple[int, ...], k: np.ndarray | float = 0.0) -> "Waves":
        """Only the waves h + k that a grid tells from their aliases."""
        return self.where(outwardness(self.h + k, grid, self.cell) < 1 - EXACT)

    def in_setting(self, setting: Setting) -> "Waves":
        """The same fields in the standard cell of their group."""
        return Waves(Cell.from_metric(setting.metric), *setting.convert(self.h, self.c))

    def on_grid(self, grid: tuple[int, ...]) -> np.ndarray:
        """The real fields [field, *grid], from the waves that the grid can hold."""
        held = self.held_by(grid)
        coefficients = np.zeros((len(self.c), *grid), complex)
        for field, c in zip(coefficients, held.c, strict=True):
            np.add.at(field, tuple((held.h % grid).T), c)
        return synthesis(coefficients, len(grid)).real


def outwardness(h: np.ndarray, grid: tuple[int, ...], cell: Cell) -> np.ndarray:
    """How far out each wave lies: 0 for the mean, and 1 where an alias on the grid is as short as the wave itself."""
    g = cell.reciprocal_metric
    aliases = np.array([shift for shift in itertools.product((0, 1, -1), repeat=len(grid)) if any(shift)]) * grid
    return (2 * h @ (g @ aliases.T / squared_length(aliases, g))).max(1)


def waves_of(fields: np.ndarray, cell: Cell, k: np.ndarray | float = 0.0) -> Waves:
    """All the waves of fields[field, *grid]. For the periodic part of a Bloch function, aliases are chosen by h + k."""
    grid = fields.shape[1:]
    h = np.rint(shortest_waves(grid, cell.reciprocal_metric, k) - k).astype(int).reshape(-1, len(grid))
    return Waves(cell, h, amplitudes(fields, len(grid)).reshape(len(fields), -1))
