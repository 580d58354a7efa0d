"""Fits with misreads, covariates, dated work, and exact states that a unit can leave."""

import csv
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import preposterior
from hidden_fleets import MATERIAL_EFFECTS, RATES, SIZE_EFFECT, STEPS, fitting_pipes, simulated_pipes, slow_filter
from preposterior import Study
from preposterior.analyses.fleet.fit import maximum_likelihood
from preposterior.analyses.fleet.likelihood.panel import Panel
from preposterior.estimation.mcmc import nuts
from studies import TESTS, compute, public_data

MOVES = ["1>2", "2>1", "2>3", "3>1", "3>4", "1>4", "4>2"]
REPAIR = np.array([[1, 0, 0, 0], [0.6, 0.4, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])


def panel_of(stage):
    return Panel(Study({"stages": {"main": stage}})._stages["main"].cells[0].jobs[0].fleet)


def fit(stage):
    return compute({"stages": {"main": stage}})


def random_rows(generator):
    rows = []
    for unit in range(5):
        times = np.sort(generator.choice([0.3, 0.7, 1.4, 1.5, 2, 2.1, 3.3, 5], 5, replace=False))
        previous = None
        for time in times:
            reading = generator.choice([state for state in (1, 2, 3, 4) if (previous, state) != (4, 4)])
            is_read = time == times[0] or time == times[-1] or generator.random() < 0.8
            job = "fix" if time < times[-1] and generator.random() < 0.3 else ""
            rows.append(
                [unit, unit % 2, time, reading if is_read else None, job, generator.integers(3), "ab"[unit % 2]]
            )
            previous = reading if is_read else previous
    return pd.DataFrame(rows, columns=["unit", "group", "time", "state", "work", "load", "kind"])


@settings(max_examples=40, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    scale=st.sampled_from([1e-2, 1, 30, 2000]),
    options=st.sets(st.sampled_from(["start", "exact", "shared", "maintenance", "periods", "groups"])),
)
def test_the_likelihood_and_its_gradient(seed, scale, options):
    generator = np.random.default_rng(seed)
    data = random_rows(generator)
    stage = {
        "analysis": "deterioration",
        "data": data,
        "moves": MOVES,
        "best": 1,
        "prior": {"shape": 2, "rate": 1 / scale},
        "misreads": ["1>2", "2>1", "2>3"],
        "covariates": ["load", "kind"],
        "effects": "shared" if "shared" in options else "by-move",
        "work": {"fix": 2},
        "start": 1 if "start" in options else None,
        "exact": [4] if "exact" in options else [],
        "until": "last-record",
        "maintenance": {"every": 0.7, "outcomes": ["2>1", "2>2"]} if "maintenance" in options else None,
        "periods": [1.5, 2.5] if "periods" in options else [],
        "pooling": {"group": "none" if "groups" in options else "complete"},
    }
    panel = panel_of(stage)
    group_count, period_count = panel.fleet.group_count, panel.model.period_count
    # The moves into the exact state stay slow, or surviving a gap would be too rare for the slow filter.
    rates = generator.uniform(0.3, 2, (group_count, period_count, 7)) * [scale, scale, 1, 1, 0.3, 0.3, 1]
    effects = generator.normal(0, 0.3, (1 if "shared" in options else 7, 2))
    readings = np.array([[0.8, 0.2, 0, 0], [0.1, 0.6, 0.3, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    logits = [0.6 / 0.4] if "maintenance" in options else []
    point = np.concatenate([np.log([*rates.ravel(), *logits, 0.2 / 0.8, 0.1 / 0.6, 0.3 / 0.6]), effects.ravel()])

    expected = 0
    data["standard"] = (data.load - data.load.mean()) / data.load.std(ddof=0)
    for unit, visits in data.groupby("unit"):

        def rates_at(time, covariates, unit=unit):
            period = np.searchsorted(stage["periods"], time)
            return rates[unit % group_count, period] * np.exp(effects @ covariates)

        rows = [
            (
                row.time,
                None if pd.isna(row.state) else int(row.state) - 1,
                1 if row.work else None,
                [row.standard, unit % 2],
            )
            for row in visits.itertuples()
        ]
        repair = REPAIR if "maintenance" in options else None
        exact = (3,) if "exact" in options else ()
        start = 0 if "start" in options else None
        expected += slow_filter(rows, MOVES, rates_at, readings, repair, 0.7, stage["periods"], exact, start)[0]
    assert panel.density(prior=False)(point)[0] == pytest.approx(expected, rel=1e-8)

    density = panel.density()
    differences = [(density(point + step)[0] - density(point - step)[0]) / 2e-4 for step in 1e-4 * np.eye(len(point))]
    np.testing.assert_allclose(density(point)[1], differences, rtol=1e-5, atol=1e-5)


def assert_reference(results, case, stages):
    folder = TESTS / "reference" / case
    for row in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        if row["stage"] in stages:
            pairs = (pair.split("=", 1) for pair in row["at"].split())
            at = {name: int(label) if label.isdigit() else label for name, label in pairs}
            value = float(results[row["stage"]][row["variable"]].sel(at))
            assert value == pytest.approx(float(row["value"]), abs=float(row["tolerance"])), row


@pytest.mark.parametrize("case", ["owners-tables", "pipes"])
def test_the_reference_values(case, tmp_path):
    path = TESTS / "reference" / case / "study.toml"
    results = preposterior.run(path, tmp_path, report=False, progress=False)
    assert_reference(results, case, tomllib.loads(path.read_text())["stages"])


@pytest.mark.parametrize(
    ("settings", "deviance"),
    [({}, 3933.738), ({"covariates": ["dage", "sex"], "effects": "shared"}, 3926.794)],
    ids=["misreads", "with covariates"],
)
def test_the_heart_transplants_agree_with_msm(settings, deviance):
    stage = {
        "analysis": "deterioration",
        "data": public_data("cav.csv"),
        "columns": {"unit": "PTNUM", "time": "years"},
        "moves": ["1>2", "1>4", "2>3", "2>4", "3>4"],
        "misreads": "neighbours",
        "exact": [4],
        "until": "last-record",
        "start": 1,
        "prior": {"shape": 1, "rate": 1},
    }
    assert maximum_likelihood(panel_of(stage | settings))["deviance"] == pytest.approx(deviance, abs=0.002)


@pytest.fixture(scope="module")
def pipes():
    data, _ = simulated_pipes(800)
    return data, fit(fitting_pipes(data))


def test_the_truth_is_recovered(pipes):
    data, results = pipes
    rates = RATES * np.exp(SIZE_EFFECT * (data["size"].mean() - 250))
    truths = {"rate": rates, "misread": 0.1, "effect": [MATERIAL_EFFECTS["pvc"], SIZE_EFFECT]}
    for name, truth in truths.items():
        assert (abs(results[f"{name}_mean"] - np.array(truth)) < 3.5 * results[f"{name}_sd"]).all(), name
        assert (abs(results[f"{name}_mean"] - results[f"{name}_mle"]) < results[f"{name}_sd"]).all(), name
    assert list(results.covariate.values) == ["material=pvc", "size"]
    assert list(results.misreading.values) == ["1>2", "2>1", "2>3", "3>2", "3>4", "4>3"]
    assert results.effect.dims == ("chain", "draw", "move", "covariate")
    assert (results.chain_sampler == "independence").all()
    assert results.warnings == ()


def test_the_two_samplers_agree(pipes):
    data, results = pipes
    panel = panel_of(fitting_pipes(data))
    chain = nuts.sample(panel.density(), panel.guess, 1000, np.random.default_rng(0))
    by_nuts = panel.parameters.values(chain.draws)
    for name, draws in {"rate": by_nuts.rates[:, 0], "misread": by_nuts.misreads}.items():
        sd = results[f"{name}_sd"].values
        # Both have over 500 effective draws, so 4 standard errors of the difference are under a quarter of an sd.
        np.testing.assert_array_less(abs(draws.mean(axis=0) - results[f"{name}_mean"].values), 0.25 * sd)
        np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.2)


def test_the_unit_of_a_covariate_changes_only_its_effect(pipes):
    data, results = pipes
    in_metres = maximum_likelihood(panel_of(fitting_pipes(data.assign(size=data["size"] / 1000 + 7))))
    np.testing.assert_allclose(in_metres["rate_mle"][0], results.rate_mle, rtol=1e-5)
    np.testing.assert_allclose(in_metres["effect_mle"], results.effect_mle * results.covariate_scale, rtol=1e-4)


def run(tmp_path, stage, **others):
    return preposterior.run({"stages": {"fit": stage, **others}}, tmp_path, progress=False)


@pytest.mark.parametrize(("weight", "is_calibrated"), [(1, True), (4, False)])
@pytest.mark.slow
def test_calibration_with_misreads_covariates_and_work(tmp_path, weight, is_calibrated):
    data, _ = simulated_pipes(50)
    stage = fitting_pipes(
        data, samples=400, misreads=["1>2", "2>1", "3>2"], exact=[4], until="last-record", impossible="leave-out"
    )
    check = {"analysis": "calibration", "fit": "fit", "simulations": 50, "record_weight": weight}
    results = run(tmp_path, stage, check=check)["check"]
    assert bool(results.calibrated) == is_calibrated
    assert {"misread 2>1", "effect of material=pvc", "rate 3>4"} <= set(results.parameter.values)


def test_cross_validation_reweights_as_it_refits_and_beats_the_previous_reading(tmp_path, command):
    data, _ = simulated_pipes(300)
    validation = {"analysis": "cross-validate", "fit": "fit", "test": 15}
    stages = {"reweighted": validation | {"splits": 200}, "refitted": validation | {"splits": 2, "reweight": False}}
    results = run(tmp_path, fitting_pipes(data, samples=1000), **stages)
    scores = results["reweighted"].brier.sel(set="test")
    np.testing.assert_allclose(scores[:2], results["refitted"].brier.sel(set="test"), rtol=0.01)
    assert "The model wins against a table of each reading given the one before" in command("show", tmp_path).stdout

    # The first split, by hand.
    held_out = np.flatnonzero(np.random.default_rng([0, 0]).permutation(300) < 15)
    data["before"] = data.groupby("unit").state.shift().fillna(0)
    is_test = data.unit.isin(held_out)
    table = pd.crosstab(data.before[~is_test], data.state[~is_test]) + 0.5
    chances = table.div(table.sum(axis=1), axis=0).loc[data.before[is_test]].to_numpy()
    expected = ((chances - np.eye(4)[data.state[is_test] - 1]) ** 2).sum(axis=1).mean()
    assert scores.sel(split=1, predictor="previous-reading") == pytest.approx(expected)


def test_misreads_that_are_taken_for_moves_get_a_warning():
    data, _ = simulated_pipes(1500, rates=RATES / 2, effects=False)
    moves = [*STEPS, "2>1", "3>2", "4>3"]
    stage = {"analysis": "deterioration", "data": data, "moves": moves, "best": 1, "prior": {"shape": 1, "rate": 5}}
    assert "That is a sign of misread states" in " ".join(fit(stage | {"samples": 400}).warnings)


def test_misreads_that_the_records_cannot_show_get_a_warning():
    data, _ = simulated_pipes(300)
    single_visits = fit(fitting_pipes(data.groupby("unit").head(1), samples=400))
    assert "No unit has two readings, so the records cannot tell misreads from moves" in " ".join(
        single_visits.warnings
    )
    few_units = fit(fitting_pipes(data[data.unit < 12], samples=400))
    assert "The records cannot tell the misread" in " ".join(few_units.warnings)


@pytest.mark.parametrize(("prior_mean", "is_warned"), [(0.1 / 8760, True), (0.1 * 8760, True), (0.5, False)])
def test_a_prior_in_another_unit_fails_until_it_is_accepted(prior_mean, is_warned):
    data, _ = simulated_pipes(60, readings=np.eye(4), effects=False)
    prior = {"mean": prior_mean, "sd": prior_mean / 2}
    stage = {"analysis": "deterioration", "data": data, "moves": STEPS, "prior": prior, "samples": 40}
    if is_warned:
        with pytest.raises(preposterior.RunError, match=r"contradict the prior.*time_unit.*accept"):
            fit(stage)
    results = fit(stage | {"accept": ["prior-conflict"]})
    assert ("contradict the prior by orders of magnitude" in " ".join(results.warnings)) == is_warned


def study_with_priors(priors):
    data, _ = simulated_pipes(120)
    data = data.assign(state=4 - data.state, site=np.where(data.unit % 2, "north", "south"))
    stage = fitting_pipes(data, component="pipe", moves=None, prior=None, start=3, work={"reline": 3}, samples=400)
    return {
        "components": {"pipe": {"states": 4, "prior": {"shape": 3, "rate": 20}}},
        "stages": {
            "fit": stage | {"columns": {"group": "site"}, "effects": "by-move"},
            "look": {
                "analysis": "inspection",
                "time": 5,
                "method": "exact",
                "priors": priors,
                "accept": ["matched-gammas"],
            },
        },
    }


@pytest.mark.parametrize(
    "at", [{"site": "north", "material": "PVC", "size": 100}, {"group": "north", "material": "clay"}]
)
def test_priors_take_the_rates_of_one_group_and_set_of_covariates(tmp_path, at):
    results = preposterior.run(study_with_priors({"stage": "fit", "at": at}), tmp_path, report=False, progress=False)
    fit = results["fit"].to_dataset()
    rates = fit.rate.sel(group="north")
    if "size" in at:
        offsets = np.array([1, 100 - float(fit.covariate_centre.sel(covariate="size"))])
        rates = rates * np.exp((fit.effect * offsets).sum("covariate"))
    look = results["look"]
    expected = rates.mean(["chain", "draw"]).sel(move=["1>0", "2>1", "3>2"])
    np.testing.assert_allclose((look.prior_shape / look.prior_rate).squeeze(), expected)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({}, "priors is 'fit', whose rates differ by group"),
        ({"group": "west"}, "priors.at.group is 'west', which is not a group"),
        ({"group": "north", "material": "pcv"}, "priors.at.material is 'pcv', which is not a level.* 'pvc'"),
        ({"group": "north", "sise": 3}, "priors.at.sise is an unknown key"),
        ({"group": "north"}, "whose rates differ by material"),
        ({"group": "north", "size": "big"}, "priors.at.size is 'big'"),
    ],
)
def test_a_bad_choice_of_rates(at, message):
    with pytest.raises(preposterior.InputError, match=message):
        Study(study_with_priors({"stage": "fit", "at": at}))


@pytest.mark.parametrize(("prior_mean", "is_warned"), [(0.1, False), (0.1 / 8760, True)])
def test_a_pooled_group_with_no_moves_does_not_contradict_the_prior(prior_mean, is_warned):
    data, _ = simulated_pipes(60, readings=np.eye(4), effects=False)
    unworn = pd.DataFrame({"unit": 99, "time": [1, 2], "state": 1, "group": "b"})
    data = pd.concat([data.assign(group="a")[unworn.columns], unworn])
    stage = {"analysis": "deterioration", "data": data, "moves": STEPS, "pooling": {"group": "partial"}, "samples": 40}
    results = fit(stage | {"prior": {"mean": prior_mean, "sd": prior_mean / 2}, "accept": ["prior-conflict"]})
    assert ("contradict the prior by orders of magnitude" in " ".join(results.warnings)) == is_warned
