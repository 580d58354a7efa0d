"""Draws of the stays in each state.

A block of paths is an array (replicate, row, sample). A row is one transition of one component: component k owns
rows first[k] to first[k + 1], lowest transition first, so row first[k] + j − 1 holds its stay in state j.
"""

import numpy as np

from preposterior_kernels.jit import Floats, kernel
from preposterior_kernels.numerics.elementary import expm1, log


@kernel
def lomax_stays(uniforms: Floats, shape: Floats, rate: Floats) -> None:
    """Turn uniforms into stays with the rate integrated out, in place: T = β (u^(−1/α) − 1)."""
    replicates, rows, count = uniforms.shape
    for r in range(replicates):
        for row in range(rows):
            line, power, scale = uniforms[r, row], -1 / shape[row], rate[row]
            # In two loops, each short enough for the processor to overlap its iterations.
            for i in range(count):
                line[i] = power * log(line[i])
            for i in range(count):
                line[i] = scale * expm1(line[i])


@kernel
def rates_and_stays(
    generator: np.random.Generator, shape: Floats, rate: Floats, replicates: int, count: int
) -> tuple[Floats, Floats]:
    """Steps 1 and 2 of the paper's algorithms: βλ ~ Gamma(α, 1), then T ~ Exp(λ)."""
    scaled = np.empty((replicates, len(shape), count))
    stays = np.empty((replicates, len(shape), count))
    for r in range(replicates):
        for row in range(len(shape)):
            for i in range(count):
                scaled[r, row, i] = generator.standard_gamma(shape[row])
                stays[r, row, i] = rate[row] * generator.standard_exponential() / scaled[r, row, i]
    return scaled, stays
