"""The `FittedModel`, which is all that an analysis knows of a fit that it reads."""

from dataclasses import dataclass, field, replace
from typing import Annotated, NamedTuple, Self

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.engine.protocol import Label
from preposterior.fits.unit_model import UnitModel
from preposterior.fits.visits import NO_VISITS, Visits
from preposterior.key_marks import OUTSIDE_KEY, Setting
from preposterior.model.component import Component
from preposterior.model.costs import Readings
from preposterior.model.priors import Draws


class ParameterValues(NamedTuple):
    """The parameters of a `UnitModel` on their natural scale. Any leading axes run over draws."""

    rates: Floats  # (…, regime, move)
    repairs: Floats  # (…, outcome): the probabilities of the outcomes of maintenance
    misreads: Floats  # (…, misreading): the probability of each, given its true state
    effects: Floats  # (…, move, covariate): for a standardised covariate
    first_shares: Floats  # (…, state): of the true states at the first readings, or empty if they are not fitted

    def select(self, index: Integers | slice) -> "ParameterValues":
        """Return some of the draws along the first axis."""
        return ParameterValues._make(array[index] for array in self)


@dataclass(frozen=True, eq=False)
class Fleet:
    """A model of a unit, with the visits to the real units that follow it. A fit of life tables has no visits."""

    model: UnitModel
    visits: Annotated[Visits, Setting("data")] = NO_VISITS

    @property
    def group_count(self) -> int:
        """The number of groups that have rates of their own."""
        return len(self.visits.group_labels) if self.model.rates_differ_by_group else 1

    @property
    def rate_group(self) -> Integers:
        """The group whose rates each unit has. It is 0 if all the groups have the same."""
        groups = self.visits.group_of_unit
        return groups if self.model.rates_differ_by_group else np.zeros_like(groups)

    def regime_labels(self) -> dict[str, tuple[Label, ...]]:
        """Return the labels of `group` and of `period`, but only of those along which the rates differ."""
        labels: dict[str, tuple[Label, ...]] = {}
        if self.model.rates_differ_by_group:
            labels["group"] = self.visits.group_labels
        if self.model.breaks:
            labels["period"] = self.model.period_labels
        return labels


@dataclass(frozen=True)
class RateChoice:
    """Which unit's rates to take from a fit in which they differ between units.

    `offsets` has the value of some of the fit's covariates, less its centre. The others are at their centres.
    """

    group: Label | None = None
    offsets: tuple[tuple[str, float], ...] = ()


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A fleet, with `draws` from the posterior of its parameters, chain after chain.

    The model has the unit's chain, its maintenance and its misreads, and the visits have the units and their
    covariates. `fits.beliefs` finds each unit's present state from these.
    """

    fleet: Fleet
    draws: Annotated[ParameterValues, OUTSIDE_KEY] = field(repr=False)

    @property
    def draw_count(self) -> int:
        """The number of draws, which is 0 in the stand-in for a fit that has not run."""
        return len(self.draws.rates)

    def thinned(self, count: int) -> Self:
        """Return the model with so many of its draws, evenly spaced."""
        return replace(self, draws=self.draws.select(np.arange(min(count, self.draw_count)) * self.draw_count // count))

    def rates_of(self, choice: RateChoice) -> Floats:
        """Return the draws (draw, move) of one unit's rates, λ exp(Σ effect × offset). The model has no periods."""
        visits = self.fleet.visits
        covariates = visits.covariates
        offset_of = dict(choice.offsets)
        standardised = np.array([offset_of.get(label, 0.0) for label in covariates.labels]) / covariates.scales
        group = 0 if choice.group is None else visits.group_labels.index(choice.group)
        return np.asarray(self.draws.rates[:, group] * np.exp(self.draws.effects @ standardised))

    def applied_to(self, component: Component, choice: RateChoice, source: int) -> Component:
        """Return a component with this fit's moves, and with the draws of one unit's rates."""
        draws = Draws(self.rates_of(choice), source)
        fitted = replace(component, moves=self.fleet.model.component.moves, draws=draws)
        return fitted.with_draws(draws) if self.draw_count else fitted

    def mean_readings(self, state_labels: tuple[str, ...]) -> Readings:
        """Return the readings that err with the posterior mean probabilities."""
        means = self.draws.misreads.sum(axis=0) / max(self.draw_count, 1)
        return Readings(state_labels, tuple(map(tuple, self.fleet.model.reading_matrices(means).tolist())))
