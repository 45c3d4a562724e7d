"""The processor that we compile for, and Numba's decorators with a cache that may be absent."""

import logging
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import config, event
from numba.core.codegen import get_host_cpu_features

from ..machine import start_up

log = logging.getLogger(__name__)

CPU: str = llvm.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME  # type: ignore[attr-defined]
FEATURES: str = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES  # type: ignore[attr-defined]
VECTOR_BYTES = 64 if "+avx512f" in FEATURES else 32 if "+avx" in FEATURES else 16


def lanes(dtype: Any) -> int:
    """How many numbers of this type a SIMD vector holds."""
    return VECTOR_BYTES // np.dtype(dtype).itemsize


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that starts on a cache line, as the vector loads require."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def cached(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Apply a Numba decorator with the disk cache on, or off if no folder can be written."""
    try:
        return decorator(cache=True)(function)
    except RuntimeError:
        return decorator(cache=False)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Serial and without the GIL: `parallel=True` survives neither fork nor Python threads."""
    return cached(lambda cache: numba.njit(nogil=True, cache=cache, error_model="numpy"), function)


class _Announcer(event.Listener):
    """Says once that a pause is compilation."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said and event.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.said = True
            log.info("Compiling the kernels for this processor; later runs reuse them.", extra={"lasting": True})

    def on_end(self, event: Any) -> None:
        pass


class _Stopwatch(event.Listener):
    """Counts Numba's compiling and loading as start-up."""

    def on_start(self, event: Any) -> None:
        start_up.__enter__()

    def on_end(self, event: Any) -> None:
        start_up.__exit__()


event.register("numba:compile", _Announcer())
event.register("numba:compiler_lock", _Stopwatch())
