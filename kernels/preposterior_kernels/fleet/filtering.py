"""The likelihood of units' histories under a hidden Markov model, by the forward algorithm, and its gradient.

A unit carries a vector v of the probabilities of its true state. A *step* of its history moves v through some time,
u = v exp(Qt). Each step ends in a *node*, which is one event:

    READING r       w_i = u_i E_ir, where E_ir is the chance of reading r in the state i
    ENTRY to e      w_e = Σ_i u_i Q_ie, the density of entering the exact state e just then
    SURVIVAL in S   w_i = u_i for the states i in the set S, and 0 for the others
    FIRST_STATE     w = π, the shares of the true states at the first readings
    MAINTENANCE     w = u M
    NO_EVENT        w = u, where only the rates change

The first three are scored: their chance is c = Σ w, the log likelihood gains log c, and v becomes w / c. After the
others v is w. Every entry to an exact state is recorded, so the moves into such states are lost while time passes.
Where no state is misread, this is the likelihood of Kalbfleisch and Lawless, "The analysis of panel data under a
Markov assumption".

Histories that begin alike share their steps and nodes, and so form a tree. Where many steps have the same Q and t, the
rows of exp(Qt) are found once, as steps from the known states that have no nodes. The others then only multiply by
those rows. The gradient is found by reverse-mode differentiation.
"""

import math
from typing import NamedTuple

import numpy as np

from preposterior_kernels.fleet.events import ENTRY, FIRST_STATE, MAINTENANCE, READING, SURVIVAL, TRUE_READING
from preposterior_kernels.fleet.propagation import Block, advance, backpropagate, new_block
from preposterior_kernels.jit import Floats, Integers, fused, kernel, routine
from preposterior_kernels.numerics.elementary import exp, log

_LANES = 64
# An event that is no more likely than this counts as impossible.
_SMALLEST_CHANCE = 1e-300


class Tree(NamedTuple):
    """The steps in *rounds*, each of which needs only those before it, and the nodes in order of their steps.

    The vectors v are the rows of one array. Its first rows are the states that are known for certain, which are the
    roots, and the row of the node k is `states` + k.
    """

    states: int
    moves: Integers  # (move, 2): the states before and after
    unrecorded_moves: Integers  # the same, with LOST in place of each exact state after
    round_start: Integers  # (round + 1,): the first step of each round. Round 0 finds the rows of the shared matrices.
    shared_row: Integers  # (step,): the step that finds the first row of its matrix, or −1 throughout a round
    parent: Integers  # (step,): the row of the vector that it starts from
    length: Floats  # (step,): the time t
    regime: Integers  # (step,): its group and period
    profile: Integers  # (step,): its row of `covariates`
    node_start: Integers  # (step + 1,): the first node of each step
    event: Integers  # (node,)
    state: Integers  # (node,): the state that is read or entered, or the row of `state_sets`
    state_sets: Floats  # (set, state): 1 for a member and 0 otherwise. The last set, which is −1, has every state.
    covariates: Floats  # (profile, covariate)


class Matrices(NamedTuple):
    """A move's rate is its base rate in the regime, times exp(Σ effect × covariate). Gradients have this form too."""

    rates: Floats  # (regime, move)
    effects: Floats  # (move, covariate)
    maintenance: Floats  # (state, state): M
    readings: Floats  # (state, reading): E
    first_shares: Floats  # (state,): π, or empty if no unit has a FIRST_STATE


class Filtered(NamedTuple):
    """What the forward algorithm finds."""

    ratios: Floats  # (profile, move): exp(Σ effect × covariate)
    vectors: Floats  # (states + node, state): v
    advanced: Floats  # (step, state): u
    chances: Floats  # (node,): c, which is 1 for an event that is not scored


@routine
def _fill_ratios(covariates: Floats, effects: Floats, ratios: Floats) -> None:
    for profile in range(len(covariates)):
        for move in range(len(effects)):
            log_ratio = 0.0
            for covariate in range(covariates.shape[1]):
                log_ratio += effects[move, covariate] * covariates[profile, covariate]
            ratios[profile, move] = log_ratio
    for entry in range(ratios.size):
        ratios.flat[entry] = exp(ratios.flat[entry])


@fused
def _load(tree: Tree, matrices: Matrices, filtered: Filtered, first: int, width: int, block: Block) -> None:
    """Put `width` steps, from the `first`, in the lanes of the block."""
    regimes = tree.regime[first : first + width]
    profiles = tree.profile[first : first + width]
    parents = tree.parent[first : first + width]
    for lane in range(width):
        block.lengths[lane] = tree.length[first + lane]
    # An unsigned index needs no test for counting from the end.
    for move in range(len(tree.moves)):
        for lane in range(width):
            ratio = filtered.ratios[np.uint64(profiles[lane]), move]
            block.rates[move, lane] = matrices.rates[np.uint64(regimes[lane]), move] * ratio
    for state in range(tree.states):
        for lane in range(width):
            block.start[state, lane] = filtered.vectors[np.uint64(parents[lane]), state]


@fused
def _multiply_shared(tree: Tree, filtered: Filtered, first: int, width: int, block: Block) -> None:
    """Fill the block's `end`, for steps whose matrices have been found."""
    first_rows = tree.shared_row[first : first + width]
    for j in range(tree.states):
        for lane in range(width):
            block.end[j, lane] = 0.0
        for i in range(tree.states):
            for lane in range(width):
                block.end[j, lane] += block.start[i, lane] * filtered.advanced[np.uint64(first_rows[lane] + i), j]


@fused
def _maintain(matrices: Matrices, width: int, block: Block, maintained: Floats) -> None:
    """Fill `maintained` (state, lane) with u M. That is quicker for all the lanes than for one node after another."""
    for j in range(len(maintained)):
        for lane in range(width):
            maintained[j, lane] = 0.0
        for i in range(len(maintained)):
            chance = matrices.maintenance[i, j]
            for lane in range(width):
                maintained[j, lane] += block.end[i, lane] * chance


@fused
def _apply_event(tree: Tree, matrices: Matrices, node: int, before: Floats, rates: Floats, after: Floats) -> float:
    """Fill in v for a node that is no maintenance, from the u and the `rates` of its step. Return its chance c."""
    event = tree.event[node]
    chance = 0.0
    if event == READING:
        chances_of_reading = matrices.readings[:, tree.state[node]]
        for state in range(len(after)):
            chance += before[state] * chances_of_reading[state]
        reciprocal = 1 / max(chance, _SMALLEST_CHANCE)
        for state in range(len(after)):
            after[state] = before[state] * chances_of_reading[state] * reciprocal
    elif event == ENTRY:
        for state in range(len(after)):
            after[state] = 1.0 if state == tree.state[node] else 0.0
        for move in range(len(tree.moves)):
            if tree.moves[move, 1] == tree.state[node]:
                chance += before[tree.moves[move, 0]] * rates[move]
    elif event == SURVIVAL:
        members = tree.state_sets[tree.state[node]]
        for state in range(len(after)):
            chance += before[state] * members[state]
        for state in range(len(after)):
            after[state] = before[state] * members[state] / max(chance, _SMALLEST_CHANCE)
    else:
        chance = 1.0
        for state in range(len(after)):
            after[state] = matrices.first_shares[state] if event == FIRST_STATE else before[state]
    return chance


@fused
def _apply_events(
    tree: Tree, matrices: Matrices, filtered: Filtered, first: int, width: int, block: Block, maintained: Floats
) -> None:
    """Fill in u, c and v for the steps of a block that has been advanced. `maintained` is scratch space."""
    advanced = filtered.advanced[first : first + width]
    for state in range(tree.states):
        for lane in range(width):
            advanced[lane, state] = block.end[state, lane]
    node_starts = tree.node_start[first : first + width + 1]
    has_maintained = False
    for lane in range(width):
        for node in range(np.uint64(node_starts[lane]), np.uint64(node_starts[lane + 1])):
            if tree.event[node] == TRUE_READING:
                # The next step starts from a root, so this node needs no v.
                filtered.chances[node] = advanced[lane, np.uint64(tree.state[node])]
                continue
            after = filtered.vectors[np.uint64(tree.states) + node]
            if tree.event[node] != MAINTENANCE:
                filtered.chances[node] = _apply_event(tree, matrices, node, advanced[lane], block.rates[:, lane], after)
                continue
            if not has_maintained:
                _maintain(matrices, width, block, maintained)
                has_maintained = True
            for state in range(tree.states):
                after[state] = maintained[state, lane]
            filtered.chances[node] = 1.0


@kernel
def new_filtered(tree: Tree) -> Filtered:
    """Allocate the arrays that `forward` fills. Fresh memory is slow, so they should serve for many calls."""
    vectors = np.zeros((tree.states + len(tree.event), tree.states))
    for root in range(tree.states):
        vectors[root, root] = 1.0
    ratios = np.empty((len(tree.covariates), len(tree.moves)))
    return Filtered(ratios, vectors, np.empty((len(tree.parent), tree.states)), np.empty(len(tree.event)))


@kernel
def forward(tree: Tree, matrices: Matrices, filtered: Filtered) -> None:
    """Run the forward algorithm over the whole tree, and overwrite `filtered` with what it finds."""
    _fill_ratios(tree.covariates, matrices.effects, filtered.ratios)
    block = new_block(tree.states, len(tree.moves), _LANES, False)
    maintained = np.empty((tree.states, _LANES))
    for round_number in range(len(tree.round_start) - 1):
        stop = tree.round_start[round_number + 1]
        for first in range(tree.round_start[round_number], stop, _LANES):
            width = min(_LANES, stop - first)
            _load(tree, matrices, filtered, first, width, block)
            if tree.shared_row[first] < 0:
                advance(block, tree.unrecorded_moves, width)
            else:
                _multiply_shared(tree, filtered, first, width, block)
            _apply_events(tree, matrices, filtered, first, width, block, maintained)


@kernel
def predict(tree: Tree, draws: Matrices) -> tuple[Floats, Floats]:
    """Return u (draw, step, state) and c (draw, node), for matrices that have a first axis of draws."""
    filtered = new_filtered(tree)
    advanced = np.empty((len(draws.rates), len(tree.parent), tree.states))
    chances = np.empty((len(draws.rates), len(tree.event)))
    for draw in range(len(draws.rates)):
        matrices = Matrices(
            draws.rates[draw],
            draws.effects[draw],
            draws.maintenance[draw],
            draws.readings[draw],
            draws.first_shares[draw],
        )
        forward(tree, matrices, Filtered(filtered.ratios, filtered.vectors, advanced[draw], chances[draw]))
    return advanced, chances


@routine
def log_likelihood(filtered: Filtered, counts: Floats) -> float:
    """Return Σ count × log c over the nodes, which is −∞ if one that counts is impossible."""
    total = 0.0
    for node in range(len(counts)):
        if counts[node] == 0:
            continue
        # Written this way, the test also catches NaN.
        if not _SMALLEST_CHANCE < filtered.chances[node] < math.inf:
            return -math.inf
        total += counts[node] * log(filtered.chances[node])
    return total


class _Adjoints(NamedTuple):
    """The derivatives of the log likelihood."""

    matrices: Matrices
    log_ratios: Floats  # (profile, move)
    vectors: Floats  # (states + node, state): of v
    shared_rows: Floats  # (step of round 0, state): of u


@fused
def _add_rate_adjoint(
    tree: Tree, filtered: Filtered, step: int, move: int, rate: float, adjoint: float, adjoints: _Adjoints
) -> None:
    """Pass the `adjoint` of one step's `rate` on to its base rate and to its log ratio."""
    profile = np.uint64(tree.profile[np.uint64(step)])
    adjoints.matrices.rates[np.uint64(tree.regime[np.uint64(step)]), move] += adjoint * filtered.ratios[profile, move]
    adjoints.log_ratios[profile, move] += adjoint * rate


@fused
def _backpropagate_events(
    tree: Tree, matrices: Matrices, filtered: Filtered, counts: Floats, first: int, width: int,
    block: Block, adjoints: _Adjoints,
) -> None:  # fmt: skip
    """Fill the block's `end_adjoint`, and add to the adjoints of E, of M, and of the rates of entry.

    If v has the adjoint a, a scored w has the adjoint (a − a·v + count) / c.
    """
    for lane in range(width):
        step = first + lane
        before = filtered.advanced[step]
        end_adjoint = block.end_adjoint[:, lane]
        for state in range(tree.states):
            end_adjoint[state] = adjoints.shared_rows[step, state] if step < len(adjoints.shared_rows) else 0.0
        for node in range(tree.node_start[step], tree.node_start[step + 1]):
            event = tree.event[node]
            if event == TRUE_READING:
                end_adjoint[tree.state[node]] += counts[node] / max(filtered.chances[node], _SMALLEST_CHANCE)
                continue
            adjoint = adjoints.vectors[tree.states + node]
            if event == MAINTENANCE:
                for i in range(tree.states):
                    for j in range(tree.states):
                        end_adjoint[i] += matrices.maintenance[i, j] * adjoint[j]
                        adjoints.matrices.maintenance[i, j] += before[i] * adjoint[j]
                continue

            if event == FIRST_STATE:
                for state in range(tree.states):
                    adjoints.matrices.first_shares[state] += adjoint[state]
                continue

            shift = 0.0
            if event in (READING, ENTRY, SURVIVAL):
                shift = counts[node]
                for state in range(tree.states):
                    shift -= adjoint[state] * filtered.vectors[tree.states + node, state]
            reciprocal = 1 / max(filtered.chances[node], _SMALLEST_CHANCE)
            found = tree.state[node]
            if event == READING:
                for state in range(tree.states):
                    weight_adjoint = (adjoint[state] + shift) * reciprocal
                    end_adjoint[state] += weight_adjoint * matrices.readings[state, found]
                    adjoints.matrices.readings[state, found] += weight_adjoint * before[state]
            elif event == ENTRY:
                weight_adjoint = (adjoint[found] + shift) * reciprocal
                for move in range(len(tree.moves)):
                    if tree.moves[move, 1] == found:
                        source = tree.moves[move, 0]
                        rate = block.rates[move, lane]
                        end_adjoint[source] += weight_adjoint * rate
                        _add_rate_adjoint(tree, filtered, step, move, rate, weight_adjoint * before[source], adjoints)
            else:
                # An event with no set has the state −1, and so keeps every state.
                for state in range(tree.states):
                    end_adjoint[state] += (adjoint[state] + shift) * reciprocal * tree.state_sets[found, state]


@fused
def _backpropagate_shared(
    tree: Tree, filtered: Filtered, first: int, width: int, block: Block, adjoints: _Adjoints
) -> None:
    """Fill the block's `start_adjoint`, and add to the adjoints of the shared rows, which pass it on to the rates."""
    for lane in range(width):
        row = tree.shared_row[first + lane]
        for i in range(tree.states):
            total = 0.0
            for j in range(tree.states):
                total += filtered.advanced[row + i, j] * block.end_adjoint[j, lane]
                adjoints.shared_rows[row + i, j] += block.start[i, lane] * block.end_adjoint[j, lane]
            block.start_adjoint[i, lane] = total


@fused
def _unload_adjoints(tree: Tree, filtered: Filtered, first: int, width: int, block: Block, adjoints: _Adjoints) -> None:
    """Add a block's adjoints to those of the parents' vectors, of the base rates and of the log ratios."""
    for lane in range(width):
        step = np.uint64(first + lane)
        parent = np.uint64(tree.parent[step])
        # A root is certain, and so has no use for an adjoint.
        if parent >= tree.states:
            for state in range(tree.states):
                adjoints.vectors[parent, state] += block.start_adjoint[state, lane]
    if tree.shared_row[first] >= 0:
        return
    for lane in range(width):
        for move in range(len(tree.moves)):
            rate = block.rates[move, lane]
            _add_rate_adjoint(tree, filtered, first + lane, move, rate, block.rate_adjoint[move, lane], adjoints)


@kernel
def gradient(tree: Tree, matrices: Matrices, filtered: Filtered, counts: Floats) -> Matrices:
    """Return the gradient of the `log_likelihood` in every entry of the matrices."""
    result = Matrices(
        np.zeros(matrices.rates.shape),
        np.zeros(matrices.effects.shape),
        np.zeros(matrices.maintenance.shape),
        np.zeros(matrices.readings.shape),
        np.zeros(matrices.first_shares.shape),
    )
    shared_rows = np.zeros((tree.round_start[1], tree.states))
    adjoints = _Adjoints(result, np.zeros(filtered.ratios.shape), np.zeros(filtered.vectors.shape), shared_rows)
    block = new_block(tree.states, len(tree.moves), _LANES, True)
    for round_number in range(len(tree.round_start) - 2, -1, -1):
        stop = tree.round_start[round_number + 1]
        for first in range(tree.round_start[round_number], stop, _LANES):
            width = min(_LANES, stop - first)
            _load(tree, matrices, filtered, first, width, block)
            _backpropagate_events(tree, matrices, filtered, counts, first, width, block, adjoints)
            if tree.shared_row[first] < 0:
                backpropagate(block, tree.unrecorded_moves, width)
            else:
                _backpropagate_shared(tree, filtered, first, width, block, adjoints)
            _unload_adjoints(tree, filtered, first, width, block, adjoints)

    for profile in range(len(tree.covariates)):
        for move in range(len(tree.moves)):
            for covariate in range(tree.covariates.shape[1]):
                value = tree.covariates[profile, covariate]
                result.effects[move, covariate] += adjoints.log_ratios[profile, move] * value
    return result
