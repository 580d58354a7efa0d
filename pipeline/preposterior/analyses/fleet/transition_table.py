"""Lays out the table of transition matrices that a fleet's intervals need. The kernels fill it in for each draw.

A segment is a stretch of time within one regime, and has the matrix exp(Q t). The matrix of an interval is the product
of those of its segments, with the maintenance matrix M wherever maintenance comes between them. Row 0 of the table is
M. Then come the segments, and last the products, each of two earlier rows.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from preposterior.analyses.fleet.intervals import Intervals
from preposterior.analyses.fleet.matrices import maintenance_matrices, move_positions, outcome_positions, reachability
from preposterior.analyses.fleet.model import FleetModel
from preposterior.arrays import Flags, Floats, Integers
from preposterior.errors import TooLargeError

if TYPE_CHECKING:
    from preposterior_kernels.fleet.panel import TableLayout

MOST_MAINTENANCES = 5_000_000
_MAINTENANCE_ROW = 0
_FIRST_SEGMENT_ROW = 1
# An age that misses a maintenance by this share of the cycle is taken to be that of the maintenance.
_CYCLE_ROUNDING = 1e-9
# Two ages that differ by this share are the same.
_AGE_ROUNDING = 1e-12


class DistinctRows(NamedTuple):
    """The distinct rows of some columns, in rising order. Row i equals row `first[codes[i]]`."""

    first: Integers
    codes: Integers


class _Factorisation(NamedTuple):
    """The intervals' matrices as products of segments. Rows are numbered as in a table with just these segments."""

    regimes: Integers  # (segment,)
    lengths: Floats  # (segment,)
    products: Integers  # (product, 2): the rows of the left and the right factor
    interval_rows: Integers  # (interval,)


def distinct_rows(*columns: Floats | Integers) -> DistinctRows:
    """Find the distinct rows of these columns. This is faster than `np.unique`, and lets their types differ."""
    order = np.lexsort(columns[::-1])
    is_new = np.zeros(len(order), bool)
    is_new[:1] = True
    for column in columns:
        ordered = column[order]
        is_new[1:] |= ordered[1:] != ordered[:-1]
    codes = np.empty(len(order), np.int64)
    codes[order] = is_new.cumsum() - 1
    return DistinctRows(order[is_new], codes)


def timeline(breaks: tuple[float, ...], every: float, since: float, until: float) -> Iterator[tuple[int, float] | None]:
    """Yield in order what happens between two ages: each segment as (period, length), and None for each maintenance.

    A maintenance that is due at `since` is included, and one that is due at `until` is not. The lengths are rounded to
    12 digits, so that those which differ only by rounding share a matrix.
    """
    cycle = max(math.ceil(since / every - _CYCLE_ROUNDING), 1)
    age = since
    while True:
        is_maintained = cycle * every < until - _CYCLE_ROUNDING * every
        cycle_end = max(cycle * every, age) if is_maintained else until
        while cycle_end - age > _AGE_ROUNDING * cycle_end:
            period = bisect_right(breaks, age * (1 + _AGE_ROUNDING))
            segment_end = min(cycle_end, breaks[period]) if period < len(breaks) else cycle_end
            yield period, float(f"{segment_end - age:.12g}")
            age = segment_end
        if not is_maintained:
            return
        yield None
        cycle += 1


def lay_out_table(model: FleetModel, group_count: int, intervals: Intervals) -> tuple["TableLayout", Integers]:
    """Return the layout of the table that these intervals need, and the row that holds each interval's matrix.

    Raises TooLargeError if too many maintenances come between the visits.
    """
    from preposterior_kernels.fleet.panel import TableLayout

    factors = _as_products(model, intervals) if model.breaks or model.is_maintained else _as_segments(intervals)
    # The kernels need the segments in order of regime and length, and each only once.
    segments = distinct_rows(factors.regimes, factors.lengths)
    first_product_row = _FIRST_SEGMENT_ROW + len(segments.first)
    renumbered = np.concatenate(
        [[_MAINTENANCE_ROW], _FIRST_SEGMENT_ROW + segments.codes, first_product_row + np.arange(len(factors.products))]
    )
    regime_count = group_count * model.period_count
    layout = TableLayout(
        states=model.state_count,
        moves=move_positions(model),
        outcomes=outcome_positions(model),
        regime_start=np.searchsorted(factors.regimes[segments.first], np.arange(regime_count + 1)),
        lengths=factors.lengths[segments.first],
        products=renumbered[factors.products],
    )
    return layout, renumbered[factors.interval_rows]


def _as_segments(intervals: Intervals) -> _Factorisation:
    """Make each interval one segment, as it is when there are no periods and no maintenance."""
    # Gaps that differ only by rounding share a matrix.
    fractions, exponents = np.frexp(intervals.until - intervals.since)
    lengths = np.ldexp(np.round(fractions, 12), exponents)
    no_products = np.zeros((0, 2), np.int64)
    return _Factorisation(intervals.group, lengths, no_products, _FIRST_SEGMENT_ROW + np.arange(len(lengths)))


def _as_products(model: FleetModel, intervals: Intervals) -> _Factorisation:
    """Multiply out each interval's timeline from the left, so that intervals which begin alike share their products.

    An interval that starts between two maintenances begins like no other. So its first segment is multiplied in last,
    and the whole cycles after it are still shared.
    """
    every = model.maintenance.every
    distinct = distinct_rows(intervals.group, intervals.since, intervals.until)
    first_regimes = intervals.group[distinct.first] * model.period_count
    since = intervals.since[distinct.first]
    until = intervals.until[distinct.first]
    if (until - since).sum() / every > MOST_MAINTENANCES:
        raise TooLargeError(
            f"There are over {MOST_MAINTENANCES:,} maintenances between the visits. "
            "Check the unit of maintenance.every."
        )

    # The products' rows follow those of the segments. Until those are all known, the products count down from −1.
    segment_rows: dict[tuple[int, float], int] = {}
    product_rows: dict[tuple[int, int], int] = {}

    def product_row(left: int, right: int) -> int:
        return product_rows.setdefault((left, right), -1 - len(product_rows))

    interval_rows = []
    for first_regime, start, end in zip(first_regimes.tolist(), since.tolist(), until.tolist(), strict=True):
        # An interval of no length still needs a matrix, which is the identity.
        events = list(timeline(model.breaks, every, start, end)) or [(0, 0.0)]
        factors = []
        for event in events:
            if event is None:
                factors.append(_MAINTENANCE_ROW)
            else:
                period, length = event
                segment = (first_regime + period, length)
                factors.append(segment_rows.setdefault(segment, _FIRST_SEGMENT_ROW + len(segment_rows)))
        if start > 0 and _MAINTENANCE_ROW in factors[1:] and factors[0] != _MAINTENANCE_ROW:
            interval_rows.append(product_row(factors[0], reduce(product_row, factors[1:])))
        else:
            interval_rows.append(reduce(product_row, factors))

    def final_rows(rows: Integers) -> Integers:
        return np.where(rows < 0, len(segment_rows) - rows, rows)

    return _Factorisation(
        regimes=np.array([regime for regime, _ in segment_rows], np.int64),
        lengths=np.array([length for _, length in segment_rows]),
        products=final_rows(np.array(list(product_rows), np.int64).reshape(-1, 2)),
        interval_rows=final_rows(np.array(interval_rows, np.int64))[distinct.codes],
    )


def positive_entries(model: FleetModel, layout: "TableLayout") -> Flags:
    """Return which entries (row, position, position) of the table are positive, whatever the rates may be."""
    by_maintenance = maintenance_matrices(model, np.ones(len(layout.outcomes))) > 0
    by_moves = reachability(layout.states, layout.moves)
    takes_no_time = layout.lengths[:, None, None] == 0
    by_segment = np.where(takes_no_time, np.eye(layout.states, dtype=bool), by_moves)
    table = [by_maintenance, *by_segment]
    for left, right in layout.products.tolist():
        table.append(table[left] @ table[right])
    return np.array(table)
