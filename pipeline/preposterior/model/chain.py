"""The Markov chain of one unit, which fits, forecasts, decisions, campaigns and importance all take.

States are numbered from 0, the worst, on every axis of every array. A chain holds no values of its own rates. Each
method takes them as `rates` (…, rate), whose leading axes may run over draws, and returns (…, state, later state).
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.model import markov
from preposterior.model.costs import Probabilities

# A change of state, as its source and its target.
Ends = tuple[int, int]


class Span(NamedTuple):
    """What a unit does between two ages, by its state at the first. Time and moves are discounted to that age."""

    transitions: Floats  # the probability of each state at the second age
    time_spent: Floats  # the expected time in each state
    entries: Floats  # the expected number of moves into each state


@dataclass(frozen=True)
class Chain:
    """A chain in continuous time, in which each of the `moves` has a rate.

    The rates may change at the ages in `breaks`. They then run through the moves of each period in turn.
    """

    states: int
    moves: tuple[Ends, ...]
    breaks: tuple[float, ...] = ()

    @property
    def period_count(self) -> int:
        return len(self.breaks) + 1

    @property
    def reachable(self) -> Flags:
        """Whether a unit that is left alone can come from each state to each."""
        return reachability(self.states, self.moves)

    def generator(self, rates: Floats, age: float = 0.0) -> Floats:
        """Return the generator Q that holds just after this age. Each of its rows adds up to 0."""
        first = bisect_right(self.breaks, age) * len(self.moves)
        return with_row_sums(self.states, self.moves, rates[..., first : first + len(self.moves)], 0.0)

    def transitions(self, rates: Floats, since: float, until: float) -> Floats:
        """Return the probabilities of the states at the age `until`, the product of each period's exp(Q t)."""
        matrices = [markov.transitions(generator, length) for generator, length in self._pieces(rates, since, until)]
        return _product(matrices)

    def transitions_without_failing(self, rates: Floats, since: float, until: float) -> Floats:
        """Return the `transitions`, less the paths on which a move enters the worst state."""
        # Those moves are sent to one more state, which is then dropped.
        moves = tuple((source, target or self.states) for source, target in self.moves)
        return Chain(self.states + 1, moves, self.breaks).transitions(rates, since, until)[..., :-1, :-1]

    def span(self, rates: Floats, since: float, until: float, decay: float = 0.0) -> Span:
        """Return what a unit does between two ages. A moment that comes s after `since` counts exp(−decay × s)."""
        whole: Span | None = None
        elapsed = 0.0
        for generator, length in self._pieces(rates, since, until):
            time_spent = markov.occupation(generator, length, decay)
            piece = Span(markov.transitions(generator, length), time_spent, time_spent @ np.maximum(generator, 0))
            whole = piece if whole is None else _followed_by(whole, piece, math.exp(-decay * elapsed))
            elapsed += length
        assert whole is not None
        return whole

    def _pieces(self, rates: Floats, since: float, until: float) -> Iterator[tuple[Floats, float]]:
        """Yield the generator and the length of each stretch of ages in which the rates are constant."""
        edges = [since, *(age for age in self.breaks if since < age < until), until]
        for start, end in pairwise(edges):
            yield self.generator(rates, start), end - start


@dataclass(frozen=True, kw_only=True)
class SteppedChain(Chain):
    """A chain that moves once in each unit of time, with these `probabilities`. It has no rates.

    A span of ages is a whole number of those units, and all that happens in it counts at its end.
    """

    probabilities: Probabilities

    @property
    def reachable(self) -> Flags:
        return reachability(self.states, np.argwhere(self.probabilities))

    def transitions(self, rates: Floats, since: float, until: float) -> Floats:
        matrix = np.linalg.matrix_power(np.array(self.probabilities), round(until - since))
        return np.tile(matrix, (*rates.shape[:-1], 1, 1))

    def transitions_without_failing(self, rates: Floats, since: float, until: float) -> Floats:
        matrices = self.transitions(rates, since, until)
        matrices[..., 1:, 0] = 0
        return matrices

    def span(self, rates: Floats, since: float, until: float, decay: float = 0.0) -> Span:
        length = until - since
        matrices = self.transitions(rates, since, until)
        discounted = matrices * math.exp(-decay * length)
        return Span(matrices, discounted * length, discounted * (1 - np.eye(self.states)))


def _product(matrices: Sequence[Floats]) -> Floats:
    return matrices[0] if len(matrices) == 1 else matrices[0] @ _product(matrices[1:])


def _followed_by(earlier: Span, later: Span, discount: float) -> Span:
    """Join two spans. Money at the start of the later one is worth `discount` at the start of the earlier."""
    return Span(
        earlier.transitions @ later.transitions,
        earlier.time_spent + discount * earlier.transitions @ later.time_spent,
        earlier.entries + discount * earlier.transitions @ later.entries,
    )


def ends_array(changes: Sequence[Ends] | Integers) -> Integers:
    """Return the sources and the targets of some changes of state as an array (change, 2)."""
    return np.array(changes, np.int64).reshape(-1, 2)


def with_entries(size: int, changes: Sequence[Ends] | Integers, values: Floats) -> Floats:
    """Return matrices (…, size, size) that have the `values` (…, change) at the `changes`, and 0 elsewhere."""
    sources, targets = ends_array(changes).T
    matrices = np.zeros((*values.shape[:-1], size, size))
    matrices[..., sources, targets] = values
    return matrices


def with_row_sums(size: int, changes: Sequence[Ends], values: Floats, total: float) -> Floats:
    """Return the matrices of `with_entries`, with the diagonal that makes each row add up to `total`."""
    matrices = with_entries(size, changes, values)
    diagonal = np.arange(size)
    matrices[..., diagonal, diagonal] = total - matrices.sum(axis=-1)
    return matrices


def adjacency(size: int, changes: Sequence[Ends] | Integers) -> Flags:
    """Return the matrix (source, target) that is true at each of the `changes`."""
    return with_entries(size, changes, np.ones(len(changes))) > 0


def reachability(size: int, changes: Sequence[Ends] | Integers) -> Flags:
    """Return the matrix (source, target) of whether some path along the `changes` leads there, even an empty one.

    This is the transitive closure. Each squaring doubles the length of the paths that are covered.
    """
    reachable = adjacency(size, changes) | np.eye(size, dtype=bool)
    for _ in range(size.bit_length()):
        reachable = reachable @ reachable
    return reachable
