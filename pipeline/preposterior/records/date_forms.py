"""Recognises the spellings in which spreadsheets, databases and people write dates."""

import re
from datetime import date
from typing import NamedTuple

MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
# The hours by which a zone is ahead of UTC. Names with several meanings, such as CST and IST, are left out.
ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
ZONES |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

# All these patterns match a text in lower case.
_MONTH_NAME = f"(?:{'|'.join(name[:3] for name in MONTHS)})[a-z]*"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_ORDINAL_ENDING = "(?:st|nd|rd|th)?"
# The three fields are the day, the month and the year in some order, as in 2021-03-25, 25/3/21 or march 25th, 2021.
_CALENDAR_DATE = (
    rf"(?P<first>[0-9]{{4}}|[0-9]{{1,2}}|{_MONTH_NAME}){_ORDINAL_ENDING}(?P<separator>[-/. ]+)"
    rf"(?P<middle>[0-9]{{1,2}}|{_MONTH_NAME}){_ORDINAL_ENDING}[-/., ]+"
    r"(?P<last>[0-9]{4}|[0-9]{1,2})\.?"
)
_TIME_OF_DAY = (
    r"(?P<hour>[0-9]{1,2})[:.](?P<minute>[0-9]{2})"
    r"(?:[:.](?P<second>[0-5][0-9]|60)(?:[.,:](?P<fraction>[0-9]+))?)? ?(?P<am_pm>am|pm)?"
)
_OFFSET = r"(?P<zone_hours>[-+](?:[01][0-9]|[0-9](?![0-9]))):?(?P<zone_minutes>[0-5][0-9])?"
_TIME_ZONE = rf"(?P<zone>(?:utc|gmt)?{_OFFSET}(?: ?[(\[].*[)\]]| [a-z]{{3,4}})?|{'|'.join(ZONES)})"
_DATE = re.compile(rf"(?:{_WEEKDAY})?{_CALENDAR_DATE}(?:(?:[t:_]|,? ){_TIME_OF_DAY} ?{_TIME_ZONE}?)?")

# Other spellings of a day, each with its replacement in the form above.
_RESPELLINGS = [
    # SAS and Stata write 25mar2021.
    (rf"([0-9]{{1,2}})({_MONTH_NAME})([0-9]{{2}}.*)", r"\1 \2 \3"),
    # C and Unix write thu mar 25 10:30:00 utc 2021.
    (rf"(?:{_WEEKDAY})?({_MONTH_NAME} [0-9]{{1,2}}) ([0-9]{{2}}:.*) ([0-9]{{4}})", r"\1 \3 \2"),
    # The basic form of ISO 8601 is 20210325t103000z.
    (r"([0-9]{4})([0-9]{2})([0-9]{2})[t ]([0-9]{2}):?([0-9]{2}):?([0-9]{2})(.*)", r"\1-\2-\3 \4:\5:\6\7"),
    (r"([0-9]{4}) ?[年년] ?([0-9]{1,2}) ?[月월] ?([0-9]{1,2}) ?[日일](.*)", r"\1-\2-\3\4"),
]
_DAY_RESPELLINGS = [(re.compile(pattern), replacement) for pattern, replacement in _RESPELLINGS]
_YEAR = r"(?P<year>[12][0-9]{3})"
_PERIOD_PATTERNS = (
    rf"{_YEAR}(?:[-/]|-?m)(?P<month>[0-9]{{1,2}})",
    rf"(?P<month>[0-9]{{1,2}})[-/]{_YEAR}",
    rf"(?P<month>{_MONTH_NAME})[-/., ]*{_YEAR}",
    rf"{_YEAR}[-/ ]?(?P<month>{_MONTH_NAME})",
    rf"{_YEAR}[-/ ]?q(?P<quarter>[1-4])",
    rf"q(?P<quarter>[1-4])[-/ ]?{_YEAR}",
    rf"{_YEAR}[- ]?w(?P<week>[0-9]{{1,2}})(?:-?(?P<weekday>[1-7]))?",
    rf"{_YEAR}-(?P<month>[0-9]{{2}})-(?P<day>[0-9]{{2}})/[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}",
)
_PERIODS = [re.compile(pattern) for pattern in _PERIOD_PATTERNS]


class WrittenDate(NamedTuple):
    """A text with the form of a date. If it `is_period`, such as a month, the `fields` are those of its first day."""

    text: str
    fields: re.Match[str]
    is_period: bool = False


def written_date(text: str) -> WrittenDate | None:
    """Return the fields of a text that has the form of a date, or None. The day need not exist."""
    if not text:
        return None
    lower_case = text.lower()
    if fields := _DATE.fullmatch(lower_case):
        return WrittenDate(text, fields)
    for pattern, replacement in _DAY_RESPELLINGS:
        spelling = pattern.fullmatch(lower_case)
        if spelling and (fields := _DATE.fullmatch(spelling.expand(replacement))):
            return WrittenDate(text, fields)
    for pattern in _PERIODS:
        period = pattern.fullmatch(lower_case)
        if period and (fields := _DATE.fullmatch(_first_day(period.groupdict()))):
            return WrittenDate(text, fields, is_period=not period.groupdict().get("weekday"))
    return None


def _first_day(period: dict[str, str]) -> str:
    """Return the first day of a period as year-month-day, or an empty text if there is no such week."""
    year = period["year"]
    if "quarter" in period:
        return f"{year}-{3 * int(period['quarter']) - 2}-1"
    if "week" not in period:
        return f"{year}-{period['month']}-{period.get('day', 1)}"
    try:
        return date.fromisocalendar(int(year), int(period["week"]), int(period["weekday"] or 1)).isoformat()
    except ValueError:
        return ""
