"""A plane of melts.

The plane is cut into sections along one parameter, at heights of the other. Within the diagram's own code a melt is the
point (u, t), each a share of its axis: u along the section, and t its height. If the parameters are the shares of two
of three monomer types, the plane is cut off where the third runs out, and sections end there.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..boundaries.envelope import PURE
from ..boundaries.span import Span
from ..errors import InputError, finite
from ..melt import Melt
from ..parameters import parameter_name, parameters, varied
from ..scft import uniform
from ..structures.start import homogeneous

DEFAULT_TOL = 5e-3  # half a line's width in the figure
TOL_RANGE = (1e-5, 0.1)
POINT_SHARE = 0.25  # of tol, for a line's points; the rest is for the straight pieces between them
LEAST_SHARE = 0.005  # of a monomer type in a triangle, since a block needs a length


class Plane(NamedTuple):
    """The two parameters with their ranges, that of the sections first. If `swapped`, the user gave that one second.

    In a triangle, the parameter `rest` is the share of the third monomer type.
    """

    melt: Melt
    names: tuple[str, str]
    ranges: tuple[tuple[float, float], tuple[float, float]]
    swapped: bool
    tol: float
    rest: str | None = None

    @property
    def length(self) -> float:
        """The length of the axis along the sections."""
        return self.ranges[0][1] - self.ranges[0][0]

    def value(self, axis: int, share: Any) -> Any:
        """The parameter at a share of its axis."""
        low, high = self.ranges[axis]
        return (1 - share) * low + share * high

    def share(self, axis: int, value: Any) -> Any:
        """The inverse of `value`."""
        low, high = self.ranges[axis]
        return (value - low) / (high - low)

    def end(self, t: Any) -> Any:
        """The u at which a section ends."""
        return np.minimum(self.share(0, 1 - LEAST_SHARE - self.value(1, t)), 1.0) if self.rest else 1.0

    @property
    def corner_height(self) -> float:
        """The height above which the sections become shorter."""
        return float(self.share(1, 1 - LEAST_SHARE - self.ranges[0][1])) if self.rest else 1.0

    def within(self, points: Any) -> np.ndarray:
        """points[..., (u, t)], with those outside the plane moved onto its edge."""
        u, t = np.moveaxis(np.clip(points, 0.0, 1.0), -1, 0)
        return np.stack([np.minimum(u, self.end(t)), t], axis=-1)

    def melt_at(self, u: float, t: float) -> Melt:
        """The melt at a point."""
        return varied(self.melt, {self.names[0]: self.value(0, u), self.names[1]: self.value(1, t)})

    def window(self, t: float) -> tuple[float, float]:
        """The range of a section's parameter."""
        return self.ranges[0][0], float(self.value(0, self.end(t)))

    def span(self, t: float) -> Span:
        """The melts of a section. A phase may coexist with one beyond the range, so a mixture's has every φ."""
        share, held = POINT_SHARE * self.tol, {self.names[1]: float(self.value(1, t))}
        span = Span(self.melt_at(self.end(t) / 2, t), self.names[0], *self.window(t), share * self.length, held=held)
        if span.demixes:
            return span._replace(low=PURE, high=1 - PURE)
        inward = 1 if t < 1 / 2 else -1
        return span._replace(across=inward * share * float(np.ptp(self.ranges[1])))

    def disorder_margin(self, u: float, t: float) -> float:
        """The least λ⁻¹ of the disordered melt, which is negative inside its spinodal."""
        melt = self.melt_at(u, t)
        fractions = homogeneous(melt)[0]
        return uniform.soft_waves(melt, fractions)[0].value if (fractions @ melt.composition > 0).sum() > 1 else np.inf

    def is_inside_the_spinodal(self, u: float, t: float) -> bool:
        """Whether the disordered melt is unstable at a point, and at `tol` from it in all directions."""
        around = self.within([u, t] + self.tol * np.array([(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0)]))
        return all(self.disorder_margin(*point) < 0 for point in around)

    def in_order(self, pair: Sequence[Any]) -> tuple[Any, Any]:
        """Something for each axis, in the user's order."""
        return (pair[1], pair[0]) if self.swapped else (pair[0], pair[1])

    def coordinates(self, points: Any) -> np.ndarray:
        """The user's (x, y) of points[..., (u, t)]."""
        points = self.within(points)
        return np.stack(self.in_order([self.value(axis, points[..., axis]) for axis in (0, 1)]), axis=-1)


def checked_plane(melt: Melt, vary: Mapping[str, Sequence[float]], tol: Any) -> Plane:
    """The plane. Its sections lie along a composition if there is one, and never along χN or T, to cross most lines."""
    if not isinstance(melt, Melt):
        raise InputError(f"Expected a Melt first, such as symrpa.diblock(f=0.43, chiN=12), not {melt!r}.")
    if not isinstance(vary, Mapping) or len(vary) != 2 or any(np.shape(ends) != (2,) for ends in vary.values()):
        raise InputError("A diagram takes two parameters, each with its range: {'f': (0.3, 0.5), 'chiN': (10, 20)}.")
    tol = DEFAULT_TOL if tol is None else finite(tol, "tol")
    if not TOL_RANGE[0] <= tol <= TOL_RANGE[1]:
        limits = f"{TOL_RANGE[0]:g} and {TOL_RANGE[1]:g}"
        raise InputError(f"A diagram's tol is a share of each axis, and must lie between {limits}, not {tol:g}.")
    axes = []
    for name, ends in vary.items():
        low, high = sorted(finite(end, f"An end of the range of {name}") for end in ends)
        if low == high:
            raise InputError(f"The range of {name} is empty: give two different values.")
        axes.append((parameter_name(melt, name), (low, high)))
    swapped = _rank(axes[1][0]) < _rank(axes[0][0])
    (along, first), (across, second) = axes[::-1] if swapped else axes
    plane = Plane(melt, (along, across), (first, second), swapped, tol, _rest(melt, (along, across)))
    if plane.rest:
        plane = plane._replace(ranges=_triangle(plane))
    corners = [plane.melt_at(*plane.within(corner)) for corner in itertools.product((0, 1), repeat=2)]
    if along == across or corners[0] in corners[1:3] or _are_tied(plane):
        raise InputError(f"{along} and {across} are one and the same parameter of this melt: vary another.")
    return plane._replace(melt=plane.melt_at(plane.end(0.5) / 2, 0.5))


def _rank(name: str) -> int:
    return {"phi": 0, "chiN": 2, "T": 2}.get(name.partition(".")[0], 1)


def _are_tied(plane: Plane) -> bool:
    return plane.melt.closed and len(plane.melt.species) == 2 and set(plane.names) == {"phi.1", "phi.2"}


def _rest(melt: Melt, names: Sequence[str]) -> str | None:
    """The third share, if the parameters are two of three that add up to 1."""
    shares = {name: value for name, value in parameters(melt).items() if name.startswith("f.")}
    others = shares.keys() - {f"f.{melt.monomers[0]}" if name == "f" else name for name in names}
    return others.pop() if len(shares) == 3 and len(others) == 1 and np.isclose(sum(shares.values()), 1) else None


def _triangle(plane: Plane) -> tuple[tuple[float, float], tuple[float, float]]:
    """The ranges in which each of the three types has a share, and no section is a mere point."""
    lows, highs = np.transpose(plane.ranges)
    if lows.min() < 0 or highs.max() > 1:
        raise InputError(f"{' and '.join(plane.names)} are shares of the chain, and must lie between 0 and 1.")
    lows = np.maximum(lows, LEAST_SHARE)
    highs = np.minimum(highs, 1 - 2 * LEAST_SHARE - lows[::-1])
    if (highs <= lows).any():
        raise InputError(f"These ranges of {' and '.join(plane.names)} leave nothing for {plane.rest}: lower them.")
    return (float(lows[0]), float(highs[0])), (float(lows[1]), float(highs[1]))
