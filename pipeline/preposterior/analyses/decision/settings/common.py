"""The keys that `decision` and `system-decision` share, and how they make each component's problem."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

from pydantic import Field

from preposterior.analyses.decision.names import YARDSTICKS
from preposterior.analyses.decision.pricing import Offer
from preposterior.analyses.decision.settings.discount import read_discount
from preposterior.analyses.decision.settings.limits import MOST_STEPS, check_component, refuse_misspelt_readings
from preposterior.fits.awaited import FittedComponent
from preposterior.model.component import Aspect, Component
from preposterior.model.distributions import Distribution
from preposterior.policies.problem import DEFAULT_BELIEFS, AwaitedProblem, UnitProblem
from preposterior.policies.timing import Timing
from preposterior.stage.built_in import Accepted, BuiltIn, WrittenPriors
from preposterior.stage.priors import fitted_components, misread_fits
from preposterior.stage.scope import Scope
from preposterior.study.checking import Positive, Problem, Whole, within, written_as
from preposterior.study.grids import Grid
from preposterior.study.states import States
from preposterior.time_units import SECONDS, unit_named

MOST_INTERVALS = 200
# A time may miss a whole number of steps by this share, as 1 does with a step of 0.083333.
_ROUNDING = 1e-5
# With no horizon, the default intervals reach this many half-lives of money.
_HALF_LIVES_OF_LONGEST_INTERVAL = 4
# These two are shares of a step.
_BRIEF_REPAIR = 0.1
_SHORTEST_REPAIR = 1e-7
_WrittenStart = Annotated[object, written_as(str | int | dict[str, str | int])]


class DecisionSettings(BuiltIn):
    """A built-in analysis that chooses inspections and actions at regular steps, to make an expected cost least."""

    step: Positive = Field(description="A decision can be made at each multiple of this time.")
    horizon: Positive | None = Field(
        None, description="Costs count up to this time. Without it they count for ever, which needs a discount."
    )
    discount: Annotated[object, written_as(float | str)] = Field(
        0.0, description='Money at time t counts (1 + discount)^−t. Write 0.07, "7%" or "7% a year".'
    )
    interval: Grid | None = Field(
        None, description="A periodic rule may have these intervals. By default, 1, 2, 3, 4, 6, 8, 12, … steps."
    )
    components: Annotated[list[str], Field(min_length=1)] | None = Field(
        None, description="Each of these components is analysed on its own. By default, all of them are."
    )
    priors: WrittenPriors = None
    start: _WrittenStart = Field(
        None, description="This is the state at time 0, or a table of it by component. By default it is the best."
    )
    beliefs: Annotated[Whole, Field(ge=32, le=2**14)] = Field(
        DEFAULT_BELIEFS, description="The solver keeps up to so many beliefs. More give closer answers, more slowly."
    )
    accept: Accepted = Field([])

    yardsticks = {"strategy": YARDSTICKS}
    spare_names = {"case": "rule_case"}
    tunes_policies = True

    def whole_steps(self, time: float, key: str) -> int:
        """Return the steps in the time that a key gives, or raise a Problem if they are not a whole number."""
        ratio = time / self.step
        if ratio > 2**53:
            raise Problem(f"has the value {time:g}, which is too many steps of {self.step:g} to count.", key)
        steps = round(ratio)
        if steps < 1 or abs(ratio - steps) > _ROUNDING * steps:
            below = max(math.floor(ratio), 1)
            raise Problem(
                f"has the value {time:g}, which is not a positive whole number of steps of {self.step:g}. "
                f"The nearest are {below * self.step:g} and {(below + 1) * self.step:g}.",
                key,
            )
        return steps

    def _exact_step(self) -> float:
        """Return the step that is meant. A rounded fraction such as 0.083333 would drift from the years."""
        for whole in (self.horizon, 1.0):
            if whole is not None and whole / self.step < 2**53:
                count = round(whole / self.step)
                if 1e-12 < abs(count * self.step / whole - 1) <= _ROUNDING:
                    return whole / count
        return self.step

    def timing(self, scope: Scope) -> Timing:
        discount = read_discount(self.discount, scope.time_unit)
        if self.horizon is not None:
            steps = self.whole_steps(self.horizon, "horizon")
            if steps > MOST_STEPS:
                raise Problem(
                    f"makes {steps:,} steps, over the limit of {MOST_STEPS:,}. Take a longer step.", "horizon"
                )
            return Timing(self._exact_step(), steps, discount)
        if discount == 0:
            raise Problem(
                "is missing, and there is no discount, so the costs would add up for ever. Give a horizon, or a "
                "discount such as 0.05.",
                "horizon",
            )
        timing = Timing(self._exact_step(), None, discount)
        if timing.decay * self.step * MOST_STEPS < math.log(2):
            raise Problem(
                f"is so small that money takes more than the limit of {MOST_STEPS:,} steps to lose half its worth. "
                "Give a horizon, a longer step or a greater discount.",
                "discount",
            )
        return timing

    def _intervals(self, timing: Timing) -> tuple[int, ...]:
        """Return the rising intervals of the periodic rules, in steps."""
        if self.interval is None:
            end = timing.steps or min(_HALF_LIVES_OF_LONGEST_INTERVAL * timing.half_life + 1, MOST_STEPS)
            regular = sorted(factor << power for factor in (2, 3) for power in range(end.bit_length()))
            return (1, *(steps for steps in regular if steps < end))
        if len(self.interval) > MOST_INTERVALS:
            raise Problem(f"has {len(self.interval):,} values, over the limit of {MOST_INTERVALS}.", "interval")
        intervals = tuple(sorted({self.whole_steps(interval, "interval") for interval in self.interval}))
        if timing.steps is None and intervals[-1] > MOST_STEPS:
            raise Problem(f"has a value of {intervals[-1]:,} steps, over the limit of {MOST_STEPS:,}.", "interval")
        return intervals

    def problems(
        self, scope: Scope, names: Collection[str], written_priors: object, *aspects: Aspect
    ) -> list[AwaitedProblem]:
        """Return the problem of each of these components, in name order. Its sensors' `offers` are taken out."""
        timing = self.timing(scope)
        intervals = self._intervals(timing)
        fits = fitted_components(written_priors, scope, names, any_moves=True)
        if isinstance(self.start, dict):
            for name in self.start.keys() - set(names):
                raise Problem(f"is not one of this stage's components, which are {', '.join(names)}.", "start", name)
        problems = []
        for name in sorted(names):
            component = scope.component(name)
            check_component(component, timing, f"stages.{scope.path[-1]}")
            kept = scope.memo(
                ("decision", id(component), aspects, self.step, *self.accept),
                partial(self._for_solver, component, aspects),
            )
            fitted = replace(fits.get(name, FittedComponent(kept)), component=kept, misreads=misread_fits(kept, scope))
            problems.append(AwaitedProblem(UnitProblem(kept, timing, intervals, self._start(component)), fitted))
        return problems

    def _start(self, component: Component) -> int:
        written = self.start.get(component.name) if isinstance(self.start, dict) else self.start
        if written is None:
            return component.states - 1
        with within("start", *([component.name] if isinstance(self.start, dict) else [])):
            return States(component.states, component.state_names).number(written)

    def offers(self, scope: Scope, names: Sequence[str]) -> tuple[Offer, ...]:
        """Return the costs of the sensors that no policy can change."""
        timing = self.timing(scope)
        offers = []
        for component in map(scope.component, sorted(names)):
            annuity = timing.annuity(is_continuous=component.move_probabilities is None)
            for sensor in component.costs.sensors:
                if sensor.name:
                    running_cost = min(sensor.running_cost, default=0.0) * annuity
                    offers.append(Offer(component.name, sensor.name, sensor.cost, running_cost))
        return tuple(offers)

    def _for_solver(self, component: Component, aspects: Sequence[Aspect]) -> Component:
        """Return what the solver reads of a component. Its sensors cost only what varies with the state."""
        if "misspelt-reading" not in self.accept:
            refuse_misspelt_readings(component)
        sensors = []
        for sensor in component.costs.sensors:
            if sensor.name:
                excess = tuple(cost - min(sensor.running_cost) for cost in sensor.running_cost)
                sensors.append(replace(sensor, cost=0.0, running_cost=excess if any(excess) else ()))
        return replace(
            component.keeping("moves", "move_probabilities", "evident", *aspects),
            state_names=component.state_names,
            costs=replace(component.costs, sensors=tuple(sensors)),
            sojourns=() if component.repair is None else (_simplified(component.repair, self.step),),
        )


def year_length(scope: Scope) -> float | None:
    """Return the length of a year in the study's unit of time, if that is a unit of the calendar."""
    unit = unit_named(scope.time_unit)
    return None if unit is None else SECONDS["year"] / SECONDS[unit]


def _simplified(repair: Distribution, step: float) -> Distribution:
    """Take a brief repair as exponential. It seldom spans a decision, so little but its mean can matter."""
    mean = max(repair.moments()[0], _SHORTEST_REPAIR * step)
    return repair if mean > _BRIEF_REPAIR * step else Distribution("exponential", (mean,))
