"""The end of a log, readings of several states, first readings that can be wrong, and bands that feed a component."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import preposterior
from fleets import generator_of
from preposterior import InputError, Study
from preposterior.analyses.fleet.likelihood.panel import Panel
from studies import component, compute, reference

MOVES = ["1>2", "2>3", "3>4", "1>4"]
SETS = {"early": [1, 2], "late": [2, 3]}
LOG = {"unit": list("aabbc"), "time": [0, 2, 0, 3, 1], "state": [1, 2, 1, 4, 1]}


def fleet_of(table, **settings):
    stage = {"analysis": "deterioration", "data": pd.DataFrame(table), "moves": MOVES, "prior": {"shape": 1, "rate": 5}}
    return Study({"time_unit": "years", "stages": {"main": stage | settings}})._stages["main"].cells[0].jobs[0].fleet


def slow_log_likelihood(rows, end, rates, readings, first_shares):
    """One unit's, by whole matrices. State 4 is exact, and `first_shares` is None if the first reading is true."""
    generator = generator_of(rates, MOVES, 4)
    vector = None if first_shares is None else first_shares[:3]
    now = rows[0][0]
    for time, reading in rows:
        if vector is None:
            vector = None if reading in SETS else np.eye(3)[int(reading) - 1]
            now = time
            continue
        vector = vector @ expm(generator[:3, :3] * (time - now))
        now = time
        if reading == "4":
            return np.log(vector @ generator[:3, 3])
        vector = vector * (np.isin([1, 2, 3], SETS[reading]) if reading in SETS else readings[:3, int(reading) - 1])
    return np.log((vector @ expm(generator[:3, :3] * (end - now))).sum())


@given(st.integers(0, 10**6), st.booleans())
def test_the_likelihood_and_its_gradient(seed, fits_first_state):
    generator = np.random.default_rng(seed)
    units = []
    for _ in range(4):
        times = np.sort(generator.choice(np.arange(1, 12) / 2, 4, replace=False))
        readings = [generator.choice(["1", "2", "early"]), "2", generator.choice(["2", "3", "early", "late"])]
        units.append(list(zip(times, [*readings, generator.choice(["3", "4", "late"])], strict=True)))
    ends = generator.choice([6.0, 7.5], 4)
    rows = [(unit, time, reading, ends[unit]) for unit, own in enumerate(units) for time, reading in own]
    settings = {"exact": [4], "until": "closed", "censored": SETS, "misreads": "neighbours"}
    table = pd.DataFrame(rows, columns=["unit", "time", "state", "closed"])
    panel = Panel(fleet_of(table, **settings, first_state="fitted" if fits_first_state else "read"))
    point = generator.normal(-1, 0.5, panel.parameters.size)
    values = panel.parameters.values(point)
    # The package numbers the states from the worst.
    readings = panel.model.reading_matrices(values.misreads)[::-1, ::-1]
    shares = values.first_shares[::-1] if fits_first_state else None
    expected = sum(
        slow_log_likelihood(*unit, values.rates[0], readings, shares) for unit in zip(units, ends, strict=True)
    )
    assert panel.density(prior=False)(point)[0] == pytest.approx(expected)
    density = panel.density()
    differences = [(density(point + step)[0] - density(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(point))]
    np.testing.assert_allclose(density(point)[1], differences, rtol=1e-5, atol=1e-6)


def test_the_reference_values(tmp_path):
    content, rows = reference("end-of-log")
    results = preposterior.run(content, tmp_path, progress=False)
    for stage, variable, at, value in rows:
        found = results[stage].to_dataset().sel(at)
        allowed = 0.01 if variable in ("probability", "deviance") else 1e-3 * value
        assert float(found[variable]) == pytest.approx(value, abs=allowed), (stage, variable, at)
    assert results["first"].first_share_mean.sum() == pytest.approx(1)
    assert set(results["outlook"].last_time.where(results["outlook"].risk.sel(ahead=0) < 1, 12).values) == {12}
    del content["stages"]["until"]["until"]
    with pytest.raises(InputError, match=r'Set until .* "last-record"'):
        Study(content)


def test_every_way_to_give_the_end_is_the_same():
    ends = fleet_of(LOG, exact=[4], until=5).visits.set_readings
    assert (ends.unit.tolist(), ends.age.tolist()) == ([0, 2], [5, 5])
    years = LOG | {"start": 2000, "time": np.add(LOG["time"], 2000)}
    dates = years | {"time": [f"{year}-01-01" for year in years["time"]]}
    by_unit = LOG | {"end": [5, 5, None, None, 5]}
    for table, until in [(years, 2005), (dates, "2005-01-01"), (LOG | {"start": 2000}, 2005), (by_unit, "end")]:
        assert fleet_of(table, exact=[4], until=until).visits.set_readings.age.tolist() == [5, 5]


def test_a_forecast_from_a_date_within_the_log_knows_that_the_unit_lasted(tmp_path):
    data = pd.DataFrame(LOG | {"time": np.add(LOG["time"], 2000)})
    fit = {"analysis": "deterioration", "data": data, "moves": MOVES, "exact": [4], "until": 2010, "samples": 40}
    stages = {"fit": fit | {"prior": {"shape": 1, "rate": 5}}}
    stages["outlook"] = {"analysis": "forecast", "fit": "fit", "at": 2000.5, "ahead": [0]}
    risk = preposterior.run({"time_unit": "years", "stages": stages}, tmp_path, report=False)["outlook"].risk
    np.testing.assert_array_equal(risk.squeeze(), [0, 0, np.nan])


def test_a_fit_with_an_end_and_fitted_first_states_is_calibrated(tmp_path):
    data = pd.DataFrame([(unit, time, 1) for unit in range(30) for time in (0, 1, 2)], columns=list(LOG))
    fit = {"analysis": "deterioration", "data": data, "moves": ["1>2", "2>3"], "prior": {"shape": 8, "rate": 20}}
    fit |= {"exact": [3], "until": 5, "misreads": "neighbours", "first_state": "fitted", "accept": ["prior-conflict"]}
    stages = {"fit": fit | {"samples": 40}, "test": {"analysis": "calibration", "fit": "fit", "simulations": 60}}
    results = preposterior.run({"stages": stages}, tmp_path, report=False, progress=False)
    assert "first share of 2" in results["test"].parameter
    assert results["test"].calibrated


def test_several_columns_name_a_unit():
    table = {"road": ["a/1", "a/1", "a", "a"], "part": ["2", "2", "1/2", "1/2"], "time": [0, 1] * 2, "state": 1}
    assert len(fleet_of(table, columns={"unit": ["road", "part"]}).visits.unit_labels) == 2
    table |= {"road": ["N", "N", "S", "S"], "part": 7}
    assert fleet_of(table, columns={"unit": ["road", "part"]}).visits.unit_labels == ("N/7", "S/7")


@pytest.mark.parametrize(("best", "values"), [(3, [90, 75, 60]), (1, [60, 75, 90]), ("high", [90, 80, 70])])
def test_bands_are_a_components_states(best, values):
    data = pd.DataFrame({"unit": "a", "time": [0, 1, 2], "value": values})
    stage = {"analysis": "deterioration", "component": "deck", "data": data, "cuts": [70, 80], "samples": 40}
    content = {"components": {"deck": component(["poor", "fair", "good"])}, "stages": {"main": stage}}
    with pytest.raises(InputError, match="Set best = 1 if the lowest"):
        Study(content)
    stage["best"] = best
    assert Study(content)._stages["main"].cells[0].jobs[0].fleet.visits.state.tolist() == [2, 1, 0]
    assert compute(content).state_name.values.tolist() == ["good", "fair", "poor"]


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (LOG, {"exact": [4], "until": 2.5}, "row 4: time is '3', which is after until"),
        (LOG, {"until": 5}, "there is no exact"),
        (LOG, {"exact": [4], "until": "closed"}, "has no column named 'closed'"),
        (LOG | {"end": [5, 6, 5, 5, None]}, {"exact": [4], "until": "end"}, "a later one(.|\n)*needs an end"),
        (LOG | {"time": ["2001-01-01", "2002-01-01"] * 2 + ["2001-01-01"]}, {"exact": [4], "until": 2005}, "a date"),
        (LOG | {"state": [3, "early", 1, 2, 1]}, {"censored": SETS}, "unit a at time 2 that stands for states"),
        (LOG, {"censored": {"2": [1, 2]}}, "is also a state"),
        (LOG, {"censored": {"x": [1, 9]}}, "names 9, which is not a state"),
        (LOG, {"first_state": "fitted", "start": 1}, "cannot be fitted with start"),
        (LOG, {"columns": {"time": ["a", "b"]}}, "only the unit"),
        (LOG, {"date_format": "%d%m"}, "pattern with a year"),
        (LOG, {"accept": ["anything"]}, "outlier"),
    ],
)
def test_bad_input(table, settings, message):
    with pytest.raises(InputError, match=message):
        fleet_of(table, **settings)


def test_a_last_row_with_no_reading_ends_its_log():
    table = {"unit": list("aabbb"), "time": [0, 3, 0, 2, 10], "state": [1, 4, 1, 2, None]}
    ends = fleet_of(table, exact=[4], until="last-record").visits.set_readings
    assert (ends.unit.tolist(), ends.age.tolist()) == ([1], [10])


def test_a_log_has_all_of_its_last_day_in_the_tables_own_format():
    table = {"unit": list("aabb"), "time": ["01012010 00:00", "22102010 10:00"] * 2, "state": [1, 4, 1, 2]}
    visits = fleet_of(table, exact=[4], until="22102010 00:00", date_format="%d%m%Y %H:%M").visits
    assert (len(visits.unit), len(visits.set_readings.unit)) == (4, 0)


LIVES = {"unit": list("aaaabbb"), "time": [1990, 1995, 2005, 2010, 2000, 2005, 2010], "state": [1, 3, 1, 1, 1, 2, 2]}


def test_a_start_that_only_some_rows_of_a_unit_lack_is_refused():
    with pytest.raises(InputError, match="its life is not known"):
        fleet_of(LIVES | {"start": [1990, 1990, None, None, 2000, 2000, 2000]}, missing=[""])


def test_a_unit_whose_present_life_is_left_out_gets_no_forecast(tmp_path):
    table = LIVES | {"start": [1990, 1990, 2005, 2005, 2000, 2000, 2000], "bore": [1, 1, None, None, 2, 2, 2]}
    fit = {"analysis": "deterioration", "data": pd.DataFrame(table), "moves": MOVES, "prior": {"shape": 1, "rate": 5}}
    fit |= {"covariates": ["bore"], "accept": ["blank-covariate"], "samples": 200}
    stages = {"fit": fit, "main": {"analysis": "forecast", "fit": "fit", "at": 2012, "ahead": 1}}
    left = preposterior.run({"time_unit": "years", "stages": stages}, tmp_path, report=False)["main"]["time_left"]
    assert left.isnull().values.tolist() == [True, False]


def test_a_rate_with_no_maximum_does_not_contradict_its_prior():
    table = {"unit": np.repeat(range(40), 2), "time": [0, 2] * 40, "state": [1, 1, 1, 3] * 20}
    fit = {"analysis": "deterioration", "data": pd.DataFrame(table), "moves": ["1>2", "2>3"], "samples": 400}
    results = compute({"stages": {"main": fit | {"prior": {"shape": 1, "rate": 1}}}})
    assert results["rate_mle"].isnull().any()
