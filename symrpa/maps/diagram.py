"""A phase diagram, as a result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..result import Result, rows
from ..scft.state import State

Pair = tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Line:
    """`points[n]` is (x, y), and the line is straight between them. `errors[n]` is a share of each axis.

    A "transition" lies between two `phases`. A "binodal" bounds the first, where it coexists with the second. A "limit"
    bounds the stability of one phase, and has the mode that fails at each point in `modes`. `cores` go with `phases`.
    """

    kind: str
    phases: tuple[str, ...]
    cores: tuple[str | None, ...]
    points: np.ndarray
    errors: np.ndarray
    modes: tuple[dict[str, Any], ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """An entry of `lines` in the JSON."""
        entry = {"kind": self.kind, "phases": list(self.phases), "cores": list(self.cores)}
        entry |= {"points": self.points.tolist(), "errors": self.errors.tolist()}
        return entry | {"modes": list(self.modes)} if self.kind == "limit" else entry


@dataclass(frozen=True)
class Junction:
    """Where lines meet: `at` (x, y), within `errors` (x, y). A three-phase line has the three `compositions`."""

    phases: tuple[str, ...]
    cores: tuple[str | None, ...]
    at: Pair
    errors: Pair
    compositions: tuple[float, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """An entry of `triple_points` or `critical_points` in the JSON."""
        return {name: list(value) for name, value in vars(self).items() if value}


@dataclass(frozen=True, eq=False, repr=False)
class Region:
    """A polygon `outline[n]` of (x, y), in which one phase is in equilibrium or stable, or two coexist."""

    phases: tuple[str, ...]
    cores: tuple[str | None, ...]
    outline: np.ndarray

    def to_dict(self) -> dict[str, Any]:
        """An entry of `regions` in the JSON."""
        return {"phases": list(self.phases), "cores": list(self.cores), "outline": self.outline.tolist()}


@dataclass(frozen=True, eq=False, repr=False)
class Gap:
    """The `points` at which a line of these `phases` is lost, or that outline what is unknown; and the `reason`."""

    phases: tuple[str, ...]
    points: np.ndarray
    reason: str

    def to_dict(self) -> dict[str, Any]:
        """An entry of `unfinished` in the JSON."""
        return {"phases": list(self.phases), "points": self.points.tolist(), "reason": self.reason}


@dataclass(frozen=True, eq=False, repr=False)
class Diagram(Result):
    """The `lines` and `regions` of a phase diagram, in the plane of the two parameters `axes` over their `ranges`.

    `phases` are the candidates, and `stable_regions` lie within their limits. `unfinished` has the lines that could not
    be continued, `unknown` the areas in which no phase is certain, and `notes` say what was not constructed. `checks`
    counts the "points" that were solved from cold, and those at which the diagram was "mended". `finds` has a solution
    of each phase that was discovered. In a triangle, the parameter `rest` takes what the two others leave.
    """

    axes: tuple[str, str]
    ranges: tuple[Pair, Pair]
    phases: tuple[str, ...]
    tol: float
    lines: tuple[Line, ...]
    triple_points: tuple[Junction, ...]
    critical_points: tuple[Junction, ...]
    regions: tuple[Region, ...]
    stable_regions: tuple[Region, ...]
    unfinished: tuple[Gap, ...]
    notes: tuple[str, ...]
    seconds: float
    unknown: tuple[Gap, ...] = ()
    checks: dict[str, int] = field(default_factory=lambda: {"points": 0, "mended": 0})
    finds: tuple[State, ...] = ()
    rest: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa diagram --json`."""
        parts = ("lines", "triple_points", "critical_points", "regions", "stable_regions", "unfinished", "unknown")
        return {
            "axes": {name: list(span) for name, span in zip(self.axes, self.ranges, strict=True)},
            "phases": list(self.phases),
            "tol": self.tol,
            **{part: [entry.to_dict() for entry in getattr(self, part)] for part in parts},
            "checks": dict(self.checks),
            "finds": [state.to_dict() for state in self.finds],
            "notes": list(self.notes),
            "seconds": self.seconds,
        }

    def names(self, part: Line | Junction | Region) -> list[str]:
        """The phases of a part of the diagram, with the core of each that appears with more than one."""
        everything: list[Region] = [*self.regions, *self.stable_regions]
        seen = {pair for each in everything for pair in zip(each.phases, each.cores, strict=True)}
        return [
            f"{phase} ({core})" if core and sum(phase == other for other, _ in seen) > 1 else phase
            for phase, core in zip(part.phases, part.cores, strict=True)
        ]

    def _line_text(self, line: Line) -> str:
        names = (" with " if line.kind == "binodal" else " / ").join(self.names(line))
        extent = f"{_point_text(line.points[0])} to {_point_text(line.points[-1])} ± {line.errors.max():.0e}"
        modes = "; ".join(dict.fromkeys(mode["label"] for mode in line.modes))
        return f"{names}: {extent}" + (f", by {modes}" if modes else "")

    def _junction_text(self, point: Junction) -> str:
        x, y = (f"{name} = {at:.5g} ± {e:.0e}" for name, at, e in zip(self.axes, point.at, point.errors, strict=True))
        amounts = f"; compositions {_point_text(point.compositions)}" if point.compositions else ""
        return f"{', '.join(self.names(point))}: {x}, {y}{amounts}"

    def __repr__(self) -> str:
        regions = dict.fromkeys(" + ".join(sorted(self.names(region))) for region in self.regions)
        entries = [("regions", ", ".join(regions))]
        entries += [(line.kind, self._line_text(line)) for line in self.lines]
        for point in self.triple_points:
            entries.append(("three-phase line" if point.compositions else "triple point", self._junction_text(point)))
        entries += [("critical point", self._junction_text(point)) for point in self.critical_points]
        entries += [("unfinished", f"from {_point_text(gap.points[0])}: {gap.reason}") for gap in self.unfinished]
        entries += [("unknown", f"around {_point_text(gap.points.mean(0))}: {gap.reason}") for gap in self.unknown]
        entries += [(f"find {n}", f"{state.title}, core {state.core}") for n, state in enumerate(self.finds, 1)]
        if self.checks["points"]:
            entries.append(("checks", "{points} points solved from cold; mended at {mended}".format(**self.checks)))
        entries += [("note", note) for note in self.notes]
        spans = (f"{name} from {low:g} to {high:g}" for name, (low, high) in zip(self.axes, self.ranges, strict=True))
        return rows(f"Phase diagram in {' and '.join(spans)}; a line's error is a share of each axis", entries)


def _point_text(point: Any) -> str:
    return f"({', '.join(f'{x:.5g}' for x in point)})"
