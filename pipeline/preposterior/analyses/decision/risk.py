"""What an owner cares about beyond the mean: the spread of a unit's cost, and the chance that it fails."""

from typing import TYPE_CHECKING

import numpy as np

from preposterior.arrays import Floats
from preposterior.estimation.mcmc.summaries import ENDS
from preposterior.policies.draws import REPLICATES, estimate, replicate_means
from preposterior.policies.information import Information

if TYPE_CHECKING:
    from preposterior.policies.dynamics import StepDynamics
    from preposterior.policies.graph import GraphPolicy

MEASURES = ("cost_sd", "cost_low", "cost_high", "failure_probability")
_SIMULATED_UNITS = 2048
_MOST_DRAWS = 1024


def risks(
    evaluation: "StepDynamics", information: Information, policy: "GraphPolicy", outlook: int, seed: int
) -> tuple[Floats, Floats]:
    """Return the `MEASURES` with their standard errors, as (measure, 2), and the cost of each simulated unit.

    The spread comes from those units, which fall into the replicates of their draws. A failure counts within `outlook`
    steps.
    """
    from preposterior.policies.assessment import failure_probability, simulated_costs

    dynamics = evaluation.select(slice(_MOST_DRAWS)) if evaluation.draw_count > _MOST_DRAWS else evaluation
    costs = simulated_costs(dynamics, information, policy, _SIMULATED_UNITS, seed)
    spread = _spread(costs[:, None])[:, 0]
    spread_errors = estimate(_spread(costs.reshape(-1, REPLICATES))).error
    assert spread_errors is not None
    failure = estimate(replicate_means(failure_probability(dynamics, information, policy, outlook)))
    return np.vstack([np.column_stack([spread, spread_errors]), [failure.value, failure.error]]), costs


def _spread(costs: Floats) -> Floats:
    """Return the standard deviation and the 5% and 95% points (3, column) of costs (unit, column)."""
    return np.vstack([costs.std(axis=0, ddof=1), np.quantile(costs, [ENDS["low"], ENDS["high"]], axis=0)])
