"""The likelihood of states seen at visits, under a continuous-time Markov chain with maintenance.

exp(Qt) is found by uniformisation: with Λ the fastest exit rate and R = I + Q / Λ, it is Σ Poisson(n; Λt) Rⁿ. No
term is negative and no eigenvalue is needed, so rates may coincide. The powers of R serve every gap. Matrices are
flat rows, padded to whole lanes.
"""

import math
from typing import NamedTuple

import numpy as np

from preposterior_kernels.jit import Floats, Integers, kernel, routine, step
from preposterior_kernels.numerics.elementary import exp, log
from preposterior_kernels.numerics.lanes import LANES, add_lanes

# A gap with a greater Λt is halved until it has no more, and its matrix is then squared.
_LONGEST, _MOST_TERMS, _MOST_SQUARINGS = 16.0, 96, 64


class Routes(NamedTuple):
    """A table of matrices: the maintenance matrix, one for each segment, and then products of earlier ones.

    A segment is a stretch of time within one regime, which is one group in one period.
    """

    states: int
    moves: Integers  # (move, 2)
    outcomes: Integers  # (outcome, 2)
    regime_start: Integers  # (regime + 1,) into `lengths`
    lengths: Floats  # (segment,), rising within a regime
    products: Integers  # (product, 2)


@step
def _multiply(a: Floats, b: Floats, out: Floats, size: int) -> None:
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += a[i * size + k] * b[k * size + j]
            out[i * size + j] = total


@step
def _square(a: Floats, out: Floats, size: int) -> None:
    """The rows are made to add up to 1 again. Each squaring would double their error."""
    _multiply(a, a, out, size)
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += out[i * size + j]
        for j in range(size):
            out[i * size + j] /= total


@routine
def _pull_back(a: Floats, b: Floats, adjoint: Floats, to_a: Floats, to_b: Floats, size: int) -> None:
    """Add the adjoints of a and b, given that of their product."""
    for i in range(size):
        for j in range(size):
            own = adjoint[i * size + j]
            if own != 0:
                for k in range(size):
                    to_a[i * size + k] += own * b[k * size + j]
                    to_b[k * size + j] += own * a[i * size + k]


@step
def _poisson(mean: float, size: int, inverses: Floats, weights: Floats) -> tuple[int, int]:
    """Fill in the weights, as far as matters to an entry that takes size − 1 moves. Returns their count and the
    number of squarings."""
    squarings = 0
    while mean > _LONGEST and squarings < _MOST_SQUARINGS - 1:
        mean, squarings = mean / 2, squarings + 1
    mean = min(mean, _LONGEST)
    weight, count = exp(-mean), 0
    while count < len(weights) and (count < size or count < mean or weight > 1e-15 * weights[size - 1]):
        weights[count] = weight
        count += 1
        weight *= mean * inverses[count]
    return count, squarings


@routine
def _powers(
    routes: Routes, rates: Floats, longest: float, inverses: Floats, weights: Floats, powers: Floats
) -> tuple[float, int]:
    """Fill in as many powers of R as the longest segment needs. Returns Λ and their count."""
    size, fastest = routes.states, 1e-300
    for n in range(2):
        for entry in range(powers.shape[1]):
            powers[n, entry] = 0.0
    for m in range(len(rates)):
        i, j = routes.moves[m, 0], routes.moves[m, 1]
        powers[1, i * size + j] += rates[m]
        powers[1, i * size + i] -= rates[m]
        fastest = max(fastest, -powers[1, i * size + i])
    for entry in range(size * size):
        powers[0, entry] = entry % (size + 1) == 0
        powers[1, entry] = powers[0, entry] + powers[1, entry] / fastest
    count = min(_poisson(min(fastest * longest, _LONGEST), size, inverses, weights)[0] + 1, len(weights))
    for n in range(2, count):
        _multiply(powers[n - 1], powers[1], powers[n], size)
    return fastest, count


@step
def _series(powers: Floats, weights: Floats, count: int, out: Floats, row: int) -> None:
    width = powers.shape[1]
    for column in range(0, width, LANES):
        for n in range(count):
            add_lanes(out, row * width + column, powers, n * width + column, weights[n])


@kernel
def matrices(routes: Routes, rates: Floats, repair: Floats) -> Floats:
    """The table (matrix, entry), for `rates` (regime, move) and the probabilities of the maintenance outcomes."""
    size, first_product = routes.states, 1 + len(routes.lengths)
    width, most = -(-size * size // LANES) * LANES, _MOST_TERMS + size
    table, square = np.zeros((first_product + len(routes.products), width)), np.zeros(width)
    powers, weights, inverses = np.zeros((most, width)), np.empty(most), 1 / np.arange(most + 1.0)
    for i in range(size):
        table[0, i * size + i] = 1.0
    for o in range(len(repair)):
        table[0, routes.outcomes[o, 0] * (size + 1)] = 0.0
    for o in range(len(repair)):
        table[0, routes.outcomes[o, 0] * size + routes.outcomes[o, 1]] = repair[o]
    for regime in range(len(rates)):
        first, last = routes.regime_start[regime], routes.regime_start[regime + 1]
        if first == last:
            continue
        fastest, known = _powers(routes, rates[regime], routes.lengths[last - 1], inverses, weights, powers)
        for segment in range(first, last):
            count, squarings = _poisson(fastest * routes.lengths[segment], size, inverses, weights)
            _series(powers, weights, min(count, known), table, 1 + segment)
            for _ in range(squarings):
                for entry in range(width):
                    square[entry] = table[1 + segment, entry]
                _square(square, table[1 + segment], size)
    for p in range(len(routes.products)):
        _multiply(table[routes.products[p, 0]], table[routes.products[p, 1]], table[first_product + p], size)
    return table


@kernel
def _pull_back_segments(routes: Routes, rates: Floats, adjoint: Floats, gradient: Floats) -> None:
    size, width, most = routes.states, adjoint.shape[1], _MOST_TERMS + routes.states
    powers, to_powers, to_r = np.zeros((most, width)), np.zeros((most, width)), np.zeros(width)
    weights, inverses = np.empty(most), 1 / np.arange(most + 1.0)
    squares, earlier = np.empty((_MOST_SQUARINGS, width)), np.empty(width)
    for regime in range(len(rates)):
        first, last = routes.regime_start[regime], routes.regime_start[regime + 1]
        if first == last:
            continue
        fastest, known = _powers(routes, rates[regime], routes.lengths[last - 1], inverses, weights, powers)
        to_powers[:known], to_r[:] = 0.0, 0.0
        for row in range(1 + first, 1 + last):
            count, squarings = _poisson(fastest * routes.lengths[row - 1], size, inverses, weights)
            count = min(count, known)
            if squarings:
                squares[0] = 0.0
                _series(powers, weights, count, squares, 0)
                for s in range(1, squarings):
                    _square(squares[s - 1], squares[s], size)
                for s in range(squarings - 1, -1, -1):
                    earlier[:] = 0.0
                    _pull_back(squares[s], squares[s], adjoint[row], earlier, earlier, size)
                    for entry in range(width):
                        adjoint[row, entry] = earlier[entry]
            for column in range(0, width, LANES):
                for n in range(count):
                    add_lanes(to_powers, n * width + column, adjoint, row * width + column, weights[n])
        for n in range(known - 1, 0, -1):
            _pull_back(powers[n - 1], powers[1], to_powers[n], to_powers[n - 1], to_r, size)
        for m in range(len(routes.moves)):
            i, j = routes.moves[m, 0], routes.moves[m, 1]
            gradient[regime, m] += (to_r[i * size + j] - to_r[i * size + i]) / fastest


@step
def _chance(routes: Routes, table: Floats, rates: Floats, terms: Integers, t: int) -> float:
    route, row, after, regime = terms[t, 0], terms[t, 1] * routes.states, terms[t, 2], terms[t, 3]
    if regime < 0:
        return float(table[route, row + after])
    density = 0.0
    for m in range(len(routes.moves)):
        if routes.moves[m, 1] == after:
            density += table[route, row + routes.moves[m, 0]] * rates[regime, m]
    return density


@kernel
def chances(routes: Routes, table: Floats, rates: Floats, terms: Integers) -> Floats:
    """Each term is (route, state before, state after, regime). With a regime that is not −1, the state was entered
    just then, and this is the density of that."""
    out = np.empty(len(terms))
    for t in range(len(terms)):
        out[t] = _chance(routes, table, rates, terms, t)
    return out


@kernel
def log_likelihood(
    routes: Routes, terms: Integers, counts: Floats, rates: Floats, repair: Floats
) -> tuple[float, Floats, Floats]:
    """Σ counts × log `chances`, and its gradients in the rates and in the outcomes' probabilities."""
    size, table = routes.states, matrices(routes, rates, repair)
    adjoint, gradient, total = np.zeros(table.shape), np.zeros(rates.shape), 0.0
    for t in range(len(terms)):
        route, row, after, regime = terms[t, 0], terms[t, 1] * size, terms[t, 2], terms[t, 3]
        chance = _chance(routes, table, rates, terms, t)
        if not chance > 1e-300:
            return -math.inf, gradient, np.zeros(len(repair))
        total, weight = total + counts[t] * log(chance), counts[t] / chance
        if regime < 0:
            adjoint[route, row + after] += weight
            continue
        for m in range(len(routes.moves)):
            if routes.moves[m, 1] == after:
                adjoint[route, row + routes.moves[m, 0]] += weight * rates[regime, m]
                gradient[regime, m] += weight * table[route, row + routes.moves[m, 0]]
    for p in range(len(routes.products) - 1, -1, -1):
        a, b = routes.products[p, 0], routes.products[p, 1]
        _pull_back(table[a], table[b], adjoint[1 + len(routes.lengths) + p], adjoint[a], adjoint[b], size)
    _pull_back_segments(routes, rates, adjoint, gradient)
    to_repair = np.empty(len(repair))
    for o in range(len(repair)):
        to_repair[o] = adjoint[0, routes.outcomes[o, 0] * size + routes.outcomes[o, 1]]
    return total, gradient, to_repair
