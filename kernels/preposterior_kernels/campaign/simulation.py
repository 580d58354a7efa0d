"""Simulated campaigns: units that share their rates, inspected at equal gaps. The gap is the unit of time."""

import math

import numpy as np

from preposterior_kernels.jit import Floats, kernel
from preposterior_kernels.numerics.elementary import log
from preposterior_kernels.numerics.streams import Streams, mix, uniform


@kernel
def simulate(rates: Floats, seeds: Streams, units: int, inspections: int, renew: bool) -> tuple[Floats, Floats]:
    """One campaign for each row of `rates` (sample, transition). Each unit has its own stream, so that a campaign
    with more units has the same ones and more.

    Returns what the inspections see: the counts (sample, state before × state after). And what monitoring sees:
    (sample, 2, transition), how often each happened and the time at risk of it.
    """
    samples, best = rates.shape
    counts, paths = np.zeros((samples, best + 1, best + 1)), np.zeros((samples, 2, best))
    stream = np.empty(1, np.uint64)
    for i in range(samples):
        for unit in range(units):
            stream[0], done, seen, state, now = mix(seeds[i] + np.uint64(unit)), 0, best, best, 0.0
            while done < inspections:
                end = min(now - log(uniform(stream, 0)) / rates[i, state - 1], inspections + 0.5)
                paths[i, 0, state - 1] += end < inspections
                paths[i, 1, state - 1] += min(end, inspections) - now
                last = math.floor(end)
                if last > done:
                    counts[i, seen, state] += 1
                    counts[i, state, state] += last - done - 1
                    done, seen = last, state
                state, now = state - 1, end
                if state == 0 and done < inspections:
                    counts[i, seen, 0] += 1
                    done = done + 1 if renew else inspections
                    seen, state, now = best, best, float(done)
    return counts.reshape(samples, -1), paths
