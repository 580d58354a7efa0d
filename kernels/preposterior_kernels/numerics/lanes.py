"""Addition of one short row to another in vector instructions, which Numba does not use for rows picked by the data.

A lane is one float of a vector. `LANES` floats fill a cache line.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from preposterior_kernels.jit import Floats

LANES = 8
_FLOAT_BYTES = 8


def zero_rows(leading: tuple[int, ...], columns: int) -> Floats:
    """Return zeros (*leading, at least `columns`), whose rows start on a cache line and are padded to whole lines.

    Adding across two lines is several times slower.
    """
    shape = (*leading, LANES * math.ceil(columns / LANES))
    size = math.prod(shape)
    memory = np.zeros(size + LANES)
    floats_to_next_line = (-memory.ctypes.data // _FLOAT_BYTES) % LANES
    return memory[floats_to_next_line : floats_to_next_line + size].reshape(shape)


def _add_lanes(typing_context: Any, target: Any, at: Any, source: Any, start: Any, factor: Any) -> Any:
    """Define the intrinsic `add_lanes`: given its arguments' Numba types, return its signature and code generator."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target_value, at_value, source_value, start_value, factor_value = arguments
        vector_type = ir.VectorType(ir.DoubleType(), LANES)

        def vector_pointer(array_type: Any, array_value: Any, offset: Any) -> Any:
            array = context.make_array(array_type)(context, builder, array_value)
            return builder.bitcast(builder.gep(array.data, [offset]), vector_type.as_pointer())

        factors = ir.Constant(vector_type, ir.Undefined)
        for lane in range(LANES):
            factors = builder.insert_element(factors, factor_value, ir.IntType(32)(lane))
        source_pointer = vector_pointer(source, source_value, start_value)
        target_pointer = vector_pointer(target, target_value, at_value)
        products = builder.fmul(factors, builder.load(source_pointer, align=_FLOAT_BYTES))
        sums = builder.fadd(builder.load(target_pointer, align=_FLOAT_BYTES), products)
        builder.store(sums, target_pointer, align=_FLOAT_BYTES)

    return types.void(target, types.int64, source, types.int64, types.float64), generate


# add_lanes(target, at, source, start, factor) does target.flat[at : at + 8] += factor × source.flat[start : start + 8]
# for contiguous arrays of floats, with no check of bounds.
add_lanes = intrinsic(_add_lanes)
