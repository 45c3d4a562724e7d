"""The processor that we compile for, and Numba's decorator with a cache that may be absent, full or damaged.

All of this is attached to our own kernels. Nothing is registered with Numba, so other code in the process is untouched.
"""

import contextlib
import functools
import logging
import math
import threading
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np

from ..errors import InputError
from ..machine import start_up

log = logging.getLogger(__name__)

CACHE_LINE = 64  # bytes; the widest vector is as long
LONGEST_REASON = 100  # letters of a compiler's error in our warning

config: Any = numba.config  # its settings are made at run time, which a type checker cannot know


def _host_features() -> str:
    """The processor's features, less those that Numba is told to avoid."""
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:
        return ""
    avx = getattr(config, "ENABLE_AVX", True)
    usable = {name: present and (avx or not name.startswith("avx")) for name, present in features.items()}
    return ",".join(f"{'+' if usable[name] else '-'}{name}" for name in sorted(usable))


CPU: str = llvm.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
FEATURES: str = _host_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
VECTOR_BYTES = 64 if "+avx512f" in FEATURES else 32 if "+avx" in FEATURES else 16


def lanes(dtype: Any) -> int:
    """How many numbers of this type a SIMD vector holds."""
    return VECTOR_BYTES // np.dtype(dtype).itemsize


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that starts on a cache line, as the vector loads require."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def require_compiler(*_: Any) -> None:
    """Refuse to compute if Numba is switched off."""
    if config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, but symrpa's kernels run only when compiled: unset it.")


@functools.cache
def _announce_compilation() -> None:
    log.info("Compiling the kernels for this processor; later runs reuse them.", extra={"lasting": True})


_warned = threading.Lock()  # taken for good by the first warning


def warn_of_plain_loops(error: Exception) -> None:
    """Say, once, that the vector code has failed."""
    if _warned.acquire(blocking=False):
        reason = f"{type(error).__name__}: {error}".splitlines()[0][:LONGEST_REASON]
        log.warning(
            "The vector code cannot be built with Numba %s on this machine (%s). Plain loops take its place: the "
            "results are the same, but come several times more slowly.",
            numba.__version__,
            reason,
        )


class _ForgivingCache:
    """Numba's cache of one kernel, in which whatever cannot be read or written is merely a miss."""

    def __init__(self, cache: Any) -> None:
        self.cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self.cache, name)

    def load_overload(self, signature: Any, *arguments: Any) -> Any:
        try:
            code = self.cache.load_overload(signature, *arguments)
        except Exception:  # unpickling a damaged file can raise anything
            code = None
            self._forget()
        if code is None:
            _announce_compilation()
        return code

    def save_overload(self, signature: Any, *arguments: Any) -> None:
        try:
            self.cache.save_overload(signature, *arguments)
        except Exception:
            self._forget()  # the index may name a file that was not replaced

    def _forget(self) -> None:
        with contextlib.suppress(OSError):
            self.cache.flush()


def kernel(function: Callable[..., Any]) -> Any:
    """Serial and without the GIL: `parallel=True` survives neither fork nor Python threads."""
    if config.DISABLE_JIT:
        return require_compiler
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy")(function)
    with contextlib.suppress(RuntimeError, AttributeError):  # no folder can be written; or Numba has changed
        dispatcher.enable_caching()
        dispatcher._cache = _ForgivingCache(dispatcher._cache)
    compile_untimed = dispatcher.compile

    def compile_timed(*arguments: Any, **options: Any) -> Any:
        with start_up:
            return compile_untimed(*arguments, **options)

    dispatcher.compile = compile_timed
    return dispatcher
