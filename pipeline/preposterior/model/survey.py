"""What holds for a structure function in all states: its range, whether it is monotone, and whether it is defined.

Small systems are enumerated. Large ones are judged by interval arithmetic, which may fail to prove what is true.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.model.structure import Node
from preposterior.model.system import System, with_rounding

MOST_ENUMERATED = 2**17


@dataclass(frozen=True)
class Survey:
    """φ lies in [low, high]. Unless `exact`, these are only bounds, and it may be `monotone` without our knowing."""

    low: float
    high: float
    monotone: bool
    exact: bool


class _Bounds(NamedTuple):
    """A node's range, and whether it never falls (`rises`) or never rises (`falls`) as any component improves."""

    low: float
    high: float
    rises: bool
    falls: bool


def all_values(system: System) -> NDArray[np.float64] | None:
    """φ with an axis for each component, or None if the states are too many."""
    sizes = [len(capacity) for capacity in system.capacities]
    if math.prod(sizes) > MOST_ENUMERATED:
        return None
    return system.evaluate(np.moveaxis(np.indices(sizes), 0, -1))


@lru_cache(maxsize=1024)
def survey(system: System) -> Survey:
    """Raises ValueError if φ is, or on a large system may be, undefined in some state."""
    bounds = _bounds(system.structure, dict(zip(system.names, system.capacities, strict=True)))
    defined = math.isfinite(bounds.low) and math.isfinite(bounds.high)
    if defined and bounds.rises and system.structure.operation != "flow" and not _cancels(system):
        # These bounds are attained, and taking them saves a run with nothing to compute from loading Numba.
        return Survey(bounds.low, bounds.high, monotone=True, exact=True)
    if defined and bounds.rises:
        low, high = system.evaluate(np.array([0 * system.best, system.best]))
        return Survey(float(low), float(high), monotone=True, exact=True)
    values = all_values(system)
    if values is None:
        if not defined:
            raise ValueError(
                "may divide by zero or overflow. The states are too many to try, so this check is conservative: "
                "keep each divisor away from 0 with max(…)."
            )
        ordered = {name: tuple(sorted(own)) for name, own in zip(system.names, system.capacities, strict=True)}
        if _bounds(system.structure, ordered).rises:
            extremes = [[pick(own) for own in system.capacities] for pick in (np.argmin, np.argmax)]
            low, high = system.evaluate(np.array(extremes))
            return Survey(float(low), float(high), monotone=False, exact=False)
        return Survey(bounds.low, bounds.high, monotone=False, exact=False)
    if np.isnan(values).any():
        states = ", ".join(
            f"{name} is in state {x}" for name, x in zip(system.names, np.argwhere(np.isnan(values))[-1], strict=True)
        )
        raise ValueError(f"divides by zero or overflows when {states}. Keep each divisor away from 0.")
    monotone = all(
        (np.delete(values, -1, axis) <= with_rounding(np.delete(values, 0, axis))).all() for axis in range(values.ndim)
    )
    return Survey(float(values.min()), float(values.max()), monotone, exact=True)


def _cancels(system: System) -> bool:
    """Whether it can have a difference, in which the kernels would round to 0 what is left of 0.1 + 0.2 − 0.3."""

    def negative(node: Node) -> bool:
        return node.operation == "subtract" or node.number < 0 or any(map(negative, node.operands))

    return negative(system.structure) or min(map(min, system.capacities)) < 0


_UNDEFINED = _Bounds(-math.inf, math.inf, False, False)


def _bounds(node: Node, capacities: dict[str, tuple[float, ...]]) -> _Bounds:
    parts = [_bounds(operand, capacities) for operand in node.operands]
    if not all(math.isfinite(part.low) and math.isfinite(part.high) for part in parts):
        return _UNDEFINED
    match node.operation:
        case "constant":
            return _Bounds(node.number, node.number, True, True)
        case "component":
            values = capacities[node.name]
            steps = [b - a for a, b in pairwise(values)]
            return _Bounds(min(values), max(values), min(steps) >= 0, max(steps) <= 0)
        case "multiply":
            return reduce(_product, parts)
        case "divide":
            a, b = parts
            if b.low <= 1e-12 * abs(b.high) and b.high >= -1e-12 * abs(b.low):
                return _UNDEFINED
            return _product(a, _Bounds(1 / b.high, 1 / b.low, b.falls, b.rises))
        case "subtract":
            a, b = parts
            return _Bounds(a.low - b.high, a.high - b.low, a.rises and b.falls, a.falls and b.rises)
    lows, highs = sorted(part.low for part in parts), sorted(part.high for part in parts)
    rank = {"min": 0, "max": -1, "atleast": -int(node.number)}.get(node.operation)
    low, high = (sum(lows), sum(highs)) if rank is None else (lows[rank], highs[rank])
    low = 0 if node.operation == "flow" else low
    return _Bounds(low, high, all(part.rises for part in parts), all(part.falls for part in parts))


def _product(a: _Bounds, b: _Bounds) -> _Bounds:
    def scaled(x: _Bounds, by: _Bounds) -> tuple[bool, bool]:
        if x.rises and x.falls:
            return True, True
        return (x.rises, x.falls) if by.low >= 0 else (x.falls, x.rises) if by.high <= 0 else (False, False)

    corners = [x * y for x in a[:2] for y in b[:2]]
    (a_rises, a_falls), (b_rises, b_falls) = scaled(a, b), scaled(b, a)
    return _Bounds(min(corners), max(corners), a_rises and b_rises, a_falls and b_falls)
