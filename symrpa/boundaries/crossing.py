"""`crossing`: where the free energies of two phases cross."""

import dataclasses

import numpy as np

from ..errors import ConvergenceError, InputError
from ..machine import clock, serial_blas
from ..numerics import EXACT, TINY
from ..parameters import parameters, varied
from ..scft.state import State
from ..structures.solver import checked_state
from .bracket import Reading, estimated_root, first_root, next_stride
from .coexistence import common_tangent, composition_span
from .gap import FreeEnergyGap
from .limit import Limit, checked_range

STRIDE = 1 / 6  # of the range
SHORTEST_STRIDE = 0.01  # of the range
NARROWEST = 1e-7  # of a bracket, as a share of the range
NEARLY_THERE = 0.99  # a stride that covers this share of what is left goes to the end
NARROWING = 3  # of a stride that failed


def _walk(gap: FreeEnergyGap, start: float, stop: float) -> list[Reading[list[State]]]:
    """Readings up to the first negative one, with the sign that makes the first one's value positive."""
    first, length, direction = gap.read(start), abs(stop - start), np.sign(stop - start)
    gap.sign = 1.0 if first.values[0] >= 0 else -1.0
    readings, stride = [first._replace(values=abs(first.values))], STRIDE * length
    while readings[-1].p != stop and not readings[-1].negative:
        p = stop if stride > NEARLY_THERE * abs(stop - readings[-1].p) else readings[-1].p + direction * stride
        try:
            readings.append(gap.read(p, careful=False))
        except ConvergenceError:
            if (stride := stride / NARROWING) < SHORTEST_STRIDE * length:
                raise
            continue
        if readings[0].positive and readings[-1].values[0] < 0:  # the anchor is best spent where they seem to cross
            readings = _anchored(gap, readings)
        stride = next_stride(readings, STRIDE * length)
    return [each if each.positive or each.negative else gap.read(each.p) for each in readings]


def _anchored(gap: FreeEnergyGap, readings: list[Reading[list[State]]]) -> list[Reading[list[State]]]:
    """The readings again, with one more at their root."""
    places = [each.p for each in readings]
    root = gap.read(estimated_root(readings)).p
    return [gap.read(p, careful=False) for p in sorted({*places, root}, key=lambda p: abs(p - places[0]))]


def _with_coexistence(limit: Limit, gap: FreeEnergyGap, nearest: Reading[list[State]], tol: float) -> Limit:
    """A crossing with the compositions that coexist about it, or with the reason why it has none."""
    span = composition_span(limit.state, limit.parameter, tol)
    if sum(member.mu is None for member in span.melt.species) < 2 or limit.value is None:
        return limit
    reason = "that takes two species of given amounts, and a range of phi"
    if span.demixes:
        try:
            compositions, errors = common_tangent(span, nearest.p, nearest.source, gap.models, limit.value)
            return dataclasses.replace(limit, coexistence=compositions, coexistence_errors=errors)
        except ConvergenceError as error:
            reason = str(error)
    return dataclasses.replace(limit, meaning=f"{limit.meaning}. The coexistence about it is not constructed: {reason}")


@serial_blas
def crossing(state: State, other: State, vary: str, start: float, stop: float, *, tol: float | None = None) -> Limit:
    """Where the free energies of two phases of one melt first cross, as `vary` goes from `start` to `stop`.

    With given chemical potentials the grand potentials are compared. In a closed mixture the crossing lies within a
    region of coexistence. If there are two species and a `phi` is varied, `coexistence` gives its two ends.
    """
    began = clock()
    (state, tol), (other, _) = checked_state(state, tol), checked_state(other, tol)
    name, start, stop = checked_range(state.melt, vary, start, stop)
    ours, theirs = (parameters(varied(each.melt, {name: start})) for each in (state, other))
    if ours.keys() != theirs.keys() or not np.allclose(
        [theirs[key] for key in ours], list(ours.values()), EXACT, EXACT
    ):
        raise InputError(f"The two states must be of the same melt, apart from {name}.")

    gap = FreeEnergyGap([state, other], name, start, stop, tol)
    readings = _walk(gap, start, stop)
    lower, upper = (state.phase, other.phase)[:: int(gap.sign)]
    text = f"{lower} has the lower free energy on the side of {name} = {start:g}, and {upper} beyond"
    if not readings[0].positive:  # they cross at the very start, and the next readings give the slope
        clear = next((each for each in readings if each.positive or each.negative), readings[-1])
        share = min(1.0, 2 * readings[0].errors[0] / max(abs(clear.values[0] - readings[0].values[0]), TINY))
        text = f"{state.phase} and {other.phase} have the same free energy at {name} = {start:g}, within its error"
        error = float(share * abs(clear.p - start))
        limit = Limit(gap.first_state(readings[0]), name, "crossing", start, error, None, text)
        return dataclasses.replace(_with_coexistence(limit, gap, readings[0], tol), seconds=clock() - began)
    root = first_root(readings, gap.read, NARROWEST * abs(stop - start), dear=True)
    if root is None:
        text = f"{lower} has the lower free energy from {name} = {start:g} to {stop:g}"
        return Limit(gap.first_state(readings[-1]), name, None, None, None, None, text, clock() - began)
    if not root.certain:
        text = (
            f"{lower} has the lower free energy up to {name} = {root.near:g}, and beyond it they agree within the error"
        )
    limit = Limit(gap.first_state(root.nearest), name, "crossing", root.value, root.error, None, text)
    return dataclasses.replace(_with_coexistence(limit, gap, root.nearest, tol), seconds=clock() - began)
