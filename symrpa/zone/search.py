"""The search of the whole zone for soft modes, on one state's grid.

The lowest bands are sampled on an irreducible mesh, times a ladder of wavenumbers along the uniform directions. Each
minimum of a band on the mesh that could be the lowest is then followed downhill, off any symmetry line. By the
Hellmann-Feynman theorem dθ/dk = u† (dS/dk) u, so a gradient costs two applications of S for each direction.

The translation branches fall to zero at Γ in any phase. A descent that is heading there is dropped, and `long_waves`
judges that region. They do count at the zone boundary, and wherever they have a minimum of their own.
"""

import contextlib
import logging
import math
from typing import NamedTuple

import numpy as np
import scipy.optimize

from spacegroups import irreducible_mesh, reduce_k

from ..errors import ConvergenceError
from ..machine import parallel_map, thread_count
from ..melt import Chain
from ..response.ideal import IdealResponse
from ..response.refinement import at_resolution
from ..response.spectrum import Level, Spectrum, spectrum
from ..response.wavevector import Wavevector, cartesian_k, crystal_k, named_points
from ..scft import uniform
from ..scft.resolution import steps_for
from ..scft.state import State
from .long_waves import SMALL, at_rest, branch_matrix, wavenumber

log = logging.getLogger(__name__)

LADDER = (0, 0.12, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0, 1.2, 1.5)
LEIBLER = 3.785  # (k Rg)² of the softest wave of a symmetric diblock
MOST_DESCENTS = 8
LARGE = 20_000  # grid points


class Candidate(NamedTuple):
    """Eigenvalue number `band` at k[3]. At Γ, band -1 is the lowest that is no translation.

    A translation branch close to Γ is smaller than the grid's pinning, so its value is taken `from_gamma`.
    """

    value: float
    k: np.ndarray
    band: int
    found: Spectrum
    from_gamma: bool = False

    @property
    def level(self) -> Level:
        """The level in `found`."""
        return pick(self.found, self.band)


def pick(found: Spectrum, band: int) -> Level:
    """The level of a band."""
    if band >= 0:
        return found.levels[found.level_of[min(band, len(found.level_of) - 1)]]
    shares = [found.translation_share(level) for level in found.levels]
    return next((level for level, share in zip(found.levels, shares, strict=True) if share < 0.5), found.levels[-1])


def evaluate(state: State, k: np.ndarray, band: int, precision: float, near: Spectrum | None = None) -> Candidate:
    """One band at one wavevector."""
    found = at_rest(state, near, precision) if band < 0 else spectrum(state, k, band + 1, precision, near=near)
    return Candidate(pick(found, band).value, k, band, found)


def gradient(candidate: Candidate) -> np.ndarray:
    """dλ⁻¹/dk in Cartesian components; of the uniform directions, the last one stands for all."""
    found, state = candidate.found, candidate.found.state
    chi, step = found.operator.chi, 4e-3 * wavenumber(state)
    theta = 1 / (2 * candidate.value - chi[0])
    u = found.vectors(candidate.level)[0] * np.r_[1 - theta * (chi - chi[0]), 1][:, None]

    def form(shift: np.ndarray) -> float:
        k = Wavevector(found.k.periodic + shift[: state.dim], found.k.uniform + float(shift[state.dim :].sum()))
        return np.vdot(u.astype(complex), IdealResponse(state, k, found.dtype).apply(u[:, None])[:, 0]).real

    result = np.zeros(3)
    for axis in _axes(state):
        shift = crystal_k(state, step * np.eye(3)[axis])
        result[axis] = (form(-shift) - form(shift)) / (2 * step) / (2 * theta**2)
    return result


def _axes(state: State) -> list[int]:
    return sorted({*range(state.dim), 2})


def _shortest_wave(state: State) -> float:
    """The largest wavenumber at which anything might order: a soft wave of the homogeneous melt, or within a domain,
    that of a symmetric diblock made of the smallest block."""
    melt = state.melt
    copolymers = [x for x in melt.species if isinstance(x, Chain) and len({block.monomer for block in x.blocks}) > 1]
    squares = [block.length * melt.segment_lengths[block.monomer] ** 2 for x in copolymers for block in x.blocks]
    within = min(math.sqrt(3 * LEIBLER / min(squares, default=np.inf)), 10 * wavenumber(state))
    return max(within, *(wave.k for wave in uniform.soft_waves(melt, state.fractions)))


class _Mesh(NamedTuple):
    k: np.ndarray
    neighbours: np.ndarray
    spacing: float


def _mesh(state: State) -> _Mesh:
    q, lattice = wavenumber(state), state.cell.vectors
    widest = spacing = q / (12, 8, 7)[state.dim - 1]
    mesh = irreducible_mesh(state.group, lattice, spacing)
    while len(mesh.k) < (4, 7, 40)[state.dim - 1] and spacing > widest * 7 / 18:
        spacing /= 1.2
        mesh = irreducible_mesh(state.group, lattice, spacing)
    k, neighbours = np.pad(mesh.k, ((0, 0), (0, 3 - state.dim))), np.c_[np.arange(len(mesh.k)), mesh.neighbours]
    if state.dim == 3:
        return _Mesh(k, neighbours, spacing)
    ladder, top = [q * x for x in LADDER], 1.4 * _shortest_wave(state)
    while ladder[-1] < top:
        ladder.append(1.2 * ladder[-1])
    rungs = np.clip(np.arange(len(ladder))[:, None] + [-1, 0, 1], 0, len(ladder) - 1)
    neighbours = neighbours[:, None, :, None] * len(ladder) + rungs[None, :, None, :]
    k = (k[:, None] + np.outer(ladder, [0, 0, 1])).reshape(-1, 3)
    return _Mesh(k, neighbours.reshape(len(k), -1), spacing)


def _sample(state: State, k: np.ndarray, precision: float) -> np.ndarray:
    """The lowest bands at each k, visited so that each solve starts from a close one."""
    position, order = cartesian_k(state, k), [0]
    distances = np.linalg.norm(position[:, None] - position, axis=2)
    while len(order) < len(k):
        distances[:, order[-1]] = np.inf
        order.append(int(distances[order[-1]].argmin()))
    values = np.empty((len(k), state.dim + 1))
    log.info("Searching the zone", extra={"total": len(k)})

    def walk(part: np.ndarray) -> None:
        near = None
        for n in part:
            near = spectrum(state, k[n], state.dim + 1, precision, near=near)
            values[n] = near.values
            log.info("Searching the zone", extra={"advance": 1})

    parallel_map(walk, np.array_split(order, min(len(k), 3 * thread_count() - 2)), state.points)
    return values


class _HeadingToGamma(Exception):
    pass


def descend(
    state: State, k: np.ndarray, band: int, spacing: float, precision: float, pinning: float
) -> Candidate | None:
    """The minimum of a band near k, or None if it is a translation branch that falls to Γ."""
    axes, scale, smallest = _axes(state), spacing / 3, SMALL * wavenumber(state)
    tried: list[Candidate] = []

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        q = np.zeros(3)
        q[axes] = x * scale
        sign = np.array([1, 1, np.sign(q[2]) if state.dim < 3 else 1])
        q = q * sign * max(1, smallest / np.linalg.norm(q))
        tried.append(evaluate(state, crystal_k(state, q), band, precision, tried[-1].found if tried else None))
        value, slope = tried[-1].value, gradient(tried[-1])
        falling = value <= min(each.value for each in tried) and q @ slope > value - pinning > -precision
        # An undulation falls as k⁴, and is too flat to follow once it is small.
        if band < state.dim and falling and (np.linalg.norm(q) < 2.1 * spacing or value - pinning < 10 * precision):
            raise _HeadingToGamma
        return value / max(1, abs(tried[0].value)), (slope * sign)[axes] * scale / max(1, abs(tried[0].value))

    start = (
        cartesian_k(state, k)[axes] / scale + np.array([0.31, 0.17, 0.23])[axes]
    )  # a symmetric point may be a saddle
    options = {"maxfun": 25, "maxls": 4, "ftol": precision / 3, "gtol": precision / 3}
    try:
        scipy.optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
    except _HeadingToGamma:
        return None
    best = min(tried, key=lambda each: each.value)
    for reach in (0.8 * spacing, 0.25 * spacing):
        k = _symmetrised(state, best.k, reach)
        if k.any() and not np.allclose(k, best.k, rtol=0, atol=1e-12):
            snapped = evaluate(state, k, band, precision, best.found)
            if snapped.value < best.value + precision * max(1, abs(best.value)):
                best = snapped
                break
    k = np.r_[reduce_k(state.group, state.cell.vectors, best.k[: state.dim]).k, best.k[state.dim :]]
    return best if np.allclose(k, best.k, rtol=0, atol=1e-9) else evaluate(state, k, band, precision)


def _symmetrised(state: State, k: np.ndarray, reach: float) -> np.ndarray:
    """The nearby point of higher symmetry: the mean of the images of k that lie within `reach`."""
    dim, result = state.dim, k.copy()
    cells = np.indices((7,) * dim).reshape(dim, -1).T - 3
    cells, rotations = cells[state.group.allows(cells)], state.group.laue
    turned = k[:dim] @ rotations
    near = np.linalg.norm((turned[:, None] + cells - k[:dim]) @ state.cell.reciprocal, axis=2) < reach
    g, shift = np.nonzero(near)
    for _ in range(60):  # the operations found need not form a group, so average until it settles
        result[:dim] = (result[:dim] @ rotations[g] + cells[shift]).mean(0)
    result[dim:] *= abs(result[dim:]) > reach / 2
    return result.round(10) + 0.0


def search(state: State, precision: float, enough: float = -np.inf) -> list[Candidate]:
    """The soft spots of the zone, lowest first. Γ is always among them.

    On a large grid they are located with half the contour steps. That error is smooth in k, so the minima hardly move.
    If the mesh has a value below `enough`, only its two lowest minima are refined.
    """
    if state.points > LARGE and state.steps > 0.8 * steps_for(state, 1e-3):
        with contextlib.suppress(ConvergenceError):
            rough = _search(at_resolution(state, steps=math.ceil(state.steps / 2)), precision, 2 * enough)
            again = parallel_map(lambda each: evaluate(state, each.k, each.band, precision, each.found), rough)
            return sorted(again, key=lambda each: each.value)
    return _search(state, precision, enough)


def _search(state: State, precision: float, enough: float) -> list[Candidate]:
    mesh, dim = _mesh(state), state.dim
    gamma = evaluate(state, np.zeros(3), -1, precision)
    pinning = float(np.linalg.eigvalsh(branch_matrix(gamma.found))[0])
    values = _sample(state, mesh.k, 4 * precision)
    values[~mesh.k.any(1)] = [np.inf] * dim + [gamma.value]
    points = [np.pad(k, (0, 3 - dim)) for k in named_points(state).values() if np.any(k)]
    found = [gamma, *parallel_map(lambda k: evaluate(state, k, 0, precision), points, state.points)]

    around = values[mesh.neighbours]
    rise = np.where(np.isfinite(around), around, -np.inf).max(1) - values
    minima = np.argwhere(np.isfinite(values) & (values <= around.min(1) + precision))
    next_to_gamma = np.isinf(around).any(1)
    best = min([each.value for each in found] + [values[n, band] for n, band in minima if not next_to_gamma[n, band]])
    seeds: list[tuple[int, int]] = []
    for n, band in sorted(minima.tolist(), key=lambda entry: values[tuple(entry)]):
        repeated = any(n == m and abs(values[n, band] - values[m, other]) < precision for m, other in seeds)
        if values[n, band] - 0.7 * rise[n, band] < max(best, 0) and not repeated:
            seeds.append((n, band))
    # Narrow valleys can pass between the points of the mesh, so the lowest band is also followed from its low points.
    far = [n for n in np.argsort(values[:, 0]) if not next_to_gamma[n, 0] and np.isfinite(values[n, 0])]
    seeds = [
        *seeds[:MOST_DESCENTS],
        *[(n, 0) for n in far if (n, 0) not in seeds and values[n, 0] < 0.7 * rise[n, 0]][:2],
    ]
    seeds = seeds[:2] if values.min() < enough else seeds
    log.info("Refining %d minima", len(seeds))
    # At Γ the mode in question has the translations below it only if it is positive.
    starts = [(mesh.k[n], band if mesh.k[n].any() or gamma.value > 0 else 0) for n, band in seeds]
    descents = parallel_map(
        lambda start: descend(state, *start, mesh.spacing, precision, pinning), starts, state.points
    )
    for candidate in filter(None, descents):
        close = np.linalg.norm(cartesian_k(state, candidate.k)) < 0.3 * mesh.spacing
        if not (close and candidate.value > gamma.value - 3 * precision):
            found.append(candidate)
    deepest = int(values[:, 0].argmin())  # whatever the descents did, a negative value on the mesh stands
    if values[deepest, 0] < min(pinning, 0, *(each.value for each in found)) - 4 * precision:
        found.append(evaluate(state, mesh.k[deepest], 0, precision))
    distinct: list[Candidate] = [gamma]
    for candidate in sorted(found[1:], key=lambda each: each.value):
        gaps = [np.linalg.norm(cartesian_k(state, candidate.k - other.k)) for other in distinct[1:]]
        if min(gaps, default=np.inf) > 0.2 * mesh.spacing:
            distinct.append(candidate)
    return sorted(distinct, key=lambda each: each.value)
