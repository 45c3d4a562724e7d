"""The gallery of `discover`: the structures that were found, under a scale of their free energies."""

import textwrap

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..landscape.discovery import Discovery, Find
from ..landscape.profile import energy_unit
from ..titles import melt_title
from .routes import draw_picture
from .style import GREEN, GREY, INK, ORANGE, RED, new_figure

#: By verdict: the colour and the marker.
MARKS = {"stable": (GREEN, "o"), "unstable": (RED, "X"), "unresolved": (ORANGE, "D"), None: (GREY, "s")}
COLUMNS, MOST_PICTURES = 5, 30
WIDTH, SCALE_HEIGHT, ROW_HEIGHT = 10.0, 2.9, 2.25  # inches
FAR_ABOVE = 3  # a disordered melt that lies so many times higher than the highest structure is left off the scale
LETTERS = 24  # in a line of a picture's title


def on_the_scale(result: Discovery) -> list[tuple[int, Find]]:
    """The finds with their numbers."""
    finds = list(enumerate(result.phases, 1))
    *others, (_, last) = finds
    is_far = len(others) > 1 and not last.state.ordered and last.excess > FAR_ABOVE * others[-1][1].excess
    return others if is_far else finds


def discovery(result: Discovery) -> Figure:
    """The free energy of each above the lowest, with its error bar and its verdict; and a picture of each."""
    shown, melt = on_the_scale(result), result.state.melt
    pictured = shown[:MOST_PICTURES]
    rows = -(-len(pictured) // COLUMNS)
    figure = new_figure(WIDTH, SCALE_HEIGHT + rows * ROW_HEIGHT, f"{melt_title(melt)}: found in {result.tries} tries")
    top, bottom = figure.subfigures(2, height_ratios=[SCALE_HEIGHT, rows * ROW_HEIGHT], squeeze=False).flat
    axes = top.subplots()
    for n, find in shown:
        colour, marker = MARKS[find.verdict]
        axes.errorbar(n, melt.N * find.excess, melt.N * find.state.error, fmt=marker, color=colour, capsize=3)
    axes.set(xticks=[n for n, _ in shown], xlabel="structure", ylabel=f"above the lowest, in\n{energy_unit(melt)}")
    axes.axhline(0, color=INK, linewidth=0.5, zorder=0)
    verdicts = [verdict for verdict in MARKS if any(find.verdict == verdict for _, find in shown)]
    handles = [Line2D([], [], color=MARKS[x][0], marker=MARKS[x][1], ls="", label=x or "not judged") for x in verdicts]
    axes.legend(handles=handles, loc="upper left", frameon=False, fontsize=9)
    if len(shown) < len(result.phases):
        text = f"the disordered melt lies at {melt.N * result.phases[-1].excess:.3g}"
        axes.text(0.99, 0.1, text, ha="right", fontsize=9, color=INK, transform=axes.transAxes)
    places = bottom.subplots(rows, COLUMNS, squeeze=False).ravel()
    for place in places[len(pictured) :]:
        place.set_axis_off()
    for place, (n, find) in zip(places, pictured, strict=False):
        draw_picture(
            place, f"{textwrap.fill(f'{n}: {find.name}', LETTERS)}\n{find.verdict or 'not judged'}", find.state
        )
        place.title.set_color(MARKS[find.verdict][0] if find.verdict else INK)
    return figure
