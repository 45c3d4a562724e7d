"""From joined sections to the parts of a `Diagram`, in the user's own coordinates."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from ..boundaries.ordering import ROOT_ERROR
from .candidates import Candidate
from .diagram import Gap, Junction, Line, Region
from .patches import Patch
from .plane import Plane
from .section import UNKNOWN, Label
from .strips import Critical, Knot, Node, Strips

CROWDED = "More than three phases meet within tol, so the triple points here are not told apart."
UNKNOWN_MODE = dict.fromkeys(("kind", "k", "irrep", "degeneracy")) | {
    "label": "not identified",
    "meaning": "the limit runs along the sections here, so no walk crossed it",
}


def _is_lost(knot: Knot) -> bool:
    """Whether a line ends in a knot because it is not known beyond."""
    return UNKNOWN[0] in knot.phases or any(mark.reason for side in knot.marks for mark in side)


class Assembly:
    """The parts of one set of `strips`: those of the equilibrium, or of one phase's limits."""

    def __init__(self, plane: Plane, candidates: Sequence[Candidate], strips: Strips) -> None:
        self.plane, self.candidates, self.strips = plane, candidates, strips
        self.demixes = plane.span(0).demixes
        self.triple_points: list[Junction] = []
        self.critical_points: list[Junction] = []
        self.unfinished: list[Gap] = []
        self.lines: list[Line] = []

    def _who(self, numbers: Sequence[int]) -> tuple[tuple[str, ...], tuple[str | None, ...]]:
        """Names and cores."""
        return tuple(self.candidates[n].name for n in numbers), tuple(self.candidates[n].core for n in numbers)

    def _junction(self, numbers: Sequence[int], at: Sequence[float], errors: Sequence[float]) -> Junction:
        lengths = [high - low for low, high in self.plane.ranges]
        x, y = self.plane.coordinates(at).tolist()
        return Junction(*self._who(numbers), (x, y), self.plane.in_order(np.multiply(errors, lengths).tolist()))

    def name_the_knots(self, critical: Sequence[Critical]) -> None:
        """Tell triple points and critical points from lines that only turn round, leave the plane or are lost."""
        for point in critical:
            self._add_critical(point)
        for knot in self.strips.knots:
            if knot.is_near_critical or _is_lost(knot):
                continue
            if not knot.is_one_sided:
                self._add_triple_points(knot)
            elif len(knot.phases) == 1 and not knot.edges:  # two phases of one kind become one
                marks, at = knot.marks[0] + knot.marks[1], (knot.u[0] + knot.u[1])[0]
                errors = max(abs(mark.u - at) + mark.error for mark in marks), knot.error
                self.critical_points.append(self._junction(knot.phases, (at, knot.t), errors))

    def _add_critical(self, point: Critical) -> None:
        phases = dict.fromkeys(n for knot in self.strips.knots if point in knot.critical for n in knot.phases if n >= 0)
        values = [self.plane.value(axis, point[axis]) for axis in (0, 1)]
        errors = [ROOT_ERROR * abs(x) / (high - low) for x, (low, high) in zip(values, self.plane.ranges, strict=True)]
        if phases:
            self.critical_points.append(self._junction(list(phases), np.clip(point[:2], 0, 1).tolist(), errors))

    def _add_triple_points(self, knot: Knot) -> None:
        """Unless a phase has no solution at all on one side: then its lines were lost, and did not end."""
        for end, phases in knot.junctions().items():
            missing = [section.missing[n] for section in knot.strip for n in phases if n in section.missing]
            if missing or len(phases) > 3:
                reason = next(iter(missing), CROWDED)
                self.unfinished.append(Gap(self._who(phases)[0], self.plane.coordinates([(end, knot.t)]), reason))
            else:
                self.triple_points.append(self._triple_point(knot, end, phases))

    def _triple_point(self, knot: Knot, at: float, phases: Sequence[int]) -> Junction:
        """Its error reaches to the nearest sections in which none of its windows is in doubt."""
        sections, rows = self.strips.sections, [knot.row, knot.row + 1]
        for side, (step, last) in enumerate([(-1, 0), (1, len(sections) - 1)]):
            while rows[side] != last and set(sections[rows[side]].in_doubt) & set(phases):
                rows[side] += step
        t_error = max(abs(sections[row].t - knot.t) for row in rows)
        u_error = 0.0
        for track in self.strips.tracks:
            for side, end in enumerate((track[-1], track[0])):
                if end in knot.nodes[side] and ((u := knot.u[side][knot.nodes[side].index(end)]) == at or self.demixes):
                    marks = [self.strips.mark(node) for node in track if rows[0] <= node.row <= rows[1]]
                    u_error = max(u_error, *(abs(mark.u - u) + mark.error for mark in marks))
        if not self.demixes:
            return self._junction(phases, (at, knot.t), (u_error, t_error))
        junction = self._junction(self._from_left_to_right(knot), (at, knot.t), (u_error, t_error))
        compositions = sorted({self.plane.value(0, u) for side in knot.u for u in side})
        return dataclasses.replace(junction, compositions=tuple(compositions))

    def _from_left_to_right(self, knot: Knot) -> list[int]:
        """The phases of a knot. One that demixes is there twice."""
        labels = max(knot.labels, key=len)
        order = [*labels[0][:-1], *(label[0] for label in labels if len(label) == 1), *labels[-1][1:]]
        return order + [n for n in knot.phases if n not in order]

    def _kind(self, left: Label, right: Label) -> tuple[str, Label]:
        """Of a line between two stretches, with its phases."""
        if not left or not right:
            return "limit", left or right
        if len(left) == len(right):
            return "transition", left + right
        return "binodal", right if len(right) > len(left) else left[::-1]

    def draw_lines(self, critical_points: Sequence[Junction]) -> None:
        """Each track, continued into the knots at its ends; and the level lines within knots."""
        for track in self.strips.tracks:
            if UNKNOWN not in self.strips.sides(track[0]):
                self._draw(track)
        for knot in self.strips.knots:
            for low, high, below, above in knot.level_pieces():
                is_seam = self.demixes and high - low < self.plane.tol  # between the binodals of a three-phase line
                if len(below) < 2 and len(above) < 2 and not _is_lost(knot) and not is_seam:
                    kind, phases = self._kind(below, above)
                    points = self.plane.coordinates([(low, knot.t), (high, knot.t)])
                    errors = np.full(2, knot.error)
                    modes = (UNKNOWN_MODE,) * 2 if kind == "limit" else ()
                    self.lines.append(Line(kind, *self._who(phases), points, errors, modes))
        self.lines = [line for line in self.lines if not self._is_one_of(critical_points, line)]

    def _is_one_of(self, critical_points: Sequence[Junction], line: Line) -> bool:
        """Whether a line is no more than a critical point: next to one, some windows are too narrow to be seen."""
        reach = self.plane.tol * np.ptp(self.plane.in_order(self.plane.ranges), axis=1)
        return any((abs(line.points - point.at) <= reach).all() for point in critical_points)

    def _draw(self, track: Sequence[Node]) -> None:
        strips = self.strips
        strays = np.pad(strips.strays(track), 1) if len(track) > 1 else np.zeros(2)
        errors = (strips.point_errors(track) + np.maximum(strays[:-1], strays[1:])).tolist()
        points, marks = [strips.point(node) for node in track], [strips.mark(node) for node in track]
        for end, place in ((-1, len(track)), (0, 0)):
            if ending := strips.knot_at(track[end], upward=end == -1):
                knot, u = ending
                points.insert(place, (u, knot.t))
                errors.insert(place, max(errors[end], knot.error))
                marks.insert(place, marks[end])
        kind, phases = self._kind(*strips.sides(track[0]))
        if marks[0].reason:
            self.unfinished.append(Gap(self._who(phases)[0], self.plane.coordinates(points), marks[0].reason))
        else:
            modes = tuple(mark.mode for mark in marks if mark.mode)
            self.lines.append(Line(kind, *self._who(phases), self.plane.coordinates(points), np.array(errors), modes))

    def regions(self, patches: Sequence[Patch]) -> Iterator[Region]:
        """Those of the patches that have a phase."""
        for patch in patches:
            if patch.label not in ((), UNKNOWN):
                yield Region(*self._who(patch.label), self.plane.coordinates(patch.outline))
