"""Still pictures of domains in three dimensions: choosing where to look from, and casting a ray for each pixel."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.ndimage
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from .domains import Domain
from .style import INK

Density = Callable[[np.ndarray], np.ndarray]  # [monomer, ...] at Cartesian points [..., 3]

VOXELS = 56  # along the side of a cube as large as the box
PIXELS = 600  # across a picture, which is about 3 inches at 200 dpi
PROBES = 1500  # points of the surface from which a viewpoint is judged
# A view along an edge or a face of the box loses its depth, so these keep clear of them. Degrees.
AZIMUTHS = [quarter + angle for quarter in (0, 90, 180, 270) for angle in (14, 22, 32, 58, 68, 76)]
ELEVATIONS = (14, 22, 32, 45)
AS_GOOD = 0.97  # of the views whose merit is this near the best, the lowest is taken
LIGHT = np.array([-0.3, 0.5, 0.81])  # to the right, up, and toward the viewer
CUT_PALENESS = 0.5  # the share of white where the box cuts a domain open


class Solid:
    """The solid domains within the box of `edges`, on a mesh. Positions in the box run from 0 to 1 along each edge."""

    def __init__(self, edges: np.ndarray, density: Density, domains: Sequence[Domain]) -> None:
        lengths = np.linalg.norm(edges, axis=1)
        self.edges, self.voxel = edges, np.prod(lengths) ** (1 / 3) / VOXELS
        self.counts = np.ceil(lengths / self.voxel).astype(int)
        mesh = np.moveaxis(np.indices(self.counts + 1), 0, -1) / self.counts
        shown = [
            (phi - each.level, each) for phi, each in zip(density(mesh @ edges), domains, strict=True) if each.solid
        ]
        excess = np.array([values for values, _ in shown])
        #: Positive within a domain, and the colour of that domain.
        self.excess, self.owner = excess.max(0), excess.argmax(0)
        self.colours = np.array([to_rgb(each.colour) for _, each in shown])

    def at(self, values: np.ndarray, points: np.ndarray, order: int = 1) -> np.ndarray:
        """Values on the mesh, interpolated at points[n, 3]."""
        return scipy.ndimage.map_coordinates(values, (points * self.counts).T, order=order, mode="nearest")

    def normals(self, points: np.ndarray) -> np.ndarray:
        """Cartesian unit vectors out of the domains."""
        slopes = np.stack([self.at(slope, points) for slope in np.gradient(self.excess, edge_order=2)], -1)
        return _unit(-(slopes * self.counts) @ np.linalg.inv(self.edges).T)

    def skin(self) -> np.ndarray:
        """The indices [n, 3] of the mesh points just outside the domains."""
        inside = self.excess > 0
        return np.argwhere(scipy.ndimage.binary_dilation(inside, iterations=2) & ~scipy.ndimage.binary_dilation(inside))


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), np.finfo(float).tiny)


def direction(azimuth: float, elevation: float) -> np.ndarray:
    """The unit vector toward a viewer at these angles, in degrees."""
    a, e = np.radians([azimuth, elevation])
    return np.array([np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)])


def exposure(solid: Solid, reference: Solid | None, directions: np.ndarray) -> np.ndarray:
    """From each direction, the area that the uncovered surface takes in the picture, as a share of its whole area.

    A part of the surface counts by how far it has moved from `reference`, if there is one.
    """
    skin = np.random.default_rng(0).permutation(solid.skin())[:PROBES]
    weights = np.ones(len(skin)) if reference is None else (solid.excess - reference.excess)[tuple(skin.T)] ** 2
    if not weights.any():
        return np.zeros(len(directions))
    areas = np.maximum(directions @ solid.normals(skin / solid.counts).T, 0) * weights / weights.sum()
    inside = np.pad(solid.excess > 0, 1)  # a ray that has left the box meets the empty padding
    depths = np.arange(1, np.linalg.norm(solid.counts), 3)[:, None] * solid.voxel
    shares = []
    for toward, area in zip(directions @ np.linalg.inv(solid.edges), areas, strict=True):
        rays = 1 + skin[area > 0].T[:, None] + np.rint(depths * toward * solid.counts).astype(int).T[..., None]
        covered = inside.take(np.ravel_multi_index(tuple(rays), inside.shape, mode="clip")).any(0)
        shares.append(area[area > 0] @ ~covered)
    return np.array(shares)


def viewpoint(phase: Solid, changed: Sequence[Solid] = ()) -> np.ndarray:
    """The direction from which most is seen of the phase, and of what changes in each of the others."""
    directions = np.array([direction(a, e) for e, a in itertools.product(ELEVATIONS, AZIMUTHS)])
    seen = np.array([exposure(phase, None, directions), *(exposure(each, phase, directions) for each in changed)])
    merit = np.prod(seen[seen.any(1)], axis=0)  # a product, so that no panel is given up for the others
    return directions[np.argmax(merit >= AS_GOOD * merit.max())]


def _first_hits(solid: Solid, start: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each ray start + depth × step goes before it meets a domain, or infinity; and where it enters the box."""
    with np.errstate(divide="ignore", invalid="ignore"):
        walls = np.stack([-start / step, (1 - start) / step])
    entries, leave = walls.min(0), walls.max(0).min(1)
    depth, hits = entries.max(1), np.full(len(start), np.inf)
    if solid.excess.max() <= 0:
        return hits, entries
    # A ray may leap by its distance from the nearest domain, less the size of a voxel. Both are in voxels here.
    leaps = np.maximum(scipy.ndimage.distance_transform_edt(solid.excess <= 0) - 2, 0.7)
    leaps /= np.linalg.norm(step * solid.counts)
    rays = np.flatnonzero(depth < leave)
    last_depth, last_value = depth[rays], np.full(len(rays), -1.0)
    while len(rays):
        points = start[rays] + depth[rays, None] * step
        value = solid.at(solid.excess, points)
        met = value > 0
        share = value[met] / (value[met] - last_value[met])
        hits[rays[met]] = depth[rays[met]] - share * (depth[rays[met]] - last_depth[met])
        going = ~met & (depth[rays] < leave[rays])
        rays, last_value = rays[going], value[going]
        last_depth = depth[rays]
        depth[rays] = np.minimum(last_depth + solid.at(leaps, points[going], order=0), leave[rays])
    return hits, entries


def draw_solid(axes: Axes, solid: Solid, toward: np.ndarray, pixels: int = PIXELS) -> None:
    """The domains as seen from the direction `toward`, with the edges of their box."""
    right = _unit(np.cross([0, 0, 1], toward))
    view = np.array([right, np.cross(toward, right), toward])
    corners = np.indices((2, 2, 2)).reshape(3, -1).T
    seen = corners @ solid.edges @ view.T
    low, high = seen.min(0), seen.max(0)
    across, up = np.ceil(pixels * (high - low)[:2] / (high - low)[:2].max()).astype(int)
    x, y = np.meshgrid(np.linspace(low[0], high[0], across), np.linspace(low[1], high[1], up))
    to_box = view @ np.linalg.inv(solid.edges)
    start, step = np.stack([x, y, np.full_like(x, high[2])], -1).reshape(-1, 3) @ to_box, -to_box[2]
    depth, entries = _first_hits(solid, start, step)

    hit = np.isfinite(depth)
    points, cut = start[hit] + depth[hit, None] * step, (depth == entries.max(1))[hit, None]
    faces = _unit(np.linalg.inv(solid.edges).T * -np.sign(step)[:, None])
    normals = np.where(cut, faces[entries[hit].argmax(1)], solid.normals(points))
    colours = solid.colours[solid.at(solid.owner, points, order=0)]
    colours = np.where(cut, colours + CUT_PALENESS * (1 - colours), 0.12 + 0.95 * colours)
    lit = np.maximum(normals @ (LIGHT @ view), 0)[:, None]
    nearness = 1 - depth[hit, None] / (high[2] - low[2])
    image = np.ones((len(depth), 3))
    image[hit] = colours * (0.5 + 0.55 * lit) * (0.7 + 0.35 * nearness) + 0.18 * lit**24  # diffuse light and a gloss
    image = scipy.ndimage.gaussian_filter(np.clip(image, 0, 1).reshape(up, across, 3), (0.6, 0.6, 0))  # soft outlines
    axes.imshow(np.clip(image, 0, 1), origin="lower", extent=(low[0], high[0], low[1], high[1]))

    farthest = int(seen[:, 2].argmin())
    for a, b in itertools.combinations(range(len(corners)), 2):
        if abs(corners[a] - corners[b]).sum() == 1 and farthest not in (a, b):
            axes.plot(*seen[[a, b], :2].T, color=INK, linewidth=0.5, clip_on=False)
    axes.set_axis_off()
