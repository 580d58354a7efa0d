"""`critical-level` with observations of the whole system: `all-states`, and `all-states-and-time`."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.inspection import fixed_inspection
from preposterior.analyses.inspection.binned import Binned
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Sums
from preposterior.estimation.jackknife import REPLICATES, leave_one_out, ratio
from preposterior.key_marks import Setting
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.paths import Block, Exits, Group, first_rows
from preposterior.lifecycle.posterior_means import drawn_shifts, owners, simulated_table
from preposterior.model.component import Component

ALL_STATES, WITH_TIME = WIDER = ("all-states", "all-states-and-time")
# With fewer samples for each vector of states, the bias of binning can pass 0.5% of the variance of the rate.
SAMPLES_PER_OUTCOME = 200


def add_by_state(out: Floats, group: Group, states: NDArray[np.int64], values: Floats) -> None:
    """Add values (replicate × sample, row) to `out` (replicate, state, row), by the state of each row's component."""
    replicates, count, rows = out.shape
    replicate = np.arange(len(states))[:, None] // (len(states) // replicates)
    places = (replicate * count + states[:, owners(group)]) * rows + np.arange(rows)
    out += np.bincount(places.ravel(), values.ravel(), out.size).reshape(out.shape)


def own_part(component: Component, group: Group, sums: Floats) -> Floats:
    """From (…, state, row) to the component's (…, state, transition)."""
    first = first_rows(group)[group.index(component)]
    return sums[..., : component.states, first : first + component.states - 1]


@dataclass(frozen=True, kw_only=True)
class SystemWide(Binned):
    clock: Levels
    wider: Annotated[tuple[str, ...], Setting("observations")]

    @property
    def _outcomes(self) -> list[int]:
        """How many bins `all-states` has at each level."""
        return [len(self.clock.outcomes(g)) for g in range(len(self.clock.points)) if ALL_STATES in self.wider]

    @property
    def fewest_samples(self) -> int:
        return SAMPLES_PER_OUTCOME * max(self._outcomes, default=0)

    @property
    def first_round(self) -> int:
        return max(super().first_round, self.fewest_samples)

    @property
    def _by_state(self) -> tuple[int, int, int]:
        return len(self.clock.points), max(each.states for each in self.clock.components), self.rows

    @property
    def size(self) -> int:
        return super().size + REPLICATES * (int(np.prod(self._by_state)) + sum(self._outcomes) * (self.rows + 1))

    def estimated_seconds(self, chunk: int) -> float:
        entries = REPLICATES * len(self.chunk_sizes.span(chunk)) * self.rows * len(self.clock.points)
        return super().estimated_seconds(chunk) + 3e-8 * entries * len(self.wider)

    def observe(self, block: Block, exits: Exits, when: Floats, sums: Sums) -> None:
        group = self.clock.components
        if not sums:
            sums[WITH_TIME] = np.zeros((REPLICATES, *self._by_state))
            sums |= {f"bins.{g}": np.zeros((REPLICATES, n, self.rows + 1)) for g, n in enumerate(self._outcomes)}
        drawn = drawn_shifts(block, group)
        for g, threshold in enumerate(self.clock.thresholds):
            states = self.clock.states_found(exits, g)
            if ALL_STATES in self.wider:
                self._bin(sums[f"bins.{g}"], self.clock.outcomes(g).index(states), drawn)
            if WITH_TIME in self.wider:
                critical = self.clock.system.critical(states, threshold)
                mean = simulated_table(group).at(np.log(when[..., g].ravel()), states, critical).mean
                # The plain method scores the squared error of the posterior mean against the drawn rate.
                squares = mean * (2 * drawn - mean) if self.method == "plain" else mean**2
                add_by_state(sums[WITH_TIME][:, g], group, states, squares)

    @staticmethod
    def _bin(out: Floats, outcome: NDArray[np.int64], drawn: Floats) -> None:
        bins = np.arange(REPLICATES).repeat(len(outcome) // REPLICATES) * out.shape[1] + outcome
        places = bins[:, None] * out.shape[2] + np.arange(out.shape[2])
        np.add.at(out.reshape(-1), places.ravel(), np.column_stack([drawn, np.ones(len(drawn))]).ravel())

    def _all_states(self, sums: Sums) -> tuple[Floats, Floats]:
        """The squares (`leave_one_out`, level, state, row), and the part from bins too sparse for the jackknife."""
        group = self.clock.components
        squares, sparse = np.zeros((2, 1 + REPLICATES, *self._by_state))
        for g in range(len(self.clock.points)):
            bins, states = sums[f"bins.{g}"], self.clock.outcomes(g).states
            # A stay that has not begun is independent of what is found.
            begun = states[:, owners(group)] <= np.concatenate([np.arange(1, each.states) for each in group])
            total = bins.sum(axis=0)
            for r in range(1 + REPLICATES):
                kept = total - bins[r - 1] if r else total
                each = begun * ratio(kept[:, :-1] ** 2, kept[:, -1:])
                add_by_state(squares[r : r + 1, g], group, states, each)
                if not r:
                    add_by_state(sparse[:1, g], group, states, each * (kept[:, -1:] <= 2))
        return squares, sparse[0]

    def estimate(self, sums: Sums, done: int) -> Result:
        group, squares = self.clock.components, {WITH_TIME: leave_one_out(sums[WITH_TIME])}
        sparse = np.zeros(self._by_state)
        if ALL_STATES in self.wider:
            squares[ALL_STATES], sparse = self._all_states(sums)
        parts = []
        for each in self.components:
            bins = self.bins(each, sums).widened(each, [own_part(each, group, squares[name]) for name in self.wider])
            bias = np.zeros(bins.value.shape[1:])
            bias[:, 1] = own_part(each, group, sparse).sum(axis=-2) / self.samples(done)
            parts.append(fixed_inspection.estimates(each, self.clock, bins, bias))
        return fixed_inspection.result(self.components, self.clock, parts, self.samples(done), self.wider)
