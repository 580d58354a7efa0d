"""How far the stationary measures could be from their means, when some rates are uncertain.

Sets of rates are drawn by randomised quasi-Monte Carlo, and the stationary measures are computed for each. Their
quantiles give a 90% interval, and their ranks give each component's probability of being the most important.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from preposterior.analyses.importance.long_run import stationary_occupancy
from preposterior.analyses.importance.process import RepairProcess, StepOccupancy, sobol_rates
from preposterior.analyses.importance.propagation import SECONDS_PER_MULTIPLICATION, Propagator, propagator
from preposterior.analyses.importance.question import ImportanceQuestion
from preposterior.analyses.importance.simulation import sum_sampled_rows
from preposterior.arrays import Floats
from preposterior.caveats import Caveat
from preposterior.engine.protocol import Result, Sums, Variable
from preposterior.estimation.monte_carlo.jackknife import REPLICATES, Estimate, jackknife, leave_one_out
from preposterior.estimation.monte_carlo.labelling import Estimates, variables
from preposterior.estimation.two_phase import TwoPhaseJob

# A system that takes more work than this is not evaluated exactly for each draw. Its states are sampled instead.
_MOST_WORK = 2**25
_POINTS_PER_DRAW = 128
_STATE_VECTORS_PER_DRAW = REPLICATES * _POINTS_PER_DRAW
# The stream of Sobol scrambles from which the rates are drawn. It differs from that of the states.
_RATES_STREAM = 1
_INTERVAL = (0.05, 0.95)
# Components whose importance is within this relative distance of the greatest are tied for first.
_TIE_TOLERANCE = 1e-9
_SECONDS_PER_SAMPLED_STATE = 1e-7
_SECONDS_PER_CHUNK = 1e-3


@dataclass(frozen=True, kw_only=True)
class WithIntervals(TwoPhaseJob):
    """A job that adds the intervals and `probability_first` to the result of either method, which is its `main` job.

    Each chunk of the first phase is one replicate, with an equal share of the `draws`. It files a row of measures for
    each of its draws under its own number.
    """

    question: ImportanceQuestion
    draws: int
    seed: int

    first_phase_chunks: ClassVar[int] = REPLICATES

    @property
    def _propagator(self) -> Propagator | None:
        """The system's propagator, or None if the system is too large to evaluate exactly for each draw."""
        system_propagator = propagator(self.question.system)
        if system_propagator is None or system_propagator.work > _MOST_WORK:
            return None
        return system_propagator

    @property
    def _draws_per_replicate(self) -> int:
        return self.draws // REPLICATES

    def first_phase_seconds(self) -> float:
        if self._propagator is None:
            seconds_per_draw = _SECONDS_PER_SAMPLED_STATE * _STATE_VECTORS_PER_DRAW * len(self.question.components)
        else:
            seconds_per_draw = SECONDS_PER_MULTIPLICATION * self._propagator.work
        return seconds_per_draw * self._draws_per_replicate + _SECONDS_PER_CHUNK

    def compute_first_phase(self, chunk: int) -> Sums:
        points = range(self._draws_per_replicate)
        drawn = sobol_rates(
            self.question.uncertain_components, points, self.seed, _RATES_STREAM, range(chunk, chunk + 1)
        )
        rates = {name: by_replicate[0] for name, by_replicate in drawn.items()}
        occupancies = []
        for component in self.question.components:
            occupancy = stationary_occupancy(RepairProcess(component), rates.get(component.name))
            occupancies.append(occupancy.repeated(self._draws_per_replicate))
        if self._propagator is None:
            rows = self._sampled_rows(occupancies, replicate=chunk)
        else:
            rows = self._propagator.rows(occupancies, self.question.level_array)
        sums = {f"draws.{chunk}": rows}
        if self._propagator is not None and self.question.shares_rates:
            means = [occupancy.mean().repeated(1) for occupancy in occupancies]
            sums[f"independent.{chunk}"] = self._propagator.rows(means, self.question.level_array)[0]
        return sums

    def _sampled_rows(self, occupancies: list[StepOccupancy], replicate: int) -> Floats:
        """Estimate the rows (draw, column) by sampling states from each component's occupancy (draw, step)."""
        points = range(replicate * _POINTS_PER_DRAW, (replicate + 1) * _POINTS_PER_DRAW)
        sums = []
        for draw in range(self._draws_per_replicate):
            occupancies_of_draw = [occupancy.at(draw) for occupancy in occupancies]
            sums.append(sum_sampled_rows(self.question, occupancies_of_draw, points, self.seed))
        return np.asarray(np.mean(sums, axis=1) / _POINTS_PER_DRAW)

    def finish(self, sums: Sums, done: int) -> Result:
        result = super().finish(sums, done)
        rows = np.array([sums[f"draws.{replicate}"] for replicate in range(REPLICATES)])
        estimates = self._intervals(rows)
        estimates["probability_first"] = (("component", "measure"), self._probability_first(rows))
        if "independent.0" in sums:
            independent = np.array([sums[f"independent.{replicate}"] for replicate in range(REPLICATES)])
            mean = jackknife(leave_one_out(independent) / leave_one_out(np.ones((REPLICATES, 1))))
            estimates |= self.question.stationary_estimates(mean, suffix="_if_independent")
        all_variables = {**variables(estimates), "draws": Variable((), np.array(self.draws)), **result.variables}
        return replace(result, variables=all_variables, warnings=(*result.warnings, *self._warnings()))

    def _intervals(self, rows: Floats) -> Estimates:
        """Estimate the 5% and 95% points of the rows (replicate, draw, column), with jackknife standard errors."""
        # A quantile is no function of sums, so each replicate is left out of the draws themselves.
        quantiles = [np.quantile(rows, _INTERVAL, axis=(0, 1))]
        for replicate in range(REPLICATES):
            other_rows = np.delete(rows, replicate, axis=0)
            quantiles.append(np.quantile(other_rows, _INTERVAL, axis=(0, 1)))
        ends = np.array(quantiles)
        low = self.question.stationary_estimates(jackknife(ends[:, 0]), suffix="_low")
        high = self.question.stationary_estimates(jackknife(ends[:, 1]), suffix="_high")
        return low | high

    def _probability_first(self, rows: Floats) -> Estimate:
        """Estimate the share (component, measure) of the draws in which a component ranks first. Ties are shared."""
        # The importance is (replicate, draw, component, measure).
        importance = rows.take(self.question.importance_columns, axis=-1)
        is_first = importance >= (1 - _TIE_TOLERANCE) * importance.max(axis=2, keepdims=True)
        shares_of_win = is_first / is_first.sum(axis=2, keepdims=True)
        wins = leave_one_out(shares_of_win.sum(axis=1))
        probability = jackknife(wins / wins.sum(axis=1, keepdims=True))
        # A component that never won has no spread, so one draw's effect is added to every error.
        return probability.at_least(np.array(1 / self.draws))

    def _warnings(self) -> list[Caveat]:
        if self._propagator is not None:
            return []
        return [
            Caveat(
                "sampled-structure",
                "The system is too large to evaluate exactly for each draw of the rates, so each was judged on "
                "{state_vectors:,} vectors of states. That noise widens each interval, by up to 0.02 in "
                "probability.",
                state_vectors=_STATE_VECTORS_PER_DRAW,
            )
        ]
