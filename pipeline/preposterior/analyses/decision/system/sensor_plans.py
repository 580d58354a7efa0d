"""Finds the policies for a plan of sensors, and searches locally for the best plan within a budget."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from preposterior.analyses.decision.system.descent import Descent
from preposterior.analyses.decision.system.problem import Plan, Prices
from preposterior.analyses.decision.system.responses import Course
from preposterior.arrays import Floats
from preposterior.policies.information import is_uninformative
from preposterior.structure.system import with_rounding

# A component that has just got or lost a sensor gets this many passes of the search.
_PASSES = 4
_MOST_ROUNDS = 12
# A plan replaces another only if it saves this share of the cost.
_LEAST_SAVING = 1e-4
_ROUNDING = 1e-9
# The knapsack keeps at most this many partial plans.
_MOST_PARTIAL_PLANS = 2000


def plan_of(courses: Sequence[Course]) -> Plan:
    return tuple(course.sensor for course in courses)


def _total(prices: Sequence[Sequence[float]], plan: Plan) -> float:
    return sum(by_sensor[sensor] for by_sensor, sensor in zip(prices, plan, strict=True))


class SensorSearch:
    """The search for sensors, from the `base` courses, which are the best that were found with none."""

    def __init__(self, descent: Descent, base: Sequence[Course], seed: int) -> None:
        self._descent = descent
        self._base = base
        self._seed = seed

    def _response(self, k: int, sensor: int, cost_rates: Floats) -> Course:
        responder = self._descent.responders[k]
        return responder.improved(responder.with_sensor(self._base[k], sensor), cost_rates, _PASSES, self._seed)

    def _settled(self, courses: Sequence[Course], before: Sequence[Course]) -> list[Course]:
        """Descend from courses that differ from some settled ones. The unchanged components respond first."""
        order = sorted(self._descent.dearest_first.tolist(), key=lambda k: courses[k] is not before[k])
        return self._descent.descend(courses, order, self._descent.by_policies, settled=before)

    def for_plan(self, plan: Plan) -> list[Course]:
        """Return the best courses for a plan.

        A sensor whose readings say nothing is left out of the search, and its component then ignores it.
        """
        informative = tuple(sensor if self._is_informative(k, sensor) else 0 for k, sensor in enumerate(plan))
        courses = self._for_informative_plan(informative) if any(informative) else list(self._base)
        for k, sensor in enumerate(plan):
            if sensor != informative[k]:
                courses[k] = self._descent.responders[k].with_sensor(courses[k], sensor)
        return courses

    def _is_informative(self, k: int, sensor: int) -> bool:
        member = self._descent.responders[k].member
        return not is_uninformative(member.unit.component, member.information(sensor))

    def _for_informative_plan(self, plan: Plan) -> list[Course]:
        """A sensor may make it pay to keep a component that was let go. So a second start keeps each that has one."""
        descent = self._descent
        probabilities = descent.probabilities(self._base)
        as_before = list(self._base)
        kept = list(self._base)
        for k in filter(plan.__getitem__, descent.dearest_first.tolist()):
            as_before[k] = self._response(k, plan[k], descent.cost_rates(probabilities, k))
            probabilities[k, : len(as_before[k].probabilities)] = as_before[k].probabilities
            kept[k] = self._response(k, plan[k], descent.critical_rates(k))
        return min((self._settled(courses, self._base) for courses in (as_before, kept)), key=descent.cost)

    def without_each_sensor(self, courses: Sequence[Course]) -> dict[int, Course]:
        """Return the best response with no sensor of each component that has one."""
        probabilities = self._descent.probabilities(courses)
        with_sensor = np.flatnonzero(plan_of(courses)).tolist()
        return {k: self._response(k, 0, self._descent.cost_rates(probabilities, k)) for k in with_sensor}

    def better_without_sensors(
        self, courses: Sequence[Course], without_sensor: Mapping[int, Course]
    ) -> list[Course] | None:
        """Return what a plan's courses become `without_sensor`, if that is cheaper than the base.

        Fitting a sensor can move the search to a better local optimum, which the sensor must not be credited with.
        """
        descent = self._descent
        stripped = [without_sensor.get(k, course) for k, course in enumerate(courses)]
        if descent.cost(stripped) >= descent.cost(self._base) * (1 - _ROUNDING):
            return None
        return self._settled(stripped, courses)

    def within_budget(self, prices: Prices, budget: float) -> list[Course]:
        """Return the courses of the best plan that is found within a budget.

        Each round values every sensor with the other components' policies fixed. It tries the plans that those values
        suggest, from the boldest, and moves to the first that really costs less once the policies have settled.
        """
        descent = self._descent
        courses = list(self._base)
        least_cost = descent.cost(courses)
        tried = {plan_of(courses)}
        for _ in range(_MOST_ROUNDS):
            options, savings = self._options(courses, prices, budget)
            for plan in _proposals(plan_of(courses), savings, prices.purchase, budget):
                if plan in tried or _total(savings, plan) <= _LEAST_SAVING * least_cost:
                    continue
                tried.add(plan)
                settled = self._settled([options[k][sensor] for k, sensor in enumerate(plan)], courses)
                cost = descent.cost(settled) + _total(prices.whole, plan)
                if cost < least_cost * (1 - _LEAST_SAVING):
                    courses = settled
                    least_cost = cost
                    break
            else:
                break
        return courses

    def _options(
        self, courses: Sequence[Course], prices: Prices, budget: float
    ) -> tuple[list[dict[int, Course]], list[list[float]]]:
        """Return each component's response with each sensor that it can afford, and what changing to that saves."""
        descent = self._descent
        probabilities = descent.probabilities(courses)
        options = []
        savings = []
        for k, course in enumerate(courses):
            responses = {course.sensor: course}
            by_sensor = [-np.inf] * len(prices.whole[k])
            by_sensor[course.sensor] = 0.0
            affordable = [sensor for sensor, price in enumerate(prices.purchase[k]) if price <= with_rounding(budget)]
            affordable = [sensor for sensor in affordable if sensor == 0 or self._is_informative(k, sensor)]
            if len(affordable) > 1:
                rates = descent.cost_rates(probabilities, k)
                present = descent.value(course, rates) + prices.whole[k][course.sensor]
                for sensor in set(affordable) - {course.sensor}:
                    responses[sensor] = self._response(k, sensor, rates)
                    by_sensor[sensor] = present - descent.value(responses[sensor], rates) - prices.whole[k][sensor]
            options.append(responses)
            savings.append(by_sensor)
        return options, savings


def _proposals(
    plan: Plan, savings: Sequence[Sequence[float]], prices: Sequence[Sequence[float]], budget: float
) -> Iterator[Plan]:
    """Yield the plans that would be the best if the savings added up, with ever fewer changes allowed.

    Savings do not add up where components stand in for each other. So only a half of the boldest plan's new sensors
    are then allowed, and then a quarter, down to the one that saves most.
    """
    boldest = _knapsack(savings, prices, budget)
    yield boldest
    changed = [k for k in range(len(plan)) if boldest[k] != plan[k] and savings[k][boldest[k]] > 0]
    changed.sort(key=lambda k: -savings[k][boldest[k]])
    while len(changed) > 1:
        changed = changed[: len(changed) // 2]
        allowed = [
            [saving if k in changed or saving <= 0 else -np.inf for saving in by_sensor]
            for k, by_sensor in enumerate(savings)
        ]
        yield _knapsack(allowed, prices, budget)


def _knapsack(savings: Sequence[Sequence[float]], prices: Sequence[Sequence[float]], budget: float) -> Plan:
    """Solve the multiple-choice knapsack problem, by keeping the partial plans that no cheaper one beats."""
    spent = np.zeros(1)
    saved = np.zeros(1)
    steps = []
    for by_sensor, price in zip(savings, prices, strict=True):
        spent = np.add.outer(spent, price).ravel()
        saved = np.add.outer(saved, by_sensor).ravel()
        order = np.lexsort((-saved, spent))
        order = order[spent[order] <= with_rounding(budget)]
        best_before = np.maximum.accumulate(saved[order])
        front = order[np.append(True, saved[order][1:] > best_before[:-1])]
        front = front[np.unique(np.linspace(0, len(front) - 1, _MOST_PARTIAL_PLANS).round().astype(int))]
        steps.append(np.divmod(front, len(price)))
        spent = spent[front]
        saved = saved[front]
    position = int(saved.argmax())
    plan = []
    for parents, sensors in reversed(steps):
        plan.append(int(sensors[position]))
        position = parents[position]
    return tuple(reversed(plan))
