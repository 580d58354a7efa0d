"""The units of time, and the ways in which a study or a header names one."""

import re

DAY = 86_400
YEAR = 365.25 * DAY
# The length of each unit of time. The lengths of the month and the year serve only for durations, not for dates.
SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": DAY, "week": 7 * DAY, "month": YEAR / 12, "year": YEAR}
_SHORT_NAMES = {
    "second": ("s", "sec", "secs"),
    "minute": ("min", "mins"),
    "hour": ("h", "hr", "hrs"),
    "day": ("d",),
    "week": ("w", "wk", "wks"),
    "month": ("mo", "mos", "mth", "mths"),
    "year": ("a", "y", "yr", "yrs"),
}
_UNIT_OF_NAME = {name: unit for unit, names in _SHORT_NAMES.items() for name in (unit, f"{unit}s", *names)}
IN_BRACKETS = re.compile(r" ?[(\[]([^()\[\]]*)[)\]]$")
# These measure use or multiples of a unit, and so cannot be converted to the study's unit.
_OTHER_MEASURE = re.compile(r"\b(?:km|mi|miles|cycles|starts|kh|m|thousands?|x?10{2,}|10\^[0-9])\b")


def unit_named(name: str) -> str | None:
    """Return the unit of time that a word such as "Years" or "hrs" names, in the singular."""
    return _UNIT_OF_NAME.get(name.strip(" .").lower())


def unit_in_header(header: str) -> str | None:
    """Return the unit of time in a header such as "Age (h)", "age_months" or "RunHours".

    Outside brackets a unit must be plural, or short and the last of several words. So "year built" has none.
    """
    bracket = IN_BRACKETS.search(header)
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", header)
    names = [word for word in words if len(word) > 2 and word.lower().endswith("s")]
    if bracket:
        names = [*bracket[1].split(), *names]
    elif len(words) > 1 and words[-1].lower() in ("h", "hr", "d", "wk", "mo", "yr"):
        names.append(words[-1])
    return next(filter(None, map(unit_named, names)), None)


def other_measure_in_header(header: str) -> str | None:
    """Return what a header has in brackets if that is a measure such as "km" or "1000 h", and no plain unit of time."""
    bracket = IN_BRACKETS.search(header)
    return bracket[1] if bracket and _OTHER_MEASURE.search(bracket[1].lower()) else None
