"""Finds the probabilities of each real unit's state under each draw of a fit, by the forward algorithm."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats, Integers, distinct_rows
from preposterior.caveats import Caveat
from preposterior.errors import counted, listed
from preposterior.fits.fitted_model import FittedModel, ParameterValues
from preposterior.fits.histories import Histories
from preposterior.fits.unit_model import UnitModel
from preposterior.key_marks import Setting
from preposterior.model.chain import ends_array

if TYPE_CHECKING:
    from preposterior_kernels.fleet.filtering import Matrices
    from preposterior_kernels.fleet.forecasting import Cases, ChainDraws

# The kernels take a multiple of this many draws, which they cut into batches.
DRAW_MULTIPLE = 20
# Every task carries the whole fleet, so a large fleet has more units in a run, as far as the memory allows.
_LEAST_UNITS_PER_RUN = 1000
_USUAL_MOST_RUNS = 12
_MOST_PROBABILITIES_PER_RUN = 10**7
_USUAL_DRAWS = 1000
# A fleet with more units than this gets fewer draws by default.
_LARGE_FLEET = 20_000
_DRAWS_FOR_LARGE_FLEET = 200
SECONDS_PER_STEP = 2e-8
_STEPS_TO_FILTER = 3


class KnownUnits(NamedTuple):
    """The units that have a known state, with the age at the last record of each, and its case."""

    unit: Integers
    last_age: Floats
    case: Integers


class UnitRates(NamedTuple):
    """The rates of a fleet's units. Units of one *kind* have the same group and covariates.

    The log rates (draw, move) of a kind are its row of `design` times the `coefficients`.
    """

    kind: Integers  # (unit,)
    design: Floats  # (kind, term)
    coefficients: Floats  # (draw, term, move)


def usual_draw_count(asked: int | None, available: int, unit_count: int) -> int:
    """Return under how many of a fit's `available` draws to find the states of its units."""
    default = _DRAWS_FOR_LARGE_FLEET if unit_count > _LARGE_FLEET else _USUAL_DRAWS
    return min(asked or default, available) // DRAW_MULTIPLE * DRAW_MULTIPLE


def kernel_matrices(model: UnitModel, draws: ParameterValues) -> "Matrices":
    """Return some draws, which have one leading axis, as the kernels take them."""
    from preposterior_kernels.fleet.filtering import Matrices

    arrays = (
        draws.rates,
        draws.effects,
        model.maintenance_matrices(draws.repairs),
        model.reading_matrices(draws.misreads),
        draws.first_shares,
    )
    # Numba would compile a kernel again for an array that is strided or read-only.
    return Matrices._make(np.array(array, order="C") for array in arrays)


@dataclass(frozen=True, eq=False)
class PresentUnits:
    """The units of a `fitted` model at their `origins`, whose states are found under so many of its draws.

    An origin is a unit's age at the date from which to count. With no origins, each counts from its last record. The
    units are filtered a *run* at a time, which bounds the memory.
    """

    fitted: FittedModel
    origins: Annotated[Floats | None, Setting("at")]
    draw_count: Annotated[int, Setting("samples")]

    @property
    def labels(self) -> tuple[str | int, ...]:
        return self.fitted.fleet.visits.unit_labels

    @property
    def units_per_run(self) -> int:
        units = max(math.ceil(len(self.labels) / _USUAL_MOST_RUNS), _LEAST_UNITS_PER_RUN)
        most = _MOST_PROBABILITIES_PER_RUN // (self.draw_count * self.fitted.fleet.model.state_count)
        return min(units, most, len(self.labels))

    @property
    def run_count(self) -> int:
        return math.ceil(len(self.labels) / self.units_per_run)

    def estimated_seconds(self) -> float:
        """Return the rough cost of `probabilities`."""
        return SECONDS_PER_STEP * _STEPS_TO_FILTER * len(self.labels) * self.draw_count

    def probabilities(self) -> Floats:
        """Return the mean probabilities (unit, state) at the origins, or NaN for a unit with no known state."""
        from preposterior_kernels.fleet.forecasting import state_probabilities

        state_count = self.fitted.fleet.model.state_count
        probabilities = np.full((len(self.labels), state_count), np.nan)
        for known, cases in map(self.cases, range(self.run_count)):
            means, _, _ = state_probabilities(self.chain_draws(), cases, np.zeros(1), np.zeros(state_count, bool))
            probabilities[known.unit] = means[known.case, 0, :-1]
        return probabilities

    def rates(self, is_known: Flags) -> UnitRates:
        """Return the rates that the units have at their origins, under all the draws. The model has no periods."""
        fleet = self.fitted.fleet
        draws = self.fitted.draws
        covariates = fleet.visits.covariates
        ages = np.full(len(is_known), np.inf) if self.origins is None else self.origins
        profile = np.zeros(len(is_known), np.int64)
        profile[is_known] = covariates.profile_at(np.flatnonzero(is_known), ages[is_known])
        first, kind = distinct_rows(fleet.rate_group, profile)
        design = np.hstack([np.eye(fleet.group_count)[fleet.rate_group[first]], covariates.profiles[profile[first]]])
        coefficients = np.concatenate([np.log(draws.rates), draws.effects.transpose(0, 2, 1)], axis=1)
        return UnitRates(kind, design, coefficients)

    def cases(self, run: int) -> tuple[KnownUnits, "Cases"]:
        """Filter the histories of a run of units under each draw. Units that are alike make one case."""
        from preposterior_kernels.fleet.forecasting import Cases

        fleet = self.fitted.fleet
        model = fleet.model
        histories = Histories(model, fleet.visits.until(self._last_ages(run), has_log=bool(model.exact)))
        is_last = histories.events.is_last
        unit = histories.events.unit[is_last]
        row = histories.row_after[is_last]
        last_age = histories.events.age[is_last]
        origin = last_age if self.origins is None else np.maximum(self.origins[unit], last_age)
        profile = fleet.visits.covariates.profile_at(unit, origin)
        group = fleet.rate_group[unit]
        # Without periods or maintenance the age does not matter, and so more units are alike.
        age_matters = bool(model.breaks) or model.is_maintained
        since = last_age if age_matters else np.zeros(len(unit))
        until = origin if age_matters else origin - last_age
        first, case = distinct_rows(row, profile, group, since, until)

        vectors = np.empty((len(first), model.state_count, self.draw_count))
        for draw, all_vectors in enumerate(self._filtered_vectors(histories)):
            vectors[:, :, draw] = all_vectors[row[first]]
        covariates = fleet.visits.covariates.profiles[profile[first]]
        unit_count = np.bincount(case, minlength=len(first)).astype(float)
        cases = Cases(vectors, group[first], covariates, since[first], until[first], unit_count)
        return KnownUnits(unit, last_age, case), cases

    def _last_ages(self, run: int) -> Floats:
        """Return the age up to which each unit's records count. It is NaN outside the run, and if not yet built."""
        last_age = np.full(len(self.labels), np.inf)
        if self.origins is not None:
            last_age = np.where(self.origins >= 0, self.origins, np.nan)
        last_age[np.arange(len(last_age)) // self.units_per_run != run] = np.nan
        return last_age

    def _filtered_vectors(self, histories: Histories) -> Iterator[Floats]:
        """Yield the rows of the tree's vectors under each draw. One array is filled again for each."""
        from preposterior_kernels.fleet.filtering import Matrices, forward, new_filtered

        tree = histories.tree()
        filtered = new_filtered(tree)
        by_draw = kernel_matrices(self.fitted.fleet.model, self.fitted.thinned(self.draw_count).draws)
        for arrays in zip(*by_draw, strict=True):
            forward(tree, Matrices._make(arrays), filtered)
            yield filtered.vectors

    def chain_draws(self) -> "ChainDraws":
        """Return how a unit moves on under each draw, as the kernels of a forecast take it."""
        from preposterior_kernels.fleet.forecasting import ChainDraws

        def with_draws_last(by_draw: Floats) -> Floats:
            return np.array(np.moveaxis(by_draw, 0, -1), order="C")

        model = self.fitted.fleet.model
        draws = self.fitted.thinned(self.draw_count).draws
        return ChainDraws(
            moves=ends_array(model.chain.moves),
            rates=with_draws_last(draws.rates.reshape(self.draw_count, -1, model.period_count, model.move_count)),
            effects=with_draws_last(draws.effects),
            maintenance=with_draws_last(model.maintenance_matrices(draws.repairs)),
            every=model.maintenance.every,
            breaks=np.array(model.breaks, float),
        )

    def named(self, units: Integers) -> str:
        """Count and list some units, for a warning."""
        return f"{counted(len(units), 'unit')}: {listed([self.labels[unit] for unit in units.tolist()])}"

    def warnings(self, is_unknown: Flags) -> list[Caveat]:
        """Warn of the units that have no known state, and of the records that come after the origins."""
        visits = self.fitted.fleet.visits
        warnings = []
        unknown = np.flatnonzero(is_unknown)
        if len(unknown):
            warnings.append(
                Caveat(
                    "unknown-state",
                    "No state is known, and so there is no forecast, for {units}.",
                    units=self.named(unknown),
                )
            )
        start = self.fitted.fleet.model.start
        if start is not None:
            overruled = visits.unit[visits.is_last & (visits.age == 0) & (visits.state != start)]
            if len(overruled):
                warnings.append(
                    Caveat(
                        "start-overrules",
                        "The fit's start overrules a last reading at age 0 that differs from it, for {units}.",
                        units=self.named(overruled),
                    )
                )
        if self.origins is not None:
            later_visits = visits.unit[visits.age > self.origins[visits.unit]]
            later_jobs = visits.jobs.unit[visits.jobs.age > self.origins[visits.jobs.unit]]
            with_later_records = np.union1d(later_visits, later_jobs)
            if len(with_later_records):
                warnings.append(
                    Caveat(
                        "later-records",
                        "Records after the date in at are not used for the states of {units}.",
                        units=self.named(with_later_records),
                    )
                )
        return warnings
