"""The values that a job awaits from a fit. Only this module reads the variables that a fit has stored."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated, TypeVar

import numpy as np

from preposterior.arrays import Floats
from preposterior.engine.protocol import Label
from preposterior.engine.upstream import Awaited, Datasets, Reference
from preposterior.fits.beliefs import PresentUnits
from preposterior.fits.fitted_model import FittedModel, Fleet, ParameterValues, RateChoice
from preposterior.fits.unit_model import UnitModel
from preposterior.key_marks import DERIVED, OUTSIDE_KEY, Setting
from preposterior.model.component import Component
from preposterior.model.costs import FittedReadings, Inspection, Sensor

if TYPE_CHECKING:
    from xarray import Dataset

Instrument = TypeVar("Instrument", Inspection, Sensor)


@dataclass(frozen=True, eq=False)
class AwaitedFit(Awaited[FittedModel]):
    """The fit of a `fleet` in the cell of a `stage`. If that cell fits several components, this is one of them."""

    stage: Annotated[Reference, DERIVED]
    fleet: Annotated[Awaited[Fleet], DERIVED]

    @property
    def model(self) -> UnitModel:
        """The model that is fitted, which is known before the fit has run."""
        return self.fleet.value({}).model

    def references(self) -> tuple[Reference, ...]:
        return (self.stage, *self.fleet.references())

    def value(self, datasets: Datasets) -> FittedModel:
        fleet = self.fleet.value(datasets)
        return FittedModel(fleet, _stored_draws(fleet, datasets.get(self.stage)))


def _stored_draws(fleet: Fleet, results: "Dataset | None") -> ParameterValues:
    """Return the draws in a fit's results. With no results, there are no draws."""
    model = fleet.model
    covariates = fleet.visits.covariates
    count = 0 if results is None else results.sizes["chain"] * results.sizes["draw"]

    def stored(name: str, **labels: tuple[Label, ...]) -> Floats:
        """A fit lacks a variable that would be empty."""
        shape = (count, *map(len, labels.values()))
        if results is None or 0 in shape:
            return np.zeros(shape)
        selection = {dimension: list(values) for dimension, values in labels.items()}
        return results[name].sel(selection).transpose("chain", "draw", *selection).values.reshape(shape)

    if results is not None and "component" in results["rate"].dims:
        # A fit of life tables has one move for each component.
        rates = stored("rate", component=(model.component.name,))
        effects = stored("effect", covariate=covariates.labels)[:, None]
    else:
        rates = stored("rate", **fleet.regime_labels(), move=model.move_labels)
        effects = stored("effect", move=model.move_labels, covariate=covariates.labels)
    return ParameterValues(
        rates=rates.reshape(count, fleet.group_count * model.period_count, model.move_count),
        repairs=stored("repair", outcome=model.outcome_labels),
        misreads=stored("misread", misreading=model.misread_labels),
        effects=effects * covariates.scales,
        first_shares=stored("first_share", state=model.state_labels if model.fits_first_state else ()),
    )


@dataclass(frozen=True, eq=False)
class FittedComponent(Awaited[Component]):
    """A `component` with what fits have found of it.

    `rates` is the fit that supplies its rates, if any does, and `choice` picks a group and covariates from that fit.
    Components that take their rates from one fit have the same `source`. `misreads` has
    the fits that its instruments name in `reads`.
    """

    component: Annotated[Component, OUTSIDE_KEY]
    rates: Annotated[AwaitedFit | None, Setting("priors")] = None
    choice: Annotated[RateChoice, Setting("priors")] = field(default_factory=RateChoice)
    source: Annotated[int, OUTSIDE_KEY] = 0
    misreads: Annotated[tuple[AwaitedFit, ...], Setting("reads")] = ()

    def references(self) -> tuple[Reference, ...]:
        fits = self.misreads if self.rates is None else (*self.misreads, self.rates)
        return tuple(reference for fit in fits for reference in fit.references())

    def value(self, datasets: Datasets) -> Component:
        component = self._with_readings(datasets) if self.misreads else self.component
        if self.rates is None:
            return component
        return self.rates.value(datasets).applied_to(component, self.choice, self.source)

    def _with_readings(self, datasets: Datasets) -> Component:
        labels = self.component.state_labels
        readings = {fit.stage.stage: fit.value(datasets).mean_readings(labels) for fit in self.misreads}

        def with_readings(instrument: Instrument) -> Instrument:
            if not isinstance(instrument.reads, FittedReadings):
                return instrument
            return replace(instrument, reads=readings[instrument.reads.stage])

        costs = self.component.costs
        inspections = tuple(map(with_readings, costs.inspections))
        sensors = tuple(map(with_readings, costs.sensors))
        return replace(self.component, costs=replace(costs, inspections=inspections, sensors=sensors))


@dataclass(frozen=True, eq=False)
class AwaitedUnits(Awaited[PresentUnits]):
    """Awaits the `PresentUnits` of a fit. The other two fields are passed on to those."""

    fit: Annotated[AwaitedFit, Setting("fit")]
    origins: Annotated[Floats | None, Setting("at")]
    draw_count: Annotated[int, Setting("samples")]

    def references(self) -> tuple[Reference, ...]:
        return self.fit.references()

    def value(self, datasets: Datasets) -> PresentUnits:
        fitted = self.fit.value(datasets)
        visits = fitted.fleet.visits.in_service()
        origins = None if self.origins is None else self.origins[: len(visits.unit_labels)]
        return PresentUnits(replace(fitted, fleet=replace(fitted.fleet, visits=visits)), origins, self.draw_count)
