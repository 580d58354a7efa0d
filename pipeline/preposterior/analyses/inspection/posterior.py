"""`posterior`: the distribution of the rates, given the state that an inspection finds.

The source is Algorithm 3.1 in Skutlaberg, Huseby and Natvig, "Partial monitoring of multistate systems". That algorithm
rejects the paths that are not in one chosen state. Here every path is kept, in the bin of the state that it is in.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from preposterior.analyses.inspection.binned import BinnedSimulation
from preposterior.analyses.inspection.bins import FEWEST_SAMPLES, STATE, Bins, prior_cdf, short_stay_floors
from preposterior.caveats import Caveat
from preposterior.engine.protocol import Result, Sums, Variable
from preposterior.estimation.monte_carlo.jackknife import Estimate, jackknife
from preposterior.estimation.monte_carlo.labelling import Estimates, by_component, component_labels, prior_estimates
from preposterior.lifecycle.observations import unseen
from preposterior.lifecycle.paths import Clock
from preposterior.model.component import Component


class ComponentPosterior(NamedTuple):
    """What a method has found of one component's posterior."""

    component: Component
    bins: Bins
    cdf: Estimate | None  # (inspection, state, transition, rate), if the stage has a grid of rates


class Posterior(BinnedSimulation):
    """The job that simulates the posterior's mean, variance and distribution function in each state."""

    @property
    def main_variables(self) -> tuple[str, ...]:
        return ("mean",)

    def estimate(self, sums: Sums, done: int) -> Result:
        posteriors = [
            ComponentPosterior(component, found.bins, found.cdf)
            for component, found in zip(self.components, self.findings(sums), strict=True)
        ]
        return posterior_result(posteriors, self.clock, self.rates, samples=self.samples(done))


def posterior_result(
    posteriors: Sequence[ComponentPosterior], clock: Clock, rates: tuple[float, ...], *, samples: int
) -> Result:
    """Return the result of `posterior`, with a warning for each component that has a state too rare to report."""
    components = [posterior.component for posterior in posteriors]
    labels = {**component_labels(components), clock.dimension: clock.points}
    if rates:
        labels["rate"] = rates

    estimates = []
    warnings = []
    for posterior in posteriors:
        estimates.append(_moment_estimates(posterior, clock) | _cdf_estimates(posterior, clock, rates))
        warning = _rare_state_warning(posterior, clock)
        if warning is not None:
            warnings.append(warning)
    variables = {**by_component(estimates), "samples": Variable((), np.array(samples))}
    return Result(labels, variables, warnings=tuple(warnings))


def _moment_estimates(posterior: ComponentPosterior, clock: Clock) -> Estimates:
    component = posterior.component
    bins = posterior.bins
    probability_floor, _ = unseen(component, bins.total_count, clock.possible(component))
    floors = short_stay_floors(component, bins)
    mean = jackknife(bins.mean).at_least(floors.mean)
    variance = jackknife(bins.variance[..., STATE, :, :]).at_least(floors.variance)

    beta = component.prior_rates
    known = bins.known[..., None]
    by_state = (clock.dimension, "state")
    return {
        "mean": ((*by_state, "transition"), mean.times(1 / beta).only(known)),
        "variance": ((*by_state, "transition"), variance.times(beta**-2.0).only(known)),
        "probability": (by_state, bins.probability(probability_floor)),
        **prior_estimates(component),
    }


def _cdf_estimates(posterior: ComponentPosterior, clock: Clock, rates: tuple[float, ...]) -> Estimates:
    if posterior.cdf is None:
        return {}
    cdf = posterior.cdf.only(posterior.bins.known[..., None, None])
    # Interpolation and rounding can take a distribution function a little out of its range.
    cdf = Estimate(cdf.value.clip(0, 1), cdf.error)
    return {
        "cdf": ((clock.dimension, "state", "transition", "rate"), cdf),
        "prior_cdf": (("transition", "rate"), Estimate(prior_cdf(posterior.component, rates))),
    }


def _rare_state_warning(posterior: ComponentPosterior, clock: Clock) -> Caveat | None:
    """Return a warning if a state can be found, but its bin holds too little to condition on."""
    rare_bins = np.argwhere(clock.possible(posterior.component) & ~posterior.bins.known)
    if len(rare_bins) == 0:
        return None
    inspection, state = rare_bins[0]
    place = f"in state {state} at {clock.dimension} {clock.points[inspection]:g}"
    if len(rare_bins) > 1:
        place += f" and in {len(rare_bins) - 1} other cases"
    if posterior.bins.is_exact:
        cause = "It is all but impossible."
    else:
        cause = f"Fewer than {FEWEST_SAMPLES} samples found it so."
    return Caveat(
        "rare-state",
        "The posterior of {component} is NaN {place}. {cause}",
        component=posterior.component.name,
        place=place,
        cause=cause,
    )
