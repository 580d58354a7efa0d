"""What a policy leads to: the parts of its cost, the chance of a failure, and how often each edge is taken."""

import numpy as np

from preposterior.arrays import Floats
from preposterior.policies.dynamics import StepDynamics
from preposterior.policies.graph import GraphPolicy, blocks_of_draws, choice_counts, choices_by_step, node_visits
from preposterior.policies.information import Information
from preposterior_kernels.decision.lifetimes import lifetime_costs


def cost_parts(dynamics: StepDynamics, information: Information, policy: GraphPolicy) -> Floats:
    """Return the exact expected present cost (part, draw)."""
    counts = choice_counts(dynamics.process(information), dynamics.timing, policy)
    return np.asarray(np.einsum("pcsd,csd->pd", dynamics.part_costs(information), counts))


def failure_probability(dynamics: StepDynamics, information: Information, policy: GraphPolicy, steps: int) -> Floats:
    """Return the exact probability (draw,) that a move enters the worst state within so many steps."""
    process = dynamics.process(information)._replace(transitions=dynamics.transitions_without_failing)
    survival = np.empty(dynamics.draw_count)
    for draws, block in blocks_of_draws(process):
        last_actions = choices_by_step(block, policy, steps)[-1, : dynamics.action_count]
        survival[draws] = np.einsum("asd,astd->d", last_actions, block.transitions)
    return np.maximum(1 - survival, 0)


def simulated_costs(
    dynamics: StepDynamics, information: Information, policy: GraphPolicy, count: int, seed: int
) -> Floats:
    """Return the present costs of `count` simulated units, for a policy with one start. They take the draws in turn."""
    start = int(policy.starts[0].argmax())
    steps = dynamics.timing.steps_that_count
    process = dynamics.process(information)
    return lifetime_costs(process, dynamics.unit(information), policy.graph, start, steps, count, seed)


def edge_flows(dynamics: StepDynamics, information: Information, policy: GraphPolicy) -> Floats:
    """Return the expected discounted number of times (node, outcome) that each node is left with each outcome."""
    process = dynamics.process(information)
    visits = node_visits(process, dynamics.timing, policy)
    flows = np.zeros(policy.graph.successors.shape)
    for choice, likelihoods in enumerate(process.likelihoods):
        nodes = policy.graph.choices == choice
        if choice < dynamics.action_count:
            by_state = process.discount * np.einsum("nsd,std->nt", visits[nodes], process.transitions[choice])
        else:
            by_state = visits[nodes].sum(axis=2)
        flows[nodes] = by_state @ likelihoods / dynamics.draw_count
    return flows
