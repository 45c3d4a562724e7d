"""Going downhill on a Surface, by L-BFGS with short steps.

A library's line search may leap into another valley, and expects exact values. Here no step is longer than a small
part of the pattern, so the path stays in the valley that it starts in; and each value is only as precise as the size
of the gradient calls for.
"""

import dataclasses
import logging
from collections import deque
from collections.abc import Iterator

import numpy as np

from ..errors import ConvergenceError
from ..scft.continuation import regridded
from ..scft.resolution import field_ranges, grid_for, steps_for
from ..scft.state import State
from .surface import Point, Surface

log = logging.getLogger(__name__)

# Lengths and gradients are in the units of Surface, in which the pattern has the length 1.
LONGEST_STEP = 0.1
SETTLED = 2e-4  # a step to the minimum this short leaves an asymmetry well below what `identify` allows
LEVEL = 2e-6  # and the gradient is then this small, even along a mode that the memory has not met
INNER_SHARE = 0.1  # the precision of a gradient, relative to its size
FIRST_PRECISION = 1e-5
MEMORY = 40
MOST_STEPS = 1500
MOST_HALVINGS = 8

MOST_STRAIN = 0.1  # beyond this, or beyond a pattern of twice or half the size, the surface is set up anew
MOST_GROWTH = 2.0
MOST_ROUNDS = 60
MELTED = 1e-3  # volume fractions that vary by less, and are still fading, are the disordered melt
INTERFACE_WAVES = 1.5  # a grid holds this multiple of the wavenumber at which a propagator decays in the field
SEARCH_TOL = 1e-2  # the contour steps of a search are at least those of this tol


class Minimiser:
    """L-BFGS on a surface; if `held` is given, within planes normal to that unit vector."""

    def __init__(self, surface: Surface, held: np.ndarray | None = None) -> None:
        self.surface, self.held = surface, held
        self.pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=MEMORY)

    def free_part(self, vector: np.ndarray) -> np.ndarray:
        """The part of a vector along which the search may move."""
        return vector if self.held is None else vector - (vector @ self.held) * self.held

    def _newton_step(self, gradient: np.ndarray) -> np.ndarray:
        """The two-loop recursion. Its first guess at the curvature is 1, which is that of all the short waves."""
        step, shares = -gradient, []
        for move, change in reversed(self.pairs):
            shares.append(move @ step / (move @ change))
            step = step - shares[-1] * change
        for (move, change), share in zip(self.pairs, reversed(shares), strict=True):
            step = step + (share - change @ step / (move @ change)) * move
        return step

    def _lower(self, point: Point, step: np.ndarray, precision: float) -> Point | None:
        """A lower point along the step: nearer if it overshoots, and further while the slope does not ease."""
        slope, noise = point.gradient @ step, precision**2
        for _ in range(MOST_HALVINGS):
            new = self.surface.at(point.x + step, precision)
            if new.value < point.value + noise:
                break
            step, slope = step / 2, slope / 2
        else:
            return None
        while new.gradient @ step < slope and np.linalg.norm(step) < LONGEST_STEP / 2:
            factor = min(4.0, LONGEST_STEP / float(np.linalg.norm(step)))
            further = self.surface.at(point.x + factor * step, precision)
            if further.value > new.value:
                break
            new, step, slope = further, factor * step, factor * slope
        return new

    def steps(self, point: Point, settled: float = SETTLED, level: float = LEVEL) -> Iterator[Point]:
        """Ever lower points, until the gradient is below `level` and the step to the minimum below `settled`."""
        convex = self.held is not None  # a free search starts beside a saddle, where a small gradient means nothing
        for _ in range(MOST_STEPS):
            gradient = self.free_part(point.gradient)
            step, size = self._newton_step(gradient), float(np.linalg.norm(gradient))
            length, precision = float(np.linalg.norm(step)), INNER_SHARE * max(size, level / 10)
            if size < level / 100 or (convex and size < level and length < settled):
                return
            new = self._lower(point, step * min(1, LONGEST_STEP / length), precision)
            if new is None:  # the memory misleads, or the last value was too rough
                if size < level:
                    return
                self.pairs.clear()
                point = self.surface.at(point.x, precision / 10)
                continue
            move, change = new.x - point.x, self.free_part(new.gradient) - gradient
            convex = bool(move @ change > 0)
            if convex:
                self.pairs.append((move, change))
            point = new
            yield point
        raise ConvergenceError(f"{self.surface.guess.title}: no minimum was reached in {MOST_STEPS} steps downhill.")


def fitted(state: State, wavenumber: float) -> State:
    """The state on a grid and with steps that still do, now that its cell and its interfaces have changed."""
    decay = np.sqrt(6 * field_ranges(state) / state.melt.b**2).max()
    grid = grid_for(state.group, state.cell, max(wavenumber, INTERFACE_WAVES * decay))
    steps = state.steps if state.settings.fixed_steps else max(state.steps, steps_for(state, SEARCH_TOL))
    return regridded(state, grid, steps)


def is_outgrown(surface: Surface, point: Point) -> bool:
    """Whether a point is too far from the surface's first state for its scales and its grid."""
    strained = np.linalg.norm(surface.strain(point.x)) > MOST_STRAIN
    return bool(strained or not 1 / MOST_GROWTH < surface.amplitude(point.x) < MOST_GROWTH)


def downhill(guess: State, wavenumber: float) -> Iterator[State]:
    """The states on the way down to a minimum within the guess's group, with the cell free.

    Grids hold `wavenumber`. If the pattern melts, the last state is uniform.
    """
    state = dataclasses.replace(guess, settings=dataclasses.replace(guess.settings, relax=True))
    for _ in range(MOST_ROUNDS):
        surface = Surface(state)
        point = surface.at(surface.start, FIRST_PRECISION)
        yield (state := surface.state(point))
        for point in Minimiser(surface).steps(point):  # noqa: B020 (the search goes on from each point)
            yield (state := surface.state(point))
            if is_outgrown(surface, point):
                break
        log.debug("F = %.8f on %s after %d evaluations", state.free_energy, state.resolution, surface.evaluations)
        if not is_outgrown(surface, point):
            return
        if surface.amplitude(point.x) < 1 and np.ptp(state.phi.reshape(len(state.phi), -1), axis=1).max() < MELTED:
            yield dataclasses.replace(state, phase="disordered")
            return
        state = fitted(state, wavenumber)
    raise ConvergenceError(f"{guess.title}: the cell or the pattern goes on changing, and no minimum is in sight.")
