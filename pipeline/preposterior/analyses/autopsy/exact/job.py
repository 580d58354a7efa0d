"""The job of the method `exact`."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from preposterior.analyses.autopsy.exact.gamma_mixture import gamma_mixture
from preposterior.analyses.autopsy.exact.posterior import MixturePosterior
from preposterior.analyses.autopsy.inputs import FitInputs
from preposterior.analyses.autopsy.likelihood import SystemLikelihood
from preposterior.analyses.autopsy.maximum_likelihood import MaximumLikelihood, maximise
from preposterior.analyses.autopsy.results import fit_result
from preposterior.analyses.autopsy.survival import survival_curves
from preposterior.engine.protocol import Job, Label, Result, Sums
from preposterior.estimation.mcmc import nuts, summaries
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.estimation.monte_carlo.labelling import Estimates
from preposterior.key_marks import Setting

# These sums are stored as they are, with these dimensions. The mixture and the joint density may be absent.
_DIMENSIONS = {
    "rate": ("chain", "draw", "component"),
    "rate_mean": ("component",),
    "rate_sd": ("component",),
    "rate_low": ("component",),
    "rate_high": ("component",),
    "correlation": ("component", "other_component"),
    "survival": ("time",),
    "term_weight": ("term",),
    "term_shape": ("term", "component"),
    "term_rate": ("term", "component"),
    "rate_grid": ("component", "point"),
    "joint_density": ("point", "other_point"),
}
# The labels of these dimensions count from 0.
_NUMBERED_DIMENSIONS = ("chain", "draw", "term", "point", "other_point")

_SECONDS_PER_RECORD = 0.1
_MOST_RECORDS_TIMED = 10


@dataclass(frozen=True)
class ExactAutopsy(Job):
    """A fit by quadrature, in a single chunk.

    It also makes independent draws, and lays them out in chains as the sampler does. They give the band round the
    survival curve, and serve the stages that take this fit as their prior.
    """

    inputs: FitInputs
    draws_per_chain: Annotated[int, Setting("samples")]
    seed: int

    def estimated_seconds(self, chunk: int) -> float:
        # A record that several components can explain multiplies the terms, which have yet to be counted.
        return _SECONDS_PER_RECORD * min(len(self.inputs.counts), _MOST_RECORDS_TIMED)

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        likelihood = SystemLikelihood(self.inputs)
        parameters = likelihood.parameters
        posterior = MixturePosterior(likelihood)

        draws = posterior.draw_log_rates(nuts.CHAINS * self.draws_per_chain, np.random.default_rng(self.seed))
        points = draws.reshape(nuts.CHAINS, self.draws_per_chain, -1)
        moments = posterior.moments()
        low, high = posterior.quantiles(summaries.ENDS["low"], summaries.ENDS["high"]).T
        sums: Sums = {
            "rate": parameters.rates(points),
            "rate_mean": moments.mean,
            "rate_sd": moments.sd,
            "rate_low": low,
            "rate_high": high,
            "correlation": moments.correlation,
            "survival": np.array([posterior.survival(time) for time in self.inputs.survival_times]),
            "survival_draws": survival_curves(self.inputs, parameters, points),
            "causes": posterior.cause_probabilities(),
            **maximise(likelihood).to_sums(),
        }

        mixture = gamma_mixture(self.inputs, parameters, posterior.terms, posterior.log_evidence)
        if mixture is not None:
            sums["term_weight"] = mixture.weights
            sums["term_shape"] = mixture.shapes
            sums["term_rate"] = mixture.rates
        if parameters.kind_count == 2:
            joint = posterior.joint_density()
            sums["rate_grid"] = joint.rates
            sums["joint_density"] = joint.density
        return sums

    def finish(self, sums: Sums, done: int) -> Result:
        posterior: Estimates = {}
        labels: dict[str, tuple[Label, ...]] = {}
        for name, dimensions in _DIMENSIONS.items():
            if name not in sums:
                continue
            posterior[name] = (dimensions, Estimate(sums[name]))
            for dimension, size in zip(dimensions, sums[name].shape, strict=True):
                if dimension in _NUMBERED_DIMENSIONS:
                    labels[dimension] = tuple(range(size))
        posterior |= summaries.interval("survival", ("time",), sums["survival_draws"])
        return fit_result(self.inputs, posterior, labels, Estimate(sums["causes"]), MaximumLikelihood.from_sums(sums))
