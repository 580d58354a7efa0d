"""The simulation that `posterior`, `inspection` and `critical-level` share: paths are binned by the state found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from preposterior.analyses.inspection.bins import Binned
from preposterior.analyses.inspection.like import NO_SHARING, LikeEstimates, LikeQuestion, LikeTally, Sharing
from preposterior.analyses.inspection.losses import curve_estimates
from preposterior.analyses.inspection.method import SimulationMethod, Tally, cdfs_name, moments_name
from preposterior.engine.protocol import Sums
from preposterior.estimation.component_wise import ComponentWise
from preposterior.estimation.monte_carlo.jackknife import REPLICATES
from preposterior.estimation.monte_carlo.labelling import Estimates
from preposterior.estimation.monte_carlo.sample_sizes import ChunkSizes
from preposterior.estimation.monte_carlo.simulation import SimulationJob
from preposterior.key_marks import DERIVED, Setting
from preposterior.lifecycle.jump_chain import JumpChain, jump_chain, outcomes_of, passage_blocks
from preposterior.lifecycle.like_sets import is_at_levels
from preposterior.lifecycle.paths import Clock, Group

# At a level, each transition is an event after which the system's level is found again.
_SECONDS_PER_EVENT = 1.5e-8


@dataclass(frozen=True, kw_only=True)
class BinnedSimulation(SimulationJob, ComponentWise):
    """A job that simulates paths, inspects the `components` when the `clock` says, and sums over each state found."""

    clock: Clock
    method: Annotated[SimulationMethod, Setting("method")]
    # The rising rates at which posterior distribution functions are summed too.
    rates: Annotated[tuple[float, ...], Setting("rate")] = ()
    sharing: Sharing = NO_SHARING
    # A job for some of a stage's components keeps the whole stage's chunks, if its random numbers depend on them.
    stage_chunk_sizes: Annotated[ChunkSizes | None, DERIVED] = None

    def is_separable(self) -> bool:
        # At a level, the time of the inspection depends on all the components.
        return self.clock.dimension == "time"

    def for_components(self, components: Group) -> Self:
        part = self
        if components != self.components:
            part = replace(self, components=components, sharing=self.sharing.of(components))
        return replace(part, stage_chunk_sizes=self.chunk_sizes) if self.method.is_seeded_by_chunk else part

    @property
    def _groups(self) -> Sequence[Group]:
        return self.clock.groups(self.sharing.members or self.components)

    @property
    def needs_paths(self) -> bool:
        """Whether whole paths must be simulated, even if the system is small enough for a `JumpChain`."""
        return self.method.draws_rates or not self.sharing.sets

    @property
    def _jump_chain(self) -> JumpChain | None:
        return jump_chain(self.clock) if is_at_levels(self.clock) and not self.needs_paths else None

    @property
    def like_questions(self) -> list[LikeQuestion]:
        is_weighted = self._jump_chain is not None
        settings = (self.method.draws_rates or is_weighted, self.sharing.has_like_states, self.rates, is_weighted)
        return [LikeQuestion(like, self.clock, *settings) for like in self.sharing.sets]

    @cached_property
    def rows(self) -> int:
        """The number of stays in a path, over all the components that must be simulated."""
        rows = 0
        for group in self._groups:
            for component in group:
                rows += len(component.priors)
        return rows

    @cached_property
    def chunk_sizes(self) -> ChunkSizes:
        return self.stage_chunk_sizes or self.method.chunk_sizes(self.rows, len(self.rates))

    @cached_property
    def size(self) -> int:
        """About how many numbers the sums hold."""
        if self.sharing.sets:
            return sum(question.size for question in self.like_questions)
        states_by_transitions = sum(component.states * (component.states - 1) for component in self.components)
        return REPLICATES * len(self.clock.points) * states_by_transitions * (3 + len(self.rates))

    def estimated_seconds(self, chunk: int) -> float:
        paths = REPLICATES * len(self.chunk_sizes.span(chunk))
        seconds_per_row = self.method.seconds_per_row(len(self.clock.points), len(self.rates))
        if self.clock.dimension == "level":
            seconds_per_row += _SECONDS_PER_EVENT
        return paths * self.rows * seconds_per_row + 1e-8 * self.size + 5e-4

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        span = self.chunk_sizes.span(chunk)
        chain = self._jump_chain
        if chain is not None:
            return self._sums_over_passages(chain, span)
        sums: Sums = {}
        for group in self._groups:
            tallies = self.tallies(group)
            for block in self.method.blocks(group, span, self.seed):
                exits, times = self.clock.inspect(block.stays, group)
                for tally in tallies:
                    tally.add(block, exits, times)
            for tally in tallies:
                sums.update(tally.sums())
        return sums

    def _sums_over_passages(self, chain: JumpChain, span: range) -> Sums:
        assert is_at_levels(self.clock)
        tallies = [LikeTally(question, self.clock.components) for question in self.like_questions]
        places = [outcomes_of(like, chain, self.clock) for like in self.sharing.sets]
        totals = [np.zeros(1)] * len(tallies)
        for drawn, probabilities in passage_blocks(chain, self.clock, span, self.seed):
            for k, (rows, _) in enumerate(places):
                totals[k] = totals[k] + tallies[k].passage_sums(drawn[:, rows], probabilities)
        sums: Sums = {}
        for tally, (_, left), total in zip(tallies, places, totals, strict=True):
            tally.add_passages(chain, left, total)
            sums |= tally.sums()
        return sums

    def tallies(self, group: Group) -> list[Tally]:
        """Return the empty tallies that a group's paths are added to: one for each inspected component or set."""
        if self.sharing.sets:
            names = {component.name for component in group}
            return [LikeTally(each, group) for each in self.like_questions if each.like.model.name in names]
        inspected = {component.name for component in self.components}
        return [
            self.method.tally(component, group, len(self.clock.points), self.rates)
            for component in group
            if component.name in inspected
        ]

    def findings(self, sums: Sums) -> Iterator[Binned]:
        """Yield what the merged sums say of each component. Interchangeable components get the very same object."""
        if not self.sharing.sets:
            for component in self.components:
                bins = self.method.bins(component, sums[moments_name(component)])
                cdf = self.method.cdf(component, bins, sums[cdfs_name(component)], self.rates) if self.rates else None
                yield Binned(bins, cdf, np.zeros(bins.value.shape[1:]))
            return
        by_name: dict[str, Binned] = {}
        for question in self.like_questions:
            by_name |= LikeEstimates(question, sums).by_member()
        yield from (by_name[component.name] for component in self.components)

    def curves(self, sums: Sums) -> list[Estimates]:
        """Return the `curve_estimates` of each component."""
        found = list(self.findings(sums))
        distinct = dict(zip(found, self.components, strict=True))
        curves = {each: curve_estimates(model, self.clock, each.bins, each.bias) for each, model in distinct.items()}
        return [curves[each] for each in found]
