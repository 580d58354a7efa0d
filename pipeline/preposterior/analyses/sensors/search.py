"""The plans worth pricing, where there are too many to price them all.

A Pareto local search keeps the best plan found for each of a chunk_sizes of budgets, and tries adding, removing and
swapping one sensor until none improves. It runs on a sample of its own, so that the plans it picks do not look better
than they are.
"""

from dataclasses import dataclass

import numpy as np

from preposterior.analyses.sensors.plans import Plans, Question
from preposterior.analyses.sensors.pricing import simulate, watched_value
from preposterior.arrays import Floats
from preposterior.engine.protocol import Sums
from preposterior.estimation.jackknife import REPLICATES
from preposterior.estimation.sample_sizes import power_below
from preposterior.estimation.two_phase import TwoPhaseJob
from preposterior.lifecycle.paths import first_rows, sobol_blocks
from preposterior.model.system import with_rounding

RUNGS = 256
RIVALS = 3
_STREAM = 1


class _Objective:
    """The variance that a plan removes, beyond a constant, on the training sample."""

    def __init__(self, alone: Floats, share: Floats, square: Floats) -> None:
        """For each sample and component: the gain that needs no other sensor, the share, and its (share × jump)²."""
        sample, who = np.nonzero(share)
        self._alone, self._count = alone.mean(axis=0), len(share)
        self._entries = np.searchsorted(sample, np.arange(len(share) + 1)), who.copy(), share[sample, who]
        self._squares = square[sample, who]

    def __call__(self, plan: Plans) -> tuple[float, Floats]:
        """The plan's gain, and how it changes with each sensor added or removed."""
        from preposterior_kernels.sensors.marginal_gains import toggles

        shared, changes = toggles(*self._entries, self._squares, plan)
        own = np.where(plan, -self._alone, self._alone)
        return float(self._alone @ plan + shared / self._count), own + changes / self._count


def _objectives(question: Question, seed: int) -> list[_Objective]:
    first, weights = first_rows(question.clock.components), question.weights
    points = min(max(power_below(2**17 / first[-1] / len(question.clock.points)), 128), 2**17 // REPLICATES)
    parts: list[list[list[Floats]]] = [[] for _ in question.clock.points]
    for block in sobol_blocks(question.clock.components, range(points), seed, _STREAM):
        for own, (shifts, *_) in zip(parts, simulate(question.clock, block), strict=True):
            rows = watched_value(shifts) - shifts.common, (shifts.own_share * shifts.jump) ** 2
            alone, square = (np.add.reduceat(each * weights, first[:-1], axis=1) for each in rows)
            own.append([alone, shifts.share, square])
    return [_Objective(*map(np.concatenate, zip(*own, strict=True))) for own in parts]


class _Search:
    def __init__(self, objective: _Objective, costs: Floats, budgets: tuple[float, ...]) -> None:
        self._objective, self._costs, self._budgets = objective, costs, with_rounding(np.array(budgets))
        # The rungs are closer among cheap plans, whose relative differences are the greatest.
        totals = np.append(0, np.sort(costs).cumsum())
        rungs = np.interp(np.linspace(0, 1, RUNGS), np.linspace(0, 1, len(totals)), totals)
        self._rungs = np.union1d(with_rounding(rungs), self._budgets)
        self._gains, self._best = np.full(len(self._rungs), -np.inf), np.zeros((len(self._rungs), len(costs)), bool)
        self._tried: dict[bytes, tuple[float, Floats]] = {}

    def _try(self, plan: Plans) -> tuple[float, Floats]:
        if plan.tobytes() not in self._tried:
            gain, _ = self._tried[plan.tobytes()] = self._objective(plan)
            better = (self._rungs >= plan @ self._costs) & (gain > self._gains)
            self._gains[better], self._best[better] = gain, plan
        return self._tried[plan.tobytes()]

    def _greedy(self, adding: bool) -> None:
        plan = np.full(len(self._costs), not adding)
        while len(options := np.flatnonzero(plan != adding)):
            returns = self._try(plan)[1][options] / np.maximum(self._costs[options], 1e-200)
            plan[options[returns.argmax()]] = adding
        self._try(plan)

    def _neighbours(self, plan: Plans) -> tuple[Floats, Floats, Floats]:
        """The cost, estimated gain and changes of each: one sensor less or none, and one more or none."""
        gain, changes = self._try(plan)
        less, more = (np.append(np.flatnonzero(each), -1) for each in (plan, ~plan))
        costs, changes = np.append(self._costs, 0), np.append(changes, 0)
        cost = plan @ self._costs - costs[less, None] + costs[more]
        pairs = np.stack(np.broadcast_arrays(less[:, None], more), axis=-1)
        return cost.ravel(), (gain + changes[less, None] + changes[more]).ravel(), pairs.reshape(-1, 2)

    @staticmethod
    def _changed(plan: Plans, pair: Floats) -> Plans:
        return np.asarray(plan ^ np.isin(np.arange(len(plan)), pair))

    def plans(self) -> list[Plans]:
        self._greedy(adding=True)
        self._greedy(adding=False)
        expanded: set[bytes] = set()
        while (plan := next((each.copy() for each in self._best if each.tobytes() not in expanded), None)) is not None:
            expanded.add(plan.tobytes())
            cost, gain, pairs = self._neighbours(plan)
            rung = np.searchsorted(self._rungs, cost).clip(max=len(self._rungs) - 1)
            promising = np.flatnonzero(gain > self._gains[rung])
            for i in promising[np.argsort(-gain[promising])]:
                if gain[i] > self._gains[rung[i]]:
                    self._try(self._changed(plan, pairs[i]))
        return [*self._best, *(rival for budget in self._budgets for rival in self._rivals(budget))]

    def _rivals(self, budget: float) -> list[Plans]:
        """The best few plans for a budget, so that the best has a true runner-up.

        That differs from it in some sensor. So each is changed in turn, and the rest of the budget is spent again.
        """
        plan = self._best[np.searchsorted(self._rungs, budget)].copy()
        cost, gain, pairs = self._neighbours(plan)
        options, worth = np.flatnonzero(cost <= budget), np.abs(self._try(plan)[1])
        refilled = [self._refilled(plan, k, worth, budget) for k in range(len(plan))]
        refilled.sort(key=lambda each: float(each @ worth), reverse=True)
        near = [self._changed(plan, pairs[i]) for i in options[np.argsort(-gain[options])[: 4 * RIVALS]]]
        for each in (*near, *refilled[: 4 * RIVALS]):
            self._try(each)
        tried = np.frombuffer(b"".join(self._tried), bool).reshape(-1, len(plan))
        gains = np.where(tried @ self._costs <= budget, [gain for gain, _ in self._tried.values()], -np.inf)
        return [tried[i] for i in np.argsort(-gains)[: RIVALS + 2] if gains[i] > -np.inf]

    def _refilled(self, plan: Plans, changed: int, worth: Floats, budget: float) -> Plans:
        """With one sensor changed: the worst buys of the others are dropped until it fits, and the best added."""
        plan, order = plan.copy(), np.argsort(worth / np.maximum(self._costs, 1e-200))
        plan[changed], order = not plan[changed], order[order != changed]
        left = budget - plan @ self._costs
        for k in order[plan[order]]:
            if left < 0:
                plan[k], left = False, left + self._costs[k]
        for k in order[~plan[order] & (self._costs[order] <= left)][::-1]:
            if self._costs[k] <= left:
                plan[k], left = True, left - self._costs[k]
        return np.asarray(plan & (left >= 0))


def candidates(question: Question, seed: int) -> Plans:
    count = len(question.costs)
    searches = (_Search(each, question.costs, question.budgets) for each in _objectives(question, seed))
    found = [plan for search in searches for plan in search.plans()]
    return np.unique(np.vstack([np.zeros(count, bool), np.eye(count, dtype=bool), *found]), axis=0)


@dataclass(frozen=True, kw_only=True)
class Searched(TwoPhaseJob):
    """The search, and then the job that prices what it found."""

    question: Question
    seed: int

    def is_adaptive(self) -> bool:
        return True

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return super().chunks_needed(sums, done) if done else 1

    def broadcast(self, sums: Sums) -> Sums:
        return {"plans": sums["plans"]}

    def first_phase_seconds(self) -> float:
        return 0.1 * len(self.question.costs)

    def compute_first_phase(self, chunk: int) -> Sums:
        return {"plans": candidates(self.question, self.seed)}
