"""Cuts a fleet's records into intervals, each of which runs from a known state to the visit that is predicted."""

from typing import NamedTuple

import numpy as np

from preposterior.analyses.fleet.matrices import positions_of
from preposterior.analyses.fleet.model import FleetModel
from preposterior.analyses.fleet.visits import Visits
from preposterior.arrays import Floats, Integers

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
    before: Integers  # the position of the state at its start
    after: Integers  # the position of the state at its end


class AgeBins(NamedTuple):
    """The ages by which predictions are compared with the records. Interval i ends in the bin `codes[i]`."""

    ages: Floats
    codes: Integers


def intervals_of(model: FleetModel, visits: Visits) -> Intervals:
    """Return the intervals that a model's likelihood scores.

    The panel likelihood predicts each visit from the one before it. It predicts a unit's first visit from age 0 if
    the state then is known, and otherwise takes that visit as given. The marginal one predicts every visit from age 0.
    """
    from_age_zero = visits.is_first
    if model.likelihood == "marginal":
        from_age_zero = np.ones_like(from_age_zero)
    is_scored = ~from_age_zero if model.start is None else np.ones_like(from_age_zero)
    scored = np.flatnonzero(is_scored)

    since = np.where(from_age_zero, 0, np.roll(visits.age, 1))
    state_before = np.where(from_age_zero, model.new_state, np.roll(visits.state, 1))
    group = visits.group if model.rates_differ_by_group else np.zeros_like(visits.group)
    return Intervals(
        visit=scored,
        unit=visits.unit[scored],
        group=group[scored],
        since=since[scored],
        until=visits.age[scored],
        before=positions_of(model, state_before[scored]),
        after=positions_of(model, visits.state[scored]),
    )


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
