"""Estimates the expected posterior variance of each rate after each of a grid of campaigns, by nested Monte Carlo.

The outer loop draws a fleet's true rates and simulates its data. The inner loop finds the posterior given those data.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from preposterior.analyses.campaign.control_variates import cross_products, loss_estimates
from preposterior.analyses.campaign.designs import Campaign, Designs
from preposterior.analyses.campaign.outer_samples import outer_samples
from preposterior.analyses.campaign.posteriors import Posteriors, posteriors_under_draws, posteriors_under_gammas
from preposterior.arrays import Floats
from preposterior.caveats import Caveat
from preposterior.engine.protocol import Result, Sums, Variable
from preposterior.estimation.component_wise import ComponentWise
from preposterior.estimation.monte_carlo.jackknife import REPLICATES
from preposterior.estimation.monte_carlo.labelling import by_component, component_labels
from preposterior.estimation.monte_carlo.sample_sizes import ChunkSizes
from preposterior.estimation.monte_carlo.simulation import SimulationJob
from preposterior.fits.matching import misfits
from preposterior.lifecycle.observations import OBSERVATIONS
from preposterior.model.component import Component

# By default the inner loop starts with the fewest points for two states, and twice as many for each further state.
_FEWEST_DEFAULT_POINTS = 16
_MOST_FIRST_POINTS = 512
# They are doubled up to this many, while the bound on the bias passes this share of the loss.
_MOST_DEFAULT_POINTS = 4096
_MOST_BIAS_FROM_POINTS = 0.005
# The pilot run takes these points of each replicate.
_PILOT_SPAN = range(8)
# A fit's draws give way to gammas where the bound on their bias passes this share of the loss.
_MOST_BIAS_FROM_DRAWS = 0.03
# A bound on the bias gets a warning if it passes both the standard error and this share of the loss.
_NOTABLE_BIAS = 0.01
_SECONDS_TO_WEIGHT_DRAWS = 4e-5


@lru_cache(maxsize=2**12)
def _draws_carry_weight(component: Component, campaign: Campaign, seed: int) -> bool:
    """Return whether a pilot run shows that enough of a fit's draws carry weight, so that they can be the prior.

    Where too few do, the campaign is so large that its data outweigh the exact form of the prior, and gammas serve.
    """
    posteriors = posteriors_under_draws(
        component, campaign, outer_samples(component, _PILOT_SPAN, seed, from_draws=True)
    )
    return _has_little_bias(posteriors, _MOST_BIAS_FROM_DRAWS)


def _first_points(component: Component) -> int:
    return min(_FEWEST_DEFAULT_POINTS << (component.states - 2), _MOST_FIRST_POINTS)


@lru_cache(maxsize=2**12)
def _points_needed(component: Component, campaign: Campaign, seed: int) -> int:
    """Return the points of the inner loop at which a pilot run shows next to no bias."""
    samples = outer_samples(component, _PILOT_SPAN, seed, from_draws=False)
    points = _first_points(component)
    while points < _MOST_DEFAULT_POINTS:
        if _has_little_bias(posteriors_under_gammas(component, campaign, samples, points), _MOST_BIAS_FROM_POINTS):
            break
        points *= 2
    return points


def _has_little_bias(posteriors: Posteriors, most: float) -> bool:
    return bool((posteriors.bias_bound.mean(axis=1) <= most * posteriors.variance.mean(axis=1)).all())


@dataclass(frozen=True, kw_only=True)
class SimulatedCampaigns(SimulationJob, ComponentWise):
    """The job that simulates each of the `designs` for each component.

    `points` is the size of each set of the inner loop, or None for the default.

    The sums hold each component's `cross_products` under its name, with an axis of campaigns after the replicates.
    """

    designs: Designs
    points: int | None

    @property
    def campaigns(self) -> list[Campaign]:
        return self.designs.campaigns

    @property
    def chunk_sizes(self) -> ChunkSizes:
        return ChunkSizes(first=8, largest=32)

    @property
    def first_round(self) -> int:
        return 2048

    def estimated_seconds(self, chunk: int) -> float:
        lives = float(np.mean(self.designs.units))
        if self.designs.renew:
            lives *= 2
        seconds_per_sample = 0.0
        for component in self.components:
            simulating = 1e-8 * component.states * lives
            weighting_points = 1e-8 * (self.points or _first_points(component)) * component.states**2
            weighting_draws = _SECONDS_TO_WEIGHT_DRAWS if component.draws is not None else 0.0
            seconds_per_sample += simulating + weighting_points + weighting_draws
        samples = REPLICATES * len(self.chunk_sizes.span(chunk))
        return samples * len(self.campaigns) * seconds_per_sample

    def _uses_draws(self, component: Component, campaign: Campaign) -> bool:
        return component.draws is not None and _draws_carry_weight(component, campaign, self.seed)

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        span = self.chunk_sizes.span(chunk)
        return {component.name: self._component_sums(component, span) for component in self.components}

    def estimate(self, sums: Sums, done: int) -> Result:
        samples = self.samples(done)
        design_labels = self.designs.labels
        design_shape = tuple(map(len, design_labels.values()))
        estimates = []
        for component in self.components:
            by_campaign = sums[component.name]
            by_design = by_campaign.reshape(REPLICATES, *design_shape, *by_campaign.shape[2:])
            estimates.append(loss_estimates(component, by_design, samples))
        outputs = by_component(estimates)
        outputs["samples"] = Variable((), np.array(samples))

        labels = component_labels(self.components)
        del labels["state"]
        labels.update(design_labels)
        labels["observation"] = OBSERVATIONS
        return Result(labels, outputs, warnings=(*self._bias_warnings(outputs), *self._gamma_warnings()))

    def _inner_points(self, component: Component, campaign: Campaign) -> int:
        return self.points or _points_needed(component, campaign, self.seed)

    def _component_sums(self, component: Component, span: range) -> Floats:
        # The outer samples are made at most twice: from the draws, and from the gammas.
        samples_by_source = {}
        sums = []
        for campaign in self.campaigns:
            uses_draws = self._uses_draws(component, campaign)
            if uses_draws not in samples_by_source:
                samples_by_source[uses_draws] = outer_samples(component, span, self.seed, from_draws=uses_draws)
            samples = samples_by_source[uses_draws]
            if uses_draws:
                posteriors = posteriors_under_draws(component, campaign, samples)
            else:
                posteriors = posteriors_under_gammas(
                    component, campaign, samples, self._inner_points(component, campaign)
                )
            sums.append(cross_products(posteriors, samples.weights, component.prior_shapes))
        return np.stack(sums, axis=1)

    def _bias_warnings(self, outputs: Mapping[str, Variable]) -> list[Caveat]:
        """Warn of each component whose losses may be notably biased, with the remedy for its worst campaign."""
        campaigns = self.campaigns
        bias = outputs["loss_bias"].values
        exceeds_error = bias > outputs["loss_se"].values
        relative_bias = np.where(exceeds_error, bias / outputs["loss"].values, 0)
        worst_by_campaign = relative_bias.reshape(len(self.components), len(campaigns), -1).max(axis=2)

        warnings = []
        for component, biases in zip(self.components, worst_by_campaign, strict=True):
            if biases.max() > _NOTABLE_BIAS:
                if self._uses_draws(component, campaigns[biases.argmax()]):
                    remedy = "give the stage that fits its rates four times the samples"
                else:
                    remedy = f"set points = {4 * self._inner_points(component, campaigns[biases.argmax()])}"
                warnings.append(
                    Caveat(
                        "biased-loss",
                        "The losses of {component} may be biased by up to {bias:.1%} (loss_bias), which is more "
                        "than their standard error. If that matters, {remedy}.",
                        component=component.name,
                        bias=biases.max(),
                        remedy=remedy,
                    )
                )
        return warnings

    def _gamma_warnings(self) -> list[Caveat]:
        """Warn if gammas stand in for a fit's draws in some campaign, and fit those draws badly."""
        approximated = []
        for component in self.components:
            always_uses_draws = all(self._uses_draws(component, campaign) for campaign in self.campaigns)
            if component.draws is not None and not always_uses_draws:
                approximated.append(component)
        return [
            Caveat("for-largest-campaigns", "For the largest campaigns: {warning}", warning=warning)
            for warning in misfits(approximated, joint=False)
        ]
