"""Counts, late entries, failures found at a later visit and candidate causes, in `autopsy`."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import preposterior
from preposterior import InputError, Study
from preposterior.analyses.autopsy.likelihood import likelihood_of
from studies import assert_near, component, compute, public_data, reference, study, write

STRUCTURE = "min(max(a, b), c)"
WEIBULL = component(2, weibull_shape={"shape": 2, "rate": 2})
THREE = dict.fromkeys("abc", WEIBULL)
SEAL = {"seal": component(2, 0.5, 200.0)}
RATES = np.array([0.7, 0.4, 0.5])
SHAPES = np.array([1.6, 1.0, 0.8])


def frame(*lines):
    return pd.read_csv(io.StringIO("\n".join(lines)), dtype=str, keep_default_na=False)


def content_of(parts, structure, *lines, **stage):
    return study(parts, structure, analysis="autopsy", data=frame(*lines), **stage)


def inputs_of(content):
    return Study(content)._stages["main"].cells[0].jobs[0].inputs


def notes_of(content):
    return " ".join(note for reading in Study(content)._readings["main"] for note in reading.notes)


def assert_same_records(first, second):
    tables = [np.column_stack([*inputs.records, inputs.counts]) for inputs in map(inputs_of, (first, second))]
    np.testing.assert_array_equal(*tables)


def assert_gradient(likelihood, point, tolerance=1e-6):
    steps = 1e-5 * np.eye(len(point))
    differences = [(likelihood(point + step)[0] - likelihood(point - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(likelihood(point)[1], differences, rtol=tolerance, atol=tolerance)


def test_the_reference_values_and_the_report(command, tmp_path):
    content, rows = reference("life-tables")
    results = preposterior.run(content, tmp_path, report=False, progress=False)
    for stage, variable, at, value in rows:
        assert_near(results[stage].dataset, variable, value, **at)
    # There are 7 failures in 199,050 hours, so the posterior is a gamma distribution.
    assert_near(results["counted"].dataset, "rate_mean", 7.5 / 199_250, component="seal")
    assert "'count' is the number of systems in the row" in results["counted"].attrs["records"]
    assert not results["counted"].attrs["warnings"]
    assert "6 rows, 222 systems, 7 failures" in results["counted"].attrs["records"]
    assert "The table has 7 failures." in command("show", tmp_path, "counted").stdout


def test_the_published_estimates_for_circuit_breakers():
    parts = {"breaker": component(2, 1, 50, weibull_shape={"low": 0.7, "high": 6})}
    stage = {"data": public_data("circuit-breakers.csv"), "columns": {"system": "event"}, "zero_one": "1-is-failed"}
    results = compute(study(parts, analysis="autopsy", samples=400, **stage))
    np.testing.assert_allclose([results.shape_mle, results.rate_mle], [[3.726745], [0.012323265]], rtol=1e-5)


# Each row has entry, last_ok, time, system, a, b and c, and when a system that fails at u gives it.
KINDS = {
    "0.5,,1.2,ok,?,?,?": lambda a, b, c, u: u > 1.2,
    "0.5,,1.2,ok,<=0.3,ok,ok": lambda a, b, c, u: (u > 1.2) & (a < 0.3),
    ",0,1.2,failed,?,?,?": lambda a, b, c, u: u < 1.2,
    "0.5,0,1.2,failed,?,?,?": lambda a, b, c, u: u < 1.2,
    "0.3,0.6,2,failed,failed,failed,ok": lambda a, b, c, u: (u > 0.6) & (u < 2) & (c > u),
    "0.6,0.3,2,failed,ok,?,failed": lambda a, b, c, u: (u < 2) & (a > u),
    "0.2,0.5,2,failed,<=1,?,?": lambda a, b, c, u: (u > 0.5) & (u < 2) & (a <= np.minimum(u, 1)),
    ",0,2,failed,<=1.5,<=0.8,ok": lambda a, b, c, u: (c > u) & (a < 1.5) & (b < 0.8),
    "0.2,0.5,2,failed,{s},?,?": lambda a, b, c, u: (u > 0.5) & (u < 2) & (a <= u) & (abs(a - 1) < 0.3),
    "0.2,0.5,2,failed,{s},<=1.5,ok": lambda a, b, c, u: (c > u) & (b < 1.5) & (abs(a - 1) < 0.3),
    ",1.4,2,failed,{s},?,?": lambda a, b, c, u: (u > 1.4) & (u < 2) & (abs(a - 1) < 0.3),
    "0.4,,{s},failed,?,failed,?": lambda a, b, c, u: (b <= u) & (abs(u - 1) < 0.3),
}


@pytest.mark.parametrize("row", KINDS)
def test_the_likelihood_is_the_frequency_among_the_systems_that_entered(row):
    lives = np.random.default_rng(0).weibull(SHAPES, (10**6, 3)) / RATES
    ends = np.minimum(lives[:, :2].max(axis=1), lives[:, 2])
    has_entered = ends > float(row.split(",")[0] or 0)
    gives_row = KINDS[row](*lives.T, ends) & has_entered

    point = np.log([*RATES, *SHAPES])
    nodes, weights = np.polynomial.legendre.leggauss(4)
    probability = 0
    causes = np.zeros(3)
    for age, weight in zip(1 + 0.3 * nodes, 0.3 * weights, strict=True) if "{s}" in row else [(0, 1)]:
        content = content_of(THREE, STRUCTURE, "entry,last_ok,time,system,a,b,c", row.format(s=age))
        likelihood = likelihood_of(inputs_of(content))
        share = weight * np.exp(likelihood(point)[0])
        probability += share
        causes += share * likelihood.cause_probabilities(point[None])[0]

    entrants = has_entered.sum()
    assert abs(gives_row.sum() / entrants - probability) < 4 * np.sqrt(probability / entrants)
    if row.split(",")[3] == "failed":
        frequencies = (lives == ends[:, None])[gives_row].sum(axis=0) / entrants
        assert (abs(frequencies - causes) <= 4 * np.sqrt(causes / entrants)).all()
    assert_gradient(likelihood, point)


@pytest.mark.parametrize("shapes", [(0.05, 0.3, 0.1), (0.2, 12, 1), (30, 8, 0.5), (3, 3, 3)])
@pytest.mark.parametrize(("start", "end"), [(0, 1e-4), (0, 1), (0, 500), (1e-9, 3), (1, 1.001), (2, 40)])
def test_the_quadrature_gives_the_fall_in_survival(shapes, start, end):
    def log_survival(age):
        a, b, c = (RATES * age) ** shapes
        # This form of the pair's survival keeps its accuracy at either end.
        both_failed = np.expm1(-a) * np.expm1(-b)
        pair = np.log1p(-both_failed) if both_failed < 0.5 else np.logaddexp(-a, -b + np.log(-np.expm1(-a)))
        return pair - c

    content = content_of(THREE, STRUCTURE, "last_ok,time,a,b,c", f"{start},{end},?,?,?")
    likelihood = likelihood_of(inputs_of(content))
    point = np.log([*RATES, *shapes])
    expected = log_survival(start) + np.log(-np.expm1(log_survival(end) - log_survival(start)))
    assert likelihood(point)[0] == pytest.approx(expected, abs=1e-8)
    assert_gradient(likelihood, point, 1e-5)


def test_an_interval_from_0_with_a_density_that_has_no_bound():
    lives = [stats.weibull_min(shape, scale=1 / rate) for shape, rate in zip((0.4, 0.3, 0.6), RATES, strict=True)]
    a, b, c = lives
    expected, _ = integrate.quad(lambda u: (a.pdf(u) * b.cdf(u) + a.cdf(u) * b.pdf(u)) * c.sf(u), 0, 2, epsabs=1e-12)
    content = content_of(THREE, STRUCTURE, "last_ok,time,a,b,c", "0,2,failed,failed,ok")
    value, _ = likelihood_of(inputs_of(content))(np.log([*RATES, 0.4, 0.3, 0.6]))
    assert value == pytest.approx(np.log(expected), abs=1e-7)


@pytest.mark.parametrize("shape", [0.3, 1, 4])
def test_one_component_with_every_column_and_no_system(shape):
    rows = ["1,0,3,failed,2", "1,2,3,failed,5", ",0,3,failed,1", "2,,4,failed,3", "2,,5,ok,40", ",,1,failed,1"]
    likelihood = likelihood_of(inputs_of(content_of({"seal": WEIBULL}, None, "entry,last_ok,time,system,count", *rows)))
    life = stats.weibull_min(shape, scale=4)
    factors = [
        1 - life.sf(3) / life.sf(1),
        (life.sf(2) - life.sf(3)) / life.sf(1),
        life.cdf(3),
        life.pdf(4) / life.sf(2),
        life.sf(5) / life.sf(2),
        life.pdf(1),
    ]
    point = np.log([0.25, shape])
    assert likelihood(point)[0] == pytest.approx(np.log(factors) @ [2, 5, 1, 3, 40, 1], rel=1e-12)
    assert_gradient(likelihood, point)


def test_an_entry_that_almost_no_system_survives():
    """Exponential lifetimes have no memory, so only the time since the entry counts."""
    parts = dict.fromkeys("ab", component(2))
    rows = ["5000,,5002,failed,?,?", "5000,,5003,ok,?,?", "5000,5001,5002,failed,failed,ok"]
    content = content_of(parts, "min(a, b)", "entry,last_ok,time,system,a,b", *rows)
    value, _ = likelihood_of(inputs_of(content))(np.log([1.0, 2.0]))
    assert value == pytest.approx(np.log(3) - 6 - 9 + np.log((np.exp(-3) - np.exp(-6)) / 3), abs=1e-8)


def test_a_count_is_so_many_rows_and_a_row_of_none_has_no_cause():
    parts = dict.fromkeys("ab", component(2))
    rows = ["2,failed,failed,failed", "3,ok,ok,?"]
    counted = [f"{rows[0]},2", "0,failed,ok,ok,0", f"{rows[1]},2", f"{rows[0]},1"]
    short = content_of(parts, "max(a, b)", "time,system,a,b,count", *counted, method="exact")
    assert_same_records(short, content_of(parts, "max(a, b)", "time,system,a,b", *[rows[0]] * 3, *[rows[1]] * 2))
    results = compute(short)
    assert results.record_count.values.tolist() == [2, 0, 2, 1]
    assert results.cause_probability.isnull().all("component").values.tolist() == [False, True, True, False]
    assert results.probable_cause.values[1] == ""


@pytest.mark.parametrize("method", ["exact", "monte-carlo"])
def test_large_counts(method):
    rows = ["10,failed,3000000", "1000,ok,2000000000"]
    results = compute(content_of(SEAL, None, "time,system,count", *rows, method=method))
    assert_near(results, "rate_mle", 3e6 / (3e7 + 2e12))
    assert_near(results, "rate_sd", np.sqrt(3e6 + 0.5) / (3e7 + 2e12 + 200))


def test_the_columns_count_in_every_table_of_a_stage():
    header = "entry,last_ok,time,system,count"
    content = content_of(SEAL, None, "time,system,count", "9,ok,7", priors="old")
    content["stages"]["old"] = {"analysis": "autopsy", "data": frame(header, "2,1,5,failed,3")}
    assert_same_records(content, content_of(SEAL, None, header, "2,1,5,failed,3", ",,9,ok,7"))
    content["stages"]["main"]["method"] = "exact"
    with pytest.raises(InputError, match=r'cannot allow for the entry in these records\. Use method = "monte-carlo"'):
        Study(content)


def test_a_sweep_over_tables_with_and_without_counts(run, command, tmp_path):
    (tmp_path / "long.csv").write_text("time,system\n2,failed\n2,failed\n2,failed\n5,ok\n")
    (tmp_path / "short.csv").write_text("time,system,count\n2,failed,3\n5,ok,1\n")
    sweep = {"file": ["long.csv", "short.csv"]}
    run(
        study(SEAL, analysis="autopsy", method="exact", accept=["prior-conflict"], data="$file", sweep=sweep)
        | {"parameters": {"file": "long.csv"}}
    )
    np.testing.assert_allclose(preposterior.open_results(tmp_path / "out")["main"].rate_mean, 3.5 / 211)
    assert command("show", tmp_path / "out").stdout.count("The table has 3 failures.") == 2


@pytest.mark.parametrize("form", ["{}", "{}-06-30"])
def test_the_times_of_a_row_are_measured_from_its_start(form):
    years = [(1990, 1995, 2000, 2004, "failed"), (1980, 1995, "", 2010, "ok"), (2001, "", 2001, 2003, "failed")]
    rows = [",".join(form.format(cell) if isinstance(cell, int) else cell for cell in row) for row in years]
    dated = content_of(SEAL, None, "start,entry,last_ok,time,system", *rows, time_unit="years")
    ages = content_of(SEAL, None, "entry,last_ok,time,system", "5,10,14,failed", "15,,30,ok", "0,0,2,failed")
    assert_same_records(dated, ages)


@pytest.mark.parametrize(("true", "false"), [("1", "0"), ("T", "F"), ("TRUE", "FALSE")])
def test_candidate_causes(true, false):
    rows = [row.replace("+", true).replace("-", false) for row in ("2,+,+,+,-", "3,+,-,+,-", "4,-,-,-,-")]
    content = content_of(THREE, "min(a, b, c)", "time,system,a,b,c", *rows)
    with pytest.raises(InputError, match=r'ambiguous\. Set zero_one = .*"1-is-candidate"'):
        Study(content)
    content["stages"]["main"]["zero_one"] = "1-is-candidate"
    words = ["2,failed,?,?,ok", "3,failed,ok,?,ok", "4,ok,ok,ok,ok"]
    assert_same_records(content, content_of(THREE, "min(a, b, c)", "time,system,a,b,c", *words))


def test_an_f_that_may_mean_failed():
    with pytest.raises(InputError, match="system is 'F', which is neither"):
        Study(content_of(SEAL, None, "time,system", "2,F", "3,ok", zero_one="1-is-failed"))
    with pytest.raises(InputError, match=r'Set codes = { "F" = '):
        Study(content_of(SEAL, None, "time,system", "2,F", zero_one="1-is-failed"))


def test_a_lone_component_needs_only_one_column_of_states():
    expected = content_of(SEAL, "seal", "time,system,seal", "2,failed,failed", "3,ok,ok")
    for header, structure in itertools.product(["time,system", "time,seal"], [None, "seal"]):
        assert_same_records(content_of(SEAL, structure, header, "2,failed", "3,ok"), expected)
    assert inputs_of(content_of(SEAL, None, "time", "2", "3")).records.system_failed.all()
    with pytest.raises(InputError, match=r"needs a \[system\] table"):
        Study(content_of(THREE, None, "time", "2"))


@pytest.mark.parametrize("role", ["count", "entry", "last_ok"])
def test_a_role_gives_way_to_a_component_or_to_false(role):
    plain = content_of(SEAL, None, "time,system", "5,failed")
    turned_off = content_of(SEAL, None, f"time,system,{role}", "5,failed,2", columns={role: False})
    assert_same_records(turned_off, plain)
    assert not notes_of(turned_off)
    for name in (role, role.upper()):
        assert_same_records(content_of({name: component(2)}, name, f"time,{role}", "5,failed"), plain)
    assert_same_records(content_of(SEAL, None, f"{role},system", "5,failed", columns={"time": role}), plain)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": False, "exposure": False}, "columns.time is false, but this stage cannot do without that column"),
        ({"entry": True}, "columns.entry is true, but should be a column's header in quotes, or false"),
        ({"entry": "since"}, "has no column named 'since'"),
    ],
)
def test_bad_columns(columns, message):
    with pytest.raises(InputError, match=message):
        Study(content_of(SEAL, None, "time,system", "5,failed", columns=columns))


@pytest.mark.parametrize(
    ("header", "cell", "remedy"),
    [
        ("Qty", "4", 'count = "Qty"'),
        ("AgeAtEntry", "4", 'entry = "AgeAtEntry"'),
        ("last inspection", "4", 'last_ok = "last inspection"'),
        ("installed", "4", 'start = "installed"'),
        ("x", "2020-01-01", 'start = "x"'),
        ("censored", "1", 'system = "censored"'),
        ("x", "ok", 'system = "x"'),
    ],
)
def test_an_unused_column_that_suggests_a_role(header, cell, remedy):
    content = content_of(SEAL, None, f"time,seal,{header}", f"5,failed,{cell}")
    role = remedy.split()[0]
    if role in ("system", "count", "entry"):
        with pytest.raises(InputError, match=remedy):
            Study(content)
        assert Study(content, parameters={"stages.main.columns": {role: False}}).stages
    else:
        assert remedy in notes_of(content)


def test_check_says_how_the_table_was_read(command, tmp_path):
    (tmp_path / "a.csv").write_text("site,entry,time,system,pump\nx,2,5,failed,ok\ny,,7,ok,ok\n")
    shown = command("check", write(tmp_path / "s.toml", study(SEAL, analysis="autopsy", data="a.csv"))).stdout
    assert "a.csv has 2 rows, 2 systems, 1 failure." in shown
    assert "Not used: 'site', 'pump'." in shown
    assert "'entry' is when the system came under observation: from 2 to 2." in shown
    assert 'columns = { seal = "pump" }' in shown


@pytest.mark.parametrize(
    ("row", "message"),
    [
        *((f",,5,ok,{count}", "must be a whole number from 0") for count in ("", "-1", "1.5", "many", "1e30")),
        ("6,,5,ok,1", "entry is '6', which is after the record's time"),
        ("-1,,5,ok,1", "entry is '-1', which is before the start"),
        ("soon,,5,ok,1", "entry is 'soon', which is not a time"),
        ("5,,5,failed,1", "a system works at its entry"),
        (",6,5,failed,1", "last_ok is '6', which is after the record's time"),
        (",-2,5,failed,1", "last_ok is '-2', which is before the start"),
    ],
)
def test_bad_rows(row, message):
    with pytest.raises(InputError, match=f"1 bad row:\n  row 2: .*{message}"):
        Study(content_of(SEAL, None, "entry,last_ok,time,system,count", "1,2,3,failed,1", row))


def test_records_that_cannot_happen_or_that_count_nothing():
    with pytest.raises(InputError, match="would have stopped earlier"):
        Study(content_of(THREE, STRUCTURE, "last_ok,time,a,b,c", "3,5,ok,ok,2"))
    with pytest.raises(InputError, match="has no row that stands for a system"):
        Study(content_of(SEAL, None, "time,count", "3,0"))


def contradictions(parts, structure, *lines, **stage):
    warnings = compute(content_of(parts, structure, *lines, samples=200, accept=["prior-conflict"], **stage)).attrs[
        "warnings"
    ]
    return [warning for warning in warnings if "contradict the prior" in warning]


@pytest.mark.parametrize("method", ["exact", "monte-carlo"])
def test_a_prior_for_hours_beside_ages_in_years(method):
    lines = ["time,system,count", "10,failed,8", "12,ok,10"]
    (warning,) = contradictions({"seal": component(2, 2, 4e5)}, None, *lines, method=method)
    assert "for seal they give about 0.04, and its mean is 5e-06" in warning
    assert not contradictions({"seal": component(2, 2, 40)}, None, *lines, method=method)


def test_no_prior_is_contradicted_where_another_parameter_makes_up_for_it():
    parts = {"a": component(2, 4, 4), "b": component(2, 4, 4000)}
    rows = [f"{age:.3f},?,?" for age in stats.expon.ppf(np.linspace(0.01, 0.99, 60))]
    assert not contradictions(parts, "min(a, b)", "time,a,b", *rows)
    weibull = {"seal": component(2, 4, 200, weibull_shape={"low": 0.3, "high": 3})}
    assert not contradictions(weibull, None, "time,system,count", "0.01,failed,1", "0.3,failed,1", "1,ok,200")
