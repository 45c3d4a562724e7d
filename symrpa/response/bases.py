"""A symmetry-adapted basis as the kernels take it."""

import functools
from typing import Any

import numpy as np

from spacegroups import Basis

from ..kernels.bases import Change, gather, scatter
from ..kernels.bloch_tables import BlochLayout


@functools.lru_cache(maxsize=24)
def _change(kinds: tuple[Any, ...], dtype: np.dtype) -> Change:
    def joined(name: str, dtype: Any) -> np.ndarray:
        return np.concatenate([getattr(kind, name) for kind in kinds], axis=None, dtype=dtype, casting="unsafe")

    shapes = np.array([(*kind.matrix.shape, kind.members.shape[1]) for kind in kinds])
    places = 2 * joined("members", np.uint32)
    return Change(shapes, joined("matrix", dtype), joined("starts", int), joined("phases", dtype), places, 1)


@functools.lru_cache(maxsize=24)
def change_into(layout: BlochLayout, kinds: tuple[Any, ...]) -> Change:
    """The change from a basis with these `kinds` to the lanes of a field."""
    change = _change(kinds, np.result_type(layout.dtype, np.complex64))
    return change._replace(places=layout.place_of_wave[change.places // 2], gap=layout.lanes)


def to_waves(basis: Basis, coefficients: np.ndarray) -> np.ndarray:
    """`Basis.to_waves`, compiled."""
    given = np.ascontiguousarray(coefficients, np.result_type(coefficients, np.complex64))
    change = _change(basis.kinds, given.dtype)
    waves = np.empty((*given.shape[:-1], len(change.places)), given.dtype)
    for n in np.ndindex(given.shape[:-1]):
        scatter(given[n], change, waves[n].view(given.real.dtype))
    return waves


def from_waves(basis: Basis, waves: np.ndarray) -> np.ndarray:
    """`Basis.from_waves`, compiled."""
    given = np.ascontiguousarray(waves, np.result_type(waves, np.complex64))
    change = _change(basis.kinds, given.dtype)
    coefficients = np.empty((*given.shape[:-1], basis.size), given.dtype)
    for n in np.ndindex(given.shape[:-1]):
        gather(given[n].view(given.real.dtype), change, coefficients[n])
    return coefficients
