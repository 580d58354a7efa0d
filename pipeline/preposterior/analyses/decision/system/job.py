"""The job of `system-decision` at one demand.

The first chunks are the starts, of which the best is kept for each strategy. While only one of them has reached the
least cost, more follow. The next chunk polishes the best policies with no sensor.

Each further chunk takes those, and finds the policies for one plan of sensors, or else searches for the best plan
within one budget. That search may come upon better policies that need no sensor, and `optimal` then gets them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np

from preposterior.analyses.decision.inputs import inputs_in_words
from preposterior.analyses.decision.names import NO_INSPECTION, OPTIMAL, PERIODIC, WITHOUT_SENSOR
from preposterior.analyses.decision.stored_policies import rule_result, timing_variables
from preposterior.analyses.decision.system.problem import NO_PLAN_NAME, Prices, SystemProblem
from preposterior.arrays import Flags, Floats, Integers
from preposterior.caveats import Caveat
from preposterior.engine.encoding import result_as_array, result_of_array
from preposterior.engine.protocol import Job, Result, Sums, Variable
from preposterior.engine.store.joining import along, join
from preposterior.errors import listed
from preposterior.estimation.monte_carlo import labelling
from preposterior.key_marks import Setting
from preposterior.policies import doubts, draws
from preposterior.policies.problem import Accuracy
from preposterior.structure.system import with_rounding

if TYPE_CHECKING:
    from preposterior.analyses.decision.system.descent import Descent
    from preposterior.analyses.decision.system.evaluation import Evaluation
    from preposterior.analyses.decision.system.responses import Course

# These are for one component and one step.
_SECONDS_PER_START = 6e-4
_SECONDS_PER_PLAN = 4e-4
_SECONDS_PER_BUDGET = 7e-4
_SLOWING_BY_UNCERTAINTY = 5
_MOST_LIKE_WARNINGS = 3
# The policies from which the sensors' searches start have this name among the sums. No strategy or plan can have it.
_BASE = "(base)"
_START = "(start)"
_MOST_NAMED = 5
# Starts agree if their costs are within this share. Until the best ones do, there are up to so many times as many.
_AGREEMENT = 2e-3
_STARTS_THAT_AGREE = 2
_MOST_TIMES_THE_STARTS = 4
_FURTHER_STARTS_AT_ONCE = 2


class Budgets(NamedTuple):
    """The rising `limits` on the sensors' purchase prices, for a system whose plans are too many to list."""

    limits: tuple[float, ...]
    prices: Prices


@dataclass(frozen=True)
class SystemDecision(Job):
    """With no `budgets` every plan is tried, so that the sensors' prices are in no key."""

    problem: SystemProblem
    accuracy: Accuracy
    starts: int
    budgets: Annotated[Budgets | None, Setting("budget or a sensor's cost")]
    may_start_again: Annotated[bool, Setting("starts")] = False

    def _start_count(self, sums: Sums) -> int:
        """Return how many starts are needed, as far as those that have been made can tell."""
        count = self.starts
        while self.may_start_again and count < _MOST_TIMES_THE_STARTS * self.starts:
            if f"{_START}{count - 1}/cost" not in sums:
                break
            if _agree([float(sums[f"{_START}{number}/cost"]) for number in range(count)]):
                break
            count += _FURTHER_STARTS_AT_ONCE
        return count

    @property
    def _plan_chunks(self) -> int:
        return len(self.problem.all_plans() if self.budgets is None else self.budgets.limits)

    def is_adaptive(self) -> bool:
        return True

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        if sums is None:
            return self.starts + 1 + self._plan_chunks if done else self.starts
        starts = self._start_count(sums)
        if done < starts:
            return starts
        return starts + 1 if done == starts else starts + 1 + self._plan_chunks

    def estimated_seconds(self, chunk: int) -> float:
        later = _SECONDS_PER_PLAN if self.budgets is None else _SECONDS_PER_BUDGET
        seconds = (_SECONDS_PER_START if chunk <= self.starts else later) * len(self.problem.units) * self.problem.steps
        return seconds * _SLOWING_BY_UNCERTAINTY if self.problem.is_uncertain else seconds

    def broadcast(self, sums: Sums) -> Sums:
        return {"graphs": sums[f"{_BASE}/graphs"], "starts": np.array(self._start_count(sums))}

    def merge(self, earlier: Sums, later: Sums) -> Sums:
        """Keep the cheaper of two solutions that have the same name. Its sums are named `NAME/…`."""
        merged = dict(earlier)
        for key, values in later.items():
            cost = f"{key.rpartition('/')[0]}/cost"
            if cost not in earlier or later[cost] < earlier[cost]:
                merged[key] = values
        return merged

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        from preposterior.analyses.decision.system.descent import Descent
        from preposterior.analyses.decision.system.evaluation import Evaluation
        from preposterior.analyses.decision.system.sensor_plans import SensorSearch, plan_of

        descent = Descent(self.problem, self.accuracy)
        evaluation = Evaluation(descent, self.accuracy)
        starts = self.starts if chunk < self.starts else int(broadcast["starts"])
        if chunk < starts:
            return _sums_of_start(descent, evaluation, chunk)
        best_courses = _unpacked(descent, broadcast["graphs"])
        if chunk == starts:
            polished = descent.polished(best_courses)
            sums = _optimal_sums(evaluation, polished)
            return sums | _base_sums(descent, polished, sums[f"{OPTIMAL}/cost"])

        search = SensorSearch(descent, best_courses, self.accuracy.seed)
        position = chunk - starts - 1
        if self.budgets is None:
            courses = search.for_plan(self.problem.all_plans()[position])
        else:
            courses = search.within_budget(self.budgets.prices, self.budgets.limits[position])
        if not any(plan_of(courses)):
            return {}
        name = self.problem.plan_name(plan_of(courses))
        without_sensor = search.without_each_sensor(courses)
        sums = _solution_sums(name, evaluation.describe(name, courses, {} if self.budgets is None else without_sensor))
        better_base = search.better_without_sensors(courses, without_sensor)
        return sums if better_base is None else sums | _optimal_sums(evaluation, better_base)

    def finish(self, sums: Sums, done: int) -> Result:
        problem = self.problem
        solutions = [result_of_array(values) for key, values in sums.items() if key.endswith("/result")]
        result = join(solutions, "strategy")
        if self.budgets is None:
            result = self._with_gains_from_table(result)
        is_exact = bool(sums[f"{_BASE}/is_exact"])
        redundancy = {"is_redundant": Variable(("component",), self._is_redundant())}
        start_costs = sorted(float(sums[f"{_START}{number}/cost"]) for number in range(self._start_count(sums)))
        search = {
            "starts": Variable((), np.array(len(start_costs))),
            "search_error": Variable((), np.array(start_costs[1] - start_costs[0] if start_costs[1:] else np.nan)),
        }
        by_demand = {**result.variables, **redundancy, **search}
        result = along("demand", problem.demand, replace(result, variables=by_demand))
        variables = {**result.variables, **timing_variables(problem.timing)}
        variables["inputs"] = Variable(("component",), np.array([inputs_in_words(u.component) for u in problem.units]))
        variables["outage_price"] = Variable((), np.array(problem.outage_cost))
        variables["shortfall_price"] = Variable((), np.array(problem.shortfall_cost))
        return Result(result.labels, variables, warnings=tuple(self._warnings(result, is_exact=is_exact)))

    def _with_gains_from_table(self, result: Result) -> Result:
        """Give each sensor of each plan its gain over the plan that lacks it."""
        problem = self.problem
        costs = result.variables["cost_by_replicate"].values
        row_of = {label: row for row, label in enumerate(result.labels["strategy"])}
        row_of[NO_PLAN_NAME] = row_of[OPTIMAL]
        gains = np.zeros((len(costs), len(problem.units), draws.REPLICATES))
        for plan in problem.all_plans():
            row = row_of[problem.plan_name(plan)]
            for k in np.flatnonzero(plan).tolist():
                gains[row, k] = costs[row_of[problem.plan_name((*plan[:k], 0, *plan[k + 1 :]))]] - costs[row]
        estimates = labelling.variables({"sensor_gain": (("strategy", "component"), draws.estimate(gains))})
        return replace(result, variables={name: estimates.get(name, old) for name, old in result.variables.items()})

    def _is_redundant(self) -> Flags:
        """Return whether the demand is met without each component, when all the others are at their best."""
        system = self.problem.system
        states = np.where(np.eye(len(system.names), dtype=bool), 0, system.best)
        return np.asarray(with_rounding(system.evaluate(states)) >= self.problem.demand)

    def _warnings(self, result: Result, *, is_exact: bool) -> list[Caveat]:
        problem = self.problem
        timing = problem.timing
        warnings = []
        if not is_exact:
            warnings.append(
                Caveat(
                    "sampled-structure",
                    "At a demand of {demand:g} the structure is too large to evaluate exactly, so it is "
                    "sampled. The policies may then overlook an outage whose chance is under about 1 in 1,000.",
                    demand=problem.demand,
                )
            )
        long_steps = [warning for unit in problem.units for warning in doubts.about_step(unit.component, timing)]
        warnings += long_steps[:_MOST_LIKE_WARNINGS]

        # A component whose rule makes no visit gets no warning, since a system may well do best to let it go.
        intervals = result.variables["rule_interval"].values[0]
        tried = list(map(timing.time_of, problem.units[0].intervals))
        for interval in np.unique(intervals[~np.isnan(intervals)]).tolist():
            names = listed([problem.system.names[k] for k in np.flatnonzero(intervals == interval)], _MOST_NAMED)
            warnings += doubts.about_best_interval(names, interval, tried, timing.horizon, timing.time_of(1))
        return warnings


def _agree(costs: Sequence[float]) -> bool:
    """Return whether enough starts have reached the least of their costs."""
    least = min(costs)
    return sum(cost <= least + _AGREEMENT * abs(least) for cost in costs) >= _STARTS_THAT_AGREE


def _sums_of_start(descent: "Descent", evaluation: "Evaluation", number: int) -> Sums:
    solutions = descent.from_start(number)
    results = {name: evaluation.describe(name, courses) for name, courses in solutions.items()}
    results[PERIODIC] = join([results[PERIODIC], _rules(descent, solutions[PERIODIC])])
    # On the fresh draws a simpler strategy may turn out cheaper, and `optimal` may follow it.
    cheapest = min(reversed(WITHOUT_SENSOR), key=lambda name: _cost(results[name]))
    sums = _optimal_sums(evaluation, solutions[cheapest], results[OPTIMAL] if cheapest == OPTIMAL else None)
    sums = _solution_sums(NO_INSPECTION, results[NO_INSPECTION]) | _solution_sums(PERIODIC, results[PERIODIC]) | sums
    sums[f"{_START}{number}/cost"] = sums[f"{OPTIMAL}/cost"]
    return sums | _base_sums(descent, solutions[cheapest], sums[f"{OPTIMAL}/cost"])


def _optimal_sums(evaluation: "Evaluation", courses: Sequence["Course"], described: Result | None = None) -> Sums:
    """Offer some courses as those of `optimal`, and of `no-inspection` too if they never inspect."""
    described = described or evaluation.describe(OPTIMAL, courses)
    sums = _solution_sums(OPTIMAL, described)
    if not described.variables["inspection_count"].values.any():
        sums |= _solution_sums(NO_INSPECTION, evaluation.describe(NO_INSPECTION, courses))
    return sums


def _base_sums(descent: "Descent", courses: Sequence["Course"], cost: Floats) -> Sums:
    return {f"{_BASE}/cost": cost, f"{_BASE}/graphs": _packed(courses), f"{_BASE}/is_exact": np.array(descent.is_exact)}


def _cost(result: Result) -> float:
    return float(result.variables["cost"].values[0])


def _solution_sums(name: str, result: Result) -> Sums:
    return {f"{name}/cost": np.array(_cost(result)), f"{name}/result": result_as_array(result)}


def _rules(descent: "Descent", courses: Sequence["Course"]) -> Result:
    results = []
    for responder, course in zip(descent.responders, courses, strict=True):
        assert course.rule is not None
        unit = responder.member.unit
        rule = rule_result(unit.component, unit.timing, responder.rule_space, course.rule)
        results.append(along("component", unit.component.name, rule))
    return join(results, "component")


def _packed(courses: Sequence["Course"]) -> Integers:
    """Return a row for each node of each graph: its component, its choice, its step, and then its successors."""
    width = max(course.policy.graph.successors.shape[1] for course in courses)
    rows = []
    for k, course in enumerate(courses):
        choices, successors, steps = course.policy.graph
        padded = np.pad(successors, ((0, 0), (0, width - successors.shape[1])), constant_values=-1)
        rows.append(np.column_stack([np.full(len(choices), k), choices, steps, padded]))
    return np.vstack(rows)


def _unpacked(descent: "Descent", rows: Integers) -> list["Course"]:
    by_component = np.split(rows.astype(np.int32), np.flatnonzero(np.diff(rows[:, 0])) + 1)
    return [
        responder.course_of_graph(nodes[:, 1].copy(), nodes[:, 3:].copy(), nodes[:, 2].copy())
        for responder, nodes in zip(descent.responders, by_component, strict=True)
    ]
