"""`identify`: what a structure is, and the same state in its own group and standard cell."""

import dataclasses
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from spacegroups import Setting

from ..machine import clock, serial_blas
from ..result import Result, rows
from ..scft.state import State
from .catalogue import Match, match
from .domains import domains, in_words
from .phases import phases
from .solver import checked_state, solve
from .symmetry import is_hidden, is_uniform, setting_of, standardised

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class Identity(Result):
    """A structure's `state` in its full group, true dimension and standard cell.

    If it is `known`, the state has the name, the axes and the origin of that built-in phase. `description` gives the
    shape and the number of its domains.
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
            entries += [("group", f"{state.group.symbol}, periodic in {state.dim}D"), ("cell", str(state.cell))]
        return rows(state.title, [*entries, ("free energy", f"{state.free_energy:.7f} ± {state.error:.0e}")])


def _own_setting(state: State) -> Setting:
    return Setting(state.group, state.cell.metric, np.eye(state.dim), np.zeros(state.dim))


def _in_full_group(state: State) -> State:
    """The solution in the standard cell. Solving removes noise, which may uncover more symmetry, so we look again."""
    state = standardised(state, setting_of(state))
    while is_hidden(state, setting := setting_of(state)):
        state = standardised(state, setting)
    return state


def _most_compact(state: State) -> str:
    """The state's core; or, if that is the matrix, the monomer that keeps furthest from it."""
    present = [(name, phi) for name, phi in zip(state.melt.monomers, state.phi, strict=True) if np.ptp(phi) > 0]
    own = state.phi[state.melt.monomers.index(state.core)]
    if domains(own, state.cell).widest <= domains(-own, state.cell).widest:
        return state.core
    return min(present, key=lambda entry: (entry[1] * own).mean() / entry[1].mean())[0]


def _named(state: State, setting: Setting, built_in: Match | None) -> State:
    """The state under the name of the phase that it matches, or else that of its domains and its group."""
    core = built_in.core if built_in else _most_compact(state)
    shape = in_words(state.phi[state.melt.monomers.index(core)], state.cell)[0]
    name = built_in.phase.name if built_in else f"{shape} in {setting.group.symbol}"
    return dataclasses.replace(state, phase=name, core=core)


def named(state: State) -> State:
    """The state as it is, in its own cell and group, under the name of its structure. Nothing is solved."""
    if is_uniform(state):
        return dataclasses.replace(state, phase="disordered")
    setting = setting_of(state)
    return _named(state, setting, match(state, setting))


def description(state: State) -> str:
    """The shape and number of the domains of a state that is `named`, and what the built-in phase is."""
    if not state.ordered:
        return "the homogeneous melt"
    counted = in_words(state.phi[state.melt.monomers.index(state.core)], state.cell)[1]
    known = phases().get(state.phase)
    return f"{counted} of {state.core} in a cell" + (f": {known.description}" if known else "")


def standard_form(state: State) -> State:
    """The solution next to a state that may be only roughly converged: `named`, in its full group and standard cell."""
    if is_uniform(state):
        steps = state.steps if state.settings.fixed_steps else None
        return solve(state.melt, "disordered", tol=state.settings.tol, steps=steps)
    state = _in_full_group(state)
    built_in = match(state, own := _own_setting(state))
    if built_in and (built_in.setting.origin.any() or not np.array_equal(built_in.setting.basis, own.basis)):
        state = standardised(state, built_in.setting)
    return _named(state, own, built_in)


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
