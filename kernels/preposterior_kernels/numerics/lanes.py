"""Adding one short row to another in vector instructions, which Numba does not do for rows picked by the data."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from preposterior_kernels.jit import Floats

LANES = 8


def zero_rows(leading: tuple[int, ...], columns: int) -> Floats:
    """Zeros whose rows are padded to whole cache lines. Adding across two lines is several times slower."""
    shape = (*leading, LANES * math.ceil(columns / LANES))
    memory = np.zeros(math.prod(shape) + LANES)
    offset = -memory.ctypes.data // memory.itemsize % LANES
    return memory[offset : offset + math.prod(shape)].reshape(shape)


def _typed_add(context: Any, target: Any, at: Any, source: Any, start: Any, factor: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def address(argument: int) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, arguments[argument])
            return builder.bitcast(builder.gep(array.data, [arguments[argument + 1]]), vector.as_pointer())

        factors = ir.Constant(vector, ir.Undefined)
        for lane in range(LANES):
            factors = builder.insert_element(factors, arguments[4], ir.IntType(32)(lane))
        added = builder.fmul(factors, builder.load(address(2), align=8))
        builder.store(builder.fadd(builder.load(address(0), align=8), added), address(0), align=8)

    return types.void(target, types.int64, source, types.int64, types.float64), generate


# add_lanes(target, at, source, start, factor) does target.flat[at : at + 8] += factor × source.flat[start : start + 8]
# for contiguous arrays of floats, with no check of bounds.
add_lanes = intrinsic(_typed_add)
