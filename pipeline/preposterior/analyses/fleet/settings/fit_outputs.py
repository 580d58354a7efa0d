"""The outputs of `deterioration`, and their dimensions."""

from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output

_REGIME = ("group", "period")
_MATRIX = ("state", "to_state")
_BAND = ("low", "high")
_MOMENTS = ("mean", "sd", *_BAND)
_RATE = Output("transition rate", [*common.DRAWS, *_REGIME, "move"])
_REPAIR = Output("probability of the outcome", [*common.DRAWS, "outcome"])
_D = Output("probability of deteriorating to the state in one step, D", [*common.DRAWS, *_REGIME, *_MATRIX])
_M = Output("probability of the state after maintenance, M", [*common.DRAWS, *_MATRIX])
_STAY = Output("mean stay in the state, without maintenance", [*_REGIME, "state"])
_PREDICTED_SHARE = Output("share of the visits expected to find the state", ["age", "state"])
_GROUP_SPREAD = Output("standard deviation of the log rate between groups", ["move"])
_PERIOD_SPREAD = Output("standard deviation of the log rate between periods", ["move"])
_MISREAD = Output("probability of the wrong reading, given the true state", [*common.DRAWS, "misreading"])
_EFFECT = Output("addition to the log rate, for one unit of the covariate", [*common.DRAWS, "move", "covariate"])
_OF_A_PARAMETER = (*_MOMENTS, "mle", "rhat", "ess")

DIMENSIONS = {
    **common.DRAWS,
    **common.STATE_NAME,
    "move": "move between states",
    "outcome": "outcome of maintenance",
    "group": "group of units",
    "period": "ages",
    "state": "state",
    "to_state": "state after",
    "age": "age",
}
OUTPUTS = {
    **common.with_summaries("rate", _RATE, _OF_A_PARAMETER),
    **common.with_summaries("repair", _REPAIR, [*_MOMENTS, "rhat", "ess"]),
    **common.with_summaries("deterioration", _D, _MOMENTS),
    **common.with_summaries("maintenance", _M, _MOMENTS),
    **common.with_summaries("stay", _STAY, _BAND),
    **common.with_summaries("predicted_share", _PREDICTED_SHARE, _BAND),
    **common.with_summaries("group_spread", _GROUP_SPREAD, _BAND),
    **common.with_summaries("period_spread", _PERIOD_SPREAD, _BAND),
    "step": Output("time that the deterioration matrix covers"),
    "visits": Output("visits", ["age"]),
    "observed_share": Output("share of the visits that found the state", ["age", "state"]),
    "summed_brier": Output("Brier score, summed over a unit's records"),
    "uniform_summed_brier": Output("summed Brier score of a uniform guess"),
    **common.gamma_prior("move"),
    **common.FIT_DIAGNOSTICS,
    "chain_sampler": Output("sampler that drew the chain", ["chain"]),
    **common.SAMPLES,
}

# A fit has these only if it has the setting that each is listed under, and only then are their names reserved.
DIMENSIONS_BY_SETTING = {
    "misreads": {"misreading": "true state and wrong reading"},
    "covariates": {"covariate": "covariate"},
    "impossible": {"left_out": "unit that is left out"},
}
OUTPUTS_BY_SETTING = {
    "misreads": common.with_summaries("misread", _MISREAD, _OF_A_PARAMETER),
    "covariates": {
        **common.with_summaries("effect", _EFFECT, _OF_A_PARAMETER),
        "covariate_centre": Output("value of the covariate at which the rates hold", ["covariate"]),
        "covariate_scale": Output("change in the covariate whose effect has the prior Normal(0, 1)", ["covariate"]),
        "covariate_baseline": Output("level with which the covariate's level is compared", ["covariate"]),
    },
    "impossible": {"left_out_reason": Output("first record that the model cannot explain", ["left_out"])},
}
ALL_DIMENSIONS = DIMENSIONS | {name: text for names in DIMENSIONS_BY_SETTING.values() for name, text in names.items()}
ALL_OUTPUTS = OUTPUTS | {name: output for names in OUTPUTS_BY_SETTING.values() for name, output in names.items()}
