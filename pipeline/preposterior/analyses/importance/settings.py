"""The settings of `importance`."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from preposterior.analyses.importance.exact import ExactImportance
from preposterior.analyses.importance.measures import Repairable
from preposterior.analyses.importance.simulation import SimulatedImportance, events
from preposterior.analyses.importance.uncertainty import Uncertain
from preposterior.engine.protocol import Job
from preposterior.engine.stage import Cell
from preposterior.estimation.jackknife import REPLICATES
from preposterior.estimation.sample_sizes import power_above
from preposterior.model import decomposition
from preposterior.model.component import Component
from preposterior.stage.limits import SIMULATE, check_exact
from preposterior.stage.priors import covered
from preposterior.stage.scope import Scope
from preposterior.stage.settings import Simulated, arrangement, check_size
from preposterior.study.checking import Problem, Whole, within
from preposterior.study.grids import Grid, NotNegativeGrid

MOST_PHASES = 256
MOST_EVENTS = 10**8
_PARTS = ("importance", "performance", "availability")


class ImportanceSettings(Simulated):
    method: Literal["monte-carlo", "exact"] = "monte-carlo"
    time: NotNegativeGrid | None = None
    level: Grid | None = None
    draws: Annotated[Whole, Field(ge=256, le=2**20)] = 2048

    matches_gammas: ClassVar[bool] = False
    names: ClassVar[tuple[str, ...]] = (
        *("component", "measure", "time", "level", "samples", "draws", "probability_first", *_PARTS),
        *(f"stationary_{name}{end}" for name in _PARTS for end in ("", "_low", "_high")),
    )

    def own_cell(self, scope: Scope) -> Cell:
        names = scope.chosen(None, scope.structure.names())
        fitted = {each.name for _, own in covered(self.priors, scope, names) for each in own}
        components = tuple(_repairable(scope.component(name), fitted=name in fitted) for name in sorted(names))
        times, levels = (tuple(sorted(grid.values)) if grid else () for grid in (self.time, self.level))
        question = Repairable(scope.system(components), components, times, levels)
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
            job = SimulatedImportance(question=question, sample_size=self.sample_size(), seed=scope.seed)
        if question.uncertain:
            check_size(power_above(self.draws) * question.width, "Use fewer draws.")
            job = Uncertain(main=job, seed=scope.seed, question=question, draws=power_above(self.draws))
        return Cell(job, arrangement(scope, names, {"time": self.time, "level": self.level}))


def _repairable(component: Component, *, fitted: bool) -> Component:
    """A fit replaces every sojourn but the repair."""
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
    return replace(component, sojourns=component.sojourns[:1]) if fitted else component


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
