"""A component's best response: its cheapest policy, given what each of its states costs the system at each time."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from preposterior.analyses.decision.system.members import Member
from preposterior.arrays import Floats, Integers
from preposterior.policies import information, learning
from preposterior.policies.alarms import AlarmRules
from preposterior.policies.graph import GraphPolicy, choices_by_step, in_process
from preposterior.policies.problem import DEFAULT_BELIEFS
from preposterior.policies.rules import INSPECTION, INTERVAL, RuleSpace, simplest_of_best
from preposterior_kernels.decision.periodic import costs_over_time
from preposterior_kernels.decision.process import Graph, Process
from preposterior_kernels.jit import Indices

# A pass of the search takes the beliefs of so many nodes and paths at each step, by default.
_NODES = 24
_PATHS = 12


class Course(NamedTuple):
    """A component's policy, with its `sensor` in the plan, and with its periodic `rule` if it follows one.

    `probabilities` (state, point) are those that it leads to, and `own_cost` leaves out the costs of the system.
    """

    policy: GraphPolicy
    sensor: int
    rule: Integers | None
    probabilities: Floats
    own_cost: float


class Responder:
    """Finds the courses of one member, whose draws are those on which policies are sought."""

    def __init__(self, member: Member, beliefs: int) -> None:
        self.member = member
        self._component = member.unit.component
        self._steps = member.timing.steps_that_count
        self._scale = beliefs / DEFAULT_BELIEFS
        self._starts = member.dynamics.starts(member.unit.start)
        self._processes: dict[tuple[int, bool], Process] = {}

    def _process(self, sensor: int = 0, *, may_inspect: bool = True) -> Process:
        if (sensor, may_inspect) not in self._processes:
            known = self.member.information(sensor, may_inspect=may_inspect)
            self._processes[sensor, may_inspect] = self.member.dynamics.process(known)
        return self._processes[sensor, may_inspect]

    @cached_property
    def rule_space(self) -> RuleSpace:
        return RuleSpace(self._process(), self._component.evident, self.member.unit.intervals)

    def course(self, policy: GraphPolicy, sensor: int = 0, rule: Integers | None = None) -> Course:
        """Return the course of a policy, whose graph may have been made for a process with no inspections."""
        process = self._process(sensor)
        policy = in_process(policy, process)
        made = choices_by_step(process, policy, self._steps)
        by_step = made.reshape(self._steps, -1) @ process.costs.ravel() / made.shape[-1]
        own_cost = float(self.member.timing.discounts(self._steps) @ by_step)
        return Course(policy, sensor, rule, self.member.probabilities(made), own_cost)

    def course_of_graph(self, choices: Indices, successors: Indices, steps: Indices) -> Course:
        """Return the course with no sensor whose graph has these arrays, and starts at node 0."""
        return self.course(GraphPolicy(Graph(choices, successors, steps), np.zeros(1, np.int64), self._starts))

    def _following(self, rule: Integers) -> Course:
        return self.course(self.rule_space.policy(rule, self._steps, self._starts), rule=rule)

    def neglect(self) -> Course:
        """Return the course that never does anything."""
        rule = np.zeros(self.rule_space.first_evident + len(self._component.evident), np.int64)
        rule[INTERVAL] = self.member.unit.intervals[-1]
        return self._following(rule)

    def best_rule(self, cost_rates: Floats, *, may_inspect: bool = True) -> Course:
        """Return the best periodic rule for these costs (state, point)."""
        space = self.rule_space
        process = self.member.facing(self._process(), cost_rates)

        def costs_of(rules: Integers) -> Floats:
            shares = np.stack(space.action_shares(rules), axis=1)
            intervals = rules[:, INTERVAL].copy()
            start = self.member.unit.start
            return costs_over_time(process, self._steps, intervals, shares, space.inspection_costs(rules), start)

        rules = space.candidates(costs_of)
        if not may_inspect:
            rules = rules[rules[:, INSPECTION] == 0]
        return self._following(rules[simplest_of_best(rules, costs_of(rules))])

    def improved(
        self, course: Course, cost_rates: Floats, passes: int, seed: int, *, may_inspect: bool = True
    ) -> Course:
        """Return a course with the same sensor that costs no more than this one."""
        process = self.member.facing(self._process(course.sensor, may_inspect=may_inspect), cost_rates)
        search = learning.Search(passes, round(_NODES * self._scale) + 1, round(_PATHS * self._scale) + 1, seed)
        policy = learning.improve(process, self.member.timing, in_process(course.policy, process), search)
        return self.course(policy, course.sensor)

    def alarm_rule(self, sensor: int, cost_rates: Floats) -> tuple[str, Course]:
        """Return the best simple rule for a sensor in words, and its course."""
        process = self.member.facing(self._process(sensor), cost_rates)
        costs = process.costs * self.member.timing.discounts(self._steps)[:, None, None, None]
        rules = AlarmRules(self._component, self._component.costs.sensors[sensor - 1], process, self._starts)
        rule = rules.best(lambda policy: float(np.vdot(choices_by_step(process, policy, self._steps), costs)))
        return rules.sentences(rule), self.course(rules.policy(rule), sensor)

    def with_sensor(self, course: Course, sensor: int) -> Course:
        """Return the course that has a sensor and ignores it, for one that has none."""
        if sensor == 0:
            return course
        outcomes = information.outcomes_without_sensor(self._component, self.member.information(sensor))
        return self.course(in_process(course.policy, self._process(sensor), outcomes), sensor)
