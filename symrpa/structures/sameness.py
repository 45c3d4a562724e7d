"""The one rule for whether two states are the same structure.

They are if a rotation or reflection, a translation and a slight strain carry the densities of one onto those of the
other, for every monomer type. Cells, groups, dimensions, grids and free energies play no part.

A few strong waves of the one span its reciprocal lattice's directions. Their images must be waves of the other with the
same strengths, lengths and angles, and each such choice fixes the map. Their phases fix the translation, up to the
lattice that is dual to them.
"""

import weakref
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spacegroups import lattice_basis

from ..scft.state import State
from ..scft.waves import Waves, waves_of
from .symmetry import is_uniform

MISFIT = 0.08  # of the pattern. The grid of a search changes a structure by a few hundredths
STRAIN = 0.03  # and its cell by about one
WEAKEST = 0.01  # of the strongest wave: weaker ones are not compared
SPANNING = 0.05  # a direction in which no wave has this strength counts as uniform


class _Pattern(NamedTuple):
    """The `waves` that matter, the strongest first; those `spanning` their directions; and each type's `size`."""

    waves: Waves
    spanning: list[int]
    size: np.ndarray


_patterns: weakref.WeakKeyDictionary[State, _Pattern | None] = weakref.WeakKeyDictionary()


def _pattern(state: State) -> _Pattern | None:
    """With the monomer types in alphabetical order; None if the state is uniform. A search asks for it many times."""
    if state not in _patterns:
        _patterns[state] = None
        if not is_uniform(state):
            waves = waves_of(state.phi[np.argsort(state.melt.monomers)], state.cell)
            waves = waves.where(waves.strengths > WEAKEST)
            waves = waves.where(np.argsort(-np.linalg.norm(waves.c, axis=0), kind="stable"))
            _patterns[state] = _Pattern(waves, _spanning(waves), np.linalg.norm(waves.c, axis=1))
    return _patterns[state]


def _spanning(waves: Waves) -> list[int]:
    chosen: list[int] = []
    for n in np.flatnonzero(waves.strengths > SPANNING).tolist():
        if len(chosen) < waves.h.shape[1] and np.linalg.matrix_rank(waves.h[[*chosen, n]]) > len(chosen):
            chosen.append(n)
    return chosen


def _images(one: Waves, spanning: list[int], other: Waves) -> Iterator[list[int]]:
    """Each choice of the other's waves that the spanning ones could go to."""
    ours, theirs = one.h[spanning] @ one.cell.reciprocal, other.h @ other.cell.reciprocal
    products, lengths = ours @ ours.T, np.linalg.norm(ours, axis=1)
    allowed, choices = 2 * STRAIN * np.outer(lengths, lengths), [list[int]()]
    for n, wave in enumerate(spanning):
        alike = np.linalg.norm(abs(other.c) - abs(one.c[:, [wave]]), axis=0) < MISFIT * np.linalg.norm(one.c)
        fitting = np.flatnonzero(alike & (abs((theirs**2).sum(1) - products[n, n]) < allowed[n, n]))
        choices = [
            [*choice, image]
            for choice in choices
            for image in fitting[(abs(theirs[fitting] @ theirs[choice].T - products[n, :n]) < allowed[n, :n]).all(1)]
        ]
    return iter(choices)


def _overlap(one: Waves, spanning: list[int], other: Waves, images: list[int]) -> float:
    """The greatest Σ c* c′ over the translations, when the spanning waves go to these images."""
    coordinates = one.h @ np.linalg.pinv(one.h[spanning])
    mapped, place = coordinates @ other.h[images], {h: n for n, h in enumerate(map(tuple, other.h.tolist()))}
    partners = np.array([place.get(h, -1) for h in map(tuple, np.rint(mapped).astype(int).tolist())])
    in_span = np.isclose(coordinates @ one.h[spanning], one.h).all(1)
    has_partner = in_span & np.isclose(mapped, np.rint(mapped)).all(1) & (partners >= 0)
    if not has_partner[spanning].all():
        return 0.0
    products = np.where(has_partner, (one.c.conj() * other.c[:, partners]).sum(0), 0)
    # A translation turns each spanning wave by its own phase and any whole turns, which other waves can tell apart.
    in_basis = np.rint(one.h[spanning] @ np.linalg.pinv(lattice_basis(one.h[has_partner])))
    count = round(abs(np.linalg.det(in_basis)))
    turns = np.indices((count,) * len(spanning)).reshape(len(spanning), -1).T
    angles = (np.angle(products[spanning]) + 2 * np.pi * turns) @ coordinates[has_partner].T
    return float((np.exp(-1j * angles) @ products[has_partner]).real.max())


def is_same_structure(one: State, other: State) -> bool:
    """Whether two states of melts with the same monomer types are one structure. Mirror images are."""
    ours, theirs = _pattern(one), _pattern(other)
    if ours is None or theirs is None:
        return ours is theirs
    powers = ours.size @ ours.size, theirs.size @ theirs.size
    needed = (sum(powers) - MISFIT**2 * max(powers)) / 2  # since |c - c′|² = |c|² + |c′|² - 2 Σ c* c′
    if ours.size @ theirs.size < needed:
        return False
    # Nor can the overlap exceed that of the sizes of the waves, each in order.
    shared = min(len(ours.waves.h), len(theirs.waves.h))
    if np.dot(*(np.linalg.norm(each.waves.c[:, :shared], axis=0) for each in (ours, theirs))) < needed:
        return False
    choices = _images(ours.waves, ours.spanning, theirs.waves)
    return any(_overlap(ours.waves, ours.spanning, theirs.waves, images) > needed for images in choices)
