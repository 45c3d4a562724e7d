"""Fourier work on whole periodic fields: changes of grid and gradients."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from ..cell import Cell, shortest_waves


def amplitudes(fields: np.ndarray, dim: int) -> np.ndarray:
    """c(h) of fields[..., *grid] = Σ c(h) exp(2πi h·x)."""
    return scipy.fft.fftn(fields, axes=range(-dim, 0), norm="forward")


def synthesis(coefficients: np.ndarray, dim: int) -> np.ndarray:
    """The inverse of `amplitudes`."""
    return scipy.fft.ifftn(coefficients, axes=range(-dim, 0), norm="forward")


def derivative_waves(grid: Sequence[int], cell: Cell) -> np.ndarray:
    """The h[*grid, dim] of a derivative. At the very edge of the grid ±h are one wave, whose slope is taken as 0."""
    h = shortest_waves(grid, cell.reciprocal_metric)
    return np.where(2 * abs(h) == grid, 0, h)


def resample(fields: np.ndarray, grid: Sequence[int], cell: Cell) -> np.ndarray:
    """Real fields[..., *old grid] on another grid, keeping the waves that both can hold."""
    dim, g = len(grid), cell.reciprocal_metric
    old = fields.shape[-dim:]
    if old == tuple(grid):
        return fields
    waves = np.rint(shortest_waves(np.minimum(old, grid).tolist(), g)).astype(int).reshape(-1, dim)
    coefficients = np.zeros((*fields.shape[:-dim], *grid), complex)
    coefficients[..., *(waves % grid).T] = amplitudes(fields, dim)[..., *(waves % old).T]
    return synthesis(coefficients, dim).real


def gradient_energy(phi: np.ndarray, cell: Cell) -> np.ndarray:
    """The Cartesian tensor Σᵢ ⟨∇φᵢ ∇φᵢ⟩ of phi[monomer, *grid]."""
    dim = phi.ndim - 1
    waves = shortest_waves(phi.shape[1:], cell.reciprocal_metric).reshape(-1, dim) @ cell.reciprocal
    return waves.T @ (waves * (abs(amplitudes(phi, dim)) ** 2).sum(0).reshape(-1, 1))
