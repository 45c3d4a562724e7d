"""Trials of names, descents, barriers and units. Two in five of their melts have three monomer types."""

import contextlib
import dataclasses

import numpy as np

import spacegroups
import symrpa
from symrpa.landscape.perturbations import fits, strain_perturbations
from symrpa.response.wavevector import named_points
from symrpa.scft.waves import waves_of
from symrpa.structures.sameness import is_same_structure

from .melts import Random, draw_three_types, in_monomers, onset, scaled
from .trial import Outcome, Trial, Unfit

THREE_TYPES = 0.4
NOISE = 2e-3  # of a disguise, relative to the pattern
SEARCH_TOL = 0.01  # a name or a route needs no more
# Of descents and barriers. At stronger segregation, or in larger supercells, one case can take a quarter of an hour.
ROUTE_STRENGTH, MAX_CELLS = 1.35, 4
LENGTH = 1000  # monomers in a unit of contour length
RIVALS = {"hexagonal": "lamellar", "square": "hexagonal", "lamellar": "hexagonal", "bcc": "hexagonal"}


def _state(trial: Trial, tol: float | None = SEARCH_TOL, strongest: float = np.inf) -> symrpa.State:
    """With χ at most `strongest` times that of the onset of order."""
    if trial.random.random() < THREE_TYPES:
        trial.case = draw_three_types(trial.random, trial.dim)
    if (limit := strongest * onset(trial.case.melt)) < 1:
        trial.case = trial.case._replace(melt=scaled(trial.case.melt, limit * trial.random.uniform(0.8, 1)))
    trial.case = trial.case._replace(tol=tol or trial.case.tol)
    return trial.state(any_ensemble=False)


def _disguised(random: Random, state: symrpa.State) -> symrpa.State:
    """At any origin, in a doubled cell with its axes in any order, with noise, and without a group."""
    dim = state.dim
    shift, order, repeats = random.uniform(size=dim), random.permutation(dim), np.array([2, 1, 1][:dim])

    def changed(fields: np.ndarray) -> np.ndarray:
        waves = waves_of(fields, state.cell)
        moved = waves._replace(c=waves.c * np.exp(2j * np.pi * waves.h @ shift)).on_grid(state.grid)
        tiled = np.tile(moved, (1, *repeats)).transpose(0, *(1 + order))
        return tiled + NOISE * tiled[0].std() * random.normal(size=tiled.shape)

    vectors = (repeats[:, None] * state.cell.vectors)[order]
    group, cell = spacegroups.space_group("P1" if dim == 3 else "p1", dim), symrpa.Cell.from_metric(vectors @ vectors.T)
    core, w, phi = str(random.choice(state.melt.monomers)), changed(state.w), changed(state.phi)
    return dataclasses.replace(state, phase="unknown", core=core, group=group, cell=cell, w=w, phi=phi)


def names(trial: Trial) -> Outcome:
    """A disguise changes neither the structure nor its name, and a built-in name has that phase's free energy.

    With three types, a phase's start may end with more or fewer cores than it has, and so under another name.
    """
    state, trial.question = _state(trial), "identify"
    plain, found = (symrpa.identify(each) for each in (state, _disguised(trial.random, state)))
    named = found.state
    if named.phase != plain.state.phase or not is_same_structure(state, named):
        return Outcome(f"{plain!r}\nBut in disguise: {found!r}")
    if named.phase != state.phase and len(state.melt.monomers) == 2:
        return Outcome(f"It is not identified as itself: {found!r}")
    if found.known:
        cold = symrpa.solve(state.melt, named.phase, core=named.core, tol=SEARCH_TOL)
        if abs(cold.free_energy - named.free_energy) > cold.error + named.error:
            return Outcome(f"{found!r}\nBut that phase has F = {cold.free_energy!r}")
    return Outcome(undecided=named.phase != state.phase)


def descents(trial: Trial) -> Outcome:
    """Where a descent is stuck, no strain and no lowest mode of a special point leads lower."""
    state, trial.question = _state(trial, strongest=ROUTE_STRENGTH), f"descend --max-cells {MAX_CELLS}"
    found = symrpa.descend(state, max_cells=MAX_CELLS)
    if len(found.stages) == 1 and found.ending == "stable":
        raise Unfit
    if found.ending != "stuck" or not (end := found.state).ordered:
        return Outcome(undecided=found.ending != "stable")
    options = [{"irrep": "strain", "mode": n + 1} for n in range(len(strain_perturbations(end)))]
    options += [{"k": name} for name, k in named_points(end).items() if fits(end, k, MAX_CELLS)]
    for chosen in options:
        with contextlib.suppress(symrpa.InputError):  # that mode is not unstable
            if len(symrpa.descend(end, max_cells=MAX_CELLS, **chosen).stages) > 1:
                return Outcome(f"{found!r}\nBut there is a way down by {chosen}")
    return Outcome(undecided=True)


def barriers(trial: Trial) -> Outcome:
    """The lowest saddle between two stable phases is the same from both sides."""
    state = _state(trial, strongest=ROUTE_STRENGTH)
    if state.phase not in RIVALS:
        raise Unfit
    trial.question = f"barrier --toward {RIVALS[state.phase]} --max-cells {MAX_CELLS}"
    try:
        other = trial.case._replace(phase=RIVALS[state.phase]).solve()
        there, back = (
            symrpa.barrier(a, toward=b.phase, max_cells=MAX_CELLS).routes for a, b in ((state, other), (other, state))
        )
    except (symrpa.ConvergenceError, symrpa.InputError):  # one of them is absent, or unstable
        raise Unfit from None
    if not there and not back:
        return Outcome(undecided=True)
    heights = [routes[0].saddle.free_energy if routes else np.inf for routes in (there, back)]
    if abs(heights[0] - heights[1]) > sum(routes[0].saddle.error for routes in (there, back) if routes):
        return Outcome(f"The lowest saddle has F = {heights[0]!r} from here, and {heights[1]!r} from there")
    return Outcome()


def units(trial: Trial) -> Outcome:
    """The free energy and the verdict of the same melt, written in monomers."""
    state, trial.question = _state(trial, None), f"stability, with the lengths multiplied by {LENGTH}"
    long = trial.case._replace(melt=in_monomers(state.melt, LENGTH)).solve()
    if abs(LENGTH * long.free_energy - state.free_energy) > LENGTH * long.error + state.error:
        return Outcome(f"F = {state.free_energy!r}, but {long.free_energy!r} in monomers")
    one, other = symrpa.stability(state), symrpa.stability(long)
    gap, bars = abs(LENGTH * other.softest.value - one.softest.value), LENGTH * other.softest.error + one.softest.error
    if one.verdict != other.verdict or gap > bars:
        return Outcome(f"{one!r}\nBut in monomers: {other!r}")
    return Outcome(undecided=one.verdict == "unresolved")
