"""The threads of BLAS, which are given back as they were found.

Most libraries have one count for the whole process. There the largest request of any task holds. MKL, and OpenBLAS
on OpenMP, have a count for each thread that calls them, so each thread sets and restores its own.
"""

import contextlib
import functools
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


@functools.cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """Those with a count for the process, and those with one for each thread."""
    import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that the controller finds it)
    import threadpoolctl

    found = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
    own = [x for x in found if x.internal_api == "mkl" or (x.internal_api, x.threading_layer) == ("openblas", "openmp")]
    return [x for x in found if x not in own], own


def _set(libraries: Sequence[Any], counts: Iterable[int]) -> None:
    """threadpoolctl lets only the first thread that sets a shared count set it again, until that thread lets go."""
    for library, count in zip(libraries, counts, strict=False):
        library.set_num_threads(count)
        if library.internal_api == "openblas":
            library.clear_controlling_thread()


class _Requests:
    """The shared counts that tasks ask for at present. The largest holds, and the user's own when there is none."""

    def __init__(self) -> None:
        self.lock, self.counts, self.found = threading.Lock(), list[int](), list[int]()

    def change(self, count: int, is_added: bool) -> None:
        with self.lock:
            shared, before = _libraries()[0], max(self.counts, default=None)
            if before is None:
                self.found = [library.num_threads for library in shared]
            (self.counts.append if is_added else self.counts.remove)(count)
            if (now := max(self.counts, default=None)) != before:
                _set(shared, self.found if now is None else [now] * len(shared))


_requests = _Requests()


def hold_this_thread(count: int = 1) -> list[int]:
    """Set the counts that are the present thread's own, and return what they were."""
    own = _libraries()[1]
    found = [library.num_threads for library in own]
    _set(own, [count] * len(own))
    return found


@contextlib.contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Within this block BLAS has so many threads."""
    _requests.change(count, is_added=True)
    found = hold_this_thread(count)
    try:
        yield
    finally:
        _set(_libraries()[1], found)
        _requests.change(count, is_added=False)


class _Serial(contextlib.ContextDecorator, threading.local):
    """`blas_threads(1)`, as one object that any thread can enter at any depth."""

    def __init__(self) -> None:
        self.entered: list[contextlib.AbstractContextManager[None]] = []

    def __enter__(self) -> None:
        (block := blas_threads(1)).__enter__()
        self.entered.append(block)

    def __exit__(self, *_: object) -> None:
        self.entered.pop().__exit__(None, None, None)


#: Holds BLAS to one thread while any task is inside: its idle threads spin, and starve the kernels.
serial_blas = _Serial()
