"""The exact measures of a system, from its components' state probabilities and its modular decomposition.

There are two passes over the tree of modules. The upward pass finds the distribution of each module's value. The
downward pass finds each module's *effects*: for any two of its values a and b, the probability that φ differs between
them, and the mean size of the difference. Effects have the shape (point, 2, a, b), where a *point* is one set of state
probabilities, such as those at one time. A component's measures are the means of its effects over its steps.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from preposterior.analyses.importance.pair_walk import PairWalk
from preposterior.analyses.importance.process import StepOccupancy
from preposterior.arrays import Floats, Integers
from preposterior.errors import TooLargeError
from preposterior.structure.decomposition import Module, as_one_module, decompose
from preposterior.structure.system import System, with_rounding

MOST_WORK = 2**31
# This is the rough cost of one unit of `Propagator.work`.
SECONDS_PER_MULTIPLICATION = 2e-9
_NUMBERS_PER_BATCH = 2**23
_MOST_POINTS_PER_BATCH = 1024


class Propagator:
    """A tree of modules that is ready for the two passes. Making it raises TooLargeError if they take too much work.

    `work` is roughly how many multiplications one point needs.
    """

    def __init__(self, root: Module) -> None:
        self._root = root
        self._walks: dict[Module, PairWalk] = {}
        self.work = 1
        self._numbers_per_point = 1
        modules = [root]
        for module in modules:
            modules += module.inputs
            if module.rank > 0:
                value_pairs = len(module.values) ** 2
                work = len(module.inputs) * value_pairs * (4 * module.rank + value_pairs)
                self.work += work
                self._numbers_per_point += work
            elif module.inputs:
                self._walks[module] = PairWalk(module)
                self.work += self._walks[module].work
                self._numbers_per_point += self._walks[module].size
            if self.work > MOST_WORK:
                raise TooLargeError(f"The exact importance takes more than {MOST_WORK:,} multiplications.")

    @property
    def batch_size(self) -> int:
        """How many points to propagate at once, so that the arrays stay small."""
        points = max(_NUMBERS_PER_BATCH // self._numbers_per_point, 1)
        return min(points, _MOST_POINTS_PER_BATCH)

    def rows(self, occupancies: Sequence[StepOccupancy], levels: Floats) -> Floats:
        """Return the rows of measures (point, column), given each component's occupancy (point, step)."""
        rows = []
        for start in range(0, len(occupancies[0].before), self.batch_size):
            batch = [occupancy.at(slice(start, start + self.batch_size)) for occupancy in occupancies]
            rows.append(_Propagation(batch, self._walks).rows(self._root, levels))
        return np.concatenate(rows)


@lru_cache(maxsize=8)
def propagator(system: System) -> Propagator | None:
    """Return a system's propagator, or None if the system is too large."""
    # Where modules have so many values that their pairs are too many, one diagram over the components may do.
    for build in (decompose, as_one_module):
        root = build(system)
        if root is None:
            break
        with suppress(TooLargeError):
            return Propagator(root)
    return None


def _running_count_distributions(failures: Floats, successes: Floats, count_limit: int) -> list[Floats]:
    """Return the weights (…, count) of each count of successes below the limit, among the first 0, 1, 2, … inputs.

    This is the recursion for the Poisson binomial distribution. The probabilities of the inputs' `failures` and
    `successes` are (input, …). They need not sum to 1, and a weight then requires that no input has any other outcome.
    """
    weights = np.zeros((*failures.shape[1:], count_limit))
    weights[..., 0] = 1
    running_weights = [weights]
    for failure, success in zip(failures, successes, strict=True):
        previous = running_weights[-1]
        weights = previous * failure[..., None]
        weights[..., 1:] += previous[..., :-1] * success[..., None]
        running_weights.append(weights)
    return running_weights


class _Tails(NamedTuple):
    """P(input ≤ value) and P(input ≥ value) for the inputs of an order statistic, as (input, point, value)."""

    at_most: Floats
    at_least: Floats


class _Propagation:
    """The two passes for one batch of points."""

    def __init__(self, occupancies: Sequence[StepOccupancy], walks: dict[Module, PairWalk]) -> None:
        self._occupancies = occupancies
        self._walks = walks
        self._points = len(occupancies[0].before)
        self._distributions: dict[Module, Floats] = {}
        # The last two axes are (probability, mean size) and (next, previous). Flattened, they are the four measures.
        self._importance = np.zeros((self._points, len(occupancies), 2, 2))

    def rows(self, root: Module, levels: Floats) -> Floats:
        """Run both passes, and return the rows of measures (point, column)."""
        distribution = self._pass_up(root)
        self._pass_down(root, None)
        performance = distribution @ root.values
        importance = self._importance.reshape(self._points, -1)
        reaches_level = with_rounding(root.values)[:, None] >= levels
        availability = distribution @ reaches_level
        return np.column_stack([performance, importance, availability])

    def _pass_up(self, module: Module) -> Floats:
        """Return the distribution (point, value) of a module, and record it with those of all the modules below."""
        for input_module in module.inputs:
            self._pass_up(input_module)
        if module.rank > 0:
            distribution = self._order_statistic_distribution(module)
        elif module.component is not None:
            has_value = module.value_by_state[:, None] == np.arange(len(module.values))
            distribution = self._occupancies[module.component].state_probabilities @ has_value
        elif module.inputs:
            distribution = self._walks[module].distribution(self._distributions)
        else:
            distribution = np.ones((self._points, 1))
        self._distributions[module] = distribution
        return distribution

    def _order_statistic_distribution(self, module: Module) -> Floats:
        """Return the distribution of the k-th largest input, which is ≥ v when at least k of the inputs are."""
        tails = self._input_tails(module)
        input_below = np.insert(tails.at_most[..., :-1], 0, 0, axis=-1)
        counts = _running_count_distributions(input_below, tails.at_least, len(module.inputs) + 1)[-1]
        below = counts[..., : module.rank].sum(axis=-1)
        at_least = counts[..., module.rank :].sum(axis=-1)
        from_lower_tail = np.diff(below, append=1)
        from_upper_tail = -np.diff(at_least, append=0)
        # Differences are taken in the smaller tail, which keeps small probabilities right.
        distribution: Floats = np.where(below < 0.5, from_lower_tail, from_upper_tail)
        return distribution.clip(0)

    def _input_tails(self, module: Module) -> _Tails:
        """Return the tails of an order statistic's inputs, at each of its own values."""
        distributions = np.zeros((len(module.inputs), self._points, len(module.values)))
        for distribution, input_module in zip(distributions, module.inputs, strict=True):
            distribution[:, module.value_indices(input_module)] = self._distributions[input_module]
        at_most = distributions.cumsum(axis=-1)
        at_least = distributions[..., ::-1].cumsum(axis=-1)[..., ::-1]
        return _Tails(at_most, at_least)

    def _root_effects(self, root: Module) -> Floats:
        """Return the effects of φ on itself."""
        sizes = np.abs(root.values[:, None] - root.values)
        return np.broadcast_to([sizes > 0, sizes], (self._points, 2, *sizes.shape))

    def _pass_down(self, module: Module, effects: Floats | None) -> None:
        """Record the importance of every component within a module, given the module's own effects.

        Those of φ itself are None, since it may have too many values to list their pairs.
        """
        if module in self._walks:
            for input_module, input_effects in self._walks[module].input_effects(self._distributions, effects):
                self._pass_down(input_module, input_effects)
            return
        if effects is None:
            effects = self._root_effects(module)
        if module.component is not None:
            self._record_importance(module.component, module.value_by_state, effects)
        elif module.rank > 0:
            self._pass_down_order_statistic(module, effects)

    def _record_importance(self, component: int, value_by_state: Integers, effects: Floats) -> None:
        """Record the mean effects of the step that a component takes next, and of the one that it took last."""
        occupancy = self._occupancies[component]
        step_effects = effects[:, :, value_by_state[occupancy.sources], value_by_state[occupancy.targets]]
        for direction, probabilities in enumerate((occupancy.before, occupancy.after)):
            self._importance[:, component, :, direction] = (step_effects * probabilities[:, None]).sum(axis=-1)

    def _pass_down_order_statistic(self, module: Module, effects: Floats) -> None:
        """Pass effects to each input of an order statistic.

        The k-th largest of all the inputs is any one of them clipped to [U, V], where U and V are the k-th and the
        (k − 1)-th largest of the others. That input has no effect if U = V, and so its effects are

            Σ_(u<v) P(U = u, V = v) effects[clip(a, u, v), clip(b, u, v)]

        For u < v, P(U ≤ u, V ≥ v) is the probability that k − 1 of the others are ≥ v and the rest are ≤ u.
        Differences of that in both u and v give P(U = u, V = v).
        """
        value_count = len(module.values)
        u, v = np.triu_indices(value_count, 1)
        tails = self._input_tails(module)
        at_most_u = tails.at_most[..., u]
        at_least_v = tails.at_least[..., v]
        # Entry i of the first list counts the inputs before input i. That of the second counts those from i on.
        counts_before = _running_count_distributions(at_most_u, at_least_v, module.rank)
        counts_from = _running_count_distributions(at_most_u[::-1], at_least_v[::-1], module.rank)[::-1]
        for i, input_module in enumerate(module.inputs):
            # A first row and a last column of zeros give the differences something to start from.
            joint_tails = np.zeros((self._points, value_count + 1, value_count + 1))
            # Reversing one of the counts pairs those that sum to k − 1.
            joint_tails[:, u + 1, v] = (counts_before[i] * counts_from[i + 1][..., ::-1]).sum(axis=-1)
            differences = np.diff(np.diff(joint_tails, axis=1), axis=2)
            pair_probabilities = -differences[:, u, v].clip(max=0)
            clipped = np.clip(module.value_indices(input_module), u[:, None], v[:, None])
            effects_by_pair = effects[:, :, clipped[..., None], clipped[:, None]]
            self._pass_down(input_module, np.einsum("pq,pmqab->pmab", pair_probabilities, effects_by_pair))
