"""The wavevectors of each kind of scattering pattern, and how their intensities become that pattern."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spacegroups import irreducible_mesh

from ..errors import InputError, finite, whole
from ..machine import require_memory
from ..numerics import EXACT_DIGITS
from ..response.wavevector import cartesian_k
from ..scft.scales import wavenumber
from ..scft.state import State

IN_PLANE = 1e-6  # of a vector's length: how near it must lie to a plane or a line, to be in it
LARGEST_BEAM = 6  # of an index; the reflections of a higher zone are too sparse to span a detector
FEWEST_PIXELS = 4
PIXEL_BYTES, POINT_BYTES = 5e3, 2e3  # for each wavevector of a detector, and of a powder's mesh
# A powder's lengths in q are relative to `wavenumber`.
SMOOTHING = 0.03  # the width of the Gaussian, about the resolution of an instrument
MESH_SPACING = {1: 1 / 16, 2: 1 / 10, 3: 1 / 8}  # by dimension; more dimensions put more points into each shell
HEIGHT_SPACING = 1 / 14  # along the uniform directions


class Plan(NamedTuple):
    """The q[..., 3] to compute at, in 1 / b√N, and how to turn their intensities into the result's q and intensity."""

    q: np.ndarray
    finish: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    normal: np.ndarray | None = None


def single_points(q: Any, length: float) -> Plan:
    """One Cartesian q or a list of them, in units of 1 / `length`."""
    try:
        points = np.array(q, float, ndmin=2) * length
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.shape[1:] != (3,) or not np.isfinite(points).all() or not len(points):
        raise InputError(f"q must be three finite Cartesian components, or a list of such, not {q!r}.")
    return Plan(points, lambda values: (points, values))


def _edges_normal_to(state: State, beam: Sequence[int]) -> list[np.ndarray]:
    """The two shortest independent reciprocal vectors that are normal to a lattice direction."""
    is_whole = np.shape(beam) == (3,) and all(finite(x, "The beam") == int(x) for x in beam)
    if not is_whole or not 0 < max(map(abs, beam)) <= LARGEST_BEAM:
        raise InputError(f"The beam is a lattice direction of three small whole numbers, such as 1 1 1, not {beam!r}.")
    units = np.diag([wavenumber(state)] * 3)
    units[: state.dim, : state.dim] = state.cell.reciprocal[: state.dim, : state.dim]
    h = np.indices((4 * LARGEST_BEAM + 1,) * 3).reshape(3, -1).T[::-1] - 2 * LARGEST_BEAM
    inside = (h @ units)[(h @ np.array(beam) == 0) & h.any(1)]
    inside = inside[np.argsort(np.linalg.norm(inside, axis=1).round(EXACT_DIGITS), kind="stable")]
    return [inside[0], next(x for x in inside if np.linalg.norm(np.cross(x, inside[0])) > IN_PLANE * (x @ x))]


def detector_plane(state: State, beam: Sequence[int], reach: float, pixels: int) -> Plan:
    """A disc of this radius normal to the beam, on a refinement of the reciprocal lattice."""
    edges, pitch = _edges_normal_to(state, beam), 2 * reach / whole(pixels, "pixels", FEWEST_PIXELS)
    require_memory(PIXEL_BYTES * pixels**2, f"A detector of {pixels} pixels across", "Ask for fewer.")
    steps = np.array([edge / max(1, round(np.linalg.norm(edge) / pitch)) for edge in edges])
    counts = np.ceil(reach * np.linalg.norm(np.linalg.pinv(steps), axis=0)).astype(int)
    q = np.moveaxis(np.indices(2 * counts + 1), 0, -1) @ steps - counts @ steps
    seen = np.linalg.norm(q, axis=-1) <= reach

    def finish(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        image = np.full(seen.shape, np.nan)
        image[seen] = values
        return q, image

    normal = np.cross(edges[0], edges[1])
    return Plan(q[seen], finish, normal / np.linalg.norm(normal))


def _ball(state: State, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Wavevectors that fill a ball evenly but for symmetry, none of them a Bragg vector; and their weights."""
    scale, dim = wavenumber(state), state.dim
    mesh = irreducible_mesh(state.group, state.cell.vectors, MESH_SPACING[dim] * scale, shifted=True)
    span = np.ceil(radius * np.array(state.cell.lengths) / (2 * np.pi)).astype(int) + 2
    size = POINT_BYTES * len(mesh.k) * np.prod(2.0 * span + 1)
    require_memory(size, "A powder curve to this q", "Choose a smaller one.")
    h = np.indices(tuple(2 * span + 1)).reshape(dim, -1).T - span
    h = h[state.group.allows(h)]
    q = cartesian_k(state, np.pad((mesh.k[:, None] + h).reshape(-1, dim), ((0, 0), (0, 3 - dim))))
    weights = np.repeat(mesh.weights, len(h))
    if dim < 3:  # along two uniform directions, each height stands for a ring
        heights = np.arange(0.5, radius / (HEIGHT_SPACING * scale)) * HEIGHT_SPACING * scale
        q = (q[:, None] + np.outer(heights, [0, 0, 1])).reshape(-1, 3)
        weights = np.outer(weights, heights ** (2 - dim)).ravel()
    inside = np.linalg.norm(q, axis=1) < radius
    return q[inside], weights[inside]


def powder_mesh(state: State, reach: float, points: int) -> Plan:
    """The mean over directions, at so many wavenumbers up to `reach`."""
    radii, width = np.linspace(0, reach, whole(points, "points", 2) + 1)[1:], SMOOTHING * wavenumber(state)
    if not state.ordered:
        return Plan(np.outer(radii, [1, 0, 0]), lambda values: (radii, values))
    q, weights = _ball(state, reach + 2 * width)
    size = np.linalg.norm(q, axis=1)

    def finish(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shown = radii[radii > size.min()]
        exponent = -(((shown[:, None] - size) / width) ** 2) / 2
        kernel = np.exp(exponent - exponent.max(1, keepdims=True)) * weights / size**2
        return shown, kernel @ values / kernel.sum(1)

    return Plan(q, finish)
