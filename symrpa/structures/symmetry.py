"""A state in its true dimension and its full group, whatever cell, origin and group it was solved in."""

import dataclasses

import numpy as np

from spacegroups import GroupError, Setting, SpaceGroup, standard_setting

from ..numerics import EXACT
from ..resolution.forecasts import cutoff, grid_for, wavenumber_for
from ..scft.gas import check_memory
from ..scft.scales import contrast
from ..scft.state import State
from ..scft.waves import Waves, outwardness, waves_of
from .solver import solve

# All of these are amplitudes of a density wave, relative to the strongest one.
LEAST_ASYMMETRY = 2e-3  # what is left in the soft modes of a loosely converged solution
MOST_ASYMMETRY = 0.03  # more than this is structure, however rough the field
NEGLIGIBLE = 1e-7
NOISE_MARGIN = 3.0  # an operation compares two noisy waves, and its translation is fitted to noisy phases

EDGE = 0.8  # waves further out than this show the noise of a field, and what its grid cuts off
EXACT_CELL = 1e-4  # the strain within which a cell that is held fixed counts as symmetric
NO_PATTERN = 1e-5  # a smaller variation of the volume fractions is the homogeneous melt
FEWEST_HARMONICS = 3.0  # a grid holds at least this multiple of the strongest wave
KEEPS_SHAPE = 0.1  # the forecast of the coarsest grid on which a soft crystal stays the structure that it is
TAIL = 5e-3  # times √tol: a wave so weak changes eigenvalues by about tol, as they are quadratic in it


def is_uniform(state: State) -> bool:
    """Whether the state has no pattern, whatever it is called."""
    return not state.ordered or contrast(state) < NO_PATTERN


def _noise(waves: Waves, grid: tuple[int, ...]) -> float:
    return float(waves.strengths[outwardness(waves.h, grid, waves.cell) > EDGE + EXACT].max(initial=0))


def _density_waves(state: State) -> Waves:
    waves = waves_of(state.phi, state.cell)
    return waves.where(waves.strengths > NEGLIGIBLE)


def setting_of(state: State, allowed: float | None = None) -> Setting:
    """The full group of the densities, and the way to its standard cell. Noise sets the default `allowed`."""
    waves = _density_waves(state)
    allowed = allowed or float(np.clip(NOISE_MARGIN * _noise(waves, state.grid), LEAST_ASYMMETRY, MOST_ASYMMETRY))
    waves = waves.held_by(state.grid)
    strain = allowed if state.settings.relax else EXACT_CELL
    return standard_setting(waves.h, waves.c, state.cell.vectors, allowed, strain)


def repeats(state: State, setting: Setting) -> int:
    """How many of the structure's primitive cells there are in a primitive cell of the state's group."""
    if setting.group.dim < state.dim:
        return 1
    return round(abs(np.linalg.det(setting.basis)) * len(setting.group.centring) / len(state.group.centring))


def is_hidden(state: State, setting: Setting) -> bool:
    """Whether the setting has symmetry that the state's own group lacks."""
    more_rotations = len(setting.group.cosets) > len(state.group.cosets)
    return setting.group.dim < state.dim or more_rotations or repeats(state, setting) > 1


def bandwidth(state: State, tol: float) -> float:
    """The wavenumber up to which a grid in any other cell must hold this state's waves, for errors of about `tol`."""
    waves = _density_waves(state)
    weakest = max(TAIL * tol**0.5, min(_noise(waves, state.grid), MOST_ASYMMETRY))
    needed = waves.wavenumbers[waves.strengths > weakest + EXACT].max()
    return float(max(needed, FEWEST_HARMONICS * waves.leading_wavenumber))


def state_waves(state: State) -> Waves:
    """The waves of w, and after them those of φ."""
    return waves_of(np.concatenate([state.w, state.phi]), state.cell)


def rebuilt(state: State, waves: Waves, group: SpaceGroup, wavenumber: float) -> State:
    """A guess with the given `state_waves` and group, on a grid that holds `wavenumber`."""
    grid = grid_for(group, waves.cell, wavenumber)
    check_memory(state.melt, np.prod(grid, dtype=float) / len(group.rotations), state.steps, grid)
    w, phi = np.split(group.symmetrize(waves.on_grid(grid)), 2)
    settings = dataclasses.replace(state.settings, fixed_grid=False)
    return dataclasses.replace(state, group=group, cell=waves.cell, w=w, phi=phi, settings=settings)


def in_setting(state: State, setting: Setting) -> State:
    """The state as a guess in the standard cell of the setting."""
    waves = state_waves(state).in_setting(setting)
    for_shape = min(wavenumber_for(state, KEEPS_SHAPE), cutoff(state.cell, state.grid))
    return rebuilt(state, waves, setting.group, max(bandwidth(state, state.settings.tol), for_shape))


def standardised(state: State, setting: Setting) -> State:
    """The state, solved again in the standard cell of the setting."""
    return solve(state.melt, in_setting(state, setting))


def in_true_dimension(state: State) -> tuple[State, str]:
    """The state to judge in place of this one, and a remark on any symmetry that it hides.

    Layers and cylinders leave a cell of more dimensions. Anything else stays in its cell, to which k then refers. A
    weak wave can decide a verdict, so none is put down to the grid's noise here.
    """
    if not state.ordered:
        return state, ""
    if is_uniform(state):
        return solve(state.melt, "disordered", tol=state.settings.tol), "The fields are uniform."
    try:
        setting = setting_of(state)
        if setting.group.dim < state.dim:
            setting = setting_of(state, LEAST_ASYMMETRY)
    except GroupError:  # operations at the very edge of the tolerance; the state's own group will do
        return state, ""
    symbol, count = setting.group.symbol, repeats(state, setting)
    if setting.group.dim < state.dim:
        remark = f"The structure has hidden symmetry: it varies in only {setting.group.dim} of {state.dim} dimensions"
        return standardised(state, setting), f"{remark}, so it was judged in {symbol}, to which k refers."
    if not is_hidden(state, setting):
        return state, ""
    cell = f", with a primitive cell {count} times smaller" if count > 1 else ""
    return state, f"The structure has hidden symmetry, {symbol}{cell}; `identify` gives it in that cheaper form."
