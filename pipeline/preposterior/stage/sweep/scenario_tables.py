"""Reads a table with a row for each scenario."""

import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from preposterior.errors import suggestion
from preposterior.records.decimals import parse_numbers
from preposterior.records.reading import Frame, read
from preposterior.records.sheet import TYPED, Options, RecordsError, Sheet, Wanted
from preposterior.study.checking import Problem, shown
from preposterior.study.grids import MOST_POINTS

# A role has this before its parameter's name, so that the reader gives no meaning to one such as `time`.
_ROLE = "parameter "
_WORDS = {"true": True, "false": False, "inf": math.inf}


def read_scenarios(
    data: object, options: Mapping[str, Any], key: str, known: Collection[str], folder: Path
) -> tuple[dict[str, list[object]], tuple[tuple[str, str], ...]]:
    """Return the values in each column, by the name of its parameter or the entry's `key`, and the table's checksum."""
    if not isinstance(data, str | Frame):
        raise Problem(f"is {shown(data)}, but should be the name of a CSV, TSV or xlsx file.")
    roles = {_ROLE + name: name for name in {*known, key}}
    reading = Options(decimal=options["decimal"], encoding=options["encoding"], sheet=options["sheet"])
    name = "a DataFrame" if isinstance(data, Frame) else repr(data)
    try:
        wanted = Wanted(roles, [[role] for role in sorted(roles)])
        sheet = read(data if isinstance(data, Frame) else folder / data, wanted, reading)
        for column in sheet.unused:
            if column.name:
                sheet.ask(f"has the column {column.name!r}, which is no parameter. {suggestion(column.name, known)}")
        if len(sheet.rows) > MOST_POINTS:
            sheet.stop(f"has more than the limit of {MOST_POINTS:,} rows.")
        columns = _values(sheet, key)
        sheet.finish()
    except RecordsError as error:
        raise Problem(f"is {name}, which {error}") from None
    return columns, ((data if isinstance(data, str) else "The DataFrame", sheet.checksum),)


def _values(sheet: Sheet, key: str) -> dict[str, list[object]]:
    """A cell is a number if it can be one. A label stays as it is written, unless all of them are whole numbers."""
    labels = sheet.columns.get(_ROLE + key)
    parameters = {role: column for role, column in sheet.columns.items() if column is not labels}
    all_numbers = parse_numbers(sheet, [column.texts for column in parameters.values()]) if parameters else []
    by_text: dict[str, list[object]] = {
        role: list(map(_value, column.texts, numbers.tolist()))
        for (role, column), numbers in zip(parameters.items(), all_numbers, strict=True)
    }
    if labels is not None:
        texts = [
            text.removeprefix(TYPED).removesuffix(".0") if text.startswith(TYPED) else text for text in labels.texts
        ]
        are_whole = all(text.isascii() and text.isdigit() and str(int(text)) == text for text in texts if text)
        by_text[_ROLE + key] = [int(text) if are_whole and text else text for text in texts]
    for column in sheet.columns.values():
        sheet.fault(column.is_empty.nonzero()[0], f"{column.name} is blank")
    return {
        role.removeprefix(_ROLE): [by_text[role][code] for code in column.codes.tolist()]
        for role, column in sheet.columns.items()
    }


def _value(text: str, number: float) -> object:
    if math.isnan(number):
        return _WORDS.get(text.lower().removeprefix(TYPED), text)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
