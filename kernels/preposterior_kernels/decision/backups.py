"""Point-based backups (Pineau, Gordon and Thrun, 2003).

A backup makes a node for a belief b. For each choice and outcome it finds the existing node whose vector costs least
under the belief that would follow, and then it takes the choice of least cost in all. The new node's vector is

    α = c + Σ_o L_o α_o           for an inspection, and
    α = c + γ T Σ_o L_o α_o       for an action,

where L_o is the diagonal matrix of the likelihoods of outcome o. The innermost loops run over the beliefs, so that they
vectorise even with a single draw.
"""

from typing import NamedTuple

import numpy as np

from preposterior_kernels.decision.process import NO_NODE, Graph, Process
from preposterior_kernels.jit import Floats, Indices, Integers, fused, kernel, merged, routine

# Every state gets this much weight, so that an outcome which a belief rules out still has a sensible successor.
_TRACE = 1e-100
# A choice must be this much cheaper than an earlier one to replace it. So rounding never prefers work to none.
CLEARLY_LESS = 1 - 1e-11


class Backup(NamedTuple):
    """The best node for each belief, and its cost there."""

    choices: Indices  # (belief,)
    successors: Indices  # (belief, outcome)
    costs: Floats  # (belief,)


@kernel
def weights_of(process: Process, beliefs: Floats) -> tuple[Floats, Floats]:
    """Arrange beliefs (belief, state, draw) for the backups.

    Returns them as (state, draw, belief), and their predictions one step ahead as (state, draw, action × belief).
    """
    count, states, draws = beliefs.shape
    actions = len(process.transitions)
    now = np.empty((states, draws, count))
    ahead = np.full((states, draws, actions * count), _TRACE)
    for state in range(states):
        for draw in range(draws):
            for belief in range(count):
                now[state, draw, belief] = beliefs[belief, state, draw] + _TRACE
            for action in range(actions):
                for following in range(states):
                    probability = process.transitions[action, state, following, draw]
                    if probability > 0:
                        predicted = ahead[following, draw, action * count : (action + 1) * count]
                        _add_multiple(predicted, probability, now[state, draw])
    return now, ahead


@fused
def _add_multiple(total: Floats, factor: float, values: Floats) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]


@fused
def _weighted_sum(total: Floats, factors: Floats, rows: Floats) -> None:
    """Set `total` to Σ factors[k] rows[k]. Four rows are taken at a time, which saves most of the stores."""
    factor = factors[0]
    for i in range(len(total)):
        total[i] = factor * rows[0, i]
    done = 1
    while done + 4 <= len(factors):
        first = factors[done]
        second = factors[done + 1]
        third = factors[done + 2]
        fourth = factors[done + 3]
        for i in range(len(total)):
            pair = first * rows[done, i] + second * rows[done + 1, i]
            total[i] += pair + (third * rows[done + 2, i] + fourth * rows[done + 3, i])
        done += 4
    for k in range(done, len(factors)):
        if factors[k] != 0:
            _add_multiple(total, factors[k], rows[k])


@routine
def _search(
    weights: Floats, vectors: Floats, likelihoods: Floats, scratch: Floats, least: Floats, best: Integers
) -> None:
    """Find the vector of least cost for each outcome and each column of the `weights` (state, draw, column).

    `likelihoods` is (outcome, state), and `least` and `best` are (outcome, column). The sum over the draws is the same
    for all outcomes, and so is made once.
    """
    states = len(weights)
    by_state = scratch[:states]
    cost = scratch[states]
    for node in range(len(vectors)):
        for state in range(states):
            _weighted_sum(by_state[state], vectors[node, state], weights[state])
        for outcome in range(len(likelihoods)):
            _weighted_sum(cost, likelihoods[outcome], by_state)
            for column in range(len(cost)):
                is_better = cost[column] < least[outcome, column]
                best[outcome, column] = node if is_better else best[outcome, column]
                least[outcome, column] = cost[column] if is_better else least[outcome, column]


@kernel
def back_up(process: Process, time: int, now: Floats, ahead: Floats, vectors: Floats, inspects: bool) -> Backup:
    """Return the best action for each belief at this step, or with `inspects` the best inspection.

    The successors are chosen among the `vectors` (node, state, draw). Where there is no inspection, its cost is
    infinite.
    """
    states, draws, count = now.shape
    actions = len(process.transitions)
    choices = range(actions, len(process.outcome_counts)) if inspects else range(actions)
    # All the actions have the same outcomes, and all the inspections have the same weights.
    distinct = choices if inspects else range(1)
    weights = now if inspects else ahead
    rows = 0
    for choice in distinct:
        rows += process.outcome_counts[choice]
    likelihoods = np.empty((rows, states))
    row = 0
    for choice in distinct:
        for outcome in range(process.outcome_counts[choice]):
            for state in range(states):
                likelihoods[row, state] = process.likelihoods[choice, state, outcome]
            row += 1
    least = np.full((rows, weights.shape[2]), np.inf)
    best = np.zeros(least.shape, np.int64)
    if rows > 0:
        _search(weights, vectors, likelihoods, np.empty((states + 1, weights.shape[2])), least, best)

    successors = np.full((count, process.likelihoods.shape[2]), NO_NODE, np.int32)
    backup = Backup(np.zeros(count, np.int32), successors, np.full(count, np.inf))
    immediate_costs = process.costs[min(time, len(process.costs) - 1)]
    cost = np.empty(count)
    first_row = 0
    for choice in choices:
        outcomes = process.outcome_counts[choice]
        first_column = 0 if inspects else choice * count
        discount = 1.0 if inspects else process.discount
        cost[:] = 0.0
        for state in range(states):
            for draw in range(draws):
                _add_multiple(cost, immediate_costs[choice, state, draw], now[state, draw])
        for outcome in range(outcomes):
            _add_multiple(cost, discount, least[first_row + outcome, first_column : first_column + count])
        for belief in range(count):
            if cost[belief] < CLEARLY_LESS * backup.costs[belief]:
                backup.costs[belief] = cost[belief]
                backup.choices[belief] = choice
                for outcome in range(successors.shape[1]):
                    successors[belief, outcome] = NO_NODE
                for outcome in range(outcomes):
                    successors[belief, outcome] = best[first_row + outcome, first_column + belief]
        if inspects:
            first_row += outcomes
    return backup


@routine
def _fill_vector(
    process: Process, time: int, choice: int, successors: Indices, vectors: Floats, expected: Floats, vector: Floats
) -> None:
    """Fill in the `vector` of a node whose `successors` have these `vectors`. `expected` is scratch space."""
    states, draws = vector.shape
    costs = process.costs[min(time, len(process.costs) - 1), choice]
    is_action = choice < len(process.transitions)
    for state in range(states):
        for draw in range(draws):
            total = 0.0
            for outcome in range(process.outcome_counts[choice]):
                total += process.likelihoods[choice, state, outcome] * vectors[successors[outcome], state, draw]
            expected[state, draw] = total
    for state in range(states):
        for draw in range(draws):
            later = expected[state, draw]
            if is_action:
                later = 0.0
                for following in range(states):
                    later += process.transitions[choice, state, following, draw] * expected[following, draw]
                later *= process.discount
            vector[state, draw] = costs[state, draw] + later


@kernel
def vectors_of(process: Process, backup: Backup, vectors: Floats) -> Floats:
    """Return the vector (belief, state, draw) of each node of a backup, given those of the nodes that it leads to."""
    shape = vectors.shape[1:]
    new_vectors = np.empty((len(backup.choices), *shape))
    scratch = np.empty(shape)
    for node in range(len(new_vectors)):
        _fill_vector(process, 0, backup.choices[node], backup.successors[node], vectors, scratch, new_vectors[node])
    return new_vectors


@routine
def _find_node(graph: Graph, first: int, end: int, choice: int, successors: Indices) -> int:
    """Return the node in this range that has this choice and these successors, or `end` if there is none."""
    for node in range(first, end):
        if graph.choices[node] != choice:
            continue
        outcome = 0
        while outcome < len(successors) and graph.successors[node, outcome] == successors[outcome]:
            outcome += 1
        if outcome == len(successors):
            return node
    return end


@kernel
def backward_pass(process: Process, beliefs: Floats, firsts: Integers, steps: int) -> tuple[Graph, Floats]:
    """Back up beliefs (belief, state, draw) from the horizon to step 0, and return the nodes that are made.

    Step t takes the beliefs from `firsts[t]` to `firsts[t + 1]`. If `firsts` has only two entries, all the steps take
    the same ones. The nodes are in the order in which they are made, so the last step's come first. The second result
    has the vectors of the nodes of step 0.
    """
    _, states, draws = beliefs.shape
    is_shared = len(firsts) == 2
    most_nodes = 2 * len(beliefs) * (steps if is_shared else 1)
    graph = Graph(
        np.empty(most_nodes, np.int32),
        np.empty((most_nodes, process.likelihoods.shape[2]), np.int32),
        np.empty(most_nodes, np.int32),
    )
    scratch = np.empty((states, draws))
    # The candidates are the next step's nodes that are the best for some belief.
    candidates = np.full(1, NO_NODE, np.int32)
    candidate_vectors = np.zeros((1, states, draws))
    vectors = candidate_vectors
    now = candidate_vectors
    ahead = candidate_vectors
    first = 0
    end = 0
    for time in range(steps - 1, -1, -1):
        if not is_shared or time == steps - 1:
            layer = 0 if is_shared else time
            now, ahead = weights_of(process, beliefs[firsts[layer] : firsts[layer + 1]])
        count = now.shape[2]
        first = end
        vectors = np.empty((2 * count, states, draws))
        least = np.full(count, np.inf)
        best_node = np.empty(count, np.int64)
        for inspects in (False, True):
            if inspects:
                candidates = np.arange(first, end).astype(np.int32)
                candidate_vectors = vectors[: end - first]
            backup = back_up(process, time, now, ahead, candidate_vectors, inspects)
            for belief in range(count):
                if not backup.costs[belief] < CLEARLY_LESS * least[belief]:
                    continue
                least[belief] = backup.costs[belief]
                choice = backup.choices[belief]
                _write_node(graph, end, time, choice, backup.successors[belief], candidates)
                best_node[belief] = _find_node(graph, first, end, choice, graph.successors[end])
                if best_node[belief] == end:
                    vector = vectors[end - first]
                    _fill_vector(process, time, choice, backup.successors[belief], candidate_vectors, scratch, vector)
                    end += 1
        candidates, candidate_vectors = _distinct_nodes(best_node, vectors, first)
    return Graph(graph.choices[:end], graph.successors[:end], graph.steps[:end]), vectors[: end - first]


@routine
def _write_node(graph: Graph, node: int, time: int, choice: int, positions: Indices, candidates: Indices) -> None:
    """Write a node whose successors are at these `positions` among the `candidates`."""
    graph.choices[node] = choice
    graph.steps[node] = time
    for outcome in range(len(positions)):
        position = positions[outcome]
        graph.successors[node, outcome] = NO_NODE if position == NO_NODE else candidates[position]


@merged
def _distinct_nodes(nodes: Integers, vectors: Floats, first: int) -> tuple[Indices, Floats]:
    """Return each of the `nodes` once, with its vector. The `vectors` are those of the nodes from `first` on."""
    _, states, draws = vectors.shape
    is_taken = np.zeros(len(vectors), np.bool_)
    distinct = np.empty(len(nodes), np.int32)
    distinct_vectors = np.empty((len(nodes), states, draws))
    count = 0
    for node in nodes:
        if is_taken[node - first]:
            continue
        is_taken[node - first] = True
        distinct[count] = node
        for state in range(states):
            for draw in range(draws):
                distinct_vectors[count, state, draw] = vectors[node - first, state, draw]
        count += 1
    return distinct[:count], distinct_vectors[:count]
