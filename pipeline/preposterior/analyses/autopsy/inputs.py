"""All that a fit to autopsy records reads. The fields of these classes make the key of its job."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from preposterior.analyses.autopsy.binary_diagram import BinaryDiagram, binary_diagram
from preposterior.analyses.autopsy.records import Autopsies
from preposterior.arrays import Integers
from preposterior.fits.visits import Covariates
from preposterior.key_marks import Setting
from preposterior.model.component import Component, like_positions
from preposterior.model.priors import Prior
from preposterior.structure.system import System


@dataclass(frozen=True)
class LifetimeModel:
    """A monotone system of binary components, which has failed when φ is at or below `level`.

    The components are in the order of `system.names`. Like ones are of one *kind*, and share the parameters of their
    lifetimes. Given those, all the lifetimes are independent.
    """

    system: System
    level: float
    components: tuple[Component, ...]

    @property
    def diagram(self) -> BinaryDiagram:
        """The binary decision diagram that tells whether the system works."""
        system_diagram = binary_diagram(self.system, self.level)
        assert system_diagram is not None, "The settings refuse a system whose diagram is too large."
        return system_diagram

    @property
    def kinds(self) -> list[Component]:
        """The first component of each kind."""
        return [self.components[first] for first, *_ in like_positions(self.components)]

    @property
    def kind_of(self) -> Integers:
        """The number of each component's kind."""
        originals = [kind.original for kind in self.kinds]
        return np.array([originals.index(component.original) for component in self.components])

    @property
    def rate_priors(self) -> list[Prior]:
        return [component.priors[0] for component in self.components]

    @property
    def weibull_components(self) -> tuple[int, ...]:
        """The numbers of the components with Weibull lifetimes. The others have exponential ones."""
        return tuple(number for number, component in enumerate(self.components) if component.weibull_shape)


@dataclass(frozen=True, eq=False)
class FitInputs:
    """A model, the distinct records to fit it to, and the times at which to predict the survival of a new system."""

    model: LifetimeModel
    records: Annotated[Autopsies, Setting("data")]
    counts: Annotated[Integers, Setting("data")]  # (record,): how many systems have this record
    survival_times: Annotated[tuple[float, ...], Setting("time")]
    covariates: Annotated[Covariates, Setting("covariates")]
    accepts_prior_conflict: Annotated[bool, Setting("accept")]
