"""The matrix exponential and its derivative by scaling and squaring, for a time that spans very many stays.

With m the largest entry of −diag(A) and h = 2⁻ˢ so small that m h ≤ ½, exp(A h) = exp(−m h) exp((A + m I) h). The
series of the last factor has no negative term. Squaring s times then gives exp(A). The derivative in a direction D is
carried along by the product rule.
"""

import math

from preposterior_kernels.jit import Floats, routine

# `exponential` needs scratch space for so many matrices, and leaves its results in the first two.
SCRATCH_MATRICES = 4
RESULT = 0
DERIVATIVE = 1
_NEXT_RESULT = 2
_NEXT_DERIVATIVE = 3
_EXTRA_TERMS = 14
_MOST_SQUARINGS = 200


@routine
def _add_product(left: Floats, right: Floats, total: Floats) -> None:
    for i in range(len(total)):
        for j in range(len(total)):
            entry = total[i, j]
            for k in range(len(total)):
                entry += left[i, k] * right[k, j]
            total[i, j] = entry


@routine
def _multiply(factor: Floats, factor_derivative: Floats, scratch: Floats, scale: float, with_derivative: bool) -> None:
    """Multiply the result by a factor and by a number, and update its derivative."""
    _add_product(scratch[RESULT], factor, scratch[_NEXT_RESULT])
    if with_derivative:
        _add_product(scratch[DERIVATIVE], factor, scratch[_NEXT_DERIVATIVE])
        _add_product(scratch[RESULT], factor_derivative, scratch[_NEXT_DERIVATIVE])
    for i in range(len(factor)):
        for j in range(len(factor)):
            scratch[RESULT, i, j] = scale * scratch[_NEXT_RESULT, i, j]
            scratch[DERIVATIVE, i, j] = scale * scratch[_NEXT_DERIVATIVE, i, j]
            scratch[_NEXT_RESULT, i, j] = 0.0
            scratch[_NEXT_DERIVATIVE, i, j] = 0.0


@routine
def exponential(matrix: Floats, direction: Floats, scratch: Floats, with_derivative: bool) -> None:
    """Leave exp(A) in `scratch[RESULT]`, and its derivative in `scratch[DERIVATIVE]`. The `matrix` A is overwritten."""
    size = len(matrix)
    shift = 0.0
    for i in range(size):
        shift = max(shift, -matrix[i, i])
    squarings = 0
    step = 1.0
    while shift * step > 0.5 and squarings < _MOST_SQUARINGS:
        step /= 2
        squarings += 1

    # Horner's rule starts from exp(−m h) I, and adds that again at each step.
    diagonal = math.exp(-shift * step)
    for i in range(size):
        matrix[i, i] += shift
        for j in range(size):
            scratch[RESULT, i, j] = diagonal if i == j else 0.0
            scratch[DERIVATIVE, i, j] = 0.0
    for n in range(size + _EXTRA_TERMS, 0, -1):
        _multiply(matrix, direction, scratch, step / n, with_derivative)
        for i in range(size):
            scratch[RESULT, i, i] += diagonal
    for _ in range(squarings):
        _multiply(scratch[RESULT], scratch[DERIVATIVE], scratch, 1.0, with_derivative)
