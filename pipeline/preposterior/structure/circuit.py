"""The distribution of a system's level, as an arithmetic circuit in its components' state probabilities.

Each node of each module's diagram has a slot for the probability that a path reaches it, and each edge is a term that
adds a product to a slot. No term is negative, so the smallest probabilities keep their relative accuracy. Each product
in an output has exactly one probability of each component in the tree. So the derivative of a mean with respect to the
probability of a state is the mean given that state, even if that probability is 0.
"""

from typing import NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.errors import TooLargeError
from preposterior.structure.decomposition import Module
from preposterior_kernels.numerics.lanes import LANES, zero_rows
from preposterior_kernels.structure import circuit as kernels

MOST_TERMS = 2**22


class _Span(NamedTuple):
    """The components on which some slots depend, as a range of their places in the tree from left to right."""

    start: int
    stop: int


_NO_COMPONENTS = _Span(0, 0)


class _Distribution(NamedTuple):
    """The slots (value,) that hold the distribution of a module."""

    slots: Integers
    span: _Span


class LevelCircuit:
    """The circuit of a tree of modules. Building it raises TooLargeError if it has too many terms.

    Its methods take `probabilities` (component, state, point) of the shape (`component_count`, `state_count`, any).
    """

    def __init__(self, root: Module, component_count: int, state_count: int) -> None:
        builder = _CircuitBuilder(component_count * state_count, state_count)
        outputs = builder.add_module(root).slots
        stage_start = np.cumsum([0, *map(len, builder.stages)])
        terms = np.concatenate([np.zeros((0, 3), np.int32), *builder.stages])
        self._circuit = kernels.Circuit(terms, stage_start, outputs, builder.slot_count)
        self._spans = np.array(builder.spans, np.int64).reshape(-1, 2, 2)
        self._place_of_component = {component: place for place, component in enumerate(builder.components)}
        self.term_count = len(terms)

    def depends_on(self, component: int) -> bool:
        """Return whether a component is in the tree. The derivatives for any other are 0."""
        return component in self._place_of_component

    def means(self, probabilities: Floats, weights: Floats) -> Floats:
        """Return the means (function, point) of functions whose `weights` are (function, value of the root)."""
        inputs = _as_inputs(probabilities)
        means = np.zeros((len(weights), inputs.shape[1]))
        every_stage = np.ones(len(self._spans), bool)
        kernels.evaluate(self._circuit, inputs, every_stage, weights, self._scratch(), means)
        return means

    def conditional_means(self, probabilities: Floats, weights: Floats, component: int | None = None) -> Floats:
        """Return the means (component, state, point) of one function, given each state of each component.

        If a `component` is named, only its means are right, and they take a third of the work.
        """
        inputs = _as_inputs(probabilities)
        means = np.empty_like(inputs)
        needs = np.ones((3, len(self._spans)), bool) if component is None else self._needs(component)
        kernels.differentiate(self._circuit, inputs, needs, weights, self._scratch(), self._scratch(), means)
        return means.reshape(probabilities.shape)

    def _needs(self, component: int) -> Flags:
        """Ask for the adjoints of the slots that depend on a component, and for the values of those that do not."""
        place = self._place_of_component[component]
        left_depends, right_depends = ((self._spans[..., 0] <= place) & (place < self._spans[..., 1])).T
        return np.array([~left_depends & ~right_depends, left_depends, right_depends])

    def _scratch(self) -> Floats:
        return zero_rows((self._circuit.slot_count,), LANES)


def _as_inputs(probabilities: Floats) -> Floats:
    components, states, points = probabilities.shape
    return np.ascontiguousarray(probabilities, float).reshape(components * states, points)


class _CircuitBuilder:
    """The terms of a circuit in stages, with the spans of each stage's left and right factors."""

    def __init__(self, input_count: int, state_count: int) -> None:
        self._state_count = state_count
        self._one = np.array([input_count])
        self._term_count = 0
        self.slot_count = input_count + 1
        self.stages: list[np.ndarray] = []
        self.spans: list[tuple[_Span, _Span]] = []
        self.components: list[int] = []

    def _new_slots(self, count: int) -> Integers:
        self.slot_count += count
        return np.arange(self.slot_count - count, self.slot_count)

    def _add_stage(self, targets: Integers, lefts: Integers, rights: Integers, spans: tuple[_Span, _Span]) -> None:
        """Add a term for each entry of three arrays of slots, which broadcast together."""
        columns = np.broadcast_arrays(targets, lefts, rights)
        self._term_count += columns[0].size
        if self._term_count > MOST_TERMS:
            raise TooLargeError(f"The circuit has more than {MOST_TERMS:,} terms.")
        self.stages.append(np.stack(columns, axis=-1).reshape(-1, 3).astype(np.int32))
        self.spans.append(spans)

    def add_module(self, module: Module) -> _Distribution:
        """Add the terms of a module and of all those below it."""
        start = len(self.components)
        if module.component is not None:
            slots = self._add_component(module, module.component)
        elif module.rank > 0:
            slots = self._add_order_statistic(module)
        else:
            slots = self._add_diagram(module)
        return _Distribution(slots, _Span(start, len(self.components)))

    def _add_component(self, module: Module, component: int) -> Integers:
        span = _Span(len(self.components), len(self.components) + 1)
        self.components.append(component)
        state_slots = component * self._state_count + np.arange(len(module.value_by_state))
        if len(module.values) == len(state_slots):
            return state_slots[np.argsort(module.value_by_state)]
        value_slots = self._new_slots(len(module.values))
        self._add_stage(value_slots[module.value_by_state], self._one, state_slots, (_NO_COMPONENTS, span))
        return value_slots

    def _add_diagram(self, module: Module) -> Integers:
        start = len(self.components)
        nodes = self._one
        for input_module, layer, count in zip(
            module.inputs, module.layers, module.diagram.node_counts[1:], strict=True
        ):
            value_slots, span = self.add_module(input_module)
            children = self._new_slots(count)
            self._add_stage(children[layer], nodes[:, None], value_slots, (_Span(start, span.start), span))
            nodes = children
        return nodes

    def _add_order_statistic(self, module: Module) -> Integers:
        """Add P(the k-th largest input is v) for every v, by counting the inputs that outrank that one.

        Ties go to the earlier input. So the k-th largest is an input at v that has k − 1 others above it, counting the
        earlier ones that are at least v and the later ones that are more than v. Two sets of slots (count, v) follow
        that count: `before` that input has come, and `after` it.
        """
        start = len(self.components)
        value_count = len(module.values)
        # A count is an index into these, once the least count that can still reach k − 1 is taken off it.
        before = np.broadcast_to(self._one, (1, value_count))
        after = np.zeros((0, value_count), np.int64)
        least_count = 0
        for position, input_module in enumerate(module.inputs):
            distribution = self.add_module(input_module)
            below, at_most, equal, at_least, above = self._add_comparisons(module, input_module, distribution)
            inputs_left = len(module.inputs) - position - 1
            counts = np.arange(max(module.rank - 1 - inputs_left, 0), min(position + 1, module.rank - 1) + 1)
            new_before, new_after = self._new_slots(2 * len(counts) * value_count).reshape(2, -1, value_count)
            steps = [
                (before, below, 0, new_before),
                (before, at_least, 1, new_before),
                (before, equal, 0, new_after),
                (after, at_most, 0, new_after),
                (after, above, 1, new_after),
            ]
            spans = (_Span(start, distribution.span.start), distribution.span)
            for sources, factors, rise, targets in steps:
                rows = least_count + np.arange(len(sources)) + rise - counts[0]
                is_kept = (rows >= 0) & (rows < len(counts))
                self._add_stage(targets[rows[is_kept]], sources[is_kept], factors, spans)
            before = new_before
            after = new_after
            least_count = counts[0]
        return np.array(after[0])

    def _add_comparisons(self, module: Module, input_module: Module, distribution: _Distribution) -> list[Integers]:
        """Add the probabilities that an input is <, ≤, =, ≥ and > each value of an order statistic."""
        differences = module.value_indices(input_module)[:, None] - np.arange(len(module.values))
        comparisons = []
        for compare in (np.less, np.less_equal, np.equal, np.greater_equal, np.greater):
            slots = self._new_slots(len(module.values))
            input_values, values = np.nonzero(compare(differences, 0))
            spans = (_NO_COMPONENTS, distribution.span)
            self._add_stage(slots[values], self._one, distribution.slots[input_values], spans)
            comparisons.append(slots)
        return comparisons
