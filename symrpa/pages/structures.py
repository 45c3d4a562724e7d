"""Structures and modes as a page holds them, and the pages of one state and of one mode."""

import numpy as np

from ..plot.domains import domains
from ..plot.structures import superpositions, upright_k
from ..response.anatomy import displacement
from ..response.modes import Mode
from ..response.sketch import Sketch, sketch
from ..scft.scales import pattern_size, wavenumber
from ..scft.state import State, shown_length
from .document import Content, Json, packed

MOST_PERIODS = 6  # of the density along an edge of the box; with more, the mesh is too coarse and the picture too full
LARGEST = 2**15 - 1  # of the whole numbers that stand for amplitudes
# A page has few structures, and the eye finds a ripple on one that stands still, so they keep more waves than modes do.
STRUCTURE_LOST_POWER, STRUCTURE_WAVES = 1e-5, 8000


def _waves(waves: Sketch, size: float = 1.0) -> Json:
    """The last monomer type is left out, since it fills the space that the others leave."""
    parts = np.stack([waves.amplitudes.real, waves.amplitudes.imag], -1)[:, :-1].astype(float)
    unit = abs(parts).max(initial=0) / LARGEST or 1.0
    return {"indices": packed(waves.indices), "amplitudes": packed(parts / unit), "unit": size * unit}


def _cells(state: State) -> int:
    """How many cells to show along an edge at first: a few, unless the cell is large."""
    periods = max(state.cell.lengths) * wavenumber(state) / (2 * np.pi)
    return int(np.clip(MOST_PERIODS // periods, 1, 2 if state.dim == 3 else 3)) if state.ordered else 3


def structure(state: State, most: int = STRUCTURE_WAVES) -> Json:
    """A state's cell, its domains, and its densities as a mean and at `most` so many waves."""
    mean = state.phi.mean(tuple(range(1, state.phi.ndim)), keepdims=True)
    waves = sketch(state, state.phi - mean, np.zeros(3), STRUCTURE_LOST_POWER, most)
    factor, unit = shown_length(state)
    cell = np.pad(factor * state.cell.vectors, ((0, 0), (0, 3 - len(state.grid))))[: state.dim]
    reciprocal = np.pad(state.cell.reciprocal / factor, ((0, 0), (0, 3 - len(state.grid))))[: state.dim]
    return {
        "cell": cell,
        "reciprocal": reciprocal,
        "unit": unit,
        "cells": _cells(state),
        "ordered": state.ordered,
        "domains": [each._asdict() | {"line": each.line} for each in domains(state)],
        "mean": mean.ravel(),
        "waves": _waves(waves),
    }


def still_scene(caption: str, structure: int = 0) -> Json:
    """A structure with no mode."""
    return {"structure": structure, "caption": caption, "mode": None}


def mode_scene(state: State, k: np.ndarray, waves: Sketch, caption: str, label: str = "") -> Json:
    """The page's first structure, swinging along a mode of unit norm. `label` is its name in a list."""
    mode = _waves(waves, pattern_size(state)) | {"k": upright_k(state, k) / shown_length(state)[0]}
    return still_scene(caption) | {"mode": mode, "label": label}


def scenes_of(level: Mode) -> list[Json]:
    """A scene for each of a mode's most symmetric superpositions, or else for each partner."""
    if level.fields is None:
        return []
    labels = [f"keeping {each.group.symbol}: {each.effect}" for each in superpositions(level)]
    labels = labels or [f"partner {n + 1} of {len(level.fields)}" for n in range(len(level.fields))]
    state, scenes = level.state, []
    for n, label in enumerate(labels):
        waves = sketch(state, displacement(level, 1, n) / pattern_size(state), level.k)
        caption = repr(level) if level.degeneracy == 1 else f"{level!r}; {label}"
        scenes.append(mode_scene(state, level.k, waves, caption, label))
    return scenes


def state(phase: State) -> Content:
    """The structure."""
    return Content([structure(phase)], [still_scene("")])


def mode(level: Mode) -> Content:
    """The structure, swinging along the mode."""
    scenes = scenes_of(level) or [still_scene(f"{level!r}. This mode has no fields, so the structure stands still.")]
    return Content([structure(level.state)], scenes, chooser="list" if len(scenes) > 1 else None)
