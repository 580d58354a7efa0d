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
_FIRST_SHARE = Output("share of the units that are truly in the state at their first reading", [*common.DRAWS, "state"])
_OF_A_PARAMETER = (*_MOMENTS, "mle", "rhat", "ess")
_SETTINGS_THAT_LEAVE_OUT = ("impossible", "missing", "accept")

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
    "covariates": common.COVARIATE,
    "first_state": {},
    **{key: {"left_out": "unit that is left out"} for key in _SETTINGS_THAT_LEAVE_OUT},
}
OUTPUTS_BY_SETTING = {
    "misreads": common.with_summaries("misread", _MISREAD, _OF_A_PARAMETER),
    "covariates": common.effects(["move"], _OF_A_PARAMETER),
    "first_state": common.with_summaries("first_share", _FIRST_SHARE, _MOMENTS),
    **{key: {"left_out_reason": Output("why the unit is left out", ["left_out"])} for key in _SETTINGS_THAT_LEAVE_OUT},
}
ALL_DIMENSIONS = DIMENSIONS | {name: text for names in DIMENSIONS_BY_SETTING.values() for name, text in names.items()}
ALL_OUTPUTS = OUTPUTS | {name: output for names in OUTPUTS_BY_SETTING.values() for name, output in names.items()}
