"""The memory that the present task may count on, and the check before a large allocation."""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from ..errors import TooLargeError
from .quotas import address_space, total_memory

USABLE = 0.9  # of the memory; the rest is for the interpreter and the libraries

_cap: ContextVar[float] = ContextVar("memory cap", default=math.inf)
_workers: ContextVar[int] = ContextVar("processes that share the memory", default=1)
_threads: ContextVar[int] = ContextVar("threads that share the memory", default=1)


class ShareTooSmall(Exception):
    """A task would fit in memory alone, but not beside the others. Whoever shared the memory out runs it alone."""


@contextlib.contextmanager
def memory_shared(*, workers: int = 1, threads: int = 1) -> Iterator[None]:
    """Within this block the task is one of so many processes, or threads, that run side by side."""
    tokens = _workers.set(_workers.get() * workers), _threads.set(max(_threads.get(), threads))
    try:
        yield
    finally:
        _workers.reset(tokens[0])
        _threads.reset(tokens[1])


@contextlib.contextmanager
def memory_cap(size: float) -> Iterator[None]:
    """Within this block the task has at most `size` bytes, as on a cluster's worker."""
    token = _cap.set(min(size, _cap.get()))
    try:
        yield
    finally:
        _cap.reset(token)


def _process_memory(workers: int) -> float:
    return min(total_memory() / workers, address_space(), _cap.get())


def memory() -> float:
    """The bytes of memory that the present task can have."""
    return _process_memory(_workers.get()) / _threads.get()


def require_memory(size: Any, what: str, cure: str) -> None:
    """Refuse, before anything is allocated, a job of `size` bytes that cannot fit."""
    alone = _process_memory(1)
    if size > USABLE * alone:
        raise TooLargeError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and this process can have {alone / 1e9:.1f} GB. {cure}"
        )
    if size > USABLE * memory():
        raise ShareTooSmall(what)
