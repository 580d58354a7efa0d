"""Simulated campaigns, in which units that share their rates are inspected at equal gaps.

The gap is the unit of time, so inspection n is made at time n.
"""

import math

import numpy as np

from preposterior_kernels.jit import Floats, kernel, routine
from preposterior_kernels.numerics.elementary import log
from preposterior_kernels.numerics.streams import Streams, mix, pick, uniform

# These index the second axis of what monitoring sees.
_EVENTS = 0
_EXPOSURE = 1


@routine
def first_state(start: Floats, stream: Streams) -> int:
    """Draw a unit's state from the probabilities `start`. A unit that is surely new takes no random number."""
    return len(start) - 1 if start[-1] == 1 else pick(start, stream)


@kernel
def simulate(
    rates: Floats, seeds: Streams, start: Floats, units: int, inspections: int, renew: bool
) -> tuple[Floats, Floats]:
    """Simulate one campaign for each row of `rates` (sample, transition), stay by stay.

    Each unit has its own stream, so that a campaign with more units has the same ones and more. With `renew`, a failed
    unit is replaced at the next inspection. `start` has the probability of each first state, of which the worst has
    none.

    Returns what the inspections see, which is the counts (sample, state before × state after), and what monitoring
    sees (sample, 2, transition), which is how often each transition happened and the time at risk of it.
    """
    samples, best = rates.shape
    counts = np.zeros((samples, best + 1, best + 1))
    monitored = np.zeros((samples, 2, best))
    stream = np.empty(1, np.uint64)
    # A stay that outlasts the campaign is cut off here, after the last inspection.
    cutoff = inspections + 0.5
    for sample in range(samples):
        for unit in range(units):
            stream[0] = mix(seeds[sample] + np.uint64(unit))
            state = first_state(start, stream)
            last_seen = state
            entry_time = 0.0
            inspected = 0
            while inspected < inspections:
                stay = -log(uniform(stream, 0)) / rates[sample, state - 1]
                exit_time = min(entry_time + stay, cutoff)
                monitored[sample, _EVENTS, state - 1] += exit_time < inspections
                monitored[sample, _EXPOSURE, state - 1] += min(exit_time, inspections) - entry_time

                # The first inspection during this stay sees a move to this state, and any others see no change.
                inspected_by_exit = math.floor(exit_time)
                if inspected_by_exit > inspected:
                    counts[sample, last_seen, state] += 1
                    counts[sample, state, state] += inspected_by_exit - inspected - 1
                    inspected = inspected_by_exit
                    last_seen = state
                state -= 1
                entry_time = exit_time

                if state == 0 and inspected < inspections:
                    # The next inspection finds the unit failed.
                    counts[sample, last_seen, 0] += 1
                    if not renew:
                        break
                    inspected += 1
                    state = best
                    last_seen = best
                    entry_time = float(inspected)
    return counts.reshape(samples, -1), monitored
