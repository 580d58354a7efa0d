"""Evaluates a system's policies on fresh draws of the rates, and describes them as a result.

Each replicate takes its own draws of every component, and its own samples of a structure that is not exact. The cost is
linear in the probabilities of each independent component, so those enter as means. The dependent ones enter draw by
draw, and the cost is averaged last. So each replicate's cost is unbiased.
"""

import hashlib
import math
import pickle
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from preposterior.analyses.decision.names import NO_INSPECTION, PERIODIC
from preposterior.analyses.decision.stored_policies import StoredPolicy, policy_result
from preposterior.analyses.decision.system.descent import Descent
from preposterior.analyses.decision.system.members import Member, StepQuadrature, quadrature
from preposterior.analyses.decision.system.problem import SYSTEM_PARTS, SystemProblem
from preposterior.analyses.decision.system.responses import Course
from preposterior.arrays import Floats
from preposterior.engine.protocol import Label, Result, Variable
from preposterior.engine.store.joining import along, join
from preposterior.estimation.monte_carlo.labelling import Estimates, variables
from preposterior.estimation.monte_carlo.sample_sizes import power_below
from preposterior.policies import draws
from preposterior.policies.assessment import edge_flows
from preposterior.policies.doubts import leaving_rates
from preposterior.policies.graph import choices_by_step
from preposterior.policies.hidden_states import HiddenStates
from preposterior.policies.problem import Accuracy
from preposterior.structure.expectations import Expectations, shortfall_expectations

_RISES = ("sensor_gain", "alarm_excess")
_FEWEST_NODES = 8
_MOST_NODES = 32
_NODES_IF_SAMPLED = 3
# A block of joint draws has at most so many probabilities of one state.
_NUMBERS_IN_A_BLOCK = 2**19
_DRAWS_FOR_LOSSES = 256
_NODES_FOR_LOSSES = 3


class _Outcome(NamedTuple):
    """What one component's course leads to under some draws."""

    probabilities: Floats  # (state, point)
    parts: Floats  # (part, draw)
    counts: Floats  # (3,): inspections, actions before a failure, and actions after one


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
        self._rates = draws.joint_rates(
            problem.dependent_components, accuracy.samples, accuracy.seed, len(problem.units), is_training=False
        )
        self._dependent_names = set(self._rates)
        for k, component in enumerate(unit.component for unit in problem.units):
            if component.name not in self._rates:
                self._rates[component.name] = draws.evaluation_rates(component, accuracy.samples, accuracy.seed, k)

    def _outcome(self, member: Member, course: Course) -> _Outcome:
        known = member.information(course.sensor)
        made = choices_by_step(member.dynamics.process(known), course.policy, self._problem.steps)
        discounted = np.tensordot(member.timing.discounts(len(made)), made, 1)
        parts = (member.dynamics.part_costs(known) * discounted).sum(axis=(1, 2))
        totals = made.sum(axis=0).mean(axis=-1)
        actions = member.dynamics.action_count
        jobs = totals[1:actions].sum(axis=0) @ member.dynamics.hidden.as_unit_states
        return _Outcome(member.probabilities(made), parts, np.array([totals[actions:].sum(), jobs[1:].sum(), jobs[0]]))

    def _blocks(self, rule: StepQuadrature, count: int) -> list[slice]:
        """Cut a power of two of joint draws into equal blocks that take little memory."""
        size = min(power_below(_NUMBERS_IN_A_BLOCK / rule.weights.size / len(self._problem.units)), count)
        return [slice(first, first + size) for first in range(0, count, size)]

    def _replicate_values(
        self, courses: Sequence[Course], alternatives: Mapping[tuple[str, int], Course]
    ) -> Iterator[dict[str, Floats]]:
        """Yield the values of each replicate."""
        units = self._problem.units
        blocks = [slice(0, 1)]
        if self._dependent_names:
            blocks = self._blocks(self._rule, self._accuracy.samples // draws.REPLICATES)
        joint_draws = blocks[0].stop
        wanted = {**{("", k): course for k, course in enumerate(courses)}, **alternatives}
        outcomes: dict[tuple[str, int], _Outcome] = {}
        for number, expectations in enumerate(self._replicates):
            by_block = []
            for block in blocks:
                for k, unit in enumerate(units):
                    is_dependent = unit.component.name in self._dependent_names
                    is_new = is_dependent or (block.start == 0 and (number == 0 or unit.is_uncertain))
                    if not is_new:
                        continue
                    rates = self._rates[unit.component.name][number :: draws.REPLICATES]
                    rates = rates[block] if is_dependent else rates
                    member = Member(unit, rates, self._rule, joint_draws, is_dependent=is_dependent)
                    for key in [(name, k) for name in ("", *_RISES) if (name, k) in wanted]:
                        outcomes[key] = self._outcome(member, wanted[key])
                by_block.append(self._values(expectations, outcomes, joint_draws))
            yield {name: np.mean([values[name] for values in by_block], axis=0) for name in by_block[0]}

    def _costs_by_draw(self, courses: Sequence[Course]) -> Floats:
        """Return the whole cost under each of a few draws of all the rates."""
        problem = self._problem
        rule = quadrature(problem.units[0], _NODES_FOR_LOSSES)
        count = min(_DRAWS_FOR_LOSSES, self._accuracy.samples)
        costs = np.zeros(count)
        for block in self._blocks(rule, count):
            size = block.stop - block.start
            outcomes = []
            for unit, course in zip(problem.units, courses, strict=True):
                rates = self._rates[unit.component.name]
                rates = np.resize(rates, (count, rates.shape[1]))[block] if unit.is_uncertain else rates
                outcomes.append(self._outcome(Member(unit, rates, rule, size, is_dependent=unit.is_uncertain), course))
            means = self._replicates[0].means(self._padded(outcomes))
            by_point = problem.outage_cost * means[0] + problem.shortfall_cost * means[1]
            costs[block] = rule.weights.ravel() @ by_point.reshape(-1, size)
            costs[block] += sum(outcome.parts.sum(axis=0) for outcome in outcomes)
        return costs

    def _padded(self, outcomes: Sequence[_Outcome]) -> Floats:
        """Return the probabilities (component, state, point)."""
        points = outcomes[0].probabilities.shape[1]
        probabilities = np.zeros((len(outcomes), int(self._problem.system.best.max()) + 1, points))
        for row, outcome in zip(probabilities, outcomes, strict=True):
            row[: len(outcome.probabilities)] = outcome.probabilities
        return probabilities

    def describe(self, label: str, courses: Sequence[Course], without_sensor: Mapping[int, Course] = {}) -> Result:
        """Return the result of some courses, at this label of `strategy`.

        `sensor_gain` is what the cost would rise by if one component took its course `without_sensor`.
        `alarm_excess` is the same if one component with a sensor followed its best alarm rule.
        """
        problem = self._problem
        alternatives = {("sensor_gain", k): course for k, course in without_sensor.items()}
        alarm_rules = [""] * len(courses)
        probabilities = self._descent.probabilities(courses)
        for k in np.flatnonzero([course.sensor for course in courses]).tolist():
            cost_rates = self._descent.cost_rates(probabilities, k)
            alarm_rules[k], by_alarms = self._descent.responders[k].alarm_rule(courses[k].sensor, cost_rates)
            alternatives["alarm_excess", k] = by_alarms
        known = _known_values(problem, self._accuracy)
        key = (_checksum([*courses, *alternatives.values()]), *alternatives)
        by_replicate = known.get(key) or known.setdefault(key, list(self._replicate_values(courses, alternatives)))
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
        if problem.is_uncertain and self._descent.is_exact and label not in (NO_INSPECTION, PERIODIC):
            outputs["cost_by_draw"] = Variable(("draw",), self._costs_by_draw(courses))
            labels["draw"] = tuple(range(len(outputs["cost_by_draw"].values)))
        return join([along("strategy", label, Result(labels, outputs)), self._policies(label, courses)])

    def _values(
        self, expectations: Expectations, all_outcomes: Mapping[tuple[str, int], _Outcome], joint_draws: int
    ) -> dict[str, Floats]:
        """The outcome of a component's own course has an empty name, and those of its alternatives are `_RISES`."""
        problem = self._problem
        weights = self._rule.point_weights(joint_draws)
        outcomes = [all_outcomes["", k] for k in range(len(problem.units))]
        probabilities = self._padded(outcomes)
        prices = np.array([problem.outage_cost, problem.shortfall_cost])
        outage, shortfall = expectations.means(probabilities)
        own_parts = np.array([outcome.parts.mean(axis=1) for outcome in outcomes])
        parts = np.concatenate([own_parts.sum(axis=0), prices * [outage @ weights, shortfall @ weights]])

        conditionals = expectations.conditionals(probabilities, problem.outage_cost, problem.shortfall_cost)
        at_best = conditionals[np.arange(len(outcomes)), problem.system.best]
        excess = conditionals - at_best[:, None]
        importance = (probabilities * excess).sum(axis=1) @ weights
        extras = {name: np.zeros(len(outcomes)) for name in _RISES}
        for (name, k), (other, other_parts, _) in all_outcomes.items():
            if name:
                other_cost = other_parts.mean(axis=1).sum() + (other * excess[k, : len(other)]).sum(axis=0) @ weights
                extras[name][k] = other_cost - own_parts[k].sum() - importance[k]

        def by_node(by_point: Floats) -> Floats:
            return np.asarray(by_point.reshape(*by_point.shape[:-1], -1, joint_draws).mean(axis=-1))

        def by_step(by_point: Floats) -> Floats:
            return np.asarray(by_node(by_point).reshape(*by_point.shape[:-1], problem.steps, -1) @ self._rule.shares)

        if self._dependent_names:
            independent = prices @ expectations.means(by_node(probabilities)) @ self._rule.weights.ravel()
            extras["cost_if_independent"] = np.asarray(own_parts.sum() + independent)
        inspections, preventive, corrective = np.array([outcome.counts for outcome in outcomes]).T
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
            **extras,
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


@lru_cache(maxsize=2)
def _known_values(problem: SystemProblem, accuracy: Accuracy) -> dict[Hashable, list[dict[str, Floats]]]:
    """Return the values that this process has found so far. Many starts and strategies end at the same policies."""
    return {}


def _checksum(courses: Sequence[Course]) -> bytes:
    return hashlib.sha256(b"".join(pickle.dumps((course.sensor, course.policy)) for course in courses)).digest()


_DIMENSIONS: dict[str, tuple[str, ...]] = {
    "cost": (),
    "cost_if_independent": (),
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
