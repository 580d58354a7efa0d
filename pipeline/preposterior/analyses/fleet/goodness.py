"""How well a fitted model predicts the records that it was fitted to, and how much they have told it."""

from collections.abc import Iterator, Sequence

import numpy as np

from preposterior.analyses.fleet.likelihood import Panel
from preposterior.analyses.fleet.records import Visits
from preposterior.analyses.fleet.transition_table import Integers
from preposterior.arrays import Floats
from preposterior.estimation.jackknife import ratio

# The chance of a false alarm, over all the cells that are tested.
_ALARM = 0.001
_BARELY = 0.7


def among_visits(panel: Panel, forecasts: Floats) -> Floats:
    """An `exact` state is recorded when it is entered, so a visit never finds it. This conditions on that."""
    kept = forecasts * ~np.isin(np.arange(forecasts.shape[-1]), panel.model.chain.exact)
    return ratio(kept, kept.sum(axis=-1, keepdims=True))


def visited(panel: Panel) -> Integers:
    return np.flatnonzero(~np.isin(panel.spans.after, panel.model.chain.exact))


def uniform_guess(panel: Panel) -> Floats:
    return among_visits(panel, np.ones(len(panel.model.chain.states)))


def summed(index: Integers, values: Floats, count: int = 0) -> Floats:
    return np.stack([np.bincount(index, column, count) for column in values.T], axis=-1)


def _tables(panel: Panel, visits: Visits) -> Iterator[tuple[Integers, Sequence[str]]]:
    """Ways to split the intervals, with a phrase for each part."""
    spans, states, (ages, age) = panel.spans, panel.model.chain.states, panel.ages
    yield age, [f"at age {each:g}" for each in ages]
    thirds = np.arange(len(ages)) * 3 // len(ages)
    yield (
        thirds[age],
        [f"at ages {own.min():g} to {own.max():g}" if len(own := ages[thirds == i]) else "" for i in range(3)],
    )
    if len(visits.groups) > 1:
        yield visits.group[spans.visit], [f"in group {each}" for each in visits.groups]
    last = np.where(visits.first, len(states), np.roll(visits.state, 1))
    earlier = np.where(visits.first, len(states), np.roll(last, 1))
    phrases = [*(f"after state {each}" for each in states), "at a first visit"]
    yield last[spans.visit], phrases
    pairs = [f"{a} and {b.replace('after', 'before that')}" for a in phrases for b in [*phrases[:-1], "after nothing"]]
    yield (last * len(phrases) + earlier)[spans.visit], pairs


def misfit(panel: Panel, visits: Visits, forecasts: Floats) -> list[str]:
    """Counts of each state, by age, group and history, against their expectations. Names the worst if it is too far."""
    from scipy.special import ndtri

    rows, states = visited(panel), panel.model.chain.states
    chance, seen = among_visits(panel, forecasts)[panel.forecast[rows]], np.eye(len(states))[panel.spans.after[rows]]
    cells = []
    for index, phrases in _tables(panel, visits):
        found, expected, variance = (summed(index[rows], each) for each in (seen, chance, chance * (1 - chance)))
        # The correction keeps small counts, whose tails are longer than a normal's, from raising the alarm.
        scores = (np.abs(found - expected) - 0.5) / np.sqrt(variance + np.abs(found - expected) / 3 + 1e-9)
        for i, j in np.argwhere(variance > 0.5):
            counts = f"{found[i, j]:,.0f} of {found[i].sum():,.0f} visits found state {states[j]}"
            cells.append((scores[i, j], f"{phrases[i]}, {counts}, where it expects {expected[i, j]:,.0f}"))
    if not cells or max(cells)[0] < -ndtri(_ALARM / 2 / len(cells)):
        return []
    return [f"The model does not fit the records: {max(cells)[1]}."]


def uninformed(panel: Panel, names: Sequence[str], rates: Floats, repairs: Floats) -> list[str]:
    """By the spread of the draws (draw, rate) and (draw, outcome) in logarithms and logits, against the prior's."""
    from scipy.special import logit, polygamma

    chain, rivals = panel.model.chain, panel.parameters.rivals
    shape, rate = np.tile(
        np.array([(each.shape, each.rate) for each in panel.model.priors]).T, len(names) // len(chain.moves)
    )
    wide = np.log(np.maximum(rates, 1e-300)).std(axis=0) > _BARELY * np.sqrt(polygamma(1, shape))
    sd = np.sqrt(shape) / rate
    small, moved = rates.std(axis=0) < 0.3 * sd, np.abs(rates.mean(axis=0) - shape / rate) > 2 * sd
    barely = [f"the rate of {name}" for name, own in zip(names, wide & ~small & ~moved, strict=True) if own]
    origins = [origin for origin, _ in chain.outcomes]
    for i, (name, draws, count) in enumerate(zip(chain.labels(chain.outcomes), repairs.T, rivals, strict=True)):
        if count == 2 and origins[i] in origins[:i]:
            continue
        if count > 1 and logit(draws.clip(1e-15, 1 - 1e-15)).std() > _BARELY * np.sqrt(
            polygamma(1, [1, count - 1]).sum()
        ):
            barely.append(f"the maintenance outcome {name}")
    bounded = [name for name, own in zip(names, wide & small, strict=True) if own]
    lines = [f"The records barely inform {_few(barely)}: the prior still matters."] * bool(barely)
    return lines + [f"The records give only an upper bound for the rate of {_few(bounded)}."] * bool(bounded)


def _few(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)
