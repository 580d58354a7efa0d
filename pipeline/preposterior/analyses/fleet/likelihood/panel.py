"""A fleet's likelihood, which is that of a hidden Markov model. The forward algorithm finds it."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from preposterior import caveats
from preposterior.analyses.fleet.likelihood.intervals import (
    AgeBins,
    as_own_units,
    bin_ages,
    intervals_between,
    intervals_of,
)
from preposterior.analyses.fleet.likelihood.parameters import FleetParameters
from preposterior.arrays import Flags, Floats, Integers, distinct_rows
from preposterior.caveats import Caveat
from preposterior.estimation.mcmc import samplers
from preposterior.estimation.mcmc.nuts import SampledChain
from preposterior.estimation.mcmc.scales import Scales
from preposterior.estimation.optimum import Density, mode
from preposterior.fits.beliefs import kernel_matrices
from preposterior.fits.fitted_model import Fleet, ParameterValues
from preposterior.fits.histories import NONE, Histories
from preposterior_kernels.fleet.events import ENTRY, READING, SURVIVAL

if TYPE_CHECKING:
    from preposterior_kernels.fleet.filtering import Tree
    from preposterior_kernels.fleet.posterior import FleetPosterior

# A smaller chance than this is raised to it, so that it has a logarithm.
_SMALLEST_CHANCE = 1e-300
# A batch of predictions has about this many probabilities, so that it stays in the processor's cache.
_PROBABILITIES_PER_BATCH = 100_000
_ROUGH_TOLERANCE = 1e-2
# The likelihood of whole histories is slow, so its chains are thinned less than is usual.
_EFFECTIVE_SHARE = 0.25


def needs_whole_histories(fleet: Fleet) -> bool:
    """Return whether a visit depends on more than its group, its age and the record before it."""
    visits = fleet.visits
    has_other_records = len(visits.jobs.unit) or len(visits.set_readings.unit)
    return bool(fleet.model.misreads or fleet.model.fits_first_state or visits.covariates.labels or has_other_records)


class Predictions(NamedTuple):
    """What some draws of the parameters predict."""

    forecasts: Floats  # (draw, forecast, state): the probability of each reading at the end of an interval
    chances: Floats  # (draw, term): the likelihood of each term

    @property
    def log_likelihoods(self) -> Floats:
        """The log likelihood (draw, term) of each term."""
        return np.asarray(np.log(np.maximum(self.chances, _SMALLEST_CHANCE)))


class Panel:
    """A fleet's records, arranged so that each distinct quantity is computed only once.

    The log likelihood is a sum of distinct *terms*, which are the nodes of the tree of histories. Each occurs `counts`
    times. The `intervals` whose readings have the same probabilities share one *forecast*, which is a step of that
    tree, and `forecast` has each interval's.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.model = fleet.model
        self.visits = fleet.visits
        self.parameters = FleetParameters(fleet.model, fleet.group_count, len(fleet.visits.covariates.labels))
        if needs_whole_histories(fleet):
            self._histories = Histories(fleet.model, fleet.visits)
            self.intervals = intervals_between(self._histories.records, fleet)
            events = self._histories.events
            self._last_events = np.flatnonzero(np.isin(events.kind, (READING, ENTRY)))
            scored_events = np.flatnonzero(np.isin(events.kind, (READING, ENTRY, SURVIVAL)))
            self._scored_units = events.unit[scored_events]
        else:
            # Each distinct interval is a history of its own, so equal ones are not even cut at their maintenances.
            self.intervals = intervals = intervals_of(fleet)
            first, codes = distinct_rows(
                intervals.group, intervals.since, intervals.until, intervals.before, intervals.after
            )
            distinct = as_own_units(fleet, intervals.select(first))
            self._histories = Histories(distinct.model, distinct.visits)
            self._last_events = scored_events = np.flatnonzero(self._histories.events.is_last)[codes]
            self._scored_units = intervals.unit
        self._scored_nodes = self._histories.node[scored_events]
        self.counts = self.counts_of(np.ones(len(fleet.visits.unit_labels), bool))
        self._forecast_steps, self.forecast = np.unique(self._histories.step[self._last_events], return_inverse=True)
        self.forecast_count = len(self._forecast_steps)
        self.ends_in_exact_state = fleet.model.is_exact[self.intervals.after]

    @cached_property
    def _tree(self) -> "Tree":
        return self._histories.tree()

    @property
    def is_impossible(self) -> Flags:
        """Whether each interval ends in a record that the model cannot produce, whatever its parameters are."""
        return np.asarray(self._histories.impossible_nodes()[self._histories.node[self._last_events]])

    def impossible_set_readings(self) -> Integers:
        """Return the indices of the readings of several states that the model cannot produce."""
        events = self._histories.events
        sets = np.flatnonzero((events.kind == SURVIVAL) & (events.state != NONE))
        is_impossible = self._histories.impossible_nodes()[self._histories.node[sets]] if len(sets) else sets > 0
        return np.asarray(events.visit[sets[is_impossible]])

    def counts_of(self, is_counted: Flags) -> Floats:
        """Return how often each term occurs in the records of some units. `is_counted` is by unit."""
        return np.bincount(self._scored_nodes, is_counted[self._scored_units], self._histories.node_count).astype(float)

    def posterior(self, counts: Floats, *, has_prior: bool = True) -> "FleetPosterior":
        """Return what the kernels need to find the density, given these counts of the terms."""
        from preposterior_kernels.fleet.filtering import new_filtered
        from preposterior_kernels.fleet.posterior import FleetPosterior

        return FleetPosterior(self.parameters.design, has_prior, self._tree, counts, new_filtered(self._tree))

    def density(self, *, prior: bool = True) -> Density:
        """Return the log posterior, or without the `prior` the log likelihood."""
        from preposterior_kernels.fleet.posterior import log_density

        return partial(log_density, self.posterior(self.counts, has_prior=prior))

    def sample(self, counts: Floats, draws: int, generator: np.random.Generator) -> SampledChain:
        """Return one chain of draws from the posterior, given these counts of the terms."""
        from preposterior_kernels.fleet.hamiltonian import follow_trajectories
        from preposterior_kernels.fleet.posterior import log_densities, log_density

        posterior = self.posterior(counts)
        sample = partial(
            samplers.sample, partial(log_density, posterior), partial(log_densities, posterior), self.guess
        )
        if not needs_whole_histories(self.fleet):
            return sample(self.parameters.scales, draws, generator, partial(follow_trajectories, posterior))
        # Covariates multiply the rates, so these posteriors are closer to normal in logarithms than on other scales.
        scales = Scales(powers=np.zeros(self.parameters.size), is_logit=np.zeros(self.parameters.size, bool))
        return sample(scales, draws, generator, effective_share=_EFFECTIVE_SHARE)

    def predictions(self, draws: ParameterValues) -> Iterator[Predictions]:
        """Yield what some draws predict, in consecutive batches, since all of it together could fill the memory."""
        from preposterior_kernels.fleet.filtering import predict

        batch_size = max(_PROBABILITIES_PER_BATCH // (self._histories.step_count * self.model.state_count), 1)
        for first in range(0, len(draws.rates), batch_size):
            matrices = kernel_matrices(self.model, draws.select(slice(first, first + batch_size)))
            after_steps, chances = predict(self._tree, matrices)
            true_states = after_steps.take(self._forecast_steps, axis=1)
            yield Predictions(true_states @ matrices.readings if self.model.misreads else true_states, chances)

    def starting_points(self) -> list[Floats]:
        """Return the points from which to search for the greatest likelihood.

        With misreads the likelihood can have other peaks, and the priors lead away from those.
        """
        if not self.model.misreads:
            return [self.guess]
        return [self.guess, mode(self.density(), self.guess, _ROUGH_TOLERANCE)]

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
        changed_share = (np.sum(self.intervals.before != self.intervals.after) + 1) / len(self.forecast)
        return self.parameters.point_with_rate(changed_share / self.typical_gap * 2 / self.model.state_count)

    def rate_names(self) -> list[Caveat]:
        """Return the phrase for each rate, such as `1>2 (group 3, period 0 to 8)`, in the order of (regime, move)."""
        labels = self.fleet.regime_labels()
        moves = list(map(caveats.move, self.model.move_labels))
        names = []
        for regime in product(*labels.values()):
            phrases = [f"{dimension} {label}" for dimension, label in zip(labels, regime, strict=True)]
            names += [Caveat("move-in-regime", "{move} ({regime})", move=move, regime=phrases) for move in moves]
        return names if labels else moves

    def why_impossible(self, interval: int, state_names: Sequence[str] = ()) -> str:
        """Explain an interval that the model cannot produce. The states go by their names, if they have any."""
        model = self.model
        intervals = self.intervals
        names = state_names or model.state_labels
        unit = self.visits.unit_labels[intervals.unit[interval]]
        before = names[intervals.before[interval]]
        after = names[intervals.after[interval]]
        since = intervals.since[interval]
        until = intervals.until[interval]
        if since == until:
            return f"unit {unit} has two states at time {until:g} ({before} and {after}), which no misread explains."
        change = f"unit {unit} goes from state {before} at time {since:g} to state {after} at time {until:g}"
        means = ["moves", "maintenance"] if model.is_maintained else ["moves"]
        if model.misreads:
            return f"{change}, which after its earlier records no chain of {', '.join(means)} and misreads can do."
        if model.can_leave_exact_state:
            return (
                f"{change}, which no chain of {' and '.join(means)} can do without entering an exact state on the way."
            )
        return f"{change}, which no chain of {' and '.join(means)} can do."
