"""The posterior for exponential lifetimes, as a sum of positive terms that each factor over the components.

A term fixes every record's cause and unexamined states. A component's factor in it is a gamma density times some
(1 − exp(−λt)). Multiplying those out gives the paper's signed mixture (2.3), whose weights cancel badly when t is
small. Left as they are, they give far fewer terms, and each factor is a smooth integral in one dimension.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.autopsy.circuits import paths
from preposterior.analyses.autopsy.likelihood import Lifetimes
from preposterior.arrays import Floats
from preposterior.errors import TooLargeError
from preposterior_kernels.autopsy.findings import BEFORE, FAILED, OK, SEEN

MOST_TERMS = 2**16
_MOST_WORK = 2**24
# A record gives a component one of the factors S(t), F(t), f(t) and 1. The first three are a circuit's branches.
SURVIVED, ENDED, NOW, NOTHING = range(4)


class Step(NamedTuple):
    """A record with several explanations, and which term each of them makes of each earlier term."""

    record: int
    factors: NDArray[np.int64]  # (explanation, component)
    makes: NDArray[np.int64]  # (earlier term, explanation)
    earlier: Floats  # the logarithm of how many ways lead to each earlier term


@dataclass(frozen=True)
class Terms:
    """The records with one explanation give every term the same `settled` factors (record, component)."""

    settled: NDArray[np.int64]
    steps: list[Step]
    codes: NDArray[np.uint64]  # (term, component): equal for equal factors
    ways: Floats  # (term,): the logarithm of how many ways lead to it

    def factors(self, terms: NDArray[np.int64], component: int) -> NDArray[np.int64]:
        """(term, step): one way in which these terms came about."""
        found = np.zeros((len(terms), len(self.steps)), np.int64)
        for i, step in reversed(list(enumerate(self.steps))):
            first = np.unique(step.makes, return_index=True)[1]
            terms, explanation = np.divmod(first[terms], len(step.factors))
            found[:, i] = step.factors[explanation, component]
        return found

    def causes(self, weights: Floats, counts: NDArray[np.int64]) -> Floats:
        """The probabilities (record, component) of failing at the record's time, from those of the terms."""
        found, ways = 1.0 * (self.settled == NOW), self.ways
        for step in reversed(self.steps):
            flows = weights[step.makes] * np.exp(step.earlier[:, None] - ways[step.makes])
            found[step.record] += flows.sum(axis=0) @ (step.factors == NOW) / counts[step.record]
            weights, ways = flows.sum(axis=1), step.earlier
        return np.asarray(found)


def _explanations(model: Lifetimes) -> tuple[NDArray[np.int64], dict[int, NDArray[np.int64]]]:
    findings = model.case.records.finding
    settled = np.select([findings == OK, np.isin(findings, (FAILED, BEFORE)), findings == SEEN], range(3), NOTHING)
    open_records, work = dict[int, NDArray[np.int64]](), 0
    for kind, gates in enumerate(model.circuits):
        ways, records = list(islice(paths(gates), MOST_TERMS + 1)), np.flatnonzero(model.kind == kind)
        factors = np.repeat(settled[records[:1]], len(ways), axis=0)
        for row, way in zip(factors, ways, strict=True):
            row[[k for k, _ in way]] = [branch for _, branch in way]
        # What all the explanations share is settled.
        shared = (factors == factors[0]).all(axis=0)
        settled[records] = np.where(shared, factors[0], NOTHING)
        if len(ways) > 1:
            open_records |= dict.fromkeys(records.tolist(), np.where(shared, NOTHING, factors))
            if (work := work + len(ways) * len(records)) > MOST_TERMS:
                raise TooLargeError
    return settled, open_records


def expand(model: Lifetimes) -> Terms:
    """Raises TooLargeError if the terms are too many."""
    settled, open_records = _explanations(model)
    count, generator = settled.shape[1], np.random.PCG64(0)
    codes, ways, steps, work = np.zeros((1, count), np.uint64), np.zeros(1), [], 0
    power, words = generator.random_raw(count), dict[float, NDArray[np.uint64]]()
    for record, factors in sorted(open_records.items()):
        survived, ended = words.setdefault(float(model.case.records.time[record]), generator.random_raw((2, count)))
        added = np.array([survived, ended, survived + power, 0 * power])[factors, np.arange(count)]
        for _ in range(model.case.counts[record]):
            if (work := work + len(codes) * len(added) + 1000) > _MOST_WORK:
                raise TooLargeError
            totals = codes.sum(axis=1)[:, None] + added.sum(axis=1)
            _, first, makes = np.unique(totals.ravel(), return_index=True, return_inverse=True)
            if len(first) > MOST_TERMS:
                raise TooLargeError
            steps.append(Step(record, factors, makes.reshape(totals.shape), ways))
            codes, ways = codes[first // len(added)] + added[first % len(added)], np.full(len(first), -np.inf)
            np.logaddexp.at(ways, makes, steps[-1].earlier.repeat(len(added)))
    return Terms(settled, steps, codes, ways)


def signed(model: Lifetimes, terms: Terms, most: int) -> dict[tuple[tuple[int, float], ...], float] | None:
    """The likelihood as Σ coefficient × Π λ^m exp(−λτ), by each component's (m, τ). None if over `most` terms."""
    case, count = model.case, terms.settled.shape[1]
    if case.counts @ (terms.settled == ENDED).sum(axis=1) > 200 or len(terms.ways) > most or terms.ways.max() > 30:
        return None
    exposed, times = np.isin(terms.settled, (SURVIVED, NOW)), case.records.finding_time
    start = zip(
        (case.counts @ (terms.settled == NOW)).tolist(), (case.counts @ (exposed * times)).tolist(), strict=True
    )
    products = Counter({tuple(start): 1})
    ended = [(i, k) for i, k in np.argwhere(terms.settled == ENDED).tolist() for _ in range(case.counts[i])]
    rounds = [(float(times[i, k]), np.where(np.arange(count) == k, ENDED, NOTHING)[None]) for i, k in ended]
    for time, explanations in rounds + [(float(case.records.time[step.record]), step.factors) for step in terms.steps]:
        following = Counter[tuple[tuple[int, float], ...]]()
        for factors in explanations.tolist():
            own = products
            for k, factor in enumerate(factors):
                own = _times(own, k, factor, time)
                if len(own) > most:
                    return None
            following.update(own)
        products = Counter({key: value for key, value in following.items() if value})
        if len(products) > most:
            return None
    return {key: float(value) for key, value in products.items()}


def _times(
    products: Counter[tuple[tuple[int, float], ...]], k: int, factor: int, time: float
) -> Counter[tuple[tuple[int, float], ...]]:
    found = Counter(products if factor in (ENDED, NOTHING) else ())
    for key, value in products.items() if factor != NOTHING else ():
        moved = key[k][0] + (factor == NOW), float(f"{key[k][1] + time:.14g}")
        found[(*key[:k], moved, *key[k + 1 :])] += -value if factor == ENDED else value
    return found
