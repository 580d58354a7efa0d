"""Turns what the observations are worth into the variables of a result, in the study's own unit of time.

By the law of total variance, the loss and the value of an observation add up to the prior variance:

    E[Var(λ | observation)] + Var(E[λ | observation]) = α / β²

The source is Skutlaberg, Huseby and Natvig, "Partial monitoring of multistate systems".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from preposterior.analyses.inspection.bins import MONITORED, STATE, Bins, short_stay_floors
from preposterior.arrays import Floats
from preposterior.caveats import Caveat
from preposterior.engine.protocol import Result, Variable
from preposterior.estimation.monte_carlo.jackknife import Estimate, jackknife, resampled
from preposterior.estimation.monte_carlo.labelling import Estimates, by_component, component_labels, prior_estimates
from preposterior.lifecycle.observations import OBSERVATIONS, unseen
from preposterior.lifecycle.paths import Clock, Group
from preposterior.model.component import Component


class Worth(NamedTuple):
    """What the observations of one component are worth, in units where β is 1."""

    value: Estimate  # (…, observation, transition)
    monitoring_gain: Estimate  # (…, transition): the value of monitoring less that of the state


def estimate_worth(values: Floats, floor: Floats) -> Worth:
    """Estimate from `values` (1 + replicate, …, observation, transition), with a `floor` under the errors.

    A variance of bin means is biased upwards, so the jackknife's estimate of that bias is subtracted.
    """
    gains = values[..., MONITORED, :] - values[..., STATE, :]
    return Worth(
        value=jackknife(values, debias=True).at_least(floor),
        monitoring_gain=jackknife(gains, debias=True).at_least(floor[..., STATE, :]),
    )


def loss_estimates(component: Component, worth: Worth, dimensions: tuple[str, ...]) -> Estimates:
    """Return one component's `loss`, `value` and `monitoring_gain`. `dimensions` names their leading axes."""
    loss = Estimate(component.prior_shapes - worth.value.value, worth.value.error)
    variance_unit = component.prior_rates**-2.0
    by_observation = (*dimensions, "observation", "transition")
    return {
        "loss": (by_observation, loss.times(variance_unit)),
        "value": (by_observation, worth.value.times(variance_unit)),
        "monitoring_gain": ((*dimensions, "transition"), worth.monitoring_gain.times(variance_unit)),
    }


def curve_estimates(component: Component, clock: Clock, bins: Bins, bias: Floats | float = 0.0) -> Estimates:
    """Return all of one component's variables along a grid of times or levels.

    `bias` (inspection, observation, transition) is what the jackknife may have left in the values. It counts as error.
    """
    inspection = clock.dimension
    probability_floor, value_floor = unseen(component, bins.total_count, clock.possible(component))
    # Every observation but monitoring takes the floor of the state.
    observation_count = bins.value.shape[-2]
    value_floor = value_floor.repeat([observation_count - 1, 1], axis=-2)
    worth = estimate_worth(bins.value, np.hypot(value_floor, bias))

    variance_floor = short_stay_floors(component, bins).variance[:, None]
    variance = jackknife(bins.variance, debias=True).at_least(variance_floor)
    variance = variance.times(component.prior_rates**-2.0).only(bins.known[:, None, :, None])
    best = _best_inspection(clock, bins, worth.value)
    return {
        **loss_estimates(component, worth, (inspection,)),
        "probability": ((inspection, "state"), bins.probability(probability_floor)),
        "variance": ((inspection, "observation", "state", "transition"), variance),
        **best_estimates(clock, best),
        **prior_estimates(component),
    }


def best_estimates(clock: Clock, best: Estimate) -> Estimates:
    """Return the best time or level (…, observation, transition). A time is marked if it is the last of the grid."""
    dimensions = ("observation", "transition")
    estimates: Estimates = {f"best_{clock.dimension}": (dimensions, best)}
    if clock.dimension == "time":
        estimates["best_time_is_last"] = (dimensions, Estimate(1.0 * (best.value == max(clock.points))))
    return estimates


def _best_inspection(clock: Clock, bins: Bins, value: Estimate) -> Estimate:
    """Return the time or level (observation, transition) of the earliest inspection that has the greatest value.

    An argmax is not smooth, so its error is the root mean square of how far it moves under a bootstrap.
    """
    points = np.array(clock.points, float)
    best = points[value.value.argmax(axis=0)]
    if bins.is_exact:
        return Estimate(best)
    resampled_best = points[resampled(bins.value).argmax(axis=1)]
    mean_square_move = ((resampled_best - best) ** 2).mean(axis=0)
    return Estimate(best, np.sqrt(mean_square_move))


def curve_result(
    components: Group,
    clock: Clock,
    estimates: Sequence[Estimates],
    *,
    samples: int,
    further_observations: Sequence[str] = (),
    warnings: tuple[Caveat, ...] = (),
) -> Result:
    """Return the result of `inspection` or `critical-level`, from the `curve_estimates` of each component."""
    observations = (OBSERVATIONS[STATE], *further_observations, OBSERVATIONS[MONITORED])
    labels = {**component_labels(components), clock.dimension: clock.points, "observation": observations}
    variables = {**by_component(estimates), "samples": Variable((), np.array(samples))}
    return Result(labels, variables, warnings=warnings)
