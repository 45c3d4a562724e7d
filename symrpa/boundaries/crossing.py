"""`crossing`: where the free energies of two phases cross.

Both are followed as curves, a stride at a time, and refined as in a section of a diagram. The crossing lies between the
last point at which the first is certainly lower, and the first at which the other is.
"""

import dataclasses
import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError, InputError
from ..machine import clock, serial_blas
from ..melt import contour_unit
from ..numerics import EXACT, TINY, whole_above
from ..parameters import independent_parameters, varied
from ..resolution.accuracy import measured, steps_change
from ..resolution.branch import LEAP, Point, follow
from ..resolution.forecasts import Resolution, cost, forecast
from ..resolution.ladder import DEAR, STEPS_SAFETY, Ladder, at_resolution
from ..scft.continuation import polish
from ..scft.state import State
from ..structures.solver import checked_state, solve
from .coexistence import common_tangent, composition_span
from .energies import Curve
from .equilibrium import Equilibrium
from .limit import Limit, checked_range
from .span import Span

log = logging.getLogger(__name__)

STRIDE = 1 / 6  # of the scale
SMALLEST_STEP = 0.002  # of the range: at shorter steps a branch is taken to end
PLACE_SHARE = 0.03  # of tol, times the size of the parameter: the error that is aimed at
ENERGY_SHARE = 1 / 600  # of tol: neither free energy is refined beyond this error
BESIDE = 3  # times the error at a root: by this distance from it, the sign must be known
MOST_ROUNDS = 12
ROUGH_TOL = 0.03  # of the resolution that the branches are walked on


class _Difference(NamedTuple):
    """The second free energy less the first, with its error and its slope, at places `p` in the order of the walk."""

    p: np.ndarray
    value: np.ndarray
    error: np.ndarray
    slope: np.ndarray

    @property
    def sign(self) -> int:
        """1 if the first phase is the lower at the start, and else -1."""
        return 1 if self.value[0] >= 0 else -1

    def edges(self) -> list[float | None]:
        """Where that sign is first in doubt, where it first turns, and where it has first certainly turned."""
        places: list[float | None] = []
        for margin in (self.sign * self.value + n * self.error for n in (-1, 0, 1)):
            pair = [n := int(np.argmax(margin <= 0)), max(n - 1, 0)]
            places.append(float(np.interp(0, margin[pair], self.p[pair])) if margin[n] <= 0 else None)
        return places


class _TwoCurves:
    """The curves of two phases from `start` on. The disordered melt has none."""

    def __init__(self, span: Span, models: Sequence[State], start: float) -> None:
        self.span, self.start, self.direction = span, start, 1 if start == span.low else -1
        self.curves = [self._curve(model) if model.ordered else None for model in models]
        self.equilibrium = Equilibrium(span, (start, start), with_disorder=None in self.curves)
        for curve in filter(None, self.curves):
            self.equilibrium.add(curve)

    def _curve(self, model: State) -> Curve:
        first = follow(Ladder.below(model, ROUGH_TOL).lowest, self.span.melt_at(self.start), self.span.residual)
        return Curve(self.span, Point(self.start, first), Resolution.of(model), LEAP)

    def _cover(self, aim: float) -> bool:
        """Extend the curves to the start and to `aim`, as far as their branches go. False if they did already."""
        moved = False
        for curve in filter(None, self.curves):
            for direction, p in ((self.direction, aim), (-self.direction, self.start)):
                if direction not in curve.ends and direction * (p - curve.last(direction).p) > 0:
                    log.info("Following %s: %s = %.5g", curve.samples[0].state.phase, self.span.name, p)
                    curve.extend(direction, p, SMALLEST_STEP * self.span.length, lambda: False)
                    moved = True
        return moved

    def advance(self, aim: float) -> _Difference:
        """Follow both curves toward `aim`, and refine them wherever they might meet."""
        self.equilibrium.window = self.equilibrium.bounds = min(self.start, aim), max(self.start, aim)
        self._cover(aim)
        for _ in range(MOST_ROUNDS):  # a finer sample replaces the coarse ones beside it, which may leave a gap
            self.equilibrium.settle()
            if not (self._cover(aim) or self._sharpen(self._difference())):
                break
        self.equilibrium.update()
        return self._difference()

    def _sharpen(self, gap: _Difference) -> bool:
        """Improve the curves beside a root, if their errors grow so fast that its sign stays unknown there."""
        near, root, far = gap.edges()
        if root is None:
            return False
        n = int(abs(gap.p - root).argmin())
        reach = BESIDE * gap.error[n] / max(abs(gap.slope[n]), TINY)
        for edge, side in ((near, -self.direction), (far, self.direction)):
            p = root + side * reach
            if (edge is None or abs(edge - root) > reach) and gap.p.min() < p < gap.p.max():
                curves = [curve for curve in self.curves if curve and curve.can_improve(p)]
                for curve in sorted(curves, key=lambda each: -each.errors(np.array([p]))[0])[:1]:
                    curve.improve(p)
                    return True
        return False

    def _difference(self) -> _Difference:
        envelope = self.equilibrium.envelope
        rows = [envelope.curves.index(curve) for curve in self.curves]
        points = np.flatnonzero(np.isfinite(envelope.values[rows]).all(0))[:: self.direction]
        values, errors, slopes = (x[rows][:, points] for x in (envelope.values, envelope.errors, envelope.slopes))
        return _Difference(envelope.mesh[points], values[1] - values[0], errors.sum(0), slopes[1] - slopes[0])

    def failure(self) -> ConvergenceError | None:
        """Why a curve goes no further, if one has ended."""
        ended = [curve for curve in self.curves if curve and self.direction in curve.ends]
        if not ended:
            return None
        curve = min(ended, key=lambda each: self.direction * each.last(self.direction).p)
        last = curve.last(self.direction)
        return ConvergenceError(
            f"{last.state.phase} could not be followed beyond {self.span.name} = {last.p:.5g}. Its branch may end "
            f"there, before the free energies cross: take a shorter range. {curve.ends[self.direction].reason}"
        )

    def first_state(self, model: State, p: float) -> State:
        """The first phase at p, converged, on any resolution that was fixed, and with its error bars."""
        melt, settings = self.span.melt_at(p), model.settings
        if self.curves[0] is None:
            return solve(melt, model)
        sample = self.curves[0].nearest(p)
        try:
            state = follow(sample.state, melt)
        except ConvergenceError:  # its order fades away just there
            state = polish(sample.state)
        state = at_resolution(
            state, model.grid if settings.fixed_grid else None, model.steps if settings.fixed_steps else None
        )
        if cost(state) < DEAR or len(state.fractions) > 1 or not sample.measured or sample.state.grid != state.grid:
            return measured(state)
        error = sample.grid_error + STEPS_SAFETY * abs(steps_change(state))
        mu_error = (error * melt.species[0].size,)  # in a neat melt, μ is the free energy of a chain
        return dataclasses.replace(state, error=error / melt.N, mu_error=mu_error, forecast=forecast(state))


def _with_coexistence(limit: Limit, both: _TwoCurves, models: Sequence[State], tol: float) -> Limit:
    """A crossing with the compositions that coexist about it, or with the reason why it has none."""
    span = composition_span(limit.state, limit.parameter, tol)
    if sum(member.mu is None for member in span.melt.species) < 2 or limit.value is None:
        return limit
    reason = "that takes two species of given amounts, and a range of phi"
    if span.demixes:
        starts = [Point(*curve.nearest(limit.value)[:2]) if curve else None for curve in both.curves]
        try:
            compositions, errors = common_tangent(span, starts, models, limit.value)
            return dataclasses.replace(limit, coexistence=compositions, coexistence_errors=errors)
        except ConvergenceError as error:
            reason = str(error)
    return dataclasses.replace(limit, meaning=f"{limit.meaning}. The coexistence about it is not constructed: {reason}")


def _first_crossing(both: _TwoCurves, names: Sequence[str], stop: float) -> tuple[float | None, float | None, str]:
    """Its value, its error and its meaning."""
    name, start, length = both.span.name, both.start, both.span.length
    for aim in np.linspace(start, stop, whole_above(length / both.span.scale / STRIDE) + 1)[1:].tolist():
        gap = both.advance(aim)
        (lower, upper), (near, root, far) = names[:: gap.sign], gap.edges()
        if near == start:
            error = min(2 * gap.error[0] / max(abs(gap.slope[0]), TINY), length)
            text = f"{' and '.join(names)} have the same free energy at {name} = {start:g}, within its error"
            return start, error, text
        if near is not None and root is not None and far is not None:
            text = f"{lower} has the lower free energy on the side of {name} = {start:g}, and {upper} beyond"
            return root, max(abs(root - near), abs(far - root)), text
        if failure := both.failure():
            raise failure
    if near is None:
        return None, None, f"{lower} has the lower free energy from {name} = {start:g} to {stop:g}"
    value = (near + stop) / 2 if root is None else root
    text = f"{lower} has the lower free energy up to {name} = {near:g}, and beyond it they agree within the error"
    return value, max(abs(value - near), abs(stop - value)), text


@serial_blas
def crossing(state: State, other: State, vary: str, start: float, stop: float, *, tol: float | None = None) -> Limit:
    """Where the free energies of two phases of one melt first cross, as `vary` goes from `start` to `stop`.

    With given chemical potentials the grand potentials are compared. In a closed mixture the crossing lies within a
    region of coexistence. If there are two species and a `phi` is varied, `coexistence` gives its two ends.
    """
    began = clock()
    (state, tol), (other, _) = checked_state(state, tol), checked_state(other, tol)
    name, start, stop = checked_range(state.melt, vary, start, stop)
    ours, theirs = (independent_parameters(varied(each.melt, {name: start})) for each in (state, other))
    if ours.keys() != theirs.keys() or not np.allclose([theirs[key] for key in ours], [*ours.values()], EXACT, EXACT):
        raise InputError(f"The two states must be of the same melt, apart from {name}.")
    if not state.ordered and not other.ordered:
        raise InputError("Both states are the disordered melt: make one of them an ordered phase.")
    precision = min(PLACE_SHARE * tol * max(abs(start), abs(stop)), STRIDE * abs(stop - start))
    enough = ENERGY_SHARE * tol / contour_unit(state.melt)
    span = Span(state.melt, name, min(start, stop), max(start, stop), precision, enough, may_coexist=False)
    both = _TwoCurves(span, (state, other), start)
    value, error, text = _first_crossing(both, (state.phase, other.phase), stop)
    first = both.first_state(state, stop if value is None else value)
    limit = Limit(first, name, None if value is None else "crossing", value, error, None, text)
    return dataclasses.replace(_with_coexistence(limit, both, (state, other), tol), seconds=clock() - began)
