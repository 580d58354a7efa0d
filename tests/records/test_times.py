"""A date in any spelling is read as a date or refused. So are bare numbers that may be dates."""

from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from preposterior.records.reading import Frame, read
from preposterior.records.sheet import Options, RecordsError, Wanted
from preposterior.records.times import times

WANTED = Wanted({role: role for role in ("unit", "time", "start", "state")}, [("time",)], "state")


def read_times(source, unit=None, units=None, **options):
    sheet = read(
        Frame(pd.DataFrame(source)) if isinstance(source, dict) else source, WANTED, Options(time_unit=unit, **options)
    )
    result = times(sheet, {"time": sheet.columns["time"].texts}, units=units)
    sheet.finish()
    return result.values["time"].tolist(), " ".join(sheet.remarks + sheet.warnings)


# 25 March is 31 + 28 + 24 days after 1 January 2021.
DAYS = ["25MAR2021", "Thursday, March 25, 2021", "Thu 25/03/2021", "2021年3月25日", "25. 3. 2021"]
DAYS += ["2021/3/25", date(2021, 3, 25), pd.Period("2021-03-25"), np.datetime64("2021-03-25")]
NOONS = ["25MAR2021:12:00:00", "25-MAR-2021 12:00:00.000000 PM", "Mar 25th, 2021 12:00 pm", "20210325T120000"]
NOONS += [pd.Timestamp("2021-03-25 12:00")]


@pytest.mark.parametrize(("moment", "days"), [*((day, 83) for day in DAYS), *((noon, 83.5) for noon in NOONS)])
def test_spellings_of_a_date(moment, days):
    assert read_times({"start": ["2021-01-01"], "time": [moment]}, "day") == ([days], "")


@pytest.mark.parametrize(
    "moment",
    [
        "2021-01-01T13:00:00.25+01:00",
        "Fri, 01 Jan 2021 12:00:00.25 GMT",
        pd.Timestamp("2021-01-01 21:00:00.25", tz="Asia/Tokyo"),
    ],
)
def test_time_zones_and_fractions(moment):
    assert read_times({"start": ["2021-01-01T12:00Z"], "time": [moment]}, "second") == ([0.25], "")


@pytest.mark.parametrize(
    ("moment", "days"),
    [
        *((month, 59) for month in ("2021-03", "Mar 2021", "03/2021", "2021M03", "2021 March", pd.Period("2021-03"))),
        *((quarter, 90) for quarter in ("2021Q2", "Q2 2021", pd.Period("2022Q1", "Q-MAR"))),
        (pd.Period("2022", "Y"), 365),
        ("25-MAR-21", 83),
        ("25MAR21", 83),
        ("3/25/21", 83),
        ("2021-03-25T00:00Z", 83),
    ],
)
def test_what_a_date_leaves_unsaid_has_one_reading(moment, days):
    assert read_times({"start": ["2021-01-01"], "time": [moment]}, "day")[0] == [days]


def test_a_zone_on_only_some_dates_is_refused_where_hours_matter():
    table = {"start": ["2021-01-01 10:00"], "time": ["2021-01-01T13:00+01:00"]}
    with pytest.raises(RecordsError, match="time-zone"):
        read_times(table, "hour")
    assert read_times(table, "hour", accept=("time-zone",))[0] == [2]


def test_a_year_of_two_digits_is_read_where_one_century_fits():
    assert read_times({"start": ["15-Jun-72", "15-Jun-05"], "time": ["15-Jun-22", "15-Jun-1998"]}, "year")[0] == [
        50,
        93,
    ]
    for start, time in [("15-Jun-05", "15-Jun-20"), ("15-Jun-1905", "15-Jun-20")]:
        with pytest.raises(RecordsError, match="fits two centuries"):
            read_times({"start": [start], "time": [time]}, "year")


def test_a_true_new_years_day_of_1970_is_no_stand_in():
    starts = ["1965-03-02", "1970-01-01", "1975-08-09"]
    assert read_times({"start": starts, "time": ["1980-01-01"] * 3}, "year")[0][1] == 10
    for stand_ins in (starts[1:], [*starts, "1970-01-01"]):
        with pytest.raises(RecordsError, match="where they have no date"):
            read_times({"start": stand_ins, "time": ["1980-01-01"] * len(stand_ins)}, "year")


@pytest.mark.parametrize(
    "moment",
    [
        *("Mar-21", "25/03/202", "25 Mar 2", "2021-02-30", "2021-22", "2021-W54", "12:30", "2021-084", "FY2021"),
        *("2021-03-25 10:00 CST", "/Date(1616630400000)/", "25 März 2021", "0000-00-00", "2021-13-05"),
        *("2021-03-25 10:00 EST", "2021-03-25 10:00 GMT+0530", "now", "May", "9999-12-31"),
    ],
)
def test_other_spellings_are_refused(moment):
    with pytest.raises(RecordsError):
        read_times({"start": ["2001-01-01"], "time": [moment]}, "day")


VISITS = [datetime(2009, 1, 17) + timedelta(days=137 * visit) for visit in range(30)]
PATTERNS = ["%Y%m%d", "%Y%m%d%H%M%S", "%Y%j", "%d%m%Y", "%m%d%Y", "%y%m%d", "%d%m%y", "%m%d%y"]
CODES = {pattern: [int(f"{visit:{pattern}}") for visit in VISITS] for pattern in PATTERNS}
CODES["spreadsheet"] = [(visit - datetime(1899, 12, 30)).days for visit in VISITS]
OTHER_CODES = {pattern: [f"{visit:{pattern}}" for visit in VISITS] for pattern in ("%Y%m", "%Y.%m", "%m%Y")}
OTHER_CODES["Unix"] = [(visit - datetime(1970, 1, 1)).total_seconds() for visit in VISITS]


@pytest.mark.parametrize("code", [*CODES, *OTHER_CODES])
@pytest.mark.parametrize("stray", [[], [0]])
@pytest.mark.parametrize("unit", [None, "year", "day", "hour"])
def test_bare_numbers_are_refused_until_date_format_says_what_they_are(code, stray, unit):
    numbers = (CODES | OTHER_CODES)[code] + stray
    with pytest.raises(RecordsError, match="could be dates"):
        read_times({"time": numbers}, unit, np.zeros(len(numbers), int))
    assert read_times({"time": numbers}, unit, date_format="none") == ([float(number) for number in numbers], "")


@pytest.mark.parametrize("pattern", CODES)
def test_a_pattern_gives_the_dates_even_without_leading_zeros(pattern):
    table = {"start": [2000] * len(VISITS), "time": CODES[pattern]}
    assert read_times(table, "day", date_format=pattern)[0] == [(visit - datetime(2000, 1, 1)).days for visit in VISITS]


def test_years_beside_another_unit():
    table = {"start": [2001, 1990], "time": [2003, 2012]}
    with pytest.raises(RecordsError, match='date_format = "%Y"'):
        read_times(table, "month")
    assert read_times(table, "month", date_format="%Y")[0] == [24, 264]


@pytest.mark.parametrize(("unit", "scales"), [("hour", (100, 200_000)), (None, (1, 200_000)), ("year", (1, 100))])
def test_ordinary_ages_are_seldom_taken_for_dates(unit, scales):
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(200):
        scale = np.exp(rng.uniform(*np.log(scales)))
        try:
            read_times({"time": np.round(scale * rng.weibull(rng.uniform(1, 4), 20), rng.integers(2))}, unit)
        except RecordsError:
            refused += 1
    assert refused <= 2
    assert read_times({"time": [20_000, 30_000, 40_000]}, "hour")[1] == ""
    assert read_times({"time (h)": [36_894, 37_291]}, "hour")[1] == ""


@pytest.mark.parametrize(("header", "years"), [("time (months)", 3), ("Time [d]", 36 / 365.25), ("time (yrs)", 36)])
def test_a_unit_in_a_header_is_converted(header, years):
    assert read_times({header: [36]}, "year")[0] == [pytest.approx(years)]


@pytest.mark.parametrize("header", ["time (km)", "time (1000 h)"])
def test_a_measure_that_cannot_be_converted_is_refused(header):
    with pytest.raises(RecordsError, match="unit-in-header"):
        read_times({header: [36]}, "hour")


def test_a_start_of_numbers():
    assert read_times({"start": [2001.1, 1700], "time": [2015.3, 2020]}, "year") == ([14.2, 320], "")
    assert read_times({"start": [100, 0], "time": [350, 20]}) == ([250, 20], "")
    assert read_times({"start": [2001, 1990], "time": [3, 12]}) == ([3, 12], "")
    with pytest.raises(RecordsError, match="start = false"):
        read_times({"start": [2001, 1990], "time": [5000, 910]}, "hour")
    with pytest.raises(RecordsError, match="row 3: time is '12', which is not a year"):
        read_times({"start": [2001, 1990, 1990], "time": [2003, 2012, 12]}, "year")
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


@pytest.mark.parametrize("header", ["BCI 2014", "2012.1", 41_640, "Mar-14", "FY14", "#REF!"])
def test_a_header_that_is_nearly_a_date_is_refused_until_it_is_accepted(header):
    table = {"start": [2000], 2010: [1], "2012*": [2], header: [3], "D50": [4]}
    with pytest.raises(RecordsError, match=f"has {str(header)!r} beside"):
        read_times(table, "year")
    assert read_times(table, "year", accept=("dated-header",))[0] == [10, 12]
