"""From a crystal up a valley to the saddle at its head, within one subgroup and with the cell free.

A point on the valley's floor is the minimum in a plane across the valley. Each plane is normal to the last step, so
the planes turn as the valley bends. The slope along the floor is the gradient's component along that normal. Where it
turns from rising to falling, the whole gradient vanishes: that is the saddle.

Its curvatures come from Lanczos's method on differences of the gradient, so the strains are among their directions.
"""

from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse.linalg

from ..errors import ConvergenceError
from ..scft.continuation import regridded
from ..scft.distortions import Distortion
from ..scft.state import State
from .downhill import FIRST_PRECISION, FIRST_STEP, Search, check_stretch, has_melted, is_outgrown, outset
from .minimiser import Minimiser
from .paths import height
from .surface import Point, Surface

# Lengths are in the units of Surface, in which the pattern has the length 1.
LONGEST_STRIDE, SHORTEST_STRIDE = 0.12, 2e-3
LONGER = 1.5  # a stride after one that went well
MOST_SLIDE = 1.0  # strides: a point that slides further across the valley has left it, or has met a sharp bend
MOST_STRIDES = 80
ACROSS_SHARE = 0.05  # how near the floor a point on the way must be, relative to the stride
SLOPE_SHARE = 0.1  # the gradient across the valley, relative to the steepest slope along it
SADDLE_SHARE = 0.01  # the same two at the saddle

PROBE = 3e-3  # the step of a difference of gradients
CURVATURE_ERROR = 1e-3  # of such a difference. Curvatures are of order 1 at most
LANCZOS_VECTORS, LANCZOS_TOL = 24, 5e-3


class TooHighError(ConvergenceError):
    """The valley rises above the ceiling without a saddle."""


class Saddle(NamedTuple):
    """A saddle `point` of a surface, the `states` from the crystal up to it, and the unit vector that goes `onward`."""

    surface: Surface
    point: Point
    states: list[State]
    onward: np.ndarray


def _on_the_floor(minimiser: Minimiser, x: np.ndarray, step: float, gradient: float) -> Point:
    return minimiser.lowest(minimiser.surface.at(x, gradient), step, gradient)


def _saddle_between(minimiser: Minimiser, normal: np.ndarray, ends: tuple[Point, Point], steepest: float) -> Point:
    """Where the slope vanishes, between a point at which the floor rises and one at which it falls."""
    rising, falling = ends
    stride = float((falling.x - rising.x) @ normal)
    found = {0.0: rising, 1.0: falling}

    def slope(share: float) -> float:
        if share not in found:
            below, above = max(x for x in found if x < share), min(x for x in found if x > share)
            x = found[below].x + (share - below) / (above - below) * (found[above].x - found[below].x)
            found[share] = _on_the_floor(minimiser, x, SADDLE_SHARE * stride, SADDLE_SHARE * steepest)
        return float(found[share].gradient @ normal)

    if slope(0.0) <= 0:  # the planes have turned since that point was found, and it is at the saddle itself
        return rising
    return found[scipy.optimize.brentq(slope, 0.0, 1.0, xtol=SADDLE_SHARE)]


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def climb(state: State, distortion: Distortion, search: Search, ceiling: float) -> Saddle:
    """The first saddle along a distortion of a stable state. Raises TooHighError if it is not within `ceiling` above."""
    surface, crystal, point, normal = outset(state, distortion, search)
    states = [surface.state(crystal), surface.state(point)]
    if point.gradient @ normal <= 0:  # so near a limit of stability, the saddle lies within the first step
        minimiser, inner = Minimiser(surface, normal), crystal.x + SADDLE_SHARE * (point.x - crystal.x)
        steepest = SADDLE_SHARE * abs(float(point.gradient @ normal))
        rising = _on_the_floor(minimiser, inner, SADDLE_SHARE * FIRST_STEP, SADDLE_SHARE * steepest)
        saddle = _saddle_between(minimiser, normal, (rising, point), steepest)
        return Saddle(surface, saddle, [states[0], surface.state(saddle)], normal)
    minimiser, stride, steepest = Minimiser(surface), FIRST_STEP, float(point.gradient @ normal)
    normal = _unit(surface.held_in_place(point.x - crystal.x))
    for _ in range(MOST_STRIDES):
        minimiser.hold(normal)
        ahead = point.x + stride * normal
        new = _on_the_floor(minimiser, ahead, ACROSS_SHARE * stride, SLOPE_SHARE * steepest)
        if np.linalg.norm(new.x - ahead) > MOST_SLIDE * stride:
            normal, stride = _unit(normal + _unit(new.x - point.x)), stride / 2
            if stride < SHORTEST_STRIDE:
                raise ConvergenceError("The valley ends without a saddle.")
            continue
        if (slope := float(new.gradient @ normal)) <= 0:
            saddle = _saddle_between(minimiser, normal, (point, new), steepest)
            return Saddle(surface, saddle, [*states, surface.state(saddle)], normal)
        states.append(surface.state(new))
        if height(states[-1]) - height(states[0]) > ceiling:
            raise TooHighError(f"It rises by more than {ceiling:.2g} without a saddle.")
        normal, point = _unit(new.x - point.x), new
        stride, steepest = min(LONGER * stride, LONGEST_STRIDE), max(steepest, slope)
        if is_outgrown(surface, point):
            check_stretch(states[-1], states[0])
            if has_melted(states[-1]):
                raise ConvergenceError("The pattern melts without a saddle.")
            unit, surface = surface.unit, Surface(search.refitted(states[-1]))
            point, minimiser = surface.at(surface.start, FIRST_PRECISION), Minimiser(surface)
            normal = _unit(surface.held_in_place(point.x - surface.position(regridded(states[-2], surface.guess.grid))))
            steepest *= (unit / surface.unit) ** 0.5
    raise ConvergenceError("The valley goes on rising.")


def unstable_directions(saddle: Saddle) -> np.ndarray:
    """Those of the saddle's two softest directions, as unit vectors [n, x], along which the free energy falls."""
    surface, x = saddle.surface, saddle.point.x
    precision = CURVATURE_ERROR * PROBE / 4
    gradient = surface.at(x, precision).gradient

    def curvature(vector: np.ndarray) -> np.ndarray:
        """The Hessian plus 1, as ARPACK's tolerance is relative. Translations count as stiff."""
        free = surface.held_in_place(vector.ravel())
        scale = PROBE / max(float(np.linalg.norm(free)), 1e-300)
        return (surface.at(x + scale * free, precision).gradient - gradient) / scale + 2 * vector.ravel() - free

    hessian = scipy.sparse.linalg.LinearOperator((len(x), len(x)), curvature, dtype=float)
    start = saddle.onward + _unit(np.random.default_rng(0).normal(size=len(x)))
    try:
        values, vectors = scipy.sparse.linalg.eigsh(
            hessian, 2, which="SA", v0=start, ncv=min(LANCZOS_VECTORS, len(x)), tol=LANCZOS_TOL
        )
    except scipy.sparse.linalg.ArpackError:
        raise ConvergenceError("The curvatures of the saddle could not be found.") from None
    return vectors.T[values - 1 < -CURVATURE_ERROR]
