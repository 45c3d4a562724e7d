"""The search of the whole zone for its soft modes, on one state's grid. Its rules are these.

1. Γ and the special points of the zone's boundary are always band points.
2. The lowest bands are solved on a mesh, closely where they are low and roughly where they are high.
3. Each minimum of a band on the mesh that could be the lowest, or negative, is followed to the bottom of its valley.
4. So are the lowest band's low points on steep slopes, since a narrow valley can pass between the points of the mesh.
5. A negative value on the mesh stands, whatever the descents found.
6. A mode within a layer or a cylinder hardly feels the next one. Its valley is steep along the uniform directions and
   flat across them, so a descent can stop anywhere on its floor. Such a floor has its extremes above the special
   points, so those that are as low as a bottom are band points too.

The translation branches fall to zero at Γ in any phase, and `long_waves` judges them there. They do count at the zone's
boundary, and wherever they have a minimum of their own.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spacegroups import reduce_k

from ..melt import can_demix
from ..resolution.forecasts import forecast
from ..response.davidson import Precision
from ..response.sharing import side_by_side
from ..response.spectrum import Query, spectra
from ..response.wavevector import cartesian_k, named_points
from ..scft.state import State
from .band_points import GAMMA, BandPoint, evaluate, gamma_spectrum, pinning
from .mesh import MeshBands, bands_on, mesh_for
from .progress import Progress
from .valleys import AT_GAMMA, DescentSettings, find_bottom, follow, from_gamma

MESH_SHARE = (0.12, 0.5)  # of tol, for the eigensolver on the mesh: on a fine grid, and on a coarse one
DESCENT_SHARE = 0.25  # of that: a gradient needs better vectors than a value does
SLACK = 0.15  # a value of the mesh may be off by this share of its height above the lowest band point
DEPTH = 0.7  # a valley lies no further below a point of the mesh than this share of the rise to its neighbours
MOST_MINIMA, MOST_SLOPES = 8, 2  # descents by rules 3 and 4
SAME_POINT = 0.2  # of the spacing
FORECAST_SHARE = 0.1  # of the grid's own error: between those two shares, the eigensolver goes so far
SAME_VALUE = 3  # times the precision: a bottom beside Γ that is no lower by more is the mode at Γ


Watch = Callable[[BandPoint, Sequence[BandPoint]], None]


class Search(NamedTuple):
    """The band points, Γ first, and the bands on the mesh."""

    band_points: list[BandPoint]
    on_mesh: MeshBands


class _Seed(NamedTuple):
    point: int
    band: int


def _seeds(on_mesh: MeshBands, dim: int, lowest: float, noise: float) -> list[_Seed]:
    """Where descents in k start: the low minima of the mesh, and its low points on steep slopes (rules 3 and 4)."""
    values, rises, beside_gamma = on_mesh.values, on_mesh.rises, on_mesh.beside_gamma
    is_minimum = np.isfinite(values) & (values <= values[on_mesh.mesh.neighbours].min(1) + noise)
    lowest = values[is_minimum & ~beside_gamma].min(initial=lowest)
    with np.errstate(invalid="ignore"):
        deepest = values - DEPTH * rises
    seeds: list[_Seed] = []
    minima = [_Seed(*entry) for entry in np.argwhere(is_minimum & (deepest < max(lowest, 0))).tolist()]
    for seed in sorted(minima, key=lambda seed: values[seed]):
        if not any(other.point == seed.point and values[seed] - values[other] < noise for other in seeds):
            seeds.append(seed)
    # A flat floor has many minima, which must not crowd out a valley at another height.
    heights = [tuple(on_mesh.mesh.k[seed.point, dim:]) for seed in seeds]
    turns = [heights[:n].count(height) for n, height in enumerate(heights)]
    seeds = [seeds[n] for n in np.argsort(turns, kind="stable")[:MOST_MINIMA]]
    low_points = [_Seed(point, 0) for point in np.argsort(values[:, 0]).tolist()]
    slopes = [seed for seed in low_points if deepest[seed] < 0 and not beside_gamma[seed] and seed not in seeds]
    return seeds + slopes[:MOST_SLOPES]


def _descents(
    on_mesh: MeshBands, settings: DescentSettings, gamma: BandPoint, seeds: Sequence[_Seed]
) -> list[BandPoint]:
    state, mesh = settings.state, on_mesh.mesh
    stored = list(on_mesh.spectra)

    def bottom(seed: _Seed) -> BandPoint | None:
        point, band = seed
        nearest = stored[np.linalg.norm(cartesian_k(state, mesh.k[stored] - mesh.k[point]), axis=1).argmin()]
        curvature = max(on_mesh.rises[point, band], settings.precision) / mesh.spacing**2
        if not mesh.k[point].any() and gamma.value < 0:  # then the mode at Γ lies below the translations
            band = 0
        return find_bottom(settings, BandPoint(mesh.k[point], band, on_mesh.spectra[nearest]), curvature)

    def is_gamma_itself(band_point: BandPoint) -> bool:
        close = np.linalg.norm(from_gamma(state, band_point.k)) < AT_GAMMA * mesh.spacing
        return bool(close and band_point.value > gamma.value - SAME_VALUE * settings.precision)

    return [
        band_point
        for band_point in side_by_side(state, bottom, seeds)
        if band_point and not is_gamma_itself(band_point)
    ]


def _flat_valleys(bottoms: Sequence[BandPoint], settings: DescentSettings) -> list[BandPoint]:
    """Of the bottoms that could matter, the lowest of each band at each wavenumber along the uniform directions."""
    kept: list[BandPoint] = []
    for bottom in sorted(bottoms, key=lambda band_point: band_point.value):
        if settings.state.dim < 3 and bottom.k[2] and bottom.value < settings.ceiling:
            gaps = [abs(other.k[2] - bottom.k[2]) for other in kept if other.band == bottom.band]
            if min(gaps, default=np.inf) > SAME_POINT * settings.spacing:
                kept.append(bottom)
    return kept


def _across_the_floor(settings: DescentSettings, bottom: BandPoint, noise: float) -> list[BandPoint]:
    """The points of a flat valley above the special points that are as low as its bottom (rule 6).

    Above Γ the band may be an undulation, which `follow` drops as it falls to Γ.
    """
    state = settings.state
    places = [np.r_[k, bottom.k[state.dim :]] for k in named_points(state).values()]
    others = [k for k in places if not np.allclose(k, bottom.k)]
    probes = side_by_side(state, lambda k: settings.evaluate(k, bottom, warm=False), others)
    low = [probe._replace(curvature=bottom.curvature) for probe in probes if probe.value < bottom.value + noise]
    return [band_point for band_point in side_by_side(state, lambda probe: follow(settings, probe), low) if band_point]


def are_one(one: BandPoint, other: BandPoint, reach: float) -> bool:
    """Whether two band points lie within `reach` of each other. Γ is one only with itself."""
    state, dim = one.state, one.state.dim
    ours, theirs = (np.r_[reduce_k(state.group, state.cell.vectors, x.k[:dim]).k, x.k[dim:]] for x in (one, other))
    gap = np.linalg.norm(cartesian_k(state, ours - theirs))
    return bool(gap < reach and one.at_gamma == other.at_gamma)


def search(state: State, tol: float, doubt: float, progress: Progress, watch: Watch) -> Search:
    """The soft modes of the zone. One that lies more than `doubt` above the lowest is not located closely.

    `watch` is shown the mode at Γ and each batch of other modes as they are found. It may end the search by raising.
    """
    mesh = mesh_for(state)
    noise = float(np.clip(FORECAST_SHARE * forecast(state), MESH_SHARE[0] * tol, MESH_SHARE[1] * tol))
    precision = DESCENT_SHARE * noise
    progress.plan(state, len(mesh.k))

    # Molecules that differ can demix at k → 0, though not at k = 0. So for them the former stands for Γ.
    gamma = BandPoint(GAMMA, 0, gamma_spectrum(state, Precision(precision), limit=can_demix(state.melt)))
    watch(gamma, [gamma])
    points = [np.pad(k, (0, 3 - state.dim)) for k in named_points(state).values() if np.any(k)]
    queries = [Query(k, state.dim + 1, Precision(noise, SLACK, gamma.value), [gamma.spectrum]) for k in points]
    band_points = [
        gamma,
        *(BandPoint(k, 0, spectrum) for k, spectrum in zip(points, spectra(state, queries), strict=True)),
    ]
    progress.note_lowest(band_points)
    watch(gamma, band_points)
    lowest = min(band_point.value for band_point in band_points)

    def report(batch: Sequence[BandPoint]) -> None:
        progress.solved(batch)
        watch(gamma, batch)

    on_mesh = bands_on(mesh, band_points, Precision(noise, SLACK, lowest), report)
    settings = DescentSettings(state, mesh.spacing, precision, pinning(gamma), max(lowest, 0) + doubt, lowest)
    bottoms = _descents(on_mesh, settings, gamma, _seeds(on_mesh, state.dim, lowest, noise))
    band_points += bottoms
    for bottom in _flat_valleys(bottoms, settings):
        band_points += _across_the_floor(settings, bottom, noise)
    deepest = int(on_mesh.values[:, 0].argmin())
    lowest = min(settings.pinning[0], 0, *(point.value for point in band_points))
    if on_mesh.values[deepest, 0] < lowest - noise:
        band_points.append(evaluate(state, mesh.k[deepest], 0, Precision(precision), on_mesh.spectra.get(deepest)))

    distinct = [gamma]
    for band_point in band_points[1 : 1 + len(points)] + sorted(
        band_points[1 + len(points) :], key=lambda band_point: band_point.value
    ):
        twins = [other for other in distinct if are_one(band_point, other, SAME_POINT * mesh.spacing)]
        if all(band_point.value < other.value - noise - other.level.error for other in twins):
            distinct.append(band_point)
    progress.descended(distinct)
    return Search(distinct, on_mesh._replace(spectra={}))
