"""The method of `policy`: the cost of inspecting a unit at regular ages, and maintaining it if it is worn enough.

For each draw of a fit, the probabilities p of the states are carried from new to the horizon. With c the costs of
the states, a segment of length t costs p (∫₀ᵗ exp(Q s) ds) c, and turns p into p exp(Q t). At an inspection, the part
of p that is in the trigger state or worse pays for maintenance, and is moved by the maintenance matrix.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np

from preposterior.arrays import Floats
from preposterior.caveats import Caveat
from preposterior.engine.protocol import Label, Variable
from preposterior.errors import listed
from preposterior.estimation.mcmc import summaries
from preposterior.estimation.mcmc.nuts import CHAINS
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.estimation.monte_carlo.labelling import Estimates, variables
from preposterior.fits.fitted_model import FittedModel
from preposterior.key_marks import Setting
from preposterior.model.costs import Action, ByState, Costs, Inspection
from preposterior.model.markov import product, stacked
from preposterior.policies import doubts
from preposterior_kernels.fleet.events import CYCLE_ROUNDING

if TYPE_CHECKING:
    from xarray import Dataset

MOST_INSPECTIONS = 20_000
# Costs that differ by this share are tied.
_ROUNDING = 1e-12
_SECONDS_PER_INTERVAL = 0.2
_POLICY_AXES = (-2, -1)


@dataclass(frozen=True)
class PolicyCosts(Costs):
    """The costs of a `policy` stage: those of the states, of one action, and of one exact inspection.

    The action has no effect of its own, since the fit supplies that. The inspection costs the same in every state.
    """

    @classmethod
    def of(cls, state_cost: ByState, maintenance_cost: ByState, inspection_cost: float) -> Self:
        """Return the costs that the stage's three keys give."""
        maintenance = Action("maintenance", maintenance_cost)
        inspection = Inspection("inspection", (inspection_cost,) * len(state_cost))
        return cls(state_cost=state_cost, actions=(maintenance,), inspections=(inspection,))

    def setting_name(self, field: str) -> str:
        """Return the stage's key that a field comes from. A run names it as the reason for a rerun."""
        return {"actions": "maintenance_cost", "inspections": "inspection_cost"}.get(field, field)


@dataclass(frozen=True, eq=False)
class Policies:
    """The policies to compare: each of the rising `intervals`, with each of the `triggers`, which run from the best.

    The costs are counted up to the age `horizon`.
    """

    fitted: FittedModel
    intervals: Annotated[tuple[float, ...], Setting("interval")]
    triggers: Annotated[tuple[int, ...], Setting("trigger")]
    costs: Costs
    horizon: float

    def estimated_seconds(self) -> float:
        return _SECONDS_PER_INTERVAL * len(self.intervals)

    def answer(self) -> "Dataset":
        return compare_policies(self)


def compare_policies(policies: Policies) -> "Dataset":
    """Summarise each policy's cost over the fit's draws, and find each group's best policy."""
    from xarray import Dataset

    fleet = policies.fitted.fleet
    costs = np.stack([_expected_costs(policies, interval) for interval in policies.intervals], axis=-2)
    labels: dict[str, list[str | float]] = {}
    if fleet.model.rates_differ_by_group:
        labels["group"] = list(fleet.visits.group_labels)
    else:
        costs = costs[:, :, 0]
    group_dimensions = tuple(labels)
    labels["interval"] = list(policies.intervals)
    labels["trigger"] = [fleet.model.state_labels[state] for state in policies.triggers]

    estimates: Estimates = {
        **summaries.band("cost", tuple(labels), costs),
        "horizon": ((), Estimate(np.array(policies.horizon))),
        "probability_best": (tuple(labels), _probability_best(costs)),
    }
    mean_costs = costs.mean(axis=(0, 1))
    best_policy = mean_costs.reshape(*mean_costs.shape[:-2], -1).argmin(axis=-1)
    best_interval, best_trigger = np.divmod(best_policy, len(policies.triggers))
    choices = {
        "best_interval": Variable(group_dimensions, np.asarray(np.array(labels["interval"])[best_interval])),
        "best_trigger": Variable(group_dimensions, np.asarray(np.array(labels["trigger"])[best_trigger])),
    }
    warnings = _doubts(policies, np.ravel(choices["best_interval"].values).tolist(), labels.get("group"))
    return Dataset(variables(estimates) | choices, labels, {"warnings": warnings})


def _doubts(policies: Policies, best_intervals: Sequence[float], groups: Sequence[Label] | None) -> list[Caveat]:
    """Doubt costs under which neglect is free, and each best interval that is at an end of those that were tried."""
    if not any(policies.costs.state_cost):
        return [doubts.about_free_neglect("these units", "Give their bad states a state_cost.")]
    warnings = []
    for interval in sorted(set(best_intervals)):
        subject = "these units"
        if groups is not None:
            names = [group for group, best in zip(groups, best_intervals, strict=True) if best == interval]
            subject = f"{'group' if len(names) == 1 else 'groups'} {listed(names)}"
        warnings += doubts.about_best_interval(subject, interval, policies.intervals, policies.horizon)
    return warnings


def _expected_costs(policies: Policies, interval: float) -> Floats:
    """Return the expected cost for a unit of time (chain, draw, group, trigger), with this interval."""
    model = policies.fitted.fleet.model
    draws = policies.fitted.draws
    rates = draws.rates.reshape(CHAINS, -1, policies.fitted.fleet.group_count, model.period_count * model.move_count)

    (maintenance,) = policies.costs.actions
    (inspection,) = policies.costs.inspections
    (inspection_cost,) = set(inspection.cost)
    maintenance_cost = np.array(maintenance.cost)[:, None]
    state_cost = np.array(policies.costs.state_cost)[:, None]

    new_unit = np.eye(model.state_count)[model.new_state]
    if model.is_maintained:
        maintenance_matrix = stacked(model.maintenance_matrices(draws.repairs.reshape(*rates.shape[:2], 1, -1)))
    else:
        maintenance_matrix = np.tile(new_unit, (model.state_count, 1))
    at_or_past_trigger = np.arange(model.state_count) <= np.array(policies.triggers)[:, None]

    # The shares are the probabilities of the states, as (chain, draw, group, trigger, state).
    shares = stacked(np.broadcast_to(new_unit, (*rates.shape[:3], *at_or_past_trigger.shape)))
    is_maintained = stacked(np.broadcast_to(at_or_past_trigger.astype(float), shares.shape))
    total = stacked(np.zeros((*shares.shape[:-1], 1)))
    cycle_count = max(math.ceil(policies.horizon / interval - CYCLE_ROUNDING), 1)
    last_periods = None
    for cycle in range(cycle_count):
        since = cycle * interval
        if cycle > 0:
            maintained = shares * is_maintained
            total += inspection_cost + product(maintained, maintenance_cost)
            shares = shares - maintained + product(maintained, maintenance_matrix)
        # Whole cycles within one period share their matrices.
        until = min(since + interval, policies.horizon)
        periods = (bisect_right(model.breaks, since), bisect_left(model.breaks, until), until < since + interval)
        if periods != last_periods:
            span = model.chain.span(rates, since, until)
            transition_matrix = stacked(span.transitions)
            running_cost = stacked(span.time_spent @ state_cost)
            last_periods = periods
        total += product(shares, running_cost)
        shares = product(shares, transition_matrix)
    return np.ascontiguousarray(total[..., 0]) / policies.horizon


def _probability_best(costs: Floats) -> Estimate:
    """Return the share of the draws in which each policy is the cheapest, from (chain, draw, …, interval, trigger).

    Policies that tie share the draw. The standard error is at least the weight of one draw, so that a policy which was
    never the cheapest does not look certain to lose.
    """
    is_cheapest = costs <= costs.min(axis=_POLICY_AXES, keepdims=True) * (1 + _ROUNDING)
    probability = summaries.mean(is_cheapest / is_cheapest.sum(axis=_POLICY_AXES, keepdims=True))
    draw_count = costs.shape[0] * costs.shape[1]
    return probability.at_least(np.array(1 / draw_count))
