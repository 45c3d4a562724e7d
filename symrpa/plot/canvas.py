"""The plane of a phase diagram on paper: a rectangle, or the triangle of three shares that add up to 1."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..maps.diagram import Diagram
from .style import GREY, INK, parameter_label

CORNERS = np.array([(0, 0), (1, 0), (0.5, 3**0.5 / 2)])  # at which the first axis, the second and the rest are largest
VIEW = ((-0.1, 1.1), (-0.14, 0.92))  # around them, with room for the scales
NO_SHARE = 0.01  # a range that starts below this is drawn from 0
TICK, NUMBER, NAME = 0.015, 0.05, 0.12  # from an edge of the triangle
OUTSIDE: dict[str, Any] = {"facecolor": "white", "edgecolor": GREY, "hatch": "..", "linewidth": 0.5}


class Scale(NamedTuple):
    """Along one edge of a triangle: the parameter's `name`, its `middle`, the way `outward`, and its `ticks`."""

    name: str
    middle: np.ndarray
    outward: np.ndarray
    ticks: dict[float, np.ndarray]


def _least_shares(result: Diagram) -> np.ndarray:
    lows, highs = np.transpose(result.ranges)
    least = np.r_[lows, 1 - highs.sum()]
    return np.where(least < NO_SHARE, 0, least)


def placed(result: Diagram, points: np.ndarray) -> np.ndarray:
    """Where points[..., (x, y)] of the diagram are drawn."""
    points = np.asarray(points)
    if result.rest is None:
        return points
    shares, least = np.concatenate([points, 1 - points.sum(-1, keepdims=True)], axis=-1), _least_shares(result)
    return np.asarray((shares - least) / (1 - least.sum()) @ CORNERS)


def outside_the_ranges(result: Diagram) -> list[np.ndarray]:
    """The corners of a triangle that the ranges leave out, as drawn. Left blank, they would pass for disordered."""
    if result.rest is None:
        return []
    least, corners = _least_shares(result), []
    for n, (_, high) in enumerate(result.ranges):
        size = 1 - (high - least[n]) / (1 - least.sum())
        if size * (1 - least.sum()) > 2 * NO_SHARE:  # a whole triangle ends up to so far short of its corners
            corners.append(CORNERS[n] + size * (CORNERS - CORNERS[n]))
    return corners


def view(result: Diagram) -> tuple[tuple[float, float], tuple[float, float]]:
    """The limits of the axes."""
    return result.ranges if result.rest is None else VIEW


def in_view(result: Diagram, points: np.ndarray) -> np.ndarray:
    """Where points of the diagram are drawn, as shares of the axes."""
    low, high = np.transpose(view(result))
    return np.asarray((placed(result, points) - low) / (high - low))


def scales(result: Diagram) -> Iterator[Scale]:
    """Those of a triangle. Each share rises along the edge that leads anticlockwise to its own corner."""
    least = _least_shares(result)
    for n, name in enumerate((*result.axes, str(result.rest))):
        start, stop, size = CORNERS[n - 1], CORNERS[n], 1 - least.sum()
        values = MaxNLocator(5).tick_values(least[n], least[n] + size)
        along = {round(float(value), 9): round((value - least[n]) / size, 9) for value in values}
        ticks = {value: start + share * (stop - start) for value, share in along.items() if 0 < share < 1}
        yield Scale(name, (start + stop) / 2, (stop - start)[::-1] * [1, -1], ticks)


def draw_frame(axes: Axes, result: Diagram, is_labelled: bool) -> None:
    """The edges of the plane with their ticks, and perhaps the names of the parameters."""
    axes.set(xlim=view(result)[0], ylim=view(result)[1])
    if result.rest is None:
        axes.tick_params(direction="in", top=True, right=True)
        if is_labelled:
            axes.set(xlabel=parameter_label(result.axes[0]), ylabel=parameter_label(result.axes[1]))
        return
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.plot(*CORNERS[[0, 1, 2, 0]].T, color=INK, linewidth=0.8)
    for corner in outside_the_ranges(result):
        axes.fill(*corner.T, **OUTSIDE)
    for n, scale in enumerate(scales(result)) if is_labelled else ():
        level = CORNERS[n - 1] - CORNERS[n - 2]  # a tick goes on along the line on which its share is constant
        for value, at in scale.ticks.items():
            axes.plot(*np.transpose([at, at + TICK * level]), color=INK, linewidth=0.8)
            axes.annotate(f"{value:g}", tuple(at + NUMBER * level), ha="center", va="center", fontsize=9)
        at, rotation = scale.middle + NAME * scale.outward, (60, 0, -60)[n]
        axes.annotate(parameter_label(scale.name), tuple(at), ha="center", va="center", rotation=rotation)
