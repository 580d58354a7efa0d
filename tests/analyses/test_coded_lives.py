"""The same lives give the same likelihood, however they are coded. Covariates add to the log rate."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import preposterior
from preposterior import InputError, Study
from preposterior.analyses.autopsy.likelihood import likelihood_of
from studies import assert_near, component, compute, public_data, reference, study

PART = {"part": component(2, weibull_shape={"shape": 2, "rate": 2})}
RATE, SHAPE = 0.03, 1.7
# A life is its kind, its age at the record, and a number that sets the date of its start.
LIVES = st.lists(
    st.tuples(st.sampled_from(["failed", "ok", "found"]), st.integers(2, 40), st.integers(1, 9)), min_size=1, max_size=8
)


def likelihood(table, parts=PART, structure=None, **settings):
    content = study(parts, structure, analysis="autopsy", data=pd.DataFrame(table), **settings) | {"time_unit": "days"}
    return likelihood_of(Study(content)._stages["main"].cells[0].jobs[0].inputs)


def codings(lives):
    """Yield each table of these lives with its settings. One that is found failed was never seen working."""
    kinds = [kind for kind, _, _ in lives]
    ages = [age for _, age, _ in lives]

    def coded(**words):
        return [words[kind] for kind in kinds]

    plain = coded(failed="failed", ok="ok", found="failed")
    last_ok = coded(failed="", ok="", found="0")
    yield {"time": ages, "system": plain, "last_ok": last_ok}, {}
    codes = {"F": "failed", "": "ok", "Left": "found-failed"}
    yield {"time": ages, "system": coded(failed="f", ok="", found="LEFT")}, {"codes": codes}
    codes = {"0": "failed", "1": "ok", "-1": "found-failed"}
    yield (
        {"x": ages, "c": coded(failed=0.0, ok=1.0, found=-1.0)},
        {"codes": codes, "columns": {"time": "x", "system": "c"}},
    )
    flags = coded(failed="1.00", ok="0.00", found="1.00")
    yield {"time": ages, "system": flags, "last_ok": last_ok}, {"zero_one": "1-is-failed"}
    yield {"time": ages, "part": [f"<={age}" if kind == "found" else kind for kind, age, _ in lives]}, {}
    lower = [0 if kind == "found" else age for kind, age, _ in lives]
    for open_end in (np.inf, "Inf", None):
        yield {"last_ok": lower, "time": [open_end if kind == "ok" else age for kind, age, _ in lives]}, {}
    yield {"time (h)": [24 * age for age in ages], "system": plain, "last_ok": last_ok}, {}
    starts = [date(2001, 1, 13) + timedelta(400 * later) for _, _, later in lives]
    ends = [start + timedelta(age) for start, age in zip(starts, ages, strict=True)]
    found = coded(failed="failed", ok="ok", found="found-failed")
    yield {"start": starts, "time": ends, "system": found}, {}
    serials = {
        name: [(day - date(1899, 12, 30)).days for day in days] for name, days in [("start", starts), ("time", ends)]
    }
    yield serials | {"system": found}, {"date_format": "spreadsheet"}
    rows = [(unit, 0, age, word) for unit, (age, word) in enumerate(zip(ages, found, strict=True))]
    watched = [row for row in rows if row[3] != "found-failed"]
    earlier = [(unit, 0, age - 1, "ok") for unit, _, age, _ in watched]
    yield pd.DataFrame(rows + earlier, columns=["unit", "entry", "time", "system"]).drop(columns="entry"), {}
    following = [(unit, 0 if word == "found-failed" else age - 1, age, word) for unit, _, age, word in rows]
    yield pd.DataFrame(earlier + following, columns=["unit", "entry", "time", "system"]), {}
    yield pd.DataFrame({"time": ages, "system": found}).value_counts().reset_index(), {}


@given(LIVES)
def test_every_coding_has_the_likelihood_of_the_lives(lives):
    law = stats.weibull_min(SHAPE, scale=1 / RATE)
    factor = {"failed": law.logpdf, "ok": law.logsf, "found": law.logcdf}
    expected = sum(factor[kind](age) for kind, age, _ in lives)
    for table, settings in codings(lives):
        assert likelihood(table, **settings)(np.log([RATE, SHAPE]))[0] == pytest.approx(expected), (table, settings)


@given(st.lists(st.tuples(st.integers(1, 900), st.integers(0, 30)), min_size=1, max_size=5))
def test_failures_in_so_much_exposure_are_a_poisson_process(rows):
    exposure, failures = np.array(rows).T
    value, _ = likelihood({"exposure": exposure, "failures": failures}, {"part": component(2)})(np.log([RATE]))
    assert value == pytest.approx(failures.sum() * np.log(RATE) - RATE * exposure.sum())


@given(st.lists(st.tuples(st.sampled_from(["a", "b", "c", "ok", "?"]), st.integers(1, 40)), min_size=1, max_size=8))
def test_a_column_of_causes_is_a_column_for_each_component(rows):
    causes, ages = zip(*rows, strict=True)
    parts = dict.fromkeys("abc", PART["part"])
    system = ["ok" if cause == "ok" else "failed" for cause in causes]
    cells = {name: ["?" if cause == "?" else "failed" if cause == name else "ok" for cause in causes] for name in parts}
    point = np.log([0.01, 0.02, 0.04, 0.8, 1.0, 2.0])
    expected, _ = likelihood({"time": ages, "system": system} | cells, parts, "min(a, b, c)")(point)
    blanks = ["" if cause in ("ok", "?") else cause.upper() for cause in causes]
    for table in ({"time": ages, "cause": causes}, {"time": ages, "system": system, "cause": blanks}):
        assert likelihood(table, parts, "min(a, b, c)")(point)[0] == pytest.approx(expected)


def test_a_system_is_found_failed_only_if_every_candidate_was():
    parts = {"a": component(2), "b": component(2)}
    rates = np.array([0.1, 0.3])
    failed_by = 1 - np.exp(-4 * rates)
    pair = likelihood({"time": [4], "a": ["<=4"], "b": ["<=4"]}, parts, "max(a, b)")
    assert pair(np.log(rates))[0] == pytest.approx(np.log(failed_by.prod()))
    one = likelihood({"time": [4], "a": ["<=4"], "b": ["failed"]}, parts, "max(a, b)")
    density = rates * (1 - failed_by)
    assert one(np.log(rates))[0] == pytest.approx(np.log(density @ failed_by[::-1]))


@pytest.mark.parametrize("case", ["coded-lives", "counted-hours", "causes"])
def test_the_reference_values(case):
    content, rows = reference(case)
    results = {name: compute(content, name) for name in content["stages"]}
    for stage, variable, at, value in rows:
        allowed = 4.5 * results[stage].get(f"{variable}_se", 0) + 1e-5 * value
        assert abs(results[stage][variable].sel(at) - value) < allowed, (stage, variable)


def simulated_lives(count=600):
    generator = np.random.default_rng(0)
    load = generator.normal(50, 10, count).round(1)
    make = generator.choice(["a", "b"], count)
    life = generator.weibull(2, count) / (0.05 * np.exp(0.03 * (load - 50) - 0.4 * (make == "b")))
    entry = generator.choice([0, 3], count)
    is_found = (generator.random(count) < 0.3) & (life < 25)
    table = {
        "entry": entry,
        "time": np.where(is_found, np.ceil(life), np.minimum(life, 25)),
        "load": load,
        "make": make,
    }
    table |= {"last_ok": np.where(is_found, np.floor(life), np.nan), "system": np.where(life < 25, "failed", "ok")}
    return pd.DataFrame(table)[life > entry]


def test_covariates_against_a_fit_by_scipy(tmp_path):
    data = simulated_lives()

    def deviance(point):
        log_rate = point[0] + point[2] * (data.load - data.load.mean()) + point[3] * (data.make == "b")
        law = stats.weibull_min(np.exp(point[1]), scale=np.exp(-log_rate))
        found = np.log(law.sf(data.last_ok) - law.sf(data.time))
        exact = np.where(data.system == "ok", law.logsf(data.time), law.logpdf(data.time))
        return -2 * (np.where(np.isnan(found), exact, found) - law.logsf(data.entry)).sum()

    best = optimize.minimize(deviance, [-3, 0.5, 0, 0], method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-8})
    fit = preposterior.run(study(PART, analysis="autopsy", data=data, covariates=["load", "make"]), tmp_path)["main"]
    assert fit.deviance == pytest.approx(best.fun)
    np.testing.assert_allclose(fit.effect_mle.sel(covariate=["load", "make=b"]), best.x[2:], rtol=1e-3)
    assert (abs(fit.effect_mean - [0.03, -0.4]) < 3 * fit.effect_sd).all()
    assert not fit.attrs["warnings"]
    assert "times as fast as a" in (tmp_path / "report.html").read_text()


def test_a_fit_with_covariates_serves_as_priors(tmp_path):
    content = study({"part": component(2)}, analysis="autopsy", data=simulated_lives(), covariates=["make"])
    priors = {"stage": "main", "at": {"make": "b"}}
    content["stages"]["look"] = {"analysis": "inspection", "time": 5, "method": "exact", "priors": priors}
    results = preposterior.run(content, tmp_path, report=False, progress=False)
    expected = (results["main"].rate * np.exp(results["main"].effect)).mean()
    assert (results["look"].prior_shape / results["look"].prior_rate).squeeze() == pytest.approx(float(expected))


def test_the_published_estimates_for_insulator_strings():
    settings = {"columns": {"system": "event"}, "zero_one": "1-is-failed", "covariates": ["pHCl", "pH2SO4", "HNO3"]}
    part = {"part": component(2, 1, 30, weibull_shape={"shape": 2, "rate": 1})}
    results = compute(study(part, analysis="autopsy", data=public_data("insulator-strings.csv"), **settings))
    assert_near(results, "deviance", 24216.923)


@pytest.mark.parametrize(
    ("table", "parts", "settings", "message"),
    [
        ({"exposure": [9], "failures": [1]}, PART, {}, "suits only one component with no weibull_shape"),
        ({"exposure": [0], "failures": [1]}, {"a": component(2)}, {}, "nothing can fail in no time"),
        ({"exposure": [9], "failures": [1], "count": [3]}, {"a": component(2)}, {}, "count = false"),
        ({"time": ["inf"], "system": ["ok"]}, PART, {}, "Give when it was last seen working"),
        ({"last_ok": [2], "time": ["inf"], "system": ["failed"]}, PART, {}, "is said to have failed"),
        ({"last_ok": [None, 2], "time": [5, None]}, PART, {}, "last_ok is '', which is ambiguous"),
        ({"time": [2, 3], "part": ["failed", ""]}, PART, {}, "part is '', which is neither failed nor ok"),
        ({"time": [2, 3], "event": [1, 0]}, PART, {"columns": {"system": "event"}, "zero_one": "0-is-failed"}, "codes"),
        ({"time": [2, 3], "x": [1, 2]}, PART, {"covariates": ["x"], "method": "exact"}, "is exact"),
    ],
)
def test_bad_input(table, parts, settings, message):
    with pytest.raises(InputError, match=message):
        likelihood(table, parts, **settings)


@pytest.mark.parametrize(("cause", "message"), [("valve", "none of the components a, b"), ("", "no column system")])
def test_a_bad_cause(cause, message):
    with pytest.raises(InputError, match=message):
        likelihood({"time": [2, 3], "cause": ["a", cause]}, dict.fromkeys("ab", component(2)), "min(a, b)")


def rates_from(text, tmp_path, names=("seal",), **settings):
    (tmp_path / "lives.csv").write_text(text.replace(" / ", "\n") + "\n")
    parts = {name: component(2) for name in names}
    structure = f"min({', '.join(names)})" if len(names) > 1 else None
    content = study(parts, structure, analysis="autopsy", data=str(tmp_path / "lives.csv"), samples=200, **settings)
    return compute(content)["rate_mle"].values.tolist()


def test_a_cause_may_name_a_lone_component_or_be_coded(tmp_path):
    assert rates_from("time,cause / 2,seal / 3,ok / 5,ok", tmp_path) == pytest.approx([0.1], rel=1e-3)
    assert rates_from("time,cause / 2,wear / 3,rust / 5,wear", tmp_path) == pytest.approx([0.3], rel=1e-3)
    codes = {"0": "ok", "1": "bearing", "2": "seal"}
    rates = rates_from("time,cause / 2,1 / 3,2 / 1,2 / 4,0", tmp_path, ("bearing", "seal"), codes=codes)
    assert rates == pytest.approx([0.1, 0.2], rel=1e-3)


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("time,system,cause / 2,failed,seal / 3,failed,other", {"codes": {"other": "ok"}}, "says that it worked"),
        ("time,cause / 2,seal", {"codes": {"x": "sael"}}, "codes.x is 'sael'.*'seal'"),
        ("unit,entry,time,system / A,0,4.01,ok / A,4,5,failed", {}, "before the end of that unit's row before"),
        ("time,F/S / 2,F / 3,S", {"codes": {"F": "failed", "S": "ok"}}, "does not use 'F/S'"),
        ("time,Type / 2,Failure / 3,Suspension", {}, "does not use 'Type'"),
        ("time,remarks / 2,burnt out / 3,still running", {}, "does not use 'remarks'"),
        ("time,system,No. of units / 2,failed,1 / 5,ok,50", {}, "does not use 'No. of units'"),
        ("time,system,tl / 2,failed,1 / 5,ok,3", {}, "does not use 'tl'"),
        ("id,time / A,2 / B,3 / C,5 / Total,10", {}, "row 5: looks like a summary"),
        ("start,time / 2015-W10,2020-W10", {"date_format": "%Y-W%W"}, "no week"),
    ],
)
def test_a_table_that_would_give_other_lives_is_refused(tmp_path, text, settings, message):
    with pytest.raises(InputError, match=message):
        rates_from(text, tmp_path, **settings)


def test_a_month_that_is_stored_as_a_decimal_keeps_its_last_zero():
    typed = likelihood({"start": [2015.10], "time": [2020.01]}, date_format="%Y.%m")
    written = likelihood({"start": ["2015-10"], "time": ["2020-01"]})
    point = np.log([RATE, SHAPE])
    assert typed(point)[0] == written(point)[0]
