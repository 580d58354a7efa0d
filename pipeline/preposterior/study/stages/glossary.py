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
}
_OVER_TIME = {
    "importance": "importance of the component",
    "performance": "mean level of the system",
    "availability": "probability that the system is at the level or above",
}
for _name, _text in _OVER_TIME.items():
    _DESCRIPTIONS |= {_name: _text, f"stationary_{_name}": f"stationary {_text}"}
    _DESCRIPTIONS |= {f"stationary_{_name}_{end}": f"{share} point of the stationary {_text}" for end, share in _ENDS}
DESCRIPTIONS = _DESCRIPTIONS | {f"{name}_se": f"standard error of {name}" for name in _DESCRIPTIONS}
