"""The outputs and dimensions that several families have, and the names that are derived from an output's."""

from collections.abc import Mapping, Sequence

from preposterior.stage.analysis import Output
from preposterior.stage.returned import ERROR_SUFFIX

COMPONENT = {"component": "component"}
TRANSITION = {"transition": "transition j, which leaves state j"}
OBSERVATION = {"observation": "what is observed"}
TIME = {"time": "time"}
LEVEL = {"level": "level of the system"}
STATE_NAME = {"state_name": "name of the state"}
# The dimensions of a fit's draws.
DRAWS = {"chain": "chain of draws", "draw": "draw from the posterior"}

SAMPLES = {"samples": Output("samples used")}
# What a fit says of its own quality.
FIT_DIAGNOSTICS = {
    "deviance": Output("−2 log likelihood at its maximum"),
    "diverging": Output("whether the sampler diverged", list(DRAWS)),
    "divergences": Output("draws at which the sampler diverged"),
}
_SUMMARIES = {
    "mean": "mean",
    "sd": "standard deviation",
    "low": "5% point",
    "high": "95% point",
    "mle": "maximum likelihood value",
    "rhat": "R-hat",
    "ess": "effective draws",
}


def gamma_prior(*dimensions: str) -> dict[str, Output]:
    """Return the outputs that give the gamma prior of each rate."""
    return {
        "prior_shape": Output("shape of the gamma prior", dimensions),
        "prior_rate": Output("rate of the gamma prior", dimensions),
    }


# The priors of a chain of steps down, and the loss before anything is observed.
PRIORS = {
    **gamma_prior("component", "transition"),
    "prior_loss": Output("prior variance of the rate", ["component", "transition"]),
}


def expected_loss(*dimensions: str) -> dict[str, Output]:
    """Return the output `loss`, which measures what an observation leaves unknown."""
    return {"loss": Output("expected posterior variance of the rate", dimensions)}


def loss_and_value(*dimensions: str) -> dict[str, Output]:
    """Return the output `loss`, and `value`, which is the prior variance less the loss."""
    value = Output("variance of the rate that the observation removes", dimensions)
    return {**expected_loss(*dimensions), "value": value}


def with_summaries(name: str, output: Output, summaries: Sequence[str]) -> dict[str, Output]:
    """Return an output with these summaries of its draws, such as `rate_mean` for the summary "mean" of `rate`."""
    dimensions = [dimension for dimension in output.dimensions if dimension not in DRAWS]
    derived = {
        f"{name}_{summary}": Output(f"{output.description}: {_SUMMARIES[summary]}", dimensions) for summary in summaries
    }
    return {name: output, **derived}


def with_standard_errors(descriptions: Mapping[str, str]) -> dict[str, str]:
    """Add the description of each name's standard error."""
    errors = {name + ERROR_SUFFIX: f"{text}: standard error" for name, text in descriptions.items()}
    return {**errors, **descriptions}


COVARIATE = {"covariate": "covariate"}


def effects(dimensions: Sequence[str], summaries: Sequence[str]) -> dict[str, Output]:
    """Declare the effects of a fit's covariates, which have these `dimensions` too, and what describes those."""
    effect = Output("addition to the log rate, for one unit of the covariate", [*DRAWS, *dimensions, "covariate"])
    return {
        **with_summaries("effect", effect, summaries),
        "covariate_centre": Output("value of the covariate at which the rates hold", ["covariate"]),
        "covariate_scale": Output("change in the covariate whose effect has the prior Normal(0, 1)", ["covariate"]),
        "covariate_baseline": Output("level with which the covariate's level is compared", ["covariate"]),
    }
