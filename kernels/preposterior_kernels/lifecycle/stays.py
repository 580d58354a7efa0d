"""Draws of the stay T in each state, which is exponential with a rate λ ~ Gamma(α, β).

A block of paths is an array (replicate, row, sample). A row is one transition of one component: component k owns
rows first[k] to first[k + 1], lowest transition first, so row first[k] + j − 1 holds its stay in state j. The arrays
`shape` and `rate` hold each row's α and β.
"""

import numpy as np

from preposterior_kernels.jit import Floats, Integers, kernel
from preposterior_kernels.numerics.elementary import cubic_weights, exp, expm1, log


@kernel
def lomax_stays(uniforms: Floats, shape: Floats, rate: Floats) -> None:
    """Turn a block of uniforms u into stays, in place. With λ integrated out a stay is Lomax: T = β (u^(−1/α) − 1).

    A row whose shape is NaN is left as it is.
    """
    replicates, rows, samples = uniforms.shape
    for replicate in range(replicates):
        for row in range(rows):
            if np.isnan(shape[row]):
                continue
            draws = uniforms[replicate, row]
            exponent = -1 / shape[row]
            beta = rate[row]
            # There are two loops, so that each is short enough for the processor to overlap its iterations.
            for i in range(samples):
                draws[i] = exponent * log(draws[i])
            for i in range(samples):
                draws[i] = beta * expm1(draws[i])


@kernel
def tabulated_quantiles(uniforms: Floats, row: int, scale: float, logarithms: Floats, spacing: float) -> None:
    """Turn one row of a block of uniforms into `scale` times some quantiles, in place.

    The quantiles' `logarithms` are given at evenly spaced logits of the uniform, with the logit 0 in the middle.
    """
    middle = len(logarithms) // 2
    for replicate in range(len(uniforms)):
        draws = uniforms[replicate, row]
        for i in range(len(draws)):
            draws[i] = middle + log(draws[i] / (1 - draws[i])) / spacing
        for i in range(len(draws)):
            node = int(draws[i])
            below, lower, upper, above = cubic_weights(draws[i] - node)
            inner = lower * logarithms[node] + upper * logarithms[node + 1]
            draws[i] = inner + below * logarithms[node - 1] + above * logarithms[node + 2]
        for i in range(len(draws)):
            draws[i] = scale * exp(draws[i])


@kernel
def share_out(uniforms: Floats, rows: Integers) -> None:
    """Turn some `rows` into stays that share one rate, in place. The first holds their total, and the rest uniforms."""
    replicates, _, samples = uniforms.shape
    for replicate in range(replicates):
        remaining = uniforms[replicate, rows[0]]
        for member in range(1, len(rows)):
            # A stay's share of what remains for it and k others is Beta(1, k).
            draws = uniforms[replicate, rows[member]]
            exponent = 1 / (len(rows) - member)
            for i in range(samples):
                draws[i] = exponent * log(draws[i])
            for i in range(samples):
                share = -expm1(draws[i])
                draws[i] = share * remaining[i]
                remaining[i] *= 1 - share


@kernel
def rates_and_stays(
    generator: np.random.Generator, shape: Floats, rate: Floats, rate_row: Integers, replicates: int, count: int
) -> tuple[Floats, Floats]:
    """Draw βλ ~ Gamma(α, 1) and then T ~ Exp(λ), and return both as blocks of `count` samples.

    These are steps 1 and 2 of the algorithms in Skutlaberg, Huseby and Natvig, "Partial monitoring of multistate
    systems". Each row takes the rate of its `rate_row`, which is itself or an earlier one.
    """
    rows = len(shape)
    scaled_rates = np.empty((replicates, rows, count))
    stays = np.empty((replicates, rows, count))
    for replicate in range(replicates):
        for row in range(rows):
            for sample in range(count):
                if rate_row[row] == row:
                    scaled_rate = generator.standard_gamma(shape[row])
                else:
                    scaled_rate = scaled_rates[replicate, rate_row[row], sample]
                scaled_rates[replicate, row, sample] = scaled_rate
                stays[replicate, row, sample] = rate[row] * generator.standard_exponential() / scaled_rate
    return scaled_rates, stays
