"""`identify`: what a structure is, and the same state in its own group and standard cell."""

import dataclasses
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ConvergenceError
from ..machine import clock, serial_blas
from ..result import Result, rows
from ..scft.state import State, cell_text, laboratory_rows
from ..structures.catalogue import match, own_setting
from ..structures.naming import description, under_its_name
from ..structures.phases import phases
from ..structures.solver import checked_state, solve
from ..structures.symmetry import in_setting, is_hidden, is_uniform, setting_of, standardised
from .minimiser import FIRST_PRECISION, LEVEL, SETTLED, Minimiser
from .surface import Surface

log = logging.getLogger(__name__)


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

    The solver goes to any stationary point, and in a soft crystal that may be far off. Then we first go downhill.
    """
    setting = setting_of(state)
    try:
        return standardised(state, setting)
    except ConvergenceError:
        surface = Surface(in_setting(state, setting))
    lowest = surface.state(Minimiser(surface).lowest(surface.at(surface.start, FIRST_PRECISION), SETTLED, LEVEL))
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
