"""One try of `discover`, and the rungs by which what it finds climbs to a solution.

A rough grid pins and distorts, and leaves the free energy too low by an amount that differs from one structure to the
next. So a state on a lower rung has a generous error, and serves only to say which structures are certainly too high.
"""

import dataclasses
from collections import deque

import numpy as np

from ..errors import ConvergenceError
from ..resolution.accuracy import steps_change
from ..resolution.forecasts import (
    LEFT_BY_STEPS,
    MANY_STEPS,
    STILL_TO_COME,
    cutoff,
    energy_forecast,
    steps_for,
    wavenumber_for,
)
from ..scft.fourier import gradient_energy
from ..scft.scales import pattern_size
from ..scft.state import State
from ..structures.distortions import Distortion
from ..structures.symmetry import (
    KEEPS_SHAPE,
    MOST_ASYMMETRY,
    in_setting,
    is_hidden,
    is_uniform,
    setting_of,
    state_waves,
)
from .downhill import Search, first_step, points_downhill
from .minimiser import FIRST_PRECISION
from .surface import Point, Surface

ROUGH_SETTLED, ROUGH_LEVEL = 2e-2, 1e-3  # of a try, in the units of Surface
FINER_SETTLED, FINER_LEVEL = 3e-3, 1e-4
FIRST_GRADIENT = 1e-2  # its precision at a start, which is far from any minimum
MOST_STEPS = 150  # downhill. Nine tries in ten that end at all take under half of these
LONGEST_SHEAR = 2.3  # of a try's cell. Most that go further are bent layers, which draw it out without end
# A try that is still above the ceiling if it falls PATIENCE times as far as in its last RECENT_STEPS is given up. That
# spares about half of the steps. One low find in ten is lost, where it lingers at a saddle on its way. Tries in a plane
# are all finished: they are so cheap that giving them up spares only a few percent of a search.
RECENT_STEPS, PATIENCE = 8, 6
FINER_TOL = 0.05  # of the second rung's steps
LEAST_FINER = 1.2  # that grid over the first, so that what was pinned is set free
UNSETTLED = 1e-4  # of the pattern's energy: what a search leaves that has not quite come to rest
BENT = 0.015  # of ⟨|∇φ|²⟩ along one direction. Bent layers are left with under 0.01, and flat networks have 0.1
ACROSS = 0.25  # of the rms wavenumber of such a bend: a wave with less along the bend is no part of it


class TooHighError(ConvergenceError):
    """A try has all but come to rest, far above the structures that matter."""


def _bottom(first: Surface, start: Point, search: Search, ceiling: float = np.inf) -> State:
    """The minimum below a point. Raises ConvergenceError if it is too far, or its free energy above the `ceiling`."""
    recent: deque[float] = deque(maxlen=RECENT_STEPS + 1)
    doubt = 0.0  # how much lower a finer grid and more steps could make it; measured only when it could decide
    for step, (surface, point, has_melted) in enumerate(points_downhill(first, start, search)):
        if has_melted:
            return dataclasses.replace(surface.state(point), phase="disordered")
        if step == MOST_STEPS:
            raise ConvergenceError(f"No minimum was reached in {MOST_STEPS} steps downhill.")
        recent.append(surface.free_energy(point))
        hope = recent[-1] - PATIENCE * (max(recent) - min(recent))
        if step >= RECENT_STEPS and hope - doubt > ceiling:
            rough = estimated(surface.state(point))
            doubt = recent[-1] - (rough.free_energy - rough.error)
            if hope - doubt > ceiling:
                raise TooHighError
    return surface.state(point)


def estimated(state: State) -> State:
    """A state on a lower rung with its free energy as many more steps make it, and with a generous error."""
    if is_uniform(state):
        return dataclasses.replace(state, phase="disordered")
    change, N = steps_change(state, MANY_STEPS * state.steps), state.melt.N
    pattern = abs(((state.w - state.w.mean(tuple(range(1, state.w.ndim)), keepdims=True)) * state.phi).sum(0).mean())
    error = LEFT_BY_STEPS * abs(change) + energy_forecast(state) + UNSETTLED * pattern
    return dataclasses.replace(state, free_energy=state.free_energy + (1 + STILL_TO_COME) * change / N, error=error / N)


def rough_minimum(guess: State, ceiling: float) -> State:
    """The first rung: downhill from a guess on its own coarse grid, with the cell free."""
    search = Search(cutoff(guess.cell, guess.grid) / LEAST_FINER, 1.0, ROUGH_SETTLED, ROUGH_LEVEL, LONGEST_SHEAR)
    surface = Surface(guess)
    return _bottom(surface, surface.at(surface.start, FIRST_GRADIENT), search, ceiling if guess.dim == 3 else np.inf)


def minimum_beside(state: State, distortion: Distortion, search: Search) -> State:
    """The first rung, from a saddle along one of its unstable directions."""
    surface, _, point, _ = first_step(state, distortion, search)
    return _bottom(surface, point, search._replace(settled=FINER_SETTLED, level=FINER_LEVEL / 10))


def straightened(state: State) -> State:
    """Layers or cylinders that are only bent, averaged along themselves; any other state as it is.

    A bend of wavenumber q costs q⁴. So going downhill draws the cell out and leaves the bend, where it would seem to
    be a structure of its own.
    """
    squares, axes = np.linalg.eigh(gradient_energy(state.phi, state.cell))
    along = squares < BENT * squares.sum()
    if not along.any() or is_uniform(state):
        return state
    waves = state_waves(state)
    bending = np.linalg.norm(waves.h @ state.cell.reciprocal @ axes[:, along], axis=1)
    spread = (BENT * squares.sum()) ** 0.5 / pattern_size(state)
    w, phi = np.split(waves.where(bending < ACROSS * spread).on_grid(state.grid), 2)
    return dataclasses.replace(state, w=w, phi=phi)


def finer_minimum(state: State) -> State:
    """The second rung: downhill on a finer grid, and in the full group of the structure."""
    wavenumber = max(wavenumber_for(state, KEEPS_SHAPE), LEAST_FINER * cutoff(state.cell, state.grid))
    search, allowed = Search(wavenumber, FINER_TOL, FINER_SETTLED, FINER_LEVEL), MOST_ASYMMETRY
    state = dataclasses.replace(state, steps=min(state.steps, steps_for(state, FINER_TOL)))
    for is_first in (True, False):
        state = straightened(state)
        if is_hidden(state, setting := setting_of(state, allowed)):
            state = in_setting(state, setting)
        elif not is_first:
            break
        surface = Surface(search.refitted(state))
        state = _bottom(surface, surface.at(surface.start, 100 * FIRST_PRECISION), search)
        if is_uniform(state):
            break
    return state
