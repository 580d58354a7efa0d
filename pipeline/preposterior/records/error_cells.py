"""Finds the errors and the formulas with no value in a workbook's XML, and rewrites them as cells of text.

Expat parses the XML, so that no writer's choice of prefixes, quotation marks or order of attributes matters.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

NO_VALUE = "a formula with no value"
OTHER_ERROR = "#ERROR!"
# An error as a spreadsheet shows it in any language, such as #REF!, #¡VALOR! or Err:502.
ERROR_TEXT = re.compile(rf"#[^\W\d][\w/.]*[!?]|#[¡¿][\w/]+[!?]|#GETTING_DATA|#{{4,}}|Err:[0-9]{{3}}|{NO_VALUE}")
NOT_AVAILABLE = "#N/A"

_ROOT = re.compile(rb"<(?:[\w.-]+:)?(worksheet|document-content)[\s>]")
_ROOT_SEARCH_BYTES = 4096
_BYTES_PER_STEP = 2**20
# Parsing is slow, so it is spared where there can be no formula and no error.
_SIGNS_IN_XLSX = (re.compile(rb"""=\s*["']e["']"""), re.compile(rb"<(?:[\w.-]+:)?f[\s/>]"))
_SIGNS_IN_ODS = (b"formula", b"error")
_FULL_CALCULATION = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)""")


@dataclass(slots=True)
class _Cell:
    """A cell's element, which lies in the bytes from `start` to `stop`.

    `contents` has the text in the elements within it, by their names without a prefix.
    """

    tag: str
    attributes: dict[str, str]
    start: int
    stop: int = 0
    contents: dict[str, str] = field(default_factory=dict)

    def values_of(self, name: str) -> list[str]:
        """Return the values of the attributes that have this name after any prefix."""
        return [value for key, value in self.attributes.items() if _without_prefix(key) == name]


def asks_for_computing(workbook_xml: bytes) -> bool:
    """Return whether an xlsx workbook asks to be computed when it is opened, as those that programs write do."""
    return _FULL_CALCULATION.search(workbook_xml) is not None


def with_bad_cells_as_text(content: bytes, *, zeros_are_placeholders: bool) -> bytes:
    """Return a file of a workbook's archive, with its bad cells rewritten if it holds sheets. Raises ExpatError.

    Some programs store 0 for every formula. If `zeros_are_placeholders`, a sheet like that counts as never computed.
    """
    root = _ROOT.search(content, 0, _ROOT_SEARCH_BYTES)
    if root is None:
        return content
    rewritten = _bad_xlsx_cells(content, zeros_are_placeholders) if root[1] == b"worksheet" else _bad_ods_cells(content)
    pieces = []
    position = 0
    for cell, element in sorted(rewritten, key=lambda pair: pair[0].start):
        pieces += [content[position : cell.start], element.encode()]
        position = cell.stop
    return b"".join([*pieces, content[position:]])


def _bad_xlsx_cells(content: bytes, zeros_are_placeholders: bool) -> Iterator[tuple[_Cell, str]]:
    """Yield each bad cell with its new element.

    A cell <c> has its type in t, and holds a formula <f> and a value <v>.
    """
    if not any(sign.search(content) for sign in _SIGNS_IN_XLSX):
        return
    zeros = []
    for cell in _cells(content, "c"):
        kind = cell.attributes.get("t")
        value = cell.contents.get("v")
        if kind == "e":
            yield cell, _xlsx_element(cell, _error_text(value or ""))
        elif "f" in cell.contents and "is" not in cell.contents:
            # A formula may rightly give an empty text.
            if value is None or (not value.strip() and kind != "str"):
                yield cell, _xlsx_element(cell, NO_VALUE)
            elif value != "0":
                zeros_are_placeholders = False
            elif zeros_are_placeholders:
                zeros.append(cell)
    if zeros_are_placeholders:
        yield from ((cell, _xlsx_element(cell, NO_VALUE)) for cell in zeros)


def _xlsx_element(cell: _Cell, text: str) -> str:
    address = f' r="{cell.attributes["r"]}"' if "r" in cell.attributes else ""
    value_tag = cell.tag.removesuffix("c") + "v"
    return f'<{cell.tag}{address} t="str"><{value_tag}>{text}</{value_tag}></{cell.tag}>'


def _bad_ods_cells(content: bytes) -> Iterator[tuple[_Cell, str]]:
    """Yield each bad cell with its new element.

    The format has no type for errors. Some writers add a mark of their own, and all show the error in a paragraph <p>.
    """
    if not any(sign in content for sign in _SIGNS_IN_ODS):
        return
    for cell in _cells(content, "table-cell"):
        shown = cell.contents.get("p", "").strip()
        has_formula = bool(cell.values_of("formula"))
        is_marked = "error" in cell.values_of("value-type") or bool(cell.values_of("error-value"))
        if is_marked or (has_formula and (shown == NOT_AVAILABLE or ERROR_TEXT.fullmatch(shown))):
            yield cell, _ods_element(cell, _error_text(shown))
        elif has_formula and "p" not in cell.contents and not any(key.endswith("value") for key in cell.attributes):
            yield cell, _ods_element(cell, NO_VALUE)


def _ods_element(cell: _Cell, text: str) -> str:
    repeats = "".join(
        f' table:number-columns-repeated="{count}"' for count in cell.values_of("number-columns-repeated")
    )
    return f'<{cell.tag}{repeats} office:value-type="string"><text:p>{text}</text:p></{cell.tag}>'


def _error_text(shown: str) -> str:
    """Return an error's own text if that will be known for an error, and otherwise one that will."""
    return shown if shown == NOT_AVAILABLE or ERROR_TEXT.fullmatch(shown) else OTHER_ERROR


def _without_prefix(name: str) -> str:
    return name.rpartition(":")[2]


def _cells(content: bytes, cell_name: str) -> Iterator[_Cell]:
    """Yield the elements with this name, a part of the file at a time."""
    finder = _CellFinder(cell_name)
    for start in range(0, len(content), _BYTES_PER_STEP):
        stop = start + _BYTES_PER_STEP
        finder.parser.Parse(content[start:stop], stop >= len(content))
        yield from finder.finished
        finder.finished.clear()


class _CellFinder:
    """Handles Expat's events. Expat tells only where a tag starts, so a cell stops where the tag after it starts."""

    def __init__(self, cell_name: str) -> None:
        self.finished: list[_Cell] = []
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text
        self._cell_name = cell_name
        self._cell: _Cell | None = None
        # The open elements, from the cell inwards.
        self._path: list[str] = []

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = _without_prefix(tag)
        if self._cell is not None and self._path:
            if len(self._path) == 1:
                self._cell.contents.setdefault(name, "")
            self._path.append(name)
            return
        self._finish_cell()
        if name == self._cell_name:
            self._cell = _Cell(tag, attributes, self.parser.CurrentByteIndex)
            self._path.append(name)

    def _end(self, tag: str) -> None:
        if self._path:
            self._path.pop()
        else:
            self._finish_cell()

    def _text(self, text: str) -> None:
        if self._cell is not None and len(self._path) > 1:
            self._cell.contents[self._path[1]] += text

    def _finish_cell(self) -> None:
        if self._cell is not None:
            self._cell.stop = self.parser.CurrentByteIndex
            self.finished.append(self._cell)
            self._cell = None
