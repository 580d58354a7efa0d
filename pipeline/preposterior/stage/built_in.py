"""The base classes of the built-in analyses.

A built-in analysis is an `Analysis` that may also see the whole study, through a `Scope`. So it can refuse what does
not suit it before any work starts, and can run a job of its own making, with chunks that suit its method.
"""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import ConfigDict, Field

from preposterior.caveats import Doubt
from preposterior.engine.protocol import Job
from preposterior.engine.stage import Cell, View
from preposterior.engine.upstream import Awaited, Deferred, job_from
from preposterior.estimation.component_wise import ComponentWise
from preposterior.fits.awaited import FittedComponent
from preposterior.fits.matching import OnMatchedGammas
from preposterior.model.component import like_positions
from preposterior.policies.problem import AwaitedProblem
from preposterior.stage.analysis import Analysis, Precision, SampleCount
from preposterior.stage.one_call import Question, QuestionJob
from preposterior.stage.priors import FitTable, fitted_components
from preposterior.stage.returned import Declaration
from preposterior.stage.scope import Scope
from preposterior.study.checking import Table, written_as

if TYPE_CHECKING:
    from preposterior.columns.account import Reading

EXACT_TAKES_NO_SAMPLES = 'the method is exact, which takes no samples. It would be used with method = "monte-carlo".'


Accepted = Annotated[list[Doubt], Field(description="These kinds of doubt have been looked at, and are not refused.")]
WrittenMoment = Annotated[object, written_as(float | str)]
WrittenPriors = Annotated[
    object,
    written_as(str | FitTable | list[str | FitTable]),
    Field(description="The fit, or a list of fits, whose posterior replaces the priors of the components it covers."),
]


class BuiltIn(Table, Analysis):
    """A built-in kind of stage. Its fields are the stage's keys, apart from those that every stage has.

    `outputs` declares every variable that it can give, with every dimension that the variable can have, in order.
    `dimensions` describes those dimensions, and any coordinate.
    """

    model_config = ConfigDict(strict=True, defer_build=True, validate_default=False)

    dimensions: ClassVar[Mapping[str, str]]
    # These labels of a dimension are there for comparison, and nobody can choose them.
    yardsticks: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    # A dimension of its results takes this other name in a stage whose sweep has its usual one.
    spare_names: ClassVar[Mapping[str, str]] = {}
    # Whether its results are those of policies that are tuned to each cell's parameters.
    tunes_policies: ClassVar[bool] = False

    @abstractmethod
    def cell(self, scope: Scope) -> Cell:
        """Return the work of one cell. Raises a Problem, at a place within the stage, if it does not suit the study."""

    def result_names(self, scope: Scope) -> Collection[str]:
        """Return the names that this stage's results can have, which a swept parameter therefore cannot."""
        return [*self.dimensions, *self.outputs]

    def unit_problems(self, scope: Scope) -> Sequence[AwaitedProblem]:
        """Return the decision that each of this stage's components poses, if it is about such decisions."""
        return ()

    def readings(self, scope: Scope) -> Sequence["Reading"]:
        """Return what is to be said of each table of records that this cell reads, for `check` and the report."""
        return ()

    def unused_settings(self, scope: Scope) -> Mapping[str, str]:
        """Return the keys that have no effect in this cell, given the others, each with the reason.

        A reason is a sentence that follows "KEY is not used: ". A key within a table is dotted, as `pooling.period` is.
        The study warns only of those that the stage has written and that every cell returns.
        """
        return {}

    def failure_level(self) -> float | None:
        """Return the level at which this stage takes the system to have failed, if it sets one."""
        return None


class Computed(BuiltIn):
    """A built-in analysis that one call computes, with no random numbers.

    Its `cell` checks the settings against the study and puts them as a `Question`. The answer is checked against its
    `outputs`.
    """

    def computing(
        self,
        question: Callable[..., Question],
        view: View | None,
        awaited: Sequence[Awaited[Any]] = (),
        absent_dimensions: Collection[str] = (),
    ) -> Cell:
        """Return the cell that answers a question, which is put once it has the values that are `awaited`.

        Its outputs lack the `absent_dimensions`.
        """
        dimensions = tuple(
            (name, tuple(dimension for dimension in output.dimensions if dimension not in absent_dimensions))
            for name, output in self.outputs.items()
        )
        job = job_from(lambda *values: QuestionJob(question(*values), Declaration(dimensions)), *awaited)
        return Cell((job,), view)


class OnPriors(BuiltIn):
    """A built-in analysis of components whose rates have priors. A fit's posterior may stand in for those priors."""

    method: Literal["monte-carlo", "plain", "exact"] = Field(
        "monte-carlo",
        description="How to compute it: by fast simulation, by the source's own plain simulation, or by quadrature.",
    )
    samples: SampleCount = Field(500_000, description="The number of samples. It is rounded up to a power of two.")
    precision: Precision | None = Field(
        None, description="In place of samples: the relative standard error at which to stop doubling the samples."
    )
    max_samples: SampleCount = Field(2**28, description="The most samples that a precision may take.")
    priors: WrittenPriors = None
    accept: Accepted = Field([])

    # Whether the analysis takes gammas that are matched to a fit's draws, and not the draws themselves.
    matches_gammas: ClassVar[bool] = True

    @abstractmethod
    def job(self, scope: Scope, *awaited: Any) -> Job:
        """Return the job for all the components. Those that a fit covers have its posterior in this scope."""

    def also_awaited(self, scope: Scope) -> Sequence[Awaited[Any]]:
        """Return what the job needs of other stages beside its components. `job` is given the values."""
        return ()

    @abstractmethod
    def view(self, scope: Scope) -> View:
        """Return the view that presents the job's result."""

    def components_used(self, scope: Scope) -> Collection[str]:
        """Return the components whose priors matter."""
        return scope.structure.names()

    @property
    def is_exact(self) -> bool:
        return self.method == "exact"

    def unused_settings(self, scope: Scope) -> Mapping[str, str]:
        if not self.is_exact:
            return {}
        return dict.fromkeys(["samples", "precision", "max_samples"], EXACT_TAKES_NO_SAMPLES)

    def cell(self, scope: Scope) -> Cell:
        """Give each group of components that is independent of the others a job of its own.

        So an edit to one component's prior computes no other. A precision ties them together, since they all take the
        samples that the least precise needs.
        """
        fitted = {} if self.priors is None else fitted_components(self.priors, scope, self.components_used(scope))
        fitted_scope = scope.having([each.value({}) for each in fitted.values()]) if fitted else scope
        others = self.also_awaited(scope)
        whole = self.job(fitted_scope, *(each.value({}) for each in others))
        view = self.view(scope)

        part = partial(self._part, whole, fitted_scope, others)
        if not isinstance(whole, ComponentWise) or not whole.is_separable() or whole.is_adaptive():
            return Cell((part(None, list(fitted.values())),), view)
        names_by_source: defaultdict[str | int, list[str]] = defaultdict(list)
        for component in whole.components:
            name = component.name
            names_by_source[fitted[name].source if name in fitted else component.original].append(name)
        jobs = [part(names, [fitted[name] for name in names if name in fitted]) for names in names_by_source.values()]
        return Cell(tuple(jobs), view, joined_along="component")

    def _part(
        self,
        whole: Job,
        scope: Scope,
        others: Sequence[Awaited[Any]],
        names: Collection[str] | None,
        group: Sequence[FittedComponent],
    ) -> Job | Deferred:
        """Return the job for the components with these names, or for all. Those in the `group` await a fit."""
        if not group and not others:
            return _restricted(whole, names)

        def build(*values: Any) -> Job:
            components = values[: len(group)]
            job = _restricted(self.job(scope.having(components), *values[len(group) :]), names)
            draws = tuple(components[first].keeping("moves", "draws") for first, *_ in like_positions(components))
            matched = OnMatchedGammas(main=job, fitted=draws, is_accepted="matched-gammas" in self.accept)
            return matched if self.matches_gammas else job

        return job_from(build, *group, *others)


def _restricted(job: Job, names: Collection[str] | None) -> Job:
    """Return the job for the components with these names, or for all."""
    if names is None:
        return job
    assert isinstance(job, ComponentWise)
    return job.for_components(tuple(component for component in job.components if component.name in names))
