"""Work on other processes or machines, where workers can be lost or never come."""

import contextlib
import functools
import importlib.util
import logging
import math
import sys
from collections.abc import Callable, Collection, Iterator
from concurrent import futures
from typing import Any

from ..errors import ConvergenceError, InputError
from .allowance import memory_cap

log = logging.getLogger(__name__)

PATIENCE = 2.0  # seconds without a result, after which a Dask scheduler is asked about its workers

# By name, since Dask is optional.
DASK_LOSSES = ("KilledWorker", "CommClosedError", "ClosedClientError", "CancelledError", "FutureCancelledError")


def _within_limits(function: Callable[..., Any], *arguments: Any) -> Any:
    """Runs on the worker. Dask kills one that passes its limit of memory, so a task must keep to its part of that."""
    limit = math.inf
    if "distributed" in sys.modules:
        with contextlib.suppress(ValueError):  # this is no worker of Dask's
            worker = sys.modules["distributed"].get_worker()
            limit = (worker.memory_manager.memory_limit or math.inf) / worker.state.nthreads
    with memory_cap(limit):
        return function(*arguments)


class Task:
    """One call that was given to `Workers`."""

    def __init__(self, workers: "Workers", future: futures.Future[Any]) -> None:
        self.workers, self.future = workers, future

    @property
    def succeeded(self) -> bool:
        """Whether there is a result already."""
        return self.future.done() and not self.future.cancelled() and self.future.exception() is None

    def result(self) -> Any:
        """Wait for the call's result."""
        self.workers.finished([self])
        with self.workers.losses_explained():
            return self.future.result()


class Workers:
    """A concurrent.futures executor or a Dask client. The loss of its workers is a ConvergenceError that has `cure`."""

    def __init__(self, executor: Any, cure: str = "Run it again.") -> None:
        if is_checked := isinstance(executor, Workers):
            executor = executor.client or executor.executor
        self.client: Any = executor if hasattr(executor, "get_executor") else None
        self.executor: Any = executor.get_executor(pure=False) if self.client else executor
        self.cure, self.idle = cure, False
        if not hasattr(self.executor, "submit"):
            cure = "Give its client: cluster.get_client()." if hasattr(executor, "scheduler_address") else ""
            raise InputError(
                f"An executor is one of concurrent.futures or a Dask client, not {type(executor).__name__}. {cure}"
            )
        if self.client and not is_checked:
            self._check_installed()

    def _check_installed(self) -> None:
        """Dask's scheduler unpacks each task too, so it needs symrpa as its workers do."""
        is_there = functools.partial(importlib.util.find_spec, "symrpa")
        with self.losses_explained():
            lacking = "workers" if not all(self.client.run(is_there).values()) else ""
            lacking = lacking if self.client.run_on_scheduler(is_there) else "scheduler"
        if lacking:
            raise InputError(f"The Dask {lacking} cannot import symrpa: install it there, in the same version.")

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        """Start a call."""
        with self.losses_explained():
            return Task(self, self.executor.submit(_within_limits, function, *arguments))

    def finished(self, tasks: Collection[Task]) -> list[Task]:
        """Wait until some of the tasks have ended, and return those."""
        while not (done := [task for task in tasks if task.future.done()]):
            if not futures.wait([task.future for task in tasks], PATIENCE, futures.FIRST_COMPLETED).done:
                self._ask_scheduler()
        return done

    @contextlib.contextmanager
    def losses_explained(self) -> Iterator[None]:
        """Within this block, whatever a library raises for a lost worker or scheduler becomes one plain error."""
        try:
            yield
        except Exception as error:
            if self.client and self.client.status != "running":
                raise self._scheduler_lost() from None
            if isinstance(error, futures.BrokenExecutor) or type(error).__name__ in DASK_LOSSES:
                raise ConvergenceError(f"A worker was lost, perhaps for lack of memory. {self.cure}") from None
            raise

    def _scheduler_lost(self) -> ConvergenceError:
        return ConvergenceError(f"The connection to the Dask scheduler was lost. {self.cure}")

    def _ask_scheduler(self) -> None:
        if not self.client:
            return
        if self.client.status != "running":
            raise self._scheduler_lost()
        try:
            was_idle, self.idle = self.idle, not self.client.nthreads()
        except (OSError, AttributeError):  # a client that closes meanwhile has no `scheduler` any more
            raise self._scheduler_lost() from None
        if self.idle and not was_idle:
            log.warning("The Dask scheduler has no workers. Waiting for one: start it with `dask worker ADDRESS`.")
