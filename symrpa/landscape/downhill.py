"""From a distorted crystal down to the next minimum in its subgroup, with the cell free.

A search needs the shape of the landscape and not its last digit, so it is made on a grid and with steps of its own.
What it finds is solved again at the resolution that was asked for.
"""

import dataclasses
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..errors import ConvergenceError
from ..melt import contour_unit
from ..resolution.forecasts import grid_for, interface_wavenumber, steps_for
from ..response.modes import Mode
from ..scft import uniform
from ..scft.continuation import regridded
from ..scft.scales import contrast
from ..scft.state import State
from ..scft.waves import waves_of
from ..structures.distortions import Distortion
from ..structures.symmetry import FEWEST_HARMONICS, bandwidth
from .minimiser import FIRST_PRECISION, LEVEL, SETTLED, Minimiser
from .surface import Point, Surface

ROUGHEST = 1e-2  # the largest tol of a search
SIGN_SHARE = 0.2  # the tol of a search is at most this share of the mode's eigenvalue, so that it keeps its sign
INTERFACE_WAVES = 1.5  # a grid holds this multiple of the wavenumber at which a propagator decays in the field
FIRST_STEP = 0.03  # along the mode, relative to the crystal's own waves: clear of the grid's noise, and still harmonic
FIRST_STRAIN = 0.01
FLOOR_STEP, FLOOR_GRADIENT = 2e-3, 2e-4  # within these, a point is on the floor of its valley

MOST_STRAIN = 0.1  # beyond this, or beyond a pattern of twice or half the size, the surface is set up anew
MOST_GROWTH = 2.0
LONGEST_STRETCH = 1.7  # of the cell along any direction. Bain's path from bcc to fcc, a long one, takes 1.26
COARSER = 1.3  # of the wavelength. The phases of one melt differ in it by a tenth or so
LONGEST_SHEAR = 4.0
MOST_ROUNDS = 60
MELTED = 1e-3  # volume fractions that vary by less, and are still fading, are the disordered melt


class CoarseningError(ConvergenceError):
    """The cell grows without end, as the structure parts into ever larger grains or phases."""


def failure_text(error: Exception) -> str:
    """The first sentence of an error, as a clause."""
    text = str(error).split(". ")[0].rstrip(".")
    return text[:1].lower() + text[1:]


class Search(NamedTuple):
    """The resolution of a search: its grids hold `wavenumber`, and its steps are those of `tol`.

    It is at a minimum where the step there is below `settled`, and the gradient below `level`. It is given up where
    the cell has been drawn out by more than `shear`.
    """

    wavenumber: float
    tol: float
    settled: float = SETTLED
    level: float = LEVEL
    shear: float = LONGEST_SHEAR

    @classmethod
    def near(cls, state: State, mode: Mode | None = None, roughest: float = ROUGHEST) -> "Search":
        """One that keeps the shape of the state, and the sign of the mode."""
        allowed = min(SIGN_SHARE * abs(mode.value) * contour_unit(state.melt), roughest) if mode else roughest
        tol = max(allowed, state.settings.tol)
        if state.ordered:
            return cls(bandwidth(state, tol), tol)
        return cls(FEWEST_HARMONICS * uniform.ordering_wave(state.melt, state.fractions).k, tol)

    def distorted(self, state: State, distortion: Distortion, amplitude: float) -> State:
        """The distorted state at this resolution, with its cell free."""
        steps = state.steps if state.settings.fixed_steps else min(state.steps, steps_for(state, self.tol))
        state = dataclasses.replace(state, steps=steps, settings=dataclasses.replace(state.settings, relax=True))
        guess = distortion.applied(state, amplitude, self.wavenumber)
        return dataclasses.replace(guess, phase=f"{state.phase} distorted to {distortion.group.symbol}")

    def refitted(self, state: State) -> State:
        """The state on a grid and with steps that still do, now that its cell and its interfaces have changed."""
        grid = grid_for(state.group, state.cell, max(self.wavenumber, INTERFACE_WAVES * interface_wavenumber(state)))
        steps = state.steps if state.settings.fixed_steps else max(state.steps, steps_for(state, self.tol))
        return regridded(state, grid, steps)


class FirstStep(NamedTuple):
    """The `crystal` as a point of a surface, and the lowest `point` a small step from it along the unit `direction`."""

    surface: Surface
    crystal: Point
    point: Point
    direction: np.ndarray


def first_step(state: State, distortion: Distortion, search: Search) -> FirstStep:
    """The first step along a distortion. All else relaxes while it is held, so that the step keeps its sign."""
    surface = Surface(search.distorted(state, distortion, FIRST_STRAIN if distortion.stretch.any() else FIRST_STEP))
    crystal = surface.at(surface.position(search.distorted(state, distortion, 0.0)), FIRST_PRECISION)
    direction = surface.held_in_place(surface.start - crystal.x)
    direction /= np.linalg.norm(direction)
    point = Minimiser(surface, direction).lowest(surface.at(surface.start, FIRST_PRECISION), FLOOR_STEP, FLOOR_GRADIENT)
    return FirstStep(surface, crystal, point, direction)


def is_outgrown(surface: Surface, point: Point) -> bool:
    """Whether a point is too far from the surface's first state for its scales and its grid."""
    strained = np.linalg.norm(surface.strain(point.x)) > MOST_STRAIN
    return bool(strained or not 1 / MOST_GROWTH < surface.amplitude(point.x) < MOST_GROWTH)


def _wavelength(state: State) -> float:
    """The mean over the density's waves, by their power."""
    waves = waves_of(state.phi, state.cell)
    waves = waves.where(waves.wavenumbers > 0)
    return float(np.average(2 * np.pi / waves.wavenumbers, weights=(abs(waves.c) ** 2).sum(0)))


def check_stretch(state: State, first: State, shear: float = LONGEST_SHEAR) -> None:
    """Raise CoarseningError if the cell and the pattern's wavelength have grown beyond any change of crystal.

    A long shear stretches the cell too, but its domains part and join so as to keep their spacing.
    """
    stretch = scipy.linalg.eigvalsh(state.cell.metric, first.cell.metric)[-1] ** 0.5
    if stretch > LONGEST_STRETCH and _wavelength(state) > COARSER * _wavelength(first):
        raise CoarseningError("The cell grows without end.")
    if stretch > shear:
        raise ConvergenceError(f"The cell is drawn out more than {shear:g} times, with no minimum in sight.")


def has_melted(state: State) -> bool:
    """Whether next to nothing is left of the pattern."""
    return contrast(state) < MELTED


def points_downhill(surface: Surface, point: Point, search: Search) -> Iterator[tuple[Surface, Point, bool]]:
    """The points from one down to a minimum within the surface's group, each with whether its pattern has melted."""
    first = surface.guess
    for _ in range(MOST_ROUNDS):
        yield surface, point, False
        for point in Minimiser(surface).steps(point, search.settled, search.level):  # noqa: B020 (it goes on from each)
            yield surface, point, False
            if is_outgrown(surface, point):
                break
        if not is_outgrown(surface, point):
            return
        state = surface.state(point)
        if surface.amplitude(point.x) < 1 and has_melted(state):
            yield surface, point, True
            return
        check_stretch(state, first, search.shear)
        surface = Surface(search.refitted(state))
        point = surface.at(surface.start, search.level * FIRST_PRECISION / LEVEL)
    raise ConvergenceError("The pattern goes on changing, and no minimum is in sight.")


def downhill(surface: Surface, point: Point, search: Search) -> Iterator[State]:
    """The states at those points. If the pattern melts, so does the last."""
    for there, place, is_melted in points_downhill(surface, point, search):
        state = there.state(place)
        yield dataclasses.replace(state, phase="disordered") if is_melted else state


def slid(state: State, search: Search) -> State:
    """The minimum below a state, within its group. It is called disordered if the pattern melts on the way."""
    surface = Surface(state)
    return deque(downhill(surface, surface.at(surface.start, FIRST_PRECISION), search), maxlen=1)[0]
