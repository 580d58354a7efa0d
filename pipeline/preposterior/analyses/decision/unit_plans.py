"""Plans the work on some real units that share a policy.

A unit starts from its forecast state probabilities. Whether it is in an evident state is seen at once, so each unit has
a *case* for each such state and one for none. Each case enters the policy at its node of least expected cost. Each unit
takes the sensor, or none, with which it costs least.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from preposterior.analyses.decision.fleet_policy import NEGLIGIBLE_PROBABILITY, fleet_policy
from preposterior.analyses.decision.next_work import IDLE, next_work
from preposterior.analyses.decision.pricing import Offer
from preposterior.arrays import Floats, Integers
from preposterior.model.priors import Draws
from preposterior.policies import draws
from preposterior.policies.dynamics import StepDynamics
from preposterior.policies.graph import GraphPolicy, blocks_of_draws, choices_by_step, node_vectors
from preposterior.policies.information import Information, with_sensor, without_sensor
from preposterior.policies.parts import SENSOR
from preposterior.policies.problem import Accuracy, UnitProblem
from preposterior_kernels.decision.process import Graph, Process

# This is the outcome of a step at which no evident state is seen.
_NOTHING_SEEN = 0
_EVALUATION_DRAWS = 256
_DRAWS_FOR_SUBGROUPS = 64
_MOST_ENTRIES_PER_BLOCK = 2**22


class GroupOfUnits(NamedTuple):
    """Some units with their state `probabilities` (unit, state). Unit i has the draws `rates[subgroup[i]]`."""

    probabilities: Floats
    subgroup: Integers  # (unit,)
    rates: Floats  # (subgroup, draw, move)


class UnitPlans(NamedTuple):
    """What each unit does next, and when. A unit that never does anything has the choice 0 and an infinite wait."""

    sensor: Integers  # (unit,): 0 for none, or else its position counted from 1
    choice: Integers  # (unit,)
    wait: Floats  # (unit,), in steps
    price: Floats  # (unit,): what that choice is expected to cost in the unit's present state
    cost: Floats  # (unit, replicate)
    delay_cost: Floats  # (unit, replicate)
    saving: Floats  # (unit, replicate): what the sensor saves, after its own costs


class _Prospects(NamedTuple):
    """What a unit can expect to pay, by its state now. The last axis of each array is the replicate."""

    from_now: Floats  # (node, state, replicate), by the node at which it enters
    while_waiting: Floats  # (state, replicate)
    after_waiting: Floats  # (outcome, node, state, replicate), by what is seen after the delay


def plan_units(
    problem: UnitProblem, accuracy: Accuracy, units: GroupOfUnits, offers: Sequence[Offer], delay: int, steps: int
) -> tuple[UnitPlans, Floats, Floats]:
    """Plan for a group whose rates are those of the `problem`. The `offers` are those of its sensors.

    Returns the plans, each unit's chance of being in an evident state, and what all the units spend (step, part,
    replicate) in so many `steps`, with no discount.
    """
    component = problem.component
    rates = draws.evaluation_rates(component, min(_EVALUATION_DRAWS, accuracy.samples), accuracy.seed)
    dynamics = StepDynamics.of(component, problem.timing, rates)
    cases = dynamics.hidden.padded(units.probabilities)[:, None, :] * without_sensor(component).seen.T
    options = [without_sensor(component), *(with_sensor(component, sensor) for sensor in component.costs.sensors)]
    graphs = [fleet_policy(problem, accuracy, known, cases, delay) for known in options]
    entries, by_option = zip(
        *(_plans(dynamics, known, graph, units, cases, delay) for known, graph in zip(options, graphs, strict=True)),
        strict=True,
    )

    sensor_costs = np.array([0.0, *(offer.price + offer.running_cost for offer in offers)])
    costs = np.array([plans.cost for plans in by_option]) + sensor_costs[:, None, None]
    sensor = costs.mean(axis=2).argmin(axis=0)
    chosen = (sensor, np.arange(len(sensor)))
    plans = UnitPlans._make(np.array(field)[chosen] for field in zip(*by_option, strict=True))
    plans = plans._replace(sensor=sensor, cost=costs[chosen], saving=costs[0] - costs[chosen])

    undiscounted = StepDynamics.of(component, replace(problem.timing, discount=0.0), rates)
    spends = []
    for option in np.unique(sensor).tolist():
        has_it = sensor == option
        spend = _spend(undiscounted, options[option], graphs[option], entries[option][has_it], cases[has_it], steps)
        if option > 0:
            offer = offers[option - 1]
            annuity = problem.timing.annuity(is_continuous=True)
            spend[:, SENSOR] += has_it.sum() * problem.timing.step * offer.running_cost / annuity
        spends.append(spend)
    return plans, np.delete(cases, _NOTHING_SEEN, axis=1).sum(axis=(1, 2)), np.sum(spends, axis=0)


def _plans(
    dynamics: StepDynamics, known: Information, graph: Graph, units: GroupOfUnits, cases: Floats, delay: int
) -> tuple[Integers, UnitPlans]:
    """Return the node at which each case (unit, outcome) enters one policy, and the plans that follow.

    A subgroup's costs are those of the whole group, plus the difference that its own rates make under a few draws.
    """
    first_nodes = np.flatnonzero(graph.steps == 0)
    later_nodes = first_nodes if dynamics.timing.steps is None else np.flatnonzero(graph.steps == delay)

    def prospects(under: StepDynamics) -> _Prospects:
        return _prospects(under.process(known), graph, first_nodes, later_nodes, delay)

    of_group = prospects(dynamics)
    few = min(_DRAWS_FOR_SUBGROUPS, dynamics.draw_count)
    under_few_draws = prospects(dynamics.select(slice(few))) if len(units.rates) > 1 else of_group
    entries = np.zeros(cases.shape[:2], np.int64)
    costs = np.zeros((len(cases), draws.REPLICATES))
    delayed_costs = np.zeros(costs.shape)
    for subgroup, rates in enumerate(units.rates):
        own = of_group
        if len(units.rates) > 1:
            component = replace(dynamics.component, draws=Draws(rates, source=0))
            few_rates = draws.evaluation_rates(component, few, seed=0)
            own = prospects(StepDynamics.of(component, dynamics.timing, few_rates))
            own = _Prospects._make(
                np.subtract(a + b, c) for a, b, c in zip(own, of_group, under_few_draws, strict=True)
            )
        members = np.flatnonzero(units.subgroup == subgroup)
        for outcome, own_cases in enumerate(cases[members].transpose(1, 0, 2)):
            cheapest, cost = _cheapest(own_cases, own.from_now)
            entries[members, outcome] = first_nodes[cheapest]
            costs[members] += cost
            delayed_costs[members] += own_cases @ own.while_waiting
            # At the horizon there is no node, and nothing more to pay.
            for after_outcome in own.after_waiting if len(later_nodes) else ():
                delayed_costs[members] += _cheapest(own_cases, after_outcome)[1]

    advised_outcome = _advised_outcome(cases)
    choice, wait = _advice(graph, known, entries, advised_outcome, cases.shape[1])
    advised = cases[np.arange(len(cases)), advised_outcome]
    price = (advised * dynamics.prices[choice]).sum(axis=1) / advised.sum(axis=1)
    no_sensor = np.zeros(len(cases), np.int64)
    whole_costs = costs + dynamics.cost_floor
    return entries, UnitPlans(no_sensor, choice, wait, price, whole_costs, delayed_costs - costs, 0 * costs)


def _prospects(process: Process, graph: Graph, first_nodes: Integers, later_nodes: Integers, delay: int) -> _Prospects:
    """A unit enters at one of the `first_nodes`, or does nothing for `delay` steps and enters at a later one."""
    blocks = []
    for _, block in blocks_of_draws(process):
        vectors = node_vectors(block, graph)
        blocks.append((vectors[first_nodes], vectors[later_nodes]))
    first_vectors, later_vectors = (np.concatenate(by_block, axis=-1) for by_block in zip(*blocks, strict=True))

    discounted_step = process.discount * np.moveaxis(process.transitions[IDLE], -1, 0)  # (draw, state, next state)
    step_cost = process.costs[0, IDLE].T[..., None]  # (draw, state, 1)
    moved = np.broadcast_to(np.eye(step_cost.shape[1]), discounted_step.shape)  # (draw, state now, state later)
    cost_of_waiting = np.zeros(step_cost.shape)
    for _ in range(delay):
        cost_of_waiting += moved @ step_cost
        moved = moved @ discounted_step
    later_costs = later_vectors.transpose(2, 1, 0)  # (draw, state later, node)
    likelihoods = process.likelihoods[IDLE, :, : process.outcome_counts[IDLE]].T  # (outcome, state later)
    after_waiting = np.array([(moved * seen @ later_costs).transpose(2, 1, 0) for seen in likelihoods])
    return _Prospects._make(map(draws.replicate_means, (first_vectors, cost_of_waiting[..., 0].T, after_waiting)))


def _cheapest(cases: Floats, vectors: Floats) -> tuple[Integers, Floats]:
    """Return the cheapest of the vectors (node, state, replicate) for each case, and its cost (case, replicate)."""
    means = vectors.mean(axis=2).T
    blocks = np.array_split(cases, 1 + len(cases) * len(vectors) // _MOST_ENTRIES_PER_BLOCK)
    positions = np.concatenate([(block @ means).argmin(axis=1) for block in blocks])
    return positions, np.einsum("cs,csr->cr", cases, vectors[positions])


def _advised_outcome(cases: Floats) -> Integers:
    """The advice is for the case in which no evident state is seen, unless the unit is surely in one."""
    probabilities = cases.sum(axis=2)
    may_be_hidden = probabilities[:, _NOTHING_SEEN] > NEGLIGIBLE_PROBABILITY
    return np.where(may_be_hidden, _NOTHING_SEEN, probabilities.argmax(axis=1))


def _advice(
    graph: Graph, known: Information, entries: Integers, advised_outcome: Integers, outcome_count: int
) -> tuple[Integers, Floats]:
    """Return each unit's next work and the steps until it, while its evident state lasts or nothing new is seen.

    For a sensor, nothing new is the likeliest reading of a unit that is not in an evident state.
    """
    choice = np.zeros(len(entries), np.int64)
    wait = np.zeros(len(entries))
    for outcome in np.unique(advised_outcome).tolist():
        is_advised = advised_outcome == outcome
        nodes = entries[is_advised, outcome]
        # The evident states are the last outcomes, with a sensor or without.
        lasting = known.quiet_outcome if outcome == _NOTHING_SEEN else known.seen.shape[1] - outcome_count + outcome
        choice_by_node, wait_by_node = next_work(graph.choices, graph.successors[:, lasting])
        choice[is_advised] = choice_by_node[nodes]
        wait[is_advised] = wait_by_node[nodes]
    return choice, np.where(choice == IDLE, np.inf, wait)


def _spend(
    dynamics: StepDynamics, known: Information, graph: Graph, entries: Integers, cases: Floats, steps: int
) -> Floats:
    """Return what the cases (unit, outcome, state) are expected to spend (step, part, replicate)."""
    nodes, entry_of_case = np.unique(entries.ravel(), return_inverse=True)
    starts = np.zeros((len(nodes), cases.shape[2]))
    np.add.at(starts, entry_of_case, cases.reshape(-1, cases.shape[2]))
    part_costs = dynamics.part_costs(known)
    by_block = []
    for span, block in blocks_of_draws(dynamics.process(known)):
        counts = choices_by_step(block, GraphPolicy(graph, nodes, starts), steps)  # (step, choice, state, draw)
        # This sums over the choices and the states, and leaves (step, part, draw).
        by_block.append(np.einsum("tcsd,pcsd->tpd", counts, part_costs[..., span]))
    return draws.replicate_means(np.concatenate(by_block, axis=-1))
