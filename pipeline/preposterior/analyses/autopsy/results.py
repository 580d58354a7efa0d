"""The variables and the warnings that the sampled and the exact fit have in common."""

from collections.abc import Mapping, Sequence

import numpy as np

from preposterior.analyses.autopsy.inputs import FitInputs
from preposterior.analyses.autopsy.maximum_likelihood import MaximumLikelihood
from preposterior.arrays import Flags, Floats
from preposterior.caveats import Caveat
from preposterior.engine.protocol import Label, Result, Variable
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.estimation.monte_carlo.labelling import Estimates, variables
from preposterior.estimation.prior_conflict import conflict_warnings

# The records barely inform a rate if its posterior keeps more than this share of the prior's standard deviation, and
# its mean has moved by less than this many of those standard deviations.
_SHARE_OF_SD_KEPT = 0.9
_SDS_MOVED = 0.3


def fit_result(
    inputs: FitInputs,
    posterior: Estimates,
    posterior_labels: Mapping[str, tuple[Label, ...]],
    causes: Estimate,
    best: MaximumLikelihood,
) -> Result:
    """Complete a method's estimates with the priors, the maximum likelihood, the causes of failure and the warnings.

    `posterior` has at least `rate_mean` and `rate_sd`, and `posterior_labels` has the labels of the dimensions that
    are the method's own. `causes` is the probability (record, component) that a component stopped a system.
    """
    names = inputs.model.system.names
    system_failed = inputs.records.system_failed
    priors = inputs.model.rate_priors
    prior_shapes = np.array([prior.shape for prior in priors])
    prior_rates = np.array([prior.rate for prior in priors])

    estimates: Estimates = {
        **posterior,
        "rate_mle": (("component",), Estimate(best.rate_mle)),
        "deviance": ((), Estimate(best.deviance)),
        "prior_shape": (("component",), Estimate(prior_shapes)),
        "prior_rate": (("component",), Estimate(prior_rates)),
        "cause_probability": (("record", "component"), causes.only(system_failed[:, None])),
    }
    if inputs.model.weibull_components:
        estimates["shape_mle"] = (("component",), Estimate(best.shape_mle))
    result_variables = variables(estimates) | inputs.covariates.variables()
    if inputs.covariates.labels:
        result_variables["effect_mle"] = Variable(("covariate",), best.effect_mle / inputs.covariates.scales)
    probable_cause = np.array(names)[causes.value.argmax(axis=1)]
    result_variables["probable_cause"] = Variable(("record",), np.where(system_failed, probable_cause, ""))

    labels: dict[str, tuple[Label, ...]] = {
        "component": names,
        "other_component": names,
        "time": inputs.survival_times,
        **posterior_labels,
        "record": tuple(range(len(system_failed))),
    }
    if inputs.covariates.labels:
        labels["covariate"] = inputs.covariates.labels
    is_barely_informed = _is_barely_informed(posterior, prior_shapes, prior_rates)
    # One system may simply be an unusual one, as in the examples of Gåsemyr and Natvig.
    accepts_conflict = inputs.accepts_prior_conflict or int(inputs.counts.sum()) == 1
    warnings = (
        *conflict_warnings(best.contradicted_rate, priors, names, is_accepted=accepts_conflict),
        *_warnings(names, best, is_barely_informed),
        *inputs.covariates.warnings(best.effect_mle),
    )
    return Result(labels, result_variables, warnings=warnings)


def _is_barely_informed(posterior: Estimates, prior_shapes: Floats, prior_rates: Floats) -> Flags:
    """Return whether each rate's posterior is much like its prior, or may be so within the Monte Carlo error."""
    prior_mean = prior_shapes / prior_rates
    prior_sd = np.sqrt(prior_shapes) / prior_rates
    _, mean = posterior["rate_mean"]
    _, sd = posterior["rate_sd"]
    is_as_wide = sd.value + _margin(sd) > _SHARE_OF_SD_KEPT * prior_sd
    is_as_placed = np.abs(mean.value - prior_mean) - _margin(mean) < _SDS_MOVED * prior_sd
    return np.asarray(is_as_wide & is_as_placed)


def _margin(estimate: Estimate) -> Floats | float:
    """Return two standard errors, or 0 for an exact value."""
    return 0.0 if estimate.error is None else 2 * estimate.error


def _warnings(names: Sequence[str], best: MaximumLikelihood, is_barely_informed: Flags) -> tuple[Caveat, ...]:
    """Name the components whose lifetimes the prior decides. Each is named in one warning at most."""

    def listed(is_included: Flags, separator: str) -> str:
        return separator.join(names[component] for component in np.flatnonzero(is_included).tolist())

    warnings = []
    group_size = np.bincount(best.first_twin)[best.first_twin]
    has_twin = group_size > 1
    for first_twin in np.unique(best.first_twin[has_twin]):
        twins = listed(best.first_twin == first_twin, " and ")
        warnings.append(
            Caveat(
                "twins",
                "The records cannot tell {components} apart: exchanging their lifetimes changes no record's "
                "likelihood. The prior decides which is which. Watching or examining one of them would settle "
                "it.",
                components=twins,
            )
        )

    undetermined = listed(np.isnan(best.rate_mle) & ~is_barely_informed & ~has_twin, ", ")
    if undetermined:
        warnings.append(
            Caveat(
                "undetermined-lifetime",
                "The records do not determine the lifetime of {components}, so the prior decides.",
                components=undetermined,
            )
        )
    barely_informed = listed(is_barely_informed & ~has_twin, ", ")
    if barely_informed:
        warnings.append(
            Caveat(
                "uninformed-lifetime",
                "The records barely inform the lifetime of {components}, so the prior decides.",
                components=barely_informed,
            )
        )
    return tuple(warnings)
