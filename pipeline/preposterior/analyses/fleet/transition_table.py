"""The products of deterioration and maintenance matrices that lead from one age to another."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.fleet.chain import MarkovChain
from preposterior.arrays import Floats
from preposterior.errors import TooLargeError

if TYPE_CHECKING:
    from preposterior_kernels.fleet.panel import Routes

Integers = NDArray[np.int64]
MOST_STEPS = 5_000_000
_SERVICE = None


def pieces(breaks: tuple[float, ...], every: float, since: float, until: float) -> Iterator[tuple[int, float] | None]:
    """Stretches (period, length), with None for each maintenance from `since` up to but not at `until`."""
    due, now = max(math.ceil(since / every - 1e-9), 1), since
    while True:
        serviced = due * every < until - 1e-9 * every
        end = max(due * every, now) if serviced else until
        while end - now > 1e-12 * end:
            period = bisect_right(breaks, now * (1 + 1e-12))
            stop = min(end, breaks[period]) if period < len(breaks) else end
            yield period, float(f"{stop - now:.12g}")
            now = stop
        if not serviced:
            return
        yield _SERVICE
        due += 1


def distinct(*columns: Floats | Integers) -> tuple[Integers, Integers]:
    """The index of one of each distinct row, in rising order, and each row's number among them."""
    order = np.lexsort(columns[::-1])
    new = np.ones(len(order), bool)
    new[1:] = np.any([each[order][1:] != each[order][:-1] for each in columns], axis=0)
    inverse = np.empty(len(order), np.int64)
    inverse[order] = new.cumsum() - 1
    return order[new], inverse


def routes(chain: MarkovChain, groups: int, group: Integers, since: Floats, until: Floats) -> tuple["Routes", Integers]:
    """The table that these intervals need, and the matrix of each. Raises TooLargeError if it is too large."""
    from preposterior_kernels.fleet.panel import Routes

    periods, products = len(chain.breaks) + 1, np.zeros((0, 2), np.int64)
    if chain.breaks or chain.outcomes:
        first, inverse = distinct(group, since, until)
        if (until - since)[first].sum() / chain.every > MOST_STEPS:
            raise TooLargeError
        regime, length, products, route = _products(chain, group[first] * periods, since[first], until[first])
        route = route[inverse]
    else:
        # Gaps that differ only by rounding share a matrix.
        fraction, exponent = np.frexp(until - since)
        regime, length, route = group, np.ldexp(np.round(fraction, 12), exponent), np.arange(1, len(group) + 1)
    first, inverse = distinct(regime, length)
    number = np.concatenate([[0], 1 + inverse, 1 + len(first) + np.arange(len(products))])
    pairs = (np.array(each, np.int64).reshape(-1, 2) for each in (chain.moves, chain.outcomes))
    starts = np.searchsorted(regime[first], np.arange(groups * periods + 1))
    return Routes(len(chain.states), next(pairs), next(pairs), starts, length[first], number[products]), number[route]


def _products(
    chain: MarkovChain, regimes: Integers, since: Floats, until: Floats
) -> tuple[Integers, Floats, Integers, Integers]:
    """Routes that begin alike share their products. Until the segments are all known, products count down from −1."""
    segments, products, found = dict[tuple[int, float], int](), dict[tuple[int, int], int](), []
    for first, start, end in zip(regimes.tolist(), since.tolist(), until.tolist(), strict=True):
        route = None
        for piece in list(pieces(chain.breaks, chain.every, start, end)) or [(0, 0.0)]:
            own = 0 if piece is None else segments.setdefault((first + piece[0], piece[1]), len(segments) + 1)
            route = own if route is None else products.setdefault((route, own), -1 - len(products))
        found.append(route)
    pairs, ends = np.array(list(products), np.int64).reshape(-1, 2), np.array(found, np.int64)
    pairs, ends = (np.where(each < 0, len(segments) - each, each) for each in (pairs, ends))
    return np.array([each for each, _ in segments], np.int64), np.array([each for _, each in segments]), pairs, ends


def reachable(chain: MarkovChain, table: "Routes") -> NDArray[np.bool_]:
    """(matrix, state, state): which entries are positive, whatever the rates."""
    still = table.lengths[:, None, None] == 0
    service = chain.maintenance(np.ones(len(chain.outcomes))) > 0
    found = [service, *np.where(still, np.eye(table.states, dtype=bool), chain.reach())]
    for a, b in table.products.tolist():
        found.append(found[a] @ found[b])
    return np.array(found)
