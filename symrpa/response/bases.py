"""A symmetry-adapted basis as the kernels take it."""

import functools
import math
from typing import Any

import numpy as np

from spacegroups import Basis

from ..kernels.bases import Change, change_rows
from ..kernels.bloch_tables import BlochLayout
from ..machine import parallel_map

WORTH_SHARING = 2e5  # waves; changing fewer takes no longer than waking a thread


@functools.lru_cache(maxsize=12)
def _change(kinds: tuple[Any, ...], dtype: np.dtype) -> Change:
    def joined(name: str, dtype: Any) -> np.ndarray:
        return np.concatenate([getattr(kind, name) for kind in kinds], axis=None, dtype=dtype, casting="unsafe")

    shapes = np.array([(*kind.matrix.shape, kind.members.shape[1]) for kind in kinds])
    places = 2 * joined("members", np.uint32)
    return Change(shapes, joined("matrix", dtype), joined("starts", int), joined("phases", dtype), places, 1)


@functools.lru_cache(maxsize=12)
def change_into(layout: BlochLayout, kinds: tuple[Any, ...]) -> Change:
    """The change from a basis with these `kinds` to the lanes of a field."""
    change = _change(kinds, np.result_type(layout.dtype, np.complex64))
    return change._replace(places=layout.place_of_wave[change.places // 2], gap=layout.lanes)


def to_waves(basis: Basis, coefficients: np.ndarray) -> np.ndarray:
    """`Basis.to_waves`, compiled."""
    given = np.ascontiguousarray(coefficients, np.result_type(coefficients, np.complex64))
    waves = np.empty((*given.shape[:-1], len(_change(basis.kinds, given.dtype).places)), given.dtype)
    _change_rows(basis, given, waves, to_waves=True)
    return waves


def from_waves(basis: Basis, waves: np.ndarray) -> np.ndarray:
    """`Basis.from_waves`, compiled."""
    given = np.ascontiguousarray(waves, np.result_type(waves, np.complex64))
    coefficients = np.empty((*given.shape[:-1], basis.size), given.dtype)
    _change_rows(basis, coefficients, given, to_waves=False)
    return coefficients


def _change_rows(basis: Basis, coefficients: np.ndarray, waves: np.ndarray, to_waves: bool) -> None:
    change, rows = _change(basis.kinds, waves.dtype), coefficients.reshape(-1, basis.size)
    parts = waves.reshape(-1, waves.shape[-1]).view(waves.real.dtype)
    length = math.ceil(WORTH_SHARING / waves.shape[-1])
    runs = [slice(start, start + length) for start in range(0, len(rows), length)]
    parallel_map(lambda run: change_rows(rows[run], change, parts[run], to_waves), runs)
