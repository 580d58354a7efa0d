"""Periodic rules: how they are written, how the best is sought, and the graph that follows one.

At each multiple of its interval, but not at time 0, a rule makes one kind of inspection or none, and takes an action
for the reading. It has an action for each evident state too, which it takes at any step, with no inspection.

A rule is a row of whole numbers: its interval in steps, its inspection, its action for each reading, and its action for
each evident state. The inspection is a choice of the process, or 0 for none, which has a single reading.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.policies.graph import GraphPolicy, pruned
from preposterior_kernels.decision.process import NO_NODE, Graph, Process

INTERVAL = 0
INSPECTION = 1
FIRST_READING = 2
MOST_LISTED = 5000
# Rules whose costs differ by this share are tied.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class RuleSpace:
    """All the rules with these `intervals`, for a process with no sensor."""

    process: Process
    evident: tuple[int, ...]
    intervals: tuple[int, ...]

    @property
    def action_count(self) -> int:
        return len(self.process.transitions)

    @property
    def first_evident(self) -> int:
        """The column of a rule's action for the first evident state."""
        return FIRST_READING + int(self.process.likelihoods.shape[2])

    @cached_property
    def _evident_states(self) -> Floats:
        """The matrix (state, evident state) that says which of the evident states each of the process's is, if any."""
        count = self.process.outcome_counts[0]
        return self.process.likelihoods[0, :, count - len(self.evident) : count]

    @cached_property
    def _is_evident(self) -> Flags:
        return np.asarray(self._evident_states.any(axis=1))

    @cached_property
    def readings(self) -> Floats:
        """The probability (inspection, state, reading) of each reading, which is 0 in an evident state."""
        readings = self.process.likelihoods.copy()
        readings[: self.action_count] = 0
        readings[0, :, 0] = 1
        readings[:, self._is_evident] = 0
        return readings

    @property
    def _inspections(self) -> list[int]:
        return [0, *range(self.action_count, len(self.process.outcome_counts))]

    def _free_columns(self, inspection: int) -> list[int]:
        """Return the columns of the actions that a rule with this inspection can come to take."""
        possible_readings = FIRST_READING + np.flatnonzero(self.readings[inspection].any(axis=0))
        return [*possible_readings.tolist(), *range(self.first_evident, self.first_evident + len(self.evident))]

    @property
    def can_be_listed(self) -> bool:
        per_interval = sum(self.action_count ** len(self._free_columns(look)) for look in self._inspections)
        return bool(per_interval * len(self.intervals) <= MOST_LISTED)

    def _rules(self, inspection: int, actions: list[tuple[int, ...]]) -> Integers:
        """Return the rules with each interval, this inspection, and each of these rows of actions."""
        rules = np.zeros((len(self.intervals), len(actions), self.first_evident + len(self.evident)), np.int64)
        rules[:, :, INTERVAL] = np.array(self.intervals)[:, None]
        rules[:, :, INSPECTION] = inspection
        rules[:, :, self._free_columns(inspection)] = actions
        return rules.reshape(-1, rules.shape[2])

    def candidates(self, costs_of: Callable[[Integers], Floats]) -> Integers:
        """Return all the rules, or if there are too many, those that a descent meets.

        The descent changes one action at a time, from several starts for each interval and inspection.
        """
        actions = range(self.action_count)
        if self.can_be_listed:
            return np.concatenate(
                [
                    self._rules(look, list(itertools.product(actions, repeat=len(self._free_columns(look)))))
                    for look in self._inspections
                ]
            )
        met = []
        for look in self._inspections:
            columns = self._free_columns(look)
            reading_count = len(columns) - len(self.evident)
            # Each start takes one action at every evident state, and at none, half or all of the readings.
            starts = {
                (action,) * count + (0,) * (reading_count - count) + (action,) * len(self.evident)
                for action in actions
                for count in (0, reading_count // 2, reading_count)
            }
            met += self._descend(self._rules(look, sorted(starts)), columns, costs_of)
        return np.unique(np.concatenate(met), axis=0)

    def _descend(self, rules: Integers, columns: list[int], costs_of: Callable[[Integers], Floats]) -> list[Integers]:
        met = [rules]
        while len(rules) > 0:
            improved = rules
            for column in columns:
                variants = np.repeat(improved[:, None], self.action_count, axis=1)
                variants[:, :, column] = np.arange(self.action_count)
                costs = costs_of(variants.reshape(-1, rules.shape[1])).reshape(len(rules), -1)
                costs[np.arange(len(rules)), improved[:, column]] *= 1 - _ROUNDING
                improved = variants[np.arange(len(rules)), costs.argmin(axis=1)]
            rules = np.unique(improved[(improved != rules).any(axis=1)], axis=0)
            met.append(rules)
        return met

    def action_shares(self, rules: Integers) -> tuple[Floats, Floats]:
        """Return the probability (rule, state, action) of each action: between the visits, and at a visit."""
        one_hot = np.eye(self.action_count)
        states = self.readings.shape[1]
        between = np.tile(one_hot[0], (len(rules), states, 1))
        between[:, self._is_evident] = self._evident_states[self._is_evident] @ one_hot[rules[:, self.first_evident :]]
        at_visit = self.readings[rules[:, INSPECTION]] @ one_hot[rules[:, FIRST_READING : self.first_evident]]
        at_visit[:, self._is_evident] = between[:, self._is_evident]
        return between, at_visit

    def inspection_costs(self, rules: Integers) -> Floats:
        """Return what a visit's inspection costs (rule, state)."""
        prices = self.process.costs[0, :, :, 0] * self.readings.sum(axis=2)
        prices[0] = 0
        return np.asarray(prices[rules[:, INSPECTION]])

    def is_scheduled(self, rules: Integers) -> Flags:
        """Return whether each rule does anything at a visit, so that its interval matters."""
        return np.asarray(rules[..., INSPECTION : self.first_evident].any(axis=-1))

    def policy(self, rule: Integers, steps: int | None, starts: Floats) -> GraphPolicy:
        """Return the policy that follows a rule, for units each of whose `starts` is one evident state or has none.

        Each phase of the rule has a node for a unit with no evident state, one for each evident state, and one for each
        reading. With no horizon, the phase after the first visit is that of step 1 again.
        """
        interval = int(rule[INTERVAL]) if self.is_scheduled(rule) else 1
        phases = interval + 1 if steps is None else steps
        free_outcomes = 1 + len(self.evident)
        width = self.process.likelihoods.shape[2]
        per_phase = free_outcomes + width
        phase = np.arange(phases)
        following = np.where(phase + 1 < phases, phase + 1, 1)

        choices = np.zeros((phases, per_phase), np.int32)
        choices[:, 1:free_outcomes] = rule[self.first_evident :]
        choices[:, free_outcomes:] = rule[FIRST_READING : self.first_evident]
        successors = np.full((phases, per_phase, width), NO_NODE, np.int32)
        # A rule takes no notice of a repair.
        seen_count = self.process.outcome_counts[0]
        node_of_seen = np.maximum(np.arange(seen_count) - (seen_count - free_outcomes), 0)
        successors[:, :, :seen_count] = per_phase * following[:, None, None] + node_of_seen
        if steps is not None:
            successors[-1] = NO_NODE
        visits = phase[interval::interval]
        inspection = rule[INSPECTION]
        choices[visits, 0] = inspection or rule[FIRST_READING]
        if inspection:
            readings = np.arange(self.process.outcome_counts[inspection])
            successors[visits, 0] = NO_NODE
            successors[visits, 0, : len(readings)] = per_phase * visits[:, None] + free_outcomes + readings

        node_steps = np.repeat(phase * (steps is not None), per_phase).astype(np.int32)
        graph = Graph(choices.ravel(), successors.reshape(-1, width), node_steps)
        entries = node_of_seen[(starts @ self.process.likelihoods[0]).argmax(axis=1)]
        return pruned(GraphPolicy(graph, entries, starts), self.action_count)


def simplest_of_best(rules: Integers, costs: Floats) -> int:
    """Return the position of the cheapest rule. Of tied ones, it is that which does least, at the longest interval."""
    tied = np.flatnonzero(costs <= costs.min() * (1 + _ROUNDING))
    things_done = np.count_nonzero(rules[tied, INSPECTION:], axis=1)
    return int(tied[np.lexsort((-rules[tied, INTERVAL], things_done))[0]])
