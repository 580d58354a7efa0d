import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm

import preposterior
from studies import assert_agree, check_reference, component, compute, study


def campaign(part, seed=0, **stage):
    return compute(study({"unit": part}, seed=seed, analysis="campaign", **stage)).isel(component=0)


def test_the_reference_values(tmp_path):
    results = check_reference("campaign", tmp_path)["programme"]
    assert (results.loss_bias < 0.02 * results.loss).all()


@pytest.mark.parametrize(("shape", "rate"), [(0.3, 2e6), (1.0, 5.0), (100.0, 40.0)])
def test_one_look_at_one_unit_is_an_inspection(shape, rate):
    part, times = component(4, shape, rate), [factor * rate / shape for factor in (0.1, 1, 30)]
    exact = compute(study({"unit": part}, analysis="inspection", time=times, method="exact")).isel(component=0)
    assert_agree(campaign(part, units=1, inspections=1, horizon=times).rename(horizon="time"), exact, ["loss", "value"])


@pytest.mark.slow
def test_the_largest_campaigns_against_a_closed_form_and_errors_are_honest():
    """A renewed binary unit fails in each gap with probability 1 − exp(−λΔ), so the failures are binomial."""
    x = np.linspace(1e-5, 4, 6000)
    joint = stats.binom.pmf(np.arange(4001)[:, None], 4000, -np.expm1(-0.5 * x)) * stats.gamma.pdf(x, 2, scale=0.2)
    joint = joint[joint.sum(axis=1) > 0] / joint.sum()
    expected = (joint @ x**2 - (joint @ x) ** 2 / joint.sum(axis=1)).sum()
    stage = {"units": 200, "inspections": 20, "horizon": 10, "renew": True, "samples": 2048}
    runs = [campaign(component(2, 2.0, 5.0), seed, **stage).sel(observation="state") for seed in range(30)]
    scores = np.array([(each.loss - expected) / each.loss_se for each in runs])
    assert abs(scores.mean()) < 0.6
    assert 0.6 < scores.std() < 1.5


def chances(rates, gap):
    return expm(gap * (np.diag(rates, -1) - np.diag([0, *rates])))


def test_large_campaigns_approach_the_fisher_limit():
    limits = []
    for rates in stats.gamma.ppf(stats.qmc.Sobol(3, seed=0).random(256), 20, scale=0.02):
        step, share, information = chances(rates, 0.25), np.eye(4)[3], np.diag(20 / rates**2)
        slopes = np.array([(chances(rates + h, 0.25) - step) / 1e-6 for h in 1e-6 * np.eye(3)])
        for _ in range(20):
            information += 200 * np.einsum("i,aij,bij->ab", share, slopes, slopes / step.clip(1e-300))
            share = share @ step
        limits.append(np.diag(np.linalg.inv(information)))
    results = campaign(component(4, 20.0, 50.0), units=200, inspections=20, horizon=5)
    np.testing.assert_allclose(results.loss.sel(observation="state"), np.mean(limits, axis=0), rtol=0.02)
    assert (results.loss_bias < 0.02 * results.loss).all()


@pytest.mark.parametrize("renew", [False, True])
def test_more_units_or_added_inspections_never_raise_the_loss(renew):
    stage = {"units": [1, 3, 20, 200], "inspections": [1, 2, 4, 20], "horizon": 12, "renew": renew, "samples": 2048}
    results = campaign(component(4, 1.5, 6.0), **stage)
    for name in ("units", "observation", *["inspections"] * (not renew)):
        assert (results.loss.diff(name) < 3 * results.loss_se).all()
    alone = campaign(component(4, 1.5, 6.0), **stage | {"units": 3, "inspections": 4})
    np.testing.assert_allclose(alone.loss, results.loss.sel(units=3, inspections=4), rtol=1e-12)


def test_a_notable_bias_is_named_with_a_cure_that_works():
    stage = {"units": 40, "inspections": 2, "horizon": 8}
    few, more = (campaign(component(4, 1.5, 6.0), points=points, **stage) for points in (16, 64))
    assert few.attrs["warnings"][0].endswith("If that matters, set points = 64.")
    assert more.loss_bias.max() < few.loss_bias.max() / 3
    assert (abs(few.loss - more.loss) < few.loss_bias + 3 * few.loss_se).all()


def test_a_vague_prior_whose_rates_underflow():
    part = component(3, 0.1, 1.0)
    exact = compute(study({"unit": part}, analysis="inspection", time=[5], method="exact")).isel(component=0)
    assert_agree(campaign(part, units=1, inspections=1, horizon=[5]).rename(horizon="time"), exact, ["loss"])
    large = campaign(part, units=200, inspections=20, horizon=5, samples=2048)
    assert ((large.loss > 0) & (large.loss < exact.loss.squeeze(drop=True))).all()


def visits(rates, generator, units=12, inspections=3, gap=2.0):
    """Each life of a renewed unit is a unit of its own."""
    step, rows, lives = chances(rates, gap), [], itertools.count()
    for _ in range(units):
        state = 0
        for _ in range(inspections):
            if state == 0:
                life, age, state = next(lives), 0, len(rates)
            state, age = generator.choice(len(step), p=step[state].clip(0)), age + gap
            rows.append((life, age, state))
    return pd.DataFrame(rows, columns=["unit", "time", "state"])


def test_fitting_simulated_campaigns_leaves_the_predicted_loss():
    part, generator, variances = component(3, 8.0, 24.0), np.random.default_rng(0), []
    for rates in stats.gamma.ppf(stats.qmc.Sobol(2, seed=0).random(32), 8, scale=1 / 24):
        stage = {"analysis": "deterioration", "component": "unit", "start": 2, "samples": 600}
        variances.append(compute(study({"unit": part}, data=visits(rates, generator), **stage)).rate_sd.values ** 2)
    predicted = campaign(part, units=12, inspections=3, horizon=6, renew=True).loss.sel(observation="state")
    assert (abs(np.mean(variances, axis=0) - predicted) < 3 * np.std(variances, axis=0) / np.sqrt(32)).all()
    assert (predicted < 0.7 * 8 / 24**2).all()


def test_the_cheapest_campaign_and_a_new_price_computes_nothing(run, tmp_path):
    stage = {"units": [40, 2, 10], "inspections": [1, 4], "horizon": [4, 8], "samples": 1024, "target": 0.5}
    content = study({"unit": component(3, 2.0, 8.0, cost=3)}, analysis="campaign", inspection_cost=1, **stage)
    run(content)
    for price, observation in ((100, "monitored"), (0.1, "state")):
        content["stages"]["main"]["inspection_cost"] = price
        assert run(content)["main"]["cells_computed"] == 0
        results = preposterior.open_results(tmp_path / "out")["main"].to_dataset().isel(component=0)
        assert results.cheapest_cost == results.cost.where(results.remaining <= 0.5).min()
        assert results.cheapest_observation == observation
        assert results.cost.sel(units=10, inspections=4, horizon=8).values.tolist() == [40 * price, 30]
    cost, left = results.cost.values.ravel(), results.remaining.values.ravel()
    beaten = ((cost[:, None] <= cost) & (left[:, None] < left)).any(axis=0)
    assert not (results.on_front.values.ravel() * beaten).any()
    assert set(left[results.on_front.values.ravel() == 1]) == set(left[~beaten])


@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        ({"inspection_cost": 2}, [[80, np.nan], [80, 30]]),
        ({"sensor_cost": 5}, [[np.nan, 50], [np.nan, 50]]),
        ({"inspection_cost": 0, "sensor_cost": 0}, [[0, 0], [0, 0]]),
    ],
)
def test_a_stage_price_overrules_a_component_and_what_has_no_price_is_never_chosen(prices, expected):
    components = {"valve": component(2), "pump": component(3, cost=3)}
    results = compute(study(components, analysis="campaign", units=10, inspections=4, horizon=8, samples=256, **prices))
    np.testing.assert_array_equal(results.cost, expected)
    assert not results.on_front.values[np.isnan(expected)].any()


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ({"units": [1, 2.5]}, "stages.main.units has the value 2.5, but must be a whole number"),
        ({"horizon": 0}, "stages.main.horizon has the value 0, but must be greater than 0"),
        ({"target": 0.5}, "stages.main.target needs inspection_cost or sensor_cost"),
    ],
)
def test_bad_input(stage, message, refused):
    assert message in refused(study(**{"analysis": "campaign", "units": 1, "inspections": 1, "horizon": 1} | stage))


def test_units_that_start_worn_teach_what_new_units_of_a_shorter_chain_do():
    stage = {"units": 3, "inspections": 2, "horizon": 6, "samples": 4096}
    worn = campaign(component(4, 2.0), start=2, **stage)
    shorter = campaign(component(3, 2.0), seed=1, **stage)
    assert (abs(worn.loss - shorter.loss) <= 4.5 * np.hypot(worn.loss_se, shorter.loss_se) + worn.loss_bias).all()
    unseen = worn.sel(transition=3)
    assert (abs(unseen.value) <= 4.5 * unseen.value_se + unseen.loss_bias + 1e-12).all()
    with pytest.raises(preposterior.InputError, match=r"stages\.main\.start is the worst state"):
        campaign(component(4), start=0, **stage)


def test_a_campaign_can_start_from_a_fleets_present_states(tmp_path):
    """Every unit that still works was last seen worn, so the fleet is as good as a start in that state."""
    visits = [
        [unit, time, state] for unit in range(12) for time, state in ((0, "new"), (2, "worn" if unit % 3 else "failed"))
    ]
    stage = {
        "analysis": "campaign",
        "decision": "upkeep",
        "fleet_size": 5,
        "units": 4,
        "inspections": 1,
        "horizon": 2,
        "samples": 1024,
    }
    stages = {
        "fit": {
            "analysis": "deterioration",
            "component": "unit",
            "data": pd.DataFrame(visits, columns=["unit", "time", "state"]),
            "samples": 1200,
        },
        "upkeep": {"analysis": "decision", "priors": "fit", "step": 1, "horizon": 8},
        "fleet": stage | {"start": {"fit": "fit"}},
        "worn": stage | {"start": "worn"},
    }
    costs = {"state_cost": {"failed": 9}, "actions": {"replace": {"cost": 8, "to": "new"}}}
    content = {"components": {"unit": component(["failed", "worn", "new"], 2.0, **costs)}, "stages": stages}
    results = preposterior.run(content, tmp_path, stages=["fleet", "worn"], progress=False)
    for name in ("loss", "worth"):
        np.testing.assert_allclose(results["fleet"][name], results["worn"][name], rtol=1e-9)
    page = (tmp_path / "report.html").read_text()
    assert "of the fleet&#39;s working units, from their present states," in page
    assert "4 units that start in state worn" in page
