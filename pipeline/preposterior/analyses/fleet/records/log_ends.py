"""Reads the key `until`: the moment up to which a table has every entry to an exact state.

It is a last record of each unit that can still move, and says that the unit has entered none since the record before.
"""

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.fits.unit_model import UnitModel
from preposterior.fits.visits import SetReadings, Visits
from preposterior.model.chain import adjacency
from preposterior.records.sheet import TYPED, Column, Sheet
from preposterior.records.times import AS_WRITTEN, Times
from preposterior.time_units import DAY, SECONDS

UNTIL = "until"
LAST_RECORD = "last-record"
ASK_FOR_UNTIL = (
    "has exact states, but does not say when its log ends. Set until to the time or date up to which every entry to "
    "them is recorded, or to a column with each unit's. If each log ends with its own last row, set "
    f'until = "{LAST_RECORD}".'
)
_ROUNDING = 1e-9


def add_log_end(sheet: Sheet, moment: float | str | None) -> None:
    """Give the sheet a column that has this moment in every row, so that it is read as the other times are."""
    if moment is not None:
        text = moment if isinstance(moment, str) else TYPED + f"{moment:.15g}"
        column = Column(UNTIL, [text], np.zeros(len(sheet.rows), np.int64), sheet.columns["time"].unit)
        sheet.columns = {**sheet.columns, UNTIL: column}


def _written_ends(sheet: Sheet, times: Times, units: Integers) -> Floats:
    """Return the end of the log in each record of the column `until`. `units` numbers each record's unit."""
    column = sheet.columns[UNTIL]
    ends = times.values[UNTIL]
    has_age = ~np.isnan(times.values["time"])
    sheet.refuse(
        column, np.isnan(ends) & ~column.missing[column.codes] & has_age, "which is not a time like the others."
    )
    if _day(times) and column.texts[0].startswith(TYPED) and not sheet.options.date_format:
        sheet.ask('has dates, so until must be a date too, as in until = "2024-12-31".')
    latest = _greatest(units.max() + 1, units, ends)[units]
    sheet.refuse_time(column, ends < latest, "but another row of that unit has a later one.")
    return ends


def _day(times: Times) -> float:
    """Return the length of a day if the times are dates, and otherwise 0."""
    if times.method == AS_WRITTEN or times.calendar is None or times.calendar.in_years:
        return 0.0
    return DAY / SECONDS[times.calendar.unit]


def log_ends(
    sheet: Sheet, times: Times, units: Integers, replaced_at: Floats, model: UnitModel, visits: Visits
) -> SetReadings:
    """Return the set readings, with a last one for each unit whose log goes on. `units` is by record of the sheet.

    With no column `until`, a log ends with its unit's last row, even if that has no reading.
    """
    column = sheet.columns.get(UNTIL, sheet.columns["time"])
    unit_count = len(visits.unit_labels)
    ends = _written_ends(sheet, times, units) if UNTIL in sheet.columns else times.values["time"]
    end = _greatest(unit_count, units, ends)

    last_reading = _greatest(unit_count, visits.unit, visits.age)
    last_job = _greatest(unit_count, visits.jobs.unit, visits.jobs.age)
    last_record = np.fmax(
        np.fmax(last_reading, last_job), _greatest(unit_count, visits.set_readings.unit, visits.set_readings.age)
    )
    # A log that ends on a day has all of that day.
    last_moment = end[units] + max(_day(times) - _ROUNDING, _ROUNDING)
    is_late = (times.values["time"] > last_moment) & (times.values["time"] <= last_record[units])
    sheet.refuse_time(sheet.columns["time"], is_late, f"which is after {column.name}, when the log ends.")

    has_record = ~np.isnan(last_reading)
    if model.start is not None:
        has_record = ~np.isin(np.arange(unit_count), visits.left_out)
    goes_on = has_record & (~_ends_in_final_state(model, visits) | (last_job >= last_reading))
    sheet.refuse(column, (goes_on & np.isnan(end))[units] & sheet.sound, "but that unit's log needs an end.")
    first_replaced = unit_count - len(replaced_at)
    end[first_replaced:] = np.minimum(end[first_replaced:], replaced_at)
    ended = np.flatnonzero(goes_on & (end > np.nan_to_num(last_record) + _ROUNDING))
    return visits.set_readings.with_log_ends(ended, end[ended])


def _greatest(unit_count: int, units: Integers, values: Floats) -> Floats:
    """Return the greatest of each unit's values, or NaN if it has none."""
    greatest = np.full(unit_count, np.nan)
    np.fmax.at(greatest, units, values)
    return greatest


def _ends_in_final_state(model: UnitModel, visits: Visits) -> Flags:
    """Return whether each unit's last reading shows for certain a state that nothing but a job can leave."""
    changes = adjacency(model.state_count, model.chain.moves + model.maintenance.outcomes)
    can_leave = (changes & ~np.eye(model.state_count, dtype=bool)).any(axis=1)
    is_final_reading = ~(can_leave @ model.possible_readings)
    is_final = np.zeros(len(visits.unit_labels), bool)
    is_final[visits.unit[visits.is_last]] = is_final_reading[visits.state[visits.is_last]]
    return is_final
