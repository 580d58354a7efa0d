"""Reads the jobs, which are named in the column `work` or dated in a column that has the job's name."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.errors import counted, listed
from preposterior.records.date_doubts import today
from preposterior.records.sheet import Column, Sheet, folded
from preposterior.records.times import Times

WORK = "work"
_NO_JOB = -1
_UNKNOWN_JOB = -2
# A job is absurdly late if it follows the last visit by this many times the span of the records.
_MOST_SPANS_LATE = 20
_WORDS_FOR_NO_JOB = ("no", "0", "false", "nothing")


class JobCells(NamedTuple):
    """The jobs in a table. Each array is (job,)."""

    record: Integers
    age: Floats
    state: Integers


def job_role(name: str) -> str:
    """Return the role of the column that dates the jobs of this name."""
    return f"job {name}"


def job_texts(sheet: Sheet, role: str) -> list[str]:
    """Return the texts of a column that dates a job, with an empty one for each that the user lists as missing."""
    column = sheet.columns[role]
    is_listed = column.holds_any(sheet.options.missing).tolist()
    return ["" if listed else text for text, listed in zip(column.texts, is_listed, strict=True)]


def read_jobs(sheet: Sheet, times: Times, state_after: Mapping[str, int]) -> JobCells:
    """Return every job. `state_after` has the state in which each kind of job leaves a unit."""
    lists = [JobCells(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64))]
    if WORK in sheet.columns:
        lists.append(_named_jobs(sheet, times.values["time"], state_after))
    for name, state in state_after.items():
        if job_role(name) in sheet.columns:
            lists.append(_dated_jobs(sheet, times, job_role(name), state))
        elif WORK not in sheet.columns:
            sheet.ask(
                f"has no column for the job {name!r} in work. Name the jobs in a column work, or in columns.work, or "
                f"date this one in a column named {name!r}."
            )
    _note_jobs_never_done(sheet, state_after)
    return JobCells._make(np.concatenate(arrays) for arrays in zip(*lists, strict=True))


def _named_jobs(sheet: Sheet, ages: Floats, state_after: Mapping[str, int]) -> JobCells:
    column = sheet.columns[WORK]
    if sheet.dated_headers:
        sheet.ask(
            f"is wide, so the jobs in its column {column.name} have no time. Date each kind of job in a column that "
            "has the job's name."
        )
    state_of_job = {folded(name): state for name, state in state_after.items()}
    state_by_text = []
    for text, is_missing in zip(column.texts, column.missing | column.holds_any(sheet.options.missing), strict=True):
        means_no_job = is_missing or folded(text) in _WORDS_FOR_NO_JOB
        state_by_text.append(state_of_job.get(folded(text), _NO_JOB if means_no_job else _UNKNOWN_JOB))
    states = np.array(state_by_text)[column.codes]
    known_jobs = listed(list(state_after))
    sheet.refuse(column, states == _UNKNOWN_JOB, f"which is none of the jobs in work: those are {known_jobs}.")
    records = np.flatnonzero(states >= 0)
    return JobCells(records, ages[records], states[records])


def _dated_jobs(sheet: Sheet, times: Times, role: str, state: int) -> JobCells:
    column = sheet.columns[role]
    ages = times.values[role]
    is_blank = (column.missing | column.holds_any(sheet.options.missing))[column.codes] | times.is_listed[role]
    is_unread = np.isnan(ages) & ~is_blank & sheet.sound & ~np.isnan(times.values["time"])
    _refuse_job(sheet, column, is_unread, "which is not a time like the others in the table.")
    _refuse_job(sheet, column, (ages < 0) & times.are_ages, "which is before the start.")
    if {text for text in column.texts if text} == {"0", "1"}:
        sheet.ask(
            f"has only 0 and 1 in the column {column.name}, which should hold the times of that job. To mark the "
            "visits at which it was done, write the job's name in a column work."
        )
    _check_late_jobs(sheet, times, role)
    records = np.flatnonzero(~np.isnan(ages))
    return JobCells(records, ages[records], np.full(len(records), state))


def _refuse_job(sheet: Sheet, column: Column, wrong: Flags, cause: str) -> None:
    cell = column.shown(int(wrong.argmax()))
    value = cell.strip("'") if cell.strip("'").isdigit() else cell
    sheet.refuse_time(column, wrong, f"{cause} If it means that there was no such job, set missing = [{value}].")


def _check_late_jobs(sheet: Sheet, times: Times, role: str) -> None:
    """Look at the jobs after the table's last visit. One in the future is a doubt, and one absurdly late a fault."""
    column = sheet.columns[role]
    # Ages from different starts are compared as times since one date.
    origins = 0.0 if times.calendar is None else times.calendar.time_of_dates(np.zeros(1))
    visit_times = times.values["time"] - origins
    if np.isnan(visit_times).all():
        return
    lateness = times.values[role] - origins - np.nanmax(visit_times)
    span = np.nanmax(times.values["time"]) if times.are_ages else np.nanmax(visit_times) - np.nanmin(visit_times)
    is_absurd = (lateness > _MOST_SPANS_LATE * span) & (span > 0)
    _refuse_job(sheet, column, is_absurd, "which is far beyond every visit.")
    is_late = (lateness > 0) & ~is_absurd
    sheet.remark(is_late, f"A job in {column.name} comes after the table's last visit, and counts as done: {{rows}}.")
    if times.calendar is not None and not sheet.times_are_open:
        is_ahead = is_late & (times.values[role] > times.calendar.time_of_dates(np.array([today()])))
        if is_ahead.any():
            question = (
                f"dates a job in {column.name} in the future, in {sheet.rows_of(is_ahead)}. Remove a planned job."
            )
            sheet.doubt("planned-work", question, "it is to count as done")


def _note_jobs_never_done(sheet: Sheet, state_after: Mapping[str, int]) -> None:
    named = set(map(folded, sheet.columns[WORK].texts)) if WORK in sheet.columns else set()
    never_done = []
    for name in state_after:
        column = sheet.columns.get(job_role(name))
        is_dated = column is not None and not column.missing.all()
        if not is_dated and folded(name) not in named:
            never_done.append(repr(name))
    if never_done:
        sheet.remarks.append(f"The table never has {counted(len(never_done), 'job')} in work: {listed(never_done)}.")
