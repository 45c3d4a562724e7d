"""The threads of BLAS, which belong to the whole process and are given back as they were found."""

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import Any

from .parallel import is_shared, thread_count
from .quotas import least_of

BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that the controller finds it)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


class _Requests:
    """The counts of threads that tasks ask for at present. The largest holds, and the user's own when there is none."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.counts: list[int] = []
        self.restore: Callable[[], None] = lambda: None

    def add(self, count: int) -> None:
        with self.lock:
            if not self.counts:
                self.restore = _libraries().limit(limits=count).restore_original_limits
            elif count > max(self.counts):
                _libraries().limit(limits=count)
            self.counts.append(count)

    def remove(self, count: int) -> None:
        with self.lock:
            self.counts.remove(count)
            if not self.counts:
                self.restore()
            elif count > max(self.counts):
                _libraries().limit(limits=max(self.counts))


_requests = _Requests()


class _BlasThreads(contextlib.ContextDecorator):
    def __init__(self, count: int) -> None:
        self.count = count

    def __enter__(self) -> None:
        _requests.add(self.count)

    def __exit__(self, *_: object) -> None:
        _requests.remove(self.count)


#: Holds BLAS to one thread while any task is inside: its idle threads spin, and starve the kernels.
serial_blas = _BlasThreads(1)


def parallel_blas() -> contextlib.AbstractContextManager[Any]:
    """Lends the present task's threads to BLAS, for large dense algebra."""
    return _BlasThreads(1 if is_shared() else int(min(thread_count(), least_of(BLAS_VARIABLES))))
