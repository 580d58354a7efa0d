"""Puts the values of an xarray array, a pandas Series or a DataFrame in the order that an output declares."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.engine.labels import same_labels
from preposterior.engine.protocol import Label
from preposterior.errors import RunError, listed

_MOST_LABELS_LISTED = 5
_BY_POSITION = "If its values are in the right order already, return .to_numpy() of it."
_Labels = dict[str, tuple[Label, ...]]


class _Axis(NamedTuple):
    """An axis of a labelled value. Its name and its pandas index may each be None."""

    name: Hashable
    index: Any

    @property
    def is_only_numbered(self) -> bool:
        """Whether it has no labels, or only the numbers from 0 that pandas gives when it is given none."""
        if self.index is None:
            return True
        is_default = type(self.index).__name__ == "RangeIndex" and self.index.name is None
        return is_default and (self.index.start, self.index.step) == (0, 1)

    @property
    def labels(self) -> tuple[Any, ...]:
        if self.index.dtype == np.float32:
            # The shortest decimal that gives the same single-precision number is the one that was meant.
            return tuple(map(float, self.index.to_numpy().astype(str)))
        # A store's labels are numbers or text, so dates and intervals become text.
        if self.index.inferred_type in ("datetime64", "timedelta64", "date", "period", "interval", "categorical"):
            return tuple(label if isinstance(label, int | float) else str(label) for label in self.index.tolist())
        return tuple(self.index.tolist())


def is_labelled(value: object) -> bool:
    """Return whether a value is an xarray array, a Series or a DataFrame, or a list of such."""
    if isinstance(value, list | tuple):
        return bool(value) and is_labelled(value[0])
    return hasattr(value, "iloc") or hasattr(value, "dims")


def aligned(value: Any, dimensions: tuple[str, ...], labels: _Labels, subject: str, *, has_rows: bool) -> NDArray[Any]:
    """Return the values along `dimensions` in the order of their `labels`, and add the labels that were not known.

    The value of a simulation `has_rows` along one more axis, which comes first. `subject` starts any RunError.
    """
    if isinstance(value, list | tuple):
        inner = dimensions if has_rows else dimensions[1:]
        rows = [aligned(row, inner, labels, subject, has_rows=False) if is_labelled(row) else row for row in value]
        if len(set(map(np.shape, rows))) > 1:
            raise RunError(f"{subject} with rows of different lengths.")
        return np.array(rows)
    values, axes = _values_and_axes(value, dimensions, has_rows=has_rows)
    if len(axes) != len(dimensions) + has_rows:
        return values
    order = _order_of_axes(axes, dimensions, labels, subject, has_rows=has_rows)
    values = values.transpose(order)
    for position, dimension in enumerate(dimensions, has_rows):
        axis = axes[order[position]]
        if axis.is_only_numbered:
            _refuse_doubtful_numbering(axis, dimension, labels, subject)
            continue
        given = _checked_labels(axis, dimension, subject)
        # The labels of a simulation are sorted, since each call may give them in another order.
        wanted = labels.setdefault(dimension, tuple(sorted(given)) if has_rows else given)
        if wanted != given:
            values = values.take(_positions(wanted, given, dimension, subject), position)
    return values


def _values_and_axes(value: Any, dimensions: Sequence[str], *, has_rows: bool) -> tuple[NDArray[Any], list[_Axis]]:
    if hasattr(value, "iloc"):
        if value.ndim > 1 or value.index.nlevels == 1 or value.index.nlevels != len(dimensions) + has_rows:
            return value.to_numpy(), [_Axis(index.name, index) for index in value.axes]
        value = value.to_xarray()
    for dimension in dimensions:
        # A coordinate with the dimension's name labels the axis that it lies along.
        if dimension not in value.dims and dimension in getattr(value, "coords", ()) and value[dimension].ndim == 1:
            value = value.swap_dims({value[dimension].dims[0]: dimension})
    indexes = getattr(value, "indexes", {})
    # xarray and pandas make such names up for axes that have none.
    made_up = {f"{stem}_{position}" for stem in ("dim", "level") for position in range(value.ndim)} - set(dimensions)
    return np.asarray(value.values), [
        _Axis(None if name in made_up else name, indexes.get(name)) for name in value.dims
    ]


def _order_of_axes(
    axes: Sequence[_Axis], dimensions: tuple[str, ...], labels: _Labels, subject: str, *, has_rows: bool
) -> list[int]:
    """Return the position of the rows if there are any, and then that of each dimension.

    An axis is found by its name, or else by having the dimension's labels, or else by its place among the rest.
    """
    found = {axis.name: position for position, axis in enumerate(axes) if axis.name in dimensions}
    rest = [position for position in range(len(axes)) if position not in found.values()]
    row_axis = [rest.pop(0)] if has_rows else []
    for dimension in dimensions:
        labelled = [position for position in rest if not axes[position].is_only_numbered]
        matches = [position for position in labelled if set(axes[position].labels) == set(labels.get(dimension, ()))]
        if dimension not in found and len(matches) == 1:
            found[dimension] = matches[0]
            rest.remove(matches[0])
    is_doubtful = any(
        axes[position].name is not None and (len(rest) > 1 or axes[position].index is None) for position in rest
    )
    if is_doubtful:
        names = tuple(axis.name for axis in axes)
        raise RunError(f"{subject} with the dimensions {names}, but it is declared with {dimensions}. {_BY_POSITION}")
    return [*row_axis, *(found[dimension] if dimension in found else rest.pop(0) for dimension in dimensions)]


def _refuse_doubtful_numbering(axis: _Axis, dimension: str, labels: _Labels, subject: str) -> None:
    wanted = labels.get(dimension, ())
    if axis.index is not None and wanted != axis.labels and set(wanted) == set(axis.labels):
        raise RunError(
            f"{subject} numbered from 0 along {dimension}, whose labels are those numbers in another order. Name the "
            f"index {dimension!r} if they are labels, or return an array if they are positions."
        )


def _checked_labels(axis: _Axis, dimension: str, subject: str) -> tuple[Label, ...]:
    given = axis.labels
    are_numbers = all(isinstance(label, int | float) and label == label for label in given)
    are_text = all(isinstance(label, str) for label in given)
    if not (are_numbers or are_text) or len(set(given)) < len(given):
        raise RunError(
            f"{subject} with labels of {dimension} that are not distinct numbers or distinct strings. {_BY_POSITION}"
        )
    return given


def _positions(wanted: Sequence[Label], given: Sequence[Label], dimension: str, subject: str) -> list[int]:
    """Return the position of each wanted label among those given."""
    standing_for = same_labels([wanted, given])
    position_of = {standing_for[label]: position for position, label in enumerate(given)}
    if position_of.keys() != {standing_for[label] for label in wanted}:
        raise RunError(
            f"{subject} with other labels of {dimension} than its field or another output has: "
            f"{listed(given, _MOST_LABELS_LISTED)}, and not {listed(wanted, _MOST_LABELS_LISTED)}. {_BY_POSITION}"
        )
    return [position_of[standing_for[label]] for label in wanted]
