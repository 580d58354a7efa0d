"""The likelihood for exponential lifetimes, as a sum of positive terms that each factor over the components.

An *explanation* of a record fixes its cause and its unexamined states. It gives each component one of the factors
S(t) = exp(−λt), F(t) = 1 − exp(−λt), f(t) = λ exp(−λt) and 1. A *term* takes one explanation of every record. To
multiply out each F would give the signed gamma mixture (2.3) of Gåsemyr and Natvig, whose weights cancel badly when t
is small. Left as they are, the factors make far fewer terms, and each is a smooth integral in one dimension.

The terms are built by dynamic programming. Each step multiplies in one more system's explanations, and merges the terms
that come out equal. Equal terms are recognised by Zobrist hashing: each factor has a random 64-bit word, and a product
has the sum of its factors' words, which does not depend on their order.
"""

from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.autopsy.circuits import FAILED_EARLIER, FAILING_NOW, WORKING, RecordCircuits, paths
from preposterior.analyses.autopsy.inputs import FitInputs
from preposterior.analyses.autopsy.records import Findings
from preposterior.arrays import Flags, Floats, Integers
from preposterior.errors import TooLargeError
from preposterior_kernels.autopsy.findings import BEFORE, FAILED, OK, SEEN

MOST_TERMS = 2**16
# Work is counted in products of a term and an explanation. A step costs this much more, however few products it has.
_MOST_WORK = 2**24
_WORK_PER_STEP = 1000
_TOO_MANY_TERMS = 'The records have too many explanations for the exact method. Use method = "monte-carlo".'

# The factors S, F and f have the codes of a circuit's branches: WORKING, FAILED_EARLIER and FAILING_NOW. This is 1.
NO_FACTOR = 3

_Hashes = NDArray[np.uint64]


def adds_exposure(factors: Integers) -> Flags:
    """Return whether each factor holds exp(−λt), and so adds t to the component's time at risk."""
    return np.isin(factors, (WORKING, FAILING_NOW))


class Step(NamedTuple):
    """A step multiplies the terms so far by the explanations of one system, whose record has several."""

    record: int
    explanations: Integers  # (explanation, component): the factors, apart from those that all explanations share
    next_term: Integers  # (earlier term, explanation): the term that their product is
    earlier_log_multiplicities: Floats  # (earlier term,)


@dataclass(frozen=True)
class Terms:
    """The likelihood as Σ multiplicity × Π factors. A term's multiplicity is the number of ways that lead to it.

    Every term has the `common_factors`. Its other factors are those of one explanation from each of the `steps`.
    """

    common_factors: Integers  # (record, component)
    steps: list[Step]
    hashes: _Hashes  # (term, component): equal where two terms give the component the same product of factors
    log_multiplicities: Floats  # (term,)

    def step_factors(self, terms: Integers, component: int) -> Integers:
        """Return the factors (term, step) that a component gets on one of the ways to each of these terms."""
        factors = np.zeros((len(terms), len(self.steps)), np.int64)
        for position, step in reversed(list(enumerate(self.steps))):
            _, first_product = np.unique(step.next_term, return_index=True)
            terms, explanations = np.divmod(first_product[terms], len(step.explanations))
            factors[:, position] = step.explanations[explanations, component]
        return factors

    def density_probabilities(self, term_probabilities: Floats, counts: Integers) -> Floats:
        """Return the posterior probability (record, component) that a component has the factor f in a record.

        This is the backward pass of the dynamic programme. All the ways to a term are equally probable, so its
        probability is shared among the products that make it in proportion to their multiplicities. A record that
        stands for `counts` systems has as many steps, and gets their mean.
        """
        probabilities: Floats = np.where(self.common_factors == FAILING_NOW, 1.0, 0.0)
        log_multiplicities = self.log_multiplicities
        for step in reversed(self.steps):
            # These have the shape (earlier term, explanation).
            shares = np.exp(step.earlier_log_multiplicities[:, None] - log_multiplicities[step.next_term])
            product_probabilities = term_probabilities[step.next_term] * shares

            has_density = step.explanations == FAILING_NOW
            probabilities[step.record] += product_probabilities.sum(axis=0) @ has_density / counts[step.record]
            term_probabilities = product_probabilities.sum(axis=1)
            log_multiplicities = step.earlier_log_multiplicities
        return probabilities


def expand(inputs: FitInputs, circuits: RecordCircuits) -> Terms:
    """Return the terms of the likelihood. Raises TooLargeError if they are too many, or too slow to find."""
    common_factors, explanations_by_record = _explain(inputs.records.finding, circuits)
    component_count = len(inputs.model.components)
    hasher = _FactorHasher(component_count)

    # Before the first step there is one term, the empty product.
    hashes = np.zeros((1, component_count), np.uint64)
    log_multiplicities = np.zeros(1)
    steps = []
    work = 0
    for record, explanations in sorted(explanations_by_record.items()):
        explanation_hashes = hasher.hashes(explanations, float(inputs.records.time[record]))
        for _ in range(inputs.counts[record]):
            work += len(hashes) * len(explanations) + _WORK_PER_STEP
            if work > _MOST_WORK:
                raise TooLargeError(_TOO_MANY_TERMS)
            hashes, next_term = _distinct_products(hashes, explanation_hashes)
            step = Step(record, explanations, next_term, log_multiplicities)
            steps.append(step)
            log_multiplicities = _log_multiplicities_after(step, len(hashes))
    return Terms(common_factors, steps, hashes, log_multiplicities)


def _explain(finding: Findings, circuits: RecordCircuits) -> tuple[Integers, dict[int, Integers]]:
    """Return the factors (record, component) that all of a record's explanations share.

    Also return the remaining factors (explanation, component) of each record that has several explanations.
    """
    # These are the factors of the components that a path through the circuit does not meet.
    common_factors = np.full(finding.shape, NO_FACTOR)
    common_factors[finding == OK] = WORKING
    common_factors[np.isin(finding, (FAILED, BEFORE))] = FAILED_EARLIER
    common_factors[finding == SEEN] = FAILING_NOW

    explanations_by_record: dict[int, Integers] = {}
    explanation_count = 0
    for number, circuit in enumerate(circuits.circuits):
        records = np.flatnonzero(circuits.circuit_of_record == number)
        circuit_paths = list(islice(paths(circuit), MOST_TERMS + 1))
        explanations = np.repeat(common_factors[records[:1]], len(circuit_paths), axis=0)
        for explanation, path in zip(explanations, circuit_paths, strict=True):
            for component, branch in path:
                explanation[component] = branch

        is_shared = (explanations == explanations[0]).all(axis=0)
        common_factors[records] = np.where(is_shared, explanations[0], NO_FACTOR)
        if len(explanations) > 1:
            explanations_by_record |= dict.fromkeys(records.tolist(), np.where(is_shared, NO_FACTOR, explanations))
            explanation_count += len(explanations) * len(records)
            if explanation_count > MOST_TERMS:
                raise TooLargeError(_TOO_MANY_TERMS)
    return common_factors, explanations_by_record


class _FactorHasher:
    """The random words of the factors. Each component has one for its rate λ, and for S(t) and F(t) at each time t."""

    def __init__(self, component_count: int) -> None:
        self._component_count = component_count
        self._generator = np.random.PCG64(0)
        self._rate_words = self._generator.random_raw(component_count)
        self._words_by_time: dict[float, _Hashes] = {}

    def hashes(self, explanations: Integers, time: float) -> _Hashes:
        """Return the hash of each of the factors (explanation, component) of a record at this time."""
        new_words = self._generator.random_raw((2, self._component_count))
        survival_words, failure_words = self._words_by_time.setdefault(time, new_words)

        words = np.zeros((NO_FACTOR + 1, self._component_count), np.uint64)
        words[WORKING] = survival_words
        words[FAILED_EARLIER] = failure_words
        # Since f(t) = λ S(t), the products f(s) S(t) and S(s) f(t) get the same hash, and are merged.
        words[FAILING_NOW] = survival_words + self._rate_words
        return words[explanations, np.arange(self._component_count)]


def _distinct_products(term_hashes: _Hashes, explanation_hashes: _Hashes) -> tuple[_Hashes, Integers]:
    """Multiply every term by every explanation.

    Return the hashes (term, component) of the distinct products, and which of them each pair (earlier term,
    explanation) makes.
    """
    product_hashes = term_hashes.sum(axis=1)[:, None] + explanation_hashes.sum(axis=1)
    _, first_product, next_term = np.unique(product_hashes.ravel(), return_index=True, return_inverse=True)
    if len(first_product) > MOST_TERMS:
        raise TooLargeError(_TOO_MANY_TERMS)
    terms, explanations = np.divmod(first_product, len(explanation_hashes))
    return term_hashes[terms] + explanation_hashes[explanations], next_term.reshape(product_hashes.shape)


def _log_multiplicities_after(step: Step, term_count: int) -> Floats:
    """Give each new term the sum of the multiplicities of the products that make it, in logarithms."""
    log_multiplicities = np.full(term_count, -np.inf)
    by_product = step.earlier_log_multiplicities.repeat(len(step.explanations))
    np.logaddexp.at(log_multiplicities, step.next_term.ravel(), by_product)
    return log_multiplicities
