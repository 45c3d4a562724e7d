"""The joined sections as polygons in (u, t), and what they claim at any point."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..numerics import TINY
from .joined import JoinedSections, Node
from .plane import Plane
from .section import UNKNOWN, Label

SAME_EDGE = 1e-12


class Patch(NamedTuple):
    """A polygon with one label. `ends[n, side]` are its left and right ends, from the lowest up.

    If it is UNKNOWN, it has a `reason`.
    """

    label: Label
    ends: np.ndarray
    reason: str = ""

    @property
    def outline(self) -> np.ndarray:
        """Its corners, anticlockwise."""
        left, right = np.swapaxes(self.ends, 0, 1)
        return np.array([point for point, _ in itertools.groupby([*right.tolist(), *left[::-1].tolist()])])

    @property
    def centre(self) -> np.ndarray:
        """The middle of the stretch that is furthest from its sides and its ends."""
        middles, widths = self.ends.mean(1), self.ends[:, 1, 0] - self.ends[:, 0, 0]
        heights = np.minimum(middles[:, 1] - middles[0, 1], middles[-1, 1] - middles[:, 1])
        return np.asarray(middles[np.minimum(widths / 2, heights).argmax()])

    def distance(self, point: Sequence[float]) -> float:
        """The distance from a point; 0 if that is inside."""
        starts = self.outline - point
        stops = np.roll(starts, -1, axis=0)
        crosses = (starts[:, 1] > 0) != (stops[:, 1] > 0)
        turns = starts[:, 0] * stops[:, 1] - starts[:, 1] * stops[:, 0]
        if (crosses & (turns * (stops[:, 1] - starts[:, 1]) > 0)).sum() % 2:
            return 0.0
        pieces = stops - starts
        shares = np.clip(-(starts * pieces).sum(1) / ((pieces**2).sum(1) + TINY), 0, 1)
        return float(np.hypot(*(starts + shares[:, None] * pieces).T).min())


def labels_near(patches: Sequence[Patch], point: Sequence[float], reach: float) -> tuple[Label, ...]:
    """The labels within reach of a point, its own first."""
    distances = sorted((patch.distance(point), patch.label) for patch in patches)
    return tuple(dict.fromkeys(label for distance, label in distances if distance <= max(reach, distances[0][0])))


def _halfway(joined: JoinedSections, node: Node, upward: bool) -> tuple[float, float]:
    """Where the line through a node has crossed half of the strip above or below it."""
    if ending := joined.meeting_at(node, upward):
        return ending[1], ending[0].t
    others = [after if upward else before for before, after in joined.next.items() if node == (after, before)[upward]]
    u, t = np.mean([joined.point(each) for each in (node, *others)], axis=0).tolist()
    return u, t


def _ends(joined: JoinedSections, row: int, n: int) -> Iterator[np.ndarray]:
    """The left and right ends of stretch n: half a strip below its section, on it, and half a strip above."""
    sections, section = joined.sections, joined.sections[row]
    for step in (-1, 0, 1):
        ends = {}
        for side, node in enumerate((Node(row, n - 1), Node(row, n))):
            if 0 <= node.n < len(section.marks):
                ends[side] = _halfway(joined, node, step > 0) if step else joined.point(node)
        t = (section.t + sections[int(np.clip(row + step, 0, len(sections) - 1))].t) / 2
        for meeting in joined.meetings:
            reaches_an_edge = meeting.edges or not all(x.marks for x in meeting.strip)
            if step and meeting.row == row + min(step, 0) and reaches_an_edge:
                t = meeting.t
        yield np.array([ends.get(side, (side, t)) for side in (0, 1)])


def patches_of(plane: Plane, joined: JoinedSections) -> list[Patch]:
    """Each stretch reaches half a strip up and down. Those that then fit onto each other make one patch."""
    stacks: list[tuple[Label, list[np.ndarray], str]] = []
    for row, section in enumerate(joined.sections):
        for n, label in enumerate(section.labels):
            below, *rest = _ends(joined, row, n)
            fits = (x for other, x, _ in stacks if other == label and np.allclose(x[-1], below, 0, SAME_EDGE))
            if (ends := next(fits, None)) is None:
                stacks.append((label, [below, *rest], section.unknown if label == UNKNOWN else ""))
            else:
                ends += rest
    return [Patch(label, plane.within(ends), reason) for label, ends, reason in stacks]
