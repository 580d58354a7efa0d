"""The algorithms of Skutlaberg, Huseby and Natvig, "Partial monitoring of multistate systems", step by step.

They take one sample and one inspection at a time. Rates are scaled by the prior's β, and variances by β², so that no
sum depends on the unit of time. The arrays `scaled` (which holds βλ), `stays` and `exits` are (replicate, row, sample),
and a component's rows begin at `first`. Transition j, counted from 0, ends the stay in state j + 1.
"""

import numpy as np

from preposterior_kernels.jit import Floats, Indices, kernel, step

# The search for a bin's second sample is given up after this many times the length of the inner loop.
_MOST_REJECTION_LOOPS = 1000
# These index the observations in the losses of `inner_loops`.
_STATE = 0
_MONITORED = 1


@step
def _monitored_variance(shape: float, rate: float, stay: float, has_ended: bool, exposure: float) -> float:
    """Return β² times the posterior variance of a monitored rate, by equations 3 to 6.

    The posterior is Gamma(α + 1, β + T) once the stay has ended, and until then Gamma(α, β + exposure).
    """
    if has_ended:
        return (shape + 1) / (1 + stay / rate) ** 2
    return shape / (1 + max(exposure, 0.0) / rate) ** 2


@kernel
def add_rates(
    scaled: Floats, stays: Floats, exits: Indices, when: Floats, first: int, shape: Floats, rate: Floats, out: Floats
) -> None:
    """Add each drawn λ of one component to the bin of the state that an inspection finds (Algorithm 5.1, step 4).

    `when` (replicate, sample, inspection) holds the inspections' times. `out` (replicate, inspection, state, column)
    takes 1 in column 0. For transition j it takes, in columns 3j + 1 to 3j + 3: λ, λ², and the variance of λ had the
    component been monitored.
    """
    replicates, _, samples = stays.shape
    transitions = len(rate)
    for replicate in range(replicates):
        for sample in range(samples):
            state = transitions
            entry_time = 0.0
            for inspection in range(out.shape[1]):
                while state != 0 and exits[replicate, first + state - 1, sample] <= inspection:
                    state -= 1
                    entry_time += stays[replicate, first + state, sample]
                out[replicate, inspection, state, 0] += 1
                for j in range(transitions):
                    drawn = scaled[replicate, first + j, sample]
                    stay = stays[replicate, first + j, sample]
                    exposure = when[replicate, sample, inspection] - entry_time if state == j + 1 else 0.0
                    variance = _monitored_variance(shape[j], rate[j], stay, state <= j, exposure)
                    out[replicate, inspection, state, 3 * j + 1] += drawn
                    out[replicate, inspection, state, 3 * j + 2] += drawn * drawn
                    out[replicate, inspection, state, 3 * j + 3] += variance


@kernel
def add_histograms(scaled: Floats, exits: Indices, first: int, edges: Floats, out: Floats) -> None:
    """Count each drawn λ at the first of the rising `edges` (transition, edge) that it does not exceed.

    This is step 4 of Algorithm 3.1 for all states at once: a draw that one state rejects is kept by its own. `out` is
    (replicate, inspection, state, transition, edge + 1).
    """
    replicates, _, samples = scaled.shape
    transitions = len(edges)
    edge_index = np.empty(transitions, np.int64)
    for replicate in range(replicates):
        for sample in range(samples):
            for j in range(transitions):
                low = 0
                high = edges.shape[1]
                while low < high:
                    middle = (low + high) // 2
                    if edges[j, middle] < scaled[replicate, first + j, sample]:
                        low = middle + 1
                    else:
                        high = middle
                edge_index[j] = low
            state = transitions
            for inspection in range(out.shape[1]):
                while state != 0 and exits[replicate, first + state - 1, sample] <= inspection:
                    state -= 1
                for j in range(transitions):
                    out[replicate, inspection, state, j, edge_index[j]] += 1


@kernel
def _simulate_inspection(
    generator: np.random.Generator, shape: Floats, rate: Floats, time: float, drawn: Floats, variance: Floats
) -> int:
    """Simulate one path, and return its state at `time` (Algorithm 5.2, steps 2 to 4).

    This fills `drawn` (transition,) with the path's βλ, and `variance` with their variances under monitoring.
    """
    state = len(rate)
    time_left = time
    for j in range(len(rate) - 1, -1, -1):
        drawn[j] = generator.standard_gamma(shape[j])
        stay = rate[j] * generator.standard_exponential() / drawn[j]
        has_ended = stay < time_left
        variance[j] = _monitored_variance(shape[j], rate[j], stay, has_ended, time_left)
        if has_ended:
            state -= 1
        time_left -= stay
    return state


@kernel
def inner_loops(
    generator: np.random.Generator, shape: Floats, rate: Floats, times: Floats, samples: int
) -> tuple[Floats, Floats]:
    """Run the inner loop of Algorithm 5.2 at each of the `times`.

    Returns the losses (time, observation, transition) and the states' probabilities (time, state). The loss of seeing
    the state is Σ_x P(x) Var(λ | x), and that of monitoring is the mean of the posterior variances.

    The losses are unbiased however short the loop: a bin's variance divides by n − 1, and a bin of one sample gets a
    second by rejection. That costs no more than the loop itself on average, and is given up after 1000 times that.
    """
    transitions = len(rate)
    states = transitions + 1
    loss = np.zeros((len(times), 2, transitions))
    probability = np.zeros((len(times), states))
    drawn = np.empty(transitions)
    variance = np.empty(transitions)
    for t in range(len(times)):
        count = np.zeros(states)
        total = np.zeros((states, transitions))
        squares = np.zeros((states, transitions))
        for _ in range(samples):
            state = _simulate_inspection(generator, shape, rate, times[t], drawn, variance)
            count[state] += 1
            for j in range(transitions):
                total[state, j] += drawn[j]
                squares[state, j] += drawn[j] ** 2
                loss[t, _MONITORED, j] += variance[j] / samples

        for state in range(states):
            n = count[state]
            probability[t, state] = n / samples
            if n == 1:
                for _ in range(_MOST_REJECTION_LOOPS * samples):
                    if _simulate_inspection(generator, shape, rate, times[t], drawn, variance) == state:
                        break
                for j in range(transitions):
                    bin_variance = (total[state, j] - drawn[j]) ** 2 / 2
                    loss[t, _STATE, j] += bin_variance / samples
            elif n > 1:
                for j in range(transitions):
                    bin_variance = (squares[state, j] - total[state, j] ** 2 / n) / (n - 1)
                    loss[t, _STATE, j] += bin_variance * n / samples
    return loss, probability
