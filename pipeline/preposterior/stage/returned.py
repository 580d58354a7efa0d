"""Checks what an analysis returns against the outputs that it declares, and puts labelled values in their order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.engine.labels import without_passwords
from preposterior.engine.protocol import Label, Result, Variable
from preposterior.errors import RunError, hide_passwords_in_value, suggestion
from preposterior.stage.alignment import aligned, is_labelled

# The ending of the name of a standard error.
ERROR_SUFFIX = "_se"


@dataclass(frozen=True)
class Declaration:
    """The dimensions of each output, and the labels of those dimensions that take theirs from a field."""

    dimensions: tuple[tuple[str, tuple[str, ...]], ...]
    labels: tuple[tuple[str, tuple[Label, ...]], ...] = ()

    def outline(self) -> Result:
        """Return a result with no values, of those outputs whose labels are all known before it is computed.

        A dimension with one label is not known, since it may be a single number that makes no dimension.
        """
        labels = {dimension: without_passwords(values) for dimension, values in self.labels if len(values) > 1}
        known = [(name, dimensions) for name, dimensions in self.dimensions if labels.keys() >= set(dimensions)]
        return Result(labels, {name: Variable(dimensions, np.empty(0)) for name, dimensions in known})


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
        if is_labelled(value):
            value = aligned(value, dimensions_of[name], labels, subject, has_rows=rows is not None)
        arrays[name] = _as_array(value, subject, text_is_allowed=rows is None)
    # The sizes are checked last, since a labelled array may supply the labels of a dimension that another shares.
    for name, array in arrays.items():
        _check_shape(array, dimensions_of[name], labels, rows, f"{method} returned the output {name!r}")
    return Returned(arrays, labels)


def stored_labels(declaration: Declaration, found: Mapping[str, Sequence[Label]]) -> dict[str, tuple[Label, ...]]:
    """Return the labels that a store gets: those declared, and those `found` in the outputs."""
    return {name: without_passwords(labels) for name, labels in {**dict(declaration.labels), **found}.items()}


def _as_array(value: object, subject: str, *, text_is_allowed: bool) -> NDArray[Any]:
    if isinstance(value, float):
        return np.array(value)
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value)
    except ValueError:
        raise RunError(f"{subject} with rows of different lengths.") from None
    if array.dtype.kind in "OTU" and all(isinstance(item, str) for item in array.flat):
        array = np.array([hide_passwords_in_value(item) for item in array.flat], dtype=str).reshape(array.shape)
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
