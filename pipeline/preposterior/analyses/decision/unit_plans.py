"""Plans the work on some real units that share their rates.

A unit starts from its forecast state probabilities. Whether it is in an evident state is seen at once, so each unit has
a *case* for each such state and one for none. Each case enters the policy at its node of least expected cost.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from preposterior.analyses.decision.grouping import group_means, similar_groups
from preposterior.analyses.decision.next_work import IDLE, next_work
from preposterior.arrays import Floats, Integers
from preposterior.policies import draws, learning
from preposterior.policies.dynamics import StepDynamics
from preposterior.policies.graph import GraphPolicy, blocks_of_draws, choices_by_step, node_vectors
from preposterior.policies.information import without_sensor
from preposterior.policies.problem import Accuracy, UnitProblem
from preposterior.policies.rule_search import screened_rules
from preposterior.policies.rules import RuleSpace
from preposterior_kernels.decision.process import Graph, Process

# This is the outcome of a step at which no evident state is seen.
_NOTHING_SEEN = 0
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
    process = StepDynamics.of(component, timing, rates).process(information)
    first_nodes = np.flatnonzero(graph.steps == 0)
    later_nodes = first_nodes if timing.steps is None else np.flatnonzero(graph.steps == delay)
    first_vectors, later_vectors = _vectors_at(process, graph, first_nodes, later_nodes)

    unit_count, outcome_count, state_count = cases.shape
    all_cases = cases.reshape(unit_count * outcome_count, state_count)
    cheapest, costs = _cheapest(all_cases, draws.replicate_means(first_vectors))
    entry_nodes = first_nodes[cheapest]
    delayed_costs = _delayed_costs(process, all_cases, later_vectors, delay)

    def by_unit(by_case: Floats) -> Floats:
        return np.asarray(by_case.reshape(unit_count, outcome_count, draws.REPLICATES).sum(axis=1))

    case_probabilities = cases.sum(axis=2)
    choice, wait = _advice(graph, entry_nodes.reshape(unit_count, outcome_count), case_probabilities)
    return UnitPlans(
        choice=choice,
        wait=wait,
        evident_probability=np.delete(case_probabilities, _NOTHING_SEEN, axis=1).sum(axis=1),
        cost=by_unit(costs),
        delay_cost=by_unit(delayed_costs - costs),
        spend=_spend(problem, rates, graph, entry_nodes, all_cases, steps),
    )


def _policy_graph(problem: UnitProblem, accuracy: Accuracy, cases: Floats, delay: int) -> Graph:
    """Seek a policy for typical cases, from the periodic rule that is best for the mean unit."""
    component = problem.component
    timing = problem.timing
    rates = draws.training_rates(component, learning.training_draws(timing, accuracy), accuracy.seed)
    process = StepDynamics.of(component, timing, rates).process(without_sensor(component))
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
    discounted_step = process.discount * np.moveaxis(process.transitions[IDLE], -1, 0)  # (draw, state, next state)
    step_cost = process.costs[0, IDLE].T[..., None]  # (draw, state, 1)
    moved = np.broadcast_to(np.eye(cases.shape[1]), discounted_step.shape)  # (draw, state now, state later)
    cost_of_waiting = np.zeros(step_cost.shape)
    for _ in range(delay):
        cost_of_waiting += moved @ step_cost
        moved = moved @ discounted_step
    costs = cases @ draws.replicate_means(cost_of_waiting[..., 0].T)
    # At the horizon there is no node, and nothing more to pay.
    if len(later_vectors) == 0:
        return costs

    later_costs = later_vectors.transpose(2, 1, 0)  # (draw, state later, node)
    for outcome in range(process.outcome_counts[IDLE]):
        moved_and_seen = moved * process.likelihoods[IDLE, :, outcome]
        from_now = (moved_and_seen @ later_costs).transpose(2, 1, 0)  # (node, state now, draw)
        _, costs_after_outcome = _cheapest(cases, draws.replicate_means(from_now))
        costs += costs_after_outcome
    return costs


def _advice(graph: Graph, entry_nodes: Integers, case_probabilities: Floats) -> tuple[Integers, Floats]:
    """Return each unit's next work and the steps until it. The arguments are (unit, outcome).

    The advice is for the case in which no evident state is seen, unless the unit is surely in one.
    """
    may_be_hidden = case_probabilities[:, _NOTHING_SEEN] > _NEGLIGIBLE_PROBABILITY
    advised_outcome = np.where(may_be_hidden, _NOTHING_SEEN, case_probabilities.argmax(axis=1))
    choice = np.zeros(len(entry_nodes), np.int64)
    wait = np.zeros(len(entry_nodes))
    for outcome in np.unique(advised_outcome).tolist():
        is_advised = advised_outcome == outcome
        nodes = entry_nodes[is_advised, outcome]
        choice_by_node, wait_by_node = next_work(graph.choices, graph.successors[:, outcome])
        choice[is_advised] = choice_by_node[nodes]
        wait[is_advised] = wait_by_node[nodes]
    return choice, np.where(choice == IDLE, np.inf, wait)


def _spend(problem: UnitProblem, rates: Floats, graph: Graph, entries: Integers, cases: Floats, steps: int) -> Floats:
    """Return what all the cases are expected to spend (step, part, replicate), with no discount."""
    nodes, entry_of_case = np.unique(entries, return_inverse=True)
    starts = np.zeros((len(nodes), cases.shape[1]))
    np.add.at(starts, entry_of_case, cases)
    information = without_sensor(problem.component)
    dynamics = StepDynamics.of(problem.component, replace(problem.timing, discount=0.0), rates)
    part_costs = dynamics.part_costs(information)
    by_block = []
    for span, block in blocks_of_draws(dynamics.process(information)):
        counts = choices_by_step(block, GraphPolicy(graph, nodes, starts), steps)  # (step, choice, state, draw)
        # This sums over the choices and the states, and leaves (step, part, draw).
        by_block.append(np.einsum("tcsd,pcsd->tpd", counts, part_costs[..., span]))
    return draws.replicate_means(np.concatenate(by_block, axis=-1))
