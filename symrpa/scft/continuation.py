"""From one solution to a nearby one: on another grid, with other steps, or for another melt."""

import dataclasses

import numpy as np

from ..cell import Cell, shortest_waves
from ..errors import OrderLostError
from ..melt import Melt
from .equations import Equations
from .fourier import amplitudes, resample
from .gas import check_memory
from .state import State

OPEN_TIGHTER = 1e-3  # where a μ is given, a soft composition makes a small residual a large change of φ
TIGHTEST = 1e-11  # the residual that double precision can reach


def precision_for(tol: float) -> float:
    """The residual of the field equations that leaves eigenvalues well within `tol`."""
    return float(np.clip(1e-4 * tol, TIGHTEST, 1e-6))


def precision_of(state: State) -> float:
    """The residual to which a state with these settings is converged."""
    precision = precision_for(state.settings.tol)
    return precision if state.melt.closed else max(OPEN_TIGHTER * precision, TIGHTEST)


def regridded(state: State, grid: tuple[int, ...] | None = None, steps: float | None = None) -> State:
    """The state's fields as a guess at another resolution."""
    check_memory(state.melt, 0, steps or state.steps, grid or state.grid)
    w, phi = (resample(fields, grid or state.grid, state.cell) for fields in (state.w, state.phi))
    return dataclasses.replace(state, w=w, phi=phi, steps=steps or state.steps)


def polish(guess: State, precision: float | None = None, limit: int = 600) -> State:
    """The solution next to `guess`, which must keep its structure."""
    state = Equations(guess).solve(precision or precision_of(guess), limit)
    if state.ordered:
        check_structure(state, exchange_pattern(guess))
    return state


def exchange_pattern(state: State) -> np.ndarray:
    """The field that draws the core monomer in, relative to the mean over monomer types."""
    present = state.fractions @ state.melt.composition > 0
    return state.w[present].mean(0) - state.w[state.melt.monomers.index(state.core)]


def check_structure(state: State, pattern: np.ndarray, found: np.ndarray | None = None) -> None:
    """Raise OrderLostError unless the state resembles `pattern` and keeps its leading waves and dimensions."""
    dim = len(state.grid)
    wanted, got = (
        amplitudes(x, dim).ravel()[1:] for x in (pattern, exchange_pattern(state) if found is None else found)
    )
    wanted, got = wanted / np.linalg.norm(wanted), got / np.linalg.norm(got)
    leading = abs(wanted) > 0.45 * abs(wanted).max()
    waves = shortest_waves(state.grid, state.cell.reciprocal_metric).reshape(-1, dim)[1:]
    needed, rank = (
        np.linalg.matrix_rank(waves[abs(x) > cut * abs(x).max()]) for x, cut in ((wanted, 0.03), (got, 0.01))
    )
    if rank >= needed and np.vdot(wanted, got).real > 0.5 and (got[leading] / wanted[leading]).real.min() > 0.01:
        return
    other = (
        ("layers", "a two-dimensional pattern")[rank - 1] if rank < needed else "a structure with other leading waves"
    )
    raise OrderLostError(f"{state.title}: the fields relax to another phase ({other}).")


def moved(state: State, melt: Melt) -> State:
    """The state's fields as a guess for a melt with the same monomer types."""
    order = [state.melt.monomers.index(name) for name in melt.monomers]
    same = len(melt.species) == len(state.fractions)
    fractions = [
        x.phi if x.phi is not None else max(state.fractions[n], 1e-9) if same else 1 / len(melt.species)
        for n, x in enumerate(melt.species)
    ]
    return dataclasses.replace(state, melt=melt, w=state.w[order], phi=state.phi[order], fractions=np.array(fractions))


def extrapolated(before: State, state: State, ratio: float) -> State:
    """The guess state + ratio (state - before), on the resolution of `state`."""
    metric = state.cell.metric + ratio * (state.cell.metric - before.cell.metric)
    cell = Cell.from_metric(metric) if state.settings.relax and np.linalg.eigvalsh(metric)[0] > 0 else state.cell
    before = regridded(before, state.grid)
    w, phi = state.w + ratio * (state.w - before.w), state.phi + ratio * (state.phi - before.phi)
    return dataclasses.replace(state, w=w, phi=phi, cell=cell)


def distance(one: State, other: State, unit: State) -> float:
    """How much the density waves and the cells of two states differ, relative to those of `unit`."""
    axes = tuple(range(1, one.phi.ndim))
    waves = (
        (resample(one.phi, other.grid, one.cell) - other.phi).var(axes).sum() / unit.phi.var(axes).sum()
        if one.ordered
        else 0
    )
    return float(np.sqrt(waves) + abs(one.cell.metric - other.cell.metric).max() / unit.cell.metric.max())
