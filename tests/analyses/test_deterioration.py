import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.linalg import expm
from scipy.special import ndtr

import preposterior
from fleets import MAINTENANCE, REPAIR, between, fitting, generator_of, yearly
from preposterior import Study
from preposterior.analyses.fleet.likelihood.panel import Panel
from preposterior.analyses.fleet.validation.calibration import uniformity
from studies import assert_near, component, compute, public_data

RATES = np.array([0.5, 0.1, 0.7])
ALL_MOVES = ["1>2", "1>3", "2>1", "2>3"]


def fit(data, **settings):
    return compute({"stages": {"main": fitting(data, **settings)}})


def panel_of(stage):
    return Panel(Study({"stages": {"main": stage}})._stages["main"].cells[0].jobs[0].fleet)


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.sampled_from([1e-3, 1, 60]),
    st.booleans(),
    st.sampled_from(["panel", "marginal", "exact"]),
)
def test_the_likelihood_and_its_gradient(seed, scale, coincide, kind):
    generator, rows = np.random.default_rng(seed), []
    for unit in range(4):
        times = np.sort(generator.choice([0.3, 0.7, 1.4, 1.5, 2, 2.1, 3.3, 5], 4, replace=False))
        rows += [(unit, time, 3 if i == 3 else generator.integers(1, 3)) for i, time in enumerate(times)]
    stage = fitting(pd.DataFrame(rows, columns=["unit", "time", "state"]), moves=ALL_MOVES, periods=[1.5, 2.5])
    stage |= {"exact": [3], "until": "last-record"} if kind == "exact" else {"likelihood": kind}
    panel = panel_of(stage | {"maintenance": MAINTENANCE | {"every": 0.7}})
    rates = scale * (np.ones((3, 4)) if coincide else generator.uniform(0.3, 2, (3, 4))) * [1, 0.01, 1, 0.01]
    point = np.log([*rates.ravel(), 0.6 / 0.4, 0.3 / 0.7])

    def at(time):
        return generator_of(rates[np.searchsorted([1.5, 2.5], time)], ALL_MOVES)

    def between_records(time):
        """Maintenance can leave the exact state, but no unit enters that unrecorded."""
        generator = at(time)
        if kind == "exact":
            generator[:2, 2] = 0
        return generator

    expected = 0
    for (unit, since, before), (same, until, after) in zip([(-1, 0, 1), *rows], rows, strict=False):
        if kind == "marginal" or unit == same:
            since, before = (0, 1) if kind == "marginal" else (since, before)
            row = between(since, until, between_records, REPAIR, 0.7, (1.5, 2.5))[before - 1]
            expected += np.log(row[:2] @ at(until)[:2, 2] if (kind, after) == ("exact", 3) else row[after - 1])
    assert panel.density(prior=False)(point)[0] == pytest.approx(expected, rel=1e-9)
    assert_gradient(panel.density(), point)


def assert_gradient(density, point):
    differences = [(density(point + h)[0] - density(point - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(point))]
    np.testing.assert_allclose(density(point)[1], differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "pooling", [("partial", "partial"), ("none", "partial"), ("partial", "none"), ("none", "complete")]
)
def test_the_gradient_under_pooling(pooling):
    data = yearly(lambda *_: RATES, units=5, groups=3)
    panel = panel_of(fitting(data, periods=[3, 7], pooling=dict(zip(("group", "period"), pooling, strict=True))))
    assert_gradient(panel.density(), np.random.default_rng(0).normal(0, 0.5, len(panel.guess)))


def test_rates_far_beyond_the_gaps_stay_probabilities():
    panel = panel_of(fitting(yearly(lambda *_: RATES, units=5), moves=ALL_MOVES))
    for power in (10, 25, 60, 200):
        assert not panel.density(prior=False)(np.array([power, 0, power, 0, 0, 0.0]))[0] > 0


def test_msm_on_heart_transplants():
    columns, moves = {"unit": "PTNUM", "time": "years"}, ["1>2", "1>4", "2>1", "2>3", "2>4", "3>2", "3>4"]
    stage = {"data": public_data("cav.csv"), "columns": columns, "moves": moves, "maintenance": None, "samples": 400}
    assert fit(**stage, exact=[4], until="last-record").deviance == pytest.approx(3968.798, abs=1e-3)
    assert fit(**stage).deviance == pytest.approx(3986.087, abs=1e-3)


def test_a_fit_recovers_the_truth_in_any_unit_of_time():
    data = yearly(lambda *_: RATES)
    results = fit(data)
    assert (abs(results.rate_mean - RATES) < 3 * results.rate_sd).all()
    assert (abs(results.maintenance_mean - REPAIR) <= 3 * results.maintenance_sd).all()
    np.testing.assert_allclose(results.deterioration[0, 0], expm(generator_of(results.rate[0, 0].values)), atol=1e-12)
    np.testing.assert_allclose(
        results.stay, [(1 / results.rate[..., :2].sum("move")).mean(), (1 / results.rate[..., 2]).mean(), np.inf]
    )
    assert abs(results.observed_share - results.predicted_share).max() < 0.12
    assert not any("not fit" in each or "R-hat" in each for each in results.attrs["warnings"])
    hours = fit(
        data.assign(time=8766 * data.time), prior={"shape": 1, "rate": 8766}, maintenance=MAINTENANCE | {"every": 8766}
    )
    np.testing.assert_allclose(8766 * hours.rate_mle, results.rate_mle, rtol=1e-5)
    assert (abs(8766 * hours.rate_mean - results.rate_mean) < 6 * results.rate_mean_se).all()


def test_periods_and_pooling():
    factors = np.array([0.5, 0.8, 1.3, 2.0])
    data = yearly(lambda group, age: RATES * factors[group] * (1 + (age > 6)), units=80, groups=4)
    truth = factors[:, None, None] * np.array([1, 2])[:, None] * RATES
    errors = {}
    for pooling in ("none", "partial"):
        results = fit(data, periods=[6], pooling={"group": pooling, "period": pooling}, samples=1000)
        assert results.rate.dims == ("chain", "draw", "group", "period", "move")
        # The posteriors of the small rates are far from normal, but those of their logarithms are not.
        logs = np.log(results.rate.values / truth)
        assert (abs(logs.mean(axis=(0, 1))) < 3.5 * logs.std(axis=(0, 1))).all()
        errors[pooling] = results.rate_sd.mean()
    assert errors["partial"] < 0.8 * errors["none"]
    assert (results.group_spread_low < np.log(factors).std(ddof=1)).all()
    together = fit(data, samples=400)
    assert together.rate.dims == ("chain", "draw", "move")
    assert any("The model does not fit the records" in each for each in together.attrs["warnings"])


def test_a_component_gives_the_states_moves_and_priors():
    rows = [(unit, time, state) for unit in range(30) for time, state in ((0, "New"), (2, "new" if unit % 3 else 1))]
    stage = {
        "analysis": "deterioration",
        "component": "pump",
        "data": pd.DataFrame(rows, columns=["unit", "time", "state"]),
    }
    pump = {"states": ["failed", "worn", "new"], "prior": [{"shape": 200, "rate": 1e5}, {"shape": 2, "rate": 3}]}
    results = compute({"components": {"pump": pump}, "stages": {"main": stage}})
    x = np.linspace(1e-6, 2, 4000)
    posterior = x * np.exp(-3 * x) * np.exp(-2 * x) ** 20 * (x * (np.exp(-0.004) - np.exp(-2 * x)) / (x - 0.002)) ** 10
    assert_near(results, "rate_mean", [0.002, x @ posterior / posterior.sum()], move=["1>0", "2>1"])
    assert "The records barely inform the rate of 1>0" in results.attrs["warnings"][0]


STATE_NAMES = ["failed", "worn", "new"]
PRIOR = {"shape": 2, "rate": 4}


def pump_study(moves, **stages):
    """A component with these moves, and its fit to records in which a unit can skip a state and can recover."""
    data = yearly(lambda *_: RATES, units=15, ages=6)
    fit = {"analysis": "deterioration", "component": "pump", "data": data.assign(state=3 - data.state), "samples": 200}
    return {"components": {"pump": {"states": STATE_NAMES, "moves": moves}}, "stages": {"main": fit, **stages}}


def test_a_component_with_any_moves_equals_the_same_moves_in_the_stage(tmp_path):
    priors = [{"shape": shape, "rate": 4} for shape in (1, 2, 3, 4, 5)]
    moves = dict(zip(["failed>worn", "worn>failed", "worn>new", "new>failed", "new>worn"], priors, strict=True))
    content = pump_study(dict(reversed(moves.items())))
    by_component = content["stages"]["main"]
    by_component["maintenance"] = {"every": 2, "outcomes": ["0>2", "0>1"]}
    by_keys = {key: value for key, value in by_component.items() if key != "component"}
    by_keys |= {"states": [2, 1, 0], "best": 2, "moves": ["0>1", "1>0", "1>2", "2>0", "2>1"], "prior": priors}
    policy = {"analysis": "policy", "interval": [1, 2], "state_cost": {"0": 9, "1": 1}, "maintenance_cost": 2}
    content["stages"] |= {
        "keys": by_keys,
        "main policy": policy | {"fit": "main"},
        "keys policy": policy | {"fit": "keys"},
    }
    results = preposterior.run(content, tmp_path, report=False)
    assert results["main"].state_name.values.tolist() == STATE_NAMES[::-1]
    assert results["main"].prior_shape.sel(move="2>0") == 4
    for suffix in ("", " policy"):
        from_component = results[f"main{suffix}"].to_dataset().drop_vars("state_name")
        xr.testing.assert_equal(from_component, results[f"keys{suffix}"].to_dataset())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"moves": {"new>worn": PRIOR, "worn>failed": 0.5}},
            "components.pump.moves gives worn>failed a known rate, but stages.main fits the rate of every move. "
            "Give it a prior. A narrow one, such as { mean = 0.5, sd = 0.005 }",
        ),
        ({"move_probabilities": {"new>worn": 0.1}}, "stages.main needs rates in continuous time"),
        ({}, "components.pump.prior is missing"),
    ],
)
def test_a_component_without_a_prior_for_each_move_is_refused(keys, message):
    content = pump_study({}) | {"components": {"pump": {"states": STATE_NAMES, **keys}}}
    with pytest.raises(preposterior.InputError, match=re.escape(message)):
        Study(content)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"interval": [0.1, 0.2], "inspection_cost": 50}, "is 0.2, the largest that was tried"),
        ({"interval": [1, 2], "state_cost": {"failed": 1000}}, "is 1, the smallest that was tried"),
        ({"interval": [1, 70], "inspection_cost": 50}, "is 70, which is not before the horizon"),
        ({"interval": [1, 70], "state_cost": 0}, "Doing nothing is free"),
    ],
)
def test_a_doubtful_policy_gets_a_warning(keys, message, tmp_path_factory):
    policy = {"analysis": "policy", "fit": "main", "state_cost": {"failed": 1}, "maintenance_cost": 1} | keys
    content = pump_study({"new>worn": PRIOR, "worn>failed": PRIOR}, policy=policy)
    content["stages"]["main"]["maintenance"] = {"every": 1, "outcomes": ["1>2", "1>1", "0>2", "0>1"]}
    results = preposterior.run(content, tmp_path_factory.getbasetemp() / "policies", report=False, progress=False)
    assert message in " ".join(results["policy"].attrs["warnings"])


def test_a_policy_refuses_a_component_whose_states_run_against_its_moves():
    policy = {"analysis": "policy", "fit": "main", "interval": 1, "state_cost": 1, "maintenance_cost": 1}
    content = pump_study({"failed>worn": PRIOR, "worn>new": PRIOR}, policy=policy)
    content["stages"]["main"]["data"] = pd.DataFrame({"unit": 1, "time": [0, 1], "state": [0, 2]})
    with pytest.raises(preposterior.InputError, match=r"components\.pump\.states .*no move leaves 'new'"):
        Study(content)


@pytest.fixture(scope="module")
def stages():
    policy = {"analysis": "policy", "fit": "fit", "interval": [0.4, 1, 3], "horizon": 4, "inspection_cost": 0.3}
    return {
        "fit": fitting(yearly(lambda *_: RATES / 2, units=30, ages=8), samples=2000),
        "reweighted": {"analysis": "cross-validate", "fit": "fit", "splits": 200, "test": 3},
        "refitted": {"analysis": "cross-validate", "fit": "fit", "splits": 5, "test": 3, "reweight": False},
        "right": {"analysis": "calibration", "fit": "fit", "simulations": 50},
        "wrong": {"analysis": "calibration", "fit": "fit", "simulations": 50, "record_weight": 9},
        "policy": policy | {"state_cost": {"2": 1, "3": 8}, "maintenance_cost": [0, 2, 3]},
    }


@pytest.fixture(scope="module")
def fleet(stages, tmp_path_factory):
    out = tmp_path_factory.mktemp("fleet")
    return preposterior.run({"stages": stages}, out, workers=1), out


def test_cross_validation(fleet):
    results, out = fleet
    scores = results["reweighted"].to_dataset().sel(set="test")
    for name in ("brier_mean", "log_score_mean", "squared_error_mean"):
        assert scores[name].idxmin("predictor") == "model"
    uniform = scores.sel(predictor="uniform")
    np.testing.assert_allclose(
        [uniform.brier_mean, uniform.log_score_mean, uniform.summed_brier_mean], [2 / 3, np.log(3), 14 / 3]
    )
    assert scores.refits < 20
    refitted = results["refitted"].log_score.sel(set="test", predictor="model")
    gaps = scores.log_score.sel(predictor="model") - refitted
    assert abs(gaps).max() < 0.006
    assert "better than a uniform guess (4.67), and better than age-wise" in (out / "report.html").read_text()


def test_calibration_passes_the_likelihood_and_catches_a_wrong_one(fleet):
    results, out = fleet
    assert results["right"].calibrated
    assert not results["wrong"].calibrated
    assert "The fit is not calibrated" in (out / "report.html").read_text()


def test_the_test_of_ranks_keeps_its_level_and_finds_bias_and_a_wrong_spread():
    generator = np.random.default_rng(0)

    def alarms(bias, spread):
        return (uniformity(generator.binomial(99, ndtr(generator.normal(bias, spread, (200, 10_000))))) < 0.01).mean()

    assert alarms(0, 1) == pytest.approx(0.01, abs=0.004)
    assert min(alarms(0.5, 1), alarms(0, 1.5), alarms(0, 1 / 1.5)) > 0.99


def test_policies_against_quadrature_and_a_new_cost_reruns_only_them(fleet, stages):
    results, out = fleet
    draws, costs = results["fit"].to_dataset().isel(draw=slice(None, None, 10)).stack(sample=("chain", "draw")), []
    for rates, repair in zip(draws.rate.T.values, draws.maintenance.transpose("sample", ...).values, strict=True):
        q, repair = generator_of(rates), np.vstack([np.eye(3)[:2], repair[2]])
        before, (first, last) = expm(3 * q)[0], (quad_vec(lambda t, q=q: expm(q * t), 0, end)[0] for end in (3, 1))
        costs.append(((first[0] + before @ repair @ last) @ [0, 1, 8] + 0.3 + 3 * before[2]) / 4)
    policy = results["policy"].to_dataset()
    assert abs(policy.cost.sel(interval=3, trigger=3) - np.mean(costs)) < 4 * np.std(costs) / np.sqrt(len(costs))
    assert policy.probability_best.sum() == pytest.approx(1)
    assert policy.cost.sel(interval=policy.best_interval, trigger=policy.best_trigger) == policy.cost.min()
    dearer = Study({"stages": stages}, parameters={"stages.policy.inspection_cost": 1.3})
    summaries = preposterior.api.launch.Launch(dearer, out, None, (), force=False).summaries
    assert {name: x.reason for name, x in summaries.items() if x.cells_computed} == {
        "policy": "inspection_cost changed"
    }
    again = preposterior.run(dearer, out, stages=["policy"], report=False)["policy"]
    np.testing.assert_allclose(again.cost - policy.cost, np.repeat([[9 / 4], [3 / 4], [1 / 4]], 2, axis=1))


@pytest.mark.parametrize(
    ("key", "value"), [("state_cost", 1), ("maintenance_cost", 1), ("trigger", 3), ("interval", 2), ("horizon", 5)]
)
def test_a_policy_names_the_key_that_changed(stages, key, value, tmp_path):
    content = {"stages": {"fit": stages["fit"] | {"samples": 40}, "policy": stages["policy"]}}
    preposterior.run(content, tmp_path, report=False)
    changed = Study(content, parameters={f"stages.policy.{key}": value})
    summaries = preposterior.api.launch.Launch(changed, tmp_path, None, (), force=False).summaries
    assert summaries["policy"].reason == f"{key} changed"


def test_calibration_simulates_exact_entries_and_periods():
    data = pd.DataFrame(
        [(unit, t, 1) for unit in range(25) for t in (0, 0.6, 1.7, 3)], columns=["unit", "time", "state"]
    )
    stage = fitting(data, exact=[3], until="last-record", periods=[1], prior={"shape": 4, "rate": 8})
    stage["maintenance"] = {"every": 0.8, "outcomes": ["2>1", "2>2"]}
    results = compute({"stages": {"fit": stage, "main": {"analysis": "calibration", "fit": "fit", "simulations": 60}}})
    assert results.calibrated


def test_an_exact_entry_is_not_scored_as_a_visit(tmp_path):
    generator, rows = np.random.default_rng(0), []
    for unit in range(150):
        worn, failed = generator.exponential(3, 2).cumsum()
        rows += [(unit, t, 1 + (t > worn)) for t in range(int(failed) + 1)] + [(unit, failed, 3)]
    data = pd.DataFrame(rows, columns=["unit", "time", "state"])
    stage = fitting(data, moves=["1>2", "2>3"], exact=[3], until="last-record", maintenance=None, samples=1000)
    stages = {"fit": stage, "main": {"analysis": "cross-validate", "fit": "fit", "splits": 100}}
    results = preposterior.run({"stages": stages}, tmp_path, report=False)
    assert not any("uniform" in each for each in results["fit"].attrs["warnings"])
    scores = results["main"].brier_mean.sel(set="training")
    later = data[(data.time > 0) & (data.state < 3)]
    # At the true rates, a new unit that is still there a year later has worn with probability 1/4.
    guess = np.where(data.state.shift()[later.index] == 1, 0.25, 1)
    assert scores.sel(predictor="model") == pytest.approx(2 * ((later.state - 1 - guess) ** 2).mean(), abs=0.01)
    assert scores.sel(predictor="uniform") == pytest.approx(0.5)
    is_clear = results["main"].advantage > 2 * results["main"].advantage_se
    # With equal gaps, the table of previous readings is the model's own transition matrix.
    assert list(is_clear.predictor[is_clear].values) == ["uniform", "frequencies"]


def test_a_policy_finds_the_best_state_however_the_states_are_written(tmp_path):
    ranks = [(unit, t, min(t * (1 + unit % 3) // 4, 2)) for unit in range(30) for t in range(5)]
    data, stages = pd.DataFrame(ranks, columns=["unit", "time", "rank"]), {}
    names = data.assign(state=np.array(["new", "worn", "out"])[data["rank"]])
    ways = {
        "names": (names, {"moves": ["new>worn", "worn>out"]}, [0, 1, 9]),
        "other order": (names, {"moves": ["worn>out", "new>worn"]}, [0, 1, 9]),
        "listed": (names, {"moves": ["new>worn", "worn>out"], "states": ["out", "worn", "new"]}, [9, 1, 0]),
        "thickness": (data.assign(value=9 - 3 * data["rank"]), {"moves": ["3>2", "2>1"], "cuts": [5, 8]}, [9, 1, 0]),
    }
    stages = {name: fitting(own, maintenance=None, **keys) for name, (own, keys, _) in ways.items()}
    stages["grades"] = {"analysis": "deterioration", "component": "p", "data": data.assign(state=1 + data["rank"])}
    costs = {name: own[2] for name, own in ways.items()} | {"grades": [9, 1, 0]}
    policy = {"analysis": "policy", "interval": 1, "maintenance_cost": 2}
    stages |= {f"{name} policy": policy | {"fit": name, "state_cost": own} for name, own in costs.items()}
    content = {"components": {"p": component(["3", "2", "1"], 1, 1)}, "stages": stages}
    results = preposterior.run(content, tmp_path, report=False)
    expected = results["names policy"]
    for name in costs:
        found = results[f"{name} policy"].cost.values
        assert (abs(found - expected.cost.values) < 6 * expected.cost_se.values).all(), name
    with pytest.raises(preposterior.InputError, match="has state worn before state new"):
        Study(content, parameters={"stages.listed.states": ["worn", "new", "out"]})


@pytest.mark.parametrize(
    ("times", "note"),
    [
        ((1.3, 0.9, 1.1, 0.7), "goes back in time in row 2.* If these are gaps"),
        ((0, 1.01, 2.02, 3.01), "36 visits just after a maintenance is due"),
        ((0, 3, 2, 1), None),
    ],
)
def test_doubtful_times_are_refused_until_they_are_accepted(times, note):
    data = pd.DataFrame([(unit, t, 1) for unit in range(12) for t in times], columns=["unit", "time", "state"])
    if note:
        with pytest.raises(preposterior.InputError, match=note):
            Study({"stages": {"main": fitting(data)}})
    accepted = fitting(data, accept=["row-order", "late-visits"] if note else [])
    assert not Study({"stages": {"main": accepted}})._readings["main"][0].notes


GAPS = [f"{unit},{t},1" for unit in range(12) for t in (0, 1.3, 0.9, 1.1)]


@pytest.mark.parametrize(
    ("rows", "stage", "message"),
    [
        (["A,1,2", "A,2,1"], {"maintenance": None}, "row 2, row 3: unit A goes from state 2 at time 1 to state 1 at"),
        (["A,1.2,3", "A,1.8,2"], {}, "which no chain of moves and maintenance can do"),
        (["A,0,1", "B,1,1", "A,0,2", "B,2,1"], {}, "row 2, row 4: unit A has two states at time 0"),
        (["A,0,1", "A,1,1", "A,1,2"], {}, "If these are gaps between visits"),
        (["A,0,1", "A,0.5,1", "A,0.2,2"], {}, "can do.\nIf these are gaps"),
        (GAPS, {}, "as for unit 0. If these are gaps"),
        (["A,0,1", "A,1,4"], {}, "row 3: state is '4', which is not a state of the model"),
        (["A,0,1", ",1,1"], {}, "row 3: unit is '', but every row needs one"),
        (["A,0,1", "n/a,1,1"], {}, "row 3: unit is 'n/a', but every row needs one"),
        (["A,0,1", "B,1,1"], {}, "has no unit with two visits"),
        (["A,0.5,1"], {"start": 2}, "row 2: unit A goes from state 2 at time 0 to state 1 at time 0.5"),
        (GAPS[:2], {"moves": ["1>2", "2-3"]}, "stages.main.moves[1] is '2-3', but should be two states joined by >"),
        (GAPS[:2], {"exact": [9]}, "stages.main.exact[0] names 9, which is not a state"),
        (
            GAPS[:2],
            {"maintenance": {"evry": 1}},
            "stages.main.maintenance.evry is an unknown key. Did you mean 'every'?",
        ),
        (GAPS[:2], {"periods": [5, 2]}, "stages.main.periods must rise"),
        (GAPS[:2], {"pooling": {"group": "partial"}}, "has no column named 'group'"),
        (GAPS[:2], {"component": "pump"}, "cannot be given with component"),
    ],
)
def test_mistakes(rows, stage, message, refused, tmp_path):
    (tmp_path / "visits.csv").write_text("\n".join(["unit,time,state", *rows]))
    stage = {key: value for key, value in fitting("visits.csv", **stage).items() if value is not None}
    assert message in refused({"components": {"pump": component()}, "stages": {"main": stage}})


def test_the_order_of_the_rows_and_their_spelling_rerun_nothing(run, tmp_path):
    data, content = yearly(lambda *_: RATES, units=20), {"stages": {"main": fitting("visits.csv", samples=100)}}
    data.to_csv(tmp_path / "visits.csv", index=False)
    run(content)
    for other in (
        data.sample(frac=1, random_state=0),
        data.sort_values(["unit", "state"]),
        data.astype(str).sort_values("time"),
    ):
        other.astype({"state": float}).to_csv(tmp_path / "visits.csv", sep=";", decimal=",", encoding="utf-16")
        assert run(content)["main"]["reason"] == "up to date"
