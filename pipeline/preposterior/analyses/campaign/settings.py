"""The settings of `campaign`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from preposterior.analyses.campaign.control_variates import CROSS_PRODUCTS
from preposterior.analyses.campaign.designs import DESIGN_DIMENSIONS, Designs
from preposterior.analyses.campaign.nested_monte_carlo import SimulatedCampaigns
from preposterior.analyses.campaign.pricing import CampaignPricing, ForFleet
from preposterior.analyses.campaign.starts import Start, StartOfFleet, StartsFrom
from preposterior.analyses.campaign.worth import DRAWS_PER_CHUNK, CampaignWorth
from preposterior.engine.protocol import Job
from preposterior.engine.stage import Cell, View
from preposterior.engine.upstream import Awaited, Known, job_from
from preposterior.estimation.monte_carlo.jackknife import REPLICATES
from preposterior.estimation.monte_carlo.sample_sizes import power_above
from preposterior.lifecycle.observations import OBSERVATIONS
from preposterior.model.component import Component
from preposterior.model.costs import Costs, Inspection, Sensor
from preposterior.policies.problem import AwaitedProblem, UnitProblem
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output, SampleCount
from preposterior.stage.built_in import BuiltIn, OnPriors, WrittenMoment
from preposterior.stage.limits import check_size
from preposterior.stage.priors import present_fleet
from preposterior.stage.sample_settings import sample_size
from preposterior.stage.scope import Scope
from preposterior.stage.views import InTurn
from preposterior.study.checking import NotNegative, Number, Problem, Table, Whole, within, written_as
from preposterior.study.grids import Grid
from preposterior.study.states import States

# This is the most units that a campaign may have, and the most inspections of each.
LARGEST_COUNT = 100_000
MOST_STATES = 10
LEAST_SHAPE = 0.1
GREATEST_SHAPE = 1e6
_BY_CAMPAIGN = ("component", *DESIGN_DIMENSIONS, "observation")
_NEEDS_OF_INNER_LOOP = (
    f"at most {MOST_STATES} states, and priors with shapes from {LEAST_SHAPE:g} to {GREATEST_SHAPE:g}"
)
_IN_MONEY = {
    "worth": Output("fleet's expected saving from choosing its periodic rule after the campaign", _BY_CAMPAIGN),
    "net_worth": Output("worth of the campaign, less its cost", _BY_CAMPAIGN),
    "perfect_worth": Output("fleet's expected saving from choosing its rule with the rates known", ["component"]),
    "fleet_size": Output("units in the fleet"),
}


class _FleetTable(Table):
    """The key `start`, where it names a fit."""

    fit: str = Field(description="The units are picked at random from the fleet of this stage.")
    at: WrittenMoment = Field(None, description="The date or year of their states.")


class CampaignAnalysis(OnPriors):
    """Finds what inspecting or monitoring many units with the same rates would teach, and what that would cost."""

    method: Literal["monte-carlo"] = Field("monte-carlo", description="A campaign is always computed by simulation.")
    samples: SampleCount = Field(
        2**14, description="So many campaigns are simulated. The number is rounded up to a power of two."
    )
    max_samples: SampleCount = Field(2**22, description="A precision may take at most so many simulated campaigns.")
    components: Annotated[list[str], Field(min_length=1)] | None = Field(
        None, description="Each of these components is analysed on its own. By default, all of them are."
    )
    units: Grid = Field(description="A campaign follows so many units, which share their rates.")
    inspections: Grid = Field(description="Each unit is inspected so many times, evenly up to the horizon.")
    horizon: Grid = Field(description="The last inspection is made at this time.")
    renew: bool = Field(False, description="If this is true, a unit that is found failed is replaced by a new one.")
    start: Annotated[object, written_as(str | int | _FleetTable)] = Field(
        None,
        description='The units start in this state, or with { fit = "STAGE" } as those of that fleet are now. '
        "By default they are new.",
    )
    points: Annotated[Whole, Field(ge=16, le=2**14)] | None = Field(
        None,
        description="Each posterior is found from two sets of so many points, rounded up to a power of two. "
        "By default they are doubled until a pilot run shows next to no bias.",
    )
    inspection_cost: NotNegative | None = Field(None, description="One inspection of one unit costs this much.")
    sensor_cost: NotNegative | None = Field(
        None, description="Monitoring one unit costs this much. The default is the component's cost."
    )
    target: Annotated[Number, Field(gt=0, lt=1)] | None = Field(
        None, description="The stage finds the cheapest campaign that removes this share of the variance."
    )
    decision: str | None = Field(
        None, description="Each campaign's worth in money is found by the costs and the priors of this decision stage."
    )
    fleet_size: Annotated[Whole, Field(ge=1, le=10**12)] | None = Field(
        None, description="The rule that a campaign helps to choose is to serve so many units."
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
        **_IN_MONEY,
        "start_state": Output("state in which the units start, which is empty if they are a fleet's"),
        **common.PRIORS,
        **common.SAMPLES,
    }

    def result_names(self, scope: Scope) -> Collection[str]:
        absent = [*(_IN_MONEY if self.decision is None else ()), *(["start_state"] if self.start is None else ())]
        return [name for name in super().result_names(scope) if name not in absent]

    def unused_settings(self, scope: Scope) -> Mapping[str, str]:
        unused = {}
        if self.renew and max(self.inspections) == 1:
            unused["renew"] = "the only inspection is at the horizon, so no new unit is followed. Add inspections."
        if self.decision is None:
            unused["fleet_size"] = 'it scales the worth of a campaign, which needs decision = "STAGE".'
        elif not self.components_used(scope):
            reason = "it is about the variance of the rates, which is given only for chains of steps down with priors."
            unused |= dict.fromkeys(["points", "precision", "max_samples"], reason)
        return unused

    def cell(self, scope: Scope) -> Cell:
        if self.decision is None:
            return super().cell(scope)
        if self.priors is not None:
            raise Problem(f"cannot be given with decision. Give it in stages.{self.decision}.", "priors")
        if self.fleet_size is None:
            raise Problem("is missing. Give the number of units whose upkeep the campaign is to inform.", "fleet_size")
        draw_count = max(power_above(self.samples), DRAWS_PER_CHUNK)
        problems = self._problems(scope)
        start, _ = self._start(scope)

        def worth(problem: UnitProblem, start: Start) -> Job:
            return CampaignWorth(problem, self._designs(start), scope.seed, draw_count)

        def variance(component: Component, start: Start) -> Job:
            return self._variance_job((component.keeping("moves", "draws"),), start, scope)

        jobs = []
        for awaited in problems:
            jobs.append(job_from(worth, awaited.without_sensors(), start))
            if awaited.problem.component.name in self.components_used(scope):
                jobs.append(job_from(variance, replace(awaited.fitted, misreads=()), start))
        return Cell(tuple(jobs), self.view(scope), joined_along="component")

    def _problems(self, scope: Scope) -> list[AwaitedProblem]:
        """Return the problems of the stage in `decision` that have rates to learn, or those that `components` names."""
        assert self.decision is not None
        settings, its_scope = scope.settings_of(self.decision, ["decision"], "decision")
        assert isinstance(settings, BuiltIn)
        with within("stages", self.decision, top=True):
            problems = {each.problem.component.name: each for each in settings.unit_problems(its_scope)}
        uncertain = [name for name, each in problems.items() if each.problem.is_uncertain]
        if not uncertain:
            raise Problem(
                f"is {self.decision!r}, whose rates are all known, so no campaign can teach anything.", "decision"
            )
        names = scope.chosen_components(self.components, uncertain)
        for name in set(names) - set(uncertain):
            cause = "whose rates are known" if name in problems else f"which stages.{self.decision} does not analyse"
            raise Problem(f"has {name}, {cause}.", "components")
        return [problems[name] for name in names]

    def _shown(self, scope: Scope) -> list[str]:
        """Return the components of the results, in the order of the file."""
        if self.decision is None:
            return scope.chosen_components(self.components, scope.component_names)
        return [each.problem.component.name for each in self._problems(scope)]

    def components_used(self, scope: Scope) -> list[str]:
        """Return the components whose variance is found. With a decision, any that does not suit has only a worth."""
        if self.decision is None:
            return self._shown(scope)
        components = [each.fitted.value({}) for each in self._problems(scope)]
        suited = [
            component.name
            for component in components
            if component.only_steps_down
            and len(component.priors) == len(component.moves)
            and _suits_inner_loop(component)
        ]
        if self.target is not None and len(suited) < len(components):
            cause = f"is a share of the variance, which needs a chain of steps down with {_NEEDS_OF_INNER_LOOP}."
            raise Problem(cause, "target")
        return suited

    def _designs(self, start: Start) -> Designs:
        if min(self.horizon) <= 0:
            raise Problem(f"has the value {min(self.horizon):g}, but must be greater than 0.", "horizon")
        units = _rising_counts(self.units, "units")
        inspections = _rising_counts(self.inspections, "inspections")
        return Designs(units, inspections, tuple(sorted(self.horizon)), self.renew, start)

    def _start(self, scope: Scope) -> tuple[Awaited[Start], str]:
        """Return how the units start, with the name of their state. That is empty if they are a fleet's."""
        if self.start is None:
            return Known(Start()), ""
        names = self._shown(scope)
        if len(names) > 1:
            raise Problem("is for the units of one component. Choose it with components.", "start")
        component = scope.component(names[0])
        with within("start"):
            if not isinstance(self.start, dict):
                state = States(component.states, component.state_names).number(self.start)
                if state == 0:
                    raise Problem("is the worst state, in which a unit has nothing left to show. Choose a better one.")
                shares = tuple(float(other == state) for other in range(component.states))
                return Known(Start(shares)), component.state_labels[state]
            table = _FleetTable.check(self.start)
            fleet = present_fleet(table.fit, table.at, scope)
            if fleet.component != component.name:
                raise Problem(f"is {table.fit!r}, whose units are of {fleet.component}, not {component.name}.", "fit")
        return StartOfFleet(fleet.units), ""

    def also_awaited(self, scope: Scope) -> Sequence[Awaited[Any]]:
        start, _ = self._start(scope)
        return [start]

    def job(self, scope: Scope, *awaited: Any) -> Job:
        components = scope.with_priors(self.components_used(scope), "draws")
        for component in components:
            if not _suits_inner_loop(component):
                raise Problem(f"cannot take {component.name}: a campaign needs {_NEEDS_OF_INNER_LOOP}.")
        (start,) = awaited
        return self._variance_job(components, start, scope)

    def _variance_job(self, components: tuple[Component, ...], start: Start, scope: Scope) -> Job:
        job = SimulatedCampaigns(
            components=components,
            designs=self._designs(start),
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
        names = self._shown(scope)
        views: list[View] = []
        if self.start is not None:
            _, state_name = self._start(scope)
            views.append(StartsFrom(state_name))
        if self.inspection_cost is not None or self.sensor_cost is not None:
            if self.sensor_cost is None:
                for name in names:
                    scope.note_use(name, "cost")
            views.append(
                CampaignPricing(tuple(self._costs(scope.component(name)) for name in sorted(names)), self.target)
            )
        elif self.target is not None:
            raise Problem("needs inspection_cost or sensor_cost, to say which campaign is the cheapest.", "target")
        if self.decision is not None and self.fleet_size is not None:
            views.append(ForFleet(self.fleet_size))
        arrangement = scope.arrangement(
            names, units=_as_integers(self.units), inspections=_as_integers(self.inspections), horizon=self.horizon
        )
        return InTurn((*views, arrangement))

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


def _suits_inner_loop(component: Component) -> bool:
    """Return whether the posterior variance can be found. The priors of a fitted component are not used."""
    shapes_suit = all(LEAST_SHAPE <= prior.shape <= GREATEST_SHAPE for prior in component.priors)
    return component.states <= MOST_STATES and (shapes_suit or component.draws is not None)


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
