"""The pieces of a matrix exponential by uniformisation, and of its reverse-mode derivative.

With Λ the fastest exit rate of a generator Q, and R = I + Q / Λ,

    exp(Qt) = Σ_n Poisson(n; Λt) Rⁿ.

No term is negative and no eigenvalue is needed, so rates may coincide. The powers of R serve every t. A matrix of
`size` × `size` is stored as one flat row, padded to whole lanes. The adjoint of a quantity is the derivative of the
final result with respect to it.
"""

from preposterior_kernels.fleet.small_matrices import WIDTH, add_small_series, backpropagate_small, multiply_small
from preposterior_kernels.jit import Floats, Integers, routine, step
from preposterior_kernels.numerics.elementary import exp
from preposterior_kernels.numerics.lanes import LANES, add_lanes

# A time with a greater Λt is halved until it has no more, and its matrix is then squared.
_LARGEST_MEAN = 16.0
MOST_SQUARINGS = 64
# A series has at most this many more terms than there are states.
MOST_EXTRA_TERMS = 96
_RELATIVE_TRUNCATION = 1e-15
# Λ is at least this, so that it can be divided by.
_SMALLEST_RATE = 1e-300


@step
def multiply(a: Floats, b: Floats, product: Floats, size: int) -> None:
    """Fill `product` with the matrix product a b."""
    if size == 3:
        multiply_small(a, b, product, 3)
    elif size == 4:
        multiply_small(a, b, product, 4)
    else:
        _multiply_any(a, b, product, size)


@routine
def _multiply_any(a: Floats, b: Floats, product: Floats, size: int) -> None:
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += a[i * size + k] * b[k * size + j]
            product[i * size + j] = total


@routine
def square_stochastic(matrix: Floats, square: Floats, size: int) -> None:
    """Fill `square` with the square of a stochastic matrix.

    The rows are made to add up to 1 again, because each squaring would double their error.
    """
    multiply(matrix, matrix, square, size)
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += square[i * size + j]
        for j in range(size):
            square[i * size + j] /= total


@step
def backpropagate_product(
    a: Floats, b: Floats, product_adjoint: Floats, a_adjoint: Floats, b_adjoint: Floats, size: int
) -> None:
    """Given the adjoint G of the product a b, add G b' to the adjoint of a, and a' G to that of b."""
    if size == 3:
        backpropagate_small(a, b, product_adjoint, a_adjoint, b_adjoint, 3)
    elif size == 4:
        backpropagate_small(a, b, product_adjoint, a_adjoint, b_adjoint, 4)
    else:
        _backpropagate_any(a, b, product_adjoint, a_adjoint, b_adjoint, size)


@routine
def _backpropagate_any(
    a: Floats, b: Floats, product_adjoint: Floats, a_adjoint: Floats, b_adjoint: Floats, size: int
) -> None:
    for i in range(size):
        for j in range(size):
            adjoint = product_adjoint[i * size + j]
            if adjoint != 0:
                for k in range(size):
                    a_adjoint[i * size + k] += adjoint * b[k * size + j]
                    b_adjoint[k * size + j] += adjoint * a[i * size + k]


@step
def fill_poisson_weights(mean: float, size: int, reciprocals: Floats, weights: Floats) -> tuple[int, int]:
    """Fill `weights` with Poisson probabilities, and return how many terms and squarings the series needs.

    The mean is halved once for each squaring. The weights go as far as matters to an entry that takes size − 1 moves.
    `reciprocals[n]` is 1 / n.
    """
    squarings = 0
    while mean > _LARGEST_MEAN and squarings < MOST_SQUARINGS - 1:
        mean /= 2
        squarings += 1
    mean = min(mean, _LARGEST_MEAN)
    weight = exp(-mean)
    n = 0
    while n < len(weights) and (n < size or n < mean or weight > _RELATIVE_TRUNCATION * weights[size - 1]):
        weights[n] = weight
        n += 1
        weight *= mean * reciprocals[n]
    return n, squarings


@routine
def fill_powers(
    size: int, moves: Integers, rates: Floats, longest_time: float, reciprocals: Floats, weights: Floats, powers: Floats
) -> tuple[float, int]:
    """Fill `powers` (n, entry) with as many Rⁿ as the longest time needs, and return Λ and their count.

    Q has the `rates` (move,) at its entries `moves` (move, 2). `weights` is scratch space.
    """
    for n in range(2):
        for entry in range(powers.shape[1]):
            powers[n, entry] = 0.0
    # Row 1 holds Q until Λ is known.
    fastest = _SMALLEST_RATE
    for move in range(len(rates)):
        origin = moves[move, 0]
        target = moves[move, 1]
        powers[1, origin * size + target] += rates[move]
        powers[1, origin * size + origin] -= rates[move]
        fastest = max(fastest, -powers[1, origin * size + origin])
    for entry in range(size * size):
        identity = 1.0 if entry % (size + 1) == 0 else 0.0
        powers[0, entry] = identity
        powers[1, entry] = identity + powers[1, entry] / fastest

    terms, _ = fill_poisson_weights(min(fastest * longest_time, _LARGEST_MEAN), size, reciprocals, weights)
    count = min(terms + 1, len(weights))
    for n in range(2, count):
        multiply(powers[n - 1], powers[1], powers[n], size)
    return fastest, count


@step
def add_series(powers: Floats, weights: Floats, terms: int, table: Floats, row: int) -> None:
    """Add Σ weights[n] Rⁿ, over the first `terms` powers, to one row of `table` (matrix, entry)."""
    width = powers.shape[1]
    if width == WIDTH:
        add_small_series(powers, weights, table[row], terms)
        return
    for n in range(terms):
        for column in range(0, width, LANES):
            add_lanes(table, row * width + column, powers, n * width + column, weights[n])
