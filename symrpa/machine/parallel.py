"""One job on all of its threads.

A map is worked off by the thread that calls it, and by any of the job's threads that are idle or become so. Maps nest:
wavevectors are shared out first, and a thread that finds none left helps with the vectors of one that is under way.
What is computed never depends on who computes it, so a job gives the same digits on every run.
"""

import contextlib
import contextvars
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import Any, Generic, TypeVar

from ..errors import whole
from .allowance import ShareTooSmall, memory_shared
from .blas import BLAS_VARIABLES, blas_threads, hold_this_thread
from .quotas import cores, least_of

T = TypeVar("T")
R = TypeVar("R")

MOST_THREADS = 4096  # of the pool, which starts one only when it is needed; those that wait for others count too

_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)
#: The maps that the present call is within, outermost first, each with the number of the item.
_within: contextvars.ContextVar[tuple[tuple["_Map[Any, Any]", int], ...]] = contextvars.ContextVar("maps", default=())


class _Abandoned(BaseException):
    """Ends a call whose result nobody waits for any more."""


def thread_count() -> int:
    """The threads that the present job may use."""
    return _limit.get() or cores()


def is_shared() -> bool:
    """Whether the present call is one of a map, so that the job's other threads may be busy."""
    return bool(_within.get())


@contextlib.contextmanager
def threads(count: int | None) -> Iterator[None]:
    """Within this block symrpa uses `count` threads. The default is one for each core that the process is allowed."""
    token = _limit.set(_limit.get() if count is None else whole(count, "threads"))
    try:
        yield
    finally:
        _limit.reset(token)


def parallel_blas() -> contextlib.AbstractContextManager[None]:
    """Lends the present task's threads to BLAS, for large dense algebra."""
    return blas_threads(1 if is_shared() else int(min(thread_count(), least_of(BLAS_VARIABLES))))


@functools.cache
def _pool(process: int) -> futures.ThreadPoolExecutor:  # a forked child needs threads of its own
    return futures.ThreadPoolExecutor(MOST_THREADS, "symrpa", hold_this_thread)


class _Threads:
    """The threads of one job: so many places, each for one thread that is at work."""

    def __init__(self, size: int) -> None:
        self.size, self.idle, self.lock = size, size - 1, threading.Lock()
        self.open: list[_Map[Any, Any]] = []  # the maps that have items left, oldest first

    def fill_places(self) -> None:
        """With the lock held: set each idle thread to work on the next item of the oldest map."""
        while self.idle > 0 and self.open:
            self.idle -= 1
            _pool(os.getpid()).submit(self._help, self.open[0], self.open[0].take())

    def _help(self, work: "_Map[Any, Any]", n: int) -> None:
        while True:
            work.run(n)
            with self.lock:
                is_awaited = work.finish()
                if is_awaited:  # its caller takes this place
                    return
                if not self.open:
                    self.idle += 1
                    return
                work = self.open[0]
                n = work.take()


class _Map(Generic[T, R]):
    """The calls of one map. `take` and `finish` need the threads's lock."""

    def __init__(self, threads: _Threads, function: Callable[[T], R], items: Sequence[T]) -> None:
        self.threads, self.function, self.items, self.context = threads, function, items, contextvars.copy_context()
        self.taken = self.finished = 0
        self.wanted = len(items)  # after a failure, only the items before it
        self.results: dict[int, R] = {}
        self.errors: dict[int, BaseException] = {}
        self.is_awaited, self.done = False, threading.Event()

    def take(self) -> int:
        self.taken += 1
        if self.taken == len(self.items):
            self.threads.open.remove(self)
        return self.taken - 1

    def run(self, n: int) -> None:
        try:
            self.results[n] = self.context.copy().run(self._call, n)
        except ShareTooSmall:
            pass
        except BaseException as error:
            self.errors[n] = error
            with self.threads.lock:
                self.wanted = min(self.wanted, n if isinstance(error, Exception | _Abandoned) else 0)

    def _call(self, n: int) -> R:
        _within.set((*_within.get(), (self, n)))
        with memory_shared(threads=min(self.threads.size, len(self.items))):
            return _unless_abandoned(self.function, self.items[n])

    def finish(self) -> bool:
        """Count a call as done. True if it was the last, and the caller has been waiting for it."""
        self.finished += 1
        if self.finished == len(self.items):
            self.done.set()
        return self.is_awaited and self.done.is_set()

    def work_off(self) -> None:
        """The caller's part: take items while there are any, then lend its place until the others are done."""
        threads = self.threads
        with threads.lock:
            threads.open.append(self)
        while True:
            with threads.lock:
                if self.taken == len(self.items):
                    self.is_awaited = not self.done.is_set()
                    threads.idle += self.is_awaited
                    threads.fill_places()
                    break
                n = self.take()
                threads.fill_places()
            self.run(n)
            with threads.lock:
                self.finish()
        self.done.wait()


def parallel_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each item, on the job's threads.

    Each call gets its share of the memory. One that needs more is made again when the others have finished. Of several
    errors, that of the first item is raised. After it, or Ctrl-C, the calls under way end at their next nested map.
    """
    if thread_count() == 1 or len(items) < 2:
        return [_unless_abandoned(function, item) for item in items]
    work = _Map(_within.get()[0][0].threads if is_shared() else _Threads(thread_count()), function, items)
    try:
        work.work_off()
    finally:
        work.wanted = 0
    if work.errors:
        raise min(work.errors.items(), key=lambda entry: (isinstance(entry[1], _Abandoned), entry[0]))[1]
    return [work.results[n] if n in work.results else function(item) for n, item in enumerate(items)]


def _unless_abandoned(function: Callable[[T], R], item: T) -> R:
    if any(n >= work.wanted for work, n in _within.get()):
        raise _Abandoned
    return function(item)
