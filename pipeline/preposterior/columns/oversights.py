"""Looks for oversights: an unused column that seems to have a role, or a value that is far from the rest."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.errors import listed
from preposterior.records.calendar import could_be_years
from preposterior.records.dates import looks_like_date
from preposterior.records.sheet import Column, Sheet, folded

# Header words for when a unit was new.
START_WORDS = (
    r"start(ed)?|buil[dt]|install\w*|construct\w*|commission\w*|manufactured?|laid|birth|born|in service|baujahr"
)
# A value is far from the rest if it is so many times this quantile of the nonzero values, of which there are enough.
_OUTLIER_FACTOR = 100
_OUTLIER_QUANTILE = 0.95
_FEWEST_FOR_AN_OUTLIER = 4


class Hint(NamedTuple):
    """A role that an unused column may have been meant for.

    A column suggests it if its name has one of the `words`, which are a regular expression, and its texts pass the
    test of `contents`. `meaning` follows "seems to hold", and the `remedy` is a sentence in which {name} is the column.
    If the results would be wrong without that role, the hint `is_question`, and otherwise it is a warning.
    """

    meaning: str
    remedy: str
    words: str = ""
    contents: Callable[[list[str]], bool] = bool
    is_question: bool = False


def holds_moments(texts: list[str]) -> bool:
    """Return whether these texts are all dates, or all years."""
    if all(map(looks_like_date, texts)):
        return True
    are_whole = all(re.fullmatch(r"[0-9]{4}", text) for text in texts)
    return are_whole and len(texts) > 1 and bool(could_be_years(np.array(texts, float)).all())


def holds_no_flags(texts: list[str]) -> bool:
    """Return whether these texts have more than 0 and 1. A flag such as land_construction cannot be a start."""
    return not all(re.fullmatch(r"[01](?:[.,]0+)?", text) for text in texts)


def header_words(column: Column) -> str:
    """Return the words of a column's name, which are the same for YearBuilt and year_built."""
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name))


def check_unused_columns(sheet: Sheet, hints: Sequence[Hint], turned_off: Collection[str]) -> None:
    """Ask or warn for each hint that some unused column fits. A column counts only for the first that it fits.

    A column that is named for a role that the user has `turned_off` is no oversight.
    """
    dismissed = set(map(folded, turned_off))
    suspects: dict[Hint, list[str]] = {}
    for column in sheet.unused:
        texts = [text for text, is_missing in zip(column.texts, column.missing, strict=True) if not is_missing]
        if texts and folded(column.name) not in dismissed:
            words = header_words(column)
            fitting = (hint for hint in hints if re.search(rf"\b(?:{hint.words})\b", words) and hint.contents(texts))
            if hint := next(fitting, None):
                suspects.setdefault(hint, []).append(column.name)
    for hint, names in suspects.items():
        remedy = hint.remedy.replace("{name}", names[0])
        if hint.is_question:
            sheet.ask(f"does not use {listed(list(map(repr, names)))}, which may hold {hint.meaning}. {remedy}")
        else:
            sheet.warnings.append(
                f"{listed(list(map(repr, names)))} is not used, but seems to hold {hint.meaning}. {remedy}"
            )


def doubt_outliers(sheet: Sheet, column: Column, values: Floats, counts: Integers | None = None) -> None:
    """Ask about the ages or covariates, by record, that are far above the rest. A record may have a count."""
    sizes = np.abs(values)
    is_counted = (sizes > 0) & sheet.sound & (True if counts is None else counts > 0)
    known = sizes[is_counted]
    if sheet.times_are_open or len(known) < _FEWEST_FOR_AN_OUTLIER or known.max() <= _OUTLIER_FACTOR * known.min():
        return
    weights = None if counts is None else counts[is_counted]
    # In a short column, the quantile would be the largest value itself.
    level = min(_OUTLIER_QUANTILE, 1 - 1.5 / (len(known) if weights is None else weights.sum()))
    usual = np.quantile(known, level, method="inverted_cdf", weights=weights)
    outliers = np.flatnonzero(is_counted & (sizes > _OUTLIER_FACTOR * usual))
    if len(outliers):
        sheet.doubt(
            "outlier",
            f"has {column.quoted(outliers)} for {column.name} in {sheet.rows_of(outliers)}, which gives over "
            f"{_OUTLIER_FACTOR} times the 95% point of that column, {usual:.3g}. Mend it if it is a slip.",
            "it is right",
        )
