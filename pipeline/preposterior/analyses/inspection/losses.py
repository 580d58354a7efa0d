"""Turns what the observations are worth into the variables of a result, in the study's own unit of time.

By the law of total variance, the loss and the value of an observation add up to the prior variance:

    E[Var(λ | observation)] + Var(E[λ | observation]) = α / β²

The source is Skutlaberg, Huseby and Natvig, "Partial monitoring of multistate systems".
"""

from collections.abc import Sequence

import numpy as np

from preposterior.analyses.inspection.bins import MONITORED, STATE, Bins, short_stay_floors
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Variable
from preposterior.estimation.jackknife import Estimate, jackknife, resampled
from preposterior.estimation.labelling import Estimates, by_component, component_labels, prior_estimates
from preposterior.lifecycle.observations import OBSERVATIONS, unseen
from preposterior.lifecycle.paths import Clock, Group
from preposterior.model.component import Component


def loss_estimates(component: Component, values: Floats, floor: Floats, dimensions: tuple[str, ...]) -> Estimates:
    """Return one component's `loss`, `value` and `monitoring_gain`.

    `values` (1 + replicate, …, observation, transition) are in units where β is 1, and `floor` (…, observation,
    transition) goes under their errors. `dimensions` names the axes that the dots stand for. A variance of bin means is
    biased upwards, so the jackknife's estimate of that bias is subtracted.
    """
    value = jackknife(values, debias=True).at_least(floor)
    loss = Estimate(component.prior_shapes - value.value, value.error)
    gains = values[..., MONITORED, :] - values[..., STATE, :]
    gain = jackknife(gains, debias=True).at_least(floor[..., STATE, :])

    variance_unit = component.prior_rates**-2.0
    by_observation = (*dimensions, "observation", "transition")
    return {
        "loss": (by_observation, loss.times(variance_unit)),
        "value": (by_observation, value.times(variance_unit)),
        "monitoring_gain": ((*dimensions, "transition"), gain.times(variance_unit)),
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
    value_floor = np.hypot(value_floor, bias)

    variance_floor = short_stay_floors(component, bins).variance[:, None]
    variance = jackknife(bins.variance, debias=True).at_least(variance_floor)
    variance = variance.times(component.prior_rates**-2.0).only(bins.known[:, None, :, None])
    return {
        **loss_estimates(component, bins.value, value_floor, (inspection,)),
        "probability": ((inspection, "state"), bins.probability(probability_floor)),
        "variance": ((inspection, "observation", "state", "transition"), variance),
        f"best_{inspection}": (("observation", "transition"), _best_inspection(clock, bins)),
        **prior_estimates(component),
    }


def _best_inspection(clock: Clock, bins: Bins) -> Estimate:
    """Return the time or level (observation, transition) of the earliest inspection that has the greatest value.

    An argmax is not smooth, so its error is the root mean square of how far it moves under a bootstrap.
    """
    points = np.array(clock.points, float)
    value = jackknife(bins.value, debias=True).value
    best = points[value.argmax(axis=0)]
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
    system_observations: Sequence[str] = (),
) -> Result:
    """Return the result of `inspection` or `critical-level`, from the `curve_estimates` of each component."""
    observations = (OBSERVATIONS[STATE], *system_observations, OBSERVATIONS[MONITORED])
    labels = {**component_labels(components), clock.dimension: clock.points, "observation": observations}
    variables = {**by_component(estimates), "samples": Variable((), np.array(samples))}
    return Result(labels, variables)
