"""The image of a single crystal's scattering, as an image plate would record it."""

import numpy as np
import scipy.ndimage
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.patches import Circle

from ..observables.scattering import Scattering
from ..result import vector_text

PIXELS = 800
DECADES = 5  # the widest range of the colour scale
SPOT_RADII = (0.004, 0.016)  # of the faintest and of the strongest Bragg spot, as shares of the plate's radius
SPOT_DECADES = 6  # between those two
BEAM_STOP = 0.045  # its radius, likewise
HOUSING = "#2b2b2e"


def _plane(result: Scattering) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal axes [3, 2] of the detector's plane, and the two steps [2, 2] of the mesh along them."""
    steps = np.array([result.q[1, 0] - result.q[0, 0], result.q[0, 1] - result.q[0, 0]])
    frame = np.linalg.qr(steps.T)[0]
    frame *= np.sign(frame[abs(frame).round(6).argmax(0), [0, 1]])
    return frame, steps @ frame


def _log_intensity(result: Scattering, floor: float) -> np.ndarray:
    """log I at every point of the mesh: where it diverges that of the brightest neighbour, beyond the rim the nearest.

    Beside a Bragg vector, a mode that is softer than the grid's error can turn the divergence negative.
    """
    diverges = np.isinf(result.intensity) | (result.intensity < -floor)
    values = np.log(np.maximum(np.where(np.isfinite(result.intensity), result.intensity, floor), floor))
    values = np.where(diverges, scipy.ndimage.maximum_filter(values, 3), values)
    nearest = scipy.ndimage.distance_transform_edt(np.isnan(result.intensity), return_indices=True)[1]
    return values[tuple(nearest)]


def _diffuse(result: Scattering, plate: np.ndarray, floor: float) -> np.ndarray:
    """The intensity at the points plate[row, column, 2], by a cubic spline through its logarithm on the mesh."""
    frame, steps = _plane(result)
    where = np.moveaxis((plate - result.q[0, 0] @ frame) @ np.linalg.inv(steps), -1, 0)
    image = scipy.ndimage.map_coordinates(_log_intensity(result, floor), where, order=3, mode="nearest")
    # An oblique mesh leaves a grain along its own axes, which a round blur of a third of its pitch takes out.
    blur = np.linalg.norm(steps, axis=1).max() / 3 / (plate[0, 1, 0] - plate[0, 0, 0])
    return np.exp(scipy.ndimage.gaussian_filter(image, blur))


def _bragg(result: Scattering, plate: np.ndarray, radius: float) -> np.ndarray:
    """How far each pixel is saturated by a Bragg spot, from 0 to 1. A spot's size grows with log intensity."""
    saturation, axis = np.zeros(plate.shape[:2]), plate[0, :, 0]
    if len(result.spots):
        strengths = np.log10(result.spots[:, 3] / max(peak.intensity for peak in result.peaks))
        widths = radius * np.interp(strengths, (-SPOT_DECADES, 0), SPOT_RADII)
        centres = result.spots[:, :3] @ _plane(result)[0]
        x, y = (np.exp(-(((axis - along[:, None]) / widths[:, None]) ** 2)) for along in centres.T)
        saturation = np.e * y.T @ x  # 1 at a spot's radius
    return np.minimum(saturation, 1)


def draw_detector(axes: Axes, result: Scattering) -> None:
    """A round plate, with the diffuse intensity on a logarithmic scale, white Bragg spots and a beam stop."""
    finite = result.intensity[np.isfinite(result.intensity)]
    scale = LogNorm(max(np.quantile(finite, 0.02), finite.max() / 10**DECADES), finite.max())
    colours = ScalarMappable(scale, colormaps["inferno"])
    frame, steps = _plane(result)
    rim = np.linalg.norm(result.q[~np.isnan(result.intensity)], axis=1).max()
    radius = rim - np.linalg.norm(steps, axis=1).min() / 2
    plate = np.stack(np.meshgrid(*[np.linspace(-rim, rim, PIXELS)] * 2), -1)
    image = colours.to_rgba(_diffuse(result, plate, float(scale.vmin or 0) / 2))[..., :3]
    image += _bragg(result, plate, radius)[..., None] * (1 - image)
    drawn = axes.imshow(np.clip(image, 0, 1), origin="lower", extent=(-rim, rim, -rim, rim))
    drawn.set_clip_path(Circle((0, 0), radius, transform=axes.transData))
    axes.add_patch(Circle((0, 0), radius, fill=False, edgecolor="#77777c", linewidth=0.8))
    axes.add_patch(Circle((0, 0), BEAM_STOP * radius, facecolor=HOUSING, edgecolor="#77777c", linewidth=0.5))
    label = "diffuse intensity I(q)" + ("; Bragg peaks are white" if len(result.spots) else "")
    axes.figure.colorbar(colours, ax=axes, label=label, shrink=0.85)
    across, up = (f"q along {vector_text(axis, 2)}, in {result.unit}" for axis in frame.T)
    limits = (-1.03 * rim, 1.03 * rim)
    axes.set(facecolor=HOUSING, xlabel=across, ylabel=up, xlim=limits, ylim=limits)
