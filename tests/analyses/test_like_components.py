"""Like components, which share their uncertain rates, and systems that are never repaired."""

import copy
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import preposterior
from preposterior import InputError, Study
from preposterior.report.sections import section
from studies import TESTS, assert_agree, assert_near, component, compute, reference, study

REPAIR = {"distribution": "exponential", "mean": 0.25}


def bank(count, table=None):
    return {f"p{number}": {"like": "p0"} if number else table or component(3) for number in range(count)}


def assert_reference(case, out, **settings):
    """The references have errors of their own, which their tolerances allow for."""
    content, rows = reference(case)
    for stage in content["stages"].values():
        stage |= settings
    results = preposterior.run(content, out, progress=False)
    tolerances = pd.read_csv(TESTS / "reference" / case / "expected.csv").tolerance
    for (stage, variable, at, value), tolerance in zip(rows, tolerances, strict=True):
        found = results[stage].dataset.sel(at)
        assert abs(found[variable] - value) <= tolerance + 4 * found[f"{variable}_se"] * bool(settings)
    return results


@pytest.mark.parametrize("settings", [{}, {"method": "plain"}])
def test_what_two_like_components_teach(settings, tmp_path):
    results = assert_reference("like-learning", tmp_path, **settings)
    findings = " ".join(section(results["fixed"].to_dataset()).findings)
    assert "one look at all that are like it removes 2" in findings
    assert "What is said of a holds too for b" in findings
    assert "Inspect b" not in findings
    assert set(pd.read_csv(tmp_path / "tables" / "fixed-loss.csv").component) == {"a", "b"}


def test_two_out_of_three_like_pumps(tmp_path):
    results = assert_reference("like-pumps", tmp_path)
    rank = results["rank"].to_dataset()
    down = stats.gamma(0.8, scale=1 / 4).expect(lambda rate: rate / (rate + 4))
    assert_near(rank, "stationary_availability_if_independent", 1 - 3 * down**2 + 2 * down**3)
    assert "With independent rates, the share of the time below level 1" in " ".join(section(rank).findings)
    findings = " ".join(section(results["upkeep"].to_dataset()).findings)
    assert "With independent rates the same plan" in findings
    assert "mends it only then" in findings


def binomial_losses(count, shape, rate, time):
    """The losses of `state` and `like-states` for components with two states, by quadrature over the rate."""
    prior = stats.gamma(shape, scale=1 / rate)

    def loss(seen):
        def moments(u):
            value = prior.ppf(u)
            return np.outer([1, value], stats.binom.pmf(range(seen + 1), seen, -math.expm1(-value * time)))

        chances, totals = integrate.quad_vec(moments, 0, 1, epsrel=1e-9)[0]
        return prior.moment(2) - (totals**2 / chances).sum()

    return [loss(1), loss(count)]


@pytest.mark.parametrize(("count", "shape"), [(3, 0.3), (40, 2.0), (300, 30.0)])
def test_many_like_components_agree_with_quadrature(count, shape):
    results = compute(study(bank(count, component(2, shape)), analysis="inspection", time=5 / shape, samples=2**16))
    expected = binomial_losses(count, shape, 5, 5 / shape)
    assert_near(results, "loss", expected, component="p1", observation=["state", "like-states"], transition=1)


def test_like_states_agrees_with_a_campaign():
    table = component(4, 2.0, 8.0)
    like = compute(study(bank(5, table), analysis="inspection", time=6, samples=2**17)).sel(component="p0")
    campaign = compute(study({"p0": table}, analysis="campaign", units=5, inspections=1, horizon=6)).squeeze()
    for ours, theirs in zip(["like-states", "monitored"], campaign.observation.values, strict=True):
        found, expected = like.sel(observation=ours), campaign.sel(observation=theirs)
        assert (
            abs(found.loss - expected.loss) < 4.5 * np.hypot(found.loss_se, expected.loss_se) + expected.loss_bias
        ).all()


@pytest.mark.parametrize("method", ["monte-carlo", "plain"])
def test_a_components_own_state_tells_the_same_whatever_is_like_it(method):
    stage = {"analysis": "posterior", "time": [2, 9], "rate": [0.05, 0.2, 0.6]}
    like = compute(study(bank(4), method=method, samples=2**16, **stage)).sel(component=["p1"])
    alone = compute(study({"p1": component(3)}, method="exact", **stage))
    assert_agree(like, alone, ["mean", "variance", "cdf", "probability"])


@pytest.mark.parametrize("method", ["monte-carlo", "plain"])
def test_a_random_time_averages_the_fixed_ones(method):
    nodes, weights = np.polynomial.legendre.leggauss(8)
    fixed = compute(study(bank(3), analysis="inspection", time=(6 + 4 * nodes).tolist(), samples=2**20))
    time = {"distribution": "uniform", "low": 2, "high": 10}
    random = compute(study(bank(3), analysis="random-inspection", time=time, method=method, draws=2048, samples=1024))
    assert_near(random, "loss", np.tensordot(fixed.loss.values, weights / 2, (1, 0)))


def test_a_very_narrow_prior_gives_the_independent_answer():
    table = component(3, 1e4, 5e4)
    stage = {"analysis": "critical-level", "level": [1, 2, 3]}
    apart = compute(study(dict.fromkeys(["p0", "p1"], table), "p0 + p1", method="exact", **stage))
    like = compute(study(bank(2, table), "p0 + p1", **stage))
    np.testing.assert_allclose(like.loss.sel(observation=apart.observation), apart.loss, rtol=2e-4)
    np.testing.assert_allclose(like.probability, apart.probability, atol=1e-3)

    table = component(2, 1e4, 5e4, repair=REPAIR)
    system = {"structure": "atleast(2, p0, p1, p2)", "independent": True}
    apart = compute(study(dict.fromkeys(bank(3), table), system, analysis="importance", method="exact"))
    like = compute(study(bank(3, table), system, analysis="importance", samples=2**16))
    assert_agree(like, apart, ["stationary_performance", "stationary_importance"])


@pytest.mark.parametrize("structure", ["p0 + p1 + p2 + c", "min(p0 + p1, c) + p2", "max(min(p0, p1), min(p2, c)) + p0"])
def test_more_observation_never_loses_more_and_the_methods_agree(structure):
    observations = ["state", "like-states", "all-states", "monitored"]
    stage = {"analysis": "critical-level", "level": [1, 2], "observations": observations, "samples": 2**18}
    components = bank(3, component(3, 2.0)) | {"c": component(3, 3.0, 9.0)}
    results = compute(study(components, structure, **stage))
    for less, more in [*itertools.pairwise(observations[:3]), ("like-states", "monitored")]:
        poorer, richer = results.sel(observation=less), results.sel(observation=more)
        assert (richer.loss <= poorer.loss + 4 * np.hypot(poorer.loss_se, richer.loss_se)).all()
    plain = compute(study(components, structure, method="plain", **stage))
    for name in ("loss", "variance", "probability"):
        assert not (
            abs(plain[name] - results[name]) > 5 * np.hypot(plain[f"{name}_se"], results[f"{name}_se"]) + 1e-12
        ).any()


@pytest.mark.parametrize(
    "structure", ["p0 + p1 + p2 + c", "max(min(p0, p1), min(p2, c)) + p0", "3 * min(p0 + p1, c) + p2"]
)
@pytest.mark.parametrize("analysis", ["critical-level", "posterior"])
def test_the_jump_chain_of_a_small_system_agrees_with_its_paths(structure, analysis):
    stage = {"analysis": analysis, "level": [0, 1, 2, 3], "samples": 2**17}
    stage |= {"rate": [0.1, 0.5]} if analysis == "posterior" else {}
    components = bank(3, component(3, 2.0)) | {"c": component(4, 0.7, 9.0)}
    chain, plain = (compute(study(components, structure, method=each, **stage)) for each in ("monte-carlo", "plain"))
    for name in {"loss", "variance", "probability", "mean", "cdf"}.intersection(chain):
        assert chain[f"{name}_se"].median() < plain[f"{name}_se"].median()
        assert not (
            abs(plain[name] - chain[name]) > 5 * np.hypot(plain[f"{name}_se"], chain[f"{name}_se"]) + 1e-12
        ).any()


def test_the_standard_errors_of_a_jump_chain_cover_its_limit():
    def losses(seed, samples):
        content = study(bank(6), " + ".join(bank(6)), seed, analysis="critical-level", level=[3, 8], samples=samples)
        return compute(content).sel(component="p0")

    limit = losses(99, 2**22).loss
    scores = [(found.loss - limit) / found.loss_se for found in (losses(seed, 2**14) for seed in range(40))]
    assert np.sqrt(np.mean(np.square(scores))) < 1.35


def test_the_states_of_a_whole_system_of_like_components_are_all_its_states():
    observations = ["like-states", "all-states"]
    results = compute(
        study(bank(4), "min(p0 + p1, p2 + p3)", analysis="critical-level", level=[0, 2], observations=observations)
    )
    like, whole = (results.sel(observation=name) for name in observations)
    assert (abs(like.loss - whole.loss) < 4.5 * np.hypot(like.loss_se, whole.loss_se)).all()


def test_the_standard_errors_cover_the_truth():
    expected = binomial_losses(6, 1.0, 5, 4)
    scores = []
    for seed in range(60):
        content = study(bank(6, component(2)), seed=seed, analysis="inspection", time=4, samples=4096)
        results = compute(content).squeeze().sel(component="p0", observation=["state", "like-states"])
        scores.append((results.loss - expected) / results.loss_se)
    assert (abs(np.mean(scores, axis=0)) < 0.5).all()
    assert np.std(scores, axis=0) == pytest.approx([1, 1], abs=0.35)


def test_like_states_is_left_out_or_refused_where_its_bins_would_not_fit():
    content = study(bank(60, component(5)), analysis="inspection", time=3, samples=1024)
    results = compute(content)
    assert results.observation.values.tolist() == ["state", "monitored"]
    assert "like-states is left out" in results.warnings[0]
    content["stages"]["main"]["observations"] = ["like-states"]
    with pytest.raises(InputError, match="the 60 components like p0 can be found in too many ways"):
        Study(content)


def test_a_like_component_takes_the_keys_that_it_leaves_out():
    pump = component(3, evident=[0], state_cost={"0": 90}, actions={"mend": {"cost": 20, "to": 2}})
    pump["inspections"] = {"look": {"cost": 1}}
    own = {"like": "b", "actions": {"patch": {"cost": 5, "to": 1}}, "inspections": {}}
    parts = Study(
        study({"c": own, "b": {"like": "a", "capacity": [0, 5, 9]}, "a": pump}, analysis="inspection", time=1)
    )
    c = parts._components[0]
    assert (c.capacity, c.evident, c.like) == ((0, 5, 9), (0,), "a")
    assert [action.name for action in c.costs.actions] == ["mend", "patch"]
    assert c.costs.inspections == ()


def test_an_original_outside_the_system_is_only_a_pattern():
    table = component(2, repair=REPAIR)
    assert Study(study(bank(3, table), "p1 + p2", analysis="importance"))._warnings == []
    stage = {"analysis": "critical-level", "level": 1, "samples": 4096}
    with_pattern = compute(study(bank(3), "p1 + p2", **stage))
    np.testing.assert_array_equal(with_pattern.loss, compute(study(bank(2), "p0 + p1", **stage)).loss)


@pytest.mark.parametrize(
    ("components", "stage", "message"),
    [
        ({"p1": {"like": "p9"}}, {}, r"components\.p1\.like is 'p9', which is not a component"),
        ({"p1": {"like": 3}}, {}, r"components\.p1\.like is 3"),
        ({"p1": {"like": "p1"}}, {}, r"components\.p1\.like leads in a circle"),
        ({"p0": {"like": "p1"}}, {}, "like leads in a circle, through p0, p1"),
        ({"p1": {"like": "$which"}}, {}, "cannot be a parameter"),
        ({"p1": {"like": "p0", "states": 3}}, {}, r"components\.p1\.states is set, but p1 is like p0"),
        ({"p1": {"like": "p0", "moves": {"1>0": 1}}}, {}, r"components\.p1\.moves is set"),
        ({"p0": {"like": "p1"}, "p1": component(2, -1)}, {}, r"components\.p1\.prior\.shape"),
        ({"p0": {"prior": {"shape": 1, "rate": 1}}}, {}, r"components\.p0\.states is missing"),
        ({}, {"analysis": "inspection", "time": 1, "method": "exact"}, "components p0 and p1"),
        ({}, {"analysis": "posterior", "level": 1, "method": "exact"}, "components p0 and p1"),
        ({}, {"analysis": "random-inspection", "time": REPAIR, "method": "exact"}, "components p0 and p1"),
        ({}, {"analysis": "critical-level", "level": 1, "observations": ["all-states-and-time"]}, "p0 and p1"),
        ({}, {"analysis": "plan", "level": 1}, "a plan needs components whose rates are independent"),
        ({}, {"analysis": "importance", "method": "exact"}, "components p0 and p1"),
        ({"p1": component(2, repair=REPAIR, cost=1)}, {}, 'write like = "p0".*independent = true'),
        (
            {"p1": component(2, repair=REPAIR, cost=1)},
            {"analysis": "system-decision", "step": 1, "horizon": 2, "demand": 1},
            "p1 has the same states and priors as p0",
        ),
    ],
)
def test_bad_input_is_refused_by_its_key(components, stage, message):
    components = bank(2, component(2, repair=REPAIR, cost=1)) | components
    with pytest.raises(InputError, match=message):
        Study(study(components, "p0 + p1", **(stage or {"analysis": "importance"})))


LIVES = [0.26, 0.44, 1.03, 1.41, 2.43, 2.68, 0.5, 0.35, 1.01, 1.15, 3.7, 0.71]


def series_with_a_fit(second):
    table = component(2, 0.5, 1.0)
    content = study({"a": table, "b": second or table}, "min(a, b)", analysis="system-decision", priors="fit")
    content["stages"]["main"] |= {"step": 1, "horizon": 6, "demand": 1, "outage_cost": 1000, "starts": 1}
    data = pd.DataFrame({"time": LIVES, "system": "failed", "a": "?", "b": "?"})
    content["stages"]["fit"] = {"analysis": "autopsy", "data": data}
    return content


@pytest.mark.parametrize("second", [None, {"like": "a"}])
def test_a_system_takes_the_joint_draws_of_a_fit(second, tmp_path):
    results = preposterior.run(series_with_a_fit(second), tmp_path, progress=False)
    # The system's rate is the sum of the two, which has a gamma posterior either way.
    shape, rate = (0.5 + len(LIVES), 0.5 + sum(LIVES)) if second else (1 + len(LIVES), 1 + sum(LIVES))
    expected = 1000 * integrate.quad(lambda time: 1 - (1 + time / rate) ** -shape, 0, 6)[0]
    assert_near(results["main"].dataset, "cost", expected, strategy="optimal")
    fit = results["fit"].to_dataset()
    assert_near(fit, "rate_mean", shape / rate / 2)
    if second:
        np.testing.assert_array_equal(*fit.rate.transpose("component", ...))
        np.testing.assert_allclose(fit.rate_mle, len(LIVES) / sum(LIVES) / 2, rtol=1e-5)
        assert fit.attrs["warnings"] == []


def test_like_weibull_components_in_series_are_one_weibull(tmp_path):
    content = series_with_a_fit({"like": "a"})
    del content["stages"]["main"]
    content["components"]["a"] = content["components"]["a"] | {"weibull_shape": {"shape": 4, "rate": 3}}
    fit = compute(content, "fit")
    shape, _, scale = stats.weibull_min.fit(LIVES, floc=0)
    np.testing.assert_allclose(fit.shape_mle, shape, rtol=1e-3)
    np.testing.assert_allclose(fit.rate_mle, 2 ** (-1 / shape) / scale, rtol=1e-3)


def test_a_fit_of_one_component_covers_all_that_are_like_it(tmp_path):
    data = pd.DataFrame({"unit": range(40), "time": 3, "state": ["0"] * 12 + ["1"] * 28})
    content = study(bank(3, component(["0", "1"], repair=REPAIR)), "min(p0, p1)", analysis="importance", priors="fit")
    content["stages"]["fit"] = {"analysis": "deterioration", "component": "p2", "data": data, "start": "1"}
    content["stages"]["look"] = {"analysis": "inspection", "components": ["p0"], "time": 5, "priors": "fit"}
    results = preposterior.run(content, tmp_path, progress=False, report=False)
    rates = results["fit"].rate.values.ravel()
    assert_near(results["main"].dataset, "stationary_performance", np.mean((1 + 0.25 * rates) ** -2))
    look = results["look"].to_dataset().squeeze()
    expected = binomial_losses(3, float(look.prior_shape), float(look.prior_rate), 5)
    assert look.prior_loss == pytest.approx(rates.var())
    assert_near(look, "loss", expected, observation=["state", "like-states"])


def test_the_plan_for_like_components_is_no_worse_than_mending_each_failure():
    pump = component(2, 0.3, 15.0, evident=[0], actions={"mend": {"cost": 400, "to": 1}})
    stage = {"analysis": "system-decision", "step": 1, "horizon": 12, "demand": 1, "outage_cost": 3000, "starts": 3}
    results = compute(study(bank(2, pump), "max(p0, p1)", **stage)).sel(strategy="optimal")

    # Where each failure is mended at the next step, every step is like the first.
    def always_mended(rate):
        both_failed = 1 + 2 * math.expm1(-rate) / rate - math.expm1(-2 * rate) / (2 * rate)
        return 12 * 3000 * both_failed - 11 * 2 * 400 * math.expm1(-rate)

    assert results.cost <= stats.gamma(0.3, scale=1 / 15).expect(always_mended) + 4 * results.cost_se
    assert results.cost_if_independent < results.cost


@pytest.mark.parametrize("method", ["exact", "monte-carlo"])
def test_a_system_that_is_never_repaired_has_its_reliability(method, tmp_path):
    content = study(bank(3, {"states": 2, "moves": {"1>0": 0.1}}), "atleast(2, p0, p1, p2)", analysis="importance")
    with pytest.raises(InputError, match="If it is never repaired, give its rates, and the times of the mission"):
        Study(content)
    content["stages"]["main"] |= {"method": method, "time": [1, 2, 3], "level": [1]}
    results = preposterior.run(content, tmp_path, progress=False)["main"].to_dataset()
    works = math.exp(-0.3)
    assert_near(results, "availability", 3 * works**2 - 2 * works**3, time=3)
    assert_near(results, "importance", 2 * works * (1 - works), time=3, measure="p-birnbaum")
    assert "at time 3, the system is at level 1 or above with probability 0.83" in section(results).findings[0]


def test_like_components_that_are_never_repaired_fail_together():
    results = compute(study(bank(2, component(2)), "max(p0, p1)", analysis="importance", time=4, level=1))
    assert_near(results, "availability", 2 * 5 / 9 - 5 / 13)


def test_findings_name_the_components_that_they_leave_out(tmp_path):
    components = {f"c{number}": component(2, 1.0, 1.0 + number) for number in range(8)}
    content = study(components, analysis="inspection", time=2, method="exact")
    findings = section(preposterior.run(content, tmp_path, progress=False, report=False)["main"].to_dataset()).findings
    assert all(name in " ".join(findings) for name in components)
    assert findings[-1].startswith("These findings leave out")


class MeanLevel(preposterior.Analysis):
    name = "mean-level"
    outputs = {"level": preposterior.Output("level with one component failed", ["component"])}

    system: preposterior.Structure

    def compute(self, rng):
        best = np.array([part.states - 1 for part in self.system])
        return {"level": self.system.level(best * (1 - np.eye(len(best), dtype=int)))}


def test_a_stage_of_your_own_gets_the_system(tmp_path):
    content = study(bank(2) | {"c": component(4)}, "min(p0 + p1, c)", analysis="mean-level")

    def levels(content):
        results = preposterior.run(content, tmp_path, analyses=[MeanLevel], progress=False, report=False)
        return results["main"]["level"].to_series().to_dict()

    assert levels(content) == {"c": 0, "p0": 2, "p1": 2}
    changed = copy.deepcopy(content)
    changed["system"]["structure"] = "p0 + p1 + c"
    assert levels(changed) == {"c": 4, "p0": 5, "p1": 5}

    analysis = MeanLevel(system={key: content[key] for key in ("components", "system")})
    preposterior.check_analysis(analysis)
    assert analysis.system.level({"c": 3, "p0": [0, 1, 2], "p1": 2}).tolist() == [2, 3, 3]
    for states in ([4, 0, 0], [0, 0], [0.5, 0, 0], {"c": 1}):
        with pytest.raises(ValueError, match="state"):
            analysis.system.level(states)
    del content["system"]
    with pytest.raises(InputError, match=r"needs a \[system\] table"):
        Study(content, analyses=[MeanLevel])
