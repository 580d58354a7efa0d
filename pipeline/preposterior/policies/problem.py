"""The decision that one unit poses, and how hard its solution is sought."""

from dataclasses import dataclass, replace
from typing import Annotated, Self

from preposterior.engine.upstream import Awaited, Datasets, Reference
from preposterior.fits.awaited import FittedComponent
from preposterior.key_marks import OUTSIDE_KEY, Setting
from preposterior.model.component import Component
from preposterior.policies.timing import Timing

DEFAULT_BELIEFS = 512


@dataclass(frozen=True)
class UnitProblem:
    """A unit of a `component` that is in the state `start` at time 0. Periodic rules may take these `intervals`.

    The intervals rise, and are counted in steps.
    """

    component: Component
    timing: Timing
    intervals: Annotated[tuple[int, ...], Setting("interval")]
    start: int

    @property
    def is_uncertain(self) -> bool:
        return bool(self.component.priors)

    def without_sensors(self) -> Self:
        """Return the problem with no sensor on offer."""
        return replace(self, component=replace(self.component, costs=replace(self.component.costs, sensors=())))


@dataclass(frozen=True, eq=False)
class AwaitedProblem(Awaited[UnitProblem]):
    """A `problem` whose component may take its rates or its misreads from fits."""

    problem: Annotated[UnitProblem, OUTSIDE_KEY]
    fitted: FittedComponent

    def references(self) -> tuple[Reference, ...]:
        return self.fitted.references()

    def value(self, datasets: Datasets) -> UnitProblem:
        return replace(self.problem, component=self.fitted.value(datasets))

    def without_sensors(self) -> Self:
        """Return the problem with no sensor on offer."""
        problem = self.problem.without_sensors()
        return replace(self, problem=problem, fitted=replace(self.fitted, component=problem.component))


@dataclass(frozen=True)
class Accuracy:
    """The solver stops when a cost is within the share `gap` of its bound, or when it has so many `beliefs`.

    With uncertain rates, the costs are means over so many `samples` of the rates, which is a power of two.
    """

    gap: float
    beliefs: int
    samples: int
    seed: int
