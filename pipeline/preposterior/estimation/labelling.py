"""Joins the estimates for single components into one labelled result."""

from collections.abc import Mapping, Sequence

import numpy as np

from preposterior.arrays import Floats
from preposterior.engine.protocol import Label, Variable
from preposterior.estimation.jackknife import Estimate
from preposterior.model.component import Component

Estimates = dict[str, tuple[tuple[str, ...], Estimate]]


def component_labels(components: Sequence[Component]) -> dict[str, tuple[Label, ...]]:
    states = max(component.states for component in components)
    return {
        "component": tuple(component.name for component in components),
        "state": tuple(range(states)),
        "transition": tuple(range(1, states)),
    }


def prior_inputs(components: Sequence[Component]) -> dict[str, object]:
    return {
        f"components.{component.name}.{key}": value
        for component in components
        for key, value in (("states", component.states), ("prior", component.priors))
    }


def prior_estimates(component: Component) -> Estimates:
    shape, rate = component.prior_shapes, component.prior_rates
    values = {"prior_shape": shape, "prior_rate": rate, "prior_loss": shape / rate**2}
    return {name: (("transition",), Estimate(value)) for name, value in values.items()}


def variables(estimates: Estimates) -> dict[str, Variable]:
    """Each estimate `x` as the variables `x` and, if it was simulated, `x_se`."""
    return {
        name + end: Variable(dimensions, np.asarray(values))
        for name, (dimensions, estimate) in estimates.items()
        for end, values in zip(("", "_se"), estimate, strict=True)
        if values is not None
    }


def by_component(parts: Sequence[Estimates]) -> dict[str, Variable]:
    """Variables with a leading `component`, padded with NaN where one has fewer states."""
    each: Sequence[Mapping[str, Variable]] = [variables(part) for part in parts]
    return {
        name: Variable(("component", *dimensions), _stack([part[name].values for part in each]))
        for name, (dimensions, _) in each[0].items()
    }


def _stack(arrays: Sequence[Floats]) -> Floats:
    if len(arrays) == 1:
        return arrays[0][None]
    out = np.full((len(arrays), *np.max([array.shape for array in arrays], axis=0).astype(int)), np.nan)
    for k, array in enumerate(arrays):
        out[k, ...][tuple(slice(size) for size in array.shape)] = array
    return out
