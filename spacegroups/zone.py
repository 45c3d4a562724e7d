"""The Brillouin zone: special points, standard paths, equivalent wavevectors and irreducible meshes.

k is in reciprocal vectors of the conventional cell, whose edges are the rows of `lattice`. Time reversal always holds.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .database import quiet_libraries
from .group import EXACT, ROUNDING, SPECIAL, GroupError, SpaceGroup, exact_fractions, first_independent, frozen

SAME_POINT = 1e-5  # wavevectors whose components differ by less are one
GENERAL_POSITIONS = ((0.0731, 0.1913, 0.3217), (0.4129, 0.0457, 0.1583), (0.2341, 0.3769, 0.0611))
REACH = (4, 12)  # the least and the most Miller index among which the shortest reciprocal vectors are sought
OFF_SYMMETRY = np.array([1e-4, 3e-5, 1e-5])  # moves the middle of the wedge off any plane of symmetry
IN_PLANE_WEDGE = [1, 0.3]  # a direction inside the wedge of every plane lattice
POINT_DIGITS, FINE_DIGITS = 7, 10  # to which equal points agree, and equal lengths or metrics
ATOM_SPACING, SYMMETRY_PRECISION = 10, 1e-4  # of the crystal for seekpath, which expects ångströms
EXACT_CELL = 1e-5  # the strain by which a rotation may miss the lattice
MOST_POINTS = 1e6  # of a mesh


class ReducedK(NamedTuple):
    """The given k @ `rotation` = `k` + `shift`, with a reciprocal lattice vector `shift`."""

    k: np.ndarray
    rotation: np.ndarray
    shift: np.ndarray


class Mesh(NamedTuple):
    """Irreducible points `k` with their `weights`, and for each the irreducible images of its `neighbours`."""

    k: np.ndarray
    weights: np.ndarray
    neighbours: np.ndarray


class _Zone:
    def __init__(self, group: SpaceGroup, metric: bytes) -> None:
        self.group, dim = group, group.dim
        self.lattice = np.linalg.cholesky(np.frombuffer(metric).reshape(dim, dim))
        self.reciprocal = np.linalg.inv(self.lattice).T
        reach = int(np.clip(len(group.centring), *REACH))
        h = np.indices((2 * reach + 1,) * dim).reshape(dim, -1).T - reach
        h = h[group.allows(h) & h.any(1)]
        h = h[np.argsort(np.linalg.norm(h @ self.reciprocal, axis=1), kind="stable")]
        self.primitive = h[first_independent(h)]
        self.to_primitive = np.linalg.inv(self.primitive)
        self.around = np.array(list(itertools.product((0, 1, -1), repeat=dim))) @ self.primitive

    def images(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All equivalents of k in the first zone, and the index in `laue` of the rotation that gives each."""
        k = k - np.rint(k @ self.to_primitive) @ self.primitive
        for _ in range(3):
            lengths = np.linalg.norm((k + self.around) @ self.reciprocal, axis=1)
            nearest, k = k + self.around[lengths < lengths.min() + EXACT], k + self.around[lengths.argmin()]
        turned = nearest @ self.group.laue
        return turned.reshape(-1, len(k)), np.repeat(range(len(turned)), len(nearest))

    @functools.cached_property
    def inward(self) -> np.ndarray:
        """The dot product with this is largest for the image of k in the irreducible wedge."""
        middle = np.mean(list(self.special[0].values()), 0) + OFF_SYMMETRY if self.group.dim == 3 else IN_PLANE_WEDGE
        return self.reciprocal @ (np.array(middle)[: self.group.dim] @ self.reciprocal)

    def reduce(self, k: np.ndarray) -> ReducedK:
        images, turns = self.images(k)
        best = int((images @ self.inward).round(FINE_DIGITS).argmax())
        rotation = self.group.laue[turns[best]]
        shift = np.rint(k @ rotation - images[best]).astype(int)
        return ReducedK(k @ rotation - shift + 0.0, rotation, shift)

    @functools.cached_property
    def special(self) -> tuple[dict[str, np.ndarray], list[tuple[str, str]]]:
        """The special points, and the segments of the standard path."""
        if self.group.dim == 3:
            points, segments = self._from_seekpath()
        elif self.group.dim == 2:
            points = self._plane_points()
            segments = list(itertools.pairwise([*points, "G"]))
        else:
            points, segments = {"G": np.zeros(1), "X": abs(self.primitive[0]) / 2}, [("G", "X")]
        exact = {name: exact_fractions(k, SPECIAL, EXACT / SPECIAL) for name, k in points.items()}
        # Points coincide where the lattice is more symmetric than the group. The path knows each by its first name.
        first = {
            name: next(other for other in exact if abs(exact[other] - k).max() < SAME_POINT)
            for name, k in exact.items()
        }
        distinct: dict[frozenset[str], tuple[str, str]] = {}
        for start, end in segments:
            if first[start] != first[end]:
                distinct.setdefault(frozenset((first[start], first[end])), (first[start], first[end]))
        return {name: frozen(exact[first[name]] + 0.0) for name in exact}, list(distinct.values())

    def _from_seekpath(self) -> tuple[dict[str, np.ndarray], list[tuple[str, str]]]:
        import seekpath

        # seekpath wants atoms. Three general orbits have the group's symmetry and no more.
        group = self.group
        positions = np.vstack([group.rotations @ x + group.translations for x in np.array(GENERAL_POSITIONS)]) % 1
        lattice = self.lattice * ATOM_SPACING * (len(positions) / np.linalg.det(self.lattice)) ** (1 / 3)
        with quiet_libraries():
            path = seekpath.get_path_orig_cell(
                (lattice, positions, np.repeat([1, 2, 3], len(group.rotations))), symprec=SYMMETRY_PRECISION
            )

        def renamed(name: str) -> str:
            return {"GAMMA": "G", "G": "G1"}.get(name, name.replace("_", ""))

        segments = [(renamed(a), renamed(b)) for a, b in path["path"]]
        return {renamed(name): np.array(k) for name, k in path["point_coords"].items()}, segments

    def _plane_points(self) -> dict[str, np.ndarray]:
        """The middles of the zone's edges and its corners, one of each kind, in order round the boundary."""
        faces = self.around[1:] @ self.reciprocal
        pairs = [
            pair for pair in map(np.array, itertools.combinations(faces, 2)) if abs(np.linalg.det(pair)) > ROUNDING
        ]
        candidates = [*faces / 2, *(np.linalg.solve(pair, (pair**2).sum(1) / 2) for pair in pairs)]
        points = {}
        for q in candidates:
            slack = (faces**2).sum(1) / 2 - faces @ q
            if slack.min() > -ROUNDING:
                k = self.reduce(q @ self.lattice.T).k
                points[tuple(k.round(POINT_DIGITS) + 0.0)] = k, (slack < ROUNDING).sum() > 1
        ordered = sorted(points.values(), key=lambda entry: np.arctan2(*entry[0][::-1]))
        corners = sum(corner for _, corner in ordered)
        hexagonal, square = len(self.group.laue) % 3 == 0, len(ordered) == 2
        edge_names = iter("M" if hexagonal else "XYS")
        rectangular = len(ordered) == 3 and corners == 1 and abs(self.primitive).sum() == 2
        if hexagonal:
            corner_names = iter("K")
        elif square:
            corner_names = iter("M")
        else:
            corner_names = iter(["S"] if rectangular else ["H", "H1", "H2"])
        return {"G": np.zeros(2)} | {next(corner_names if corner else edge_names): k for k, corner in ordered}


_cached_zone = functools.lru_cache(maxsize=64)(_Zone)


def _zone(group: SpaceGroup, lattice: Any) -> _Zone:
    lattice = np.array(lattice, float, ndmin=2)
    if lattice.shape != (group.dim, group.dim) or not np.isfinite(lattice).all() or not np.linalg.det(lattice):
        raise GroupError(f"The lattice must be {group.dim} independent rows of {group.dim} numbers.")
    metric = lattice @ lattice.T / (lattice[0] @ lattice[0])
    if abs(group.rotations.transpose(0, 2, 1) @ metric @ group.rotations - metric).max() > EXACT_CELL * metric.max():
        raise GroupError(f"The lattice lacks the symmetry of {group.symbol}.")
    return _cached_zone(group, (metric.round(FINE_DIGITS) + 0.0).tobytes())


def special_points(group: SpaceGroup, lattice: Any) -> dict[str, np.ndarray]:
    """The special points by name, with "G" for Γ. In 3D the names are those of Hinuma et al. (seekpath)."""
    return dict(_zone(group, lattice).special[0])


def standard_path(group: SpaceGroup, lattice: Any) -> str:
    """A path such as "G-H-N-G-P-H|P-N", in which "|" is a jump."""
    path, last = "", None
    for start, end in _zone(group, lattice).special[1]:
        path, last = path + (f"-{end}" if start == last else f"|{start}-{end}"), end
    return path[1:]


def reduce_k(group: SpaceGroup, lattice: Any, k: Any) -> ReducedK:
    """The one equivalent of k that lies in the irreducible wedge of the first zone."""
    return _zone(group, lattice).reduce(np.array(k, float))


def name_k(group: SpaceGroup, lattice: Any, k: Any) -> str:
    """ "P" or "between P and H" for any equivalent of a point on the standard path, and else ""."""
    zone = _zone(group, lattice)
    images, (points, segments) = zone.images(np.array(k, float))[0], zone.special
    for name, point in points.items():
        if abs(images - point).max(1).min() < SAME_POINT:
            return name
    for start, end in segments:
        offsets, line = images - points[start], points[end] - points[start]
        share = np.clip(offsets @ line / (line @ line), 0, 1)
        if abs(offsets - np.outer(share, line)).max(1).min() < SAME_POINT:
            return f"between {start} and {end}"
    return ""


def irreducible_mesh(group: SpaceGroup, lattice: Any, spacing: float, shifted: bool = False) -> Mesh:
    """A uniform mesh with steps of at most `spacing` (2π / length) along each reciprocal vector.

    It holds Γ and the halves of the reciprocal vectors; or, if `shifted`, it lies midway between those points.
    """
    zone, dim = _zone(group, lattice), group.dim
    lengths = 2 * np.pi * np.linalg.norm(np.linalg.inv(np.array(lattice, float, ndmin=2)), axis=0)
    if not 0 < spacing < math.inf or (lengths / spacing + 1).prod() > MOST_POINTS:
        raise GroupError(f"The spacing of a mesh must be positive, and not so fine as {spacing!r}.")
    # Equivalent wavevectors are the orbits of a space group in k-space, on a box that the reciprocal lattice repeats.
    period = next(n for n in itertools.count(1) if group.allows(n * np.eye(dim)).all())
    h = np.indices((period,) * dim).reshape(dim, -1).T
    rotations = sorted(group.laue.transpose(0, 2, 1), key=lambda R: bool((np.eye(dim) != R).any()))
    operations = [(R, t / period) for R in rotations for t in h[group.allows(h)]]
    dual = SpaceGroup([R for R, _ in operations], [t for _, t in operations])
    stride = 2 if shifted else 1
    box = dual.legal_grid(stride * period * 2 * np.ceil(lengths / spacing / 2 - ROUNDING), smooth=False)
    labels = dual.orbits(box)[(slice(stride - 1, None, stride),) * dim]
    _, first, inverse, counts = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    index = np.array(np.unravel_index(first, labels.shape)).T
    steps = np.array([step for step in itertools.product((0, 1, -1), repeat=dim) if any(step)])
    neighbours = inverse.ravel()[
        np.ravel_multi_index(np.moveaxis(index[:, None] + steps, -1, 0), labels.shape, mode="wrap")
    ]
    k = [zone.reduce(x).k for x in (stride * index + stride - 1) * period / np.array(box)]
    return Mesh(np.array(k), counts / counts.sum(), neighbours)
