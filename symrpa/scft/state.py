"""A converged solution of the self-consistent field equations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spacegroups import SpaceGroup

from ..cell import Cell
from ..melt import Melt
from ..result import Result, grid_text, rows, vector_text
from ..titles import melt_title, sample_rows
from .waves import waves_of

DEFAULT_TOL, LARGEST_TOL = 1e-3, 1.0
LEAST_TOL = 1e-8  # double precision delivers no less
NO_CELL = Cell((1.0,))  # the disordered melt without a cell is stored on one grid point of this


@dataclass(frozen=True)
class Settings:
    """What was asked of a solution, and so of everything computed from it."""

    tol: float = DEFAULT_TOL
    fixed_grid: bool = False
    fixed_steps: bool = False
    relax: bool = True


@dataclass(frozen=True, eq=False, repr=False)
class State(Result):
    """A stationary point of the free energy, stable or not.

    `w` (N times the field) and `phi` are [monomer, *grid] over the conventional cell, with point n at Σ nᵢ aᵢ / Nᵢ.
    `fractions` and `mu` are by species. `error`, `phi_error` and `mu_error` estimate the errors of `free_energy`,
    `fractions` and `mu`; the last two are empty in a state from a file of format 1. `forecast` is the error that the
    grid is expected to leave in eigenvalues, if it was compared with a finer one.
    """

    melt: Melt
    phase: str
    core: str
    group: SpaceGroup
    cell: Cell
    steps: float
    w: np.ndarray
    phi: np.ndarray
    free_energy: float
    fractions: np.ndarray
    mu: np.ndarray
    settings: Settings
    error: float = 0.0
    forecast: float = 0.0
    iterations: int = 0
    seconds: float = 0.0
    phi_error: tuple[float, ...] = ()
    mu_error: tuple[float, ...] = ()

    @property
    def grid(self) -> tuple[int, ...]:
        """Grid points along each cell edge."""
        return self.w.shape[1:]

    @property
    def points(self) -> int:
        """The number of grid points."""
        return self.w[0].size

    @property
    def dim(self) -> int:
        """The number of periodic directions; 0 for the disordered melt without a cell."""
        return 0 if self.grid == (1,) else len(self.grid)

    @property
    def ordered(self) -> bool:
        """False for the homogeneous melt."""
        return self.phase != "disordered"

    @property
    def pressure(self) -> float:
        """Σ φ μ / N - F. Unless a species has a given `mu`, this is in the gauge where the mean pressure field is 0."""
        terms = zip(self.fractions, self.mu, self.melt.species, strict=True)
        return float(sum(phi * mu / member.size for phi, mu, member in terms if phi) / self.melt.N - self.free_energy)

    @property
    def title(self) -> str:
        """The phase and its chemistry in a few words."""
        return f"{self.phase}, {melt_title(self.melt)}"

    @property
    def resolution(self) -> str:
        """The grid and the contour steps in a few words."""
        return (f"grid {grid_text(self.grid)}, " if self.dim else "") + f"{self.steps:g} steps"

    def _in_nanometres(self) -> dict[str, Any]:
        """The key `sample` of the JSON, which only a sample has."""
        if (scale := self.melt.sample) is None:
            return {}
        chiN = float(self.melt.chi[0, 1]) if len(self.melt.monomers) == 2 else self.melt.chiN
        cell = [scale.length * length for length in self.cell.lengths[: self.dim]]
        return {
            "sample": {"N": scale.N, "chiN": chiN, "Nbar": scale.Nbar, "cell_nm": cell, "spacing_nm": spacing_nm(self)}
        }

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa solve --json`."""
        return {
            "phase": self.phase,
            "free_energy": self.free_energy,
            "free_energy_error": self.error,
            "cell": {"lengths": list(self.cell.lengths[: self.dim]), "angles": list(self.cell.angles)},
            "group": self.group.symbol if self.dim else None,
            "grid": list(self.grid[: self.dim]),
            "steps": self.steps,
            "phi": self.fractions.tolist(),
            "mu": [mu if np.isfinite(mu) else None for mu in self.mu.tolist()],
            "phi_error": list(self.phi_error) or None,
            "mu_error": list(self.mu_error) or None,
            "seconds": self.seconds,
        } | self._in_nanometres()

    def __repr__(self) -> str:
        entries = [("free energy", f"{self.free_energy:.7f} ± {self.error:.0e}")]
        if self.dim:
            entries += [("cell", f"{cell_text(self)}{'' if self.settings.relax else ' (held fixed)'}")]
            entries += [("resolution", self.resolution)]
        if len(self.fractions) > 1:
            entries += [("species", f"phi = {vector_text(self.fractions, 6)}, mu = {vector_text(self.mu, 6)}")]
            if self.phi_error:
                entries += [("their errors", f"{max(self.phi_error):.0e} in phi, {max(self.mu_error):.0e} in mu")]
        heading = self.title + (f" ({self.group.symbol}, core {self.core})" if self.ordered else "")
        return rows(heading, entries + laboratory_rows(self))


def shown_length(state: State) -> tuple[float, str]:
    """The factor from reduced lengths to those that are shown, and the unit of these: b√N, or nm for a sample."""
    return (state.melt.sample.length, "nm") if state.melt.sample else (1.0, "b√N")


def cell_text(state: State) -> str:
    """The cell in b√N, or that of a sample in nm."""
    if (scale := state.melt.sample) is None:
        return str(state.cell)
    _, comma, angles = str(state.cell).partition(",")
    return f"{' × '.join(f'{scale.length * x:.5g}' for x in state.cell.lengths)} nm{comma}{angles}"


def spacing_nm(state: State) -> float | None:
    """2π over the wavenumber of the strongest reflection, if the state is of an ordered sample."""
    if state.melt.sample is None or not state.ordered:
        return None
    waves = waves_of(state.phi, state.cell)
    return 2 * np.pi * state.melt.sample.length / waves.leading_wavenumber


def laboratory_rows(state: State) -> list[tuple[str, str]]:
    """What the summary of any result adds for a sample."""
    spacing = spacing_nm(state)
    return ([("spacing", f"{spacing:.4g} nm")] if spacing else []) + sample_rows(state.melt)
