"""The operations that Numba cannot spell: a call by address, and explicit vector arithmetic on one grid point.

A field is an array [point, real or imaginary part, lane], and a point is handled as one LLVM vector. Each
operation has a twin in `plain`, which is compiled in its place wherever a trial of the vector code fails.
"""

import contextvars
import functools
from collections.abc import Callable
from typing import Any

import numba
import numba.extending
import numpy as np
from llvmlite import ir

from . import plain
from .target import VECTOR_BYTES, aligned_zeros, kernel, lanes, warn_of_plain_loops

intrinsic: Any = numba.extending.intrinsic  # callers leave out the first argument, which a type checker cannot know
INT32, INT64 = ir.IntType(32), ir.IntType(64)

_on_trial = contextvars.ContextVar("the vector code is on trial", default=False)


def _or_else(twin: Callable[..., None], generate: Callable[..., None]) -> Callable[..., None]:
    """A generator of code that emits vector instructions if they work here, and else a call of the plain twin."""

    def either(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if _on_trial.get() or vectors_work():
            generate(context, builder, signature, arguments)
        else:
            context.compile_internal(builder, twin, signature, arguments)

    return either


class _Points:
    """Emits loads, stores and multiply-adds on the points of fields."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        dtype = signature.args[0].dtype
        self.vector = ir.VectorType(context.get_value_type(dtype), 16 * VECTOR_BYTES // dtype.bitwidth)
        self.values = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, numba.types.Array) else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

    def address(self, data: Any, point: Any) -> Any:
        return self.builder.gep(self.builder.bitcast(data, self.vector.as_pointer()), [point])

    def load(self, data: Any, point: Any) -> Any:
        return self.builder.load(self.address(data, point), align=VECTOR_BYTES)

    def store(self, data: Any, point: Any, value: Any) -> None:
        self.builder.store(value, self.address(data, point), align=VECTOR_BYTES)

    def times(self, scalar: Any, value: Any) -> Any:
        first = self.builder.insert_element(self.vector(None), scalar, INT32(0))
        spread = self.builder.shuffle_vector(first, first, ir.VectorType(INT32, self.vector.count)(None))
        return self.builder.fmul(spread, value, flags=("contract",))

    def plus(self, x: Any, y: Any) -> Any:
        return self.builder.fadd(x, y, flags=("contract",))


@intrinsic
def node(_: Any, z: Any, u: Any, out: Any, point: Any, decay: Any, ahead: Any, behind: Any) -> Any:
    """At one point: out += behind z, then z = decay z + ahead u."""

    def generate(*arguments: Any) -> None:
        emit = _Points(*arguments)
        z, u, out, point, decay, ahead, behind = emit.values
        old = emit.load(z, point)
        emit.store(out, point, emit.plus(emit.load(out, point), emit.times(behind, old)))
        emit.store(z, point, emit.plus(emit.times(decay, old), emit.times(ahead, emit.load(u, point))))

    return numba.void(z, u, out, numba.uint64, z.dtype, z.dtype, z.dtype), _or_else(plain.node, generate)


@intrinsic
def add_point(_: Any, target: Any, to: Any, factor: Any, source: Any, at: Any) -> Any:
    """target[to] += factor source[at]."""

    def generate(*arguments: Any) -> None:
        emit = _Points(*arguments)
        target, to, factor, source, at = emit.values
        emit.store(target, to, emit.plus(emit.load(target, to), emit.times(factor, emit.load(source, at))))

    return numba.void(target, numba.uint64, target.dtype, source, numba.uint64), _or_else(plain.add_point, generate)


@intrinsic
def copy_point(_: Any, target: Any, to: Any, source: Any, at: Any) -> Any:
    """target[to] = source[at]."""

    def generate(*arguments: Any) -> None:
        emit = _Points(*arguments)
        target, to, source, at = emit.values
        emit.store(target, to, emit.load(source, at))

    return numba.void(target, numba.uint64, source, numba.uint64), _or_else(plain.copy_point, generate)


@intrinsic
def scale_point(_: Any, field: Any, point: Any, factor: Any) -> Any:
    """field[point] *= factor."""

    def generate(*arguments: Any) -> None:
        emit = _Points(*arguments)
        field, point, factor = emit.values
        emit.store(field, point, emit.times(factor, emit.load(field, point)))

    return numba.void(field, numba.uint64, field.dtype), _or_else(plain.scale_point, generate)


@intrinsic
def run_lines(
    _: Any, data: Any, passes: Any, row: Any, lines: Any, factor: Any, first: Any, count: Any, soon: Any, shift: Any
) -> Any:
    """Transform `count` lines of `passes[row]`, from number `first` on; `passes.Passes` gives the columns.

    Meanwhile the points of `soon` that lie `shift` beyond theirs may be prefetched. Those need not exist.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        emit = _Points(context, builder, signature, arguments)
        data, passes, row, lines, factor, first, count, soon, shift = emit.values
        entries = builder.gep(passes, [builder.mul(row, INT64(plain.PASS_COLUMNS))])
        address, n, kind, start, _, offset, stride = (
            builder.load(builder.gep(entries, [INT64(j)])) for j in range(plain.PASS_COLUMNS)
        )
        lines = builder.gep(lines, [builder.add(start, builder.mul(first, n))])
        factor = builder.gep(factor, [builder.add(offset, builder.mul(first, stride))])
        values = [data, lines, count, factor, stride, n, kind, emit.address(soon, shift)]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(address, function.as_pointer()), values)

    whole = numba.int64
    signature = numba.void(data, passes, whole, lines, factor, whole, whole, soon, whole)
    return signature, _or_else(plain.run_lines, generate)


@kernel
def _trial(z: np.ndarray, u: np.ndarray, out: np.ndarray, passes: np.ndarray, lines: np.ndarray) -> None:
    """Uses every operation. `passes` is empty, since it is enough that the call by address compiles."""
    node(z, u, out, 0, 2.0, 3.0, 5.0)
    add_point(out, 0, 7.0, z, 0)
    scale_point(out, 0, 0.5)
    copy_point(u, 0, out, 0)
    for row in range(len(passes)):
        run_lines(z, passes, row, lines, u, 0, 1, out, 0)


@functools.cache
def vectors_work() -> bool:
    """Whether this Numba compiles the vector code for this machine, and it computes what it should."""
    z, u, out = aligned_zeros((3, 1, 2, lanes(float)), float)
    z += 1
    u += 1
    token = _on_trial.set(True)
    try:
        _trial(z, u, out, np.zeros((0, plain.PASS_COLUMNS), np.int64), np.zeros(0, np.int32))
        if not (u == (5 + 7 * (2 + 3)) / 2).all():
            raise ArithmeticError("it computes wrong numbers")
    except Exception as error:  # there is no telling how a later Numba or LLVM will object
        warn_of_plain_loops(error)
        return False
    finally:
        _on_trial.reset(token)
    return True
