"""The stays and the state probabilities of one repairable component.

A component steps down from its best state to state 0, is repaired to its best, and so on. Its stays are independent.
Either its `sojourns` give the stay in every state, or they give only the repair, which is the stay in state 0. In the
latter case its `moves` are the steps down, and the stay before a step at the rate λ is exponential with the mean 1 / λ.
Each such rate is known or has a prior. An array of `rates` holds only the uncertain ones, in the order of the `priors`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats
from preposterior.model.component import Component
from preposterior.model.distributions import Distribution
from preposterior.model.markov import transitions
from preposterior.model.priors import Prior

# A draw from a prior with a small shape can underflow to 0. This floor keeps its stay finite.
_LEAST_RATE = 1e-290
# A prior is integrated over the logit of its distribution function, from minus this limit to plus it.
_LOGIT_LIMIT = 32
_LONGEST_LOGIT_STEP = 0.25
_LOGIT_STEP_PER_SHAPE = 0.25
# The integral over log s runs from where every log(s m) is below the first of these to where it is above the second.
_LOG_PRODUCT_START = -30
_LOG_PRODUCT_END = 4
_LOG_S_STEP = 0.25
# Beyond this log(s m), exp(−s m) is 0 as a float. The cap keeps s m itself from overflowing.
_LOG_PRODUCT_CAP = 7


def known_sojourns(component: Component) -> dict[int, Distribution]:
    """Return the distribution of each stay that does not depend on an uncertain rate, by state in rising order."""
    sojourns = dict(enumerate(component.sojourns))
    for move in component.moves:
        if not isinstance(move.rate, Prior):
            sojourns[move.source] = Distribution("exponential", (1 / move.rate,))
    return sojourns


def is_uncertain(component: Component) -> bool:
    """Return whether some of a component's rates have priors, or are still to come from a fit."""
    return len(known_sojourns(component)) < component.states


def _known_mean_stays(component: Component) -> dict[int, float]:
    return {state: sojourn.moments()[0] for state, sojourn in known_sojourns(component).items()}


def mean_stays(component: Component, rates: Floats | None = None) -> Floats:
    """Return the mean stays (…, state). An uncertain component needs values of its `rates` (…, uncertain rate)."""
    known_means = _known_mean_stays(component)
    if rates is None:
        return np.array(list(known_means.values()))
    means: Floats = 1 / np.maximum(rates, _LEAST_RATE)
    for state, mean in known_means.items():
        means = np.insert(means, state, mean, axis=-1)
    return means


def stationary_probabilities(component: Component, rates: Floats | None = None) -> Floats:
    """Return the long-run probabilities (…, state), which are m_j / Σ m for the `mean_stays` m at these rates."""
    means = mean_stays(component, rates)
    return np.asarray(means / means.sum(axis=-1, keepdims=True))


def expected_stationary_probabilities(component: Component) -> Floats:
    """Return the mean of the long-run probabilities (state,) over a fit's draws, or else over the priors."""
    if not is_uncertain(component):
        return stationary_probabilities(component)
    if component.draws:
        return np.asarray(stationary_probabilities(component, component.draws.rates).mean(axis=0))
    return _expected_shares(_quadrature_rules(component))


class _QuadratureRule(NamedTuple):
    """The values (node,) that the logarithm of one mean stay can take, with weights that sum to 1."""

    log_stays: Floats
    weights: Floats


def _quadrature_rules(component: Component) -> list[_QuadratureRule]:
    """Return a rule for the mean stay in each state. That of a known stay has a single node."""
    rules = [_rule_for_prior(prior) for prior in component.priors]
    for state, mean in _known_mean_stays(component).items():
        log_mean = math.log(mean) if mean > 0 else -np.inf
        rules.insert(state, _QuadratureRule(np.array([log_mean]), np.ones(1)))
    return rules


def _rule_for_prior(prior: Prior) -> _QuadratureRule:
    """Return the trapezoidal rule for the stay 1 / λ, in the logit of the prior's distribution function p at λ.

    Since dp = p (1 − p) d logit(p), the weights are in proportion to p (1 − p).
    """
    from scipy.special import expit, gammainccinv, gammaincinv

    step = min(_LONGEST_LOGIT_STEP, _LOGIT_STEP_PER_SHAPE * prior.shape)
    logits = np.arange(-_LOGIT_LIMIT, _LOGIT_LIMIT, step)
    lower_tails = expit(logits)
    upper_tails = expit(-logits)
    # The smaller tail is the one that a float holds accurately.
    quantiles = np.where(logits < 0, gammaincinv(prior.shape, lower_tails), gammainccinv(prior.shape, upper_tails))
    weights = lower_tails * upper_tails / (lower_tails @ upper_tails)
    return _QuadratureRule(np.log(prior.rate / quantiles), weights)


def _expected_shares(rules: Sequence[_QuadratureRule]) -> Floats:
    """Return E[m_j / Σ m] (state,) for independent mean stays m_j, given a rule for each.

    Writing 1 / Σ m as ∫ exp(−s Σ m) ds turns an integral over all the stays into a product of Laplace transforms:

        E[m_j / Σ m] = ∫ E[s m_j exp(−s m_j)] Π_(i≠j) E[exp(−s m_i)] d log s

    The trapezoidal rule takes this last integral. Its step cancels when the shares are scaled to sum to 1.
    """
    states = len(rules)
    longest_log_stay = max(rule.log_stays.max() for rule in rules)
    # The repair is left out, because it may take no time.
    shortest_log_stay = min(rule.log_stays.min() for rule in rules[1:])
    log_s = np.arange(_LOG_PRODUCT_START - longest_log_stay, _LOG_PRODUCT_END - shortest_log_stay, _LOG_S_STEP)

    transforms = np.zeros((states, len(log_s)))
    weighted_transforms = np.zeros((states, len(log_s)))
    for state, rule in enumerate(rules):
        products = np.exp(np.minimum(log_s[:, None] + rule.log_stays, _LOG_PRODUCT_CAP))
        decays = np.exp(-products)
        transforms[state] = decays @ rule.weights
        weighted_transforms[state] = (products * decays) @ rule.weights

    shares = np.zeros(states)
    for state in range(states):
        other_transforms = np.delete(transforms, state, axis=0)
        shares[state] = weighted_transforms[state] @ other_transforms.prod(axis=0)
    return np.asarray(shares / shares.sum())


def probabilities_over_time(component: Component, times: tuple[float, ...]) -> Floats:
    """Return the probabilities (time, state) of a component that starts new, and whose stays are known and Erlang.

    An Erlang stay is a sum of exponential phases, so the phases form a cyclic Markov chain. With its generator Q, the
    first row of the matrix exponential exp(Q t) has the probability of each phase at the time t.
    """
    phase_counts = np.array([sojourn.phases for sojourn in known_sojourns(component).values()])
    # The phases are in the order in which they are passed through, from the best state to the repair.
    state_of_phase = np.repeat(np.arange(component.states), phase_counts)[::-1]
    phase_rates = phase_counts[state_of_phase] / mean_stays(component)[state_of_phase]
    exits = np.diag(phase_rates)
    generator = np.roll(exits, 1, axis=1) - exits
    rows = []
    for time in times:
        phase_probabilities = transitions(generator, time)[0]
        rows.append(np.bincount(state_of_phase, phase_probabilities, component.states))
    return np.array(rows)


def fit_count(components: Sequence[Component]) -> int:
    """Return the number of fits that the components' draws come from. `Draws.source` numbers those from 0."""
    return max((component.draws.source + 1 for component in components if component.draws), default=0)


def fitted_rates(components: Sequence[Component], uniforms: Floats) -> dict[str, Floats]:
    """Return rates (…, transition) for each component that has a fit's draws, by name.

    Each of the `uniforms` (fit, …), in [0, 1), picks a row of one fit's draws. The components of that fit all take the
    same row, which keeps the dependence between them.
    """
    rates = {}
    for component in components:
        draws = component.draws
        if draws:
            rows = (uniforms[draws.source] * len(draws.rates)).astype(np.int64)
            rates[component.name] = draws.rates[rows]
    return rates
