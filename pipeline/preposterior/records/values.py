"""Numbers and dates, in whichever convention the table as a whole shows."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from preposterior.records.sheet import TYPED, RecordsError, Sheet

Floats = NDArray[np.float64]
_DAY = 86_400
_YEAR = 365.25 * _DAY
SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": _DAY, "week": 7 * _DAY, "month": _YEAR / 12, "year": _YEAR}


def _number(mark: str, groups: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{groups} '’][0-9]{{3}})+)"
    return rf"[-+−]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"


_NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
_OTHER = {".": ",", ",": "."}


def _decimal_mark(sheet: Sheet, text: str) -> str:
    """`text` has a cell on each line."""
    if sheet.options.decimal or ("," not in text and sheet.delimiter not in (";", "\t", "|")):
        return sheet.options.decimal or "."
    proofs = {mark: re.search(rf"^(?!{_NUMBER[_OTHER[mark]]}$){_NUMBER[mark]}$", text, re.M) for mark in _NUMBER}
    remedy = 'Set decimal = "." or decimal = ",".'
    if proofs["."] and proofs[","]:
        raise RecordsError(f"has both {proofs['.'][0]} and {proofs[','][0]}, with different decimal marks. {remedy}")
    doubtful = re.search(r"^[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}$", text, re.M)
    if doubtful and not any(proofs.values()):
        raise RecordsError(
            f"has {doubtful[0]}, which is ambiguous: it may be about 1 or about 1000 times that. {remedy}"
        )
    return "," if proofs[","] else "."


def numbers(sheet: Sheet, groups: Sequence[list[str]]) -> list[Floats]:
    """Each text's value, or NaN."""
    texts = [each for group in groups for each in group]
    mark = _decimal_mark(sheet, text := "\n".join(texts))
    valid = re.sub(rf"^(?!{_NUMBER[mark]}$|{TYPED}[-+.e0-9]+$).*$", "nan", text, flags=re.M)
    table = str.maketrans({"−": "-", mark: ".", _OTHER[mark]: None, " ": None, "'": None, "’": None})
    found = np.array(valid.replace(TYPED, "").translate(table).split("\n") if texts else [], float)
    for i in [i for i, each in enumerate(texts) if each[:1] == TYPED and mark == ","]:
        found[i] = float(texts[i][1:])
    return np.split(
        np.where(np.isfinite(found), found, np.nan), np.cumsum([len(group) for group in groups[:-1]], dtype=int)
    )


_MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august"]
_MONTHS += ["september", "october", "november", "december"]
_MONTH = f"(?:{'|'.join(name[:3] for name in _MONTHS)})[a-z]*"
_DATE = re.compile(
    rf"([0-9]{{1,4}}|{_MONTH})(?:st|nd|rd|th)?([-/. ]+)([0-9]{{1,2}}|{_MONTH})(?:st|nd|rd|th)?[-/., ]+([0-9]{{1,4}})"
    r"(?:(?:t|,? )([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:\.[0-9]+)?))? ?(am|pm)?"
    r" ?(?:z|utc|([-+][0-9]{2}):?([0-9]{2})?)?)?"
)
_EPOCH = datetime(1970, 1, 1)


def _is_open(match: re.Match[str]) -> bool:
    """Whether the date's own form leaves the order of day and month open."""
    return len(match[1]) <= 2 and match[3].isdigit()


def _day_first(sheet: Sheet, matches: list[re.Match[str]]) -> bool:
    if sheet.options.date_order:
        return sheet.options.date_order == "day-first"
    days, months = (next((each[0] for each in matches if int(each[part]) > 12), None) for part in (1, 3))
    short = next((each[0] for each in matches if len(each[4]) < 4), None)
    # With points, the day comes first unless the dates show otherwise.
    doubtful = next((each[0] for each in matches if int(each[1]) != int(each[3]) and each[2][0] != "."), None)
    remedy = 'Set date_order = "day-first" or "month-first".'
    if days and months:
        raise RecordsError(f"has both {days} and {months}, with day and month in different orders. {remedy}")
    if short or (doubtful and not days and not months):
        raise RecordsError(f"has the date {short or doubtful}, which is ambiguous. {remedy}")
    return not months


def _seconds(match: re.Match[str], day_first: bool) -> float:
    a, _, b, c, hour, minute, second, half, zone, zone_minutes = match.groups()
    if a.isdigit() and len(a) == 4:
        year, month, day = a, b, c
    else:
        year, (day, month) = c, (b, a) if a.isalpha() or (_is_open(match) and not day_first) else (a, b)
    hours = int(hour or 0) % 12 + 12 * (half == "pm") if half else int(hour or 0)
    try:
        number = int(month) if month.isdigit() else 1 + [name.startswith(month) for name in _MONTHS].index(True)
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        moment = datetime(century + int(year), number, int(day), hours, int(minute or 0))
    except ValueError:
        return np.nan
    offset = 3600 * int(zone) + 60 * int(zone[0] + (zone_minutes or "0")) if zone else 0
    return (moment - _EPOCH).total_seconds() + float(second or 0) - offset


def dates(sheet: Sheet, groups: Sequence[list[str]]) -> list[Floats]:
    """Each text's seconds since 1970, or NaN."""
    matches = [[_DATE.fullmatch(text.lower()) for text in group] for group in groups]
    day_first = _day_first(sheet, [each for group in matches for each in group if each and _is_open(each)])
    return [np.array([_seconds(each, day_first) if each else np.nan for each in group], float) for group in matches]


def _elapsed(origin: Floats, moment: Floats, unit: str) -> Floats:
    """Years and months go by the calendar, so that a visit on an anniversary is at a whole age."""
    if unit not in ("year", "month"):
        return (moment - origin) / SECONDS[unit]
    step, known = 12 if unit == "year" else 1, ~np.isnan(moment - origin)
    origin, moment = np.where(known, origin, 0), np.where(known, moment, 0)
    first, last = (np.floor(each).astype("i8").astype("M8[s]").astype("M8[M]") for each in (origin, moment))

    def begins(month: NDArray[np.datetime64]) -> Floats:
        return month.astype("M8[s]").astype("i8").astype(float)

    def anniversary(count: NDArray[np.int64]) -> Floats:
        """In a month too short for it, on the last day."""
        month, following = (first + (step * count + more).astype("m8[M]") for more in (0, 1))
        return np.minimum(begins(month) + origin - begins(first), begins(following) - _DAY + origin % _DAY)

    count = (last - first).astype("i8") // step
    count -= anniversary(count) > moment
    before, after = anniversary(count), anniversary(count + 1)
    return np.where(known, count + (moment - before) / (after - before), np.nan)


def times(sheet: Sheet, texts: dict[str, list[str]], plain: Sequence[str] = ()) -> dict[str, Floats]:
    """By row, or NaN, for each role's texts. A date is measured from the row's `start`, unless its role is `plain`."""
    values = dict(zip(texts, numbers(sheet, list(texts.values())), strict=True))
    found = {role: own[sheet.columns[role].codes] for role, own in values.items()}
    others = {
        role: [text if unknown else "" for text, unknown in zip(own, np.isnan(values[role]).tolist(), strict=True)]
        for role, own in texts.items()
        if role not in plain
    }
    example = next((text for own in others.values() for text in own if text and _DATE.fullmatch(text.lower())), None)
    start, unit = sheet.columns.get("start"), sheet.options.time_unit or (example and sheet.options.study_unit)
    if example and not (start and unit):
        needs = ['a time_unit, such as "days"'] * (not unit) + [
            "a column of start dates, named start or in columns.start"
        ] * (not start)
        raise RecordsError(f"has the date {example}, and so needs {' and '.join(needs)}.")
    if start and unit:
        origins, *moments = dates(sheet, [start.texts, *others.values()])
        origin = origins[start.codes]
        sheet.refuse(start, np.isnan(origin), "which is not a date.")
        sheet.refuse(
            sheet.columns["time"], ~np.isnan(found["time"]), "but with a start and a time_unit it must be a date."
        )
        for role, own in zip(others, moments, strict=True):
            elapsed = _elapsed(origin, own[sheet.columns[role].codes], unit)
            found[role] = np.where(np.isnan(found[role]), elapsed, found[role])
    clock = sheet.columns["time"]
    sheet.refuse(
        clock, np.isnan(found["time"]) & sheet.sound, f"which is not a {'date' if start and unit else 'number'}."
    )
    sheet.refuse(clock, found["time"] < 0, "which is before the start.")
    return found
