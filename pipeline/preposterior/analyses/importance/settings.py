"""The settings of `importance`."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from preposterior.analyses.importance.exact import ExactImportance
from preposterior.analyses.importance.measures import Repairable
from preposterior.analyses.importance.simulation import SimulatedImportance, events
from preposterior.analyses.importance.uncertainty import Uncertain
from preposterior.engine.protocol import Job
from preposterior.engine.stage import View
from preposterior.estimation.jackknife import REPLICATES
from preposterior.estimation.sample_sizes import power_above
from preposterior.model import decomposition
from preposterior.model.component import Component
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output
from preposterior.stage.built_in import OnPriors
from preposterior.stage.limits import SIMULATE, check_exact, check_size
from preposterior.stage.priors import fitted_names
from preposterior.stage.sample_settings import sample_size
from preposterior.stage.scope import Scope
from preposterior.study.checking import Problem, Whole, within
from preposterior.study.grids import Grid, NotNegativeGrid

MOST_PHASES = 256
MOST_EVENTS = 10**8
_MEASURED = {
    "importance": Output("importance of the component", ["component", "measure", "time"]),
    "performance": Output("mean level of the system", ["time"]),
    "availability": Output("probability that the system is at the level or above", ["time", "level"]),
}


def _stationary(name: str) -> dict[str, Output]:
    """Return the long-run value of an output, with the interval that uncertain rates give it."""
    dimensions = [dimension for dimension in _MEASURED[name].dimensions if dimension != "time"]
    output = Output(f"stationary {_MEASURED[name].description}", dimensions)
    return common.with_summaries(f"stationary_{name}", output, ["low", "high"])


class ImportanceAnalysis(OnPriors):
    method: Literal["monte-carlo", "exact"] = "monte-carlo"
    time: NotNegativeGrid | None = None
    level: Grid | None = None
    draws: Annotated[Whole, Field(ge=256, le=2**20)] = 2048

    matches_gammas: ClassVar[bool] = False
    name = "importance"
    dimensions = {**common.COMPONENT, **common.TIME, **common.LEVEL, "measure": "measure of importance"}
    outputs = {
        **_MEASURED,
        **_stationary("importance"),
        **_stationary("performance"),
        **_stationary("availability"),
        "probability_first": Output(
            "probability that the component has the greatest stationary importance", ["component", "measure"]
        ),
        "draws": Output("draws used"),
        **common.SAMPLES,
    }

    def view(self, scope: Scope) -> View:
        names = scope.chosen_components(None, scope.structure.names())
        return scope.arrangement(names, time=self.time, level=self.level)

    def job(self, scope: Scope) -> Job:
        names = scope.chosen_components(None, scope.structure.names())
        fitted = fitted_names(self.priors, scope, names)
        components = tuple(_repairable(scope, scope.component(name), fitted=name in fitted) for name in sorted(names))
        times, levels = (tuple(sorted(grid)) if grid else () for grid in (self.time, self.level))
        question = Repairable(scope.system(names), components, times, levels)
        check_size((1 if self.is_exact else REPLICATES) * (len(times) + 1) * question.width, "Use fewer times.")
        job: Job
        if self.is_exact:
            _check_exact(question)
            job = ExactImportance(question)
        else:
            if (count := events(question)) > MOST_EVENTS:
                raise Problem(
                    f"reaches {times[-1]:g}, which takes about {count:.1g} events in each history, over the limit of "
                    f"{MOST_EVENTS:.0g}. Check the units of the sojourns, or leave time out for the stationary values.",
                    "time",
                )
            job = SimulatedImportance(
                question=question,
                sample_size=sample_size(
                    self,
                ),
                seed=scope.seed,
            )
        if question.uncertain:
            check_size(power_above(self.draws) * question.width, "Use fewer draws.")
            job = Uncertain(main=job, seed=scope.seed, question=question, draws=power_above(self.draws))
        return job


def _repairable(scope: Scope, component: Component, *, fitted: bool) -> Component:
    """A fit replaces every sojourn but the repair."""
    scope.check_steps_down(component)
    with within("components", component.name, top=True):
        if not component.sojourns:
            raise Problem(
                "is missing, and importance needs it: a distribution for each state, starting with the repair. "
                "For uncertain rates, give prior and repair instead.",
                "sojourn",
            )
        if len(component.sojourns) == 1 and not component.priors:
            raise Problem("is missing: repair gives only the stay in state 0.", "prior")
        if len(component.sojourns) == 1 and component.weibull_shape:
            raise Problem("is set, but uncertain rates must be constant. Give a Weibull sojourn.", "weibull_shape")
    if fitted or len(component.sojourns) == 1:
        return replace(component.keeping("capacity", "moves"), sojourns=component.sojourns[:1])
    return component.keeping("capacity", "sojourns")


def _check_exact(question: Repairable) -> None:
    check_exact(question.uncertain)
    for each in question.components if question.times else ():
        phases = [sojourn.phases for sojourn in each.sojourns]
        if each in question.uncertain or None in phases or sum(filter(None, phases)) > MOST_PHASES:
            raise Problem(
                "is exact, which gives curves only for known exponential and Erlang sojourns (gamma with a whole "
                f"shape), with up to {MOST_PHASES} phases in a cycle. Those of {each.name} are not. "
                f"Leave time out for the stationary values. {SIMULATE}",
                "method",
            )
    if decomposition.decompose(question.system) is None:
        raise Problem(
            "is exact, but the system is too large for that. The limits for a part that does not split into "
            f"independent ones are {decomposition.MOST_ENTRIES:,} combinations of states and "
            f"{decomposition.MOST_VALUES:,} distinct levels, and atleast is limited to a few dozen. {SIMULATE}",
            "method",
        )


ANALYSES = [ImportanceAnalysis]
