"""The least cost of a unit whose state and rates are both known, for many draws of the rates at once.

That is a Markov decision process. It is solved exactly, by backward induction or by policy iteration.
"""

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.policies.dynamics import StepDynamics
from preposterior.policies.information import with_known_state

# An action must save this share of the cost to replace another, so that rounding cannot make a cycle.
_LEAST_SAVING = 1e-12


def least_cost_parts(dynamics: StepDynamics, start: int) -> Floats:
    """Return the expected present cost (part, draw) of the best policy from the state `start`."""
    # These are (draw, state, action, part) and (draw, state, action, next state).
    costs = dynamics.part_costs(with_known_state(dynamics.component)).transpose(3, 2, 1, 0).copy()
    moves = dynamics.timing.step_discount * dynamics.transitions.transpose(3, 1, 0, 2).copy()
    draws, states, actions, parts = costs.shape
    total_costs = np.where(dynamics.is_barred.T, np.inf, costs.sum(axis=-1))

    def action_values(later: Floats) -> Floats:
        """Return the cost (draw, state, action) of each action, given the `later` costs (draw, state, part)."""
        expected = moves.reshape(draws, -1, states) @ later.sum(axis=-1, keepdims=True)
        return np.asarray(total_costs + expected.reshape(total_costs.shape))

    def chosen(by_action: Floats, action: Integers) -> Floats:
        rows = np.arange(draws * states) * actions + action.ravel()
        return np.reshape(by_action.reshape(-1, by_action.shape[-1]).take(rows, axis=0), (draws, states, -1))

    values: Floats = np.zeros((draws, states, parts))
    if dynamics.timing.steps is not None:
        for _ in range(dynamics.timing.steps):
            action = action_values(values).argmin(axis=-1)
            values = chosen(costs, action) + chosen(moves, action) @ values
        return values[:, start].T

    action = np.zeros((draws, states), np.int64)
    while True:
        values = np.asarray(np.linalg.solve(np.eye(states) - chosen(moves, action), chosen(costs, action)), float)
        by_action = action_values(values)
        margin = _LEAST_SAVING * np.abs(values).sum(axis=-1).max(axis=1, keepdims=True)
        is_improved = by_action.min(axis=-1) < chosen(by_action[..., None], action)[..., 0] - margin
        if not is_improved.any():
            return values[:, start].T
        action = np.where(is_improved, by_action.argmin(axis=-1), action)
