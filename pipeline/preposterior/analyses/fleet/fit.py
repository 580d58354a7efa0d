"""The job of `deterioration`: it samples the posterior of a fleet's parameters."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from preposterior import caveats
from preposterior.analyses.fleet.likelihood.panel import Panel
from preposterior.analyses.fleet.likelihood.predictions import posterior_predictions, shares_by_age, summed_brier_scores
from preposterior.analyses.fleet.likelihood.running_time import running_time
from preposterior.analyses.fleet.validation import goodness, misread_checks
from preposterior.arrays import Flags, Floats
from preposterior.engine.protocol import Job, Label, Result, Sums
from preposterior.estimation.mcmc import nuts, samplers, summaries
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.estimation.monte_carlo.labelling import Estimates, variables
from preposterior.estimation.optimum import maximum
from preposterior.estimation.prior_conflict import conflict_warnings, conflicts
from preposterior.fits.fitted_model import Fleet
from preposterior.key_marks import Setting

# A longer chain is thinned to about this many draws before it predicts the records.
_PREDICTING_DRAWS = 250
# A large fleet gets fewer, so that a chain makes about this many predictions.
_MOST_PREDICTIONS = 10**7
_FEWEST_PREDICTING_DRAWS = 50
_MAXIMUM_CHUNK = nuts.CHAINS
# A move is fast if it is made this often in a typical gap between visits.
_LEAST_MOVES_IF_FAST = 0.3
_FAR_FASTER = 10
_MOST_RATES_TRIED = 20
# The records allow a point whose log likelihood is within this of the greatest, as in a 95% interval.
_LIKELIHOOD_DROP = 1.92


def maximum_likelihood(panel: Panel) -> Sums:
    """Return the parameters at which the likelihood is greatest, the deviance −2 log L there, and any `conflicts`."""
    best = maximum(panel.density(prior=False), *panel.starting_points())
    return {
        "rate_mle": panel.parameters.rates_at_maximum(best),
        "misread_mle": panel.parameters.misreads_at_maximum(best),
        "effect_mle": panel.parameters.effects_at_maximum(best),
        "deviance": np.array(-2 * best.value),
        "conflicts": _prior_conflicts(panel),
        "is_only_bounded_below": _is_only_bounded_below(panel, best.found),
    }


def _is_only_bounded_below(panel: Panel, best: Floats) -> Flags:
    """Return whether the records allow each move (move,) to be far faster than at the `best` point.

    That happens when units move several times between visits. The fast moves are tried one by one, and all together,
    since the records may fix their ratios.
    """
    likelihood = panel.density(prior=False)
    least_allowed = likelihood(best)[0] - _LIKELIHOOD_DROP
    base_count = panel.parameters.base_rate_count
    is_fast = np.zeros(len(best), bool)
    is_fast[:base_count] = np.exp(best[:base_count]) * panel.typical_gap > _LEAST_MOVES_IF_FAST
    is_open = np.zeros(len(best), bool)
    fast = np.flatnonzero(is_fast)[:_MOST_RATES_TRIED]
    for is_raised in [is_fast, *(np.arange(len(best)) == fast[:, None])] if len(fast) else ():
        is_open |= is_raised & (likelihood(best + is_raised * np.log(_FAR_FASTER))[0] > least_allowed)
    return np.asarray(is_open[:base_count].reshape(-1, panel.model.move_count).any(axis=0))


def _prior_conflicts(panel: Panel) -> Floats:
    """Return the `conflicts` of the base rates, which run through the moves in turn."""
    posterior = panel.density()

    def without_rate_priors(point: Floats) -> tuple[float, Floats]:
        value, gradient = posterior(point)
        prior_value, prior_gradient = panel.parameters.rate_priors(point)
        return value - prior_value, gradient - prior_gradient

    priors = panel.model.component.priors * (panel.parameters.base_rate_count // panel.model.move_count)
    return conflicts(without_rate_priors, panel.guess, priors)


@dataclass(frozen=True)
class Deterioration(Job):
    """The fit of a fleet. Each chain is a chunk, and one more chunk finds the maximum likelihood.

    `step` is the time that the stored deterioration matrix covers, if the study sets one.
    """

    fleet: Fleet
    step: float | None
    draws_per_chain: Annotated[int, Setting("samples")]
    seed: int
    accepts_prior_conflict: Annotated[bool, Setting("accept")] = False

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return nuts.CHAINS + 1

    def samples(self, done: int) -> int:
        return self.draws_per_chain * min(done, nuts.CHAINS)

    def estimated_seconds(self, chunk: int) -> float:
        seconds = running_time(self.fleet)
        if chunk == _MAXIMUM_CHUNK:
            return seconds.search
        return seconds.chain(self.draws_per_chain) + seconds.predictions(_predicting_draws(seconds.forecast_count))

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        """Sample one chain. Its arrays are named after it, apart from its share of the mean forecasts."""
        panel = Panel(self.fleet)
        if chunk == _MAXIMUM_CHUNK:
            return maximum_likelihood(panel)

        generator = np.random.default_rng([chunk, self.seed])
        chain = panel.sample(panel.counts, self.draws_per_chain, generator)
        draws = panel.parameters.values(chain.draws)
        thinning = max(self.draws_per_chain // _predicting_draws(panel.forecast_count), 1)
        predictions = posterior_predictions(panel, draws.select(slice(None, None, thinning)))
        sums: Sums = {
            f"rate.{chunk}": draws.rates,
            f"repair.{chunk}": draws.repairs,
            f"misread.{chunk}": draws.misreads,
            f"effect.{chunk}": draws.effects,
            f"first_share.{chunk}": draws.first_shares,
            f"sampler.{chunk}": samplers.code_of(chain),
            f"diverging.{chunk}": chain.diverging,
            f"expected_counts.{chunk}": predictions.expected_counts,
            "forecasts": predictions.mean_forecasts / nuts.CHAINS,
        }
        for name, spreads in panel.parameters.draw_spreads(chain.draws, generator).items():
            sums[f"{name}_spread.{chunk}"] = spreads
        return sums

    def finish(self, sums: Sums, done: int) -> Result:
        panel = Panel(self.fleet)
        regime_shape = [len(labels) for labels in self.fleet.regime_labels().values()]
        rates = _all_chains(sums, "rate").reshape(nuts.CHAINS, self.draws_per_chain, *regime_shape, -1)
        repairs = _all_chains(sums, "repair")
        brier = summed_brier_scores(panel, sums["forecasts"])
        estimates: Estimates = {
            **self._rate_estimates(panel, rates, sums),
            **self._maintenance_estimates(repairs),
            **self._misread_estimates(sums),
            **self._effect_estimates(sums),
            **self._deterioration_estimates(panel, rates),
            **shares_by_age(panel, _all_chains(sums, "expected_counts")),
            "summed_brier": ((), Estimate(np.array(brier.model))),
            "uniform_summed_brier": ((), Estimate(np.array(brier.uniform))),
        }
        if panel.model.fits_first_state:
            estimates |= summaries.described("first_share", ("state",), _all_chains(sums, "first_share"))
        draw_labels, sampler_variables = summaries.sampler_record(_all_chains(sums, "diverging").astype(bool))
        all_variables = variables(estimates) | sampler_variables | samplers.record(_all_chains(sums, "sampler"))
        covariates = panel.visits.covariates
        all_variables |= covariates.variables()

        draw_count = nuts.CHAINS * self.draws_per_chain
        pooled_rates = rates.reshape(draw_count, -1)
        pooled_repairs = repairs.reshape(draw_count, -1)
        pooled_misreads = _all_chains(sums, "misread").reshape(draw_count, -1)
        rates_per_move = len(sums["conflicts"]) // panel.model.move_count
        base_priors = panel.model.component.priors * rates_per_move
        base_rate_names = list(map(caveats.move, panel.model.move_labels)) * rates_per_move
        warnings = (
            *conflict_warnings(
                sums["conflicts"], base_priors, base_rate_names, is_accepted=self.accepts_prior_conflict
            ),
            *goodness.lower_bound_warnings(panel, sums["is_only_bounded_below"]),
            *covariates.warnings(sums["effect_mle"]),
            *summaries.doubts(all_variables),
            *goodness.information_warnings(panel, panel.rate_names(), pooled_rates, pooled_repairs),
            *goodness.misfit_warnings(panel, sums["forecasts"]),
            *misread_checks.confusion_warnings(panel, panel.rate_names(), pooled_rates, pooled_misreads),
            *misread_checks.reversal_warnings(panel, sums["forecasts"]),
            *goodness.skill_warnings(brier),
        )
        return Result({**self._labels(panel), **draw_labels}, all_variables, warnings=warnings)

    def _labels(self, panel: Panel) -> dict[str, tuple[Label, ...]]:
        model = self.fleet.model
        labels = self.fleet.regime_labels()
        labels["move"] = model.move_labels
        labels["age"] = tuple(panel.age_bins.ages.tolist())
        labels["state"] = model.state_labels
        labels["to_state"] = labels["state"]
        if model.is_maintained:
            labels["outcome"] = model.outcome_labels
        if model.misreads:
            labels["misreading"] = model.misread_labels
        if panel.visits.covariates.labels:
            labels["covariate"] = panel.visits.covariates.labels
        return labels

    def _rate_estimates(self, panel: Panel, rates: Floats, sums: Sums) -> Estimates:
        """Summarise the rates (chain, draw, …, move), with their priors and their spreads under partial pooling."""
        component = self.fleet.model.component
        dimensions = (*self.fleet.regime_labels(), "move")
        estimates: Estimates = {
            **summaries.parameter("rate", dimensions, rates),
            "rate_mle": (dimensions, Estimate(sums["rate_mle"].reshape(rates.shape[2:]))),
            "deviance": ((), Estimate(sums["deviance"])),
            "prior_shape": (("move",), Estimate(component.prior_shapes)),
            "prior_rate": (("move",), Estimate(component.prior_rates)),
        }
        for name in panel.parameters.effect_rows:
            estimates |= summaries.band(f"{name}_spread", ("move",), _all_chains(sums, f"{name}_spread"))
        return estimates

    def _maintenance_estimates(self, repairs: Floats) -> Estimates:
        """Summarise the probabilities (chain, draw, outcome), and the maintenance matrix M that they make."""
        model = self.fleet.model
        if not model.is_maintained:
            return {}
        return {
            **summaries.parameter("repair", ("outcome",), repairs),
            **summaries.described("maintenance", ("state", "to_state"), model.maintenance_matrices(repairs)),
        }

    def _misread_estimates(self, sums: Sums) -> Estimates:
        if not self.fleet.model.misreads:
            return {}
        return {
            **summaries.parameter("misread", ("misreading",), _all_chains(sums, "misread")),
            "misread_mle": (("misreading",), Estimate(sums["misread_mle"])),
        }

    def _effect_estimates(self, sums: Sums) -> Estimates:
        """Summarise the effects of the covariates, for one unit of each column."""
        covariates = self.fleet.visits.covariates
        if not covariates.labels:
            return {}
        dimensions = ("move", "covariate")
        return {
            **summaries.parameter("effect", dimensions, _all_chains(sums, "effect") / covariates.scales),
            "effect_mle": (dimensions, Estimate(sums["effect_mle"] / covariates.scales)),
        }

    def _deterioration_estimates(self, panel: Panel, rates: Floats) -> Estimates:
        """Summarise the deterioration matrix D = exp(Q step), and the mean stay −1 / Q[i, i] in each state."""
        model = self.fleet.model
        regimes = tuple(self.fleet.regime_labels())
        default_step = model.maintenance.every if model.is_maintained else panel.typical_gap
        step = self.step or default_step
        # Each period is summarised as if its rates held at all ages.
        chain = model.component.chain
        # A state that no move leaves has an infinite stay.
        with np.errstate(divide="ignore"):
            stays = 1 / np.abs(np.diagonal(chain.generator(rates), axis1=-2, axis2=-1))
        matrices = chain.transitions(rates, 0.0, step)
        return {
            **summaries.described("deterioration", (*regimes, "state", "to_state"), matrices),
            **summaries.band("stay", (*regimes, "state"), stays),
            "step": ((), Estimate(np.array(step))),
        }


def _predicting_draws(forecast_count: int) -> int:
    """Return about how many of a chain's draws predict the records."""
    return min(max(_MOST_PREDICTIONS // forecast_count, _FEWEST_PREDICTING_DRAWS), _PREDICTING_DRAWS)


def _all_chains(sums: Sums, name: str) -> Floats:
    """Stack the chains' arrays of this name along a first axis."""
    return np.array([sums[f"{name}.{chain}"] for chain in range(nuts.CHAINS)])
