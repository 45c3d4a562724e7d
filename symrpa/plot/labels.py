"""Labels that keep off the curves and off each other.

They find their places whenever the figure is drawn, so they hold after a user changes its size or its limits.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.spatial
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Bbox, offset_copy

from .style import INK

# Lengths are in points.
CLEARANCE = 2.0  # from a label to the middle of a curve: half of the widest line, and some air
GAPS = (3, 5, 7, 10, 14, 19, 25)  # from a label to what it names, in the order of trial
LEADER = 6  # beyond this gap a thin line joins the two
DISTINCT = 3.5  # of dots that are closer than this, a label could mean either
ANGLES = (40, 140, -40, -140, 60, 120, -60, -120, 20, 160, -20, -160, 75, 105, -75, -105, 90, -90, 0, 180)


def _ink(axes: Axes, spacing: float, own: Sequence[Artist]) -> np.ndarray:
    """Pixels [n, 2] along every line of the axes and of its twins, about `spacing` apart, and at every marker."""
    lines: list[np.ndarray] = []
    points = [np.zeros((0, 2))]
    for layer in axes.get_shared_x_axes().get_siblings(axes):
        for line in layer.lines:
            if line not in own:
                pixels = line.get_transform().transform(line.get_xydata())
                (points if line.get_linestyle() == "None" else lines).append(pixels)
        for many in layer.collections:
            if isinstance(many, LineCollection):
                lines += [many.get_transform().transform(segment) for segment in many.get_segments()]
            elif isinstance(many, PathCollection):
                points.append(many.get_offset_transform().transform(many.get_offsets()))
    for line_pixels in lines:
        path = line_pixels[np.isfinite(line_pixels).all(1)]
        if len(path) > 1:
            along = np.r_[0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum()]
            at = np.linspace(0, along[-1], int(min(along[-1] / spacing + 2, 1e5)))  # a band may shoot far off the axes
            points.append(np.c_[np.interp(at, along, path[:, 0]), np.interp(at, along, path[:, 1])])
    everything = np.vstack(points)
    return everything[np.isfinite(everything).all(1)]


class _Label(NamedTuple):
    at: tuple[float, float]
    angles: Sequence[float]
    text: Text
    leader: Line2D


class _Place(NamedTuple):
    """The box of a label, and the line to it from what it names, in pixels."""

    box: Bbox
    line: np.ndarray

    def meets(self, other: "_Place", air: float) -> bool:
        crossed = any(Path(a.line).intersects_bbox(b.box, filled=False) for a, b in ((self, other), (other, self)))
        return crossed or self.box.padded(air).overlaps(other.box)


class Labels(Artist):
    """The labels of one axes. Those added first choose their places first, and one that finds none is left out.

    With `dots`, each point that has got a label is marked.
    """

    zorder = -1  # so that it places the labels before they are drawn

    def __init__(self, axes: Axes, dots: bool = False) -> None:
        super().__init__()
        self.home, self.dots, self.labels = axes, dots, list[_Label]()
        self.set_in_layout(False)
        axes.add_artist(self)

    def add(self, text: str, at: tuple[float, float], angles: Sequence[float] = ANGLES, **style: Any) -> None:
        """Name the point `at`, from the first of the `angles`, in degrees, that has room."""
        name = self.home.text(at[0], at[1], text, fontsize=8, color=INK, ha="center", va="center", in_layout=False)
        name.set(**style)
        leader = Line2D([], [], color=INK, marker="o" if self.dots else "", markersize=3, markevery=[0])
        leader.set(linewidth=0.4, zorder=3, clip_on=False, in_layout=False)
        self.home.add_artist(leader)
        self.labels.append(_Label(at, angles, name, leader))

    def draw(self, renderer: Any) -> None:
        """Move each label to the nearest free place."""
        point, to_pixels = renderer.points_to_pixels(1.0), self.home.transData
        ink = scipy.spatial.KDTree(_ink(self.home, point, [label.leader for label in self.labels]))
        taken: list[_Place] = []
        for label in self.labels:
            anchor, place = to_pixels.transform(label.at), None
            label.text.set_visible(True)  # or it would have no size
            crowded = self.dots and any(np.linalg.norm(anchor - each.line[0]) < DISTINCT * point for each in taken)
            if self.home.bbox.padded(point).contains(*anchor) and not crowded:
                half = np.array(label.text.get_window_extent(renderer).size) / 2
                place = self._free_place(anchor, half, label.angles, ink, taken, point)
            label.text.set_visible(place is not None)
            label.leader.set_visible(place is not None)
            if place is not None:
                taken.append(place)
                right, up = (place.box.get_points().mean(0) - anchor) / point
                label.text.set_transform(offset_copy(to_pixels, self.home.figure, right, up, "points"))  # type: ignore[arg-type]
                joined = np.linalg.norm(place.line[1] - anchor) > LEADER * point
                label.leader.set_data(*to_pixels.inverted().transform(place.line[: 2 if joined else 1]).T)

    def _free_place(
        self, anchor: np.ndarray, half: np.ndarray, angles: Sequence[float], ink: Any, taken: list[_Place], point: float
    ) -> _Place | None:
        frame, room = self.home.bbox.padded(-point), half + CLEARANCE * point
        for gap, angle in itertools.product(GAPS, np.radians(angles)):
            toward = np.array([np.cos(angle), np.sin(angle)])
            near = anchor + gap * point * toward
            centre = near + np.clip(2 * toward, -1, 1) * half  # so that a corner or an edge is nearest to the anchor
            if (centre - half < frame.min).any() or (centre + half > frame.max).any():
                continue
            if (abs(ink.data[ink.query_ball_point(centre, np.linalg.norm(room))] - centre) < room).all(1).any():
                continue
            place = _Place(Bbox([centre - half, centre + half]), np.array([anchor, near]))
            if not any(place.meets(other, point) for other in taken):
                return place
        return None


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
