"""The base classes of the built-in analyses.

A built-in analysis is an `Analysis` that may also see the whole study, through a `Scope`. So it can refuse what does
not suit it before any work starts, and can run a job of its own making, with chunks that suit its method.
"""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import ConfigDict, Field

from preposterior.engine.protocol import Job
from preposterior.engine.stage import Cell, View
from preposterior.estimation.component_wise import ComponentWise
from preposterior.estimation.fitted_priors import RateChoice
from preposterior.estimation.fleet_units import PresentFleet
from preposterior.model.component import Component
from preposterior.policies.problem import UnitProblem
from preposterior.stage.analysis import Analysis, Precision, SampleCount
from preposterior.stage.one_call import Question, QuestionJob
from preposterior.stage.priors import covering_fits, independent_groups, with_fitted_priors
from preposterior.stage.returned import Declaration
from preposterior.stage.scope import Scope, Upstream
from preposterior.study import json_types
from preposterior.study.checking import Problem, Table

if TYPE_CHECKING:
    from preposterior.records.account import Reading

EXACT_TAKES_NO_SAMPLES = 'the method is exact, which takes no samples. It would be used with method = "monte-carlo".'


_FIT_TABLE = {
    "stage": {**json_types.TEXT, "description": "The name of the fit."},
    "at": {"type": "object", "description": "The group, or the values of the covariates, whose rates to take."},
}
_FIT = json_types.any_of(json_types.TEXT, json_types.table_of(_FIT_TABLE))
WrittenMoment = Annotated[object, json_types.written_as(json_types.NUMBER, json_types.TEXT)]
WrittenPriors = Annotated[
    object,
    json_types.written_as(json_types.one_or_list(_FIT)),
    Field(description="The fit, or a list of fits, whose posterior replaces the priors of the components it covers."),
]


class BuiltIn(Table, Analysis):
    """A built-in kind of stage. Its fields are the stage's keys, apart from those that every stage has.

    `outputs` declares every variable that it can give, with every dimension that the variable can have, in order.
    `dimensions` describes those dimensions, and any coordinate.
    """

    model_config = ConfigDict(strict=True, defer_build=True, validate_default=False)

    dimensions: ClassVar[Mapping[str, str]]

    @abstractmethod
    def cell(self, scope: Scope) -> Cell:
        """Return the work of one cell. Raises a Problem, at a place within the stage, if it does not suit the study."""

    def result_names(self, scope: Scope) -> Collection[str]:
        """Return the names that this stage's results can have, which a swept parameter therefore cannot."""
        return [*self.dimensions, *self.outputs]

    def fitted_components(self, stage: str, scope: Scope) -> Sequence[Component]:
        """Return the components whose rates this stage fits, for another stage's `priors`.

        `stage` and `scope` are this stage's own. A Problem says why its results cannot serve as priors.
        """
        return ()

    def rate_choice(self, stage: str, scope: Scope, at: Mapping[str, object]) -> RateChoice:
        """Return which of this fit's rates the key `priors.at` of another stage chooses, or raise a Problem."""
        if at:
            raise Problem(f"is set, but the rates of {stage} do not differ by group or covariate.", "at")
        return RateChoice()

    def fitted_misreads(self, stage: str, scope: Scope) -> tuple[tuple[str, ...], tuple[tuple[int, int], ...]]:
        """Return the labels of this fit's states, and the pairs of a true state and a reading that it has fitted."""
        raise Problem(f"is {stage!r}, which fits no misreads. Name a deterioration stage that has the key misreads.")

    def present_fleet(self, fit: Upstream, at: object) -> PresentFleet:
        """Return the units of this `fit` at the moment that another stage's key `at` gives, or raise a Problem."""
        raise Problem(f"is {fit.name!r}, which has no units that are still in service.", "fit")

    def unit_problems(self, scope: Scope) -> Sequence[UnitProblem]:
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

    def computing(self, question: Question, view: View | None, absent_dimensions: Collection[str] = ()) -> Cell:
        """Return the cell that answers a question. Its outputs lack the `absent_dimensions`."""
        dimensions = tuple(
            (name, tuple(dimension for dimension in output.dimensions if dimension not in absent_dimensions))
            for name, output in self.outputs.items()
        )
        return Cell((QuestionJob(question, Declaration(dimensions)),), view)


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

    # Whether the analysis takes gammas that are matched to a fit's draws, and not the draws themselves.
    matches_gammas: ClassVar[bool] = True

    @abstractmethod
    def job(self, scope: Scope) -> Job:
        """Return the job for all the components, with their own priors."""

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
        fits = [] if self.priors is None else covering_fits(self.priors, scope, self.components_used(scope))
        job = self.job(scope)
        view = self.view(scope)
        if not isinstance(job, ComponentWise) or not job.is_separable() or job.is_adaptive():
            return Cell((with_fitted_priors(job, fits, matched=self.matches_gammas),), view)
        jobs = [
            with_fitted_priors(job.for_components(components), group_fits, matched=self.matches_gammas)
            for components, group_fits in independent_groups(job.components, fits)
        ]
        return Cell(tuple(jobs), view, joined_along="component")
