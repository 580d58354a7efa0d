"""The job of `forecast`: each unit's state now and ahead, and its time left, with the doubt about the parameters.

For each draw of a fit, the forward algorithm gives the probabilities v of a unit's true state at its last record. They
move on as v exp(Qt), with the unit's own rates, through the fit's periods and regular maintenance. The forecast is the
mean over the draws. The time left is that until the unit is first in the target state or worse, and its quantiles are
those of the mean of the draws' distributions.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated, NamedTuple, Self

import numpy as np

from preposterior.analyses.fleet.fleet import Fleet
from preposterior.analyses.fleet.hidden_markov import kernel_parameters
from preposterior.analyses.fleet.histories import Histories
from preposterior.analyses.fleet.matrices import (
    by_position,
    maintenance_matrices,
    move_positions,
    outcome_positions,
    positions_of,
    reachability,
)
from preposterior.analyses.fleet.parameters import ParameterValues
from preposterior.analyses.fleet.transition_table import distinct_rows
from preposterior.analyses.fleet.visits import Visits
from preposterior.arrays import Flags, Floats, Integers
from preposterior.engine.protocol import Job, Label, Reference, Result, Sums, Variable
from preposterior.errors import counted, listed
from preposterior.estimation import nuts, summaries
from preposterior.estimation.jackknife import Estimate
from preposterior.estimation.labelling import Estimates, variables
from preposterior.key_marks import OUTSIDE_KEY, Setting

if TYPE_CHECKING:
    from xarray import Dataset

    from preposterior_kernels.fleet.forecasting import Cases, Dynamics

# The kernels take a multiple of this many draws, which they cut into batches.
DRAW_MULTIPLE = 20
# Every task carries the whole fleet, so a large fleet has more units in a chunk, as far as the memory allows.
_LEAST_UNITS_PER_CHUNK = 1000
_USUAL_MOST_CHUNKS = 12
_MOST_PROBABILITIES_PER_CHUNK = 10**7
_QUANTILES = {"time_left_low": summaries.ENDS["low"], "time_left": 0.5, "time_left_high": summaries.ENDS["high"]}
_SECONDS_PER_STEP = 2e-8
_STEPS_FOR_QUANTILES = 25


class _KnownUnits(NamedTuple):
    """The units that have a known state, with the age at the last record of each, and its case."""

    unit: Integers
    last_age: Floats
    case: Integers


@dataclass(frozen=True, eq=False)
class Forecast(Job):
    """The forecast for a fleet. A chunk is a run of units, and `with_upstream` supplies the `draws`.

    `origins` has each unit's age at the date from which to count, or is None to count from its last record. The times
    `ahead` rise, and `target` is a state.
    """

    fleet: Fleet
    fit: Reference
    ahead: tuple[float, ...]
    origins: Annotated[Floats | None, Setting("at")]
    target: int
    draw_count: Annotated[int, Setting("samples")]
    draws: Annotated[ParameterValues | None, OUTSIDE_KEY] = field(default=None, repr=False)

    def references(self) -> tuple[Reference, ...]:
        return (self.fit, *self.fleet.references())

    def with_upstream(self, datasets: Sequence["Dataset"]) -> Self:
        fleet = self.fleet.with_upstream(datasets[1:])
        draws = fleet.posterior_draws(datasets[0]).pooled()
        evenly_spaced = np.arange(self.draw_count) * len(draws.rates) // self.draw_count
        return replace(self, fleet=fleet, draws=draws.select(evenly_spaced))

    @property
    def _units_per_chunk(self) -> int:
        unit_count = 0 if self.fleet.visits is None else len(self.fleet.visits.unit_labels)
        units = max(math.ceil(unit_count / _USUAL_MOST_CHUNKS), _LEAST_UNITS_PER_CHUNK)
        return min(units, _MOST_PROBABILITIES_PER_CHUNK // (self.draw_count * self.fleet.model.state_count))

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        if self.fleet.imputation is not None:
            # The number of units is not known until `impute` has run, and it allows only a few thousand.
            return 1
        return math.ceil(len(self.fleet.known_visits.unit_labels) / self._units_per_chunk)

    def estimated_seconds(self, chunk: int) -> float:
        units = min(self.fleet.rough_visit_count, self._units_per_chunk)
        return _SECONDS_PER_STEP * units * self.draw_count * (len(self.ahead) + _STEPS_FOR_QUANTILES)

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        from preposterior_kernels.fleet.forecasting import passage_quantiles, state_probabilities

        model = self.fleet.model
        known, cases = self._cases(self._records_of_chunk(chunk))
        dynamics = self._dynamics()
        is_target = np.arange(model.state_count) >= positions_of(model, self.target)
        means, errors, counts = state_probabilities(dynamics, cases, np.array(self.ahead, float), is_target)

        changes = np.vstack([move_positions(model), outcome_positions(model)])
        leads_to_target = reachability(model.state_count, changes) @ is_target
        levels = np.array(list(_QUANTILES.values()))
        times, time_errors = passage_quantiles(dynamics, cases, is_target, leads_to_target, levels)
        return {
            f"unit.{chunk}": known.unit,
            f"last_age.{chunk}": known.last_age,
            f"probability.{chunk}": means[known.case],
            f"probability_error.{chunk}": errors[known.case],
            f"time.{chunk}": times[known.case],
            f"time_error.{chunk}": time_errors[known.case],
            "counts": counts,
        }

    def present_probabilities(self) -> Floats:
        """Return the probabilities (unit, position) at each unit's origin, or NaN for a unit with no known state."""
        from preposterior_kernels.fleet.forecasting import state_probabilities

        state_count = self.fleet.model.state_count
        probabilities = np.full((len(self.fleet.known_visits.unit_labels), state_count), np.nan)
        for chunk in range(self.chunks_needed(None, 0)):
            known, cases = self._cases(self._records_of_chunk(chunk))
            means, _, _ = state_probabilities(self._dynamics(), cases, np.zeros(1), np.zeros(state_count, bool))
            probabilities[known.unit] = means[known.case, 0, :-1]
        return probabilities

    def _records_of_chunk(self, chunk: int) -> Visits:
        """Return the records of the chunk's units up to their origins. A unit that is not yet built has none."""
        visits = self.fleet.known_visits
        unit_count = len(visits.unit_labels)
        last_age = np.full(unit_count, np.inf)
        if self.origins is not None:
            last_age = np.where(self.origins >= 0, self.origins, np.nan)
        if self.fleet.imputation is None:
            last_age[np.arange(unit_count) // self._units_per_chunk != chunk] = np.nan
        return visits.until(last_age)

    def _cases(self, visits: Visits) -> tuple[_KnownUnits, "Cases"]:
        """Filter each unit's history under each draw. Units that are alike in all that matters make one case."""
        from preposterior_kernels.fleet.filtering import forward, new_filtered
        from preposterior_kernels.fleet.forecasting import Cases

        assert self.draws is not None
        model = self.fleet.model
        histories = Histories(model, visits)
        is_last = histories.events.is_last
        unit = histories.events.unit[is_last]
        row = histories.row_after[is_last]
        last_age = histories.events.age[is_last]
        origin = last_age if self.origins is None else np.maximum(self.origins[unit], last_age)
        profile = visits.covariates.profile_at(unit, origin)
        group = visits.group_of_unit[unit] if model.rates_differ_by_group else np.zeros_like(unit)
        # Without periods or maintenance the age does not matter, and so more units are alike.
        age_matters = bool(model.breaks) or model.is_maintained
        since = last_age if age_matters else np.zeros(len(unit))
        until = origin if age_matters else origin - last_age
        first, case = distinct_rows(row, profile, group, since, until)

        tree = histories.tree()
        filtered = new_filtered(tree)
        vectors = np.empty((len(first), model.state_count, self.draw_count))
        for draw, parameters in enumerate(kernel_parameters(model, self.draws)):
            forward(tree, parameters, filtered)
            vectors[:, :, draw] = filtered.vectors[row[first]]
        covariates = visits.covariates.profiles[profile[first]]
        unit_count = np.bincount(case, minlength=len(first)).astype(float)
        cases = Cases(vectors, group[first], covariates, since[first], until[first], unit_count)
        return _KnownUnits(unit, last_age, case), cases

    def _dynamics(self) -> "Dynamics":
        from preposterior_kernels.fleet.forecasting import Dynamics

        def with_draws_last(by_draw: Floats) -> Floats:
            return np.array(np.moveaxis(by_draw, 0, -1), order="C")

        assert self.draws is not None
        model = self.fleet.model
        rates = self.draws.rates.reshape(self.draw_count, -1, model.period_count, model.move_count)
        return Dynamics(
            moves=move_positions(model),
            rates=with_draws_last(rates),
            effects=with_draws_last(self.draws.effects),
            maintenance=with_draws_last(maintenance_matrices(model, self.draws.repairs)),
            every=model.maintenance.every,
            breaks=np.array(model.breaks, float),
        )

    def finish(self, sums: Sums, done: int) -> Result:
        model = self.fleet.model
        unit_labels = self.fleet.known_visits.unit_labels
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
            "samples": Variable((), np.array(self.draw_count)),
        }
        labels: dict[str, tuple[Label, ...]] = {
            "unit": unit_labels,
            "ahead": self.ahead,
            "state": by_position(model.state_labels),
        }
        return Result(labels, variables(estimates) | records, warnings=tuple(self._warnings(last_age, times)))

    def _named(self, units: Integers) -> str:
        labels = self.fleet.known_visits.unit_labels
        return f"{counted(len(units), 'unit')}: {listed([labels[unit] for unit in units.tolist()])}"

    def warnings_about_units(self, is_unknown: Flags) -> list[str]:
        """Warn of the units that have no known state, and of the records that come after the origins."""
        visits = self.fleet.known_visits
        warnings = []
        unknown = np.flatnonzero(is_unknown)
        if len(unknown):
            warnings.append(f"No state is known, and so there is no forecast, for {self._named(unknown)}.")
        start = self.fleet.model.start
        if start is not None:
            is_last = np.diff(visits.unit, append=-1) != 0
            overruled = visits.unit[is_last & (visits.age == 0) & (visits.state != start)]
            if len(overruled):
                warnings.append(
                    "The fit's start overrules a last reading at age 0 that differs from it, for "
                    f"{self._named(overruled)}."
                )
        if self.origins is not None:
            later_visits = visits.unit[visits.age > self.origins[visits.unit]]
            later_jobs = visits.jobs.unit[visits.jobs.age > self.origins[visits.jobs.unit]]
            with_later_records = np.union1d(later_visits, later_jobs)
            if len(with_later_records):
                warnings.append(
                    f"Records after the date in at are not used for the states of {self._named(with_later_records)}."
                )
        return warnings

    def _warnings(self, last_age: Floats, times: Floats) -> list[str]:
        from preposterior_kernels.fleet.forecasting import MOST_MAINTENANCES

        warnings = self.warnings_about_units(np.isnan(last_age))
        unbounded = np.flatnonzero(np.isinf(times).any(axis=1))
        if len(unbounded):
            limit = f", or only after {MOST_MAINTENANCES:,} maintenances" if self.fleet.model.is_maintained else ""
            warnings.append(
                f"The target may never be reached{limit}. So a time left is infinite for {self._named(unbounded)}."
            )
        return warnings
