"""`elastic`: the stiffness tensor of `response.strain` with its error, and the bending modulus.

Bending shows in the translation branch along a uniform direction, as λ⁻¹ = K q⁴ / (2 Σᵢ⟨(∂φᵢ)²⟩).
"""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, positive
from ..machine import clock, serial_blas
from ..melt import contour_unit
from ..resolution.forecasts import Resolution
from ..resolution.ladder import Ladder, Question
from ..response.davidson import Precision
from ..response.spectrum import spectrum
from ..response.strain import Stiffness, stiffness
from ..result import Result, rows
from ..scft.fourier import gradient_energy
from ..scft.scales import wavenumber
from ..scft.state import State, laboratory_rows
from ..structures.solver import checked_state
from ..zone.band_points import branch_matrix, gamma_spectrum
from ..zone.long_waves import check_crystal

log = logging.getLogger(__name__)

SOLVER_SHARE = 0.01  # of tol: the relative error that the linear solve leaves in the stiffness
BENDING_PRECISION = 1e-10  # the branch rises as q⁴, so its eigenvalues are tiny
BENDING_WAVES = np.array([0.04, 0.07, 0.1])  # where it is fitted, relative to `wavenumber`
VOIGT = {1: [0], 2: [0, 1, 5], 3: [0, 1, 2, 3, 4, 5]}  # where the periodic directions' strains go
MANDEL = np.sqrt([1, 1, 1, 2, 2, 2])
BOLTZMANN = 1.380649e-23
CUBIC_NANOMETRES = 1e27  # in a cubic metre
ROUNDING = 1e-10  # a smaller share of the largest constant is one that symmetry makes 0
EIGENVALUE_ERROR = 3  # an eigenvalue of the stiffness is a sum of up to so many constants


@dataclass(frozen=True, eq=False, repr=False)
class Elasticity(Result):
    """`stiffness` is 6×6 in Voigt's order (xx, yy, zz, yz, xz, xy), in `unit`; `error` is its largest error.

    `born` holds the eigenvalues of the stiffness within the periodic directions, which are all positive in a crystal
    that is stable under strain. `bending` is K of lamellae or cylinders, in `unit` times b²N; of a sample, times nm².
    """

    state: State
    stiffness: np.ndarray
    born: np.ndarray
    bending: float | None
    error: float
    unit: str
    seconds: float

    @property
    def shear(self) -> dict[str, float]:
        """A polycrystal's shear modulus after Voigt, Reuss and Hill. Layers and cylinders slide: Reuss is 0."""

        def sums(M: np.ndarray) -> tuple[float, float, float]:
            return np.trace(M[:3, :3]), M[0, 1] + M[0, 2] + M[1, 2], np.trace(M[3:, 3:])

        voigt, reuss = float(np.dot(sums(self.stiffness), [1, -1, 3]) / 15), 0.0
        if self.state.dim == 3 and self.born.min() > 0:
            reuss = float(15 / np.dot(sums(np.linalg.inv(self.stiffness)), [4, -4, 3]))
        return {"voigt": voigt, "reuss": reuss, "hill": (voigt + reuss) / 2}

    @property
    def compression(self) -> float | None:
        """The layer compression modulus B of lamellae."""
        return float(self.stiffness[0, 0]) if self.state.dim == 1 else None

    @property
    def born_stable(self) -> bool | None:
        """Whether the Born criteria hold; None if that is within the error."""
        return None if abs(self.born.min()) <= EIGENVALUE_ERROR * self.error else bool(self.born.min() > 0)

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa elastic --json`."""
        keys = ("born_stable", "shear", "compression", "bending", "error", "unit", "seconds")
        arrays = {"stiffness": self.stiffness.tolist(), "born": self.born.tolist()}
        return self.state.to_dict() | arrays | {key: getattr(self, key) for key in keys}

    def __repr__(self) -> str:
        names = ("xx", "yy", "zz", "yz", "xz", "xy")
        entries = [(name, " ".join(f"{x:10.4g}" for x in row)) for name, row in zip(names, self.stiffness, strict=True)]
        born = {True: "hold", False: "fail", None: "are undecided within the error"}[self.born_stable]
        entries += [("error", f"{self.error:.0e} ({self.state.resolution})")]
        entries += [("Born criteria", f"{born}; least eigenvalue {self.born.min():.4g}")]
        entries += [("polycrystal G", ", ".join(f"{name.title()} {x:.4g}" for name, x in self.shear.items()))]
        entries += [("compression B", f"{self.compression:.5g}")] if self.compression else []
        if self.bending:
            entries += [("bending K", f"{self.bending:.4g} (× {'nm²' if self.state.melt.sample else 'b²N'})")]
        return rows(f"Stiffness of {self.state.title}, in {self.unit}", entries + laboratory_rows(self.state))


def _bending(state: State) -> float:
    rest, q = gamma_spectrum(state, Precision(BENDING_PRECISION)), wavenumber(state) * BENDING_WAVES
    waves = [spectrum(state, np.array([0, 0, x]), state.dim + 1, BENDING_PRECISION, near=rest) for x in q]
    branch = [branch_matrix(wave) for wave in waves]
    rise = [np.linalg.eigvalsh(matrix - branch_matrix(rest))[0] for matrix in branch]
    gradients = np.trace(gradient_energy(state.phi, state.cell)) / state.dim
    return float(2 * gradients * np.linalg.solve(q[:, None] ** [2, 4, 6], rise)[1]) / contour_unit(state.melt)


@serial_blas
def elastic(
    state: State, *, temperature: float | None = None, volume: float | None = None, tol: float | None = None
) -> Elasticity:
    """The second derivative of the free energy in the cell's strain, with the fields relaxed.

    It is in kT per volume of N monomers, or in Pa given the `temperature` in K and that `volume` in nm³, which a sample
    has already. The resolution is refined, where it is free, until the error is within `tol` times the larger of 1
    and the largest constant.
    """
    state, tol = checked_state(state, tol)
    if scale := state.melt.sample:
        if temperature is not None or volume is not None:
            raise InputError("A sample has its own temperature and volume: leave both out, or change them in its file.")
        temperature, volume = scale.temperature, scale.N * scale.volume
    if (temperature is None) != (volume is None):
        raise InputError("Moduli in Pa need both the temperature (K) and the volume of a chain of N monomers (nm³).")
    if temperature is None:
        return reduced_elasticity(state, tol)
    pascal = BOLTZMANN * positive(temperature, "temperature") / positive(volume, "volume") * CUBIC_NANOMETRES
    reduced = reduced_elasticity(state, tol)
    bending = reduced.bending and pascal * reduced.bending * (scale.length**2 if scale else 1)
    moduli = pascal * reduced.stiffness, pascal * reduced.born, bending, pascal * reduced.error
    return Elasticity(reduced.state, *moduli, "Pa", reduced.seconds)


def reduced_elasticity(state: State, tol: float) -> Elasticity:
    """`elastic` in kT per volume of N monomers, even for a sample."""
    began = clock()
    if not state.ordered:
        raise InputError("The disordered melt is a liquid and has no stiffness: choose an ordered phase.")
    check_crystal(state)
    if not state.settings.relax:
        log.warning("The cell is held fixed and may be under stress; the Born criteria assume that it is not.")

    def measure(rung: State, near: Stiffness | None) -> tuple[np.ndarray, Stiffness]:
        moduli = stiffness(rung, SOLVER_SHARE * tol, near=near)
        return moduli.tensor, moduli

    def excess(errors: np.ndarray, values: np.ndarray) -> float:
        return float(errors.max() / (tol * max(1 / contour_unit(state.melt), abs(values).max())))

    # A lower rung may put a soft mode on the wrong side of zero, and its stiffness then follows no trend.
    checked = Ladder(state, [Resolution.of(state)]).settle(Question(measure, excess))
    state, C, where = checked.state, checked.values, VOIGT[state.dim]
    voigt = np.zeros((6, 6))
    without_rounding = np.where(abs(C) > ROUNDING * abs(C).max(), C, 0)
    voigt[np.ix_(where, where)] = without_rounding / np.outer(MANDEL[where], MANDEL[where])
    error = float(checked.error.max() + checked.result.error)
    bending, unit = _bending(state) if state.dim < 3 else None, "kT per volume of N monomers"
    return Elasticity(state, voigt, np.linalg.eigvalsh(C), bending, error, unit, clock() - began)
