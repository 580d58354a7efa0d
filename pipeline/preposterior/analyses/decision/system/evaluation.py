"""Evaluates a system's policies on fresh draws of the rates, and describes them as a result.

Each replicate takes its own draws of every component, and its own samples of a structure that is not exact. The cost is
linear in each component's probabilities, so each replicate's cost is unbiased.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from preposterior.analyses.decision.stored_policies import StoredPolicy, policy_result
from preposterior.analyses.decision.system.descent import Descent
from preposterior.analyses.decision.system.members import Member, quadrature
from preposterior.analyses.decision.system.problem import SYSTEM_PARTS
from preposterior.analyses.decision.system.responses import Course
from preposterior.arrays import Floats
from preposterior.engine.protocol import Label, Result, Variable
from preposterior.engine.store.joining import along, join
from preposterior.estimation.monte_carlo.labelling import Estimates, variables
from preposterior.policies import draws
from preposterior.policies.assessment import edge_flows
from preposterior.policies.doubts import leaving_rates
from preposterior.policies.graph import choices_by_step
from preposterior.policies.hidden_states import HiddenStates
from preposterior.policies.problem import Accuracy
from preposterior.structure.expectations import shortfall_expectations

_FEWEST_NODES = 8
_MOST_NODES = 32
_NODES_IF_SAMPLED = 3


class _Outcome(NamedTuple):
    """What one component's course leads to. The last axis is the replicate, of which known rates have one."""

    probabilities: Floats  # (state, point, replicate)
    parts: Floats  # (part, replicate)
    counts: Floats  # (3, replicate): inspections, actions before a failure, and actions after one


class Evaluation:
    """Describes the courses that a descent has found."""

    def __init__(self, descent: Descent, accuracy: Accuracy) -> None:
        problem = descent.problem
        self._descent = descent
        self._problem = problem
        self._accuracy = accuracy
        expectations = shortfall_expectations(problem.system, problem.demand, accuracy.seed)
        self._is_simulated = problem.is_uncertain or not expectations.is_exact
        count = draws.REPLICATES if self._is_simulated else 1
        self._replicates = [expectations.replicate(number, count) for number in range(count)]
        # The more moves the whole system makes in a step, the faster its cost changes within one.
        moves_in_step = problem.timing.step * sum(leaving_rates(unit.component).max() for unit in problem.units)
        repair_rates = [HiddenStates.of(unit.component).repair_rates.max(initial=0) for unit in problem.units]
        moves_in_step += problem.timing.step * max(repair_rates)
        nodes = min(_FEWEST_NODES + math.floor(moves_in_step / 2), _MOST_NODES)
        self._rule = quadrature(problem.units[0], nodes if expectations.is_exact else _NODES_IF_SAMPLED)

    def _outcome(self, k: int, course: Course) -> _Outcome:
        unit = self._problem.units[k]
        rates = draws.evaluation_rates(unit.component, self._accuracy.samples, self._accuracy.seed, stream=k)
        count = draws.REPLICATES if unit.is_uncertain else 1
        outcomes = []
        for replicate in range(count):
            member = Member(unit, rates[replicate::count], self._rule)
            known = member.information(course.sensor)
            made = choices_by_step(member.dynamics.process(known), course.policy, self._problem.steps)
            discounted = np.tensordot(unit.timing.discounts(len(made)), made, 1)
            parts = (member.dynamics.part_costs(known) * discounted).sum(axis=(1, 2)).mean(axis=-1)
            totals = made.sum(axis=0).mean(axis=-1)
            actions = member.dynamics.action_count
            jobs = totals[1:actions].sum(axis=0) @ member.dynamics.hidden.as_unit_states
            counts = [totals[actions:].sum(), jobs[1:].sum(), jobs[0]]
            outcomes.append((member.probabilities(made), parts, counts))
        return _Outcome(*(np.stack(arrays, axis=-1) for arrays in zip(*outcomes, strict=True)))

    def describe(self, label: str, courses: Sequence[Course], without_sensor: Mapping[int, Course] = {}) -> Result:
        """Return the result of some courses, at this label of `strategy`.

        `sensor_gain` is what the cost would rise by if one component took its course `without_sensor`.
        `alarm_excess` is the same if one component with a sensor followed its best alarm rule.
        """
        problem = self._problem
        outcomes = [self._outcome(k, course) for k, course in enumerate(courses)]
        alternatives = {("sensor_gain", k): self._outcome(k, course) for k, course in without_sensor.items()}
        alarm_rules = [""] * len(courses)
        probabilities = self._descent.probabilities(courses)
        for k in np.flatnonzero([course.sensor for course in courses]).tolist():
            cost_rates = self._descent.cost_rates(probabilities, k)
            alarm_rules[k], by_alarms = self._descent.responders[k].alarm_rule(courses[k].sensor, cost_rates)
            alternatives["alarm_excess", k] = self._outcome(k, by_alarms)
        by_replicate = [self._replicate(number, outcomes, alternatives) for number in range(len(self._replicates))]
        values = {name: np.stack([replicate[name] for replicate in by_replicate], axis=-1) for name in by_replicate[0]}
        values = {name: np.broadcast_to(array, (*array.shape[:-1], draws.REPLICATES)) for name, array in values.items()}
        estimates: Estimates = {name: (_DIMENSIONS[name], draws.estimate(array)) for name, array in values.items()}
        outputs = variables(estimates)
        if not self._is_simulated:
            outputs = {name: outputs[name] for name in estimates}
        outputs["alarm_rule"] = Variable(("component",), np.array(alarm_rules))
        outputs["cost_by_replicate"] = Variable(("replicate",), values["cost"])
        outputs["sensor"] = Variable(("component",), np.array(problem.sensor_names(tuple(c.sensor for c in courses))))
        labels: dict[str, tuple[Label, ...]] = {
            "component": problem.system.names,
            "expense": SYSTEM_PARTS,
            "time": tuple(map(problem.timing.time_of, range(1, problem.steps + 1))),
            "replicate": tuple(range(draws.REPLICATES)),
        }
        return join([along("strategy", label, Result(labels, outputs)), self._policies(label, courses)])

    def _replicate(
        self, number: int, outcomes: Sequence[_Outcome], alternatives: Mapping[tuple[str, int], _Outcome]
    ) -> dict[str, Floats]:
        problem = self._problem
        expectations = self._replicates[number]
        weights = self._rule.weights.ravel()

        def own(array: Floats) -> Floats:
            return np.asarray(array[..., number % array.shape[-1]])

        probabilities = np.zeros((len(outcomes), int(problem.system.best.max()) + 1, len(weights)))
        for row, outcome in zip(probabilities, outcomes, strict=True):
            row[: len(outcome.probabilities)] = own(outcome.probabilities)
        outage, shortfall = expectations.means(probabilities)
        system_parts = [problem.outage_cost * outage @ weights, problem.shortfall_cost * shortfall @ weights]
        own_parts = np.array([own(outcome.parts) for outcome in outcomes])
        parts = np.concatenate([own_parts.sum(axis=0), system_parts])

        conditionals = expectations.conditionals(probabilities, problem.outage_cost, problem.shortfall_cost)
        at_best = conditionals[np.arange(len(outcomes)), problem.system.best]
        excess = conditionals - at_best[:, None]
        importance = (probabilities * excess).sum(axis=1) @ weights
        rises = {name: np.zeros(len(outcomes)) for name in ("sensor_gain", "alarm_excess")}
        for (name, k), alternative in alternatives.items():
            other = own(alternative.probabilities)
            other_cost = own(alternative.parts).sum() + (other * excess[k, : len(other)]).sum(axis=0) @ weights
            rises[name][k] = other_cost - own_parts[k].sum() - importance[k]

        def by_step(by_point: Floats) -> Floats:
            return np.asarray(by_point.reshape(*by_point.shape[:-1], problem.steps, -1) @ self._rule.shares)

        inspections, preventive, corrective = np.array([own(outcome.counts) for outcome in outcomes]).T
        return {
            "cost": np.asarray(parts.sum()),
            "cost_part": parts,
            "availability": 1 - by_step(outage),
            "own_cost": own_parts.sum(axis=1),
            "importance": importance,
            "failed_share": by_step(probabilities[:, 0]).mean(axis=-1),
            "inspection_count": inspections,
            "preventive_count": preventive,
            "corrective_count": corrective,
            **rises,
        }

    def _policies(self, label: str, courses: Sequence[Course]) -> Result:
        results = []
        for responder, course in zip(self._descent.responders, courses, strict=True):
            member = responder.member
            known = member.information(course.sensor)
            stored = StoredPolicy(course.policy.graph, edge_flows(member.dynamics, known, course.policy), known.names)
            component = member.unit.component
            results.append(along("component", component.name, policy_result(component, {label: stored})))
        return join(results, "component")


_DIMENSIONS: dict[str, tuple[str, ...]] = {
    "cost": (),
    "cost_part": ("expense",),
    "availability": ("time",),
    **dict.fromkeys(
        [
            "own_cost",
            "importance",
            "failed_share",
            "inspection_count",
            "preventive_count",
            "corrective_count",
            "sensor_gain",
            "alarm_excess",
        ],
        ("component",),
    ),
}
