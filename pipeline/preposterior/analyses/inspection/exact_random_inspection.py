"""The `exact` method for `random-inspection`, which integrates the exact values at fixed times over the time T.

The variable of integration is the logit z of T's quantile, whose density is 1 / (4 cosh²(z / 2)) whatever the
distribution of T. The trapezoid rule in z is refined by halving its step until two successive results agree.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from preposterior.analyses.inspection.exact import as_columns, as_log_times, expectations, tabulation_seconds
from preposterior.analyses.inspection.monte_carlo import values_from_totals
from preposterior.analyses.inspection.random_inspection import ErrorFloors, average_estimates, average_result
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Sums
from preposterior.errors import RunError
from preposterior.estimation.component_wise import ComponentWise
from preposterior.lifecycle import occupancy
from preposterior.model.distributions import Distribution

# Beyond this logit, each tail has a probability of under 2e-15.
_LARGEST_LOGIT = 34
_MOST_HALVINGS = 9


class _Rule(NamedTuple):
    """The nodes of a quadrature rule over T, and their weights, which add up to 1."""

    log_times: Floats
    weights: Floats


def _trapezoid_rule(time: Distribution, step: float) -> _Rule:
    logits = np.arange(-_LARGEST_LOGIT, _LARGEST_LOGIT + step / 2, step)
    quantiles = 1 / (1 + np.exp(-logits))
    densities = 1 / np.cosh(logits / 2) ** 2
    return _Rule(as_log_times(time.quantile(quantiles)), densities / densities.sum())


@dataclass(frozen=True, kw_only=True)
class ExactRandomInspection(ComponentWise):
    """The exact job of `random-inspection`. A chunk is one component."""

    time: Distribution

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return len(self.components)

    def estimated_seconds(self, chunk: int) -> float:
        return tabulation_seconds((self.components[chunk],), 4)

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        component = self.components[chunk]
        # Every step gives the same last node, so one table serves all the rules.
        last_log_time = _trapezoid_rule(self.time, step=1).log_times.max()
        table = occupancy.Occupancy(component.priors, occupancy.moments, last_log_time)

        coarser_integrals = None
        for halvings in range(1, _MOST_HALVINGS + 1):
            rule = _trapezoid_rule(self.time, step=0.5**halvings)
            columns = as_columns(*expectations(table.at(rule.log_times)))
            value = np.tensordot(rule.weights, values_from_totals(component, columns), axes=1)
            probability = rule.weights @ columns[..., 0]
            integrals = np.append(value, probability)
            if coarser_integrals is not None and np.allclose(integrals, coarser_integrals, rtol=1e-8, atol=1e-14):
                return {f"value.{component.name}": value, f"probability.{component.name}": probability}
            coarser_integrals = integrals
        raise RunError('The quadrature over the inspection time does not settle. Use method = "monte-carlo".')

    def finish(self, sums: Sums, done: int) -> Result:
        estimates = []
        for component in self.components:
            value = sums[f"value.{component.name}"]
            probability = sums[f"probability.{component.name}"]
            no_floors = ErrorFloors(np.zeros_like(probability), np.zeros_like(value))
            estimates.append(average_estimates(component, value[None], probability[None], no_floors))
        return average_result(self.components, self.time, estimates, draws=0, samples=0)
