"""The two compositions that coexist about a crossing of free energies in a closed binary mixture."""

from collections.abc import Sequence
from typing import NamedTuple

from ..errors import ConvergenceError
from ..resolution.branch import Point
from ..resolution.forecasts import Resolution
from ..scft.state import State
from .energies import Curve
from .envelope import PURE
from .equilibrium import Cut, Equilibrium, Stretch
from .span import Span

PRECISION_SHARE = 0.2  # of tol: the error allowed in a composition
# A phase is dear where it swells, so both are followed only so far from the crossing. That reach is doubled until the
# ends of the tangent lie within the given share of it.
FIRST_REACH, INSIDE = 0.15, 2 / 3


class Coexistence(NamedTuple):
    """The compositions of the first phase and of the second, with their errors."""

    compositions: tuple[float, float]
    errors: tuple[float, float]


def composition_span(state: State, name: str, tol: float) -> Span:
    """Every value of a volume fraction."""
    return Span(state.melt, name, PURE, 1 - PURE, PRECISION_SHARE * tol)


def _tangent_below(equilibrium: Equilibrium, at: float) -> tuple[Stretch, Cut, Cut] | None:
    """The two phases that coexist about a composition, and the ends of their tangent."""
    stretches, cuts = equilibrium.sequence()
    for stretch, left, right in zip(stretches[1:], cuts, cuts[1:], strict=False):
        if len(stretch) == 2 and stretch[0] is not stretch[1] and left.p - left.error <= at <= right.p + right.error:
            return stretch, left, right
    return None


def common_tangent(span: Span, starts: Sequence[Point | None], models: Sequence[State], at: float) -> Coexistence:
    """The tangent that passes below the crossing `at` of two phases. Each has a start, unless it is disordered.

    A grid or steps that were fixed for the `models` are not exceeded. Raises ConvergenceError if there is no tangent.
    """
    equilibrium = Equilibrium(span, (at, at), with_disorder=None in starts)
    curves = [start and Curve(span, start, Resolution.of(model)) for start, model in zip(starts, models, strict=True)]
    for curve in filter(None, curves):
        equilibrium.add(curve)
    reach = FIRST_REACH
    while True:
        low, high = equilibrium.bounds = max(at - reach, span.low), min(at + reach, span.high)
        equilibrium.settle()
        tangent = _tangent_below(equilibrium, at)
        if (low, high) == (span.low, span.high):
            break
        if tangent and at - INSIDE * reach < tangent[1].p and tangent[2].p < at + INSIDE * reach:
            break
        reach *= 2
    if tangent is None:
        raise ConvergenceError("the two free energies have no common tangent there")
    stretch, left, right = tangent
    if left.reason:
        raise ConvergenceError(f"a branch ends before the common tangent: {left.reason}")
    first, second = (left, right) if stretch[0] is curves[0] else (right, left)
    return Coexistence((first.p, second.p), (float(first.error), float(second.error)))
