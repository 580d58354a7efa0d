"""Cuts a fleet's records into intervals, each of which runs from a known state to the visit that is predicted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.fits.fitted_model import Fleet
from preposterior.fits.histories import Events
from preposterior.fits.visits import Visits
from preposterior_kernels.fleet.events import ENTRY, READING

# Ages are binned so that a bin has about this many visits, within these limits on the number of bins.
_VISITS_PER_BIN = 15
_FEWEST_BINS = 6
_MOST_BINS = 20
# This many distinct ages need no bins, provided that they have a third of those visits on average.
_MOST_UNBINNED_AGES = 60
_SIGNIFICANT_DIGITS = 12


class Intervals(NamedTuple):
    """The visits that the likelihood scores, with what each is predicted from. Each array is (interval,)."""

    visit: Integers  # the index among the visits of the one that ends it
    unit: Integers
    group: Integers  # the group whose rates it has, which is 0 if all groups have the same
    since: Floats  # the age at its start
    until: Floats  # the age at its end
    before: Integers  # the state at its start
    after: Integers  # the state at its end

    def select(self, index: Integers) -> "Intervals":
        return Intervals._make(array[index] for array in self)


class AgeBins(NamedTuple):
    """The ages by which predictions are compared with the records. Interval i ends in the bin `codes[i]`."""

    ages: Floats
    codes: Integers


def intervals_of(fleet: Fleet) -> Intervals:
    """Return the intervals that the likelihood scores, for a fleet with no jobs.

    The panel likelihood predicts each visit from the one before it. It predicts a unit's first visit from age 0 if
    the state then is known, and otherwise takes that visit as given. The marginal one predicts every visit from age 0.
    """
    model = fleet.model
    visits = fleet.visits
    from_age_zero = visits.is_first
    if model.likelihood == "marginal":
        from_age_zero = np.ones_like(from_age_zero)
    is_scored = ~from_age_zero if model.start is None else np.ones_like(from_age_zero)
    scored = np.flatnonzero(is_scored)

    since = np.where(from_age_zero, 0, np.roll(visits.age, 1))
    state_before = np.where(from_age_zero, model.new_state, np.roll(visits.state, 1))
    all_visits = Intervals(
        np.arange(len(since)), visits.unit, fleet.rate_group[visits.unit], since, visits.age, state_before, visits.state
    )
    return all_visits.select(scored)


def intervals_between(records: Events, fleet: Fleet) -> Intervals:
    """Return the interval from a record of any kind to each reading."""
    readings = np.flatnonzero(np.isin(records.kind, (READING, ENTRY)))
    earlier = records.select(readings - 1)
    later = records.select(readings)
    group = fleet.rate_group[later.unit]
    return Intervals(
        later.visit, later.unit, group, earlier.age, later.age, records.previous_state[readings], later.state
    )


def as_own_units(fleet: Fleet, intervals: Intervals) -> Fleet:
    """Return a fleet in which each of these intervals is a unit with two visits, of which the first is given."""
    count = len(intervals.unit)
    visits = Visits(
        unit=np.repeat(np.arange(count), 2),
        age=np.column_stack([intervals.since, intervals.until]).ravel(),
        reading=np.column_stack([intervals.before, intervals.after]).ravel().astype(float),
        group_of_unit=intervals.group,
        unit_labels=tuple(range(count)),
        group_labels=fleet.visits.group_labels,
    )
    return Fleet(replace(fleet.model, start=None, likelihood="panel"), visits)


def bin_ages(ages: Floats) -> AgeBins:
    """Give each distinct age a bin of its own, unless they are many or thinly visited.

    Then the bins are cut at quantiles, and each stands at the mean of its ages.
    """
    decimals = _SIGNIFICANT_DIGITS - int(np.log10(ages.max() or 1))
    distinct_ages, index = np.unique(ages.round(decimals), return_inverse=True)
    bin_count = min(max(len(ages) // _VISITS_PER_BIN, _FEWEST_BINS), _MOST_BINS)
    most_unbinned = min(_MOST_UNBINNED_AGES, 3 * len(ages) // _VISITS_PER_BIN)
    if len(distinct_ages) <= max(bin_count, most_unbinned):
        return AgeBins(distinct_ages, index)

    edges = np.quantile(ages, np.arange(1, bin_count) / bin_count)
    # Tied ages can leave a bin empty, so the bins are numbered again.
    _, index = np.unique(np.searchsorted(edges, ages), return_inverse=True)
    mean_ages = np.bincount(index, ages) / np.bincount(index)
    return AgeBins(np.array([float(f"{age:.6g}") for age in mean_ages]), index)
