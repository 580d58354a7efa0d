"""The simulation that `posterior`, `inspection` and `critical-level` share: paths binned by the state found."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Annotated, Self

from preposterior.analyses.inspection import monte_carlo, plain
from preposterior.analyses.inspection.bins import Bins
from preposterior.arrays import Floats
from preposterior.engine.protocol import Sums
from preposterior.estimation.component_wise import ComponentWise
from preposterior.estimation.jackknife import REPLICATES
from preposterior.estimation.sample_sizes import ChunkSizes
from preposterior.estimation.simulation import SimulationJob
from preposterior.key_marks import DERIVED, Setting
from preposterior.lifecycle.paths import Block, Clock, Exits, Group
from preposterior.model.component import Component

METHODS = {"monte-carlo": monte_carlo, "plain": plain}


@dataclass(frozen=True, kw_only=True)
class Binned(SimulationJob, ComponentWise):
    """Inspections of `components`, in name order. With `rates`, rising, it also sums their posterior CDFs."""

    clock: Clock
    method: str
    rates: Annotated[tuple[float, ...], Setting("rate")] = ()
    # The plain method's random numbers depend on the chunks, which are therefore those of the whole stage.
    stage_chunks: Annotated[ChunkSizes | None, DERIVED] = None

    def is_separable(self) -> bool:
        return self.clock.dimension == "time"

    def for_components(self, components: Group) -> Self:
        return replace(self, components=components, stage_chunks=self.chunk_sizes if self.method == "plain" else None)

    @property
    def steps(self) -> ModuleType:
        """The method's module. Both have the same functions."""
        return METHODS[self.method]

    @cached_property
    def rows(self) -> int:
        return sum(len(each.priors) for group in self.clock.groups(self.components) for each in group)

    @cached_property
    def chunk_sizes(self) -> ChunkSizes:
        chunk_sizes: ChunkSizes = self.steps.chunk_sizes(self.rows, len(self.rates))
        return self.stage_chunks or chunk_sizes

    @property
    def size(self) -> int:
        """About how many numbers the sums hold."""
        pairs = sum(each.states * (each.states - 1) for each in self.components)
        return REPLICATES * len(self.clock.points) * pairs * (3 + len(self.rates))

    def estimated_seconds(self, chunk: int) -> float:
        each: float = self.steps.seconds_per_row(len(self.clock.points), len(self.rates))
        return REPLICATES * len(self.chunk_sizes.span(chunk)) * self.rows * each + 1e-8 * self.size + 5e-4

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        sums: Sums = {}
        inspected = {each.name for each in self.components}
        for group in self.clock.groups(self.components):
            tallies = {
                each.name: self.steps.Tally(each, group, len(self.clock.points), self.rates)
                for each in group
                if each.name in inspected
            }
            for block in self.steps.blocks(group, self.chunk_sizes.span(chunk), self.seed):
                exits, when = self.clock.inspect(block.stays, group)
                for tally in tallies.values():
                    tally.add(block, exits, when)
                self.observe(block, exits, when, sums)
            for name, tally in tallies.items():
                sums[f"moments.{name}"] = tally.moments()
                if self.rates:
                    sums[f"cdfs.{name}"] = tally.cdfs()
        return sums

    def observe(self, block: Block, exits: Exits, when: Floats, sums: Sums) -> None:
        """Add to the sums whatever else is wanted of these paths."""

    def bins(self, component: Component, sums: Sums) -> Bins:
        bins: Bins = self.steps.bins(component, sums[f"moments.{component.name}"])
        return bins
