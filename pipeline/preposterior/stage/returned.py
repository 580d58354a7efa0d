"""Checks what an analysis returns against the outputs that it declares."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.engine.protocol import Label
from preposterior.errors import RunError, suggestion

# The ending of the name of a standard error.
ERROR_SUFFIX = "_se"


@dataclass(frozen=True)
class Declaration:
    """The dimensions of each output, and the labels of those dimensions that take theirs from a field."""

    dimensions: tuple[tuple[str, tuple[str, ...]], ...]
    labels: tuple[tuple[str, tuple[Label, ...]], ...] = ()


class Returned(NamedTuple):
    """Arrays that match a declaration, with the labels of all their dimensions."""

    arrays: dict[str, NDArray[Any]]
    labels: dict[str, tuple[Label, ...]]


def check_returned(returned: object, declaration: Declaration, method: str, rows: int | None = None) -> Returned:
    """Check what a method returned. Each array of a simulation has a first axis of so many `rows`.

    Raises a RunError that names the output at fault.
    """
    if not isinstance(returned, Mapping):
        raise RunError(f"{method} returned {type(returned).__name__}, but should return a dict with each output.")
    dimensions_of = dict(declaration.dimensions)
    for name in dimensions_of:
        if name not in returned:
            given = ", ".join(map(str, returned)) or "nothing"
            raise RunError(f"{method} did not return the output {name!r}. It returned {given}.")
    if rows is None:
        dimensions_of |= {name + ERROR_SUFFIX: dimensions for name, dimensions in declaration.dimensions}

    labels = dict(declaration.labels)
    arrays = {}
    for name, value in returned.items():
        if name not in dimensions_of:
            hint = suggestion(str(name), dict(declaration.dimensions))
            raise RunError(f"{method} returned {name!r}, which is not among the outputs. {hint}")
        subject = f"{method} returned the output {name!r}"
        if rows is None and _is_labelled(value):
            value = _without_labels(value, dimensions_of[name], labels, subject)
        arrays[name] = _as_array(value, subject, text_is_allowed=rows is None)
    # The sizes are checked last, since a labelled array may supply the labels of a dimension that another shares.
    for name, array in arrays.items():
        _check_shape(array, dimensions_of[name], labels, rows, f"{method} returned the output {name!r}")
    return Returned(arrays, labels)


def _is_labelled(value: object) -> bool:
    """Return whether a value is an xarray array, without importing xarray."""
    return hasattr(value, "dims") and hasattr(value, "indexes")


def _without_labels(
    array: Any, dimensions: tuple[str, ...], labels: dict[str, tuple[Label, ...]], subject: str
) -> NDArray[Any]:
    """Return the values of an xarray array in the declared order of dimensions, and add its labels to `labels`."""
    if sorted(array.dims) != sorted(dimensions):
        raise RunError(f"{subject} with the dimensions {array.dims}, but it is declared with {dimensions}.")
    for dimension in dimensions:
        if dimension not in array.indexes:
            continue
        given = tuple(array.indexes[dimension].tolist())
        are_numbers = all(isinstance(label, int | float) for label in given)
        are_text = all(isinstance(label, str) for label in given)
        if not (are_numbers or are_text) or len(set(given)) < len(given):
            raise RunError(f"{subject} with labels of {dimension} that are not distinct numbers or distinct strings.")
        if labels.setdefault(dimension, given) != given:
            raise RunError(f"{subject} with other labels of {dimension} than its field or another output has.")
    return np.asarray(array.transpose(*dimensions).values)


def _as_array(value: object, subject: str, *, text_is_allowed: bool) -> NDArray[Any]:
    if isinstance(value, float):
        return np.array(value)
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value)
    except ValueError:
        raise RunError(f"{subject} with rows of different lengths.") from None
    if array.dtype.kind in "OT" and all(isinstance(item, str) for item in array.flat):
        array = np.array(array.tolist(), dtype=str)
    if array.dtype.kind not in ("biufU" if text_is_allowed else "biuf"):
        wanted = "real numbers, booleans or text" if text_is_allowed else "real numbers or booleans"
        raise RunError(f"{subject} as an array of {array.dtype}, but it should hold {wanted}.")
    return array


def _check_shape(
    array: NDArray[Any],
    dimensions: tuple[str, ...],
    labels: dict[str, tuple[Label, ...]],
    rows: int | None,
    subject: str,
) -> None:
    """Check an array's shape. A dimension with no labels yet is numbered from 0, to the length that it has here."""
    if rows is None and not dimensions and not array.ndim:
        return
    leading = {} if rows is None else {"count": rows}
    if array.ndim == len(leading) + len(dimensions):
        for dimension, size in zip(dimensions, array.shape[len(leading) :], strict=True):
            labels.setdefault(dimension, tuple(range(size)))
    sizes = [*leading.items(), *((name, len(labels[name]) if name in labels else None) for name in dimensions)]
    if array.shape == tuple(size for _, size in sizes):
        return
    axes = ", ".join(name if size is None else f"{name} = {size}" for name, size in sizes)
    wanted = f"have the shape ({axes})" if sizes else "be a single value, since it has no dimensions"
    raise RunError(f"{subject} with the shape {array.shape}, but it should {wanted}.")
