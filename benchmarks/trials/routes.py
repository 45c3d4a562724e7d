"""Other routes to a result, which share as little as they can with the route that is on trial."""

import contextlib
import dataclasses

import numpy as np

import spacegroups
import symrpa
from symrpa.melt import is_disperse, with_amount
from symrpa.parameters import varied
from symrpa.resolution.branch import follow
from symrpa.resolution.forecasts import potential
from symrpa.response.davidson import Precision
from symrpa.response.spectrum import Query, spectra, spectrum
from symrpa.response.strain import stiffness
from symrpa.response.wavevector import crystal_k, named_points
from symrpa.scft.architecture import as_a_blend
from symrpa.scft.continuation import check_structure, polish, regridded
from symrpa.scft.ensembles import polish_in_any_ensemble
from symrpa.structures.phases import find_phase
from symrpa.zone.band_points import gamma_spectrum

from .melts import Case, Random, onset, scaled

FINER_GRID = {1: 1.7, 2: 1.6, 3: 1.45}  # errors fall exponentially with the grid, so these leave under a hundredth
FINER_STEPS = {1: 3.5, 2: 3.5, 3: 3}
SCANNED = {1: 80, 2: 60, 3: 24}  # random wavevectors
IN_THE_PLANE = 8  # so many of them, the special points first, are also tried at the softest mode's height
PHI_STEP = 4e-3  # of the finite difference F″(φ)
SLACK = 0.05  # a scanned value may be off by this share of its height above those that would be a fault
STIFFNESS_PRECISION = 1e-4


def far_finer(
    state: symrpa.State, grid: float | None = None, steps: float | None = None, residual: float | None = None
) -> symrpa.State:
    """The same solution on a resolution whose error is negligible, converged to rounding."""
    sizes = np.array(state.grid) * (grid or FINER_GRID[state.dim]) / 2
    guess = regridded(
        state, state.group.legal_grid(2 * np.ceil(sizes)), state.steps * (steps or FINER_STEPS[state.dim])
    )
    settings = dataclasses.replace(state.settings, tol=1e-7, fixed_grid=True, fixed_steps=True)
    guess, residual = dataclasses.replace(guess, settings=settings), residual or (1e-11 if state.dim < 3 else 1e-9)
    try:
        return polish(guess, residual, 2000)
    except symrpa.ConvergenceError:  # where the composition is soft, the open equations stall
        return polish_in_any_ensemble(guess, residual)


def by_continuation(case: Case) -> symrpa.State | None:
    """The phase, followed from the same molecules at other segregations and in other amounts."""
    melt, mixture = case.melt, len(case.melt.species) > 1
    for easier in [melt] + ([varied(melt, {"phi.2": 0.02})] if mixture else []):
        for strength in (1.5, 1.15, 2.5):
            with contextlib.suppress(symrpa.ConvergenceError):
                start = symrpa.solve(scaled(easier, strength * onset(easier)), case.phase, core="A", tol=0.03)
                return symrpa.solve(melt, start, tol=case.tol)
    return None


def reaches(state: symrpa.State, melt: symrpa.Melt) -> bool:
    """Whether the state's branch goes on to another melt."""
    try:
        follow(state, melt)
    except symrpa.ConvergenceError:
        return False
    return True


def is_the_phase(state: symrpa.State) -> bool:
    """Whether A is still in the core. A branch can turn smoothly into one with another monomer there."""
    try:
        check_structure(state, find_phase(state.phase).pattern(state.grid), state.phi[state.melt.monomers.index("A")])
    except symrpa.OrderLostError:
        return False
    return True


def is_minimum(state: symrpa.State) -> bool:
    """Whether the state could be a minimum among the structures of its own group."""
    lowest = symrpa.modes(state, "G", 1, subgroup=state.group).modes[0]
    return lowest.value > -lowest.error


def pinning(state: symrpa.State, precision: float) -> float:
    """What a translation costs on the state's grid."""
    found = gamma_spectrum(state, Precision(precision))
    return max((abs(x.value) for x in found.levels if found.translation_share(x) > 0.5), default=0.0)


def scan(random: Random, state: symrpa.State, softest: symrpa.Mode, least: float) -> tuple[float, np.ndarray]:
    """The lowest eigenvalue, and its k, at the special points and at random wavevectors, each solved from cold.

    Some lie in the plane of the `softest` mode of a verdict. Values near that mode's, or near zero if it is positive,
    are found within `least`, and higher ones roughly.
    """
    q = 2 * np.pi / min(state.cell.lengths) * (1 if state.dim == 1 else 1.2)
    points = [np.pad(k, (0, 3 - state.dim)) for k in named_points(state).values()]
    for n in range(SCANNED[state.dim]):
        k = random.uniform(-1, 1, 3)
        k[: state.dim] = spacegroups.reduce_k(state.group, state.cell.vectors, k[: state.dim]).k
        if n % 3 == 0 and state.dim < 3:
            k[: state.dim] = points[random.integers(len(named_points(state)))][: state.dim]
        k[state.dim :] *= 2 * q / (3 - min(state.dim, 2)) ** 0.5
        points.append(k * (0.25 if n % 4 == 1 else 1))
    if state.dim < 3:
        points += [np.r_[k[: state.dim], softest.k[state.dim :]] for k in points[:IN_THE_PLANE]]
    precision = Precision(least, SLACK, min(softest.value, 0))
    values = [each.values[0] for each in spectra(state, [Query(k, 1, precision) for k in points])]
    return float(min(values)), points[int(np.argmin(values))]


def long_wave(state: symrpa.State, k: np.ndarray, pinned: float) -> float:
    """The lowest eigenvalue at a small k in the direction of `k`, less that at Γ: by a direct solve."""
    direction = symrpa.response.wavevector.cartesian_k(state, k)
    q = 0.02 * 2 * np.pi / max(state.cell.lengths) * direction / np.linalg.norm(direction)
    rest, wave = (spectrum(state, x, 1, 1e-10).values[0] for x in (np.zeros(3), crystal_k(state, q)))
    return float(wave - max(rest, -pinned))


def curvature(state: symrpa.State) -> float:
    """F″(φ) of a mixture of two species, on the state's resolution."""
    energies = []
    for phi in state.fractions[1] + PHI_STEP * np.array([-1, 0, 1]):
        species = [with_amount(x, share) for x, share in zip(state.melt.species, (1 - phi, phi), strict=True)]
        guess = dataclasses.replace(state, melt=state.melt.replace(species=species), fractions=np.array([1 - phi, phi]))
        energies.append(potential(polish(guess, 1e-8)))
    return float(np.diff(energies, 2)[0]) / PHI_STEP**2


def opened_stiffness(state: symrpa.State) -> float:
    """The least eigenvalue of the stiffness with every chemical potential given, that of each length too."""
    if is_disperse(state.melt):
        blend = state.melt.replace(species=as_a_blend(state.melt, state.steps))
        state = polish(dataclasses.replace(state, melt=blend, fractions=np.array([x.phi for x in blend.species])), 1e-8)
    species = [with_amount(x, mu=float(mu)) for x, mu in zip(state.melt.species, state.mu, strict=True)]
    melt = state.melt.replace(species=species) if len(species) > 1 else state.melt
    return float(np.linalg.eigvalsh(stiffness(dataclasses.replace(state, melt=melt), STIFFNESS_PRECISION).tensor)[0])
