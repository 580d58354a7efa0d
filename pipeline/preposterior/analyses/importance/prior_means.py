"""The mean of one component's long-run probabilities over its uncertain rates, by quadrature.

For a cycle, the mean is a single integral of Laplace transforms, however many rates there are. For any other moves it
is a product of Gauss rules, one for each rate, whose nodes are added to until the mean settles.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from preposterior.analyses.importance.long_run import stationary_occupancy
from preposterior.analyses.importance.process import RepairProcess, StepOccupancy
from preposterior.arrays import Floats
from preposterior.errors import TooLargeError
from preposterior.model.component import Component
from preposterior.model.priors import Prior

# The product rules have so many nodes for each rate in turn, until two in a row agree to this relative tolerance.
_NODE_COUNTS = (2, 3, 4, 6, 8, 11, 16, 24, 36, 54, 80, 120, 180, 270)
_TOLERANCE = 2e-6
# A product rule may have so many nodes. A component with more than so many states may have fewer.
MOST_NODES = 2**21
_MOST_STATES_AT_FULL_SIZE = 5
_NODES_PER_BATCH = 2**14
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


@lru_cache(maxsize=256)
def expected_stationary_occupancy(component: Component) -> StepOccupancy:
    """Return the mean long-run occupancy (step,) over a fit's draws, or else over the priors. Raises TooLargeError."""
    process = RepairProcess(component)
    if not component.priors:
        return stationary_occupancy(process)
    if component.draws:
        return stationary_occupancy(process, component.draws.rates).mean()
    if not process.is_cycle:
        return _settled_mean(process)
    shares = _expected_shares(_quadrature_rules(process))
    return process.occupancy(shares, shares[process.targets])


class _QuadratureRule(NamedTuple):
    """The values (node,) that the logarithm of one mean stay can take, with weights that sum to 1."""

    log_stays: Floats
    weights: Floats


def _quadrature_rules(process: RepairProcess) -> list[_QuadratureRule]:
    """Return a rule for the mean stay in each state of a cycle. That of a known stay has a single node."""
    rules = [_rule_for_prior(prior) for prior in process.component.priors]
    for state, sojourn in process.known_sojourns().items():
        mean, _ = sojourn.moments()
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


def _settled_mean(process: RepairProcess) -> StepOccupancy:
    """Return the mean occupancy by ever finer product rules. Raises TooLargeError if it has not settled in time."""
    fine_rules = [_rule_for_prior(prior) for prior in process.component.priors]
    most_nodes = MOST_NODES * min(_MOST_STATES_AT_FULL_SIZE / process.component.states, 1) ** 3
    previous = None
    for node_count in _NODE_COUNTS:
        rules = [_gauss_rule(rule, node_count) for rule in fine_rules]
        if math.prod(len(rule.weights) for rule in rules) > most_nodes:
            break
        mean = _product_mean(process, rules)
        if previous is not None and np.allclose(mean, previous, rtol=_TOLERANCE, atol=0):
            return process.occupancy(*mean)
        previous = mean
    raise TooLargeError(f"The mean over the priors of {process.component.name} needs too many nodes.")


def _gauss_rule(fine_rule: _QuadratureRule, node_count: int) -> _QuadratureRule:
    """Return the Gauss rule with so many nodes for the distribution that a fine rule stands for.

    The Lanczos process gives the Jacobi matrix of that distribution, whose eigenvalues are the nodes (Golub and
    Welsch). A fine rule that has not many more nodes is returned as it is.
    """
    if 2 * node_count > len(fine_rule.weights):
        return fine_rule
    centre = fine_rule.weights @ fine_rule.log_stays
    deviations = fine_rule.log_stays - centre
    basis = np.sqrt(fine_rule.weights)[None]
    while len(basis) < node_count:
        vector = deviations * basis[-1]
        # A second projection removes what rounding left of the first.
        for _ in range(2):
            vector -= (basis @ vector) @ basis
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    nodes, eigenvectors = np.linalg.eigh((basis * deviations) @ basis.T)
    return _QuadratureRule(centre + nodes, eigenvectors[0] ** 2)


def _product_mean(process: RepairProcess, rules: Sequence[_QuadratureRule]) -> Floats:
    """Return the mean occupancy (before or after, step) by the product of one rule for the inverse of each rate."""
    shape = [len(rule.weights) for rule in rules]
    node_count = math.prod(shape)
    total = np.zeros((2, len(process.sources)))
    for start in range(0, node_count, _NODES_PER_BATCH):
        indices = np.unravel_index(np.arange(start, min(start + _NODES_PER_BATCH, node_count)), shape)
        rates = np.array([np.exp(-rule.log_stays)[index] for rule, index in zip(rules, indices, strict=True)])
        weights = np.prod([rule.weights[index] for rule, index in zip(rules, indices, strict=True)], axis=0)
        occupancy = stationary_occupancy(process, rates.T)
        total += [weights @ occupancy.before, weights @ occupancy.after]
    return total
