"""Grids and sweeps. Each is written as a list, as `{start, stop, step}` or as `{start, stop, num, log}`."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, GetCoreSchemaHandler, TypeAdapter
from pydantic_core import CoreSchema, core_schema

from preposterior.engine.labels import without_passwords
from preposterior.engine.protocol import Label
from preposterior.errors import hide_passwords_in_value
from preposterior.study.checking import Number, Problem, Table, Whole, check, shown

MOST_POINTS = 10**6
_NUMBER = TypeAdapter[float](Number)
_NUMBERS = TypeAdapter[list[float]](list[Number])
# A range includes its stop even if the steps fall short of it by this share of a step.
_SLACK = Fraction(1, 10**9)


class Grid(tuple[float, ...]):
    """The type of a setting that is a grid: a tuple of distinct numbers, in the order in which they were written.

    A study file gives a list, a range such as `{ start = 0, stop = 20, step = 5 }`, or a single number. An output's
    dimension that is named after the setting takes its labels from it. A single number arrives as a tuple of one, and
    makes no dimension in the store.

    >>> TypeAdapter(Grid).validate_python({"start": 0, "stop": 0.3, "step": 0.1})
    (0.0, 0.1, 0.2, 0.3)
    """

    @classmethod
    def __get_pydantic_core_schema__(cls, source: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        written = handler.generate_schema(float | list[float] | _Range)
        return core_schema.no_info_plain_validator_function(_grid, json_schema_input_schema=written)


class SingleNumber(Grid):
    """A grid that was written as one number, and so makes no dimension."""


def _grid(written: object) -> Grid:
    if isinstance(written, Grid):
        return written
    if isinstance(written, np.ndarray | np.generic):
        written = written.tolist()
    if isinstance(written, tuple | range):
        written = list(written)
    if isinstance(written, str):
        raise Problem(f"is {shown(written)}, but should be a number, a list such as [1, 2, 5], or a grid.")
    # Adding 0.0 turns −0.0 into 0.0, so that both give one key and one label.
    if not isinstance(written, list | dict):
        return SingleNumber([check(_NUMBER, written) + 0.0])
    numbers = _range(written) if isinstance(written, dict) else check(_NUMBERS, written)
    points = [number + 0.0 for number in numbers]
    _check_distinct(points)
    return Grid(points)


def _not_negative(grid: Grid) -> Grid:
    if min(grid) < 0:
        raise Problem(f"has the value {min(grid):g}, but cannot be negative.")
    return grid


NotNegativeGrid = Annotated[Grid, AfterValidator(_not_negative)]


class _Range(Table):
    """A range of evenly spaced points."""

    start: Number = Field(description="The first point.")
    stop: Number = Field(description="The last point, which is included.")
    step: Number | None = Field(None, description="The gap between points.")
    num: Annotated[Whole, Field(ge=1, le=MOST_POINTS)] | None = Field(
        None, description="Their number, in place of step."
    )
    log: bool = Field(False, description="Whether the num points are evenly spaced in their logarithm.")


def _range(table: dict[str, object]) -> list[float]:
    """Return the points of a range as they would be typed: 0.3, and not 0.1 + 0.1 + 0.1.

    The points are integers if all that was written is.
    """
    written = _Range.check(table)
    if (written.step is None) == (written.num is None) or (written.log and written.num is None):
        raise Problem("needs either step, or num with an optional log.")
    if written.log and written.num:
        if min(written.start, written.stop) <= 0:
            raise Problem("is logarithmic, so start and stop must be greater than 0.")
        return [float(f"{point:.14g}") for point in np.geomspace(written.start, written.stop, written.num)]

    start = Fraction(repr(written.start))
    stop = Fraction(repr(written.stop))
    step, count = _step_and_count(written, stop - start)
    denominator = start.denominator * step.denominator
    first = int(start * denominator)
    gap = int(step * denominator)
    written_as_integers = all(isinstance(value, int) for value in table.values())
    if denominator == 1 and written_as_integers and max(abs(start), abs(stop)) < 2**53:
        return [first + i * gap for i in range(count)]
    return [(first + i * gap) / denominator for i in range(count)]


def _step_and_count(written: _Range, span: Fraction) -> tuple[Fraction, int]:
    if written.num:
        return span / max(written.num - 1, 1), written.num
    step = Fraction(repr(written.step))
    if step == 0 or span / step < 0:
        raise Problem(f"is {written.step:g}, which never gets from {written.start:g} to {written.stop:g}.", "step")
    count = int(span / step + _SLACK) + 1
    if count > MOST_POINTS:
        raise Problem(f"has more than the limit of {MOST_POINTS:,} points. Take a larger step.")
    return step, count


def _check_distinct(labels: Sequence[Label]) -> None:
    if not labels:
        raise Problem("is empty. Give at least one value.")
    if len(labels) > MOST_POINTS:
        raise Problem(f"has more than the limit of {MOST_POINTS:,} points.")
    if len(set(labels)) < len(labels):
        commonest, _ = Counter(labels).most_common(1)[0]
        raise Problem(f"lists {shown(commonest)} more than once.")


def sweep_values(written: object) -> dict[Label, object]:
    """Return a swept parameter's values by their labels."""
    if isinstance(written, dict):
        values = _range(written)
    elif isinstance(written, list):
        values = written
    else:
        example = "{ start = 1, stop = 5, step = 1 }"
        raise Problem(f"is {shown(written)}, but should be a list or a grid such as {example}.")
    labels = labels_of(values)
    _check_distinct(labels)
    return dict(zip(without_passwords(labels), values, strict=True))


def labels_of(values: Sequence[Any]) -> Sequence[Label]:
    """Return some values as they are if they are all numbers or all booleans, and otherwise as text."""
    types = set(map(type, values))
    labels: Sequence[Label] = values
    if types <= {int, float}:
        # A sweep may have `inf` for no limit, which a setting can still refuse.
        check(_NUMBERS, [0 if math.isinf(value) else value for value in values])
    elif types != {bool}:
        labels = [_as_text(value) for value in values]
    return labels


def _as_text(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_inner_text(item)}" for key, item in sorted(value.items())) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inner_text, value)) + "]"
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return value if isinstance(value, str) else json.dumps(value, default=repr)


def _inner_text(value: object) -> str:
    """Inside a longer label, nobody could tell where a URL with a space in its password ends."""
    return hide_passwords_in_value(value) if isinstance(value, str) and " " in value else _as_text(value)
