"""Sweeps, limit curves and stiffness tables."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..boundaries.limit_curve import LimitCurve
from ..errors import InputError
from ..maps.table import REGIONS, Sweep
from ..observables.elastic import Elasticity
from .labels import ANGLES, Labels
from .style import BLUE, GREY, INK, ORANGE, PURPLE, RED, new_figure, parameter_label, plain

COLOURS = dict(zip(REGIONS, (BLUE, "#a6d3ee", RED, ORANGE, GREY, "#f4f4f4", PURPLE), strict=True))
WORDS = {"higher": "higher in free energy", "absent": "no such solution"}


def _energies(result: Sweep, along: str, regions: np.ndarray) -> Figure:
    """The free energy of each phase along one parameter, with its regions[phase, point] as colours."""
    figure, x = new_figure(6, 4.4, ""), np.array(result.axes[along])
    axes = figure.subplots()
    labels, excesses = Labels(axes), result.array("excess").reshape(regions.shape)
    for name, excess, kinds in zip(result.phases, excesses, regions, strict=True):
        colours = [COLOURS[kind] for kind in kinds]
        axes.plot(x, excess, color=INK, linewidth=0.7)
        axes.scatter(x, np.nan_to_num(excess), c=colours, edgecolors=INK, linewidths=0.4, zorder=3)
        for n in np.flatnonzero(np.isfinite(excess))[-1:]:
            labels.add(plain(name), (x[n], excess[n]), (0, *ANGLES))
    axes.set(xlabel=parameter_label(along), ylabel="free energy over that of the disordered melt")
    axes.margins(x=0.15)
    return figure


def _planes(result: Sweep, across: str, up: str, regions: np.ndarray) -> Figure:
    """A panel for each phase, with its regions[phase, x, y]."""
    columns = min(len(result.phases), 2 if len(result.phases) == 4 else 3)
    count = -(-len(result.phases) // columns)
    figure = new_figure(max(3.5 * columns, 5.5), 2.9 * count + 0.9, "")
    panels = figure.subplots(count, columns, sharex=True, sharey=True, squeeze=False).ravel()
    x, y, colours = np.array(result.axes[across]), np.array(result.axes[up]), ListedColormap(list(COLOURS.values()))
    for axes, name, kinds in zip(panels, result.phases, regions, strict=False):
        codes = np.vectorize(REGIONS.index)(kinds)[np.argsort(x)][:, np.argsort(y)].T
        axes.pcolormesh(np.sort(x), np.sort(y), codes, cmap=colours, vmin=-0.5, vmax=len(REGIONS) - 0.5)
        axes.set(title=plain(name), xlabel=parameter_label(across), ylabel=parameter_label(up))
        axes.label_outer()
    for axes in panels[len(result.phases) :]:
        axes.set_axis_off()
    return figure


def sweep(result: Sweep) -> Figure:
    """For two parameters, each phase's regions; for one, the free energies marked by region."""
    varying = [name for name, values in result.axes.items() if len(values) > 1] or list(result.axes)[:1]
    if len(varying) > 2:
        raise InputError("A figure can show one or two parameters: take slices of the sweep's arrays, or write CSV.")
    regions = result.regions.reshape(len(result.phases), *(len(result.axes[name]) for name in varying))
    if len(varying) == 1:
        figure = _energies(result, varying[0], regions)
    else:
        figure = _planes(result, varying[0], varying[1], regions)
    present = [kind for kind in REGIONS if (regions == kind).any()]
    handles = [Patch(fc=COLOURS[kind], ec=INK, linewidth=0.4, label=WORDS.get(kind, kind)) for kind in present]
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 5), frameon=False, fontsize=9)
    return figure


def curve(result: LimitCurve) -> Figure:
    """A limit in the plane of its two parameters, with error bars."""
    first = result.limits[0]
    figure = new_figure(5, 4, f"Limit of {first.state.phase}")
    axes = figure.subplots()
    axes.errorbar(result.values, result.at, xerr=[limit.error or 0 for limit in result.limits], fmt="o-", color=BLUE)
    axes.set(xlabel=parameter_label(first.parameter), ylabel=parameter_label(result.along))
    return figure


def stiffness(result: Elasticity) -> Figure:
    """The stiffness matrix, shaded."""
    figure = new_figure(5, 4.8, f"Stiffness of {result.state.title}\nin {result.unit}")
    axes, names, size = figure.subplots(), ["xx", "yy", "zz", "yz", "xz", "xy"], abs(result.stiffness).max()
    axes.imshow(result.stiffness, cmap="RdBu", vmin=-2 * size, vmax=2 * size)
    for (i, j), value in np.ndenumerate(result.stiffness):
        axes.text(j, i, f"{value:.3g}", ha="center", va="center", fontsize=8)
    axes.set(xticks=range(6), xticklabels=names, yticks=range(6), yticklabels=names)
    return figure
