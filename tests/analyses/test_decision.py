"""`decision`, against reference values, the whole tree of histories, and a simulation of the stored policies."""

import copy
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import preposterior
from decisions import Life, Table, random_table, reference_study, stored_policy, tree_cost
from preposterior import InputError, Policy
from studies import assert_near, compute, reference, study

FOLLOWED = ["no-inspection", "periodic", "optimal", "probe", "state-known"]


def deciding(table, **keys):
    return study({"unit": table}, analysis="decision", **({"step": 1, "horizon": 4, "discount": 0.05} | keys))


def solved(content):
    return compute(content).isel(component=0)


def uncertain_seal(**keys):
    content = reference_study("decision-learning", **keys)
    seal = content["components"]["seal"]
    seal["moves"] = dict(zip(["worn>failed", "new>worn"], seal.pop("prior"), strict=True))
    return content


@pytest.fixture(scope="module")
def pump():
    return compute(reference_study("decision-pump"))


@pytest.mark.parametrize("case", ["decision-bridge", "decision-pump"])
def test_known_rates_give_the_reference_costs_within_the_gap(case):
    results = compute(reference_study(case))
    for _, variable, at, value in reference(case)[1]:
        assert float(results[variable].sel(at)) == pytest.approx(value, rel=1e-4)
    assert (results.cost - results.cost_bound <= 1e-4 * results.cost).all()
    assert "cost_se" not in results
    assert not results.warnings


def test_uncertain_rates_give_the_reference_costs():
    results = compute(reference_study("decision-learning"))
    for _, variable, at, value in reference("decision-learning")[1]:
        # The references are true optima, which a policy that learns may miss by a little.
        found = results.sel(at)
        assert -4.5 * found.cost_se < found[variable] - value < 4.5 * found.cost_se + 0.002 * value
        assert found.cost_bound < value + 4.5 * found.cost_bound_se


def test_the_break_even_price_makes_a_sensor_cost_what_none_does(pump):
    content = reference_study("decision-pump")
    content["components"]["pump"]["sensors"]["vibration"]["cost"] = pump.break_even.item()
    costs = solved(content).cost
    assert costs.sel(strategy="vibration") == pytest.approx(costs.sel(strategy="optimal").item(), rel=1e-12)
    assert pump.best_strategy.item() == "vibration"
    np.testing.assert_allclose(pump.cost_part.sum("expense"), pump.cost, rtol=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_small_problems_match_the_whole_tree_of_histories(seed):
    written = random_table(np.random.default_rng(seed), states=2 + seed % 3)
    table = Table(written)
    steps = 4 if seed % 3 < 2 else 3
    results = solved(deciding(written, horizon=steps, gap=1e-9))
    expected = {
        "no-inspection": tree_cost(table, 1, steps, 0.05, may_inspect=False),
        "optimal": tree_cost(table, 1, steps, 0.05),
        "probe": tree_cost(table, 1, steps, 0.05, written["sensors"]["probe"]),
        "state-known": tree_cost(table, 1, steps, 0.05, sensor={}, may_inspect=False),
    }
    for strategy, cost in expected.items():
        assert results.cost.sel(strategy=strategy) == pytest.approx(cost, rel=1e-7)
        assert results.cost_bound.sel(strategy=strategy) <= cost * (1 + 1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from([None, 3, 25]))
def test_more_information_never_costs_more(seed, states, horizon):
    content = deciding(random_table(np.random.default_rng(seed), states), horizon=horizon, discount=0.1)
    if horizon is None:
        del content["stages"]["main"]["horizon"]
    results = solved(content)
    before_sensor = results.cost_part.drop_sel(expense="sensor").sum("expense").to_series()
    tolerance = 1 + 1e-9
    assert before_sensor["state-known"] <= before_sensor["probe"] * tolerance
    assert before_sensor["all-known"] <= before_sensor["rates-known"] * tolerance
    assert before_sensor["optimal"] <= before_sensor[["periodic", "no-inspection"]].min() * tolerance
    # Ignoring the sensor is always possible, and costs at most its running cost.
    most_running_cost = 0.5 / math.log(1.1)
    assert results.cost.sel(strategy="probe") <= before_sensor["optimal"] + most_running_cost
    assert (results.cost_bound <= results.cost).all()


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_more_information_never_costs_more_when_the_rates_are_uncertain(seed):
    table = random_table(np.random.default_rng(seed))
    table["moves"] = {move: {"mean": rate, "sd": 0.7 * rate} for move, rate in table["moves"].items()}
    table["sensors"]["probe"]["running_cost"] = 0
    results = solved(deciding(table, horizon=8, samples=1024, beliefs=128))
    cost = results.cost.to_series()
    slack = 4 * results.saving_se.max().item() + 1e-9
    for better, worse in [
        ("all-known", "state-known"),
        ("all-known", "rates-known"),
        ("rates-known", "optimal"),
        ("state-known", "probe"),
        ("probe", "optimal"),
        ("optimal", "periodic"),
        ("optimal", "no-inspection"),
    ]:
        assert cost[better] <= cost[worse] + slack
    assert (results.cost_bound <= results.cost + 1e-9).all()


def lives(content, results, strategy, count, steps):
    (written,) = content["components"].values()
    stage = content["stages"]["main"]
    policy = stored_policy(results.sel(strategy=strategy))
    sensor = strategy if strategy in written["sensors"] else None
    rng = np.random.default_rng(1)
    for _ in range(count):
        life = Life(Table(written), policy, sensor, stage["step"], math.log1p(stage["discount"]), rng)
        for step in range(steps):
            life.live_step(step * stage["step"])
        yield life


@pytest.mark.parametrize("strategy", ["periodic", "optimal", "probe"])
def test_following_a_policy_that_learns_gives_its_cost_its_spread_and_its_risk(strategy):
    content = uncertain_seal(samples=4096)
    results = solved(content)
    simulated = list(lives(content, results, strategy, 12_000, 6))
    costs = np.array([life.cost for life in simulated])
    stated = results.sel(strategy=strategy)
    assert abs(costs.mean() - stated.cost) < 4 * math.hypot(costs.std() / len(costs) ** 0.5, stated.cost_se)
    assert abs(costs.std() - stated.cost_sd) < 5 * stated.cost_sd_se
    assert abs(np.quantile(costs, 0.95) - stated.cost_high) < 5 * stated.cost_high_se
    failed = np.mean([life.first_failure < 6 for life in simulated])
    assert abs(failed - stated.failure_probability) < 4 * math.hypot(
        0.5 / len(costs) ** 0.5, stated.failure_probability_se
    )


@pytest.mark.parametrize("strategy", ["optimal", "vibration"])
def test_following_an_endless_policy_gives_its_cost(strategy):
    content = reference_study("decision-pump", discount="50%", interval=[0.5, 1, 2])
    results = solved(content)
    content["stages"]["main"]["discount"] = 0.5
    costs = np.array([life.cost for life in lives(content, results, strategy, 2500, 80)])
    assert abs(costs.mean() - results.cost.sel(strategy=strategy)) < 4 * costs.std() / len(costs) ** 0.5


@pytest.mark.parametrize("strategy", ["periodic", "optimal", "vibration"])
def test_the_policy_class_gives_the_tasks_of_a_simulated_life(pump, strategy):
    policy = Policy(pump, strategy)
    for life in lives(reference_study("decision-pump"), pump.isel(component=0), strategy, 5, 60):
        assert life.tasks
        for time, name, known in life.tasks:
            task = policy.next(life.history[:known], now=time)
            assert (task.name, task.time) == (name, time)


def test_the_policy_class_looks_ahead_and_refuses_what_cannot_have_happened(pump):
    policy = Policy(pump, "periodic", component="pump")
    assert (policy.next().kind, policy.next().name, policy.next().time) == ("inspection", "strip-down", 1.5)
    assert policy.next([(1.5, "worn")]).name == "replace"
    assert policy.next([(1.5, "new")]).time == 3
    assert policy.next([(0.5, "failed")]).name == "replace"
    assert policy.next([(0.5, "failed")], now=0.6).time == 1.5
    assert Policy(pump, "vibration").next().kind == "sensor"
    for history, message in [
        ([(1.4, "new")], "not a whole number of steps"),
        ([(1, "new")], "no such inspection"),
        ([(3, "new")], "strip-down at 1.5, but history has no reading"),
        ([(1.5, "wron")], "Did you mean 'worn'"),
    ]:
        with pytest.raises(InputError, match=message):
            policy.next(history)
    with pytest.raises(InputError, match="nobody can follow"):
        Policy(pump, "all-known")
    with pytest.raises(InputError, match=r"sensor's reading at 0\.25"):
        Policy(pump, "vibration").next([(0.5, "alarm")])


def test_a_reading_that_may_be_an_evident_state_must_say_which_it_is():
    table = random_table(np.random.default_rng(0)) | {"evident": ["failed"]}
    table["sensors"]["probe"]["reads"] = {"new>failed": 0.1}
    policy = Policy(compute(deciding(table, horizon=10)), "probe")
    with pytest.raises(InputError, match="may be an evident state or a wrong reading"):
        policy.next([(1, "failed")])
    assert policy.next([(1, "failed", "evident")]).name == "replace"
    assert policy.next([(1, "failed", "reading")]).name != "replace"


def rescaled(content, money=1.0, time=1.0):
    """The same study, with amounts and times multiplied by these factors."""
    content = copy.deepcopy(content)
    (table,) = content["components"].values()

    def times(cost, factor):
        return {key: value * factor for key, value in cost.items()} if isinstance(cost, dict) else cost * factor

    for move, rate in table["moves"].items():
        table["moves"][move] = rate | {"rate": rate["rate"] * time} if isinstance(rate, dict) else rate / time
    table["state_cost"] = times(table["state_cost"], money / time)
    table["entry_cost"] = times(table["entry_cost"], money)
    for key in ("actions", "inspections", "sensors"):
        for offer in table[key].values():
            offer["cost"] = times(offer["cost"], money)
            if "running_cost" in offer:
                offer["running_cost"] = times(offer["running_cost"], money / time)
    stage = content["stages"]["main"]
    stage |= {key: stage[key] * time for key in ("step", "horizon") if key in stage}
    stage["interval"] = [interval * time for interval in stage["interval"]]
    stage["discount"] = f"{100 * ((1 + stage['discount']) ** (1 / time) - 1):.18f}%"
    content.pop("time_unit", None)
    return content


@pytest.mark.parametrize(("money", "time"), [(1e-6, 1), (1e7, 1), (1, 8766), (1, 0.01)])
@pytest.mark.parametrize("content", [reference_study("decision-pump"), uncertain_seal(samples=256)])
def test_costs_scale_with_money_and_not_with_the_unit_of_time(content, money, time):
    expected = solved(content)
    found = solved(rescaled(content, money, time))
    np.testing.assert_allclose(found.cost, money * expected.cost, rtol=1e-6)
    np.testing.assert_allclose(found.rule_interval, time * expected.rule_interval, rtol=1e-9)


def test_move_probabilities_pay_for_the_state_in_which_a_step_ends():
    table = {
        "states": ["failed", "new"],
        "move_probabilities": {"new>failed": 0.1},
        "state_cost": {"failed": 7},
        "entry_cost": {"failed": 50},
        "sensors": {"probe": {"cost": 3, "running_cost": 2}},
    }
    results = solved(deciding(table, step=2, horizon=4, discount=0.1))
    first, second = 1 - 0.9**2, 1 - 0.9**4
    neglect = (14 * first + 50 * first) / 1.1**2 + (14 * second + 50 * (second - first)) / 1.1**4
    assert_near(results, "cost", neglect, strategy="optimal")
    assert_near(results, "cost", neglect + 3 + 4 / 1.1**2 + 4 / 1.1**4, strategy="probe")
    assert_near(results, "failure_probability", second, strategy="optimal")
    assert results.break_even.item() < 0


def test_a_descent_finds_the_best_of_rules_that_are_too_many_to_list(monkeypatch):
    content = reference_study("decision-pump", horizon=10, seed=None)
    listed = solved(content)
    monkeypatch.setattr("preposterior.policies.rules.MOST_LISTED", 0)
    descended = solved(content | {"seed": 1})
    np.testing.assert_allclose(descended.rule_cost, listed.rule_cost, rtol=1e-9)
    assert descended.cost_bound.sel(strategy="periodic") == descended.cost_bound.sel(strategy="optimal")


def test_unlike_components_and_a_sweep_share_a_store_and_a_price_solves_nothing(tmp_path):
    content = reference_study("decision-pump", sweep={"price": [1000, 30000]}, start={"seal": "worn"})
    content["parameters"] = {"price": 1000}
    content["components"]["pump"]["sensors"]["vibration"]["cost"] = "$price"
    content["components"]["seal"] = random_table(np.random.default_rng(0))
    first = preposterior.run(content, tmp_path, progress=False)["main"].dataset.compute()
    assert first.best_strategy.sel(component="pump").values.tolist() == ["vibration", "optimal"]
    assert first.cost.sel(component="pump", strategy="probe").isnull().all()
    alone = compute(content | {"stages": {"main": content["stages"]["main"] | {"components": ["seal"]}}})
    np.testing.assert_array_equal(
        first.cost.sel(price=1000, component="seal", strategy=FOLLOWED), alone.cost.sel(strategy=FOLLOWED)[0]
    )
    assert Policy(first, "optimal", component="pump", price=1000).next().time == 1.5
    with pytest.raises(InputError, match="a policy for each price"):
        Policy(first, component="pump")

    packs = set((tmp_path / ".cache").rglob("*.pack"))
    content["stages"]["main"]["sweep"] = {"price": [2000]}
    content["components"]["pump"]["sensors"]["vibration"]["running_cost"] = 300
    second = preposterior.run(content, tmp_path, progress=False, report=False)["main"].dataset
    assert packs
    assert set((tmp_path / ".cache").rglob("*.pack")) == packs
    rise = second.cost.sel(price=2000) - first.cost.sel(price=1000)
    assert rise.sel(component="pump", strategy="vibration") == pytest.approx(1000 + 100 / math.log(1.07))


def changed_pump(keys, **stage):
    content = reference_study("decision-pump", **stage)
    pump = content["components"]["pump"] | keys
    content["components"]["pump"] = {key: value for key, value in pump.items() if value is not None}
    return content


@pytest.mark.parametrize(
    ("keys", "stage", "message"),
    [
        ({}, {"discount": None}, r"stages.main.horizon is missing, and there is no discount"),
        ({}, {"horizon": 10.1}, r"stages.main.horizon .* whole number of steps of 0.25. The nearest are 10 and 10.25"),
        ({}, {"interval": [1, 0.3]}, r"stages.main.interval has the value 0.3"),
        ({}, {"interval": [0]}, r"stages.main.interval has the value 0"),
        ({}, {"horizon": 1e6}, r"stages.main.horizon makes 4,000,000 steps, over the limit of 5,000"),
        ({}, {"discount": 1e-9}, r"stages.main.discount is so small"),
        ({}, {"start": "shiny"}, r"stages.main.start names 'shiny'"),
        ({}, {"start": {"pmup": "new"}}, r"stages.main.start.pmup is not one of"),
        ({}, {"horizon": 5, "outlook": 6}, r"stages.main.outlook is 6, which is past the horizon"),
        ({"evident": ["broken"]}, {}, r"components.pump.evident names 'broken'"),
        ({"inspections": {"a": {"cost": 1, "reads": {"new>x": 0.7, "new>y": 0.7}}}}, {}, r"inspections.a.reads .* 1.4"),
        ({"sensors": {"optimal": {"cost": 1}}}, {}, r"components.pump.sensors.optimal has the name of a strategy"),
        ({"inspections": {"replace": {"cost": 1}}}, {}, r"inspections.replace has the name of an action"),
        (
            {"inspections": {"a": {"cost": 1, "reads": "fit"}}},
            {},
            r"inspections.a.reads is 'fit', which is not a stage",
        ),
        ({"moves": None}, {}, r"components.pump.moves is missing"),
        ({"moves": None, "move_probabilities": {"new>failed": 0.1}}, {}, r"stages.main.step .* must be a whole number"),
    ],
)
def test_bad_input_is_refused_by_its_key(keys, stage, message):
    with pytest.raises(InputError, match=message):
        compute(changed_pump(keys, **stage))


def test_an_oversized_problem_is_refused_by_its_limit():
    chain = {"states": 31, "prior": {"mean": 1, "sd": 1}}
    with pytest.raises(InputError, match="31 states, over the limit of 30"):
        compute(deciding(chain))
    with pytest.raises(InputError, match="over the limit of 2,000,000"):
        compute(deciding(chain | {"states": 30}, horizon=5000))


@pytest.mark.parametrize(
    ("keys", "stage", "message"),
    [
        ({}, {"interval": [0.25, 0.5]}, "is 0.5, the largest that was tried"),
        ({}, {"interval": [3, 4]}, "is 3, the smallest that was tried"),
        ({}, {"interval": [70], "horizon": 20}, "is 70, which is not before the horizon of 20"),
        ({}, {"step": 2, "interval": [2, 4]}, "longer than the mean stay of pump in state worn, which is 1.43"),
        ({"state_cost": 0, "entry_cost": None}, {}, "Doing nothing is free for pump"),
        ({"actions": None}, {}, "pump has no actions"),
        ({}, {"beliefs": 32, "step": 0.05, "gap": 1e-9}, "To close that gap, set beliefs = 128"),
    ],
)
def test_doubtful_input_gets_a_warning(keys, stage, message):
    assert message in " ".join(compute(changed_pump(keys, **stage)).warnings)


def test_a_unit_that_starts_failed_costs_its_replacement_more_and_gets_no_warning(pump):
    results = compute(reference_study("decision-pump", start="failed"))
    np.testing.assert_allclose(results.cost, pump.cost + 15_000, rtol=1e-4)
    assert not results.warnings


def test_the_smallest_interval_gets_no_warning_if_it_is_the_step():
    assert not compute(changed_pump({}, step=1.25, interval=[1.25, 5])).warnings


def test_the_report_opens_with_the_answer_and_maps_a_sweep(command, tmp_path):
    content = reference_study("decision-pump", sweep={"price": [4000, 12000, 30000], "failure": [2e4, 6e4, 1e5]})
    content["parameters"] = {"price": 12000, "failure": 6e4}
    content["components"]["pump"]["sensors"]["vibration"]["cost"] = "$price"
    content["components"]["pump"]["entry_cost"] = {"failed": "$failure"}
    preposterior.run(content, tmp_path, progress=False)
    page = (tmp_path / "report.html").read_text()
    answer = "It saves about £5,000 a pump, and pays at any price up to about £17,000."
    assert page.index(answer) < page.index("<table")
    assert "Every 1.5 years, do strip-down; if it reads used or worn, do replace." in page
    assert "saves about £1,500" in page
    assert list((tmp_path / "figures").glob("main-map*.png"))
    guide = command("show", tmp_path, "main", "--table", "policy-optimal", "--csv").stdout
    assert "strip-down reads used,replace,in 0.25 years,100%" in guide


def test_a_sensor_that_reads_alike_in_every_state_saves_nothing():
    content = uncertain_seal(samples=256)
    seal = content["components"]["seal"]
    seal["sensors"] = {"dud": {"cost": 0, "reads": {f"{state}>fine": 1 for state in seal["states"][1:]}}}
    results = solved(content)
    assert results.break_even.item() == 0
    assert results.best_strategy.item() != "dud"


def test_a_rounded_step_means_the_whole_fraction():
    table = random_table(np.random.default_rng(0))
    exact, rounded = (solved(deciding(table, step=step, interval=[1], beliefs=32)) for step in (1 / 12, 0.083333))
    np.testing.assert_array_equal(rounded.cost, exact.cost)
    assert Policy(rounded, "no-inspection").next(now=3) == Policy(exact, "no-inspection").next(now=3)


def test_an_inspection_that_is_never_made_saves_nothing():
    table = {
        "states": ["failed", "worn", "new"],
        "moves": {"new>worn": {"mean": 0.3, "sd": 0.3}, "worn>failed": {"mean": 0.5, "sd": 0.4}},
        "evident": ["failed"],
        "entry_cost": {"failed": 600},
        "state_cost": {"failed": 400},
        "actions": {"replace": {"cost": 100, "to": "new"}},
        "inspections": {"junk": {"cost": 1, "reads": {"worn>new": 1}}},
    }
    results = compute(study({"unit": table}, analysis="decision", step=0.5, discount=0.05, samples=1024))
    assert results.cost_part.sel(strategy="optimal", expense="inspection").item() == 0
    assert results.saving.sel(strategy="no-inspection").item() == 0
    assert results.best_strategy.item() == "no-inspection"


def test_an_empty_list_of_evident_states_is_not_called_unused():
    table = random_table(np.random.default_rng(0)) | {"evident": []}
    assert not preposterior.Study(deciding(table))._warnings
