"""The keys and the outputs of an `importance` stage."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from preposterior.analyses.importance import checks
from preposterior.analyses.importance.exact import ExactImportance
from preposterior.analyses.importance.process import is_never_repaired
from preposterior.analyses.importance.question import ImportanceQuestion
from preposterior.analyses.importance.simulation import SimulatedImportance
from preposterior.analyses.importance.uncertainty import WithIntervals
from preposterior.engine.protocol import Job
from preposterior.engine.stage import View
from preposterior.estimation.monte_carlo.jackknife import REPLICATES
from preposterior.estimation.monte_carlo.sample_sizes import power_above
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output
from preposterior.stage.built_in import OnPriors
from preposterior.stage.limits import check_size
from preposterior.stage.priors import fitted_components
from preposterior.stage.sample_settings import sample_size
from preposterior.stage.scope import Scope
from preposterior.stage.views import InTurn, Noted
from preposterior.study.checking import Whole
from preposterior.study.grids import Grid, NotNegativeGrid

_DrawCount = Annotated[Whole, Field(ge=256, le=2**20)]
_CURVES = {
    "importance": Output("importance of the component", ["component", "measure", "time"]),
    "performance": Output("mean level of the system", ["time"]),
    "availability": Output("probability that the system is at the level or above", ["time", "level"]),
}


def _stationary_outputs(name: str) -> dict[str, Output]:
    """Return the long-run value of a curve, with the interval that uncertain rates give it."""
    curve = _CURVES[name]
    dimensions = [dimension for dimension in curve.dimensions if dimension != "time"]
    output = Output(f"stationary {curve.description}", dimensions)
    return {
        **common.with_summaries(f"stationary_{name}", output, ["low", "high"]),
        f"stationary_{name}_if_independent": Output(f"{output.description}, if no rates were shared", dimensions),
    }


class ImportanceAnalysis(OnPriors):
    """Which components of a system matter most to its level, in the long run and over time.

    A component with a sojourn for every state steps down to its worst state, and is then repaired to its best. So does
    one with a prior and a repair. One with moves leaves its worst state by a repair, or else by those moves, or never.
    """

    method: Literal["monte-carlo", "exact"] = Field(
        "monte-carlo",
        description="Whether to simulate the system, or to compute exactly. "
        "Exact curves need known exponential or Erlang stays.",
    )
    time: NotNegativeGrid | None = Field(
        None, description="The times at which to measure a system that starts new. Without them, it has no curves."
    )
    level: Grid | None = Field(
        None, description="The levels for which to give the probability that the system is at the level or above."
    )
    draws: _DrawCount = Field(
        2048,
        description="The number of sets of uncertain rates from which the intervals and probability_first come. "
        "It is rounded up to a power of two.",
    )

    matches_gammas: ClassVar[bool] = False
    name = "importance"
    dimensions = {**common.COMPONENT, **common.TIME, **common.LEVEL, "measure": "measure of importance"}
    outputs = {
        **_CURVES,
        **_stationary_outputs("importance"),
        **_stationary_outputs("performance"),
        **_stationary_outputs("availability"),
        "probability_first": Output(
            "probability that the component has the greatest stationary importance", ["component", "measure"]
        ),
        "is_never_repaired": Output("whether the component stays in its worst state for ever", ["component"]),
        "draws": Output("draws used"),
        **common.SAMPLES,
    }

    def view(self, scope: Scope) -> View:
        names = scope.chosen_components(None, scope.structure.names())
        arrangement = scope.arrangement(names, time=self.time, level=self.level)
        warnings = []
        for name in fitted_components(self.priors, scope, names):
            warnings += checks.replaced_rate_warnings(scope.component(name))
        if not warnings:
            return arrangement
        return InTurn((arrangement, Noted(tuple(warnings))))

    def unused_settings(self, scope: Scope) -> Mapping[str, str]:
        reasons = dict(super().unused_settings(scope))
        if "draws" in self.model_fields_set and not self._has_uncertain_rates(scope):
            reasons["draws"] = (
                "every stay is known, so there are no rates to draw. It would be used for a component that has a "
                "prior and a repair, or priors in its moves."
            )
        return reasons

    def _has_uncertain_rates(self, scope: Scope) -> bool:
        """Return whether a fit gives any rates, or some component of the system takes its stays from priors."""
        names = scope.structure.names()
        if fitted_components(self.priors, scope, names):
            return True
        components = map(scope.component, names)
        return any(component.priors and len(component.sojourns) <= 1 for component in components)

    def job(self, scope: Scope, *awaited: object) -> Job:
        question = self._checked_question(scope)
        main_job = self._main_job(question, scope)
        if all(map(is_never_repaired, question.uncertain_components)):
            return main_job
        draws = power_above(self.draws)
        check_size(draws * question.row_width, "Use fewer draws.")
        return WithIntervals(main=main_job, question=question, draws=draws, seed=scope.seed)

    def _checked_question(self, scope: Scope) -> ImportanceQuestion:
        """Return the question, with everything sorted so that the order of the study file reaches no key."""
        names = scope.chosen_components(None, scope.structure.names())
        components = [checks.system_component(scope, name, has_times=bool(self.time)) for name in sorted(names)]
        scope.check_likeness_is_stated(components)
        return ImportanceQuestion(
            system=scope.system(names),
            components=tuple(components),
            times=tuple(sorted(self.time or ())),
            levels=tuple(sorted(self.level or ())),
        )

    def _main_job(self, question: ImportanceQuestion, scope: Scope) -> Job:
        """Return the job of the chosen method. Raises a Problem if the question is beyond that method's limits."""
        replicates = 1 if self.is_exact else REPLICATES
        rows = len(question.times) + 1
        check_size(replicates * rows * question.row_width, "Use fewer times.")
        if self.is_exact:
            checks.check_exact_limits(question)
            return ExactImportance(question)
        checks.check_simulation_limits(question)
        return SimulatedImportance(question=question, sample_size=sample_size(self), seed=scope.seed)


ANALYSES = [ImportanceAnalysis]
