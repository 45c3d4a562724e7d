"""From one solution to a nearby one: on another grid, with other steps, or for another melt."""

import dataclasses

import numpy as np

from ..cell import Cell, shortest_waves
from ..errors import OrderLostError
from ..melt import Melt
from .equations import MOST_ITERATIONS, Equations
from .fourier import amplitudes, resample
from .gas import check_memory
from .state import State

OPEN_TIGHTER = 1e-3  # where a μ is given, a soft composition makes a small residual a large change of φ
TIGHTEST = 1e-11  # the residual that double precision can reach
RESIDUAL_SHARE = 1e-4  # of tol: a soft mode amplifies a residual, and an eigenvalue feels that times χN
LOOSEST = 1e-6  # of the residual; the last digits cost little, and the trend between grids needs them
# The strength of a wave, relative to the strongest of its pattern.
LEADING = 0.45  # such waves define a phase, and must keep their signs
PRESENT, CLEARLY_PRESENT = 0.01, 0.03  # a wave is lost if it falls from above the second to below the first
RESEMBLANCE = 0.5  # the least overlap of a solution with the pattern that it came from
TRACE = 1e-9  # the least fraction that a species with a given μ starts from
MOST_SWELLING = 3.5  # of a first cell. Sharper interfaces double it at most; beyond, nothing binds the domains


def precision_for(tol: float) -> float:
    """The residual of the field equations that leaves eigenvalues well within `tol`."""
    return float(np.clip(RESIDUAL_SHARE * tol, TIGHTEST, LOOSEST))


def precision_of(state: State) -> float:
    """The residual to which a state with these settings is converged."""
    precision = precision_for(state.settings.tol)
    return precision if state.melt.closed else max(OPEN_TIGHTER * precision, TIGHTEST)


def regridded(state: State, grid: tuple[int, ...] | None = None, steps: float | None = None) -> State:
    """The state's fields as a guess at another resolution."""
    check_memory(state.melt, 0, steps or state.steps, grid or state.grid)
    w, phi = (resample(fields, grid or state.grid, state.cell) for fields in (state.w, state.phi))
    return dataclasses.replace(state, w=w, phi=phi, steps=steps or state.steps)


def polish(guess: State, precision: float | None = None, limit: int = MOST_ITERATIONS) -> State:
    """The solution next to `guess`, which must keep its structure."""
    state = Equations(guess).solve(precision or precision_of(guess), limit)
    if state.ordered:
        check_structure(state, exchange_pattern(guess))
    return state


def exchange_pattern(state: State) -> np.ndarray:
    """The field that draws the core monomer in, relative to the mean over monomer types."""
    present = state.fractions @ state.melt.composition > 0
    return state.w[present].mean(0) - state.w[state.melt.monomers.index(state.core)]


def check_structure(state: State, pattern: np.ndarray, field: np.ndarray | None = None) -> None:
    """Raise OrderLostError unless a `field` of the state resembles `pattern`, with its leading waves and dimensions.

    By default the field is the state's exchange pattern.
    """
    dim = len(state.grid)
    waves = shortest_waves(state.grid, state.cell.reciprocal_metric).reshape(-1, dim)[1:]

    def unit_waves(values: np.ndarray) -> np.ndarray:
        c = amplitudes(values, dim).ravel()[1:]
        return c / np.linalg.norm(c)

    def dimensions(c: np.ndarray, least: float) -> int:
        return int(np.linalg.matrix_rank(waves[abs(c) > least * abs(c).max()]))

    wanted, got = unit_waves(pattern), unit_waves(exchange_pattern(state) if field is None else field)
    leading, rank = abs(wanted) > LEADING * abs(wanted).max(), dimensions(got, PRESENT)
    if rank < dimensions(wanted, CLEARLY_PRESENT):
        other = "layers" if rank == 1 else "a two-dimensional pattern"
    elif np.vdot(wanted, got).real > RESEMBLANCE and (got[leading] / wanted[leading]).real.min() > PRESENT:
        return
    else:
        other = "a structure with other leading waves"
    raise OrderLostError(f"{state.title}: the fields relax to another phase ({other}).")


def check_bound(state: State, first: Cell) -> None:
    """Raise OrderLostError if the cell has run away from the `first` one, which only a coarse grid may have held."""
    if max(np.divide(state.cell.lengths, first.lengths)) > MOST_SWELLING:
        raise OrderLostError(
            f"{state.title}: the cell swells without bound, as the domains drift apart or the mixture demixes. "
            "Take less homopolymer or solvent, or hold the cell fixed."
        )


def moved(state: State, melt: Melt) -> State:
    """The state's fields as a guess for a melt with the same monomer types."""
    order = [state.melt.monomers.index(name) for name in melt.monomers]
    same = len(melt.species) == len(state.fractions)
    fractions = [
        x.phi if x.phi is not None else max(state.fractions[n], TRACE) if same else 1 / len(melt.species)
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
    waves = 0.0
    if one.ordered:
        waves = (resample(one.phi, other.grid, one.cell) - other.phi).var(axes).sum() / unit.phi.var(axes).sum()
    return float(np.sqrt(waves) + abs(one.cell.metric - other.cell.metric).max() / unit.cell.metric.max())
