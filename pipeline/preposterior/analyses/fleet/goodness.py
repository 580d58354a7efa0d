"""Warnings about a fit: that it predicts its own records badly, or that those records have told it little."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from preposterior.analyses.fleet.matrices import by_position
from preposterior.analyses.fleet.panel import Panel
from preposterior.analyses.fleet.predictions import (
    BrierScores,
    findings,
    planned_visits,
    previous_readings,
    sum_by,
    visit_forecasts,
)
from preposterior.arrays import Floats, Integers
from preposterior.errors import listed

# This is the chance of a false alarm, over all the counts that are tested.
_FALSE_ALARM = 0.001
# A count with less variance than this is all but fixed, and is not tested.
_LEAST_VARIANCE = 0.5
_AGE_RANGES = 3
# A model beats a uniform guess only if its Brier score is at most this share of the guess's.
_USEFUL_SCORE_SHARE = 0.99
# A posterior is still wide if its standard deviation, in logs or logits, is over this share of the prior's.
_WIDE_SHARE = 0.7
# A rate is bounded if its standard deviation, on its own scale, is under this share of the prior's.
_BOUNDED_SHARE = 0.3
# A rate has been informed if its mean has moved by so many of the prior's standard deviations.
_MOVED_SDS = 2
_MOST_NAMES_LISTED = 8


class _Partition(NamedTuple):
    """A way to divide the intervals into classes. Interval i is in the class that `phrases[codes[i]]` describes."""

    codes: Integers
    phrases: Sequence[str]


def misfit_warnings(panel: Panel, forecasts: Floats) -> list[str]:
    """Compare the count of each state with its expectation, by age, by group and by the states before.

    A count O is a sum of independent indicators, with the mean E = Σ p and the variance V = Σ p (1 − p). Its score is

        z = (|O − E| − ½) / √(V + |O − E| / 3).

    The added terms keep small counts, whose tails are longer than a normal's, from raising the alarm. The warning names
    the count with the highest score, if that passes the normal quantile with Bonferroni's correction.
    """
    from scipy.special import ndtri

    visits = planned_visits(panel)
    labels = by_position(panel.model.state_labels)
    probabilities = visit_forecasts(panel, forecasts)
    indicators = findings(panel)
    tests = []
    for partition in _partitions(panel):
        classes = partition.codes[visits]
        observed = sum_by(classes, indicators)
        expected = sum_by(classes, probabilities)
        variance = sum_by(classes, probabilities * (1 - probabilities))
        deviation = np.abs(observed - expected)
        scores = (deviation - 0.5) / np.sqrt(variance + deviation / 3 + 1e-9)
        for row, position in np.argwhere(variance > _LEAST_VARIANCE):
            description = (
                f"{partition.phrases[row]}, {observed[row, position]:,.0f} of {observed[row].sum():,.0f} visits found "
                f"state {labels[position]}, where it expects {expected[row, position]:,.0f}"
            )
            tests.append((scores[row, position], description))
    if not tests:
        return []
    worst_score, worst_description = max(tests)
    if worst_score < -ndtri(_FALSE_ALARM / 2 / len(tests)):
        return []
    return [f"The model does not fit the records: {worst_description}."]


def _partitions(panel: Panel) -> Iterator[_Partition]:
    ages, age_bin = panel.age_bins
    yield _Partition(age_bin, [f"at age {age:g}" for age in ages])

    range_of_bin = np.arange(len(ages)) * _AGE_RANGES // len(ages)
    range_phrases = []
    for age_range in range(_AGE_RANGES):
        members = ages[range_of_bin == age_range]
        range_phrases.append(f"at ages {members.min():g} to {members.max():g}" if len(members) else "")
    yield _Partition(range_of_bin[age_bin], range_phrases)

    visits = panel.visits
    if len(visits.group_labels) > 1:
        yield _Partition(visits.group[panel.intervals.visit], [f"in group {label}" for label in visits.group_labels])
    yield from _partitions_by_history(panel)


def _partitions_by_history(panel: Panel) -> Iterator[_Partition]:
    """Divide the intervals by the state at the visit before, and then by those at the two visits before."""
    scored = panel.intervals.visit
    last_state = previous_readings(panel)
    earlier_state = previous_readings(panel, back=2)

    state_phrases = [f"state {label}" for label in panel.model.state_labels]
    last_phrases = [*(f"after {phrase}" for phrase in state_phrases), "at a first visit"]
    yield _Partition(last_state[scored], last_phrases)

    pair_phrases = []
    for last_phrase in last_phrases:
        pair_phrases += [f"{last_phrase} and before that {phrase}" for phrase in (*state_phrases, "nothing")]
    pair = last_state * len(last_phrases) + earlier_state
    yield _Partition(pair[scored], pair_phrases)


def skill_warnings(scores: BrierScores) -> list[str]:
    """Warn if the model predicts its own records no better than a uniform guess does."""
    if scores.uniform > 0 and scores.model > _USEFUL_SCORE_SHARE * scores.uniform:
        return [
            "The model predicts no better than a uniform guess: its Brier score, summed over a unit's records, "
            f"is {scores.model:.3g} against {scores.uniform:.3g}."
        ]
    return []


def information_warnings(panel: Panel, rate_names: Sequence[str], rates: Floats, repairs: Floats) -> list[str]:
    """Name the parameters whose draws, (draw, rate) and (draw, outcome), are spread almost as widely as the prior.

    The logarithm of a gamma variable of shape α has the variance ψ′(α), where ψ′ is the trigamma function. A rate that
    is still that wide in its logarithm, but has become narrow on its own scale, is only bounded from above.
    """
    from scipy.special import polygamma

    regime_count = len(rate_names) // panel.model.move_count
    prior_shape = np.tile(panel.model.component.prior_shapes, regime_count)
    prior_rate = np.tile(panel.model.component.prior_rates, regime_count)
    prior_sd = np.sqrt(prior_shape) / prior_rate
    log_sd = np.log(np.maximum(rates, 1e-300)).std(axis=0)
    is_wide = log_sd > _WIDE_SHARE * np.sqrt(polygamma(1, prior_shape))
    is_bounded = rates.std(axis=0) < _BOUNDED_SHARE * prior_sd
    has_moved = np.abs(rates.mean(axis=0) - prior_shape / prior_rate) > _MOVED_SDS * prior_sd

    uninformed = [f"the rate of {name}" for name in compress(rate_names, is_wide & ~is_bounded & ~has_moved)]
    uninformed += [f"the maintenance outcome {label}" for label in _uninformed_outcomes(panel, repairs)]
    only_bounded = list(compress(rate_names, is_wide & is_bounded))
    warnings = []
    if uninformed:
        warnings.append(f"The records barely inform {listed(uninformed, _MOST_NAMES_LISTED)}: the prior still matters.")
    if only_bounded:
        warnings.append(
            f"The records give only an upper bound for the rate of {listed(only_bounded, _MOST_NAMES_LISTED)}."
        )
    return warnings


def _uninformed_outcomes(panel: Panel, repairs: Floats) -> Iterator[str]:
    """Yield the labels of the outcomes whose logits are still wide.

    One of n outcomes has the prior Beta(1, n − 1), whose logit has the variance ψ′(1) + ψ′(n − 1).
    """
    from scipy.special import logit, polygamma

    sources = [outcome.source for outcome in panel.model.maintenance.outcomes]
    for outcome, alternatives in enumerate(panel.parameters.alternatives):
        # The second of two outcomes says the same as the first.
        is_complement = alternatives == 2 and sources[outcome] in sources[:outcome]
        if alternatives == 1 or is_complement:
            continue
        logits = logit(repairs[:, outcome].clip(1e-15, 1 - 1e-15))
        prior_sd = np.sqrt(polygamma(1, [1, alternatives - 1]).sum())
        if logits.std() > _WIDE_SHARE * prior_sd:
            yield panel.model.outcome_labels[outcome]
