"""Finds the records that a model cannot explain, and words the error or the note about them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from preposterior.analyses.fleet.likelihood.panel import Panel
from preposterior.analyses.fleet.records.ages import HINT_ABOUT_GAPS
from preposterior.analyses.fleet.records.table import VisitTable
from preposterior.arrays import Integers
from preposterior.errors import TooLargeError, counted, listed
from preposterior.fits.fitted_model import Fleet
from preposterior.fits.histories import MOST_MAINTENANCES
from preposterior.fits.unit_model import UnitModel
from preposterior.fits.visits import Covariates, SetReadings, Visits
from preposterior.records.sheet import Sheet
from preposterior.study.checking import Problem

_MOST_EXAMPLES = 5
_MOST_KINDS = 6


@dataclass(frozen=True)
class ImpossibleRecords:
    """The `intervals` of a panel that end in an impossible record. The states go by their names, if they have any."""

    sheet: Sheet
    table: VisitTable
    panel: Panel
    intervals: Integers
    state_names: Sequence[str]

    @property
    def units(self) -> Integers:
        return np.unique(self.panel.intervals.unit[self.intervals])

    def by_unit(self) -> dict[int, str]:
        """Return the first impossible record of each of these units."""
        units, first = np.unique(self.panel.intervals.unit[self.intervals], return_index=True)
        return dict(zip(units.tolist(), map(self._example, self.intervals[first].tolist()), strict=True))

    def note(self) -> str:
        """Return the warning that these units are left out."""
        labels = [self.table.visits.unit_labels[unit] for unit in self.units.tolist()]
        return (
            f"The model cannot explain {len(labels):,} of the {counted(len(self.table.visits.unit_labels), 'unit')}, "
            f"which are left out: {listed(labels)}. Their records go {self._kinds()}. Those units are not a random "
            "sample, so the rates may be biased."
        )

    def error(self) -> str:
        """Return a summary by kind, a few examples and the choices, as a sentence whose subject is the table."""
        count = counted(len(self.intervals), "impossible record")
        lines = [f"has {count} in {counted(len(self.units), 'unit')}. They go {self._kinds()}."]
        examples = self.intervals[:_MOST_EXAMPLES].tolist()
        if len(examples) < len(self.intervals):
            lines[0] += " For example:"
        lines += [f"  {self._example(interval)}" for interval in examples]
        if self._looks_like_gaps():
            lines.append(HINT_ABOUT_GAPS)
        wider = "list more pairs in misreads" if self.panel.model.misreads else 'set misreads = "neighbours"'
        lines += [
            "Correct the records, or choose:",
            f"  If a reading can be wrong, {wider}.",
            "  If units were repaired or replaced, give the dated jobs in work.",
            "  If units really change like this with no record of why, add moves, such as moves back. But misreads "
            "that are taken for moves make the rates far too high.",
            '  Or set impossible = "leave-out" to fit the other units, which may bias the rates.',
        ]
        return "\n".join(lines)

    def _kinds(self) -> str:
        model = self.panel.model
        names = self.state_names or model.state_labels
        intervals = self.panel.intervals
        before = intervals.before[self.intervals].tolist()
        after = intervals.after[self.intervals].tolist()
        is_at_once = (intervals.since == intervals.until)[self.intervals].tolist()
        phrases = []
        for (source, target, at_once), count in Counter(zip(before, after, is_at_once, strict=True)).most_common():
            when = " at one time" if at_once else ""
            phrases.append(f"from {names[source]} to {names[target]}{when} ({count:,})")
        return listed(phrases, _MOST_KINDS)

    def _example(self, interval: int) -> str:
        last_visit = self.panel.intervals.visit[interval]
        is_from_age_zero = self.panel.model.likelihood == "marginal" or self.table.visits.is_first[last_visit]
        first_visit = last_visit if is_from_age_zero else last_visit - 1
        rows = self.sheet.rows_of(self.table.records[first_visit : last_visit + 1])
        return f"{rows}: {self.panel.why_impossible(interval, self.state_names)}"

    def _looks_like_gaps(self) -> bool:
        """Return whether a unit at fault has two readings at one time, or rows that go back in time."""
        visits = self.table.visits
        goes_back = np.diff(self.sheet.rows[self.table.records], prepend=0) < 0
        is_suspect = ~visits.is_first & (goes_back | (np.diff(visits.age, prepend=0) == 0))
        return bool(np.isin(self.units, visits.unit[is_suspect]).any())


def impossible_records(
    sheet: Sheet, table: VisitTable, model: UnitModel, state_names: Sequence[str]
) -> ImpossibleRecords | None:
    """Return the records that the model cannot explain, if there are any. Refuse a table that leaves nothing to fit."""
    visits = table.visits
    if sheet.times_are_open:
        return None
    has_interval_from_start = model.start is not None and visits.age.any()
    if visits.is_first.all() and not has_interval_from_start:
        # Bad rows have been left out, and may be the real cause.
        sheet.finish()
        sheet.stop(
            "has no reading."
            if not len(visits.age)
            else "has no unit with two visits. If the state at time 0 is known, give it as start."
        )
    # What is possible does not depend on the group, so one group's tree serves for all.
    model = replace(model, group_pooling="complete")
    order_decides = not model.is_maintained and not len(visits.jobs.unit) and not model.censored
    if order_decides and not Panel(Fleet(model, _one_of_each_history(visits))).is_impossible.any():
        return None
    try:
        panel = Panel(Fleet(model, visits))
    except TooLargeError:
        cause = f"makes over {MOST_MAINTENANCES:,} maintenances between the visits. Check its unit."
        raise Problem(cause, "maintenance", "every") from None
    for reading in panel.impossible_set_readings()[:1].tolist():
        unit = visits.unit_labels[visits.set_readings.unit[reading]]
        sheet.ask(
            f"has a reading for unit {unit} at time {visits.set_readings.age[reading]:g} that stands for states which "
            "its earlier records rule out. Correct it, or list more states for it in censored."
        )
    has_no_fault_yet = sheet.sound[table.records[panel.intervals.visit]]
    intervals = np.flatnonzero(panel.is_impossible & has_no_fault_yet)
    return ImpossibleRecords(sheet, table, panel, intervals, state_names) if len(intervals) else None


def _one_of_each_history(visits: Visits) -> Visits:
    """Return the visits of one unit for each sequence of readings, which in a large fleet are a small part of all.

    A sequence also says which of its readings are at the age of the one before. It is known by a random hash.
    """
    first_visits = np.flatnonzero(visits.is_first)
    sequence = visits.is_first.cumsum() - 1
    position = np.arange(len(sequence)) - first_visits[sequence]
    has_aged = visits.age != np.where(position == 0, 0, np.roll(visits.age, 1))
    weights = np.random.default_rng(0).integers(2**62, size=position.max() + 1)
    hashes = np.add.reduceat(weights[position] * (2 * visits.state + has_aged + 1), first_visits)
    is_kept = np.zeros(len(first_visits), bool)
    is_kept[np.unique(hashes, return_index=True)[1]] = True
    return replace(visits.select(is_kept[sequence]), set_readings=SetReadings(), covariates=Covariates())
