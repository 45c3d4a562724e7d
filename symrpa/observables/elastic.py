"""`elastic`: the stiffness tensor, from the linear response to strain.

Let the cell's metric be A (1 + 2ε) Aᵀ. At fixed fields on the grid, a strain changes the free energy by ½ F'' ε² and
the density by s ε. The fields then relax by u ε, as `response.forcing` finds, and since ∂²F/∂ε∂w = s,

    ε : C : ε = F'' + ⟨s · u⟩.

F'' and s are central differences of the ideal gas. One such strain is needed for each independent constant.

Bending shows in the translation branch along a uniform direction, as λ⁻¹ = K q⁴ / (2 Σᵢ⟨(∂φᵢ)²⟩).
"""

import itertools
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cell import cartesian_rotations, coupled_axes
from ..errors import InputError, positive
from ..kernels.layout import layout_for
from ..machine import clock, parallel_map, serial_blas
from ..response.forcing import forced
from ..response.ideal import IdealResponse
from ..response.refinement import checked_state, refine
from ..response.spectrum import EVERYTHING, basis_for, spectrum
from ..response.wavevector import split_k
from ..result import Result, rows
from ..scft.fourier import gradient_energy
from ..scft.gas import Gas
from ..scft.state import State
from ..zone.long_waves import at_rest, branch_matrix, check_crystal, mandel_basis, wavenumber

log = logging.getLogger(__name__)

STRAIN = 3e-3
VOIGT = {1: [0], 2: [0, 1, 5], 3: [0, 1, 2, 3, 4, 5]}  # where the periodic directions' strains go
MANDEL = np.sqrt([1, 1, 1, 2, 2, 2])
BOLTZMANN = 1.380649e-23


@dataclass(frozen=True, eq=False, repr=False)
class Elasticity(Result):
    """`stiffness` is 6×6 in Voigt's order (xx, yy, zz, yz, xz, xy), in `unit`; `error` is its largest error.

    `born` holds the eigenvalues of the stiffness within the periodic directions, which are all positive in a crystal
    that is stable under strain. `bending` is K of lamellae or cylinders, in `unit` times b²N.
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
        return None if abs(self.born.min()) <= 3 * self.error else bool(self.born.min() > 0)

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
        entries += [("bending K", f"{self.bending:.4g} (× b²N)")] if self.bending else []
        return rows(f"Stiffness of {self.state.title}, in {self.unit}", entries)


def _probes(state: State) -> tuple[np.ndarray, np.ndarray]:
    """Strains, one for each independent constant, and the stiffness [probe, Mandel, Mandel] that is dual to each."""
    basis, rotations = mandel_basis(state.dim), cartesian_rotations(state.group, state.cell)
    turns = np.einsum("iab,gac,gbd,jcd->gij", basis, rotations, rotations, basis, optimize=True)
    unit = np.eye(len(basis))
    strains = []
    forms: list[np.ndarray] = []
    for strain in [*unit, *(a + b for a, b in itertools.combinations(unit, 2))]:
        images = turns @ strain
        form = (images.T @ images).ravel() / len(turns)  # ε : C : ε = form · C for any C with the symmetry
        if np.linalg.matrix_rank([*forms, form], 1e-8) > len(forms):
            strains.append(np.tensordot(strain, basis, 1))
            forms.append(form)
    return np.array(strains), np.linalg.pinv(forms).T.reshape(-1, len(basis), len(basis))


def _at_fixed_fields(state: State, strain: np.ndarray) -> tuple[float, np.ndarray]:
    """F'' and s for one strain."""
    rotations, A = cartesian_rotations(state.group, state.cell), state.cell.vectors
    keeps = abs(rotations @ strain @ rotations.transpose(0, 2, 1) - strain).max((1, 2)) < 1e-9
    metrics = [4 * np.pi**2 * np.linalg.inv(A @ (np.eye(len(A)) + 2 * n * STRAIN * strain) @ A.T) for n in (-1, 0, 1)]
    layout = layout_for(state.group.select(keeps), state.grid, coupled_axes(*metrics))
    energies, densities = [], []
    for g in metrics:
        gas = Gas(state.melt, layout, g, state.steps, layout.compress(state.w))
        energies.append(gas.potential)
        densities.append(gas.phi)
    return float(np.diff(energies, 2)[0]) / STRAIN**2, layout.expand(densities[2] - densities[0]) / (2 * STRAIN)


def _stiffness(state: State, tol: float) -> np.ndarray:
    """C within the periodic directions, in Mandel's basis."""
    strains, duals = _probes(state)
    curvatures, densities = zip(
        *parallel_map(lambda strain: _at_fixed_fields(state, strain), list(strains)), strict=True
    )
    single = IdealResponse(state, split_k(state, np.zeros(3))).linear.rounding < 0.02 * tol and state.dim > 1
    operator = IdealResponse(state, split_k(state, np.zeros(3)), np.float32 if single else np.float64)
    sources = operator.to_components(np.array(densities))
    fields = forced(
        operator, basis_for(state, np.zeros(3), EVERYTHING)[0], sources, 0.03 * tol**0.5, is_field=False
    ).field
    return np.tensordot(curvatures + np.einsum("ncp,ncp->n", sources.conj(), fields).real, duals, 1)


def _bending(state: State) -> float:
    rest, q = at_rest(state, precision=1e-10), wavenumber(state) * np.array([0.04, 0.07, 0.1])
    branch = [branch_matrix(spectrum(state, np.array([0, 0, x]), state.dim + 1, 1e-10, near=rest)) for x in q]
    rise = [np.linalg.eigvalsh(matrix - branch_matrix(rest))[0] for matrix in branch]
    gradients = np.trace(gradient_energy(state.phi, state.cell)) / state.dim
    return float(2 * gradients * np.linalg.solve(q[:, None] ** [2, 4, 6], rise)[1])


@serial_blas
def elastic(
    state: State, *, temperature: float | None = None, volume: float | None = None, tol: float | None = None
) -> Elasticity:
    """The second derivative of the free energy in the cell's strain, with the fields relaxed.

    It is in kT per volume of N monomers, or in Pa given the `temperature` in K and that `volume` in nm³. The resolution
    is refined, where it is free, until the error is within `tol` times the larger of 1 and the largest constant.
    """
    began = clock()
    state, tol = checked_state(state, tol)
    if not state.ordered:
        raise InputError("The disordered melt is a liquid and has no stiffness: choose an ordered phase.")
    if (temperature is None) != (volume is None):
        raise InputError("Moduli in Pa need both the temperature (K) and the volume of a chain of N monomers (nm³).")
    scale = (
        1.0
        if temperature is None
        else BOLTZMANN * positive(temperature, "temperature") / positive(volume, "volume") * 1e27
    )
    check_crystal(state)
    if not state.settings.relax:
        log.warning("The cell is held fixed and may be under stress; the Born criteria assume that it is not.")

    def measure(state: State, _: None) -> tuple[np.ndarray, None]:
        return _stiffness(state, tol), None

    checked = refine(state, measure, lambda errors, values: errors.max() / (tol * max(1, abs(values).max())))
    state, C, where = checked.state, checked.values, VOIGT[state.dim]
    stiffness = np.zeros((6, 6))
    stiffness[np.ix_(where, where)] = np.where(abs(C) > 1e-10 * abs(C).max(), C, 0) / np.outer(
        MANDEL[where], MANDEL[where]
    )
    error = float(checked.error.max() + (0.05 * tol + 3 * STRAIN**2) * abs(C).max())
    bending = scale * _bending(state) if state.dim < 3 else None
    unit = "kT per volume of N monomers" if temperature is None else "Pa"
    born = scale * np.linalg.eigvalsh(C)
    return Elasticity(state, scale * stiffness, born, bending, scale * error, unit, clock() - began)
