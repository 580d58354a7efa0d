"""The method `monte-carlo`, which draws from the posterior by Markov chain Monte Carlo."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.autopsy.inputs import FitInputs
from preposterior.analyses.autopsy.likelihood import Likelihood, likelihood_of
from preposterior.analyses.autopsy.maximum_likelihood import MaximumLikelihood, maximise
from preposterior.analyses.autopsy.results import fit_result
from preposterior.analyses.autopsy.survival import survival_curves
from preposterior.analyses.autopsy.twins import SymmetrisedPosterior
from preposterior.engine.protocol import Job, Result, Sums
from preposterior.estimation.mcmc import nuts, samplers, summaries
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.estimation.monte_carlo.labelling import Estimates
from preposterior.key_marks import Setting

_BATCHES_PER_CHAIN = 5
# The rough cost of a chunk is its number of evaluations of the likelihood, times the cost of one.
_EVALUATIONS_PER_DRAW = 3
_EVALUATIONS_TO_MAXIMISE = 500
_SECONDS_PER_EVALUATION = 4e-5
_SECONDS_PER_FINDING = 2e-8
# A failure in an interval is integrated over some dozens of moments, each of which costs more than a plain record.
_COST_OF_INTERVAL = 100


@dataclass(frozen=True)
class SampledAutopsy(Job):
    """A fit by Markov chain Monte Carlo. It has a chunk for each chain, and a last one for the maximum likelihood."""

    inputs: FitInputs
    draws_per_chain: Annotated[int, Setting("samples")]
    seed: int

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return nuts.CHAINS + 1

    def samples(self, done: int) -> int:
        return self.draws_per_chain * min(done, nuts.CHAINS)

    def estimated_seconds(self, chunk: int) -> float:
        evaluations = _EVALUATIONS_PER_DRAW * self.draws_per_chain if chunk < nuts.CHAINS else _EVALUATIONS_TO_MAXIMISE
        records = self.inputs.records
        findings = records.finding.size
        if len(self.inputs.model.components) > 1:
            findings += _COST_OF_INTERVAL * records.finding[records.has_interval].size
        return evaluations * (_SECONDS_PER_EVALUATION + _SECONDS_PER_FINDING * findings)

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        likelihood = likelihood_of(self.inputs)
        if chunk < nuts.CHAINS:
            return self._sample_chain(likelihood, chunk)
        return maximise(likelihood).to_sums()

    def _sample_chain(self, likelihood: Likelihood, number: int) -> Sums:
        generator = np.random.default_rng([number, self.seed])
        posterior = SymmetrisedPosterior(likelihood)
        parameters = likelihood.parameters
        guess = likelihood.first_guess()
        chain = samplers.sample(posterior, posterior.values, guess, parameters.scales, self.draws_per_chain, generator)
        points = posterior.relabel(chain.draws, generator)

        # The causes (record, component) of every draw would fill the memory, so only sums over batches are kept.
        batches = np.array_split(points, _BATCHES_PER_CHAIN)
        causes_by_batch = np.array([likelihood.cause_probabilities(batch) for batch in batches])

        # The engine adds up the arrays of one name, so a chain's draws carry its number.
        return {
            f"rate.{number}": parameters.rates(points),
            f"shape.{number}": parameters.shapes(points),
            f"effect.{number}": parameters.effects(points),
            f"survival.{number}": survival_curves(self.inputs, parameters, points),
            f"diverging.{number}": chain.diverging,
            f"sampler.{number}": samplers.code_of(chain),
            "causes": causes_by_batch.sum(axis=0),
            "causes_squared": (causes_by_batch**2).sum(axis=0),
        }

    def finish(self, sums: Sums, done: int) -> Result:
        rates = _by_chain(sums, "rate")
        posterior: Estimates = {
            "correlation": (("component", "other_component"), summaries.correlation(rates)),
            **summaries.parameter("rate", ("component",), rates),
            **summaries.band("survival", ("time",), _by_chain(sums, "survival")),
        }
        if self.inputs.model.weibull_components:
            posterior |= summaries.parameter("shape", ("component",), _by_chain(sums, "shape"))
        covariates = self.inputs.covariates
        if covariates.labels:
            posterior |= summaries.parameter("effect", ("covariate",), _by_chain(sums, "effect") / covariates.scales)

        labels, sampler_variables = summaries.sampler_record(_by_chain(sums, "diverging"))
        result = fit_result(self.inputs, posterior, labels, _causes(sums), MaximumLikelihood.from_sums(sums))
        variables = {**result.variables, **sampler_variables, **samplers.record(_by_chain(sums, "sampler"))}
        return replace(result, variables=variables, warnings=(*summaries.doubts(variables), *result.warnings))


def _by_chain(sums: Sums, name: str) -> NDArray[Any]:
    """Stack the chains' draws of one quantity as (chain, draw, …)."""
    return np.array([sums[f"{name}.{number}"] for number in range(nuts.CHAINS)])


def _causes(sums: Sums) -> Estimate:
    """Return the probabilities (record, component) of the causes, with standard errors by the method of batch means."""
    batch_count = nuts.CHAINS * _BATCHES_PER_CHAIN
    mean = sums["causes"] / batch_count
    variance = np.maximum(sums["causes_squared"] / batch_count - mean**2, 0)
    return Estimate(mean, np.sqrt(variance / (batch_count - 1)))
