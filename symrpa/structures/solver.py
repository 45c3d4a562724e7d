"""`solve`: from a melt and a phase to a converged state."""

import dataclasses
import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spacegroups import GroupError, SpaceGroup, space_group

from ..cell import Cell, cell_for
from ..errors import InputError, positive, suggestion, whole
from ..machine import clock, serial_blas
from ..melt import Chain, Melt, contour_unit
from ..numerics import EXACT
from ..resolution.accuracy import resolved
from ..resolution.branch import SMALLEST_SHARE, follow
from ..resolution.forecasts import grid_for, steps_for
from ..scft import uniform
from ..scft.continuation import polish, regridded
from ..scft.gas import check_memory
from ..scft.state import DEFAULT_TOL, LARGEST_TOL, LEAST_TOL, NO_CELL, Settings, State
from .amplitude import LOOSE, THOROUGH, Effort
from .phases import Phase, find_phase, holds_fractions
from .start import cold_start, from_fields, homogeneous

log = logging.getLogger(__name__)

UNIFORM_PRECISION = 1e-12  # the residual of the disordered melt, which costs nothing
HARMONICS = 3  # of its softest wave: what its grid holds, if it is given a cell


@serial_blas
def solve(
    melt: Melt,
    phase: str | Phase | State,
    *,
    core: str | None = None,
    grid: int | Sequence[int] | None = None,
    steps: float | None = None,
    tol: float | None = None,
    cell: Cell | Sequence[float] | None = None,
    relax: bool | None = None,
) -> State:
    """Solve the self-consistent field equations.

    `phase` is the name of a built-in phase, "disordered", a Phase, or a State to continue from, whose settings then
    hold unless they are given here. `core` is the monomer in the spheres, cylinders or networks (default: the
    minority). `grid` and `steps` (per unit of contour length) follow from `tol`, the error allowed in eigenvalues
    (default 1e-3), unless they are given. `cell` is a starting cell, which stays fixed if `relax` is false.

    Raises InputError, or ConvergenceError if there is no convergence or the fields relax to another phase.
    """
    began = clock()
    request = check_request(melt, phase, core, grid, steps, tol, cell, relax)
    if request.source is None:
        state = _disordered(melt, request)
    else:
        log.info("Solving %s", request.source.phase if isinstance(request.source, State) else request.source.name)
        first = first_solution(melt, request.source, core, request.cell, request.settings)
        state = resolved(first, request.grid, request.steps)
        if core is None and isinstance(request.source, Phase):
            _name_other_cores(state, request.source)
    return dataclasses.replace(state, seconds=clock() - began)


def _name_other_cores(state: State, phase: Phase) -> None:
    """With three types in chains the minority, which is the default, is often not the core of lowest free energy."""
    chains = [x for x, phi in zip(state.melt.species, state.fractions, strict=True) if phi and isinstance(x, Chain)]
    others = sorted({name for chain in chains for name, _ in chain.content} - {state.core})
    if len(others) > 1 and state.dim > 1 and phase.monomers == 2 and not phase.has_fields:
        log.warning("The core was taken to be %s. Another may be lower: try %s.", state.core, " and ".join(others))


class Request(NamedTuple):
    """The arguments of `solve`, checked. There is no `source` for the disordered melt."""

    source: Phase | State | None
    group: SpaceGroup
    cell: Cell | None
    grid: tuple[int, ...] | None
    steps: float | None
    settings: Settings


def check_request(
    melt: Melt,
    phase: Any,
    core: Any = None,
    grid: Any = None,
    steps: Any = None,
    tol: Any = None,
    cell: Any = None,
    relax: Any = None,
) -> Request:
    """Refuse what is wrong with the arguments of `solve`, before any work."""
    if not isinstance(melt, Melt):
        raise InputError(f"Expected a Melt first, such as symrpa.diblock(f=0.43, chiN=12), not {melt!r}.")
    if relax not in (None, True, False):
        raise InputError(f"relax must be true or false, not {relax!r}.")
    if core is not None and core not in melt.monomers:
        raise InputError(f"The core {core!r} is not a monomer of this melt. {suggestion(core, melt.monomers)}")
    source = phase if isinstance(phase, Phase | State) else find_phase(phase)
    if isinstance(source, State):
        grid = source.grid if grid is None and source.settings.fixed_grid and source.dim else grid
        steps = source.steps if steps is None and source.settings.fixed_steps else steps
        tol, relax = source.settings.tol if tol is None else tol, source.settings.relax if relax is None else relax
        if not source.ordered:
            cell, source = source.cell if cell is None and source.dim else cell, None
    elif source is not None and relax is False and cell is None and not source.has_fields:
        raise InputError("With relax = false the cell is held fixed: give the cell.")
    elif source is not None and len(melt.monomers) < source.monomers:
        raise InputError(f"{source.name} needs at least {source.monomers} monomer types: choose another phase.")
    if source is None and cell is None and grid is not None:
        log.warning("The disordered melt needs no grid unless it is given a cell, so the grid is not used.")
        grid = None
    if steps is not None:
        steps = int(steps) if positive(steps, "steps") == int(steps) else float(steps)
    settings = Settings(checked_tol(tol), grid is not None, steps is not None, relax is None or bool(relax))
    group = _disordered_group(cell, grid) if source is None else source.group
    size = None if grid is None else _checked_grid(group, grid)
    check_memory(melt, np.prod(size or 1, dtype=float) / len(group.rotations), steps or EXACT, size or (1,))
    return Request(source, group, None if cell is None else cell_for(group, cell), size, steps, settings)


def checked_tol(tol: Any) -> float:
    """`tol`, if double precision can deliver it."""
    if tol is None:
        return DEFAULT_TOL
    if not LEAST_TOL <= positive(tol, "tol") <= LARGEST_TOL:
        raise InputError(f"tol is the error allowed in eigenvalues and must lie between 1e-8 and 1, not {tol:g}.")
    return float(tol)


def checked_state(state: object, tol: float | None) -> tuple[State, float]:
    """The first argument of every analysis, and its tolerance: the state's, unless another is given."""
    if not isinstance(state, State):
        raise InputError(f"Expected a State, as symrpa.solve returns, not {type(state).__name__}.")
    if tol is None:
        return state, state.settings.tol
    if checked_tol(tol) < state.settings.tol:  # the fields must be converged as tightly
        state = polish(dataclasses.replace(state, settings=dataclasses.replace(state.settings, tol=tol)))
    return state, tol


def _checked_grid(group: SpaceGroup, grid: Any) -> tuple[int, ...]:
    sizes = [whole(n, "A grid size", 2) for n in (grid if isinstance(grid, list | tuple | np.ndarray) else [grid])]
    if len(sizes) not in (1, group.dim):
        raise InputError(
            f"This phase is periodic in {group.dim}D: give one grid size or {group.dim}, not {len(sizes)}."
        )
    size = tuple(sizes * (group.dim // len(sizes)))
    try:
        group.check_grid(size)
    except GroupError as error:
        raise InputError(str(error)) from None
    return size


def _blank(melt: Melt, name: str, group: SpaceGroup, cell: Cell, settings: Settings) -> State:
    """The homogeneous melt, unconverged, on one grid point."""
    fractions, w = homogeneous(melt)
    column = (-1, *[1] * group.dim)
    w, phi = w.reshape(column), (fractions @ melt.composition).reshape(column)
    return State(
        melt,
        name,
        melt.monomers[0],
        group,
        cell,
        1 / contour_unit(melt),
        w,
        phi,
        0.0,
        fractions,
        0 * fractions,
        settings,
    )


def first_solution(
    melt: Melt,
    source: Phase | State,
    core: str | None,
    cell: Cell | None,
    settings: Settings,
    effort: Effort = THOROUGH,
) -> State:
    """A loosely converged state without error bars; from a phase's shape, it is on a coarse grid."""
    if isinstance(source, State):
        if core not in (None, source.core):
            raise InputError(f"The starting state has the core {source.core}: start from a phase's name to change it.")
        start = dataclasses.replace(source, cell=cell or source.cell, settings=settings, iterations=0)
        return follow(start, melt, LOOSE, SMALLEST_SHARE if effort == THOROUGH else effort.smallest)
    blank = _blank(melt, source.name, source.group, cell or source.cell, settings)
    if not source.has_fields:
        return cold_start(blank, source, core, cell, effort)
    if len(source.field) != len(melt.monomers):
        raise InputError(f"The field has {len(source.field)} monomer types and the melt {len(melt.monomers)}.")
    w = source.field
    if holds_fractions(w):
        log.info("The field holds volume fractions, so the start is w = χφ.", extra={"lasting": True})
        w = np.tensordot(melt.chi, w, 1)
    return from_fields(dataclasses.replace(blank, w=w, phi=0 * w), core)


def _disordered_group(cell: Any, grid: Any) -> SpaceGroup:
    """Inversion alone, in as many dimensions as the cell or the grid has."""
    numbers = [
        len(x) if isinstance(x, list | tuple | np.ndarray) else 1 for x in (getattr(cell, "lengths", cell), grid)
    ]
    dim = numbers[1] if numbers[1] > 1 else {6: 3}.get(numbers[0], numbers[0])
    if dim > 3:
        raise InputError("A cell or a grid has at most three dimensions.")
    return space_group(("p-1", "p2", "P-1")[dim - 1], dim)


def _disordered(melt: Melt, request: Request) -> State:
    _, group, cell, grid, steps, settings = request
    state = _blank(melt, "disordered", group, cell or NO_CELL, settings)
    state = polish(dataclasses.replace(state, steps=steps or 2 * steps_for(state, settings.tol)), UNIFORM_PRECISION)
    exact = (0.0,) * len(melt.species)  # uniform fields feel neither the grid nor the steps
    state = dataclasses.replace(state, phi_error=exact, mu_error=exact)
    if cell is None:
        return state
    return regridded(state, grid or grid_for(group, cell, HARMONICS * uniform.ordering_wave(melt, state.fractions).k))
