"""Turns the plans' values into the losses, the ranking of the sensors, the Pareto front and each budget's best plan."""

from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.sensors.plans import Plans, SensorPlacement, plan_name
from preposterior.arrays import Flags, Floats, Integers
from preposterior.engine.protocol import Result, Variable
from preposterior.estimation.monte_carlo.jackknife import Estimate, jackknife
from preposterior.estimation.monte_carlo.labelling import (
    Estimates,
    by_component,
    component_labels,
    prior_estimates,
    variables,
)
from preposterior.estimation.pareto import TIE, affordable, best_of, front
from preposterior.lifecycle.paths import Group, first_rows

# A lead of so many standard errors is taken as real. Two would be too few, since the leader was picked for being ahead.
DECISIVE_STANDARD_ERRORS = 3


class PlanValues(NamedTuple):
    """What a method has found of the `plans`, which include the empty plan and each single sensor.

    `value` (level, plan, row) is the variance of βλ that a plan removes. `removed` (1 + replicate, level, plan) is
    1 − `remaining`, as a statistic for the jackknife. `error_floor` (level, row) is the error in a value that comes
    from outcomes too rare to have been seen.
    """

    plans: Plans
    value: Estimate
    removed: Floats
    error_floor: Floats
    samples: int


class _Candidates(NamedTuple):
    """The plans as options to choose between."""

    plans: Plans
    names: NDArray[np.str_]
    costs: Floats
    remaining: Floats  # (1 + replicate, level, plan)
    floor_variance: Floats  # (level, component): what each component's error floor adds to the variance of `remaining`


def plan_result(placement: SensorPlacement, values: PlanValues) -> Result:
    """Return all the outputs of `plan`, with the components in name order."""
    candidates = _candidates(placement, values)
    on_front = np.array([front(candidates.costs, remaining) for remaining in candidates.remaining[0]])
    if placement.needs_search:
        sensor_counts = values.plans.sum(axis=1)
        is_stored = (sensor_counts <= 1) | on_front.any(axis=0)
    else:
        is_stored = np.ones(len(values.plans), bool)

    outputs = {
        **_losses(placement.components, values.value, is_stored),
        **variables(_plan_estimates(candidates, on_front, is_stored)),
        **variables(_sensor_ranking(placement.sensor_prices, _removed_by_each_sensor(values, candidates))),
        "samples": Variable((), np.array(values.samples)),
    }
    labels = component_labels(placement.components)
    del labels["state"]
    labels["level"] = placement.clock.points
    labels["plan"] = tuple(candidates.names[is_stored].tolist())
    if placement.budgets:
        outputs |= _best_for_budgets(candidates, placement.budgets)
        labels["budget"] = placement.budgets
    return Result(labels, outputs)


def _candidates(placement: SensorPlacement, values: PlanValues) -> _Candidates:
    component_names = [component.name for component in placement.components]
    names = [plan_name(compress(component_names, plan)) for plan in values.plans]
    return _Candidates(
        plans=values.plans,
        names=np.array(names),
        costs=np.asarray(values.plans @ np.nan_to_num(placement.sensor_prices), float),
        remaining=1 - values.removed,
        floor_variance=placement.sum_by_component((values.error_floor * placement.row_weights) ** 2),
    )


def _losses(components: Group, value: Estimate, is_stored: Flags) -> dict[str, Variable]:
    """Return the priors, and each stored plan's loss for each rate, which is (α − value) / β²."""
    estimates: list[Estimates] = []
    for component, first_row in zip(components, first_rows(components)[:-1], strict=True):
        rows = slice(first_row, first_row + len(component.priors))
        component_value = value.at(np.s_[:, is_stored, rows])
        scaled_loss = Estimate(component.prior_shapes - component_value.value, component_value.error)
        loss = scaled_loss.times(component.prior_rates**-2.0)
        estimates.append({"loss": (("level", "plan", "transition"), loss), **prior_estimates(component)})

    outputs = by_component(estimates)
    for name in ("loss", "loss_se"):
        if name in outputs:
            reordered = np.moveaxis(outputs[name].values, 0, 2)
            outputs[name] = Variable(("level", "plan", "component", "transition"), reordered)
    return outputs


def _plan_estimates(candidates: _Candidates, on_front: Flags, is_stored: Flags) -> Estimates:
    """Return the outputs that describe each stored plan as a whole."""
    error_floor = np.sqrt(candidates.floor_variance.sum(axis=1))
    remaining = jackknife(candidates.remaining[..., is_stored]).at_least(error_floor[:, None])
    return {
        "cost": (("plan",), Estimate(candidates.costs[is_stored])),
        "remaining": (("level", "plan"), remaining),
        "on_front": (("level", "plan"), Estimate(on_front[:, is_stored].astype(float))),
        "watched": (("plan", "component"), Estimate(candidates.plans[is_stored].astype(float))),
    }


def _removed_by_each_sensor(values: PlanValues, candidates: _Candidates) -> Estimate:
    """Return how much more of the variance (level, component) each sensor alone removes than no sensor does.

    It is NaN for a component that can take none.
    """
    sensor_counts = values.plans.sum(axis=1)
    is_empty = sensor_counts == 0
    single_plans = np.flatnonzero(sensor_counts == 1)
    single_plan_by_component = single_plans[values.plans[single_plans].argmax(axis=0)]
    gain = values.removed[..., single_plan_by_component] - values.removed[..., is_empty]
    can_be_watched = np.broadcast_to(values.plans.any(axis=0), gain.shape[1:])
    return jackknife(gain).at_least(np.sqrt(candidates.floor_variance)).only(can_be_watched)


def _sensor_ranking(prices: Floats, removed: Estimate) -> Estimates:
    """Rank the sensors by what each removes for its price, and break ties by what it removes.

    A free sensor that removes anything has an infinite return, with no error in it.
    """
    is_free = prices == 0
    is_useful = removed.value > TIE
    removed_per_cost = removed.times(1 / np.where(is_free, np.inf, prices))
    removed_per_cost.value[is_free & is_useful] = np.inf
    best_first = np.lexsort((-removed.value, -removed_per_cost.value))
    rank = best_first.argsort(axis=-1) + 1
    dimensions = ("level", "component")
    return {
        "sensor_cost": (("component",), Estimate(prices)),
        "removed": (dimensions, removed),
        "removed_per_cost": (dimensions, removed_per_cost),
        "rank": (dimensions, Estimate(np.where(np.isnan(prices), np.nan, rank))),
    }


def _best_for_budgets(candidates: _Candidates, budgets: tuple[float, ...]) -> dict[str, Variable]:
    """Return the two best plans for each level and budget, the lead of the best, and whether that lead is real."""
    best, runner_up = _two_best(candidates, budgets)
    is_unopposed = runner_up == best
    lead = _lead(candidates, best, runner_up).only(~is_unopposed)
    least_real_lead = TIE if lead.error is None else TIE + DECISIVE_STANDARD_ERRORS * lead.error
    dimensions = ("level", "budget")
    return {
        "best": Variable(dimensions, candidates.names[best]),
        "runner_up": Variable(dimensions, np.where(is_unopposed, "", candidates.names[runner_up])),
        "decisive": Variable(dimensions, is_unopposed | (lead.value > least_real_lead)),
        **variables({"lead": (dimensions, lead)}),
    }


def _two_best(candidates: _Candidates, budgets: tuple[float, ...]) -> tuple[Integers, Integers]:
    """Return the numbers (level, budget) of the best affordable plan and of the next. A lone plan counts as both."""
    remaining_by_level = candidates.remaining[0]
    best = np.zeros((len(remaining_by_level), len(budgets)), np.int64)
    runner_up = np.zeros_like(best)
    for level, remaining in enumerate(remaining_by_level):
        for position, budget in enumerate(budgets):
            options = affordable(candidates.costs, budget)
            winner = best_of(options, candidates.costs, remaining)
            others = options[options != winner]
            best[level, position] = winner
            runner_up[level, position] = best_of(others, candidates.costs, remaining) if len(others) else winner
    return best, runner_up


def _lead(candidates: _Candidates, best: Integers, runner_up: Integers) -> Estimate:
    """Return how much more variance (level, budget) the runner-up leaves than the best plan does.

    The error floor of a component that both plans treat alike is taken to cancel.
    """
    levels = np.arange(len(best))[:, None]
    difference = candidates.remaining[:, levels, runner_up] - candidates.remaining[:, levels, best]
    plans_differ = candidates.plans[best] != candidates.plans[runner_up]
    floor_variance = np.where(plans_differ, candidates.floor_variance[:, None], 0.0).sum(axis=-1)
    return jackknife(difference).at_least(np.sqrt(floor_variance))
