"""What a simulation of inspections needs of its method. `monte_carlo.py` and `plain.py` each define one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Protocol

from preposterior.analyses.inspection.bins import Bins
from preposterior.arrays import Floats
from preposterior.engine.protocol import Sums
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.estimation.monte_carlo.sample_sizes import ChunkSizes
from preposterior.lifecycle.paths import Exits, Group, PathBlock
from preposterior.model.component import Component


class Tally(Protocol):
    """A tally accumulates sums over the blocks of paths in one chunk."""

    def add(self, block: PathBlock, exits: Exits, times: Floats) -> None:
        """Add a block of paths. `exits` and `times` are what `Clock.inspect` returns for the block."""

    def sums(self) -> Sums:
        """Return the sums by name. The first axis of each is the replicate."""


def moments_name(component: Component) -> str:
    """Name a component's sums (replicate, inspection, state, column). Column 0 counts, and a method sets the rest."""
    return f"moments.{component.name}"


def cdfs_name(component: Component) -> str:
    """Name a component's sums (replicate, inspection, state, transition, rate) of distribution functions."""
    return f"cdfs.{component.name}"


class SimulationMethod(ABC):
    """A way to draw paths, to sum over them, and to estimate from the sums.

    A method is a frozen dataclass with no fields, so that a job can hold it and derive a key from it.
    """

    # Whether cutting the samples into other chunks would give other random numbers.
    is_seeded_by_chunk: ClassVar[bool]
    draws_rates: ClassVar[bool]

    @abstractmethod
    def chunk_sizes(self, rows: int, rate_count: int) -> ChunkSizes:
        """Return the chunks for paths of so many rows, with distribution functions at so many rates."""

    @abstractmethod
    def seconds_per_row(self, inspections: int, rate_count: int) -> float:
        """Return the rough cost of one row of one path."""

    @abstractmethod
    def blocks(self, group: Group, span: range, seed: int, stream: int = 0) -> Iterator[PathBlock]:
        """Yield the group's paths for this span of each replicate's points. Each `stream` has its own."""

    @abstractmethod
    def tally(self, component: Component, group: Group, inspections: int, rates: tuple[float, ...]) -> Tally:
        """Return an empty tally of one component of a group. It sums moments, and distribution functions at `rates`."""

    @abstractmethod
    def bins(self, component: Component, moments: Floats) -> Bins:
        """Turn the sums under `moments_name` into the statistics of the bins."""

    @abstractmethod
    def cdf(self, component: Component, bins: Bins, cdf_sums: Floats, rates: tuple[float, ...]) -> Estimate:
        """Estimate P(λ ≤ rate | state) from the sums under `cdfs_name`, as (inspection, state, transition, rate)."""
