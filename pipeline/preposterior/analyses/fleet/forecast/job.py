"""The job of `forecast`: each unit's state now and ahead, and its time left, with the doubt about the parameters.

For each draw of a fit, the forward algorithm gives the probabilities v of a unit's true state at its last record. They
move on as v exp(Qt), with the unit's own rates, through the fit's periods and regular maintenance. The forecast is the
mean over the draws. The time left is that until the unit is first in the target state or worse, and its quantiles are
those of the mean of the draws' distributions.
"""

from dataclasses import dataclass

import numpy as np

from preposterior.arrays import Floats
from preposterior.caveats import Caveat
from preposterior.engine.protocol import Job, Label, Result, Sums, Variable
from preposterior.estimation.mcmc import nuts, summaries
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.estimation.monte_carlo.labelling import Estimates, variables
from preposterior.fits.beliefs import SECONDS_PER_STEP, PresentUnits
from preposterior.model.chain import reachability

_QUANTILES = {"time_left_low": summaries.ENDS["low"], "time_left": 0.5, "time_left_high": summaries.ENDS["high"]}
_STEPS_FOR_QUANTILES = 25


@dataclass(frozen=True, eq=False)
class Forecast(Job):
    """The forecast for some `units`. A chunk is one run of them. The times `ahead` rise, and `target` is a state."""

    units: PresentUnits
    ahead: tuple[float, ...]
    target: int

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return self.units.run_count

    def estimated_seconds(self, chunk: int) -> float:
        steps = self.units.units_per_run * self.units.draw_count * (len(self.ahead) + _STEPS_FOR_QUANTILES)
        return SECONDS_PER_STEP * steps

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        from preposterior_kernels.fleet.forecasting import passage_quantiles, state_probabilities

        model = self.units.fitted.fleet.model
        known, cases = self.units.cases(chunk)
        chain = self.units.chain_draws()
        is_target = np.arange(model.state_count) <= self.target
        means, errors, counts = state_probabilities(chain, cases, np.array(self.ahead, float), is_target)

        leads_to_target = reachability(model.state_count, model.chain.moves + model.maintenance.outcomes) @ is_target
        levels = np.array(list(_QUANTILES.values()))
        times, time_errors = passage_quantiles(chain, cases, is_target, leads_to_target, levels)
        return {
            f"unit.{chunk}": known.unit,
            f"last_age.{chunk}": known.last_age,
            f"probability.{chunk}": means[known.case],
            f"probability_error.{chunk}": errors[known.case],
            f"time.{chunk}": times[known.case],
            f"time_error.{chunk}": time_errors[known.case],
            "counts": counts,
        }

    def finish(self, sums: Sums, done: int) -> Result:
        model = self.units.fitted.fleet.model
        unit_labels = self.units.labels
        known_units = np.concatenate([sums[f"unit.{chunk}"] for chunk in range(done)])

        def by_unit(name: str) -> Floats:
            known_values = np.concatenate([sums[f"{name}.{chunk}"] for chunk in range(done)])
            values = np.full((len(unit_labels), *known_values.shape[1:]), np.nan)
            values[known_units] = known_values
            return values

        probabilities = by_unit("probability")
        errors = by_unit("probability_error")
        times = by_unit("time")
        time_errors = by_unit("time_error")
        last_age = by_unit("last_age")
        counts_by_draw = np.moveaxis(sums["counts"], -1, 0)
        counts_by_chain = counts_by_draw.reshape(nuts.CHAINS, -1, *counts_by_draw.shape[1:])
        estimates: Estimates = {
            "probability": (("unit", "ahead", "state"), Estimate(probabilities[..., :-1], errors[..., :-1])),
            "risk": (("unit", "ahead"), Estimate(probabilities[..., -1], errors[..., -1])),
            **summaries.band("expected_count", ("ahead", "state"), counts_by_chain),
            "last_time": (("unit",), Estimate(last_age)),
        }
        for column, name in enumerate(_QUANTILES):
            estimates[name] = (("unit",), Estimate(times[:, column], time_errors[:, column]))
        records = {
            "target_state": Variable((), np.array(model.state_labels[self.target])),
            "samples": Variable((), np.array(self.units.draw_count)),
        }
        labels: dict[str, tuple[Label, ...]] = {
            "unit": unit_labels,
            "ahead": self.ahead,
            "state": model.state_labels,
        }
        return Result(labels, variables(estimates) | records, warnings=tuple(self._warnings(last_age, times)))

    def _warnings(self, last_age: Floats, times: Floats) -> list[Caveat]:
        from preposterior_kernels.fleet.forecasting import MOST_MAINTENANCES

        warnings = self.units.warnings(np.isnan(last_age))
        unbounded = np.flatnonzero(np.isinf(times).any(axis=1))
        if len(unbounded):
            limit = (
                f", or only after {MOST_MAINTENANCES:,} maintenances"
                if self.units.fitted.fleet.model.is_maintained
                else ""
            )
            warnings.append(
                Caveat(
                    "endless-time-left",
                    "The target may never be reached{limit}. So a time left is infinite for {units}.",
                    limit=limit,
                    units=self.units.named(unbounded),
                )
            )
        return warnings
