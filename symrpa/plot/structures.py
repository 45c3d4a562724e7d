"""Pictures of a phase, and of the phase displaced along a mode."""

from collections.abc import Sequence

import numpy as np
import scipy.ndimage
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..response.anatomy import Superposition, describe, displacement
from ..response.modes import Mode
from ..response.wavevector import cartesian_k, padded
from ..scft.state import State, cell_text, shown_length
from .domains import domains
from .solids import Density, Solid, direction, draw_solid, viewpoint
from .style import INK, new_figure, plain

AMPLITUDE = 0.6  # of a displacement, relative to the phase's own waves
CELLS = 3  # across a picture of layers or cylinders
WAVELENGTHS = 2  # along a uniform direction
SLENDEREST = 2.0  # a picture of a longer wave is squeezed to this ratio of its sides
SAMPLES = 300  # across a section or a profile
SMALL_PIXELS = 360  # across a picture that is one of many
SMALL_VIEW = direction(azimuth=-68, elevation=22)  # the same for all of those, so that they can be compared


def _length_label(phase: State, axis: str) -> str:
    return f"${axis}$ / nm" if phase.melt.sample else rf"${axis} / b\sqrt{{N}}$"


def _interpolated(phase: State, fields: np.ndarray) -> Density:
    """Periodic fields[monomer, *grid] of the state, anywhere."""
    if not phase.dim:
        return lambda r: np.multiply.outer(fields[:, 0], np.ones(r.shape[:-1]))
    splines = [scipy.ndimage.spline_filter(x, 2, output=np.result_type(x, float), mode="grid-wrap") for x in fields]
    to_grid = np.linalg.inv(phase.cell.vectors) * phase.grid

    def density(r: np.ndarray) -> np.ndarray:
        where = np.moveaxis(r[..., : phase.dim] @ to_grid, -1, 0)
        options = {"order": 2, "mode": "grid-wrap", "prefilter": False}
        return np.array([scipy.ndimage.map_coordinates(spline, where, **options) for spline in splines])

    return density


def upright_k(phase: State, k: np.ndarray) -> np.ndarray:
    """k in Cartesian components, turned so that its part along the uniform directions is along z."""
    k = cartesian_k(phase, padded(k))
    if phase.dim < 3:
        k[phase.dim :] = np.linalg.norm(k[phase.dim :]) * np.eye(3)[2, phase.dim :]
    return k


def _profiles(axes: Axes, phase: State, density: Density, cells: int) -> None:
    """The density of each monomer type along the normal of the layers."""
    x, (factor, _) = np.linspace(0, cells * phase.cell.lengths[0], SAMPLES), shown_length(phase)
    for phi, domain in zip(density(np.outer(x, [1, 0, 0])), domains(phase), strict=True):
        axes.plot(factor * x, phi, color=domain.line)
    axes.set(xlabel=_length_label(phase, "x"), ylabel="volume fraction", xlim=(0, factor * x[-1]), ylim=(0, 1))


def _shades(phase: State) -> Normalize:
    """The range of the core's density that a section spans, with room for a displacement."""
    core = phase.phi[phase.melt.monomers.index(phase.core)]
    margin = 0.15 * np.ptp(core) if phase.ordered else 0.2
    return Normalize(max(core.min() - margin, 0), min(core.max() + margin, 1))


def _section(axes: Axes, phase: State, density: Density, k: np.ndarray) -> None:
    """The plane across cylinders; or, for layers and the disordered melt, one that holds the wave."""
    height = WAVELENGTHS * 2 * np.pi / k[2] if k[2] else CELLS * max(phase.cell.lengths)
    width = CELLS * max(phase.cell.lengths) if phase.dim else height
    x, y = np.meshgrid(np.linspace(0, width, SAMPLES), np.linspace(0, height, SAMPLES))
    phi = density(x[..., None] * np.eye(3)[0] + y[..., None] * np.eye(3)[2 if k[2] else 1])
    if len(phi) == 2:
        image = ScalarMappable(_shades(phase), "Blues").to_rgba(phi[phase.melt.monomers.index(phase.core)])
    else:
        shares = np.maximum(phi - np.array([each.floor for each in domains(phase)])[:, None, None], 0) ** 2
        image = np.tensordot(shares / shares.sum(0), [to_rgb(each.colour) for each in domains(phase)], (0, 0))
    aspect, (factor, _) = min(1, SLENDEREST * width / height), shown_length(phase)
    axes.imshow(np.clip(image, 0, 1), origin="lower", extent=(0, factor * width, 0, factor * height), aspect=aspect)
    axes.set(xlabel=_length_label(phase, "x"), ylabel=_length_label(phase, "z" if k[2] else "y"))


def _box(phase: State, k: np.ndarray) -> np.ndarray:
    """The edges of a box that is more than one cell thick only where the wave needs it, so that little is buried."""
    if phase.dim == 3:
        varies = abs(phase.cell.vectors @ k) > 1e-6
        return phase.cell.vectors * np.where(varies, 2, 1)[:, None]
    edges = np.diag([0, 0, WAVELENGTHS * 2 * np.pi / k[2]])
    edges[:2, :2] = 2 * phase.cell.vectors
    return edges


def _solids(row: Sequence[Axes], phase: State, densities: Sequence[Density], k: np.ndarray) -> None:
    """The first density is the phase's own, and all are seen from the direction that hides least of the change."""
    edges = _box(phase, k)
    lengths = np.linalg.norm(edges, axis=1)
    squeeze = np.array([1, 1, max(1, lengths[2] / (SLENDEREST * lengths[0])) if phase.dim < 3 else 1])

    def solid(density: Density) -> Solid:
        return Solid(edges / squeeze, lambda r: density(r * squeeze), domains(phase))

    solids = [solid(density) for density in densities]
    toward = viewpoint(solids[0], solids[1:])
    for axes, each in zip(row, solids, strict=True):
        draw_solid(axes, each, toward)
    if squeeze[2] > 1:
        row[0].text(0, 0, f"z is squeezed {squeeze[2]:.2g} times", transform=row[0].transAxes, fontsize=8, va="top")


def _key(figure: Figure, phase: State, everything: bool) -> None:
    """The colours of the monomer types: of all, or of those that are drawn solid."""
    shown = [each for each in domains(phase) if everything or each.solid]
    handles = [Patch(fc=each.colour, ec=INK, linewidth=0.4) for each in shown]
    labels = [" " + plain(each.name) for each in shown]  # Matplotlib would drop a name that begins with _
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(shown), 6), frameon=False, fontsize=9)


def _draw(figure: Figure, phase: State, panels: Sequence[tuple[str, Density]], k: np.ndarray) -> None:
    """Panels in a row, of the kind that shows a wave k in this phase."""
    row = list(figure.subplots(1, len(panels), squeeze=False)[0])
    for axes, (title, _) in zip(row, panels, strict=True):
        axes.set_title(plain(title), fontsize=9.5)
    densities = [density for _, density in panels]
    if phase.dim == 3 or (phase.dim == 2 and k[2]):
        _solids(row, phase, densities, k)
        _key(figure, phase, everything=False)
    elif phase.dim == 1 and not k[2]:
        for axes, density in zip(row, densities, strict=True):
            _profiles(axes, phase, density, 4 if k.any() else 2)
        labels = [" " + plain(name) for name in phase.melt.monomers]
        figure.legend(row[0].lines, labels, loc="outside lower center", ncols=min(len(labels), 6), frameon=False)
    else:
        for axes, density in zip(row, densities, strict=True):
            _section(axes, phase, density, k)
        if len(phase.phi) == 2:
            label = plain(f"volume fraction of {phase.core}")
            figure.colorbar(ScalarMappable(_shades(phase), "Blues"), ax=row, shrink=0.7, label=label)
        else:
            _key(figure, phase, everything=True)


def draw_state(axes: Axes, phase: State) -> None:
    """A small picture of a phase, with no key, for a figure that has other things in it too."""
    density, k = _interpolated(phase, phase.phi), np.zeros(3)
    if phase.dim == 3:
        draw_solid(axes, Solid(phase.cell.vectors, density, domains(phase)), SMALL_VIEW, SMALL_PIXELS)
    else:
        _section(axes, phase, density, k)
        axes.set_axis_off()


def state(phase: State) -> Figure:
    """Density profiles in one dimension, a map in two, and the surfaces of the domains in three."""
    figure = new_figure(5.2, 4.6, phase.title)
    title = phase.group.symbol if phase.ordered and phase.dim > 1 else ""
    if title and phase.melt.sample:
        title += f", in a cell of {cell_text(phase)}"
    _draw(figure, phase, [(title, _interpolated(phase, phase.phi))], np.zeros(3))
    return figure


def superpositions(level: Mode) -> Sequence[Superposition]:
    """The most symmetric superpositions of a mode that fit in the phase's own cell, which only those at k = 0 do."""
    return () if level.k.any() else describe(level).superpositions


def mode(level: Mode) -> Figure:
    """The phase, beside the phase displaced along the mode: at k = 0, along its most symmetric superpositions."""
    phase = level.state
    if level.fields is None:
        return state(phase)
    k, rest = upright_k(phase, level.k), _interpolated(phase, phase.phi)

    def displaced(n: int) -> Density:
        change = _interpolated(phase, displacement(level, AMPLITUDE, n))
        return lambda r: rest(r) + (change(r) * np.exp(1j * r @ k)).real

    titles = [f"displaced, keeping {each.group.symbol}" for each in superpositions(level)[:2]] or ["displaced"]
    figure = new_figure(3.6 * (1 + len(titles)) + 0.4, 4.5, f"{phase.title}\n{level!r}")
    panels = [(f"the phase ({phase.group.symbol})" if phase.ordered else "the melt", rest)]
    _draw(figure, phase, panels + [(title, displaced(n)) for n, title in enumerate(titles)], k)
    return figure
