"""Where the calls of a sweep, a diagram or a search run: here, in processes of our own, or on the user's executor."""

import contextlib
import logging
import multiprocessing
import multiprocessing.resource_tracker
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any, NamedTuple, TypeVar

from ..machine import ShareTooSmall, Task, Workers, memory_shared, serial_blas, thread_count, threads
from ..machine.blas import BLAS_VARIABLES

log = logging.getLogger(__name__)

REMOTE_WINDOW = 1024  # calls under way on an executor of unknown size
CURE = "Points that were stored are safe: run it again."


#: A function of its arguments alone, with those arguments. It does not return None.
Call = tuple[Callable[..., Any], tuple[Any, ...]]
Key = TypeVar("Key")


@serial_blas
def _within_its_share(call: Call, count: int, processes: int) -> Any:
    """The call's result on `count` threads; None if it needs more memory than one of so many processes can have."""
    function, arguments = call
    try:
        with threads(count), memory_shared(workers=processes):
            return function(*arguments)
    except ShareTooSmall:
        return None


class Pool(NamedTuple):
    """Workers, how many calls to keep under way, the threads for each, and how many share this machine's memory."""

    workers: Workers
    window: int
    threads: int
    processes: int = 1

    def work_through(self, waiting: deque[tuple[Key, Call]], keep: Callable[[Key, Any], None]) -> None:
        """Make the calls, and give each result with its key to `keep`, which may add further calls to `waiting`.

        A call that is too large for a worker's share of the memory is made in this process, when no other is running.
        """
        running: dict[Task, tuple[Key, Call]] = {}
        too_large: deque[tuple[Key, Call]] = deque()
        try:
            while waiting or running or too_large:
                while waiting and len(running) < self.window:
                    key, call = waiting.popleft()
                    running[self.workers.submit(_within_its_share, call, self.threads, self.processes)] = key, call
                if not running:
                    key, call = too_large.popleft()
                    keep(key, _within_its_share(call, thread_count(), 1))
                    continue
                # Results are kept before the loss of a worker is reported.
                for task in sorted(self.workers.finished(running), key=lambda task: not task.succeeded):
                    key, call = running.pop(task)
                    if (result := task.result()) is not None:
                        keep(key, result)
                        continue
                    if not too_large:
                        log.info("Some parts need so much memory that they run one at a time.", extra={"lasting": True})
                    too_large.append((key, call))
        finally:
            if self.processes == 1:  # our own processes are killed instead: loky would trip over cancelled tasks
                for task in running:
                    task.future.cancel()


class _Inline(futures.Executor):
    def submit(self, function: Any, /, *arguments: Any, **_: Any) -> futures.Future[Any]:
        future: futures.Future[Any] = futures.Future()
        future.set_result(function(*arguments))
        return future


@contextlib.contextmanager
def pool_for(executor: Any, runs: int) -> Iterator[Pool]:
    """The workers for so many independent calls, or runs of them."""
    count = min(runs, thread_count())
    if executor is not None:
        yield Pool(Workers(executor, CURE), REMOTE_WINDOW, 1)
    elif count < 2:
        yield Pool(Workers(_Inline()), 1, thread_count())
    else:
        with _processes(count) as processes:
            yield Pool(Workers(processes, CURE), 2 * count, thread_count() // count, count)


def _leave_with_parent(lifeline: Any) -> None:
    """Runs in each worker. Nothing is ever sent on the lifeline: it closes when the parent ends, however that is."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal sends Ctrl-C to all, and it is the parent's business
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _children_deaf_to_interrupts() -> Iterator[None]:
    """Processes that start within this block cannot be interrupted, even while they import."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from loky.backend import resource_tracker

    for tracker in (resource_tracker, multiprocessing.resource_tracker):  # starting one would unblock the signal
        tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _processes(count: int) -> Iterator[futures.Executor]:
    import loky  # its processes, unlike the standard library's, need no `if __name__ == "__main__"` in a script

    env = dict.fromkeys(("OMP_NUM_THREADS", *BLAS_VARIABLES), "1")
    env["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e18"  # a worker grows with its grids, which loky would take for a leak
    lifeline, our_end = multiprocessing.Pipe(duplex=False)
    with lifeline, our_end:
        executor = loky.ProcessPoolExecutor(count, initializer=_leave_with_parent, initargs=(lifeline,), env=env)
        try:
            with _children_deaf_to_interrupts():
                executor.submit(int)  # the first call starts the processes
            yield executor
        except BaseException:
            executor.shutdown(kill_workers=True)  # for this loky needs psutil, which is why we depend on it
            raise
        executor.shutdown()
