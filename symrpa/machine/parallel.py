"""One pool of threads, for wavevectors or batches."""

import contextlib
import contextvars
import functools
import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import TypeVar

from ..errors import whole
from .allowance import ShareTooSmall, memory_shared
from .quotas import cores

T = TypeVar("T")
R = TypeVar("R")

FEW_POINTS = 1500  # on a smaller grid the time goes to Python, where threads only get in each other's way

_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)
_abandoned: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar("abandoned", default=None)


class _Abandoned(BaseException):
    """Ends a call in the pool whose result nobody waits for any more."""


def thread_count() -> int:
    """The threads that the present task may use."""
    return _limit.get() or cores()


@contextlib.contextmanager
def threads(count: int | None) -> Iterator[None]:
    """Within this block symrpa uses `count` threads. The default is one for each core that the process is allowed."""
    token = _limit.set(_limit.get() if count is None else whole(count, "threads"))
    try:
        yield
    finally:
        _limit.reset(token)


@functools.cache
def _pool(size: int, process: int) -> futures.ThreadPoolExecutor:  # a forked child needs threads of its own
    return futures.ThreadPoolExecutor(size, thread_name_prefix="symrpa")


def parallel_map(function: Callable[[T], R], items: Sequence[T], points: float = math.inf) -> list[R]:
    """`function` of each item, on the task's threads, unless the grid has few `points`.

    Each call gets one thread, so nested maps are serial, and its share of the memory. One that needs more is made
    again when the others have finished. After an error or Ctrl-C, the calls under way end at their next nested map.
    """
    if thread_count() == 1 or len(items) < 2 or points < FEW_POINTS:
        return [_unless_abandoned(function, item) for item in items]
    pool, side_by_side = _pool(thread_count(), os.getpid()), min(thread_count(), len(items))
    abandoned = threading.Event()

    def in_pool(item: T) -> R:
        _abandoned.set(abandoned)
        with threads(1), memory_shared(threads=side_by_side):
            return _unless_abandoned(function, item)

    try:
        calls = [pool.submit(contextvars.copy_context().run, in_pool, item) for item in items]
        errors = (call.exception() for call in calls)
        failure = next((error for error in errors if error and not isinstance(error, ShareTooSmall)), None)
    finally:
        abandoned.set()
    if failure:
        futures.wait(calls)
        raise failure
    return [function(item) if call.exception() else call.result() for item, call in zip(items, calls, strict=True)]


def _unless_abandoned(function: Callable[[T], R], item: T) -> R:
    abandoned = _abandoned.get()
    if abandoned and abandoned.is_set():
        raise _Abandoned
    return function(item)
