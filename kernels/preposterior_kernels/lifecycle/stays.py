"""Draws of the stay T in each state, which is exponential with a rate λ ~ Gamma(α, β).

A block of paths is an array (replicate, row, sample). A row is one transition of one component: component k owns
rows first[k] to first[k + 1], lowest transition first, so row first[k] + j − 1 holds its stay in state j. The arrays
`shape` and `rate` hold each row's α and β.
"""

import numpy as np

from preposterior_kernels.jit import Floats, kernel
from preposterior_kernels.numerics.elementary import expm1, log


@kernel
def lomax_stays(uniforms: Floats, shape: Floats, rate: Floats) -> None:
    """Turn a block of uniforms u into stays, in place. With λ integrated out a stay is Lomax: T = β (u^(−1/α) − 1)."""
    replicates, rows, samples = uniforms.shape
    for replicate in range(replicates):
        for row in range(rows):
            draws = uniforms[replicate, row]
            exponent = -1 / shape[row]
            beta = rate[row]
            # There are two loops, so that each is short enough for the processor to overlap its iterations.
            for i in range(samples):
                draws[i] = exponent * log(draws[i])
            for i in range(samples):
                draws[i] = beta * expm1(draws[i])


@kernel
def rates_and_stays(
    generator: np.random.Generator, shape: Floats, rate: Floats, replicates: int, count: int
) -> tuple[Floats, Floats]:
    """Draw βλ ~ Gamma(α, 1) and then T ~ Exp(λ), and return both as blocks of `count` samples.

    These are steps 1 and 2 of the algorithms in Skutlaberg, Huseby and Natvig, "Partial monitoring of multistate
    systems".
    """
    rows = len(shape)
    scaled_rates = np.empty((replicates, rows, count))
    stays = np.empty((replicates, rows, count))
    for replicate in range(replicates):
        for row in range(rows):
            for sample in range(count):
                scaled_rate = generator.standard_gamma(shape[row])
                scaled_rates[replicate, row, sample] = scaled_rate
                stays[replicate, row, sample] = rate[row] * generator.standard_exponential() / scaled_rate
    return scaled_rates, stays
