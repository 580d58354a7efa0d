"""Text files are split into the cells that their writers meant, and decoded into the names that they typed."""

import pytest

from preposterior.records.reading import read
from preposterior.records.sheet import Options, RecordsError, Wanted

VISITS = Wanted({role: role for role in ("unit", "time", "state")}, wide_role="state")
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
        return list(zip(*cells, strict=True)), " ".join(sheet.notes)

    return records_and_notes


@pytest.mark.parametrize("separator", [" ", ",", ";", "\t"])
@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize("row_names", [True, False])
def test_write_table(table, separator, quote, row_names):
    lines = ["'unit' 'time' 'state'", "'1' " * row_names + "'A' 0 'new'", "'2' " * row_names + "'B' 1.5 'worn'", ""]
    records, notes = table("\n".join(lines).replace(" ", separator).replace("'", quote))
    assert records == CLEAN
    assert ("row name" in notes) == row_names


@pytest.mark.parametrize(
    "content",
    [
        "unit   time  state\nA         0  new\nB       1.5  worn\n",
        "Pumps, 2021\n\n  unit time state\n1    A    0   new\n2    B  1.5  worn\n",
        "unit  Time (h)  state  note\n----  --------  -----  ----\n"
        "A     0         new    a b c d\nB     1.5       worn\n",
        "unit  time state\nA 0    new\n  B   1.5 worn\n",
        "```csv\nunit,time,state\nA,0,new\nB,1.5,worn\n```\n",
        "| unit | time | state |\n|---|---:|---|\n| A | 0 | new |\n| B | 1.5 | worn |\n",
        " unit | time | state\n------+------+------\n A | 0 | new\n B | 1.5 | worn\n(2 rows)\n",
        "'unit','time','state'\n'A',0,'new'\n'B',1.5,'worn'\n",
        '"","unit","time","state"\n"1","A",0,"new"\n"2","B",1.5,"worn"\n',
        "unit,time,state\nA\0\0,0,new\0\nB,1.5,worn",
    ],
)
def test_other_layouts(table, content):
    assert table(content) == (CLEAN, "")


def test_aligned_cells_may_be_blank_or_hold_spaces(table):
    content = "unit        time  state\nNorth Yard        new\nB              2  very worn\nC              3\n"
    assert table(content)[0] == [("North Yard", "", "new"), ("B", "2", "very worn"), ("C", "3", "")]


def test_blanks_between_single_spaces(table):
    assert table('"unit" "time" "state"\n"A"  "new"\n"B" 2 \n')[0] == [("A", "", "new"), ("B", "2", "")]
    with pytest.raises(RecordsError, match="row 2: has 2 cells"):
        table("unit time state\nA new\nB 2 worn\n")


@pytest.mark.parametrize("separator", [" ", ","])
def test_escaped_quotation_marks(table, separator):
    content = '"unit"_"time"_"state"\n"12\\" main, east"_0_"new"\n'.replace("_", separator)
    assert table(content)[0] == [('12" main, east', "0", "new")]


def test_a_quoted_comma_does_not_hide_the_true_delimiter(table):
    assert table('unit;time;state\n"A,";0;new\n')[0] == [("A,", "0", "new")]


def test_decimal_commas_are_not_taken_for_row_names(table):
    with pytest.raises(RecordsError, match="has 4 cells"):
        table("time,unit,state\n3,5,A,new\n7,25,B,worn\n")


@pytest.mark.parametrize(
    ("line", "cells"),
    [
        ("'Mill, east',1,new", ("Mill, east", "1", "new")),
        ("'O'Brien, J', 1, 'worn, wet'", ("O'Brien, J", "1", "worn, wet")),
        ("'O''Brien, J',1,new", ("O'Brien, J", "1", "new")),
        ("O'Brien,1'234,James'", ("O'Brien", "1'234", "James'")),
        ("'s-Hertogenbosch,1'234,James'", ("'s-Hertogenbosch", "1'234", "James'")),
        ("'t Zand,1,'worn, wet'", ("'t Zand", "1", "worn, wet")),
        ("\"a,'b',c\",1,new", ("a,'b',c", "1", "new")),
    ],
)
def test_single_quotes_and_apostrophes(table, line, cells):
    assert table(f"unit,time,state\n{line}\n") == ([cells], "")


def test_short_rows_are_blank_at_the_end(table):
    records, notes = table("unit,time,state\nA,0\nB,1\nC,2,new\n")
    assert records == [("A", "0", ""), ("B", "1", ""), ("C", "2", "new")]
    assert notes.startswith("2 rows have fewer cells")
    assert notes.endswith("row 2, row 3.")
    assert table("unit,2010,2012\nA,1\nB,1,2\n")[1] == ""


def test_a_file_that_was_cut_does_not_pass_in_silence(table):
    with pytest.raises(RecordsError, match=r"row 3: .* cut short"):
        table("unit,time,state\nA,0,new\nB,1")
    with pytest.raises(RecordsError, match="cut short"):
        table('unit,time,state\nA,0,"new"\nB,1,"wo')
    assert "cut short" in table("unit,time,state\nA,0\nB,1")[1]
    assert "cut short" in table("unit,time,state,note\nA,0,1,x\nB,1,1")[1]
    assert "cut short" in table("unit,2010,2012\nA,1\nB,1")[1]
    assert "cut short" in table("unit   time   state\nA      0      new\nB      1")[1]


WESTERN = ["Müller", "São João", "Ærø", "Große", "José", "Peña", "Hämeenkylä", "Açúcar", "Córdoba", "Françoise", "Åre"]
WESTERN += ["Größe", "Säätö", "Crèvecœur", "Œuvre", "créée", "MÜLLER", "Weißensee", "Conceição"]
CENTRAL = ["Łódź", "Żółć", "Dvořák", "Gdańsk", "Příšovice", "Wrocław", "Müller"]
NAMES = {"cp1252": WESTERN, "mac_roman": WESTERN, "cp850": [n for n in WESTERN if "œ" not in n.lower()]}
NAMES["cp1250"] = CENTRAL


def with_units(names, page):
    return ("unit,time,state\n" + "".join(f"{name},1,new\n" for name in names)).encode(page)


@pytest.mark.parametrize(("page", "name"), [(page, name) for page, names in NAMES.items() for name in names])
def test_one_name_is_enough_for_the_code_page(table, page, name):
    assert table(with_units([name], page))[0][0][0] == name


@pytest.mark.parametrize("page", NAMES)
def test_many_names_leave_no_doubt(table, page):
    assert table(with_units(NAMES[page], page)) == ([(name, "1", "new") for name in NAMES[page]], "")


def test_an_open_code_page_gets_a_note_with_a_name(table):
    content = with_units(["Győr"], "cp1250")
    records, notes = table(content)
    assert repr(records[0][0]) in notes
    assert "set encoding" in notes
    assert table(content, encoding="cp1250") == ([("Győr", "1", "new")], "")


@pytest.mark.parametrize("page", ["mac_roman", "cp437", "cp936"])
def test_the_sign_for_at_most(table, page):
    assert table(with_units(["≤1500"], page))[0][0][0] == "≤1500"


def test_punctuation_is_not_taken_for_letters(table):
    assert table(with_units(["North\xa0yard"], "cp1252"))[0][0][0] == "North yard"
    assert table(with_units(["St James’"], "cp1252"))[0][0][0] == "St James’"


def test_square_metres_are_not_that_sign(table):
    assert table("unit,time,state,m²\nMüller,1,new,3\n".encode("cp1252"))[0][0][0] == "Müller"


@pytest.mark.parametrize(
    ("page", "names"),
    [("cp1251", ["Насосная станция", "Северный мост", "Главный коллектор"]), ("cp932", ["東京ポンプ場", "大阪の橋"])],
)
def test_other_scripts(table, page, names):
    assert [record[0] for record in table(with_units(names, page))[0]] == names


def test_utf_8_with_a_row_in_a_code_page(table):
    records, notes = table(with_units(["Müller", "Łódź"], "utf-8") + "José,1,new\n".encode("cp1252"))
    assert [record[0] for record in records] == ["Müller", "Łódź", "José"]
    assert "'José'" in notes
