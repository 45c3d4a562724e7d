"""Band diagrams, and the levels at one wavevector."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..response.modes import Modes, error_scale
from ..response.wavevector import k_text
from ..scft.state import shown_length
from ..zone.bands import Bands
from ..zone.curves import Curve
from .labels import ANGLES, Labels, spread_ticks
from .style import BLUE, EIGENVALUE, GREEN, GREY, INK, ORANGE, RED, new_figure

STYLES = {1: (BLUE, 1.1, "single"), 2: (ORANGE, 2.0, "twofold"), 3: (GREEN, 2.8, "threefold or more")}
NO_SYMMETRY = "k1"  # the one irrep of a general point, which tells nothing
NAMED_LEVELS = 3  # at each special point


def _zero_line(axes: Axes, lowest: float, top: float, error: float) -> None:
    axes.set_ylim(min(lowest, 0) - 0.065 * (top - min(lowest, 0)), top)  # with room for a label below the lowest level
    axes.axhline(0, color=INK, linewidth=0.6)
    if lowest < -error:
        axes.axhspan(axes.get_ylim()[0], 0, color=RED, alpha=0.1, linewidth=0)


def style(degeneracy: int) -> tuple[str, float, str]:
    """The colour, the width and the name of a band's line."""
    return STYLES[min(degeneracy, max(STYLES))]


def curves(result: Bands) -> Sequence[Curve]:
    """The bands as lines. A diagram that has only its points, such as one of release 1, gets a chord for each link."""
    if result.curves:
        return result.curves
    chords = []
    for point, band in np.argwhere(result.links >= 0):
        ends = [point, point + 1], [band, result.links[point, band]]
        degeneracy = int(result.degeneracies[*ends].min())
        chords.append(Curve("", degeneracy, result.distance[ends[0]], result.eigenvalues[*ends]))
    return chords


def ceiling(result: Bands) -> float:
    """The height below which no band is missing; but at least enough to show the lowest band whole."""
    values = result.eigenvalues
    if not result.state.dim:
        top = values[:, 0].max()
    elif values.shape[1] < 3:
        top = values.max()
    else:
        top = max(values[:, -1].min(), 1.2 * values[:, 0].max())
    return float(max(top, 0.1 * abs(values.min())))


def wavenumbers(result: Bands, distance: np.ndarray) -> np.ndarray:
    """|k| at these distances along the path of a disordered melt, where nothing else about k matters."""
    k = [np.interp(distance, result.distance, component) for component in result.k.T]
    return np.asarray(np.linalg.norm(k, axis=0) / shown_length(result.state)[0])


def corner_names(result: Bands, raised: str) -> dict[float, str]:
    """The tick at each corner of the path. `raised` is the subscript of a point above another, such as Kz."""
    ticks: dict[float, list[str]] = {}
    for point, name in zip(result.corners, result.names, strict=True):
        base = name[:-1] if _rises(name) else name
        text = ("Γ" if base == "G" else base) + (raised if _rises(name) else "")
        ticks.setdefault(float(result.distance[point]), []).append(text)
    return {x: "|".join(names) for x, names in ticks.items()}


def _rises(name: str) -> bool:
    return name.endswith("z") and len(name) > 1


def _name_levels(axes: Axes, result: Bands) -> None:
    """The irreps of the lowest levels at each special point. At a jump, each label keeps to its own side."""
    labels, x = Labels(axes, dots=True), result.distance
    corners = [point for point, name in zip(result.corners, result.names, strict=True) if not _rises(name)]
    for rank, point in itertools.product(range(NAMED_LEVELS), corners):
        before, after = (x[point] == x[n] for n in (max(point - 1, 0), min(point + 1, len(x) - 1)))
        angles = [angle for angle in ANGLES if not (before if abs(angle) > 90 else after) and abs(angle) != 90]
        for first in np.unique(result.eigenvalues[point], return_index=True)[1][rank : rank + 1]:
            if result.irreps[point][first] and set(result.irreps[point]) != {NO_SYMMETRY}:
                labels.add(result.irreps[point][first], (x[point], result.eigenvalues[point, first]), angles)


def draw_bands(axes: Axes, result: Bands, top: float | None = None) -> None:
    """The diagram, up to `top` or else to the height below which no band is missing."""
    lines: dict[tuple[str, float, str], list[np.ndarray]] = {}
    for curve in sorted(curves(result), key=lambda curve: curve.degeneracy):
        lines.setdefault(style(curve.degeneracy), []).append(np.c_[curve.distance, curve.values])
    for (colour, width, name), each in lines.items():
        axes.add_collection(LineCollection(each, colors=colour, linewidths=width, capstyle="round", label=name))
    if set(lines) - {style(1)}:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize=8, borderpad=0)
    ticks = corner_names(result, "$_z$")
    for x in ticks:
        axes.axvline(x, color=GREY, linewidth=0.6, zorder=1)
    axes.set(xlim=(0, result.distance[-1]), ylabel=EIGENVALUE)
    axes.set_xticks(list(ticks), list(ticks.values()))
    spread_ticks(axes)
    _zero_line(
        axes,
        result.eigenvalues.min(),
        ceiling(result) if top is None else top,
        result.error * error_scale(result.state, 0),
    )
    _name_levels(axes, result)


def bands(result: Bands) -> Figure:
    """A band diagram."""
    figure = new_figure(6.8, 4.6, f"{result.state.title}; {result.state.resolution}, error {result.error:.0e}")
    axes = figure.subplots()
    if result.state.dim:
        draw_bands(axes, result)
    else:
        for curve in curves(result):
            axes.plot(wavenumbers(result, curve.distance), curve.values, color=BLUE)
        axes.set(xlabel="$k$ / nm⁻¹" if result.state.melt.sample else r"$k\,b\sqrt{N}$", ylabel=EIGENVALUE)
        _zero_line(axes, result.eigenvalues.min(), ceiling(result), result.error * error_scale(result.state, 0))
    return figure


def levels(result: Modes) -> Figure:
    """The eigenvalues at one k, in a column for each irrep."""
    figure = new_figure(5.5, 4, f"{result.state.title}; k = {k_text(result.state, result.k)}")
    axes, labels = figure.subplots(), list(dict.fromkeys(mode.irrep or "" for mode in result.modes))
    folds = Labels(axes)
    for mode in result.modes[:200]:
        x, (colour, width, _) = labels.index(mode.irrep or ""), style(mode.degeneracy)
        axes.plot([x - 0.3, x + 0.3], [mode.value] * 2, color=colour, linewidth=width)
        if mode.degeneracy > 1:
            folds.add(f"×{mode.degeneracy}", (x + 0.3, mode.value), (0, *ANGLES))
    axes.set_xticks(range(len(labels)), labels)
    axes.set(xlim=(-0.6, len(labels) - 0.4), ylabel=EIGENVALUE)
    axes.axhline(0, color=INK, linewidth=0.6)
    return figure
