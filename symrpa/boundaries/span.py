"""A range of one parameter, and the precision that is wanted along it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..melt import Melt, contour_unit
from ..parameters import varied

LEAST_SCALE = 0.4  # of the size of the parameter
ROUNDING = 1e-12
# The residual of the fields, for a precision that is a share s of the scale: times s for slopes, and √s for values.
SLOPE_RESIDUAL, VALUE_RESIDUAL = 1e-3, 5e-4
LOOSEST_FOR_SLOPES, LOOSEST_FOR_VALUES = 1e-6, 2e-5  # looser fields would hide the trend from one grid to the next


class Span(NamedTuple):
    """The melts in which the parameter `name` runs from `low` to `high`. Positions are wanted within `precision`.

    No free energy is refined beyond the error `enough`. Unless phases `may_coexist`, each has the melt's composition.
    If the span is one line in a plane, the other parameter is `held`, and a position may be off `across` in that.
    The `scale` is at most `largest_scale`.
    """

    melt: Melt
    name: str
    low: float
    high: float
    precision: float
    enough: float = 0.0
    may_coexist: bool = True
    held: Mapping[str, float] = {}
    across: float = 0.0
    largest_scale: float = np.inf

    @property
    def length(self) -> float:
        """The width of the range."""
        return self.high - self.low

    @property
    def scale(self) -> float:
        """The change of the parameter that makes another melt of it. However short the range, that is not less."""
        return min(max(self.length, LEAST_SCALE * max(abs(self.low), abs(self.high))), self.largest_scale)

    @property
    def demixes(self) -> bool:
        """Whether the parameter is the composition of a closed binary mixture, so that two phases can coexist."""
        return self.may_coexist and self.name.startswith("phi.") and self.melt.closed and len(self.melt.species) == 2

    @property
    def residual(self) -> float:
        """That allowed in the fields. A value is of second order in it, but a slope, and so a binodal, of first."""
        share = self.precision / self.scale
        if self.demixes or not self.melt.closed:
            return min(SLOPE_RESIDUAL * share, LOOSEST_FOR_SLOPES)
        share = min(share, self.enough * contour_unit(self.melt) or share)
        return min(VALUE_RESIDUAL * share**0.5, LOOSEST_FOR_VALUES)

    @property
    def rounding(self) -> float:
        """The rounding error of a free energy."""
        return ROUNDING / contour_unit(self.melt)

    def melt_at(self, p: float) -> Melt:
        """The melt at one value of the parameter."""
        return varied(self.melt, {self.name: p, **self.held})
