"""What `impute` and `deterioration` share in reading a table of visits, and the check of the visits against a model."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from preposterior.analyses.fleet.fleet import why_impossible
from preposterior.analyses.fleet.likelihood import Panel
from preposterior.analyses.fleet.model import FleetModel
from preposterior.analyses.fleet.records.ages import HINT_ABOUT_GAPS
from preposterior.analyses.fleet.records.table import VisitTable
from preposterior.analyses.fleet.transition_table import MOST_MAINTENANCES
from preposterior.errors import TooLargeError
from preposterior.records.sheet import RecordsError, Sheet, Wanted
from preposterior.stage.data import OnRecords
from preposterior.study.checking import Number, Problem
from preposterior.study.components import MOST_STATES

Cuts = Annotated[list[Number], Field(min_length=1, max_length=MOST_STATES - 1)]
ReadingRole = Literal["state", "value"]


def rising(values: Sequence[float], key: str) -> tuple[float, ...]:
    """Return the list that is written at this key, or raise a Problem unless it rises."""
    if any(earlier >= later for earlier, later in pairwise(values)):
        raise Problem("must rise from each value to the next.", key)
    return tuple(float(value) for value in values)


def visit_columns(settings: OnRecords, reading: ReadingRole, *, needs_group: bool, words: Sequence[str] = ()) -> Wanted:
    """Return the columns of a table of visits, whose readings are states or values."""
    roles = {role: role for role in ("unit", "time", reading, "group", "start")}
    optional = ["start"] if needs_group else ["start", "group"]
    return settings.wanted_columns(roles, optional, words)


def check_against_model(sheet: Sheet, table: VisitTable, model: FleetModel, state_names: Sequence[str]) -> None:
    """Refuse a table that leaves nothing to fit, and note a fault in each pair of rows that the model cannot join."""
    visits = table.visits
    is_first = visits.is_first
    has_interval_from_start = model.start is not None and visits.age.any()
    if is_first.all() and not has_interval_from_start:
        # Bad rows have been left out, and may be the real cause.
        sheet.finish()
        raise RecordsError("has no unit with two visits. If the state at time 0 is known, give it as start.")

    try:
        # What is possible does not depend on the group, so one group's table serves for all.
        panel = Panel(replace(model, group_pooling="complete"), visits)
    except TooLargeError:
        cause = f"makes over {MOST_MAINTENANCES:,} maintenances between the visits. Check its unit."
        raise Problem(cause, "maintenance", "every") from None

    stands_above_earlier_visit = ~is_first & (np.diff(table.records, prepend=0) < 0)
    units_out_of_order = set(visits.unit[stands_above_earlier_visit].tolist())
    has_no_fault_yet = sheet.sound[table.records[panel.intervals.visit]]
    for interval in np.flatnonzero(panel.is_impossible & has_no_fault_yet).tolist():
        cause = why_impossible(panel, interval, state_names)
        if panel.intervals.unit[interval] in units_out_of_order:
            cause += f" {HINT_ABOUT_GAPS}"
        last_visit = panel.intervals.visit[interval]
        is_from_age_zero = model.likelihood == "marginal" or is_first[last_visit]
        first_visit = last_visit if is_from_age_zero else last_visit - 1
        sheet.fault(table.records[first_visit : last_visit + 1], cause)
