"""A limit along a branch of solutions: the result, and the search for a root between two states."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import ConvergenceError, InputError, finite
from ..melt import Melt
from ..parameters import parameter_name
from ..response.modes import Mode
from ..response.wavevector import k_text
from ..result import Result, rows
from ..scft.continuation import extrapolated, follow, moved, polish, regridded
from ..scft.state import State

KINK = 5  # slopes on the two sides of a root that differ more than this are not of one smooth curve


@dataclass(frozen=True, eq=False, repr=False)
class Limit(Result):
    """Where something happens as `parameter` varies: at `value` ± `error`, next to `state`.

    `kind` is "mode" (then `mode` goes unstable), "fold" (the solution ends) or "crossing" (two free energies meet).
    If nothing happens in the range, `kind` and `value` are None and `state` is at its end.
    """

    state: State
    parameter: str
    kind: str | None
    value: float | None
    error: float | None
    mode: Mode | None
    meaning: str
    seconds: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa spinodal --json`."""
        mode = self.mode.to_dict() if self.mode else {}
        return self.state.to_dict() | {
            "parameter": self.parameter,
            "kind": self.kind,
            "value": self.value,
            "error": self.error,
            **{key: mode.get(key) for key in ("k", "irrep", "degeneracy")},
            "meaning": self.meaning,
            "seconds": self.seconds,
        }

    def __repr__(self) -> str:
        if self.value is None:
            return f"{self.state.phase}: {self.meaning}"
        event = {"mode": "goes unstable", "fold": "ends", "crossing": "crosses"}[str(self.kind)]
        entries = [("mode", f"k = {k_text(self.state, self.mode.k)}: {self.mode.label}")] if self.mode else []
        entries += [("which is", self.meaning), ("state", f"{self.state.title}; {self.state.resolution}")]
        return rows(f"{self.state.phase} {event} at {self.parameter} = {self.value:.6g} ± {self.error:.0e}", entries)


class Point(NamedTuple):
    """A value of the parameter, and the solution there."""

    p: float
    state: State


def between(one: Point, other: Point, p: float, melt: Melt) -> Point:
    """The solution at p, started from two neighbours, on the finer of their resolutions."""
    near, far = sorted((one, other), key=lambda point: abs(point.p - p))
    grid = tuple(np.maximum(one.state.grid, other.state.grid).tolist())
    start = regridded(near.state, grid, max(one.state.steps, other.state.steps))
    try:
        return Point(p, polish(moved(extrapolated(far.state, start, (p - near.p) / (near.p - far.p)), melt)))
    except ConvergenceError:
        return Point(p, follow(start, melt))


def root(
    good: Point, bad: Point, melt_at: Callable[[float], Melt], margin: Callable[[Point], float], enough: float
) -> tuple[Point, float, float]:
    """A point where |margin| < `enough`, between a positive and a negative one; with the margin and its slope there.

    A margin may stay small for a long way and then plunge, where one band crosses another. A small value there says
    nothing about the root, so we bisect instead, and give the gentler slope.
    """
    ends, values, weights, flat = [good, bad], [margin(good), margin(bad)], [1.0, 1.0], 0.0
    seen = [(point.p, value) for point, value in zip(ends, values, strict=True)]
    close = min(enough, 0.05 * abs(values[0] - values[1]))
    for _ in range(40):
        a, b = (value * weight for value, weight in zip(values, weights, strict=True))
        share = float(np.clip(a / (a - b), 0.02, 0.98)) if a > 0 > b and not flat else 0.5
        p = ends[0].p + share * (ends[1].p - ends[0].p)
        point = between(ends[0], ends[1], p, melt_at(p))
        value = margin(point)
        side = int(value < 0)
        # The Illinois rule: an end that stays put counts for less and less.
        weights[1 - side], weights[side] = weights[1 - side] / 2 if (seen[-1][1] < 0) == side else 1.0, 1.0
        ends[side], values[side] = point, value
        seen.append((p, value))
        gentle, steep = sorted(((there - value) / (x - p) for x, there in seen[:2]), key=abs)
        if not flat and abs(value) < enough and abs(value * steep) > KINK * enough * abs(gentle):
            flat = steep * max(abs(gentle), abs(value / (bad.p - good.p))) / abs(steep)
        width = abs((ends[1].p - ends[0].p) / (bad.p - good.p))
        if (abs(value) < close and not flat) or width < (1e-3 if flat or abs(value) < enough else 1e-7):
            break
    far = [entry for entry in seen[:-1] if abs(entry[1] - value) > 5 * enough] or seen[:-1]
    other = min(far, key=lambda entry: abs(entry[0] - p))
    return point, value, flat or (other[1] - value) / (other[0] - p)


def checked_range(melt: Melt, vary: str, start: float, stop: float) -> tuple[str, float, float]:
    """A parameter's name and two different values of it."""
    if finite(start, "The start of the range") == finite(stop, "The end of the range"):
        raise InputError("The range is empty: give two different values.")
    return parameter_name(melt, vary), float(start), float(stop)
