"""One trial: its melt, and how its result fared."""

from typing import NamedTuple

import symrpa

from .melts import Random, draw, opened


class Outcome(NamedTuple):
    """A `fault` is empty if the result held. `caution` is the error bar over the true error, where there is one.

    An `undecided` result claims nothing, as an unresolved verdict does.
    """

    fault: str = ""
    caution: float | None = None
    undecided: bool = False


class Unfit(Exception):
    """The melt that was drawn does not pose this question, as when the phase does not exist in it."""


class Trial:
    """Remembers the case, so that a failure can be printed."""

    def __init__(self, random: Random, dim: int) -> None:
        self.random, self.dim, self.question = random, dim, ""
        self.case = draw(random, dim)

    def state(self, any_ensemble: bool = True) -> symrpa.State:
        """The case's solution. Half of the mixtures are turned into open or mixed ensembles."""
        try:
            state = self.case.solve()
            if any_ensemble and len(state.fractions) > 1 and self.random.random() < 0.5:
                self.case = opened(self.random, self.case, state)
                state = symrpa.solve(self.case.melt, state)
        except symrpa.ConvergenceError:  # the cold starts have their own trial
            raise Unfit from None
        return state

    def stable_state(self, any_ensemble: bool = True) -> symrpa.State:
        """Likewise, if it is stable."""
        state = self.state(any_ensemble)
        if symrpa.stability(state).verdict != "stable":
            raise Unfit
        return state
