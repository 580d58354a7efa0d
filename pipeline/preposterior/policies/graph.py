"""A policy as a graph with its entries, and the ways in which one is changed and costed."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.policies.dynamics import for_draws
from preposterior.policies.timing import Timing
from preposterior_kernels.decision import graphs
from preposterior_kernels.decision.process import NO_NODE, Graph, Process

_DRAWS_PER_BLOCK = 64
_NO_VISITS = np.zeros((0, 0, 0))


class GraphPolicy(NamedTuple):
    """A graph, with the node at which each kind of unit enters it.

    `starts` (entry, state) has the probability that a unit is of each kind and in each state. They add up to 1.
    """

    graph: Graph
    entries: Integers
    starts: Floats


def pruned(policy: GraphPolicy, actions: int, kept: Integers | None = None) -> GraphPolicy:
    """Drop the nodes that neither the entries nor the `kept` nodes lead to, and number the rest from the entries on."""
    graph = policy.graph
    roots = policy.entries if kept is None else np.concatenate([policy.entries, kept])
    order = graphs.reachable_nodes(graph, roots)
    if graph.steps.any():
        order = order[np.argsort(2 * graph.steps[order] + (graph.choices[order] < actions), kind="stable")]
    # The last entry serves NO_NODE, which is −1.
    new_number = np.full(len(graph.choices) + 1, NO_NODE, np.int32)
    new_number[order] = np.arange(len(order))
    new_graph = Graph(graph.choices[order], new_number[graph.successors[order]], graph.steps[order])
    return GraphPolicy(new_graph, new_number[policy.entries].astype(np.int64), policy.starts)


def side_by_side(policies: Sequence[GraphPolicy], actions: int, steps: Sequence[int]) -> Graph:
    """Return one graph with the nodes that some policies have at these steps, and with all that those lead to."""
    firsts = np.cumsum([0, *(len(policy.graph.choices) for policy in policies)]).tolist()
    renumbered = [
        graph._replace(successors=np.where(graph.successors == NO_NODE, NO_NODE, graph.successors + first))
        for (graph, _, _), first in zip(policies, firsts, strict=False)
    ]
    whole = Graph._make(map(np.concatenate, zip(*renumbered, strict=True)))
    return pruned(policies[0]._replace(graph=whole), actions, np.flatnonzero(np.isin(whole.steps, steps))).graph


def in_process(policy: GraphPolicy, process: Process, old_outcomes: Integers | None = None) -> GraphPolicy:
    """Return a policy in the terms of a process with more information, which it ignores.

    `old_outcomes` says which of its own free outcomes each of the process's is, if they differ.
    """
    graph = policy.graph
    successors = np.full((len(graph.choices), process.likelihoods.shape[2]), NO_NODE, np.int32)
    width = min(successors.shape[1], graph.successors.shape[1])
    successors[:, :width] = graph.successors[:, :width]
    if old_outcomes is not None:
        is_action = graph.choices < len(process.transitions)
        successors[is_action, : len(old_outcomes)] = graph.successors[is_action][:, old_outcomes]
    return policy._replace(graph=graph._replace(successors=successors))


def node_vectors(process: Process, graph: Graph) -> Floats:
    """Return the exact cost (node, state, draw) from each node on, counted from that node's own time."""
    _, states, _, draws = process.transitions.shape
    vectors = np.zeros((len(graph.choices), states, draws))
    graphs.evaluate(process, graph, vectors)
    return vectors


def node_visits(process: Process, timing: Timing, policy: GraphPolicy) -> Floats:
    """Return the expected discounted number of visits (node, state, draw) to each node, given each draw."""
    if timing.steps is None:
        return graphs.endless_visits(process, *policy)
    _, states, _, draws = process.transitions.shape
    visits = np.zeros((len(policy.graph.choices), states, draws))
    graphs.follow(process, *policy, timing.steps, visits)
    visits *= timing.discounts(timing.steps)[policy.graph.steps, None, None]
    return visits


def choices_by_step(process: Process, policy: GraphPolicy, steps: int) -> Floats:
    """Return the probability (step, choice, state, draw) that each choice is made at each step in each state."""
    return graphs.follow(process, *policy, steps, _NO_VISITS)


def blocks_of_draws(process: Process) -> Iterator[tuple[slice, Process]]:
    """Yield the process under a few draws at a time, which keeps the work on them in the processor's cache."""
    for first in range(0, process.transitions.shape[-1], _DRAWS_PER_BLOCK):
        draws = slice(first, first + _DRAWS_PER_BLOCK)
        yield draws, for_draws(process, draws)


def choice_counts(process: Process, timing: Timing, policy: GraphPolicy) -> Floats:
    """Return the expected discounted number of times (choice, state, draw) that each choice is made in each state."""
    counts = np.zeros(process.costs.shape[1:])
    for draws, block in blocks_of_draws(process):
        if timing.steps is None:
            visits = graphs.endless_visits(block, *policy)
            for choice in range(len(counts)):
                counts[choice, :, draws] = visits[policy.graph.choices == choice].sum(axis=0)
        else:
            by_step = choices_by_step(block, policy, timing.steps)
            counts[..., draws] = np.einsum("t,tcsd->csd", timing.discounts(timing.steps), by_step)
    return counts


def mean_cost(vectors: Floats, policy: GraphPolicy) -> float:
    """Return a policy's cost, as a mean over the draws, from the vectors of its nodes."""
    return float((vectors[policy.entries].mean(axis=2) * policy.starts).sum())


def best_entries(vectors: Floats, starts: Floats) -> Integers:
    """Return the node of least expected cost for each row of `starts`."""
    return np.asarray((starts @ vectors.mean(axis=2).T).argmin(axis=1), np.int64)
