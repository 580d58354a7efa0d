"""Makes the best policy that point-based backups can find for a set of beliefs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.policies.graph import GraphPolicy, best_entries, mean_cost, pruned
from preposterior_kernels.decision import backups, graphs
from preposterior_kernels.decision.process import NO_NODE, Graph, Process

# The pull of a node towards its own belief may cost about this share of the least whole cost that has been found.
_PULL = 2e-5


class Improved(NamedTuple):
    """A policy with its exact mean cost. With no horizon, the `vectors` are those from which a search can go on."""

    policy: GraphPolicy
    cost: float
    vectors: Floats


def over_horizon(
    process: Process, beliefs: Floats, firsts: Integers, steps: int, starts: Floats, kept_steps: Sequence[int] = ()
) -> Improved:
    """Back up the beliefs from the horizon, as `backward_pass` does. All the nodes of the `kept_steps` are kept."""
    graph, vectors = backups.backward_pass(process, beliefs, firsts, steps)
    positions = best_entries(vectors, starts)
    cost = mean_cost(vectors, GraphPolicy(graph, positions, starts))
    policy = GraphPolicy(graph, positions + len(graph.choices) - len(vectors), starts)
    kept = np.flatnonzero(np.isin(graph.steps, kept_steps)) if kept_steps else None
    return Improved(pruned(policy, len(process.transitions), kept), cost, vectors)


class _Nodes(NamedTuple):
    """One node for each belief before any inspection, and then one for each belief before the action."""

    graph: Graph
    vectors: Floats


def _backed_up(process: Process, now: Floats, ahead: Floats, vectors: Floats, pull: Floats) -> _Nodes:
    """Back up every belief once. The successors of the actions are positions among the `vectors`."""
    count = now.shape[2]
    candidates = vectors + pull if len(vectors) == count else vectors
    acting = backups.back_up(process, 0, now, ahead, candidates, False)
    action_vectors = backups.vectors_of(process, acting, vectors)
    first_vectors = action_vectors.copy()
    choices = np.tile(acting.choices, 2)
    successors = np.tile(acting.successors, (2, 1))
    if len(process.outcome_counts) > len(process.transitions):
        inspecting = backups.back_up(process, 0, now, ahead, action_vectors + pull, True)
        inspection_vectors = backups.vectors_of(process, inspecting, action_vectors)
        is_better = _costs_at(now, inspection_vectors) < backups.CLEARLY_LESS * _costs_at(now, action_vectors)
        inspected = np.flatnonzero(is_better)
        first_vectors[inspected] = inspection_vectors[inspected]
        choices[inspected] = inspecting.choices[inspected]
        readings = inspecting.successors[inspected]
        successors[inspected] = np.where(readings == NO_NODE, NO_NODE, readings + count)
    graph = Graph(choices, successors, np.zeros(2 * count, np.int32))
    return _Nodes(graph, np.concatenate([first_vectors, action_vectors]))


def _costs_at(now: Floats, vectors: Floats) -> Floats:
    """Return the cost of each belief's own vector at that belief."""
    return np.asarray(np.einsum("sdb,bsd->b", now, vectors))


def without_horizon(
    process: Process, beliefs: Floats, vectors: Floats, starts: Floats, rounds: int, *, keeps_all: bool = False
) -> Improved:
    """Improve on the `vectors` of any policy by point-based policy iteration, for at most so many rounds.

    Each belief has a node. A backup chooses its successors among the beliefs' vectors, and the graph is closed by
    leading each edge to that belief's new node. The graph is then evaluated exactly, and each belief keeps the better
    of its two vectors. Where several vectors tie, a slight pull makes an edge lead to the nearest belief, and so a
    chain of nodes that counts time does not collapse.
    """
    count = len(beliefs)
    now, ahead = backups.weights_of(process, beliefs)
    scale = float((starts @ vectors.mean(axis=2).T).min(axis=1).sum())
    directions = beliefs / np.sqrt((beliefs**2).sum(axis=(1, 2), keepdims=True))
    pull = _PULL * (1 - process.discount) * (1 - directions * np.sqrt(beliefs.shape[2]))
    vectors = _backed_up(process, now, ahead, vectors, scale * pull).vectors[:count]

    best: Improved | None = None
    for _ in range(rounds):
        graph, backed_up = _backed_up(process, now, ahead, vectors, scale * pull)
        exact = backed_up.copy()
        graphs.evaluate(process, graph, exact)
        policy = GraphPolicy(graph, best_entries(exact, starts), starts)
        cost = mean_cost(exact, policy)
        if best is None or cost < best.cost:
            best = Improved(policy, cost, vectors)
            scale = min(scale, cost)

        costs_before = _costs_at(now, vectors)
        exact_is_better = _costs_at(now, exact[:count]) < _costs_at(now, backed_up[:count])
        vectors = np.where(exact_is_better[:, None, None], exact[:count], backed_up[:count])
        if (costs_before - _costs_at(now, vectors)).max() <= _PULL * (1 - process.discount) * scale:
            break
    assert best is not None
    kept = np.arange(2 * count) if keeps_all else None
    return Improved(pruned(best.policy, len(process.transitions), kept), best.cost, vectors)
