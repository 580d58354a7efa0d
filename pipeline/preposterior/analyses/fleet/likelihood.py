"""The likelihood of panel data under a continuous-time Markov chain with maintenance.

An interval from state i to state j, with the transition matrix P, contributes P[i, j]. If j is an exact state that was
entered at the interval's end, it contributes the density Σ_k P[i, k] Q[k, j] instead. The source is Kalbfleisch and
Lawless, "The analysis of panel data under a Markov assumption".
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from preposterior.analyses.fleet.intervals import intervals_of
from preposterior.analyses.fleet.matrices import adjacency
from preposterior.analyses.fleet.model import FleetModel
from preposterior.analyses.fleet.panel import Panel, Predictions
from preposterior.analyses.fleet.parameters import ParameterValues
from preposterior.analyses.fleet.transition_table import distinct_rows, lay_out_table, positive_entries
from preposterior.analyses.fleet.visits import Visits
from preposterior.arrays import Flags, Floats
from preposterior.estimation import samplers
from preposterior.estimation.nuts import Chain
from preposterior.estimation.optimum import Density

if TYPE_CHECKING:
    from preposterior_kernels.fleet.pooling import Posterior

# The kernels take this in place of a regime, for a state that was found at a visit and not entered just then.
_NOT_AN_ENTRY = -1
# An entry at the very end of a period belongs to that period, even if its age is too high by this share.
_AGE_ROUNDING = 1e-12


class MatrixPanel(Panel):
    """A fleet's intervals, each of which runs from a known state and has a transition matrix.

    Intervals with the same matrix and the same two states are one term of the likelihood. Intervals with the same
    matrix and the same first state have one forecast.
    """

    def __init__(self, model: FleetModel, visits: Visits) -> None:
        intervals = intervals_of(model, visits)
        super().__init__(model, visits, intervals)
        self.layout, self._table_row = lay_out_table(model, self.group_count, intervals)

        has_changed = (intervals.after != intervals.before) & (intervals.until > intervals.since)
        self._is_entry = self.ends_in_exact_state & has_changed
        last_period = np.searchsorted(model.breaks, intervals.until * (1 - _AGE_ROUNDING))
        entry_regime = np.where(self._is_entry, intervals.group * model.period_count + last_period, _NOT_AN_ENTRY)

        term_columns = (self._table_row, intervals.before, intervals.after, entry_regime)
        terms = distinct_rows(*term_columns)
        self._terms = np.column_stack(term_columns)[terms.first]
        self._term = terms.codes
        self.counts = np.bincount(terms.codes).astype(float)

        forecasts = distinct_rows(self._table_row, intervals.before)
        self._forecast_sources = np.column_stack([self._table_row, intervals.before])[forecasts.first]
        self.forecast = forecasts.codes
        self.forecast_count = len(forecasts.first)

    @property
    def is_impossible(self) -> Flags:
        after = self.intervals.after
        can_reach = positive_entries(self.model, self.layout)[self._table_row, self.intervals.before]
        can_be_found = can_reach[np.arange(len(after)), after]
        has_move_into_last = adjacency(self.model.state_count, self.layout.moves).T[after]
        can_be_entered = (can_reach & has_move_into_last).any(axis=1)
        return ~np.where(self._is_entry, can_be_entered, can_be_found)

    def counts_of(self, is_counted: Flags) -> Floats:
        return np.bincount(self._term, is_counted[self.intervals.unit], len(self.counts)).astype(float)

    def sample(self, counts: Floats, draws: int, generator: np.random.Generator) -> Chain:
        from preposterior_kernels.fleet.hamiltonian import follow_trajectories
        from preposterior_kernels.fleet.pooling import log_densities, log_density

        posterior = self._posterior(counts, has_prior=True)
        density = partial(log_density, posterior)
        densities = partial(log_densities, posterior)
        trajectories = partial(follow_trajectories, posterior)
        return samplers.sample(density, densities, self.guess, self.parameters.scales, draws, generator, trajectories)

    def density(self, counts: Floats | None = None, *, prior: bool = True) -> Density:
        from preposterior_kernels.fleet.pooling import log_density

        return partial(log_density, self._posterior(self.counts if counts is None else counts, has_prior=prior))

    def _posterior(self, counts: Floats, *, has_prior: bool) -> "Posterior":
        from preposterior_kernels.fleet.panel import new_workspace
        from preposterior_kernels.fleet.pooling import Posterior

        is_used = counts > 0
        return Posterior(
            design=self.parameters.design,
            has_prior=has_prior,
            origin=self.layout.outcomes[:, 0].copy(),
            layout=self.layout,
            terms=self._terms[is_used],
            counts=counts[is_used],
            workspace=new_workspace(self.layout),
        )

    def predict(self, draws: ParameterValues) -> Predictions:
        from preposterior_kernels.fleet.panel import new_workspace, predict

        # Numba would compile the kernel again for an array that is strided or read-only.
        rates = np.array(draws.rates, order="C")
        repairs = np.array(draws.repairs, order="C")
        workspace = new_workspace(self.layout)
        return Predictions(*predict(self.layout, self._terms, self._forecast_sources, rates, repairs, workspace))
