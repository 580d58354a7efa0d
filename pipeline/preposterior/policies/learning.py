"""Improves a policy whose beliefs change with time, because it learns the rates or because its costs change.

Each pass takes the mean belief at each node of the policy so far, so that a backup can only improve that node
(Pajarinen and Peltonen, 2011). It adds the beliefs on some simulated paths that depart from the policy, which make new
nodes.
"""

from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.estimation.monte_carlo.sample_sizes import power_below
from preposterior.policies import improvement
from preposterior.policies.graph import GraphPolicy, node_vectors, node_visits
from preposterior.policies.problem import DEFAULT_BELIEFS, Accuracy
from preposterior.policies.timing import Timing
from preposterior_kernels.decision.exploring import sample_beliefs
from preposterior_kernels.decision.process import Process
from preposterior_kernels.jit import Indices

_DEPARTURE_RATE = 0.1
_POLICY_ITERATIONS = 6
# With no horizon, a path is followed until money is worth this share, or for at most so many steps.
_WORTH_AT_END_OF_PATH = 0.25
_LONGEST_PATH = 200
_KEY_DECIMALS = 10
# These set the default search, with a horizon and without one.
_PASSES = 6
_NODES_OF_ALL_STEPS = 2880
_FEWEST_NODES = 12
_MOST_NODES = 60
_SHORT_HORIZON = 30
_FEWEST_DRAWS = 16
_ENDLESS_PASSES = 8
_ENDLESS_NODES = 16
_ENDLESS_PATHS = 24


class Search(NamedTuple):
    """How hard to search. Each of the `passes` takes the beliefs of so many `nodes` and `paths` at each step.

    With a `delay`, some paths first do nothing for so many steps, and all the nodes that a unit could then take are
    kept.
    """

    passes: int
    nodes: int
    paths: int
    seed: int
    delay: int | None = None


def search_for(timing: Timing, accuracy: Accuracy) -> Search:
    """Return a search whose work hardly depends on the horizon, and grows with the `beliefs` that are allowed."""
    scale = accuracy.beliefs / DEFAULT_BELIEFS
    if timing.steps is None:
        return Search(
            _ENDLESS_PASSES, round(_ENDLESS_NODES * scale) + 1, round(_ENDLESS_PATHS * scale) + 1, accuracy.seed
        )
    nodes = min(max(_NODES_OF_ALL_STEPS // timing.steps, _FEWEST_NODES), _MOST_NODES)
    return Search(_PASSES, round(nodes * scale) + 1, round(nodes * scale / 2) + 1, accuracy.seed)


def training_draws(timing: Timing, accuracy: Accuracy) -> int:
    """Return the number of draws of the rates on which a policy is sought."""
    draws = 32 if timing.steps is None else 128 if timing.steps <= _SHORT_HORIZON else 64
    return max(power_below(draws * accuracy.beliefs / DEFAULT_BELIEFS), _FEWEST_DRAWS)


def improve(process: Process, timing: Timing, policy: GraphPolicy, search: Search) -> GraphPolicy:
    """Return a policy that costs no more than this one under the draws of the process."""
    visits = node_visits(process, timing, policy)
    periods = np.minimum(policy.graph.steps, len(process.costs) - 1)
    least_cost = np.einsum("nsd,nsd->", visits, process.costs[periods, policy.graph.choices]) / visits.shape[2]
    best = policy
    for number in range(search.passes):
        if number > 0:
            visits = node_visits(process, timing, policy)
        rng = np.random.default_rng([search.seed, number])
        if timing.steps is None:
            latest = _endless_pass(process, policy, visits, search, rng)
        else:
            latest = _finite_pass(process, timing.steps, policy, visits, search, rng)
        policy = latest.policy
        if latest.cost <= least_cost * (1 + 1e-12):
            best = policy
            least_cost = latest.cost
    return best


def _finite_pass(
    process: Process, steps: int, policy: GraphPolicy, visits: Floats, search: Search, rng: np.random.Generator
) -> improvement.Improved:
    nodes = _most_visited(visits, policy.graph.steps, search.nodes)
    sampled, sampled_steps = _path_beliefs(process, policy, search.paths, steps, search.delay, rng)
    starting = _starting_beliefs(policy.starts, visits.shape[2])
    beliefs = np.concatenate([_normalised(visits[nodes]), starting, sampled])
    belief_steps = np.concatenate([policy.graph.steps[nodes], np.zeros(len(starting), np.int64), sampled_steps])
    distinct = _distinct(beliefs, belief_steps)
    firsts = np.searchsorted(belief_steps[distinct], np.arange(steps + 1))
    kept_steps = () if search.delay is None else (0, search.delay)
    return improvement.over_horizon(process, beliefs[distinct], firsts, steps, policy.starts, kept_steps)


def _endless_pass(
    process: Process, policy: GraphPolicy, visits: Floats, search: Search, rng: np.random.Generator
) -> improvement.Improved:
    """The steps share one set of beliefs, which has as many as eight steps would have with a horizon."""
    nodes = _most_visited(visits, policy.graph.steps, 8 * search.nodes)
    length = min(int(np.log(_WORTH_AT_END_OF_PATH) / np.log(process.discount)) + 2 + (search.delay or 0), _LONGEST_PATH)
    paths = max(8 * search.paths // length, 2)
    sampled, _ = _path_beliefs(process, policy, paths, length, search.delay, rng)
    starting = _starting_beliefs(policy.starts, visits.shape[2])
    beliefs = np.concatenate([starting, _normalised(visits[nodes]), sampled])
    beliefs = beliefs[_distinct(beliefs, np.zeros(len(beliefs), np.int64))]
    vectors = node_vectors(process, policy.graph)
    return improvement.without_horizon(
        process, beliefs, vectors, policy.starts, _POLICY_ITERATIONS, keeps_all=search.delay is not None
    )


def _normalised(masses: Floats) -> Floats:
    return np.asarray(masses / masses.sum(axis=(1, 2), keepdims=True))


def _starting_beliefs(starts: Floats, draws: int) -> Floats:
    return _normalised(np.repeat(starts[:, :, None], draws, axis=2))


def _most_visited(visits: Floats, steps: Indices, most: int) -> Integers:
    """Return the nodes that are visited most, up to so many in each step, in their own order."""
    totals = visits.sum(axis=(1, 2))
    order = np.lexsort((-totals, steps))
    rank = np.arange(len(order)) - np.searchsorted(steps[order], steps[order])
    return np.sort(order[(rank < most) & (totals[order] > 1e-200)])


def _path_beliefs(
    process: Process, policy: GraphPolicy, paths: int, steps: int, delay: int | None, rng: np.random.Generator
) -> tuple[Floats, Integers]:
    shares = policy.starts.sum(axis=1)
    kinds = rng.choice(len(shares), paths, p=shares / shares.sum())
    delays = np.where(np.arange(paths) % 4 == 1, delay or 0, 0)
    starts = policy.starts[kinds] / shares[kinds, None]
    seed = int(rng.integers(2**62))
    return sample_beliefs(process, policy.graph, policy.entries[kinds], starts, delays, steps, _DEPARTURE_RATE, seed)


def _distinct(beliefs: Floats, steps: Integers) -> Integers:
    """Return the first of each set of equal beliefs of one step, in order of step. A fixed projection compares them."""
    projection = np.sqrt(np.arange(2.0, 2 + beliefs[0].size)) % 1
    keys = np.round(np.einsum("bx,x->b", beliefs.reshape(len(beliefs), -1), projection), _KEY_DECIMALS)
    _, firsts = np.unique(2 * steps + keys, return_index=True)
    firsts.sort()
    return firsts[np.argsort(steps[firsts], kind="stable")]
