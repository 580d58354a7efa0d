"""The settings of `campaign`."""

import math
from collections.abc import Collection
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from preposterior.analyses.campaign.campaigns import GRID, Campaigns
from preposterior.analyses.campaign.costs import Pricing
from preposterior.engine.stage import Cell
from preposterior.estimation.jackknife import REPLICATES
from preposterior.estimation.sample_sizes import power_above
from preposterior.stage.priors import covered
from preposterior.stage.scope import Scope
from preposterior.stage.settings import Count, Simulated, arrangement, check_size
from preposterior.stage.views import InTurn
from preposterior.study.checking import NotNegative, Number, Problem, Whole
from preposterior.study.grids import Grid, Points

MOST = 100_000
MOST_STATES = 10
SHAPES = (0.1, 1e6)


def _counts(grid: Points, key: str) -> tuple[int, ...]:
    for value in grid.values:
        if not (value.is_integer() and 1 <= value <= MOST):
            raise Problem(f"has the value {value:g}, but must be a whole number from 1 to {MOST:,}.", key)
    return tuple(sorted(map(int, grid.values)))


class CampaignSettings(Simulated):
    method: Literal["monte-carlo"] = "monte-carlo"
    samples: Count = 2**14
    max_samples: Count = 2**22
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
    names: ClassVar[tuple[str, ...]] = (
        *("component", "transition", "observation", *GRID, "prior_shape", "prior_rate", "prior_loss", "samples"),
        *("loss", "value", "loss_bias", "remaining", "cost", "on_front", "target"),
        *(f"cheapest_{name}" for name in (*GRID, "observation", "cost")),
    )

    def used(self, scope: Scope) -> Collection[str]:
        return scope.chosen(self.components, scope.names)

    def own_cell(self, scope: Scope) -> Cell:
        names = list(self.used(scope))
        components = scope.with_priors(names)
        fitted = {each.name for _, own in covered(self.priors, scope, names) for each in own}
        for each in components:
            usable = each.name in fitted or SHAPES[0] <= each.prior_shapes.min() <= each.prior_shapes.max() <= SHAPES[1]
            if each.states > MOST_STATES or not usable:
                raise Problem(
                    f"cannot take {each.name}: a campaign needs at most {MOST_STATES} states, and priors with shapes "
                    f"from {SHAPES[0]:g} to {SHAPES[1]:g}."
                )
        if min(self.horizon.values) <= 0:
            raise Problem(f"has the value {min(self.horizon.values):g}, but must be greater than 0.", "horizon")
        job = Campaigns(
            components=components,
            units=_counts(self.units, "units"),
            inspections=_counts(self.inspections, "inspections"),
            horizon=tuple(sorted(self.horizon.values)),
            renew=self.renew,
            points=self.points and power_above(self.points),
            sample_size=self.sample_size(),
            seed=scope.seed,
        )
        campaigns = math.prod(len(getattr(job, name)) for name in GRID)
        check_size(30 * REPLICATES * campaigns * sum(len(each.priors) for each in components), "Use fewer campaigns.")
        whole = {
            name: Points(tuple(map(int, getattr(self, name).values)), getattr(self, name).single) for name in GRID[:2]
        }
        view = arrangement(scope, names, {**whole, "horizon": self.horizon})
        if self.inspection_cost is None and self.sensor_cost is None:
            if self.target is not None:
                raise Problem("needs inspection_cost or sensor_cost, to say which campaign is the cheapest.", "target")
            return Cell(job, view)
        prices = [
            self.inspection_cost,
            *(each.cost if self.sensor_cost is None else self.sensor_cost for each in components),
        ]
        inspection, *sensors = (math.nan if price is None else price for price in prices)
        return Cell(job, InTurn((Pricing(inspection, tuple(sensors), self.target), view)))
