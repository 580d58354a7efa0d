"""The probabilities over time of a component whose stays are known and Erlang, by a matrix exponential.

An Erlang stay is a sum of exponential phases. A stay has one set of phases for each step that leads to it, so that they
tell the previous state too. The phases form a `Chain`, whose transitions give their probabilities at each time.
"""

from collections import defaultdict

import numpy as np

from preposterior.analyses.importance.process import RepairProcess, StepOccupancy
from preposterior.arrays import Integers
from preposterior.model.chain import Chain, Ends


def phase_counts(process: RepairProcess) -> Integers | None:
    """Return the number of phases after each step, or None unless all the stays are known and Erlang."""
    if process.component.priors:
        return None
    counts = []
    for sojourn, mean in zip(process.known_sojourns().values(), process.mean_stays(), strict=True):
        # An endless stay is one phase with the rate 0.
        count = 1 if mean == np.inf else sojourn.phases
        if count is None:
            return None
        counts.append(count)
    return np.array(counts)[process.targets]


def occupancy_over_time(process: RepairProcess, times: tuple[float, ...]) -> StepOccupancy:
    """Return the occupancy (time, step) of a component that starts new."""
    counts = phase_counts(process)
    assert counts is not None, "Other stays are refused before a job is made."
    step_of_phase = np.repeat(np.arange(len(counts)), counts)
    state_of_phase = process.targets[step_of_phase]
    phase_rates = counts[step_of_phase] / process.mean_stays()[state_of_phase]
    step_probabilities = process.step_probabilities()

    def first_phase(step: int) -> int:
        # A stay that takes no time has only one step out of it.
        while counts[step] == 0:
            step = process.step_start[process.targets[step]]
        return int(counts[:step].sum())

    rate_of_move: defaultdict[Ends, float] = defaultdict(float)
    last_phases = set((counts.cumsum() - 1).tolist())
    for phase, state in enumerate(state_of_phase):
        if phase not in last_phases:
            rate_of_move[phase, phase + 1] += phase_rates[phase]
            continue
        for step in range(process.step_start[state], process.step_start[state + 1]):
            if first_phase(step) != phase:
                rate_of_move[phase, first_phase(step)] += phase_rates[phase] * step_probabilities[step]

    chain = Chain(len(phase_rates), tuple(rate_of_move))
    rates = np.array(list(rate_of_move.values()))
    by_phase = np.array([chain.transitions(rates, 0.0, time)[first_phase(process.first_step)] for time in times])
    before = by_phase @ (state_of_phase[:, None] == process.sources) * step_probabilities
    after = by_phase @ (step_of_phase[:, None] == np.arange(len(counts)))
    return process.occupancy(before, after)
