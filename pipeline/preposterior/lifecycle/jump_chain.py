"""The order of a system's events until it falls to each level, as a Markov chain on how many are in each state.

Given the rates, the next event is each possible move in proportion to its rate. Interchangeable components need only be
counted, so a system of like ones has few nodes. The chance of each outcome at a level then follows exactly, and only
the rates have to be drawn.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.estimation.monte_carlo.jackknife import REPLICATES
from preposterior.estimation.monte_carlo.sample_sizes import power_below
from preposterior.lifecycle.like_sets import LikeSet, sets_in
from preposterior.lifecycle.paths import LOGIT_SPACING, row_priors, tabulated_uniforms
from preposterior.structure.survey import survey
from preposterior.structure.system import System

if TYPE_CHECKING:
    from preposterior.lifecycle.levels import Levels

# Beyond so many nodes in all, or for each transition of the system, simulating the paths is much quicker.
_MOST_NODES = 2**14
_MOST_NODES_PER_TRANSITION = 100
_NUMBERS_IN_A_BLOCK = 2**18
_LEAST_RATE = 1e-290


class _Class(NamedTuple):
    """Some interchangeable components, by their `positions` in the system, and the row of their first rate."""

    positions: tuple[int, ...]
    transitions: int
    first_rate: int


class JumpChain(NamedTuple):
    """The edges from node i are those from `edge_start[i]` up to the next node's. Each leads to a later node.

    An edge has `multiplicity` times the rate in its `rate_row`. An edge that reaches some levels is a *passage*, and
    its `target` is −1 less that passage's number. A passage leads on to `next_node`, or to −1 after the last level.
    """

    edge_start: Integers
    target: Integers
    rate_row: Integers
    multiplicity: Floats
    next_node: Integers  # (passage,)
    begin: Integers  # (passage,): the first level that it reaches
    end: Integers  # (passage,): one more than the last
    left: Integers  # (passage, class × transition): how many members have then made the transition


def jump_chain(clock: "Levels") -> JumpChain | None:
    """Return the chain of a system, or None if that is too large or is not monotone."""
    if not survey(clock.system).monotone:
        return None
    position_of = {name: position for position, name in enumerate(clock.system.names)}
    classes = []
    first_rate = 0
    for like in sets_in(clock):
        positions = np.array([position_of[member.name] for member in like.members])
        for c in range(len(like.class_sizes)):
            classes.append(
                _Class(tuple(positions[np.equal(like.class_of, c)].tolist()), like.model.states - 1, first_rate)
            )
        first_rate += like.model.states - 1
    return _built(clock.system, tuple(clock.thresholds.tolist()), tuple(classes))


@lru_cache(maxsize=8)
def _built(system: System, thresholds: tuple[float, ...], classes: tuple[_Class, ...]) -> JumpChain | None:
    """Search breadth first from the new system. A node is a row of `left`."""
    sizes = np.concatenate([[len(each.positions)] * each.transitions for each in classes])
    rate_rows = np.concatenate([each.first_rate + np.arange(each.transitions) for each in classes])
    is_first_step = np.concatenate([np.arange(each.transitions) == each.transitions - 1 for each in classes])
    most_nodes = min(_MOST_NODES, _MOST_NODES_PER_TRANSITION * int(sizes.sum()))
    frontier = np.zeros((1, len(sizes)), np.int64)
    reached = np.zeros(1, np.int64)
    node_count = passage_count = 0
    edges, passages = [], []
    while len(frontier) > 0:
        ready = np.where(is_first_step, sizes, np.roll(frontier, -1, axis=1)) - frontier
        parent, column = np.nonzero(ready)
        if node_count + len(frontier) > most_nodes or len(parent) > len(sizes) + 8 * most_nodes:
            return None
        moved = frontier[parent]
        moved[np.arange(len(parent)), column] += 1
        children, child = np.unique(moved, axis=0, return_inverse=True)
        levels = system.evaluate(_states(children, classes, len(system.names)))
        now_reached = (levels[:, None] <= np.array(thresholds)).sum(axis=1)
        goes_on = now_reached < len(thresholds)
        number = np.where(goes_on, node_count + len(frontier) + goes_on.cumsum() - 1, -1)

        is_passage = now_reached[child] > reached[parent]
        distinct, passage = np.unique(np.array([child, reached[parent]]).T[is_passage], axis=0, return_inverse=True)
        target = number[child]
        target[is_passage] = -1 - passage_count - passage
        edges.append((node_count + parent, target, rate_rows[column], ready[parent, column].astype(float)))
        found, begin = distinct.T
        passages.append((number[found], begin, now_reached[found], children[found]))
        node_count += len(frontier)
        passage_count += len(distinct)
        frontier, reached = children[goes_on], now_reached[goes_on]
    source, *by_edge = map(np.concatenate, zip(*edges, strict=True))
    edge_start = np.searchsorted(source, np.arange(node_count + 1))
    return JumpChain._make([edge_start, *by_edge, *map(np.concatenate, zip(*passages, strict=True))])


def _states(nodes: Integers, classes: tuple[_Class, ...], component_count: int) -> Integers:
    """Return one vector of states (node, component) for each node."""
    states = np.empty((len(nodes), component_count), np.int64)
    by_class = np.split(nodes, np.cumsum([each.transitions for each in classes[:-1]], dtype=int), axis=1)
    for each, left in zip(classes, by_class, strict=True):
        states[:, each.positions] = (left[:, None] <= np.arange(len(each.positions))[:, None]).sum(axis=2)
    return states


def outcomes_of(like: LikeSet, chain: JumpChain, clock: "Levels") -> tuple[slice, Integers]:
    """Return the rows of one set's rates, and its outcome (passage, class, transition) after each passage."""
    sets = sets_in(clock)
    earlier = sets[: sets.index(like)]
    first_rate = sum(each.model.states - 1 for each in earlier)
    first_column = sum(len(each.class_sizes) * (each.model.states - 1) for each in earlier)
    shape = (len(like.class_sizes), like.model.states - 1)
    left = chain.left[:, first_column : first_column + shape[0] * shape[1]]
    return slice(first_rate, first_rate + shape[1]), np.ascontiguousarray(left).reshape(-1, *shape)


def passage_blocks(chain: JumpChain, clock: "Levels", span: range, seed: int) -> Iterator[tuple[Floats, Floats]]:
    """Yield βλ (replicate, row, sample) at some Sobol points, and the chances (replicate, passage, sample) there."""
    from preposterior_kernels.lifecycle.passages import passage_probabilities
    from preposterior_kernels.lifecycle.stays import tabulated_quantiles
    from preposterior_kernels.numerics import sobol

    shapes, rates = row_priors(tuple(like.model for like in sets_in(clock)))
    scrambles = sobol.scrambles(seed, 0, len(shapes), REPLICATES)
    size = max(power_below(_NUMBERS_IN_A_BLOCK / REPLICATES / (len(chain.begin) + 4 * len(shapes))), 128)
    for start in range(span.start, span.stop, size):
        scaled = sobol.uniforms(sobol.directions(len(shapes)), scrambles, start, min(size, span.stop - start))
        for row, shape in enumerate(shapes.tolist()):
            tabulated_quantiles(scaled, row, 1.0, _log_gammas(shape), LOGIT_SPACING)
        yield scaled, passage_probabilities(*chain[:5], scaled * (rates.min() / rates)[:, None] + _LEAST_RATE)


@lru_cache(maxsize=256)
def _log_gammas(shape: float) -> Floats:
    from scipy.special import gammaincinv

    return np.asarray(np.log(gammaincinv(shape, tabulated_uniforms())))
