"""Machine code for the line transforms, compiled on first use and kept on disk.

Each length has its own small function, which the Numba loops call by address. A new grid size therefore costs a
fraction of a second, and no Numba compilation.
"""

import contextlib
import hashlib
import os
import threading
import uuid
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from ..machine import start_up
from . import unroll
from .intrinsics import vectors_work
from .looped import looped_transform
from .target import CPU, FEATURES, lanes, require_compiler, warn_of_plain_loops

LONGEST_UNROLLED, LARGEST_PRIME = 320, 61
DIGEST_BYTES = hashlib.sha256().digest_size  # a stored kernel begins with its checksum

_lock = threading.Lock()
_loaded: dict[tuple[int, int, np.dtype], tuple[int, Any]] = {}  # address, and what keeps the code alive


def line_function(n: int, kind: int, dtype: Any) -> int:
    """The address of the function that `unroll.source` describes."""
    key = n, kind, np.dtype(dtype)
    with _lock:
        if key not in _loaded:
            with start_up:
                _loaded[key] = _built(*key)
        return _loaded[key][0]


def _built(n: int, kind: int, dtype: np.dtype) -> tuple[int, Any]:
    require_compiler()
    if vectors_work() and _worth_unrolling(n):
        try:
            return _unrolled(n, kind, dtype)
        except Exception as error:  # a later LLVM may lack MCJIT, or refuse this source
            warn_of_plain_loops(error)
    return looped_transform(dtype)


def _worth_unrolling(n: int) -> bool:
    rest = n
    for factor in range(2, LARGEST_PRIME + 1):
        while rest % factor == 0:
            rest //= factor
    return rest == 1 and n <= LONGEST_UNROLLED


def _unrolled(n: int, kind: int, dtype: np.dtype) -> tuple[int, Any]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(CPU, FEATURES, opt=2, reloc="pic", codemodel="small", jit=True)
    recipe = f"{n} {kind} {dtype} {CPU} {FEATURES} {llvmlite.__version__}".encode() + Path(unroll.__file__).read_bytes()
    name = f"lines-{n}-{hashlib.sha256(recipe).hexdigest()[:24]}.bin"
    code = _read(name)
    if code is None:
        module = llvm.parse_assembly(unroll.source(n, kind, dtype, lanes(dtype)), llvm.create_context())
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        code = machine.emit_object(module)
        _write(name, code)
    # The small code model needs code and constants within 2 GB of each other. llvmlite's memory manager reserves one
    # block for both; LLVM's own may put a large array between them, and then aborts the process.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", llvm.create_context()), machine, use_lmm=True)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address("lines")):
        raise RuntimeError("LLVM did not load the line function")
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
            if (
                hashlib.sha256(stored[DIGEST_BYTES:]).digest() == stored[:DIGEST_BYTES]
            ):  # damaged machine code must never run
                return stored[DIGEST_BYTES:]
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
