"""Where to set out from a crystal: its soft modes and strains, and the supercells that can hold them."""

import itertools
import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from ..errors import InputError, whole
from ..melt import contour_unit
from ..numerics import EXACT_DIGITS
from ..observables.elastic import MANDEL, SOLVER_SHARE, VOIGT, reduced_elasticity
from ..response.modes import Mode, modes
from ..response.spectrum import Sector, Spectrum, spectrum
from ..response.strain import mandel_basis, stiffness
from ..response.wavevector import k_text, named_points, read_k
from ..scft.scales import wavenumber
from ..scft.state import State
from ..structures.distortions import Distortion, cells_for, mode_distortions, reciprocal_lattice, strain_distortions

log = logging.getLogger(__name__)

STRAIN = "strain"  # in place of an irrep
MAX_CELLS = 12
FIRST_COUNT, MOST_COUNT = 8, 300  # eigenvalues among which the Nth mode is looked for
SCAN_PRECISION = 3e-3  # enough to put modes in order
SCAN = np.linspace(0, 1.5, 11)  # wavenumbers along a uniform direction, in units of the crystal's
WAVELENGTH_RANGE = 1.5  # a band's minimum along such a direction is sought within this factor
WAVELENGTH_PRECISION = 5e-3  # relative, of that search
SAME_STIFFNESS = 1e-6  # relative; symmetry makes such eigenvalues equal
ENOUGH = 0.75  # an approximant with this share of the softest eigenvalue is not passed over for a larger supercell


class Perturbation(NamedTuple):
    """A mode to follow, and a `remark` on how its k was chosen.

    For a uniform strain, `strains` [partner, dim, dim] are its Cartesian tensors. The mode then has the irrep "strain"
    and no fields, and its value is the stiffness.
    """

    mode: Mode
    remark: str = ""
    strains: np.ndarray | None = None

    def distortions(self, max_cells: int) -> list[Distortion]:
        """The distinct symmetric ways to follow it, with both signs, in supercells of up to `max_cells` cells."""
        mode = self.mode
        if self.strains is not None:
            return strain_distortions(mode.state, self.strains)
        return [] if mode.fields is None else mode_distortions(mode.state, mode.k, mode.fields, max_cells)


def is_negative(mode: Mode) -> bool:
    """Whether the mode lowers the free energy, by more than its error."""
    return mode.value < -mode.error


def mode_text(mode: Mode) -> str:
    """A mode or a strain in a few words."""
    if mode.irrep == STRAIN:
        return f"a uniform {mode.label}, of stiffness {mode.value:.4g} ± {mode.error:.0e}"
    return repr(mode)


def _eigenstrains(state: State, tensor: np.ndarray, error: float) -> list[Perturbation]:
    """Those of a stiffness in Mandel's basis, the softest first. The `error` is that of each of its elements."""
    values, vectors = np.linalg.eigh(tensor)
    strains = np.tensordot(vectors.T, mandel_basis(state.dim), 1)
    breaks = np.flatnonzero(np.diff(values) > SAME_STIFFNESS * abs(values).max()) + 1
    error, gamma = len(values) ** 0.5 * error, np.zeros(state.dim)
    return [
        Perturbation(
            Mode(state, gamma, float(level[0]), error, len(level), STRAIN, None, False, 1.0, None), "", partners
        )
        for level, partners in zip(np.split(values, breaks), np.split(strains, breaks), strict=True)
    ]


def strain_perturbations(state: State) -> list[Perturbation]:
    """The strains that the stiffness keeps apart, the softest first."""
    moduli, rows = reduced_elasticity(state, state.settings.tol), VOIGT[state.dim]
    tensor = moduli.stiffness[np.ix_(rows, rows)] * np.outer(MANDEL[rows], MANDEL[rows])
    return _eigenstrains(moduli.state, tensor, moduli.error)


def downhill_strains(state: State) -> list[Perturbation]:
    """The strains that lower the free energy at the state's own resolution. Their errors leave that resolution out.

    A search needs only their directions, and the full error bar of a nearly marginal crystal can take minutes.
    """
    moduli = stiffness(state, SOLVER_SHARE * state.settings.tol)
    return [strain for strain in _eigenstrains(state, moduli.tensor, moduli.error) if strain.mode.value < 0]


def listed_mode(state: State, k: Any, number: int | None = None, irrep: str | None = None) -> Mode:
    """The mode with this number, from 1, in the list that `modes` gives; or else the lowest that is no translation."""
    translations = 0 if read_k(state, k).any() else state.dim
    count = FIRST_COUNT if number else translations + 1
    while True:
        listed = modes(state, k, count, irrep=irrep)
        wanted = listed.modes[number - 1 :] if number else [mode for mode in listed.modes if not mode.translation]
        if wanted:
            return wanted[0]
        if len(listed.eigenvalues) < count or count > MOST_COUNT:
            raise InputError(f"There is no mode {number or 1}: the list has {len(listed.modes)}, counted from 1.")
        count *= 3


def negative_modes(state: State, k: Any) -> list[Mode]:
    """All the modes at k that are certainly unstable, the lowest first."""
    count = FIRST_COUNT
    while (listed := modes(state, k, count)).eigenvalues[-1] < 0 and len(listed.eigenvalues) == count < MOST_COUNT:
        count *= 3
    return [mode for mode in listed.modes if is_negative(mode) and not mode.translation]


def _approximants(state: State, k: np.ndarray, max_cells: int) -> Iterator[np.ndarray]:
    """Ever nearer wavevectors that have the symmetry of k, and fit ever larger supercells."""
    group, own = state.group, k[: state.dim]
    basis, keeping = reciprocal_lattice(group), group.laue[group.allows(own @ group.laue - own)]
    around = np.array(list(itertools.product((0, 1, -1), repeat=state.dim)))
    least = np.inf
    for cells in range(1, max_cells + 1):
        trials = (np.rint(cells * own @ np.linalg.inv(basis)) + around) @ basis / cells
        trials = trials[group.allows(trials @ keeping - trials).all(0)]
        gaps = np.linalg.norm((trials - own) @ state.cell.reciprocal, axis=1).round(EXACT_DIGITS)
        if len(trials) and gaps.min() < least:
            least = gaps.min()
            yield np.r_[trials[gaps.argmin()], k[state.dim :]]


def fits(state: State, k: np.ndarray, max_cells: int) -> bool:
    """Whether a wave at k fits a supercell of up to so many primitive cells."""
    return not state.ordered or (cells_for(state.group, k[None, : state.dim]) or np.inf) <= max_cells


def commensurate(mode: Mode, max_cells: int) -> Perturbation | None:
    """The mode, if it fits a supercell; or else its band at a simple k nearby, where it must not have turned positive.

    Of an unstable band, the approximant is the simplest that is nearly as unstable. Of a stable one it is the nearest
    that is not Γ.
    """
    state = mode.state
    if fits(state, mode.k, max_cells):
        return Perturbation(mode)
    choices = list(_approximants(state, mode.k, max_cells))
    if mode.value >= 0:
        choices = [k for k in choices[-1:] if k[: state.dim].any()]
    else:
        values, softest = list[float](), mode.value * contour_unit(state.melt)
        for k in choices:
            values.append(_lowest(spectrum(state, k, state.dim + 1, abs(softest) * (1 - ENOUGH) / 4)))
            if values[-1] < ENOUGH * softest:
                break
        choices = [choices[int(np.argmin(values))]] if min(values, default=0) < 0 else []
    if not choices:
        return None
    near = listed_mode(state, choices[-1])
    if mode.value < 0 <= near.value:
        return None
    remark = f"k = {k_text(state, mode.k)} fits no supercell of up to {max_cells} cells, so this is an approximant"
    return Perturbation(near, remark)


def chosen_perturbation(
    state: State, k: Any, number: int | None, irrep: str | None, max_cells: int
) -> tuple[Mode, Perturbation | None]:
    """The mode or the strain that a user asks for; and the perturbation to follow, if a supercell can hold one."""
    number = None if number is None else whole(number, "mode")
    if str(irrep).strip().lower() == STRAIN:
        if k is not None and read_k(state, k).any():
            raise InputError("A strain is uniform, so it has no wavevector: leave k out.")
        perturbations = strain_perturbations(state)
        if number and number > len(perturbations):
            raise InputError(f"There is no strain {number}: {state.phase} has {len(perturbations)}, counted from 1.")
        perturbation = perturbations[(number or 1) - 1]
        return perturbation.mode, perturbation
    if k is None and not state.ordered:
        raise InputError("The disordered melt has no zone: give k, or leave the choice of the mode to symrpa.")
    mode = listed_mode(state, "G" if k is None else k, number, irrep)
    if mode.translation:
        raise InputError(f"Mode {number} is a rigid translation, which changes nothing: choose another.")
    return mode, commensurate(mode, max_cells)


def _lowest(solved: Spectrum) -> float:
    """The lowest eigenvalue that is not that of a rigid translation."""
    levels = [level for level in solved.levels if not solved.is_translation(level)]
    return levels[0].value if levels else np.inf


def _minima_above(state: State, point: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """The lowest eigenvalue at a point of the zone, and its minima along the uniform direction."""

    def at(across: float) -> float:
        return _lowest(spectrum(state, np.r_[point, across], state.dim + 1, SCAN_PRECISION))

    if state.dim == 3:
        yield _lowest(spectrum(state, point, 1 if point.any() else 4, SCAN_PRECISION)), point
        return
    sizes = SCAN * wavenumber(state)
    values = [at(size) for size in sizes]
    yield values[0], point
    for n in range(1 if point.any() else 2, len(sizes) - 1):  # beside Γ, the translations are on their way to 0
        if values[n - 1] > values[n] <= values[n + 1]:
            best = scipy.optimize.minimize_scalar(
                at, bounds=sizes[[n - 1, n + 1]], options={"xatol": WAVELENGTH_PRECISION * sizes[n]}
            )
            yield best.fun, np.r_[point, best.x]


def at_own_wavelength(mode: Mode) -> Mode:
    """The mode's band at its nearest minimum along the uniform direction. A free cell would slide there at no cost."""
    state, sector = mode.state, Sector(irrep=mode.irrep)
    point, across = mode.k[: state.dim], float(np.linalg.norm(mode.k[state.dim :]))
    if not across or not state.ordered:
        return mode

    def at(size: float) -> float:
        return _lowest(spectrum(state, np.r_[point, size], 1, SCAN_PRECISION, sector))

    bounds = across / WAVELENGTH_RANGE, across * WAVELENGTH_RANGE
    best = scipy.optimize.minimize_scalar(at, bounds=bounds, options={"xatol": WAVELENGTH_PRECISION * across})
    return listed_mode(state, np.r_[point, best.x], irrep=mode.irrep)


def soft_points(state: State, max_cells: int) -> list[tuple[float, np.ndarray]]:
    """The lowest eigenvalue, roughly, and k, at each special point that a supercell can hold; the softest first.

    For layers and cylinders, the softest waves along the uniform directions above those points count too.
    """
    log.info("Looking for the soft modes of %s", state.title)
    points = np.unique(list(named_points(state).values()), axis=0)
    minima = [entry for point in points if fits(state, point, max_cells) for entry in _minima_above(state, point)]
    return sorted(minima, key=lambda entry: entry[0])
