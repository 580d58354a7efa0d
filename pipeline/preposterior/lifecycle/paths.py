"""Simulated life cycles, in blocks small enough for the processor's cache."""

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.estimation.jackknife import REPLICATES
from preposterior.estimation.sample_sizes import power_below
from preposterior.model.component import Component

Group = tuple[Component, ...]
Exits = NDArray[np.int32]
_BLOCK = 4096


class Clock(Protocol):
    """What sets off the inspections. `points` label them, in the order in which they happen."""

    dimension: ClassVar[str]

    @property
    def points(self) -> tuple[float, ...]: ...

    def inputs(self) -> Mapping[str, object]: ...

    def groups(self, components: Group) -> Sequence[Group]:
        """What must be simulated together to inspect these components."""

    def inspect(self, stays: Floats, group: Group) -> tuple[Exits, Floats]:
        """How many inspections precede each transition, and their times (replicate, sample, inspection)."""

    def possible(self, component: Component) -> NDArray[np.bool_]:
        """(inspection, state): false only where the component cannot be found so."""


class Block(NamedTuple):
    """Paths (replicate, row, sample), laid out as the `stays` kernels take them. `rates` are βλ, if drawn."""

    stays: Floats
    rates: Floats | None = None


def first_rows(group: Group) -> NDArray[np.int64]:
    return np.cumsum([0, *(len(component.priors) for component in group)])


def row_priors(group: Group) -> tuple[Floats, Floats]:
    """The shape and the rate of each row."""
    return np.concatenate([each.prior_shapes for each in group]), np.concatenate([each.prior_rates for each in group])


def _counts(span: range, rows: int) -> Iterator[tuple[int, int]]:
    size = max(power_below(_BLOCK / rows), 8)
    return ((start, min(size, span.stop - start)) for start in range(span.start, span.stop, size))


def sobol_rows(group: Group, seed: int, stream: int = 0) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """Each row's direction numbers and scrambles. Early transitions get the sequence's best dimensions."""
    from preposterior_kernels.numerics import sobol

    depth = np.concatenate([np.arange(len(each.priors))[::-1] for each in group])
    dimension = np.argsort(np.argsort(depth, kind="stable"))
    return sobol.directions(len(depth))[dimension], sobol.scrambles(seed, stream, len(depth), REPLICATES)[dimension]


def sobol_blocks(group: Group, span: range, seed: int, stream: int = 0) -> Iterator[Block]:
    """Stays from these points of each replicate's Sobol sequence."""
    from preposterior_kernels.lifecycle import stays
    from preposterior_kernels.numerics import sobol

    (shape, rate), rows = row_priors(group), sobol_rows(group, seed, stream)
    for start, count in _counts(span, len(shape)):
        block = sobol.uniforms(*rows, start, count)
        stays.lomax_stays(block, shape, rate)
        yield Block(block)


def plain_blocks(group: Group, span: range, seed: int) -> Iterator[Block]:
    """Rates from the priors and stays from the rates, with independent random numbers."""
    from preposterior_kernels.lifecycle.stays import rates_and_stays

    shape, rate = row_priors(group)
    generator = np.random.default_rng([span.start, seed])
    for _, count in _counts(span, len(shape)):
        rates, stays = rates_and_stays(generator, shape, rate, REPLICATES, count)
        yield Block(stays, rates)
