"""Seeks one policy for many real units, which has a good node at which each can enter, now or after a delay.

It is first solved at the mean rates, until a bound shows that it suits some typical units both now and after the delay.
A search under the uncertain rates then adds its own nodes.
"""

import numpy as np

from preposterior.analyses.decision.grouping import group_means, similar_groups
from preposterior.analyses.decision.next_work import IDLE
from preposterior.arrays import Floats
from preposterior.policies import draws, known_rates, learning
from preposterior.policies.dynamics import StepDynamics
from preposterior.policies.graph import side_by_side
from preposterior.policies.information import Information
from preposterior.policies.problem import Accuracy, UnitProblem
from preposterior_kernels.decision.process import Graph

NEGLIGIBLE_PROBABILITY = 1e-9
_TYPICAL_UNITS = 24


def fleet_policy(problem: UnitProblem, accuracy: Accuracy, known: Information, cases: Floats, delay: int) -> Graph:
    """Return the graph for these `cases` (unit, outcome, state), with all its nodes of step 0 and of the `delay`."""
    component = problem.component
    timing = problem.timing
    at_mean_rates = StepDynamics.of(component, timing, component.mean_rates[None]).process(known)
    typical = _typical_beliefs(cases)
    moved = typical @ np.linalg.matrix_power(at_mean_rates.transitions[IDLE, ..., 0], delay)
    delayed = moved * known.seen[:, known.quiet_outcome]
    starts = np.vstack([typical, delayed[delayed.sum(axis=1) > NEGLIGIBLE_PROBABILITY]])
    kept_steps = (0, delay)
    solved = known_rates.solve(at_mean_rates, timing, starts / starts.sum(), accuracy.gap, accuracy.beliefs, kept_steps)

    rates = draws.training_rates(component, learning.training_draws(timing, accuracy), accuracy.seed)
    process = StepDynamics.of(component, timing, rates).process(known)
    start = solved.policy._replace(entries=solved.policy.entries[: len(typical)], starts=typical / typical.sum())
    learnt = learning.improve(process, timing, start, learning.search_for(timing, accuracy)._replace(delay=delay))
    return side_by_side([solved.policy, learnt], len(process.transitions), kept_steps)


def _typical_beliefs(cases: Floats) -> Floats:
    """Return the belief (belief, state) of each evident state that occurs, and some for all the other cases.

    All count alike in the search, since the rare units are often the urgent ones.
    """
    masses = list(cases[:, 1:].sum(axis=0))
    weights = cases[:, 0].sum(axis=1)
    is_possible = weights > NEGLIGIBLE_PROBABILITY
    if is_possible.any():
        beliefs = np.unique(cases[is_possible, 0] / weights[is_possible, None], axis=0)
        alike = np.ones(len(beliefs))
        # Square roots set apart the small chances of a bad state, on which a decision often turns.
        masses += list(group_means(beliefs, alike, similar_groups(np.sqrt(beliefs), alike, _TYPICAL_UNITS)))
    return np.array([mass / mass.sum() for mass in masses if mass.sum() > NEGLIGIBLE_PROBABILITY])
