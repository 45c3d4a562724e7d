"""The name of a structure, and its description in words. Nothing is solved."""

import dataclasses

from spacegroups import Setting

from ..scft.state import State
from .catalogue import Match, match
from .phases import phases
from .roles import Roles, layer_order, roles, shape_words
from .symmetry import is_uniform, setting_of


def _roles_in(state: State) -> Roles:
    return roles(state.phi, state.cell, state.melt.monomers.index(state.core))


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def under_its_name(state: State, setting: Setting, built_in: Match | None) -> State:
    """The state under the name of the phase that it matches, or else that of its domains and its group."""
    if built_in:
        return dataclasses.replace(state, phase=built_in.phase.name, core=built_in.core)
    found, names = _roles_in(state), state.melt.monomers
    cores = sorted(found.cores) or [names.index(state.core)]
    by_shape: dict[str, list[str]] = {}
    for n in cores:
        by_shape.setdefault(shape_words(found, n)[0], []).append(names[n])
    if len(cores) == 1 or len(found.shapes) == 2:  # of two types, one has the shape that the other leaves
        core = min(cores, key=lambda n: (found.shapes[n].widest, names[n] != state.core))
        shapes, core_name = shape_words(found, core)[0], names[core]
    else:
        shapes = " with ".join(f"{shape} of {_listed(types)}" for shape, types in by_shape.items())
        core_name = state.core if names.index(state.core) in cores else names[found.cores[0]]
    return dataclasses.replace(state, phase=f"{shapes} in {setting.group.symbol}", core=core_name)


def named(state: State) -> State:
    """The state as it is, in its own cell and group, under the name of its structure."""
    if is_uniform(state):
        return dataclasses.replace(state, phase="disordered")
    setting = setting_of(state)
    return under_its_name(state, setting, match(state, setting))


def description(state: State) -> str:
    """What each monomer type does in a state that is `named`, and what the built-in phase is."""
    if not state.ordered:
        return "the homogeneous melt"
    found, names = _roles_in(state), state.melt.monomers
    cores = sorted(found.cores, key=lambda n: (names[n] != state.core, n))
    parts = [_listed([f"{shape_words(found, n)[1]} of {names[n]}" for n in cores]) + " in a cell"]
    if state.dim == 1:
        parts.append(f"in the order {' '.join(names[n] for n in layer_order(found.regions, cores[0]))}")
    parts += [f"{names[coat]} coating {names[inner]}" for coat, inner in found.coats.items()]
    parts += [] if found.matrix is None else [f"in a matrix of {names[found.matrix]}"]
    parts += [f"{names[n]} mixed with {names[other]}" for n, other in found.mixed.items()]
    majority = state.phi.argmax(0)
    parts += [f"{names[n]} nowhere the majority" for n in cores[1:] if state.dim > 1 and n not in majority]
    rest = [name for n, name in enumerate(names) if state.phi[n].any() and n not in (*found.shapes, *found.mixed)]
    parts += [f"{_listed(rest)} nearly uniform"] if rest else []
    known = phases().get(state.phase)
    return ", ".join(parts) + (f": {known.description}" if known else "")
