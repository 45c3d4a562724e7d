"""Going downhill on a Surface, by L-BFGS with short steps.

A library's line search may leap into another valley, and expects exact values. Here no step is longer than a small
part of the pattern, so the path stays in the valley that it starts in; and each value is only as precise as the size
of the gradient calls for.
"""

import itertools
from collections import deque
from collections.abc import Iterator

import numpy as np

from ..errors import ConvergenceError
from .surface import Point, Surface

# Lengths and gradients are in the units of Surface, in which the pattern has the length 1.
LONGEST_STEP = 0.1
SETTLED = 2e-4  # a step to the minimum this short leaves an asymmetry well below what `identify` allows
LEVEL = 2e-6  # and the gradient is then this small, even along a mode that the memory has not met
FIRST_PRECISION = 1e-5  # of the gradient at the point that a search starts from
INNER_SHARE = 0.1  # the precision of a gradient, relative to its size
MEMORY = 40
MOST_STEPS = 1500
MOST_HALVINGS = 8
FINEST = 0.1  # of the level: no gradient is found more closely than one of this size
FLAT = 0.01  # of the level: at so small a gradient the search ends, convex or not
CLOSER = 10  # a point from which no step falls is found again so much more closely
LONGER = 4.0  # the most that a step is lengthened at once


class Minimiser:
    """L-BFGS on a surface; if `held` is given, within planes normal to that unit vector."""

    def __init__(self, surface: Surface, held: np.ndarray | None = None) -> None:
        self.surface, self.held = surface, held
        self.pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=MEMORY)

    def hold(self, held: np.ndarray) -> None:
        """Go on in planes normal to another unit vector, with what was learnt of the curvature within them."""
        self.held = held
        turned = [(self.free_part(move), self.free_part(change)) for move, change in self.pairs]
        self.pairs = deque(((move, change) for move, change in turned if move @ change > 0), maxlen=MEMORY)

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
            factor = min(LONGER, LONGEST_STEP / float(np.linalg.norm(step)))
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
            length, precision = float(np.linalg.norm(step)), INNER_SHARE * max(size, FINEST * level)
            if size < FLAT * level or (convex and size < level and length < settled):
                return
            new = self._lower(point, step * min(1, LONGEST_STEP / length), precision)
            if new is None:  # the memory misleads, or the last value was too rough
                if size < level:
                    return
                self.pairs.clear()
                point = self.surface.at(point.x, precision / CLOSER)
                continue
            move, change = new.x - point.x, self.free_part(new.gradient) - gradient
            convex = bool(move @ change > 0)
            if convex:
                self.pairs.append((move, change))
            point = new
            yield point
        raise ConvergenceError(f"No minimum was reached in {MOST_STEPS} steps downhill.")

    def lowest(self, point: Point, settled: float, level: float) -> Point:
        """The last of the `steps`."""
        return deque(itertools.chain([point], self.steps(point, settled, level)), maxlen=1)[0]
