"""The bands between the computed points."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Curve:
    """One band along one leg of the path: its `values` at each `distance`, to be joined by straight lines."""

    irrep: str
    degeneracy: int
    distance: np.ndarray
    values: np.ndarray
