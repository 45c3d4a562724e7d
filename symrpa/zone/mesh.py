"""The lowest bands on an irreducible mesh of the zone, times a series of wavenumbers along the uniform directions."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spacegroups import irreducible_mesh

from ..machine import thread_count
from ..numerics import EXACT, EXACT_DIGITS
from ..response.davidson import Precision
from ..response.spectrum import Query, Spectrum, spectra
from ..response.wavevector import cartesian_k
from ..scft.scales import shortest_wave, wavenumber
from ..scft.state import State
from .band_points import BandPoint

# Lengths in k are relative to `wavenumber`, and the tables are by dimension.
WIDEST_SPACING = {1: 1 / 12, 2: 1 / 8, 3: 1 / 7}
FEWEST_POINTS = {1: 4, 2: 7, 3: 40}  # a small zone gets a finer mesh, until it has so many
FINEST = 7 / 18  # but none finer than this share of the widest spacing
HEIGHTS = (0, 0.12, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0, 1.2, 1.5)  # along the uniform directions
GROWTH = 1.2  # of the heights beyond those, and of one spacing over the next
HIGHEST = 1.4  # times the shortest wave that could order

GENERATION = 8  # points solved side by side for each thread; with more, they would start from further away


class Mesh(NamedTuple):
    """Wavevectors k[point, 3], and the `neighbours` of each, which include itself."""

    k: np.ndarray
    neighbours: np.ndarray
    spacing: float


class MeshBands(NamedTuple):
    """`values[point, band]` on a mesh, with infinity for the translations at Γ, and the spectra at its minima."""

    mesh: Mesh
    values: np.ndarray
    spectra: dict[int, Spectrum]

    @property
    def rises(self) -> np.ndarray:
        """How far each value lies below its highest neighbour."""
        around = self.values[self.mesh.neighbours]
        return np.where(np.isfinite(around), around, -np.inf).max(1) - self.values

    @property
    def beside_gamma(self) -> np.ndarray:
        """Which values are translation branches at Γ or next to it."""
        return np.asarray(np.isinf(self.values[self.mesh.neighbours]).any(1))


def mesh_spacing(state: State) -> float:
    """The widest spacing of a mesh on this state."""
    return WIDEST_SPACING[state.dim] * wavenumber(state)


def mesh_for(state: State) -> Mesh:
    """The mesh on which a state is searched."""
    q, lattice, spacing = wavenumber(state), state.cell.vectors, mesh_spacing(state)
    mesh = irreducible_mesh(state.group, lattice, spacing)
    while len(mesh.k) < FEWEST_POINTS[state.dim] and spacing > FINEST * mesh_spacing(state):
        spacing /= GROWTH
        mesh = irreducible_mesh(state.group, lattice, spacing)
    k, neighbours = np.pad(mesh.k, ((0, 0), (0, 3 - state.dim))), np.c_[np.arange(len(mesh.k)), mesh.neighbours]
    if state.dim == 3:
        return Mesh(k, neighbours, spacing)
    heights, top = [q * x for x in HEIGHTS], HIGHEST * shortest_wave(state)
    while heights[-1] < top:
        heights.append(GROWTH * heights[-1])
    adjacent = np.clip(np.arange(len(heights))[:, None] + [-1, 0, 1], 0, len(heights) - 1)
    neighbours = neighbours[:, None, :, None] * len(heights) + adjacent[None, :, None, :]
    k = (k[:, None] + np.outer(heights, [0, 0, 1])).reshape(-1, 3)
    return Mesh(k, neighbours.reshape(len(k), -1), spacing)


def bands_on(
    mesh: Mesh, known: Sequence[BandPoint], precision: Precision, report: Callable[[Sequence[BandPoint]], None]
) -> MeshBands:
    """Solve the mesh outward from the `known` band points, Γ first. Each point starts from the nearest solved."""
    gamma, state = known[0], known[0].state
    bands, size = state.dim + 1, len(mesh.k)
    values = np.full((size, bands), np.nan)
    starts = {size + n: band_point.spectrum for n, band_point in enumerate(known)}
    position = cartesian_k(state, np.vstack([mesh.k, [band_point.k for band_point in known]]))
    distance = np.linalg.norm(position[:size, None] - position, axis=2)
    for n, band_point in enumerate(known):
        for point in np.flatnonzero(distance[:, size + n] < EXACT).tolist():
            values[point] = (
                [np.inf] * state.dim + [gamma.value] if band_point is gamma else band_point.spectrum.values[:bands]
            )
            starts[point] = band_point.spectrum
    while len(unsolved := np.flatnonzero(np.isnan(values[:, 0]))):
        solved = list(starts)
        gaps = distance[unsolved][:, solved]
        chosen = np.argsort(gaps.min(1).round(EXACT_DIGITS), kind="stable")[: GENERATION * thread_count()]
        queries = [Query(mesh.k[unsolved[n]], bands, precision, [starts[solved[gaps[n].argmin()]]]) for n in chosen]
        for point, spectrum in zip(unsolved[chosen].tolist(), spectra(state, queries), strict=True):
            values[point], starts[point] = spectrum.values, spectrum
        report([BandPoint(mesh.k[point], 0, starts[point]) for point in unsolved[chosen]])
        _forget(starts, values, mesh, precision.least)
    return MeshBands(mesh, values, {point: spectrum for point, spectrum in starts.items() if point < size})


def _forget(starts: dict[int, Spectrum], values: np.ndarray, mesh: Mesh, noise: float) -> None:
    """Vectors are large, so those go that neither border on an unsolved point nor lie at a minimum."""
    for point in [point for point in starts if point < len(values)]:
        if (values[point] > values[mesh.neighbours[point]].min(0) + noise).all():
            del starts[point]
