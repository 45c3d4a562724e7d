"""Diffusion along all the propagators of a melt, and its derivative by the cell.

Both multiply each wave of a symmetric field by a factor. That is done by Fourier transforms of many lines at once. But
a field in one dimension is a single line, which would fill one lane of those. There the operator is a small matrix,
which is several times faster.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from ..cell import shortest_waves, squared_length
from ..kernels import symmetric
from ..kernels.gathers import Orbits
from ..kernels.layout import Layout
from ..machine import parallel_map
from ..numerics import EXACT
from .contour import Contour

LONGEST_MATRIX = 500  # orbits; the matrix of more leaves the cache, and its n² loses to n log n
WORTH_THREADS = 6e5  # grid values times nodes
LINES_SPARED = 16  # symmetry spares a step no more than this factor, though a field may have fewer values still
SHAPE_DIGITS = 14  # of a metric: enough to keep the ties between aliases, and few enough to drop its rounding
NO_CHANGE = 1e-12  # a smaller share of a change of g is rounding


def _shapes(layout: Layout, g: np.ndarray) -> tuple[bytes, ...]:
    """The metric of each set of axes, scaled to unit size. That leaves its shortest waves, and seldom changes."""
    blocks = zip(layout.axes, layout.metric_blocks, strict=True)
    return tuple((g[x] / g[x].max()).round(SHAPE_DIGITS).tobytes() if len(axes) > 1 else b"" for axes, x in blocks)


def _set_waves(layout: Layout, shapes: tuple[bytes, ...], k: tuple[float, ...]) -> list[np.ndarray]:
    """For each set of coupled axes, its shortest waves h + k, as [*axes of the set, dim]."""
    found = []
    for axes, grid, shape in zip(layout.axes, layout.shapes, shapes, strict=True):
        metric = np.frombuffer(shape).reshape(len(axes), -1) if shape else np.ones((1, 1))
        found.append(np.zeros((*grid, len(k))))
        found[-1][..., axes] = shortest_waves(grid, metric, np.take(k, axes))
    return found


@lru_cache(maxsize=8)
def _all_waves(layout: Layout, shapes: tuple[bytes, ...], k: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Those of one set after another, and the normalisation of the inverse transform for each."""
    sets = [waves.reshape(-1, len(k)) for waves in _set_waves(layout, shapes, k)]
    return np.concatenate(sets), np.concatenate([np.full(len(waves), 1 / len(waves)) for waves in sets])


def diffusion_factors(layout: Layout, g: np.ndarray, k: np.ndarray, c: np.ndarray) -> np.ndarray:
    """exp(-c |G + k|²) for each c, one set of axes after another, with the inverse transform's normalisation."""
    waves, normalisation = _all_waves(layout, _shapes(layout, g), tuple(k.tolist()))
    return np.asarray(np.exp(-c[:, None] * squared_length(waves, g)) * normalisation)


def _line(layout: Layout) -> Orbits | None:
    """The orbits of a field in one dimension, if they are so few that a matrix is the faster."""
    if len(layout.grid) == 1 and len(layout.first) <= LONGEST_MATRIX:
        return Orbits(layout.orbit, layout.first, layout.weight)
    return None


def _spread(factors: np.ndarray) -> np.ndarray:
    """To multiply the waves by these is to convolve with this."""
    return np.ascontiguousarray(scipy.fft.ifft(factors, norm="forward").real)


def _is_worth_threads(layout: Layout, q: np.ndarray) -> bool:
    return len(q) * max(q.shape[1], layout.orbit.size / LINES_SPARED) > WORTH_THREADS


def propagators(layout: Layout, g: np.ndarray, contour: Contour, halves: np.ndarray) -> np.ndarray:
    """q[node, orbit] of all runs, with q[t + 1] = half D (half q[t])."""
    q = np.empty((contour.runs[:, symmetric.NODES + 1].max(initial=0), len(layout.first)))
    factors, line = diffusion_factors(layout, g, np.zeros(len(g)), contour.diffusion), _line(layout)

    def run(chosen: slice) -> None:
        common = q, halves, contour.runs[chosen], contour.sources
        if line:
            symmetric.propagate_on_a_line(*common, _spread(factors[chosen]), line)
        else:
            symmetric.propagate(*common, factors[chosen], layout.gathers(*range(len(layout.axes))))

    if _is_worth_threads(layout, q):
        for generation in contour.generations:
            parallel_map(run, [slice(n, n + 1) for n in generation])
    else:
        run(slice(None))
    return q


def _stages_alike(layout: Layout, stage: int, change: np.ndarray) -> set[int]:
    """The sets of axes that a symmetry of both the fields and a change of g takes this one to."""
    rotations, axes = layout.group.rotations[layout.group.cosets], layout.axes
    if len(axes) == 1 or any(len(part) > 1 for part in axes):
        return {stage}
    kept = abs(rotations @ change @ rotations.transpose(0, 2, 1) - change).max((1, 2)) < EXACT * abs(change).max()
    images = rotations[kept][:, :, axes[stage][0]].any(0)
    return {n for n, part in enumerate(axes) if images[part[0]]}


@lru_cache(maxsize=8)
def _slopes(layout: Layout, shapes: tuple[bytes, ...], changes: bytes) -> list[tuple[int, int, np.ndarray]]:
    """∂|G|²/∂θ as factors, each with its change of g and its set of axes. All of one iteration ask for the same."""
    dim, found = len(layout.grid), []
    for stage, waves in enumerate(_set_waves(layout, shapes, (0.0,) * dim)):
        for m, change in enumerate(np.frombuffer(changes).reshape(-1, dim, dim)):
            alike = _stages_alike(layout, stage, change)
            if stage == min(alike) and abs(change[layout.metric_blocks[stage]]).max() > NO_CHANGE * abs(change).max():
                slope = len(alike) * squared_length(waves, change)
                mirrored = np.roll(np.flip(slope), 1, range(slope.ndim))  # aliases of equal length share equally
                factor = np.zeros(layout.factor_start[-1])
                factor[slice(*layout.factor_start[stage : stage + 2])] = (slope + mirrored).ravel() / 2 / slope.size
                found.append((m, stage, factor))
    return found


def strained_overlaps(
    layout: Layout, g: np.ndarray, changes: np.ndarray, contour: Contour, halves: np.ndarray, q: np.ndarray
) -> np.ndarray:
    """Σ_t ⟨half p[n - t] · (∂|G|²/∂θ) (q[t] / half)⟩ over t = 1..n, as [change of g, pair]."""
    slopes, line = _slopes(layout, _shapes(layout, g), np.asarray(changes, float).tobytes()), _line(layout)

    def overlaps(job: tuple[int, int, np.ndarray, slice]) -> np.ndarray:
        _, stage, factor, chosen = job
        common = q, halves, contour.runs, contour.pairs[chosen]
        if line:
            return np.asarray(symmetric.overlaps_on_a_line(*common, _spread(factor), line))
        return np.asarray(symmetric.filtered_overlaps(*common, factor, layout.gathers(stage)))

    if _is_worth_threads(layout, q):
        jobs = [(*slope, slice(n, n + 1)) for slope in slopes for n in range(len(contour.pairs))]
        terms = parallel_map(overlaps, jobs)
    else:
        jobs = [(*slope, slice(None)) for slope in slopes]
        terms = list(map(overlaps, jobs))
    total = np.zeros((len(changes), len(contour.pairs)))
    for (m, _, _, chosen), term in zip(jobs, terms, strict=True):
        total[m, chosen] += term
    return total
