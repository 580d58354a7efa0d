"""Cuts a record whose failure lies in an interval into pieces, within each of which the findings mean one thing.

The cells describe the components at the unknown moment u of the system's failure, and a cell may have an age s of its
own within the interval. A component that was seen to fail at s either stopped the system, so that u = s, or left it
working, so that u > s. One that had failed by s had failed by the earlier of s and u. The record's likelihood is the
sum of those of its pieces.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from preposterior.analyses.autopsy.binary_diagram import BinaryDiagram
from preposterior.analyses.autopsy.circuits import build_circuit, distinct_patterns
from preposterior.analyses.autopsy.records import Autopsies
from preposterior.arrays import Integers
from preposterior_kernels.autopsy.findings import BEFORE, FAILED, SEEN


class Pieces(NamedTuple):
    """The pieces of some records, in the order of those records. Each piece has the form of a record itself."""

    records: Autopsies
    record_of_piece: Integers


def possible_pieces(records: Autopsies, diagram: BinaryDiagram) -> Pieces:
    """Return the pieces that the system can give. A record that cannot happen has none."""
    pieces = cut_into_pieces(records)
    patterns, pattern_of_piece = distinct_patterns(pieces.records)
    is_possible = np.array([build_circuit(diagram, pattern) is not None for pattern in patterns], bool)
    kept = np.flatnonzero(is_possible[pattern_of_piece])
    return Pieces(pieces.records.at(kept), pieces.record_of_piece[kept])


def cut_into_pieces(records: Autopsies) -> Pieces:
    """Return all the pieces. A record is its own only piece, unless some cell has an age within its interval."""
    has_own_age = np.isin(records.finding, (SEEN, BEFORE))
    is_within = has_own_age & (records.finding_time > records.last_ok[:, None])
    needs_cutting = is_within.any(axis=1)
    if not needs_cutting.any():
        return Pieces(records, np.arange(len(records.time)))

    whole_records = np.flatnonzero(~needs_cutting).tolist()
    spans = [(record, records.last_ok[record], records.time[record]) for record in whole_records]
    for record in np.flatnonzero(needs_cutting).tolist():
        spans += [(record, start, end) for start, end in _spans(records, record)]
    record_of_piece, starts, ends = map(np.array, zip(*sorted(spans), strict=True))

    whole = records.at(record_of_piece)
    is_failed_by_end = (whole.finding == BEFORE) & (whole.finding_time >= ends[:, None])
    pieces = whole._replace(
        time=ends,
        last_ok=starts,
        finding=np.where(is_failed_by_end, FAILED, whole.finding).astype(np.int8),
        finding_time=np.minimum(whole.finding_time, ends[:, None]),
    )
    return Pieces(pieces, record_of_piece)


def _spans(records: Autopsies, record: int) -> list[tuple[float, float]]:
    """Return the start and the end of each of a record's pieces. They are equal in a piece that is one moment."""
    finding = records.finding[record]
    finding_time = records.finding_time[record]
    start = records.last_ok[record]
    spans = []
    last_seen = finding_time[finding == SEEN].max(initial=0)
    if last_seen > start:
        spans.append((last_seen, last_seen))
        start = last_seen
    inspections = finding_time[(finding == BEFORE) & (finding_time > start)]
    cuts = sorted({start, *inspections, records.time[record]})
    return [*spans, *pairwise(cuts)]
