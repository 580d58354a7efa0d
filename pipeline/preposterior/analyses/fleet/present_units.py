"""A fit's units as they are now, for a stage that plans the work on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np

from preposterior.analyses.fleet.forecast import Forecast
from preposterior.analyses.fleet.transition_table import distinct_rows
from preposterior.arrays import Floats
from preposterior.engine.protocol import Label, Reference
from preposterior.estimation.fleet_units import FleetUnits, Units
from preposterior.key_marks import OUTSIDE_KEY

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True, eq=False)
class PresentUnits(FleetUnits):
    """The units at the origins of a `forecast`, whose rates do not change with age.

    `with_upstream` supplies the `coefficients` (draw, term, move): each group's log rates, and then the effects.
    """

    forecast: Forecast
    coefficients: Annotated[Floats | None, OUTSIDE_KEY] = None

    def references(self) -> tuple[Reference, ...]:
        return self.forecast.references()

    def with_upstream(self, datasets: Sequence["Dataset"]) -> Self:
        draws = self.forecast.fleet.posterior_draws(datasets[0]).pooled()
        coefficients = np.concatenate([np.log(draws.rates), draws.effects.transpose(0, 2, 1)], axis=1)
        return replace(self, forecast=self.forecast.with_upstream(datasets), coefficients=coefficients)

    @property
    def labels(self) -> tuple[Label, ...]:
        return self.forecast.fleet.known_visits.unit_labels

    def estimated_seconds(self) -> float:
        return self.forecast.chunks_needed(None, 0) * self.forecast.estimated_seconds(0) / 10

    def units(self) -> Units:
        assert self.coefficients is not None
        fleet = self.forecast.fleet
        visits = fleet.known_visits
        unit = np.arange(len(visits.unit_labels))
        ages = np.full(len(unit), np.inf) if self.forecast.origins is None else self.forecast.origins
        probabilities = self.forecast.present_probabilities()
        is_known = ~np.isnan(probabilities[:, 0])
        profile = np.zeros_like(unit)
        profile[is_known] = visits.covariates.profile_at(unit[is_known], ages[is_known])
        group = visits.group_of_unit if fleet.model.rates_differ_by_group else np.zeros_like(unit)
        first, kind = distinct_rows(group, profile)
        design = np.hstack([np.eye(fleet.least_group_count)[group[first]], visits.covariates.profiles[profile[first]]])
        # The forecast's axis of states runs from the best.
        return Units(probabilities[:, ::-1].copy(), kind, design, self.coefficients)

    def warnings(self, units: Units) -> list[str]:
        return self.forecast.warnings_about_units(np.isnan(units.probabilities[:, 0]))
