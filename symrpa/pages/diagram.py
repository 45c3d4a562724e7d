"""The page of a phase diagram. The pointer names a region, a line's phases and error, and the mode of a limit."""

from collections.abc import Sequence

import numpy as np

from ..maps.diagram import Diagram, Gap, Junction, Line
from ..plot.canvas import CORNERS, NAME, NUMBER, VIEW, outside_the_ranges, placed, scales
from ..plot.diagram import phase_colour, region_colour, regions_by_phase, three_phase_line
from ..plot.style import GREY, INK, RED, parameter_words
from ..result import vector_text
from .charts import axis, chart, hover_text, lines, plain
from .document import Content, Json

HOVER_SPACING = 0.005  # of the axes. Plotly answers the pointer only at points, so a line gets this many more
NOTE = "Point at a line for its phases and its error. A click in the legend hides or shows that entry."
LIMITS_NOTE = " The dashed lines are limits of stability, and name the mode that fails."


def _where(result: Diagram, point: Sequence[float]) -> str:
    return ", ".join(f"{name} = {value:.5g}" for name, value in zip(result.axes, point, strict=True))


def _regions(result: Diagram) -> list[Json]:
    """They fill the plane, so the pointer leaves them to the legend, and is free for the lines."""
    traces = []
    for regions in regions_by_phase(result.regions).values():
        name = plain(" + ".join(sorted(result.names(regions[0]))))
        look = {"mode": "none", "fill": "toself", "fillcolor": region_colour(result, regions[0])}
        legend = {"name": name, "legendgroup": name, "hoverinfo": "skip"}
        for n, region in enumerate(regions):
            x, y = placed(result, region.outline).T
            traces.append({"x": x, "y": y, "showlegend": n == 0} | look | legend)
    return traces


def _what(result: Diagram, line: Line, n: int) -> list[str]:
    """What a line is, at its point n."""
    names = result.names(line)
    if line.kind == "transition":
        return [f"transition: {names[0]} / {names[1]}"]
    if line.kind == "binodal":
        return [f"binodal: {names[0]}, coexisting with {names[1]}"]
    mode = line.modes[n]
    details = [f"k = {vector_text(mode['k'])}"] if mode["k"] is not None else []
    details += [mode["irrep"]] if mode["irrep"] else []
    return [f"limit of {names[0]}", f"fails by: {mode['label']}", *([", ".join(details)] if details else [])]


def _line(result: Diagram, line: Line, in_legend: bool) -> Json:
    lengths = np.hypot(*(np.diff(line.points, axis=0) / np.ptp(result.ranges, axis=1)).T)
    pieces = [np.linspace(n, n + 1, int(length / HOVER_SPACING) + 1, False) for n, length in enumerate(lengths)]
    places = np.concatenate([*pieces, [len(lengths)]])
    x, y = (np.interp(places, range(len(line.points)), values) for values in line.points.T)
    texts = [
        hover_text([*_what(result, line, n), _where(result, point), f"error {line.errors[n]:.0e} of each axis"])
        for n, *point in zip(np.rint(places).astype(int), x, y, strict=True)
    ]
    x, y = placed(result, np.c_[x, y]).T
    trace = {"x": x.round(9), "y": y.round(9), "mode": "lines", "hovertext": texts, "hoverinfo": "text"}
    if line.kind != "limit":
        return trace | {"line": {"color": INK, "width": 1.3}, "showlegend": False}
    name = plain(f"limits of {result.names(line)[0]}")
    look = {"color": phase_colour(result, line.phases[0], line.cores[0]), "width": 1.8, "dash": "5px,3px"}
    return trace | {"line": look, "name": name, "legendgroup": name, "showlegend": in_legend}


def _junction(result: Diagram, point: Junction, kind: str, fill: str) -> Json:
    places = placed(result, three_phase_line(result, point) if point.compositions else np.array([point.at]))
    text = hover_text([f"{kind}: {', '.join(result.names(point))}", _where(result, point.at)])
    look = {
        "marker": {"size": 7, "color": fill, "line": {"color": INK, "width": 1}},
        "line": {"color": INK, "width": 1.3},
    }
    hover = {"hovertext": text, "hoverinfo": "text", "showlegend": False, "cliponaxis": False}
    return {"x": places[:, 0], "y": places[:, 1], "mode": "lines+markers"} | look | hover


def _gap(result: Diagram, gap: Gap, is_area: bool) -> Json:
    x, y = placed(result, gap.points).T
    text = hover_text(["unknown" if is_area else f"not resolved: {', '.join(gap.phases)}", gap.reason])
    look: Json = {"mode": "lines+markers", "line": {"color": RED, "dash": "dot"}, "marker": {"symbol": "x"}}
    if is_area:
        look |= {"mode": "lines", "fill": "toself", "fillcolor": "white", "fillpattern": {"shape": "x", "fgcolor": RED}}
    return {"x": x, "y": y, "hovertext": text, "hoverinfo": "text", "showlegend": False} | look


def _outside(corner: np.ndarray) -> Json:
    look = {"mode": "none", "fill": "toself", "fillcolor": "white", "fillpattern": {"shape": ".", "fgcolor": GREY}}
    return {"x": corner[:, 0], "y": corner[:, 1], "name": "outside the ranges", "hoverinfo": "name"} | look


def _scales(result: Diagram) -> list[Json]:
    """The texts along the edges of a triangle."""
    texts = []
    for scale in scales(result):
        texts.append((plain(parameter_words(scale.name)), scale.middle + NAME * scale.outward))
        texts += [(f"{value:g}", at + NUMBER / 2 * scale.outward) for value, at in scale.ticks.items()]
    return [{"text": text, "x": float(x), "y": float(y), "showarrow": False} for text, (x, y) in texts]


def diagram(result: Diagram) -> Content:
    """The regions, and over them the lines and the points where those meet."""
    traces, limited = _regions(result), set()
    for line in result.lines:
        traces.append(_line(result, line, (line.phases, line.cores) not in limited))
        if line.kind == "limit":
            limited.add((line.phases, line.cores))
    for point in result.triple_points:
        traces.append(_junction(result, point, "three-phase line" if point.compositions else "triple point", INK))
    traces += [_junction(result, point, "critical point", "white") for point in result.critical_points]
    traces += [_gap(result, gap, is_area=False) for gap in result.unfinished]
    traces += [_gap(result, gap, is_area=True) for gap in result.unknown]
    layout: Json = {"legend": {"x": 1.01, "y": 1, "tracegroupgap": 0}}
    if result.rest is None:
        across, up = (axis(parameter_words(x), range=ends) for x, ends in zip(result.axes, result.ranges, strict=True))
    else:
        across, up = {"visible": False, "range": VIEW[0]}, {"visible": False, "range": VIEW[1], "scaleanchor": "x"}
        traces += [_outside(x) | {"showlegend": n == 0} for n, x in enumerate(outside_the_ranges(result))]
        traces.append(lines([CORNERS[[0, 1, 2, 0]]], INK, 1))
        layout["annotations"] = _scales(result)
    return Content(chart=chart(traces, across, up, **layout), note=NOTE + (LIMITS_NOTE if limited else ""))
