"""Reads the numbers and the dates of a table as ages of its systems, and checks that they are in order."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from preposterior.analyses.autopsy.records import Findings
from preposterior.analyses.autopsy.table.columns import COUNT, ENTRY, LAST_OK, START, TIME, Coding
from preposterior.analyses.autopsy.table.findings import ComponentCells, codes_remedy
from preposterior.arrays import Flags, Floats
from preposterior.columns.covariates import covariate_role
from preposterior.records.sheet import Column, Sheet
from preposterior.records.times import Times, times
from preposterior_kernels.autopsy.findings import BEFORE, SEEN

# Two ages that differ by less than this share are the same age, apart from rounding.
ROUNDING = 1e-12
_INFINITE = frozenset({"inf", "+inf", "infinity", "+infinity", "∞"})
_MINUS_INFINITE = frozenset({"-inf", "-infinity", "-∞"})


class Ages(NamedTuple):
    """The ages in a table, by record. They mean nothing in a record that has a fault."""

    time: Floats
    # The record has no time, or an infinite one. It still worked at its `last_ok`, which stands in for the time.
    is_open: Flags
    times: Times  # all the numbers by role, of which those of a life table's columns are yet to be checked


def read_ages(sheet: Sheet, cells_by_role: Mapping[str, ComponentCells], coding: Coding) -> Ages:
    """Read all the numbers and dates. A bad time of a record is noted as a fault in the sheet."""
    # The columns are read together, so that they all have one decimal mark and one order of day and month.
    plain_roles = [COUNT, *map(covariate_role, coding.covariates)]
    texts = {
        role: _filled(sheet.columns[role]) for role in (TIME, ENTRY, LAST_OK, *plain_roles) if role in sheet.columns
    }
    all_times = times(sheet, texts | {role: cells.time_texts for role, cells in cells_by_role.items()}, plain_roles)
    _ask_about_plain_start(sheet, all_times, coding)

    column = sheet.columns[TIME]
    time = all_times.values[TIME]
    has_no_time = ~np.array(texts[TIME], bool)[column.codes]
    is_open = np.zeros(len(time), bool)
    if LAST_OK in sheet.columns:
        last_ok = all_times.values[LAST_OK]
        last_ok[sheet.columns[LAST_OK].holds_any(_MINUS_INFINITE)[sheet.columns[LAST_OK].codes]] = 0.0
        is_open = (has_no_time | all_times.is_listed[TIME]) & (last_ok >= 0)
        time = np.where(is_open, last_ok, time)
        has_no_time = has_no_time & ~is_open
    cause = "which is not a number or a date. Give when it was last seen working, here or in a column last_ok."
    sheet.refuse(column, has_no_time, cause)
    return Ages(time, is_open, all_times)


def _filled(column: Column) -> list[str]:
    """Return a column's texts, with an empty one for each that gives no finite value."""
    is_void = column.missing | np.fromiter(map(_INFINITE.__contains__, map(str.lower, column.texts)), bool)
    return ["" if void else text for text, void in zip(column.texts, is_void.tolist(), strict=True)]


def _ask_about_plain_start(sheet: Sheet, times: Times, coding: Coding) -> None:
    """Other tools call the age at entry `start`."""
    is_settled = START in coding.columns or ENTRY in sheet.columns or sheet.times_are_open
    if times.plain_starts is not None and np.nan_to_num(times.plain_starts).any() and not is_settled:
        name = sheet.columns[START].name
        sheet.ask(
            f"has plain numbers in {name}. If they are the ages at which watching began, set columns = "
            f'{{ entry = "{name}" }}. If each system was new then, set columns = {{ start = "{name}" }}.'
        )


def finding_times(
    sheet: Sheet, cells_by_component: Sequence[tuple[int, str, ComponentCells]], ages: Ages, finding: Findings
) -> Floats:
    """Return the age (record, component) of each finding: the cell's if that is earlier, and otherwise the record's.

    Each of the cells comes with its component's number and its role. A failure that is dated at the start happened
    within that day or year, and its `finding` is changed to say so.
    """
    time = ages.time
    all_ages = np.repeat(time[:, None], finding.shape[1], axis=1)
    # A bad start leaves every date in its row without an age, and has been reported already.
    has_time = sheet.sound & ~np.isnan(time)
    for number, role, cells in cells_by_component:
        gives_age = np.array(cells.time_texts, bool)[cells.column.codes]
        cell_age = ages.times.values[role]
        is_unread = gives_age & np.isnan(cell_age) & has_time
        remedy = codes_remedy(cells.column, is_unread)
        sheet.refuse(cells.column, is_unread, f"which is none of ok, failed, a time, <=time and ?. {remedy}")

        is_at_start = (cell_age == 0) & (np.asarray(ages.times.span) > 0)
        cell_age = np.where(is_at_start, np.minimum(ages.times.span, time), cell_age)
        finding[is_at_start & (finding[:, number] == SEEN), number] = BEFORE
        sheet.refuse_time(cells.column, cell_age <= 0, "but nothing can fail at or before the start.")
        sheet.refuse_time(cells.column, cell_age > time * (1 + ROUNDING), "which is after the record's time.")
        all_ages[:, number] = np.where(cell_age < time * (1 - ROUNDING), cell_age, time)
    return all_ages
