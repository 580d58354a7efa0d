"""An error, or a formula with no value, is a bad cell in every workbook that is accepted."""

import io
import re
import zipfile

import openpyxl
import pytest
import xlwt

from preposterior.records.reading import read
from preposterior.records.sheet import Options, RecordsError, Wanted

WANTED = Wanted({"unit": "unit", "state": "state"}, [("unit", "state")])


@pytest.fixture
def table(tmp_path):
    def checked_sheet(content):
        path = tmp_path / "records"
        path.write_bytes(content)
        sheet = read(path, WANTED, Options())
        sheet.finish()
        return sheet

    return checked_sheet


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def xlsx(cell, change=lambda xml: xml, path="worksheets/sheet1.xml", is_computed=False):
    """Return a workbook whose cell B2 has this XML."""
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.calculation.fullCalcOnLoad = None if is_computed else True
    for row in (["unit", "state"], ["A", 77], ["B", 2]):
        book.active.append(row)
    book.save(buffer)
    archive = zipfile.ZipFile(buffer)
    files = {name: archive.read(name).decode() for name in archive.namelist()}
    files["xl/" + path] = change(re.sub('<c r="B2".*?</c>', cell, files.pop("xl/worksheets/sheet1.xml")))
    return zipped({name: xml.replace("worksheets/sheet1.xml", path) for name, xml in files.items()})


WRITERS = {
    "plain": lambda xml: xml,
    "prefixes": lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
    "single quotes": lambda xml: xml.replace('"', "'"),
    "other order": lambda xml: re.sub(r'<c (r="\w+") (t="\w+")', r"<c \2 \1", xml),
    "no addresses": lambda xml: re.sub(r' r="\w+"', "", xml),
    "indented": lambda xml: re.sub(r"(<[cf][ >]|</c>)", r"\n  \1", xml).replace(' t="', '\n t="'),
}
BAD_CELLS = {
    '<c r="B2" t="e"><f>1/0</f><v>#DIV/0!</v></c>': "#DIV/0!",
    '<c r="B2" t="e"/>': "#ERROR!",
    '<c r="B2" t="n"><f>A1</f><v/></c>': "a formula with no value",
    '<c r="B2" t="str"><f>A1</f></c>': "a formula with no value",
    '<c r="B2"><f>A1</f><v>0</v></c>': "a formula with no value",
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("cell", BAD_CELLS)
@pytest.mark.parametrize("path", ["worksheets/sheet1.xml", "data/first.xml"])
def test_xlsx(table, writer, cell, path):
    with pytest.raises(RecordsError, match=f"1 bad row:\n  row 2: state is '{BAD_CELLS[cell]}'"):
        table(xlsx(cell, WRITERS[writer], path))


def test_computed_formulas_are_read(table):
    assert table(xlsx('<c r="B2"><f>1+2</f><v>3</v></c>')).columns["state"].texts == ["3", "2"]
    for cell, text in [('<c r="B2" t="str"><f>""</f><v></v></c>', ""), ('<c r="B2"><f>1-1</f><v>0</v></c>', "0")]:
        assert table(xlsx(cell, is_computed=True)).columns["state"].texts == [text, "2"]


def test_not_available_is_missing(table):
    assert table(xlsx('<c r="B2" t="e"><v>#N/A</v></c>')).columns["state"].missing.tolist() == [True, False]


@pytest.mark.parametrize("far_cell", ["XFD1048576", "ZZ100000"])
def test_a_space_in_a_far_cell_and_an_endless_duration_change_nothing(table, far_cell):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in (["unit", "state", "stamp"], ["A", 1, 1.7e9], ["B", 2]):
        book.active.append(row)
    book.active["C2"].number_format = "[h]:mm:ss"
    book.active[far_cell] = " "
    book.save(buffer)
    sheet = table(buffer.getvalue())
    assert (sheet.rows.tolist(), sheet.columns["state"].texts, sheet.warnings) == ([2, 3], ["1", "2"], [])


def ods(cell, last_rows=""):
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    rows = "".join(
        f"<table:table-row>{row}</table:table-row>" for row in (text("unit") + text("state"), text("A") + cell)
    )
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    table = f'<table:table table:name="a">{rows}{last_rows}</table:table>'
    body = f"<office:body><office:spreadsheet>{table}</office:spreadsheet></office:body>"
    content = f'<office:document-content {spaces} xmlns:calcext="urn:calcext">{body}</office:document-content>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def test_ods_with_a_space_in_a_far_cell(table):
    far = (
        '<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row><table:table-row>'
        '<table:table-cell table:number-columns-repeated="16000"/>'
        '<table:table-cell office:value-type="string"><text:p><text:s/></text:p></table:table-cell></table:table-row>'
    )
    sheet = table(ods('<table:table-cell office:value-type="float" office:value="0"/>', far))
    assert (sheet.rows.tolist(), sheet.columns["state"].texts) == ([2], ["0"])


@pytest.mark.parametrize(
    ("rest", "shown"),
    [
        (
            'office:value-type="string" office:string-value="" calcext:value-type="error"><text:p>Err:502</text:p>',
            "Err:502",
        ),
        ('office:value-type="float" office:value="0"><text:p>#REF!</text:p>', "#REF!"),
        (">", "a formula with no value"),
    ],
)
def test_ods(table, rest, shown):
    with pytest.raises(RecordsError, match=f"row 2: state is '{shown}'"):
        table(ods(f'<table:table-cell table:formula="of:=1/0" {rest}</table:table-cell>'))


def xls(write_cell):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("a")
    for row, column, text in [(1, 1, "unit"), (1, 2, "state"), (2, 1, "A")]:
        sheet.write(row, column, text)
    write_cell(sheet.row(2))
    book.save(buffer)
    return buffer.getvalue()


def test_xls(table):
    assert table(xls(lambda row: row.write(2, 4))).columns["state"].texts == ["4"]
    with pytest.raises(RecordsError, match="row 3: state is '#REF!'"):
        table(xls(lambda row: row.set_cell_error(2, "#REF!")))


def test_xlsb_is_refused_with_advice(table):
    with pytest.raises(RecordsError, match="Save it as xlsx"):
        table(zipped({"xl/workbook.bin": b""}))


def test_an_error_is_no_name_in_a_text_file_either(table):
    with pytest.raises(RecordsError, match="row 2: unit is '#BEZUG!'"):
        table(b"unit,state\n#BEZUG!,1\n#12,1\n")
