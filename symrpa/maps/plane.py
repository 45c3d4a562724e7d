"""What a diagram is asked for: a plane of melts, and the candidates to compare in it.

The plane is cut into sections along one parameter, at heights of the other. Within the diagram's own code a melt is the
point (u, t), each a share of its axis: u along the section, and t its height.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..boundaries.energies import Span
from ..boundaries.envelope import PURE
from ..boundaries.ordering import cubic_vertex
from ..errors import InputError, finite
from ..melt import Melt
from ..parameters import parameter_name, varied
from ..resolution.forecasts import grid_for
from ..scft import uniform
from ..scft.state import State
from ..structures.phases import Phase, find_phase
from ..structures.solver import check_request
from ..structures.start import choose_core, homogeneous
from .sweep import Source

DEFAULT_TOL = 5e-3  # half a line's width in the figure
TOL_RANGE = (1e-5, 0.1)
POINT_SHARE = 0.25  # of tol, for a line's points; the rest is for the straight pieces between them
CORE_MESH = (8, 2)  # melts along and across the sections, in which cores are looked for
NO_SKEW = 1e-3  # a pattern whose third moment is less than this is its own negative
OWN_OPTIONS = ("grid", "cell", "relax")  # of `solve`: these describe the first phase only


class Plane(NamedTuple):
    """The two parameters with their ranges, that of the sections first. If `swapped`, the user gave that one second."""

    melt: Melt
    names: tuple[str, str]
    ranges: tuple[tuple[float, float], tuple[float, float]]
    swapped: bool
    tol: float

    def value(self, axis: int, share: Any) -> Any:
        """The parameter at a share of its axis."""
        low, high = self.ranges[axis]
        return (1 - share) * low + share * high

    def share(self, axis: int, value: Any) -> Any:
        """The inverse of `value`."""
        low, high = self.ranges[axis]
        return (value - low) / (high - low)

    def melt_at(self, u: float, t: float) -> Melt:
        """The melt at a point."""
        return varied(self.melt, {self.names[0]: self.value(0, u), self.names[1]: self.value(1, t)})

    def span(self, t: float) -> Span:
        """The melts of a section. A phase may coexist with one beyond the range, so a mixture's has every φ."""
        low, high = self.ranges[0]
        span = Span(self.melt_at(0.5, t), self.names[0], low, high, POINT_SHARE * self.tol * (high - low))
        return span._replace(low=PURE, high=1 - PURE) if span.demixes else span

    def in_order(self, pair: Sequence[Any]) -> tuple[Any, Any]:
        """Something for each axis, in the user's order."""
        return (pair[1], pair[0]) if self.swapped else (pair[0], pair[1])

    def coordinates(self, points: Any) -> np.ndarray:
        """The user's (x, y) of points[..., (u, t)]."""
        points = np.asarray(points, float)
        return np.stack(self.in_order([self.value(axis, points[..., axis]) for axis in (0, 1)]), axis=-1)


class Candidate(NamedTuple):
    """A phase with one core, and the other arguments of `solve`. The disordered melt has no `source`.

    If the phase is also tried with another core, it is `one_of_several`.
    """

    name: str
    source: Phase | State | None
    core: str | None
    options: dict[str, Any]
    one_of_several: bool = False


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
    plane = Plane(melt, (along, across), (first, second), swapped, tol)
    for corner in itertools.product((0, 1), repeat=2):
        plane.melt_at(*corner)
    if along == across or plane.melt_at(0, 0) in (plane.melt_at(0, 1), plane.melt_at(1, 0)) or _are_tied(plane):
        raise InputError(f"{along} and {across} are one and the same parameter of this melt: vary another.")
    return plane._replace(melt=plane.melt_at(0.5, 0.5))


def _rank(name: str) -> int:
    return {"phi": 0, "chiN": 2, "T": 2}.get(name.partition(".")[0], 1)


def _are_tied(plane: Plane) -> bool:
    return plane.melt.closed and len(plane.melt.species) == 2 and set(plane.names) == {"phi.1", "phi.2"}


def favoured_cores(melt: Melt) -> set[str]:
    """The minority, which forms the cores at strong segregation; and the type that does at weak segregation."""
    fractions = homogeneous(melt)[0]
    if (fractions @ melt.composition > 0).sum() < 2:
        return set()
    cores = {choose_core(melt, fractions, None)}
    if len(melt.monomers) == 2 and uniform.components(melt, fractions).chi[0] < 0:
        cores.add(melt.monomers[0 if cubic_vertex(melt) < 0 else 1])
    return cores


def _is_its_own_inverse(phase: Phase) -> bool:
    """Whether swapping core and matrix gives the same structure, as in lamellae."""
    grid = grid_for(phase.group, phase.cell, 4 * phase.wavenumber)
    return abs(float((phase.pattern(grid) ** 3).mean())) < NO_SKEW


def _cores_of(source: Phase | State, favoured: Sequence[str]) -> Sequence[str | None]:
    if isinstance(source, State) or source.has_fields:
        return [None]
    if source.monomers > 2 or _is_its_own_inverse(source):
        return [None]
    return favoured or [None]


def checked_candidates(plane: Plane, sources: Mapping[str, Source], options: dict[str, Any]) -> list[Candidate]:
    """The disordered melt, and then each phase with each core that the ranges call for, cheapest first."""
    centres = itertools.product(*((np.arange(count) + 0.5) / count for count in CORE_MESH))
    favoured = sorted(set().union(*(favoured_cores(plane.melt_at(*centre)) for centre in centres)))
    ordered: list[Candidate] = []
    for n, (name, given) in enumerate(sources.items()):
        own = {key: value for key, value in options.items() if n == 0 or key not in OWN_OPTIONS}
        source = given if isinstance(given, Phase | State) else find_phase(given)
        core = own.pop("core", None)
        check_request(plane.melt, given, core, **own)
        if source is None or (isinstance(source, State) and not source.ordered):
            continue
        cores = [core] if core and isinstance(source, Phase) else _cores_of(source, favoured)
        ordered += [Candidate(name, source, each, own, len(cores) > 1) for each in cores]
    if not ordered and not plane.span(0).demixes:
        raise InputError("A diagram needs an ordered phase to hold against the disordered melt: name one.")
    ordered.sort(key=lambda candidate: candidate.source.group.dim if candidate.source else 0)
    return [Candidate("disordered", None, None, {}), *ordered]
