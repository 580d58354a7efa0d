"""Looks for signs that a table's times are not what they should be.

In the checks, `records` has the index in the sheet of each of the `visits`.
"""

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.fits.visits import Visits
from preposterior.records.sheet import Column, Sheet

HINT_ABOUT_GAPS = "If these are gaps between visits, give the times since the start instead."

# Gaps are suspected only if more than this share of the units with three or more visits go back in time.
_SUSPICIOUS_SHARE = 0.3
# They are also suspected only if a shuffle would put every unit's earliest visit first with a chance under exp(−12).
_LEAST_LOG_ODDS = 12
# A visit comes just after a maintenance if it is late by a share of the cycle that lies between these.
_LEAST_LATENESS = 1e-9
_MOST_LATENESS = 0.03
# Late visits get a note if there are more than this number, plus this share of the visits after the first cycle.
_LATE_VISITS_ALLOWED = 4
_LATE_SHARE_ALLOWED = 0.1


def refuse_repeated_ages(
    sheet: Sheet, visits: Visits, records: Integers, reading_column: Column, *, unless_equal: bool = False
) -> None:
    """Note a fault wherever a unit has two visits at one age, or with `unless_equal` two that differ."""
    is_repeated = ~visits.is_first & (np.diff(visits.age, prepend=0) == 0)
    if unless_equal:
        is_repeated &= np.diff(visits.reading, prepend=0) != 0
    reading_name = "value" if "value" in sheet.columns else "state"
    for visit in np.flatnonzero(is_repeated):
        both_records = records[visit - 1 : visit + 1]
        unit = visits.unit_labels[visits.unit[visit]]
        noun = "record" if visits.reading[visit] == visits.reading[visit - 1] else reading_name
        cells = " and ".join(dict.fromkeys(map(reading_column.shown, both_records)))
        cause = f"unit {unit} has two {noun}s at time {visits.age[visit]:g} ({cells}). Keep one. {HINT_ABOUT_GAPS}"
        sheet.fault(both_records, cause)


def check_for_gaps(sheet: Sheet, visits: Visits, records: Integers) -> list[str]:
    """Look for gaps between visits that are given in place of ages, and return any note.

    The sign is that many units' rows go back in time, and that no sorting of the table explains it. That is a fault if
    every unit starts with its earliest time, which a shuffle would all but never do. It gets only a note if each unit's
    rows merely stand together.
    """
    if sheet.dated_headers or not visits.has_ages:
        return []
    as_written = np.lexsort((records, visits.unit))
    is_later = ~visits.is_first
    goes_back = is_later & (np.diff(visits.age[as_written], prepend=0) < 0)
    backward_visits = as_written[goes_back]

    visits_per_unit = np.bincount(visits.unit)
    backward_units = len(np.unique(visits.unit[backward_visits]))
    if backward_units <= _SUSPICIOUS_SHARE * (visits_per_unit > 2).sum():
        return []
    if np.log(visits_per_unit.clip(1)).sum() < _LEAST_LOG_ODDS:
        return []
    if _is_sorted_otherwise(sheet, visits, records, as_written):
        return []

    def cause(visit: int) -> str:
        unit = visits.unit_labels[visits.unit[visit]]
        return f"unit {unit} goes back in time. {HINT_ABOUT_GAPS} Otherwise sort the rows by time."

    all_start_with_earliest = (as_written[~is_later] == np.flatnonzero(~is_later)).all()
    if all_start_with_earliest:
        for visit in backward_visits:
            sheet.fault([records[visit]], cause(visit))
        return []

    changes_of_unit = np.count_nonzero(np.diff(visits.unit[np.argsort(records)]))
    units_stand_together = changes_of_unit < np.count_nonzero(visits_per_unit)
    if not units_stand_together:
        return []
    first = backward_visits[0]
    return [f"In row {sheet.rows[records[first]]} and {len(backward_visits) - 1:,} more, {cause(first)}"]


def _is_sorted_otherwise(sheet: Sheet, visits: Visits, records: Integers, as_written: Integers) -> bool:
    """Return whether each unit's rows are in some order that a user may have chosen, rising or falling.

    `as_written` lists the visits by unit, and then in the order of the table.
    """
    time_column = sheet.columns["time"]
    _, rank_by_text = np.unique(time_column.texts, return_inverse=True)
    time_as_text = rank_by_text[time_column.codes[records]]

    is_later = ~visits.is_first
    text_steps = np.diff(time_as_text[as_written], prepend=0)[is_later]
    reading_steps = np.diff(visits.reading[as_written], prepend=0)[is_later]
    age_steps = np.diff(visits.age[as_written], prepend=0)
    # A table may have a row for the unit's start, and then its visits from the newest.
    is_third_or_later = is_later & np.roll(is_later, 1)
    return any(map(_run_one_way, (text_steps, reading_steps, age_steps[is_later], age_steps[is_third_or_later])))


def _run_one_way(steps: Floats | Integers) -> bool:
    """Return whether some of the steps are not 0, and those all have one sign."""
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def notes_on_late_visits(visits: Visits, every: float) -> list[str]:
    """Note if many visits come just after a maintenance, which is due at each multiple of `every`.

    A visit that was made before the work, but dated a little late, would be taken as made after it.
    """
    cycles = visits.age[visits.age > every] / every
    lateness = cycles % 1
    late_visits = np.count_nonzero((lateness > _LEAST_LATENESS) & (lateness < _MOST_LATENESS))
    if late_visits <= _LATE_VISITS_ALLOWED + _LATE_SHARE_ALLOWED * len(cycles):
        return []
    return [
        f"{late_visits:,} visits come just after a maintenance is due, and so count as made after the work. "
        "If they were made before it, give them the time of the maintenance."
    ]
