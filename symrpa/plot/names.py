"""Names in the regions of a phase diagram. A region that cannot hold its name gets a number, for the legend."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path
from scipy.ndimage import distance_transform_edt, label, maximum_filter
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from .style import INK, plain

PIXELS = 240  # along each axis, of the picture in which names are placed
LETTER, LINE = 0.0145, 0.04  # the room that a name takes, as shares of the axes
TAG, APART = 0.02, 0.1  # likewise, the radius of a number's disc, and how far it would rather be from others
CLEARANCE = 1.5  # times its radius: nearer than this, a number would cover a point or another number
SURROUNDINGS = 2.5  # the size of a detail, over that of the tiny regions in it
POINTS_A_PIECE = 8  # of an outline, at which a region that is thinner than a pixel may get its number


def is_tiny(outlines: Sequence[np.ndarray]) -> bool:
    """Whether a number would hide all of a region."""
    return bool(np.ptp(np.vstack(outlines), axis=0).max() < 2 * TAG)


def separate_parts(outlines: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
    """The outlines, in groups that all but touch."""
    touch = [[cdist(one, other).min() < TAG for other in outlines] for one in outlines]
    count, parts = connected_components(np.array(touch))
    return [[outlines[n] for n in np.flatnonzero(parts == part).tolist()] for part in range(count)]


class Detail(NamedTuple):
    """A square within the axes, by its lower left `corner` and its `size`."""

    corner: np.ndarray
    size: float

    def shares(self, points: np.ndarray) -> np.ndarray:
        """Points of the axes as shares of this square."""
        return np.asarray((points - self.corner) / self.size)

    def holds(self, outlines: Sequence[np.ndarray]) -> bool:
        """Whether it holds all of their points."""
        return bool((abs(self.shares(np.vstack(outlines)) - 1 / 2) < 1 / 2).all())


def crowded_part(phases: Sequence[Sequence[np.ndarray]]) -> Detail | None:
    """Around the phases, each given by its outlines, that are tiny and so near each other that numbers would clash."""
    tiny = [np.vstack(outlines) for outlines in phases if is_tiny(outlines)]
    if not tiny or len(crowd := max(separate_parts(tiny), key=len)) < 2:
        return None
    points = np.vstack(crowd)
    size = SURROUNDINGS * max(float(np.ptp(points, axis=0).max()), TAG)
    return Detail((points.min(0) + points.max(0) - size) / 2, size)


class Names:
    """Outlines are in shares of the axes, as is the `radius` of a number. Nothing is written onto `marked` points."""

    def __init__(self, axes: Axes, marked: Sequence[np.ndarray], radius: float = TAG) -> None:
        self.radius = radius
        self.axes, centres = axes, (np.arange(PIXELS) + 0.5) / PIXELS
        self.pixels = np.stack(np.meshgrid(centres, centres, indexing="ij"), axis=-1)
        self.taken = list(marked)

    def _mask(self, outlines: Sequence[np.ndarray]) -> np.ndarray:
        inside = [Path(outline).contains_points(self.pixels.reshape(-1, 2)) for outline in outlines]
        return np.any(inside, axis=0).reshape(PIXELS, PIXELS)

    def _write(self, text: str, place: np.ndarray, size: float, **style: Any) -> None:
        style |= {"ha": "center", "va": "center", "fontsize": size, "color": INK, "transform": self.axes.transAxes}
        self.axes.text(place[0], place[1], plain(text), **style)

    def _within(self, name: str, mask: np.ndarray) -> bool:
        for text in (name, name.replace(" + ", "\n+ ").replace(" (", "\n(").replace(" in ", "\nin ")):
            size = LETTER * max(map(len, text.split("\n"))), LINE * len(text.split("\n"))
            room = ~maximum_filter(~mask, [int(PIXELS * x) + 3 for x in size], mode="constant", cval=True)
            if room.any():
                depth = distance_transform_edt(np.pad(room, 1))[1:-1, 1:-1]
                self._write(text, self.pixels[np.unravel_index(depth.argmax(), depth.shape)], 9)
                return True
        return False

    def write(self, name: str, outlines: Sequence[np.ndarray]) -> bool:
        """Write a name into each part of a region that can hold it. False if none can."""
        parts, count = label(self._mask(outlines))
        written = [self._within(name, parts == n + 1) for n in range(count) if (parts == n + 1).mean() > LINE**2]
        return any(written)

    def tag(self, number: int, colour: str, outlines: Sequence[np.ndarray]) -> None:
        """Put a number onto a region: where that is widest, within the frame, and apart from what is there already."""
        mask, shares = self._mask(outlines), np.arange(POINTS_A_PIECE)[:, None, None] / POINTS_A_PIECE
        edges = np.vstack([(x + shares * (np.roll(x, -1, axis=0) - x)).reshape(-1, 2) for x in outlines])
        places = np.vstack([self.pixels[mask], edges])
        depth = np.r_[distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1][mask] / PIXELS, np.zeros(len(edges))]
        apart = np.min([np.hypot(*(places - x).T) for x in self.taken] + [np.full(len(places), APART)], axis=0)
        framed = np.minimum(np.minimum(places, 1 - places).min(1), 2 * self.radius)
        off_centre = np.hypot(*(places - edges.mean(0)).T)
        covers = apart < CLEARANCE * self.radius
        self.taken.append(places[((depth + framed) / self.radius + apart / APART - off_centre - covers).argmax()])
        disc = {"boxstyle": "circle,pad=0.18", "facecolor": colour, "edgecolor": INK, "linewidth": 0.5}
        self._write(str(number), self.taken[-1], 7.5, bbox=disc, zorder=5)
