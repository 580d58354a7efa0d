"""The long-run probabilities of one repairable component, for given rates.

The states that a component passes through form a Markov chain, its *jump chain*. In the long run, the time that is
spent before or after a step is in proportion to how often that chain takes it, times the mean stay in its source or its
target. If the component can end up in different closed classes of states, each counts with the probability that it
does.
"""

import numpy as np

from preposterior.analyses.importance.process import RepairProcess, StepOccupancy
from preposterior.arrays import Flags, Floats, Integers

# The transition matrices of one batch of rates hold at most so many numbers.
_MOST_ENTRIES = 2**19
_TINY = 1e-300


def stationary_occupancy(process: RepairProcess, rates: Floats | None = None) -> StepOccupancy:
    """Return the long-run occupancy (…, step). An uncertain component needs its `rates` (…, uncertain rate)."""
    means = process.mean_stays(rates)
    if process.is_cycle:
        shares = means / means.sum(axis=-1, keepdims=True)
        return process.occupancy(shares, shares[..., process.targets])

    # The sets of rates go in one last axis, along which NumPy is fastest.
    shape = (*means.shape[:-1], len(process.sources))
    probabilities = process.step_probabilities(rates).reshape(-1, shape[-1]).T
    means = means.reshape(-1, means.shape[-1]).T
    chain = _JumpChain(process)
    batch_size = _MOST_ENTRIES // len(means) ** 2
    batches = [
        chain.long_run(probabilities[:, start : start + batch_size], means[:, start : start + batch_size])
        for start in range(0, means.shape[1], batch_size)
    ]
    before, after = np.concatenate(batches, axis=-1)
    return process.occupancy(before.T.reshape(shape), after.T.reshape(shape))


class _JumpChain:
    """The classes of a jump chain's states, which do not depend on its rates."""

    def __init__(self, process: RepairProcess) -> None:
        self._process = process
        self._is_possible = process.step_probabilities(np.ones(len(process.component.priors))) > 0
        reaches = np.eye(process.component.states, dtype=bool)
        reaches[process.sources[self._is_possible], process.targets[self._is_possible]] = True
        for state in range(len(reaches)):
            reaches |= reaches[:, [state]] & reaches[state]
        is_recurrent = (reaches <= reaches.T).all(axis=1)
        self._is_transient: Flags = reaches[process.best] & ~is_recurrent
        self._closed_classes: list[Flags] = list(np.unique(reaches[reaches[process.best] & is_recurrent], axis=0))

    def long_run(self, probabilities: Floats, means: Floats) -> Floats:
        """Return the occupancy (before or after, step, draw), given the steps' probabilities and the mean stays."""
        sources = self._process.sources
        targets = self._process.targets
        entries = self._entry_probabilities(probabilities)
        before, after = occupancy = np.zeros((2, *probabilities.shape))
        for is_member in self._closed_classes:
            is_entry = is_member[targets]
            class_probability = entries[is_entry].sum(axis=0)
            steps = np.flatnonzero(is_member[sources] & self._is_possible)
            if is_member.sum() == 1:
                # The component stays here for ever, so its last step is the one by which it came.
                before[steps] = class_probability
                after[is_entry] = entries[is_entry]
                continue
            frequencies = _step_frequencies(sources[steps], targets[steps], probabilities[steps])
            times_before = frequencies * means[sources[steps]]
            scale = class_probability / times_before.sum(axis=0)
            before[steps] = scale * times_before
            after[steps] = scale * frequencies * means[targets[steps]]
        return occupancy

    def _entry_probabilities(self, probabilities: Floats) -> Floats:
        """Return the probability (step, draw) that each step is the one by which the component enters a closed class.

        These are in proportion to the steps' frequencies in a chain that starts again after each such step.
        """
        process = self._process
        entries = np.zeros_like(probabilities)
        if not self._is_transient.any():
            entries[process.first_step] = 1.0
            return entries
        steps = np.flatnonzero(self._is_transient[process.sources] & self._is_possible)
        is_entry = ~self._is_transient[process.targets[steps]]
        targets = np.where(is_entry, process.best, process.targets[steps])
        frequencies = _step_frequencies(process.sources[steps], targets, probabilities[steps])[is_entry]
        frequencies = np.maximum(frequencies, _TINY)
        entries[steps[is_entry]] = frequencies / frequencies.sum(axis=0)
        return entries


def _step_frequencies(sources: Integers, targets: Integers, probabilities: Floats) -> Floats:
    """Return the long-run share (step, draw) of each step of an irreducible chain, given their probabilities.

    This is the elimination of Grassmann, Taksar and Heyman. It never subtracts, so small shares stay accurate.
    """
    states, rows = np.unique(sources, return_inverse=True)
    matrix = np.zeros((len(states), len(states), probabilities.shape[1]))
    for row, column, probability in zip(rows, np.searchsorted(states, targets), probabilities, strict=True):
        matrix[row, column] += probability

    exits = np.ones(matrix.shape[1:])
    for k in range(len(states) - 1, 0, -1):
        exits[k] = np.maximum(matrix[k, :k].sum(axis=0), _TINY)
        matrix[:k, :k] += matrix[:k, k, None] * (matrix[k, :k] / exits[k])

    # The shares are scaled at each turn, since their ratios can be beyond the range of a float.
    shares = np.ones_like(exits)
    for k in range(1, len(states)):
        shares[k] = (shares[:k] * matrix[:k, k]).sum(axis=0)
        shares[:k] *= exits[k]
        shares[: k + 1] /= shares[: k + 1].sum(axis=0)
    return np.asarray(shares[rows] * probabilities)
