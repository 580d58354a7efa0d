"""Advice that is safe to act on: the search at the sizes that owners bring, repairs, barred actions and incomes."""

import copy
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import preposterior
from decisions import Table, reference_study, step_costs
from preposterior import InputError, Policy, RunError, Study
from preposterior.analyses.decision.unit_plans import GroupOfUnits, plan_units
from preposterior.api.study import stages_to_run
from preposterior.model.distributions import Distribution
from preposterior.model.priors import Draws
from preposterior.policies.hidden_states import repair_phases
from preposterior.report.sections import section
from preposterior.study.distributions import read_distribution
from studies import TESTS, compute, study

PUMP = {
    "states": ["failed", "worn", "new"],
    "moves": {"new>worn": 0.2, "worn>failed": 0.7},
    "evident": ["failed"],
    "entry_cost": {"failed": 60_000},
    "state_cost": {"failed": 40_000},
    "actions": {"replace": {"cost": 15_000, "to": "new"}},
    "inspections": {"strip-down": {"cost": 1400}},
}
ALARM = {"cost": 5000, "reads": {"new>ok": 0.9, "new>alarm": 0.1, "worn>ok": 0.1, "worn>alarm": 0.9}}
WEEK = {"distribution": "exponential", "mean": 0.02}


def deciding(table, **keys):
    stage = {"step": 0.5, "horizon": 10, "discount": 0.07} | keys
    return study({"pump": table}, analysis="decision", **stage) | {"time_unit": "years"}


def solved(table, **keys):
    return compute(deciding(table, **keys)).isel(component=0)


@pytest.mark.parametrize("case", ["well-known-rates", "dear-action", "repair-time"])
def test_the_reference_values(case, tmp_path):
    results = preposterior.run(TESTS / "reference" / case / "study.toml", tmp_path, report=False, progress=False)
    for row in pd.read_csv(TESTS / "reference" / case / "expected.csv").itertuples():
        at = dict(pair.split("=") for pair in row.at.split())
        found = results[row.stage][row.variable].sel({k: float(v) if k == "every" else v for k, v in at.items()})
        low, _, high = str(row.value).partition("..")
        assert float(low) <= found <= float(high) if high else abs(found - float(low)) <= row.tolerance


def owners_table(rng):
    """A chain of 5 to 9 grades, with an exact inspection and a renewal, and with costs over six orders of magnitude."""
    states = [f"grade {number}" for number in range(rng.integers(5, 10))]
    renewal = 10 ** rng.uniform(3, 5)
    return {
        "states": states,
        "moves": {f"{a}>{b}": 10 ** rng.uniform(-1.3, -0.2) for a, b in zip(states[1:], states, strict=False)},
        "evident": states[: rng.integers(2)],
        "state_cost": {states[0]: renewal * 10 ** rng.uniform(-1, 2), states[1]: renewal * rng.uniform(0, 0.1)},
        "entry_cost": {states[0]: renewal * 10 ** rng.uniform(-1, 2.5)},
        "actions": {"renew": {"cost": renewal, "to": states[-1]}},
        "inspections": {"look": {"cost": renewal * 10 ** rng.uniform(-3.5, -1)}},
    }


def listed_cost(written, steps, discount):
    """The least cost, by backward induction over the last known state and the steps since."""
    table = Table(written)
    moving, running = step_costs(table, 1, math.log1p(discount))
    is_hidden = np.array([state not in table.evident for state in table.states])
    beliefs = np.zeros((steps + 1, table.size, table.size))  # (steps since, last known state, state)
    beliefs[0] = np.eye(table.size)
    for since in range(steps):
        mass = beliefs[since] @ moving * is_hidden
        beliefs[since + 1] = mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)
    seen_failed = beliefs @ moving @ ~is_hidden
    later = np.zeros((steps + 2, table.size))
    for _ in range(steps):
        waiting = beliefs @ running + ((1 - seen_failed) * later[1:] + seen_failed * later[0, 0]) / (1 + discount)
        acting = np.minimum(waiting, written["actions"]["renew"]["cost"] + waiting[0, -1])
        later[:-1] = np.minimum(acting, written["inspections"]["look"]["cost"] + beliefs @ acting[0])
    return later[0, -1]


def with_doubt(table, spread):
    return table | {"moves": {move: {"mean": rate, "sd": spread * rate} for move, rate in table["moves"].items()}}


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(50, 100))
def test_known_rates_give_the_exact_cost_whatever_else_is_on_offer(seed, steps):
    table = owners_table(np.random.default_rng(seed))
    exact = listed_cost(table, steps, 0.03)
    gilded = table | {"actions": table["actions"] | {"gild": {"cost": 1e12, "to": table["states"][-1]}}}
    for each in (table, gilded):
        results = solved(each, step=1, horizon=steps, discount=0.03).sel(strategy="optimal")
        assert results.cost_bound <= exact * (1 + 1e-9)
        assert exact * (1 - 1e-9) <= results.cost <= exact * (1 + 1e-4)


def first_chunk_cost(table, steps):
    content = deciding(table, step=1, horizon=steps, discount=0.03, samples=256)
    (job,) = stages_to_run(Study(content), ["main"])[-1].cells[0].jobs
    return job, job.compute_chunk(0, {})["parts.optimal"].sum(axis=0).mean()


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(50, 100), st.sampled_from([0.01, 0.03, 0.3, 1.0]))
def test_uncertain_rates_at_the_sizes_that_owners_bring(seed, steps, spread):
    rng = np.random.default_rng(seed)
    known = owners_table(rng)
    table = with_doubt(known, spread)
    job, cost = first_chunk_cost(table, steps)
    if spread < 0.1:
        assert cost == pytest.approx(listed_cost(known, steps, 0.03), rel=0.003)
    patch = {"cost": table["actions"]["renew"]["cost"] * rng.uniform(0.3, 2), "to": table["states"][-2]}
    _, with_more_choice = first_chunk_cost(table | {"actions": table["actions"] | {"patch": patch}}, steps)
    assert with_more_choice <= cost * 1.002

    # At worst, a unit fails at once, and lies failed for the whole step.
    rates = rng.gamma(spread**-2, spread**2, (256, len(known["moves"]))) * job.problem.component.mean_rates
    problem = replace(job.problem, component=job.problem.component.with_draws(Draws(rates, 0)))
    beliefs = np.vstack([np.eye(len(known["states"])), rng.dirichlet(np.full(len(known["states"]), 0.3), 40)])
    plans, _, _ = plan_units(
        problem, job.accuracy, GroupOfUnits(beliefs, np.zeros(len(beliefs), int), rates[None]), (), 1, 1
    )
    worst = max(known["state_cost"].values()) + max(known["entry_cost"].values())
    assert plans.delay_cost.mean(axis=1).max() <= worst


@pytest.mark.parametrize(
    "repair",
    [("exponential", (2.0,)), ("gamma", (3.0, 1.5)), ("gamma", (2.4, 4.0))],
)
def test_the_phases_of_a_repair_have_its_mean_and_variance(repair):
    onward, ending = repair_phases(Distribution(*repair))
    generator = np.diag(onward, 1) - np.diag(np.append(onward, 0) + ending)
    times = np.linalg.inv(-generator)
    mean = times.sum(axis=1)[0]
    assert (mean, 2 * (times @ times).sum(axis=1)[0] - mean**2) == pytest.approx(Distribution(*repair).moments())


@pytest.mark.parametrize(
    "repair",
    [
        {"distribution": "lognormal", "mu": -2, "sigma": 1.5},
        {"distribution": "lognormal", "mu": -1, "sigma": 0.9},
        {"distribution": "weibull", "shape": 0.5, "scale": 0.3},
        {"distribution": "gamma", "shape": 0.3, "rate": 0.5},
    ],
)
def test_a_repair_with_a_long_tail_costs_what_a_simulation_gives(repair):
    table = {key: PUMP[key] for key in ("states", "moves", "evident", "state_cost")} | {"repair": repair}
    rng = np.random.default_rng(0)
    shape = (400_000, 14)
    downs = read_distribution(repair).quantile(rng.random(shape))
    ends = (rng.exponential(1 / 0.2, shape) + rng.exponential(1 / 0.7, shape) + downs).cumsum(axis=1)
    lost = (np.minimum(ends, 10) - np.minimum(ends - downs, 10)).sum(axis=1)
    assert solved(table, step=0.25, discount=0).cost[0] == pytest.approx(40_000 * lost.mean(), rel=0.01)


@pytest.mark.parametrize("sensor", [{"cost": 3000, "reads": {"worn>new": 0.1}}, ALARM])
def test_an_alarm_rule_suits_a_failure_that_only_the_sensor_shows(sensor):
    table = PUMP | {"evident": [], "repair": WEEK | {"mean": 0.3}, "sensors": {"ear": sensor}}
    table["actions"] = {"replace": PUMP["actions"]["replace"] | {"only_in": ["worn", "new"]}}
    results = solved(table, step=0.25).sel(strategy="ear")
    assert "Whenever ear reads failed, wait for its repair." in results.alarm_rule.item()
    assert results.cost <= results.alarm_cost < 1.15 * results.cost


@pytest.mark.parametrize("step", [0.25, 1, 5])
def test_a_repair_of_several_phases_takes_its_time_whatever_the_step(step):
    table = {key: PUMP[key] for key in ("states", "moves", "evident", "entry_cost", "state_cost")}
    results = solved(table | {"repair": {"distribution": "gamma", "shape": 2, "rate": 2}}, step=step, discount=0)
    # The states are new, worn and the two phases, and the last column adds up the cost.
    flows = np.diag([0.2, 0.7, 2.0, 0.0], 1) - np.diag([0.2, 0.7, 2.0, 2.0, 0.0])
    flows[3, 0] = 2.0
    flows[1:4, 4] = [0.7 * 60_000, 40_000, 40_000]
    np.testing.assert_allclose(results.cost, expm(10 * flows)[0, 4], rtol=1e-8)
    assert results.cost_low.sel(strategy="optimal") < results.cost[0] < results.cost_high.sel(strategy="optimal")


def test_a_policy_is_told_of_a_repair(tmp_path):
    results = preposterior.run(deciding(PUMP | {"repair": WEEK}, horizon=40), tmp_path, progress=False)
    policy = Policy(results["main"])
    first = policy.next()
    assert policy.next([(0.5, "repaired")]).time == first.time + 0.5
    assert not any("waits for the next step" in each for each in section(results["main"].to_dataset()).findings)


def test_an_action_is_taken_only_where_it_is_surely_allowed():
    table = {
        "states": ["failed", "worn", "new"],
        "move_probabilities": {"new>worn": 0.25, "new>failed": 0.05, "worn>failed": 0.4},
        "evident": ["failed"],
        "state_cost": {"worn": 10, "failed": 100},
        "actions": {"renew": {"cost": 90, "to": "new"}, "service": {"cost": {"worn": 15, "new": 15}, "to": "new"}},
        "inspections": {"look": {"cost": 2}},
    }
    with pytest.raises(InputError, match=r"actions\.service\.cost leaves out 'failed'.*only_in"):
        solved(table)
    table["actions"]["service"]["only_in"] = ["worn", "new"]
    assert solved(table, step=1, horizon=6, discount=0).cost.sel(strategy="optimal") == pytest.approx(95.75, abs=0.005)


@pytest.mark.parametrize("moves", [PUMP["moves"], with_doubt(PUMP, 0.3)["moves"]])
def test_an_income_only_shifts_every_cost(moves):
    table = PUMP | {"moves": moves, "sensors": {"ear": ALARM}}
    plain = solved(table)
    earning = solved(table | {"state_cost": {"new": -40_000, "worn": -40_000}})
    income = 40_000 * (1 - 1.07**-10) / math.log(1.07)
    for name in ("cost", "cost_bound", "alarm_cost", "rule_cost"):
        np.testing.assert_allclose(earning[name] + income, plain[name], rtol=1e-4)
    assert earning.best_strategy == plain.best_strategy


def test_the_alarm_rule_costs_what_following_its_words_does():
    results = solved(PUMP | {"sensors": {"ear": ALARM}}).sel(strategy="ear")
    assert results.alarm_rule == (
        "When ear reads alarm, do strip-down; if that reads worn, do replace. Whenever it is failed, do replace."
    )
    moving, running = step_costs(Table(PUMP), 0.5, math.log(1.07))
    renewed = np.array([1, 0.9, 0])
    effect = np.diag(1 - renewed) + np.outer(renewed, [0, 0, 1])
    prices = 15_000 * renewed + 1400 * np.array([0, 0.9, 0.1])
    later = np.zeros(3)
    for _ in range(19):
        later = prices + effect @ (running + moving @ later / 1.07**0.5)
    assert results.alarm_cost == pytest.approx(5000 + (running + moving @ later / 1.07**0.5)[-1])
    assert results.cost <= results.alarm_cost


def test_a_sensor_that_is_ignored_always_loses_and_one_that_pays_seldom_does():
    sensors = {"ear": ALARM | {"cost": 0}, "dud": {"cost": 1e7, "reads": {"new>on": 1, "worn>on": 1}}}
    chances = solved(PUMP | {"sensors": sensors}).loss_probability
    assert chances.sel(strategy="dud") == 1
    assert 0 < chances.sel(strategy="ear") < 0.5


@pytest.mark.parametrize(
    ("unit", "written", "expected"),
    [
        ("years", "7%", 0.07),
        ("years", "40 % per year", 0.4),
        ("months", "7% a year", 1.07 ** (1 / 12) - 1),
        ("months", "7% a month", 0.07),
        ("days", "3,5% p.a.", 1.035 ** (1 / 365.25) - 1),
        ("cycles", 0.5, 0.5),
    ],
)
def test_the_ways_to_write_a_discount(unit, written, expected):
    assert compute(deciding(PUMP, discount=written) | {"time_unit": unit}).policy_discount == pytest.approx(expected)


@pytest.mark.parametrize(
    ("unit", "keys", "stage", "message"),
    [
        ("years", {}, {"discount": 7}, 'For 7%, write discount = "7% a year"'),
        ("years", {}, {"discount": 0.95}, 'For a factor of 0.95, write discount = "5.2632% a year"'),
        ("months", {}, {"discount": 0.07}, 'If it is for a year, write discount = "7% a year"'),
        ("months", {}, {"discount": "7%"}, "7% for each month"),
        ("cycles", {}, {"discount": "7% a year"}, "needs a time_unit of the calendar"),
        ("years", {}, {"discount": "seven"}, "should be a share such as 0.07"),
        ("years", {"state_cost": {"worn": 5}}, {}, "has no state_cost for 'failed'"),
        ("years", {"sensors": {"ear": {"cost": 1, "reads": {"worn>alarm": 0.1}}}}, {}, "must add up to exactly 1"),
        ("years", {"sensors": {"ear": {"cost": 1, "reads": {"new>alarm": 1, "worn>alram": 1}}}}, {}, "Did you mean"),
    ],
)
def test_what_would_mislead_is_refused(unit, keys, stage, message):
    with pytest.raises(InputError, match=message):
        Study(deciding(PUMP | keys, **stage) | {"time_unit": unit})


@pytest.mark.parametrize(
    "table",
    [
        {"states": ["intact", "burst"], "moves": {"intact>burst": 1}},
        {"states": 3, "move_probabilities": {"0>1": 0.1, "1>2": 0.1}},
        {"states": ["good", "fair", "poor"], "prior": {"mean": 1, "sd": 1}},
    ],
)
def test_states_that_start_with_the_best_are_refused(table):
    with pytest.raises(InputError, match="Reverse the list"):
        Study(deciding(table))


def test_a_reversed_capacity_is_refused_until_it_is_accepted():
    content = reference_study("system-additive", starts=1)
    big = content["components"]["big"]
    expected = compute(content).cost
    big["capacity"] = dict(zip(big["states"], big["capacity"], strict=True))
    np.testing.assert_array_equal(compute(content).cost, expected)
    big["capacity"] = list(big["capacity"].values())[::-1]
    with pytest.raises(InputError, match="gives more in the worst state"):
        Study(content)
    content["stages"]["main"]["accept"] = ["reversed-capacity"]
    Study(content)


@cache
def records():
    """Simulated visits to 60 pumps, of which the bronze ones wear ten times as fast as the steel ones."""
    rng = np.random.default_rng(5)
    rows = []
    for unit in range(60):
        material, speed = ("bronze", 2.0) if unit < 15 else ("steel", 0.2)
        ends = np.cumsum(rng.exponential([1 / 0.2, 1 / 0.7])) / speed
        rows += [(unit, time, PUMP["states"][2 - (ends < time).sum()], material) for time in (1, 2, 4, 8)]
    return pd.DataFrame(rows, columns=["unit", "time", "state", "material"])


def fitted(moves=None, **keys):
    table = PUMP | {"sensors": {"ear": ALARM | {"cost": 8000}}}
    content = deciding(table | {"moves": moves or with_doubt(PUMP, 1)["moves"]}, samples=256, **keys)
    fit = {"analysis": "deterioration", "component": "pump", "data": records(), "start": "new", "samples": 400}
    content["stages"] = {"fit": fit | {"covariates": ["material"], "effects": "shared"}, **content["stages"]}
    return content


def test_real_units_get_their_own_advice_with_the_fits_warnings(tmp_path):
    with pytest.raises(InputError, match="whose rates differ by material"):
        Study(fitted(priors="fit"))
    content = fitted(fit="fit")
    content["stages"]["again"] = content["stages"]["main"]
    results = preposterior.run(content, tmp_path, progress=False)
    work = results["main"].to_dataset()
    assert (work.unit_sensor == "ear").values.tolist() == [True] * 15 + [False] * 45
    assert work.spend_part.sel(expense="sensor", year=1) == pytest.approx(15 * 8000)
    assert work.last_reading.values.tolist() == records().groupby("unit").state.last().tolist()
    assert (work.job_price.where(work.next_work == "replace", drop=True) == pytest.approx(15_000)).all()
    first_page = (tmp_path / "report.html").read_text().partition("<nav>")[0]
    assert "Buy the sensor ear for 15 of the 60 units of pump." in first_page
    assert "It rests on" in first_page
    inherited = [f"This rests on fit, which warns: {warning}" for warning in results["fit"].attrs["warnings"]]
    assert first_page.count("This rests on fit") == len(inherited) > 0
    assert work.attrs["warnings"][-len(inherited) :] == inherited
    assert "inf" not in (tmp_path / "tables" / "main-work-list.csv").read_text()


@pytest.mark.slow
def test_a_fit_that_does_not_converge_gives_no_advice(tmp_path):
    vague = {move: {"shape": 0.001, "rate": 0.001} for move in ("new>worn", "worn>failed", "new>failed")}
    content = fitted(vague, fit="fit")
    content["stages"]["fit"] |= {"data": records()[60:], "covariates": []}
    with pytest.raises(RunError, match=r"(?s)did not converge.*stages\.main failed"):
        preposterior.run(content, tmp_path, progress=False)


def test_a_system_does_not_depend_on_its_names_and_prices_its_sensors():
    content = reference_study("system-additive", demand=8, outage_cost=300, budget=10_000)
    names = list(content["components"])
    renamed = copy.deepcopy(content)
    new_names = dict(zip(sorted(names), "zyxwv", strict=False))
    renamed["components"] = {new_names[name]: content["components"][name] for name in reversed(names)}
    for name, new in new_names.items():
        renamed["system"]["structure"] = renamed["system"]["structure"].replace(name, new)
    results = compute(content)
    np.testing.assert_allclose(compute(renamed).best_cost, results.best_cost, rtol=2e-3)

    price = float(results.break_even.sel(component="big", sensor="probe"))
    for factor, is_bought in ((0.99, True), (1.01, False)):
        content["components"]["big"]["sensors"]["probe"]["cost"] = factor * price
        assert (compute(content).best_sensor.sel(component="big") == "probe") == is_bought


def test_a_best_time_at_the_end_of_the_grid_is_marked(tmp_path):
    pump = {"states": 4, "prior": {"mean": 0.1, "sd": 0.05}}
    content = study({"pump": pump}, analysis="inspection", time=[10, 20, 25, 30], method="exact")
    results = preposterior.run(content, tmp_path, progress=False)["main"].sel(observation="state")
    assert results.best_time_is_last.values.tolist() == (results.best_time == 30).values.tolist()
    assert 0 < results.best_time_is_last.sum() < 3
    assert "30 or later" in (tmp_path / "report.html").read_text()


def test_a_campaign_takes_the_points_that_it_needs():
    pump = {"states": 4, "prior": {"shape": 0.5, "rate": 2}}
    results = compute(study({"pump": pump}, analysis="campaign", units=[200], inspections=1, horizon=8, samples=4096))
    assert (results.loss_bias < 0.01 * results.loss).all()


def test_longer_intervals_are_not_asked_for_where_none_would_fit_the_horizon():
    dear_looks = PUMP | {"moves": {"new>worn": 0.01, "worn>failed": 0.7}, "inspections": {"look": {"cost": 9000}}}

    def warnings(**keys):
        return " ".join(compute(deciding(dear_looks, **keys)).attrs.get("warnings", []))

    assert "No regular visit pays" in warnings(interval=[1, 2])
    assert "No regular visit pays" not in warnings()
