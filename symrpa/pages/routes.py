"""The pages of a descent and of a barrier: the free energy along the path, beside a slider through its structures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..landscape.barrier import Barrier
from ..landscape.descent import Descent
from ..landscape.downhill import has_melted
from ..landscape.profile import Path, changes_along, energy_unit
from ..plot.routes import COLOURS
from ..plot.style import INK
from . import structures
from .charts import Marker, axis, chart, lines, markers
from .document import Content, Json

WAVES_IN_ALL = 400_000  # at 19 bytes each, and with Plotly's 5 MB, a page stays under 15 MB
BESIDE = 0.02  # of the length of a path: about the width of a point on the chart
NOTE = (
    "Move the slider, or click a point, to see the structure there. The pictures are in the cell of the path's "
    "subgroup. Only the ends of a path, and a saddle, are solutions."
)


class _Way(NamedTuple):
    """A path with a name for each of its states, and perhaps a `label` in the legend and the number of its `saddle`."""

    path: Path
    names: Sequence[str]
    label: str | None = None
    saddle: int | None = None

    @property
    def marked(self) -> np.ndarray:
        """Which states get a point on the chart. Those just beside the saddle would take its clicks."""
        distance = self.path.distance
        if self.saddle is None:
            return np.ones(len(distance), bool)
        apart = abs(distance - distance[self.saddle]) > BESIDE * np.ptp(distance)
        return np.asarray(apart | (np.arange(len(distance)) == self.saddle))


def _names(path: Path, first: str, last: str) -> list[str]:
    between = [f"on the way, in {state.group.symbol}" for state in path.states[1:-1]]
    return [first, *between, last]


def _content(ways: Sequence[_Way], note: str) -> Content:
    """A scene for each state of each way, in order."""
    most = min(structures.STRUCTURE_WAVES, WAVES_IN_ALL // sum(len(way.path.states) for way in ways))
    shapes: list[Json] = []
    scenes: list[Json] = []
    points, traces, unit = [], [], energy_unit(ways[0].path.states[0].melt)
    for way, colour in zip(ways, COLOURS, strict=False):
        change = changes_along(way.path)
        traces.append(lines([np.c_[way.path.distance, change]], colour, 2, way.label))
        entries = zip(way.path.states, way.names, way.path.distance, change, way.marked, strict=True)
        for state, name, x, y, marked in entries:
            if has_melted(state):  # its surfaces would show what is left of the pattern at full contrast
                name += "; the melt is all but uniform"
            energy = f"ΔF = {y:.3g} {unit}"
            if marked:
                points.append(Marker(x, y, [name, energy], [len(scenes)]))
            caption = ": ".join(filter(None, [way.label, f"{name}; {energy}"]))
            scenes.append(structures.still_scene(caption, len(shapes)))
            shapes.append(structures.structure(state, most) | {"cells": 1})
    up = axis(f"ΔF in {unit}", zeroline=True, zerolinecolor=INK, exponentformat="power")
    drawn = chart([*traces, markers(points, 6)], axis("distance along the path"), up, showlegend=bool(ways[0].label))
    return Content(shapes, scenes, chooser="slider", chart=drawn, note=note)


def descent(result: Descent) -> Content:
    """All the steps, one after another."""
    names: list[str] = []
    for stage, after in zip(result.stages, result.stages[1:], strict=False):
        assert stage.path is not None
        names += _names(stage.path, stage.state.phase, after.state.phase)
    if not names:
        return structures.state(result.state)
    return _content([_Way(result.path, names)], NOTE)


def barrier(result: Barrier) -> Content:
    """The lowest routes. The slider runs through each in turn."""
    ways = []
    for route in result.routes[: len(COLOURS)]:
        names = _names(route.path, result.state.phase, route.leads_to.phase)
        saddle = int(route.path.free_energy.argmax())
        names[saddle] = f"the saddle, {route.barrier:.3e} ± {route.error:.0e} up"
        ways.append(_Way(route.path, names, f"to {route.leads_to.phase}", saddle))
    if not ways:
        return structures.state(result.state)
    return _content(ways, f"{NOTE} A barrier is that of a uniform path, and not of a nucleus.")
