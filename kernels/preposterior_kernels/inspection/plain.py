"""The steps of Skutlaberg, Huseby and Natvig's algorithms, one sample and one inspection at a time.

Rates are scaled by the prior's β, and variances by β², so that no sum depends on the unit of time.
"""

import numpy as np

from preposterior_kernels.jit import Floats, Indices, kernel, step

_PATIENCE = 1000


@step
def _watched_variance(shape: float, rate: float, stay: float, left: bool, exposure: float) -> float:
    """Equations 3 to 6: Gamma(α + 1, β + T) once the state is left, and until then Gamma(α, β + exposure)."""
    return (shape + 1) / (1 + stay / rate) ** 2 if left else shape / (1 + max(exposure, 0.0) / rate) ** 2


@kernel
def add_rates(
    scaled: Floats, stays: Floats, exits: Indices, when: Floats, first: int, shape: Floats, rate: Floats, out: Floats
) -> None:
    """Step 4 of Algorithm 5.1 for one component: add each drawn λ to the bin of the state that an inspection finds.

    `when` is (replicate, sample, inspection). `out` (replicate, inspection, state, column) takes 1 in column 0, and
    for transition j, in columns 3j − 2 to 3j: λ, λ² and the variance of λ had the component been monitored.
    """
    replicates, _, count = stays.shape
    steps = len(rate)
    for r in range(replicates):
        for i in range(count):
            state, entered = steps, 0.0
            for g in range(out.shape[1]):
                while state and exits[r, first + state - 1, i] <= g:
                    state -= 1
                    entered += stays[r, first + state, i]
                out[r, g, state, 0] += 1
                for j in range(steps):
                    drawn, stay = scaled[r, first + j, i], stays[r, first + j, i]
                    exposure = when[r, i, g] - entered if j + 1 == state else 0.0
                    out[r, g, state, 3 * j + 1] += drawn
                    out[r, g, state, 3 * j + 2] += drawn * drawn
                    out[r, g, state, 3 * j + 3] += _watched_variance(shape[j], rate[j], stay, j >= state, exposure)


@kernel
def add_histograms(scaled: Floats, exits: Indices, first: int, edges: Floats, out: Floats) -> None:
    """Step 4 of Algorithm 3.1 for all states at once: a draw that one state rejects is kept by its own.

    Counts each λ at the first of the rising `edges` (transition, rate) that it does not exceed, in `out`
    (replicate, inspection, state, transition, rate + 1).
    """
    replicates, _, count = scaled.shape
    steps = len(edges)
    places = np.empty(steps, np.int64)
    for r in range(replicates):
        for i in range(count):
            for j in range(steps):
                low, high = 0, edges.shape[1]
                while low < high:
                    middle = (low + high) // 2
                    low, high = (middle + 1, high) if edges[j, middle] < scaled[r, first + j, i] else (low, middle)
                places[j] = low
            state = steps
            for g in range(out.shape[1]):
                while state and exits[r, first + state - 1, i] <= g:
                    state -= 1
                for j in range(steps):
                    out[r, g, state, j, places[j]] += 1


@kernel
def _inspect(
    generator: np.random.Generator, shape: Floats, rate: Floats, time: float, drawn: Floats, watched: Floats
) -> int:
    """Steps 2 to 4 of Algorithm 5.2: draw the rates, fill in their monitored variances, and return the state."""
    state, remaining = len(rate), time
    for j in range(len(rate) - 1, -1, -1):
        drawn[j] = generator.standard_gamma(shape[j])
        stay = rate[j] * generator.standard_exponential() / drawn[j]
        left = stay < remaining
        watched[j] = _watched_variance(shape[j], rate[j], stay, left, remaining)
        state -= left
        remaining -= stay
    return state


@kernel
def inner_loops(
    generator: np.random.Generator, shape: Floats, rate: Floats, times: Floats, samples: int
) -> tuple[Floats, Floats]:
    """The inner loop of Algorithm 5.2 at each time: the losses (time, observation, transition) and P (time, state).

    The losses are unbiased however short the loop: a bin's variance divides by n − 1, and a bin of one sample gets a
    second by rejection. That costs no more than the loop itself on average, and is given up after 1000 times that.
    """
    steps = len(rate)
    loss, probability = np.zeros((len(times), 2, steps)), np.zeros((len(times), steps + 1))
    drawn, watched = np.empty(steps), np.empty(steps)
    for t in range(len(times)):
        count, total, squares = np.zeros(steps + 1), np.zeros((steps + 1, steps)), np.zeros((steps + 1, steps))
        for _ in range(samples):
            state = _inspect(generator, shape, rate, times[t], drawn, watched)
            count[state] += 1
            for j in range(steps):
                total[state, j] += drawn[j]
                squares[state, j] += drawn[j] ** 2
                loss[t, 1, j] += watched[j] / samples
        for state in range(steps + 1):
            n = count[state]
            probability[t, state] = n / samples
            if n == 1:
                for _ in range(_PATIENCE * samples):
                    if _inspect(generator, shape, rate, times[t], drawn, watched) == state:
                        break
                for j in range(steps):
                    loss[t, 0, j] += (total[state, j] - drawn[j]) ** 2 / 2 / samples
            elif n > 1:
                for j in range(steps):
                    loss[t, 0, j] += (squares[state, j] - total[state, j] ** 2 / n) / (n - 1) * n / samples
    return loss, probability
