"""The difference of two phases' free energies along a parameter, as readings for `bracket`.

Both branches are walked on coarse grids. At an anchor, the resolutions are raised while the sign of the difference is
unknown, but never beyond what `tol` asks of a free energy, which is far less than eigenvalues need. What that adds to
the rough difference changes slowly along the parameter, so it serves for the points nearby too.

The phases share their contour steps, whose errors then largely cancel. The rest is extrapolated away.
"""

import dataclasses
import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..melt import Melt
from ..scft.accuracy import Checks, measured, polish_or_refine, steps_change
from ..scft.branch import Branch, Care, Point, follow
from ..scft.continuation import polish, regridded
from ..scft.ladder import DEAR, GRID_SAFETY, STEPS_SAFETY, TREND_SAFETY, Ladder, at_resolution
from ..scft.resolution import (
    Resolution,
    cost,
    energy_forecast,
    finer_grid,
    forecast,
    more_steps,
    potential,
    rounded_steps,
    steps_for,
)
from ..scft.state import State
from .bracket import Reading

log = logging.getLogger(__name__)

GAP_SHARE = 1 / 300  # of tol: the error allowed in a difference of free energies, which is about that in f
ROUGH_TOL = 0.03  # of the resolution that the branches are walked on
RESIDUAL_SHARE = 0.01  # of the square root of that error: a free energy is quadratic in the residual
SURE = 3  # a difference so many times its error needs no better resolution
EXTRAPOLATED = 0.5  # of the change that more steps make: what may be left after the extrapolation
UNCANCELLED = 0.03  # of the steps' errors: two of them may cancel by accident, but no better than this
JUMP = 0.15  # of the rough error: it jumps by so much where a block takes one more step
DRIFT = 5  # and it changes by so many times the relative change of the parameter
SMALLEST_STEP = 0.01  # of the range
SLOWEST_FALL = 0.5  # from one grid to the next, the error is taken to fall at least so fast
LEFT_BY_RESIDUAL = 0.01  # of the error allowed: what the unconverged fields leave
AIM, LEAST_MORE = 1 / 3, 1.2  # more steps aim at this share of what will do, and are at least so many times more


class _Phase(NamedTuple):
    """A solution and the error that its grid leaves in the potential; and the next grid's solution, if it is known."""

    state: State
    grid_error: float
    finer: State | None = None


class _Anchor(NamedTuple):
    """At p, the difference is the rough one plus `offset`, within `error`. `final` if that is as good as it gets."""

    p: float
    offset: float
    error: float
    final: bool
    phases: Sequence[_Phase]
    rough: Sequence[Resolution]


class FreeEnergyGap:
    """Reads the stationary potential of the second of two `models` less that of the first, times `sign`."""

    def __init__(
        self, models: Sequence[State], melt_at: Callable[[float], Melt], start: float, stop: float, tol: float
    ) -> None:
        self.models, self.size, self.allowed, self.sign = models, max(abs(start), abs(stop)), GAP_SHARE * tol, 1.0
        self.precision = RESIDUAL_SHARE * self.allowed**0.5
        self.most_steps = min((each.steps for each in models if each.settings.fixed_steps), default=np.inf)
        self.anchors: list[_Anchor] = []
        self.branches = []
        for model in models:
            first = follow(Ladder.below(model, ROUGH_TOL).lowest, melt_at(start), self.precision)
            care = Care(SMALLEST_STEP * abs(stop - start), precision=self.precision, finest=Resolution.of(model))
            self.branches.append(Branch(Point(start, first), melt_at, care))
        self._share_steps(max(steps_for(each.trail[0].state, ROUGH_TOL) for each in self.branches))

    def _share_steps(self, steps: float = 0.0) -> None:
        steps = min(max(steps, *(branch.resolution.steps for branch in self.branches)), self.most_steps)
        for branch in self.branches:
            branch.resolution = branch.resolution._replace(steps=steps)

    def _rough(self, p: float) -> list[State]:
        while True:  # a branch may take more steps on the way
            states = [branch.at(p) for branch in self.branches]
            if states[0].steps == states[1].steps:
                return states
            self._share_steps()

    def _checked(self, state: State) -> _Phase:
        """With the error that the next grid shows. Where that is dear, it is adopted, with what the trend leaves."""
        if not state.ordered:
            return _Phase(state, 0.0)
        finer = polish_or_refine(regridded(state, finer_grid(state)), self.precision)
        change = max(abs(potential(finer) - potential(state)), Checks(state, finer, state).lost_energy)
        if cost(finer) < DEAR or state.settings.fixed_grid:
            return _Phase(state, GRID_SAFETY * change, finer)
        ratio = min(forecast(finer) / forecast(finer, state.grid), SLOWEST_FALL)
        return _Phase(finer, TREND_SAFETY * change * ratio / (1 - ratio))

    def _refined(self, phase: _Phase, model: State) -> _Phase:
        state = phase.finer or phase.state
        if model.settings.fixed_grid and any(np.greater(state.grid, model.grid)):
            state = polish_or_refine(regridded(state, model.grid), self.precision, spare=0)
        return self._checked(state)

    def _with_steps(self, phase: _Phase, steps: float) -> _Phase:
        state = polish_or_refine(regridded(phase.state, steps=steps), self.precision, spare=0)
        return _Phase(state, phase.grid_error)

    def _anchor(self, p: float, rough: Sequence[State]) -> _Anchor:
        """The difference at p, on the first resolution that shows its sign."""
        phases = [self._checked(state) for state in rough]
        while True:
            first, second = (phase.state for phase in phases)
            log.info("Comparing %s and %s: %s", first.title, second.phase, first.resolution)
            changes = np.array([steps_change(first), steps_change(second)])
            to_the_limit = np.diff(changes)[0] / (1 - (first.steps / more_steps(first)) ** 4)
            gap = potential(second) - potential(first) + to_the_limit
            by_steps = max(EXTRAPOLATED * abs(np.diff(changes)[0]), UNCANCELLED * abs(changes).max())
            # The parts of the error that can be made smaller: each grid's, and the steps'.
            free = [
                0.0 if model.settings.fixed_grid and phase.state.grid == model.grid else phase.grid_error
                for phase, model in zip(phases, self.models, strict=True)
            ]
            free.append(by_steps if first.steps < self.most_steps else 0.0)
            error, final = (
                by_steps + sum(phase.grid_error for phase in phases) + LEFT_BY_RESIDUAL * self.allowed,
                sum(free) <= self.allowed,
            )
            if final or abs(gap) > SURE * error:
                offset = gap - (potential(rough[1]) - potential(rough[0]))
                return _Anchor(p, offset, error, final, phases, [Resolution.of(state) for state in rough])
            if (worst := int(np.argmax(free))) < len(phases):
                phases[worst] = self._refined(phases[worst], self.models[worst])
            else:
                wanted = max(self.allowed, abs(gap) / SURE, *free[:-1]) * AIM
                steps = min(
                    rounded_steps(first.steps * max(LEAST_MORE, (by_steps / wanted) ** (1 / 4))), self.most_steps
                )
                phases = [self._with_steps(phase, steps) for phase in phases]

    def _error_from(self, anchor: _Anchor, p: float, rough: Sequence[State]) -> float:
        """The offset may be small by accident, so what drifts is at least the error expected of the rough grids."""
        if p == anchor.p:
            return anchor.error
        offset = abs(anchor.offset) + anchor.error
        drifting = max(offset, sum(map(energy_forecast, rough)))
        return anchor.error + JUMP * offset + DRIFT * drifting * abs(p - anchor.p) / self.size

    def read(self, p: float, careful: bool = True) -> Reading[list[State]]:
        """The difference at p, from the nearest anchor. If that leaves its sign unknown, a `careful` one is made."""
        rough = self._rough(p)
        usable = [anchor for anchor in self.anchors if anchor.rough == [Resolution.of(state) for state in rough]]
        anchor = min(usable, key=lambda each: abs(each.p - p), default=None)
        gap = potential(rough[1]) - potential(rough[0])
        if anchor is None or (
            careful and anchor.p != p and abs(gap + anchor.offset) < SURE * self._error_from(anchor, p, rough)
        ):
            self.anchors.append(anchor := self._anchor(p, rough))
        values, errors = np.array([self.sign * (gap + anchor.offset)]), np.array([self._error_from(anchor, p, rough)])
        states = [phase.state for phase in anchor.phases] if anchor.p == p else rough
        return Reading(p, values, errors, np.array([anchor.final and anchor.p == p]), states)

    def first_state(self, reading: Reading[list[State]]) -> State:
        """The first phase at a reading, converged, on any resolution that was fixed, and with its error bars."""
        model, settings = self.models[0], self.models[0].settings
        grid, steps = model.grid if settings.fixed_grid else None, model.steps if settings.fixed_steps else None
        state = at_resolution(polish(reading.source[0]), grid, steps)
        known = [anchor.phases[0] for anchor in self.anchors if anchor.p == reading.p]
        if cost(state) < DEAR or len(state.fractions) > 1 or not known or known[-1].state.grid != state.grid:
            return measured(state)
        error = known[-1].grid_error + STEPS_SAFETY * abs(steps_change(state))
        mu_error = (error * state.melt.species[0].size,)  # in a neat melt, μ is the free energy of a chain
        return dataclasses.replace(state, error=error / state.melt.N, mu_error=mu_error, forecast=forecast(state))
