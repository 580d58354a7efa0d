"""How often and how far a system of independent components falls short of a demand.

Every method takes `probabilities` (component, state, point). The components are in the system's order, and the states
after a component's best have the probability 0. A *point* is one set of state probabilities, such as those at one time.
A level that differs from the demand only by rounding meets it.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import Self

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.errors import TooLargeError
from preposterior.structure.decomposition import Module, decompose
from preposterior.structure.reduction import reduced, with_limited_supply
from preposterior.structure.survey import survey
from preposterior.structure.system import System, with_rounding

# A system that is too large to evaluate exactly takes so many samples for its means, and for its conditional means.
SAMPLES = 2**14
CONDITIONAL_SAMPLES = 2**10
_SAMPLES_PER_BATCH = 2**10
# These are the streams of random numbers for the two.
_MEANS_STREAM = 0
_CONDITIONALS_STREAM = 1


class Expectations(ABC):
    """The means of the outage 1{φ < demand} and of the shortfall max(demand − φ, 0). Threads may share one."""

    is_exact: bool

    def replicate(self, number: int, count: int) -> Self:
        """Return one of `count` independent estimators, which between them do the work of this one."""
        return self

    @abstractmethod
    def means(self, probabilities: Floats) -> Floats:
        """Return the probability of an outage and the mean shortfall, as (2, point)."""

    @abstractmethod
    def errors(self, probabilities: Floats) -> Floats:
        """Return the standard errors (2, point) of the `means`."""

    @abstractmethod
    def total(self, probabilities: Floats, weights: Floats) -> tuple[float, float]:
        """Return the sum of `weights` (2, point) times the `means`, and its standard error."""

    @abstractmethod
    def conditionals(self, probabilities: Floats, outage_cost: float, shortfall_cost: float) -> Floats:
        """Return the mean cost (component, state, point), given that the component is in that state.

        The cost is `outage_cost` × outage + `shortfall_cost` × shortfall. It is 0 after a component's best state.
        """

    @abstractmethod
    def conditional(self, probabilities: Floats, component: int, outage_cost: float, shortfall_cost: float) -> Floats:
        """Return the `conditionals` (state, point) of one component, with less work."""


@lru_cache(maxsize=16)
def shortfall_expectations(system: System, demand: float, seed: int) -> Expectations:
    """Return exact expectations if the system is small enough, and otherwise ones that are sampled with the seed."""
    root = decompose(system, cap=float(demand))
    if root is not None:
        with suppress(TooLargeError):
            return ExactExpectations(system, demand, root)
    return SampledExpectations(system, demand, seed)


class ExactExpectations(Expectations):
    """Expectations from the tree of modules of min(φ, demand), by one pass down its diagrams and one pass up."""

    is_exact = True

    def __init__(self, system: System, demand: float, root: Module) -> None:
        from preposterior.structure.circuit import LevelCircuit

        self._best = system.best
        self._circuit = LevelCircuit(root, len(self._best), int(self._best.max()) + 1)
        is_outage = with_rounding(root.values) < demand
        self._outcomes = np.array([is_outage, np.where(is_outage, demand - root.values, 0.0)])
        self._absent = [k for k in range(len(self._best)) if not self._circuit.depends_on(k)]

    def means(self, probabilities: Floats) -> Floats:
        _check_shape(probabilities, self._best)
        return self._circuit.means(probabilities, self._outcomes)

    def errors(self, probabilities: Floats) -> Floats:
        return np.zeros((2, probabilities.shape[-1]))

    def total(self, probabilities: Floats, weights: Floats) -> tuple[float, float]:
        return float((weights * self.means(probabilities)).sum()), 0.0

    def conditionals(self, probabilities: Floats, outage_cost: float, shortfall_cost: float) -> Floats:
        _check_shape(probabilities, self._best)
        costs = np.array([outage_cost, shortfall_cost])
        conditionals = self._circuit.conditional_means(probabilities, costs @ self._outcomes)
        if self._absent:
            mean_costs = costs @ self.means(probabilities)
            for k in self._absent:
                conditionals[k, : self._best[k] + 1] = mean_costs
        return conditionals

    def conditional(self, probabilities: Floats, component: int, outage_cost: float, shortfall_cost: float) -> Floats:
        _check_component(component, self._best)
        if component in self._absent:
            return np.array(self.conditionals(probabilities, outage_cost, shortfall_cost)[component])
        _check_shape(probabilities, self._best)
        cost_by_level = np.array([outage_cost, shortfall_cost]) @ self._outcomes
        return np.array(self._circuit.conditional_means(probabilities, cost_by_level, component)[component])


class SampledExpectations(Expectations):
    """Expectations from sampled states. Every call, and every point within it, uses the same random numbers.

    The conditional means have numbers of their own, so a choice that was tuned to them is judged fairly by the rest.
    What is too rare to have been seen has no spread, so the most that one sample could change is added to each error.
    """

    is_exact = False

    def __init__(self, system: System, demand: float, seed: int) -> None:
        self._program = _with_flow_up_to(system, demand).program
        self._is_monotone = survey(system).monotone
        self._best = system.best
        self._demand = float(demand)
        self._seed: tuple[int, ...] = (seed,)
        self._samples = SAMPLES
        generator = np.random.default_rng([_CONDITIONALS_STREAM, seed])
        self._conditional_uniforms = generator.random((CONDITIONAL_SAMPLES, len(self._best)))
        self._ranges = np.array([[1.0], [max(demand - survey(system).low, 0.0)]])

    def replicate(self, number: int, count: int) -> Self:
        part = copy(self)
        part._seed = (*self._seed, number + 1)
        part._samples = max(self._samples // count, _SAMPLES_PER_BATCH)
        generator = np.random.default_rng([_CONDITIONALS_STREAM, *part._seed])
        part._conditional_uniforms = generator.random((CONDITIONAL_SAMPLES // count, len(self._best)))
        return part

    def _boundaries(self, probabilities: Floats) -> Floats:
        """Return the distribution functions (point, state, component), as the kernels of `sampling` take them."""
        _check_shape(probabilities, self._best)
        boundaries = np.ascontiguousarray(probabilities[:, :-1].cumsum(axis=1).T, float)
        boundaries[:, np.arange(boundaries.shape[1])[:, None] >= self._best] = np.inf
        return boundaries

    def _outcomes(self, probabilities: Floats) -> Iterator[Floats]:
        """Yield the outages and shortfalls (sample, 2, point) of each batch of samples."""
        from preposterior_kernels.structure.sampling import shortfalls

        boundaries = self._boundaries(probabilities)
        generator = np.random.default_rng([_MEANS_STREAM, *self._seed])
        for _ in range(self._samples // _SAMPLES_PER_BATCH):
            uniforms = generator.random((_SAMPLES_PER_BATCH, len(self._best)))
            batch = shortfalls(self._program, self._best, self._demand, boundaries, uniforms)
            yield np.stack([batch > 0, batch], axis=1)

    def means(self, probabilities: Floats) -> Floats:
        return np.asarray(np.mean([batch.mean(axis=0) for batch in self._outcomes(probabilities)], axis=0))

    def errors(self, probabilities: Floats) -> Floats:
        moments = np.array([[batch.mean(axis=0), batch.var(axis=0)] for batch in self._outcomes(probabilities)])
        variances = moments[:, 0].var(axis=0) + moments[:, 1].mean(axis=0)
        return np.asarray(np.sqrt(variances / (self._samples - 1)) + self._ranges / self._samples)

    def total(self, probabilities: Floats, weights: Floats) -> tuple[float, float]:
        totals = np.concatenate([(batch * weights).sum(axis=(1, 2)) for batch in self._outcomes(probabilities)])
        error = totals.std() / np.sqrt(self._samples - 1) + np.abs(weights * self._ranges).sum() / self._samples
        return float(totals.mean()), float(error)

    def conditionals(self, probabilities: Floats, outage_cost: float, shortfall_cost: float) -> Floats:
        components = range(len(self._best))
        return np.array([self.conditional(probabilities, k, outage_cost, shortfall_cost) for k in components])

    def conditional(self, probabilities: Floats, component: int, outage_cost: float, shortfall_cost: float) -> Floats:
        from preposterior_kernels.structure.sampling import conditional_shortfalls

        _check_component(component, self._best)
        outages, shortfalls = conditional_shortfalls(
            self._program,
            self._best,
            self._demand,
            self._boundaries(probabilities),
            self._conditional_uniforms,
            int(component),
            self._is_monotone,
        )
        costs = np.zeros(probabilities.shape[1:])
        costs[: len(outages)] = outage_cost * outages + shortfall_cost * shortfalls
        return costs


def _with_flow_up_to(system: System, demand: float) -> System:
    """Return a system with the same shortfall, whose network, if it has one, carries no more than the demand.

    Such a flow leaves capacity to spare, so most changes of state need no search for another path.
    """
    structure = reduced(system.structure)
    if structure.operation != "flow":
        return system
    return replace(system, structure=with_limited_supply(structure, max(float(demand), 0.0)))


def _check_component(component: int, best: Integers) -> None:
    """Raise ValueError unless the system has a component with this number, since the kernels check no bounds."""
    if not 0 <= component < len(best):
        raise ValueError(f"There is no component {component}: the system's are numbered from 0 to {len(best) - 1}.")


def _check_shape(probabilities: Floats, best: Integers) -> None:
    """Raise ValueError unless the probabilities suit the system, since the kernels check no bounds."""
    expected = (len(best), int(best.max()) + 1)
    if probabilities.shape[:-1] != expected:
        raise ValueError(
            f"The probabilities have the shape {probabilities.shape}, but it should start with {expected}."
        )
