"""From a crystal up a valley to the saddle at its head, within one subgroup and with the cell free.

A point on the valley's floor is the minimum in a plane across the valley. There the gradient is along the plane's
normal, and is the slope of the floor. We move the plane uphill, and turn it when the valley bends away from its normal.
Where the slope changes sign the whole gradient vanishes: that is the saddle.

Its curvatures come from Lanczos's method on differences of the gradient, so the strains are among their directions.
"""

from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse.linalg

from ..errors import ConvergenceError
from ..numerics import TINY
from ..scft.continuation import polish, regridded
from ..scft.state import State
from ..structures.distortions import Distortion
from .downhill import FIRST_STEP, Search, check_stretch, first_step, has_melted, is_outgrown
from .minimiser import Minimiser
from .profile import height
from .surface import Point, Surface

# Lengths are in the units of Surface, in which the pattern has the length 1.
LONGEST_STRIDE, SHORTEST_STRIDE = 0.12, 0.01
LONGER = 1.5  # a stride after one that went well
STRAIGHT = 0.5  # the cosine between the valley and the normal, below which the planes are turned
LONGEST_SLIDE = 0.2  # a point that slides further within its plane is leaving the valley
MOST_STRIDES, MOST_FORKS = 80, 5
ACROSS_SHARE = 0.05  # how near the floor a point on the way must be, relative to the stride
SLOPE_SHARE = 0.05  # the gradient across the valley, relative to the steepest slope along it
SADDLE_SHARE = 0.01  # the same two at the saddle
LEVELLED = 0.4  # a slope below this share of the steepest is near the head of the valley
POLISHING = 80  # iterations in which a stationary point nearby must be found
RIDGE_SHARES = (0.3, 0.6)  # of a slide over a ridge: where its saddle is sought from
NO_SADDLE = "The valley ends without a saddle."

PROBE = 3e-3  # the step of a difference of gradients
CURVATURE_ERROR = 1e-3  # of such a difference. Curvatures are of order 1 at most
LANCZOS_VECTORS, LANCZOS_TOL = 24, 5e-3


class Saddle(NamedTuple):
    """A saddle `point` of a surface, its `rise` above the crystal, and a unit vector that points `onward`."""

    surface: Surface
    point: Point
    rise: float
    onward: np.ndarray


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


class _Valley:
    """The parallel planes across a valley. `steepest` is its largest slope so far, which sets the precision."""

    def __init__(self, surface: Surface, normal: np.ndarray, steepest: float) -> None:
        self.surface, self.normal, self.steepest = surface, normal, steepest
        self.minimiser = Minimiser(surface, normal)
        self.tried: Point | None = None

    def slope(self, point: Point) -> float:
        """The rise of the floor along the normal."""
        return float(point.gradient @ self.normal)

    def floor(self, x: np.ndarray, stride: float, share: float = 1.0) -> Point:
        """The minimum in the plane through x, or the first point on the way there that is leaving the valley."""
        level = share * SLOPE_SHARE * self.steepest
        point = self.surface.at(x, level)
        for point in self.minimiser.steps(point, share * ACROSS_SHARE * stride, level):  # noqa: B020
            if np.linalg.norm(point.x - x) > LONGEST_SLIDE:
                break
        return point

    def turned(self, point: Point, direction: np.ndarray) -> Point:
        """Turn the normal half way to a direction, and return the floor in the plane through this point."""
        self.normal = _unit(self.normal + direction)
        self.minimiser.hold(self.normal)
        return self.floor(point.x, FIRST_STEP)

    def saddle_between(self, one: Point, other: Point) -> Point:
        """Where the slope vanishes, between two points of the floor at which it has opposite signs."""
        floors, stride = {0.0: one, 1.0: other}, float(np.linalg.norm(other.x - one.x))

        def slope(share: float) -> float:
            if share not in floors:
                below, above = max(x for x in floors if x < share), min(x for x in floors if x > share)
                x = floors[below].x + (share - below) / (above - below) * (floors[above].x - floors[below].x)
                floors[share] = self.floor(x, stride, SADDLE_SHARE / SLOPE_SHARE)
            return self.slope(floors[share])

        return floors[scipy.optimize.brentq(slope, 0.0, 1.0, xtol=SADDLE_SHARE)]

    def stationary_near(self, point: Point) -> Point | None:
        """The stationary point beside one at which the floor has levelled off, if `polish` finds one.

        A saddle with a second soft direction lies where the planes can no longer hold the valley.
        """
        if abs(self.slope(point)) > LEVELLED * self.steepest or point is self.tried:
            return None
        self.tried = point
        return self._polished(point)

    def stationary_between(self, point: Point, beyond: Point) -> Point | None:
        """The saddle on a ridge over which the floor has slid sideways, from a point to one `beyond`."""
        for share in RIDGE_SHARES:
            found = self._polished(point._replace(x=point.x + share * (beyond.x - point.x)))
            if found and height(self.surface.state(found)) > height(self.surface.state(point)):
                return found
        return None

    def _polished(self, point: Point) -> Point | None:
        precision = SADDLE_SHARE**2 * self.steepest
        try:
            x = self.surface.position(polish(self.surface.state(point), precision, POLISHING))
        except ConvergenceError:
            return None
        return self.surface.at(x, precision) if np.linalg.norm(x - point.x) < 2 * LONGEST_SLIDE else None

    def renewed(self, point: Point, tangent: np.ndarray, search: Search) -> tuple["_Valley", Point, np.ndarray]:
        """The same valley, point and tangent, on a surface that is set up at that point."""
        old = self.surface
        surface = Surface(search.refitted(old.state(point)))

        def carried(direction: np.ndarray) -> np.ndarray:
            ahead = regridded(old.state(point._replace(x=point.x + PROBE * direction)), surface.guess.grid)
            return _unit(surface.held_in_place(surface.position(ahead) - surface.start))

        valley = _Valley(surface, carried(self.normal), self.steepest * (old.unit / surface.unit) ** 0.5)
        return valley, valley.floor(surface.start, FIRST_STEP), carried(tangent)


def _head(valley: _Valley, point: Point, foot: State, search: Search, ceiling: float) -> tuple[_Valley, Point]:
    """The stationary point at the head of a valley, from a point of its floor."""
    tangent, stride, forks = valley.normal, FIRST_STEP / 2, 0
    for _ in range(MOST_STRIDES):
        uphill = np.sign(valley.slope(point))  # backward, if the saddle lies behind
        ahead = point.x + uphill * stride * tangent
        new = valley.floor(ahead, stride)
        secant = uphill * _unit(new.x - point.x)
        if np.linalg.norm(new.x - ahead) > LONGEST_SLIDE:
            if saddle := valley.stationary_near(point):
                return valley, saddle
            stride /= 2
            if stride < SHORTEST_STRIDE:  # the floor falls away to the side, so that is the way on
                if uphill * valley.slope(new) < 0 and (saddle := valley.stationary_between(point, new)):
                    return valley, saddle
                if (forks := forks + 1) > MOST_FORKS:
                    break
                point, tangent, stride = valley.turned(point, secant), secant, FIRST_STEP
            continue
        if uphill * valley.slope(new) <= 0:
            return valley, valley.saddle_between(point, new)
        here = valley.surface.state(new)
        if height(here) - height(foot) > ceiling:
            raise ConvergenceError(f"The valley rises by more than {foot.melt.N * ceiling:.2g} without a saddle.")
        point, tangent, stride = new, secant, min(LONGER * stride, LONGEST_STRIDE)
        valley.steepest = max(valley.steepest, abs(valley.slope(point)))
        if is_outgrown(valley.surface, point):
            check_stretch(here, foot)
            if has_melted(here):
                break
            valley, point, tangent = valley.renewed(point, tangent, search)
        if tangent @ valley.normal < STRAIGHT:
            point = valley.turned(point, tangent)
    raise ConvergenceError(NO_SADDLE)


def climb(state: State, distortion: Distortion, search: Search, ceiling: float) -> Saddle:
    """The first saddle along a distortion of a stable state. Raises ConvergenceError if none is within `ceiling`."""
    surface, crystal, point, normal = first_step(state, distortion, search)
    foot, valley = surface.state(crystal), _Valley(surface, normal, abs(float(point.gradient @ normal)))
    valley, saddle = _head(valley, point, foot, search, ceiling)
    rise = height(valley.surface.state(saddle)) - height(foot)
    if rise <= 0:
        raise ConvergenceError(NO_SADDLE)
    return Saddle(valley.surface, saddle, rise, valley.normal)


def unstable_directions(saddle: Saddle) -> np.ndarray:
    """Those of the saddle's two softest directions, as unit vectors [n, x], along which the free energy falls."""
    surface, x = saddle.surface, saddle.point.x
    precision = CURVATURE_ERROR * PROBE / 4
    gradient = surface.at(x, precision).gradient

    def curvature(vector: np.ndarray) -> np.ndarray:
        """The Hessian plus 1, as ARPACK's tolerance is relative. Translations count as stiff."""
        free = surface.held_in_place(vector.ravel())
        scale = PROBE / max(float(np.linalg.norm(free)), TINY)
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
