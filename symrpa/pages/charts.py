"""Traces and layouts for Plotly, in the look of the figures."""

import html
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..plot.style import INK
from .document import Json


class Marker(NamedTuple):
    """A point of a chart, with the lines of text that the pointer brings up, and the scenes that clicks go through."""

    x: float
    y: float
    hover: Sequence[str]
    scenes: Sequence[int] = ()


def plain(text: str) -> str:
    """Users' text, safe from the tags that Plotly reads in a label."""
    return html.escape(text, quote=False)


def hover_text(lines: Sequence[str]) -> str:
    """Lines of plain text as one label."""
    return "<br>".join(map(plain, lines))


def lines(pieces: Sequence[np.ndarray], colour: str, width: float, name: str | None = None) -> Json:
    """One trace of separate lines, each [point, (x, y)]. It is in the legend if it has a name."""
    x, y = ([value for piece in pieces for value in (*piece[:, n].round(9).tolist(), None)] for n in (0, 1))
    line = {"color": colour, "width": width, "simplify": False}
    legend = {"name": plain(name or ""), "showlegend": name is not None}
    return {"x": x, "y": y, "mode": "lines", "line": line, "hoverinfo": "skip"} | legend


def markers(points: Sequence[Marker], size: float) -> Json:
    """One trace of points. Those with a scene are filled."""
    fill = [INK if point.scenes else "white" for point in points]
    return {
        "x": [point.x for point in points],
        "y": [point.y for point in points],
        "hovertext": [hover_text(point.hover) for point in points],
        "customdata": [list(point.scenes) for point in points],
        "mode": "markers",
        "marker": {"size": size, "color": fill, "line": {"color": INK, "width": 0.7}},
        "hoverinfo": "text",
        "showlegend": False,
        "cliponaxis": False,
    }


def axis(title: str, **more: Any) -> Json:
    """A framed axis with no grid."""
    frame = {"showline": True, "mirror": True, "linecolor": INK, "ticks": "outside", "automargin": True}
    return {"title": {"text": plain(title)}, "showgrid": False, "zeroline": False} | frame | more


def chart(traces: Sequence[Json], x: Json, y: Json, **layout: Any) -> Json:
    """The traces between two axes."""
    return {"traces": list(traces), "layout": {"xaxis": x, "yaxis": y} | layout}
