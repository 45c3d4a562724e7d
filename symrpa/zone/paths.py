"""Paths through the zone, and beyond it along the uniform directions of lamellae and cylinders."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spacegroups import standard_path

from ..errors import InputError, whole
from ..response.wavevector import cartesian_k, named_points, padded, read_k
from ..result import vector_text
from ..scft.scales import wavenumber
from ..scft.state import State

HEIGHT = 1.5  # of the points named with a final z, in units of `wavenumber`
UNIFORM_START, UNIFORM_END = 0.3, 2.5  # likewise, the path of the disordered melt, on both sides of its softest wave


class Path(NamedTuple):
    """Points k[n, 3] with their distances along the path, and the index and name of each corner.

    Where the path jumps, two corners follow each other at one distance.
    """

    k: np.ndarray
    distance: np.ndarray
    corners: tuple[int, ...]
    names: tuple[str, ...]


def default_path(state: State) -> str:
    """The lattice's standard path; in fewer than three dimensions it also rises from each special point."""
    if state.dim == 3:
        return standard_path(state.group, state.cell.vectors)
    if state.dim == 2:
        rising = "|".join(f"{name}-{name}z" for name in named_points(state))
        return f"{standard_path(state.group, state.cell.vectors)}|{rising}".replace("-G|G-", "-G-")
    return "Gz-G-X-Xz" if state.dim else "G-Gz"


def _corner(state: State, point: Any, previous: tuple[str, np.ndarray] | None) -> tuple[str, np.ndarray]:
    if not isinstance(point, str):
        k = read_k(state, point)
        return vector_text(k, 3), padded(k)
    name, points = point.strip(), named_points(state)
    if state.dim < 3 and name == "Z" and name not in points:  # the paper's name for the point above the one before
        name = f"{previous[0] if previous else 'G'}z"
    rises = state.dim < 3 and name.endswith("z") and len(name) > 1
    k = read_k(state, name[:-1] if rises else name)
    name = next(key for key, value in points.items() if np.array_equal(value, k)) + ("z" if rises else "")
    k, q = padded(k), wavenumber(state) if state.dim < 3 else 0
    if state.dim == 0:  # k = 0 itself has no response
        k[0] = (UNIFORM_END if rises else UNIFORM_START) * q
    elif rises:
        k[2] = HEIGHT * q
    return name, k


def sample_path(state: State, path: str | Sequence[Any] | None, points: int) -> Path:
    """`points` wavevectors in all, evenly along "G-H-N|P-H", or along a list of names and wavevectors."""
    path = default_path(state) if path is None else path
    if not isinstance(path, str | list | tuple | np.ndarray):
        raise InputError(f"A path is text such as 'G-H-P', or a list of points, not {path!r}.")
    legs = [leg.replace("–", "-").split("-") for leg in path.split("|")] if isinstance(path, str) else [list(path)]
    corners: list[tuple[str, np.ndarray]] = []
    lengths: list[float] = []
    for leg in legs:
        if len(leg) < 2:
            raise InputError(f"Each leg of the path {path!r} needs two points or more, as in '{default_path(state)}'.")
        for n, point in enumerate(leg):
            corners.append(_corner(state, point, corners[-1] if n else None))
            lengths.append(float(np.linalg.norm(cartesian_k(state, corners[-1][1] - corners[-2][1]))) if n else 0.0)
            if n and lengths[-1] == 0:
                raise InputError(f"The path {path!r} stays at {corners[-1][0]}: remove the repeat.")
    if whole(points, "points") < len(corners):
        raise InputError(f"This path has {len(corners)} corners, so it needs at least so many points, not {points}.")
    steps = np.ones(len(corners), int)
    for _ in range(int(points) - len(corners)):
        steps[np.argmax(lengths / steps)] += 1
    k, distance = [corners[0][1]], [0.0]
    for (_, start), (_, end), length, count in zip(corners, corners[1:], lengths[1:], steps[1:], strict=False):
        k += list(np.linspace(start, end, count + 1)[1:])
        distance += list(distance[-1] + np.linspace(0, length, count + 1)[1:])
    return Path(np.array(k), np.array(distance), tuple((np.cumsum(steps) - 1).tolist()), tuple(n for n, _ in corners))
