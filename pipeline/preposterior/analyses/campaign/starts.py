"""The states in which a campaign's units start: one given state, or those of a fit's fleet now."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from preposterior.arrays import Floats
from preposterior.engine.protocol import ReadsUpstream, Reference, Result, Variable
from preposterior.errors import RunError
from preposterior.estimation.fleet_units import FleetUnits

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True)
class Start(ReadsUpstream):
    """Each unit is in a state with the probabilities in `shares`, and that state is known when the campaign starts.

    With no shares the units are new. With a `fleet`, `with_upstream` supplies the shares of its units, apart from those
    in the worst state.
    """

    shares: tuple[float, ...] = ()
    fleet: FleetUnits | None = None

    def references(self) -> tuple[Reference, ...]:
        return () if self.fleet is None else self.fleet.references()

    def with_upstream(self, datasets: Sequence["Dataset"]) -> Self:
        if self.fleet is None:
            return self
        counts = np.nansum(self.fleet.with_upstream(datasets).units().probabilities, axis=0)
        counts[0] = 0
        if counts.sum() == 0:
            raise RunError("Every unit of the fleet in start has failed, or has no known state. Leave start out.")
        return replace(self, shares=tuple((counts / counts.sum()).tolist()), fleet=None)

    def probabilities(self, states: int) -> Floats:
        return np.array(self.shares) if self.shares else np.eye(states)[-1]


@dataclass(frozen=True)
class StartsFrom:
    """The view that adds the name of the units' first state, which is empty if they are those of a fleet."""

    state_name: str

    def __call__(self, result: Result, /) -> Result:
        return replace(result, variables={**result.variables, "start_state": Variable((), np.array(self.state_name))})
