"""Nothing in an owner's table of visits is ignored or reinterpreted in silence."""

import io

import numpy as np
import pandas as pd
import pytest

import preposterior
from hidden_fleets import STEPS, fitting_pipes, simulated_pipes
from preposterior import InputError, Study
from preposterior.analyses.fleet.fit import maximum_likelihood
from preposterior.analyses.fleet.likelihood.panel import Panel
from studies import write

AGES = "unit,time,state\na,2,1\na,5,2\nb,1,1\nb,4,1\nb,8,3\n"
NAMED = "unit,time,state\na,2,good\na,5,poor\n"


def content(text, **settings):
    data = text if isinstance(text, pd.DataFrame) else pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
    stage = {"analysis": "deterioration", "data": data, "moves": STEPS, "prior": {"shape": 1, "rate": 5}}
    return {"time_unit": "years", "stages": {"main": stage | settings}}


def read(text, **settings):
    """Return the fleet, the account of its table, and its notes as one text."""
    study = Study(content(text, **settings))
    (reading,) = study._readings["main"]
    return study._stages["main"].cells[0].jobs[0].fleet, reading.account, " ".join(reading.notes)


def deviance(text, **settings):
    panel = Panel(read(text, **settings)[0])
    return panel.density(prior=False)(np.linspace(-2, -1, panel.parameters.size))[0]


@pytest.mark.parametrize(
    "text",
    [
        "unit,start,time,state\na,2000,2002,1\na,2000,2005,2\nb,2003,2004,1\nb,2003,2007,1\nb,2003,2011,3\n",
        "unit,start,time,state\na,2000,2,1\na,2000,5,2\nb,2003,1,1\nb,2003,4,1\nb,2003,8,3\n",
        "unit,start,time,state\na,2000,2002-01-01,1\na,2000,2005-01-01,2\nb,2003,2004-01-01,1\nb,2003,2007-01-01,1\n"
        "b,2003,2011-01-01,3\n",
        "unit,start,2002,2004,2005,2007,2011\na,2000,1,,2,,\nb,2003,,1,,1,3\n",
        AGES + "a,5,2\n",
        AGES + "a,0,3\nb,6,\n",
    ],
    ids=["years", "already ages", "years and dates", "wide", "a repeat", "at age 0"],
)
def test_the_same_ages(text):
    assert deviance(text, start=1) == pytest.approx(deviance(AGES, start=1))


GAPS = {
    "years": "unit,time,state\na,2002,1\na,2005,2\nb,2004,1\nb,2007,1\nb,2011,3\n",
    "dates": "unit,time,state\na,2002-02-28,1\na,2005-02-28,2\nb,2004-07-01,1\nb,2007-07-01,1\nb,2011-07-01,3\n",
    "wide": "unit,2011,2007,2005,2004,2002\na,,,2,,1\nb,3,1,,1,\n",
}


@pytest.mark.parametrize("text", GAPS.values(), ids=GAPS)
def test_calendar_times_with_no_start_give_gaps(text):
    assert deviance(text) == pytest.approx(deviance(AGES))
    assert read(text)[0].visits.oldest_age == 7
    for key, value in {"start": 1, "periods": [3], "maintenance": {"every": 1, "outcomes": ["2>1"]}}.items():
        with pytest.raises(InputError, match=f"but {key} needs the units' ages"):
            read(text, **{key: value})


@pytest.mark.parametrize(
    ("text", "settings", "note"),
    [
        (AGES + "a,0,3\n", {"start": 1}, "1 such reading disagrees with it: row 6."),
        ("unit,time,state,YearBuilt\na,2,1,1990\na,5,2,1990\n", {}, 'set columns = { start = "YearBuilt" }'),
        ("unit,time,state,work\na,2,1,\na,5,2,reline\n", {}, "'work' is not used, but seems to hold work"),
        ("unit,time,state,count\na,2,1,4\na,5,2,4\n", {}, "'count' is not used, but seems to hold a number of units"),
        ("unit,time,state,material\na,2,1,x\na,5,2,x\n", {}, 'covariates = ["material"]'),
        ("unit,time,state,x\na,2,1,2020-01-01\na,5,2,2023-01-01\n", {}, "'x' is not used, but seems to hold dates"),
        (AGES, {"sheet": "Pumps"}, "The setting sheet is not used, since the table is a DataFrame."),
        ("unit,time,state,x\na,2,1,7\na,5,2,7\n", {"covariates": ["x"]}, "x is the same in every row"),
        ("unit,time,state,x\na,2,1,p\na,5,2,p\nb,1,1,q\n", {"covariates": ["x"]}, "rare, so their effects rest"),
    ],
    ids=range(9),
)
def test_what_the_results_rest_on_gets_a_warning(text, settings, note):
    assert note in read(text, **settings)[2]


@pytest.mark.parametrize(
    ("text", "settings", "remark"),
    [
        (AGES + "a,5,2\n", {}, "counts once. That leaves out row 6."),
        (AGES + "a,9,0\n", {"missing": [0]}, "There is no state in row 6"),
        ("unit,start,time,state\na,2000,2,1\na,2000,5,2\n", {}, "ages as they are written"),
        ("unit,start,time,state\na,2000,2002,1\na,2010,2015,2\n", {"start": 1}, "A later start begins a new life"),
        ("unit,time,state,fix\na,2,1,1\na,5,2,1\n", {"work": {"fix": 1}}, "work before it is not used: 1 job."),
        ("unit,2010,2020,fix\na,1,2,2022\n", {"work": {"fix": 1}}, "fix comes after the table's last visit"),
        ("unit,time,state,work\na,2,1,\na,5,2,\n", {"work": {"fix": 1}}, "never has 1 job in work: 'fix'"),
        ("unit,time,state,x\na,2,1,\na,5,2,7\nb,1,1,3\n", {"covariates": ["x"]}, "x is blank in row 1, where it keeps"),
    ],
    ids=range(8),
)
def test_what_has_one_reading_gets_a_line_and_no_warning(text, settings, remark):
    _, account, warnings = read(text, **settings)
    assert remark in account
    assert warnings == ""


def test_a_plain_table_gets_no_note_but_an_account(tmp_path, command):
    (tmp_path / "visits.csv").write_text("ID,time,state,colour\na,2,1,red\na,5,2,red\nb,1,,blue\n")
    study = content(AGES, data="visits.csv", columns={"unit": "ID"}, work={})
    shown = command("check", write(tmp_path / "study.toml", study)).stdout
    assert "visits.csv has 3 rows, 2 units, 2 readings, 1 move between readings (0 to the worst state)." in shown
    assert "'time' is the time of the visit: ages as they are written, from 1 to 5 years." in shown
    assert "Not used: 'colour'." in shown
    assert "There is no state in row 4" in shown
    assert "Warning" not in shown
    assert read(AGES)[2] == ""
    assert read(NAMED, moves=["fair>poor", "poor>fair", "fair>good", "good>fair"], best="good")[2] == ""


def test_collinear_covariates_are_named():
    data, _ = simulated_pipes(60)
    data = data.assign(inches=(data["size"] / 25.4).round(), noise=data.unit % 7)
    notes = read(data, **fitting_pipes(data, covariates=["size", "material", "inches", "noise"]))[2]
    assert "The covariates size, inches are collinear" in notes


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (
            "unit,start,time,state\na,2000,2,1\na,2000,2005,2\na,2000,2006,2\n",
            {},
            "row 1: time is '2', which is not a year",
        ),
        ("unit,start,2001,2009\na,2005,1,2\n", {}, "row 1: the header is '2001', which is before the start"),
        (AGES + "a,9,0\n", {}, "not a state of the model.* set missing = "),
        (AGES, {"missing": [2]}, r"missing\[0\] is 2, which is also a state"),
        (AGES + "a,5,3\n", {}, r"unit a has two states at time 5 \(2 and 3\), which no misread explains"),
        (AGES + "a,5,4\n", {"misreads": ["2>3"]}, "which no misread explains"),
        (AGES, {"misreads": ["3>4"], "exact": [4]}, "has an exact state, which is always recorded rightly"),
        (AGES, {"misreads": "all"}, 'should be "neighbours", or a list'),
        (AGES, {"misreads": ["2>2"]}, "reads a state as itself"),
        (AGES, {"misreads": "neighbours", "likelihood": "marginal"}, "misreads needs the panel likelihood"),
        (AGES, {"best": 2}, "best is 2, but must be at one end"),
        (AGES, {"covariates": ["size"]}, "has no column named 'size'"),
        (AGES, {"covariates": ["state"]}, "which is the column of the units or of their readings"),
        (AGES, {"work": {"fix": 1}}, "has no column for the job 'fix'"),
        (AGES, {"work": {"fix": 7}}, "work.fix names 7, which is not a state"),
        ("unit,time,state,work\na,2,1,\na,5,2,paint\n", {"work": {"fix": 1}}, "row 2: work is 'paint', which is none"),
        ("unit,time,state,fix\na,2,1,yes\na,5,2,\n", {"work": {"fix": 1}}, "row 1: fix is 'yes', which is not a time"),
        (
            "unit,time,state,x\na,2,1,1\na,5,2,1\nb,1,1,\n",
            {"covariates": ["x"]},
            "no value of a covariate for the unit in row 3",
        ),
        ("unit,time,state,x\na,2,1,1\na,3,1,\na,5,2,2\n", {"covariates": ["x"]}, "row 2: .* other rows differ"),
        ("unit,time,state,x\na,2,1,1\na,3,1,2\na,5,2,3mm\n", {"covariates": ["x"]}, "row 3: x is '3mm', but most"),
        ("unit,time,state,x\na,2,1,p\na,5,2,#REF!\n", {"covariates": ["x"]}, "row 2: x is '#REF!', so mend"),
        ("unit,2010,2020,fix\na,1,2,9999\n", {"work": {"fix": 1}}, "row 1: fix is '9999', which is far beyond"),
        ("unit,time,state,fix\na,2,1,2015\na,5,2,\n", {"work": {"fix": 1}}, "has calendar years in fix"),
        ("unit,time,state,fix\na,2,1,1\na,5,2,0\n", {"work": {"fix": 1}}, "has only 0 and 1 in the column fix"),
        ("unit,time,state\na,0,1\na,1,3\n", {"exact": [2]}, "without entering an exact state on the way"),
        ("unit,2010,2020,fix\na,1,2,2130\n", {"work": {"fix": 1}}, "dates a job in fix in the future"),
        (AGES, {"moves": [*STEPS, "4>1"]}, "Set best = 1, or best = 4"),
        (AGES, {"best": 4}, "best is 4, but the moves lead to that state from 1 and never back"),
        (
            NAMED,
            {"moves": ["good>poor", "good>fair", "fair>poor", "poor>good"], "best": "good", "misreads": "neighbours"},
            "needs the states in order of wear",
        ),
        ("unit,start,time,state\na,2000,2012,1\na,2010,2015,2\n", {}, "row 1: .* after a later start of that unit"),
    ],
    ids=range(30),
)
def test_bad_input_names_its_place(text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, **settings)


def test_readings_at_one_time_are_separate():
    text = "unit,time,state,by\na,0,1,x\na,2,2,x\na,2,1,y\n"
    panel = Panel(read(text, misreads=["2>1"], moves=["1>2"])[0])
    # The rate is 0.5, and state 2 is read as 1 with probability 0.2.
    value, _ = panel.density(prior=False)(np.log([0.5, 0.25]))
    assert value == pytest.approx(np.log((1 - np.exp(-1)) * 0.8 * 0.2))


def test_missing_comes_before_the_cuts_and_best_turns_the_states():
    text = "unit,2010,2012,2014\na,85,0,65\nb,75,82,0.0\n"
    fleet, _, notes = read(text, cuts=[70, 80], missing=[0], best=3, moves=["3>2", "2>1", "1>3"])
    assert fleet.model.state_labels == (1, 2, 3)
    assert fleet.visits.reading.tolist() == [2, 0, 1, 2]
    assert notes == ""


def test_many_impossible_histories_get_a_summary_and_the_choices():
    data, _ = simulated_pipes(300)
    with pytest.raises(InputError) as caught:
        read(data)
    lines = str(caught.value).splitlines()
    assert len(lines) <= 12
    assert "They go from " in lines[0]
    for choice in ('misreads = "neighbours"', "jobs in work", "moves back", 'impossible = "leave-out"'):
        assert choice in str(caught.value)


def test_leaving_out_is_as_if_the_units_were_not_there(tmp_path):
    data, _ = simulated_pipes(100)
    settings = fitting_pipes(data, misreads=[], impossible="leave-out", samples=40)
    study = content(data, **settings)
    study["stages"]["outlook"] = {"analysis": "forecast", "fit": "main", "ahead": 1}
    results = preposterior.run(study, tmp_path, progress=False)
    fit = results["main"]
    improves = (data.groupby("unit").state.diff() < 0) & (data.groupby("unit").work.shift() != "reline")
    units = sorted(set(data.unit[improves]))
    assert list(fit.left_out.values) == units
    assert f"cannot explain {len(units)} of the 100 units" in " ".join(fit.attrs["warnings"])
    assert list(results["outlook"].unit[results["outlook"].time_left.isnull()]) == units
    assert len(pd.read_csv(tmp_path / "tables" / "main-left-out.csv")) == len(units)
    rest = data[~data.unit.isin(units)]
    expected = maximum_likelihood(Panel(read(rest, **settings | {"data": rest})[0]))
    np.testing.assert_allclose(fit.rate_mle, expected["rate_mle"][0], rtol=1e-6)


def test_the_order_of_the_rows_reruns_nothing(run, tmp_path):
    data, _ = simulated_pipes(20)
    study = {"stages": {"main": fitting_pipes("pipes.csv", samples=40)}}
    data.to_csv(tmp_path / "pipes.csv", index=False)
    run(study)
    data[::-1].assign(remark="x").to_csv(tmp_path / "pipes.csv", index=False, sep=";")
    assert run(study)["main"]["reason"] == "up to date"


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"pooling": {"period": "partial"}}, "pooling.period"),
        ({"pooling": {"period": "complete"}, "periods": [3]}, "periods"),
        ({"effects": "shared"}, "effects"),
    ],
)
def test_a_setting_with_no_effect_gets_a_warning(tmp_path, command, settings, key):
    (tmp_path / "visits.csv").write_text(AGES)
    path = write(tmp_path / "study.toml", content(AGES, data="visits.csv", **settings))
    assert f"stages.main.{key} is not used" in command("check", path).stdout


def test_a_new_name_is_reserved_only_where_it_is_produced():
    def swept(**settings):
        return content(AGES, prior={"shape": "$misread", "rate": 5}, sweep={"misread": [1, 2]}, **settings)

    assert Study(swept()).stages
    with pytest.raises(InputError, match="has the name of one of this analysis's results"):
        Study(swept(misreads="neighbours"))
