"""A multistate component: its states, the moves between them, and its costs. One description serves every analysis."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from preposterior.arrays import Floats
from preposterior.model.chain import Chain, SteppedChain
from preposterior.model.costs import NO_COSTS, Costs, Probabilities
from preposterior.model.distributions import Distribution
from preposterior.model.priors import Draws, Prior

# This is what is seen of a unit after a step in which its `repair` ended.
REPAIRED = "repaired"
# What an analysis may read of a component, beyond its name and its number of states.
Aspect = Literal[
    "moves",
    "move_probabilities",
    "draws",
    "evident",
    "capacity",
    "weight",
    "sojourns",
    "weibull_shape",
    "costs",
    "like",
]


@dataclass(frozen=True)
class Move:
    """A move from the state `source` to the state `target`, at a `rate` that is known or has a prior."""

    source: int
    target: int
    rate: float | Prior


def steps_down(rates: tuple[float | Prior, ...]) -> tuple[Move, ...]:
    """Return the moves of a chain of steps down, in which `rates[j - 1]` is the rate of leaving state j."""
    return tuple(Move(source, source - 1, rate) for source, rate in enumerate(rates, start=1))


@dataclass(frozen=True)
class Component:
    """A component whose `states` are numbered from 0, the worst. It starts in the last, which is the best."""

    name: str
    states: int
    state_names: tuple[str, ...] = ()
    # What it contributes to the system in each state.
    capacity: tuple[float, ...] = ()
    # It changes state in continuous time by its moves, or else in whole steps of time by its move probabilities.
    moves: tuple[Move, ...] = ()
    move_probabilities: Probabilities | None = None
    # The states that are seen without an inspection.
    evident: tuple[int, ...] = ()
    costs: Costs = NO_COSTS
    # How much its rates count when sensors are planned.
    weight: float = 1.0
    # A component that is repaired has the stay in each state. Or it has the stay in state 0 alone, and moves.
    sojourns: tuple[Distribution, ...] = ()
    # With this prior of a shape k, a component with two states survives until t with probability exp(−(λt)^k).
    weibull_shape: Prior | None = None
    # What a fit has found of its rates. The priors of the moves are then the gammas with the same moments.
    draws: Draws | None = None
    # Like components have the very same uncertain rates and shapes. They all name their original here, itself included.
    like: str = ""

    @property
    def original(self) -> str:
        """The name that it shares with exactly those components whose rates are its own."""
        return self.like or self.name

    @property
    def state_labels(self) -> tuple[str, ...]:
        """The states' names, or their numbers if they have none."""
        return self.state_names or tuple(map(str, range(self.states)))

    @property
    def repair(self) -> Distribution | None:
        """The stay in the worst state, if the unit's moves bring it there and a repair brings it back to the best."""
        return self.sojourns[0] if len(self.sojourns) == 1 else None

    def move_name(self, move: Move) -> str:
        """Return a move as a study writes it, as in `worn>failed`."""
        return f"{self.state_labels[move.source]}>{self.state_labels[move.target]}"

    @cached_property
    def chain(self) -> Chain:
        """The chain of its moves or of its move probabilities. The rates of that chain are those of `moves`."""
        if self.move_probabilities is not None:
            return SteppedChain(self.states, (), probabilities=self.move_probabilities)
        return Chain(self.states, tuple((move.source, move.target) for move in self.moves))

    @cached_property
    def only_steps_down(self) -> bool:
        """Whether its moves are exactly the steps from each state to the one below."""
        return self.chain.moves == tuple((source, source - 1) for source in range(1, self.states))

    @cached_property
    def priors(self) -> tuple[Prior, ...]:
        """The priors of its uncertain moves. In a chain of steps down, `priors[j - 1]` is that of leaving state j."""
        return tuple(move.rate for move in self.moves if isinstance(move.rate, Prior))

    @property
    def mean_rates(self) -> Floats:
        """The known rate of each move, or the mean of its prior."""
        rates = [move.rate for move in self.moves]
        return np.array([rate.shape / rate.rate if isinstance(rate, Prior) else rate for rate in rates])

    @property
    def prior_shapes(self) -> Floats:
        """The shape α of each of the `priors`."""
        return np.array([prior.shape for prior in self.priors])

    @property
    def prior_rates(self) -> Floats:
        """The rate parameter β of each of the `priors`. It is not the rate λ of the move."""
        return np.array([prior.rate for prior in self.priors])

    def keeping(self, *aspects: Aspect) -> Self:
        """Return a copy with only these aspects. A job holds such a copy, so that no other edit changes its key."""
        return type(self)(self.name, self.states, **{aspect: getattr(self, aspect) for aspect in aspects})

    def with_draws(self, draws: Draws) -> Self:
        """Return a copy that has these draws of its rates. Its priors are the gammas with the same moments."""
        priors = [Prior.from_moments(float(column.mean()), float(column.std())) for column in draws.rates.T]
        moves = tuple(replace(move, rate=prior) for move, prior in zip(self.moves, priors, strict=True))
        return replace(self, moves=moves, draws=draws)

    def setting_name(self, field: str) -> str:
        """Return the place in the study file that a field comes from. A run names it as the reason for a rerun."""
        if field == "moves":
            is_short_form = self.only_steps_down and len(self.priors) == len(self.moves)
            field = "prior" if is_short_form else "moves"
        elif field == "sojourns":
            field = "repair" if len(self.sojourns) == 1 else "sojourn"
        elif field == "draws":
            return "priors"
        elif field == "costs":
            field = "cost"
        elif field == "state_names":
            field = "states"
        return f"components.{self.name}.{field}"


def like_positions(components: Sequence[Component]) -> list[list[int]]:
    """Return the positions of the components of each set that shares its rates, sets of one included."""
    positions = defaultdict[str, list[int]](list)
    for position, component in enumerate(components):
        positions[component.original].append(position)
    return list(positions.values())
