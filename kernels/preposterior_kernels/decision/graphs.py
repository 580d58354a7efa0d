"""What follows from a policy's graph: the nodes that it reaches, their vectors, and how often each is visited."""

import numpy as np

from preposterior_kernels.decision.linear import Sparse, solve, solve_transposed
from preposterior_kernels.decision.process import NO_NODE, Graph, Process
from preposterior_kernels.jit import Floats, Indices, Integers, fused, kernel, merged, routine


@kernel
def reachable_nodes(graph: Graph, roots: Integers) -> Integers:
    """Return the nodes that can be reached from the `roots`, in breadth-first order."""
    order = np.empty(len(graph.choices), np.int64)
    is_listed = np.zeros(len(graph.choices), np.bool_)
    count = 0
    for root in roots:
        if not is_listed[root]:
            is_listed[root] = True
            order[count] = root
            count += 1
    position = 0
    while position < count:
        for successor in graph.successors[order[position]]:
            if successor != NO_NODE and not is_listed[successor]:
                is_listed[successor] = True
                order[count] = successor
                count += 1
        position += 1
    return order[:count]


@merged
def _empty_matrix(process: Process, graph: Graph) -> Sparse:
    """Return a matrix with room for the moves between all pairs of a node and a state."""
    states = process.transitions.shape[1]
    entries = 0
    for choice in graph.choices:
        sources = states if choice < len(process.transitions) else 1
        for state in range(states):
            for outcome in range(process.outcome_counts[choice]):
                if process.likelihoods[choice, state, outcome] > 0:
                    entries += sources
    return Sparse(np.zeros(len(graph.choices) * states + 1, np.int64), np.empty(entries, np.int32), np.empty(entries))


@routine
def _fill_matrix(process: Process, graph: Graph, draw: int, matrix: Sparse) -> None:
    """Fill in the discounted probabilities of going from each pair of a node and a state to the next.

    A node's states are listed from the best, so that a sweep meets a worse state before those that lead to it.
    """
    states = process.transitions.shape[1]
    entry = 0
    for node in range(len(graph.choices)):
        choice = graph.choices[node]
        is_action = choice < len(process.transitions)
        for state in range(states - 1, -1, -1):
            for following in range(states) if is_action else range(state, state + 1):
                moving = process.discount * process.transitions[choice, state, following, draw] if is_action else 1.0
                if moving == 0:
                    continue
                for outcome in range(process.outcome_counts[choice]):
                    likelihood = process.likelihoods[choice, following, outcome]
                    successor = graph.successors[node, outcome]
                    if likelihood > 0 and successor != NO_NODE:
                        matrix.columns[entry] = (successor + 1) * states - 1 - following
                        matrix.values[entry] = moving * likelihood
                        entry += 1
            matrix.firsts[(node + 1) * states - state] = entry


@kernel
def evaluate(process: Process, graph: Graph, vectors: Floats) -> None:
    """Turn a guess at the nodes' `vectors` (node, state, draw) into the exact ones."""
    nodes, states, draws = vectors.shape
    matrix = _empty_matrix(process, graph)
    costs = np.empty(nodes * states)
    x = np.empty(nodes * states)
    for draw in range(draws):
        _fill_matrix(process, graph, draw, matrix)
        for node in range(nodes):
            time = min(graph.steps[node], len(process.costs) - 1)
            for state in range(states):
                costs[(node + 1) * states - 1 - state] = process.costs[time, graph.choices[node], state, draw]
                x[(node + 1) * states - 1 - state] = vectors[node, state, draw]
        solve(matrix, costs, x)
        for node in range(nodes):
            for state in range(states):
                vectors[node, state, draw] = x[(node + 1) * states - 1 - state]


@kernel
def endless_visits(process: Process, graph: Graph, entries: Integers, entering: Floats) -> Floats:
    """Return the expected discounted number of visits (node, state, draw) to each node in each state.

    Units enter at the nodes `entries`, with the probabilities `entering` (entry, state).
    """
    _, states, _, draws = process.transitions.shape
    nodes = len(graph.choices)
    matrix = _empty_matrix(process, graph)
    initial = np.zeros(nodes * states)
    for entry in range(len(entries)):
        for state in range(states):
            initial[(entries[entry] + 1) * states - 1 - state] += entering[entry, state]
    visits = np.empty((nodes, states, draws))
    for draw in range(draws):
        _fill_matrix(process, graph, draw, matrix)
        x = solve_transposed(matrix, initial)
        for node in range(nodes):
            for state in range(states):
                visits[node, state, draw] = max(x[(node + 1) * states - 1 - state], 0.0)
    return visits


@fused
def _slot_of(node: int, slots: Indices, listed: Indices, count: int, masses: Floats) -> int:
    """Give a node an empty slot if it has none, and return the new count of slots."""
    if slots[node] != NO_NODE:
        return count
    slots[node] = count
    listed[count] = node
    for state in range(masses.shape[1]):
        for draw in range(masses.shape[2]):
            masses[count, state, draw] = 0.0
    return count + 1


@routine
def _pass_on(
    process: Process, graph: Graph, node: int, mass: Floats, slots: Indices, listed: Indices, count: int, masses: Floats
) -> int:
    """Share a node's `mass` (state, draw) among its successors' slots by outcome, and return the count of slots."""
    choice = graph.choices[node]
    for outcome in range(process.outcome_counts[choice]):
        successor = graph.successors[node, outcome]
        if successor == NO_NODE:
            continue
        for state in range(len(mass)):
            likelihood = process.likelihoods[choice, state, outcome]
            if likelihood == 0:
                continue
            count = _slot_of(successor, slots, listed, count, masses)
            slot = slots[successor]
            for draw in range(mass.shape[1]):
                masses[slot, state, draw] += likelihood * mass[state, draw]
    return count


@fused
def _move(transitions: Floats, mass: Floats, moved: Floats) -> None:
    """Fill `moved` (state, draw) with the `mass` one step later."""
    states, draws = mass.shape
    for following in range(states):
        for draw in range(draws):
            moved[following, draw] = transitions[0, following, draw] * mass[0, draw]
        for state in range(1, states):
            for draw in range(draws):
                moved[following, draw] += transitions[state, following, draw] * mass[state, draw]


@kernel
def follow(process: Process, graph: Graph, entries: Integers, entering: Floats, steps: int, visits: Floats) -> Floats:
    """Return the probability (step, choice, state, draw) that each choice is made at each step in each state.

    Units enter at the nodes `entries`, with the probabilities `entering` (entry, state). Unless `visits` (node, state,
    draw) is empty, the probability of each visit to a node is added to it, with no discount.
    """
    actions, states, _, draws = process.transitions.shape
    nodes = len(graph.choices)
    made = np.zeros((steps, len(process.outcome_counts), states, draws))
    # The nodes that are in use have slots: one set for this step, and one for the next.
    slots = np.full((2, nodes), NO_NODE, np.int32)
    nodes_by_step = np.zeros(graph.steps.max() + 1, np.int64)
    for time in graph.steps:
        nodes_by_step[time] += 1
    listed = np.empty((2, nodes_by_step.max()), np.int32)
    masses = np.empty((2, nodes_by_step.max(), states, draws))
    moved = np.empty((states, draws))
    count = 0
    for entry in range(len(entries)):
        count = _slot_of(entries[entry], slots[0], listed[0], count, masses[0])
        for state in range(states):
            for draw in range(draws):
                masses[0, slots[0, entries[entry]], state, draw] += entering[entry, state]

    for time in range(steps):
        now = time % 2
        later = 1 - now
        for slot in range(count):
            node = listed[now, slot]
            if graph.choices[node] >= actions:
                count = _pass_on(process, graph, node, masses[now, slot], slots[now], listed[now], count, masses[now])
        later_count = 0
        for slot in range(count):
            node = listed[now, slot]
            choice = graph.choices[node]
            mass = masses[now, slot]
            slots[now, node] = NO_NODE
            _add(made[time, choice], mass)
            if len(visits) > 0:
                _add(visits[node], mass)
            if choice < actions:
                _move(process.transitions[choice], mass, moved)
                later_count = _pass_on(
                    process, graph, node, moved, slots[later], listed[later], later_count, masses[later]
                )
        count = later_count
    return made


@fused
def _add(total: Floats, mass: Floats) -> None:
    for state in range(mass.shape[0]):
        for draw in range(mass.shape[1]):
            total[state, draw] += mass[state, draw]
