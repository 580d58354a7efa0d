"""Simulates the beliefs that a policy meets, when it sometimes departs from its graph to try something else."""

import numpy as np

from preposterior_kernels.decision.process import NO_NODE, Graph, Process
from preposterior_kernels.jit import Floats, Integers, kernel, routine
from preposterior_kernels.numerics.streams import Streams, mix, pick, uniform

# A smaller probability is dropped from a belief, since subnormal numbers are slow.
_NEGLIGIBLE = 1e-40


@routine
def _draw_outcome(process: Process, choice: int, belief: Floats, chances: Floats, stream: Streams) -> int:
    """Draw an outcome with the probabilities that the belief gives. `chances` is scratch space."""
    for outcome in range(len(chances)):
        chances[outcome] = 0.0
    for state in range(len(belief)):
        probability = 0.0
        for draw in range(belief.shape[1]):
            probability += belief[state, draw]
        for outcome in range(len(chances)):
            chances[outcome] += probability * process.likelihoods[choice, state, outcome]
    return pick(chances, stream)


@routine
def _observe(likelihoods: Floats, probability: float, belief: Floats) -> None:
    """Update a belief by Bayes' rule, for an outcome with these likelihoods and this probability."""
    for state in range(len(belief)):
        factor = likelihoods[state] / probability
        for draw in range(belief.shape[1]):
            updated = belief[state, draw] * factor
            belief[state, draw] = updated if updated > _NEGLIGIBLE else 0.0


@routine
def _copy(belief: Floats, copy: Floats) -> None:
    for state in range(len(belief)):
        for draw in range(belief.shape[1]):
            copy[state, draw] = belief[state, draw]


@routine
def _predict(transitions: Floats, before: Floats, after: Floats) -> None:
    states, draws = before.shape
    for following in range(states):
        for draw in range(draws):
            after[following, draw] = 0.0
        for state in range(states):
            for draw in range(draws):
                after[following, draw] += transitions[state, following, draw] * before[state, draw]


@kernel
def sample_beliefs(
    process: Process,
    graph: Graph,
    nodes: Integers,
    starts: Floats,
    delays: Integers,
    steps: int,
    rate: float,
    seed: int,
) -> tuple[Floats, Integers]:
    """Follow a path from each of the `nodes`, and return the beliefs (belief, state, draw) on them, with their steps.

    A path starts with the state probabilities in its row of `starts`, and does nothing for its steps in `delays`. After
    that it departs from the graph at this `rate`: it inspects or acts at random, or skips what is planned for a while.
    """
    actions, states, _, draws = process.transitions.shape
    inspections = len(process.outcome_counts) - actions
    beliefs = np.empty((2 * len(nodes) * steps, states, draws))
    belief_steps = np.empty(len(beliefs), np.int64)
    belief = np.empty((states, draws))
    chances = np.empty(process.likelihoods.shape[2])
    stream = np.empty(1, np.uint64)
    count = 0
    for path in range(len(nodes)):
        stream[0] = mix(mix(np.uint64(seed)) + np.uint64(path))
        node = nodes[path]
        for state in range(states):
            for draw in range(draws):
                belief[state, draw] = starts[path, state] / draws
        idle_until = delays[path]
        for time in range(steps):
            _copy(belief, beliefs[count])
            belief_steps[count] = time
            count += 1
            planned = graph.choices[node]
            if planned != 0 and time >= idle_until and uniform(stream, 0) < 2 * rate:
                idle_until = time + 1 + int(4 * uniform(stream, 0) ** 2)
            is_idle = time < idle_until

            inspection = planned if planned >= actions else 0
            if inspections > 0 and not is_idle and uniform(stream, 0) < rate:
                inspection = actions + int(inspections * uniform(stream, 0))
            if planned >= actions:
                reading = _draw_outcome(process, planned, belief, chances, stream)
                node = graph.successors[node, reading]
            if inspection > 0 and not is_idle:
                if inspection != planned:
                    reading = _draw_outcome(process, inspection, belief, chances, stream)
                _observe(process.likelihoods[inspection, :, reading], chances[reading], belief)
                _copy(belief, beliefs[count])
                belief_steps[count] = time
                count += 1

            action = 0 if is_idle else graph.choices[node]
            if not is_idle and uniform(stream, 0) < rate / 2:
                action = int(actions * uniform(stream, 0))
            _predict(process.transitions[action], beliefs[count - 1], belief)
            seen = _draw_outcome(process, action, belief, chances, stream)
            _observe(process.likelihoods[action, :, seen], chances[seen], belief)
            node = graph.successors[node, seen]
            if node == NO_NODE:
                break
    return beliefs[:count], belief_steps[:count]
