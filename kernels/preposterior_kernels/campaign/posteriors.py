"""The posterior of the rates for each simulated campaign, by importance sampling with two sets of points.

Set A holds the true rates, which are an exact draw from the posterior. Its weighted variance is then the posterior
variance given a little more than the data, and so too small on average. Set B is independent of the truth, so the
squared error of its weighted mean is too large. That is A's variance plus the squared distance between the two means.

Each kernel returns (3, sample, transition): A's variance, A's mean and B's mean, all of βλ.
"""

import math

import numpy as np

from preposterior_kernels.campaign.normal_approximation import find_mode
from preposterior_kernels.campaign.transitions import fill_transition_matrices
from preposterior_kernels.jit import Flags, Floats, kernel, routine
from preposterior_kernels.numerics.elementary import exp, log

# These index the first axis of a result.
_VARIANCE_A = 0
_MEAN_A = 1
_MEAN_B = 2

# This is the scale of the proposal, relative to that of the normal approximation.
_PROPOSAL_WIDTH = 0.9
# These bounds keep quantiles, exponentials and logarithms finite.
_SMALLEST_SPREAD = 1e-20
_LARGEST_LOG_RATE = 100.0
_SMALLEST_PROBABILITY = 1e-300


@routine
def _weighted_moments(
    log_weights: Floats, points: Floats, start: int, stop: int, variance: Floats, mean: Floats
) -> None:
    """Fill `variance` and `mean` (transition,) from the columns `start` to `stop` of `points` (transition, point).

    The weights are self-normalised: the mean is Σ w x / Σ w. Those columns' `log_weights` are overwritten.
    """
    weights = log_weights[start:stop]
    largest = -math.inf
    for k in range(len(weights)):
        largest = max(largest, weights[k])
    for k in range(len(weights)):
        weights[k] = exp(weights[k] - largest)
    for transition in range(len(points)):
        x = points[transition, start:stop]
        total_weight = 0.0
        first_moment = 0.0
        second_moment = 0.0
        for k in range(len(weights)):
            total_weight += weights[k]
            first_moment += weights[k] * x[k]
            second_moment += weights[k] * x[k] * x[k]
        mean[transition] = first_moment / total_weight
        variance[transition] = second_moment / total_weight - mean[transition] ** 2


@routine
def _propose(
    lattice: Floats, truth: Floats, shift: Floats, mode: Floats, lower: Floats, offsets: Floats, spreads: Floats
) -> None:
    """Fill `offsets` (transition, point) with log βλ − mode for the points of set A, and then those of set B.

    Each coordinate u of the shifted lattice is mapped to Student's t with 2 degrees of freedom. Its quantile is
    t = (2u − 1) / √s with the spread s = 2u (1 − u), and its density there is proportional to s^1.5. The offsets solve
    L' offset = width × t by back substitution, where L is `lower`. This fills `spreads` (point,) with the products Π s.
    """
    transitions, set_size = lattice.shape
    spreads[:] = 1.0
    for a in range(transitions - 1, -1, -1):
        offset = offsets[a]
        # Set A is shifted by the CDF at the truth's own t, so that the lattice's origin maps to the truth.
        true_t = 0.0
        for b in range(a, transitions):
            true_t += lower[b, a] * (log(truth[b]) - mode[b]) / _PROPOSAL_WIDTH
        cdf_above_half = true_t / (2 * math.sqrt(2 + true_t * true_t))
        random_shift = shift[a]
        for k in range(set_size):
            offset[k] = lattice[a, k] + 0.5 + cdf_above_half
            offset[set_size + k] = lattice[a, k] + random_shift

        diagonal = lower[a, a]
        for k in range(2 * set_size):
            shifted = offset[k]
            u = shifted - 1 if shifted >= 1 else shifted
            spread = max(2 * u * (1 - u), _SMALLEST_SPREAD)
            spreads[k] *= spread
            offset[k] = _PROPOSAL_WIDTH * (2 * u - 1) / math.sqrt(spread) / diagonal
        for b in range(a + 1, transitions):
            solved_offset = offsets[b]
            factor = lower[b, a] / diagonal
            for k in range(2 * set_size):
                offset[k] -= factor * solved_offset[k]


@kernel
def by_lattice(counts: Floats, truth: Floats, shifts: Floats, shape: Floats, gap: Floats, lattice: Floats) -> Floats:
    """Find each campaign's posterior under gamma priors, with weights prior × likelihood ÷ proposal.

    The points are a `lattice` (transition, point), mapped to Student's t with 2 degrees of freedom around the mode.
    For A it is shifted so that it passes through the `truth`, and for B by the random `shifts`. Both of those are
    (sample, transition), and `counts` is (sample, state before × state after). The units are those in which β is 1, so
    `truth` holds βλ, and `gap` (transition,) holds the time between inspections ÷ β.
    """
    samples, transitions = truth.shape
    states = transitions + 1
    set_size = lattice.shape[1]
    both_sets = 2 * set_size
    moments = np.empty((3, samples, transitions))
    unused_variance = np.empty(transitions)
    mode = np.empty(transitions)
    lower = np.empty((transitions, transitions))
    points = np.empty((transitions, both_sets))
    log_weights = np.empty(both_sets)
    spreads = np.empty(both_sets)
    matrices = np.empty((states * states, both_sets))
    # `work` has a row of rates for each transition, and then two rows of scratch space.
    work = np.empty((transitions + 2, both_sets))

    for sample in range(samples):
        find_mode(counts[sample], shape, gap, mode, lower, work, matrices)
        _propose(lattice, truth[sample], shifts[sample], mode, lower, points, spreads)

        # The log prior is α × offset − βλ, up to a constant. Each point turns from its offset into βλ on the way.
        log_weights[:] = 0.0
        for a in range(transitions):
            coordinate = points[a]
            rates_per_gap = work[a]
            centre = mode[a]
            alpha = shape[a]
            scaled_gap = gap[a]
            # Beyond this the prior leaves no weight, and holding the rate there saves squarings.
            largest_rate = alpha + 10 * math.sqrt(alpha) + 40
            for k in range(both_sets):
                scaled_rate = exp(min(centre + coordinate[k], _LARGEST_LOG_RATE))
                log_weights[k] += alpha * coordinate[k] - scaled_rate
                coordinate[k] = min(scaled_rate, largest_rate)
                rates_per_gap[k] = scaled_gap * coordinate[k]

        # Divide by the proposal's density.
        for k in range(both_sets):
            log_weights[k] -= 1.5 * log(spreads[k])

        # The log likelihood is Σ n_ij log P_ij. The failed state's row says nothing about the rates.
        fill_transition_matrices(work[:transitions], both_sets, matrices, work[transitions])
        for entry in range(states, states * states):
            count = counts[sample, entry]
            if count == 0:
                continue
            probability = matrices[entry]
            for k in range(both_sets):
                log_weights[k] += count * log(max(probability[k], _SMALLEST_PROBABILITY))

        _weighted_moments(log_weights, points, 0, set_size, moments[_VARIANCE_A, sample], moments[_MEAN_A, sample])
        _weighted_moments(log_weights, points, set_size, both_sets, unused_variance, moments[_MEAN_B, sample])
    return moments


@kernel
def by_draws(statistics: Floats, features: Floats, draws: Floats, in_first: Flags) -> Floats:
    """Find each campaign's posterior under a prior that is given by `draws` (transition, draw).

    The two halves of the draws are the sets, and `in_first` (sample,) says whether the truth is in the first half. A
    draw's log weight is its log likelihood, which is `statistics` (sample, feature) times `features` (feature, draw).
    """
    transitions, both_sets = draws.shape
    set_size = both_sets // 2
    moments = np.empty((3, len(statistics), transitions))
    unused_variance = np.empty(transitions)
    log_weights = np.empty(both_sets)
    for sample in range(len(statistics)):
        log_weights[:] = 0.0
        for feature in range(len(features)):
            statistic = statistics[sample, feature]
            if statistic == 0:
                continue
            coefficient = features[feature]
            for k in range(both_sets):
                log_weights[k] += statistic * coefficient[k]

        start_a = 0 if in_first[sample] else set_size
        start_b = set_size - start_a
        variance_a = moments[_VARIANCE_A, sample]
        _weighted_moments(log_weights, draws, start_a, start_a + set_size, variance_a, moments[_MEAN_A, sample])
        _weighted_moments(log_weights, draws, start_b, start_b + set_size, unused_variance, moments[_MEAN_B, sample])
    return moments
