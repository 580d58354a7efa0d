"""Reads the key `at`: the date or year from which the times of all a fit's units are counted."""

from collections.abc import Callable

import numpy as np

from preposterior.analyses.fleet.settings.visit_tables import FleetRecords
from preposterior.arrays import Floats
from preposterior.records.calendar import could_be_years, date_text
from preposterior.records.dates import parse_dates
from preposterior.records.sheet import Options, Sheet
from preposterior.study.checking import Problem, shown
from preposterior.time_units import DAY

_YEAR_DECIMALS = 9


def ages_at(at: object, records: FleetRecords | None, stage: str, options: Callable[[], Options]) -> Floats:
    """Return each unit's age at a moment, in the records of the fit `stage`, which are read with these `options`."""
    calendar = records.calendar if records else None
    if calendar is None:
        raise Problem(
            f"is {shown(at)}, but the records of {stage} have only ages. It needs calendar times: dates or "
            'years, with the study\'s time_unit, such as "years".'
        )
    text = str(at).strip()
    if text.replace(".", "", 1).isdecimal():
        year = np.array([float(text)])
        if not could_be_years(year).all():
            raise Problem(f"is {shown(at)}, which is not a calendar year. Give a year or a date.")
        # The ages of the records are rounded too, and one at this very time must not seem later.
        ages = calendar.time_of_years(year)
        return ages.round(_YEAR_DECIMALS) if calendar.in_years else ages
    no_records = np.zeros(0, np.int64)
    sheet = Sheet({}, no_records, options())
    seconds = parse_dates(sheet, {"at": [text]})["at"].seconds
    if sheet.questions or np.isnan(seconds).any():
        raise Problem(f'is {shown(at)}, but should be a year, or a date such as "2030-01-31".')
    return calendar.time_of_dates(seconds)


def latest_moment(records: FleetRecords) -> str | None:
    """Return the year or the date of the latest visit or job, or None if the records have only ages."""
    calendar = records.calendar
    if calendar is None:
        return None
    visits = records.visits
    lists = (visits, visits.jobs, visits.set_readings)
    unit = np.concatenate([each.unit for each in lists])
    latest = calendar.of_records(unit).moments_of(np.concatenate([each.age for each in lists])).max()
    return f"{latest:.13g}" if calendar.in_years else date_text(np.ceil(latest / DAY) * DAY)
