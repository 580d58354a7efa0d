"""The job of `system-decision` at one demand.

The first chunks are the starts, of which the best is kept for each strategy. The next chunk polishes the best policies
with no sensor. Each further chunk takes those, and finds the policies for one plan of sensors, or else searches for the
best plan within one budget.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, NamedTuple, Self

import numpy as np

from preposterior.analyses.decision.names import NO_INSPECTION, OPTIMAL, PERIODIC, WITHOUT_SENSOR
from preposterior.analyses.decision.stored_policies import rule_result, timing_variables
from preposterior.analyses.decision.system.problem import NO_PLAN_NAME, Prices, SystemProblem
from preposterior.arrays import Flags, Integers
from preposterior.engine.encoding import result_as_array, result_of_array
from preposterior.engine.joining import along, join
from preposterior.engine.protocol import Job, Reference, Result, Sums, Variable
from preposterior.errors import listed
from preposterior.estimation import labelling
from preposterior.key_marks import Setting
from preposterior.model.system import with_rounding
from preposterior.policies import doubts, draws
from preposterior.policies.problem import Accuracy

if TYPE_CHECKING:
    from xarray import Dataset

    from preposterior.analyses.decision.system.descent import Descent
    from preposterior.analyses.decision.system.evaluation import Evaluation
    from preposterior.analyses.decision.system.responses import Course

# These are for one component and one step.
_SECONDS_PER_START = 6e-4
_SECONDS_PER_PLAN = 4e-4
_SECONDS_PER_BUDGET = 7e-4
_SLOWING_BY_UNCERTAINTY = 5
_MOST_LIKE_WARNINGS = 3
_MOST_NAMED = 5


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

    def references(self) -> tuple[Reference, ...]:
        return self.problem.references()

    def with_upstream(self, datasets: Sequence["Dataset"]) -> Self:
        return replace(self, problem=self.problem.with_upstream(datasets))

    @property
    def _first_plan_chunk(self) -> int:
        return self.starts + 1

    @property
    def _plan_chunks(self) -> int:
        return len(self.problem.all_plans() if self.budgets is None else self.budgets.limits)

    def is_adaptive(self) -> bool:
        return True

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        whole = self._first_plan_chunk + self._plan_chunks
        if sums is None:
            return whole if done else self.starts
        if done < self.starts:
            return self.starts
        return self._first_plan_chunk if done == self.starts else whole

    def estimated_seconds(self, chunk: int) -> float:
        later = _SECONDS_PER_PLAN if self.budgets is None else _SECONDS_PER_BUDGET
        seconds = (
            (_SECONDS_PER_START if chunk < self._first_plan_chunk else later)
            * len(self.problem.units)
            * self.problem.steps
        )
        return seconds * _SLOWING_BY_UNCERTAINTY if self.problem.is_uncertain else seconds

    def broadcast(self, sums: Sums) -> Sums:
        return {"graphs": sums[f"{OPTIMAL}/graphs"]}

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
        if chunk < self.starts:
            return _sums_of_start(descent, evaluation, chunk)
        best_courses = _unpacked(descent, broadcast["graphs"])
        if chunk < self._first_plan_chunk:
            return _sums_of_polishing(descent, evaluation, best_courses)

        search = SensorSearch(descent, best_courses, self.accuracy.seed)
        position = chunk - self._first_plan_chunk
        if self.budgets is None:
            courses = search.for_plan(self.problem.all_plans()[position])
        else:
            courses = search.within_budget(self.budgets.prices, self.budgets.limits[position])
        if not any(plan_of(courses)):
            return {}
        name = self.problem.plan_name(plan_of(courses))
        without_sensor = {} if self.budgets is None else search.without_each_sensor(courses)
        return _solution_sums(name, evaluation.describe(name, courses, without_sensor))

    def finish(self, sums: Sums, done: int) -> Result:
        problem = self.problem
        solutions = [result_of_array(values) for key, values in sums.items() if key.endswith("/result")]
        result = join(solutions, "strategy")
        if self.budgets is None:
            result = self._with_gains_from_table(result)
        is_exact = bool(sums[f"{OPTIMAL}/is_exact"])
        redundancy = {"is_redundant": Variable(("component",), self._is_redundant())}
        result = along("demand", problem.demand, replace(result, variables={**result.variables, **redundancy}))
        variables = {**result.variables, **timing_variables(problem.timing)}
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

    def _warnings(self, result: Result, *, is_exact: bool) -> list[str]:
        problem = self.problem
        timing = problem.timing
        warnings = problem.correlation_warnings()
        if not is_exact:
            warnings.append(
                f"At a demand of {problem.demand:g} the structure is too large to evaluate exactly, so it is sampled. "
                "The policies may then overlook an outage whose chance is under about 1 in 1,000."
            )
        for unit in problem.units:
            warnings += [*unit.fits.warnings(), *doubts.about_readings(unit.component)]
        long_steps = [warning for unit in problem.units for warning in doubts.about_step(unit.component, timing)]
        warnings += long_steps[:_MOST_LIKE_WARNINGS]

        # A component whose rule makes no visit gets no warning, since a system may well do best to let it go.
        intervals = result.variables["rule_interval"].values[0]
        tried = list(map(timing.time_of, problem.units[0].intervals))
        for interval in np.unique(intervals[~np.isnan(intervals)]).tolist():
            names = listed([problem.system.names[k] for k in np.flatnonzero(intervals == interval)], _MOST_NAMED)
            warnings += doubts.about_best_interval(names, interval, tried, timing.horizon, timing.time_of(1))
        return warnings


def _sums_of_start(descent: "Descent", evaluation: "Evaluation", number: int) -> Sums:
    solutions = descent.from_start(number)
    results = {name: evaluation.describe(name, courses) for name, courses in solutions.items()}
    results[PERIODIC] = join([results[PERIODIC], _rules(descent, solutions[PERIODIC])])
    # On the fresh draws a simpler strategy may turn out cheaper, and `optimal` may follow it.
    cheapest = min(reversed(WITHOUT_SENSOR), key=lambda name: _cost(results[name]))
    if cheapest != OPTIMAL:
        results[OPTIMAL] = evaluation.describe(OPTIMAL, solutions[cheapest])
    sums = _optimal_courses_sums(descent, solutions[cheapest])
    for name, result in results.items():
        sums |= _solution_sums(name, result)
    return sums


def _sums_of_polishing(descent: "Descent", evaluation: "Evaluation", best_courses: Sequence["Course"]) -> Sums:
    courses = descent.polished(best_courses)
    sums = _optimal_courses_sums(descent, courses)
    for name in (OPTIMAL,) if descent.has_inspections else (OPTIMAL, NO_INSPECTION):
        sums |= _solution_sums(name, evaluation.describe(name, courses))
    return sums


def _optimal_courses_sums(descent: "Descent", courses: Sequence["Course"]) -> Sums:
    return {f"{OPTIMAL}/graphs": _packed(courses), f"{OPTIMAL}/is_exact": np.array(descent.is_exact)}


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
