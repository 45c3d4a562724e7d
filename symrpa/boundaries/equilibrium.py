"""Follow and refine the curves of some phases, until it is known which are in equilibrium along a parameter.

Nothing is computed unless one of these rules asks for it, and the first that applies is obeyed.

1. A curve is followed outward until it lies above the envelope and is moving away from it, or its branch ends.
2. At a border both curves have a measured error, and the border is placed within the precision. A narrow window is
   placed within a part of its own width. In a plane, a line that runs along the span need only be placed across it.
3. Wherever else a curve comes within the errors of the envelope, the largest of those errors is lessened. Such places
   are mostly at the borders of other phases, which is how a window is found that is far narrower than any step.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..melt import contour_unit
from ..numerics import TINY
from ..resolution.forecasts import cost
from .energies import Curve
from .envelope import Border, Contact, Envelope
from .span import Span

STRIDE = 1 / 8  # of the scale
OVERSHOOT = 1.3  # a step ends so many times as far as the crossing with an ordered phase seems to be
SMALLEST_STEP = 1 / 4  # of the precision; or of the step, for a phase that is not in equilibrium
WINDOW_SHARE = 1 / 3  # of a window's width: the error allowed in its borders
NARROWEST = 1 / 30  # of the precision: windows and doubts below this width are not pursued
FADING_REACH = 4  # a branch that ends within so many of its last steps from a crossing has reached it
FADED = 0.3  # of a curve's length, or of a stride: it is fading if it is so near to the disordered melt
OUT_OF_REACH = 3  # a fading curve never meets an envelope that is so many times further off than the disordered melt
FLATTEST = 0.03  # the least F″ for which a tangent's end is placed within the precision; a swollen phase can be flatter
HOPELESS = 0.003  # of the envelope's depth: a dear phase that is so far above it, and rising, has nothing to cover
MATTERS = 0.2  # a curve with less than this share of the error that a border may have is left as it is
BORDER_REACH = 2  # times a border's allowed error: so far from it, its curves may be within each other's errors
MOST_MOVES = 300


class Cut(NamedTuple):
    """The end of a stretch, at p ± `error`. With a `reason` it is no transition: a branch could not be followed.

    Where the span lies in a plane, the line through here is off by `across` times what is allowed across it.
    """

    p: float
    error: float
    reason: str = ""
    across: float = np.inf


Stretch = tuple[Curve | None, ...]


def runs_of(holds: np.ndarray) -> list[np.ndarray]:
    """The runs of successive points at which something holds."""
    points = np.flatnonzero(holds)
    return np.split(points, np.flatnonzero(np.diff(points) > 1) + 1) if len(points) else []


class Equilibrium:
    """The `curves` along a span, with their `envelope`. Borders matter only if they reach into the `window`."""

    def __init__(self, span: Span, window: tuple[float, float], with_disorder: bool = True) -> None:
        self.span, self.window, self.with_disorder = span, window, with_disorder
        self.curves: list[Curve] = []
        #: No curve is followed beyond these.
        self.bounds = (span.low, span.high)
        #: The range over which each curve is followed even if it lies above the envelope.
        self.covers: dict[Curve, tuple[float, float]] = {}

    def update(self) -> Envelope:
        """The envelope of the curves as they are now."""
        self.envelope = Envelope(self.span, self.curves, self.with_disorder)
        return self.envelope

    def add(self, curve: Curve, cover: Sequence[float] = ()) -> None:
        """Take in a curve, which is to be followed at least to the points of `cover`."""
        self.curves.append(curve)
        self.covers[curve] = (min(cover, default=np.inf), max(cover, default=-np.inf))

    def follow(self) -> None:
        """Extend the curves (rule 1), and only roughly: other curves are still to come."""
        for _ in range(MOST_MOVES):
            self.update()
            if not self._extend(roughly=True):
                return

    def settle(self) -> None:
        """Extend and refine the curves, until none of the three rules asks for more."""
        for _ in range(MOST_MOVES):
            self.update()
            if not (self._extend() or self._place_a_border() or self._resolve_a_doubt()):
                return
        self.update()

    def _extend(self, roughly: bool = False) -> bool:
        """Extend the curve that lags furthest (rule 1): one that ran ahead alone would seem to be the lowest."""
        ends = sorted(itertools.product(self.curves, (-1, 1)), key=lambda end: end[1] * end[0].last(end[1]).p)
        for curve, direction in ends:
            last, edge = curve.last(direction), self.bounds[direction > 0]
            is_lowest = self._is_lowest(curve, direction)
            step = self._step_along(curve, direction) if is_lowest else self._step_above(curve, direction)
            if step is None or direction * (last.p - edge) >= 0 or (roughly and self._is_fading(curve, direction)):
                continue
            closely = is_lowest and not roughly
            smallest = SMALLEST_STEP * (self.span.precision if closely else step)
            if direction in curve.ends and (not closely or curve.ends[direction].smallest <= smallest):
                continue
            aim = edge if step >= abs(edge - last.p) else last.p + direction * step
            self._walk_out(curve, direction, aim, smallest)
            return True
        return False

    def _walk_out(self, curve: Curve, direction: int, aim: float, smallest: float) -> None:
        has_passed = functools.partial(self._has_passed, curve, direction, self._is_lowest(curve, direction))
        curve.extend(direction, aim, smallest, has_passed)

    def _is_lowest(self, curve: Curve, direction: int) -> bool:
        """Whether a curve's end is on the envelope."""
        return self.envelope.touches(curve, curve.last(direction).p)

    def _has_passed(self, curve: Curve, direction: int, was_lowest: bool) -> bool:
        """Whether a walk has taken a curve's end off the envelope."""
        self.update()
        return was_lowest and not self._is_lowest(curve, direction)

    def _to_disorder(self, curve: Curve, direction: int) -> float:
        """How far beyond its end the tangent of a curve reaches the disordered melt."""
        last = curve.last(direction)
        return -last.value / (direction * last.slope) if direction * last.slope > 0 else np.inf

    def _is_fading(self, curve: Curve, direction: int) -> bool:
        """Soon after it meets the disordered melt a branch ends, and a step beyond the end is dear."""
        return self._to_disorder(curve, direction) < FADED * min(np.ptp(curve.p), STRIDE * self.span.scale)

    def _to_a_crossing(self, curve: Curve, direction: int) -> float:
        """How far beyond its end the tangent of a curve first meets that of another, which lies above it there."""
        envelope, last = self.envelope, curve.last(direction)
        n = envelope.place(last.p)
        heights, rises = envelope.values[:, n] - last.value, direction * (last.slope - envelope.slopes[:, n])
        ahead = (rises > 0) & [each is not curve for each in envelope.curves]
        return float((heights[ahead] / rises[ahead]).min(initial=np.inf))

    def _stride(self, curve: Curve, direction: int) -> float:
        to_disorder = max(self._to_disorder(curve, direction), 0) + self.span.precision
        return min(STRIDE * self.span.scale, to_disorder)

    def _step_along(self, curve: Curve, direction: int) -> float | None:
        """For an end on the envelope: just beyond where it seems to leave it."""
        return min(
            self._stride(curve, direction), OVERSHOOT * self._to_a_crossing(curve, direction) + self.span.precision
        )

    def _step_above(self, curve: Curve, direction: int) -> float | None:
        """For an end above the envelope: toward it, or over what is still to be covered."""
        envelope, last = self.envelope, curve.last(direction)
        n = envelope.place(last.p)
        height, rise = last.value - envelope.value[n], direction * (last.slope - envelope.slope[n])
        if rise < 0:
            distance = abs(height / rise)
            if self._is_fading(curve, direction) and distance > OUT_OF_REACH * self._to_disorder(curve, direction):
                return None
            return min(self._stride(curve, direction), OVERSHOOT * distance + self.span.precision)
        ahead = direction * (self.covers[curve][direction > 0] - last.p)
        is_hopeless = last.state.dim == 3 and height > HOPELESS * abs(envelope.value[n])
        if ahead < self.span.precision or is_hopeless or self._is_fading(curve, direction):
            return None
        return min(self._stride(curve, direction), ahead)

    def _matters(self, border: Border) -> bool:
        return bool(
            self.envelope.mesh[border.right.n] >= self.window[0] and self.envelope.mesh[border.left.n] <= self.window[1]
        )

    def _ended(self, border: Border) -> tuple[Curve, int] | None:
        """The curve whose branch ends at a border, and in which direction."""
        for (curve, n), direction in zip(border, (1, -1), strict=True):
            if curve and direction in curve.ends and curve.last(direction).p == self.envelope.mesh[n]:
                return curve, direction
        return None

    def _cuts(self, border: Border) -> list[Cut]:
        """The place of a border: a crossing, or the two ends of a common tangent."""
        envelope = self.envelope
        left, right = (float(envelope.mesh[contact.n]) for contact in border)
        if ended := self._ended(border):
            curve, direction = ended
            reach, last = 2 * curve.ends[direction].smallest, curve.last(direction)
            ahead = self._to_a_crossing(curve, direction)
            if max(ahead, right - left) < FADING_REACH * reach:
                cut = Cut(last.p + direction * ahead, reach + ahead + envelope.crossing_error(border))
                return [cut, cut] if self.span.demixes else [cut]
            ends = (left, right) if self.span.demixes else (last.p,)
            return [Cut(p, reach, curve.ends[direction].reason) for p in ends]
        if self.span.demixes:
            return [Cut(float(envelope.mesh[each.n]), envelope.contact_error(each, border)) for each in border]
        return [Cut((left + right) / 2, envelope.crossing_error(border))]

    def _across(self, contacts: Sequence[Contact]) -> float:
        """How far the errors of two curves could move their line across the span, over what is allowed that way."""
        drifts, errors = np.transpose([x.drift(self.envelope.mesh[n]) if x else (0, 0) for x, n in contacts])
        return float(sum(map(self.envelope.error_at, contacts)) / max(np.ptp(drifts) - errors.sum(), TINY))

    def _allowed(self, number: int) -> float:
        """The error allowed in one of the borders."""
        mesh, borders = self.envelope.mesh, self.envelope.borders
        beside = itertools.pairwise(borders[max(number - 1, 0) : number + 2])
        width = min((mesh[after.left.n] - mesh[before.right.n] for before, after in beside), default=np.inf)
        if self.span.demixes:  # a pure phase has no width to speak of, and the borders of a window are tangents anyway
            return self.span.precision
        return float(np.clip(WINDOW_SHARE * width, NARROWEST * self.span.precision, self.span.precision))

    def _place_a_border(self) -> bool:
        """Refine a curve at a border that is not yet placed closely enough (rule 2). False if there is none."""
        return any(self._place(n, border) for n, border in enumerate(self.envelope.borders) if self._matters(border))

    def _place(self, number: int, border: Border) -> bool:
        envelope = self.envelope
        places = [(curve, float(envelope.mesh[n])) for curve, n in border if curve]
        places = [(curve, p) for curve, p in places if curve.can_improve(p)]
        for curve, p in places:
            if not curve.nearest(p).measured or abs(curve.nearest(p).p - p) > curve.nearby:
                curve.improve(p)
                return True
        for curve, p in places if self.span.demixes else ():
            if self._looks_beyond(curve, p, 1 if p == envelope.mesh[border.left.n] else -1):
                return True
        if self._ended(border) or max(cut.error for cut in self._cuts(border)) <= self._allowed(number):
            return False
        if self._allowed(number) == self.span.precision and self._across(border) <= 1:
            return False
        if not self.span.demixes:
            energy = sum(map(envelope.error_at, border)) * self._allowed(number) / envelope.crossing_error(border)
            for contact in self._worth_improving(border, energy):
                by_the_other = sum(envelope.error_at(each) for each in border if each is not contact)
                if self._improve(contact, max(energy - by_the_other, MATTERS * energy)):
                    return True
            return False
        for curve, p in places:  # a tangent needs the slopes at its very ends
            if curve.even_out(p):
                return True
            if abs(curve.nearest(p).p - p) > self.span.precision:
                curve.sample_at(p)
                return True
        worst = max(border, key=lambda contact: envelope.tilt_by(contact, border))
        flattest = FLATTEST / contour_unit(self.span.melt)
        return envelope.tilt_by(worst, border) > flattest * self.span.precision and self._improve(worst)

    def _worth_improving(self, border: Border, energy: float) -> list[Contact]:
        """The contacts whose errors matter to an error of this `energy`, the cheapest first."""
        mesh = self.envelope.mesh
        costs = {x: cost(x.curve.nearest(mesh[x.n]).state) for x in border if x.curve}
        return sorted((x for x in costs if self.envelope.error_at(x) > MATTERS * energy), key=costs.__getitem__)

    def _looks_beyond(self, curve: Curve, p: float, direction: int) -> bool:
        """F″ at the end of a tangent takes a sample on the side where the phase is no longer in equilibrium."""
        (low, high), beyond = self.covers[curve], p + direction * curve.nearby
        if direction * (self.covers[curve][direction > 0] - p) > curve.nearby / 2:
            return False
        self.covers[curve] = (min(low, beyond), max(high, beyond))
        return True

    def _improve(self, contact: Contact, wanted: float = np.inf) -> bool:
        p = float(self.envelope.mesh[contact.n])
        if contact.curve is None or not contact.curve.can_improve(p):
            return False
        contact.curve.improve(p, wanted)
        return True

    def _doubts(self) -> Iterator[tuple[Curve, int, float]]:
        """Runs of the mesh on which a curve could be below the envelope: the curve, the worst point, and the width."""
        envelope = self.envelope
        inside = (envelope.mesh >= self.window[0]) & (envelope.mesh <= self.window[1])
        for row, curve in enumerate(self.curves, 1):
            with np.errstate(invalid="ignore"):  # where no curve has been followed
                sureness = (envelope.values[row] - envelope.value) / (envelope.errors[row] + envelope.error + TINY)
            is_own = (envelope.lowest == row) & envelope.touching
            for run in runs_of(sureness < 1):
                if is_own[run].any():
                    run = self._beyond_its_borders(curve, run[~is_own[run]])
                if inside[run].any():
                    yield curve, int(run[sureness[run].argmin()]), float(np.ptp(envelope.mesh[run]))

    def _beyond_its_borders(self, curve: Curve, run: np.ndarray) -> np.ndarray:
        """Of the points beside a curve's own stretch, those that rule 2 does not account for.

        Two curves that are all but level, as those of fcc and hcp are, stay within their errors far from a border,
        and perhaps across the whole of a narrow window. A common tangent does that anyway.
        """
        if self.span.demixes:
            return run[:0]
        mesh = self.envelope.mesh
        for number, (left, right) in enumerate(self.envelope.borders):
            if curve in (left.curve, right.curve):
                run = run[abs(mesh[run] - mesh[left.n]) > BORDER_REACH * self._allowed(number)]
        return run

    def _is_near_a_border(self, contact: Contact, reach: float) -> bool:
        """Whether a contact is near to a border between two other curves."""
        mesh = self.envelope.mesh
        others = [x for x in self.envelope.borders if contact.curve not in (x.left.curve, x.right.curve)]
        return any(abs(mesh[border.left.n] - mesh[contact.n]) <= reach for border in others)

    def _resolve_a_doubt(self) -> bool:
        """Refine where a curve might lie below the envelope (rule 3). False if there is no such place."""
        envelope = self.envelope
        for curve, n, width in self._doubts():
            if width < NARROWEST * self.span.precision and curve.nearest(envelope.mesh[n]).measured:
                continue
            below = [Contact(envelope.curves[envelope.lowest[n]], n)]
            for border in envelope.borders:
                if border.left.n <= n <= border.right.n:
                    below = list(border)
            is_level = len(below) == 1 and not self._is_near_a_border(Contact(curve, n), width)
            if is_level and self._across([Contact(curve, n), *below]) <= 1:
                continue
            if self._improve(max([Contact(curve, n), *below], key=envelope.error_at)):
                return True
        return False

    def sequence(self) -> tuple[list[Stretch], list[Cut]]:
        """What is in equilibrium from the start of the span to its end, one phase or two, and the cuts in between."""
        envelope = self.envelope
        stretches: list[Stretch] = [(envelope.curves[envelope.lowest[envelope.touching][0]],)]
        cuts: list[Cut] = []
        for number, border in enumerate(envelope.borders):
            ends, reach = self._cuts(border), envelope.level_reach(border)
            if not self.span.demixes and reach > BORDER_REACH * self._allowed(number):
                ends = [cut._replace(error=max(cut.error, reach)) for cut in ends]  # rule 3 has not settled it
            if ends[0].error > self.span.precision and not self._ended(border):
                ends = [cut._replace(across=self._across(border)) for cut in ends]
            cuts += ends
            if len(ends) == 2:
                stretches.append((border.left.curve, border.right.curve))
            stretches.append((border.right.curve,))
        return stretches, cuts

    def in_doubt(self) -> set[Curve]:
        """The curves of which it is not known whether they have a window."""
        doubtful = {curve for curve, _, _ in self._doubts()}
        stretches, cuts = self.sequence()
        for (before, after), stretch in zip(itertools.pairwise(cuts), stretches[1:], strict=False):
            if len(stretch) == 1 and stretch[0] and after.p - before.p < before.error + after.error:
                doubtful.add(stretch[0])
        return doubtful
