"""Evaluation of an arithmetic circuit and of its derivatives, at `LANES` points at a time.

A circuit is a list of terms, each of which adds the product of two slots to a third. The pass forwards gives every slot
its value. The pass backwards, which is reverse-mode differentiation, gives every slot its *adjoint*: the derivative of
a weighted sum of the outputs with respect to that slot.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from preposterior_kernels.jit import Flags, Floats, Indices, Integers, kernel, step
from preposterior_kernels.numerics.lanes import LANES

# These are the columns of a term, which adds the product of its LEFT and RIGHT slots to its TARGET.
TARGET = 0
LEFT = 1
RIGHT = 2
_FLOAT_BYTES = 8


class Circuit(NamedTuple):
    """A circuit whose first slots are its inputs. The slot after them holds 1, and every other starts at 0."""

    terms: Indices  # (term, 3), each after all those that add to its factors
    stage_start: Integers  # (stage + 1,) into `terms`. The passes can leave out whole stages.
    outputs: Integers  # their slots
    slot_count: int


def _add_product(typing_context: Any, sums: Any, target: Any, lefts: Any, left: Any, rights: Any, right: Any) -> Any:
    """Define the intrinsic `add_product`: given its arguments' Numba types, return its signature and code generator."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        row_type = ir.VectorType(ir.DoubleType(), LANES)
        pointers = []
        for position in (0, 2, 4):
            array = context.make_array(signature.args[position])(context, builder, arguments[position])
            rows = builder.bitcast(array.data, row_type.as_pointer())
            pointers.append(builder.gep(rows, [arguments[position + 1]]))
        old_sum, left_factor, right_factor = (builder.load(pointer, align=_FLOAT_BYTES) for pointer in pointers)
        new_sum = builder.fadd(old_sum, builder.fmul(left_factor, right_factor))
        builder.store(new_sum, pointers[0], align=_FLOAT_BYTES)

    return types.void(sums, types.int64, lefts, types.int64, rights, types.int64), generate


# add_product(sums, target, lefts, left, rights, right) does sums[target] += lefts[left] × rights[right] for contiguous
# arrays (slot, LANES) of floats, with no check of bounds.
add_product = intrinsic(_add_product)


@step
def _clear(slots: Floats) -> None:
    for slot in range(len(slots)):
        for lane in range(LANES):
            slots[slot, lane] = 0.0


@step
def _pass_forwards(circuit: Circuit, inputs: Floats, first_point: int, is_needed: Flags, values: Floats) -> None:
    """Fill `values` (slot, LANES) from one block of `inputs` (input, point), by the stages that are needed."""
    _clear(values)
    for slot in range(len(inputs)):
        for lane in range(min(LANES, inputs.shape[1] - first_point)):
            values[slot, lane] = inputs[slot, first_point + lane]
    for lane in range(LANES):
        values[len(inputs), lane] = 1.0
    terms = circuit.terms
    for stage in range(len(is_needed)):
        if is_needed[stage]:
            for term in range(circuit.stage_start[stage], circuit.stage_start[stage + 1]):
                add_product(values, terms[term, TARGET], values, terms[term, LEFT], values, terms[term, RIGHT])


@kernel
def evaluate(circuit: Circuit, inputs: Floats, is_needed: Flags, weights: Floats, values: Floats, out: Floats) -> None:
    """Add `weights` (sum, output) times the outputs to `out` (sum, point). `values` (slot, LANES) is scratch space."""
    points = inputs.shape[1]
    for first_point in range(0, points, LANES):
        _pass_forwards(circuit, inputs, first_point, is_needed, values)
        for row in range(len(weights)):
            for output in range(len(circuit.outputs)):
                for lane in range(min(LANES, points - first_point)):
                    out[row, first_point + lane] += weights[row, output] * values[circuit.outputs[output], lane]


@kernel
def differentiate(
    circuit: Circuit, inputs: Floats, needs: Flags, weights: Floats, values: Floats, adjoints: Floats, out: Floats
) -> None:
    """Fill `out` (input, point) with the derivatives of the sum of `weights` (output,) times the outputs.

    `needs` (3, stage) says of each stage whether the values of its TARGET slots are needed, whether the adjoints of its
    LEFT slots are, and whether those of its RIGHT slots are. `values` and `adjoints` (slot, LANES) are scratch space.
    """
    points = inputs.shape[1]
    terms = circuit.terms
    for first_point in range(0, points, LANES):
        _pass_forwards(circuit, inputs, first_point, needs[TARGET], values)
        _clear(adjoints)
        for output in range(len(weights)):
            for lane in range(LANES):
                adjoints[circuit.outputs[output], lane] += weights[output]
        for stage in range(needs.shape[1] - 1, -1, -1):
            needs_left = needs[LEFT, stage]
            needs_right = needs[RIGHT, stage]
            if not (needs_left or needs_right):
                continue
            for term in range(circuit.stage_start[stage], circuit.stage_start[stage + 1]):
                target = terms[term, TARGET]
                left = terms[term, LEFT]
                right = terms[term, RIGHT]
                if needs_left:
                    add_product(adjoints, left, adjoints, target, values, right)
                if needs_right:
                    add_product(adjoints, right, adjoints, target, values, left)
        for slot in range(len(out)):
            for lane in range(min(LANES, points - first_point)):
                out[slot, first_point + lane] = adjoints[slot, lane]
