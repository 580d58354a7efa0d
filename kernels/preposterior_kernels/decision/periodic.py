"""The costs of periodic rules when the costs change from step to step, by one backward pass for each rule."""

import numpy as np

from preposterior_kernels.decision.process import Process
from preposterior_kernels.jit import Floats, Integers, kernel


@kernel
def costs_over_time(
    process: Process, steps: int, intervals: Integers, shares: Floats, inspection_costs: Floats, start: int
) -> Floats:
    """Return each rule's cost from the state `start`, as a mean over the draws.

    `shares` (rule, 2, state, action) has the probability of each action between the visits, and at a visit.
    `inspection_costs` (rule, state) is what a visit's inspection costs.
    """
    actions, states, _, draws = process.transitions.shape
    costs = np.empty(len(intervals))
    later = np.empty((states, draws))
    now = np.empty((states, draws))
    for rule in range(len(intervals)):
        later[:] = 0.0
        for time in range(steps - 1, -1, -1):
            is_visit = time > 0 and time % intervals[rule] == 0
            period = min(time, len(process.costs) - 1)
            for state in range(states):
                for draw in range(draws):
                    now[state, draw] = inspection_costs[rule, state] if is_visit else 0.0
                for action in range(actions):
                    share = shares[rule, int(is_visit), state, action]
                    if share == 0:
                        continue
                    for draw in range(draws):
                        now[state, draw] += share * process.costs[period, action, state, draw]
                    for following in range(states):
                        for draw in range(draws):
                            moving = process.discount * process.transitions[action, state, following, draw]
                            now[state, draw] += share * moving * later[following, draw]
            now, later = later, now
        costs[rule] = later[start].mean()
    return costs
