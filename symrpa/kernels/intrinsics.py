"""The one operation that Numba cannot spell: a call of machine code by its address."""

from typing import Any

import numba
import numba.extending
from llvmlite import ir

intrinsic: Any = numba.extending.intrinsic  # callers leave out the first argument, which a type checker cannot know


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call a function without a result. Its arguments are a tuple of 64-bit integers, which may be addresses."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        values = [builder.extract_value(given[1], n) for n in range(len(arguments))]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(given[0], function.as_pointer()), values)

    return numba.void(numba.int64, numba.types.UniTuple(numba.int64, len(arguments))), generate
