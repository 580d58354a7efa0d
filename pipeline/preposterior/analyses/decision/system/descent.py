"""Improves the components' policies one at a time until none gains, from several starts.

That is block coordinate descent, and it ends at a local optimum. A redundant system does best by keeping some
components and letting others go, so the starts differ in which ones they keep.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from preposterior.analyses.decision.names import NO_INSPECTION, OPTIMAL, PERIODIC
from preposterior.analyses.decision.system.members import Member, quadrature
from preposterior.analyses.decision.system.problem import SystemProblem
from preposterior.analyses.decision.system.responses import Course, Responder
from preposterior.arrays import Floats, Integers
from preposterior.estimation.monte_carlo.sample_sizes import power_below
from preposterior.policies import draws
from preposterior.policies.problem import DEFAULT_BELIEFS, Accuracy
from preposterior.structure.expectations import shortfall_expectations

# The search takes so many quadrature nodes in a step: fewer if the structure is sampled, since each then costs more.
_NODES = 3
_NODES_IF_SAMPLED = 2
_TRAINING_DRAWS = 32
_FEWEST_TRAINING_DRAWS = 8
_PASSES = 2
_POLISHING_PASSES = 12
_MOST_SWEEPS = 30
_MOST_SWEEPS_IF_SAMPLED = 5
# A component is left alone until what its states cost has moved by this share of its own problem's cost.
_NOTABLE_CHANGE = 0.01
_START_STREAM = 7

# This returns a component's new course, given its number, its course, its states' costs and a seed.
Respond = Callable[[int, Course, Floats, int], Course]


class Descent:
    """The search on one system's training draws. `courses` always have a course for each component."""

    def __init__(self, problem: SystemProblem, accuracy: Accuracy) -> None:
        self.problem = problem
        self._accuracy = accuracy
        self._expectations = shortfall_expectations(problem.system, problem.demand, accuracy.seed)
        self.is_exact = self._expectations.is_exact
        rule = quadrature(problem.units[0], _NODES if self.is_exact else _NODES_IF_SAMPLED)
        count = max(power_below(_TRAINING_DRAWS * accuracy.beliefs / DEFAULT_BELIEFS), _FEWEST_TRAINING_DRAWS)
        joint = draws.joint_rates(
            problem.dependent_components, count, accuracy.seed, len(problem.units), is_training=True
        )
        joint_draws = count if joint else 1
        self._weights = rule.point_weights(joint_draws)
        self.responders = []
        for stream, unit in enumerate(problem.units):
            name = unit.component.name
            rates = joint[name] if name in joint else draws.training_rates(unit.component, count, accuracy.seed, stream)
            member = Member(unit, rates, rule, joint_draws, is_dependent=name in joint)
            self.responders.append(Responder(member, accuracy.beliefs))

    def probabilities(self, courses: Sequence[Course]) -> Floats:
        """Return the probabilities (component, state, point)."""
        most_states = max(len(course.probabilities) for course in courses)
        probabilities = np.zeros((len(courses), most_states, len(self._weights)))
        for row, course in zip(probabilities, courses, strict=True):
            row[: len(course.probabilities)] = course.probabilities
        return probabilities

    @property
    def has_inspections(self) -> bool:
        return any(unit.component.costs.inspections for unit in self.problem.units)

    def cost(self, courses: Sequence[Course]) -> float:
        """Return the whole expected cost, without the sensors' offers."""
        weights = np.outer([self.problem.outage_cost, self.problem.shortfall_cost], self._weights)
        system_cost, _ = self._expectations.total(self.probabilities(courses), weights)
        return system_cost + sum(course.own_cost for course in courses)

    def cost_rates(self, probabilities: Floats, component: int) -> Floats:
        """Return what each state of a component costs the system (state, point), beyond what its cheapest does."""
        problem = self.problem
        rates = self._expectations.conditional(probabilities, component, problem.outage_cost, problem.shortfall_cost)
        rates = rates[: problem.units[component].component.states]
        return np.asarray(rates - rates.min(axis=0))

    def value(self, course: Course, cost_rates: Floats) -> float:
        """Return the cost of a course in its component's own problem."""
        return course.own_cost + float((course.probabilities * cost_rates).sum(axis=0) @ self._weights)

    def descend(
        self, courses: Sequence[Course], order: Sequence[int], respond: Respond, *, settled: Sequence[Course] = ()
    ) -> list[Course]:
        """Let the components respond in this order, again and again, until a sweep gains less than the gap.

        If some courses are known to be `settled`, a component that still has its own from there rests until its costs
        move.
        """
        courses = list(courses)
        probabilities = self.probabilities(courses)
        settled_for: dict[int, Floats] = {}
        if settled:
            before = self.probabilities(settled)
            settled_for = {k: self.cost_rates(before, k) for k in order if courses[k] is settled[k]}
        for sweep in range(_MOST_SWEEPS if self.is_exact else _MOST_SWEEPS_IF_SAMPLED):
            gain = 0.0
            scale = 0.0
            for k in order:
                rates = self.cost_rates(probabilities, k)
                value = self.value(courses[k], rates)
                scale += value
                if (
                    k in settled_for
                    and np.ptp(rates - settled_for[k], axis=0) @ self._weights <= _NOTABLE_CHANGE * value
                ):
                    continue
                response = respond(k, courses[k], rates, self._accuracy.seed + sweep)
                saving = value - self.value(response, rates)
                settled_for.pop(k, None)
                if saving <= self._accuracy.gap * value:
                    settled_for[k] = rates
                if saving > 0:
                    gain += saving
                    courses[k] = response
                    probabilities[k, : len(rates)] = response.probabilities
            if gain <= self._accuracy.gap * scale:
                break
        return courses

    def by_policies(self, k: int, course: Course, rates: Floats, seed: int) -> Course:
        return self.responders[k].improved(course, rates, _PASSES, seed)

    def polished(self, courses: Sequence[Course]) -> list[Course]:
        """Search further from the best courses, so that what a longer search finds is not credited to a sensor."""

        def respond(k: int, course: Course, rates: Floats, seed: int) -> Course:
            return self.responders[k].improved(course, rates, _POLISHING_PASSES, seed + _MOST_SWEEPS)

        return self.descend(courses, self.dearest_first.tolist(), respond)

    def _by_rules(self, k: int, course: Course, rates: Floats, seed: int) -> Course:
        return self.responders[k].best_rule(rates)

    def _by_blind_policies(self, k: int, course: Course, rates: Floats, seed: int) -> Course:
        return self.responders[k].improved(course, rates, _PASSES, seed, may_inspect=False)

    def critical_rates(self, component: int) -> Floats:
        """Return costs (state, point) for a component as if the system failed with it."""
        problem = self.problem
        capacity = np.array(problem.system.capacities[component])
        lost = capacity.max() - capacity
        by_state = problem.outage_cost * lost / (lost.max() or 1) + problem.shortfall_cost * lost
        return np.outer(by_state, np.ones(len(self._weights)))

    @cached_property
    def _kept(self) -> list[Course]:
        return [responder.best_rule(self.critical_rates(k)) for k, responder in enumerate(self.responders)]

    @cached_property
    def dearest_first(self) -> Integers:
        """The components in an order that their names do not affect: by their upkeep, and then their weight."""
        probabilities = self.probabilities(self._kept)
        weights = [self.cost_rates(probabilities, k).sum() for k in range(len(self._kept))]
        own_costs = [course.own_cost for course in self._kept]
        return np.lexsort(-np.array([weights, own_costs], np.float32))

    def _start(self, number: int) -> tuple[list[Course], list[int]]:
        """Return a start's courses, and the order in which the components respond.

        The first start keeps every component, and lets the dearest to keep respond first, so that those are let go. The
        second keeps only the cheaper half. The others keep a random set.
        """
        count = len(self.responders)
        dearest_first = self.dearest_first
        if number == 0:
            return self._kept, dearest_first.tolist()
        rng = np.random.default_rng([_START_STREAM, self._accuracy.seed, number])
        order = dearest_first if number == 1 else rng.permutation(dearest_first)
        let_go = count // 2 if number == 1 else int(rng.integers(count + 1))
        courses = list(self._kept)
        for k in order[:let_go]:
            courses[k] = self.responders[k].neglect()
        # Those that are kept respond first, so that they come to make up for the others.
        return courses, np.roll(order, -let_go).tolist()

    def from_start(self, number: int) -> dict[str, list[Course]]:
        """Return the courses of each strategy from one start."""
        courses, order = self._start(number)
        periodic = self.descend(courses, order, self._by_rules)

        blind = list(periodic)
        probabilities = self.probabilities(blind)
        for k in order:
            blind[k] = self.responders[k].best_rule(self.cost_rates(probabilities, k), may_inspect=False)
            probabilities[k, : len(blind[k].probabilities)] = blind[k].probabilities
        blind = self.descend(blind, order, self._by_blind_policies)

        optimal = blind
        if self.has_inspections:
            optimal = self.descend(min(periodic, blind, key=self.cost), order, self.by_policies)
        return {NO_INSPECTION: blind, PERIODIC: periodic, OPTIMAL: optimal}
