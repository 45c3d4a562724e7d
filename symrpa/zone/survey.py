"""The soft modes of one state with their errors: searched for on a cheap rung, and measured on those above.

A coarse grid shifts the low eigenvalues, mostly all alike. How far they drift on the way up shows whether it did:

1. If the drift differs between modes by a good part of the lowest band's width, the search is made again a rung higher.
2. A point of the mesh that such a drift could make negative is solved again a rung higher. If it falls below the
   translations there, the search is made again on that rung.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..resolution.forecasts import Resolution
from ..resolution.ladder import Ladder
from ..response.davidson import Precision
from ..response.refinement import solver_precision
from ..response.spectrum import Query, spectra
from ..scft.state import State
from .band_points import BandPoint, branch_matrix, gamma_spectrum, pinning
from .climb import Goal, Margins, Measured, climb_band_points, doubt_of
from .long_waves import check_crystal
from .progress import Progress
from .search import SLACK, Search, Watch, search

HARMLESS = 3  # times tol: a drift that differs by less between modes changes no answer
LOWER = 2  # after a mode that only seemed negative, the next must seem so many times lower to be taken up at once
SHAPE = 0.5  # of the lowest band's width


class Survey(NamedTuple):
    """The band points as measured, their margins, and the ladder from the rung that was searched."""

    measured: Measured
    margins: Margins
    ladder: Ladder


def _drift(findings: Search, measured: Measured) -> np.ndarray:
    """How far the translations, and the band points that could be the lowest, have moved since the search."""
    gamma, searched = measured.gamma, findings.band_points[0].state
    assert gamma is not None
    values = measured.values
    rivals = values - measured.doubts < np.nanmin(values)
    pairs = zip(findings.band_points, measured.band_points, rivals, strict=True)
    moved = [now.value - then.value for then, now, rival in pairs if now and rival and now.state is not searched]
    return np.r_[moved, pinning(gamma) - pinning(findings.band_points[0])]


def _keeps_its_shape(findings: Search, drift: np.ndarray, tol: float) -> bool:
    """Whether the modes have drifted so nearly alike that the search stands (rule 1)."""
    lowest_band = np.r_[
        pinning(findings.band_points[0])[0],
        findings.on_mesh.values[:, 0],
        [band_point.value for band_point in findings.band_points],
    ]
    lowest_band = lowest_band[np.isfinite(lowest_band)]
    width = max(np.ptp(lowest_band[: 1 + len(findings.on_mesh.values)]), np.ptp([lowest_band[0], lowest_band.min()]))
    return bool(np.ptp(drift) < max(HARMLESS * tol, SHAPE * width))


def _hides_an_instability(ladder: Ladder, findings: Search, drift: np.ndarray, tol: float) -> State | None:
    """The rung on which a point of the mesh proves negative, if there is one (rule 2)."""
    on_mesh, worst = findings.on_mesh, drift.min() - np.ptp(drift) / 2
    doubtful = on_mesh.mesh.k[(on_mesh.values[:, 0] + worst < 0) & ~on_mesh.beside_gamma[:, 0]]
    for rung in list(ladder.climb())[1:]:
        if not len(doubtful):
            break
        precision = solver_precision(rung, tol, ladder.is_top(rung))
        rest = gamma_spectrum(rung, Precision(precision))
        translations = np.linalg.eigvalsh(branch_matrix(rest))
        queries = [Query(k, 1, Precision(precision, SLACK, translations[0]), [rest]) for k in doubtful]
        values = np.array([each.values[0] for each in spectra(rung, queries)])
        if (values < min(translations[0], 0) - precision).any():
            return rung
        doubtful = doubtful[values - translations[-1] < abs(translations).max()]
    return None


class _Negative(Exception):
    """Ends a search with the Survey of a mode that is certainly negative."""


class _EarlyStop:
    """Takes a mode that seems negative up the ladder at once, and ends the search if it is."""

    def __init__(self, ladder: Ladder, tol: float) -> None:
        self.ladder, self.tol, self.false_alarm = ladder, tol, 0.0

    def __call__(self, gamma: BandPoint, band_points: Sequence[BandPoint]) -> None:
        lowest = min(band_points, key=lambda band_point: band_point.value)
        if lowest.value < min(pinning(gamma)[0], LOWER * self.false_alarm) - self.tol:
            suspects = [gamma] if lowest is gamma else [gamma, lowest]
            measured, margins = climb_band_points(self.ladder, suspects, self.tol, Goal.SIGNS)
            if (margins.values < -margins.errors).any():
                raise _Negative(Survey(measured, margins, self.ladder))
            self.false_alarm = lowest.value


def survey_to_first_negative(ladder: Ladder, tol: float) -> Survey:
    """The `survey` for signs, cut short at the first mode that is certainly negative."""
    try:
        return survey(ladder, tol, Goal.SIGNS, _EarlyStop(ladder, tol))
    except _Negative as negative:
        found: Survey = negative.args[0]
        return found


def survey(ladder: Ladder, tol: float, goal: Goal, watch: Watch = lambda gamma, band_points: None) -> Survey:
    """Search the zone on the lowest rung that can be trusted, and climb with what decides the answer."""
    while True:
        state, progress = ladder.lowest, Progress(ladder)
        check_crystal(state)
        findings = search(state, tol, doubt_of(state, None, tol), progress, watch)
        measured, margins = climb_band_points(ladder, findings.band_points, tol, goal, progress)
        next_rung = _must_search_again(ladder, findings, measured, margins, tol)
        if next_rung is None:
            return Survey(measured, margins, ladder)
        ladder = ladder.from_rung(next_rung)


def _must_search_again(
    ladder: Ladder, findings: Search, measured: Measured, margins: Margins, tol: float
) -> State | None:
    searched = findings.band_points[0].state
    if measured.state is searched:
        return None
    drift = _drift(findings, measured)
    if not _keeps_its_shape(findings, drift, tol):
        return next(rung for rung in ladder.climb() if Resolution.of(rung) != Resolution.of(searched))
    if (margins.values < -margins.errors).any():
        return None
    return _hides_an_instability(ladder, findings, drift, tol)
