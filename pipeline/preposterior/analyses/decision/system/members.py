"""One component within a system: its state probabilities at each point of time, and the process that it faces.

The *points* are the nodes of a quadrature rule within each step. They run through the nodes of the first step, then
those of the second, and so on.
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
    """A component under some draws of its rates."""

    def __init__(self, unit: UnitProblem, rates: Floats, rule: StepQuadrature) -> None:
        self.unit = unit
        self.dynamics = StepDynamics.of(unit.component, unit.timing, rates)
        self._rule = rule
        # The probabilities (action × state × draw, state at the node × node) after each action.
        at_nodes = np.array([self.dynamics.unit_states_after(time) for time in rule.times])
        self._at_nodes = at_nodes.transpose(1, 2, 4, 3, 0).reshape(-1, unit.component.states * len(rule.times))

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
        by_step = made[:, : self.dynamics.action_count].reshape(steps, -1) @ self._at_nodes / draws
        return np.asarray(by_step.reshape(steps, states, -1).transpose(1, 0, 2).reshape(states, -1))

    def facing(self, process: Process, cost_rates: Floats) -> Process:
        """Return a process with the costs that the system has for a unit of time, given the state (state, point)."""
        steps, nodes = self._rule.weights.shape
        _, states, draws = process.costs.shape[1:]
        weighted = cost_rates.reshape(-1, steps, nodes) * self._rule.weights[0]
        by_action = weighted.transpose(1, 0, 2).reshape(steps, -1) @ self._at_nodes.T
        costs = np.repeat(process.costs, steps, axis=0)
        of_actions = costs[:, : self.dynamics.action_count]
        of_actions += by_action.reshape(steps, -1, states, draws)
        of_actions[:, self.dynamics.is_barred] += PENALTY * weighted.sum()
        return process._replace(costs=costs)
