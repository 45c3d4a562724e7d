"""Band diagrams, and the levels at one wavevector."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..response.modes import Modes
from ..response.wavevector import k_text
from ..zone.bands import Bands
from .style import BLUE, EIGENVALUE, GREEN, GREY, INK, ORANGE, RED, new_figure

STYLES = {1: (BLUE, 1.1, "single"), 2: (ORANGE, 2.0, "twofold"), 3: (GREEN, 2.8, "threefold or more")}


def _zero_line(axes: Axes, lowest: float, top: float, error: float) -> None:
    axes.set_ylim(min(lowest, 0) - 0.04 * top, top)
    axes.axhline(0, color=INK, linewidth=0.6)
    if lowest < -error:
        axes.axhspan(axes.get_ylim()[0], 0, color=RED, alpha=0.1, linewidth=0)


def draw_bands(axes: Axes, result: Bands, top: float | None = None) -> None:
    """The diagram, up to the height below which no band is missing."""
    values, x = result.eigenvalues, result.distance
    if top is None:
        top = values.max() if values.shape[1] < 3 else max(values[:, -1].min(), 1.2 * values[:, 0].max())
        top = max(top, 0.1 * abs(values.min()))
    point, band = np.nonzero(result.links >= 0)
    onward = result.links[point, band]
    segments = np.stack([np.c_[x[point], values[point, band]], np.c_[x[point + 1], values[point + 1, onward]]], 1)
    folds = np.minimum(np.minimum(result.degeneracies[point, band], result.degeneracies[point + 1, onward]), 3)
    for fold in np.unique(folds):
        colour, width, _ = STYLES[fold]
        axes.add_collection(
            LineCollection(list(segments[folds == fold]), colors=colour, linewidths=width, capstyle="round")
        )
    if folds.max(initial=1) > 1:
        handles = [
            Line2D([], [], color=c, linewidth=w, label=text) for c, w, text in (STYLES[n] for n in np.unique(folds))
        ]
        axes.legend(
            handles=handles,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=3,
            frameon=False,
            fontsize=8,
            borderpad=0,
        )

    ticks: dict[float, list[str]] = {}
    for n, name in zip(result.corners, result.names, strict=True):
        rises = name.endswith("z") and len(name) > 1
        text = (name[:-1] if rises else name).replace("G", "Γ") if name in ("G", "Gz") or rises else name
        ticks.setdefault(float(x[n]), []).append(text + "$_z$" * rises)
        axes.axvline(x[n], color=GREY, linewidth=0.6)
        leftward = n == len(x) - 1 or x[n + 1] == x[n]
        below = -np.inf
        for value, first in list(zip(*np.unique(values[n], return_index=True), strict=True))[:3]:
            if below + 0.045 * top < value < 0.97 * top and result.irreps[n][first] and not rises:
                axes.plot(x[n], value, "o", color=INK, markersize=3)
                label = axes.annotate(
                    result.irreps[n][first], (x[n], value), (-3 if leftward else 3, 2), textcoords="offset points"
                )
                label.set(
                    fontsize=7,
                    ha="right" if leftward else "left",
                    bbox={"fc": "white", "ec": "none", "alpha": 0.75, "pad": 0.4},
                )
                below = value
    axes.set(xlim=(0, x[-1]), ylabel=EIGENVALUE)
    axes.set_xticks(list(ticks), ["|".join(names) for names in ticks.values()])
    _zero_line(axes, values.min(), top, result.error)


def bands(result: Bands) -> Figure:
    """A band diagram."""
    figure = new_figure(6.8, 4.6, f"{result.state.title}; {result.state.resolution}, error {result.error:.0e}")
    axes = figure.subplots()
    if result.state.dim:
        draw_bands(axes, result)
    else:
        axes.plot(np.linalg.norm(result.k, axis=1), result.eigenvalues, color=BLUE)
        axes.set(xlabel=r"$k\,b\sqrt{N}$", ylabel=EIGENVALUE)
        _zero_line(axes, result.eigenvalues.min(), result.eigenvalues[:, 0].max(), result.error)
    return figure


def levels(result: Modes) -> Figure:
    """The eigenvalues at one k, in a column for each irrep."""
    figure = new_figure(5.5, 4, f"{result.state.title}; k = {k_text(result.state, result.k)}")
    axes, labels = figure.subplots(), list(dict.fromkeys(mode.irrep or "" for mode in result.modes))
    for mode in result.modes[:200]:
        x, (colour, width, _) = labels.index(mode.irrep or ""), STYLES[min(mode.degeneracy, 3)]
        axes.plot([x - 0.3, x + 0.3], [mode.value] * 2, color=colour, linewidth=width)
        axes.annotate(f"×{mode.degeneracy}" * (mode.degeneracy > 1), (x + 0.33, mode.value), fontsize=7, va="center")
    axes.set_xticks(range(len(labels)), labels)
    axes.set(xlim=(-0.6, len(labels) - 0.4), ylabel=EIGENVALUE)
    axes.axhline(0, color=INK, linewidth=0.6)
    return figure
