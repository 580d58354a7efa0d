"""The job of `decision`: the best policy of each strategy for one component, and what each costs.

The first chunk finds and costs the policies with no sensor and with the first, and each other sensor has a chunk. With
uncertain rates, each further chunk takes a few draws of the rates, and solves the problem for each as if those rates
were known. That gives the strategy `rates-known`, and the bounds. The means over those few draws use the policies'
costs as control variates, since those are known under all the draws.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from preposterior.analyses.decision import risk
from preposterior.analyses.decision.inputs import inputs_in_words
from preposterior.analyses.decision.names import (
    ALL_KNOWN,
    NO_INSPECTION,
    OPTIMAL,
    PERIODIC,
    RATES_KNOWN,
    STATE_KNOWN,
    WITHOUT_SENSOR,
)
from preposterior.analyses.decision.running_time import decision_seconds
from preposterior.analyses.decision.stored_policies import policy_result, rule_result, timing_variables
from preposterior.arrays import Floats
from preposterior.caveats import Caveat
from preposterior.engine.encoding import result_as_array, result_of_array
from preposterior.engine.protocol import Job, Label, Result, Sums, Variable
from preposterior.engine.store.joining import along, join
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.estimation.monte_carlo.labelling import Estimates, variables
from preposterior.key_marks import Setting
from preposterior.policies import doubts, draws
from preposterior.policies.hidden_states import MOST_PHASES
from preposterior.policies.parts import PARTS
from preposterior.policies.problem import Accuracy, UnitProblem

# One draw in this many is solved as if its rates were told, and at least so many are.
_DRAWS_FOR_EACH_TOLD = 128
_FEWEST_TOLD = 128
_TOLD_PER_CHUNK = 32
_DRAWS_FOR_LOSSES = 1024
# A gap gets a warning if it passes both the one that was sought and this share of the cost.
_NOTABLE_GAP = 1e-3


@dataclass(frozen=True)
class UnitDecision(Job):
    """The job that solves one `problem`.

    It leaves out the sensors' prices, which a view adds. The chance of a failure is given for the next `outlook` steps.
    """

    problem: UnitProblem
    accuracy: Accuracy
    outlook: Annotated[int, Setting("outlook")]

    @property
    def _followed(self) -> tuple[str, ...]:
        """The strategies that have one policy for all the draws."""
        return (*WITHOUT_SENSOR, *(sensor.name for sensor in self.problem.component.costs.sensors), STATE_KNOWN)

    @property
    def _told_count(self) -> int:
        if not self.problem.is_uncertain:
            return 0
        return min(max(self.accuracy.samples // _DRAWS_FOR_EACH_TOLD, _FEWEST_TOLD), self.accuracy.samples)

    @property
    def _policy_chunks(self) -> int:
        return max(len(self.problem.component.costs.sensors), 1)

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return self._policy_chunks + math.ceil(self._told_count / _TOLD_PER_CHUNK)

    def estimated_seconds(self, chunk: int) -> float:
        return decision_seconds(self.problem, self.accuracy, chunk, self._policy_chunks, _TOLD_PER_CHUNK)

    def samples(self, done: int) -> int:
        return self.accuracy.samples if self.problem.is_uncertain and done > 0 else 0

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        if chunk < self._policy_chunks:
            return self._policy_sums(chunk)
        from preposterior.analyses.decision.told_rates import solve_each_draw

        first = (chunk - self._policy_chunks) * _TOLD_PER_CHUNK
        span = slice(first, min(first + _TOLD_PER_CHUNK, self._told_count))
        bounds, parts = solve_each_draw(self.problem, self.accuracy, span)
        bounds[PERIODIC] = bounds[OPTIMAL]
        return {
            f"told_bounds.{chunk}": np.array([bounds[name] for name in self._followed if name != STATE_KNOWN]),
            f"told_parts.{chunk}": parts,
        }

    def _policy_sums(self, chunk: int) -> Sums:
        """Return some sums for each strategy of a chunk, under names that end with the strategy's."""
        from preposterior.analyses.decision.strategies import solver_for

        solver = solver_for(self.problem, self.accuracy, self.outlook)
        component = self.problem.component
        described = dict(solver.without_sensors) if chunk == 0 else {}
        stored = []
        sums: Sums = {}
        for sensor in component.costs.sensors[chunk : chunk + 1]:
            described[sensor.name] = solver.with_sensor(sensor)
            words, costs = solver.alarm_rule(sensor)
            alarm = variables({"alarm_cost": ((), draws.estimate(draws.replicate_means(costs)))})
            alarm["alarm_rule"] = Variable((), np.array(words))
            stored.append(along("strategy", sensor.name, Result({}, alarm)))
        for name, (strategy, _, risks, simulated_costs) in described.items():
            simpler = solver.without_sensors[NO_INSPECTION if name in WITHOUT_SENSOR else OPTIMAL]
            by_draw = (simpler.strategy.parts - strategy.parts)[:, :_DRAWS_FOR_LOSSES].sum(axis=0)
            sums |= {
                f"parts.{name}": draws.replicate_means(strategy.parts),
                f"first_parts.{name}": strategy.parts[:, : self._told_count],
                f"bound.{name}": np.array(strategy.bound),
                f"risks.{name}": risks,
                f"gain_by_unit.{name}": (simpler.simulated_costs - simulated_costs).astype(np.float32),
                f"gain_by_draw.{name}": by_draw,
            }
        stored.append(policy_result(component, {name: found.stored for name, found in described.items()}))
        if chunk == 0:
            rules = solver.rules
            best = rules.best()
            stored.append(rule_result(component, self.problem.timing, solver.rule_space, rules.rules[best]))
            sums |= {
                f"parts.{ALL_KNOWN}": draws.replicate_means(solver.all_known_parts),
                f"first_parts.{ALL_KNOWN}": solver.all_known_parts[:, : self._told_count],
                "rule_excess": draws.replicate_means(rules.costs[rules.best_by_interval()] - rules.costs[best]),
                "rules_are_listed": np.array(solver.rule_space.can_be_listed),
                "draw_count": np.array(solver.evaluation.draw_count),
            }
        return sums | {f"stored.{chunk}": result_as_array(join(stored, "strategy"))}

    def _stacked(self, sums: Sums, name: str, *more_strategies: str) -> Floats:
        """Return one of the sums of each strategy that can be followed, and of some more, along a first axis."""
        return np.array([sums[f"{name}.{strategy}"] for strategy in (*self._followed, *more_strategies)])

    def finish(self, sums: Sums, done: int) -> Result:
        timing = self.problem.timing
        names = (*self._followed, RATES_KNOWN, ALL_KNOWN)
        parts, gaps = self._with_told_rates(sums, done) if self.problem.is_uncertain else self._with_known_rates(sums)
        costs = parts.sum(axis=1)
        risks = np.pad(self._stacked(sums, "risks"), ((0, 2), (0, 0), (0, 0)), constant_values=np.nan)
        estimates: Estimates = {
            "cost": (("strategy",), draws.estimate(costs)),
            "cost_bound": (("strategy",), draws.estimate(costs - gaps)),
            "saving": (("strategy",), draws.estimate(costs[names.index(OPTIMAL)] - costs)),
            "cost_part": (("strategy", "expense"), draws.estimate(parts)),
            "rule_cost": (("tried_interval",), draws.estimate(costs[names.index(PERIODIC)] + sums["rule_excess"])),
        }
        for position, measure in enumerate(risk.MEASURES):
            estimates[measure] = (("strategy",), Estimate(risks[:, position, 0], risks[:, position, 1]))
        labels: dict[str, tuple[Label, ...]] = {
            "strategy": names,
            "expense": PARTS,
            "tried_interval": tuple(map(timing.time_of, self.problem.intervals)),
        }
        stored = join([result_of_array(sums[f"stored.{chunk}"]) for chunk in range(self._policy_chunks)], "strategy")
        others = {"samples": Variable((), sums["draw_count"] * self.problem.is_uncertain)}
        for name, cases in (("gain_by_unit", "simulated_unit"), ("gain_by_draw", "rate_draw")):
            gains = np.pad(self._stacked(sums, name), ((0, 2), (0, 0)), constant_values=np.nan)
            others[name] = Variable(("strategy", cases), gains)
            labels[cases] = tuple(range(gains.shape[1]))
        component = self.problem.component
        can_be_mended = any(0 not in action.barred_in for action in component.costs.actions)
        others["waits_for_step"] = Variable(
            (), np.array(bool(component.moves) and component.repair is None and can_be_mended)
        )
        is_phased = component.repair is not None and (component.repair.phases or math.inf) > MOST_PHASES
        others["repair_is_phased"] = Variable((), np.array(is_phased))
        others["inputs"] = Variable((), np.array(inputs_in_words(component)))
        warnings = self._warnings(stored, gaps.mean(axis=1) / np.maximum(np.abs(costs.mean(axis=1)), 1e-300))
        result = along(
            "component", self.problem.component.name, join([Result(labels, variables(estimates) | others), stored])
        )
        outlook = {"policy_outlook": Variable((), np.array(timing.time_of(self.outlook)))}
        return Result(result.labels, {**result.variables, **timing_variables(timing), **outlook}, warnings=warnings)

    def _with_known_rates(self, sums: Sums) -> tuple[Floats, Floats]:
        """Return the parts (strategy, part, replicate) of all the costs, and their gaps (strategy, replicate)."""
        rows = [*range(len(self._followed)), self._followed.index(OPTIMAL), self._followed.index(STATE_KNOWN)]
        parts = self._stacked(sums, "parts")[rows]
        return parts, np.maximum(parts.sum(axis=1) - self._stacked(sums, "bound")[rows, None], 0)

    def _with_told_rates(self, sums: Sums, done: int) -> tuple[Floats, Floats]:
        """Return what `_with_known_rates` does, when the rates are uncertain."""
        told_chunks = range(self._policy_chunks, done)
        parts = self._stacked(sums, "parts", ALL_KNOWN)
        bounds = np.concatenate([sums[f"told_bounds.{chunk}"] for chunk in told_chunks], axis=-1)
        told = np.concatenate([sums[f"told_parts.{chunk}"] for chunk in told_chunks], axis=-1)
        first_parts = self._stacked(sums, "first_parts", ALL_KNOWN)[..., : told.shape[-1]]
        first_costs = first_parts.sum(axis=1)
        costs = parts.sum(axis=1)
        optimal = self._followed.index(OPTIMAL)
        # One who is told the rates may still follow the policy that learns them.
        told = np.where(told.sum(axis=0) < first_costs[optimal], told, first_parts[optimal])
        told_parts = draws.controlled_means(told, first_costs, costs)

        gaps_by_draw = np.vstack([first_costs[: len(bounds)] - bounds, told.sum(axis=0) - bounds[optimal]])
        gaps = draws.controlled_means(gaps_by_draw, first_costs, costs)
        # The rows from the end are `rates-known` here, and `all-known` and `state-known` among the costs.
        gaps = np.vstack([gaps[:-1], costs[-2] - costs[-1], gaps[-1], np.zeros(draws.REPLICATES)])
        gaps[gaps.mean(axis=1) < 0] = 0
        if sums["rules_are_listed"]:
            gaps[self._followed.index(PERIODIC)] = 0
        return np.insert(parts, -1, told_parts, axis=0), gaps

    def _warnings(self, stored: Result, relative_gaps: Floats) -> tuple[Caveat, ...]:
        problem = self.problem
        component = problem.component
        warnings = doubts.about_step(component, problem.timing)
        warnings += doubts.about_costs(component, problem.start) or self._about_interval(stored)
        gaps = dict(zip(self._followed, relative_gaps.tolist(), strict=False))
        del gaps[PERIODIC]
        loosest = max(gaps, key=gaps.__getitem__)
        if not problem.is_uncertain and gaps[loosest] > max(self.accuracy.gap, _NOTABLE_GAP):
            warnings.append(
                Caveat(
                    "wide-gap",
                    "The policy {strategy} of {component} may cost up to {gap:.1%} more than the best of its "
                    "kind. To close that gap, set beliefs = {beliefs}.",
                    strategy=loosest,
                    component=component.name,
                    gap=gaps[loosest],
                    beliefs=4 * self.accuracy.beliefs,
                )
            )
        return tuple(warnings)

    def _about_interval(self, stored: Result) -> list[Caveat]:
        component = self.problem.component
        timing = self.problem.timing
        # With one hidden state or none, a visit can find nothing that is not known.
        if component.states - len(component.evident) <= 1:
            return []
        interval = float(stored.variables["rule_interval"].values)
        tried = list(map(timing.time_of, self.problem.intervals))
        best = None if math.isnan(interval) else interval
        return doubts.about_best_interval(component.name, best, tried, timing.horizon, timing.time_of(1))
