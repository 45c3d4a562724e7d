"""The contour steps of a melt, as the tables by which the kernels run all of its propagators in one call.

A run is one propagator at one level of the step. Its nodes are successive rows of one array q[node, orbit]. A pair is
the two runs of one block, whose product is that block's density.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ..kernels.symmetric import RUN_COLUMNS
from ..melt import Melt
from .architecture import Architecture, Propagator, architecture

REFINEMENTS = (2, 1)  # of the step, by level
LEVEL_WEIGHTS = np.array([4 / 3, -1 / 3])  # in ln Q


class Contour(NamedTuple):
    """Runs and pairs are in the order of the levels, and within those in that of the propagators and the edges."""

    parts: Architecture
    runs: np.ndarray  # with the columns that `kernels.symmetric` describes
    sources: np.ndarray  # [source, (node, how often)]
    h: np.ndarray  # by run: the length of a step
    diffusion: np.ndarray  # by run: h b² / 6
    generations: list[np.ndarray]  # runs that need only those of earlier generations, the longest first
    exponents: np.ndarray  # [row, monomer], such that half = exp(exponents @ w)
    pairs: np.ndarray  # [pair, (forward run, backward run)]
    owners: np.ndarray  # by pair: the number of its (level, molecule)
    counts: np.ndarray  # by pair: how many such blocks the molecule has
    segments: np.ndarray  # [pair, (first, last)]: numbers of (level, molecule, segment)
    trapezoid: np.ndarray  # [node of each pair in turn, (first, last)]: its share of the molecule, by segment


def node_weights(uptake: np.ndarray) -> np.ndarray:
    """The trapezoid rule: each node has half of the steps on both sides of it."""
    weights = np.zeros((len(uptake) + 1, uptake.shape[1]))
    weights[1:] += uptake / 2
    weights[:-1] += uptake / 2
    return weights


def _uptake(parts: Architecture, item: Propagator, steps: int) -> np.ndarray:
    """The length [step, first or last] of both segments in each step."""
    return parts.uptake(item, steps) if item.is_taper else np.full((steps, 2), (item.length / steps, 0.0))


def _generations(parts: Architecture, steps: list[int]) -> list[np.ndarray]:
    depth: list[int] = []
    for item in parts.propagators:
        depth.append(1 + max((depth[source] for source, _ in item.sources), default=-1))
    longest_first = np.argsort(np.negative(steps), kind="stable")
    depths = np.tile(depth, len(REFINEMENTS))[longest_first]
    return [longest_first[depths == generation] for generation in sorted(set(depth))]


@functools.lru_cache(maxsize=16)
def contour(melt: Melt, per_length: float) -> Contour:
    """The tables for so many steps in a unit of length, at the coarser level."""
    parts = architecture(melt, per_length)
    count, items = len(parts.propagators), parts.propagators * len(REFINEMENTS)
    steps = [refinement * item.steps(per_length) for refinement in REFINEMENTS for item in parts.propagators]
    uptakes = [_uptake(parts, item, n) for item, n in zip(items, steps, strict=True)]

    runs: list[tuple[int, ...]] = []
    sources: list[tuple[int, int]] = []
    exponents: list[np.ndarray] = []
    halves: dict[tuple[int, int, float, int], tuple[int, int]] = {}  # both directions of a plain block share theirs
    for run, (item, n, uptake) in enumerate(zip(items, steps, uptakes, strict=True)):
        if (key := (item.first, item.last, item.length, n)) not in halves:
            rows = uptake if item.is_taper else uptake[:1]
            halves[key] = len(exponents), len(exponents) + len(rows)
            exponents += list(-rows / 2 @ parts.segments[[item.first, item.last]])
        node = runs[-1][1] if runs else 0
        runs.append((node, node + n + 1, *halves[key], len(sources), len(sources) + len(item.sources)))
        sources += [(runs[run - run % count + source][1] - 1, times) for source, times in item.sources]

    pairs, trapezoid = [], [np.zeros((0, 2))]
    for level, edge in itertools.product(range(len(REFINEMENTS)), parts.edges):
        forward, owner = level * count + edge.forward, level * len(parts.size) + edge.molecule
        segments = (owner * len(parts.segments) + end for end in (items[forward].first, items[forward].last))
        pairs.append((forward, level * count + edge.backward, owner, edge.count, *segments))
        trapezoid.append(edge.count / parts.size[edge.molecule] * node_weights(uptakes[forward]))

    h, table = np.array([item.length for item in items]) / steps, np.array(pairs, int).reshape(-1, 6)
    return Contour(
        parts,
        np.array(runs, int).reshape(-1, RUN_COLUMNS),
        np.array(sources, int).reshape(-1, 2),
        h,
        h * [parts.mean_b2(item) / 6 for item in items],
        _generations(parts, steps),
        np.reshape(exponents, (-1, len(melt.monomers))),
        table[:, :2].copy(),
        table[:, 2],
        table[:, 3],
        table[:, 4:].copy(),
        np.concatenate(trapezoid),
    )
