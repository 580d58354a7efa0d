"""The `exact` method for `posterior`, `inspection` and `critical-level`.

It finds by quadrature the expectations of the sums that `monte-carlo` simulates, and finishes them in the same way. For
a state x and a weight w of one stay, such an expectation is E[w; x is found]. `lifecycle.occupancy` gives it at a fixed
time, and `lifecycle.quadrature` integrates it over the time at which a level is reached.

Each component has these sums, whose first axes are (inspection, state):

    probability.NAME                         P(x is found)
    moments.NAME (…, transition, 2)          E[y; x is found] and E[y²; x is found], where y = β / (β + T)
    cdfs.NAME (…, transition, rate)          P(λ ≤ rate, and x is found), if there are rates
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from preposterior.analyses.inspection.bins import Bins
from preposterior.analyses.inspection.losses import curve_estimates, curve_result
from preposterior.analyses.inspection.monte_carlo import bins_from_totals
from preposterior.analyses.inspection.posterior import ComponentPosterior, posterior_result
from preposterior.analyses.inspection.system_wide import ALL_STATES, ALL_STATES_AND_TIME, rows_of, sum_by_state
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Sums
from preposterior.estimation.component_wise import ComponentWise
from preposterior.estimation.monte_carlo.jackknife import Estimate, ratio
from preposterior.key_marks import Setting
from preposterior.lifecycle import occupancy
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.paths import Clock, Group
from preposterior.lifecycle.quadrature import Nodes, quadrature
from preposterior.model.component import Component


def as_log_times(times: Floats) -> Floats:
    """Return the logarithms of times. That of 0 is −inf, which `Occupancy.at` takes as the start."""
    with np.errstate(divide="ignore"):
        return np.log(times)


def expectations(law: occupancy.Law) -> tuple[Floats, Floats]:
    """Return P(x) (time, state) and E[weight; x] (time, state, transition, weight) for a component's state x."""
    probability = np.exp(law.log_probability)
    return probability, probability[..., None, None] * law.inside


def as_columns(probability: Floats, moments: Floats) -> Floats:
    """Lay out probabilities (…, state) and moments (…, state, transition, 2) as the columns of `monte_carlo.py`."""
    return np.concatenate([probability[..., None], moments.reshape(*probability.shape, -1)], axis=-1)


def tabulation_seconds(components: Group, weight_count: int) -> float:
    """Return the rough cost of tabulating the components' laws. Those that have the same priors share a table."""
    distinct_priors = {component.priors for component in components}
    return sum(1e-3 * weight_count * len(priors) ** 2 for priors in distinct_priors)


@dataclass(frozen=True, kw_only=True)
class ExactBins(ComponentWise):
    """A job that integrates over each state found.

    At fixed times a chunk is one component. At levels a chunk is some of the outcomes of one level.
    """

    clock: Clock
    # The rising rates at which posterior distribution functions are integrated too.
    rates: Annotated[tuple[float, ...], Setting("rate")] = ()

    def is_separable(self) -> bool:
        # At a level, the time of the inspection depends on all the components.
        return self.clock.dimension == "time"

    @property
    def size(self) -> int:
        """About how many numbers the sums hold."""
        squared_states = sum(component.states**2 for component in self.components)
        return len(self.clock.points) * squared_states * (3 + len(self.rates))

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        if isinstance(self.clock, Levels):
            return quadrature(self.clock).chunk_count
        return len(self.components)

    def estimated_seconds(self, chunk: int) -> float:
        if not isinstance(self.clock, Levels):
            return tabulation_seconds((self.components[chunk],), 2 + len(self.rates))
        # The first chunk makes the tables, and the later ones share them.
        if chunk == 0:
            return tabulation_seconds(self.clock.components, 4 + len(self.rates))
        return 0.02

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        if not isinstance(self.clock, Levels):
            return self._sums_at_times(self.components[chunk])
        nodes = quadrature(self.clock).nodes(chunk)
        sums = {}
        for name, level_sums in self._sums_at_level(self.clock, nodes).items():
            # The chunks are merged by adding, so each has zeros at the other levels.
            sums[name] = np.zeros((len(self.clock.points), *level_sums.shape))
            sums[name][nodes.level] = level_sums
        return sums

    @property
    def _weights(self) -> dict[str, occupancy.Weights | occupancy.Cdfs]:
        """The weights whose expectations are needed, by the name of their sums."""
        if self.rates:
            return {"moments": occupancy.moments, "cdfs": occupancy.Cdfs(self.rates)}
        return {"moments": occupancy.moments}

    def _sums_at_times(self, component: Component) -> Sums:
        log_times = as_log_times(np.array(self.clock.points, float))
        sums = {}
        for name, weights in self._weights.items():
            law = occupancy.Occupancy(component.priors, weights, log_times.max()).at(log_times)
            probability, weighted = expectations(law)
            sums[f"probability.{component.name}"] = probability
            sums[f"{name}.{component.name}"] = weighted
        return sums

    def _sums_at_level(self, clock: Levels, nodes: Nodes) -> Sums:
        """Return the sums over one chunk's nodes, without the axis of the inspection.

        A component that sets off the inspection has just entered its state. Any other is simply inside its state. The
        weights have other means in the two cases, so each case has its own probability (state, time).
        """
        rule = quadrature(clock)
        set_off_by_any = nodes.triggers.sum(axis=0)
        sums = {}
        for component in self.components:
            position = clock.components.index(component)
            set_off_by_it = nodes.triggers[position]
            # This matrix (state, outcome) adds up the outcomes in which the component has each state.
            by_state = np.zeros((component.states, len(nodes.states)))
            by_state[nodes.states[:, position], np.arange(len(nodes.states))] = 1.0
            entering = by_state @ set_off_by_it
            inside = by_state @ (set_off_by_any - set_off_by_it)

            sums[f"probability.{component.name}"] = (entering + inside).sum(axis=1)
            for name, weights in self._weights.items():
                law = rule.laws(weights)[position]
                weighted_inside = np.einsum("xt,txjw->xjw", inside, law.inside)
                weighted_entering = np.einsum("xt,txjw->xjw", entering, law.entering)
                sums[f"{name}.{component.name}"] = weighted_inside + weighted_entering
        return sums

    def bins(self, component: Component, sums: Sums) -> Bins:
        """Return one component's bins from the merged sums."""
        columns = as_columns(sums[f"probability.{component.name}"], sums[f"moments.{component.name}"])
        return bins_from_totals(component, columns[None])


class ExactPosterior(ExactBins):
    """The exact job of `posterior`."""

    def finish(self, sums: Sums, done: int) -> Result:
        posteriors = []
        for component in self.components:
            bins = self.bins(component, sums)
            cdf = None
            if self.rates:
                conditional = ratio(sums[f"cdfs.{component.name}"], bins.total_count[..., None, None])
                # The quadrature works in logarithms, and so cannot give the exact 0 that a rate of 0 has.
                cdf = Estimate(np.where(np.array(self.rates) > 0, conditional, 0.0))
            posteriors.append(ComponentPosterior(component, bins, cdf))
        return posterior_result(posteriors, self.clock, self.rates, samples=0)


class ExactFixedInspection(ExactBins):
    """The exact job of `inspection`."""

    def finish(self, sums: Sums, done: int) -> Result:
        estimates = [
            curve_estimates(component, self.clock, self.bins(component, sums)) for component in self.components
        ]
        return curve_result(self.components, self.clock, estimates, samples=0)


@dataclass(frozen=True, kw_only=True)
class ExactCriticalLevel(ExactBins):
    """The exact job of `critical-level`."""

    clock: Levels
    # Those of the `SYSTEM_OBSERVATIONS` that the stage asks for, in that order.
    system_observations: Annotated[tuple[str, ...], Setting("observations")]

    def _sums_at_level(self, clock: Levels, nodes: Nodes) -> Sums:
        sums = super()._sums_at_level(clock, nodes)
        if self.system_observations:
            sums.update(_squared_shifts(clock, nodes))
        return sums

    def finish(self, sums: Sums, done: int) -> Result:
        group = self.clock.components
        estimates = []
        for component in self.components:
            squares = [rows_of(component, group, sums[observation][None]) for observation in self.system_observations]
            bins = self.bins(component, sums).with_observations(component, squares)
            estimates.append(curve_estimates(component, self.clock, bins))
        return curve_result(
            self.components, self.clock, estimates, samples=0, further_observations=self.system_observations
        )


def _squared_shifts(clock: Levels, nodes: Nodes) -> Sums:
    """Return the expected squared shifts (state, row) of both observations of the system, over one chunk's outcomes.

    Let m be the shift given the outcome x and the time. If the time is kept, x adds E[m²; x]. If it is not, the shift
    is E[m | x], and so x adds E[m; x]² / P(x).
    """
    sample = quadrature(clock).shifts(nodes)
    shift = sample.shifts.mean
    weight = sample.probability[:, None]
    outcome_starts = np.searchsorted(sample.outcome, np.arange(len(nodes.states)))
    probability = np.add.reduceat(weight, outcome_starts)
    first_moment = np.add.reduceat(weight * shift, outcome_starts)
    with_time = np.add.reduceat(weight * shift**2, outcome_starts)
    without_time = first_moment * ratio(first_moment, probability)
    return {
        ALL_STATES: sum_by_state(clock.components, nodes.states, without_time)[0],
        ALL_STATES_AND_TIME: sum_by_state(clock.components, nodes.states, with_time)[0],
    }
