"""`bands`: the lowest eigenvalues along a path, joined into branches."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from ..errors import whole
from ..machine import clock, serial_blas, thread_count, threads
from ..response.davidson import Precision
from ..response.lanes import Task, together
from ..response.modes import cheap_error, error_text, grid_floor, is_cheap, sector_for, warn_if_coarse
from ..response.refinement import checked_state, relative, solver_precision, within
from ..response.spectrum import Query, Sector, Spectrum, solving, spectra
from ..response.wavevector import k_text
from ..result import Result, rows
from ..scft.ladder import Ladder, Question
from ..scft.state import State
from .paths import Path, sample_path

log = logging.getLogger(__name__)

SOLVER_SHARE = 0.2  # of tol, for the eigensolver; its bound is pessimistic
STRETCHES = 3  # walked side by side on each thread, to fill the kernel's lanes
SHORTEST_STRETCH = 6  # points; each stretch starts from nothing


@dataclass(frozen=True, eq=False, repr=False)
class Bands(Result):
    """`eigenvalues[point, n]`, ascending, at `k[point]`, with the `irreps` and `degeneracies` of each.

    Eigenvalue n at a point goes on as eigenvalue `links[point, n]` at the next, or not at all if that is -1.
    `distance` is the position along the path, whose corners are the points `corners`, called `names`.
    """

    state: State
    k: np.ndarray
    distance: np.ndarray
    corners: tuple[int, ...]
    names: tuple[str, ...]
    eigenvalues: np.ndarray
    irreps: tuple[tuple[str, ...], ...]
    degeneracies: np.ndarray
    translations: np.ndarray
    links: np.ndarray
    error: float
    error_kind: str
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa bands --json`."""
        return self.state.to_dict() | {
            "k": self.k.tolist(),
            "eigenvalues": self.eigenvalues.tolist(),
            "distance": self.distance.tolist(),
            "corners": [{"name": name, "point": n} for name, n in zip(self.names, self.corners, strict=True)],
            "irreps": [list(labels) for labels in self.irreps],
            "degeneracies": self.degeneracies.tolist(),
            "links": self.links.tolist(),
            "error": self.error,
            "error_kind": self.error_kind,
            "seconds": self.seconds,
        }

    def __repr__(self) -> str:
        values = np.where(self.translations, np.inf, self.eigenvalues)
        entries = [("resolution", f"{self.state.resolution}; {error_text(self.error, self.error_kind)}")]
        for name, point in dict(zip(self.names, self.corners, strict=True)).items():
            n = int(values[point].argmin())
            if np.isfinite(values[point, n]):
                label = f"{self.irreps[point][n]} ×{self.degeneracies[point, n]}".strip()
                entries.append((f"lowest at {'Γ' if name == 'G' else name}", f"{values[point, n]:.5f}  {label}"))
        point = int(values.min(1).argmin())
        if values.min() < -self.error:
            entries.append(("negative", f"{values.min():.5f} at k = {k_text(self.state, self.k[point])}"))
        else:
            entries.append(("negative", "none beyond the error on this path; `stability` searches the whole zone"))
        return rows(f"{self.eigenvalues.shape[1]} bands of {self.state.title}, at {len(self.k)} wavevectors", entries)


class _Point(NamedTuple):
    """What a diagram keeps of a spectrum, by eigenvalue. Only the ends of a stretch keep their vectors."""

    values: np.ndarray
    irreps: tuple[str, ...]
    degeneracies: np.ndarray
    translations: np.ndarray
    level: np.ndarray
    blocks: tuple[str, ...]
    error: float
    vectors: np.ndarray | None


def _summary(found: Spectrum, cheap: bool) -> _Point:
    levels = [found.levels[n] for n in found.level_of]
    vectors = found.vectors(*found.levels)[:, :-1]
    moving = [found.k.zero and found.translation_share(level) > 0.5 for level in found.levels]
    error = relative(np.array([level.error for level in levels]), found.values) + (cheap_error(found) if cheap else 0)
    return _Point(
        found.values,
        tuple(level.block.label for level in levels),
        np.array([level.degeneracy for level in levels]),
        np.array(moving)[found.level_of],
        found.level_of,
        tuple(block.label for block in found.basis.blocks),
        error,
        vectors.reshape(len(vectors), -1)[: len(levels)].astype(np.complex64),
    )


def _links(here: _Point, there: _Point) -> np.ndarray:
    """Along a line, levels of one irrep keep their order. Where the little group changes, overlap decides."""
    links = np.full(len(here.values), -1)
    assert here.vectors is not None and there.vectors is not None
    if here.blocks == there.blocks and here.blocks != ("",):
        for label in set(here.irreps):
            old, new = (np.flatnonzero(np.array(point.irreps) == label) for point in (here, there))
            links[old[: len(new)]] = new[: len(old)]
        return links
    overlap = abs(here.vectors.conj() @ there.vectors.T) ** 2
    same = [point.level[:n, None] == point.level[:n] for point, n in zip((here, there), overlap.shape, strict=True)]
    shared = same[0] @ overlap @ same[1] / np.minimum.outer(same[0].sum(1), same[1].sum(1))
    old, new = scipy.optimize.linear_sum_assignment(shared, maximize=True)
    links[old] = np.where(shared[old, new] > 0.1, new, -1)
    return links


class _Stretch(NamedTuple):
    """Consecutive points of a path, and which of them get a cheap estimate of their error."""

    k: np.ndarray
    cheap: list[bool]


class _Job(NamedTuple):
    state: State
    stretches: list[_Stretch]
    wanted: int
    precision: float
    sector: Sector
    threads: int | None


_Walked = tuple[list[_Point], list[np.ndarray]]


def _walking(job: _Job, stretch: _Stretch) -> Task[_Walked]:
    """The spectra along a stretch, each started from the one before, and the links between them."""
    points: list[_Point] = []
    links: list[np.ndarray] = []
    near: list[Spectrum] = []
    for k, cheap in zip(stretch.k, stretch.cheap, strict=True):
        query = Query(k, job.wanted, Precision(job.precision), near, job.sector)
        near = [(yield from solving(job.state, query, len(job.stretches)))]
        points.append(_summary(near[0], cheap))
        log.info("Bands", extra={"advance": 1})
        if len(points) > 1:
            links.append(_links(*points[-2:]))
        if len(points) > 2:
            points[-2] = points[-2]._replace(vectors=None)
    return points, links


@serial_blas
def _walk(job: _Job) -> list[_Walked]:
    with threads(job.threads):
        return together(job.state, [_walking(job, stretch) for stretch in job.stretches])


def _resolve(state: State, path: Path, count: int, sector: Sector, tol: float) -> tuple[State, float]:
    """A resolution that meets `tol` at the corners of the path and in the middle of its longest leg, and the error."""
    longest = int(np.diff(path.distance[list(path.corners)]).argmax())
    probes = list(np.unique(path.k[[*path.corners, sum(path.corners[longest : longest + 2]) // 2]], axis=0))
    ladder = Ladder.below(state, tol)

    def measure(rung: State, near: list[Spectrum] | None) -> tuple[np.ndarray, list[Spectrum]]:
        precision = Precision(solver_precision(rung, tol, ladder.is_top(rung)))
        found = spectra(
            rung, [Query(k, count, precision, near[n : n + 1] if near else [], sector) for n, k in enumerate(probes)]
        )
        return np.array([each.values[: min(len(other.values) for other in found)] for each in found]), found

    checked = ladder.settle(Question(measure, within(tol), grid_floor))
    return checked.state, relative(checked.error, checked.values)


@serial_blas
def bands(
    state: State,
    path: str | Sequence[Any] | None = None,
    points: int = 60,
    count: int | None = None,
    *,
    method: str = "auto",
    symmetry: bool = True,
    tol: float | None = None,
    executor: Any = None,
) -> Bands:
    """The `count` lowest eigenvalues at `points` wavevectors along a path such as "G-H-P-N-G-P".

    The default count is 16 in three dimensions, 8 for cylinders and 4 for lamellae.
    "|" is a jump. For lamellae and cylinders, "Kz" lies above K along the uniform direction. A path may also be a list
    of names and wavevectors. `executor`, a concurrent.futures executor or a Dask client, shares out the wavevectors.
    """
    began = clock()
    state, tol = checked_state(state, tol)
    count = 2 ** (1 + max(state.dim, 1)) if count is None else count
    route, count, sector = sample_path(state, path, points), whole(count, "count"), sector_for(state, method, symmetry)
    cheap, error = is_cheap(state), 0.0
    if not cheap:
        state, error = _resolve(state, route, count, sector, tol)
    log.info("Bands", extra={"total": len(route.k)})
    most = max(1, len(route.k) // SHORTEST_STRETCH)
    parts = np.array_split(np.arange(len(route.k)), most if executor else min(most, STRETCHES * thread_count()))
    stretches = [_Stretch(route.k[part], [cheap and n in route.corners for n in part]) for part in parts]
    job = _Job(state, stretches, count, SOLVER_SHARE * tol, sector, None)
    if executor is None:
        walked = _walk(job)
    else:
        futures = [executor.submit(_walk, job._replace(stretches=[each], threads=1)) for each in stretches]
        walked = [future.result()[0] for future in futures]
    found: list[_Point] = []
    links: list[np.ndarray] = []
    for summaries, inner in walked:
        links += [_links(found[-1], summaries[0]), *inner] if found else inner
        found += summaries
    count = min(len(point.values) for point in found)
    joined = np.array([np.where(row[:count] < count, row[:count], -1) for row in links])
    joined[np.diff(route.distance) == 0] = -1
    error += max(point.error for point in found)
    warn_if_coarse(state, error, tol)
    return Bands(
        state,
        *route,
        np.array([point.values[:count] for point in found]),
        tuple(point.irreps[:count] for point in found),
        np.array([point.degeneracies[:count] for point in found]),
        np.array([point.translations[:count] for point in found]),
        joined,
        error,
        "estimate" if cheap else "comparison",
        clock() - began,
    )
