"""From joined sections to the parts of a `Diagram`, in the user's own coordinates."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from ..boundaries.ordering import ROOT_ERROR
from .candidates import Candidate
from .diagram import Gap, Junction, Line, Region
from .joined import Critical, JoinedSections, Meeting, Node
from .patches import Patch
from .plane import Plane
from .section import UNKNOWN, Label

CROWDED = "More than three phases meet within tol, so the triple points here are not told apart."
ENDED = "A branch ends here while it is the lowest, so the phase beyond may be one that was not found."
UNKNOWN_MODE = dict.fromkeys(("kind", "k", "irrep", "degeneracy")) | {
    "label": "not identified",
    "meaning": "the limit runs along the sections here, so no walk crossed it",
}


def _is_lost(meeting: Meeting) -> bool:
    """Whether a line ends in a meeting because it is not known beyond."""
    has_a_reason = any(mark.reason for side in meeting.marks for mark in side)
    return UNKNOWN[0] in meeting.phases or has_a_reason or meeting.loses_a_branch


class Assembly:
    """The parts of one set of `joined`: those of the equilibrium, or of one phase's limits."""

    def __init__(self, plane: Plane, candidates: Sequence[Candidate], joined: JoinedSections) -> None:
        self.plane, self.candidates, self.joined = plane, candidates, joined
        self.demixes = plane.span(0).demixes
        self.triple_points: list[Junction] = []
        self.critical_points: list[Junction] = []
        self.unfinished: list[Gap] = []
        self.lines: list[Line] = []

    def _who(self, numbers: Sequence[int]) -> tuple[tuple[str, ...], tuple[str | None, ...]]:
        """The names and the cores of some candidates."""
        return tuple(self.candidates[n].name for n in numbers), tuple(self.candidates[n].core for n in numbers)

    def _junction(self, numbers: Sequence[int], at: Sequence[float], errors: Sequence[float]) -> Junction:
        lengths = [high - low for low, high in self.plane.ranges]
        x, y = self.plane.coordinates(at).tolist()
        return Junction(*self._who(numbers), (x, y), self.plane.in_order(np.multiply(errors, lengths).tolist()))

    def find_the_junctions(self, critical: Sequence[Critical]) -> None:
        """Tell triple points and critical points from lines that only turn round, leave the plane or are lost."""
        for point in critical:
            self._add_critical(point)
        for meeting in self.joined.meetings:
            if meeting.loses_a_branch and UNKNOWN[0] not in meeting.phases:
                ends = [(u, meeting.t) for u in sorted({*meeting.u[0], *meeting.u[1], *meeting.edges})]
                self.unfinished.append(Gap(self._who(meeting.phases)[0], self.plane.coordinates(ends), ENDED))
            if meeting.is_near_critical or _is_lost(meeting):
                continue
            if not meeting.is_one_sided:
                self._add_triple_points(meeting)
                continue
            # Two phases of one kind become one where their line ends, or their binodals meet. Else a window closes.
            marks = meeting.marks[0] + meeting.marks[1]
            if len(meeting.phases) == 1 and not meeting.edges and (self.demixes or self._ends_freely(meeting)):
                at = (meeting.u[0] + meeting.u[1])[0]
                errors = max(abs(mark.u - at) + mark.error for mark in marks), meeting.error
                self.critical_points.append(self._junction(meeting.phases, (at, meeting.t), errors))

    def _ends_freely(self, meeting: Meeting) -> bool:
        """Whether a single line ends in a meeting, and not on another line."""
        marks = [mark for section in meeting.strip for mark in section.marks]
        near = [mark for mark in marks if abs(mark.u - meeting.centre[0]) < self.plane.tol]
        return len(meeting.marks[0] + meeting.marks[1]) == len(near) == 1

    def _add_critical(self, point: Critical) -> None:
        phases = dict.fromkeys(
            n for meeting in self.joined.meetings if point in meeting.critical for n in meeting.phases if n >= 0
        )
        values = [self.plane.value(axis, point[axis]) for axis in (0, 1)]
        errors = [ROOT_ERROR * abs(x) / (high - low) for x, (low, high) in zip(values, self.plane.ranges, strict=True)]
        if phases:
            self.critical_points.append(self._junction(list(phases), np.clip(point[:2], 0, 1).tolist(), errors))

    def _add_triple_points(self, meeting: Meeting) -> None:
        """Unless a phase has no solution at all on one side: then its lines were lost, and did not end."""
        for end, phases in meeting.junctions().items():
            missing = [section.missing[n] for section in meeting.strip for n in phases if n in section.missing]
            if missing or len(phases) > 3:
                reason = next(iter(missing), CROWDED)
                self.unfinished.append(Gap(self._who(phases)[0], self.plane.coordinates([(end, meeting.t)]), reason))
            else:
                self.triple_points.append(self._triple_point(meeting, end, phases))

    def _triple_point(self, meeting: Meeting, at: float, phases: Sequence[int]) -> Junction:
        """Its error reaches to the nearest sections in which none of its windows is in doubt."""
        sections, rows = self.joined.sections, [meeting.row, meeting.row + 1]
        for side, (step, last) in enumerate([(-1, 0), (1, len(sections) - 1)]):
            while rows[side] != last and set(sections[rows[side]].in_doubt) & set(phases):
                rows[side] += step
        t_error = max(abs(sections[row].t - meeting.t) for row in rows)
        u_error = 0.0
        for track in self.joined.tracks:
            for side, end in enumerate((track[-1], track[0])):
                if end in meeting.nodes[side] and (
                    (u := meeting.u[side][meeting.nodes[side].index(end)]) == at or self.demixes
                ):
                    marks = [self.joined.mark(node) for node in track if rows[0] <= node.row <= rows[1]]
                    u_error = max(u_error, *(abs(mark.u - u) + mark.error for mark in marks))
        if not self.demixes:
            return self._junction(phases, (at, meeting.t), (u_error, t_error))
        junction = self._junction(self._from_left_to_right(meeting), (at, meeting.t), (u_error, t_error))
        compositions = sorted({self.plane.value(0, u) for side in meeting.u for u in side})
        return dataclasses.replace(junction, compositions=tuple(compositions))

    def _from_left_to_right(self, meeting: Meeting) -> list[int]:
        """The phases of a meeting. One that demixes is there twice."""
        labels = max(meeting.labels, key=len)
        order = [*labels[0][:-1], *(label[0] for label in labels if len(label) == 1), *labels[-1][1:]]
        return order + [n for n in meeting.phases if n not in order]

    def _kind(self, left: Label, right: Label) -> tuple[str, Label]:
        """The kind of the line between two stretches, with its phases."""
        if not left or not right:
            return "limit", left or right
        if len(left) == len(right):
            return "transition", left + right
        return "binodal", right if len(right) > len(left) else left[::-1]

    def draw_lines(self, critical_points: Sequence[Junction]) -> None:
        """Each track, continued into the meetings at its ends; and the level lines within meetings."""
        for track in self.joined.tracks:
            if UNKNOWN not in self.joined.sides(track[0]):
                self._draw(track)
        for meeting in self.joined.meetings:
            for low, high, below, above in meeting.level_pieces():
                # Between the binodals of a three-phase line, or those next to a critical point.
                is_seam = self.demixes and (high - low < self.plane.tol or meeting.is_near_critical)
                if len(below) < 2 and len(above) < 2 and not _is_lost(meeting) and not is_seam:
                    kind, phases = self._kind(below, above)
                    points = self.plane.coordinates([(low, meeting.t), (high, meeting.t)])
                    errors = np.full(2, meeting.error)
                    modes = (UNKNOWN_MODE,) * 2 if kind == "limit" else ()
                    self.lines.append(Line(kind, *self._who(phases), points, errors, modes))
        self.lines = [line for line in self.lines if not self._is_one_of(critical_points, line)]

    def _is_one_of(self, critical_points: Sequence[Junction], line: Line) -> bool:
        """Whether a line is no more than a critical point: next to one, some windows are too narrow to be seen."""
        reach = self.plane.tol * np.ptp(self.plane.in_order(self.plane.ranges), axis=1)
        return any((abs(line.points - point.at) <= reach).all() for point in critical_points)

    def _draw(self, track: Sequence[Node]) -> None:
        joined = self.joined
        strays = np.pad(joined.strays(track), 1) if len(track) > 1 else np.zeros(2)
        errors = (joined.point_errors(track) + np.maximum(strays[:-1], strays[1:])).tolist()
        points, marks = [joined.point(node) for node in track], [joined.mark(node) for node in track]
        for end, place in ((-1, len(track)), (0, 0)):
            if ending := joined.meeting_at(track[end], upward=end == -1):
                meeting, u = ending
                points.insert(place, (u, meeting.t))
                errors.insert(place, max(errors[end], meeting.error))
                marks.insert(place, marks[end])
        kind, phases = self._kind(*joined.sides(track[0]))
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
