"""The likelihood of units' histories under a hidden Markov model, by the forward algorithm, and its gradient.

A unit carries a vector v of the probabilities of its true state. Each *node* of its history moves v through some time,
u = v exp(Qt), and then has one event:

    READING r       w_i = u_i E_ir, where E_ir is the chance of reading r in the state i
    ENTRY to e      w_e = Σ_i u_i Q_ie, the density of entering the exact state e just then
    SURVIVAL        w = u, where a job shows that no exact state has been entered
    MAINTENANCE     w = u M
    NO_EVENT        w = u, where only the rates change

The first three are scored: their chance is c = Σ w, the log likelihood gains log c, and v becomes w / c. After the
others v is w. Every entry to an exact state is recorded, so the moves into such states are lost while time passes.

Histories that begin alike share their nodes, and so form a tree. The gradient is found by reverse-mode differentiation.
"""

import math
from typing import NamedTuple

import numpy as np

from preposterior_kernels.fleet.events import ENTRY, MAINTENANCE, READING, SURVIVAL
from preposterior_kernels.fleet.propagation import Block, advance, backpropagate, new_block
from preposterior_kernels.jit import Floats, Integers, kernel, routine, step
from preposterior_kernels.numerics.elementary import exp, log

_LANES = 64
# An event that is no more likely than this counts as impossible.
_SMALLEST_CHANCE = 1e-300


class Tree(NamedTuple):
    """The nodes, in order of their depth.

    The vectors v are the rows of one array. Its first rows are the states that are known for certain, which are the
    roots, and the row of the node k is `states` + k.
    """

    states: int
    moves: Integers  # (move, 2): the states before and after
    unrecorded_moves: Integers  # the same, with LOST in place of each exact state after
    depth_start: Integers  # (depth + 1,): the first node at each depth
    parent: Integers  # (node,): the row of the vector that it starts from
    length: Floats  # (node,): the time t
    regime: Integers  # (node,): its group and period
    profile: Integers  # (node,): its row of `covariates`
    event: Integers  # (node,)
    state: Integers  # (node,): the state that is read or entered
    covariates: Floats  # (profile, covariate)


class Parameters(NamedTuple):
    """A move's rate is its base rate in the regime, times exp(Σ effect × covariate). Gradients have this form too."""

    rates: Floats  # (regime, move)
    effects: Floats  # (move, covariate)
    maintenance: Floats  # (state, state): M
    readings: Floats  # (state, reading): E


class Filtered(NamedTuple):
    """What the forward algorithm finds."""

    ratios: Floats  # (profile, move): exp(Σ effect × covariate)
    vectors: Floats  # (states + node, state): v
    advanced: Floats  # (node, state): u
    chances: Floats  # (node,): c, which is 1 for an event that is not scored


@step
def _is_scored(event: int) -> bool:
    return event in (READING, ENTRY, SURVIVAL)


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


@routine
def _load(tree: Tree, parameters: Parameters, filtered: Filtered, first: int, width: int, block: Block) -> None:
    """Put `width` nodes, from the `first`, in the lanes of the block."""
    for lane in range(width):
        node = first + lane
        block.lengths[lane] = tree.length[node]
        base_rates = parameters.rates[tree.regime[node]]
        ratios = filtered.ratios[tree.profile[node]]
        for move in range(len(ratios)):
            block.rates[move, lane] = base_rates[move] * ratios[move]
        vector = filtered.vectors[tree.parent[node]]
        for state in range(len(vector)):
            block.start[state, lane] = vector[state]


@routine
def _apply_events(tree: Tree, parameters: Parameters, filtered: Filtered, first: int, width: int, block: Block) -> None:
    """Fill in u, c and v for the nodes of a block that has been advanced."""
    for lane in range(width):
        node = first + lane
        event = tree.event[node]
        before = filtered.advanced[node]
        after = filtered.vectors[tree.states + node]
        if event == READING:
            # Most nodes are readings, so those take only two passes over the states.
            chances_of_reading = parameters.readings[:, tree.state[node]]
            chance = 0.0
            for state in range(tree.states):
                chance += block.end[state, lane] * chances_of_reading[state]
            filtered.chances[node] = chance
            reciprocal = 1 / max(chance, _SMALLEST_CHANCE)
            for state in range(tree.states):
                probability = block.end[state, lane]
                before[state] = probability
                after[state] = probability * chances_of_reading[state] * reciprocal
            continue

        for state in range(tree.states):
            before[state] = block.end[state, lane]
            after[state] = before[state]
        if event == ENTRY:
            after[:] = 0.0
            for move in range(len(tree.moves)):
                if tree.moves[move, 1] == tree.state[node]:
                    after[tree.state[node]] += before[tree.moves[move, 0]] * block.rates[move, lane]
        elif event == MAINTENANCE:
            after[:] = 0.0
            for i in range(tree.states):
                for j in range(tree.states):
                    after[j] += before[i] * parameters.maintenance[i, j]

        filtered.chances[node] = 1.0
        if _is_scored(event):
            chance = 0.0
            for state in range(tree.states):
                chance += after[state]
            filtered.chances[node] = chance
            reciprocal = 1 / max(chance, _SMALLEST_CHANCE)
            for state in range(tree.states):
                after[state] *= reciprocal


@kernel
def new_filtered(tree: Tree) -> Filtered:
    """Allocate the arrays that `forward` fills. Fresh memory is slow, so they should serve for many calls."""
    nodes = len(tree.parent)
    return Filtered(
        np.empty((len(tree.covariates), len(tree.moves))),
        np.empty((tree.states + nodes, tree.states)),
        np.empty((nodes, tree.states)),
        np.empty(nodes),
    )


@kernel
def forward(tree: Tree, parameters: Parameters, filtered: Filtered) -> None:
    """Run the forward algorithm over the whole tree, and overwrite `filtered` with what it finds."""
    _fill_ratios(tree.covariates, parameters.effects, filtered.ratios)
    for root in range(tree.states):
        filtered.vectors[root] = 0.0
        filtered.vectors[root, root] = 1.0

    block = new_block(tree.states, len(tree.moves), _LANES, False)
    for depth in range(len(tree.depth_start) - 1):
        stop = tree.depth_start[depth + 1]
        for first in range(tree.depth_start[depth], stop, _LANES):
            width = min(_LANES, stop - first)
            _load(tree, parameters, filtered, first, width, block)
            advance(block, tree.unrecorded_moves, width)
            _apply_events(tree, parameters, filtered, first, width, block)


@kernel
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

    parameters: Parameters
    log_ratios: Floats  # (profile, move)
    vectors: Floats  # (states + node, state): of v, and once a node's event has been gone through, of w


@routine
def _backpropagate_events(
    tree: Tree, parameters: Parameters, filtered: Filtered, counts: Floats, first: int, width: int,
    block: Block, adjoints: _Adjoints,
) -> None:  # fmt: skip
    """Fill the block's `end_adjoint`, and add to the adjoints of E and M.

    If v has the adjoint a, a scored w has the adjoint (a − a·v + count) / c.
    """
    for lane in range(width):
        node = first + lane
        event = tree.event[node]
        before = filtered.advanced[node]
        adjoint = adjoints.vectors[tree.states + node]
        if _is_scored(event):
            common = counts[node]
            for state in range(tree.states):
                common -= adjoint[state] * filtered.vectors[tree.states + node, state]
            reciprocal = 1 / max(filtered.chances[node], _SMALLEST_CHANCE)
            for state in range(tree.states):
                adjoint[state] = (adjoint[state] + common) * reciprocal

        if event == READING:
            reading = tree.state[node]
            for state in range(tree.states):
                block.end_adjoint[state, lane] = adjoint[state] * parameters.readings[state, reading]
                adjoints.parameters.readings[state, reading] += adjoint[state] * before[state]
        elif event == ENTRY:
            entered = tree.state[node]
            block.end_adjoint[:, lane] = 0.0
            for move in range(len(tree.moves)):
                if tree.moves[move, 1] == entered:
                    block.end_adjoint[tree.moves[move, 0], lane] += adjoint[entered] * block.rates[move, lane]
        elif event == MAINTENANCE:
            for i in range(tree.states):
                block.end_adjoint[i, lane] = 0.0
                for j in range(tree.states):
                    block.end_adjoint[i, lane] += parameters.maintenance[i, j] * adjoint[j]
                    adjoints.parameters.maintenance[i, j] += before[i] * adjoint[j]
        else:
            for state in range(tree.states):
                block.end_adjoint[state, lane] = adjoint[state]


@routine
def _unload_adjoints(tree: Tree, filtered: Filtered, first: int, width: int, block: Block, adjoints: _Adjoints) -> None:
    """Add a block's adjoints to those of the parents' vectors, of the base rates and of the log ratios."""
    for lane in range(width):
        node = first + lane
        for state in range(tree.states):
            adjoints.vectors[tree.parent[node], state] += block.start_adjoint[state, lane]
        for move in range(len(tree.moves)):
            rate_adjoint = block.rate_adjoint[move, lane]
            target = tree.moves[move, 1]
            if tree.event[node] == ENTRY and target == tree.state[node]:
                entry_adjoint = adjoints.vectors[tree.states + node, target]
                rate_adjoint += entry_adjoint * filtered.advanced[node, tree.moves[move, 0]]
            profile = tree.profile[node]
            adjoints.parameters.rates[tree.regime[node], move] += rate_adjoint * filtered.ratios[profile, move]
            adjoints.log_ratios[profile, move] += rate_adjoint * block.rates[move, lane]


@kernel
def gradient(tree: Tree, parameters: Parameters, filtered: Filtered, counts: Floats) -> Parameters:
    """Return the gradient of the `log_likelihood` in every entry of the parameters."""
    result = Parameters(
        np.zeros(parameters.rates.shape),
        np.zeros(parameters.effects.shape),
        np.zeros(parameters.maintenance.shape),
        np.zeros(parameters.readings.shape),
    )
    adjoints = _Adjoints(result, np.zeros(filtered.ratios.shape), np.zeros(filtered.vectors.shape))
    block = new_block(tree.states, len(tree.moves), _LANES, True)
    for depth in range(len(tree.depth_start) - 2, -1, -1):
        stop = tree.depth_start[depth + 1]
        for first in range(tree.depth_start[depth], stop, _LANES):
            width = min(_LANES, stop - first)
            _load(tree, parameters, filtered, first, width, block)
            _backpropagate_events(tree, parameters, filtered, counts, first, width, block, adjoints)
            backpropagate(block, tree.unrecorded_moves, width)
            _unload_adjoints(tree, filtered, first, width, block, adjoints)

    for profile in range(len(tree.covariates)):
        for move in range(len(tree.moves)):
            for covariate in range(tree.covariates.shape[1]):
                value = tree.covariates[profile, covariate]
                result.effects[move, covariate] += adjoints.log_ratios[profile, move] * value
    return result
