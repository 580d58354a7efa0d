"""The settings of `campaign`."""

from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from preposterior.analyses.campaign.control_variates import CROSS_PRODUCTS
from preposterior.analyses.campaign.designs import DESIGN_DIMENSIONS
from preposterior.analyses.campaign.nested_monte_carlo import SimulatedCampaigns
from preposterior.analyses.campaign.pricing import Pricing
from preposterior.engine.protocol import Job
from preposterior.engine.stage import View
from preposterior.estimation.jackknife import REPLICATES
from preposterior.estimation.sample_sizes import power_above
from preposterior.lifecycle.observations import OBSERVATIONS
from preposterior.model.component import Component
from preposterior.model.costs import Costs, Inspection, Sensor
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

# This is the most units that a campaign may have, and the most inspections of each.
LARGEST_COUNT = 100_000
MOST_STATES = 10
LEAST_SHAPE = 0.1
GREATEST_SHAPE = 1e6
_BY_CAMPAIGN = ("component", *DESIGN_DIMENSIONS, "observation")


class CampaignAnalysis(OnPriors):
    """Finds what inspecting or monitoring many new units with the same rates would teach, and what that would cost."""

    method: Literal["monte-carlo"] = Field("monte-carlo", description="A campaign is always computed by simulation.")
    samples: SampleCount = Field(
        2**14, description="So many campaigns are simulated. The number is rounded up to a power of two."
    )
    max_samples: SampleCount = Field(2**22, description="A precision may take at most so many simulated campaigns.")
    components: Annotated[list[str], Field(min_length=1)] | None = Field(
        None, description="Each of these components is analysed on its own. By default, all of them are."
    )
    units: Grid = Field(description="A campaign follows so many new units, which share their rates.")
    inspections: Grid = Field(description="Each unit is inspected so many times, evenly up to the horizon.")
    horizon: Grid = Field(description="The last inspection is made at this time.")
    renew: bool = Field(False, description="If this is true, a unit that is found failed is replaced by a new one.")
    points: Annotated[Whole, Field(ge=16, le=2**14)] | None = Field(
        None,
        description="Each posterior is found from two sets of so many points, rounded up to a power of two. "
        "The default is 16 for two states, and doubles with each further state up to 512.",
    )
    inspection_cost: NotNegative | None = Field(None, description="One inspection of one unit costs this much.")
    sensor_cost: NotNegative | None = Field(
        None, description="Monitoring one unit costs this much. The default is the component's cost."
    )
    target: Annotated[Number, Field(gt=0, lt=1)] | None = Field(
        None, description="The stage finds the cheapest campaign that removes this share of the variance."
    )

    matches_gammas: ClassVar[bool] = False
    name = "campaign"
    dimensions = {
        **common.COMPONENT,
        **common.TRANSITION,
        **common.OBSERVATION,
        "units": "units that share their rates",
        "inspections": "inspections of each unit",
        "horizon": "horizon",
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
            for name in (*DESIGN_DIMENSIONS, "observation", "cost")
        },
        **common.PRIORS,
        **common.SAMPLES,
    }

    def components_used(self, scope: Scope) -> list[str]:
        return scope.chosen_components(self.components, scope.component_names)

    def unused_settings(self, scope: Scope) -> Mapping[str, str]:
        if self.renew and max(self.inspections) == 1:
            return {"renew": "the only inspection is at the horizon, so no new unit is followed. Add inspections."}
        return {}

    def job(self, scope: Scope) -> Job:
        names = self.components_used(scope)
        components = scope.with_priors(names)
        _check_components(components, fitted=fitted_names(self.priors, scope, names))
        if min(self.horizon) <= 0:
            raise Problem(f"has the value {min(self.horizon):g}, but must be greater than 0.", "horizon")
        job = SimulatedCampaigns(
            components=components,
            units=_rising_counts(self.units, "units"),
            inspections=_rising_counts(self.inspections, "inspections"),
            horizon=tuple(sorted(self.horizon)),
            renew=self.renew,
            points=None if self.points is None else power_above(self.points),
            sample_size=sample_size(self),
            seed=scope.seed,
        )
        campaign_count = len(self.units) * len(self.inspections) * len(self.horizon)
        rate_count = sum(len(component.priors) for component in components)
        loss_count = campaign_count * len(OBSERVATIONS) * rate_count
        check_size(REPLICATES * CROSS_PRODUCTS * loss_count, "Use fewer campaigns.")
        return job

    def view(self, scope: Scope) -> View:
        names = self.components_used(scope)
        arrangement = scope.arrangement(
            names, units=_as_integers(self.units), inspections=_as_integers(self.inspections), horizon=self.horizon
        )
        if self.inspection_cost is None and self.sensor_cost is None:
            if self.target is not None:
                raise Problem("needs inspection_cost or sensor_cost, to say which campaign is the cheapest.", "target")
            return arrangement
        if self.sensor_cost is None:
            for name in names:
                scope.note_use(name, "cost")
        costs = tuple(self._costs(scope.component(name)) for name in sorted(names))
        return InTurn((Pricing(costs, self.target), arrangement))

    def _costs(self, component: Component) -> Costs:
        """Return the exact inspection and the exact sensor that a campaign can buy for a unit, if they have prices."""
        inspections: tuple[Inspection, ...] = ()
        if self.inspection_cost is not None:
            cost_by_state = (self.inspection_cost,) * component.states
            inspections = (Inspection(name="", cost=cost_by_state),)
        sensors = component.costs.with_sensor_price_only().sensors
        if self.sensor_cost is not None:
            sensors = (Sensor(name="", cost=self.sensor_cost),)
        return Costs(inspections=inspections, sensors=sensors)


def _check_components(components: Sequence[Component], fitted: Collection[str]) -> None:
    """Raise a Problem for a component that the inner loop cannot take. The priors of a `fitted` one are not used."""
    for component in components:
        shapes_suit = all(LEAST_SHAPE <= prior.shape <= GREATEST_SHAPE for prior in component.priors)
        priors_suit = shapes_suit or component.name in fitted
        if component.states > MOST_STATES or not priors_suit:
            raise Problem(
                f"cannot take {component.name}: a campaign needs at most {MOST_STATES} states, and priors with shapes "
                f"from {LEAST_SHAPE:g} to {GREATEST_SHAPE:g}."
            )


def _rising_counts(grid: Grid, key: str) -> tuple[int, ...]:
    """Return a grid's values as sorted integers. Raises a Problem at the `key` if one of them is not a count."""
    for value in grid:
        if not (value.is_integer() and 1 <= value <= LARGEST_COUNT):
            raise Problem(f"has the value {value:g}, but must be a whole number from 1 to {LARGEST_COUNT:,}.", key)
    return tuple(sorted(int(value) for value in grid))


def _as_integers(grid: Grid) -> Grid:
    """Return a grid with integer labels. It keeps its class, which says whether it was written as a single number."""
    return type(grid)(int(value) for value in grid)


ANALYSES = [CampaignAnalysis]
