"""Joins the results of a cell's jobs into one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from preposterior.engine.protocol import Label, Result, Variable


def join(results: Sequence[Result], dimension: str) -> Result:
    """Join results that have different labels along one dimension, and sort those labels.

    A variable that has the dimension must have it first. A variable that lacks it must be the same in all the results.
    Along any other dimension the shorter lists of labels must be the start of the longest, as with the states of
    components of different sizes. The shorter arrays are padded with NaN.
    """
    first = results[0]
    if len(results) == 1:
        return first
    labels = {name: max((result.labels[name] for result in results), key=len) for name in first.labels}
    joined_labels: list[Label] = [label for result in results for label in result.labels[dimension]]
    order = sorted(range(len(joined_labels)), key=joined_labels.__getitem__)
    labels[dimension] = tuple(joined_labels[i] for i in order)

    variables = dict(first.variables)
    for name, (dimensions, _) in first.variables.items():
        if dimension in dimensions:
            shape = tuple(len(labels[other]) for other in dimensions[1:])
            arrays = [_padded(result.variables[name].values, shape) for result in results]
            variables[name] = Variable(dimensions, np.concatenate(arrays)[order])
    warnings = dict.fromkeys(warning for result in results for warning in result.warnings)
    return Result(labels, variables, first.coordinates, tuple(warnings))


def _padded(values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """Pad all the axes but the first to this shape."""
    if values.shape[1:] == shape:
        return values
    padded = np.full((len(values), *shape), np.nan)
    padded[tuple(map(slice, values.shape))] = values
    return padded
