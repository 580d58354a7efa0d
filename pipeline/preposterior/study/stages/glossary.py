"""What each name in the results means. Stores carry these as `long_name`."""

_ENDS = (("low", "5%"), ("high", "95%"))
_DESCRIPTIONS = {
    "component": "component",
    "state": "state found; 0 is failed",
    "state_name": "name of the state",
    "transition": "transition j, which leaves state j",
    "observation": "what is observed",
    "time": "time",
    "level": "level of the system",
    "rate": "transition rate",
    "samples": "samples used",
    "draws": "draws used",
    "prior_shape": "shape of the gamma prior",
    "prior_rate": "rate of the gamma prior",
    "prior_loss": "prior variance of the rate",
    "prior_cdf": "prior distribution function of the rate",
    "probability": "probability of finding the state",
    "mean": "posterior mean of the rate",
    "variance": "mean posterior variance of the rate, given the state",
    "cdf": "posterior distribution function of the rate",
    "loss": "expected posterior variance of the rate",
    "value": "variance of the rate that the observation removes",
    "monitoring_gain": "further variance that monitoring removes, beyond the state",
    "best_time": "time on the grid with the least loss",
    "best_level": "level on the grid with the least loss",
    "time_mean": "mean of the inspection time",
    "time_variance": "variance of the inspection time",
    "plan": "components with a sensor",
    "budget": "most that the sensors may cost",
    "cost": "cost",
    "remaining": "weighted mean over the rates of loss ÷ prior variance",
    "on_front": "1 if it is the best for some budget",
    "watched": "1 if the plan gives the component a sensor",
    "sensor_cost": "cost of the component's sensor",
    "removed": "share of the variance that is removed",
    "removed_per_cost": "removed ÷ cost",
    "rank": "place among the components, from 1",
    "best": "best plan within the budget",
    "runner_up": "next best plan within the budget",
    "lead": "remaining of the runner-up less that of the best",
    "decisive": "whether the lead is beyond the simulation error",
    "measure": "measure of importance",
    "probability_first": "probability that the component has the greatest stationary importance",
    "chain": "chain of draws",
    "draw": "draw from the posterior",
    "diverging": "whether the sampler diverged",
    "divergences": "draws at which the sampler diverged",
    "deviance": "−2 log likelihood at its maximum",
    "other_component": "component",
    "correlation": "posterior correlation of the rates",
    "record": "record, numbered from 1 in the order of the file",
    "cause_probability": "probability that the component's failure stopped the system",
    "probable_cause": "most probable cause",
    "term": "term of the gamma mixture",
    "term_weight": "weight of the term, which may be negative",
    "term_shape": "shape of the term's gamma distribution",
    "term_rate": "rate of the term's gamma distribution",
    "point": "point of the first component's rate_grid",
    "other_point": "point of the second component's rate_grid",
    "rate_grid": "rates at which the joint density is given",
    "joint_density": "joint posterior density of the two rates",
}
_PARAMETERS = {"rate": "transition rate", "shape": "Weibull shape"}
_SUMMARIES = {"mean": "posterior mean", "sd": "posterior standard deviation", "mle": "maximum likelihood value"}
_SUMMARIES |= {"rhat": "R-hat", "ess": "effective draws", **{end: f"{share} point" for end, share in _ENDS}}
for _name, _text in _PARAMETERS.items():
    _DESCRIPTIONS |= {_name: _text} | {f"{_name}_{end}": f"{what} of the {_text}" for end, what in _SUMMARIES.items()}
_BANDED = {"survival": "probability that a new system still works"}
for _name, _text in _BANDED.items():
    _DESCRIPTIONS |= {_name: _text} | {f"{_name}_{end}": f"{share} point of the {_text}" for end, share in _ENDS}
_OVER_TIME = {
    "importance": "importance of the component",
    "performance": "mean level of the system",
    "availability": "probability that the system is at the level or above",
}
for _name, _text in _OVER_TIME.items():
    _DESCRIPTIONS |= {_name: _text, f"stationary_{_name}": f"stationary {_text}"}
    _DESCRIPTIONS |= {f"stationary_{_name}_{end}": f"{share} point of the stationary {_text}" for end, share in _ENDS}
DESCRIPTIONS = _DESCRIPTIONS | {f"{name}_se": f"standard error of {name}" for name in _DESCRIPTIONS}
