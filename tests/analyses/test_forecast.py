import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

import preposterior
from fleets import between, fitting, generator_of, yearly
from hidden_fleets import RATES, STEPS, fitting_pipes, simulated_pipes, slow_filter, state_after
from preposterior import InputError, Study

QUANTILES = {"time_left_low": 0.05, "time_left": 0.5, "time_left_high": 0.95}


def study(fit, **forecast):
    return {"time_unit": "years", "stages": {"fit": fit, "main": {"analysis": "forecast", "fit": "fit", **forecast}}}


def run(out, fit, *, report=False, **forecast):
    results = preposterior.run(study(fit, **forecast), out, report=report, progress=False)
    return results["fit"].to_dataset().stack(sample=["chain", "draw"]), results["main"].to_dataset()


def test_each_draw_is_filtered_and_moved_on(tmp_path):
    data, _ = simulated_pipes(40)
    fit, forecast = run(tmp_path, fitting_pipes(data, samples=40, effects="by-move"), ahead=[7, 0], target=3)
    for unit in (0, 11, 39):
        visits = data[data.unit == unit]
        covariates = np.array([visits.material.iloc[0] == "pvc", visits["size"].iloc[0] - data["size"].mean()])
        rows = [(row.time, row.state - 1, 0 if row.work else None, None) for row in visits.itertuples()]
        vectors = []
        generators = []
        for sample in range(40):
            draw = fit.isel(sample=sample)
            rates = draw.rate.values * np.exp(draw.effect.values @ covariates)
            readings = generator_of(draw.misread.values, draw.misreading.values, 4) + np.eye(4)
            vectors.append(slow_filter(rows, STEPS, lambda *_, rates=rates: rates, readings, start=0)[1])
            generators.append(generator_of(rates, STEPS, 4))

        def probabilities(time, vectors=vectors, generators=generators):
            return np.mean([v @ expm(q * time) for v, q in zip(vectors, generators, strict=True)], axis=0)

        own = forecast.sel(unit=unit)
        np.testing.assert_allclose(own.probability, [probabilities(7), probabilities(0)], atol=1e-10)
        np.testing.assert_allclose(own.risk, own.probability.sel(state=[3, 4]).sum("state"))
        assert own.last_time == visits.time.max()
        for name, level in QUANTILES.items():
            reached = probabilities(float(own[name]))[2:].sum()
            assert reached == pytest.approx(level, abs=2e-5) if own[name] > 0 else reached >= level
    np.testing.assert_allclose(forecast.expected_count, forecast.probability.sum("unit"))


def test_periods_groups_and_maintenance_go_on(tmp_path):
    data = yearly(lambda group, age: [0.5, 0.1, 0.7], units=20, ages=3, groups=2)
    stage = fitting(data, samples=40, periods=[4.5], pooling={"group": "partial", "period": "partial"})
    fit, forecast = run(tmp_path, stage, ahead=[0.5, 2, 3.25])
    state = 1
    unit = data.query("group == 'g1' and time == 3 and state == 2").unit.iloc[0]

    def probabilities(time, is_absorbing=False):
        rows = []
        for sample in range(40):
            draw = fit.isel(sample=sample)
            repair = draw.maintenance.values.copy()
            if is_absorbing:
                repair[2] = [0, 0, 1]
            generators = [generator_of(rates) for rates in draw.rate.sel(group="g1").values]
            rows.append(between(3, 3 + time, lambda age, q=generators: q[int(age > 4.5)], repair, 1, (4.5,))[state])
        return np.mean(rows, axis=0)

    own = forecast.sel(unit=unit)
    np.testing.assert_allclose(own.probability, [probabilities(time) for time in (0.5, 2, 3.25)], atol=1e-10)
    median = brentq(lambda time: probabilities(time, is_absorbing=True)[2] - 0.5, 0.01, 30)
    assert own.time_left == pytest.approx(median, rel=1e-3)


@pytest.mark.slow
def test_the_intervals_cover_90_percent(tmp_path):
    """Each fleet has rates from the prior, so the coverage is 90% on average, apart from the mass at 0."""
    generator = np.random.default_rng(0)
    shares = []
    for seed in range(6):
        data, truths = simulated_pipes(400, seed, rates=generator.gamma(3, 1 / 20, 3))
        _, forecast = run(tmp_path, fitting_pipes(data, samples=400), ahead=5)
        times = np.array([generator.exponential(1 / rates[state:]).sum() for rates, state in truths])
        later = np.array([state_after(generator, state, rates, 5) for rates, state in truths])
        is_continuous = forecast.time_left_low.values > 0
        shares.append([np.mean((times < forecast[name].values)[is_continuous]) for name in QUANTILES])
        shares[-1].append(np.mean(later == 3) - float(forecast.risk.mean()))
    error = np.maximum(np.std(shares, axis=0, ddof=1) / np.sqrt(6), [0.005, 0.012, 0.005, 0.008])
    np.testing.assert_array_less(abs(np.mean(shares, axis=0) - [0.05, 0.5, 0.95, 0]), 4 * error)


@pytest.mark.slow
def test_the_standard_errors_are_honest(tmp_path):
    data, _ = simulated_pipes(100)
    content = study(fitting_pipes(data, samples=400), ahead=10) | {"seed": "$seed"}
    for stage in content["stages"].values():
        stage["sweep"] = {"seed": list(range(10))}
    forecast = preposterior.run(content, tmp_path, report=False, progress=False)["main"].to_dataset()
    for name in ("risk", "time_left_high"):
        ratios = forecast[name].var("seed", ddof=1) / (forecast[f"{name}_se"] ** 2).mean("seed")
        assert 0.4 < ratios.where(forecast[name].min("seed") > 0).median() < 2.5


WIDE = pd.DataFrame(
    {
        "unit": ["a", "b", "c", "d", "e"],
        "renewed": [None, 2019, None, 2015, None],
        "2010": [1, 2, None, None, 1],
        "2016": [2, 3, None, None, 1],
        "2022": [None, None, None, None, 4],
    }
)
ON_WIDE = {"analysis": "deterioration", "data": WIDE, "moves": STEPS, "work": {"renewed": 1}, "samples": 40}
ON_WIDE["prior"] = {"shape": 3, "rate": 20}


@pytest.mark.parametrize(
    ("at", "year"), [(2025, 2025), ("2024-07-02", 2024.5), ("2020", 2020), (datetime.date(2026, 1, 1), 2026)]
)
def test_at_counts_from_one_date(tmp_path, at, year):
    fit, forecast = run(tmp_path, ON_WIDE, ahead=[0, 3], at=at)
    last_of_e = (2022, 3) if year > 2022 else (2016, 0)
    for unit, (last_year, state) in {"a": (2016, 1), "b": (2019, 0), "d": (2015, 0), "e": last_of_e}.items():
        for ahead in (0, 3):
            matrices = [expm(generator_of(rates, STEPS, 4) * (year + ahead - last_year)) for rates in fit.rate.values.T]
            np.testing.assert_allclose(
                forecast.probability.sel(unit=unit, ahead=ahead), np.mean(matrices, 0)[state], atol=1e-10
            )
    assert forecast[["probability", "time_left"]].sel(unit="c").isnull().all().to_array().all()
    assert forecast.warnings[0] == "No state is known, and so there is no forecast, for 1 unit: c."
    assert ("Records after the date in at are not used for the states of 1 unit: e." in forecast.warnings) == (
        year < 2022
    )


def test_a_reading_at_the_very_time_of_at_counts(tmp_path):
    data = pd.DataFrame({"unit": range(20), "start": range(1990, 2010), "time": 2021.1, "state": 3})
    stage = {"analysis": "deterioration", "data": data, "moves": STEPS, "start": 1, "prior": {"shape": 3, "rate": 20}}
    _, forecast = run(tmp_path, stage | {"samples": 40}, ahead=0, at=2021.1)
    np.testing.assert_allclose(forecast.probability.sel(state=3), 1)
    assert all(warning.startswith("This rests on fit") for warning in forecast.warnings)


def test_a_target_that_may_never_be_reached(tmp_path):
    data = pd.DataFrame({"unit": np.repeat(range(30), 2), "time": [0, 1] * 30, "state": [1, 2, 1, 3, 1, 1] * 10})
    stage = {"analysis": "deterioration", "data": data, "moves": ["1>2", "1>3"], "prior": {"shape": 1, "rate": 1}}
    _, forecast = run(tmp_path, stage | {"samples": 40}, ahead=1, report=True)
    assert np.isinf(forecast.time_left.sel(unit=0))
    assert forecast.time_left_high.sel(unit=1) == 0
    assert 0 < forecast.time_left_low.sel(unit=2) < forecast.time_left_high.sel(unit=2) == np.inf
    assert "The target may never be reached" in forecast.warnings[0]


def test_fast_and_slow_moves_together(tmp_path):
    data, _ = simulated_pipes(30, rates=RATES * [1, 1e5, 1], readings=np.eye(4), effects=False)
    priors = [{"mean": rate, "sd": rate / 3} for rate in RATES * [1, 1e5, 1]]
    stage = {"analysis": "deterioration", "data": data, "moves": STEPS, "prior": priors, "samples": 40}
    fit, forecast = run(tmp_path, stage, ahead=20)
    states = data.groupby("unit").state.last().to_numpy() - 1
    matrix = np.mean([expm(generator_of(rates, STEPS, 4) * 20) for rates in fit.rate.values.T], axis=0)
    np.testing.assert_allclose(forecast.probability, matrix[states], atol=1e-9)


@pytest.mark.parametrize(
    ("fit", "settings", "message"),
    [
        (ON_WIDE, {"at": "soon"}, "main.at is 'soon', but should be a year, or a date"),
        (ON_WIDE, {"at": 25}, "main.at is 25, which is not a calendar year"),
        (ON_WIDE, {"target": 1}, "main.target is the best state"),
        (ON_WIDE, {"target": 9}, "main.target names 9, which is not a state"),
        (ON_WIDE, {"samples": 80}, "main.samples is 80, but the fit has only 40 draws"),
        (fitting_pipes(simulated_pipes(30)[0]), {"at": 2030}, "the records of fit have only ages"),
    ],
    ids=range(6),
)
def test_bad_settings(fit, settings, message):
    with pytest.raises(InputError, match=message):
        Study(study(fit, ahead=1, **settings))


def test_the_report_opens_with_the_units_most_at_risk(tmp_path, command):
    data, _ = simulated_pipes(200)
    _, forecast = run(tmp_path, fitting_pipes(data, samples=400), ahead=[0, 5, 10], report=True)
    shown = command("show", tmp_path).stdout
    risk = forecast.risk.where(forecast.risk.sel(ahead=0) < 0.5).sel(ahead=10)
    assert f"10 years after each unit's last record, are {int(risk.idxmax())} ({float(risk.max()):.0%})" in shown
    assert "pvc wears 0." in shown
    assert "times as fast as clay (90% interval" in shown
    listed = pd.read_csv(tmp_path / "tables" / "main-units.csv")
    assert sorted(listed.unit) == list(range(200))
    assert listed["risk at 10"].round(6).is_monotonic_decreasing
    assert "How the records were read: The DataFrame has" in (tmp_path / "report.html").read_text()


def test_a_swept_forecast_is_reported(tmp_path, command):
    content = study(ON_WIDE, ahead="$ahead", target="$target", sweep={"ahead": [1, 5], "target": [3, 4]})
    preposterior.run(content, tmp_path, progress=False)
    assert "state 3 or worse" in command("show", tmp_path, "main").stdout
