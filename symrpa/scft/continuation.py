"""From one solution to a nearby one: on another grid, with other steps, or for another melt."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from ..cell import Cell, shortest_waves
from ..errors import ConvergenceError, InputError, OrderLostError
from ..melt import Melt
from ..parameters import parameters, varied
from .equations import Equations
from .fourier import amplitudes, resample
from .state import State


def precision_for(tol: float) -> float:
    """The residual of the field equations that leaves eigenvalues well within `tol`."""
    return float(np.clip(1e-4 * tol, 1e-11, 1e-6))


def regridded(state: State, grid: tuple[int, ...] | None = None, steps: float | None = None) -> State:
    """The state's fields as a guess at another resolution."""
    w, phi = (resample(fields, grid or state.grid, state.cell) for fields in (state.w, state.phi))
    return dataclasses.replace(state, w=w, phi=phi, steps=steps or state.steps)


def polish(guess: State, precision: float | None = None, limit: int = 600) -> State:
    """The solution next to `guess`, which must keep its structure."""
    state = Equations(guess).solve(precision or precision_for(guess.settings.tol), limit)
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


def march(
    state: State,
    melt_at: Callable[[float], Melt],
    step: float = 1.0,
    smallest: float = 1 / 300,
    precision: float | None = None,
    leap: float = 0.5,
    refined: Callable[[float, State], State] = lambda _, state: state,
) -> Iterator[tuple[float, State]]:
    """Solutions for melt_at(t) as t goes from 0 to 1, in steps of at most `step`.

    A step that fails, or lands further than `leap` from where it was aimed, is halved; below `smallest` its error is
    raised. `refined(t, solution)` may put a solution on a finer resolution, which the march then keeps.
    """
    t, size, before, failed_at = 0.0, step, None, np.inf
    while t < 1:
        target = 1.0 if t + size > 1 - 1e-9 else t + size
        guess = state if before is None else extrapolated(before[1], state, (target - t) / (t - before[0]))
        try:
            new = polish(moved(guess, melt_at(target)), precision, limit=120 + int(4 * np.ptp(state.w[0])))
            if min(distance(guess, new, state), distance(guess, new, new)) > (leap if before else max(leap, 0.2)):
                raise OrderLostError(f"{new.title}: the solution leaps to another branch.")
        except ConvergenceError:
            size, failed_at = (target - t) / 2, target
            if size < smallest:
                raise
            continue
        new = refined(target, new)
        before, t, state = (t, state), target, new
        size = min(step, 1.6 * size) if t >= failed_at or failed_at == np.inf else size
        yield t, state


def follow(state: State, melt: Melt, precision: float | None = None) -> State:
    """The solution for `melt` on the same branch and grid, through intermediate melts where one can be made."""
    if sorted(melt.monomers) != sorted(state.melt.monomers):
        raise InputError(f"The starting state has monomers {state.melt.monomers}, and the melt has {melt.monomers}.")
    start, end = parameters(state.melt), parameters(melt)
    if start.keys() != end.keys():
        return polish(moved(state, melt), precision)
    changing = [name for name in end if start[name] != end[name] and "." in name]

    def melt_at(t: float) -> Melt:
        return melt if t == 1 else varied(melt, {name: (1 - t) * start[name] + t * end[name] for name in changing})

    reached = state
    try:
        for _, reached in march(state, melt_at, precision=precision):  # noqa: B007 (the last one is wanted)
            pass
    except ConvergenceError as error:
        where = ", ".join(f"{name} = {parameters(reached.melt)[name]:.5g}" for name in changing)
        fading = np.ptp(reached.phi[0]) < 0.5 * np.ptp(state.phi[0])
        if fading or isinstance(error, OrderLostError):
            raise OrderLostError(f"{state.phase} loses its order on the way, just beyond {where}.") from None
        raise ConvergenceError(
            f"{state.phase} could not be followed beyond {where}: the branch may end there."
        ) from None
    return reached
