"""The phase diagram: tinted and named regions; and beside it, if there are limits, a panel for each phase."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import distance_transform_edt, maximum_filter

from ..maps.diagram import Diagram, Gap, Junction, Line, Region
from .style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, new_figure, parameter_label, plain

COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, "#56b4e9", "#8c6d31", "#6a51a3")
MARKERS = "osD^vP<>X*"
TINT, PALE_TINT = 0.38, 0.16  # of a phase's colour: where it is in equilibrium, and where it is only stable
COEXISTENCE = "#ededed"
PIXELS = 240  # along each axis, of the picture in which names are placed
LETTER, LINE = 0.0145, 0.04  # the room that a name takes, as shares of the axes
MAIN_WIDTH, HEIGHT, PANEL_WIDTH, PANEL_HEIGHT = 5.8, 5.0, 2.3, 2.2  # inches
MARKER_SPACING = 0.07  # of the axes
GAP: dict[str, Any] = {"linestyle": ":", "marker": "x", "color": RED, "ms": 3}

Key = tuple[tuple[str, ...], tuple[str | None, ...]]


def _tint(colour: str, strength: float) -> str:
    red, green, blue = 1 - strength * (1 - np.array(to_rgb(colour)))
    return to_hex((red, green, blue))


def phase_colour(result: Diagram, phase: str) -> str:
    """The full colour of a phase, as its limits have it."""
    return GREY if phase == "disordered" else COLOURS[(result.phases.index(phase) - 1) % len(COLOURS)]


def region_colour(result: Diagram, phases: tuple[str, ...]) -> str:
    """That of a region in which these phases are in equilibrium."""
    if len(phases) > 1:
        return COEXISTENCE
    return "white" if phases == ("disordered",) else _tint(phase_colour(result, phases[0]), TINT)


def three_phase_line(result: Diagram, point: Junction) -> np.ndarray:
    """The (x, y) of each of the compositions that coexist."""
    places = np.array([point.at] * len(point.compositions))
    places[:, 0 if result.axes[0].startswith("phi") else 1] = point.compositions
    return places


def regions_by_phase(regions: tuple[Region, ...]) -> dict[Key, list[Region]]:
    """The regions that have the same phases and cores."""
    groups: dict[Key, list[Region]] = {}
    for region in regions:
        groups.setdefault((region.phases, region.cores), []).append(region)
    return groups


def _shape(regions: list[Region]) -> Path:
    """One path, so that no seam shows between the polygons."""
    return Path.make_compound_path(*(Path([*each.outline, each.outline[0]], closed=True) for each in regions))


def _fill(axes: Axes, regions: list[Region], colour: str) -> None:
    axes.add_patch(PathPatch(_shape(regions), facecolor=colour, linewidth=0))


def _shares(result: Diagram, points: np.ndarray) -> np.ndarray:
    low, high = np.transpose(result.ranges)
    return np.asarray((points - low) / (high - low))


def _frame(axes: Axes, result: Diagram, width: float, colour: str) -> None:
    for line in result.lines:
        if line.kind != "limit":
            axes.plot(*line.points.T, color=colour, linewidth=width)
    for point in result.triple_points:
        if point.compositions:
            axes.plot(*three_phase_line(result, point).T, color=colour, linewidth=width)
    axes.set(xlim=result.ranges[0], ylim=result.ranges[1])
    axes.tick_params(direction="in", top=True, right=True)


class _Namer:
    """Puts each name where its region has most room; or else in a free place beside it, with a pointer."""

    def __init__(self, axes: Axes, result: Diagram) -> None:
        self.axes, centres = axes, (np.arange(PIXELS) + 0.5) / PIXELS
        self.pixels = np.stack(np.meshgrid(centres, centres, indexing="ij"), axis=-1)
        self.outlines = {
            " + ".join(result.names(group[0])): [_shares(result, each.outline) for each in group]
            for group in regions_by_phase(result.regions).values()
        }
        self.masks = {name: self._mask(outlines) for name, outlines in self.outlines.items()}
        self.taken = np.zeros((PIXELS, PIXELS), bool)

    def _mask(self, outlines: list[np.ndarray]) -> np.ndarray:
        inside = [Path(outline).contains_points(self.pixels.reshape(-1, 2)) for outline in outlines]
        return np.any(inside, axis=0).reshape(PIXELS, PIXELS)

    def _room(self, text: str, mask: np.ndarray) -> np.ndarray:
        """The pixels on which the text can be centred within a mask."""
        size = LETTER * max(map(len, text.split("\n"))), LINE * len(text.split("\n"))
        blocked = maximum_filter(~mask | self.taken, [int(PIXELS * x) + 3 for x in size], mode="constant", cval=True)
        return np.asarray(~blocked)

    def _write(self, text: str, place: np.ndarray, target: np.ndarray | None = None) -> None:
        pointer = {"arrowstyle": "-", "color": INK, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0}
        x, y = place if target is None else target
        style = {"ha": "center", "va": "center", "fontsize": 9, "color": INK, "xycoords": "axes fraction"}
        self.axes.annotate(plain(text), (x, y), tuple(place), arrowprops=None if target is None else pointer, **style)  # type: ignore[arg-type]
        half = np.array([LETTER * max(map(len, text.split("\n"))), LINE * len(text.split("\n"))]) / 2
        self.taken |= (abs(self.pixels - place) < half).all(-1)

    def _inside(self, name: str) -> bool:
        for text in (name, name.replace(" + ", "\n+ ")):
            if (room := self._room(text, self.masks[name])).any():
                depth = distance_transform_edt(np.pad(room, 1))[1:-1, 1:-1]
                self._write(text, self.pixels[np.unravel_index(depth.argmax(), depth.shape)])
                return True
        return False

    def _beside(self, name: str) -> None:
        outline = max(self.outlines[name], key=lambda points: np.ptp(points, axis=0).max())
        target, axis = outline.mean(0), int(np.ptp(outline, axis=0).argmax())
        if self.masks[name].any():  # the pixel that is nearest to the middle of its length
            points = self.pixels[self.masks[name]]
            target = points[np.hypot(*(points - np.median(points, axis=0)).T).argmin()]
        else:
            target = outline[abs(outline[:, axis] - target[axis]).argmin()]
        room = np.any([self._room(name, mask) for mask in self.masks.values()], axis=0)
        if not room.any():
            room = self._room(name, np.ones_like(room))
        if room.any():
            places = self.pixels[room]
            distances = np.hypot(*(places - target).T)
            self._write(name, places[abs(distances - LINE - LETTER * len(name) / 2).argmin()], target)

    def write_all(self) -> None:
        """The narrow regions come last, and take the room that is left."""
        for name in [name for name in self.masks if not self._inside(name)]:
            self._beside(name)


def _is_of_a_limit(result: Diagram, gap: Gap) -> bool:
    return any(region.phases == gap.phases for region in result.stable_regions)


def _gaps(axes: Axes, gaps: list[Gap]) -> None:
    for gap in gaps:
        axes.plot(*gap.points.T, **GAP)


def _equilibrium(axes: Axes, result: Diagram) -> list[Line2D | Patch]:
    """Draws the diagram itself, and returns the entries of its legend."""
    for (phases, _), regions in regions_by_phase(result.regions).items():
        _fill(axes, regions, region_colour(result, phases))
    _frame(axes, result, 0.8, INK)
    handles: list[Line2D | Patch] = []
    triple = [point for point in result.triple_points if not point.compositions]
    for points, face, label in ((triple, INK, "triple point"), (result.critical_points, "white", "critical point")):
        if points:
            style = {"ms": 4, "mfc": face, "mec": INK, "mew": 0.8, "clip_on": False, "zorder": 4, "label": label}
            handles += axes.plot(*np.transpose([point.at for point in points]), "o", **style)  # type: ignore[arg-type]
    _gaps(axes, [gap for gap in result.unfinished if not _is_of_a_limit(result, gap)])
    _Namer(axes, result).write_all()
    axes.set(xlabel=parameter_label(result.axes[0]), ylabel=parameter_label(result.axes[1]))
    return [*handles, Line2D([], [], label="not continued", **GAP)] if result.unfinished else handles


def _marked_points(result: Diagram, line: Line) -> Iterator[tuple[str, np.ndarray]]:
    """Points of a limit with their modes: evenly spaced, and at least one of each run of one mode."""
    lengths = np.r_[0, np.hypot(*np.diff(_shares(result, line.points), axis=0).T).cumsum()]
    last = -np.inf
    for label, numbers in itertools.groupby(range(len(lengths)), key=lambda n: line.modes[n]["label"]):
        run, chosen = list(numbers), []
        for n in run:
            if lengths[n] - last > MARKER_SPACING:
                chosen.append(n)
                last = lengths[n]
        yield label, line.points[chosen or [run[len(run) // 2]]]


def _limits(axes: Axes, result: Diagram, key: Key) -> None:
    """One phase: strong where it is in equilibrium, pale where it can persist, and each limit marked by its mode."""
    colour, markers = phase_colour(result, key[0][0]), dict[str, str]()
    for regions, strength in ((result.stable_regions, PALE_TINT), (result.regions, 1.5 * TINT)):
        if group := regions_by_phase(regions).get(key):
            _fill(axes, group, _tint(colour, strength))
    _frame(axes, result, 0.4, GREY)
    for line in result.lines:
        if line.kind == "limit" and (line.phases, line.cores) == key:
            axes.plot(*line.points.T, color=colour, linewidth=1.1)
            for label, points in _marked_points(result, line):
                text = None if label in markers else plain(label)
                marker = markers.setdefault(label, MARKERS[len(markers) % len(MARKERS)])
                axes.plot(*points.T, marker, ms=3.2, mfc="white", mec=INK, mew=0.6, label=text)
    _gaps(axes, [gap for gap in result.unfinished if gap.phases == key[0]])
    axes.set_title(plain(result.names(regions_by_phase(result.stable_regions)[key][0])[0]), fontsize=9, pad=3)
    axes.tick_params(labelsize=7)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5))
    if markers:
        axes.legend(fontsize=6.5, handletextpad=0, borderpad=0.2, labelspacing=0.2, framealpha=0.8, edgecolor="none")


def diagram(result: Diagram) -> Figure:
    """The figure of a diagram."""
    keys = list(regions_by_phase(result.stable_regions))
    keys = sorted(keys, key=lambda key: key[0] == ("disordered",))
    rows = max(math.ceil(math.sqrt(len(keys))), 1)
    columns = math.ceil(len(keys) / rows)
    figure = new_figure(MAIN_WIDTH + PANEL_WIDTH * columns, max(HEIGHT, PANEL_HEIGHT * rows), "")
    grid = figure.add_gridspec(rows, 1 + columns, width_ratios=[MAIN_WIDTH, *[PANEL_WIDTH] * columns])
    handles = _equilibrium(figure.add_subplot(grid[:, 0]), result)
    for n, key in enumerate(keys):
        _limits(figure.add_subplot(grid[n // columns, 1 + n % columns]), result, key)
    if keys:
        handles.append(Patch(facecolor=_tint(GREY, 1.5 * TINT), label="in equilibrium"))
        handles.append(Patch(facecolor=_tint(GREY, PALE_TINT), label="metastable"))
        style = {"marker": "o", "ms": 3.2, "mfc": "white", "mec": INK, "mew": 0.6, "color": GREY}
        handles.append(Line2D([], [], label="limit of stability, with the mode that fails", **style))  # type: ignore[arg-type]
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False, fontsize=8.5)
    return figure
