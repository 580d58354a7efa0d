"""Reads numbers with a decimal point or a decimal comma, whichever the table as a whole shows.

The texts are joined with one on each line, so that one regular expression can go through them all at once.
"""

import re
from collections.abc import Sequence

import numpy as np

from preposterior.arrays import Floats
from preposterior.records.sheet import TYPED, Sheet

# Whichever of the two is not the decimal mark may separate thousands. So may a space or an apostrophe.
_OTHER_MARK = {".": ",", ",": "."}
_THOUSANDS_SEPARATORS = " '’"
# A number such as 1,234 or 1.234, which is valid with either decimal mark.
_AMBIGUOUS_NUMBER = re.compile(r"^[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}$", re.MULTILINE)
# The text of a cell that was stored as a number, which Python wrote.
_TYPED_NUMBER = re.compile(rf"{TYPED}-?[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?")
_REMEDY = 'Set decimal = "." or decimal = ",".'


def parse_numbers(sheet: Sheet, columns: Sequence[list[str]]) -> list[Floats]:
    """Return the value of each text in each of the columns, or NaN where it is no finite number.

    All the columns share one decimal mark. It is a question if they contradict each other on it, or leave it open.
    """
    texts = [text for column in columns for text in column]
    lines = "\n".join(texts)
    mark = _decimal_mark(sheet, lines)

    not_a_number = rf"^(?!{_number_pattern(mark)}$|{_TYPED_NUMBER.pattern}$).*$"
    lines = re.sub(not_a_number, "nan", lines, flags=re.MULTILINE)
    to_python_syntax = str.maketrans("−" + mark, "-.", _OTHER_MARK[mark] + _THOUSANDS_SEPARATORS)
    lines = lines.replace(TYPED, "").translate(to_python_syntax)
    values = np.array(lines.split("\n"), float)

    if mark == ",":
        # A cell that was stored as a number has a decimal point, which the translation took for a separator.
        for index, text in enumerate(texts):
            if _TYPED_NUMBER.fullmatch(text):
                values[index] = float(text.removeprefix(TYPED))
    column_starts = np.cumsum([len(column) for column in columns[:-1]], dtype=int)
    return np.split(np.where(np.isfinite(values), values, np.nan), column_starts)


def _number_pattern(mark: str) -> str:
    """Return a regular expression for a number with this decimal mark."""
    separator = f"[{_OTHER_MARK[mark]}{_THOUSANDS_SEPARATORS}]"
    in_thousands = rf"[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{3}})+"
    with_whole_part = rf"(?:[0-9]+|{in_thousands})(?:[{mark}][0-9]*)?"
    fraction_alone = rf"[{mark}][0-9]+"
    exponent = r"[eE][-+]?[0-9]+"
    return rf"[-+−]?(?:{with_whole_part}|{fraction_alone})(?:{exponent})?"


def _decimal_mark(sheet: Sheet, lines: str) -> str:
    """Return the decimal mark that the user set, or else the one that the numbers prove. The default is a point."""
    if sheet.options.decimal:
        return sheet.options.decimal
    # A file whose delimiter is not the comma may well have decimal commas, and then the point in 1.234 marks thousands.
    if "," not in lines and sheet.delimiter not in (";", "\t", "|"):
        return "."

    needs_point = _first_number_that_needs(".", lines)
    needs_comma = _first_number_that_needs(",", lines)
    if needs_point and needs_comma:
        sheet.ask(
            f"has both {needs_point} and {needs_comma}, with different decimal marks. {_REMEDY}", about_times=True
        )
    if needs_comma or needs_point:
        return "," if needs_comma else "."
    if ambiguous := _AMBIGUOUS_NUMBER.search(lines):
        doubt = "which is ambiguous: it may be about 1 or about 1000 times that."
        sheet.ask(f"has {ambiguous[0]}, {doubt} {_REMEDY}", about_times=True)
    return "."


def _first_number_that_needs(mark: str, lines: str) -> str | None:
    """Return the first line that is a number with this decimal mark, and is no number with the other."""
    pattern = rf"^(?!{_number_pattern(_OTHER_MARK[mark])}$){_number_pattern(mark)}$"
    match = re.search(pattern, lines, re.MULTILINE)
    return match[0] if match else None
