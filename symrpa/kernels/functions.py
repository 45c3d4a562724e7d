"""Machine code for the line transforms and the work at points, compiled on first use and kept on disk.

Each length, and each folding, has its own small functions, which the Numba loops call by address. A new grid size
therefore costs a fraction of a second, and no Numba compilation.
"""

import contextlib
import functools
import hashlib
import os
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from ..machine import start_up
from . import looped, nodes, unroll
from .folding import Butterfly
from .target import CPU, FEATURES, lanes, require_compiler, warn_of_plain_loops

LONGEST_UNROLLED, LARGEST_PRIME = 320, 61
DIGEST_BYTES = hashlib.sha256().digest_size  # a stored kernel begins with its checksum

_lock = threading.Lock()
_loaded: dict[tuple[Any, ...], tuple[int, Any]] = {}  # address, and what keeps the code alive


def line_function(n: int, kind: int, dtype: Any) -> int:
    """The address of the function that `unroll.source` describes."""
    source = unroll.source if _worth_unrolling(n) else None
    return _address(source, looped.line_function, (n, kind), np.dtype(dtype))


def point_function(kind: int, butterflies: tuple[Butterfly, ...], dtype: Any) -> int:
    """The address of the function that `nodes.source` describes."""
    return _address(nodes.source, looped.point_function, (kind, butterflies), np.dtype(dtype))


def _address(source: Callable[..., str] | None, twin: Any, arguments: tuple[Any, ...], dtype: np.dtype) -> int:
    key = twin, arguments, dtype
    with _lock:
        if key not in _loaded:
            with start_up:
                _loaded[key] = _built(source, arguments, dtype) or twin(dtype)
        return _loaded[key][0]


def _built(source: Callable[..., str] | None, arguments: tuple[Any, ...], dtype: np.dtype) -> tuple[int, Any] | None:
    require_compiler()
    try:
        return _compiled(source, arguments, dtype) if source else None
    except Exception as error:  # a later LLVM may lack MCJIT, or refuse this source
        warn_of_plain_loops(error)
        return None


@functools.cache
def _worth_unrolling(n: int) -> bool:
    rest = n
    for factor in range(2, LARGEST_PRIME + 1):
        while rest % factor == 0:
            rest //= factor
    return rest == 1 and n <= LONGEST_UNROLLED


@functools.cache
def _version() -> bytes:
    """All that a function depends on, but for its own arguments."""
    writers = (Path(module.__file__ or "").read_bytes() for module in (unroll, nodes))
    return hashlib.sha256(f"{CPU} {FEATURES} {llvmlite.__version__}".encode() + b"".join(writers)).digest()


def _compiled(source: Callable[..., str], arguments: tuple[Any, ...], dtype: np.dtype) -> tuple[int, Any]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(CPU, FEATURES, opt=2, reloc="pic", codemodel="small", jit=True)
    recipe = f"{source.__module__} {arguments} {dtype}".encode() + _version()
    name = f"function-{hashlib.sha256(recipe).hexdigest()[:24]}.bin"
    code = _read(name)
    if code is None:
        module = llvm.parse_assembly(source(*arguments, dtype, lanes(dtype)), llvm.create_context())
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        code = machine.emit_object(module)
        _write(name, code)
    # The small code model needs code and constants within 2 GB of each other. llvmlite's memory manager reserves one
    # block for both; LLVM's own may put a large array between them, and then aborts the process.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", llvm.create_context()), machine, use_lmm=True)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address("run")):
        raise RuntimeError("LLVM did not load the function")
    return address, engine


def _folders() -> list[Path]:
    """Where Numba would cache, in its order."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (this form never raises)
    return [Path(chosen) / "symrpa"] if chosen else [Path(__file__).parent / "__pycache__", Path(user) / "symrpa"]


def _read(name: str) -> bytes | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            digest, code = stored[:DIGEST_BYTES], stored[DIGEST_BYTES:]
            if hashlib.sha256(code).digest() == digest:  # damaged machine code must never run
                return code
    return None


def _write(name: str, code: bytes) -> None:
    for folder in _folders():
        temporary = folder / f"{name}.{uuid.uuid4().hex[:12]}.partial"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(hashlib.sha256(code).digest() + code)
            temporary.replace(folder / name)
            return
        except OSError:
            with contextlib.suppress(OSError):
                temporary.unlink()
