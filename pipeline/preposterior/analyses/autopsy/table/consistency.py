"""Refuses the records that the system's structure rules out, and says why."""

from collections.abc import Sequence

import numpy as np

from preposterior.analyses.autopsy.binary_diagram import BinaryDiagram
from preposterior.analyses.autopsy.circuits import Pattern, distinct_patterns
from preposterior.analyses.autopsy.pieces import possible_pieces
from preposterior.analyses.autopsy.records import CountedRecords
from preposterior.records.sheet import Sheet
from preposterior_kernels.autopsy.findings import FAILED, OK, SEEN


def refuse_impossible(
    sheet: Sheet, rows: CountedRecords, diagram: BinaryDiagram, component_names: Sequence[str]
) -> None:
    """Note a fault in each record whose likelihood is 0 whatever the lifetimes are, unless it has a fault already.

    While there is a question, the records have only a provisional reading, and are not checked.
    """
    checked = np.flatnonzero(sheet.sound & (rows.counts > 0) & (not sheet.questions))
    if len(component_names) == 1:
        # A lone component that is in the state of its system can have any ages.
        agrees = rows.records.finding[checked, 0] == np.where(rows.records.system_failed[checked], FAILED, OK)
        checked = checked[~agrees]
    possible = checked[possible_pieces(rows.records.at(checked), diagram).record_of_piece]
    impossible = np.setdiff1d(checked, possible)
    patterns, pattern_of_record = distinct_patterns(rows.records.at(impossible))
    for number, pattern in enumerate(patterns):
        sheet.fault(impossible[pattern_of_record == number], _why_impossible(pattern, diagram, component_names))


def _why_impossible(pattern: Pattern, diagram: BinaryDiagram, component_names: Sequence[str]) -> str:
    if not pattern.system_failed:
        return "the system is ok, but its failed components stop it."

    is_known_to_work = np.equal(pattern.findings, OK)
    if diagram.reliability(is_known_to_work.astype(float)) > 0:
        return "the system failed, but its failed components do not stop it."

    causes = [name for name, finding in zip(component_names, pattern.findings, strict=True) if finding == SEEN]
    if len(causes) > 1:
        names = " and ".join(causes)
        return f"{names} both fail at the record's time. Give the earlier time, or write failed for both."
    if causes:
        return f"{causes[0]} fails at the record's time, but cannot have been what stopped the system."
    return "no component can have stopped the system at that time: with these failures it would have stopped earlier."
