"""Joins the results of a cell's jobs into one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from preposterior.engine.protocol import Label, Result, Variable
from preposterior.engine.store.layout import fill_value


def along(dimension: str, label: Label, result: Result) -> Result:
    """Give every variable of a result a first dimension that has one label."""
    variables = {
        name: Variable((dimension, *dimensions), values[None])
        for name, (dimensions, values) in result.variables.items()
    }
    return replace(result, labels={dimension: (label,), **result.labels}, variables=variables)


def join(results: Sequence[Result], dimension: str = "") -> Result:
    """Join results that have different variables, or different labels of one `dimension`, which are then sorted.

    Every other dimension gets the labels of all the results, in the order in which they first come. An array holds its
    `fill_value` where no result has a value, as where a component has fewer states than another. A variable that lacks
    the dimension must be the same in all the results that have it.
    """
    if len(results) == 1:
        return results[0]
    positions: dict[str, dict[Label, int]] = {}
    for result in results:
        for name, labels in result.labels.items():
            known = positions.setdefault(name, {})
            for label in labels:
                known.setdefault(label, len(known))
    if dimension:
        positions[dimension] = {label: i for i, label in enumerate(sorted(positions[dimension]))}

    variables = {}
    for name in dict.fromkeys(name for result in results for name in result.variables):
        holders = [result for result in results if name in result.variables]
        first = holders[0].variables[name]
        variables[name] = _joined(name, holders if dimension in first.dimensions else holders[:1], positions)
    coordinates = {name: values for result in reversed(results) for name, values in result.coordinates.items()}
    warnings = {str(warning): warning for result in results for warning in result.warnings}.values()
    return Result({name: tuple(known) for name, known in positions.items()}, variables, coordinates, tuple(warnings))


def _joined(name: str, holders: Sequence[Result], positions: Mapping[str, Mapping[Label, int]]) -> Variable:
    """Put the values of one variable in their places among all the labels."""
    dimensions = holders[0].variables[name].dimensions
    dtype = np.result_type(*{holder.variables[name].values.dtype for holder in holders})
    joined = np.full([len(positions[dimension]) for dimension in dimensions], fill_value(dtype), dtype)
    for holder in holders:
        places = [[positions[dimension][label] for label in holder.labels[dimension]] for dimension in dimensions]
        joined[np.ix_(*places)] = holder.variables[name].values
    return Variable(dimensions, joined)
