"""The likelihood of a fleet whose states may be misread, whose units have covariates, or which has dated work.

It is that of a hidden Markov model, found by the forward algorithm in `preposterior_kernels.fleet.filtering`. Each node
of the tree of histories is one term, and one forecast.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from preposterior.analyses.fleet.histories import Histories
from preposterior.analyses.fleet.intervals import Intervals
from preposterior.analyses.fleet.matrices import maintenance_matrices, reading_matrices
from preposterior.analyses.fleet.model import FleetModel
from preposterior.analyses.fleet.panel import Panel, Predictions
from preposterior.analyses.fleet.parameters import ParameterValues
from preposterior.analyses.fleet.visits import Visits
from preposterior.arrays import Flags, Floats
from preposterior.estimation import samplers
from preposterior.estimation.nuts import Chain
from preposterior.estimation.optimum import Density, mode
from preposterior.estimation.scales import Scales
from preposterior_kernels.fleet.events import ENTRY, READING, SURVIVAL

if TYPE_CHECKING:
    from preposterior_kernels.fleet import filtering

_ROUGH_TOLERANCE = 1e-2
# This likelihood is slow, so its chains are thinned less than is usual.
_EFFECTIVE_SHARE = 0.25


def is_hidden(model: FleetModel, visits: Visits) -> bool:
    """Return whether the records need this likelihood, since a product of transition matrices will not do."""
    has_extras = bool(model.misreads or visits.covariates.labels or len(visits.jobs.unit))
    return has_extras or model.can_leave_exact_state


def kernel_parameters(model: FleetModel, draws: ParameterValues) -> Iterator["filtering.Parameters"]:
    """Yield each of the draws, which have one leading axis, as the kernels take it."""
    from preposterior_kernels.fleet.filtering import Parameters

    maintenance = maintenance_matrices(model, draws.repairs)
    readings = reading_matrices(model, draws.misreads)
    for arrays in zip(draws.rates, draws.effects, maintenance, readings, strict=True):
        yield Parameters._make(np.array(array, order="C") for array in arrays)


class HiddenMarkovPanel(Panel):
    """A fleet's histories. An interval runs from a record of any kind to the reading after it."""

    def __init__(self, model: FleetModel, visits: Visits) -> None:
        self.histories = Histories(model, visits)
        records = self.histories.records
        readings = np.flatnonzero(np.isin(records.kind, (READING, ENTRY)))
        unit = records.unit[readings]
        intervals = Intervals(
            visit=records.visit[readings],
            unit=unit,
            group=visits.group_of_unit[unit] if model.rates_differ_by_group else np.zeros_like(unit),
            since=records.age[readings - 1],
            until=records.age[readings],
            before=records.position[readings - 1],
            after=records.position[readings],
        )
        super().__init__(model, visits, intervals)

        events = self.histories.events
        self.forecast = self.histories.node[np.isin(events.kind, (READING, ENTRY))]
        self.forecast_count = self.histories.node_count
        is_scored = np.isin(events.kind, (READING, ENTRY, SURVIVAL))
        self._scored_nodes = self.histories.node[is_scored]
        self._scored_units = events.unit[is_scored]
        self.counts = self.counts_of(np.ones(len(visits.unit_labels), bool))

    @cached_property
    def _tree(self) -> "filtering.Tree":
        return self.histories.tree()

    @property
    def is_impossible(self) -> Flags:
        return self.histories.impossible_nodes()[self.forecast]

    def counts_of(self, is_counted: Flags) -> Floats:
        return np.bincount(self._scored_nodes, is_counted[self._scored_units], self.histories.node_count).astype(float)

    def density(self, counts: Floats | None = None, *, prior: bool = True) -> Density:
        from preposterior_kernels.fleet.filtering import new_filtered
        from preposterior_kernels.fleet.hidden_posterior import log_density

        if counts is None:
            counts = self.counts
        return partial(log_density, self.parameters.hidden_design, self._tree, new_filtered(self._tree), counts, prior)

    def sample(self, counts: Floats, draws: int, generator: np.random.Generator) -> Chain:
        from preposterior_kernels.fleet.hidden_posterior import log_posteriors

        densities = partial(log_posteriors, self.parameters.hidden_design, self._tree, counts)
        # Covariates multiply the rates, so these posteriors are closer to normal in logarithms than on other scales.
        scales = Scales(powers=np.zeros(self.parameters.size), is_logit=np.zeros(self.parameters.size, bool))
        density = self.density(counts)
        return samplers.sample(
            density, densities, self.guess, scales, draws, generator, effective_share=_EFFECTIVE_SHARE
        )

    def starting_points(self) -> list[Floats]:
        """With misreads the likelihood can have other peaks, and the priors lead away from those."""
        if not self.model.misreads:
            return [self.guess]
        return [self.guess, mode(self.density(), self.guess, _ROUGH_TOLERANCE)]

    def predict(self, draws: ParameterValues) -> Predictions:
        from preposterior_kernels.fleet.filtering import forward, new_filtered

        filtered = new_filtered(self._tree)
        forecasts = np.empty((len(draws.rates), self.forecast_count, self.model.state_count))
        chances = np.empty((len(draws.rates), len(self.counts)))
        for draw, parameters in enumerate(kernel_parameters(self.model, draws)):
            forward(self._tree, parameters, filtered)
            np.matmul(filtered.advanced, parameters.readings, out=forecasts[draw])
            chances[draw] = filtered.chances
        return Predictions(forecasts, chances)
