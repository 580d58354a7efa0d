"""Grids: a list, `{start, stop, step}` or `{start, stop, num, log}`."""

import json
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter

from preposterior.engine.protocol import Label
from preposterior.study.checking import Number, Problem, Table, Whole, check, shown

MOST_POINTS = 10**6
_NUMBER = TypeAdapter[float](Number)
_NUMBERS = TypeAdapter[list[float]](list[Number])


class _Range(Table):
    start: Number
    stop: Number
    step: Number | None = None
    num: Annotated[Whole, Field(ge=1, le=MOST_POINTS)] | None = None
    log: bool = False


def _range(table: dict[str, Any]) -> list[float]:
    """Points as they would be typed: 0.3, and not 0.1 + 0.1 + 0.1."""
    grid = _Range.check(table)
    if (grid.step is None) == (grid.num is None) or (grid.log and grid.num is None):
        raise Problem("needs either step, or num with an optional log.")
    if grid.log and grid.num:
        if min(grid.start, grid.stop) <= 0:
            raise Problem("is logarithmic, so start and stop must be greater than 0.")
        return [float(f"{point:.14g}") for point in np.geomspace(grid.start, grid.stop, grid.num)]
    start, stop = Fraction(repr(grid.start)), Fraction(repr(grid.stop))
    if grid.num:
        step, count = (stop - start) / max(grid.num - 1, 1), grid.num
    else:
        step = Fraction(repr(grid.step))
        if step == 0 or (stop - start) / step < 0:
            raise Problem(f"is {grid.step:g}, which never gets from {grid.start:g} to {grid.stop:g}.", "step")
        count = int((stop - start) / step + Fraction(1, 10**9)) + 1
        if count > MOST_POINTS:
            raise Problem(f"has more than the limit of {MOST_POINTS:,} points. Take a larger step.")
    scale = start.denominator * step.denominator
    first, gap = int(start * scale), int(step * scale)
    whole = (
        scale == 1 and all(isinstance(value, int) for value in table.values()) and max(abs(start), abs(stop)) < 2**53
    )
    return [first + i * gap if whole else (first + i * gap) / scale for i in range(count)]


def _distinct(labels: list[Any]) -> None:
    if not labels:
        raise Problem("is empty. Give at least one value.")
    if len(labels) > MOST_POINTS:
        raise Problem(f"has more than the limit of {MOST_POINTS:,} points.")
    if len(set(labels)) < len(labels):
        raise Problem(f"lists {shown(Counter(labels).most_common(1)[0][0])} more than once.")


@dataclass(frozen=True)
class Points:
    """Numbers in the order written. A `single` number makes no dimension."""

    values: tuple[float, ...]
    single: bool = False


def _points(value: object) -> Points:
    if isinstance(value, str):
        raise Problem(f"is {shown(value)}, but should be a number, a list such as [1, 2, 5], or a grid.")
    if not isinstance(value, list | dict):
        return Points((check(_NUMBER, value) + 0.0,), single=True)
    values = [float(each) + 0.0 for each in (_range(value) if isinstance(value, dict) else check(_NUMBERS, value))]
    _distinct(values)
    return Points(tuple(values))


def _not_negative(value: object) -> Points:
    points = _points(value)
    if min(points.values) < 0:
        raise Problem(f"has the value {min(points.values):g}, but cannot be negative.")
    return points


Grid = Annotated[Points, PlainValidator(_points)]
NotNegativeGrid = Annotated[Points, PlainValidator(_not_negative)]


def sweep_values(grid: object) -> dict[Label, Any]:
    """A swept parameter's values by their labels. Unless all are numbers or all are booleans, the labels are text."""
    if not isinstance(grid, list | dict):
        raise Problem(f"is {shown(grid)}, but should be a list or a grid such as {{ start = 1, stop = 5, step = 1 }}.")
    values: list[Any] = _range(grid) if isinstance(grid, dict) else grid
    kinds = set(map(type, values))
    if kinds <= {int, float}:
        check(_NUMBERS, values)
    labels = values if kinds <= {int, float} or kinds == {bool} else [_text(value) for value in values]
    _distinct(labels)
    return dict(zip(labels, values, strict=True))


def _text(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_text(item)}" for key, item in sorted(value.items())) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_text, value)) + "]"
    return value if isinstance(value, str) else json.dumps(value, default=repr)
