"""The stiffness tensor, from the linear response to strain.

Let the cell's metric be A (1 + 2ε) Aᵀ. At fixed fields on the grid, a strain changes the free energy by σ : ε + ½ F″ ε²
and the density by s ε. The fields then relax by u ε, as `forcing` finds, and since ∂²F/∂ε∂w = s,

    ε : C : ε = F″ + ⟨s · u⟩.

σ, F″ and s are central differences of the ideal gas. One such strain is needed for each independent constant.

In a long wave of strain, molecules can wander from the crests to the troughs. Each kind then keeps its activity
instead of its amount, so that it fills φ Q(ε) / Q(0), and the fields relax as they do at k → 0.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..cell import cartesian_rotations, coupled_axes
from ..kernels.layout import layout_for
from ..numerics import EXACT
from ..scft.gas import Gas
from ..scft.state import State
from .forcing import forced
from .ideal import IdealResponse
from .program import linearisation
from .spectrum import EVERYTHING, basis_for
from .wavevector import Wavevector

STRAIN = 5e-4  # of the central differences, which it leaves in error by a few times its square
TRUNCATION = 10 * STRAIN**2  # that error, relative
INDEPENDENT = 1e-8  # strains whose forms differ by less measure the same constant
ROUNDING = 1e-14  # of the free energy
# A residual r leaves an error of r² times the field that moves a unit of density. That is about the range of the
# fields, and no less than this, its value at the onset of order.
LEAST_FIELD = 11


class Stiffness(NamedTuple):
    """C within the periodic directions, in Mandel's basis; the Cartesian `stress`; and the numerical error of C.

    `fields` are the relaxations u, as waves of the `operator`.
    """

    tensor: np.ndarray
    stress: np.ndarray
    error: float
    operator: IdealResponse
    fields: np.ndarray


class _Strained(NamedTuple):
    """σ : ε, F″ and s for one strain."""

    slope: float
    curvature: float
    density: np.ndarray


def mandel_basis(dim: int) -> np.ndarray:
    """Orthonormal symmetric tensors, in Voigt's order."""
    pairs = [(a, a) for a in range(dim)] + [pair for pair in ((1, 2), (0, 2), (0, 1)) if pair[1] < dim]
    basis = np.zeros((len(pairs), dim, dim))
    for tensor, (a, b) in zip(basis, pairs, strict=True):
        tensor[a, b] = tensor[b, a] = 1 if a == b else 0.5**0.5
    return basis


def _probes(state: State) -> tuple[np.ndarray, np.ndarray]:
    """Strains, one for each independent constant, and the stiffness [probe, Mandel, Mandel] that is dual to each."""
    basis, rotations = mandel_basis(state.dim), cartesian_rotations(state.group, state.cell)
    turned = rotations[:, None] @ basis @ rotations.transpose(0, 2, 1)[:, None]
    turns = np.einsum("iab,gjab->gij", basis, turned)
    unit = np.eye(len(basis))
    # The dilation keeps the whole group, so it is the cheapest strain.
    dilation = np.trace(basis, axis1=1, axis2=2) / state.dim**0.5
    strains = []
    forms: list[np.ndarray] = []
    for strain in [dilation, *unit, *(a + b for a, b in itertools.combinations(unit, 2))]:
        images = turns @ strain
        form = (images.T @ images).ravel() / len(turns)  # ε : C : ε = form · C for any C with the symmetry
        if np.linalg.matrix_rank([*forms, form], INDEPENDENT) > len(forms):
            strains.append(np.tensordot(strain, basis, 1))
            forms.append(form)
    return np.array(strains), np.linalg.pinv(forms).T.reshape(-1, len(basis), len(basis))


def _at_fixed_activity(gas: Gas, rest: Gas) -> tuple[float, np.ndarray]:
    """The potential and the density of a strained gas whose molecules keep the activities that they have at `rest`."""
    potential, density = 0.0, np.zeros_like(gas.w)
    for level, unstrained in zip(gas.levels, rest.levels, strict=True):
        numbers = level.weight * rest.numbers * level.Q / unstrained.Q
        potential -= float(numbers.sum())
        density += np.tensordot(numbers * gas.parts.size, level.shares, 1)
    return potential, density


def _at_fixed_fields(state: State, strain: np.ndarray, long_wave: bool) -> _Strained:
    rotations, A = cartesian_rotations(state.group, state.cell), state.cell.vectors
    keeps = abs(rotations @ strain @ rotations.transpose(0, 2, 1) - strain).max((1, 2)) < EXACT
    metrics = [4 * np.pi**2 * np.linalg.inv(A @ (np.eye(len(A)) + 2 * n * STRAIN * strain) @ A.T) for n in (-1, 1)]
    layout, rest = layout_for(state.group.select(keeps), state.grid, coupled_axes(*metrics)), linearisation(state).gas

    def measured(gas: Gas) -> tuple[float, np.ndarray]:
        return _at_fixed_activity(gas, rest) if long_wave else (gas.potential, gas.phi)

    # One at a time: a strain keeps little symmetry, so its propagators are the largest arrays of a verdict.
    (less, thinner), (more, denser) = (
        measured(Gas(state.melt, layout, metric, state.steps, layout.compress(state.w))) for metric in metrics
    )
    middle, _ = measured(rest)
    change = layout.expand(denser - thinner) / (2 * STRAIN)
    return _Strained((more - less) / (2 * STRAIN), (more - 2 * middle + less) / STRAIN**2, change)


def _stress(state: State, strains: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The tensor with the crystal's symmetry that does such work on each strain."""
    rotations = cartesian_rotations(state.group, state.cell)
    symmetric = (rotations[:, None] @ strains @ rotations.transpose(0, 2, 1)[:, None]).mean(0)
    return np.linalg.lstsq(symmetric.reshape(len(strains), -1), slopes, rcond=INDEPENDENT)[0].reshape(strains.shape[1:])


def stiffness(state: State, precision: float, long_wave: bool = False, near: Stiffness | None = None) -> Stiffness:
    """C to a relative `precision`, in the melt's own ensemble or in that of a long wave, starting from a `near` one."""
    strains, duals = _probes(state)
    strained = [_at_fixed_fields(state, strain, long_wave) for strain in strains]
    slopes, curvatures, densities = (np.array(each) for each in zip(*strained, strict=True))
    single = linearisation(state).rounding < precision and state.dim > 1
    operator = IdealResponse(
        state, Wavevector(np.zeros(state.dim), 0.0, long_wave), np.float32 if single else np.float64
    )
    sources, basis = operator.to_components(densities), basis_for(state, np.zeros(3), EVERYTHING)[0]
    unit = operator.linear.unit
    guess = near.operator.on_grid_of(state, near.fields) if near else None
    residual = (precision / max(LEAST_FIELD, unit * float(np.ptp(state.w[0])))) ** 0.5
    fields = forced(operator, basis, sources, residual, is_field=False, guess=guess).field
    relaxations = np.einsum("ncp,ncp->n", sources.conj(), fields).real / unit
    tensor = np.tensordot(curvatures + relaxations, duals, 1)
    error = (precision + TRUNCATION) * max(abs(tensor).max(), abs(curvatures).max()) + ROUNDING / unit / STRAIN**2
    return Stiffness(tensor, _stress(state, strains, slopes), float(error), operator, fields)
