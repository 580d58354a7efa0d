"""One component within a system: its state probabilities at each point of time, and the process that it faces.

The *points* are the nodes of a quadrature rule within each step. They run through the nodes of the first step, then
those of the second, and so on. If some of the system's components share their rates, each node has a point for each of
the *joint draws* of those rates. Given one such draw, the components are independent.
"""

from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats
from preposterior.policies import information
from preposterior.policies.dynamics import PENALTY, StepDynamics
from preposterior.policies.information import Information
from preposterior.policies.problem import UnitProblem
from preposterior.policies.timing import Timing
from preposterior_kernels.decision.process import Process


class StepQuadrature(NamedTuple):
    """The `times` of the nodes within a step, with their `shares` of it, and the discounted `weights` of all points."""

    times: Floats
    shares: Floats
    weights: Floats  # (step, node)

    def point_weights(self, joint_draws: int) -> Floats:
        return np.repeat(self.weights.ravel() / joint_draws, joint_draws)


def quadrature(unit: UnitProblem, nodes: int) -> StepQuadrature:
    """Return the Gauss-Legendre rule with so many nodes. Move probabilities have one node, at the end of the step."""
    timing = unit.timing
    assert timing.steps is not None
    if unit.component.move_probabilities is None:
        positions, weights = np.polynomial.legendre.leggauss(nodes)
        times = timing.step * (positions + 1) / 2
        shares = weights / 2
    else:
        times = np.array([timing.step])
        shares = np.ones(1)
    within_step = timing.step * shares * np.exp(-timing.decay * times)
    return StepQuadrature(times, shares, np.outer(timing.discounts(timing.steps), within_step))


class Member:
    """A component under some draws of its rates. If it `is_dependent`, those are the system's `joint_draws`."""

    def __init__(
        self, unit: UnitProblem, rates: Floats, rule: StepQuadrature, joint_draws: int, *, is_dependent: bool
    ) -> None:
        self.unit = unit
        self._joint_draws = joint_draws
        self._is_dependent = is_dependent
        self.dynamics = StepDynamics.of(unit.component, unit.timing, rates)
        self._rule = rule
        at_nodes = np.array([self.dynamics.unit_states_after(time) for time in rule.times])
        # These are the probabilities (joint draw, action × state × other draw, state at the node × node) after each
        # action. A dependent member has only joint draws, and any other has only its own.
        by_draw = at_nodes.transpose(4, 1, 2, 3, 0) if is_dependent else at_nodes.transpose(1, 2, 4, 3, 0)
        columns = unit.component.states * len(rule.times)
        self._at_nodes = by_draw.reshape(joint_draws if is_dependent else 1, -1, columns)

    @property
    def timing(self) -> Timing:
        return self.unit.timing

    def information(self, sensor: int, *, may_inspect: bool = True) -> Information:
        """Return what the policy may know with this sensor of a plan."""
        component = self.unit.component
        if sensor == 0:
            return information.without_sensor(component, may_inspect=may_inspect)
        return information.with_sensor(component, component.costs.sensors[sensor - 1])

    def probabilities(self, made: Floats) -> Floats:
        """Return the mean probabilities (state, point), from those (step, choice, state, draw) of the choices."""
        steps, _, _, draws = made.shape
        states = self.unit.component.states
        actions = made[:, : self.dynamics.action_count].reshape(steps, -1, len(self._at_nodes))
        by_step = np.ascontiguousarray(actions.transpose(2, 0, 1)) @ self._at_nodes * (len(self._at_nodes) / draws)
        by_point = by_step.reshape(len(by_step), steps, states, -1).transpose(2, 1, 3, 0)
        return np.broadcast_to(by_point, (*by_point.shape[:-1], self._joint_draws)).reshape(states, -1)

    def facing(self, process: Process, cost_rates: Floats) -> Process:
        """Return a process with the costs that the system has for a unit of time, given the state (state, point)."""
        steps, nodes = self._rule.weights.shape
        _, states, draws = process.costs.shape[1:]
        by_draw = cost_rates.reshape(-1, steps, nodes, self._joint_draws)
        by_draw = by_draw if self._is_dependent else by_draw.mean(axis=-1, keepdims=True)
        weighted = (
            (by_draw * self._rule.weights[0, :, None]).transpose(3, 1, 0, 2).reshape(by_draw.shape[-1], steps, -1)
        )
        by_action = (weighted @ self._at_nodes.transpose(0, 2, 1)).transpose(1, 2, 0)
        costs = np.repeat(process.costs, steps, axis=0)
        of_actions = costs[:, : self.dynamics.action_count]
        of_actions += by_action.reshape(steps, -1, states, draws)
        of_actions[:, self.dynamics.is_barred] += PENALTY * weighted.sum() / len(weighted)
        return process._replace(costs=costs)
