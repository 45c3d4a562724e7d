"""The difference of two phases' free energies along a parameter, as readings for `bracket`.

Both branches start on coarse grids. A resolution is raised only while the sign of the difference is unknown, and never
beyond what `tol` asks of a free energy, which is far less than eigenvalues need. The phases share their contour steps,
whose errors then largely cancel. Errors are measured at one point, and serve for those nearby.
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
from ..scft.resolution import Resolution, cost, finer_grid, forecast, potential, rounded_steps, steps_for
from ..scft.state import State
from .bracket import Reading

log = logging.getLogger(__name__)

GAP_SHARE = 1 / 300  # of tol: the error allowed in a difference of free energies, which is about that in f
ROUGH_TOL = 0.03  # of the resolution that the branches start on
RESIDUAL_SHARE = 0.01  # of the square root of that error: a free energy is quadratic in the residual
SURE = 3  # a difference so many times its error needs no better resolution
UNCANCELLED = 0.05  # of the steps' errors: two of them may cancel by accident, but no better than this
NEARBY, FAR_AWAY = 0.05, 0.35  # of the range: how far an error holds beside a root, and where the sign is plain
PLAIN = 10  # a sign is plain if the difference is so many times its error
SMALLEST_STEP = 0.01  # of the range


class _GridError(NamedTuple):
    """Of one phase, as measured at p; and the solution on the next grid, if that was solved for it."""

    p: float
    grid: tuple[int, ...]
    error: float
    finer: State | None


class Rivals:
    """Reads the stationary potential of the second of two `models` less that of the first, times `sign`."""

    def __init__(
        self, models: Sequence[State], melt_at: Callable[[float], Melt], start: float, stop: float, tol: float
    ) -> None:
        self.models, self.length, self.allowed, self.sign = models, abs(stop - start), GAP_SHARE * tol, 1.0
        self.precision = RESIDUAL_SHARE * self.allowed**0.5
        self.most_steps = min((each.steps for each in models if each.settings.fixed_steps), default=np.inf)
        self.branches, self.grid_errors = [], list[_GridError | None]([None, None])
        for model in models:
            first = follow(Ladder.below(model, ROUGH_TOL).lowest, melt_at(start), self.precision)
            care = Care(SMALLEST_STEP * self.length, precision=self.precision, finest=Resolution.of(model))
            self.branches.append(Branch(Point(start, first), melt_at, care))
        self._share_steps(max(steps_for(each.trail[0].state, ROUGH_TOL) for each in self.branches))

    def _share_steps(self, steps: float = 0.0) -> None:
        steps = min(max(steps, *(branch.resolution.steps for branch in self.branches)), self.most_steps)
        for branch in self.branches:
            branch.resolution = branch.resolution._replace(steps=steps)

    def _states(self, p: float) -> list[State]:
        while True:  # a branch may take more steps on the way
            states = [branch.at(p) for branch in self.branches]
            if states[0].steps == states[1].steps:
                return states
            self._share_steps()

    def _grid_error(self, n: int, p: float, state: State, reach: float) -> float:
        known = self.grid_errors[n]
        if not state.ordered:
            return 0.0
        if known is None or known.grid != state.grid or abs(known.p - p) > reach * self.length:
            finer = polish_or_refine(regridded(state, finer_grid(state)), self.precision)
            error = max(abs(potential(finer) - potential(state)), Checks(state, finer, state).lost_energy)
            known = self.grid_errors[n] = _GridError(p, state.grid, GRID_SAFETY * error, finer)
        return known.error

    def _can_refine(self, n: int, state: State) -> bool:
        model = self.models[n]
        return state.ordered and not (model.settings.fixed_grid and state.grid == model.grid)

    def _refine(self, n: int, p: float, state: State) -> None:
        """Take one phase to its next grid. If that is dear, its error follows from the trend, as on a ladder."""
        known, model, grid = self.grid_errors[n], self.models[n], finer_grid(state)
        if model.settings.fixed_grid and any(np.greater(grid, model.grid)):
            grid = model.grid
        solved = known and known.finer and known.p == p and Resolution.of(known.finer) == (grid, state.steps)
        finer = (
            known.finer
            if known and known.finer and solved
            else polish_or_refine(regridded(state, grid), self.precision)
        )
        self.branches[n].adopt(Point(p, finer))
        if cost(finer) > DEAR:
            change = max(abs(potential(finer) - potential(state)), Checks(state, finer, state).lost_energy)
            ratio = min(forecast(finer) / forecast(finer, state.grid), 0.5)
            self.grid_errors[n] = _GridError(p, finer.grid, TREND_SAFETY * change * ratio / (1 - ratio), None)

    def read(self, p: float) -> Reading[list[State]]:
        """The difference at p, on the first resolution that shows its sign."""
        reach = FAR_AWAY
        while True:
            states = self._states(p)
            log.info("Comparing %s and %s: %s", states[0].title, states[1].phase, states[0].resolution)
            gap = self.sign * (potential(states[1]) - potential(states[0]))
            changes = np.array([steps_change(state) for state in states])
            by_steps = STEPS_SAFETY * max(abs(changes[1] - changes[0]), UNCANCELLED * abs(changes).max())
            by_grids = [self._grid_error(n, p, state, reach) for n, state in enumerate(states)]
            error = by_steps + sum(by_grids) + (self.precision / RESIDUAL_SHARE) ** 2 / 100
            free = [x if self._can_refine(n, states[n]) else 0.0 for n, x in enumerate(by_grids)]
            free.append(by_steps if states[0].steps < self.most_steps else 0.0)
            final = sum(free) <= self.allowed
            if reach > NEARBY and abs(gap) < PLAIN * error:
                reach = NEARBY
            elif final or abs(gap) > SURE * error:
                return Reading(p, np.array([gap]), np.array([error]), np.array([final]), states)
            elif (worst := int(np.argmax(free))) < len(states):
                self._refine(worst, p, states[worst])
            else:  # the error is of fourth order; aim for a third of what will do
                wanted = max(self.allowed, abs(gap) / SURE, max(free[:-1])) / 3
                self._share_steps(rounded_steps(states[0].steps * max(1.2, (by_steps / wanted) ** 0.25)))

    def first_state(self, reading: Reading[list[State]]) -> State:
        """The first phase at a reading, converged, on any resolution that was fixed, and with its error bars."""
        state, model = polish(reading.source[0]), self.models[0]
        settings = model.settings
        state = at_resolution(
            state, model.grid if settings.fixed_grid else None, model.steps if settings.fixed_steps else None
        )
        known = self.grid_errors[0]
        if cost(state) < DEAR or len(state.fractions) > 1 or known is None or known.grid != state.grid:
            return measured(state)
        error = (known.error + STEPS_SAFETY * abs(steps_change(state))) / state.melt.N
        mu_error = (error * state.melt.N * state.melt.species[0].size,)  # of a neat melt, μ is F per chain
        return dataclasses.replace(state, error=error, mu_error=mu_error, forecast=forecast(state))
