"""A date in any spelling is read as a date or refused. Bare numbers that may be dates are ages, with a note."""

from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from preposterior.records.reading import Frame, read
from preposterior.records.sheet import Options, RecordsError, Wanted
from preposterior.records.times import times

WANTED = Wanted({role: role for role in ("unit", "time", "start", "state")}, ("unit", "start", "state"), (), "state")


def read_times(source, unit=None, units=None):
    sheet = read(Frame(pd.DataFrame(source)) if isinstance(source, dict) else source, WANTED, Options(study_unit=unit))
    result = times(sheet, {"time": sheet.columns["time"].texts}, units=units)
    sheet.finish()
    return result.values["time"].tolist(), " ".join(sheet.notes)


# 25 March is 31 + 28 + 24 days after 1 January 2021.
DAYS = ["25MAR2021", "Thursday, March 25, 2021", "Thu 25/03/2021", "2021-W12-4", "2021年3月25日", "25. 3. 2021"]
DAYS += ["2021/3/25", date(2021, 3, 25), pd.Period("2021-03-25"), np.datetime64("2021-03-25")]
NOONS = ["25MAR2021:12:00:00", "25-MAR-2021 12.00.00.000000 PM", "Mar 25 2021 12:00:00:000PM", "20210325T120000"]
NOONS += ["Thu Mar 25 12:00:00 2021", "2021-03-25 12.00.00", pd.Timestamp("2021-03-25 12:00")]


@pytest.mark.parametrize(("moment", "days"), [*((day, 83) for day in DAYS), *((noon, 83.5) for noon in NOONS)])
def test_spellings_of_a_date(moment, days):
    assert read_times({"start": ["2021-01-01"], "time": [moment]}, "day") == ([days], "")


@pytest.mark.parametrize(
    "moment",
    [
        "2021-01-01T13:00:00.25+01:00",
        "2021-01-01 07:00:00,250 EST",
        "Fri, 01 Jan 2021 12:00:00.25 GMT",
        "Fri Jan 01 2021 17:30:00.25 GMT+0530 (India Standard Time)",
        pd.Timestamp("2021-01-01 21:00:00.25", tz="Asia/Tokyo"),
    ],
)
def test_time_zones_and_fractions(moment):
    assert read_times({"start": ["2021-01-01T12:00Z"], "time": [moment]}, "second") == ([0.25], "")


@pytest.mark.parametrize(
    ("moment", "days", "note"),
    [
        *((month, 59, "first day") for month in ("2021-03", "Mar 2021", "03/2021", "2021M03", pd.Period("2021-03"))),
        *((quarter, 90, "first day") for quarter in ("2021Q2", "Q2 2021", pd.Period("2022Q1", "Q-MAR"))),
        ("2021-W12", 80, "first day"),
        (pd.Period("2021-03-25", "W"), 80, "first day"),
        (pd.Period("2022", "Y"), 365, "first day"),
        ("25-MAR-21", 83, "is in 2021"),
        ("25MAR21", 83, "is in 2021"),
        ("2021-03-25T00:00Z", 83, "taken as UTC"),
        ("9999-12-31", (date.max - date(2021, 1, 1)).days, "where they have none"),
    ],
)
def test_what_a_date_leaves_unsaid_gets_a_note(moment, days, note):
    values, notes = read_times({"start": ["2021-01-01"], "time": [moment]}, "day")
    assert values == [days]
    assert note in notes


@pytest.mark.parametrize(
    "moment",
    [
        *("Mar-21", "25/03/202", "25 Mar 2", "2021-02-30", "2021-22", "2021-W54", "12:30", "2021-084", "FY2021"),
        *("2021-03-25 10:00 CST", "/Date(1616630400000)/", "25 März 2021", "0000-00-00", pd.NaT),
    ],
)
def test_other_spellings_are_refused(moment):
    with pytest.raises(RecordsError):
        read_times({"start": ["2001-01-01"], "time": [moment]}, "day")


VISITS = [datetime(2009, 1, 17) + timedelta(days=137 * visit) for visit in range(30)]
FORMS = ["%Y%m%d", "%Y%m%d%H%M%S", "%Y%m", "%Y%j", "%d%m%Y", "%m%d%Y", "%y%m%d", "%d%m%y", "%m%d%y", "%G%V", "%Y"]
FORMS += ["%Y.%m", "%m.%Y", "%m%Y", "1%y%m%d"]
CODES = {form: [f"{visit:{form}}" for visit in VISITS] for form in FORMS}
for name, epoch, per_day in [
    ("Excel", datetime(1899, 12, 30), 1),
    ("R", datetime(1970, 1, 1), 1),
    ("SAS", datetime(1960, 1, 1), 1),
    ("Python", datetime(1, 1, 1), 1),
    ("Unix", datetime(1970, 1, 1), 86_400),
    ("JavaScript", datetime(1970, 1, 1), 86_400_000),
    ("SPSS", datetime(1582, 10, 14), 86_400),
]:
    CODES[name] = [(visit - epoch).days * per_day for visit in VISITS]


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("stray", [[], [0]])
@pytest.mark.parametrize("unit", [None, "day", "hour"])
def test_bare_numbers_are_ages_with_a_note(code, stray, unit):
    numbers = CODES[code] + stray
    values, notes = read_times({"time": numbers}, unit)
    assert values == [float(number) for number in numbers]
    assert "could be" in notes


@pytest.mark.parametrize(("unit", "scales"), [("hour", (100, 200_000)), (None, (1, 200_000)), ("year", (1, 100))])
def test_ordinary_ages_seldom_get_that_note(unit, scales):
    rng = np.random.default_rng(0)
    noted = 0
    for _ in range(200):
        scale = np.exp(rng.uniform(*np.log(scales)))
        ages = np.round(scale * rng.weibull(rng.uniform(1, 4), 20), rng.integers(2))
        noted += bool(read_times({"time": ages}, unit)[1])
    assert noted <= 10
    assert read_times({"time": [20_000, 30_000, 40_000]}, "hour")[1] == ""


def test_a_start_of_numbers():
    assert read_times({"start": [2001.1, 1700], "time": [2015.3, 2020]}, "year") == ([14.2, 320], "")
    assert read_times({"start": [100, 0], "time": [350, 20]}) == ([250, 20], "")
    values, notes = read_times({"start": [2001, 1990], "time": [3, 12]})
    assert values == [3, 12]
    assert "taken as ages" in notes
    assert "look like calendar years" in read_times({"start": [2001, 1990], "time": [5000, 9100]}, "hour")[1]
    with pytest.raises(RecordsError, match="row 3: time is '12', which is below its start"):
        read_times({"start": [2001, 1990, 1990], "time": [2003, 2012, 12]})
    with pytest.raises(RecordsError, match="row 2: start is '0', which is not a year"):
        read_times({"start": [2001, 0], "time": [2003, 2012]}, "year")


def test_without_a_start_only_gaps_are_used():
    dates = {"time": ["2021-01-11", "2021-01-01", "1960-05-01", "1960-05-04"]}
    assert read_times(dates, "day", np.array([0, 0, 1, 1])) == ([10, 0, 0, 3], "")
    assert np.diff(read_times({"time": [2010, 2014]}, "year", np.array([0, 0]))[0]) == [4]
    for table, unit in [(dates, "day"), ({"time": [2010, 2014]}, "year")]:
        with pytest.raises(RecordsError, match="needs the start"):
            read_times(table, unit)


@pytest.mark.parametrize(
    "headers",
    [
        (2010, 2012.0),
        ("X2010", "X2012"),
        (date(2010, 1, 1), datetime(2012, 1, 1)),
        ("X2010.01.01", "X2012.01.01"),
        (2010, date(2012, 1, 1)),
    ],
)
def test_wide_headers(headers, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["unit", "start", *headers])
    book.active.append(["A", 2000, 1, 2])
    book.save(tmp_path / "wide.xlsx")
    assert read_times(tmp_path / "wide.xlsx", "year")[0] == [10, 12]
    assert read_times({"unit": ["A"], "start": [2000], headers[0]: [1], headers[1]: [2]}, "year")[0] == [10, 12]


@pytest.mark.parametrize("header", ["2014*", "BCI 2014", "2012.1", 41_640, "Mar-14", "#REF!"])
def test_a_header_that_is_nearly_a_date_gets_a_note(header):
    values, notes = read_times({"start": [2000], 2010: [1], 2012: [2], header: [3]}, "year")
    assert values == [10, 12]
    assert repr(str(header)) in notes
