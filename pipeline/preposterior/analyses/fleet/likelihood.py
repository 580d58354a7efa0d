"""The likelihood of panel data under a continuous-time Markov chain with maintenance.

An interval from state i to state j, with the transition matrix P, contributes P[i, j]. If j is an exact state that was
entered at the interval's end, it contributes the density Σ_k P[i, k] Q[k, j] instead. The source is Kalbfleisch and
Lawless, "The analysis of panel data under a Markov assumption".
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from preposterior.analyses.fleet.intervals import AgeBins, bin_ages, intervals_of
from preposterior.analyses.fleet.matrices import adjacency, exact_flags
from preposterior.analyses.fleet.model import FleetModel
from preposterior.analyses.fleet.parameters import Parameters, ParameterValues
from preposterior.analyses.fleet.transition_table import distinct_rows, lay_out_table, positive_entries
from preposterior.analyses.fleet.visits import Visits
from preposterior.arrays import Flags, Floats
from preposterior.estimation.optimum import Density

# The kernels take this in place of a regime, for a state that was found at a visit and not entered just then.
_NOT_AN_ENTRY = -1
# An entry at the very end of a period belongs to that period, even if its age is too high by this share.
_AGE_ROUNDING = 1e-12
_SMALLEST_CHANCE = 1e-300


class Prediction(NamedTuple):
    """What one draw of the parameters predicts."""

    forecasts: Floats  # (forecast, position): the probability of each state at the end of an interval
    log_likelihoods: Floats  # (term,)


class Panel:
    """A fleet's intervals, arranged so that each distinct quantity is computed only once.

    Intervals with the same matrix and the same two states are one *term* of the likelihood. `term` has each interval's,
    and `counts` has the number of intervals in each. Intervals with the same matrix and the same first state have one
    *forecast*, and `forecast` has each interval's.
    """

    def __init__(self, model: FleetModel, visits: Visits) -> None:
        group_count = len(visits.group_labels) if model.rates_differ_by_group else 1
        intervals = intervals_of(model, visits)
        self.model = model
        self.visits = visits
        self.intervals = intervals
        self.parameters = Parameters(model, group_count)
        self._layout, self._table_row = lay_out_table(model, group_count, intervals)

        self.ends_in_exact_state = exact_flags(model)[intervals.after]
        has_changed = (intervals.after != intervals.before) & (intervals.until > intervals.since)
        self._is_entry = self.ends_in_exact_state & has_changed
        last_period = np.searchsorted(model.breaks, intervals.until * (1 - _AGE_ROUNDING))
        entry_regime = np.where(self._is_entry, intervals.group * model.period_count + last_period, _NOT_AN_ENTRY)

        term_columns = (self._table_row, intervals.before, intervals.after, entry_regime)
        terms = distinct_rows(*term_columns)
        self._terms = np.column_stack(term_columns)[terms.first]
        self.term = terms.codes
        self.counts = np.bincount(terms.codes).astype(float)

        forecasts = distinct_rows(self._table_row, intervals.before)
        self._interval_of_forecast = forecasts.first
        self.forecast = forecasts.codes

    @property
    def is_impossible(self) -> Flags:
        """Whether each interval has two states that no chain of moves and maintenance can join."""
        after = self.intervals.after
        can_reach = positive_entries(self.model, self._layout)[self._table_row, self.intervals.before]
        can_be_found = can_reach[np.arange(len(after)), after]
        has_move_into_last = adjacency(self.model.state_count, self._layout.moves).T[after]
        can_be_entered = (can_reach & has_move_into_last).any(axis=1)
        return ~np.where(self._is_entry, can_be_entered, can_be_found)

    @cached_property
    def age_bins(self) -> AgeBins:
        """The bins of the ages at which the intervals end."""
        return bin_ages(self.intervals.until)

    @cached_property
    def typical_gap(self) -> float:
        """The median length of an interval. One that is longer than a cycle of maintenance counts as one cycle."""
        gaps = np.minimum(self.intervals.until - self.intervals.since, self.model.maintenance.every)
        if not gaps.any():
            return 1.0
        return float(np.median(gaps[gaps > 0]))

    @cached_property
    def guess(self) -> Floats:
        """A point from which to search. Its rates are about the share of intervals with a change, over their length."""
        # One more change keeps the rate positive.
        changed_share = (self.intervals.before != self.intervals.after).mean() + 1 / len(self.term)
        return self.parameters.point_with_rate(changed_share / self.typical_gap * 2 / self.model.state_count)

    def density(self, counts: Floats | None = None, *, prior: bool = True) -> Density:
        """Return the log posterior, or without the `prior` the log likelihood. `counts` replace those of the terms."""
        from preposterior_kernels.fleet.pooling import log_density

        if counts is None:
            counts = self.counts
        is_used = counts > 0
        return partial(log_density, self.parameters.design, self._layout, self._terms[is_used], counts[is_used], prior)

    def predictions(self, draws: ParameterValues) -> Iterator[Prediction]:
        """Yield the prediction of each draw. The draws have one leading axis."""
        from preposterior_kernels.fleet.panel import chances, matrices

        # Each matrix is one flat row of the table, and a forecast is one row of a matrix.
        size = self.model.state_count
        table_rows = self._table_row[self._interval_of_forecast, None]
        entries = self.intervals.before[self._interval_of_forecast, None] * size + np.arange(size)
        for rates, repairs in zip(np.ascontiguousarray(draws.rates), np.ascontiguousarray(draws.repairs), strict=True):
            table = matrices(self._layout, rates, repairs)
            term_chances = chances(self._layout, table, rates, self._terms)
            yield Prediction(table[table_rows, entries], np.log(np.maximum(term_chances, _SMALLEST_CHANCE)))
