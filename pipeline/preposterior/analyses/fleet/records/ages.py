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
# The readings are smoother in the order of the ages if they change by less than this share as much.
_SMOOTHER = 0.9
# A visit comes just after a maintenance if it is late by a share of the cycle that lies between these.
_LEAST_LATENESS = 1e-9
_MOST_LATENESS = 0.03
# Late visits are a doubt if there are more than this number, plus this share of the visits after the first cycle.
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
    repeated = np.flatnonzero(is_repeated & (not sheet.times_are_open))
    if len(repeated):
        visit = repeated[0]
        unit = visits.unit_labels[visits.unit[visit]]
        noun = "record" if visits.reading[visit] == visits.reading[visit - 1] else reading_name
        cells = " and ".join(dict.fromkeys(map(reading_column.shown, records[visit - 1 : visit + 1])))
        cause = f"unit {unit} has two {noun}s at time {visits.age[visit]:g} ({cells}). Keep one. {HINT_ABOUT_GAPS}"
        sheet.fault(records[np.union1d(repeated - 1, repeated)], cause)


def doubt_gaps(sheet: Sheet, visits: Visits, records: Integers) -> None:
    """Ask whether some ages are the gaps between visits.

    The sign is that many units' rows go back in time, and that no sorting of the table explains it. Either every unit
    starts with its earliest time, which a shuffle would all but never do, or each unit's rows stand together, and its
    readings change as much from age to age as from row to row.
    """
    if (np.diff(records, prepend=-1)[~visits.is_first] > 0).all():
        return
    as_written = np.lexsort((records, visits.unit))
    is_later = ~visits.is_first
    goes_back = is_later & (np.diff(visits.age[as_written], prepend=0) < 0)
    backward_visits = as_written[goes_back]

    visits_per_unit = np.bincount(visits.unit)
    backward_units = len(np.unique(visits.unit[backward_visits]))
    if backward_units <= _SUSPICIOUS_SHARE * (visits_per_unit > 2).sum():
        return
    if np.log(visits_per_unit.clip(1)).sum() < _LEAST_LOG_ODDS or _is_sorted_otherwise(
        sheet, visits, records, as_written
    ):
        return

    def total_change(readings: Floats) -> float:
        return float(np.abs(np.diff(readings, prepend=0))[is_later].sum())

    all_start_with_earliest = (as_written[~is_later] == np.flatnonzero(~is_later)).all()
    changes_of_unit = np.count_nonzero(np.diff(visits.unit[np.argsort(records)]))
    units_stand_together = changes_of_unit < np.count_nonzero(visits_per_unit)
    is_smoother_by_age = total_change(visits.reading) < _SMOOTHER * total_change(visits.reading[as_written])
    if all_start_with_earliest or (units_stand_together and not is_smoother_by_age):
        unit = visits.unit_labels[visits.unit[backward_visits[0]]]
        question = f"goes back in time in {sheet.rows_of(records[backward_visits])}, as for unit {unit}."
        sheet.doubt("row-order", f"{question} {HINT_ABOUT_GAPS}", "they are ages")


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


def doubt_late_visits(sheet: Sheet, visits: Visits, every: float) -> None:
    """Ask if many visits come just after a maintenance, which is due at each multiple of `every`.

    A visit that was made before the work, but dated a little late, would be taken as made after it.
    """
    cycles = visits.age[visits.age > every] / every
    lateness = cycles % 1
    late_visits = np.count_nonzero((lateness > _LEAST_LATENESS) & (lateness < _MOST_LATENESS))
    if late_visits > _LATE_VISITS_ALLOWED + _LATE_SHARE_ALLOWED * len(cycles) and not sheet.times_are_open:
        sheet.doubt(
            "late-visits",
            f"has {late_visits:,} visits just after a maintenance is due. If they were made before the work, give them "
            "the time of the maintenance.",
            "they were made after it",
        )
