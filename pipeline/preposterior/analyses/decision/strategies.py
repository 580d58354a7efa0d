"""Finds the best policy of each strategy for one unit.

More information never costs more. So each search starts from the policy of the strategy below it, and that policy is
kept unless the new one costs less.

With uncertain rates a longer search finds a little more. A sensor's search follows that of `optimal`, so `optimal` gets
a second search too. Otherwise what the longer search finds would be credited to the sensor.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from preposterior.analyses.decision.names import NO_INSPECTION, OPTIMAL, PERIODIC, STATE_KNOWN
from preposterior.analyses.decision.risk import risks
from preposterior.analyses.decision.stored_policies import StoredPolicy
from preposterior.arrays import Floats, Integers
from preposterior.model.costs import Sensor
from preposterior.policies import assessment, draws, information, known_rates, learning
from preposterior.policies.alarms import AlarmRules
from preposterior.policies.dynamics import StepDynamics, for_draws
from preposterior.policies.graph import GraphPolicy, choice_counts, in_process, mean_cost, node_vectors
from preposterior.policies.information import Information
from preposterior.policies.known_state import least_cost_parts
from preposterior.policies.problem import Accuracy, UnitProblem
from preposterior.policies.rule_search import RuleTable, final_rules
from preposterior.policies.rules import RuleSpace
from preposterior.policies.starting import starting_policies

_SCREENING_DRAWS = 256
_DRAWS_FOR_CHOOSING = 256
_DRAWS_FOR_ALARMS = 32
_SECOND_SEARCH = 1
_MOST_DRAWS_FOR_RULES = 4096
# A policy replaces a simpler one only if it saves this share of the cost.
_LEAST_SAVING = 1e-9


class Strategy(NamedTuple):
    """A policy, with the `parts` (part, draw) of its cost. The `bound` is NaN if the rates are uncertain."""

    information: Information
    policy: GraphPolicy
    parts: Floats
    bound: float

    @property
    def cost(self) -> float:
        return float(self.parts.sum(axis=0).mean())


class Described(NamedTuple):
    """A solved strategy, with the arrays in which its policy is stored, and the measures of its risk."""

    strategy: Strategy
    stored: StoredPolicy
    risks: Floats
    simulated_costs: Floats  # (unit,)


class Solver:
    """Solves one unit's problem. Policies are sought on the `training` draws, and costed on the `evaluation` draws.

    The chance of a failure is that within the `outlook`, in steps.
    """

    def __init__(self, problem: UnitProblem, accuracy: Accuracy, outlook: int) -> None:
        self._outlook = outlook
        self.problem = problem
        self.accuracy = accuracy
        self._component = problem.component
        self._timing = problem.timing
        self.evaluation = self._dynamics(draws.evaluation_rates(self._component, accuracy.samples, accuracy.seed))
        self._starts = self.evaluation.starts(problem.start)

    def _dynamics(self, rates: Floats) -> StepDynamics:
        return StepDynamics.of(self._component, self._timing, rates)

    def _few_draws(self, count: int) -> StepDynamics:
        if not self.problem.is_uncertain:
            return self.evaluation
        return self._dynamics(draws.training_rates(self._component, count, self.accuracy.seed))

    @cached_property
    def training(self) -> StepDynamics:
        return self._few_draws(learning.training_draws(self._timing, self.accuracy))

    @cached_property
    def rule_space(self) -> RuleSpace:
        process = self._few_draws(_SCREENING_DRAWS).process(information.without_sensor(self._component))
        return RuleSpace(process, self._component.evident, self.problem.intervals)

    @cached_property
    def rules(self) -> RuleTable:
        """The best periodic rules, with their costs under the first of the evaluation draws."""
        process = self.evaluation.process(information.without_sensor(self._component))
        process = for_draws(process, slice(_MOST_DRAWS_FOR_RULES))
        return final_rules(self.rule_space, process, self._timing.steps, self._starts[0])

    @cached_property
    def without_sensors(self) -> dict[str, Described]:
        """The strategies that no sensor affects, by name."""
        blind = information.without_sensor(self._component, may_inspect=False)
        sighted = information.without_sensor(self._component)
        periodic = self._following_rule(self.rules.best(), sighted)
        no_inspection = self._best(blind, self._following_rule(self.rules.best_without_inspection(), sighted))
        optimal = self._best(sighted, _cheaper(periodic, no_inspection))
        if self.problem.is_uncertain:
            optimal = self._best(sighted, optimal, round_number=_SECOND_SEARCH)
        if not self._component.costs.inspections:
            no_inspection = optimal
        # Where the rules cannot all be listed, only the bound of all policies holds for them.
        is_listed = self.rule_space.can_be_listed
        periodic = periodic._replace(bound=periodic.cost if is_listed else optimal.bound)
        all_seen = information.with_known_state(self._component)
        state_known = self._best(
            all_seen, no_inspection, information.outcomes_without_sensor(self._component, all_seen)
        )
        # The longer search of `optimal` may have found a better policy that never inspects.
        if not self._inspects(optimal):
            no_inspection = _cheaper(no_inspection, optimal)._replace(bound=no_inspection.bound)
        strategies = {NO_INSPECTION: no_inspection, PERIODIC: periodic, OPTIMAL: optimal, STATE_KNOWN: state_known}
        return {name: self._described(strategy) for name, strategy in strategies.items()}

    def _inspects(self, strategy: Strategy) -> bool:
        is_inspection = strategy.policy.graph.choices >= self.training.action_count
        flows = assessment.edge_flows(self.training, strategy.information, strategy.policy)
        return bool(flows[is_inspection].any())

    @cached_property
    def all_known_parts(self) -> Floats:
        """The cost (part, draw) when the state and the rates are both known."""
        return least_cost_parts(self.evaluation, self.problem.start)

    def with_sensor(self, sensor: Sensor) -> Described:
        sensed = information.with_sensor(self._component, sensor)
        outcomes = information.outcomes_without_sensor(self._component, sensed)
        optimal = self.without_sensors[OPTIMAL].strategy
        if self.problem.is_uncertain and information.is_uninformative(self._component, sensed):
            return self._described(self._inherited(sensed, optimal, outcomes))
        if sensor.reads is None and not sensor.running_cost:
            state_known = self.without_sensors[STATE_KNOWN].strategy
            best = _cheaper(self._inherited(sensed, optimal, outcomes), self._inherited(sensed, state_known, None))
            return self._described(best._replace(bound=state_known.bound))
        return self._described(self._best(sensed, optimal, outcomes, round_number=2))

    def alarm_rule(self, sensor: Sensor) -> tuple[str, Floats]:
        """Return the best simple rule for a sensor in words, and its cost (draw,)."""
        sensed = information.with_sensor(self._component, sensor)
        process = self._few_draws(_DRAWS_FOR_ALARMS).process(sensed)
        rules = AlarmRules(self._component, sensor, process, self._starts)

        def cost(policy: GraphPolicy) -> float:
            if self._timing.steps is None:
                return mean_cost(node_vectors(process, policy.graph), policy)
            return float(np.vdot(choice_counts(process, self._timing, policy), process.costs))

        rule = rules.best(cost)
        return rules.sentences(rule), assessment.cost_parts(self.evaluation, sensed, rules.policy(rule)).sum(axis=0)

    def _described(self, strategy: Strategy) -> Described:
        known = strategy.information
        policy = strategy.policy
        stored = StoredPolicy(policy.graph, assessment.edge_flows(self.training, known, policy), known.names)
        return Described(strategy, stored, *risks(self.evaluation, known, policy, self._outlook, self.accuracy.seed))

    def _following_rule(self, position: int, known: Information) -> Strategy:
        policy = self.rule_space.policy(self.rules.rules[position], self._timing.steps, self._starts)
        return Strategy(known, policy, assessment.cost_parts(self.evaluation, known, policy), math.nan)

    def _inherited(self, known: Information, below: Strategy, old_outcomes: Integers | None) -> Strategy:
        """Return the strategy below, with information that it ignores. `old_outcomes` maps the outcomes to its own."""
        policy = in_process(below.policy, self.training.process(known), old_outcomes)
        parts = assessment.cost_parts(self.evaluation, known, policy) if np.any(known.running_cost) else below.parts
        return Strategy(known, policy, parts, math.nan)

    def _best(
        self, known: Information, below: Strategy, old_outcomes: Integers | None = None, round_number: int = 0
    ) -> Strategy:
        """Return the best strategy with this information. Each round of the search has its own random numbers."""
        process = self.training.process(known)
        inherited = self._inherited(known, below, old_outcomes)
        if self.problem.is_uncertain:
            policy = self._learnt(known, inherited.policy, round_number)
            bound = math.nan
        else:
            policy, _, bound = known_rates.solve(
                process, self._timing, self._starts, self.accuracy.gap, self.accuracy.beliefs
            )
            bound += self.training.cost_floor
        found = Strategy(known, policy, assessment.cost_parts(self.evaluation, known, policy), bound)
        return _cheaper(inherited, found)._replace(bound=bound)

    def _learnt(self, known: Information, inherited: GraphPolicy, round_number: int) -> GraphPolicy:
        """Improve the best of a policy and of those that are optimal at the mean rates and at two extremes.

        The search may fit its few draws too closely, so its result must beat its start on some fresh ones.
        """
        process = self.training.process(known)
        candidates = [inherited]
        if round_number != _SECOND_SEARCH:
            candidates += starting_policies(self.training, known, self._starts, self.accuracy)
        fresh = self.evaluation.select(slice(_DRAWS_FOR_CHOOSING))

        def cost(policy: GraphPolicy) -> float:
            return float(assessment.cost_parts(fresh, known, policy).sum())

        start = min(candidates, key=cost)
        search = learning.search_for(self._timing, self.accuracy)
        improved = learning.improve(process, self._timing, start, search._replace(seed=search.seed + round_number))
        return min(start, improved, key=cost)


def _cheaper(simpler: Strategy, other: Strategy) -> Strategy:
    return other if other.cost < simpler.cost - _LEAST_SAVING * abs(simpler.cost) else simpler


_solver_of_known_rates = lru_cache(maxsize=64)(Solver)
# This one holds many draws.
_solver_of_uncertain_rates = lru_cache(maxsize=1)(Solver)


def solver_for(problem: UnitProblem, accuracy: Accuracy, outlook: int) -> Solver:
    """Return a solver, which the chunks and the cells that differ only in their sensors share."""
    remembered = _solver_of_uncertain_rates if problem.is_uncertain else _solver_of_known_rates
    return remembered(problem.without_sensors(), accuracy, outlook)
