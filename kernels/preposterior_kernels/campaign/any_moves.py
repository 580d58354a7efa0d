"""Simulates the data of campaigns on units that have any moves. Time is counted in gaps between inspections."""

import math

import numpy as np

from preposterior_kernels.campaign.simulation import first_state
from preposterior_kernels.jit import Floats, Integers, kernel, routine
from preposterior_kernels.numerics.streams import Streams, mix, uniform


@routine
def _follow_gap(moves: Integers, rates: Floats, state: int, events: Floats, exposure: Floats, stream: Streams) -> int:
    """Follow a unit for one gap, and return its state then. Each move's `events` and time at risk are added up."""
    time_left = 1.0
    while True:
        leaving = 0.0
        for move in range(len(moves)):
            if moves[move, 0] == state:
                leaving += rates[move]
        stay = -math.log(uniform(stream, 0)) / leaving if leaving > 0 else math.inf
        remaining = leaving * uniform(stream, 0)
        taken = -1
        for move in range(len(moves)):
            if moves[move, 0] == state:
                exposure[move] += min(stay, time_left)
                if remaining >= 0:
                    taken = move
                remaining -= rates[move]
        if stay >= time_left:
            return state
        time_left -= stay
        events[taken] += 1
        state = moves[taken, 1]


@kernel
def simulate_data(
    moves: Integers, start: Floats, rates: Floats, seeds: Streams, units: int, inspections: int, renew: bool
) -> tuple[Floats, Floats]:
    """Simulate a campaign for each row of `rates` (sample, move). `moves` (move, 2) has their sources and targets.

    Returns the counts (sample, state before × state after) that successive inspections find, and what monitoring sees
    (sample, 2 × move): the events of each move, and then its time at risk. A unit's first state has the probabilities
    `start`. With `renew` it is put in the best state whenever an inspection finds it in the worst.
    """
    states = len(start)
    pair_counts = np.zeros((len(rates), states * states))
    monitored = np.zeros((len(rates), 2 * len(moves)))
    stream = np.empty(1, np.uint64)
    for sample in range(len(rates)):
        events = monitored[sample, : len(moves)]
        exposure = monitored[sample, len(moves) :]
        for unit in range(units):
            stream[0] = mix(seeds[sample] + np.uint64(unit))
            state = first_state(start, stream)
            for _ in range(inspections):
                found = _follow_gap(moves, rates[sample], state, events, exposure, stream)
                pair_counts[sample, state * states + found] += 1
                state = states - 1 if renew and found == 0 else found
    return pair_counts, monitored
