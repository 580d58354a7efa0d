"""The method of `policy`: the cost of inspecting a unit at regular ages, and maintaining it if it is worn enough.

For each draw of a fit, the probabilities p of the states are carried from new to the horizon. With c the costs of
the states, a segment of length t costs p (∫₀ᵗ exp(Q s) ds) c, and turns p into p exp(Q t). At an inspection, the part
of p that is in the trigger state or worse pays for maintenance, and is moved by the maintenance matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np

from preposterior.analyses.fleet.fleet import Fleet
from preposterior.analyses.fleet.matrices import by_position, generator_matrices, maintenance_matrices, positions_of
from preposterior.analyses.fleet.parameters import ParameterValues
from preposterior.analyses.fleet.transition_table import timeline
from preposterior.arrays import Floats
from preposterior.engine.protocol import Label, Reference, Variable
from preposterior.errors import TooLargeError, listed
from preposterior.estimation import summaries
from preposterior.estimation.jackknife import Estimate
from preposterior.estimation.labelling import Estimates, variables
from preposterior.key_marks import OUTSIDE_KEY, Setting
from preposterior.model.costs import Action, ByState, Costs, Inspection
from preposterior.model.markov import occupation, product, stacked, transitions
from preposterior.policies import doubts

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

    `with_upstream` supplies the fit's `draws`. It also sets a missing `horizon` to the oldest age in the records.
    """

    fleet: Fleet
    fit: Reference
    intervals: Annotated[tuple[float, ...], Setting("interval")]
    triggers: Annotated[tuple[int, ...], Setting("trigger")]
    costs: Costs
    horizon: float | None
    draws: Annotated[ParameterValues | None, OUTSIDE_KEY] = field(default=None, repr=False)

    def references(self) -> tuple[Reference, ...]:
        return (self.fit, *self.fleet.references())

    def with_upstream(self, datasets: Sequence["Dataset"]) -> Self:
        fleet = self.fleet.with_upstream(datasets[1:])
        horizon = self.horizon or fleet.known_visits.oldest_age
        shortest = self.intervals[0]
        if horizon / shortest > MOST_INSPECTIONS:
            raise TooLargeError(
                f"An interval of {shortest:g} makes over {MOST_INSPECTIONS:,} visits by age {horizon:g}. "
                "Use a longer interval or a shorter horizon."
            )
        return replace(self, fleet=fleet, horizon=horizon, draws=fleet.posterior_draws(datasets[0]))

    def estimated_seconds(self) -> float:
        return _SECONDS_PER_INTERVAL * len(self.intervals)

    def answer(self) -> "Dataset":
        return compare_policies(self)


def compare_policies(policies: Policies) -> "Dataset":
    """Summarise each policy's cost over the fit's draws, and find each group's best policy."""
    from xarray import Dataset

    fleet = policies.fleet
    costs = np.stack([_expected_costs(policies, interval) for interval in policies.intervals], axis=-2)
    labels: dict[str, list[str | float]] = {}
    if fleet.model.rates_differ_by_group:
        labels["group"] = list(fleet.known_visits.group_labels)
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


def _doubts(policies: Policies, best_intervals: Sequence[float], groups: Sequence[Label] | None) -> list[str]:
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
    assert policies.draws is not None
    assert policies.horizon is not None
    model = policies.fleet.model
    rates = policies.draws.rates
    rates_by_period = rates.reshape(*rates.shape[:2], -1, model.period_count, model.move_count)
    generators = generator_matrices(model, rates_by_period)  # (chain, draw, group, period, position, position)

    (maintenance,) = policies.costs.actions
    (inspection,) = policies.costs.inspections
    (inspection_cost,) = set(inspection.cost)
    maintenance_cost = np.array(by_position(maintenance.cost))
    state_cost = np.array(by_position(policies.costs.state_cost))

    new_unit = np.eye(model.state_count)[positions_of(model, model.new_state)]
    if model.is_maintained:
        maintenance_matrix = stacked(maintenance_matrices(model, policies.draws.repairs)[:, :, None])
    else:
        maintenance_matrix = np.tile(new_unit, (model.state_count, 1))
    at_or_past_trigger = np.arange(model.state_count) >= positions_of(model, policies.triggers)[:, None]

    @cache
    def segment(period: int, length: float) -> tuple[Floats, Floats]:
        """Return a segment's transition matrix, and its cost from each first state as a column."""
        generator = generators[:, :, :, period]
        return stacked(transitions(generator, length)), stacked(occupation(generator, length) @ state_cost[:, None])

    # The shares are the probabilities of the states, as (chain, draw, group, trigger, position).
    shares = stacked(np.broadcast_to(new_unit, (*generators.shape[:3], *at_or_past_trigger.shape)))
    is_maintained = stacked(np.broadcast_to(at_or_past_trigger.astype(float), shares.shape))
    total = stacked(np.zeros((*shares.shape[:-1], 1)))
    for event in timeline(model.breaks, interval, 0.0, policies.horizon):
        if event is None:
            maintained = shares * is_maintained
            left_alone = shares - maintained
            total += inspection_cost + product(maintained, maintenance_cost[:, None])
            shares = left_alone + product(maintained, maintenance_matrix)
        else:
            transition_matrix, running_cost = segment(*event)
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
