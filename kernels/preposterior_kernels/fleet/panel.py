"""The likelihood of states seen at visits, under a continuous-time Markov chain with maintenance.

The transition matrix between two visits is a product of matrices exp(Qt) and maintenance matrices. All of them are
kept in one table, each as a flat row (see `uniformisation`). The gradient is found by reverse-mode differentiation.

A term of the likelihood is a row (matrix, state before, state after, regime) of `terms`. Its regime is −1 if the state
was simply found at a visit. Otherwise the state was entered just then, under that regime's rates.
"""

import math
from typing import NamedTuple

import numpy as np

from preposterior_kernels.fleet.uniformisation import (
    MOST_EXTRA_TERMS,
    MOST_SQUARINGS,
    add_series,
    backpropagate_product,
    fill_poisson_weights,
    fill_powers,
    multiply,
    square_stochastic,
)
from preposterior_kernels.jit import Floats, Integers, kernel, routine, step
from preposterior_kernels.numerics.elementary import log
from preposterior_kernels.numerics.lanes import LANES, add_lanes, zero_rows

# These are rows of the table.
_MAINTENANCE = 0
_FIRST_SEGMENT = 1
# These are the columns of a term.
_MATRIX = 0
_BEFORE = 1
_AFTER = 2
_REGIME = 3
# A term that is no more likely than this counts as impossible.
_SMALLEST_CHANCE = 1e-300


class TableLayout(NamedTuple):
    """The layout of a table of matrices: the maintenance matrix, one for each segment, and products of earlier ones.

    A segment is a stretch of time within one regime, which is one group in one period.
    """

    states: int
    moves: Integers  # (move, 2): the states before and after
    outcomes: Integers  # (outcome, 2): the states before and after a maintenance
    regime_start: Integers  # (regime + 1,) into `lengths`
    lengths: Floats  # (segment,), rising within a regime
    products: Integers  # (product, 2): the rows of the left and right factors


class Workspace(NamedTuple):
    """The table with its adjoint, and scratch space. One workspace serves any number of evaluations, in one thread."""

    table: Floats  # (matrix, entry)
    adjoint: Floats  # (matrix, entry)
    powers: Floats  # (n, entry): Rⁿ
    power_adjoints: Floats  # (n, entry)
    squares: Floats  # (squaring, entry)
    r_adjoint: Floats  # (entry,)
    spare: Floats  # (entry,)
    weights: Floats  # (n,)
    reciprocals: Floats  # (n + 1,): 1 / n


def new_workspace(layout: TableLayout) -> Workspace:
    """Allocate the arrays that the kernels need for a table with this layout."""
    entries = layout.states**2
    matrix_count = _FIRST_SEGMENT + len(layout.lengths) + len(layout.products)
    most_terms = MOST_EXTRA_TERMS + layout.states
    return Workspace(
        table=zero_rows((matrix_count,), entries),
        adjoint=zero_rows((matrix_count,), entries),
        powers=zero_rows((most_terms,), entries),
        power_adjoints=zero_rows((most_terms,), entries),
        squares=zero_rows((MOST_SQUARINGS,), entries),
        r_adjoint=zero_rows((), entries),
        spare=zero_rows((), entries),
        weights=np.zeros(most_terms),
        reciprocals=np.concatenate([[np.inf], 1 / np.arange(1, most_terms + 1)]),
    )


@step
def _clear(rows: Floats, count: int) -> None:
    """Set the first `count` rows to 0."""
    for row in range(count):
        for entry in range(rows.shape[1]):
            rows[row, entry] = 0.0


@routine
def fill_table(layout: TableLayout, rates: Floats, repair: Floats, workspace: Workspace) -> None:
    """Fill the workspace's table, for `rates` (regime, move) and the outcomes' probabilities `repair`."""
    size = layout.states
    table = workspace.table
    width = table.shape[1]
    first_product = _FIRST_SEGMENT + len(layout.lengths)
    unsquared = workspace.spare
    powers = workspace.powers
    weights = workspace.weights
    reciprocals = workspace.reciprocals
    _clear(table, first_product)

    # Maintenance leaves a state as it is, unless that state has outcomes.
    for state in range(size):
        table[_MAINTENANCE, state * size + state] = 1.0
    for outcome in range(len(repair)):
        before = layout.outcomes[outcome, 0]
        table[_MAINTENANCE, before * size + before] = 0.0
    for outcome in range(len(repair)):
        table[_MAINTENANCE, layout.outcomes[outcome, 0] * size + layout.outcomes[outcome, 1]] = repair[outcome]

    for regime in range(len(rates)):
        start = layout.regime_start[regime]
        stop = layout.regime_start[regime + 1]
        if start == stop:
            continue
        longest = layout.lengths[stop - 1]
        fastest, known_powers = fill_powers(size, layout.moves, rates[regime], longest, reciprocals, weights, powers)
        for segment in range(start, stop):
            row = _FIRST_SEGMENT + segment
            terms, squarings = fill_poisson_weights(fastest * layout.lengths[segment], size, reciprocals, weights)
            add_series(powers, weights, min(terms, known_powers), table, row)
            for _ in range(squarings):
                for entry in range(width):
                    unsquared[entry] = table[row, entry]
                square_stochastic(unsquared, table[row], size)

    for product in range(len(layout.products)):
        left = layout.products[product, 0]
        right = layout.products[product, 1]
        multiply(table[left], table[right], table[first_product + product], size)


@routine
def _backpropagate_segments(layout: TableLayout, rates: Floats, workspace: Workspace, gradient: Floats) -> None:
    """Add to `gradient` (regime, move) what the segments' rows of the table's adjoint contribute.

    Those rows are overwritten. Λ is treated as a constant, because exp(Qt) does not depend on it.
    """
    size = layout.states
    adjoint = workspace.adjoint
    width = adjoint.shape[1]
    powers = workspace.powers
    power_adjoints = workspace.power_adjoints
    r_adjoint = workspace.r_adjoint
    weights = workspace.weights
    reciprocals = workspace.reciprocals
    squares = workspace.squares
    root_adjoint = workspace.spare

    for regime in range(len(rates)):
        start = layout.regime_start[regime]
        stop = layout.regime_start[regime + 1]
        if start == stop:
            continue
        longest = layout.lengths[stop - 1]
        fastest, known_powers = fill_powers(size, layout.moves, rates[regime], longest, reciprocals, weights, powers)
        _clear(power_adjoints, known_powers)
        r_adjoint[:] = 0.0
        for segment in range(start, stop):
            row = _FIRST_SEGMENT + segment
            terms, squarings = fill_poisson_weights(fastest * layout.lengths[segment], size, reciprocals, weights)
            terms = min(terms, known_powers)
            if squarings > 0:
                # Make the matrices that were squared again, and go back through them to the adjoint of the series.
                _clear(squares, 1)
                add_series(powers, weights, terms, squares, 0)
                for n in range(1, squarings):
                    square_stochastic(squares[n - 1], squares[n], size)
                for n in range(squarings - 1, -1, -1):
                    root_adjoint[:] = 0.0
                    backpropagate_product(squares[n], squares[n], adjoint[row], root_adjoint, root_adjoint, size)
                    for entry in range(width):
                        adjoint[row, entry] = root_adjoint[entry]
            # The series is Σ weights[n] Rⁿ.
            for n in range(terms):
                for column in range(0, width, LANES):
                    add_lanes(power_adjoints, n * width + column, adjoint, row * width + column, weights[n])

        # Each power is Rⁿ = Rⁿ⁻¹ R.
        for n in range(known_powers - 1, 0, -1):
            backpropagate_product(powers[n - 1], powers[1], power_adjoints[n], power_adjoints[n - 1], r_adjoint, size)
        # A move from i to j adds its rate ÷ Λ to R_ij, and takes as much from R_ii.
        for move in range(len(layout.moves)):
            i = layout.moves[move, 0]
            j = layout.moves[move, 1]
            gradient[regime, move] += (r_adjoint[i * size + j] - r_adjoint[i * size + i]) / fastest


@step
def _chance(layout: TableLayout, table: Floats, rates: Floats, terms: Integers, term: int) -> float:
    """Return one term's probability P[before, after], or its density of entry Σ_i P[before, i] Q[i, after]."""
    matrix = terms[term, _MATRIX]
    row_start = terms[term, _BEFORE] * layout.states
    after = terms[term, _AFTER]
    regime = terms[term, _REGIME]
    if regime < 0:
        return float(table[matrix, row_start + after])
    density = 0.0
    for move in range(len(layout.moves)):
        if layout.moves[move, 1] == after:
            density += table[matrix, row_start + layout.moves[move, 0]] * rates[regime, move]
    return density


@routine
def table_log_likelihood(layout: TableLayout, terms: Integers, counts: Floats, rates: Floats, table: Floats) -> float:
    """Return the value of `log_likelihood` alone, from a table that has been filled."""
    total = 0.0
    for term in range(len(terms)):
        chance = _chance(layout, table, rates, terms, term)
        # Written this way, the test also catches NaN.
        if not chance > _SMALLEST_CHANCE:
            return -math.inf
        total += counts[term] * log(chance)
    return total


@kernel
def predict(
    layout: TableLayout, terms: Integers, sources: Integers, rates: Floats, repairs: Floats, workspace: Workspace
) -> tuple[Floats, Floats]:
    """Return the forecasts (draw, forecast, state), and each term's probability or density of entry (draw, term).

    A forecast is one row of one matrix, and `sources` (forecast, 2) has that matrix and the state before. The draws
    are `rates` (draw, regime, move) and `repairs` (draw, outcome).
    """
    size = layout.states
    table = workspace.table
    forecasts = np.empty((len(rates), len(sources), size))
    chances = np.empty((len(rates), len(terms)))
    for draw in range(len(rates)):
        rates_of_draw = rates[draw]
        fill_table(layout, rates_of_draw, repairs[draw], workspace)
        for forecast in range(len(sources)):
            matrix = sources[forecast, _MATRIX]
            row_start = sources[forecast, _BEFORE] * size
            for state in range(size):
                forecasts[draw, forecast, state] = table[matrix, row_start + state]
        for term in range(len(terms)):
            chances[draw, term] = _chance(layout, table, rates_of_draw, terms, term)
    return forecasts, chances


@routine
def log_likelihood(
    layout: TableLayout,
    terms: Integers,
    counts: Floats,
    rates: Floats,
    repair: Floats,
    workspace: Workspace,
    rate_gradient: Floats,
    repair_gradient: Floats,
) -> float:
    """Return Σ counts × log chance over the terms, from a workspace whose table has been filled.

    The gradients in `rates` (regime, move) and in `repair` (outcome,) must be 0, and are filled in. If a term is
    impossible, the value is −∞ and the gradients mean nothing.
    """
    size = layout.states
    table = workspace.table
    adjoint = workspace.adjoint
    _clear(adjoint, len(adjoint))
    total = 0.0
    for term in range(len(terms)):
        chance = _chance(layout, table, rates, terms, term)
        # Written this way, the test also catches NaN.
        if not chance > _SMALLEST_CHANCE:
            return -math.inf
        total += counts[term] * log(chance)

        chance_adjoint = counts[term] / chance
        matrix = terms[term, _MATRIX]
        row_start = terms[term, _BEFORE] * size
        after = terms[term, _AFTER]
        regime = terms[term, _REGIME]
        if regime < 0:
            adjoint[matrix, row_start + after] += chance_adjoint
            continue
        for move in range(len(layout.moves)):
            if layout.moves[move, 1] == after:
                entry = row_start + layout.moves[move, 0]
                adjoint[matrix, entry] += chance_adjoint * rates[regime, move]
                rate_gradient[regime, move] += chance_adjoint * table[matrix, entry]

    # Go back through the table: first the products, then the segments, and last the maintenance matrix.
    first_product = _FIRST_SEGMENT + len(layout.lengths)
    for product in range(len(layout.products) - 1, -1, -1):
        left = layout.products[product, 0]
        right = layout.products[product, 1]
        product_adjoint = adjoint[first_product + product]
        backpropagate_product(table[left], table[right], product_adjoint, adjoint[left], adjoint[right], size)
    _backpropagate_segments(layout, rates, workspace, rate_gradient)
    for outcome in range(len(repair)):
        entry = layout.outcomes[outcome, 0] * size + layout.outcomes[outcome, 1]
        repair_gradient[outcome] = adjoint[_MAINTENANCE, entry]
    return total
