"""Finds the plans that are worth evaluating, where there are too many to evaluate them all.

The method is Pareto local search (Paquete, Chiarandini and Stützle, "Pareto local optimum sets in the biobjective
traveling salesman problem"). Its archive holds the best plan so far for each rung of a ladder of budgets. Two greedy
passes fill the archive. Then a sensor is added to, removed from or swapped in each of its plans, until none improves.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from preposterior.analyses.sensors.objective import Objective, PlanEvaluation, objectives
from preposterior.analyses.sensors.plans import SEARCHED_PLANS, Plan, Plans, SensorPlacement
from preposterior.arrays import Floats, Integers
from preposterior.engine.protocol import Sums
from preposterior.estimation.two_phase import TwoPhaseJob
from preposterior.structure.system import with_rounding

# The ladder has so many rungs, and one more for each of the study's budgets.
_RUNGS = 256
# For each of the study's budgets, so many plans of each of two kinds are tried as rivals of the best.
_RIVALS_TRIED = 12
# The best so many affordable plans are then kept, which include the best itself.
_CONTENDERS_KEPT = 5
# A free sensor is taken to have this price, so that its gain can be divided by it.
_SMALLEST_PRICE = 1e-200
# This stands for the component in a move that removes no sensor, or adds none.
_NO_SENSOR = -1


@dataclass(frozen=True, kw_only=True)
class SearchedPlans(TwoPhaseJob):
    """The job whose first chunk is the search. The `main` job then evaluates the plans that were found."""

    placement: SensorPlacement
    seed: int

    def is_adaptive(self) -> bool:
        return True

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        # The main job cannot start until it has the plans.
        if done == 0:
            return self.first_phase_chunks
        return super().chunks_needed(sums, done)

    def broadcast(self, sums: Sums) -> Sums:
        return {SEARCHED_PLANS: sums[SEARCHED_PLANS]}

    def first_phase_seconds(self) -> float:
        return 0.1 * len(self.placement.components)

    def compute_first_phase(self, chunk: int) -> Sums:
        return {SEARCHED_PLANS: promising_plans(self.placement, self.seed)}


def promising_plans(placement: SensorPlacement, seed: int) -> Plans:
    """Return the empty plan, each single sensor, and all that the search finds at any level, without repeats."""
    prices = placement.sensor_prices[placement.can_be_watched]
    plans = [np.zeros((1, len(prices)), bool), np.eye(len(prices), dtype=bool)]
    for objective in objectives(placement, seed):
        search = _ParetoLocalSearch(objective, prices, placement.budgets)
        plans.append(search.run())
    return placement.whole_plans(np.unique(np.vstack(plans), axis=0))


def estimated_plan_count(placement: SensorPlacement) -> int:
    """Return about how many plans will be evaluated, by which the memory that they need is judged."""
    component_count = int(placement.can_be_watched.sum())
    if not placement.needs_search:
        return int(2**component_count)
    plans_per_level = _RUNGS + (_CONTENDERS_KEPT - 1) * len(placement.budgets)
    return component_count + placement.level_count * plans_per_level


class _Neighbourhood(NamedTuple):
    """The plans that have at most one sensor less than a `centre`, and at most one more. The arrays are (neighbour,).

    A swap's gain is estimated by adding two marginal gains, which ignores how the two sensors interact.
    """

    centre: Plan
    removed: Integers
    added: Integers
    costs: Floats
    estimated_gains: Floats

    def plan(self, neighbour: int) -> Plan:
        plan = self.centre.copy()
        if self.removed[neighbour] != _NO_SENSOR:
            plan[self.removed[neighbour]] = False
        if self.added[neighbour] != _NO_SENSOR:
            plan[self.added[neighbour]] = True
        return plan

    def best_first(self, neighbours: Integers) -> Integers:
        """Sort some of the neighbours by falling estimated gain."""
        return neighbours[np.argsort(-self.estimated_gains[neighbours])]


def _ladder(prices: Floats) -> Floats:
    """Return rising budgets, from 0 to the price of all the sensors.

    The rungs are evenly spaced in the number of sensors that they buy, cheapest first. So they are closer among cheap
    plans, whose relative differences are the greatest.
    """
    totals = np.append(0, np.sort(prices).cumsum())
    return np.asarray(np.interp(np.linspace(0, 1, _RUNGS), np.linspace(0, 1, len(totals)), totals))


class _ParetoLocalSearch:
    """The search at one level. Every plan that it evaluates is offered to the archive."""

    def __init__(self, objective: Objective, prices: Floats, budgets: tuple[float, ...]) -> None:
        self._objective = objective
        self._prices = prices
        self._divisible_prices = np.maximum(prices, _SMALLEST_PRICE)
        self._budgets = with_rounding(np.array(budgets))
        self._rungs = np.union1d(with_rounding(_ladder(prices)), self._budgets)
        # The archive has the best plan so far for each rung, and that plan's gain.
        self._archive = np.zeros((len(self._rungs), len(prices)), bool)
        self._archive_gains = np.full(len(self._rungs), -np.inf)
        # The evaluations are keyed by the bytes of their plans.
        self._evaluations: dict[bytes, PlanEvaluation] = {}

    def run(self) -> Plans:
        """Return the best plan for each rung, and the contenders for each of the study's budgets."""
        self._greedy_pass(adding=True)
        self._greedy_pass(adding=False)
        explored: set[bytes] = set()
        while (plan := self._first_unexplored(explored)) is not None:
            explored.add(plan.tobytes())
            self._explore(plan)
        # The archive is read last, because looking for contenders may still improve it.
        contenders = [self._contenders(budget) for budget in self._budgets]
        return np.vstack([self._archive, *contenders])

    def _evaluate(self, plan: Plan) -> PlanEvaluation:
        """Evaluate a plan, only once, and put it on every rung that can afford it and has nothing better."""
        key = plan.tobytes()
        if key not in self._evaluations:
            evaluation = self._objective(plan)
            self._evaluations[key] = evaluation
            is_affordable = self._rungs >= plan @ self._prices
            is_improved = is_affordable & (evaluation.gain > self._archive_gains)
            self._archive[is_improved] = plan
            self._archive_gains[is_improved] = evaluation.gain
        return self._evaluations[key]

    def _greedy_pass(self, *, adding: bool) -> None:
        """Go from no sensors to all, or from all to none, always by the best change in gain for the price."""
        plan = np.full(len(self._prices), not adding)
        for _ in range(len(plan)):
            options = np.flatnonzero(plan != adding)
            returns = self._evaluate(plan).marginal_gains[options] / self._divisible_prices[options]
            plan[options[returns.argmax()]] = adding
        self._evaluate(plan)

    def _first_unexplored(self, explored: set[bytes]) -> Plan | None:
        for plan in self._archive:
            if plan.tobytes() not in explored:
                # Exploring the plan may overwrite its row of the archive.
                return np.array(plan)
        return None

    def _explore(self, plan: Plan) -> None:
        """Evaluate each neighbour of a plan that promises to beat the archive on the first rung that can afford it."""
        neighbourhood = self._neighbourhood(plan)
        gains = neighbourhood.estimated_gains
        rungs = np.searchsorted(self._rungs, neighbourhood.costs).clip(max=len(self._rungs) - 1)
        promising = np.flatnonzero(gains > self._archive_gains[rungs])
        for neighbour in neighbourhood.best_first(promising):
            # An earlier neighbour may have improved that rung since.
            if gains[neighbour] > self._archive_gains[rungs[neighbour]]:
                self._evaluate(neighbourhood.plan(neighbour))

    def _neighbourhood(self, plan: Plan) -> _Neighbourhood:
        evaluation = self._evaluate(plan)
        removable = np.append(np.flatnonzero(plan), _NO_SENSOR)
        addable = np.append(np.flatnonzero(~plan), _NO_SENSOR)
        # As an index, `_NO_SENSOR` picks these appended zeros.
        prices = np.append(self._prices, 0)
        marginal_gains = np.append(evaluation.marginal_gains, 0)
        costs = plan @ self._prices - prices[removable, None] + prices[addable]
        gains = evaluation.gain + marginal_gains[removable, None] + marginal_gains[addable]
        removed = np.repeat(removable, len(addable))
        added = np.tile(addable, len(removable))
        return _Neighbourhood(plan, removed, added, costs.ravel(), gains.ravel())

    def _contenders(self, budget: float) -> Plans:
        """Return the best few plans within a budget, so that the best is compared with its true runner-up."""
        best = self._archive[np.searchsorted(self._rungs, budget)].copy()
        for rival in self._rivals(best, budget):
            self._evaluate(rival)

        plans = np.frombuffer(b"".join(self._evaluations), bool).reshape(-1, len(best))
        is_affordable = plans @ self._prices <= budget
        gains = np.where(is_affordable, [evaluation.gain for evaluation in self._evaluations.values()], -np.inf)
        leaders = np.argsort(-gains)[:_CONTENDERS_KEPT]
        return plans[leaders[gains[leaders] > -np.inf]]

    def _rivals(self, best: Plan, budget: float) -> list[Plan]:
        """Return the affordable plans that seem most likely to come second to the best.

        Some are its neighbours. But the runner-up may be further away, and is only sure to differ in some sensor. So
        each sensor is also switched in turn, and the rest of the budget is spent again.
        """
        neighbourhood = self._neighbourhood(best)
        affordable = np.flatnonzero(neighbourhood.costs <= budget)
        best_neighbours = neighbourhood.best_first(affordable)[:_RIVALS_TRIED]
        neighbours = [neighbourhood.plan(neighbour) for neighbour in best_neighbours]

        worth = np.abs(self._evaluate(best).marginal_gains)
        repacked = [self._repack(best, switched, worth, budget) for switched in range(len(best))]
        repacked.sort(key=lambda plan: float(plan @ worth), reverse=True)
        return neighbours + repacked[:_RIVALS_TRIED]

    def _repack(self, original: Plan, switched: int, worth: Floats, budget: float) -> Plan:
        """Switch one sensor of a plan, and fit the others to the budget by the greedy rule for a knapsack.

        The sensors with the least `worth` for their price are dropped until the plan is affordable, and then those with
        the most are added while they fit. The result is the empty plan if the switched sensor alone costs too much.
        """
        plan = original.copy()
        plan[switched] = not plan[switched]
        money_left = budget - plan @ self._prices
        worst_first = np.argsort(worth / self._divisible_prices)
        worst_first = worst_first[worst_first != switched]

        for sensor in worst_first[plan[worst_first]]:
            if money_left >= 0:
                break
            plan[sensor] = False
            money_left += self._prices[sensor]
        if money_left < 0:
            return np.zeros_like(plan)

        could_be_added = ~plan[worst_first] & (self._prices[worst_first] <= money_left)
        for sensor in worst_first[could_be_added][::-1]:
            if self._prices[sensor] <= money_left:
                plan[sensor] = True
                money_left -= self._prices[sensor]
        return plan
