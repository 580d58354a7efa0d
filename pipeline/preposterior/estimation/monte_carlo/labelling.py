"""Turns estimates into the labelled variables of a result."""

from collections.abc import Sequence

import numpy as np

from preposterior.arrays import Floats
from preposterior.engine.protocol import Label, Variable
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.model.component import Component

# Estimates by name, each with the names of its dimensions.
Estimates = dict[str, tuple[tuple[str, ...], Estimate]]


def component_labels(components: Sequence[Component]) -> dict[str, tuple[Label, ...]]:
    """Return the labels of `component`, and those of `state` and `transition` for the component with the most."""
    states = max(component.states for component in components)
    return {
        "component": tuple(component.name for component in components),
        "state": tuple(range(states)),
        "transition": tuple(range(1, states)),
    }


def prior_estimates(component: Component) -> Estimates:
    """Return the `prior_estimates_of` a component's priors."""
    return prior_estimates_of(component.prior_shapes, component.prior_rates)


def prior_estimates_of(shape: Floats, rate: Floats) -> Estimates:
    """Return each prior's α and β, and the loss before anything is observed, which is its variance α / β²."""
    values = {"prior_shape": shape, "prior_rate": rate, "prior_loss": shape / rate**2}
    return {name: (("transition",), Estimate(value)) for name, value in values.items()}


def variables(estimates: Estimates) -> dict[str, Variable]:
    """Return each estimate `x` as the variable `x` and, if it was simulated, `x_se`."""
    labelled = {}
    for name, (dimensions, estimate) in estimates.items():
        labelled[name] = Variable(dimensions, np.asarray(estimate.value))
        if estimate.error is not None:
            labelled[f"{name}_se"] = Variable(dimensions, np.asarray(estimate.error))
    return labelled


def by_component(estimates: Sequence[Estimates]) -> dict[str, Variable]:
    """Stack each component's estimates along a first dimension `component`, with NaN where one has fewer states."""
    rows = [variables(component_estimates) for component_estimates in estimates]
    if len(rows) == 1:
        return {
            name: Variable(("component", *dimensions), values[None]) for name, (dimensions, values) in rows[0].items()
        }
    return {
        name: Variable(("component", *dimensions), _stack_with_padding([row[name].values for row in rows]))
        for name, (dimensions, _) in rows[0].items()
    }


def _stack_with_padding(arrays: Sequence[Floats]) -> Floats:
    largest_shape = np.max([array.shape for array in arrays], axis=0).astype(int)
    stack = np.full((len(arrays), *largest_shape), np.nan)
    for row, array in enumerate(arrays):
        stack[row, ...][tuple(map(slice, array.shape))] = array
    return stack
