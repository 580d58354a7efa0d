"""Plans the work on some real units that share their rates.

A unit starts from its forecast state probabilities. Whether it is in an evident state is seen at once, so each unit has
a *case* for each such state and one for none. Each case enters the policy at its node of least expected cost.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from preposterior.analyses.decision.grouping import group_means, similar_groups
from preposterior.arrays import Floats, Integers
from preposterior.policies import draws, learning
from preposterior.policies.dynamics import Dynamics
from preposterior.policies.graph import Policy, blocks_of_draws, choices_by_step, node_vectors
from preposterior.policies.information import without_sensor
from preposterior.policies.problem import Accuracy, UnitProblem
from preposterior.policies.rule_search import screened_rules
from preposterior.policies.rules import RuleSpace
from preposterior_kernels.decision.process import NO_NODE, Graph, Process

_EVALUATION_DRAWS = 256
# The policy is sought for this many typical units.
_TYPICAL_UNITS = 24
_NEGLIGIBLE_PROBABILITY = 1e-9
_MOST_ENTRIES_PER_BLOCK = 2**22


class UnitPlans(NamedTuple):
    """What each unit does next, and when. A unit that never does anything has the choice 0 and an infinite wait."""

    choice: Integers  # (unit,)
    wait: Floats  # (unit,), in steps
    evident_probability: Floats  # (unit,)
    cost: Floats  # (unit, replicate)
    delay_cost: Floats  # (unit, replicate)
    spend: Floats  # (step, part, replicate), for all the units together, with no discount


def plan_units(problem: UnitProblem, accuracy: Accuracy, probabilities: Floats, delay: int, steps: int) -> UnitPlans:
    """Plan for units with these state `probabilities` (unit, state). The spend is for so many `steps`."""
    component = problem.component
    timing = problem.timing
    information = without_sensor(component)
    cases = probabilities[:, None, :] * information.seen.T  # (unit, outcome, state)
    graph = _policy_graph(problem, accuracy, cases, delay)

    rates = draws.evaluation_rates(component, min(_EVALUATION_DRAWS, accuracy.samples), accuracy.seed)
    process = Dynamics.of(component, timing, rates).process(information)
    first_nodes = np.flatnonzero(graph.steps == 0)
    later_nodes = first_nodes if timing.steps is None else np.flatnonzero(graph.steps == delay)
    first_vectors, later_vectors = _vectors_at(process, graph, first_nodes, later_nodes)

    flat_cases = cases.reshape(-1, component.states)
    positions, costs = _cheapest(flat_cases, draws.replicate_means(first_vectors))
    delayed_costs = _delayed_costs(process, flat_cases, later_vectors, delay)
    entries = first_nodes[positions]

    case_probabilities = cases.sum(axis=2)
    is_hidden = case_probabilities[:, 0] > _NEGLIGIBLE_PROBABILITY
    advised_case = np.where(is_hidden, 0, case_probabilities.argmax(axis=1))
    advised_nodes = entries.reshape(case_probabilities.shape)[np.arange(len(cases)), advised_case]
    choice, wait = _next_work(graph, advised_nodes, advised_case)

    def by_unit(by_case: Floats) -> Floats:
        return np.asarray(by_case.reshape(len(cases), -1, draws.REPLICATES).sum(axis=1))

    spend = _spend(problem, rates, graph, entries, flat_cases, steps)
    evident_probability = case_probabilities[:, 1:].sum(axis=1)
    return UnitPlans(choice, wait, evident_probability, by_unit(costs), by_unit(delayed_costs - costs), spend)


def _policy_graph(problem: UnitProblem, accuracy: Accuracy, cases: Floats, delay: int) -> Graph:
    """Seek a policy for typical cases, from the periodic rule that is best for the mean unit."""
    component = problem.component
    timing = problem.timing
    rates = draws.training_rates(component, learning.training_draws(timing, accuracy), accuracy.seed)
    process = Dynamics.of(component, timing, rates).process(without_sensor(component))
    space = RuleSpace(process, component.evident, problem.intervals)
    rules = screened_rules(space, timing.steps, cases.sum(axis=1).mean(axis=0))
    policy = space.policy(rules.rules[rules.best()], timing.steps, _typical_starts(cases))
    search = learning.search_for(timing, accuracy)._replace(delay=delay)
    return learning.improve(process, timing, policy, search).graph


def _typical_starts(cases: Floats) -> Floats:
    """Return the `starts` of a policy: one for each evident state that occurs, and some for all the other cases."""
    starts = list(cases[:, 1:].sum(axis=0))
    weights = cases[:, 0].sum(axis=1)
    is_possible = weights > _NEGLIGIBLE_PROBABILITY
    if is_possible.any():
        weights = weights[is_possible]
        beliefs = cases[is_possible, 0] / weights[:, None]
        # Square roots set apart the small chances of a bad state, on which a decision often turns.
        group = similar_groups(np.sqrt(beliefs), weights, _TYPICAL_UNITS)
        starts += list(group_means(beliefs, weights, group) * np.bincount(group, weights)[:, None])
    possible_starts = np.array([start for start in starts if start.sum() > _NEGLIGIBLE_PROBABILITY])
    return np.asarray(possible_starts / possible_starts.sum())


def _vectors_at(process: Process, graph: Graph, *node_sets: Integers) -> list[Floats]:
    """Return the vectors (node, state, draw) of each set of nodes."""
    blocks = []
    for _, block in blocks_of_draws(process):
        vectors = node_vectors(block, graph)
        blocks.append([vectors[nodes] for nodes in node_sets])
    return [np.concatenate(by_block, axis=-1) for by_block in zip(*blocks, strict=True)]


def _cheapest(cases: Floats, vectors: Floats) -> tuple[Integers, Floats]:
    """Return the cheapest of the vectors (node, state, replicate) for each case, and its cost (case, replicate)."""
    means = vectors.mean(axis=2).T
    blocks = np.array_split(cases, 1 + len(cases) * len(vectors) // _MOST_ENTRIES_PER_BLOCK)
    positions = np.concatenate([(block @ means).argmin(axis=1) for block in blocks])
    return positions, np.einsum("cs,csr->cr", cases, vectors[positions])


def _delayed_costs(process: Process, cases: Floats, later_vectors: Floats, delay: int) -> Floats:
    """Return the cost (case, replicate) of doing nothing for `delay` steps, and then entering at the cheapest node."""
    states = cases.shape[1]
    idle = process.discount * process.transitions[0].transpose(2, 0, 1)
    moved = np.broadcast_to(np.eye(states), idle.shape)
    running = np.zeros(idle.shape[:2])
    for _ in range(delay):
        running += np.einsum("dst,td->ds", moved, process.costs[0, 0])
        moved = moved @ idle
    costs = cases @ draws.replicate_means(running.T)
    # At the horizon there is no node, and nothing more to pay.
    if len(later_vectors) == 0:
        return costs
    for likelihoods in process.likelihoods[0].T[: process.outcome_counts[0]]:
        from_now = np.einsum("dst,t,ntd->nsd", moved, likelihoods, later_vectors, optimize=True)
        costs += _cheapest(cases, draws.replicate_means(from_now))[1]
    return costs


def _next_work(graph: Graph, nodes: Integers, outcomes: Integers) -> tuple[Integers, Floats]:
    """Return the first choice that is not idle after each node, and the steps until then, while its outcome stays."""
    pairs, pair_of_unit = np.unique(np.column_stack([nodes, outcomes]), axis=0, return_inverse=True)
    choices = np.zeros(len(pairs), np.int64)
    waits = np.full(len(pairs), np.inf)
    for position, (node, outcome) in enumerate(pairs.tolist()):
        passed = set()
        while node != NO_NODE and node not in passed and graph.choices[node] == 0:
            passed.add(node)
            node = int(graph.successors[node, outcome])
        if node != NO_NODE and node not in passed:
            choices[position] = graph.choices[node]
            waits[position] = len(passed)
    return choices[pair_of_unit.ravel()], waits[pair_of_unit.ravel()]


def _spend(problem: UnitProblem, rates: Floats, graph: Graph, entries: Integers, cases: Floats, steps: int) -> Floats:
    """Return what all the cases are expected to spend (step, part, replicate), with no discount."""
    nodes, entry_of_case = np.unique(entries, return_inverse=True)
    starts = np.array([np.bincount(entry_of_case, column) for column in cases.T], float).T.copy()
    information = without_sensor(problem.component)
    dynamics = Dynamics.of(problem.component, replace(problem.timing, discount=0.0), rates)
    part_costs = dynamics.part_costs(information)
    by_block = [
        np.einsum("tcsd,pcsd->tpd", choices_by_step(block, Policy(graph, nodes, starts), steps), part_costs[..., span])
        for span, block in blocks_of_draws(dynamics.process(information))
    ]
    return draws.replicate_means(np.concatenate(by_block, axis=-1))
