"""`identify`: what a structure is, and the same state in its own group and standard cell."""

import dataclasses
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ConvergenceError
from ..machine import clock, serial_blas
from ..resolution.forecasts import cutoff
from ..result import Result, rows
from ..scft.equations import Equations
from ..scft.state import State, cell_text, laboratory_rows
from ..structures.catalogue import match, own_setting
from ..structures.naming import description, named, under_its_name
from ..structures.phases import phases
from ..structures.solver import checked_state, solve
from ..structures.symmetry import in_setting, is_hidden, is_uniform, setting_of, standardised
from .downhill import LONGEST_STRETCH, ROUGHEST, Search, failure_text, slid

log = logging.getLogger(__name__)

STATIONARY = 1e-4  # a residual of the field equations above that of any solution


@dataclass(frozen=True, eq=False, repr=False)
class Identity(Result):
    """A structure's `state` in its full group, true dimension and standard cell.

    If it is `known`, the state has the name, the axes and the origin of that built-in phase. `description` says what
    each monomer type does: the shape and number of its domains, or what it coats, or that it is the matrix.
    """

    state: State
    known: bool
    description: str
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa identify --json`."""
        keys = {"known": self.known, "description": self.description, "dimension": self.state.dim}
        return self.state.to_dict() | keys | {"seconds": self.seconds}

    def __repr__(self) -> str:
        state = self.state
        entries = [("built in", "yes" if self.known else "no"), ("structure", self.description)]
        if state.ordered:
            entries += [("group", f"{state.group.symbol}, periodic in {state.dim}D"), ("cell", cell_text(state))]
        entries += [("free energy", f"{state.free_energy:.7f} ± {state.error:.0e}")]
        return rows(state.title, entries + laboratory_rows(state))


def _solved(state: State) -> State:
    """The solution beside a state, in the standard cell of its group.

    The solver goes to any stationary point, and in a soft crystal that may be far off. Then we first go downhill,
    on grids that follow the cell, and no further than a change of crystal could stretch it.
    """
    setting = setting_of(state)
    try:
        return standardised(state, setting)
    except ConvergenceError:
        guess = in_setting(state, setting)
    search = Search(cutoff(guess.cell, guess.grid), max(ROUGHEST, guess.settings.tol), shear=LONGEST_STRETCH)
    try:
        lowest = slid(guess, search)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"{state.title} is beside no solution: on the way downhill, {failure_text(error)}. Start from fields that "
            "are nearer to one, or hold the cell fixed."
        ) from None
    return solve(state.melt, "disordered", tol=state.settings.tol) if is_uniform(lowest) else solve(state.melt, lowest)


def _in_full_group(state: State) -> State:
    """The solution in the standard cell. Solving removes noise, which may uncover more symmetry, so we look again."""
    state = _solved(state)
    while state.ordered and is_hidden(state, setting_of(state)):
        state = _solved(state)
    return state


def standard_form(state: State) -> State:
    """The solution next to a state that may be only roughly converged: `named`, in its full group and standard cell."""
    if is_uniform(state):
        steps = state.steps if state.settings.fixed_steps else None
        return solve(state.melt, "disordered", tol=state.settings.tol, steps=steps)
    if not (state := _in_full_group(state)).ordered:
        return state
    built_in = match(state, own := own_setting(state))
    if built_in and (built_in.setting.origin.any() or not np.array_equal(built_in.setting.basis, own.basis)):
        state = standardised(state, built_in.setting)
    return under_its_name(state, own, built_in)


def is_stationary(state: State) -> bool:
    """Whether the state solves the field equations, with the cell free of stress."""
    equations = Equations(dataclasses.replace(state, settings=dataclasses.replace(state.settings, relax=True)))
    return bool(np.linalg.norm(equations.residual(equations.x)) < STATIONARY)


def at_rest(state: State, tol: float, keep_cell: bool) -> State:
    """The solution from which a path starts, under the name of its structure, and with its cell free.

    A cell that was held under stress, or a state that `displace` made, first slides to a minimum within its group. Any
    hidden symmetry is uncovered, unless the cell must be kept because a wavevector refers to it.
    """
    state = dataclasses.replace(state, settings=dataclasses.replace(state.settings, tol=tol, relax=True))
    if not state.ordered:
        return state
    if is_uniform(state):
        return standard_form(state)
    if not is_stationary(state):
        log.info("%s is not at rest in a free cell, so it relaxes first.", state.phase, extra={"lasting": True})
        state = slid(state, Search.near(state))
        if not keep_cell or is_uniform(state):
            return standard_form(state)
        state = solve(state.melt, state)
    return named(state) if keep_cell or not is_hidden(state, setting_of(state)) else standard_form(state)


@serial_blas
def identify(state: State, *, tol: float | None = None) -> Identity:
    """What the structure is: its full space group, its true dimension, and the built-in phase that it is, if any.

    The state may be in any supercell, setting and origin, and a little noisy. It is solved again in the standard cell
    of its group, on a grid that follows from `tol`, so later work on the result's `state` is as cheap as can be.
    """
    began = clock()
    state, tol = checked_state(state, tol)
    log.info("Identifying %s", state.title)
    state = standard_form(dataclasses.replace(state, settings=dataclasses.replace(state.settings, tol=tol)))
    return Identity(state, not state.ordered or state.phase in phases(), description(state), clock() - began)
