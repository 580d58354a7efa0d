"""What a fit knows of each real unit of its fleet, in the form in which another family's analysis takes it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from preposterior.arrays import Floats, Integers
from preposterior.engine.protocol import Label, ReadsUpstream


class Units(NamedTuple):
    """The present states and the rates of some units. Units of one *kind* have the same group and covariates.

    The log rates (draw, move) of a kind are its row of `design` times the `coefficients`.
    """

    probabilities: Floats  # (unit, state), from the worst state, or NaN if no state is known
    kind: Integers  # (unit,)
    design: Floats  # (kind, term)
    coefficients: Floats  # (draw, term, move)


class FleetUnits(ReadsUpstream, ABC):
    """The units of a fit. A subclass is a frozen dataclass, which a job holds and supplies with the fit's results."""

    @property
    @abstractmethod
    def labels(self) -> tuple[Label, ...]:
        """The label of each unit."""

    @abstractmethod
    def units(self) -> Units:
        """Forecast the states of all the units."""

    @abstractmethod
    def warnings(self, units: Units) -> list[str]:
        """Say which units and records the forecast has left out."""

    @abstractmethod
    def estimated_seconds(self) -> float:
        """Return the rough cost of `units`."""


class PresentFleet(NamedTuple):
    """A fit's `units`, which are of this `component`, at the `moment`. That is empty for each unit's last record.

    `typical_unit` names the largest group, as the key `priors.at` would, if the rates differ by group.
    """

    units: FleetUnits
    component: str
    typical_unit: Mapping[str, Label]
    moment: str
    notes: tuple[str, ...]
