"""From sections to lines, and the heights at which more sections are needed.

Between two neighbouring sections lies a strip. Marks between the same two stretches are joined across it by a straight
piece. A line of curvature κ strays from a piece of length l by κ l² / 8, and κ is that of the circles through
successive points. A strip is halved if a piece strays too far, or if some marks have no partner. Those make a meeting,
where lines meet or end, which is placed at half height once the strip is thinner than `tol`.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .section import Label, Mark, Section

STRAY_SAFETY = 2  # the curvature varies along a piece
KINK_SAFETY = 2  # more, where another mode takes over a limit
ONSET_REACH = 2  # times tol: the section next to the onset of order may be so far from it
# Windows open as the square of the distance from a critical point. Within so many times √tol of it they are too narrow
# for their ends to be triple points.
NEAR = 0.5
SHALLOWEST = 4  # times the height of their strip: marks that are further apart are not ends of one sloping line
CROWDED = 0.25  # of tol: a strip in which more than three phases meet is halved down to this
LEAST_STRAY = 0.25  # of tol: a piece may stray so far, even if its ends use up the rest


class Node(NamedTuple):
    """Mark number `n` of section number `row`."""

    row: int
    n: int


class Critical(NamedTuple):
    """A critical point of ordering. If it is the `onset`, nothing is ordered on one side of its height."""

    u: float
    t: float
    onset: bool


class Meeting:
    """The marks of two sections that have no partners, between two pairs that do, or the edges.

    `nodes`, `labels` and the `bounds` of their stretches are those below and those above. `u` says where each of their
    lines ends, at the height `t`, which is known to lie within `heights`.
    """

    def __init__(self, strip: Sequence[Section], row: int, spans: Sequence[range], demixes: bool) -> None:
        self.strip, self.row, self.t = strip, row, (strip[0].t + strip[1].t) / 2
        self.heights, self.critical = [each.t for each in strip], list[Critical]()
        self.is_near_critical = False
        self.nodes = [[Node(row + side, n) for n in span] for side, span in enumerate(spans)]
        self.marks = [each.marks[span.start : span.stop] for each, span in zip(strip, spans, strict=True)]
        self.labels = [each.labels[span.start : span.stop + 1] for each, span in zip(strip, spans, strict=True)]
        self.bounds = [each.edges[span.start : span.stop + 2] for each, span in zip(strip, spans, strict=True)]
        self.phases = list(dict.fromkeys(n for side in self.labels for label in side for n in label))
        #: The edges, 0 or 1, at which the two sections have different stretches.
        self.edges = [float(end) for end, n in enumerate((0, -1)) if self.labels[0][n] != self.labels[1][n]]
        self.is_one_sided = not all(self.marks)
        self.u = [[mark.u for mark in side] for side in self.marks]
        if self.is_one_sided and len(self.edges) < 2:
            self.gather(self.edges[0] if self.edges else float(np.mean(self.u[0] + self.u[1])), self.t)
        elif demixes and min(map(len, self.marks)) > 1 - len(self.edges):
            self._lay_a_three_phase_line()
        elif not self.edges and (demixes or len(self.phases) <= 3):
            self.gather(float(np.mean([np.mean(side) for side in self.u])), self.t)
        elif not demixes:
            self._gather_neighbours()
        self.demixes = demixes

    def holds(self, point: Critical, tol: float) -> bool:
        """Whether a point lies among the marks of this meeting."""
        places = [mark.u for side in self.marks for mark in side] + self.edges
        return (
            self.strip[0].t - tol < point.t < self.strip[1].t + tol and min(places) - tol < point.u < max(places) + tol
        )

    def is_near(self, point: Critical, tol: float) -> bool:
        """Whether the windows that open from a critical point are too narrow here to be told apart."""
        places = [mark.u for side in self.marks for mark in side] or [point.u]
        return bool(np.hypot(self.t - point.t, np.subtract(places, point.u)).min() < NEAR * tol**0.5)

    def take_in(self, point: Critical, tol: float) -> None:
        """Take in what a critical point says. Beyond an onset no section is needed, and next to it one is slow."""
        bare = [side for side, section in enumerate(self.strip) if not section.marks]
        if point.onset and len(bare) == 1 and self.strip[0].t <= point.t <= self.strip[1].t:
            self.heights[bare[0]] = point.t
            self.t = sum(self.heights) / 2
        holds, is_near = self.holds(point, tol), self.is_near(point, tol)
        self.is_near_critical |= is_near
        if (holds or is_near) and len(self.edges) < 2:
            self.critical.append(point)
        if holds and len(self.edges) < 2:
            self.gather(float(np.clip(point.u, 0, 1)), min(max(point.t, self.heights[0]), self.heights[1]))

    def junctions(self) -> dict[float, list[int]]:
        """The phases at each u where three or more meet. A three-phase line has only its middle."""
        ends = sorted({*self.u[0], *self.u[1]})
        if self.demixes:
            return {ends[len(ends) // 2]: self.phases} if any(self.level_pieces()) and ends else {}
        found = {}
        for end in ends:
            sides = [
                x[sum(v < end for v in u) : sum(v <= end for v in u) + 1]
                for u, x in zip(self.u, self.labels, strict=True)
            ]
            found[end] = list(
                dict.fromkeys(n for side in sorted(sides, key=len, reverse=True) for (n,) in filter(None, side))
            )
        return {end: phases for end, phases in found.items() if len(phases) > 2 and end not in self.edges}

    @property
    def loses_a_branch(self) -> bool:
        """Whether a stretch ends here only because its branch does, in a melt whose names have several."""
        for section, other, bounds in zip(self.strip, self.strip[::-1], self.bounds, strict=True):
            seeds = [seed for seed in section.seeds if bounds[0] <= seed.u <= bounds[-1]]
            if section.has_branches and any(map(other.has_lost, seeds)):
                return True
        return False

    @property
    def is_crowded(self) -> bool:
        """Whether more than three phases meet in a point, which they do only by symmetry, or at a critical point."""
        is_known = min(self.phases, default=0) >= 0
        return is_known and not self.is_near_critical and any(len(x) > 3 for x in self.junctions().values())

    @property
    def centre(self) -> tuple[float, float]:
        """The mean of the ends of its lines."""
        return float(np.mean(self.u[0] + self.u[1] or [0.5])), self.t

    @property
    def error(self) -> float:
        """Of the lines' ends. Toward an onset they are parabolas, which stray less than that from their chords."""
        return (self.heights[1] - self.heights[0]) / 2

    def gather(self, u: float, t: float) -> None:
        """Let all lines end in one point."""
        self.u, self.t = [[u] * len(side) for side in self.u], t

    def _gather_neighbours(self) -> None:
        """Marks that are near each other end in one point. Between such points the lines are level."""
        places = np.sort(self.u[0] + self.u[1])
        groups = np.split(places, np.flatnonzero(np.diff(places) > SHALLOWEST * 2 * self.error) + 1)
        self.u = [
            [next(float(x.mean()) for x in groups if u <= x[-1]) for u in side] if side else [] for side in self.u
        ]

    def _lay_a_three_phase_line(self) -> None:
        """A phase between two others shrinks to a point, and the binodals of those two go on."""
        for u, labels in zip(self.u, self.labels, strict=True):
            for n, label in enumerate(labels[1:-1]):
                if len(label) == 1:
                    u[n] = u[n + 1] = (u[n] + u[n + 1]) / 2
        for edge, n in enumerate((0, -1)):
            if edge not in self.edges and len(self.labels[0][n]) == 1:
                self.u[0][n] = self.u[1][n] = (self.u[0][n] + self.u[1][n]) / 2

    def level_pieces(self) -> Iterator[tuple[float, float, Label, Label]]:
        """The pieces from u to u′ along which the stretch below is another than that above."""
        ends = sorted({*self.u[0], *self.u[1], *self.edges})
        for low, high in itertools.pairwise(ends):
            below, above = (labels[sum(x <= low for x in u)] for u, labels in zip(self.u, self.labels, strict=True))
            if below != above:
                yield low, high, below, above


def _kinds(section: Section) -> list[tuple[Label, Label, bool]]:
    sides = itertools.pairwise(section.labels)
    return [(left, right, bool(mark.reason)) for (left, right), mark in zip(sides, section.marks, strict=True)]


def partners(below: Section, above: Section) -> list[tuple[int, int]]:
    """The numbers of the marks that are joined: those of one kind, the nearest first, such that no two pieces cross."""
    kinds = _kinds(below), _kinds(above)
    if kinds[0] == kinds[1]:
        return [(n, n) for n in range(len(below.marks))]
    alike = [(n, m) for (n, one), (m, other) in itertools.product(*map(enumerate, kinds)) if one == other]
    pairs: list[tuple[int, int]] = []
    for n, m in sorted(alike, key=lambda pair: abs(below.marks[pair[0]].u - above.marks[pair[1]].u)):
        if all((n - i) * (m - j) > 0 for i, j in pairs):
            pairs.append((n, m))
    return sorted(pairs)


def _separate(strip: Sequence[Section], spans: Sequence[range]) -> Iterator[Sequence[range]]:
    """Marks without partners make separate meetings on the two sides of a stretch that goes right across the strip."""
    (below, above), (lower, upper) = spans, (each.edges for each in strip)
    for n, m in itertools.product(range(below.start, below.stop + 1), range(above.start, above.stop + 1)):
        is_inner = (n, m) not in ((below.start, above.start), (below.stop, above.stop))
        overlaps = max(lower[n], upper[m]) < min(lower[n + 1], upper[m + 1])
        if is_inner and overlaps and strip[0].labels[n] == strip[1].labels[m]:
            yield from _separate(strip, [range(below.start, n), range(above.start, m)])
            yield from _separate(strip, [range(n, below.stop), range(m, above.stop)])
            return
    if below or above or strip[0].labels[below.start] != strip[1].labels[above.start]:
        yield spans


class JoinedSections:
    """The `sections` from the lowest up, with the `tracks` of joined marks and the `meetings` in which those end."""

    def __init__(self, sections: Sequence[Section], demixes: bool) -> None:
        self.sections = sorted(sections, key=lambda section: section.t)
        self.meetings: list[Meeting] = []
        self.next: dict[Node, Node] = {}
        for row, strip in enumerate(itertools.pairwise(self.sections)):
            pairs = partners(*strip)
            self.next |= {Node(row, n): Node(row + 1, m) for n, m in pairs}
            for before, after in itertools.pairwise([(-1, -1), *pairs, tuple(len(each.marks) for each in strip)]):
                spans = [range(first + 1, last) for first, last in zip(before, after, strict=True)]
                self.meetings += [Meeting(strip, row, part, demixes) for part in _separate(strip, spans)]
        nodes = [Node(row, n) for row, section in enumerate(self.sections) for n in range(len(section.marks))]
        self.tracks = [[node] for node in nodes if node not in self.next.values()]
        for track in self.tracks:
            while track[-1] in self.next:
                track.append(self.next[track[-1]])

    def mark(self, node: Node) -> Mark:
        """The mark at a node."""
        return self.sections[node.row].marks[node.n]

    def point(self, node: Node) -> tuple[float, float]:
        """The place (u, t) of a node."""
        return self.mark(node).u, self.sections[node.row].t

    def sides(self, node: Node) -> tuple[Label, Label]:
        """The labels to its left and its right."""
        left, right = self.sections[node.row].labels[node.n : node.n + 2]
        return left, right

    def meeting_at(self, node: Node, upward: bool) -> tuple[Meeting, float] | None:
        """The meeting in which a line ends just above or below a node, and the u at which it does."""
        side = 0 if upward else 1
        for meeting in self.meetings:
            if node in meeting.nodes[side]:
                return meeting, meeting.u[side][meeting.nodes[side].index(node)]
        return None

    def strays(self, track: Sequence[Node]) -> np.ndarray:
        """How far the line may be from each straight piece. That is never more than the strip's height."""
        pieces = np.diff([self.point(node) for node in track], axis=0)
        if len(pieces) < 2:
            return pieces[:, 1]
        lengths = np.hypot(*pieces.T)
        turns = abs(np.diff(np.arctan2(pieces[:, 1], pieces[:, 0])))
        curvatures = np.pad(2 * turns / (lengths[:-1] + lengths[1:]), 1, "edge")
        modes = [(self.mark(node).mode or {}).get("label") for node in track]
        safety = STRAY_SAFETY * np.array([1 if a == b else KINK_SAFETY for a, b in itertools.pairwise(modes)])
        return np.minimum(safety * np.maximum(curvatures[:-1], curvatures[1:]) * lengths**2 / 8, pieces[:, 1])

    def point_errors(self, track: Sequence[Node]) -> np.ndarray:
        """Across the line. A mark's error lies along the section, and moves a line the less, the more level that is."""
        errors, across = np.array([(self.mark(node).error, self.mark(node).across) for node in track]).T
        if len(track) < 2:
            return np.asarray(np.minimum(errors, across))
        pieces = abs(np.diff([self.point(node) for node in track], axis=0))
        steepness = np.pad(pieces[:, 1] / pieces.max(1), 1, "edge")
        return np.asarray(np.minimum(errors * np.maximum(steepness[:-1], steepness[1:]), across))

    def wanted_heights(self, tol: float, widest: float) -> list[tuple[float, Section, Section]]:
        """The next heights, with the strips that they halve. None is left higher than `widest`."""
        pairs = list(itertools.pairwise(self.sections))
        heights = [[below.t, above.t] for below, above in pairs]
        onsets = {meeting.row: meeting.heights for meeting in self.meetings if meeting.heights != heights[meeting.row]}
        crowded = {meeting.row for meeting in self.meetings if meeting.is_crowded}
        rows = {meeting.row for meeting in self.meetings}
        rows |= {row for row, (low, high) in enumerate(heights) if high - low > widest}
        for track in self.tracks:
            if len(track) > 1 and not self.mark(track[0]).reason:
                errors = self.point_errors(track)
                errors = np.maximum(errors[:-1], errors[1:])
                # Points whose own errors exceed tol scatter by as much, which is no curvature.
                allowed = np.where(errors > tol, errors, np.maximum(tol - errors, LEAST_STRAY * tol))
                rows |= {track[n].row for n in np.flatnonzero(self.strays(track) > allowed)}
        wanted = []
        for row in sorted(rows):
            low, high = onsets.get(row, heights[row])
            if high - low > tol * (ONSET_REACH if row in onsets else CROWDED if row in crowded else 1):
                wanted.append(((low + high) / 2, *pairs[row]))
        return wanted
