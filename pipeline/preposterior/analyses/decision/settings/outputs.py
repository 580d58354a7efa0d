"""The outputs and the dimensions of `decision`. `system-decision` stores its policies in the same form."""

from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output

_BY_STRATEGY = ("component", "strategy")

POLICY_DIMENSIONS = {
    **common.COMPONENT,
    "strategy": "what the policy may use",
    "expense": "part of the cost",
    "node": "node of a policy's graph, which starts at node 0",
    "choice": "action or inspection",
    "outcome": "what is read or seen after a choice",
    "case": "reading or evident state for which the periodic rule has an action",
}
TIMING = {
    "policy_step": Output("time between decisions"),
    "policy_horizon": Output("horizon"),
    "policy_discount": Output("discount for a unit of time"),
}


def policies(*dimensions: str) -> dict[str, Output]:
    """Return the outputs that hold a whole policy for each label of these dimensions."""
    return {
        "policy_size": Output("nodes of the policy, or 0 if none is stored", dimensions),
        "policy_choice": Output("choice that is made at the node", [*dimensions, "node"]),
        "policy_next": Output("node that follows the outcome, or −1 for none", [*dimensions, "node", "outcome"]),
        "policy_flow": Output("expected discounted times that the edge is taken", [*dimensions, "node", "outcome"]),
        "seen_name": Output("sensor's reading or evident state that is seen after an action", [*dimensions, "outcome"]),
        "seen_is_evident": Output("whether what is seen is an evident state", [*dimensions, "outcome"]),
    }


def choices(*dimensions: str) -> dict[str, Output]:
    """Return the outputs that name the choices and the readings for each label of these dimensions."""
    return {
        "choice_name": Output("name of the choice, which is empty for doing nothing", [*dimensions, "choice"]),
        "choice_kind": Output("action or inspection", [*dimensions, "choice"]),
        "reading_name": Output("reading of the inspection", [*dimensions, "choice", "outcome"]),
    }


def rules(*dimensions: str) -> dict[str, Output]:
    """Return the outputs that hold a periodic rule for each label of these dimensions."""
    return {
        "rule_interval": Output("interval of the best periodic rule, or NaN if it makes no visit", dimensions),
        "rule_inspection": Output("inspection of the best periodic rule", dimensions),
        "rule_case_kind": Output("reading or evident", [*dimensions, "case"]),
        "rule_case_name": Output("name of the reading or the evident state", [*dimensions, "case"]),
        "rule_action": Output("action of the best periodic rule", [*dimensions, "case"]),
    }


DIMENSIONS = {**POLICY_DIMENSIONS, "sensor": "sensor", "tried_interval": "interval of a periodic rule"}
OUTPUTS = {
    "cost": Output("expected present cost of one unit", _BY_STRATEGY),
    "cost_bound": Output("cost below which no policy of this kind can go", _BY_STRATEGY),
    "saving": Output("cost of the optimal policy with no sensor, less this cost", _BY_STRATEGY),
    "cost_part": Output("expected present cost of one unit, by part", [*_BY_STRATEGY, "expense"]),
    "cost_sd": Output("standard deviation of one unit's present cost", _BY_STRATEGY),
    "cost_low": Output("one unit's present cost: 5% point", _BY_STRATEGY),
    "cost_high": Output("one unit's present cost: 95% point", _BY_STRATEGY),
    "failure_probability": Output("probability of entering the worst state within the outlook", _BY_STRATEGY),
    "loss_probability": Output("probability that one unit costs more than under the simpler strategy", _BY_STRATEGY),
    "fleet_loss_probability": Output("probability of rates at which it costs more than the simpler one", _BY_STRATEGY),
    "alarm_rule": Output("best simple rule for the sensor", _BY_STRATEGY),
    "alarm_cost": Output("expected present cost of one unit under that rule, with the sensor", _BY_STRATEGY),
    "waits_for_step": Output("whether a failure waits for the next step, as it has no repair", ["component"]),
    "repair_is_phased": Output("whether phases stand in for the time of the repair", ["component"]),
    "inputs": Output("rates and costs on which the results rest", ["component"]),
    "best_strategy": Output("cheapest strategy that can be followed", ["component"]),
    "quoted_price": Output("purchase price of the sensor", ["component", "sensor"]),
    "break_even": Output("purchase price at which the sensor saves nothing", ["component", "sensor"]),
    "rule_cost": Output("cost of the best periodic rule with this interval", ["component", "tried_interval"]),
    **rules("component"),
    **policies(*_BY_STRATEGY),
    **choices("component"),
    **TIMING,
    "policy_outlook": Output("time within which failures and spend are counted"),
    "samples": Output("draws of the rates on which the costs are evaluated", ["component"]),
}

WORK_LIST_DIMENSIONS = {
    "unit": "unit",
    "year": "year from the start of the work list",
    "rate_group": "group of units with similar rates",
    "move": "move",
}
WORK_LIST_OUTPUTS = {
    "next_work": Output("next action or inspection, unless an evident state is seen first", ["unit"]),
    "due": Output("time until the next action or inspection", ["unit"]),
    "job_price": Output("expected price of that action or inspection", ["unit"]),
    "unit_sensor": Output("sensor to fit now, if any pays for this unit", ["unit"]),
    "last_reading": Output("state that was last read", ["unit"]),
    "time_since_reading": Output("time since that reading", ["unit"]),
    "unit_age": Output("age of the unit", ["unit"]),
    "delay_cost": Output("extra present cost of doing nothing during the delay", ["unit"]),
    "unit_cost": Output("expected present cost of the unit", ["unit"]),
    "evident_probability": Output("probability that the unit is in an evident state now", ["unit"]),
    "unit_group": Output("rate group of the unit, or −1 if it has no known state", ["unit"]),
    "fleet_cost": Output("expected present cost of all the units"),
    "fleet_saving": Output("what the units' sensors save, after their own costs"),
    "spend": Output("expected spend of all the units, not discounted", ["year"]),
    "spend_part": Output("expected spend of all the units by part, not discounted", ["year", "expense"]),
    "group_size": Output("units in the group", ["rate_group"]),
    "group_rate": Output("mean rate of the group", ["rate_group", "move"]),
    "group_spread": Output("greatest factor between a unit's rate and its group's", ["rate_group"]),
    "work_component": Output("component of which the units are"),
    "work_delay": Output("delay"),
    "year_length": Output("length of a year, or of the period that stands for it in a unit not of the calendar"),
    "year_is_calendar": Output("whether the year is one of the calendar"),
    "counted_from": Output("date or year from which the times are counted"),
}
