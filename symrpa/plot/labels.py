"""Labels that keep off the curves and off each other.

They find their places whenever the figure is drawn, so they hold after a user changes its size or its limits.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.spatial
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox

from .style import INK

# Lengths are in points.
CLEARANCE = 2.2  # from a label to the middle of a curve: half of the widest line, and some air
GAPS = (3.5, 7, 11, 16, 22, 29)  # from a label to what it names, in the order of trial; one that is farther is left out
LEADER = 8  # beyond this gap a thin line joins the two
ANGLES = (40, 140, -40, -140, 60, 120, -60, -120, 20, 160, -20, -160, 90, -90, 0, 180)


def _ink(axes: Axes, spacing: float) -> np.ndarray:
    """Pixels [n, 2] along every line of the axes and of its twins, about `spacing` apart, and at every marker."""
    lines, points = [], [np.zeros((0, 2))]
    for layer in axes.get_shared_x_axes().get_siblings(axes):
        for line in layer.lines:
            pixels = line.get_transform().transform(line.get_xydata())
            (points if line.get_linestyle() == "None" else lines).append(pixels)
        for many in layer.collections:
            if isinstance(many, LineCollection):
                lines += [many.get_transform().transform(segment) for segment in many.get_segments()]
            elif isinstance(many, PathCollection):
                points.append(many.get_offset_transform().transform(many.get_offsets()))
    reach = axes.bbox.padded(axes.bbox.height)  # a curve that shoots far off the axes needs no points there
    for line in lines:
        line = np.clip(line[np.isfinite(line).all(1)], reach.min, reach.max)
        if len(line) > 1:
            along = np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]
            at = np.arange(0, along[-1] + spacing, spacing)
            points.append(np.c_[np.interp(at, along, line[:, 0]), np.interp(at, along, line[:, 1])])
    everything = np.vstack(points)
    return everything[np.isfinite(everything).all(1)]


class Labels(Artist):
    """The labels of one axes. Those added first choose their places first, and one that finds none is left out."""

    zorder = -1  # so that it places the labels before they are drawn

    def __init__(self, axes: Axes) -> None:
        super().__init__()
        self.home = axes
        self.entries: list[tuple[Annotation, Sequence[float]]] = []
        self.set_in_layout(False)
        axes.add_artist(self)

    def add(self, text: str, at: tuple[float, float], angles: Sequence[float] = ANGLES, **style: Any) -> None:
        """Name the point `at`, from the first of the `angles` that has room."""
        leader = {"arrowstyle": "-", "linewidth": 0.4, "color": INK, "shrinkA": 0, "shrinkB": 2, "patchA": None}
        style = {"fontsize": 8, "color": INK, "ha": "center", "va": "center", "in_layout": False} | style
        label = self.home.annotate(text, at, (0, 0), textcoords="offset points", arrowprops=leader, **style)
        self.entries.append((label, angles))

    def draw(self, renderer: Any) -> None:
        """Move each label to the nearest free place."""
        point = renderer.points_to_pixels(1.0)
        ink = scipy.spatial.KDTree(_ink(self.home, point))
        taken: list[Bbox] = []
        for label, angles in self.entries:
            anchor = self.home.transData.transform(label.xy)
            label.set_visible(self.home.bbox.padded(1).contains(*anchor))
            if label.get_visible():
                label.set_visible(self._place(label, anchor, angles, ink, taken, renderer))

    def _place(
        self, label: Annotation, anchor: np.ndarray, angles: Sequence[float], ink: Any, taken: list[Bbox], renderer: Any
    ) -> bool:
        point = renderer.points_to_pixels(1.0)
        half = Text.get_window_extent(label, renderer).size / 2
        for gap, angle in itertools.product(GAPS, np.radians(angles)):
            toward = np.array([np.cos(angle), np.sin(angle)])
            side = np.clip(2 * toward, -1, 1)  # the corner or the edge of the label that is nearest to the anchor
            near = anchor + gap * point * toward
            centre, room = near + side * half, half + CLEARANCE * point
            box = Bbox([centre - half, centre + half])
            inside = (box.min > self.home.bbox.min + point).all() and (box.max < self.home.bbox.max - point).all()
            if not inside or box.padded(point).count_overlaps(taken):
                continue
            if (abs(ink.data[ink.query_ball_point(centre, np.linalg.norm(room))] - centre) < room).all(1).any():
                continue
            label.xyann = tuple((centre - anchor) / point)
            label.arrowprops["relpos"] = tuple((1 - side) / 2)  # type: ignore[index]
            label.arrow_patch.set_visible(gap > LEADER)  # type: ignore[union-attr]
            taken.append(box)
            return True
        return False


def spread_ticks(axes: Axes) -> None:
    """Slant the labels of the x axis, if they would run into each other."""
    labels, point = axes.get_xticklabels(), axes.figure.dpi / 72
    pitch = np.diff(axes.transData.transform([(x, 0) for x in axes.get_xticks()])[:, 0])
    sizes = np.array([label.get_window_extent().size for label in labels]) + 2 * point
    if (pitch > (sizes[1:, 0] + sizes[:-1, 0]) / 2).all():
        return
    slant = 45 if (pitch > 2**0.5 * sizes[1:, 1]).all() else 90
    for label in labels:
        label.set(rotation=slant, ha="right", va="center", rotation_mode="anchor", fontsize=8)
