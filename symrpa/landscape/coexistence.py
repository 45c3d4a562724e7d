"""The two compositions that coexist about a crossing of free energies in a closed binary mixture."""

from collections.abc import Sequence
from typing import NamedTuple

from ..errors import ConvergenceError
from ..scft.branch import Point
from ..scft.resolution import Resolution
from ..scft.state import State
from .curve import Curve, Span
from .envelope import PURE
from .equilibrium import Equilibrium

PRECISION_SHARE = 0.2  # of tol: the error allowed in a composition


class Coexistence(NamedTuple):
    """Those of the first phase and of the second, with their errors."""

    compositions: tuple[float, float]
    errors: tuple[float, float]


def composition_span(state: State, name: str, tol: float) -> Span:
    """Every value of a volume fraction."""
    return Span(state.melt, name, PURE, 1 - PURE, PRECISION_SHARE * tol)


def common_tangent(span: Span, p: float, states: Sequence[State], models: Sequence[State], at: float) -> Coexistence:
    """The tangent that passes below the crossing `at` of two phases, whose solutions at p are the `states`.

    A grid or steps that were fixed for the `models` are not exceeded. Raises ConvergenceError if there is no tangent.
    """
    equilibrium = Equilibrium(span, (at, at), with_disorder=not all(state.ordered for state in states))
    pairs = zip(states, models, strict=True)
    curves = [Curve(span, Point(p, state), Resolution.of(model)) if state.ordered else None for state, model in pairs]
    for curve in filter(None, curves):
        equilibrium.add(curve)
    equilibrium.settle()
    stretches, cuts = equilibrium.sequence()
    for stretch, left, right in zip(stretches[1:], cuts, cuts[1:], strict=False):
        if len(stretch) == 2 and stretch[0] is not stretch[1] and left.p - left.error <= at <= right.p + right.error:
            if left.reason:
                raise ConvergenceError(f"a branch ends before the common tangent: {left.reason}")
            first, second = (left, right) if stretch[0] is curves[0] else (right, left)
            return Coexistence((first.p, second.p), (float(first.error), float(second.error)))
    raise ConvergenceError("the two free energies have no common tangent there")
