"""The policies from which a search under uncertain rates starts: those that are optimal for some known rates."""

import numpy as np

from preposterior.arrays import Floats
from preposterior.policies import known_rates
from preposterior.policies.dynamics import StepDynamics, for_draws
from preposterior.policies.graph import GraphPolicy
from preposterior.policies.information import Information
from preposterior.policies.problem import Accuracy

_EXTREMES = (0.1, 0.9)
# The extremes are solved to no closer gap than this, and with this share of the beliefs.
_GAP_AT_EXTREMES = 1e-2
_SHARE_OF_BELIEFS = 0.125


def starting_policies(
    training: StepDynamics, known: Information, starts: Floats, accuracy: Accuracy
) -> list[GraphPolicy]:
    """Return the optimal policy at the mean rates, and rougher ones for a slow unit and a fast one."""
    timing = training.timing
    rates = np.vstack([training.component.mean_rates, np.quantile(training.rates, _EXTREMES, axis=0)])
    process = StepDynamics.of(training.component, timing, rates).process(known)
    rough = (max(accuracy.gap, _GAP_AT_EXTREMES), round(_SHARE_OF_BELIEFS * accuracy.beliefs))
    return [
        known_rates.solve(for_draws(process, slice(draw, draw + 1)), timing, starts, gap, beliefs).policy
        for draw, (gap, beliefs) in enumerate([(accuracy.gap, accuracy.beliefs), rough, rough])
    ]
