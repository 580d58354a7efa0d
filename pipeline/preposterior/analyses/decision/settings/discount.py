"""Reads the key `discount`, and refuses one that seems to be a percentage, a factor, or for another unit of time."""

import math
import re

from preposterior.study.checking import Problem, shown
from preposterior.time_units import SECONDS, unit_named

_PERCENTAGE = re.compile(r"([0-9]+(?:[.,][0-9]+)?) ?%(?: ?(?:a |an |per |each |/ ?|p\.)(\S+))?")
_MOST_IN_A_YEAR = 0.3
_MOST_IN_ANOTHER_UNIT = 0.5


def read_discount(written: object, time_unit: str) -> float:
    """Return the discount for one of the study's units of time."""
    unit = unit_named(time_unit)
    if isinstance(written, int | float) and not isinstance(written, bool) and 0 <= written < math.inf:
        _refuse_if_too_great(written, float(written), unit)
        return float(written)
    match = _PERCENTAGE.fullmatch(written.strip().lower()) if isinstance(written, str) else None
    if match is None or (match[2] and unit_named(match[2]) is None):
        raise Problem(f'is {shown(written)}, but should be a share such as 0.07, or "7%" or "7% a year".', "discount")
    share = float(match[1].replace(",", ".") + "e-2")
    period = unit_named(match[2] or "")
    if period is None and unit not in (None, "year"):
        _refuse_if_too_great(written, share, unit)
    if period is None or period == unit:
        return share
    if unit is None:
        raise Problem(f'is {shown(written)}, which needs a time_unit of the calendar, such as "years".', "discount")
    return math.expm1(math.log1p(share) * SECONDS[unit] / SECONDS[period])


def _refuse_if_too_great(written: object, share: float, unit: str | None) -> None:
    if unit is None:
        is_too_great = share > _MOST_IN_ANOTHER_UNIT
    else:
        is_too_great = math.log1p(share) * SECONDS["year"] / SECONDS[unit] > math.log1p(_MOST_IN_A_YEAR)
    if not is_too_great:
        return
    period = f" a {unit}" if unit else ""
    sentences = [f"is {shown(written)}, which means {100 * share:g}% for each {unit or 'unit of time'}."]
    a_year = " a year" if unit else ""
    if share >= 1:
        sentences.append(f'For {share:g}%, write discount = "{share:g}%{a_year}".')
    elif share > _MOST_IN_ANOTHER_UNIT:
        sentences.append(f'For a factor of {share:g}, write discount = "{100 * (1 / share - 1):.5g}%{period}".')
    elif unit != "year":
        sentences.append(f'If it is for a year, write discount = "{100 * share:g}% a year".')
    sentences.append(f'If it is meant, write discount = "{100 * share:g}%{period}".')
    raise Problem(" ".join(sentences), "discount")
