"""Says how a table of visits was read, and warns of unused columns that seem to have a role."""

import numpy as np

from preposterior.analyses.fleet.records.log_ends import UNTIL
from preposterior.analyses.fleet.records.rows import Conventions, Rows
from preposterior.analyses.fleet.records.work import WORK, job_role
from preposterior.columns.account import Reading, reading_of
from preposterior.columns.covariates import covariate_role
from preposterior.columns.oversights import START_WORDS, Hint, check_unused_columns, holds_moments, holds_no_flags
from preposterior.errors import counted, listed
from preposterior.fits.visits import Visits
from preposterior.records.sheet import Sheet

_WORK_WORDS = (
    r"work|jobs?|actions?|interventions?|repair\w*|rehab\w*|replac\w*|renew\w*|relin\w*|refurb\w*|overhaul\w*|maint\w*"
    r"|serviced"
)
_COVARIATE_WORDS = r"material|diameter|size|type|kind|make|model|manufacturer|vendor|soil|traffic|load|region|site"
_WORK = Hint(
    "work on the units",
    'To use it, say in work what state each job leaves, as in work = { "{name}" = STATE } for a column of dates. '
    "A column of the jobs' names is named work, or in columns.work.",
    _WORK_WORDS,
)
_START = Hint(
    "when the units were new",
    'If the times are not ages already, set columns = { start = "{name}" }.',
    START_WORDS,
    holds_no_flags,
)
_COUNT = Hint(
    "a number of units",
    "Each row here is one unit, so give every unit its own rows. Only the life tables of autopsy take a count.",
    r"count|counts|quantity|qty|frequency",
)
_COVARIATE = Hint(
    "something that sets the units apart",
    'To learn its effect, list it in covariates, as in covariates = ["{name}"].',
    _COVARIATE_WORDS,
)
_MOMENTS = Hint(
    "dates or years",
    "Name it in columns.start if it says when the units were new, in work if it dates a job, or in columns.time if it "
    "dates the visits.",
    contents=holds_moments,
)
_YEAR_IN_NAME = Hint(
    "the readings of one year",
    "A wide table is read only if it has no column for time, and then its headers must be bare years or dates.",
    r"(19|20)[0-9]{2}",
)
_MEANINGS = {
    "unit": "the unit",
    "time": "the time of the visit",
    "state": "the state that was read",
    "value": "the value that was measured",
    "start": "when the unit was new",
    UNTIL: "when the log ends, on that scale",
    WORK: "the job that was done",
}


def reading_of_visits(
    sheet: Sheet,
    rows: Rows,
    conventions: Conventions,
    visits: Visits,
    *,
    group_use: str,
    is_fit: bool,
) -> Reading:
    """Return the account of a table with all its notes. `group_use` says what the column `group` serves for."""
    hints = [_START, _COUNT, _YEAR_IN_NAME, _MOMENTS]
    if is_fit:
        hints = [_START, _WORK, _COUNT, _YEAR_IN_NAME, _MOMENTS]
        if not conventions.covariates:
            hints.append(_COVARIATE)
    if "start" in sheet.columns or "start" in conventions.turned_off:
        hints.remove(_START)
    check_unused_columns(sheet, hints, conventions.turned_off)

    meanings = {**_MEANINGS, "group": f"the unit's group, {group_use}"}
    meanings |= {job_role(name): "the time of a job" for name in conventions.work}
    for column in rows.covariates:
        kind = f"with the levels {listed(column.levels)}" if column.levels else "of numbers"
        meanings[covariate_role(column.name)] = f"a covariate {kind}"
    counts = [counted(len(visits.unit_labels), "unit"), counted(int(np.isfinite(visits.reading).sum()), "reading")]
    if is_fit:
        has_moved = ~visits.is_first & (np.diff(visits.reading, prepend=0) != 0)
        to_worst = np.count_nonzero(has_moved & (visits.reading == 0))
        counts.append(f"{counted(int(has_moved.sum()), 'move')} between readings ({to_worst:,} to the worst state)")
    if conventions.work:
        counts.append(counted(len(visits.jobs.unit), "job"))
    return reading_of(sheet, rows.times, counts, meanings)
