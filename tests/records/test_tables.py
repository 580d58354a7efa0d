"""However a table was saved, it gives the records of the clean file, or a message that names the way out."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from preposterior import InputError, Study
from studies import component, study

CLEAN = """time,system,pümp,spare,valve
4200.5,failed,failed,failed,ok
1500,failed,ok,failed,failed
6250,failed,2500.25,failed,ok
3750,failed,3750,<=1500,ok
2500,failed,?,?,?
8500,ok,?,?,ok
"""
ROWS = [line.split(",") for line in CLEAN.splitlines()]
PARTS = {name: component(2) for name in ("pümp", "spare", "valve")}


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    """What the analysis is given."""
    path = tmp_path_factory.mktemp("tables") / "records.csv"

    def read(content, **settings):
        if not isinstance(content, pd.DataFrame):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        data = content if isinstance(content, pd.DataFrame) else str(path)
        checked = Study(study(PARTS, "min(max(pümp, spare), valve)", analysis="autopsy", data=data, **settings))
        inputs = checked._stages["main"].cells[0].jobs[0].inputs
        return np.column_stack([*inputs.records, inputs.counts])

    return read


def joined(rows, delimiter=",", change=lambda cell: cell):
    return "".join(delimiter.join(map(change, row)) + "\n" for row in rows)


def replaced(*pairs, text=CLEAN):
    for old, new in pairs:
        text = text.replace(old, new)
    return text


def workbook(*sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet(f"Sheet {len(book.sheetnames)}")
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def typed(cell):
    return float(cell) if cell[0].isdigit() else cell


def dated(form, start=datetime.datetime(2019, 3, 25)):
    def moment(cell):
        bound, number = cell[: 2 * cell.startswith("<=")], cell.removeprefix("<=")
        when = start + datetime.timedelta(hours=float(number)) if number[0].isdigit() else None
        return cell if when is None else when if form is None and not bound else bound + f"{when:{form or '%F %T'}}"

    return [[*ROWS[0], "Start"], *([*map(moment, row), moment("0")] for row in ROWS[1:])]


SEMICOLONS = joined(ROWS, ";")
SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "line ends": replaced(("\n", "\r\n")),
    "old line ends": replaced(("\n", "\r")),
    "tabs": joined(ROWS, "\t"),
    "decimal commas": "sep=;\n" + replaced((".", ","), text=SEMICOLONS),
    "thousands": replaced(("4200.5", '"4,200.5"'), ("6250", '"6,250"')),
    "points for thousands": replaced(
        (".", ","), ("4200", "4.200"), ("1500", "1.500"), ("6250", "6\u00a0250"), text=SEMICOLONS
    ),
    "title": "Failures, by time\nsystem: cooling\n\n" + replaced(("\n", "\n\n,,,,\n")),
    "columns": joined([["note", *row[::-1], ""] for row in [ROWS[0], *ROWS[:0:-1]]]),
    "spaces and case": joined(ROWS, change=lambda cell: f" {cell.upper()}\u00a0"),
    "quoted": joined(ROWS, ", ", lambda cell: f'"{cell}"'),
    "words": replaced(("ok", "Working"), ("failed", "broken"), ("?,?", "N/A,"), ("<=", "≤ "), ("time", "Time (h)")),
    "xlsx": workbook([["Notes"]], [["Failures"], [], *([None, *map(typed, row)] for row in ROWS)]),
    "xlsx with commas": workbook([[typed(c) if c != "<=1500" else "<=1500,0" for c in row] for row in ROWS]),
    "notes": joined([[*row, '"ok, but:\nloose, wet, worn, noisy, old, hot"'] for row in ROWS]),
    "kinds": joined([["Total" if i % 2 else "Partial", *row] for i, row in enumerate(ROWS)]),
    "trailing commas": joined([ROWS[0], *([*row, ""] for row in ROWS[1:])]),
    "frame": pd.read_csv(io.StringIO(CLEAN), na_values="?"),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_records(name, records):
    np.testing.assert_array_equal(records(SAME[name]), records(CLEAN))


@pytest.mark.parametrize(
    "form", ["%Y-%m-%dT%H:%M:%SZ", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %T", "%d %b %Y %R", None]
)
def test_dates(form, records):
    content = joined(dated(form), ";") if form else workbook(dated(None))
    np.testing.assert_array_equal(records(content, time_unit="hours"), records(CLEAN))


@pytest.mark.parametrize(
    ("start", "date", "unit", "time"),
    [
        ("2005-01-15", "2008-01-15", "years", 3),
        ("2004-02-29", "2005-02-28", "years", 1),
        ("1967-07-01", "1968-01-01", "years", 184 / 366),
        ("2021-01-31", "2021-04-30", "months", 3),
        ("2021-01-15", "2021-02-22", "months", 1.25),
    ],
)
def test_years_and_months_go_by_the_calendar(start, date, unit, time, records):
    assert records(f"start,time,pümp,spare,valve\n{start},{date},?,?,failed", time_unit=unit)[0, 0] == time


def test_durations(records):
    hours = [ROWS[0], *([datetime.timedelta(hours=float(row[0])), *map(typed, row[1:])] for row in ROWS[1:])]
    np.testing.assert_allclose(records(workbook(hours), time_unit="hours"), records(CLEAN))
    with pytest.raises(InputError, match="with no time_unit"):
        records(workbook(hours))


def test_the_studys_unit_serves_for_dates_and_may_not_be_contradicted():
    data = pd.DataFrame({"start": ["2021-01-01"], "time": ["2021-01-15"], "a": ["failed"]})
    content = study({"a": component(2)}, "a", analysis="autopsy", data=data) | {"time_unit": "Weeks"}
    assert Study(content)._stages["main"].cells[0].jobs[0].inputs.records.time == [2]
    with pytest.raises(InputError, match=r"stages\.main\.time_unit is 'days', but the study's is 'Weeks'"):
        Study(content, parameters={"stages.main.time_unit": "days"})


def test_zero_one_holds_beside_words(records):
    mixed = "time,pümp,spare,valve\n5,0,ok,1\n6,ok,ok,failed\n"
    clean = replaced((",0", ",ok"), (",1", ",failed"), text=mixed)
    np.testing.assert_array_equal(records(mixed, zero_one="1-is-failed"), records(clean))


def test_a_system_column_under_another_name_is_refused():
    data = pd.DataFrame({"time": [1, 2], "status": ["failed", "ok"], "a": ["failed", "?"]})
    with pytest.raises(InputError, match=r'set columns = { system = "status" }'):
        Study(study({"a": component(2)}, "a", analysis="autopsy", data=data))


def test_names_in_another_script(records):
    content = replaced(("time", "наработка")).replace("pümp", "насос").encode("cp1251")
    columns = {"time": "наработка", "pümp": "насос"}
    with pytest.raises(InputError, match="set encoding"):
        records(content, columns=columns)
    np.testing.assert_array_equal(records(content, columns=columns, encoding="cp1251"), records(CLEAN))


ONE = "time;system;pümp;spare;valve;start\n{};failed;ok;ok;{};01/01/2021\n"


@pytest.mark.parametrize(
    ("content", "given", "message", "remedy", "time"),
    [
        (ONE.format("1,234", "failed"), {}, "1,234, which is ambiguous", {"decimal": ","}, 1.234),
        (ONE.format("1.234", "failed"), {}, "Set decimal", {"decimal": ","}, 1234),
        (ONE.format("1.234", "failed").replace(";", "\t"), {}, "Set decimal", {"decimal": "."}, 1.234),
        (ONE.format("03.04.21", "failed"), {"time_unit": "days"}, "ambiguous", {"date_order": "month-first"}, 62),
        (ONE.format("03/04/2021", "failed"), {"time_unit": "days"}, "Set date_order", {"date_order": "day-first"}, 92),
        (ONE.format("03/04/21", "failed"), {"time_unit": "days"}, "ambiguous", {"date_order": "month-first"}, 62),
        (ONE.format("2021-01-15", "failed"), {}, "needs a time_unit", {"time_unit": "weeks"}, 2),
        (ONE.format("3", "1"), {}, "only 1 in the column valve, which is ambiguous", {"zero_one": "1-is-failed"}, 3),
        (ONE.format("1", "1"), {}, "Set zero_one", {"zero_one": "times"}, 1),
        (workbook(ROWS, [ROWS[0], ROWS[2]]), {}, "Set sheet", {"sheet": "Sheet 2"}, 1500),
        (
            ONE.format("3", "failed").replace("time", "age"),
            {},
            "no column named 'time'",
            {"columns": {"time": "age"}},
            3,
        ),
    ],
    ids=range(11),
)
def test_what_is_ambiguous_names_its_setting(content, given, message, remedy, time, records):
    with pytest.raises(InputError, match=message):
        records(content, **given)
    assert records(content, **given, **remedy)[0, 0] == time


def test_all_bad_rows_are_reported_together(records):
    bad = {
        "3,failed,failed,ok,ok": "the system failed, but its failed components do not stop it",
        "3,ok,?,?,failed": "the system is ok, but its failed components stop it",
        "3,failed,failed,failed,1": "it would have stopped earlier",
        "3,failed,3,3,ok": "pümp and spare both fail at the record's time",
        "3,failed,3,ok,failed": "pümp fails at the record's time, but cannot have been what stopped the system",
        "3,failed,4,failed,ok": "pümp is '4', which is after the record's time",
        "3,failed,fialed,failed,ok": "pümp is 'fialed', which is none of",
        "3,sort of,ok,ok,failed": "system is 'sort of', which is neither failed nor ok",
        ",failed,ok,ok,failed": "time is '', which is not a number",
        "-3,failed,ok,ok,failed": "time is '-3', which is before the start",
        "0,failed,ok,ok,failed": "nothing can fail at the start",
        "3,5,failed,ok,ok,failed": "has 6 cells, but the header has 5",
    }
    with pytest.raises(InputError, match="12 bad rows") as caught:
        records("A title\n" + CLEAN + "\n".join(bad))
    lines = str(caught.value).splitlines()[1:]
    assert len(lines) == len(bad), "\n".join(lines)
    for row, (line, message) in enumerate(zip(lines, bad.values(), strict=True), 9):
        assert line.startswith(f"  row {row}: ")
        assert message in line


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (joined(ROWS[:1]), "no records"),
        (joined([[*row, row[0]] for row in ROWS]), "2 columns named 'time'"),
        (replaced(("2500.25", "2500,25"), text=SEMICOLONS), "different decimal marks"),
        (joined([[*row, '"open' if i == 2 else "x"] for i, row in enumerate(ROWS)]), "row 3: has a quotation mark"),
        (b"PK\3\4 broken", "is not a workbook"),
        (joined([[*row, '"' if i in (2, 4) else "x"] for i, row in enumerate(ROWS)]), "row 3: has a quotation mark"),
        (workbook([*ROWS, [3, "failed", "#REF!", "ok", "failed"]]), "row 8: pümp is '#REF!'"),
        (workbook([*ROWS, [3, "failed", "=A1", "ok", "failed"]]), "row 8: pümp is 'a formula with no value'"),
        ("pümp,spare,valve,time,note\n?,?,?,12,\n?,?,?,1,234,\n", "row 3: has more cells than the other rows"),
        (joined([*(["x", *row] for row in ROWS), ["Total", "26700", "", "", "", ""]]), "row 8: looks like a summary"),
    ],
    ids=range(11),
)
def test_what_is_no_table(content, message, records):
    with pytest.raises(InputError, match=message):
        records(content)


@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize("text", ["-", "1.2.3", "soon"])
def test_a_text_that_starts_like_a_stored_number_is_a_bad_row(text, decimal, records):
    with pytest.raises(InputError, match=f"row 2: time is '{text}', which is not a number"):
        records(ONE.format("\ue000" + text, "failed"), decimal=decimal)


@pytest.mark.parametrize("limit", ["reading.MOST_BYTES", "rows.MOST_ROWS", "header.MOST_COLUMNS"])
def test_limits(limit, records, monkeypatch):
    monkeypatch.setattr(f"preposterior.records.{limit}", 3)
    with pytest.raises(InputError, match="the limit of"):
        records(CLEAN)


pieces = st.sampled_from([*'\n\r,;"\0.-e<=?01 ', "1e999", "\ue000", "2021-02-30", "1/2/2021", "31 Foo 1", "ok", "nan"])


@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 6), pieces), max_size=3), st.booleans())
def test_any_edit_gives_records_or_a_message(records, edits, with_dates):
    text = joined(dated("%d/%m/%Y %R")) if with_dates else CLEAN
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    try:
        assert np.isfinite(records(text, time_unit="hours")).all()
    except InputError as error:
        assert str(error).startswith("study: stages.main.data is ")
