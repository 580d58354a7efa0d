"""Simulates the life cycles of components, in blocks small enough for the processor's cache.

A path is one life cycle of a group of components. It has a row for each transition of each component, which holds the
stay that the transition ends. With λ ~ Gamma(α, β) and an exponential stay, the stay itself is Lomax(α, β), so it can
be drawn without drawing λ. So can the stays of n like components: with their total S, β / (β + S) is Beta(α, n).
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Flags, Floats, Integers
from preposterior.estimation.monte_carlo.jackknife import REPLICATES
from preposterior.estimation.monte_carlo.sample_sizes import power_below
from preposterior.model.component import Component, like_positions

# Components that are simulated together, in name order.
Group = tuple[Component, ...]
# How many inspections come before each transition, with the shape (replicate, row, sample).
Exits = NDArray[np.int32]
_NUMBERS_IN_A_REPLICATE_OF_A_BLOCK = 4096
_FEWEST_SAMPLES_IN_A_BLOCK = 8
# A table of quantiles has so many nodes on each side of the logit 0. No Sobol uniform lies beyond them.
_NODES_ON_A_SIDE = 464
LOGIT_SPACING = 0.05
_LEAST_SHARE = 1e-290


class Clock(Protocol):
    """What sets off the inspections. `dimension` names them in the results."""

    dimension: ClassVar[str]

    def __hash__(self) -> int: ...

    @property
    def points(self) -> tuple[float, ...]:
        """The labels of the inspections, in the order in which they happen."""

    def groups(self, components: Group) -> Sequence[Group]:
        """Return the groups that must each be simulated together to inspect these components."""

    def inspect(self, stays: Floats, group: Group) -> tuple[Exits, Floats]:
        """Return the exits of a block of paths, and the inspections' times (replicate, sample, inspection)."""

    def possible(self, component: Component) -> Flags:
        """Return flags (inspection, state) that are false only where the component cannot be found in that state."""


class PathBlock(NamedTuple):
    """Some paths. `stays` has the shape (replicate, row, sample), and so has `rates`, which is βλ if λ was drawn."""

    stays: Floats
    rates: Floats | None = None


class SobolRows(NamedTuple):
    """The direction numbers (row, bit) and the scrambles (row, replicate, word) of the rows of a path."""

    directions: NDArray[np.uint32]
    scrambles: NDArray[np.uint32]


def first_rows(group: Group) -> Integers:
    """Return the first row of each component, and then the number of all the rows."""
    return np.cumsum([0, *(len(component.priors) for component in group)])


def row_priors(group: Group) -> tuple[Floats, Floats]:
    """Return the α and the β of each row's prior."""
    shapes = np.concatenate([component.prior_shapes for component in group])
    rates = np.concatenate([component.prior_rates for component in group])
    return shapes, rates


def rate_rows(group: Group) -> Integers:
    """Return, for each row, the first row that has the very same rate."""
    firsts = first_rows(group)
    rows = np.arange(firsts[-1])
    for first, *others in like_positions(group):
        for other in others:
            rows[firsts[other] : firsts[other + 1]] = rows[firsts[first] : firsts[first + 1]]
    return rows


def shared_shifts(block: PathBlock, model: Component, member_rows: Integers) -> Floats:
    """Return βλ less its prior mean α, as (replicate, transition, sample), for like components with these first rows.

    If the block has no drawn rates, βλ is replaced by its mean given the total S of n stays, (α + n) β / (β + S).
    """
    alpha = model.prior_shapes[:, None]
    beta = model.prior_rates[:, None]
    transitions = len(alpha)
    if block.rates is not None:
        return np.asarray(block.rates[:, member_rows[0] : member_rows[0] + transitions] - alpha)
    totals = sum(block.stays[:, row : row + transitions] for row in member_rows.tolist())
    return np.asarray((alpha + len(member_rows)) * beta / (beta + totals) - alpha)


def tabulated_uniforms() -> Floats:
    """Return the uniforms at which the kernel `tabulated_quantiles` needs its table."""
    return np.asarray(1 / (1 + np.exp(-LOGIT_SPACING * np.arange(-_NODES_ON_A_SIDE, _NODES_ON_A_SIDE + 1))))


@lru_cache(maxsize=256)
def log_totals(shape: float, stays: int) -> Floats:
    """Return the falling quantiles of log(S / β) for the total S of some stays, at the `tabulated_uniforms`."""
    from scipy.special import betainccinv, betaincinv

    uniforms = tabulated_uniforms()
    share_of_prior = np.maximum(betaincinv(shape, stays, uniforms), _LEAST_SHARE)
    return np.asarray(np.log(betainccinv(stays, shape, uniforms) / share_of_prior))


def _blocks(span: range, rows: int) -> Iterator[range]:
    size = max(power_below(_NUMBERS_IN_A_REPLICATE_OF_A_BLOCK / rows), _FEWEST_SAMPLES_IN_A_BLOCK)
    for start in range(span.start, span.stop, size):
        yield range(start, min(start + size, span.stop))


@lru_cache(maxsize=64)
def sobol_rows(transitions: tuple[int, ...], seed: int, stream: int = 0, minor_rows: tuple[int, ...] = ()) -> SobolRows:
    """Return the rows for components with so many transitions.

    Early transitions get the sequence's best dimensions, and the `minor_rows` its last.
    The arrays are shared, and must not be changed.
    """
    from preposterior_kernels.numerics import sobol

    steps_before = np.concatenate([np.arange(count)[::-1] for count in transitions])
    steps_before[list(minor_rows)] += max(transitions)
    dimension = np.argsort(np.argsort(steps_before, kind="stable"))
    directions = sobol.directions(len(dimension))
    scrambles = sobol.scrambles(seed, stream, len(dimension), REPLICATES)
    return SobolRows(directions[dimension], scrambles[dimension])


def sobol_blocks(group: Group, span: range, seed: int, stream: int = 0) -> Iterator[PathBlock]:
    """Yield the paths for this span of points of each replicate's scrambled Sobol sequence."""
    from preposterior_kernels.lifecycle.stays import lomax_stays, share_out, tabulated_quantiles
    from preposterior_kernels.numerics import sobol

    shapes, rates = row_priors(group)
    rate_row = rate_rows(group)
    minor_rows = np.flatnonzero(rate_row != np.arange(len(rate_row)))
    sharing_rows = [np.flatnonzero(rate_row == first) for first in np.unique(rate_row[minor_rows])]
    own_shapes = np.where(np.bincount(rate_row)[rate_row] == 1, shapes, np.nan)
    transitions = tuple(len(component.priors) for component in group)
    directions, scrambles = sobol_rows(transitions, seed, stream, tuple(minor_rows.tolist()))
    for points in _blocks(span, len(shapes)):
        uniforms = sobol.uniforms(directions, scrambles, points.start, len(points))
        # The kernels turn the uniforms into stays in place.
        lomax_stays(uniforms, own_shapes, rates)
        for rows in sharing_rows:
            # The total carries all that the stays tell of their rate, and so takes the best dimension.
            first = int(rows[0])
            tabulated_quantiles(uniforms, first, rates[first], log_totals(shapes[first], len(rows)), LOGIT_SPACING)
            share_out(uniforms, rows)
        yield PathBlock(uniforms)


def plain_blocks(group: Group, span: range, seed: int) -> Iterator[PathBlock]:
    """Yield paths the plain way: rates from the priors, and stays from the rates, with independent random numbers."""
    from preposterior_kernels.lifecycle.stays import rates_and_stays

    shapes, rates = row_priors(group)
    rate_row = rate_rows(group)
    generator = np.random.default_rng([span.start, seed])
    for points in _blocks(span, len(shapes)):
        drawn_rates, stays = rates_and_stays(generator, shapes, rates, rate_row, REPLICATES, len(points))
        yield PathBlock(stays, drawn_rates)
