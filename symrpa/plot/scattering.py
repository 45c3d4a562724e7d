"""Detector images and powder curves."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..observables.scattering import Scattering
from ..result import vector_text
from .style import BLUE, INK, RED, new_figure


def _detector(axes: Axes, result: Scattering) -> None:
    across, other = result.q[1, 0] - result.q[0, 0], result.q[0, 1] - result.q[0, 0]
    frame = np.linalg.qr(np.c_[across, other])[0]
    frame *= np.sign(frame[abs(frame).argmax(0), [0, 1]])
    finite = result.intensity[np.isfinite(result.intensity)]
    top = finite.max()
    scale = LogNorm(max(np.quantile(finite, 0.02), 1e-5 * top), top)
    image = np.clip(result.intensity, scale.vmin, top)  # Bragg pixels saturate
    x, y = np.moveaxis(result.q @ frame, -1, 0)
    corners = np.moveaxis(np.indices(np.add(image.shape, 1).tolist()) - 0.5, 0, -1) @ [across, other] + result.q[0, 0]
    edges = np.moveaxis(corners @ frame, -1, 0)
    mesh = axes.pcolormesh(edges[0], edges[1], image, norm=scale, cmap=colormaps["inferno"], rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label="diffuse intensity I(q)", shrink=0.85)
    reach = np.hypot(x, y)[~np.isnan(image)].max()
    spots = result.spots[np.linalg.norm(result.spots[:, :3], axis=1) < reach]
    if len(spots):
        sizes = 8 + 90 * (spots[:, 3] / max(peak.intensity for peak in result.peaks)) ** 0.35
        axes.scatter(
            spots[:, :3] @ frame[:, 0],
            spots[:, :3] @ frame[:, 1],
            s=sizes,
            facecolors="none",
            edgecolors="#56e0ff",
            label="Bragg peaks",
        )
        axes.legend(loc="upper right", fontsize=8, frameon=False, borderpad=0, handletextpad=0)
    labels = [f"q along {vector_text(axis, 2)}, in {result.unit}" for axis in frame.T]
    axes.set(aspect="equal", xlabel=labels[0], ylabel=labels[1], xlim=(-reach, reach), ylim=(-reach, reach))


def _curve(axes: Axes, result: Scattering) -> None:
    powder = result.kind == "powder"
    q = result.q if powder else np.linalg.norm(result.q, axis=1)
    shown = np.isfinite(result.intensity) & (result.intensity > 0)
    axes.plot(q[shown], result.intensity[shown], "-" if powder else "o", color=BLUE)
    axes.set(xlabel=f"q, in {result.unit}", ylabel="diffuse intensity I(q)" + ", powder average" * powder, yscale="log")
    if not result.peaks:
        return
    right = axes.twinx()
    at = np.array([peak.q for peak in result.peaks])
    heights = np.array([peak.multiplicity * peak.intensity for peak in result.peaks])
    floor = max(heights.min() / 5, 1e-6 * heights.max())
    right.vlines(at, floor, np.maximum(heights, floor), color=RED, linewidth=1.2)
    labelled: list[float] = []
    for n in np.argsort(-heights):
        if heights[n] > floor and all(abs(at[n] - other) > 0.022 * at.max() for other in labelled):
            labelled.append(at[n])
            text = " ".join(map(str, result.peaks[n].indices))
            right.annotate(
                text,
                (at[n], heights[n]),
                (0, 2),
                textcoords="offset points",
                ha="center",
                rotation=90,
                fontsize=7,
                color=INK,
            )
    right.set(yscale="log", ylim=(floor, 30 * heights.max()))
    right.set_ylabel("Bragg intensity × multiplicity", color=RED)


def scattering(result: Scattering) -> Figure:
    """A detector image, or the intensity against |q| with the Bragg peaks marked."""
    figure = new_figure(6.2, 5 if result.kind == "detector" else 4.2, result.state.title)
    (_detector if result.kind == "detector" else _curve)(figure.subplots(), result)
    return figure
