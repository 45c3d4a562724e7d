"""Trials of `discover`, against a longer search and against the built-in phases. Half of the melts have three types."""

import tempfile

import symrpa

from .melts import draw_three_types, onset, scaled
from .trial import Outcome, Trial

THREE_TYPES = 0.5
STRONGEST = 1.8  # of χ, relative to the onset of order: χN = 25 for a diblock that forms spheres or cylinders
LONGER = 10


def _melt(trial: Trial) -> symrpa.Melt:
    """One that was drawn for a phase of the trial's dimension. The search is not told so."""
    if trial.random.random() < THREE_TYPES:
        trial.case = draw_three_types(trial.random, trial.dim)
    if (limit := STRONGEST * onset(trial.case.melt)) < 1:
        trial.case = trial.case._replace(melt=scaled(trial.case.melt, limit * trial.random.uniform(0.8, 1)))
    return trial.case.melt


def _as_low(ours: symrpa.State, theirs: symrpa.State, what: str) -> Outcome:
    gap = ours.free_energy - theirs.free_energy
    if gap > ours.error + theirs.error:
        return Outcome(f"It finds {ours.phase}, but {what} gives {theirs.phase}, which is lower by {gap:.1e}")
    return Outcome()


def searches(trial: Trial) -> Outcome:
    """The default search is as low as one that goes on to ten times the tries."""
    melt, trial.question = _melt(trial), "discover --count 1"
    with tempfile.TemporaryDirectory() as folder:
        found = symrpa.discover(melt, count=1, output=folder)
        longer = symrpa.discover(melt, count=1, tries=LONGER * found.tries, output=folder)
    return _as_low(found.phases[0].state, longer.phases[0].state, "a longer search")


def blind_searches(trial: Trial) -> Outcome:
    """A blind search is as low as the best built-in phase."""
    melt, trial.question = _melt(trial), "discover --blind --count 1"
    blind = symrpa.discover(melt, count=1, blind=True)
    guided = symrpa.discover(melt, count=1, tries=len(symrpa.phases()) * len(melt.monomers))  # the built-in ones first
    return _as_low(blind.phases[0].state, next(x.state for x in guided.phases if x.known), "a built-in start")
