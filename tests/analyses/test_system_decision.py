"""`system-decision`, against reference values, the joint optimum, and a simulation of the stored policies."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import preposterior
from decisions import Life, Table, joint_tree_cost, present_value, random_table, reference_study, stored_policy
from preposterior import InputError, Policy
from preposterior.report.sections import section
from preposterior.structure import expectations
from studies import TESTS, assert_near, compute, reference, study

EDGES = [["in", "left", "a"], ["in", "right", "b"], ["left", "out", "c"], ["right", "out", "d"], ["left", "right", "e"]]


def bridge_network(uncertain=False, **keys):
    rng = np.random.default_rng(3)
    components = {name: random_table(rng) | {"capacity": [0, 2, 3]} for name in "abcde"}
    for name, table in components.items():
        del table["state_cost"]
        table["sensors"]["probe"]["cost"] = {"a": 3, "b": 2, "c": 4, "d": 2, "e": 1}[name]
        if uncertain:
            table["moves"] = {move: {"shape": 3, "rate": 3 / rate} for move, rate in table["moves"].items()}
    stage = {"step": 0.5, "horizon": 4, "discount": 0.05, "demand": 4, "outage_cost": 60, "shortfall_cost": 25} | keys
    return study(components, {"source": "in", "sink": "out", "edges": EDGES}, analysis="system-decision", **stage)


@pytest.mark.parametrize("case", ["system-additive", "system-parallel"])
def test_the_reference_costs(case):
    results = compute(reference_study(case))
    for _, variable, at, value in reference(case)[1]:
        assert float(results[variable].sel(at)) == pytest.approx(value, rel=1e-4)
    np.testing.assert_allclose(results.cost_part.sum("expense"), results.cost)


def test_the_published_benchmark_is_beaten():
    results = compute(reference_study("system-benchmark", starts=4))
    with_every_state_known, best_published_with_own_agents = np.array(
        [row[-1] for row in reference("system-benchmark")[1]]
    ).T
    optimal = results.cost.sel(strategy="optimal")
    assert (optimal < best_published_with_own_agents).all()
    assert (optimal > with_every_state_known).all()
    assert (optimal <= results.cost).all()


def test_plans_and_their_savings_in_a_system_that_adds_up():
    """Each component then has a problem of its own, which `decision` solves."""
    content = reference_study("system-additive")
    results = compute(content)
    assert results.best.values.tolist() == ["none", "small:gauge", "big:probe", "big:probe+small:gauge"]
    for table in content["components"].values():
        lost = max(table["capacity"]) - np.array(table.pop("capacity"))
        table["state_cost"] = dict(zip(table["states"], (150.0 * lost).tolist(), strict=True))
    alone = compute(study(content["components"], analysis="decision", step=1, horizon=6, discount=0.05))
    savings = [
        alone.saving.sel(component="big", strategy="probe"),
        alone.saving.sel(component="small", strategy="gauge"),
    ]
    np.testing.assert_allclose(results.best_sensor_saving.sel(budget=200), savings, rtol=1e-3)
    shortfall_costs = alone.cost.sel(strategy="optimal") - results.own_cost.sel(strategy="optimal")
    np.testing.assert_allclose(results.importance.sel(strategy="optimal"), shortfall_costs, rtol=1e-3)


def flows(content):
    """The greatest flow is the least capacity of a cut."""
    flow_of = {}
    for states in itertools.product(range(3), repeat=5):
        a, b, c, d, e = (content["components"]["a"]["capacity"][state] for state in states)
        flow_of[states] = min(a + b, c + d, a + d, b + c + e)
    return flow_of


@pytest.mark.parametrize("uncertain", [False, True])
@pytest.mark.slow
def test_following_the_stored_policies_on_a_network_gives_the_cost_and_the_availability(uncertain):
    content = bridge_network(uncertain, budget=5, starts=2)
    # Each sensor on offer doubles the plans that are solved, and only the best plan is followed here.
    for name in "ac":
        content["components"][name]["sensors"] = {}
    results = compute(content)
    assert results.best.item() != "none"
    flow_of = flows(content)
    decay = math.log(1.05)
    rng = np.random.default_rng(0)
    units = [results.sel(component=name) for name in "abcde"]
    plans = [
        (Table(content["components"][unit.component.item()]), stored_policy(unit, "best_"), unit.best_sensor.item())
        for unit in units
    ]
    costs = []
    downtimes = []
    for _ in range(3000):
        lives = [Life(table, policy, sensor, 0.5, decay, rng) for table, policy, sensor in plans]
        cost = 0
        downtime = 0
        for step in range(8):
            stays = [life.live_step(step / 2) for life in lives]
            changes = sorted({moment for own in stays for stay in own for moment in stay[:2]})
            for begin, end in itertools.pairwise(changes):
                states = tuple(next(state for _, until, state in own if until > begin) for own in stays)
                if flow_of[states] < 4:
                    cost += (60 + 25 * (4 - flow_of[states])) * present_value(decay, begin, end)
                    downtime += end - begin
        costs.append(cost + sum(life.cost for life in lives))
        downtimes.append(downtime / 4)
    assert abs(np.mean(costs) - results.best_cost) < 4 * np.std(costs) / len(costs) ** 0.5
    assert abs(1 - np.mean(downtimes) - results.best_availability.mean()) < 4 * np.std(downtimes) / len(costs) ** 0.5
    assert ("best_cost_se" in results) == uncertain


def pair(structure, seed):
    rng = np.random.default_rng(seed)
    components = {name: random_table(rng) | {"capacity": [0, 1, 1], "evident": ["failed"]} for name in "ab"}
    for table in components.values():
        del table["state_cost"], table["sensors"]
    stage = {"step": 1, "horizon": 4, "discount": 0.05, "demand": 1, "outage_cost": 200}
    return study(components, f"{structure}(a, b)", analysis="system-decision", **stage)


@pytest.mark.parametrize(("structure", "quoted"), [("min", "0.061%"), ("max", "3.9%")])
@pytest.mark.slow
def test_the_distance_from_the_joint_optimum(structure, quoted):
    """Five random pairs in series and in parallel, over four steps. The manual quotes the greatest distances."""
    combine = {"min": min, "max": max}[structure]
    excesses = []
    for seed in range(5):
        content = pair(structure, seed)
        tables = [Table(table) for table in content["components"].values()]
        optimum = joint_tree_cost(tables, lambda states: 200 * (combine(states) == 0), 1, 4, 0.05)
        excesses.append(compute(content).cost.sel(strategy="optimal").item() / optimum - 1)
    assert min(excesses) > -1e-9
    assert f"{100 * max(excesses):.2g}%" == quoted
    assert quoted in (TESTS.parent / "docs" / "system-decisions.md").read_text()


def test_the_local_search_finds_plans_as_good_as_the_exhaustive_one(monkeypatch):
    content = bridge_network(budget=[0, 2, 4, 7, 20], starts=2)
    exhaustive = compute(content)
    assert exhaustive.sizes["plan"] == 32
    monkeypatch.setattr("preposterior.analyses.decision.system.problem.MOST_LISTED_PLANS", 1)
    local = compute(content)
    assert local.sizes["plan"] <= 5
    np.testing.assert_allclose(local.best_cost, exhaustive.best_cost, rtol=1e-3)
    np.testing.assert_allclose(local.best_sensor_saving[-1], exhaustive.best_sensor_saving[-1], rtol=0.05, atol=0.1)
    assert (local.best_price <= local.budget).all()


def test_a_sampled_structure_agrees_with_the_exact_one(monkeypatch):
    content = bridge_network(starts=1)
    for table in content["components"].values():
        del table["sensors"]
    exact = compute(content)
    monkeypatch.setattr(expectations, "decompose", lambda system, cap: None)
    sampled = compute(content | {"seed": 12345})
    assert "so it is sampled" in sampled.warnings[0]
    assert_near(sampled, "cost", exact.cost.values)
    assert "best" not in sampled


def test_the_report_says_what_to_buy_and_what_is_let_go(tmp_path):
    content = reference_study("system-benchmark", demand=[1, 5], starts=2, horizon=20)
    content["components"]["c1"]["sensors"] = {"probe": {"cost": 5}}
    results = preposterior.run(content, tmp_path, progress=False)["main"]
    page = (tmp_path / "report.html").read_text()
    assert "With no limit on the budget, buy probe for c1, for 5." in page
    assert "c5, which are redundant, run to failure, and leaves it failed" in page
    assert "not a proven optimum" in page
    assert Policy(results, "best", demand=5, component="c1").next().kind == "sensor"
    assert Policy(results, "optimal", demand=1, component="c5").next().kind == "nothing"


def changed(keys, **stage):
    content = reference_study("system-additive", **stage)
    table = content["components"]["big"] | keys
    content["components"]["big"] = {key: value for key, value in table.items() if value is not None}
    return content


@pytest.mark.parametrize(
    ("keys", "stage", "message"),
    [
        ({}, {"horizon": None}, "stages.main.horizon is missing"),
        ({}, {"components": ["big"]}, "stages.main.components lacks small"),
        ({}, {"budget": [-1]}, "stages.main.budget has the value -1"),
        (
            {"moves": None, "move_probabilities": {"new>worn": 0.1}},
            {},
            "big has move_probabilities, and small has rates",
        ),
        ({"sensors": {"a+b": {"cost": 1}}}, {}, "components.big.sensors.*cannot be named in a plan"),
    ],
)
def test_bad_input_is_refused_by_its_key(keys, stage, message):
    with pytest.raises(InputError, match=message):
        compute(changed(keys, **stage))


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ({"shortfall_cost": None}, "missing the demand is free"),
        ({"demand": 10}, "The demand of 10 is never met"),
        ({"demand": 0}, "The demand of 0 is always met"),
        ({"interval": [1]}, "both the smallest and the largest"),
    ],
)
def test_doubtful_input_gets_a_warning(stage, message):
    assert message in " ".join(compute(changed({}, starts=1, **stage)).warnings)


def test_a_policy_that_leaves_a_failure_alone_is_not_said_to_inspect_it(tmp_path):
    """The big pump cannot be mended once it has failed, and so it is only kept up until then."""
    content = changed(
        {"actions": {"service": {"cost": 100, "effect": {"worn>new": 1}}}, "sensors": None}, horizon=20, budget=0
    )
    results = preposterior.run(content, tmp_path, progress=False)["main"]
    assert results.failed_share.sel(strategy="optimal", component="big") > 0.15
    assert "For big: keep up until it fails, and then leave failed." in (tmp_path / "report.html").read_text()
    assert "it is seen to be failed,nothing," in (tmp_path / "tables" / "main-policy-big.csv").read_text()


def test_components_of_one_fit_take_its_joint_draws(tmp_path):
    """Failures of a series pair that was never opened show only the sum of its rates."""
    records = pd.DataFrame({"time": np.random.default_rng(0).exponential(2, 60), "a": "?", "b": "?"})
    table = {"states": 2, "prior": {"shape": 3, "rate": 12}, "evident": [0], "actions": {"mend": {"cost": 1, "to": 1}}}
    stage = {"step": 1, "horizon": 1, "demand": 1, "outage_cost": 100, "priors": "fit", "starts": 1}
    content = study({"a": table, "b": table}, "min(a, b)", analysis="system-decision", **stage)
    content["stages"]["fit"] = {"analysis": "autopsy", "data": records}
    results = preposterior.run(content, tmp_path, progress=False, report=False)
    rates = results["fit"].rate.stack(sample=["chain", "draw"]).values
    times = (np.arange(200) + 0.5) / 200
    working = np.exp(-rates[..., None] * times)
    expected = {"cost": working.prod(axis=0), "cost_if_independent": working.mean(axis=1).prod(axis=0)}
    for name, both_working in expected.items():
        assert_near(results["main"].dataset, name, 100 * (1 - both_working.mean()), strategy="optimal")


def four_in_a_sum(reads):
    """With these very rates, a search that starts from a sensor comes upon a better local optimum."""
    rates_and_costs = {
        "a": (0.34272069345633516, 0.6068428119784022, 8.959571756370138),
        "b": (0.3678921605760884, 0.415695520312401, 20.148604141961563),
        "c": (0.13394879806356866, 0.7848492146906147, 23.399249726713084),
        "d": (0.4824137087556998, 0.8634792409415446, 6.413784193170217),
    }
    components = {
        name: {
            "states": ["failed", "worn", "new"],
            "moves": {"new>worn": wearing, "worn>failed": failing},
            "evident": ["failed"],
            "actions": {"replace": {"cost": cost, "to": "new"}},
            "inspections": {"look": {"cost": 1}},
            "sensors": {"junk": {"cost": 0.01, "reads": reads}},
        }
        for name, (wearing, failing, cost) in rates_and_costs.items()
    }
    keys = {"step": 1, "horizon": 15, "demand": 2, "outage_cost": 100}
    return study(components, "a + b + c + d", analysis="system-decision", **keys)


@pytest.mark.parametrize("false_alarms", [0, 1e-6])
def test_a_sensor_that_says_nothing_is_not_credited_with_a_better_search(false_alarms):
    reads = {"failed>ok": 1, "worn>ok": 1, "new>ok": 1 - false_alarms, "new>alarm": false_alarms}
    results = compute(four_in_a_sum(reads))
    assert results.best.item() == "none"


def advice_for(table, tmp_path):
    content = study({"belt": table}, "belt", analysis="system-decision", step=0.25, horizon=10, demand=1)
    content["stages"]["main"]["outage_cost"] = 10_000
    results = preposterior.run(content, tmp_path, report=False, progress=False)["main"].to_dataset()
    return " ".join(section(results).findings)


@pytest.mark.parametrize("fraying", [0.3, 0.004])
def test_work_on_an_evident_state_is_called_so_however_rare_it_is(fraying, tmp_path):
    table = {
        "states": ["failed", "frayed", "new"],
        "capacity": [0, 1, 1],
        "moves": {"new>frayed": fraying, "frayed>failed": 0.5},
        "evident": ["failed", "frayed"],
        "actions": {"replace": {"cost": 10, "to": "new"}},
    }
    assert "For belt: act when an evident state calls for it" in advice_for(table, tmp_path)
