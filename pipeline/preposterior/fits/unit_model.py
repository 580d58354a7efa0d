"""The model that a fit is about: a unit that deteriorates, its maintenance, and how its records are made."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.key_marks import Setting
from preposterior.model.chain import Chain, adjacency, with_entries, with_row_sums
from preposterior.model.component import Component, Move

# A state's label is what the records and the results call it.
StateLabel = str | int
Pooling = Literal["none", "partial", "complete"]
Likelihood = Literal["panel", "marginal"]


class Outcome(NamedTuple):
    """One thing that maintenance can do: it takes a unit from the state `source` to the state `target`."""

    source: int
    target: int


class Misread(NamedTuple):
    """One way to misjudge a unit: it is in the state `source`, and is read as in the state `target`."""

    source: int
    target: int


@dataclass(frozen=True)
class Maintenance:
    """Maintenance comes at each positive multiple of the age `every`, just after any record of that age.

    The probabilities of its `outcomes` are uncertain. A state that is the source of no outcome stays as it is.
    """

    every: float
    outcomes: tuple[Outcome, ...]


NO_MAINTENANCE = Maintenance(math.inf, ())


@dataclass(frozen=True)
class UnitModel:
    """A unit is a continuous-time Markov chain with the states and the moves of one `component`.

    All states here are the component's, numbered from 0, the worst. Each move has a prior, and the results list the
    moves in the component's order. A regime is one group of units in one period of age, and has rates of its own.
    """

    component: Annotated[Component, Setting("moves or prior")]
    state_labels: Annotated[tuple[StateLabel, ...], Setting("states")]
    maintenance: Annotated[Maintenance, Setting("maintenance")] = NO_MAINTENANCE
    # These are the ages at which the rates may change. There are none if the periods are pooled completely.
    breaks: Annotated[tuple[float, ...], Setting("periods")] = ()
    # These states are recorded at the moment when they are entered.
    exact: tuple[int, ...] = ()
    # This is the state at age 0, if it is known. The marginal likelihood always has one.
    start: int | None = None
    likelihood: Likelihood = "panel"
    group_pooling: Annotated[Pooling, Setting("pooling")] = "complete"
    period_pooling: Annotated[Pooling, Setting("pooling")] = "none"
    misreads: tuple[Misread, ...] = ()
    # Whether a covariate has one effect for all the moves.
    shares_effects: Annotated[bool, Setting("effects")] = False
    # These are the sets of states that a reading may stand for.
    censored: tuple[tuple[int, ...], ...] = ()
    # Whether the shares of the true states at the units' first readings are fitted, in place of a `start`.
    fits_first_state: Annotated[bool, Setting("first_state")] = False

    @property
    def chain(self) -> Chain:
        return replace(self.component.chain, breaks=self.breaks)

    @property
    def state_count(self) -> int:
        return self.component.states

    @property
    def move_count(self) -> int:
        return len(self.component.moves)

    @property
    def period_count(self) -> int:
        return len(self.breaks) + 1

    @property
    def is_maintained(self) -> bool:
        return bool(self.maintenance.outcomes)

    @property
    def rates_differ_by_group(self) -> bool:
        return self.group_pooling != "complete"

    @property
    def can_leave_exact_state(self) -> bool:
        """Whether a move, or maintenance, can take a unit out of an exact state."""
        changes: list[Move | Outcome] = [*self.component.moves, *self.maintenance.outcomes]
        return any(change.source in self.exact and change.target != change.source for change in changes)

    @property
    def is_exact(self) -> Flags:
        """Whether each state is recorded at the moment when it is entered."""
        return np.isin(np.arange(self.state_count), self.exact)

    @property
    def possible_readings(self) -> Flags:
        """Whether each state can give each reading."""
        return adjacency(self.state_count, self.misreads) | np.eye(self.state_count, dtype=bool)

    @property
    def state_sets(self) -> Flags:
        """Whether each set (set, state) has each state. The `censored` sets are followed by that of all the states."""
        return np.array(
            [np.isin(range(self.state_count), members) for members in (*self.censored, range(self.state_count))]
        )

    @property
    def first_states(self) -> Integers:
        """The states whose shares at the first readings are fitted. An exact state is never in doubt."""
        return np.flatnonzero(~self.is_exact & self.fits_first_state)

    def reading_matrices(self, misreads: Floats) -> Floats:
        """Return the chances E (…, state, reading), for the probabilities (…, misreading)."""
        return with_row_sums(self.state_count, self.misreads, misreads, 1.0)

    def maintenance_matrices(self, repairs: Floats) -> Floats:
        """Return the matrices M (…, state, state after), for the probabilities (…, outcome) of the outcomes."""
        outcomes = self.maintenance.outcomes
        stays_as_it_is = ~adjacency(self.state_count, outcomes).any(axis=1)
        return np.asarray(with_entries(self.state_count, outcomes, repairs) + np.diag(stays_as_it_is))

    @property
    def new_state(self) -> int:
        """The state of a new unit, which is the best one unless the model has a `start`."""
        return self.state_count - 1 if self.start is None else self.start

    @property
    def move_labels(self) -> tuple[str, ...]:
        """The labels of the dimension `move`, such as `1>2`."""
        return self._arrow_labels(self.component.moves)

    @property
    def outcome_labels(self) -> tuple[str, ...]:
        """The labels of the dimension `outcome`, such as `2>1`."""
        return self._arrow_labels(self.maintenance.outcomes)

    @property
    def misread_labels(self) -> tuple[str, ...]:
        """The labels of the dimension `misreading`, such as `2>1`."""
        return self._arrow_labels(self.misreads)

    @property
    def period_labels(self) -> tuple[str, ...]:
        """The labels of the dimension `period`, such as `0 to 8` and `over 8`."""
        starts = [f"{age:.12g}" for age in (0, *self.breaks)]
        bounded_periods = [f"{start} to {end}" for start, end in pairwise(starts)]
        return (*bounded_periods, f"over {starts[-1]}")

    def states_by_rank(self, ranks: Integers) -> Floats:
        """Return the states whose labels have these ranks, where 0 is the lowest label.

        The labels must be numbers, as those made by cutting a measured value are. They may rise or fall with wear.
        """
        return np.argsort(self.state_labels)[ranks].astype(float)

    def _arrow_labels(self, changes: Iterable[Move | Outcome | Misread]) -> tuple[str, ...]:
        return tuple(f"{self.state_labels[change.source]}>{self.state_labels[change.target]}" for change in changes)
