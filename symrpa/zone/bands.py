"""`bands`: the lowest eigenvalues along a path, joined into branches."""

import dataclasses
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from ..errors import whole
from ..machine import clock, serial_blas, thread_count, threads
from ..melt import can_demix, contour_unit
from ..response.davidson import Precision
from ..response.dense import MOST_VECTORS
from ..response.modes import cheap_error, error_scale, error_text, is_cheap, sector_for, warn_if_coarse
from ..response.refinement import relative
from ..response.sharing import side_by_side
from ..response.sketch import Sketch, Sketches, leading, tabulated
from ..response.spectrum import Query, Sector, Spectrum, answer
from ..response.wavevector import k_text
from ..result import Result, rows
from ..scft.state import State
from ..structures.solver import checked_state
from .curves import TRUSTED, Curve, Piece, miss, pieces, trace
from .paths import Path, sample_path
from .probes import Calibration, Probes, calibrated

log = logging.getLogger(__name__)

SOLVER_SHARE = 0.2  # of tol, for the eigensolver; its bound is pessimistic
SECOND_SHARE = 0.02  # likewise, for a point that is solved a second time
STRETCHES = 4  # for each thread, so that all finish at about the same time
SKETCHED_POINTS, SKETCHED_BANDS = 120, 32  # the most whose modes are kept, for the page; corners come on top
BESIDE = 1e-3  # a component of k that is too large to snap to Γ, and too small to matter to a curve
LEAST_OVERLAP = 0.1  # two modes with less at neighbouring points are not one band


@dataclass(frozen=True, eq=False, repr=False)
class Bands(Result):
    """`eigenvalues[point, n]`, ascending, at `k[point]`, with the `irreps` and `degeneracies` of each.

    Eigenvalue n at a point goes on as eigenvalue `links[point, n]` at the next, or not at all if that is -1.
    `distance` is the position along the path, whose corners are the points `corners`, called `names`.
    `curves` are the bands between the points, and `sketches` the leading waves of the modes, by point and eigenvalue.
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
    curves: tuple[Curve, ...] = ()
    sketches: Sketches | None = None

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
            "curves": [curve.to_dict() for curve in self.curves],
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
        if values.min() < -self.error * error_scale(self.state, 0):
            entries.append(("negative", f"{values.min():.5f} at k = {k_text(self.state, self.k[point])}"))
        else:
            entries.append(("negative", "none beyond the error on this path; `stability` searches the whole zone"))
        return rows(f"{self.eigenvalues.shape[1]} bands of {self.state.title}, at {len(self.k)} wavevectors", entries)


class _Point(NamedTuple):
    """What a diagram keeps of a spectrum, by eigenvalue. Its vectors are dropped once it is linked."""

    values: np.ndarray
    irreps: tuple[str, ...]
    degeneracies: np.ndarray
    translations: np.ndarray
    level: np.ndarray
    blocks: tuple[str, ...]
    error: float
    sketches: list[Sketch]
    vectors: np.ndarray | None


def _sketches(spectrum: Spectrum, k: np.ndarray, vectors: np.ndarray) -> list[Sketch]:
    """The leading waves of the modes vectors[n, component, wave], as densities of the monomer types."""
    dim, to_monomers = spectrum.state.dim, spectrum.operator.linear.vectors[:, :-1].T
    indices = np.rint(spectrum.indices[:, :dim] - k[:dim]).astype(np.int16)
    kept = [leading(power) for power in (abs(vectors) ** 2).sum(1)]
    return [Sketch(indices[waves], x[:, waves].T @ to_monomers) for x, waves in zip(vectors, kept, strict=True)]


def _summary(spectrum: Spectrum, k: np.ndarray, cheap: bool, sketched: bool) -> _Point:
    levels = [spectrum.levels[n] for n in spectrum.level_of]
    vectors = spectrum.vectors(*spectrum.levels)[:, :-1]
    moving = [spectrum.is_translation(level) for level in spectrum.levels]
    error = relative(np.array([level.error for level in levels]), spectrum.values) + (
        cheap_error(spectrum) if cheap else 0
    )
    return _Point(
        spectrum.values,
        tuple(level.block.label for level in levels),
        np.array([level.degeneracy for level in levels]),
        np.array(moving)[spectrum.level_of],
        spectrum.level_of,
        tuple(block.label for block in spectrum.basis.blocks),
        error,
        _sketches(spectrum, k, vectors[: min(len(levels), SKETCHED_BANDS)]) if sketched else [],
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
    links[old] = np.where(shared[old, new] > LEAST_OVERLAP, new, -1)
    return links


class _Job(NamedTuple):
    """Stretches to walk side by side, each of consecutive pieces. `cheap` and `sketched` hold numbers of points."""

    state: State
    stretches: list[list[Piece]]
    wanted: int
    tol: float
    sector: Sector
    cheap: tuple[int, ...]
    sketched: set[int]
    probes: Probes
    threads: int | None


class _Walked(NamedTuple):
    """By the number of a point, what is kept of it and its links to the next; and the curves."""

    points: dict[int, _Point]
    links: dict[int, np.ndarray]
    curves: list[Curve]


def _has_curves(count: int) -> bool:
    """Curves are made from modes, and a dense spectrum keeps only so many."""
    return count <= MOST_VECTORS


def _solve(job: _Job, k: np.ndarray, near: Sequence[Spectrum], share: float = SOLVER_SHARE) -> Spectrum:
    return answer(job.state, Query(k, job.wanted, Precision(share * job.tol), near, job.sector))


def _on_the_curves(job: _Job, piece: Piece, n: int, spectrum: Spectrum) -> Spectrum:
    """The spectrum that the bands tend to at point n of a piece.

    That is the one found there, except at Γ. There a mixture's amounts are conserved, which leaves out modes that any
    other k has; and at a Γ beyond the first zone the waves are numbered anew. So a point just beside it stands in.
    """
    if not spectrum.k.zero or (not can_demix(job.state.melt) and not piece.k[n].any()):
        return spectrum
    inward = piece.k[n - 1 if n else 1] - piece.k[n]
    return _solve(job, piece.k[n] + BESIDE * inward / abs(inward).max(), [spectrum])


def _with_curves(job: _Job, piece: Piece, computed: list[Spectrum]) -> tuple[list[Spectrum], list[Curve]]:
    """The spectra on a piece, and its curves.

    The curves check the points too. One that they miss has probably overlooked a band that has just come down from
    above, and is solved again from both of its neighbours.
    """
    known = [_on_the_curves(job, piece, n, each) for n, each in enumerate(computed)]
    curves, expected = trace(piece, known, job.sector, job.tol)
    checked = list(computed)
    for n, k in enumerate(piece.k):
        if known[n] is computed[n] and miss(expected[n], computed[n]) > TRUSTED * job.tol:
            checked[n] = _solve(job, k, computed[max(n - 1, 0) : n + 2], SECOND_SHARE)
            if (left := miss(expected[n], checked[n])) > 2 * job.tol:
                log.warning("At k = %s the curves miss the computed bands by %.0e.", k_text(job.state, k), left)
    return checked, curves


def _walk_stretch(job: _Job, stretch: Sequence[Piece]) -> _Walked:
    """The spectra along a stretch, each started from the one before, and the links and the curves between them."""
    walked, solved, near = _Walked({}, {}, []), dict(job.probes), list[Spectrum]()
    for piece in stretch:
        computed = []
        for k in piece.k:
            near = [solved.get(tuple(k)) or _solve(job, k, near)]
            computed += near
            log.info("Bands", extra={"advance": 1})
        if _has_curves(job.wanted):
            computed, curves = _with_curves(job, piece, computed)
            walked.curves.extend(curves)
        solved = job.probes | {tuple(piece.k[-1]): computed[-1]}  # where the next piece may begin
        for k, number, each in zip(piece.k, piece.points, computed, strict=True):
            if number is not None and number not in walked.points:
                _record(walked, number, _summary(each, k, number in job.cheap, number in job.sketched))
    return walked


def _record(walked: _Walked, number: int, point: _Point) -> None:
    """Add a point, and link the one before to it. Only the first and the latest keep their vectors."""
    if (before := walked.points.get(number - 1)) is not None:
        walked.links[number - 1] = _links(before, point)
        if len(walked.points) > 1:
            walked.points[number - 1] = before._replace(vectors=None)
    walked.points[number] = point


@serial_blas
def _walk(job: _Job) -> list[_Walked]:
    with threads(job.threads):
        return side_by_side(job.state, lambda stretch: _walk_stretch(job, stretch), job.stretches)


def _walk_on(executor: Any, job: _Job) -> list[_Walked]:
    """Here, or with one stretch for each task of an executor."""
    if executor is None:
        return _walk(job)
    futures = [executor.submit(_walk, job._replace(stretches=[each], probes={}, threads=1)) for each in job.stretches]
    return [future.result()[0] for future in futures]


def _stretches(parts: list[Piece], most: int) -> list[list[Piece]]:
    """At most so many runs of consecutive pieces, with about as many points in each."""
    sizes = np.array([len(piece.k) for piece in parts])
    owners = (most * (sizes.cumsum() - sizes / 2) / sizes.sum()).astype(int)
    return [[piece for piece, owner in zip(parts, owners, strict=True) if owner == n] for n in np.unique(owners)]


def _joined(walked: Sequence[_Walked], path: Path) -> tuple[list[_Point], np.ndarray, tuple[Curve, ...]]:
    """The points, the links and the curves of the whole path."""
    points = {number: point for each in walked for number, point in each.points.items()}
    links = {number: row for each in walked for number, row in each.links.items()}
    count = min(len(point.values) for point in points.values())
    table = np.full((len(path.k) - 1, count), -1)
    for n in np.flatnonzero(np.diff(path.distance)).tolist():
        row = (links[n] if n in links else _links(points[n], points[n + 1]))[:count]
        table[n] = np.where(row < count, row, -1)
    curves = tuple(curve for each in walked for curve in each.curves)
    return [points[n] for n in range(len(path.k))], table, curves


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
    For up to 64 bands, the result's `curves` follow them between the points to within twice `tol`.
    """
    began = clock()
    state, tol = checked_state(state, tol)
    count = 2 ** (1 + max(state.dim, 1)) if count is None else count
    route, count, sector = sample_path(state, path, points), whole(count, "count"), sector_for(state, method, symmetry)
    cheap = is_cheap(state)
    rung = Calibration(state, state, 1.0, 0.0, {}) if cheap else calibrated(state, route, count, sector, tol)
    parts = pieces(rung.state, route, filled=_has_curves(count))
    log.info("Bands", extra={"total": sum(len(piece.k) for piece in parts)})
    stretches = _stretches(parts, len(parts) if executor else STRETCHES * thread_count())
    sketched = {*route.corners, *range(0, len(route.k), math.ceil(len(route.k) / SKETCHED_POINTS))}
    job = _Job(rung.walked, stretches, count, tol, sector, route.corners if cheap else (), sketched, rung.probes, None)
    computed, links, curves = _joined(_walk_on(executor, job), route)
    count, error = links.shape[1], rung.error + max(point.error for point in computed)
    warn_if_coarse(rung.state, error, tol)
    scale = rung.scale / contour_unit(state.melt)
    return Bands(
        rung.state,
        *route,
        scale * np.array([point.values[:count] for point in computed]),
        tuple(point.irreps[:count] for point in computed),
        np.array([point.degeneracies[:count] for point in computed]),
        np.array([point.translations[:count] for point in computed]),
        links,
        error,
        "estimate" if cheap else "comparison",
        clock() - began,
        tuple(dataclasses.replace(curve, values=scale * curve.values) for curve in curves),
        tabulated([point.sketches for point in computed], count),
    )
