"""The states in which a campaign's units start: one given state, or those of a fit's fleet now."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Variable
from preposterior.engine.upstream import Awaited, Datasets, Reference
from preposterior.errors import RunError
from preposterior.fits.awaited import AwaitedUnits
from preposterior.key_marks import Setting


@dataclass(frozen=True)
class Start:
    """Each unit is in a state with the probabilities in `shares`, and that state is known when the campaign starts.

    With no shares the units are new.
    """

    shares: tuple[float, ...] = ()

    def probabilities(self, states: int) -> Floats:
        return np.array(self.shares) if self.shares else np.eye(states)[-1]


@dataclass(frozen=True, eq=False)
class StartOfFleet(Awaited[Start]):
    """The shares of the states among a fit's `units`, apart from those in the worst state."""

    units: Annotated[AwaitedUnits, Setting("start")]

    def references(self) -> tuple[Reference, ...]:
        return self.units.references()

    def value(self, datasets: Datasets) -> Start:
        if not datasets:
            return Start()
        counts = np.nansum(self.units.value(datasets).probabilities(), axis=0)
        counts[0] = 0
        if counts.sum() == 0:
            raise RunError("Every unit of the fleet in start has failed, or has no known state. Leave start out.")
        return Start(tuple((counts / counts.sum()).tolist()))


@dataclass(frozen=True)
class StartsFrom:
    """The view that adds the name of the units' first state, which is empty if they are those of a fleet."""

    state_name: str

    def __call__(self, result: Result, /) -> Result:
        return replace(result, variables={**result.variables, "start_state": Variable((), np.array(self.state_name))})
