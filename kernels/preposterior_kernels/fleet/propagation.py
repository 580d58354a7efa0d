"""Moves vectors of state probabilities through time, u = v exp(Qt), for a block of them at once.

Each vector is a *lane* of the block, and has its own rates and its own time. The innermost loops run over the lanes, so
they compile to vector instructions.

The method is uniformisation, applied to the vector alone. With Λ the lane's fastest exit rate and A = (Q + ΛI) t, which
has no negative entry,

    u = exp(−Λt) Σ_n v Aⁿ / n!.

Horner's rule sums the series: h_N = v, and h_{n−1} = v + h_n A / n. That takes about Λt terms, so a *stiff* lane, whose
Λt is large, gets a whole matrix by scaling and squaring instead.

A move whose target is `LOST` takes its probability out of the vector.
"""

from typing import NamedTuple

import numpy as np

from preposterior_kernels.fleet.events import LOST
from preposterior_kernels.fleet.stiff import DERIVATIVE, RESULT, SCRATCH_MATRICES, exponential
from preposterior_kernels.jit import Flags, Floats, Integers, merged, routine, step, summing
from preposterior_kernels.numerics.elementary import exp

_LARGEST_MEAN = 256.0
# A series for the largest mean has at most this many more terms than there are states.
_MOST_EXTRA_TERMS = 440
_RELATIVE_TRUNCATION = 1e-12


class Block(NamedTuple):
    """The inputs, the outputs and the scratch space for some lanes."""

    rates: Floats  # (move, lane), an input
    lengths: Floats  # (lane,): the times t, an input
    start: Floats  # (state, lane): v, an input
    end: Floats  # (state, lane): u
    end_adjoint: Floats  # (state, lane), an input of `backpropagate`
    start_adjoint: Floats  # (state, lane)
    rate_adjoint: Floats  # (move, lane)
    jumps: Floats  # (move, lane): the entries of A off its diagonal
    stays: Floats  # (state, lane): the diagonal of A
    means: Floats  # (lane,): Λt
    factors: Floats  # (lane,): exp(−Λt)
    is_stiff: Flags  # (lane,)
    series: Floats  # (n, state, lane): h_n
    series_adjoint: Floats  # (2, state, lane): the adjoints of two neighbouring h_n
    stiff_inputs: Floats  # (2, state, state): one stiff lane's Qt, and a direction in which to differentiate
    stiff_scratch: Floats  # (matrix, state, state)


@merged
def new_block(states: int, moves: int, lanes: int, for_gradients: bool) -> Block:
    """Allocate a block. Only one that is `for_gradients` keeps every h_n, as `backpropagate` needs."""
    kept_terms = _MOST_EXTRA_TERMS + states + 1 if for_gradients else 2
    return Block(
        np.empty((moves, lanes)),
        np.empty(lanes),
        np.empty((states, lanes)),
        np.empty((states, lanes)),
        np.empty((states, lanes)),
        np.empty((states, lanes)),
        np.empty((moves, lanes)),
        np.empty((moves, lanes)),
        np.empty((states, lanes)),
        np.empty(lanes),
        np.empty(lanes),
        np.empty(lanes, np.bool_),
        np.empty((kept_terms, states, lanes)),
        np.empty((2, states, lanes)),
        np.empty((2, states, states)),
        np.zeros((SCRATCH_MATRICES, states, states)),
    )


@routine
def _uniformise(block: Block, moves: Integers, width: int) -> float:
    """Fill in A and Λt for the first `width` lanes, and return the largest Λt. A stiff lane gets A = 0."""
    states = len(block.start)
    exits = block.stays
    for state in range(states):
        for lane in range(width):
            exits[state, lane] = 0.0
    for move in range(len(moves)):
        source_exits = exits[moves[move, 0]]
        for lane in range(width):
            jump = block.rates[move, lane] * block.lengths[lane]
            block.jumps[move, lane] = jump
            source_exits[lane] += jump
    for lane in range(width):
        block.means[lane] = 0.0
    for state in range(states):
        for lane in range(width):
            block.means[lane] = max(block.means[lane], exits[state, lane])

    largest_mean = 0.0
    for lane in range(width):
        block.is_stiff[lane] = block.means[lane] > _LARGEST_MEAN
        if block.is_stiff[lane]:
            block.means[lane] = 0.0
            for move in range(len(moves)):
                block.jumps[move, lane] = 0.0
            for state in range(states):
                exits[state, lane] = 0.0
        largest_mean = max(largest_mean, block.means[lane])
    for state in range(states):
        for lane in range(width):
            block.stays[state, lane] = block.means[lane] - exits[state, lane]
    return largest_mean


@step
def _last_term(mean: float, states: int) -> int:
    """Return N. The weights (Λt)ⁿ / n! go as far as matters to an entry that takes states − 1 moves."""
    if mean == 0:
        return 0
    n = states - 1
    share_of_largest = 1.0
    while share_of_largest > _RELATIVE_TRUNCATION and n < _MOST_EXTRA_TERMS + states:
        n += 1
        share_of_largest *= min(mean / n, 1.0)
    return n - 1


@summing
def _sum_series(block: Block, moves: Integers, width: int, last_term: int) -> None:
    """Fill `series` by Horner's rule, and `end` from it."""
    states = len(block.start)
    kept_terms = len(block.series)
    for state in range(states):
        innermost = block.series[last_term % kept_terms, state]
        for lane in range(width):
            innermost[lane] = block.start[state, lane]
    for n in range(last_term, 0, -1):
        inner = block.series[n % kept_terms]
        outer = block.series[(n - 1) % kept_terms]
        reciprocal = 1 / n
        for state in range(states):
            for lane in range(width):
                stayed = inner[state, lane] * block.stays[state, lane]
                outer[state, lane] = block.start[state, lane] + stayed * reciprocal
        for move in range(len(moves)):
            if moves[move, 1] == LOST:
                continue
            source = inner[moves[move, 0]]
            target = outer[moves[move, 1]]
            for lane in range(width):
                target[lane] += source[lane] * block.jumps[move, lane] * reciprocal
    for lane in range(width):
        block.factors[lane] = exp(-block.means[lane])
    for state in range(states):
        for lane in range(width):
            block.end[state, lane] = block.factors[lane] * block.series[0, state, lane]


@summing
def _backpropagate_series(block: Block, moves: Integers, width: int, last_term: int) -> None:
    """Go back through Horner's rule. Λ is treated as a constant, because u does not depend on it.

    With g_n the adjoint of h_n, g_n = A g_{n−1} / n, and v has the adjoint Σ g_n. A move from i to j adds its rate
    times t to A_ij and takes as much from A_ii, so its rate has the adjoint t Σ h_n[i] (g_{n−1}[j] − g_{n−1}[i]) / n.
    """
    states = len(block.start)
    for state in range(states):
        for lane in range(width):
            adjoint = block.end_adjoint[state, lane] * block.factors[lane]
            block.series_adjoint[0, state, lane] = adjoint
            block.start_adjoint[state, lane] = adjoint
    for move in range(len(moves)):
        for lane in range(width):
            block.rate_adjoint[move, lane] = 0.0

    for n in range(1, last_term + 1):
        outer = block.series_adjoint[(n - 1) % 2]
        inner = block.series_adjoint[n % 2]
        reciprocal = 1 / n
        for state in range(states):
            for lane in range(width):
                inner[state, lane] = outer[state, lane] * block.stays[state, lane] * reciprocal
        for move in range(len(moves)):
            at_source = block.series[n, moves[move, 0]]
            outer_source = outer[moves[move, 0]]
            if moves[move, 1] == LOST:
                for lane in range(width):
                    block.rate_adjoint[move, lane] -= at_source[lane] * outer_source[lane] * reciprocal
                continue
            outer_target = outer[moves[move, 1]]
            inner_source = inner[moves[move, 0]]
            for lane in range(width):
                inner_source[lane] += outer_target[lane] * block.jumps[move, lane] * reciprocal
            for lane in range(width):
                gain = outer_target[lane] - outer_source[lane]
                block.rate_adjoint[move, lane] += at_source[lane] * gain * reciprocal
        for state in range(states):
            for lane in range(width):
                block.start_adjoint[state, lane] += inner[state, lane]
    for move in range(len(moves)):
        for lane in range(width):
            block.rate_adjoint[move, lane] *= block.lengths[lane]


@routine
def _solve_stiff_lane(block: Block, moves: Integers, lane: int, with_adjoints: bool) -> None:
    """Fill in a lane's `end` from its whole matrix P = exp(Qt), and its adjoints too if they are wanted.

    With ū the adjoint of u, the entry (i, j) of Qt has as its adjoint the entry (j, i) of the derivative of the
    exponential in the direction ū v.
    """
    states = len(block.start)
    matrix = block.stiff_inputs[0]
    direction = block.stiff_inputs[1]
    for i in range(states):
        for j in range(states):
            matrix[i, j] = 0.0
            direction[i, j] = block.end_adjoint[i, lane] * block.start[j, lane]
    for move in range(len(moves)):
        jump = block.rates[move, lane] * block.lengths[lane]
        matrix[moves[move, 0], moves[move, 0]] -= jump
        if moves[move, 1] != LOST:
            matrix[moves[move, 0], moves[move, 1]] += jump
    exponential(matrix, direction, block.stiff_scratch, with_adjoints)

    for i in range(states):
        block.end[i, lane] = 0.0
        block.start_adjoint[i, lane] = 0.0
        for j in range(states):
            block.end[i, lane] += block.start[j, lane] * block.stiff_scratch[RESULT, j, i]
            block.start_adjoint[i, lane] += block.stiff_scratch[RESULT, i, j] * block.end_adjoint[j, lane]
    for move in range(len(moves)):
        source = moves[move, 0]
        gain = -block.stiff_scratch[DERIVATIVE, source, source]
        if moves[move, 1] != LOST:
            gain += block.stiff_scratch[DERIVATIVE, moves[move, 1], source]
        block.rate_adjoint[move, lane] = gain * block.lengths[lane]


@merged
def advance(block: Block, moves: Integers, width: int) -> None:
    """Fill `end` for the first `width` lanes. `moves` (move, 2) has the states before and after."""
    last_term = _last_term(_uniformise(block, moves, width), len(block.start))
    _sum_series(block, moves, width, last_term)
    for lane in range(width):
        if block.is_stiff[lane]:
            _solve_stiff_lane(block, moves, lane, False)


@merged
def backpropagate(block: Block, moves: Integers, width: int) -> None:
    """Fill `start_adjoint` and `rate_adjoint`, given the inputs of `advance` and `end_adjoint`."""
    last_term = _last_term(_uniformise(block, moves, width), len(block.start))
    _sum_series(block, moves, width, last_term)
    _backpropagate_series(block, moves, width, last_term)
    for lane in range(width):
        if block.is_stiff[lane]:
            _solve_stiff_lane(block, moves, lane, True)
