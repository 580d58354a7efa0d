"""The settings of `campaign`."""

import math
from collections.abc import Collection
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from preposterior.analyses.campaign.campaigns import GRID, Campaigns
from preposterior.analyses.campaign.costs import Pricing
from preposterior.engine.protocol import Job
from preposterior.engine.stage import View
from preposterior.estimation.jackknife import REPLICATES
from preposterior.estimation.sample_sizes import power_above
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output, SampleCount
from preposterior.stage.built_in import OnPriors
from preposterior.stage.limits import check_size
from preposterior.stage.priors import fitted_names
from preposterior.stage.sample_settings import sample_size
from preposterior.stage.scope import Scope
from preposterior.stage.views import InTurn
from preposterior.study.checking import NotNegative, Number, Problem, Whole
from preposterior.study.grids import Grid

MOST = 100_000
MOST_STATES = 10
_BY_CAMPAIGN = ("component", *GRID, "observation")
SHAPES = (0.1, 1e6)


def _counts(grid: Grid, key: str) -> tuple[int, ...]:
    for value in grid:
        if not (value.is_integer() and 1 <= value <= MOST):
            raise Problem(f"has the value {value:g}, but must be a whole number from 1 to {MOST:,}.", key)
    return tuple(sorted(map(int, grid)))


class CampaignAnalysis(OnPriors):
    method: Literal["monte-carlo"] = "monte-carlo"
    samples: SampleCount = 2**14
    max_samples: SampleCount = 2**22
    components: Annotated[list[str], Field(min_length=1)] | None = None
    units: Grid
    inspections: Grid
    horizon: Grid
    renew: bool = False
    points: Annotated[Whole, Field(ge=16, le=2**14)] | None = None
    inspection_cost: NotNegative | None = None
    sensor_cost: NotNegative | None = None
    target: Annotated[Number, Field(gt=0, lt=1)] | None = None

    matches_gammas: ClassVar[bool] = False
    name = "campaign"
    dimensions = {
        **common.COMPONENT,
        **common.TRANSITION,
        **common.OBSERVATION,
        "units": "units that share their rates",
        "inspections": "inspections of each unit",
        "horizon": "time of the last inspection",
    }
    outputs = {
        **common.loss_and_value(*_BY_CAMPAIGN, "transition"),
        "loss_bias": Output("bound on the bias of the loss", [*_BY_CAMPAIGN, "transition"]),
        "remaining": Output("weighted mean over the rates of loss ÷ prior variance", _BY_CAMPAIGN),
        "cost": Output("cost", _BY_CAMPAIGN),
        "on_front": Output("1 if it is the best for some budget", _BY_CAMPAIGN),
        "target": Output("share of the variance to remove"),
        **{
            f"cheapest_{name}": Output(f"{name} of the cheapest campaign that reaches the target", ["component"])
            for name in (*GRID, "observation", "cost")
        },
        **common.PRIORS,
        **common.SAMPLES,
    }

    def components_used(self, scope: Scope) -> Collection[str]:
        return scope.chosen_components(self.components, scope.component_names)

    def job(self, scope: Scope) -> Job:
        names = list(self.components_used(scope))
        components = scope.with_priors(names)
        fitted = fitted_names(self.priors, scope, names)
        for each in components:
            usable = each.name in fitted or SHAPES[0] <= each.prior_shapes.min() <= each.prior_shapes.max() <= SHAPES[1]
            if each.states > MOST_STATES or not usable:
                raise Problem(
                    f"cannot take {each.name}: a campaign needs at most {MOST_STATES} states, and priors with shapes "
                    f"from {SHAPES[0]:g} to {SHAPES[1]:g}."
                )
        if min(self.horizon) <= 0:
            raise Problem(f"has the value {min(self.horizon):g}, but must be greater than 0.", "horizon")
        job = Campaigns(
            components=components,
            units=_counts(self.units, "units"),
            inspections=_counts(self.inspections, "inspections"),
            horizon=tuple(sorted(self.horizon)),
            renew=self.renew,
            points=self.points and power_above(self.points),
            sample_size=sample_size(
                self,
            ),
            seed=scope.seed,
        )
        campaigns = math.prod(len(getattr(job, name)) for name in GRID)
        check_size(30 * REPLICATES * campaigns * sum(len(each.priors) for each in components), "Use fewer campaigns.")
        return job

    def view(self, scope: Scope) -> View:
        names = list(self.components_used(scope))
        components = [scope.component(name) for name in sorted(names)]
        units, inspections = (type(grid)(map(int, grid)) for grid in (self.units, self.inspections))
        view = scope.arrangement(names, units=units, inspections=inspections, horizon=self.horizon)
        if self.inspection_cost is None and self.sensor_cost is None:
            if self.target is not None:
                raise Problem("needs inspection_cost or sensor_cost, to say which campaign is the cheapest.", "target")
            return view
        prices = [
            self.inspection_cost,
            *(each.costs.sensor_price if self.sensor_cost is None else self.sensor_cost for each in components),
        ]
        inspection, *sensors = (math.nan if price is None else price for price in prices)
        return InTurn((Pricing(inspection, tuple(sensors), self.target), view))


ANALYSES = [CampaignAnalysis]
