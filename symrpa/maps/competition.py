"""The equilibrium among the curves of a diagram's candidates, two of which may turn out to be one structure.

Two starts can lead to one branch, and a structure can turn into another without a jump. Curves that coincide would be
refined for ever, so a curve that runs into another joins it, or else ends there.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ..boundaries.energies import NEARBY, Curve, End, Sample
from ..boundaries.equilibrium import Equilibrium, runs_of
from ..boundaries.span import Span
from ..resolution.branch import FIRST_LEAP
from ..scft.continuation import distance, extrapolated
from ..scft.scales import has_demixed
from ..scft.state import State
from ..structures.sameness import is_same_structure
from .section import DEMIXED

AS_HIGH = 2  # times their errors: curves that are further apart are not the same structure


def _state_at(curve: Curve, p: float) -> State:
    """By interpolation, which is good enough to tell structures apart."""
    if len(curve.p) == 1:
        return curve.samples[0].state
    n = int(np.clip(np.searchsorted(curve.p, p), 1, len(curve.p) - 1))
    before, after = curve.samples[n - 1 : n + 1]
    return extrapolated(before.state, after.state, (p - after.p) / (after.p - before.p))


def _is_too_swollen(state: State) -> bool:
    """Layers are cheap at any period, and may unbind. Cylinders and spheres become drops, on ever larger grids."""
    return state.dim > 1 and has_demixed(state)


class Competition(Equilibrium):
    """`numbers` has the candidate of each curve, and `origins` the cold starts that have led to its branch.

    A curve has become another at its `walls`, by direction.
    """

    def __init__(self, span: Span, window: tuple[float, float]) -> None:
        super().__init__(span, window)
        self.numbers: dict[Curve | None, int] = {None: 0}
        self.origins: dict[Curve, set[str]] = {}
        self.walls: dict[tuple[Curve, int], float] = {}
        self.update()

    def curves_of(self, number: int) -> list[Curve]:
        """Those of one candidate."""
        return [curve for curve in self.curves if self.numbers[curve] == number]

    def has_branches(self) -> bool:
        """Whether some candidate has two curves at one place."""
        pairs = (x for x in itertools.combinations(self.curves, 2) if self.numbers[x[0]] == self.numbers[x[1]])
        return any(min(one.p[-1], other.p[-1]) - max(one.p[0], other.p[0]) > one.nearby for one, other in pairs)

    def twin(self, curve: Curve, sample: Sample) -> Curve | None:
        """Another curve that has the structure of this sample."""
        p = np.array([sample.p])
        for other in self.curves:
            if other is curve or not other.p[0] - self.span.precision <= sample.p <= other.p[-1] + self.span.precision:
                continue
            is_as_high = abs(other.cubic(p) - sample.value) < AS_HIGH * (other.errors(p) + curve.error_of(sample))
            if is_as_high and is_same_structure(sample.state, _state_at(other, sample.p)):
                return other
        return None

    def _step_along(self, curve: Curve, direction: int) -> float | None:
        """None if it is in equilibrium for some way beyond the window: no tangent from its rest can reach back."""
        p = curve.last(direction).p - direction * curve.nearby
        if direction * (p - self.window[direction > 0]) > 0 and self.envelope.touches(curve, p):
            return None
        return super()._step_along(curve, direction)

    def _has_passed(self, curve: Curve, direction: int, was_lowest: bool) -> bool:
        return super()._has_passed(curve, direction, was_lowest) or _is_too_swollen(curve.last(direction).state)

    def _walk_out(self, curve: Curve, direction: int, aim: float, smallest: float) -> None:
        if _is_too_swollen(curve.last(direction).state):
            curve.ends[direction] = End(smallest, DEMIXED)
            return
        last, wall = curve.last(direction).p, self.walls.get((curve, direction), direction * np.inf)
        if abs(wall - last) < 2 * smallest:
            curve.ends[direction] = End(smallest, "")
            return
        super()._walk_out(curve, direction, last + direction * min(abs(aim - last), abs(wall - last) / 2), smallest)
        while (sample := curve.last(direction)).p != last and (twin := self.twin(curve, sample)):
            theirs = _state_at(twin, sample.p)
            if theirs.group == sample.state.group and distance(theirs, sample.state, theirs) < FIRST_LEAP:
                self._join(*sorted((curve, twin), key=self.numbers.__getitem__))
                return
            self.walls[curve, direction] = sample.p
            curve.retreat(direction)

    def _join(self, kept: Curve, other: Curve) -> None:
        kept.absorb(other)
        self.origins[kept] |= self.origins.pop(other)
        cover = [*self.covers[kept], *self.covers.pop(other)]
        self.covers[kept] = min(cover[::2]), max(cover[1::2])
        self.curves.remove(other)

    def is_relevant(self, p: np.ndarray | float) -> np.ndarray:
        """Whether p is in the window, or in a region of coexistence that reaches into it, or near to those."""
        ends = [*self.window, *(self.envelope.mesh[n] for x in self.envelope.borders if self._matters(x) for _, n in x)]
        margin = NEARBY * self.span.scale
        return np.logical_and(min(ends) - margin <= p, p <= max(ends) + margin)

    def best_places(self, curve: Curve) -> list[float]:
        """The middle of each relevant stretch in which a curve is in equilibrium; or where it comes nearest to that."""
        envelope, row = self.envelope, self.envelope.curves.index(curve)
        is_relevant, heights = self.is_relevant(envelope.mesh), envelope.values[row] - envelope.value
        if runs := runs_of((envelope.lowest == row) & envelope.touching & is_relevant):
            return [float(envelope.mesh[run[[0, -1]]].mean()) for run in runs]
        if np.isfinite(heights[is_relevant]).any():
            heights[~is_relevant] = np.inf
        return [float(envelope.mesh[np.nanargmin(heights)])]

    def beyond_the_ends(self) -> Iterator[tuple[float, float, str]]:
        """Where a branch has ended in equilibrium, the range in which it would still be the lowest; and why it ended.

        The true phase there is that branch, or one that is lower still.
        """
        borders = self.envelope.borders
        edges = [self.span.low, *(self.envelope.mesh[border.left.n] for border in borders), self.span.high]
        for n, border in enumerate(borders):
            first, *rest = self._cuts(border)
            if first.reason and rest:
                yield first.p, rest[0].p, first.reason
            elif first.reason and (ended := self._ended(border)):
                curve, direction = ended
                far = np.clip(first.p + direction * self._to_a_crossing(curve, direction), edges[n], edges[n + 2])
                yield min(first.p, float(far)), max(first.p, float(far)), first.reason
