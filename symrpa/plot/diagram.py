"""The phase diagram: tinted and named regions; and beside it, if there are limits, a panel for each phase."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from ..maps.diagram import Diagram, Gap, Junction, Line, Region
from .canvas import OUTSIDE, draw_frame, in_view, outside_the_ranges, placed, view
from .names import TAG, Detail, Names, crowded_part, is_tiny, separate_parts
from .style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, new_figure, plain

COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, "#56b4e9", "#8c6d31", "#6a51a3", "#e6d800", "#7fc21f", "#e7298a")
SHADES = (0.0, 0.45, -0.55)  # toward black or white: a phase has one hue, and each of its cores a shade
MARKERS = "osD^vP<>X*"
TINT, PALE_TINT = 0.38, 0.16  # of a phase's colour: where it is in equilibrium, and where it is only stable
COEXISTENCE = "#ededed"
MAIN_WIDTH, HEIGHT, PANEL_WIDTH, PANEL_HEIGHT = 5.8, 5.0, 2.3, 2.2  # inches
DETAIL_WIDTH = 3.6
DETAIL_TAG = TAG * MAIN_WIDTH / DETAIL_WIDTH  # so that its numbers are as large as the others
SWATCH: dict[str, Any] = {"edgecolor": INK, "linewidth": 0.5}
MARKER_SPACING = 0.07  # of the axes
GAP: dict[str, Any] = {"linestyle": ":", "marker": "x", "color": RED, "ms": 3}
UNKNOWN: dict[str, Any] = {"facecolor": "white", "edgecolor": RED, "hatch": "xxxx", "linewidth": 0.5}
LEGEND_LETTERS, LEGEND_ROW = 16, 0.2  # the letters in an inch, and the inches of a row

Key = tuple[tuple[str, ...], tuple[str | None, ...]]


class Numbered(NamedTuple):
    """A phase whose regions, with these `outlines` in shares of the axes, are too narrow for its name."""

    number: int
    name: str
    colour: str
    outlines: list[np.ndarray]


def _tint(colour: str, strength: float) -> str:
    red, green, blue = 1 - strength * (1 - np.array(to_rgb(colour)))
    return to_hex((red, green, blue))


def phase_colour(result: Diagram, phase: str, core: str | None) -> str:
    """The full colour of a phase with a core, as its limits have it."""
    if phase == "disordered":
        return GREY
    drawn = {pair for x in (*result.regions, *result.stable_regions) for pair in zip(x.phases, x.cores, strict=True)}
    pairs = sorted({(name, own or "") for name, own in (*drawn, (phase, core)) if name != "disordered"})
    names = sorted({name for name, _ in pairs}, key=result.phases.index)
    rounds, hue = divmod(names.index(phase), len(COLOURS))
    cores = [own for name, own in pairs if name == phase]
    colour, shade = np.array(to_rgb(COLOURS[hue])), SHADES[(cores.index(core or "") - rounds) % len(SHADES)]
    red, green, blue = colour * (1 - abs(shade)) + max(-shade, 0)
    return to_hex((red, green, blue))


def region_colour(result: Diagram, region: Region) -> str:
    """That of a region of the equilibrium."""
    if len(region.phases) > 1:
        return COEXISTENCE
    if region.phases == ("disordered",):
        return "white"
    return _tint(phase_colour(result, region.phases[0], region.cores[0]), TINT)


def three_phase_line(result: Diagram, point: Junction) -> np.ndarray:
    """The (x, y) of each of the compositions that coexist."""
    places = np.array([point.at] * len(point.compositions))
    places[:, 0 if result.axes[0].startswith("phi") else 1] = point.compositions
    return places


def regions_by_phase(regions: tuple[Region, ...]) -> dict[Key, list[Region]]:
    """The regions that have the same phases and cores, in any order."""
    groups: dict[Key, list[Region]] = {}
    for region in regions:
        phases, cores = zip(*sorted(zip(region.phases, region.cores, strict=True), key=str), strict=True)
        groups.setdefault((phases, cores), []).append(region)
    return groups


def _fill(axes: Axes, result: Diagram, outlines: list[np.ndarray], **look: Any) -> None:
    """With one path, so that no seam shows between the polygons."""
    paths = [Path(placed(result, np.r_[outline, outline[:1]]), closed=True) for outline in outlines]
    axes.add_patch(PathPatch(Path.make_compound_path(*paths), **{"linewidth": 0} | look))


def _transitions(axes: Axes, result: Diagram, width: float, colour: str) -> None:
    lines = [line.points for line in result.lines if line.kind != "limit"]
    for points in lines + [three_phase_line(result, point) for point in result.triple_points if point.compositions]:
        axes.plot(*placed(result, points).T, color=colour, linewidth=width)


def _junctions(result: Diagram) -> list[np.ndarray]:
    return [in_view(result, np.array(point.at)) for point in (*result.triple_points, *result.critical_points)]


def _name_the_regions(axes: Axes, result: Diagram, detail: Detail | None) -> list[Numbered]:
    """Returns the regions that have numbers in place of names. A narrow coexistence needs neither."""
    names, numbered = Names(axes, _junctions(result)), list[Numbered]()
    groups = regions_by_phase(result.regions)
    for key in sorted(groups, key=lambda key: (len(key[0]), result.phases.index(key[0][0]), str(key[1]))):
        name, colour = " + ".join(sorted(result.names(groups[key][0]))), region_colour(result, groups[key][0])
        outlines = [in_view(result, each.outline) for each in groups[key]]
        if not names.write(name, outlines) and len(key[0]) == 1:
            numbered.append(Numbered(len(numbered) + 1, name, colour, outlines))
    for number, _, colour, outlines in numbered:
        parts = [part for part in separate_parts(outlines) if not (detail and detail.holds(part))]
        for part in [part for part in parts if not is_tiny(part)] or parts[:1]:
            names.tag(number, colour, part)
    return numbered


def _is_of_a_limit(result: Diagram, gap: Gap) -> bool:
    return any(region.phases == gap.phases for region in result.stable_regions)


def _gaps(axes: Axes, result: Diagram, gaps: list[Gap]) -> None:
    for gap in gaps:
        axes.plot(*placed(result, gap.points).T, **GAP)


def _regions_and_lines(axes: Axes, result: Diagram, is_clipped: bool) -> list[Line2D | Patch]:
    """Draws those of the equilibrium, and returns their entries of the legend."""
    for regions in regions_by_phase(result.regions).values():
        _fill(axes, result, [each.outline for each in regions], facecolor=region_colour(result, regions[0]))
    _transitions(axes, result, 0.8, INK)
    handles: list[Line2D | Patch] = []
    if any(len(region.phases) > 1 for region in result.regions):
        handles.append(Patch(facecolor=COEXISTENCE, label="two phases coexist", **SWATCH))
    if result.unknown:
        _fill(axes, result, [gap.points for gap in result.unknown], **UNKNOWN)
        handles.append(Patch(label="unknown", **UNKNOWN))
    if outside_the_ranges(result):
        handles.append(Patch(label="outside the ranges", **OUTSIDE))
    triple = [point for point in result.triple_points if not point.compositions]
    for points, face, label in ((triple, INK, "triple point"), (result.critical_points, "white", "critical point")):
        if points:
            style: dict[str, Any] = {"ms": 3.5, "mfc": face, "mec": INK, "mew": 0.8, "zorder": 4, "label": label}
            at = placed(result, np.array([point.at for point in points]))
            handles += axes.plot(*at.T, "o", clip_on=is_clipped, **style)
    _gaps(axes, result, [gap for gap in result.unfinished if not _is_of_a_limit(result, gap)])
    return [*handles, Line2D([], [], label="not resolved", **GAP)] if result.unfinished else handles


def _magnified(axes: Axes, whole: Axes, result: Diagram, detail: Detail, numbered: list[Numbered]) -> None:
    """The detail in axes of its own, with `tol` as its scale; and its frame in those of the `whole`."""
    low, high = np.transpose(view(result))
    (left, bottom), (width, height) = low + detail.corner * (high - low), detail.size * (high - low)
    whole.add_patch(Rectangle((left, bottom), width, height, fill=False, edgecolor=INK, linewidth=0.6, zorder=5))
    _regions_and_lines(axes, result, is_clipped=True)
    axes.set(xlim=(left, left + width), ylim=(bottom, bottom + height), box_aspect=1)
    axes.set_title("within the frame", fontsize=9, pad=3)
    axes.tick_params(labelsize=7)
    if result.rest:
        axes.set(xticks=[], yticks=[])
    start = np.transpose(result.ranges)[0]
    step = np.diff(placed(result, np.array([start, start + [result.tol * np.ptp(result.ranges[0]), 0]])), axis=0)
    bar = AnchoredSizeBar(axes.transData, np.linalg.norm(step), "tol", "upper left", 0.5, frameon=False, color=INK)
    axes.add_artist(bar)
    names = Names(axes, [detail.shares(point) for point in _junctions(result)], DETAIL_TAG)
    for number, _, colour, outlines in numbered:
        if any(detail.holds([point]) for outline in outlines for point in outline):
            names.tag(number, colour, [detail.shares(outline) for outline in outlines])


def _marked_points(result: Diagram, line: Line) -> Iterator[tuple[str, np.ndarray]]:
    """Points of a limit with their modes: evenly spaced, and at least one of each run of one mode."""
    lengths = np.r_[0, np.hypot(*np.diff(in_view(result, line.points), axis=0).T).cumsum()]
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
    colour, markers = phase_colour(result, key[0][0], key[1][0]), dict[str, str]()
    for regions, strength in ((result.stable_regions, PALE_TINT), (result.regions, 1.5 * TINT)):
        if group := regions_by_phase(regions).get(key):
            _fill(axes, result, [each.outline for each in group], facecolor=_tint(colour, strength))
    draw_frame(axes, result, is_labelled=False)
    _transitions(axes, result, 0.4, GREY)
    for line in result.lines:
        if line.kind == "limit" and (line.phases, line.cores) == key:
            axes.plot(*placed(result, line.points).T, color=colour, linewidth=1.1)
            for label, points in _marked_points(result, line):
                text = None if label in markers else plain(label)
                marker = markers.setdefault(label, MARKERS[len(markers) % len(MARKERS)])
                axes.plot(*placed(result, points).T, marker, ms=3.2, mfc="white", mec=INK, mew=0.6, label=text)
    _gaps(axes, result, [gap for gap in result.unfinished if gap.phases == key[0]])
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
    groups = regions_by_phase(result.regions).values()
    detail = crowded_part([[in_view(result, x.outline) for x in group] for group in groups if len(group[0].phases) < 2])
    rows = max(math.ceil(math.sqrt(len(keys))), 1)
    widths = [MAIN_WIDTH, *[DETAIL_WIDTH] * bool(detail), *[PANEL_WIDTH] * math.ceil(len(keys) / rows)]
    figure = new_figure(sum(widths), max(HEIGHT, PANEL_HEIGHT * rows), "")
    grid, first = figure.add_gridspec(rows, len(widths), width_ratios=widths), 1 + bool(detail)
    draw_frame(axes := figure.add_subplot(grid[:, 0]), result, is_labelled=True)
    others, numbered = _regions_and_lines(axes, result, is_clipped=False), _name_the_regions(axes, result, detail)
    handles = [*(Patch(facecolor=x.colour, label=plain(f"{x.number}: {x.name}"), **SWATCH) for x in numbered), *others]
    if detail:
        _magnified(figure.add_subplot(grid[:, 1]), axes, result, detail, numbered)
    for n, key in enumerate(keys):
        row, column = divmod(n, len(widths) - first)
        _limits(figure.add_subplot(grid[row, first + column]), result, key)
    if keys:
        handles.append(Patch(facecolor=_tint(GREY, 1.5 * TINT), label="in equilibrium"))
        handles.append(Patch(facecolor=_tint(GREY, PALE_TINT), label="metastable"))
        style = {"marker": "o", "ms": 3.2, "mfc": "white", "mec": INK, "mew": 0.6, "color": GREY}
        handles.append(Line2D([], [], label="limit of stability, with the mode that fails", **style))  # type: ignore[arg-type]
    if handles:
        longest = max(len(str(handle.get_label())) for handle in handles) + LEGEND_LETTERS // 2
        across = int(np.clip(LEGEND_LETTERS * figure.get_figwidth() // longest, 1, len(handles)))
        figure.set_figheight(figure.get_figheight() + LEGEND_ROW * math.ceil(len(handles) / across))
        figure.legend(handles=handles, loc="outside lower center", ncols=across, frameon=False, fontsize=8.5)
    return figure
