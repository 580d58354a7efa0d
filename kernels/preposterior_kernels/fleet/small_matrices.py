"""Products and weighted sums of 3 × 3 and 4 × 4 matrices, in vector instructions that Numba does not find by itself.

Such a matrix is a flat row of 16 floats, with zeros after its last entry, and is loaded as one vector. The product a b
is Σ_k A_k B_k, entry by entry. A_k has a[i, k] at each entry (i, j), and B_k has b[k, j], so each is one shuffle of a
vector. The arrays must be contiguous, and no bounds are checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WIDTH = 16
_FLOAT_BYTES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_MAY_FUSE = ["contract"]


def _shuffled(builder: Any, vector: Any, entries: list[int]) -> Any:
    """Return a vector of these entries of a matrix. Any room that is left gets the zero at the matrix's end."""
    padded = entries + [WIDTH - 1] * (WIDTH - len(entries))
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), padded))


def _transposed(builder: Any, matrix: Any, size: int) -> Any:
    return _shuffled(builder, matrix, [j * size + i for i in range(size) for j in range(size)])


def _product(builder: Any, a: Any, b: Any, size: int) -> Any:
    total = None
    for k in range(size):
        from_a = _shuffled(builder, a, [i * size + k for i in range(size) for _ in range(size)])
        from_b = _shuffled(builder, b, [k * size + j for _ in range(size) for j in range(size)])
        term = builder.fmul(from_a, from_b, flags=_MAY_FUSE)
        total = term if total is None else builder.fadd(total, term, flags=_MAY_FUSE)
    return total


def _pointers(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Return a pointer to the vector of each argument but the last, which is a whole number."""
    pointers = []
    for array_type, value in zip(signature.args[:-1], arguments[:-1], strict=True):
        array = context.make_array(array_type)(context, builder, value)
        pointers.append(builder.bitcast(array.data, _VECTOR.as_pointer()))
    return pointers


def _multiply_small(typing_context: Any, a: Any, b: Any, product: Any, size: Any) -> Any:
    """Define the intrinsic `multiply_small`: given its arguments' types, return its signature and code generator."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        *factors, target = _pointers(context, builder, signature, arguments)
        left, right = (builder.load(pointer, align=_FLOAT_BYTES) for pointer in factors)
        builder.store(_product(builder, left, right, size.literal_value), target, align=_FLOAT_BYTES)

    return types.void(a, b, product, size), generate


def _backpropagate_small(
    typing_context: Any, a: Any, b: Any, product_adjoint: Any, a_adjoint: Any, b_adjoint: Any, size: Any
) -> Any:
    """Define the intrinsic `backpropagate_small`, in the same way."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        *inputs, left_target, right_target = _pointers(context, builder, signature, arguments)
        left, right, adjoint = (builder.load(pointer, align=_FLOAT_BYTES) for pointer in inputs)
        order = size.literal_value
        for_left = _product(builder, adjoint, _transposed(builder, right, order), order)
        for_right = _product(builder, _transposed(builder, left, order), adjoint, order)
        for target, addition in ((left_target, for_left), (right_target, for_right)):
            total = builder.fadd(builder.load(target, align=_FLOAT_BYTES), addition)
            builder.store(total, target, align=_FLOAT_BYTES)

    return types.void(a, b, product_adjoint, a_adjoint, b_adjoint, size), generate


def _add_small_series(typing_context: Any, matrices: Any, weights: Any, target: Any, terms: Any) -> Any:
    """Define the intrinsic `add_small_series`, in the same way. The sum stays in registers until it is complete."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first_matrix, weights_start, result = _pointers(context, builder, signature, arguments)
        first_weight = builder.bitcast(weights_start, ir.DoubleType().as_pointer())
        total = cgutils.alloca_once_value(builder, builder.load(result, align=_FLOAT_BYTES))
        with cgutils.for_range(builder, arguments[-1]) as loop:
            matrix = builder.load(builder.gep(first_matrix, [loop.index]), align=_FLOAT_BYTES)
            weight = builder.load(builder.gep(first_weight, [loop.index]))
            in_first_entry = builder.insert_element(ir.Constant(_VECTOR, None), weight, ir.IntType(32)(0))
            term = builder.fmul(_shuffled(builder, in_first_entry, [0] * WIDTH), matrix, flags=_MAY_FUSE)
            builder.store(builder.fadd(builder.load(total), term, flags=_MAY_FUSE), total)
        builder.store(builder.load(total), result, align=_FLOAT_BYTES)

    return types.void(matrices, weights, target, types.int64), generate


# add_small_series(matrices, weights, target, terms) does target += weights[:terms] @ matrices[:terms].
add_small_series = intrinsic(_add_small_series)
# These do what `multiply` and `backpropagate_product` do in `uniformisation`, for a size that is written as 3 or 4.
multiply_small = intrinsic(prefer_literal=True)(_multiply_small)
backpropagate_small = intrinsic(prefer_literal=True)(_backpropagate_small)
