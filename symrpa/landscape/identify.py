"""`identify`: what a structure is, and the same state in its own group and standard cell."""

import dataclasses
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from spacegroups import Setting

from ..machine import clock, serial_blas
from ..response.refinement import checked_state
from ..result import Result, rows
from ..scft.solver import solve
from ..scft.state import State
from ..scft.symmetry import is_hidden, is_uniform, setting_of, standardised
from .catalogue import match
from .domains import domains, in_words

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


def identity(state: State) -> Identity:
    """`identify`, for a state that is known to be one and that may be only roughly converged."""
    began = clock()
    if is_uniform(state):
        steps = state.steps if state.settings.fixed_steps else None
        melt = solve(state.melt, "disordered", tol=state.settings.tol, steps=steps)
        return Identity(melt, True, "the homogeneous melt", clock() - began)
    state = _in_full_group(state)
    found = match(state, own := _own_setting(state))
    if found and not (np.array_equal(found.setting.basis, own.basis) and not found.setting.origin.any()):
        state = standardised(state, found.setting)
    core = found.core if found else _most_compact(state)
    shape, counted = in_words(state.phi[state.melt.monomers.index(core)], state.cell)
    name = found.phase.name if found else f"{shape} in {state.group.symbol}"
    description = f"{counted} of {core} in a cell" + (f": {found.phase.description}" if found else "")
    return Identity(dataclasses.replace(state, phase=name, core=core), bool(found), description, clock() - began)


@serial_blas
def identify(state: State, *, tol: float | None = None) -> Identity:
    """What the structure is: its full space group, its true dimension, and the built-in phase that it is, if any.

    The state may be in any supercell, setting and origin, and a little noisy. It is solved again in the standard cell
    of its group, on a grid that follows from `tol`, so later work on the result's `state` is as cheap as can be.
    """
    state, tol = checked_state(state, tol)
    log.info("Identifying %s", state.title)
    return identity(dataclasses.replace(state, settings=dataclasses.replace(state.settings, tol=tol)))
