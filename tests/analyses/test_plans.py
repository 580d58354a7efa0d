import numpy as np
import pytest
from hypothesis import given, settings

import preposterior
from preposterior.analyses.sensors import plans
from studies import assert_agree, check_reference, component, compute, study
from systems import monotone_systems


@pytest.mark.parametrize("method", ["monte-carlo", "plain"])
def test_two_pumps_and_a_filter(method, tmp_path):
    results = check_reference("sensor-plan", tmp_path, method=method)["sensors--exact"]
    assert list(results.plan.values[[0, 1, 3, -1]]) == ["none", "pump_a", "filter", "pump_a+pump_b+filter"]
    for budget in results.budget.values:
        assert results.best.sel(budget=budget) == results.remaining.where(results.cost <= budget).idxmin()


@settings(max_examples=12)
@given(monotone_systems())
def test_plans_lie_between_no_sensor_and_all_and_the_methods_agree(system):
    components, structure, level = system
    stage = {"analysis": "plan", "level": level, "budget": 3, "samples": 2**16}
    exact = compute(study(components, structure, method="exact", **stage))
    seen = ["all-states-and-time", "monitored"]
    ends = compute(
        study(components, structure, analysis="critical-level", level=level, observations=seen, method="exact")
    )
    np.testing.assert_allclose(exact.loss.isel(plan=[0, -1]), ends.loss.transpose("observation", ...), rtol=1e-7)
    watched = exact.watched.values
    more = (watched[:, None] >= watched).all(axis=-1)
    assert (exact.remaining.values[:, None] <= exact.remaining.values + 1e-9)[more].all()
    for method in ("monte-carlo", "plain"):
        assert_agree(compute(study(components, structure, method=method, **stage)), exact, ["loss", "remaining"])


def pumps(**more):
    parts = {"b": component(3, 2.0, cost=0.1), "a": component(3, 2.0, cost=0.1), "c": component(4, 0.8, cost=0.2)}
    return {name: own | more.get(name, {}) for name, own in parts.items()}


def test_remaining_is_the_weighted_mean_and_the_ranking_is_by_return():
    results = compute(study(pumps(c={"weight": 3}, a={"cost": 0}), "a + b + c", analysis="plan", level=[2, 4]))
    weight = (results.component == "c") * 2 + results.prior_loss.notnull() * 1
    mean = (results.loss / results.prior_loss).weighted(weight).mean(["component", "transition"])
    np.testing.assert_allclose(results.remaining, mean, rtol=1e-12)
    removed = results.remaining.sel(plan="none") - results.remaining.sel(plan=["b", "a", "c"])
    np.testing.assert_allclose(results.removed, removed, rtol=1e-9)
    returns = removed.values * [1 / 0.1, np.inf, 1 / 0.2]
    np.testing.assert_array_equal(results["rank"], (-returns).argsort().argsort() + 1)


@pytest.mark.parametrize("method", ["exact", "monte-carlo"])
def test_twins_tie_and_a_real_lead_is_decisive(method):
    budget = [0.05, 0.1, 0.4]
    results = compute(study(pumps(), "a + b + c", analysis="plan", level=2, budget=budget, method=method))
    assert list(results.best.values[[0, 2]]) == ["none", "b+a+c"]
    assert {results.best.values[1], results.runner_up.values[1]} == {"a", "b"}
    assert list(results.decisive) == [True, False, True]


def test_a_sensor_that_sees_nothing_new_is_not_bought():
    parts = {"a": component(2, cost=1), "b": component(2, 3.0, cost=1)}
    results = compute(study(parts, "min(a, b)", analysis="plan", level=0, budget=5, samples=1024))
    assert results.best == "none"
    assert list(results.on_front) == [1, 0, 0, 0]


def test_standard_errors_are_honest():
    stage = {"analysis": "plan", "level": 3, "samples": 2**13}
    exact = compute(study(pumps(), "a + b + c", method="exact", **stage))
    runs = [compute(study(pumps(), "a + b + c", seed, **stage)) for seed in range(60)]
    for name in ("loss", "remaining", "removed"):
        scores = np.array([(each[name] - exact[name]) / each[f"{name}_se"] for each in runs])
        assert 0.75 < np.sqrt(np.nanmean(scores**2)) < 1.3


def plant(count, seed):
    generator = np.random.default_rng(seed)
    parts = {
        f"c{k:02}": component(3, generator.uniform(0.7, 4), generator.uniform(2, 12), cost=generator.uniform(1, 9))
        for k in range(count)
    }
    return parts, f"min({', '.join(' + '.join(list(parts)[k : k + 4]) for k in range(0, count, 4))})"


def test_the_search_comes_close_to_the_true_best(monkeypatch):
    content = study(*plant(12, 0), analysis="plan", level=4, budget=[4, 9, 17, 30], samples=2**15)
    searched = compute(content)
    monkeypatch.setattr(plans, "MOST_ENUMERATED", 12)
    every = compute(content)
    assert searched.sizes["plan"] < 200 < every.sizes["plan"]
    assert ((searched.on_front == 1) | (searched.watched.sum("component") <= 1)).all()
    np.testing.assert_allclose(searched.loss, every.loss.sel(plan=searched.plan), rtol=1e-10)
    gains = [every.remaining.values[0] - every.remaining.sel(plan=each.best).values for each in (searched, every)]
    assert all(found > 0.99 * best for found, best in zip(*gains, strict=True))


def test_a_sweep_of_searches_has_the_union_of_their_plans_and_reuses_samples(run, tmp_path):
    parts, structure = plant(11, 1)
    parts["c00"]["cost"] = "$price"
    content = study(parts, structure, analysis="plan", level=3, budget=10, samples=2048, sweep={"price": [0.1, 50]})
    run(content)
    content["stages"]["main"]["samples"] = 4096
    assert run(content)["main"]["samples_computed"] == 2 * 2048
    results = preposterior.run(content, tmp_path / "out")["main"]
    assert results.remaining.isnull().any()
    assert results.remaining.notnull().any("price").all()
    assert ["c00" in plan for plan in results.best.values] == [True, False]
    assert "fit sensors on c00" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_runner_up(seed, monkeypatch):
    content = study(*plant(11, seed), analysis="plan", level=3, budget=[3, 5, 8, 12, 20], samples=2**15)
    searched = compute(content)
    monkeypatch.setattr(plans, "MOST_ENUMERATED", 11)
    np.testing.assert_allclose(searched.lead, compute(content).lead, rtol=0.05, atol=2e-5)


@pytest.mark.parametrize("most_enumerated", [10, 1])
def test_a_component_that_can_take_no_sensor_is_in_no_plan_and_still_counts(most_enumerated, monkeypatch):
    stage = {"analysis": "plan", "level": 3, "budget": [0.1, 1], "method": "exact"}
    with_all = compute(study(pumps(), "a + b + c", **stage))
    monkeypatch.setattr(plans, "MOST_ENUMERATED", most_enumerated)
    parts = pumps()
    del parts["a"]["cost"]
    results = compute(study(parts, "a + b + c", no_sensor=["a"], **stage))
    assert results.plan.values.tolist() == ["none", "b", "c", "b+c"]
    assert results.best.values.tolist() == ["b", "b+c"]
    np.testing.assert_allclose(results.remaining, with_all.remaining.sel(plan=results.plan), rtol=1e-12)
    np.testing.assert_allclose(results.removed.sel(component=["b", "c"]), with_all.removed.sel(component=["b", "c"]))
    assert np.isnan(results["rank"].sel(component="a"))
    assert sorted(results["rank"].dropna("component").values) == [1, 2]
    with pytest.raises(preposterior.InputError, match="list it in the stage's no_sensor"):
        compute(study(parts, "a + b + c", **stage))
