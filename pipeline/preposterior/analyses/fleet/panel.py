"""What the methods need of a fleet's likelihood. `likelihood.py` and `hidden_markov.py` each define one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from preposterior.analyses.fleet.intervals import AgeBins, Intervals, bin_ages
from preposterior.analyses.fleet.matrices import exact_flags
from preposterior.analyses.fleet.model import FleetModel
from preposterior.analyses.fleet.parameters import Parameters, ParameterValues
from preposterior.analyses.fleet.visits import Visits
from preposterior.arrays import Flags, Floats, Integers
from preposterior.estimation.nuts import Chain
from preposterior.estimation.optimum import Density

# A smaller chance than this is raised to it, so that it has a logarithm.
_SMALLEST_CHANCE = 1e-300
# A batch of predictions has about this many probabilities, so that it stays in the processor's cache.
_PROBABILITIES_PER_BATCH = 100_000


class Predictions(NamedTuple):
    """What some draws of the parameters predict."""

    forecasts: Floats  # (draw, forecast, position): the probability of each reading at the end of an interval
    chances: Floats  # (draw, term): the likelihood of each term

    @property
    def log_likelihoods(self) -> Floats:
        """The log likelihood (draw, term) of each term."""
        return np.asarray(np.log(np.maximum(self.chances, _SMALLEST_CHANCE)))


class Panel(ABC):
    """A fleet's records, arranged so that each distinct quantity is computed only once.

    The log likelihood is a sum of distinct *terms*, each of which occurs `counts` times. Intervals whose readings have
    the same probabilities share one *forecast*, and `forecast` has each interval's.
    """

    counts: Floats
    forecast: Integers
    forecast_count: int

    def __init__(self, model: FleetModel, visits: Visits, intervals: Intervals) -> None:
        self.model = model
        self.visits = visits
        self.intervals = intervals
        self.group_count = len(visits.group_labels) if model.rates_differ_by_group else 1
        self.parameters = Parameters(model, self.group_count, len(visits.covariates.labels))
        self.ends_in_exact_state = exact_flags(model)[intervals.after]

    @property
    @abstractmethod
    def is_impossible(self) -> Flags:
        """Whether each interval ends in a record that the model cannot produce, whatever its parameters are."""

    @abstractmethod
    def counts_of(self, is_counted: Flags) -> Floats:
        """Return how often each term occurs in the records of some units. `is_counted` is by unit."""

    @abstractmethod
    def density(self, counts: Floats | None = None, *, prior: bool = True) -> Density:
        """Return the log posterior, or without the `prior` the log likelihood. `counts` replace those of the terms."""

    @abstractmethod
    def sample(self, counts: Floats, draws: int, generator: np.random.Generator) -> Chain:
        """Return one chain of draws from the posterior, given these counts of the terms."""

    @abstractmethod
    def predict(self, draws: ParameterValues) -> Predictions:
        """Return the predictions of some draws, which have one leading axis."""

    def predictions(self, draws: ParameterValues) -> Iterator[Predictions]:
        """Yield what `predict` returns in consecutive batches, since all the draws' together could fill the memory."""
        batch_size = max(_PROBABILITIES_PER_BATCH // (self.forecast_count * self.model.state_count), 1)
        for first in range(0, len(draws.rates), batch_size):
            yield self.predict(draws.select(slice(first, first + batch_size)))

    def starting_points(self) -> list[Floats]:
        """Return the points from which to search for the greatest likelihood."""
        return [self.guess]

    @cached_property
    def age_bins(self) -> AgeBins:
        """The bins of the ages at which the intervals end."""
        return bin_ages(self.intervals.until)

    @cached_property
    def typical_gap(self) -> float:
        """The median length of an interval. One that is longer than a cycle of maintenance counts as one cycle."""
        gaps = np.minimum(self.intervals.until - self.intervals.since, self.model.maintenance.every)
        if not gaps.any():
            return 1.0
        return float(np.median(gaps[gaps > 0]))

    @cached_property
    def guess(self) -> Floats:
        """A point from which to search. Its rates are about the share of intervals with a change, over their length."""
        # One more change keeps the rate positive.
        changed_share = (self.intervals.before != self.intervals.after).mean() + 1 / len(self.forecast)
        return self.parameters.point_with_rate(changed_share / self.typical_gap * 2 / self.model.state_count)
