"""The state probabilities of one repairable component."""

import math
from collections.abc import Sequence

import numpy as np

from preposterior.arrays import Floats
from preposterior.model.component import Component
from preposterior.model.markov import transitions


def is_uncertain(component: Component) -> bool:
    return len(component.sojourns) == 1


def mean_stays(component: Component, rates: Floats | None = None) -> Floats:
    """(…, state). An uncertain component needs its rates (…, transition)."""
    means = np.array([each.moments()[0] for each in component.sojourns])
    return means if rates is None else np.insert(1 / np.maximum(rates, 1e-290), 0, means[0], axis=-1)


def stationary(component: Component, rates: Floats | None = None) -> Floats:
    means = mean_stays(component, rates)
    return np.asarray(means / means.sum(axis=-1, keepdims=True))


def expected_stationary(component: Component) -> Floats:
    """The mean over the priors. With stays m_j, E[m_j / Σ m] = ∫ E[s m_j e^(−s m_j)] Π_(i≠j) E[e^(−s m_i)] d log s."""
    from scipy.special import expit, gammainccinv, gammaincinv

    if not is_uncertain(component):
        return stationary(component)
    if component.draws:
        return np.asarray(stationary(component, component.draws.rates).mean(axis=0))
    repair = mean_stays(component)[0]
    rules = [(np.array([math.log(repair) if repair else -np.inf]), np.ones(1))]
    for prior in component.priors:
        logits = np.arange(-32, 32, min(0.25, prior.shape / 4))
        lower, upper = expit(logits), expit(-logits)
        quantiles = np.where(logits < 0, gammaincinv(prior.shape, lower), gammainccinv(prior.shape, upper))
        rules.append((np.log(prior.rate / quantiles), lower * upper / (lower @ upper)))
    longest, shortest = max(stays.max() for stays, _ in rules), min(stays.min() for stays, _ in rules[1:])
    log_s = np.arange(-longest - 30, 4 - shortest, 0.25)[:, None]
    plain, weighted = np.zeros((2, component.states, len(log_s)))
    for j, (stays, weights) in enumerate(rules):
        products = np.exp(np.minimum(log_s + stays, 7))
        plain[j], weighted[j] = np.exp(-products) @ weights, (products * np.exp(-products)) @ weights
    shares = np.array([weighted[j] @ np.delete(plain, j, axis=0).prod(axis=0) for j in range(component.states)])
    return np.asarray(shares / shares.sum())


def over_time(component: Component, times: tuple[float, ...]) -> Floats:
    """(time, state), when every stay is a sum of exponential phases."""
    counts = np.array([each.phases for each in component.sojourns])
    state = np.repeat(np.arange(component.states), counts)[::-1]
    rates = counts[state] / mean_stays(component)[state]
    generator = np.roll(np.diag(rates), 1, axis=1) - np.diag(rates)
    return np.array([np.bincount(state, transitions(generator, time)[0], component.states) for time in times])


def joint_draws(components: Sequence[Component], shares: Floats) -> dict[str, Floats]:
    """The rates of the components that have draws. `shares` (source, …) in [0, 1) pick a row of each source's."""
    own = {each.name: each.draws for each in components if each.draws}
    return {name: each.rates[(shares[each.source] * len(each.rates)).astype(np.int64)] for name, each in own.items()}


def sources(components: Sequence[Component]) -> int:
    return max((each.draws.source + 1 for each in components if each.draws), default=0)
