"""The job of a work list: the next thing to do to each real unit of a fit, and what the fleet will spend.

The first chunk forecasts the units' states, and puts the units into groups by their mean log rates. Each further chunk
then plans for one group, whose rates in each draw of the fit are the geometric means of those of its units.
"""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.decision.grouping import group_means, similar_groups
from preposterior.analyses.decision.stored_policies import choice_names
from preposterior.arrays import Floats
from preposterior.caveats import Caveat, from_json, to_json
from preposterior.engine.protocol import Job, Label, Result, Sums, Variable
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.estimation.monte_carlo.labelling import Estimates, variables
from preposterior.fits.beliefs import PresentUnits
from preposterior.key_marks import Setting
from preposterior.model.priors import Draws
from preposterior.policies import draws
from preposterior.policies.parts import INSPECTION, PARTS, WORK
from preposterior.policies.problem import Accuracy, UnitProblem

NO_GROUP = -1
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
    rate_groups: int

    def is_adaptive(self) -> bool:
        return True

    def is_open_ended(self) -> bool:
        return True

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        if sums is None:
            return 1 if done == 0 else 2
        return 1 + len(sums["group_rates"])

    def estimated_seconds(self, chunk: int) -> float:
        return self.units.estimated_seconds() if chunk == 0 else _SECONDS_PER_GROUP

    def broadcast(self, sums: Sums) -> Sums:
        return {name: sums[name] for name in ("probabilities", "group", "group_rates")}

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        if chunk == 0:
            return self._grouped_units()
        from preposterior.analyses.decision.unit_plans import plan_units

        component = self.problem.component.with_draws(Draws(broadcast["group_rates"][chunk - 1], source=0))
        probabilities = broadcast["probabilities"][broadcast["group"] == chunk - 1]
        plans = plan_units(
            replace(self.problem, component=component), self.accuracy, probabilities, self.delay, self.outlook
        )
        by_unit: list[Any] = [
            plans.choice,
            plans.wait,
            plans.evident_probability,
            *draws.estimate(plans.cost),
            *draws.estimate(plans.delay_cost),
        ]
        return {f"plans.{chunk}": np.column_stack(by_unit), "spend": plans.spend, "cost": plans.cost.sum(axis=0)}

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
        group_of_kind = similar_groups(log_rates, weights, self.rate_groups)
        group[is_known] = group_of_kind[kind_of_unit]
        distances = np.abs(log_rates - group_means(log_rates, weights, group_of_kind)[group_of_kind]).max(axis=1)
        spread = np.zeros(group_of_kind.max() + 1)
        np.maximum.at(spread, group_of_kind, distances)
        group_rates = np.exp(np.einsum("gt,dtm->gdm", group_means(design, weights, group_of_kind), units.coefficients))
        return sums | {"group": group, "group_rates": group_rates, "spread": np.exp(spread)}

    def finish(self, sums: Sums, done: int) -> Result:
        component = self.problem.component
        timing = self.problem.timing
        group = sums["group"]
        plans = np.full((len(group), 7), np.nan)
        for chunk in range(1, done):
            plans[group == chunk - 1] = sums[f"plans.{chunk}"]
        choice, wait, evident_probability, cost, cost_error, delay_cost, delay_cost_error = plans.T
        by_step = sums.get("spend", np.zeros((self.outlook, len(PARTS), draws.REPLICATES)))
        by_year = self._by_year(by_step)
        estimates: Estimates = {
            "due": (("unit",), Estimate((wait * timing.step).round(9))),
            "evident_probability": (("unit",), Estimate(evident_probability)),
            "unit_cost": (("unit",), Estimate(cost, cost_error)),
            # The policy is free to wait too, so a delay can seem to save only by the error of the search.
            "delay_cost": (("unit",), Estimate(np.maximum(delay_cost, 0), delay_cost_error)),
            "fleet_cost": ((), draws.estimate(sums.get("cost", np.zeros(draws.REPLICATES)))),
            "spend": (("year",), draws.estimate(by_year.sum(axis=1))),
            "spend_part": (("year", "expense"), draws.estimate(by_year)),
        }
        group_rates = sums["group_rates"].mean(axis=1).reshape(done - 1, len(component.moves))
        records: dict[str, tuple[tuple[str, ...], NDArray[Any]]] = {
            "next_work": (("unit",), np.array(choice_names(component))[np.nan_to_num(choice).astype(int)]),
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
                "The work list gives each unit the rates of its group, from which its own may differ by a "
                "factor of up to {factor:.2g}. For closer rates, set rate_groups = {rate_groups}.",
                factor=widest,
                rate_groups=4 * self.rate_groups,
            )
        ]
