"""What the settings of every analysis have in common."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from preposterior.engine.protocol import Job, Label
from preposterior.engine.stage import Cell
from preposterior.estimation.sample_sizes import SampleSize
from preposterior.stage.priors import covered, informed
from preposterior.stage.scope import Scope
from preposterior.stage.views import Arrangement
from preposterior.study.checking import Number, Problem, Table, Whole
from preposterior.study.grids import Points

MOST_SAMPLES = 2**35
MOST_SUMS = 2**25
Count = Annotated[Whole, Field(ge=1, le=MOST_SAMPLES)]


class Settings(Table):
    """A stage's table, less `analysis`, `title`, `parameters` and `sweep`."""

    # The variables and dimensions that the results can have.
    names: ClassVar[tuple[str, ...]]

    @abstractmethod
    def cell(self, scope: Scope) -> Cell:
        """Raises a Problem, at a place within the stage, if the settings do not suit the study."""

    def result_names(self, job: Job) -> Sequence[str]:
        return self.names


class Simulated(Settings):
    method: Literal["monte-carlo", "plain", "exact"] = "monte-carlo"
    samples: Count = 500_000
    precision: Annotated[Number, Field(gt=0, lt=1)] | None = None
    max_samples: Count = 2**28
    priors: Any = None

    # Whether the analysis takes gammas matched to a fit's draws, and not the draws themselves.
    matches_gammas: ClassVar[bool] = True

    @abstractmethod
    def own_cell(self, scope: Scope) -> Cell:
        """With the components' own priors."""

    def used(self, scope: Scope) -> Collection[str]:
        """The components whose priors matter."""
        return scope.structure.names()

    def cell(self, scope: Scope) -> Cell:
        fits = covered(self.priors, scope, self.used(scope)) if self.priors is not None else []
        return informed(self.own_cell(scope), fits, matched=self.matches_gammas)

    @property
    def is_exact(self) -> bool:
        return self.method == "exact"

    def sample_size(self, count: str = "samples", cap: str = "max_samples") -> SampleSize:
        """The effort that the settings of these names ask for."""
        if self.precision is None and cap in self.model_fields_set:
            raise Problem("only limits a precision, and the stage has none.", cap)
        if self.precision is not None and count in self.model_fields_set:
            raise Problem(f"has both {count} and precision. Give one, and limit a precision with {cap}.")
        return SampleSize(getattr(self, count if self.precision is None else cap), self.precision)


def check_size(numbers: int, remedy: str) -> None:
    if numbers > MOST_SUMS:
        raise Problem(
            f"needs {numbers * 8 >> 20:,} MB of sums for one cell, over the limit of {MOST_SUMS * 8 >> 20} MB. {remedy}"
        )


def arrangement(
    scope: Scope, names: Sequence[str], grids: Mapping[str, Points | None], **order: Sequence[Label]
) -> Arrangement:
    """The view that shows these components, and each grid as it was written."""
    given = {dimension: points for dimension, points in grids.items() if points}
    labels: dict[str, Sequence[Label]] = {"component": names, **order}
    labels |= {dimension: points.values for dimension, points in given.items()}
    components = [scope.component(name) for name in names]
    named = any(each.state_names for each in components)
    return Arrangement(
        tuple((dimension, tuple(values)) for dimension, values in labels.items()),
        tuple(dimension for dimension, points in given.items() if points.single),
        tuple(each.state_names or tuple(map(str, range(each.states))) for each in components if named),
    )


def summarised(*names: str) -> list[str]:
    """The names that the summaries of these quantities can have."""
    return [f"{name}{end}" for name in names for end in ("", "_mean", "_sd", "_low", "_high", "_mle", "_rhat", "_ess")]
