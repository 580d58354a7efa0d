"""Solves x = c + P x for a sparse matrix P of discounted probabilities.

The method is the generalised conjugate residual (Eisenstat, Elman and Schultz, 1983), on the equations that one
Gauss-Seidel sweep gives. A sweep runs from the last unknown to the first. So it is exact where each unknown depends
only on later ones, and a policy's few cycles need few iterations, however slight the discount is.
"""

from typing import NamedTuple

import numpy as np

from preposterior_kernels.jit import Floats, Indices, Integers, fused, kernel, routine, summing

# The search starts afresh after this many directions, and each time keeps twice as many.
_FIRST_DIRECTIONS = 48
_MOST_RESTARTS = 6
_TOLERANCE = 1e-13
# Rounding may keep the residual from reaching the tolerance, but not from reaching this.
_ACCEPTABLE = 1e-11


class Sparse(NamedTuple):
    """A matrix in compressed rows. The entries of row i are those from `firsts[i]` to `firsts[i + 1]`."""

    firsts: Integers
    columns: Indices
    values: Floats


@routine
def _sweep(matrix: Sparse, constants: Floats, share: float, x: Floats) -> None:
    """Make one Gauss-Seidel sweep of x = share × constants + P x, in place."""
    for row in range(len(x) - 1, -1, -1):
        total = share * constants[row]
        diagonal = 0.0
        for entry in range(matrix.firsts[row], matrix.firsts[row + 1]):
            column = matrix.columns[entry]
            if column == row:
                diagonal += matrix.values[entry]
            else:
                total += matrix.values[entry] * x[column]
        x[row] = total / (1 - diagonal) if diagonal > 0 else total


@summing
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@fused
def _combine(target: Floats, own_factor: float, factor: float, other: Floats) -> None:
    """Set target = own_factor × target + factor × other."""
    for i in range(len(target)):
        target[i] = own_factor * target[i] + factor * other[i]


@routine
def _fill_change(matrix: Sparse, constants: Floats, share: float, x: Floats, change: Floats) -> None:
    """Fill `change` with what one sweep would add to x."""
    for i in range(len(x)):
        change[i] = x[i]
    _sweep(matrix, constants, share, change)
    _combine(change, 1.0, -1.0, x)


@kernel
def solve(matrix: Sparse, constants: Floats, x: Floats) -> None:
    """Turn the guess `x` into the solution. Raises ArithmeticError if the residual does not fall to rounding."""
    residual = np.empty(len(x))
    _sweep(matrix, constants, 1.0, x)
    for restart in range(_MOST_RESTARTS + 1):
        _fill_change(matrix, constants, 1.0, x, residual)
        tolerance = _TOLERANCE if restart == 0 else _ACCEPTABLE
        if dot(residual, residual) <= tolerance**2 * dot(x, x):
            return
        most = min(_FIRST_DIRECTIONS << restart, len(x))
        directions = np.empty((most, len(x)))
        # An image is what a unit step in its direction adds to the residual. The images are orthonormal.
        images = np.empty((most, len(x)))
        for k in range(most):
            direction = directions[k]
            image = images[k]
            # Each direction after the first is the last image, as in the simpler GMRES, so the search cannot stall.
            source = residual if k == 0 else images[k - 1]
            for i in range(len(x)):
                direction[i] = source[i]
            _fill_change(matrix, constants, 0.0, direction, image)
            for earlier in range(k):
                overlap = dot(image, images[earlier])
                _combine(image, 1.0, -overlap, images[earlier])
                _combine(direction, 1.0, -overlap, directions[earlier])
            length = dot(image, image) ** 0.5
            if not length > 0:
                break
            _combine(image, 0.0, 1 / length, image)
            _combine(direction, 0.0, 1 / length, direction)
            distance = -dot(residual, image)
            _combine(x, 1.0, distance, direction)
            _combine(residual, 1.0, distance, image)
            if dot(residual, residual) <= _TOLERANCE**2 * dot(x, x):
                break
        _sweep(matrix, constants, 1.0, x)
    raise ArithmeticError("The equations for a policy's cost did not converge.")


@kernel
def solve_transposed(matrix: Sparse, constants: Floats) -> Floats:
    """Return the solution of x = c + Pᵀ x. The unknowns are reversed, so that a sweep follows the flow."""
    size = len(constants)
    last = size - 1
    firsts = np.zeros(size + 2, np.int64)
    for entry in range(matrix.firsts[size]):
        firsts[last - matrix.columns[entry] + 2] += 1
    for row in range(size):
        firsts[row + 2] += firsts[row + 1]
    columns = np.empty(matrix.firsts[size], np.int32)
    values = np.empty(matrix.firsts[size])
    for row in range(size):
        for entry in range(matrix.firsts[row], matrix.firsts[row + 1]):
            new_row = last - matrix.columns[entry]
            columns[firsts[new_row + 1]] = last - row
            values[firsts[new_row + 1]] = matrix.values[entry]
            firsts[new_row + 1] += 1
    x = np.zeros(size)
    solve(Sparse(firsts, columns, values), constants[::-1].copy(), x)
    return x[::-1].copy()
