"""The keys and the outputs of `system-decision`."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated

from pydantic import Field

from preposterior.analyses.decision.pricing import Offer
from preposterior.analyses.decision.settings import outputs as stored
from preposterior.analyses.decision.settings.common import DecisionSettings
from preposterior.analyses.decision.system.budgets import BestPlans
from preposterior.analyses.decision.system.job import Budgets, SystemDecision
from preposterior.analyses.decision.system.problem import Prices, SystemProblem
from preposterior.caveats import Caveat
from preposterior.engine.protocol import Job, Label
from preposterior.engine.stage import Cell, View
from preposterior.engine.upstream import job_from
from preposterior.errors import listed
from preposterior.estimation.monte_carlo.sample_sizes import power_above
from preposterior.policies import doubts
from preposterior.policies.problem import Accuracy, UnitProblem
from preposterior.stage.analysis import Output
from preposterior.stage.scope import Scope
from preposterior.stage.views import Arrangement, InTurn, Noted
from preposterior.structure.expectations import shortfall_expectations
from preposterior.structure.survey import survey
from preposterior.structure.system import System, with_rounding
from preposterior.study.checking import NotNegative, Number, Positive, Problem, Whole, within
from preposterior.study.grids import Grid, NotNegativeGrid, SingleNumber

# The work and the stored policies grow as components × steps.
MOST_COMPONENT_STEPS = 100_000
MOST_BUDGETS = 100
MOST_DEMANDS = 100
# By default a system gets fewer starts if it has more components than this.
_SMALL_SYSTEM = 20
_STARTS_FOR_SMALL_SYSTEM = 12
_STARTS_FOR_LARGE_SYSTEM = 4
_MOST_NAMED = 3


def _solution(*dimensions: str) -> dict[str, Output]:
    """Return the outputs that describe the policies of all the components, for each label of these dimensions."""
    by_component = (*dimensions, "component")
    return {
        "cost": Output("expected present cost of the system", dimensions),
        "cost_if_independent": Output("cost of the same policies, if no rates were shared", dimensions),
        "cost_part": Output("expected present cost of the system, by part", [*dimensions, "expense"]),
        "availability": Output("probability of meeting the demand, in the step that ends then", [*dimensions, "time"]),
        "own_cost": Output("expected present cost of the component, without the system's", by_component),
        "importance": Output("outage and shortfall cost that would go if it were always at its best", by_component),
        "failed_share": Output("expected share of the time in the worst state", by_component),
        "inspection_count": Output("expected number of inspections", by_component),
        "preventive_count": Output("expected number of actions before the worst state", by_component),
        "corrective_count": Output("expected number of actions in the worst state", by_component),
    }


_BY_BUDGET = ("demand", "budget")
_OF_BEST_PLAN = {
    **_solution(*_BY_BUDGET),
    **stored.policies(*_BY_BUDGET, "component"),
    "price": Output("purchase price of the sensors", _BY_BUDGET),
    "saving": Output("saving over buying no sensor", _BY_BUDGET),
    "loss_probability": Output("probability of rates at which the sensors cost more than they save", _BY_BUDGET),
    "sensor": Output("sensor on the component", [*_BY_BUDGET, "component"]),
    "alarm_rule": Output("best simple rule for the component's sensor", [*_BY_BUDGET, "component"]),
    "alarm_excess": Output("what following that rule would add to the cost", [*_BY_BUDGET, "component"]),
    "sensor_saving": Output("saving that the component's sensor adds, after its own costs", [*_BY_BUDGET, "component"]),
}


class SystemDecisionAnalysis(DecisionSettings):
    """Plans the upkeep of a whole system that must meet a demand, and which sensors to buy for a budget."""

    horizon: Positive = Field(description="Costs count up to this time.")
    components: Annotated[list[str], Field(min_length=1)] | None = Field(
        None, description="These components are planned for. By default they are those in the system."
    )
    demand: Grid = Field(description="The system should deliver this much.")
    outage_cost: NotNegative = Field(0.0, description="A unit of time below the demand costs this much.")
    shortfall_cost: NotNegative = Field(
        0.0, description="A unit of time below the demand also costs this much for each unit that is not delivered."
    )
    budget: NotNegativeGrid | None = Field(
        None, description="The sensors' purchase prices may add up to this much. By default there is no limit."
    )
    starts: Annotated[Whole, Field(ge=1, le=1000)] | None = Field(
        None, description="The search starts so many times: by default 12 or 4, and more if those disagree."
    )
    gap: Annotated[Number, Field(gt=0, lt=1)] = Field(
        1e-4, description="The search stops once a sweep over the components saves less than this share of their costs."
    )
    samples: Annotated[Whole, Field(ge=128, le=2**16)] = Field(
        2048, description="With uncertain rates, each cost is a mean over so many draws, rounded up to a power of two."
    )

    name = "system-decision"
    dimensions = {
        **stored.POLICY_DIMENSIONS,
        "demand": "demand",
        "budget": "limit on the sensors' purchase prices",
        "plan": "plan of sensors that was tried",
        "sensor": "sensor",
        "time": "time",
    }
    outputs = {
        **_solution("demand", "strategy"),
        "best": Output("best plan of sensors that was found", _BY_BUDGET),
        **{
            f"best_{name}": Output(f"{output.description}, under the best plan", output.dimensions)
            for name, output in _OF_BEST_PLAN.items()
        },
        "plan_cost": Output("expected present cost of the system under the plan", ["demand", "plan"]),
        "plan_price": Output("purchase price of the plan's sensors", ["demand", "plan"]),
        "quoted_price": Output("purchase price of the sensor", ["demand", "component", "sensor"]),
        "break_even": Output("price up to which the sensor is in the best plan", ["demand", "component", "sensor"]),
        "is_redundant": Output("whether the others can meet the demand without it", ["demand", "component"]),
        "starts": Output("starts that the search made", ["demand"]),
        "search_error": Output("cost by which the best start beat the next", ["demand"]),
        "inputs": stored.OUTPUTS["inputs"],
        "outage_price": Output("cost of a unit of time below the demand"),
        "shortfall_price": Output("cost of a unit of time for each unit that is not delivered"),
        **stored.rules("demand", "component"),
        **stored.policies("demand", "component", "strategy"),
        **stored.choices("demand", "component"),
        **stored.TIMING,
    }

    def unused_settings(self, scope: Scope) -> Mapping[str, str]:
        if any(scope.component(name).priors for name in self._names(scope)):
            return {}
        return {"samples": "all the rates are known."}

    def cell(self, scope: Scope) -> Cell:
        names = self._names(scope)
        system = scope.system(names)
        awaited = self.problems(scope, names, self.priors, "capacity", "like")
        units = [each.problem for each in awaited]
        self._check(units)
        # These stand in for the units that await a fit.
        planned = tuple(each.value({}) for each in awaited)
        scope.check_likeness_is_stated([unit.component for unit in planned])
        for demand in self.demand:
            _check_sharing(SystemProblem(planned, system, demand, self.outage_cost, self.shortfall_cost), scope.seed)
        offers = self.offers(scope, names)
        limits = self.budget or (SingleNumber([math.inf]) if offers else Grid())
        is_uncertain = any(unit.is_uncertain for unit in units)
        accuracy = Accuracy(self.gap, self.beliefs, power_above(self.samples) if is_uncertain else 0, scope.seed)
        starts = self.starts or (_STARTS_FOR_SMALL_SYSTEM if len(units) <= _SMALL_SYSTEM else _STARTS_FOR_LARGE_SYSTEM)

        def job(demand: float, *fitted_units: UnitProblem) -> Job:
            problem = SystemProblem(fitted_units, system, demand, self.outage_cost, self.shortfall_cost)
            budgets = None if problem.plans_can_be_listed else Budgets(tuple(sorted(limits)), _prices(units, offers))
            return SystemDecision(problem, accuracy, starts, budgets, may_start_again=self.starts is None)

        jobs = [job_from(partial(job, demand), *awaited) for demand in sorted(self.demand)]

        grids = {"demand": self.demand, **({"budget": limits} if limits else {})}
        order: dict[str, tuple[Label, ...]] = {"component": tuple(names)}
        order |= {name: tuple(grid) for name, grid in grids.items()}
        single = tuple(name for name, grid in grids.items() if isinstance(grid, SingleNumber))
        views: tuple[View, ...] = (
            BestPlans(offers, tuple(limits), tuple(names)),
            Arrangement(tuple(order.items()), single),
            Noted(tuple(self._doubts_about_costs(units, system, offers))),
        )
        return Cell(tuple(jobs), InTurn(views), joined_along="demand")

    def _names(self, scope: Scope) -> list[str]:
        in_system = scope.structure.names()
        names = scope.chosen_components(self.components, in_system)
        for name in sorted(set(in_system) - set(names)):
            raise Problem(f"lacks {name}, which is in the system. List every one that is.", "components")
        return names

    def _check(self, units: Sequence[UnitProblem]) -> None:
        components = [unit.component for unit in units]
        in_steps = [component.name for component in components if component.move_probabilities is not None]
        in_time = [component.name for component in components if component.move_probabilities is None]
        if in_steps and in_time:
            raise Problem(
                f"cannot mix the two ways of moving: {in_steps[0]} has move_probabilities, and {in_time[0]} has rates. "
                "Give all the components the same kind."
            )
        size = len(units) * units[0].timing.steps_that_count
        if size > MOST_COMPONENT_STEPS:
            cause = f"has {size:,} components × steps, over the limit of {MOST_COMPONENT_STEPS:,}. Take a longer step."
            raise Problem(cause)
        for key, grid, most in (("demand", self.demand, MOST_DEMANDS), ("budget", self.budget or (), MOST_BUDGETS)):
            if len(grid) > most:
                raise Problem(f"has {len(grid):,} values, over the limit of {most}.", key)
        for component in components:
            if component.capacity[0] > component.capacity[-1] and "reversed-capacity" not in self.accept:
                with within("components", component.name, top=True):
                    raise Problem(
                        f"gives more in the worst state, {component.state_labels[0]!r}, than in the best. List it from "
                        'the worst, or as a table by state. If it is meant, set accept = ["reversed-capacity"].',
                        "capacity",
                    )
            for sensor in component.costs.sensors:
                if {":", "+"} & set(component.name + sensor.name):
                    with within("components", component.name, "sensors", sensor.name, top=True):
                        raise Problem("cannot be named in a plan, since : and + join the names there. Rename it.")

    def _doubts_about_costs(
        self, units: Sequence[UnitProblem], system: System, offers: Sequence[Offer]
    ) -> list[Caveat]:
        warnings = []
        levels = survey(system)
        has_system_cost = self.outage_cost > 0 or self.shortfall_cost > 0
        if not has_system_cost:
            warnings.append(
                Caveat(
                    "free-outage",
                    "Both outage_cost and shortfall_cost are 0, so missing the demand is free, and each "
                    "component is planned for as if it stood alone.",
                )
            )
            own_doubts = [doubt for unit in units for doubt in doubts.about_costs(unit.component, unit.start)]
            warnings += own_doubts[:_MOST_NAMED]
        for demand in self.demand if has_system_cost else ():
            if demand > with_rounding(levels.high):
                warnings.append(
                    Caveat(
                        "demand-never-met",
                        "The demand of {demand:g} is never met: the system gives at most {most:g}.",
                        demand=demand,
                        most=levels.high,
                    )
                )
            elif demand <= with_rounding(levels.low):
                warnings.append(
                    Caveat(
                        "demand-always-met",
                        "The demand of {demand:g} is always met, so doing nothing is free for the system.",
                        demand=demand,
                    )
                )
        if self.budget is not None and not offers:
            warnings.append(
                Caveat(
                    "no-sensors",
                    "No component has a sensor on offer in sensors, so the best plan for any budget is none.",
                )
            )
        return warnings


def _check_sharing(problem: SystemProblem, seed: int) -> None:
    """Raise a Problem if components share their rates in a structure that is too large to evaluate for each draw."""
    names = [component.name for component in problem.dependent_components]
    if names and not shortfall_expectations(problem.system, problem.demand, seed).is_exact:
        raise Problem(
            f"has components that share their uncertain rates or a fit: {listed(names, _MOST_NAMED)}. That needs a "
            f"decision diagram of the system, which is too large for one at a demand of {problem.demand:g}. Give "
            "known rates, or plan for a part of the system at a time."
        )


def _prices(units: Sequence[UnitProblem], offers: Sequence[Offer]) -> Prices:
    offer_of = {(offer.component, offer.sensor): offer for offer in offers}
    purchase = []
    whole = []
    for unit in units:
        own_offers = [offer_of[unit.component.name, sensor.name] for sensor in unit.component.costs.sensors]
        purchase.append((0.0, *(offer.price for offer in own_offers)))
        whole.append((0.0, *(offer.price + offer.running_cost for offer in own_offers)))
    return Prices(tuple(purchase), tuple(whole))
