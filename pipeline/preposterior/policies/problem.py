"""The decision that one unit poses, and how hard its solution is sought."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated, Self

from preposterior.engine.protocol import ReadsUpstream, Reference
from preposterior.estimation.fitted_components import ComponentFits
from preposterior.key_marks import Setting
from preposterior.model.component import Component
from preposterior.policies.timing import Timing

if TYPE_CHECKING:
    from xarray import Dataset

DEFAULT_BELIEFS = 512


@dataclass(frozen=True)
class UnitProblem(ReadsUpstream):
    """A unit of a `component` that is in the state `start` at time 0. Periodic rules may take these `intervals`.

    The intervals rise, and are counted in steps. `with_upstream` gives the component the results of its `fits`.
    """

    component: Component
    timing: Timing
    intervals: Annotated[tuple[int, ...], Setting("interval")]
    start: int
    fits: ComponentFits = field(default_factory=ComponentFits)

    def references(self) -> tuple[Reference, ...]:
        return self.fits.references()

    def with_upstream(self, datasets: Sequence["Dataset"]) -> Self:
        return replace(self, component=self.fits.applied(self.component, datasets))

    @property
    def is_uncertain(self) -> bool:
        return bool(self.component.priors)

    def without_sensors(self) -> Self:
        """Return the problem with no sensor on offer."""
        return replace(self, component=replace(self.component, costs=replace(self.component.costs, sensors=())))


@dataclass(frozen=True)
class Accuracy:
    """The solver stops when a cost is within the share `gap` of its bound, or when it has so many `beliefs`.

    With uncertain rates, the costs are means over so many `samples` of the rates, which is a power of two.
    """

    gap: float
    beliefs: int
    samples: int
    seed: int
