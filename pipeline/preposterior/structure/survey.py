"""What holds for a structure function over all states: its range, whether it is monotone, and whether it is defined.

Interval arithmetic settles most systems at once. Where it does not, a small system is enumerated. A large one gets only
what the intervals show, and they may fail to prove something that is true.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats
from preposterior.structure.system import System, with_rounding
from preposterior.structure.tree import Node

MOST_ENUMERATED = 2**17
# A divisor may be zero if one end of its range is within this share of the other end's size from zero.
_NEARLY_ZERO = 1e-12


@dataclass(frozen=True)
class Survey:
    """The range [low, high] of φ, and whether φ is monotone: whether it never falls as a component improves.

    Unless the survey is `exact`, the true range may be narrower, and φ may be monotone although `monotone` is False.
    """

    low: float
    high: float
    monotone: bool
    exact: bool


class _Bounds(NamedTuple):
    """An interval that holds a node's value, and what is proved of how the value moves as any component improves."""

    low: float
    high: float
    never_falls: bool
    never_rises: bool

    @property
    def finite(self) -> bool:
        return math.isfinite(self.low) and math.isfinite(self.high)


_UNDEFINED = _Bounds(-math.inf, math.inf, never_falls=False, never_rises=False)


def all_values(system: System) -> Floats | None:
    """Return φ in every state, with an axis for each component, or None if the states are too many."""
    state_counts = [len(capacity) for capacity in system.capacities]
    if math.prod(state_counts) > MOST_ENUMERATED:
        return None
    states = np.moveaxis(np.indices(state_counts), 0, -1)
    return system.evaluate(states)


@lru_cache(maxsize=1024)
def survey(system: System) -> Survey:
    """Survey a system. Raises ValueError if φ is undefined in some state or, for a large system, if it may be."""
    capacities = dict(zip(system.names, system.capacities, strict=True))
    bounds = _bounds(system.structure, capacities)
    if bounds.finite and bounds.never_falls:
        return _survey_monotone(system, bounds)
    values = all_values(system)
    if values is None:
        return _survey_conservatively(system, bounds)
    return _survey_by_enumeration(system, values)


def operand_cap(node: Node, cap: float, capacities: Mapping[str, tuple[float, ...]]) -> float:
    """Return a value at which all of a node's operands can be capped without changing min(node, cap).

    `capacities` has each component's by its name. The result is infinite if no cap is known to be safe.
    """
    if node.operation in ("min", "max", "atleast"):
        return cap
    if cap < math.inf and node.operation in ("add", "flow"):
        is_never_negative = all(_bounds(operand, capacities).low >= 0 for operand in node.operands)
        if is_never_negative:
            return max(cap, 0.0)
    return math.inf


def _survey_monotone(system: System, bounds: _Bounds) -> Survey:
    """Survey a system that is proved monotone, and so has its extremes in the worst and the best states."""
    if system.structure.operation != "flow" and not _may_cancel(system):
        # These bounds are attained, and taking them saves a run with nothing to compute from loading Numba.
        return Survey(bounds.low, bounds.high, monotone=True, exact=True)
    worst = np.zeros_like(system.best)
    low, high = system.evaluate(np.array([worst, system.best]))
    return Survey(float(low), float(high), monotone=True, exact=True)


def _survey_conservatively(system: System, bounds: _Bounds) -> Survey:
    """Survey a system that is not proved monotone, and has too many states to try."""
    if not bounds.finite:
        raise ValueError(
            "may divide by zero or overflow. The states are too many to try, so this check is conservative: "
            "keep each divisor away from 0 with max(…)."
        )
    sorted_capacities = {
        name: tuple(sorted(capacity)) for name, capacity in zip(system.names, system.capacities, strict=True)
    }
    if not _bounds(system.structure, sorted_capacities).never_falls:
        return Survey(bounds.low, bounds.high, monotone=False, exact=False)
    # φ is monotone in the capacities, though not in the states. Its extremes are at the extreme capacities.
    weakest = [np.argmin(capacity) for capacity in system.capacities]
    strongest = [np.argmax(capacity) for capacity in system.capacities]
    low, high = system.evaluate(np.array([weakest, strongest]))
    return Survey(float(low), float(high), monotone=False, exact=False)


def _survey_by_enumeration(system: System, values: Floats) -> Survey:
    """Survey a system from the values of φ in all its states."""
    undefined = np.isnan(values)
    if undefined.any():
        states = np.argwhere(undefined)[-1]
        example = ", ".join(f"{name} is in state {state}" for name, state in zip(system.names, states, strict=True))
        raise ValueError(f"divides by zero or overflows when {example}. Keep each divisor away from 0.")
    monotone = all(_never_falls_along(values, axis) for axis in range(values.ndim))
    return Survey(float(values.min()), float(values.max()), monotone, exact=True)


def _never_falls_along(values: Floats, axis: int) -> bool:
    in_worse_state = np.delete(values, -1, axis)
    in_better_state = np.delete(values, 0, axis)
    return bool((in_worse_state <= with_rounding(in_better_state)).all())


def _may_cancel(system: System) -> bool:
    """Return whether φ can hold a difference.

    The kernels round what is left of a difference such as 0.1 + 0.2 − 0.3 to 0, and the interval arithmetic does not.
    """
    least_capacity = min(min(capacity) for capacity in system.capacities)
    return least_capacity < 0 or _has_minus_sign(system.structure)


def _has_minus_sign(node: Node) -> bool:
    return node.operation == "subtract" or node.number < 0 or any(map(_has_minus_sign, node.operands))


def _bounds(node: Node, capacities: Mapping[str, tuple[float, ...]]) -> _Bounds:
    """Bound a node by interval arithmetic, from the capacities of each component by its name."""
    operands = [_bounds(operand, capacities) for operand in node.operands]
    if not all(operand.finite for operand in operands):
        return _UNDEFINED
    match node.operation:
        case "constant":
            return _Bounds(node.number, node.number, never_falls=True, never_rises=True)
        case "component":
            return _component_bounds(capacities[node.name])
        case "subtract":
            return _difference(*operands)
        case "multiply":
            return reduce(_product, operands)
        case "divide":
            return _quotient(*operands)
        case _:
            return _increasing_operation(node, operands)


def _component_bounds(capacity: tuple[float, ...]) -> _Bounds:
    gains = [better - worse for worse, better in pairwise(capacity)]
    never_falls = all(gain >= 0 for gain in gains)
    never_rises = all(gain <= 0 for gain in gains)
    return _Bounds(min(capacity), max(capacity), never_falls=never_falls, never_rises=never_rises)


def _increasing_operation(node: Node, operands: list[_Bounds]) -> _Bounds:
    """Bound a sum, an order statistic or a flow. None of these falls when one of its operands rises."""
    lows = sorted(operand.low for operand in operands)
    highs = sorted(operand.high for operand in operands)
    never_falls = all(operand.never_falls for operand in operands)
    never_rises = all(operand.never_rises for operand in operands)
    match node.operation:
        case "add":
            return _Bounds(sum(lows), sum(highs), never_falls, never_rises)
        case "flow":
            return _Bounds(0, sum(highs), never_falls, never_rises)
        case "min":
            rank = len(operands)
        case "max":
            rank = 1
        case _:
            rank = int(node.number)
    return _Bounds(lows[-rank], highs[-rank], never_falls, never_rises)


def _difference(a: _Bounds, b: _Bounds) -> _Bounds:
    """Bound a − b."""
    return _Bounds(
        low=a.low - b.high,
        high=a.high - b.low,
        never_falls=a.never_falls and b.never_rises,
        never_rises=a.never_rises and b.never_falls,
    )


def _quotient(a: _Bounds, b: _Bounds) -> _Bounds:
    """Bound a / b, as a × (1 / b)."""
    may_be_zero = b.low <= _NEARLY_ZERO * abs(b.high) and b.high >= -_NEARLY_ZERO * abs(b.low)
    if may_be_zero:
        return _UNDEFINED
    reciprocal = _Bounds(1 / b.high, 1 / b.low, never_falls=b.never_rises, never_rises=b.never_falls)
    return _product(a, reciprocal)


def _product(a: _Bounds, b: _Bounds) -> _Bounds:
    """Bound a × b. By the product rule, d(ab) = b da + a db, it moves one way if both of those terms do."""
    corners = [a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high]
    first_never_falls, first_never_rises = _direction_when_scaled(a, factor=b)
    second_never_falls, second_never_rises = _direction_when_scaled(b, factor=a)
    return _Bounds(
        low=min(corners),
        high=max(corners),
        never_falls=first_never_falls and second_never_falls,
        never_rises=first_never_rises and second_never_rises,
    )


def _direction_when_scaled(moving: _Bounds, factor: _Bounds) -> tuple[bool, bool]:
    """Return whether `moving` times a fixed value of `factor` never falls, and whether it never rises."""
    is_constant = moving.never_falls and moving.never_rises
    if is_constant or factor.low >= 0:
        return moving.never_falls, moving.never_rises
    if factor.high <= 0:
        return moving.never_rises, moving.never_falls
    return False, False
