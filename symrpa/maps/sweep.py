"""Sweeps: a line or a grid of melts, for one phase or several.

Each row of the grid is cut into short runs. A run's first point starts cold, and each later one from the last state
that converged in the run. Which point starts from which is fixed by the job alone, so the results are the same on any
number of workers, and after any interruption. Workers only compute; the caller stores each point as it comes back.
"""

import concurrent.futures as futures
import contextlib
import itertools
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import ConvergenceError, InputError, OrderLostError, finite, suggestion
from ..machine import clock, require_memory, thread_count, threads
from ..melt import Melt
from ..parameters import parameter_name, varied
from ..scft.phases import Phase, find_phase
from ..scft.resolution import potential
from ..scft.solver import check_request, solve
from ..scft.state import State
from ..zone.stability import stability
from .table import Sweep

log = logging.getLogger(__name__)

TASKS = ("solve", "stability")
RUN = 8  # points
REMOTE_WINDOW = 1024  # points under way on an executor of unknown size

Source = str | Phase | State


class _Work(NamedTuple):
    melt: Melt
    source: Source
    start: State | None
    task: str
    options: dict[str, Any]
    threads: int


def _compute(work: _Work) -> tuple[dict[str, Any], State | None]:
    """One point's record and its state. Failure is a result like any other."""
    state = None
    try:
        with threads(work.threads):
            if work.start is not None:
                with contextlib.suppress(ConvergenceError):
                    state = solve(work.melt, work.start)
            state = state or solve(work.melt, work.source, **work.options)
            result = state if work.task == "solve" else stability(state)
            excess = (potential(state) - potential(solve(work.melt, "disordered"))) / work.melt.N
    except (ConvergenceError, InputError) as error:
        return {"status": "order-lost" if isinstance(error, OrderLostError) else "failed", "message": str(error)}, state
    return {"status": "ok", **result.to_dict(), "excess": excess, "iterations": state.iterations}, state


class _Inline(futures.Executor):
    def submit(self, function: Any, /, *arguments: Any, **_: Any) -> futures.Future[Any]:
        future: futures.Future[Any] = futures.Future()
        future.set_result(function(*arguments))
        return future


def _leave_with_parent(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _workers(executor: Any, runs: int) -> Iterator[tuple[futures.Executor, int, int]]:
    """An executor, how many points to keep under way, and the threads for each."""
    if executor is not None:
        yield executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor, REMOTE_WINDOW, 1
    elif (count := min(runs, thread_count())) < 2:
        yield _Inline(), 1, thread_count()
    else:
        import loky  # its processes, unlike the standard library's, need no `if __name__ == "__main__"` in a script

        serial = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        pool = loky.ProcessPoolExecutor(count, initializer=_leave_with_parent, initargs=(os.getpid(),), env=serial)
        try:
            yield pool, 2 * count, thread_count() // count
        finally:
            pool.shutdown(kill_workers=True)


def _sources(phases: Any) -> dict[str, Source]:
    listed = list(phases) if isinstance(phases, list | tuple) else [phases]
    sources = [
        each if isinstance(each, Phase | State) else getattr(find_phase(each), "name", "disordered") for each in listed
    ]
    names = [
        each.name if isinstance(each, Phase) else each.phase if isinstance(each, State) else each for each in sources
    ]
    if not names or len(set(names)) < len(names):
        raise InputError(f"A sweep needs one phase or several different ones, not {names}.")
    return dict(zip(names, sources, strict=True))


def _axes(melt: Melt, vary: Mapping[str, Sequence[float]]) -> dict[str, list[float]]:
    if not isinstance(vary, Mapping) or not vary or not all(np.ndim(x) == 1 and len(x) for x in vary.values()):
        raise InputError("vary maps each parameter to its values, as in {'f': [0.4, 0.42], 'chiN': [12, 14]}.")
    axes = {parameter_name(melt, name): [finite(x, name) for x in values] for name, values in vary.items()}
    if len(axes) < len(vary) or (len(melt.monomers) == 2 and {"chiN", f"chiN.{'-'.join(melt.monomers)}"} <= set(axes)):
        raise InputError("A parameter is varied twice: remove one.")
    require_memory(
        3e3 * np.prod([float(len(x)) for x in axes.values()]), "The table of this sweep", "Use fewer points."
    )
    for corner in itertools.product(*((min(x), max(x)) for x in axes.values())):
        varied(melt, dict(zip(axes, corner, strict=True)))
    return axes


def run_sweep(
    melt: Melt,
    phases: Source | Sequence[Source],
    vary: Mapping[str, Sequence[float]],
    task: str,
    executor: Any,
    options: dict[str, Any],
    open_store: Callable[..., Any] | None,
) -> Sweep:
    """The work of `symrpa.sweep`. `open_store(melt, sources, axes, task, options)` gives what keeps the points."""
    began = clock()
    if task not in TASKS:
        raise InputError(f"Unknown task {task!r}. {suggestion(task, TASKS)}")
    sources, options = _sources(phases), {name: value for name, value in options.items() if value is not None}
    for source in sources.values():
        check_request(melt, source, **options)
    axes = _axes(melt, vary)
    points = [(name, dict(zip(axes, x, strict=True))) for name in sources for x in itertools.product(*axes.values())]
    store = open_store(melt, sources, axes, task, options) if open_store else None
    records = store.records() if store else {}

    shape = [len(sources), *map(len, axes.values())]
    lines = np.moveaxis(np.arange(len(points)).reshape(shape), 1 + int(np.argmax(shape[1:])), -1)
    runs = [run for line in lines.reshape(-1, lines.shape[-1]) for run in np.array_split(line, -(-len(line) // RUN))]
    waiting = deque(run.tolist() for run in runs if any(n not in records for n in run))
    if records:
        log.info("%d of %d points are stored already.", len(records), len(points), extra={"lasting": True})
    log.info("Sweep", extra={"total": len(points) - len(records), "outer": True})

    running: dict[futures.Future[Any], tuple[list[int], int, State | None]] = {}
    with _workers(executor, len(waiting)) as (pool, window, count):

        def advance(run: list[int], start: State | None) -> None:
            for n in run:
                if n not in records:
                    name, values = points[n]
                    work = _Work(varied(melt, values), sources[name], start, task, options, count)
                    running[pool.submit(_compute, work)] = run[run.index(n) + 1 :], n, start
                    return
                start = store and store.state(n) or start

        try:
            while waiting or running:
                while waiting and len(running) < window:
                    advance(waiting.popleft(), None)
                for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    (rest, n, start), (record, state) = running.pop(future), _outcome(future)
                    records[n] = record | {"phase": points[n][0], "parameters": points[n][1]}
                    if store:
                        store.write(n, records[n], state)
                    log.info("Sweep", extra={"advance": 1, "outer": True})
                    advance(rest, state or start)
        finally:
            for future in running:
                future.cancel()
    return Sweep(tuple(sources), axes, task, tuple(records[n] for n in range(len(points))), clock() - began)


def _outcome(future: futures.Future[Any]) -> tuple[dict[str, Any], State | None]:
    try:
        return future.result()
    except Exception as error:
        if not isinstance(error, futures.BrokenExecutor | futures.CancelledError) and "KilledWorker" not in repr(
            type(error)
        ):
            raise
        raise ConvergenceError(
            "The sweep lost its workers, perhaps for lack of memory. Points that were stored are safe: run it again."
        ) from None
