"""The job of a work list: the next thing to do to each real unit of a fit, and what the fleet will spend.

The first chunk forecasts the units' states, and puts the units into groups by their mean log rates. Each further chunk
then plans for one group, whose rates in each draw of the fit are the geometric means of those of its units.
The units of a group share a policy, but each is costed with the rates of its own narrow *subgroup*.
"""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.decision.grouping import distances_from_means, group_means, narrowed, similar_groups
from preposterior.analyses.decision.pricing import Offer
from preposterior.analyses.decision.stored_policies import choice_names
from preposterior.arrays import Floats, Integers
from preposterior.caveats import Caveat, from_json, to_json
from preposterior.engine.protocol import Job, Label, Result, Sums, Variable
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.estimation.monte_carlo.labelling import Estimates, variables
from preposterior.fits.beliefs import PresentUnits
from preposterior.key_marks import Setting
from preposterior.model.priors import Draws
from preposterior.policies import draws
from preposterior.policies.parts import INSPECTION, PARTS, SENSOR, WORK
from preposterior.policies.problem import Accuracy, UnitProblem

NO_GROUP = -1
# By default there are up to so many groups, and then more while some unit's rate is too far from its group's.
_USUAL_GROUPS = 16
_MOST_GROUPS = 64
_WIDEST_SPREAD = 1.4
_MOST_SUBGROUPS = 16
_WIDEST_SPREAD_IN_A_SUBGROUP = 1.01
# A group gets a warning if some unit's rate differs from the group's by more than this factor.
_NOTABLE_SPREAD = 1.5
_SECONDS_PER_GROUP = 0.3
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class WorkList(Job):
    """The `delay` and the `outlook` are in steps. The spend is given for each `year`, which is in the study's unit."""

    problem: UnitProblem
    units: PresentUnits
    accuracy: Accuracy
    delay: int
    outlook: int
    year: Annotated[float, Setting("time_unit")]
    year_is_calendar: Annotated[bool, Setting("time_unit")]
    rate_groups: int | None
    offers: Annotated[tuple[Offer, ...], Setting("a sensor's cost")]

    def is_adaptive(self) -> bool:
        return True

    def is_open_ended(self) -> bool:
        return True

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        if sums is None:
            return 1 if done == 0 else 2
        return 1 + len(sums["group_rates"])

    def estimated_seconds(self, chunk: int) -> float:
        return self.units.estimated_seconds() if chunk == 0 else _SECONDS_PER_GROUP * (1 + len(self.offers))

    def broadcast(self, sums: Sums) -> Sums:
        return {
            name: sums[name] for name in ("probabilities", "group", "group_rates", "kind", "design", "coefficients")
        }

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        if chunk == 0:
            return self._grouped_units()
        from preposterior.analyses.decision.unit_plans import GroupOfUnits, plan_units

        is_member = broadcast["group"] == chunk - 1
        kinds, kind_of_unit, counts = np.unique(broadcast["kind"][is_member], return_inverse=True, return_counts=True)
        design = broadcast["design"][kinds]
        log_rates = design @ broadcast["coefficients"].mean(axis=0)
        weights = counts.astype(float)
        subgroup = narrowed(log_rates, weights, 0 * kinds, math.log(_WIDEST_SPREAD_IN_A_SUBGROUP), _MOST_SUBGROUPS)
        rates = _mean_rates(design, weights, subgroup, broadcast["coefficients"])
        units = GroupOfUnits(broadcast["probabilities"][is_member], subgroup[kind_of_unit], rates)

        component = self.problem.component.with_draws(Draws(broadcast["group_rates"][chunk - 1], source=0))
        problem = replace(self.problem, component=component)
        plans, evident, spend = plan_units(problem, self.accuracy, units, self.offers, self.delay, self.outlook)
        by_unit: list[Any] = [plans.sensor, plans.choice, plans.wait, plans.price, evident]
        by_unit += [*draws.estimate(plans.cost), *draws.estimate(plans.delay_cost)]
        totals = {"spend": spend, "cost": plans.cost.sum(axis=0), "saving": plans.saving.sum(axis=0)}
        return {f"plans.{chunk}": np.column_stack(by_unit), **totals}

    def _grouped_units(self) -> Sums:
        probabilities = self.units.probabilities()
        is_known = ~np.isnan(probabilities[:, 0])
        units = self.units.rates(is_known)
        kinds, kind_of_unit, unit_counts = np.unique(units.kind[is_known], return_inverse=True, return_counts=True)
        sums: Sums = {"probabilities": probabilities, "warnings": np.array(to_json(self.units.warnings(~is_known)))}
        group = np.full(len(is_known), NO_GROUP)
        if len(kinds) == 0:
            return sums | {"group": group, "group_rates": np.zeros((0, 1, 1)), "spread": np.zeros(0)}

        design = units.design[kinds]
        weights = unit_counts.astype(float)
        log_rates = design @ units.coefficients.mean(axis=0)
        group_of_kind = similar_groups(log_rates, weights, self.rate_groups or _USUAL_GROUPS)
        if self.rate_groups is None:
            group_of_kind = narrowed(log_rates, weights, group_of_kind, math.log(_WIDEST_SPREAD), _MOST_GROUPS)
        group[is_known] = group_of_kind[kind_of_unit]
        spread = np.zeros(group_of_kind.max() + 1)
        np.maximum.at(
            spread, group_of_kind, np.abs(distances_from_means(log_rates, weights, group_of_kind)).max(axis=1)
        )
        sums |= {"kind": units.kind, "design": units.design, "coefficients": units.coefficients}
        group_rates = _mean_rates(design, weights, group_of_kind, units.coefficients)
        return sums | {"group": group, "group_rates": group_rates, "spread": np.exp(spread)}

    def finish(self, sums: Sums, done: int) -> Result:
        component = self.problem.component
        timing = self.problem.timing
        group = sums["group"]
        plans = np.full((len(group), 9), np.nan)
        for chunk in range(1, done):
            plans[group == chunk - 1] = sums[f"plans.{chunk}"]
        sensor, choice, wait, price, evident_probability, cost, cost_error, delay_cost, delay_cost_error = plans.T
        by_step = sums.get("spend", np.zeros((self.outlook, len(PARTS), draws.REPLICATES)))
        by_year = self._by_year(by_step)
        sensor = np.nan_to_num(sensor).astype(int)
        purchase = np.array([0.0, *(offer.price for offer in self.offers)])[sensor].sum()
        by_year[0, SENSOR] += purchase
        estimates: Estimates = {
            "due": (("unit",), Estimate((wait * timing.step).round(9))),
            "evident_probability": (("unit",), Estimate(evident_probability)),
            "unit_cost": (("unit",), Estimate(cost, cost_error)),
            # The policy is free to wait too, so a delay can seem to save only by the error of the search.
            "delay_cost": (("unit",), Estimate(np.maximum(delay_cost, 0), delay_cost_error)),
            "job_price": (("unit",), Estimate(price)),
            "fleet_saving": ((), draws.estimate(sums.get("saving", np.zeros(draws.REPLICATES)))),
            "fleet_cost": ((), draws.estimate(sums.get("cost", np.zeros(draws.REPLICATES)))),
            "spend": (("year",), draws.estimate(by_year.sum(axis=1))),
            "spend_part": (("year", "expense"), draws.estimate(by_year)),
        }
        group_rates = sums["group_rates"].mean(axis=1).reshape(done - 1, len(component.moves))
        records: dict[str, tuple[tuple[str, ...], NDArray[Any]]] = {
            "next_work": (("unit",), np.array(choice_names(component))[np.nan_to_num(choice).astype(int)]),
            "unit_sensor": (("unit",), np.array(["", *(offer.sensor for offer in self.offers)])[sensor]),
            **{name: (("unit",), values) for name, values in self._last_records().items()},
            "unit_group": (("unit",), group),
            "group_size": (("rate_group",), np.bincount(group[group != NO_GROUP], minlength=done - 1)),
            "group_rate": (("rate_group", "move"), group_rates),
            "group_spread": (("rate_group",), sums["spread"]),
            "work_component": ((), np.array(component.name)),
            "work_delay": ((), np.array(timing.time_of(self.delay))),
            "year_length": ((), np.array(self.year)),
            "year_is_calendar": ((), np.array(self.year_is_calendar)),
        }
        labels: dict[str, tuple[Label, ...]] = {
            "component": (component.name,),
            "unit": self.units.labels,
            "year": tuple(range(1, len(by_year) + 1)),
            "expense": PARTS,
            "rate_group": tuple(range(done - 1)),
            "move": tuple(map(component.move_name, component.moves)),
        }
        outputs = variables(estimates) | {name: Variable(*record) for name, record in records.items()}
        return Result(
            labels, outputs, warnings=(*from_json(sums["warnings"].item()), *self._spread_warnings(sums["spread"]))
        )

    def _last_records(self) -> dict[str, NDArray[Any]]:
        """Return each unit's last reading, the time since that, and its age now. Each is blank if it is not known."""
        visits = self.units.fitted.fleet.visits
        last = visits.select(visits.is_last)
        reading = np.zeros(len(self.units.labels), np.int64)
        reading[last.unit] = 1 + last.state
        age_then = np.full(len(reading), np.nan)
        age_then[last.unit] = last.age
        age = age_then if self.units.origins is None else np.fmax(self.units.origins, age_then)
        return {
            "last_reading": np.array(["", *self.problem.component.state_labels])[reading],
            "time_since_reading": age - age_then,
            "unit_age": age if visits.has_ages else np.full(len(age), np.nan),
        }

    def _by_year(self, by_step: Floats) -> Floats:
        """Add up the spend (step, part, replicate) by year.

        Inspections and work are paid at the start of their step, and the other costs are spread evenly over it.
        """
        edges = np.arange(self.outlook + 1) * self.problem.timing.step / self.year
        years = np.arange(math.ceil(edges[-1] - _ROUNDING))[:, None]
        overlaps = np.clip(np.minimum(edges[1:], years + 1) - np.maximum(edges[:-1], years), 0, None) / np.diff(edges)
        by_year = np.einsum("yt,tpr->ypr", overlaps, by_step)
        starts_in_year = np.floor(edges[:-1] + _ROUNDING) == years
        by_year[:, [INSPECTION, WORK]] = np.einsum("yt,tpr->ypr", starts_in_year, by_step[:, [INSPECTION, WORK]])
        return np.asarray(by_year)

    def _spread_warnings(self, spread: Floats) -> list[Caveat]:
        widest = spread.max(initial=1)
        if widest <= _NOTABLE_SPREAD:
            return []
        return [
            Caveat(
                "wide-rate-group",
                "Each unit follows the policy of its group, from whose rates its own may differ by a factor of up to "
                "{factor:.2g}. For policies that suit them better, set rate_groups = {rate_groups}.",
                factor=widest,
                rate_groups=4 * len(spread),
            )
        ]


def _mean_rates(design: Floats, weights: Floats, group: Integers, coefficients: Floats) -> Floats:
    """Return the geometric mean rates (group, draw, move) of some kinds of unit, given their rows of the design."""
    return np.asarray(np.exp(np.einsum("gt,dtm->gdm", group_means(design, weights, group), coefficients)))
