"""Gives one component what fits have found of it: the draws of its rates, and how often its readings err."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, TypeVar

import numpy as np

from preposterior.engine.protocol import Reference
from preposterior.estimation.fitted_priors import Fit, baseline_warnings, with_posterior
from preposterior.key_marks import Setting
from preposterior.model.component import Component
from preposterior.model.costs import FittedReadings, Inspection, Readings, Sensor

if TYPE_CHECKING:
    from xarray import Dataset

Instrument = TypeVar("Instrument", Inspection, Sensor)


@dataclass(frozen=True)
class MisreadFit:
    """The cell of a `stage` that has fitted the probability of each of these `pairs` of a true state and a reading."""

    stage: str
    reference: Reference
    pairs: tuple[tuple[int, int], ...]

    def readings(self, component: Component, fit: "Dataset") -> Readings:
        """Return the readings that err with the posterior mean probabilities."""
        probabilities = np.zeros((component.states, component.states))
        for state, reading in self.pairs:
            probabilities[state, reading] = float(fit["misread"].sel(misreading=f"{state}>{reading}").mean())
        probabilities += np.diag(1 - probabilities.sum(axis=1))
        return Readings(component.state_labels, tuple(map(tuple, probabilities.tolist())))


@dataclass(frozen=True)
class ComponentFits:
    """The fit that supplies a component's `rates`, if one does, and the fits that its instruments name in `reads`."""

    rates: Annotated[Fit | None, Setting("priors")] = None
    misreads: Annotated[tuple[MisreadFit, ...], Setting("reads")] = ()

    def references(self) -> tuple[Reference, ...]:
        references = tuple(fit.reference for fit in self.misreads)
        return references if self.rates is None else (*references, self.rates.reference)

    def applied(self, component: Component, datasets: Sequence["Dataset"]) -> Component:
        """Return the component with the fits' results, given a dataset for each of the `references`."""
        readings = {
            fit.stage: fit.readings(component, dataset) for fit, dataset in zip(self.misreads, datasets, strict=False)
        }

        def with_readings(instrument: Instrument) -> Instrument:
            if not isinstance(instrument.reads, FittedReadings):
                return instrument
            return replace(instrument, reads=readings[instrument.reads.stage])

        costs = replace(
            component.costs,
            inspections=tuple(map(with_readings, component.costs.inspections)),
            sensors=tuple(map(with_readings, component.costs.sensors)),
        )
        component = replace(component, costs=costs)
        if self.rates is None:
            return component
        return with_posterior(component, self.rates.choice.rates(datasets[-1]), source=0)

    def warnings(self) -> list[str]:
        return [] if self.rates is None else baseline_warnings([self.rates])
