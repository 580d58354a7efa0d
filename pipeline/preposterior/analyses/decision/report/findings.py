"""The sentences of a `decision` stage. `unit` is the results of one component in one cell, with its own strategies."""

from xarray import Dataset

from preposterior.analyses.decision.names import NO_INSPECTION, OPTIMAL, PERIODIC, RATES_KNOWN, STATE_KNOWN
from preposterior.analyses.decision.report.guide import guide, rule_sentence
from preposterior.report.selection import standard_error
from preposterior.report.tables.money import about, money
from preposterior.report.wording import duration, full_text, join_names, per_time_unit, short_text, time_with_unit

_LEAST_SHARE_WRITTEN = 1e-5
# A saving of less than this share of the cost is none.
NEGLIGIBLE = 1e-6
_SLIGHT = 0.005
# A search that has no tight bound may miss about this share of the cost.
SEARCH_ERROR = 0.002
CLOSE_CALL = " The sensor's saving is within the error of the computation, so it is a close call."
METHOD = (
    "Each policy comes from point-based value iteration for a partially observed Markov decision process (Pineau, "
    "Gordon and Thrun, 2003). Its cost is that of following the stored policy."
)


def _value(unit: Dataset, variable: str, strategy: str) -> float:
    return float(unit[variable].sel(strategy=strategy))


def _each(unit: Dataset) -> str:
    """Say what an amount is for, as in `a pump`."""
    name = full_text(unit["component"])
    if not name.replace("-", "").isalpha() or len(name) < 3 or name.endswith("s"):
        return "a unit"
    return f"an {name}" if name[0].lower() in "aeio" else f"a {name}"


def sensors_by_saving(unit: Dataset) -> list[str]:
    """Return the component's sensors, from the one that saves most."""
    if "break_even" not in unit:
        return []
    sensors = unit["break_even"].dropna("sensor")["sensor"].values.tolist()
    return sorted(sensors, key=lambda sensor: -_value(unit, "saving", sensor))


def answer(unit: Dataset) -> str:
    """Say whether to buy a sensor, or if there is none whether to inspect."""
    name = full_text(unit["component"])
    sensors = sensors_by_saving(unit)
    if not sensors:
        return _about_inspecting(unit)
    sensor = sensors[0]
    saving = _value(unit, "saving", sensor)
    price = money(unit, unit["quoted_price"].sel(sensor=sensor))
    break_even = float(unit["break_even"].sel(sensor=sensor))
    if full_text(unit["best_strategy"]) == sensor:
        sentence = (
            f"Buy the sensor {sensor} for {name}, at {price}. It saves {about(unit, saving)} {_each(unit)}, and pays "
            f"at any price up to {about(unit, break_even)}."
        )
    elif abs(saving) <= NEGLIGIBLE * abs(_value(unit, "cost", OPTIMAL)):
        return f"Buy no sensor for {name}. At {price}, {sensor} saves nothing. {_about_inspecting(unit)}"
    else:
        sentence = f"Buy no sensor for {name}. At {price}, {sensor} loses {about(unit, -saving)} {_each(unit)}"
        if break_even > NEGLIGIBLE * abs(_value(unit, "cost", OPTIMAL)):
            sentence += f", and pays only at a price under {about(unit, break_even)}."
        else:
            sentence += ", and would not pay even if it were free."
        sentence += " " + _about_inspecting(unit)
    error = 2 * float(standard_error(unit, "saving").sel(strategy=sensor))
    cost = _value(unit, "cost", OPTIMAL)
    search_error = SEARCH_ERROR * abs(cost) if error else cost - _value(unit, "cost_bound", OPTIMAL)
    if abs(saving) < error + search_error:
        sentence += CLOSE_CALL
    return sentence


def _about_inspecting(unit: Dataset) -> str:
    name = full_text(unit["component"])
    saving = -_value(unit, "saving", NO_INSPECTION)
    if saving <= NEGLIGIBLE * abs(_value(unit, "cost", OPTIMAL)):
        if "inspection" not in unit["choice_kind"].values:
            return f"The best upkeep of {name} costs {money(unit, _value(unit, 'cost', OPTIMAL))} {_each(unit)}."
        return f"Inspecting {name} does not pay: go by its age, and by what is evident."
    if saving < _SLIGHT * abs(_value(unit, "cost", NO_INSPECTION)):
        return f"Inspecting {name} hardly pays: it saves only {about(unit, saving)} {_each(unit)}."
    return f"Inspect {name}: that saves {about(unit, saving)} {_each(unit)}, against never inspecting."


def cost_basis(results: Dataset) -> str:
    """Say how costs are counted, as in `over 30 years, discounted at 7% per year`."""
    horizon = float(results["policy_horizon"])
    span = "for ever"
    if horizon < float("inf"):
        span = f"over {time_with_unit(results, horizon)}" if "time_unit" in results.attrs else f"up to time {horizon:g}"
    discount = float(results["policy_discount"])
    if discount == 0:
        return f"{span}, with no discount"
    return f"{span}, discounted at {100 * discount:.3g}% {per_time_unit(results)}"


def evidence(unit: Dataset) -> list[str]:
    """Return the sentences that follow the answer."""
    sentences = [_closeness(unit), _costs(unit), _rule(unit), _complexity(unit), _room_left(unit), _risk(unit)]
    return [*sentences, *_wait_after_failure(unit)]


def how_to_follow(unit: Dataset) -> list[str]:
    """Give the simple rule that goes with the best strategy, with its cost beside that of the optimal policy."""
    best = full_text(unit["best_strategy"])
    if best in sensors_by_saving(unit):
        if "alarm_rule" not in unit:
            return []
        rule, cost = full_text(unit["alarm_rule"].sel(strategy=best)), _value(unit, "alarm_cost", best)
    else:
        rule, cost = rule_sentence(unit), _value(unit, "cost", PERIODIC)
    least = _value(unit, "cost", best)
    if best in sensors_by_saving(unit) and cost > _value(unit, "cost", OPTIMAL):
        return [
            f"{best} pays only under the optimal policy, which its table sums up. The best simple rule that was found "
            f"costs {money(unit, cost)}, against {money(unit, least)}, and is this. {rule}"
        ]
    comparison = f"That simple rule costs {money(unit, cost)}, against {money(unit, least)} by the optimal policy."
    return [
        f"{rule} {comparison if money(unit, cost) != money(unit, least) else 'That simple rule is as good as any.'}"
    ]


def _wait_after_failure(unit: Dataset) -> list[str]:
    """Say how long a failure waits if it has no repair of its own. It comes about halfway through a step."""
    if not unit.get("waits_for_step", False):
        return []
    wait = duration(unit, float(unit["policy_step"]) / 2)
    return [f"A failure waits for the next step, which is {wait} on average. If it is mended sooner, give its repair."]


def _costs(unit: Dataset) -> str:
    phrases = {
        NO_INSPECTION: "with no inspection",
        PERIODIC: "by the best periodic rule",
        OPTIMAL: "by the optimal policy with no sensor",
    }
    phrases |= {sensor: f"with {sensor}" for sensor in sensors_by_saving(unit)[:3]}
    costs = [f"{money(unit, _value(unit, 'cost', strategy))} {phrase}" for strategy, phrase in phrases.items()]
    return f"The expected cost of {_each(unit)} {cost_basis(unit)}, is {join_names(costs)}."


def _rule(unit: Dataset) -> str:
    return f"The best periodic rule is this. {rule_sentence(unit)}"


def _complexity(unit: Dataset) -> str:
    saving = -_value(unit, "saving", PERIODIC)
    cost = abs(_value(unit, "cost", PERIODIC))
    if saving <= NEGLIGIBLE * cost:
        return "No policy without a sensor was found that costs less than that rule."
    sentence = (
        f"The optimal policy chooses from the unit's whole history. That extra complexity saves "
        f"{about(unit, saving)}, or {100 * saving / cost:.2g}% of the rule's cost."
    )
    rows = [row for row in guide(unit.sel(strategy=OPTIMAL)) if row.is_reading and row.choice]
    if rows:
        row = max(rows, key=lambda row: (row.share > 0.5, row.wait > 0, -row.wait))
        usually = "does" if row.share > 0.995 else "most often does"
        sentence += f" For example, after {row.event}, it {usually} {row.choice} {row.when}."
    return sentence


def _room_left(unit: Dataset) -> str:
    sensors = sensors_by_saving(unit)
    before_sensor = unit["cost_part"].drop_sel(expense="sensor").sum("expense")
    # One who sees the state can do all that a sensor's policy does.
    least_cost = _value(unit, "cost_bound", STATE_KNOWN)
    cap = _value(unit, "cost", OPTIMAL) - least_cost
    if cap <= NEGLIGIBLE * abs(_value(unit, "cost", OPTIMAL)):
        sentence = "Seeing the state for free would save nothing, so no sensor can pay."
    else:
        sentence = f"Seeing the state for free would save at most {about(unit, cap)}, so no sensor can be worth more."
        if sensors:
            left = max(float(before_sensor.sel(strategy=sensors[0])) - least_cost, 0)
            sentence += f" Of that, {sensors[0]} leaves {about(unit, left)} for a better one."
    if float(unit.get("samples", 0)) > 0:
        sentence += f" Knowing the rates would save {about(unit, max(_value(unit, 'saving', RATES_KNOWN), 0))}."
    else:
        sentence += " The rates are taken as known, so nothing is left to learn of them."
    return sentence


def _risk(unit: Dataset) -> str:
    best = full_text(unit["best_strategy"])
    outlook = float(unit["policy_outlook"])
    within = (
        f"within {time_with_unit(unit, outlook)}" if "time_unit" in unit.attrs else f"by time {short_text(outlook)}"
    )
    sentence = (
        f"Under the best strategy, {best}, 9 units in 10 cost from {money(unit, _value(unit, 'cost_low', best), 2)} to "
        f"{money(unit, _value(unit, 'cost_high', best), 2)}. The chance of a failure {within} is "
        f"{percentage(_value(unit, 'failure_probability', best))}"
    )
    if best != NO_INSPECTION:
        sentence += f", against {percentage(_value(unit, 'failure_probability', NO_INSPECTION))} with no inspection"
    return sentence + "."


def percentage(share: float) -> str:
    """Write a share to two significant digits, or to as many more as keep it from seeming certain."""
    if 0.99 < share < 1 - 1e-9:
        return "over 99%"
    return (
        f"{100 * share:.0f}%"
        if share >= 0.1
        else f"{100 * share:.2g}%"
        if share >= _LEAST_SHARE_WRITTEN
        else "under 0.001%"
    )


def _closeness(unit: Dataset) -> str:
    strategy = next(iter(sensors_by_saving(unit)), OPTIMAL)
    if strategy != full_text(unit["best_strategy"]):
        strategy = OPTIMAL
    cost = _value(unit, "cost", strategy)
    gap = percentage(
        max((cost - _value(unit, "cost_bound", strategy)) / abs(cost) if cost else 0, _LEAST_SHARE_WRITTEN)
    )
    # A bound stays true when it is rounded up.
    gap = {"over 99%": "100%", "under 0.001%": "0.001%"}.get(gap, gap)
    if float(unit.get("samples", 0)) == 0:
        repair = ", with the repair's time taken as a few exponential phases" * bool(unit.get("repair_is_phased", 0))
        exactness = f"The costs are exact for these rates{repair}."
        return f"{exactness} No better policy of the best kind could save more than {gap}."
    error = money(unit, standard_error(unit, "cost").sel(strategy=strategy), 2)
    return (
        f"The best cost allows for the doubt about the rates, and has a standard error of {error}. No better policy of "
        f"its kind could save more than {gap}, even with the rates known."
    )
