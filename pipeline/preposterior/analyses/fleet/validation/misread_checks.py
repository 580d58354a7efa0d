"""Warnings about misreads: that a fit cannot tell them from moves, or that it takes them for moves."""

from collections.abc import Sequence

import numpy as np

from preposterior import caveats
from preposterior.analyses.fleet.likelihood.panel import Panel
from preposterior.analyses.fleet.likelihood.parameters import RIGHT_READING_COUNT
from preposterior.analyses.fleet.likelihood.predictions import planned_visits, previous_readings, visit_forecasts
from preposterior.arrays import Floats
from preposterior.caveats import Caveat

# A misreading trades off against a rate if their draws, in logits and logs, are this strongly correlated.
_STRONG_CORRELATION = 0.7
# A misreading is barely informed if its posterior standard deviation is over this share of the prior's, and its
# mean has moved by less than one of the prior's.
_WIDE_SHARE = 0.7
# Chance passes this score once in 1,000 fits.
_LEAST_SCORE = 3.1
_ADVICE = "Readings that are repeated within a short time would settle it."


def confusion_warnings(panel: Panel, rate_names: Sequence[Caveat], rates: Floats, misreads: Floats) -> list[Caveat]:
    """Warn of the misreadings that the records cannot tell from moves. The draws are the first axis of the arrays."""
    from scipy.special import logit

    labels = panel.model.misread_labels
    if not labels:
        return []
    if panel.visits.is_first.all():
        return [
            Caveat(
                "single-readings",
                "No unit has two readings, so the records cannot tell misreads from moves: only the priors and "
                "the shape of the model part them. {advice}",
                advice=_ADVICE,
            )
        ]

    with np.errstate(all="ignore"):
        correlations = np.corrcoef(logit(misreads).T, np.log(rates).T)[: len(labels), len(labels) :]
    correlations = np.abs(np.nan_to_num(correlations))
    # One of n wrong readings has the prior Beta(1, 8 + n − 1).
    total_count = RIGHT_READING_COUNT + panel.parameters.wrong_readings
    prior_mean = 1 / total_count
    prior_sd = np.sqrt(prior_mean * (1 - prior_mean) / (total_count + 1))
    is_wide = misreads.std(axis=0) > _WIDE_SHARE * prior_sd
    has_moved = np.abs(misreads.mean(axis=0) - prior_mean) > prior_sd

    confused = []
    uninformed = []
    for misread, label in enumerate(labels):
        rate = int(correlations[misread].argmax())
        if correlations[misread, rate] > _STRONG_CORRELATION:
            confused.append(
                Caveat(
                    "confusion",
                    "the misread {misread} from the move {move}",
                    misread=caveats.move(label),
                    move=rate_names[rate],
                )
            )
        elif is_wide[misread] and not has_moved[misread]:
            uninformed.append(caveats.move(label))
    warnings = []
    if confused:
        warnings.append(
            Caveat(
                "confused-misreads",
                "The records can hardly tell {pairs:6}: other values of both would fit about as well. {advice}",
                pairs=confused,
                advice=_ADVICE,
            )
        )
    if uninformed:
        warnings.append(
            Caveat(
                "uninformed-misreads",
                "The records cannot tell the misread {misreads:6} from real moves, so its chance is still about "
                "the prior's. {advice}",
                misreads=uninformed,
                advice=_ADVICE,
            )
        )
    return warnings


def reversal_warnings(panel: Panel, forecasts: Floats) -> list[Caveat]:
    """Warn if a model without misreads expects too few reversals, which are three readings such as 2, 3, 2.

    A Markov chain forgets the state before last, but a misread unit tends to return to it. With the probability p of a
    reversal at each visit that could make one, their count O has the score (O − Σ p − ½) / √(Σ p (1 − p) + 1).
    """
    model = panel.model
    if model.misreads or model.likelihood == "marginal":
        return []
    intervals = planned_visits(panel)
    visit = panel.intervals.visit[intervals]
    last = previous_readings(panel)[visit]
    before_last = previous_readings(panel, back=2)[visit]
    could_reverse = np.flatnonzero((before_last != last) & (before_last != model.state_count))
    state = before_last[could_reverse]
    chances = visit_forecasts(panel, forecasts)[could_reverse, state]
    observed = np.count_nonzero(panel.intervals.after[intervals[could_reverse]] == state)
    score = (observed - chances.sum() - 0.5) / np.sqrt((chances * (1 - chances)).sum() + 1)
    if score < _LEAST_SCORE:
        return []
    return [
        Caveat(
            "reversals",
            "A reading returns to the one before last {observed:,} times, where the model expects "
            "{expected:,.0f}. That is a sign of misread states, which make the rates here too high. Try "
            'misreads = "neighbours".',
            observed=observed,
            expected=chances.sum(),
        )
    ]
