"""The difference of two phases' free energies along a parameter, as readings for `bracket`.

Both branches are walked on coarse grids. At an anchor, the resolutions are raised while the sign of the difference is
unknown, but never beyond what `tol` asks of a free energy, which is far less than eigenvalues need. What that adds to
the rough difference changes slowly along the parameter, so it serves for the points nearby too.

The phases share their contour steps, whose errors then largely cancel. The rest is measured with far more steps in the
same fields, and taken off. What the next grids change may cancel too; only what lies beyond them has no known sign.
"""

import dataclasses
import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError
from ..melt import Melt, contour_unit
from ..parameters import varied
from ..resolution.accuracy import Checks, measured, polish_or_refine, steps_change
from ..resolution.branch import LEAP, Branch, Care, Point, follow
from ..resolution.forecasts import (
    Resolution,
    cost,
    energy_forecast,
    finer_grid,
    forecast,
    potential,
    rounded_steps,
    steps_for,
)
from ..resolution.ladder import DEAR, GRID_SAFETY, STEPS_SAFETY, TREND_SAFETY, Ladder, at_resolution
from ..scft.architecture import architecture
from ..scft.continuation import moved, polish, regridded
from ..scft.state import State
from .bracket import Reading

log = logging.getLogger(__name__)

GAP_SHARE = 1 / 300  # of tol: the error allowed in a difference of free energies, which is about that in f
ROUGH_TOL = 0.03  # of the resolution that the branches are walked on
RESIDUAL_SHARE = 0.01  # of the square root of that error: a free energy is quadratic in the residual
SURE = 3  # a difference so many times its error needs no better resolution
FAR_MORE = 3  # times the steps: they leave 1 / 81 of a fourth-order error
UNCANCELLED = 0.02  # of the steps' errors: what the fields' response and the higher orders leave of them
JUMP = 0.15  # of the rough error: it jumps by so much where a block takes one more step
DRIFT = 5  # and it changes by so many times the relative change of the parameter
AS_GOOD = 1.25  # an error of so many times an anchor's own is not worth another anchor
SMALLEST_STEP = 0.002  # of the range
SLOWEST_FALL = 0.5  # from one grid to the next, the error is taken to fall at least so fast
LEFT_BY_RESIDUAL = 0.01  # of the error allowed: what the unconverged fields leave
AIM, LEAST_MORE = 1 / 3, 1.2  # more steps aim at this share of what will do, and are at least so many times more


class _Phase(NamedTuple):
    """A solution, and the next grid's if it is known. That changes the potential by `seen`, and leaves `unseen`."""

    state: State
    unseen: float
    seen: float = 0.0
    finer: State | None = None

    @property
    def grid_error(self) -> float:
        """The error that the grid leaves in this potential alone."""
        return abs(self.seen) + self.unseen


class _Anchor(NamedTuple):
    """At p, the difference is the rough one plus `offset`, within `error`. `final` if that is as good as it gets."""

    p: float
    offset: float
    error: float
    final: bool
    phases: Sequence[_Phase]
    rough: Sequence[State]


def _resolutions(states: Sequence[State]) -> list[Resolution]:
    return [Resolution.of(state) for state in states]


def _block_steps(state: State) -> list[int]:
    return [propagator.steps(state.steps) for propagator in architecture(state.melt).propagators]


class FreeEnergyGap:
    """Reads the stationary potential of the second of two `models` less that of the first, times `sign`."""

    def __init__(self, models: Sequence[State], name: str, start: float, stop: float, tol: float) -> None:
        def melt_at(p: float) -> Melt:
            return varied(models[0].melt, {name: p})

        self.name = name
        self.models, self.size, self.sign = models, max(abs(start), abs(stop)), 1.0
        self.allowed = GAP_SHARE * tol / contour_unit(models[0].melt)
        self.precision = RESIDUAL_SHARE * (GAP_SHARE * tol) ** 0.5
        self.most_steps = min((each.steps for each in models if each.settings.fixed_steps), default=np.inf)
        self.anchors: list[_Anchor] = []
        self.branches = []
        for model in models:
            first = follow(Ladder.below(model, ROUGH_TOL).lowest, melt_at(start), self.precision)
            care = Care(SMALLEST_STEP * abs(stop - start), LEAP, self.precision, finest=Resolution.of(model))
            self.branches.append(Branch(Point(start, first), melt_at, care))
        self._share_steps(max(steps_for(each.trail[0].state, ROUGH_TOL) for each in self.branches))

    def _share_steps(self, steps: float = 0.0) -> None:
        steps = min(max(steps, *(branch.resolution.steps for branch in self.branches)), self.most_steps)
        for branch in self.branches:
            branch.resolution = branch.resolution._replace(steps=steps)

    def _followed(self, branch: Branch, p: float) -> State:
        try:
            return branch.at(p)
        except ConvergenceError as error:
            last = min(branch.trail, key=lambda point: abs(point.p - p))
            raise type(error)(
                f"{last.state.phase} could not be followed beyond {self.name} = {last.p:.5g}. Its branch may end "
                f"there, before the free energies cross: take a shorter range. {error}"
            ) from None

    def _rough(self, p: float) -> list[State]:
        while True:  # a branch may take more steps on the way
            states = [self._followed(branch, p) for branch in self.branches]
            if states[0].steps == states[1].steps:
                return states
            self._share_steps()

    def _checked(self, state: State) -> _Phase:
        """With the error that the next grid shows. A dear one in 3D is adopted, with what the trend leaves."""
        if not state.ordered:
            return _Phase(state, 0.0)
        finer = polish_or_refine(regridded(state, finer_grid(state)), self.precision)
        change = Checks(state, finer, state).swing
        if state.dim < 3 or cost(finer) < DEAR or state.settings.fixed_grid:
            return _Phase(state, (GRID_SAFETY - 1) * change, potential(finer) - potential(state), finer)
        ratio = min(forecast(finer) / forecast(finer, state.grid), SLOWEST_FALL)
        return _Phase(finer, TREND_SAFETY * change * ratio / (1 - ratio))

    def _refined(self, phase: _Phase, model: State) -> _Phase:
        state = phase.finer or phase.state
        if model.settings.fixed_grid and any(np.greater(state.grid, model.grid)):
            state = polish_or_refine(regridded(state, model.grid), self.precision, spare=0)
        return self._checked(state)

    def _with_steps(self, phase: _Phase, steps: float) -> _Phase:
        state = polish_or_refine(regridded(phase.state, steps=steps), self.precision, spare=0)
        return phase._replace(state=state, finer=None)

    def _anchor(self, p: float, rough: Sequence[State]) -> _Anchor:
        """The difference at p, on the first resolution that shows its sign."""
        phases = [self._checked(state) for state in rough]
        while True:
            first, second = (phase.state for phase in phases)
            log.info("Comparing %s and %s: %s", first.title, second.phase, first.resolution)
            changes = np.array([steps_change(each, FAR_MORE * each.steps) for each in (first, second)])
            gap = potential(second) - potential(first) + np.diff(changes)[0] / (1 - FAR_MORE**-4)
            by_steps = UNCANCELLED * abs(changes).max()
            by_grids = abs(phases[1].seen - phases[0].seen) + phases[0].unseen + phases[1].unseen
            # The parts of the error that can be made smaller: each grid's, and the steps'.
            free = [
                0.0 if model.settings.fixed_grid and phase.state.grid == model.grid else phase.grid_error
                for phase, model in zip(phases, self.models, strict=True)
            ]
            free.append(by_steps if first.steps < self.most_steps else 0.0)
            error, final = by_steps + by_grids + LEFT_BY_RESIDUAL * self.allowed, sum(free) <= self.allowed
            if final or abs(gap) > SURE * error:
                offset = gap - (potential(rough[1]) - potential(rough[0]))
                return _Anchor(p, offset, error, final, phases, rough)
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
        jump = 0.0 if _block_steps(rough[0]) == _block_steps(anchor.rough[0]) else JUMP * offset
        return anchor.error + jump + DRIFT * drifting * abs(p - anchor.p) / self.size

    def _stands_for(self, anchor: _Anchor, p: float, rough: Sequence[State]) -> bool:
        """Whether a new anchor at p would add nothing."""
        return p == anchor.p or (anchor.final and self._error_from(anchor, p, rough) < AS_GOOD * anchor.error)

    def read(self, p: float, careful: bool = True) -> Reading[list[State]]:
        """The difference at p, from the nearest anchor. If that leaves its sign unknown, a `careful` one is made."""
        rough = self._rough(p)
        usable = [anchor for anchor in self.anchors if _resolutions(anchor.rough) == _resolutions(rough)]
        anchor = min(usable, key=lambda each: abs(each.p - p), default=None)
        gap = potential(rough[1]) - potential(rough[0])
        if anchor is None or (
            careful
            and not self._stands_for(anchor, p, rough)
            and abs(gap + anchor.offset) < SURE * self._error_from(anchor, p, rough)
        ):
            self.anchors.append(anchor := self._anchor(p, rough))
        values, errors = np.array([self.sign * (gap + anchor.offset)]), np.array([self._error_from(anchor, p, rough)])
        states = [phase.state for phase in anchor.phases] if anchor.p == p else rough
        return Reading(p, values, errors, np.array([anchor.final and self._stands_for(anchor, p, rough)]), states)

    def first_state(self, reading: Reading[list[State]]) -> State:
        """The first phase at a reading, converged, on any resolution that was fixed, and with its error bars."""
        model, settings = self.models[0], self.models[0].settings
        grid, steps = model.grid if settings.fixed_grid else None, model.steps if settings.fixed_steps else None
        known = [anchor.phases[0] for anchor in self.anchors if self._stands_for(anchor, reading.p, reading.source)]
        guess = moved(known[-1].state, reading.source[0].melt) if known else reading.source[0]
        state = at_resolution(polish(guess), grid, steps)
        if cost(state) < DEAR or len(state.fractions) > 1 or not known or known[-1].state.grid != state.grid:
            return measured(state)
        error = known[-1].grid_error + STEPS_SAFETY * abs(steps_change(state))
        mu_error = (error * state.melt.species[0].size,)  # in a neat melt, μ is the free energy of a chain
        return dataclasses.replace(state, error=error / state.melt.N, mu_error=mu_error, forecast=forecast(state))
