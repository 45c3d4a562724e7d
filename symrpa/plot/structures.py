"""Pictures of a phase, and of the phase displaced along a mode."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.ndimage
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from ..response.anatomy import describe, displacement
from ..response.modes import Mode
from ..response.wavevector import cartesian_k
from ..scft.state import State
from .style import BLUE, INK, ORANGE, new_figure, plain

AMPLITUDE = 0.6
Density = Callable[[np.ndarray], np.ndarray]  # of Cartesian points [..., 3]


def _interpolated(phase: State, field: np.ndarray) -> Density:
    """A periodic field of the state, anywhere."""
    if not phase.dim:
        return lambda r: np.full(r.shape[:-1], field[0])
    spline = scipy.ndimage.spline_filter(field, 2, output=np.result_type(field, float), mode="grid-wrap")
    to_grid = np.linalg.inv(phase.cell.vectors) * phase.grid

    def density(r: np.ndarray) -> np.ndarray:
        where = np.moveaxis(r[..., : phase.dim] @ to_grid, -1, 0)
        return scipy.ndimage.map_coordinates(spline, where, order=2, mode="grid-wrap", prefilter=False)

    return density


def _section(axes: Axes, phase: State, density: Density, k: np.ndarray, limits: tuple[float, float]) -> Any:
    """A plane through layers or cylinders: across the cylinders, unless the wave runs along them."""
    size, uniform = 3.2 * max(phase.cell.lengths), float(np.linalg.norm(k[phase.dim :]))
    up = np.r_[np.zeros(phase.dim), k[phase.dim :]] / uniform if uniform else np.eye(3)[1]
    height = 2.2 * 2 * np.pi / uniform if uniform else size
    across = np.eye(3)[0] if phase.dim else np.cross(up, np.roll(up, 1) + [0.1, 0.2, 0]) / 2
    size = size if phase.dim else height
    x, y = np.meshgrid(np.linspace(0, size, 300), np.linspace(0, height, 300))
    image = density(x[..., None] * across + y[..., None] * up)
    axes.set(xlabel=r"$x / b\sqrt{N}$", ylabel=rf"${'z' if uniform else 'y'} / b\sqrt{{N}}$")
    axes.set_aspect("equal" if height < 3 * size else "auto")
    drawn = axes.imshow(image, origin="lower", extent=(0, size, 0, height), cmap="Blues", aspect=axes.get_aspect())
    drawn.set_clim(*limits)
    return drawn


def _surface(axes: Axes, edges: np.ndarray, density: Density, level: float) -> None:
    """Where the density exceeds `level` in the box of `edges`, by casting a ray for each pixel."""
    size = 72
    volume = density(np.moveaxis(np.indices((size + 1,) * 3), 0, -1) / size @ edges) - level
    toward = np.array([0.82, 0.44, 0.37]) / np.linalg.norm([0.82, 0.44, 0.37])
    right = np.cross([0, 0, 1], toward) / np.linalg.norm(toward[:2])
    view = np.array([right, np.cross(toward, right), toward])
    corners = np.indices((2, 2, 2)).reshape(3, -1).T
    seen = corners @ edges @ view.T
    low, high = seen.min(0), seen.max(0)
    x, y = np.meshgrid(*np.linspace(low[:2], high[:2], 420).T)
    inverse = view @ np.linalg.inv(edges)
    start, step = np.stack([x, y, np.full_like(x, high[2])], -1).reshape(-1, 3) @ inverse, -inverse[2]
    with np.errstate(divide="ignore"):
        walls = np.stack([-start / step, (1 - start) / step])
    enter, leave, face = walls.min(0).max(1), walls.max(0).min(1), walls.min(0).argmax(1)

    def sample(points: np.ndarray) -> np.ndarray:
        return scipy.ndimage.map_coordinates(volume, points.T * size, order=1, mode="nearest")

    depth, stride = enter.copy(), (high[2] - low[2]) / 200
    rays = np.flatnonzero(enter < leave)
    hit, before = np.zeros(len(depth), bool), np.zeros(len(depth))
    while len(rays):
        value = sample(start[rays] + depth[rays, None] * step)
        inside = rays[value > 0]
        hit[inside] = True
        depth[inside] -= stride * (before[inside] < 0) * value[value > 0] / (value[value > 0] - before[inside])
        before[rays], rays = value, rays[value <= 0]
        depth[rays] += stride
        rays = rays[depth[rays] < leave[rays]]
    points, cut = start[hit] + depth[hit, None] * step, (depth == enter)[hit]
    slope = np.stack([sample(points + d) - sample(points - d) for d in np.eye(3) / size], -1)
    normals = np.where(cut[:, None], np.eye(3)[face[hit]], slope) @ np.linalg.inv(edges).T
    light = abs(normals @ (np.array([0.25, 0.45, 0.86]) @ view)) / np.maximum(np.linalg.norm(normals, axis=1), 1e-30)
    shade = (0.4 + 0.6 * light) * (1.15 - 0.6 * depth[hit] / (high[2] - low[2]))
    image = np.ones((len(depth), 3))
    image[hit] = np.clip(
        shade[:, None] * np.where(cut[:, None], to_rgb(ORANGE), 0.25 + 0.85 * np.array(to_rgb(BLUE))), 0, 1
    )
    axes.imshow(image.reshape(*x.shape, 3), origin="lower", extent=(low[0], high[0], low[1], high[1]))
    hidden = int(seen[:, 2].argmin())
    for a, b in zip(*np.nonzero(np.triu(abs(corners[:, None] - corners).sum(2) == 1)), strict=True):
        if hidden not in (a, b):
            axes.plot(*seen[[a, b], :2].T, color=INK, linewidth=0.6, clip_on=False)
    axes.set_axis_off()


def _draw(figure: Figure, phase: State, panels: list[tuple[str, Density]], k: np.ndarray) -> None:
    core = phase.phi[phase.melt.monomers.index(phase.core)]
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, density) in zip(row, panels, strict=True):
        axes.set_title(plain(title), fontsize=9.5)
        if phase.dim == 3:
            level = (core.min() + core.max()) / 2
            _surface(axes, phase.cell.vectors * (2 if k.any() else 1), density, level)
        else:
            margin = 0.15 * np.ptp(core) if phase.ordered else 0.2
            image = _section(axes, phase, density, k, (max(core.min() - margin, 0), min(core.max() + margin, 1)))
    if phase.dim < 3:
        figure.colorbar(image, ax=row, shrink=0.7, label=plain(f"volume fraction of {phase.core}"))


def state(phase: State) -> Figure:
    """Density profiles in one dimension, a map of the core in two, and its surface in three."""
    figure = new_figure(5.2, 4.4, phase.title)
    if phase.dim > 1:
        core = _interpolated(phase, phase.phi[phase.melt.monomers.index(phase.core)])
        _draw(figure, phase, [(f"{phase.group.symbol}, domains of {phase.core}", core)], np.zeros(3))
        return figure
    axes, x = figure.subplots(), np.linspace(0, 2 * phase.cell.lengths[0], 400)
    lines = [axes.plot(x, _interpolated(phase, phi)(x[:, None]))[0] for phi in phase.phi]
    axes.legend(lines, [" " + plain(name) for name in phase.melt.monomers])
    axes.set(xlabel=r"$x / b\sqrt{N}$", ylabel="volume fraction", xlim=(0, x[-1]), ylim=(0, 1))
    return figure


def mode(found: Mode) -> Figure:
    """The phase, beside the phase displaced along the mode: at k = 0, along its most symmetric superpositions."""
    phase, i = found.state, found.state.melt.monomers.index(found.state.core)
    if found.fields is None:
        return state(phase)
    k, core = cartesian_k(phase, np.pad(found.k, (0, 3 - len(found.k)))), _interpolated(phase, phase.phi[i])

    def displaced(n: int) -> Density:
        change = _interpolated(phase, displacement(found, AMPLITUDE, n)[i])
        return lambda r: core(r) + (change(r) * np.exp(1j * r @ k)).real

    titles = [f"displaced, keeping {each.group.symbol}" for each in describe(found).superpositions[:2]] or ["displaced"]
    figure = new_figure(3.6 * (1 + len(titles)) + 0.4, 4.2, f"{phase.title}\n{found!r}")
    panels = [(f"the phase ({phase.group.symbol})" if phase.ordered else "the melt", core)]
    _draw(figure, phase, panels + [(title, displaced(n)) for n, title in enumerate(titles)], k)
    return figure
