"""The free energy along a descent or over a barrier, above pictures of the structure on the way."""

import string
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..landscape.barrier import Barrier
from ..landscape.descent import Descent
from ..landscape.downhill import has_melted
from ..landscape.profile import Path, changes_along, energy_unit
from ..scft.state import State
from . import structures
from .style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, new_figure, plain

COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, GREY)  # of the routes; higher ones are not drawn
WIDTH, CURVE_HEIGHT, ROW_HEIGHT, TALL_ROW_HEIGHT = 8.4, 3.0, 2.1, 6.0  # inches
PICTURES_A_LEG = 4
MOST_ROWS = 6
SLENDER = 3  # a cell so many times as tall as it is wide gets a tall row

Picture = tuple[str, State]  # a title, and what to draw


def _height(row: Sequence[Picture]) -> float:
    """That of a row of pictures, in inches."""
    *across, upright = row[0][1].cell.lengths
    return TALL_ROW_HEIGHT if len(across) == 2 and upright > SLENDER * max(across) else ROW_HEIGHT


def draw_picture(axes: Axes, name: str, state: State) -> None:
    """A small picture of a state under a title."""
    if has_melted(state):  # a picture would show what is left of the pattern at full contrast
        axes.text(0.5, 0.5, "uniform", color=GREY, ha="center", transform=axes.transAxes)
        axes.set_axis_off()
    else:
        structures.draw_state(axes, state)
    axes.set_title(plain(name), fontsize=9)


def _layout(title: str, rows: Sequence[Sequence[Picture]]) -> tuple[Figure, Axes]:
    """A figure with the pictures drawn, and the axes above them for the curves."""
    heights = [CURVE_HEIGHT, *map(_height, rows)]
    figure = new_figure(WIDTH, sum(heights), title)
    places = figure.add_gridspec(len(heights), height_ratios=heights)
    top, *parts = (figure.add_subfigure(places[n]) for n in range(len(heights)))
    for part, row in zip(parts, rows, strict=True):
        for axes, picture in zip(part.subplots(1, len(row)), row, strict=True):
            draw_picture(axes, *picture)
    axes = top.subplots()
    axes.set(xlabel="distance along the path", ylabel=rf"$\Delta F$ in {energy_unit(rows[0][0][1].melt)}")
    axes.ticklabel_format(axis="y", style="sci", scilimits=(-2, 2), useMathText=True)
    axes.margins(0.03, 0.14)
    return figure, axes


def _evenly(path: Path, first: int, last: int, count: int) -> list[int]:
    """So many of the states from `first` to `last`, about evenly spaced."""
    wanted = np.linspace(path.distance[first], path.distance[last], count)[1:-1]
    return [first, *abs(path.distance - wanted[:, None]).argmin(1).tolist(), last]


def _mark(axes: Axes, letter: str, x: float, y: float) -> None:
    axes.plot(x, y, "o", color=INK, markersize=4)
    axes.annotate(letter, (x, y), xytext=(3, 5), textcoords="offset points", fontsize=9)


def descent(result: Descent) -> Figure:
    """F from the first stage to the last, and a row of pictures for each step, in the cell of its subgroup."""
    legs = [(stage, stage.path) for stage in result.stages if stage.path]
    if not legs:
        return structures.state(result.state)
    letters, start, offset = iter(string.ascii_lowercase), result.path.free_energy[0], 0.0
    rows, N = [], result.state.melt.N
    marks: list[tuple[str, float, float]] = []
    for (stage, path), after in zip(legs[:MOST_ROWS], result.stages[1:], strict=False):
        names = [stage.state.phase, *[f"in {path.states[0].group.symbol}"] * (PICTURES_A_LEG - 2), after.state.phase]
        row = []
        for n, name in zip(_evenly(path, 0, len(path.states) - 1, PICTURES_A_LEG), names, strict=True):
            if n or not marks:  # a step starts where the last one ended
                marks.append((next(letters), offset + path.distance[n], N * (path.free_energy[n] - start)))
            row.append((f"{marks[-1][0]}: {name}", path.states[n]))
        rows.append(row)
        offset += path.distance[-1]
    figure, axes = _layout(f"{result.stages[0].state.title} → {result.state.phase} ({result.verdict})", rows)
    axes.plot(result.path.distance, changes_along(result.path), color=BLUE)
    for mark in marks:
        _mark(axes, *mark)
    return figure


def barrier(result: Barrier) -> Figure:
    """F along the lowest routes, and pictures of the lowest of all."""
    if not result.routes:
        return structures.state(result.state)
    lowest = result.routes[0]
    path, saddle = lowest.path, int(lowest.path.free_energy.argmax())
    shown = [*_evenly(path, 0, saddle, 3), *_evenly(path, saddle, len(path.states) - 1, 3)[1:]]
    names = [result.state.phase, f"in {lowest.group}", "the saddle", f"in {lowest.group}", lowest.leads_to.phase]
    row = [(f"{letter}: {name}", path.states[n]) for letter, name, n in zip("abcde", names, shown, strict=True)]
    figure, axes = _layout(f"Uniform paths out of {result.state.title}", [row])
    for route, colour in zip(result.routes, COLOURS, strict=False):
        label = plain(f"to {route.leads_to.phase}: {route.barrier:.2e} ± {route.error:.0e}")
        axes.plot(route.path.distance, changes_along(route.path), color=colour, label=label)
    for letter, n in zip("abcde", shown, strict=True):
        _mark(axes, letter, path.distance[n], changes_along(path)[n])
    axes.legend(fontsize=8.5, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
