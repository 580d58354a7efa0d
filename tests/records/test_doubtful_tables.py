"""A table that could be misread gives its right value, or is refused with the setting that leads to that value."""

import io
import math
import re

import numpy as np
import pandas as pd
import pytest

import preposterior
from preposterior import InputError, RunError, Study
from preposterior.analyses.autopsy.likelihood import likelihood_of
from preposterior.analyses.autopsy.maximum_likelihood import maximise
from preposterior.analyses.fleet.fit import maximum_likelihood
from preposterior.analyses.fleet.likelihood.panel import Panel
from studies import TESTS, component, compute, study, write

INPUTS = TESTS / "inputs"


def checked(case, **settings):
    stage = re.search(r"\[stages\.(\w+)", (INPUTS / case / "study.toml").read_text())[1]
    parameters = {f"stages.{stage}.{key}": value for key, value in settings.items()}
    return Study(INPUTS / case / "study.toml", parameters=parameters)


def job_of(case, **settings):
    return next(iter(checked(case, **settings)._stages.values())).cells[0].jobs[0]


def best_lifetime(case, **settings):
    return maximise(likelihood_of(job_of(case, **settings).inputs))


def run(case, out, **settings):
    return preposterior.run(checked(case, **settings), out, report=False, progress=False)


def clean_rate(case):
    """The failures over the time in service, straight from the clean file."""
    table = pd.read_csv(INPUTS / case / "clean.csv")
    time = table.time
    if "start" in table:
        time = (pd.to_datetime(table.time) - pd.to_datetime(table.start)).dt.days / 365.25
    return (table.system == "failed").sum() / time.sum()


@pytest.mark.parametrize(
    ("case", "message", "remedy", "rate"),
    [
        ("unit-in-header", None, {}, 0.15),
        ("one-unit-many-rows", None, {}, 0.125),
        ("failed-on-first-day", None, {}, 3 / 14),
        ("status-column-unused", 'system = "status"', {"columns": {"system": "status"}}, 3 / 80),
        ("qty-column-unused", 'count = "qty"', {"columns": {"count": "qty"}}, 4 / 980),
        ("blank-means-running", 'codes = { "" = ', {"codes": {"": "ok"}}, clean_rate("blank-means-running")),
        ("short-rows", 'codes = { "" = ', {"codes": {"": "ok"}}, clean_rate("short-rows")),
        ("censored-flag", "codes = ", {"codes": {"1": "ok", "0": "failed"}}, 0.0375),
        ("serial-dates", '"spreadsheet"', {"date_format": "spreadsheet"}, clean_rate("serial-dates")),
        ("stand-in-date", "missing = .*accept = ", {"missing": ["1900-01-01"]}, clean_rate("stand-in-date")),
        ("two-digit-years", "two centuries", {"data": "clean.csv"}, clean_rate("two-digit-years")),
    ],
)
def test_the_rate_of_a_life_table(case, message, remedy, rate):
    if message:
        with pytest.raises(InputError, match=message):
            checked(case)
    assert best_lifetime(case, **remedy).rate_mle[0] == pytest.approx(rate, rel=1e-3)


def test_hours_beside_a_start_year_or_a_prior_per_year():
    hours = pd.read_csv(INPUTS / "start-year-minus-hours" / "table.csv").time
    with pytest.raises(InputError, match="start = false"):
        checked("start-year-minus-hours")
    assert best_lifetime("start-year-minus-hours", columns={"start": False}).rate_mle == pytest.approx(1 / hours.mean())
    with pytest.raises(RunError, match=r"prior.*time_unit.*accept"):
        compute(checked("prior-in-other-unit"), "fit")
    accepted = compute(checked("prior-in-other-unit", accept=["prior-conflict"]), "fit")
    assert "contradict the prior" in accepted.attrs["warnings"][0]


def test_ages_from_entry_to_exit():
    with pytest.raises(InputError, match=r'entry = "start".*start = "start"'):
        checked("start-stop-columns")
    columns = {"time": "stop", "system": "event"}
    assert best_lifetime("start-stop-columns", columns=columns | {"entry": "start"}).shape_mle == pytest.approx(3.20619)
    assert job_of("start-stop-columns", columns=columns | {"start": "start"}).inputs.records.entry.max() == 0
    with pytest.raises(InputError, match="time must include the entry"):
        checked("duration-after-entry")


@pytest.mark.parametrize(("case", "row"), [("mistyped-age", "row 32"), ("covariate-outlier", "row 11")])
def test_a_value_far_from_the_rest(case, row):
    with pytest.raises(InputError, match=rf'{row}.*accept = \["outlier"\]'):
        checked(case)
    assert checked(case, accept=["outlier"]).stages


def test_many_survivors_of_early_failures_are_no_outlier():
    data = pd.DataFrame({"time": [1, 2, 3, 4, 1000], "system": ["failed"] * 4 + ["ok"], "count": [1, 1, 1, 1, 96]})
    assert Study(study({"a": component(2)}, analysis="autopsy", data=data)).stages


def test_months_and_years_as_bare_numbers():
    with pytest.raises(InputError, match="date_format"):
        checked("month-year-dates")
    ages = job_of("month-year-dates", date_format="%m%y").fleet.visits.age
    np.testing.assert_allclose(ages, [57 + 2 / 12, 27 + 10 / 12, 11 + 4 / 12, 43 + 9 / 12, 3 + 1 / 12], atol=0.01)


def test_the_best_state_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="Set best = "):
        checked("direction-guessed")
    last_states = pd.read_csv(INPUTS / "direction-guessed" / "table.csv").groupby("unit").state.last()
    outlook = run("direction-guessed", tmp_path, best=3, samples=40)["outlook"]
    assert outlook.risk.sel(ahead=0).sum() == pytest.approx((last_states == 1).sum())


@pytest.mark.parametrize("case", ["wide-header-dropped", "replaced-unit-same-tag", "last-time-with-dates"])
def test_the_fit_of_the_clean_file(case):
    fits = [maximum_likelihood(Panel(job_of(case, data=data).fleet)) for data in ("table.csv", "clean.csv")]
    assert fits[0]["deviance"] == pytest.approx(fits[1]["deviance"])


def test_a_new_unit_under_an_old_name_is_forecast_as_new(tmp_path):
    outlook = run("replaced-unit-same-tag", tmp_path, samples=40)["outlook"]
    assert outlook.sizes["unit"] == pd.read_csv(INPUTS / "replaced-unit-same-tag" / "table.csv").unit.nunique()
    assert outlook.last_time.sel(unit="U0") == 2
    assert outlook.probability.sel(unit="U0", ahead=0, state=1) == pytest.approx(1)


def test_the_last_time_is_a_date_where_there_are_no_ages(tmp_path):
    outlook = preposterior.run(checked("last-time-with-dates", samples=40), tmp_path, progress=False)["outlook"]
    assert set(outlook.last_time.values) == {"2022-06-01"}
    assert "2022-06-01" in (tmp_path / "tables" / "outlook-units.csv").read_text()


def test_names_are_compared_in_one_way():
    visits = job_of("ids-with-spaces").fleet.visits
    assert (visits.unit_labels, len(visits.age)) == (("c", "Line 1 12", "Line 11 2"), 6)
    with pytest.raises(InputError, match="'ab' and 'AB'"):
        checked("ids-by-case")
    assert job_of("ids-by-case", accept=["names-by-case"]).fleet.visits.unit_labels == ("AB", "ab", "c")


def test_imputed_cells_do_not_count_as_readings(tmp_path):
    fit = run("imputed-count-as-observed", tmp_path)["fit"].sel(move="2>3")
    assert (float(fit.rate_mean), float(fit.rate_sd)) == pytest.approx((0.239, 0.086), abs=0.008)


def test_a_list_with_decimal_commas():
    with pytest.raises(InputError, match="decimal commas"):
        Study(INPUTS / "decimal-comma-list" / "study.toml")


def test_a_blank_covariate(tmp_path):
    with pytest.raises(InputError, match=r'in row 9, row 10\. .*"blank-covariate"'):
        checked("blank-covariate")
    fit = run("blank-covariate", tmp_path, accept=["blank-covariate"], samples=40)["fit"]
    assert fit.left_out.values.tolist() == ["D"]
    assert fit.covariate_centre == pytest.approx(np.mean([3, 5, 5, 2, 4, 6, 6]))


def test_zero_for_a_job_that_was_never_done():
    with pytest.raises(InputError, match=r"missing = \[0\]"):
        checked("zero-means-never-rebuilt")
    assert job_of("zero-means-never-rebuilt", missing=[0]).fleet.visits.jobs.age.tolist() == [38]


def test_a_warning_names_the_real_cause():
    bounded = compute(checked("rates-only-bounded-below", samples=400), "fit")
    assert "only a lower bound for the rate of 1>2, 2>1" in " ".join(bounded.attrs["warnings"])
    crowded = compute(checked("too-many-covariates", samples=40), "fit")
    assert "Use fewer covariates" in " ".join(crowded.attrs["warnings"])
    assert math.isnan(crowded.effect_mle.sel(covariate="age", move="2>3"))


def test_six_hundred_bad_rows_and_every_question_fit_in_one_short_message(command, tmp_path):
    rows = [f"M{row // 2},01/03/2019,0{row % 9 + 1}/04/2021,{'FS'[row % 2]},2" for row in range(600)]
    (tmp_path / "a.csv").write_text("\n".join(["serial,start,time,system,qty", *rows, ""]))
    content = study({"a": component(2)}, analysis="autopsy", data="a.csv")
    message = command("check", write(tmp_path / "s.toml", content), status=2).output
    assert len(message.splitlines()) <= 7
    for remedy in ('{ "F" = "…", "S" = "…" }', "date_order = ", "time_unit = ", 'count = "qty"', 'unit = "serial"'):
        assert remedy in message
    assert "row 2, row 3, row 4, row 5, row 6 and 595 more" in message


def life_table(text):
    return Study(study({"a": component(2)}, analysis="autopsy", data=pd.read_csv(io.StringIO(text))))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,time,system\nA,2,failed\nA,5,failed\n", "give each life its own start"),
        ("pump id,time,system\nA,2,failed\nA,5,failed\n", 'unit = "pump id"'),
        ("x,time,system\nA,1,ok\nA,2,failed\nB,1,ok\nB,3,failed\n", 'unit = "x"'),
        ("unit,time,system\nhours,2,ok\nhours,5,failed\n", "has units of time in unit"),
    ],
)
def test_rows_that_may_be_about_one_unit(text, message):
    with pytest.raises(InputError, match=message):
        life_table(text)


def test_a_column_that_many_units_share_is_no_name():
    (reading,) = life_table("site,time,system\nA,1,failed\nA,2,failed\nB,1,ok\nB,3,failed\n")._readings["main"]
    assert reading.notes == ()
