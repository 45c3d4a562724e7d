"""Where the first of some margins falls through zero, when each is known only within an error.

A reading is positive if every margin is, beyond its error; negative if any is; and else unknown. The root lies between
the last positive reading and the first negative one, however flat the margins are. We close in on it by secants, and
once a reading is unknown, on the two edges of the range in which readings are.

Where readings are dear, margins that are seen to be straight on both sides give those edges without further readings.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

T = TypeVar("T")

STRAIGHT = 2  # the slopes on the two sides of a straight margin differ by less than this factor
OUTSIDE = 1.25  # a reading aims so many times further from the root than the edge is expected to be
LOOSE_EDGE = 0.25  # an edge is found when it is known within this share of the range
PATIENCE = 3  # if so many secants do not halve the bracket, it is bisected
OVERSHOOT = 1.5  # a stride ends so many times as far as the root seems to be
SHORTEST_STRIDE = 1 / 8  # of the longest
NEGLIGIBLE = 0.25  # of a reading's error: what the noise in a slope may add on the way from there to the root
MOST_READINGS = 60
FAR = 3  # times a jump: a reading so high is positive in spite of it, and gives the true slope


class Reading(NamedTuple, Generic[T]):
    """Margins at the parameter p, with their errors, and the `source` that they were measured on.

    A margin that does not apply, or was not needed, is NaN. `final` marks those that are as accurate as they will get.
    """

    p: float
    values: np.ndarray
    errors: np.ndarray
    final: np.ndarray
    source: T

    @property
    def negative(self) -> bool:
        """Whether some margin is certainly negative."""
        return bool((self.values < -self.errors).any())

    @property
    def positive(self) -> bool:
        """Whether every margin is certainly positive."""
        return not (self.values <= self.errors).any()

    def value(self, margin: int) -> float:
        """One margin. A reading from before that margin was watched has none."""
        return float(self.values[margin]) if margin < len(self.values) else np.nan


class Root(NamedTuple, Generic[T]):
    """A root at `value` ± `error`, the `nearest` reading, and which of its margins falls.

    `near` is the edge up to which all margins are positive. If no reading was negative, the root is not `certain`.
    """

    value: float
    error: float
    nearest: Reading[T]
    margin: int
    near: float
    certain: bool = True


class _Slopes(NamedTuple):
    """How fast a margin falls at `least` and at `most`, and the share of that which the readings' errors could make."""

    least: float
    most: float
    noise: float


class _Bracket(Generic[T]):
    """Readings in the order of the walk, of which the first is positive and some other is not."""

    def __init__(self, readings: Sequence[Reading[T]]) -> None:
        self.readings = readings
        first = next(n for n, reading in enumerate(readings) if not reading.positive)
        last = next((n for n, reading in enumerate(readings) if reading.negative), len(readings))
        self.good, self.unknown, self.inside = readings[first - 1], readings[first:last], readings[first - 1 : last + 1]
        self.certain, self.bad = last < len(readings), self.inside[-1]
        self.width = abs(self.bad.p - self.good.p)
        self.direction = np.sign(self.bad.p - self.good.p)
        roots = [(self._root_of(margin), margin) for margin in range(max(len(each.values) for each in self.inside))]
        self.estimate, self.margin = min(
            ((root, margin) for root, margin in roots if root is not None),
            key=lambda entry: self.direction * entry[0],
            default=((self.good.p + self.bad.p) / 2, int(np.nanargmin(self.bad.values + self.bad.errors))),
        )
        measured = [each for each in self.unknown or self.inside if np.isfinite(each.value(self.margin))] or [self.bad]
        self.nearest = min(measured, key=lambda each: abs(each.p - self.estimate))

    def _root_of(self, margin: int) -> float | None:
        """By the secant through the two smallest values, or if that leads astray, through those on either side."""
        for before, after in itertools.pairwise(self.inside):
            if before.value(margin) > 0 >= after.value(margin):
                measured = [each for each in self.readings if np.isfinite(each.value(margin))]
                one, other = sorted(measured, key=lambda each: abs(each.value(margin)))[:2]
                root = _secant(one, other, margin)
                return root if (root - before.p) * (root - after.p) <= 0 else _secant(before, after, margin)
        return None

    def slopes(self, margin: int) -> _Slopes | None:
        """Of a margin around the nearest reading, if it is straight there."""
        here, clear, noise = self.nearest, {}, {}
        for there in self.readings:
            change = there.value(margin) - here.value(margin)
            if np.isfinite(change) and abs(change) > (error := there.errors[margin] + here.errors[margin]):
                clear[there.p - here.p], noise[there.p - here.p] = change, error / abs(change)
        offsets = sorted(clear, key=abs)
        before, after = ([x for x in offsets if sign * x > 0] for sign in (-1, 1))
        if not before or not after or len(offsets) < 3:
            return None
        # Two sides alone can agree about an inflection, so a third reading must not be far steeper.
        third = next(x for x in offsets if x not in (before[0], after[0]))
        *slopes, further = (-self.direction * clear[x] / x for x in (before[0], after[0], third))
        straight = min(slopes) > 0 and max(*slopes, further) < STRAIGHT * min(slopes)
        return _Slopes(min(slopes), max(slopes), max(noise[before[0]], noise[after[0]])) if straight else None

    def straight_root(self) -> Root[T] | None:
        """The root, if all margins in doubt are straight, and the nearest reading is close enough to extend them."""
        here, edges = self.nearest, [each.p for each in self.unknown]
        for margin in {self.margin, *np.flatnonzero(here.values <= here.errors).tolist()}:
            slopes = self.slopes(margin)
            if slopes is None or not here.final[margin]:
                return None
            value, error = here.values[margin], here.errors[margin]
            if abs(value) * (1 - slopes.least / slopes.most) > error:
                return None
            if (abs(value) - error) * slopes.noise > NEGLIGIBLE * error:
                return None
            reaches = np.outer([value - error, value + error], [1 / slopes.least, 1 / slopes.most])
            edges += [here.p + self.direction * x for x in (reaches.flat if margin == self.margin else reaches[0])]
        near = self.direction * min(self.direction * np.array(edges))
        far = max(self.direction * (edge - self.estimate) for edge in edges)
        return Root(self.estimate, max(abs(self.estimate - near), far), here, self.margin, near)

    def root(self) -> Root[T]:
        """The root, with a bar that spans the whole bracket, and the way in which the margin would fall by its jump."""
        error = max(abs(self.estimate - self.good.p), abs(self.bad.p - self.estimate), self._blur())
        return Root(self.estimate, error, self.nearest, self.margin, self.good.p, self.certain)

    def _blur(self) -> float:
        """A smooth margin cannot jump across zero. If it seems to, its errors were too small, and the jump is one."""
        good, bad = self.good.value(self.margin), self.bad.value(self.margin)
        before = [each for each in self.readings if self.direction * (self.good.p - each.p) > 0]
        sure = [each for each in before if each.value(self.margin) > FAR * (good - bad)]
        if self.unknown or not sure or not good > 0 > bad:
            return 0.0
        slope = (sure[-1].value(self.margin) - good) / abs(self.good.p - sure[-1].p)
        return (good - bad) / slope

    def next_edge(self, resolution: float, bisect: bool) -> float | None:
        """Where to read next, to find an edge of the unknown range; None if both are found."""
        sides = [(self.good, self.unknown[0], 1.0)] + ([(self.bad, self.unknown[-1], -1.0)] if self.certain else [])
        for outer, inner, sign in sorted(sides, key=lambda side: -abs(side[0].p - side[1].p)):
            # The share of the way from the unknown reading to the certain one, at which a line leaves the errors.
            count = min(len(outer.values), len(inner.values))
            with np.errstate(divide="ignore", invalid="ignore"):
                shares = (sign * inner.errors - inner.values)[:count] / (outer.values[:count] - inner.values[:count])
            shares = shares[(shares >= 0) & (shares <= 1)]
            share = float(shares.max() if sign > 0 else shares.min()) if len(shares) else 0.0
            gap = outer.p - inner.p
            if (1 - share) * abs(gap) <= max(LOOSE_EDGE * self.width, resolution):
                continue
            edge = inner.p + share * gap
            aim = edge + np.sign(gap) * max((OUTSIDE - 1) * abs(edge - self.estimate), resolution / 2)
            return inner.p + gap / 2 if bisect or not share or not 0 < (aim - inner.p) / gap < 1 else float(aim)
        return None


def _secant(one: Reading[T], other: Reading[T], margin: int) -> float:
    change = other.value(margin) - one.value(margin)
    return one.p - one.value(margin) * (other.p - one.p) / change if change else np.inf


def next_stride(readings: Sequence[Reading[T]], stride: float) -> float:
    """How far to walk: a little beyond where the last two readings point to a root. A margin that has fallen close to
    zero may dip below it for a short way only, and a branch may end soon after its root."""
    if len(readings) < 2:
        return stride
    before, last = readings[-2:]
    count = min(len(before.values), len(last.values))
    values, falls = last.values[:count], before.values[:count] - last.values[:count]
    falling = (falls > 0) & (values > 0)
    ahead = (values[falling] / falls[falling]).min(initial=np.inf) * abs(last.p - before.p)
    return float(np.clip(OVERSHOOT * ahead, SHORTEST_STRIDE * stride, stride))


def estimated_root(readings: Sequence[Reading[T]]) -> float:
    """Where the first root seems to be, along readings that begin positive and end with a value below zero."""
    return _Bracket(readings).estimate


def first_root(
    readings: list[Reading[T]], read: Callable[[float], Reading[T]], resolution: float, dear: bool
) -> Root[T] | None:
    """The first root along `readings`, which begin with a positive one, and to which the new ones are added.

    No bracket is narrowed beyond the `resolution`.
    """
    if all(reading.positive for reading in readings):
        return None
    widths: list[float] = []
    missed = False
    for _ in range(MOST_READINGS):
        bracket = _Bracket(readings)
        if dear and bracket.certain and (root := bracket.straight_root()):
            return root
        if bracket.unknown:
            p = bracket.next_edge(resolution, bisect=missed)
        elif bracket.width > 2 * resolution:
            widths.append(bracket.width)
            stalled = len(widths) > PATIENCE and widths[-1] > widths[-1 - PATIENCE] / 2
            low, high = sorted((bracket.good.p, bracket.bad.p))
            p = (low + high) / 2 if stalled else float(np.clip(bracket.estimate, low + resolution, high - resolution))
        else:
            p = None
        if p is None:
            break
        readings.append(reading := read(p))
        missed = bool(bracket.unknown) and not (reading.positive or reading.negative)
        readings.sort(key=lambda each: bracket.direction * each.p)
    return _Bracket(readings).root()
