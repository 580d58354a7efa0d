"""The exact costs of periodic rules, under each draw of the rates.

A step under a fixed rule turns the costs v of the later states into c + γ T v. That is a matrix of one more row and
column, acting on (v, 1). So a cycle of the rule is a product of such matrices, and many cycles are its power.
"""

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.policies.rules import INTERVAL, RuleSpace
from preposterior_kernels.decision.process import Process

_MOST_ENTRIES_PER_BLOCK = 2**18


def rule_costs(space: RuleSpace, process: Process, steps: int | None, start: Floats, rules: Integers) -> Floats:
    """Return the cost (rule, draw) from the state probabilities `start`, when the costs never change."""
    actions, states, _, draws = process.transitions.shape
    # The rows of each action's matrix, as (state, action, draw × column).
    rows = np.empty((states, actions, draws, states + 1))
    rows[..., :states] = process.discount * process.transitions.transpose(1, 0, 3, 2)
    rows[..., states] = process.costs[0, :actions].transpose(1, 0, 2)
    costs = np.empty((len(rules), draws))
    block_size = max(_MOST_ENTRIES_PER_BLOCK // (draws * (states + 1) ** 2), 1)
    for interval in np.unique(rules[:, INTERVAL]).tolist():
        positions = np.flatnonzero(rules[:, INTERVAL] == interval)
        for first in range(0, len(positions), block_size):
            block = positions[first : first + block_size]
            costs[block] = _costs_at_interval(space, rows, steps, interval, rules[block]) @ np.append(start, 0)
    return costs


def _step_matrices(rows: Floats, shares: Floats) -> Floats:
    """Return the matrices (rule, draw, row, column) of a step, given the actions' shares (rule, state, action)."""
    states, actions, draws, size = rows.shape
    matrices = np.zeros((len(shares), draws, size, size))
    for state in range(states):
        matrices[:, :, state] = (shares[:, state] @ rows[state].reshape(actions, -1)).reshape(-1, draws, size)
    matrices[:, :, states, states] = 1
    return matrices


def _costs_at_interval(space: RuleSpace, rows: Floats, steps: int | None, interval: int, rules: Integers) -> Floats:
    """Return (v, 1) at time 0, as (rule, draw, row)."""
    states = len(rows)
    between, at_visit = space.action_shares(rules)
    # Many rules wait alike, since only their actions for the evident states matter then.
    _, firsts, kind = np.unique(rules[:, space.first_evident :], axis=0, return_index=True, return_inverse=True)
    waiting = _step_matrices(rows, between[firsts])

    def wait(count: int) -> Floats:
        return np.asarray(np.linalg.matrix_power(waiting, count)[kind.ravel()])

    if steps is not None and interval >= steps:
        return wait(steps)[..., states]
    visit = _step_matrices(rows, at_visit)
    visit[:, :, :states, states] += space.inspection_costs(rules)[:, None]
    cycle = visit @ wait(interval - 1)
    if steps is None:
        later = np.ones((*cycle.shape[:-1], 1))
        staying = np.eye(states) - cycle[..., :states, :states]
        later[..., :states, :] = np.linalg.solve(staying, cycle[..., :states, states:])
    else:
        cycles, last_wait = divmod(steps - interval - 1, interval)
        later = visit @ wait(last_wait)[..., states:]
        while cycles > 0:
            if cycles % 2 == 1:
                later = cycle @ later
            cycles //= 2
            if cycles > 0:
                cycle = cycle @ cycle
    return np.asarray((wait(interval) @ later)[..., 0])
