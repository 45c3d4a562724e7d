"""The bands between the computed points.

A leg of the path is cut into pieces. The spectra on a piece give a model of it (`response.line`), which is trusted if
it gives their eigenvalues back. The model is then sampled so finely that straight lines can join the samples.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..response.line import BlockModel, block_models
from ..response.refinement import relative
from ..response.spectrum import Sector, Spectrum
from ..response.wavevector import cartesian_k
from ..scft.scales import wavenumber
from ..scft.state import State
from .paths import Path

# The modes at two points span those between if the points are no farther apart than these shares of the melt's
# wavenumber and of the shortest reciprocal vector. The default paths are well within both.
WIDEST_OF_WAVE, WIDEST_OF_ZONE = 0.12, 0.25
LONGEST_PIECE = 16  # steps; the modes at all of its points are held at once
FEW_POINTS = 6  # a piece with no more than these needs the modes of all
AIMS = (0.5, 0.03, 0.001)  # of tol: the error that a model aims at, in successive attempts
TRUSTED = 0.8  # of tol: how far a model may miss a computed eigenvalue
NEARER = 0.7  # an attempt must bring the miss down to this share, for another to be made
CHORD = 1e-3  # a step is halved until its bands sag by less than this, or tol; its halves sag by half of that at most
MOST_HALVINGS = 10  # of a step


@dataclass(frozen=True, eq=False)
class Curve:
    """One band along a piece of the path: its `values` at each `distance`, to be joined by straight lines."""

    irrep: str
    degeneracy: int
    distance: np.ndarray
    values: np.ndarray

    def to_dict(self) -> dict[str, Any]:
        """An entry of `curves` in the JSON."""
        return vars(self) | {"distance": self.distance.tolist(), "values": self.values.tolist()}


class Piece(NamedTuple):
    """Evenly spaced wavevectors on a straight line, and their distances along the path.

    `points` holds the number of each in the path, or None for one that is there only for the sake of the curves.
    """

    k: np.ndarray
    distance: np.ndarray
    points: list[int | None]


def _gap(state: State, k: np.ndarray) -> float:
    """The distance between the first two of the wavevectors, in units of the widest that their modes can span."""
    widest = WIDEST_OF_WAVE * wavenumber(state)
    if state.dim:
        widest = min(widest, WIDEST_OF_ZONE * np.linalg.norm(state.cell.reciprocal, axis=1).min())
    return float(np.linalg.norm(cartesian_k(state, k[1] - k[0])) / widest)


def pieces(state: State, path: Path, filled: bool) -> list[Piece]:
    """The path in pieces, perhaps `filled` in where its points are too far apart. Pieces that meet share that point."""
    all_pieces = []
    for first, last in itertools.pairwise(path.corners):
        if path.distance[first] == path.distance[last]:
            continue
        parts = math.ceil(_gap(state, path.k[first:])) if filled else 1
        steps = parts * (last - first)
        k, distance = (np.linspace(x[first], x[last], steps + 1) for x in (path.k, path.distance))
        k[::parts], distance[::parts] = path.k[first : last + 1], path.distance[first : last + 1]  # to the last digit
        points = [None if n % parts else first + n // parts for n in range(steps + 1)]
        cuts = np.linspace(0, steps, math.ceil(steps / LONGEST_PIECE) + 1).astype(int)
        all_pieces += [Piece(k[a : b + 1], distance[a : b + 1], points[a : b + 1]) for a, b in itertools.pairwise(cuts)]
    return all_pieces


class _Model:
    """The models of all blocks on a piece, as one table of levels: a column for each, by block and then ascending."""

    def __init__(self, blocks: Sequence[BlockModel], count: int) -> None:
        self.blocks, self.count = blocks, count
        self.sizes = [
            min(math.ceil(count / each.block.degeneracy), len(each.chi) // (2 if each.block.kramers else 1))
            for each in blocks
        ]
        self.columns = [each.block for each, size in zip(blocks, self.sizes, strict=True) for _ in range(size)]

    def levels(self, shares: np.ndarray) -> np.ndarray:
        return np.hstack([each.values(shares, size) for each, size in zip(self.blocks, self.sizes, strict=True)])

    def lowest(self, levels: np.ndarray) -> np.ndarray:
        """The `count` lowest eigenvalues, ascending and with repeats."""
        repeated = np.repeat(levels, [block.degeneracy for block in self.columns], axis=1)
        return np.sort(repeated, axis=1)[:, : self.count]


def miss(expected: np.ndarray, spectrum: Spectrum) -> float:
    """How far a model's eigenvalues are from computed ones, in the sense of tol."""
    if len(expected) < len(spectrum.values):
        return np.inf
    return relative(abs(expected[: len(spectrum.values)] - spectrum.values), spectrum.values)


def _sampled(model: _Model, shares: np.ndarray, levels: np.ndarray, allowed: float) -> tuple[np.ndarray, np.ndarray]:
    """More samples: each step is halved, and halved again while a band that is drawn leaves its chord."""
    open_steps = np.arange(len(shares) - 1)
    for halving in range(MOST_HALVINGS):
        middles = (shares[open_steps] + shares[open_steps + 1]) / 2
        new = model.levels(middles)
        # The highest band that is drawn is watched too. It has a kink wherever another takes its place.
        tables = [np.c_[x, model.lowest(x)[:, -1]] for x in (levels[open_steps], new, levels[open_steps + 1])]
        drawn = np.any([table <= table[:, -1:] for table in tables], axis=0)
        with np.errstate(invalid="ignore"):
            sag = abs(tables[1] - (tables[0] + tables[2]) / 2) / np.maximum(1, abs(tables[1]))
        bent = (drawn & (sag > allowed)).any(1) | (halving == 0)  # an S-bend has no sag in its middle
        shares, levels = np.insert(shares, open_steps + 1, middles), np.insert(levels, open_steps + 1, new, axis=0)
        first_halves = (open_steps + np.arange(len(open_steps)))[bent]
        open_steps = np.sort(np.r_[first_halves, first_halves + 1])
        if not len(open_steps):
            break
    return shares, levels


def _traced(model: _Model, distance: np.ndarray, levels: np.ndarray) -> list[Curve]:
    """Each level for as long as it is among the lowest, and one sample beyond, so that the next takes over from it."""
    among = levels <= model.lowest(levels)[:, -1:]
    drawn = among.copy()
    drawn[1:] |= among[:-1]
    drawn[:-1] |= among[1:]
    curves = []
    for block, values, shown in zip(model.columns, levels.T, (drawn & np.isfinite(levels)).T, strict=True):
        for start, stop in np.flatnonzero(np.diff(np.r_[0, shown, 0])).reshape(-1, 2):
            curves.append(Curve(block.label, block.degeneracy, distance[start:stop], values[start:stop]))
    return curves


def trace(piece: Piece, known: Sequence[Spectrum], sector: Sector, tol: float) -> tuple[list[Curve], np.ndarray]:
    """The curves on a piece, given a spectrum at each of its points; and their eigenvalues [point, n] there.

    The model is refined until it meets the points, or comes no nearer to them: then it is they that are in doubt.
    """
    state, shares, before = known[0].state, np.linspace(0, 1, len(piece.k)), np.inf
    # Where the points lie close, every second one is enough for a first attempt, and the others test it.
    first = [*known[:-1:2], known[-1]] if 2 * _gap(state, piece.k) < 1 and len(known) > FEW_POINTS else known
    for aim, used in zip(AIMS, (first, known, known), strict=True):
        blocks = block_models(state, piece.k[[0, -1]], used, sector, aim * tol)
        model = _Model(blocks, max(len(each.values) for each in known))
        levels = model.levels(shares)
        expected = model.lowest(levels)
        worst = max(map(miss, expected, known))
        if worst < TRUSTED * tol or worst > NEARER * before:
            break
        before = worst
    shares, levels = _sampled(model, shares, levels, min(CHORD, tol))
    return _traced(model, np.interp(shares, (0, 1), piece.distance[[0, -1]]), levels), expected
