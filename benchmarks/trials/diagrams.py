"""Trials of phase diagrams, at random points, against cold solutions. Half have three monomer types or two species."""

import contextlib
import itertools
import pathlib
import tempfile
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.path import Path

import symrpa
from symrpa.io import hdf5
from symrpa.maps.diagram import Diagram, Region
from symrpa.maps.plane import checked_plane
from symrpa.parameters import parameters, varied
from symrpa.structures.amplitude import ALL_GUESSES
from symrpa.structures.solver import check_request, first_solution

from .melts import draw, draw_three_types, onset, scaled
from .trial import Outcome, Trial, Unfit

TOL, SOLVE_TOL = 0.02, 0.01
POINTS, MOST_DRAWS = 30, 300
NEAREST_SEEDS = 4
MOST_UNKNOWN = 0.02  # of the area
STRENGTHS = (0.9, 1.5)  # of χ, relative to the onset of order in the middle of the plane
#: By the dimension of the trial.
CANDIDATES = {2: ["lamellar", "hexagonal"], 3: ["lamellar", "hexagonal", "bcc", "gyroid"]}

Ranges = dict[str, tuple[float, float]]


def _around(value: float, reach: float) -> tuple[float, float]:
    return round(max(value - reach, 0.08), 3), round(min(value + reach, 0.92), 3)


def _plane(trial: Trial) -> Ranges:
    """Draws the trial's melt, and returns the ranges."""
    kind = trial.random.random()
    trial.case = draw_three_types(trial.random, 2) if kind < 0.25 else draw(trial.random, 2, mixture=kind < 0.5)
    trial.case = trial.case._replace(melt=(melt := scaled(trial.case.melt, 1.2 * onset(trial.case.melt))))
    values = parameters(melt)
    if "f" not in values or (kind >= 0.5 and len(melt.monomers) > 2):
        raise Unfit
    if "f.C" in values and trial.random.random() < 0.5:
        return {"f.A": _around(values["f.A"], 0.15), "f.C": _around(values["f.C"], 0.15)}
    along: Ranges = {"phi.2": (0.0, 0.5)} if len(melt.species) > 1 else {"f": _around(values["f"], 0.17)}
    if "phi.2" in along and trial.random.random() < 0.3:
        return along | {"f": _around(values["f"], 0.12)}
    name = "chiN.A-C" if "f.C" in values else "chiN.A-B"
    low, high = (round(values[name] * strength / 1.2, 3) for strength in STRENGTHS)
    return along | {name: (low, high)}


def _cold(melt: symrpa.Melt, names: Sequence[str]) -> list[symrpa.State]:
    """Each phase with each core."""
    states = [symrpa.solve(melt, "disordered")]
    for name, core in itertools.product(names, melt.monomers):
        with contextlib.suppress(symrpa.ConvergenceError, symrpa.InputError):
            settings = check_request(melt, name, tol=SOLVE_TOL).settings
            rough = first_solution(melt, symrpa.phases()[name], core, None, settings, ALL_GUESSES)
            states.append(symrpa.solve(melt, rough))
    return states


def _distance(found: Diagram, points: np.ndarray, point: np.ndarray) -> float:
    """From a point to the straight pieces between others, as a share of each axis."""
    scale = np.ptp(found.ranges, axis=1)
    starts, pieces = (points[:-1] - point) / scale, np.diff(points, axis=0) / scale
    shares = np.clip(-(starts * pieces).sum(1) / ((pieces**2).sum(1) + 1e-300), 0, 1)
    return float(np.hypot(*(starts + shares[:, None] * pieces).T).min())


def _area(outline: np.ndarray) -> float:
    x, y = outline.T
    return float(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)


def _points(trial: Trial, found: Diagram) -> Iterator[tuple[np.ndarray, Region]]:
    """Random points of the regions, further than `tol` from every line and from what is unknown."""
    borders = [each.points for each in (*found.lines, *found.unknown)]
    for point in trial.random.uniform(*np.transpose(found.ranges), (MOST_DRAWS, 2)):
        if all(_distance(found, border, point) > TOL for border in borders):
            yield from [(point, x) for x in found.regions if Path(x.outline).contains_point(tuple(point))][:1]


def _drawn_energy(melt: symrpa.Melt, found: Diagram, region: Region, point: np.ndarray) -> tuple[float, float] | None:
    """F of two coexisting phases by the lever rule, with its error. None if one of them lies outside the plane."""
    starts, stops = region.outline, np.roll(region.outline, -1, axis=0)
    crossed = (starts[:, 1] > point[1]) != (stops[:, 1] > point[1])
    (x0, y0), (x1, y1) = starts[crossed].T, stops[crossed].T
    ends = np.sort(x0 + (point[1] - y0) * (x1 - x0) / (y1 - y0))[[0, -1]]
    if np.isclose(ends[:, None], found.ranges[0]).any():
        return None
    melts = [varied(melt, dict(zip(found.axes, (x, point[1]), strict=True))) for x in ends]
    parts = zip(melts, region.phases, region.cores, strict=True)
    states = [symrpa.solve(each, phase, core=core, tol=SOLVE_TOL) for each, phase, core in parts]
    return float(np.interp(point[0], ends, [x.free_energy for x in states])), max(x.error for x in states)


def _on_the_branch(here: symrpa.Melt, found: Diagram, seeds: Sequence[symrpa.State]) -> list[symrpa.State]:
    """The solutions that the nearest of the diagram's own lead to. With three types, one name has many branches."""

    def distance(seed: symrpa.State) -> float:
        steps = [parameters(seed.melt)[name] - parameters(here)[name] for name in found.axes]
        return float(np.linalg.norm(steps / np.ptp(found.ranges, axis=1)))

    states = []
    for seed in sorted(seeds, key=distance)[:NEAREST_SEEDS]:
        with contextlib.suppress(symrpa.ConvergenceError):
            states.append(symrpa.solve(here, seed, tol=SOLVE_TOL))
    return states


def _fault(melt: symrpa.Melt, found: Diagram, region: Region, point: np.ndarray, seeds: Sequence[symrpa.State]) -> str:
    here = varied(melt, dict(zip(found.axes, point, strict=True)))
    states = _cold(here, found.phases[1:])
    lowest = min(states, key=lambda state: state.free_energy)
    if len(region.phases) == 2:
        drawn = _drawn_energy(melt, found, region, point)
    else:
        is_any_core = len(melt.monomers) > 2 or region.cores[0] is None  # three types are not told apart by cores
        own = [x for x in states if x.phase == region.phases[0] and (is_any_core or x.core == region.cores[0])]
        if lowest not in own:
            alike = [x for x in seeds if x.phase == region.phases[0] and (is_any_core or x.core == region.cores[0])]
            own += _on_the_branch(here, found, alike)
        if not own:
            own = [symrpa.solve(here, region.phases[0], core=region.cores[0], tol=SOLVE_TOL)]
        drawn = min((x.free_energy, x.error) for x in own)
    if drawn and lowest.free_energy + lowest.error < drawn[0] - drawn[1]:
        below = f"{lowest.phase} ({lowest.core}) is lower by {drawn[0] - lowest.free_energy:.1e}"
        return f"At {point.round(4).tolist()} it has {' + '.join(found.names(region))}, but {below}"
    return ""


def diagrams(trial: Trial) -> Outcome:
    """No cold solution is lower than what is drawn, and little is unknown."""
    vary, names = _plane(trial), CANDIDATES[trial.dim]
    try:
        checked_plane(trial.case.melt, vary, TOL)
    except symrpa.InputError:  # a taper leaves no room for so small an f
        raise Unfit from None
    ranges = " ".join(f"--vary {name} {low} {high}" for name, (low, high) in vary.items())
    trial.question = f"diagram {' '.join(names)} {ranges} --tol {TOL}, with every core"
    with tempfile.TemporaryDirectory() as folder:
        found = symrpa.diagram(trial.case.melt, names, vary, tol=TOL, output=folder)
        seeds = [x for path in sorted(pathlib.Path(folder).glob("sections/*.h5")) for x in hdf5.read(path).states]
    unknown, known = (
        sum(map(_area, x)) for x in ([x.points for x in found.unknown], [x.outline for x in found.regions])
    )
    points = itertools.islice(_points(trial, found), POINTS)
    faults = [_fault(trial.case.melt, found, region, point, seeds) for point, region in points]
    if unknown > MOST_UNKNOWN * (unknown + known):
        faults.append(f"{unknown / (unknown + known):.1%} is unknown: {found.unknown[0].reason}")
    return Outcome("\n".join(filter(None, faults)), undecided=bool(found.unknown))
