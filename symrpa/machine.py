"""This machine's cores, clock and memory: one policy for threads, and a check before large allocations."""

import contextlib
import contextvars
import functools
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from .errors import InputError, whole

T = TypeVar("T")
R = TypeVar("R")

FEW_POINTS = 1500

_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)


def cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """The threads that the present task may use."""
    return _limit.get() or cores()


@contextlib.contextmanager
def threads(count: int | None) -> Iterator[None]:
    """Within this block symrpa uses `count` threads. The default is one for each core."""
    token = _limit.set(_limit.get() if count is None else whole(count, "threads"))
    try:
        yield
    finally:
        _limit.reset(token)


class _StartUp:
    """Adds up the time in which any thread compiles or loads machine code."""

    def __init__(self) -> None:
        self.lock, self.depth, self.began, self.total = threading.Lock(), 0, 0.0, 0.0

    def __enter__(self) -> None:
        with self.lock:
            self.began = self.began if self.depth else time.perf_counter()
            self.depth += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.depth -= 1
            self.total += 0 if self.depth else time.perf_counter() - self.began


start_up = _StartUp()


def clock() -> float:
    """Seconds on a clock that stands still during start-up."""
    return (start_up.began if start_up.depth else time.perf_counter()) - start_up.total


class _SerialBlas(contextlib.ContextDecorator):
    """Holds BLAS to one thread while any task is inside: its idle threads spin, and starve the kernels."""

    def __init__(self) -> None:
        self.lock, self.depth = threading.Lock(), 0
        self.limits: Any = None

    def __enter__(self) -> None:
        with self.lock:
            if not self.depth:
                self.limits = _blas().limit(limits=1, user_api="blas")
            self.depth += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.depth -= 1
            if not self.depth:
                self.limits.restore_original_limits()


serial_blas = _SerialBlas()


def parallel_blas() -> contextlib.AbstractContextManager[Any]:
    """Lends the present task's threads to BLAS, for large dense algebra."""
    if thread_count() == 1:
        return contextlib.nullcontext()
    return _blas().limit(limits=thread_count(), user_api="blas")


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that the controller finds it)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


@functools.cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:  # a forked child needs threads of its own
    return ThreadPoolExecutor(size, thread_name_prefix="symrpa")


def parallel_map(function: Callable[[T], R], items: Sequence[T], points: float = math.inf) -> list[R]:
    """`function` of each item, on the task's threads. Each call gets one thread, so nested maps are serial.

    On a grid of few `points` the time goes to Python, where threads only get in each other's way.
    """
    if thread_count() == 1 or len(items) < 2 or points < FEW_POINTS:
        return [function(item) for item in items]

    def serially(item: T) -> R:
        with threads(1):
            return function(item)

    return list(_pool(thread_count(), os.getpid()).map(serially, items))


@functools.cache
def memory() -> float:
    """The bytes of memory that this process can have."""
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        total = 16e9
    with contextlib.suppress(OSError, ValueError):  # a container or a batch job may allow less
        total = min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def require_memory(size: Any, what: str, cure: str) -> None:
    """Refuse, before anything is allocated, a job of `size` bytes that cannot fit."""
    if size > 0.9 * memory():
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and this machine has {memory() / 1e9:.1f} GB. {cure}"
        )
