"""Alarm rules: simple ways to act on a sensor, which a person can follow.

The sensor's readings are ranked from the worst, and the first few are *alarms*. After so many alarms in a row, a rule
takes one action, or else makes one inspection and has an action for each of its readings. It has an action for each
evident state too, and for a reading that only the worst state gives. Those are the *plain cases*.

A rule is a row of whole numbers: how many readings are alarms, how many in a row it waits for, its choice then, its
action for each reading of that inspection, and its action for each plain case.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.errors import counted
from preposterior.model.component import Component
from preposterior.model.costs import Sensor
from preposterior.policies.graph import GraphPolicy
from preposterior.policies.information import reading_matrix, reading_names
from preposterior_kernels.decision.process import NO_NODE, Graph, Process

_ALARMS, _RUN, _RESPONSE, _FIRST_READING = range(4)
_LONGEST_RUN = 4
# Of more inspections than this, only the cheapest and the dearest are tried.
_MOST_INSPECTIONS = 3
_LEAST_SAVING = 1e-9


@dataclass(frozen=True, eq=False)
class AlarmRules:
    """The rules for one `sensor` of a `component`, whose `process` has that sensor."""

    component: Component
    sensor: Sensor
    process: Process
    starts: Floats
    _idle_policies: dict[tuple[int, int, int], GraphPolicy] = field(default_factory=dict, init=False)

    @cached_property
    def _chances(self) -> Floats:
        """The chance (state, reading) of each reading, which is 0 in an evident state."""
        chances = reading_matrix(self.sensor.reads, self.component.states).copy()
        chances[list(self.component.evident)] = 0
        return chances

    @cached_property
    def _failure_readings(self) -> Integers:
        return np.flatnonzero((self._chances[0] > 0) & ~self._chances[1:].any(axis=0))

    @property
    def _plain_cases(self) -> int:
        return len(self.component.evident) + bool(len(self._failure_readings))

    @cached_property
    def _ranked_readings(self) -> Integers:
        """The other readings that a hidden state can give, in order of the mean state that gives each."""
        chances = self._chances
        possible = np.flatnonzero(chances[1:].any(axis=0))
        mean_states = np.arange(len(chances)) @ chances[:, possible] / chances[:, possible].sum(axis=0)
        return possible[np.argsort(mean_states, kind="stable")]

    @property
    def _first_evident(self) -> int:
        return _FIRST_READING + int(self.process.likelihoods.shape[2])

    def best(self, cost_of: Callable[[GraphPolicy], float]) -> Integers:
        """Return the cheapest rule that is found by changing one number at a time, from a start for each response."""
        actions = len(self.process.transitions)
        costs: dict[bytes, float] = {}

        def cost(rule: Integers) -> float:
            if rule.tobytes() not in costs:
                costs[rule.tobytes()] = cost_of(self.policy(rule))
            return costs[rule.tobytes()]

        def descended(rule: Integers, values_by_column: dict[int, range]) -> Integers:
            cost_before = np.inf
            while cost(rule) < cost_before:
                cost_before = cost(rule)
                for column, values in values_by_column.items():
                    for value in values:
                        variant = rule.copy()
                        variant[column] = value
                        rule = variant if cost(variant) < cost(rule) * (1 - _LEAST_SAVING) else rule
            return rule

        idle = np.zeros(self._first_evident + self._plain_cases, np.int64)
        idle[[_ALARMS, _RUN]] = 1
        shared = dict.fromkeys(range(self._first_evident, len(idle)), range(actions))
        idle = descended(idle, shared)
        shared |= {_ALARMS: range(1, len(self._ranked_readings)), _RUN: range(1, _LONGEST_RUN + 1)}
        found = [idle]
        for response in [*range(1, actions), *self._inspections()] if len(self._ranked_readings) > 1 else ():
            rule = idle.copy()
            rule[_RESPONSE] = response
            # With every alarm an inspection meets every state, so that each of its readings gets an action.
            rule[_ALARMS] = 1 if response < actions else len(self._ranked_readings) - 1
            readings = range(self.process.outcome_counts[response] if response >= actions else 0)
            found.append(descended(rule, {_FIRST_READING + reading: range(actions) for reading in readings} | shared))
        return min(found, key=cost)

    def _inspections(self) -> list[int]:
        actions = len(self.process.transitions)
        by_price = actions + np.argsort(self.process.costs[0, actions:].mean(axis=(1, 2)), kind="stable")
        return list(by_price if len(by_price) <= _MOST_INSPECTIONS else by_price[[0, -1]])

    def policy(self, rule: Integers) -> GraphPolicy:
        """Return the graph of a rule, which is the same at every step.

        Node n has had n alarms in a row. The nodes of the readings and of the evident states follow those.
        """
        alarms, run, response = rule[:_FIRST_READING].tolist()
        if (alarms, run, response) not in self._idle_policies:
            self._idle_policies[alarms, run, response] = self._idle_policy(alarms, run, response)
        (idle_choices, successors, steps), entries, starts = self._idle_policies[alarms, run, response]
        choices = idle_choices.copy()
        choices[run:] = rule[_RESPONSE:]
        return GraphPolicy(Graph(choices, successors, steps), entries, starts)

    def _idle_policy(self, alarms: int, run: int, response: int) -> GraphPolicy:
        """Return the edges that many rules share, between nodes that all do nothing."""
        process = self.process
        evident_count = len(self.component.evident)
        nodes = np.arange(run + self._first_evident - _RESPONSE + self._plain_cases)
        evident_nodes = nodes[len(nodes) - self._plain_cases :][:evident_count]
        seen_count = process.outcome_counts[0]
        # The readings come again after a repair, which starts the count afresh.
        reading_count = len(reading_names(self.component, self.sensor.reads))
        readings = np.arange(seen_count - evident_count)
        is_alarm = (readings[:, None] % reading_count == self._ranked_readings[:alarms]).any(axis=1)
        alarms_so_far = nodes * (nodes < run)

        successors = np.full((len(nodes), process.likelihoods.shape[2]), NO_NODE, np.int32)
        successors[:, readings] = is_alarm * (1 + alarms_so_far[:, None] * (readings < reading_count))
        successors[:, readings[(readings[:, None] % reading_count == self._failure_readings).any(axis=1)]] = nodes[-1]
        successors[:, len(readings) : seen_count] = evident_nodes
        if response >= len(process.transitions):
            found = np.arange(process.outcome_counts[response])
            successors[run] = NO_NODE
            successors[run, found] = run + 1 + found
        start = int(self.starts[0].argmax())
        entry = evident_nodes[self.component.evident.index(start)] if start in self.component.evident else 0
        zeros = np.zeros(len(nodes), np.int32)
        return GraphPolicy(Graph(zeros, successors, zeros), np.array([entry]), self.starts)

    def sentences(self, rule: Integers) -> str:
        """Say what a rule does."""
        costs = self.component.costs
        names = ["nothing", *(choice.name for choice in costs.actions), *(look.name for look in costs.inspections)]
        sensor_readings = reading_names(self.component, self.sensor.reads)
        alarms = " or ".join(sensor_readings[reading] for reading in self._ranked_readings[: rule[_ALARMS]])
        in_a_row = f" at {counted(int(rule[_RUN]), 'step')} in a row" if rule[_RUN] > 1 else ""
        response = rule[_RESPONSE]
        clauses = [f"When {self.sensor.name} reads {alarms}{in_a_row}, do {names[response]}"]
        if response > len(costs.actions):
            found = reading_names(self.component, costs.inspections[response - len(costs.actions) - 1].reads)
            actions = rule[_FIRST_READING : _FIRST_READING + len(found)]
            for action in np.unique(actions[actions > 0]).tolist():
                readings = [found[reading] for reading in np.flatnonzero(actions == action)[::-1]]
                clauses.append(f"if that reads {' or '.join(readings)}, do {names[action]}")
        cases = [f"it is {self.component.state_labels[state]}" for state in self.component.evident]
        failure = " or ".join(sensor_readings[reading] for reading in self._failure_readings)
        cases += [f"{self.sensor.name} reads {failure}"] * bool(failure)
        sentences = ["; ".join(clauses)] if response else []
        are_failures = [state == 0 for state in self.component.evident] + [True] * bool(failure)
        for case, is_failure, action in zip(cases, are_failures, rule[self._first_evident :].tolist(), strict=True):
            awaits_repair = self.component.repair is not None and is_failure and not action
            sentences.append(f"Whenever {case}, {'wait for its repair' if awaits_repair else f'do {names[action]}'}")
        sentences += [f"Ignore {self.sensor.name}{' otherwise' * bool(failure)}"] * (not response)
        return ". ".join(sentences) + "."
