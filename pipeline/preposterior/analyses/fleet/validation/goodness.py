"""Warnings about a fit: that it predicts its own records badly, or that those records have told it little."""

from collections.abc import Iterator, Sequence
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from preposterior import caveats
from preposterior.analyses.fleet.likelihood.panel import Panel
from preposterior.analyses.fleet.likelihood.predictions import (
    BrierScores,
    findings,
    planned_visits,
    previous_readings,
    sum_by,
    visit_forecasts,
)
from preposterior.arrays import Flags, Floats, Integers
from preposterior.caveats import Caveat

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


class _Partition(NamedTuple):
    """A way to divide the intervals into classes. Interval i is in the class that `phrases[codes[i]]` describes."""

    codes: Integers
    phrases: Sequence[str | Caveat]


def misfit_warnings(panel: Panel, forecasts: Floats) -> list[Caveat]:
    """Compare the count of each state with its expectation, by age, by group and by the states before.

    A count O is a sum of independent indicators, with the mean E = Σ p and the variance V = Σ p (1 − p). Its score is

        z = (|O − E| − ½) / √(V + |O − E| / 3).

    The added terms keep small counts, whose tails are longer than a normal's, from raising the alarm. The warning names
    the count with the highest score, if that passes the normal quantile with Bonferroni's correction.
    """
    from scipy.special import ndtri

    visits = planned_visits(panel)
    labels = panel.model.state_labels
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
        for row, state in np.argwhere(variance > _LEAST_VARIANCE):
            tests.append((scores[row, state], partition.phrases[row], state, observed[row], expected[row, state]))
    if not tests:
        return []
    score, visits_phrase, state, found, expected_count = max(tests, key=lambda test: test[0])
    if score < -ndtri(_FALSE_ALARM / 2 / len(tests)):
        return []
    misfit = Caveat(
        "misfit",
        "The model does not fit the records: {visits}, {found:,.0f} of {count:,.0f} visits found state {state}, where "
        "it expects {expected:,.0f}. Take what is built on it as rough, or try more moves, misreads, covariates or "
        "periods.",
        visits=visits_phrase,
        found=found[state],
        count=found.sum(),
        state=caveats.state(labels[state]),
        expected=expected_count,
    )
    return [misfit]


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

    states = [Caveat("in-state", "state {state}", state=caveats.state(label)) for label in panel.model.state_labels]
    last_phrases: list[str | Caveat] = [
        *(Caveat("after", "after {last}", last=last) for last in states),
        "at a first visit",
    ]
    yield _Partition(last_state[scored], last_phrases)

    pairs = product(last_phrases, [*states, "nothing"])
    pair_phrases = [
        Caveat("after-two", "{last} and before that {earlier}", last=last, earlier=earlier) for last, earlier in pairs
    ]
    pair = last_state * len(last_phrases) + earlier_state
    yield _Partition(pair[scored], pair_phrases)


def skill_warnings(scores: BrierScores) -> list[Caveat]:
    """Warn if the model predicts its own records no better than a uniform guess does."""
    if scores.uniform > 0 and scores.model > _USEFUL_SCORE_SHARE * scores.uniform:
        return [
            Caveat(
                "no-skill",
                "The model predicts no better than a uniform guess: its Brier score, summed over a unit's "
                "records, is {model:.3g} against {uniform:.3g}.",
                model=scores.model,
                uniform=scores.uniform,
            )
        ]
    return []


def lower_bound_warnings(panel: Panel, is_only_bounded_below: Flags) -> list[Caveat]:
    """Warn of the moves that the records allow to be far faster than they most likely are."""
    if not is_only_bounded_below.any():
        return []
    wording = (
        "The records give only a lower bound for the rate of {rates:8}, since the visits are too far apart to time "
        "those moves. The prior decides how high they are."
    )
    moves = list(map(caveats.move, compress(panel.model.move_labels, is_only_bounded_below)))
    return [Caveat("only-bounded-below", wording, rates=moves)]


def information_warnings(panel: Panel, rate_names: Sequence[Caveat], rates: Floats, repairs: Floats) -> list[Caveat]:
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

    uninformed = [
        Caveat("rate-of", "the rate of {move}", move=name)
        for name in compress(rate_names, is_wide & ~is_bounded & ~has_moved)
    ]
    uninformed += [
        Caveat("outcome", "the maintenance outcome {move}", move=caveats.move(label))
        for label in _uninformed_outcomes(panel, repairs)
    ]
    only_bounded = list(compress(rate_names, is_wide & is_bounded))
    warnings = []
    if uninformed:
        warnings.append(
            Caveat(
                "uninformed",
                "The records barely inform {parameters:8}: the prior still matters.",
                parameters=uninformed,
            )
        )
    if only_bounded:
        warnings.append(
            Caveat(
                "only-bounded", "The records give only an upper bound for the rate of {rates:8}.", rates=only_bounded
            )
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
