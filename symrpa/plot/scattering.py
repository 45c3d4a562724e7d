"""Detector images and powder curves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..observables.scattering import Scattering
from .detector import draw_detector
from .labels import Labels
from .style import BLUE, RED, new_figure

ABOVE = (90, 70, 110)  # the directions, in degrees, in which a peak's label may lie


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
    labels = Labels(right)
    for n in np.argsort(-heights):
        if heights[n] > floor:
            text = " ".join(map(str, result.peaks[n].indices))
            labels.add(text, (at[n], heights[n]), ABOVE, rotation=90, fontsize=7)
    right.set(yscale="log", ylim=(floor, 30 * heights.max()))
    right.set_ylabel("Bragg intensity × multiplicity", color=RED)


def scattering(result: Scattering) -> Figure:
    """A detector image, or the intensity against |q| with the Bragg peaks marked."""
    figure = new_figure(6.2, 5 if result.kind == "detector" else 4.2, result.state.title)
    (draw_detector if result.kind == "detector" else _curve)(figure.subplots(), result)
    return figure
