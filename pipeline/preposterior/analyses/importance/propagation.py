"""The exact measures of a system, from its components' state probabilities and its modular decomposition.

There are two passes over the tree of modules. The upward pass finds the distribution of each module's value. The
downward pass finds each module's *effects*: for any two of its values a and b, the probability that φ differs between
them, and the mean size of the difference. Effects have the shape (point, 2, a, b), where a *point* is one set of state
probabilities, such as those at one time. A component's measures are the means of its effects over its state.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.model.decomposition import Module
from preposterior.model.system import with_rounding

# This is the rough cost of one unit of `Module.work`.
SECONDS_PER_MULTIPLICATION = 2e-9
_WORK_PER_BATCH = 2**23
_MOST_POINTS_PER_BATCH = 1024
# The kernel takes empty effects to mean that the module is φ itself, so that they follow from its values.
_IMPLICIT_EFFECTS = np.zeros((0, 0, 0, 0))


def batch_size(root: Module) -> int:
    """Return how many points to propagate at once, so that the arrays stay small."""
    points = max(_WORK_PER_BATCH // root.work, 1)
    return min(points, _MOST_POINTS_PER_BATCH)


def exact_rows(root: Module, probabilities: Sequence[Floats], levels: Floats) -> Floats:
    """Return the rows of measures (point, column), given each component's probabilities (point, state)."""
    size = batch_size(root)
    rows = []
    for start in range(0, len(probabilities[0]), size):
        batch = [by_state[start : start + size] for by_state in probabilities]
        rows.append(_Propagation(batch).rows(root, levels))
    return np.concatenate(rows)


def _joint_distribution(first: Floats, second: Floats) -> Floats:
    """Return the distribution (point, pair) of two independent values. The second varies fastest."""
    products = first[:, :, None] * second[:, None, :]
    return products.reshape(len(first), -1)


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


def _value_indices(order_statistic: Module, input_module: Module) -> Integers:
    """Return the index of each of an input's values among the values of the order statistic."""
    return np.asarray(np.searchsorted(order_statistic.values, with_rounding(input_module.values), "right") - 1)


class _Tails(NamedTuple):
    """P(input ≤ value) and P(input ≥ value) for the inputs of an order statistic, as (input, point, value)."""

    at_most: Floats
    at_least: Floats


class _Propagation:
    """The two passes for one batch of points."""

    def __init__(self, probabilities: Sequence[Floats]) -> None:
        self._probabilities = probabilities
        self._points = len(probabilities[0])
        # This is the joint distribution of no inputs at all.
        self._certainty = np.ones((self._points, 1))
        self._distributions: dict[Module, Floats] = {}
        # The last two axes are (probability, mean size) and (next, previous). Flattened, they are the four measures.
        self._importance = np.zeros((self._points, len(probabilities), 2, 2))

    def rows(self, root: Module, levels: Floats) -> Floats:
        """Run both passes, and return the rows of measures (point, column)."""
        distribution = self._pass_up(root)
        self._pass_down(root, self._root_effects(root))
        performance = distribution @ root.values
        importance = self._importance.reshape(self._points, -1)
        reaches_level = with_rounding(root.values)[:, None] >= levels
        availability = distribution @ reaches_level
        return np.column_stack([performance, importance, availability])

    def _pass_up(self, module: Module) -> Floats:
        """Return the distribution (point, value) of a module, and record it with those of all the modules below."""
        input_distributions = [self._pass_up(input_module) for input_module in module.inputs]
        if module.rank > 0:
            distribution = self._order_statistic_distribution(module)
        elif module.component is not None:
            distribution = self._table_distribution(module, [self._probabilities[module.component]])
        else:
            distribution = self._table_distribution(module, input_distributions)
        self._distributions[module] = distribution
        return distribution

    def _table_distribution(self, module: Module, input_distributions: Sequence[Floats]) -> Floats:
        """Sum the probabilities of the entries of a module's table by their value."""
        joint = self._certainty
        for distribution in input_distributions:
            joint = _joint_distribution(joint, distribution)
        table = module.table.ravel()
        return np.array([np.bincount(table, weights, len(module.values)) for weights in joint])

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
            distribution[:, _value_indices(module, input_module)] = self._distributions[input_module]
        at_most = distributions.cumsum(axis=-1)
        at_least = distributions[..., ::-1].cumsum(axis=-1)[..., ::-1]
        return _Tails(at_most, at_least)

    def _root_effects(self, root: Module) -> Floats:
        """Return the effects of φ on itself. A table over inputs leaves them implicit, as it may have many values."""
        from preposterior_kernels.importance import modules

        if root.rank == 0 and root.inputs:
            return _IMPLICIT_EFFECTS
        identity_table = np.arange(len(root.values))[None, :, None]
        return modules.effects(identity_table, self._certainty, self._certainty, root.values, _IMPLICIT_EFFECTS)

    def _pass_down(self, module: Module, effects: Floats) -> None:
        """Record the importance of every component within a module, given the module's own effects."""
        if module.component is not None:
            self._record_importance(module.component, module.table, effects)
        elif module.rank > 0:
            self._pass_down_order_statistic(module, effects)
        elif module.inputs:
            self._pass_down_table(module, effects)

    def _record_importance(self, component: int, value_by_state: Integers, effects: Floats) -> None:
        """Record Σ_x P(x) effects[value in x, value in y], where y is the state after x, and then that before x."""
        # The states form a cycle, in which the one after x is x − 1.
        next_value = np.roll(value_by_state, 1)
        previous_value = np.roll(value_by_state, -1)
        for direction, neighbour_value in enumerate((next_value, previous_value)):
            terms = effects[:, :, value_by_state, neighbour_value] * self._probabilities[component][:, None]
            self._importance[:, component, :, direction] = terms.sum(axis=-1)

    def _pass_down_table(self, module: Module, effects: Floats) -> None:
        """Pass effects to each input of a table, by averaging over the inputs before it and those after it."""
        from preposterior_kernels.importance import modules

        distributions = [self._distributions[input_module] for input_module in module.inputs]
        joints_before = accumulate(distributions[:-1], _joint_distribution, initial=self._certainty)
        joints_after = [self._certainty]
        for distribution in reversed(distributions[1:]):
            joints_after.insert(0, _joint_distribution(distribution, joints_after[0]))
        for input_module, before, after in zip(module.inputs, joints_before, joints_after, strict=True):
            table = module.table.reshape(before.shape[1], len(input_module.values), -1)
            self._pass_down(input_module, modules.effects(table, before, after, module.values, effects))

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
            clipped = np.clip(_value_indices(module, input_module), u[:, None], v[:, None])
            effects_by_pair = effects[:, :, clipped[..., None], clipped[:, None]]
            self._pass_down(input_module, np.einsum("pq,pmqab->pmab", pair_probabilities, effects_by_pair))
