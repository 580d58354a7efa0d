"""Evaluates the plans by quadrature over the time of the inspection, for each vector of states that it can find."""

from dataclasses import dataclass

import numpy as np

from preposterior.analyses.sensors.plans import SensorPlacement
from preposterior.analyses.sensors.results import PlanValues, plan_result
from preposterior.analyses.sensors.values import expected_values, unwatched_indicators
from preposterior.engine.protocol import Job, Result, Sums
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.lifecycle.posterior_means import owners
from preposterior.lifecycle.quadrature import quadrature


@dataclass(frozen=True)
class ExactPlans(Job):
    """The job of the exact method. Each chunk adds some of one level's outcomes to `value` (level, plan, row)."""

    placement: SensorPlacement

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return quadrature(self.placement.clock).chunk_count

    def estimated_seconds(self, chunk: int) -> float:
        return 0.1

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        placement = self.placement
        rule = quadrature(placement.clock)
        nodes = rule.nodes(chunk)
        _, probabilities, shifts = rule.shifts(nodes)

        plans = placement.plans_to_evaluate(broadcast)
        watched, unwatched = expected_values(shifts, probabilities, unwatched_indicators(plans))
        row_is_watched = plans[:, owners(placement.components)]
        value = np.zeros((placement.level_count, len(plans), placement.row_count))
        value[nodes.level] = np.where(row_is_watched, watched, unwatched)
        return {"value": value}

    def finish(self, sums: Sums, done: int) -> Result:
        placement = self.placement
        removed = sums["value"] @ placement.row_weights
        values = PlanValues(
            plans=placement.plans_to_evaluate(sums),
            value=Estimate(sums["value"]),
            # The jackknife takes a statistic with a single row as exact.
            removed=removed[None],
            error_floor=np.zeros((placement.level_count, placement.row_count)),
            samples=0,
        )
        return plan_result(placement, values)
