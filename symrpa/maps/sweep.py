"""Sweeps: a line or a grid of melts, for one phase or several.

Each row of the grid is cut into short runs. A run's first point starts cold, and each later one from the last state
that converged in the run. Which point starts from which is fixed by the job alone, so the results are the same on any
number of workers, and after any interruption. Workers only compute; the caller stores each point as it comes back.
"""

import contextlib
import itertools
import logging
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..errors import ConvergenceError, InputError, OrderLostError, finite, suggestion
from ..io.files import PathLike
from ..io.store import Store
from ..kernels.target import require_compiler
from ..machine import clock, require_memory
from ..melt import Melt
from ..parameters import parameter_name, varied
from ..resolution.forecasts import potential
from ..scft.state import State
from ..structures.phases import Phase, find_phase
from ..structures.solver import check_request, solve
from ..zone.stability import stability
from .table import Sweep
from .workers import Call, pool_for

log = logging.getLogger(__name__)

TASKS = ("solve", "stability")
RUN = 8  # points; a longer run would save few cold starts, and leave workers idle
RECORD_BYTES = 3e3  # of one point in the table

Source = str | Phase | State


def _compute(
    melt: Melt, source: Source, start: State | None, task: str, options: dict[str, Any]
) -> tuple[dict[str, Any], State | None]:
    """One point's record and its state. Failure is a result like any other."""
    state = None
    try:
        if start is not None:
            with contextlib.suppress(ConvergenceError):
                state = solve(melt, start)
        state = state or solve(melt, source, **options)
        result = state if task == "solve" else stability(state)
        excess = (potential(state) - potential(solve(melt, "disordered"))) / melt.N
    except (ConvergenceError, InputError) as error:
        return {"status": "order-lost" if isinstance(error, OrderLostError) else "failed", "message": str(error)}, state
    return {"status": "ok", **result.to_dict(), "excess": excess, "iterations": state.iterations}, state


class _Run(NamedTuple):
    """The numbers of points that start from each other, and the state from which the first starts."""

    points: list[int]
    start: State | None


@dataclass
class _Progress:
    """A sweep under way: its `points` are (phase, parameters), and `records` has those that are finished."""

    melt: Melt
    sources: dict[str, Source]
    task: str
    options: dict[str, Any]
    points: list[tuple[str, dict[str, float]]]
    records: dict[int, dict[str, Any]]
    store: Store | None
    waiting: deque[tuple[_Run, Call]] = field(default_factory=deque)

    def first_call(self, run: _Run) -> list[tuple[_Run, Call]]:
        """The part of a run that is not stored yet, with the call for its first point; nothing, if there is none."""
        points, start = run
        while self.store and points and points[0] in self.records:
            points, start = points[1:], self.store.state(points[0]) or start
        if not points:
            return []
        name, values = self.points[points[0]]
        arguments = varied(self.melt, values), self.sources[name], start, self.task, self.options
        return [(_Run(points, start), (_compute, arguments))]

    def keep(self, run: _Run, outcome: tuple[dict[str, Any], State | None]) -> None:
        """Store the first point of a run, and go on with its next."""
        (n, *rest), (record, state) = run.points, outcome
        self.records[n] = record | {"phase": self.points[n][0], "parameters": self.points[n][1]}
        if self.store:
            self.store.write(n, self.records[n], state)
        log.info("Sweep", extra={"advance": 1, "outer": True})
        self.waiting.extendleft(self.first_call(_Run(rest, state or run.start)))


def named_sources(phases: Any) -> dict[str, Source]:
    """One phase or several, by their names."""
    listed = list(phases) if isinstance(phases, list | tuple) else [phases]
    sources = [
        each if isinstance(each, Phase | State) else getattr(find_phase(each), "name", "disordered") for each in listed
    ]
    names = [
        each.name if isinstance(each, Phase) else each.phase if isinstance(each, State) else each for each in sources
    ]
    if not names or len(set(names)) < len(names):
        raise InputError(f"Give one phase or several different ones, not {names}.")
    return dict(zip(names, sources, strict=True))


def _axes(melt: Melt, vary: Mapping[str, Sequence[float]]) -> dict[str, list[float]]:
    if not isinstance(vary, Mapping) or not vary or not all(np.ndim(x) == 1 and len(x) for x in vary.values()):
        raise InputError("vary maps each parameter to its values, as in {'f': [0.4, 0.42], 'chiN': [12, 14]}.")
    axes = {parameter_name(melt, name): [finite(x, name) for x in values] for name, values in vary.items()}
    if len(axes) < len(vary) or (len(melt.monomers) == 2 and {"chiN", f"chiN.{'-'.join(melt.monomers)}"} <= set(axes)):
        raise InputError("A parameter is varied twice: remove one.")
    size = RECORD_BYTES * np.prod([float(len(x)) for x in axes.values()])
    require_memory(size, "The table of this sweep", "Use fewer points.")
    for corner in itertools.product(*((min(x), max(x)) for x in axes.values())):
        varied(melt, dict(zip(axes, corner, strict=True)))
    return axes


def sweep(
    melt: Melt,
    phases: Source | Sequence[Source],
    vary: Mapping[str, Sequence[float]],
    *,
    task: str = "solve",
    output: PathLike | None = None,
    executor: Any = None,
    **options: Any,
) -> Sweep:
    """Solve each phase, or judge its stability, on the grid of the values in `vary`; `options` go to `solve`.

    Parameters are named as for `spinodal`. Each finished point is stored at once in the folder `output`, and the same
    call goes on from what is there. The work runs on this machine's cores, or on `executor`: a concurrent.futures
    executor or a Dask client.
    """
    began = clock()
    if task not in TASKS:
        raise InputError(f"Unknown task {task!r}. {suggestion(task, TASKS)}")
    sources, options = named_sources(phases), {name: value for name, value in options.items() if value is not None}
    for source in sources.values():
        check_request(melt, source, **options)
    axes = _axes(melt, vary)
    require_compiler()
    points = [(name, dict(zip(axes, x, strict=True))) for name in sources for x in itertools.product(*axes.values())]
    store = None if output is None else Store.open(output, melt, sources, axes, task, options)
    records = store.records() if store else {}

    shape = [len(sources), *map(len, axes.values())]
    lines = np.moveaxis(np.arange(len(points)).reshape(shape), 1 + int(np.argmax(shape[1:])), -1)
    runs = [run for line in lines.reshape(-1, lines.shape[-1]) for run in np.array_split(line, -(-len(line) // RUN))]
    unfinished = [_Run(run.tolist(), None) for run in runs if any(n not in records for n in run)]
    if records:
        log.info("%d of %d points are stored already.", len(records), len(points), extra={"lasting": True})
    log.info("Sweep", extra={"total": len(points) - len(records), "outer": True})

    progress = _Progress(melt, sources, task, options, points, records, store)
    progress.waiting.extend(call for run in unfinished for call in progress.first_call(run))
    with pool_for(executor, len(unfinished)) as pool:
        pool.work_through(progress.waiting, progress.keep)
    return Sweep(tuple(sources), axes, task, tuple(records[n] for n in range(len(points))), clock() - began)
