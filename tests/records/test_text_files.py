"""Text files are split into the cells that their writers meant, and decoded into the names that they typed."""

import pytest

from preposterior.records.reading import read
from preposterior.records.sheet import Options, RecordsError, Wanted

VISITS = Wanted({role: role for role in ("unit", "time", "state")}, [("unit", "time", "state")], "state")
CLEAN = [("A", "0", "new"), ("B", "1.5", "worn")]


@pytest.fixture
def table(tmp_path):
    def records_and_notes(content, **options):
        path = tmp_path / "records.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        sheet = read(path, VISITS, Options(**options))
        sheet.finish()
        columns = [sheet.columns[role] for role in VISITS.names]
        cells = [[column.texts[code] for code in column.codes] for column in columns]
        return list(zip(*cells, strict=True)), " ".join(sheet.remarks + sheet.warnings)

    return records_and_notes


@pytest.mark.parametrize("separator", [" ", ",", ";", "\t"])
@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize("row_names", [True, False])
def test_write_table(table, separator, quote, row_names):
    lines = ["'unit' 'time' 'state'", "'1' " * row_names + "'A' 0 'new'", "'2' " * row_names + "'B' 1.5 'worn'", ""]
    records, notes = table("\n".join(lines).replace(" ", separator).replace("'", quote))
    assert records == CLEAN
    assert ("as R writes" in notes) == row_names


@pytest.mark.parametrize(
    "content",
    [
        "unit   time  state\nA         0  new\nB       1.5  worn\n",
        "unit  time state\nA 0    new\n  B   1.5 worn\n",
        "```csv\nunit,time,state\nA,0,new\nB,1.5,worn\n```\n",
        "| unit | time | state |\n|---|---:|---|\n| A | 0 | new |\n| B | 1.5 | worn |\n",
        " unit | time | state\n------+------+------\n A | 0 | new\n B | 1.5 | worn\n(2 rows)\n",
        '"","unit","time","state"\n"1","A",0,"new"\n"2","B",1.5,"worn"\n',
        "unit,time,state\nA,0,new\nB,1.5,worn\n" + "\n" * 200 + "\x1a",
    ],
)
def test_other_layouts(table, content):
    assert table(content) == (CLEAN, "")


def test_a_printed_data_frame(table):
    assert table("Pumps, 2021\n\n  unit time state\n1    A    0   new\n2    B  1.5  worn\n")[0] == CLEAN


def test_aligned_cells_that_are_blank_or_hold_spaces_are_refused(table):
    content = "unit        time  state\nNorth Yard     1  new\nB              2  worn\nC              3\n"
    with pytest.raises(RecordsError, match=r"row 2: has 4 cells(.|\n)*row 4: has fewer cells"):
        table(content)


def test_blanks_between_single_spaces(table):
    assert table('"unit" "time" "state"\n"A"  "new"\n"B" 2 \n')[0] == [("A", "", "new"), ("B", "2", "")]
    with pytest.raises(RecordsError, match="row 2: has fewer cells"):
        table("unit time state\nA new\nB 2 worn\n")


def test_a_quoted_comma_does_not_hide_the_true_delimiter(table):
    assert table('unit;time;state\n"A,";0;new\n')[0] == [("A,", "0", "new")]


def test_decimal_commas_are_not_taken_for_row_names(table):
    with pytest.raises(RecordsError, match="has 4 cells"):
        table("time,unit,state\n3,5,A,new\n7,25,B,worn\n")


def test_apostrophes_are_text(table):
    assert table("unit,time,state\n's-Hertogenbosch,1'234,James'\n") == ([("'s-Hertogenbosch", "1'234", "James'")], "")


def test_short_rows_are_blank_at_the_end(table):
    records, notes = table("unit,time,state\nA,0\nB,1\nC,2,new\n")
    assert records == [("A", "0", ""), ("B", "1", ""), ("C", "2", "new")]
    assert notes == ""


def test_a_file_that_was_cut_does_not_pass_in_silence(table):
    with pytest.raises(RecordsError, match=r"row 3: .* cut short"):
        table("unit,time,state\nA,0,new\nB,1")
    with pytest.raises(RecordsError, match="row 3: has fewer cells"):
        table("unit   time   state\nA      0      new\nB      1")


WESTERN = ["Müller", "São João", "Ærø", "Große", "José", "Peña", "Hämeenkylä", "Açúcar", "Córdoba", "Françoise", "Åre"]
WESTERN += ["Größe", "Crèvecœur", "Œuvre", "créée", "MÜLLER", "Conceição", "St James’", "£5", "20°C"]


def with_units(names, page):
    return ("unit,time,state\n" + "".join(f"{name},1,new\n" for name in names)).encode(page)


@pytest.mark.parametrize("page", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_one_name_is_enough_in_unicode_or_western_windows(table, page):
    assert [table(with_units([name], page))[0][0][0] for name in WESTERN] == WESTERN


def test_a_name_far_down_the_file_counts(table):
    assert table(with_units(["x"] * 50_000 + ["Łódź"], "utf-8"))[0][-1][0] == "Łódź"


@pytest.mark.parametrize(("page", "name"), [("cp1250", "Győr"), ("cp1251", "Насос"), ("mac_roman", "Große")])
def test_another_code_page_shows_a_name_as_it_was_read(table, page, name):
    content = with_units([name], page)
    records, notes = table(content)
    assert repr(records[0][0]) in notes
    assert "set encoding" in notes
    assert table(content, encoding=page)[0] == [(name, "1", "new")]
