"""From the plans' values to the ranking of the sensors, the front, and the best plan for each budget."""

from itertools import compress

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.sensors.plans import Plans, Question, name_of
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Variable
from preposterior.estimation.jackknife import Estimate, jackknife
from preposterior.estimation.labelling import Estimates, by_component, component_labels, prior_estimates, variables
from preposterior.estimation.pareto import TIE, affordable, best_of, front
from preposterior.lifecycle.paths import first_rows

# A lead of so many standard errors is real. Two would be too few: the leader was picked for being ahead.
DECISIVE = 3


def choose(question: Question, plans: Plans, value: Estimate, removed: Floats, floor: Floats, samples: int) -> Result:
    """`value` is (level, plan, row), and `removed`, which is 1 − `remaining`, is (`leave_one_out`, level, plan).

    `floor` (level, row) is the error in a value that comes from outcomes too rare to have been seen.
    """
    group, cost, sizes = question.clock.components, plans @ question.costs, plans.sum(axis=1)
    names = np.array([name_of(list(compress((each.name for each in group), plan))) for plan in plans])
    remaining = 1 - removed
    doubt = np.add.reduceat((floor * question.weights) ** 2, first_rows(group)[:-1], axis=1)
    on_front = np.array([front(cost, each) for each in remaining[0]])
    kept = (sizes <= 1) | on_front.any(axis=0) | (not question.searched)
    singles = np.flatnonzero(sizes == 1)[plans[sizes == 1].argmax(axis=0)]
    parts: list[Estimates] = []
    for each, first in zip(group, first_rows(group), strict=False):
        own = value.at(np.s_[:, kept, first : first + each.states - 1])
        loss = Estimate(each.prior_shapes - own.value, own.error).times(each.prior_rates**-2.0)
        parts.append({"loss": (("level", "plan", "transition"), loss), **prior_estimates(each)})
    found = by_component(parts)
    for name in found.keys() & {"loss", "loss_se"}:
        found[name] = Variable(("level", "plan", "component", "transition"), np.moveaxis(found[name].values, 0, 2))
    whole: Estimates = {
        "cost": (("plan",), Estimate(cost[kept])),
        "remaining": (("level", "plan"), jackknife(remaining[..., kept]).at_least(np.sqrt(doubt.sum(axis=1))[:, None])),
        "on_front": (("level", "plan"), Estimate(1.0 * on_front[:, kept])),
        "watched": (("plan", "component"), Estimate(1.0 * plans[kept])),
        **_ranking(
            question.costs, jackknife(removed[..., singles] - removed[..., sizes == 0]).at_least(np.sqrt(doubt))
        ),
    }
    found |= variables(whole) | {"samples": Variable((), np.array(samples))}
    labels = {name: each for name, each in component_labels(group).items() if name != "state"}
    labels |= {"level": question.clock.points, "plan": tuple(names[kept].tolist())}
    if question.budgets:
        found |= _for_budgets(question.budgets, names, cost, remaining, plans, doubt)
        labels["budget"] = question.budgets
    return Result(labels, found)


def _ranking(costs: Floats, removed: Estimate) -> Estimates:
    """A free sensor has an infinite return, and no error in it."""
    free, useful = costs == 0, removed.value > TIE
    per_cost = removed.times(1 / np.where(free, np.inf, costs))
    per_cost.value[free & useful] = np.inf
    rank = np.lexsort((-removed.value, -per_cost.value)).argsort(axis=-1) + 1
    both = ("level", "component")
    return {
        "sensor_cost": (("component",), Estimate(costs)),
        "removed": (both, removed),
        "removed_per_cost": (both, per_cost),
        "rank": (both, Estimate(rank.astype(float))),
    }


def _for_budgets(
    budgets: tuple[float, ...], names: NDArray[np.str_], cost: Floats, remaining: Floats, plans: Plans, doubt: Floats
) -> dict[str, Variable]:
    best, second = np.zeros((2, remaining.shape[1], len(budgets)), int)
    for g, b in np.ndindex(best.shape):
        options = affordable(cost, budgets[b])
        best[g, b] = best_of(options, cost, remaining[0, g])
        others = options[options != best[g, b]]
        second[g, b] = best_of(others, cost, remaining[0, g]) if len(others) else best[g, b]
    levels, alone, both = np.arange(len(best))[:, None], second == best, ("level", "budget")
    floor = np.sqrt(((plans[best] != plans[second]) * doubt[:, None]).sum(axis=-1))
    lead = jackknife(remaining[:, levels, second] - remaining[:, levels, best]).at_least(floor).only(~alone)
    decisive = alone | (lead.value > TIE + DECISIVE * (0 if lead.error is None else lead.error))
    labelled = {"best": names[best], "runner_up": np.where(alone, "", names[second]), "decisive": decisive}
    return {name: Variable(both, each) for name, each in labelled.items()} | variables({"lead": (both, lead)})
