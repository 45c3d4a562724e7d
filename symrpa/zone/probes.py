"""The resolution of a band diagram, chosen at a few probes: the corners of its path and the middle of its longest leg.

The probes climb the ladder, which gives the top rung and its error. If that is dear, the rest of the path is walked on
the same grid with a fraction of the steps. Few steps do not pin the crystal, as a coarse grid does: they stretch all
the low eigenvalues by nearly one factor. The probes measure that factor, and what it fails to explain joins the error.
"""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError
from ..resolution.forecasts import cost, rounded_steps
from ..resolution.ladder import DEAR, Ladder, Question, at_resolution
from ..response.davidson import Precision
from ..response.modes import grid_floor
from ..response.refinement import RESOLUTION_SHARE, relative, solver_precision, within
from ..response.spectrum import Query, Sector, Spectrum, spectra
from ..scft.state import State
from .paths import Path

FEWER_STEPS = (4, 2)  # the divisors of the steps that are tried, in turn
MISFIT_SAFETY = 2  # between the probes, the factor is taken to miss by so many times what it does at them

Probes = dict[tuple[float, ...], Spectrum]


class Calibration(NamedTuple):
    """The eigenvalues of the `walked` state, times `scale`, stand for those of `state`; both within `error`.

    `probes` are the spectra of the walked state that are known already, by their k.
    """

    state: State
    walked: State
    scale: float
    error: float
    probes: Probes


def _table(solved: Sequence[Spectrum]) -> np.ndarray:
    count = min(len(each.values) for each in solved)
    return np.array([each.values[:count] for each in solved])


def calibrated(state: State, path: Path, count: int, sector: Sector, tol: float) -> Calibration:
    """A resolution that meets `tol` at the probes, and the cheapest that can stand for it."""
    longest = int(np.diff(path.distance[list(path.corners)]).argmax())
    places = list(np.unique(path.k[[*path.corners, sum(path.corners[longest : longest + 2]) // 2]], axis=0))
    ladder = Ladder.below(state, tol)

    def measure(rung: State, near: list[Spectrum] | None) -> tuple[np.ndarray, list[Spectrum]]:
        precision = Precision(solver_precision(rung, tol, ladder.is_top(rung)))
        queries = [Query(k, count, precision, near[n : n + 1] if near else [], sector) for n, k in enumerate(places)]
        solved = spectra(rung, queries)
        return _table(solved), solved

    def by_place(solved: Sequence[Spectrum]) -> Probes:
        return dict(zip(map(tuple, places), solved, strict=True))

    top = ladder.settle(Question(measure, within(tol), lambda rung, _: grid_floor(state, rung)))
    error = relative(top.error, top.values)
    is_worth_trying = cost(top.state) > DEAR and error < RESOLUTION_SHARE * tol
    for divisor in FEWER_STEPS if is_worth_trying else ():
        with contextlib.suppress(ConvergenceError):  # so few steps may have no solution
            walked = at_resolution(top.state, steps=rounded_steps(top.state.steps / divisor))
            values, solved = measure(walked, top.result)
            scale = float((values * top.values).sum() / (values**2).sum())
            misfit = MISFIT_SAFETY * relative(abs(scale * values - top.values), top.values)
            if error + misfit < RESOLUTION_SHARE * tol:
                return Calibration(top.state, walked, scale, error + misfit, by_place(solved))
    return Calibration(top.state, top.state, 1.0, error, by_place(top.result))
