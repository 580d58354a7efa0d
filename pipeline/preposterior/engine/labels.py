"""Decides when two labels are the same, and keeps passwords out of labels."""

import math
from collections.abc import Iterable, Sequence

from preposterior.engine.protocol import Label
from preposterior.errors import hide_passwords_in_value

# Numbers that differ by less than this share differ only by rounding.
_ROUNDING = 1e-12


def same_labels(label_sets: Iterable[Sequence[Label]]) -> dict[Label, Label]:
    """Map each label to the one that stands for it, where sets of labels differ by rounding.

    So 0.30000000000000004 in one set and 0.3 in another both become 0.3, which is the shorter to write. Two labels of
    one set always stay apart.
    """
    holders: dict[Label, set[int]] = {}
    # What is left of a subtraction that should give 0 is small only beside the other labels of its set.
    almost_zero = set()
    for position, labels in enumerate(label_sets):
        sizes = sorted(abs(label) for label in labels if not isinstance(label, str))
        for label in labels:
            holders.setdefault(label, set()).add(position)
            if len(sizes) > 1 and not isinstance(label, str) and abs(label) < _ROUNDING * sizes[1] < math.inf:
                almost_zero.add(label)

    groups: list[list[float]] = []
    group_holders: set[int] = set()
    for number in sorted(label for label in holders if not isinstance(label, str)):
        if groups and group_holders.isdisjoint(holders[number]) and _are_close(groups[-1][-1], number, almost_zero):
            groups[-1].append(number)
            group_holders |= holders[number]
        else:
            groups.append([number])
            group_holders = set(holders[number])
    standing_for: dict[Label, Label] = {label: label for label in holders}
    for group in groups:
        standing_for |= dict.fromkeys(group, min(group, key=lambda number: len(repr(number))))
    return standing_for


def _are_close(first: float, second: float, almost_zero: set[float]) -> bool:
    if first in almost_zero and second in almost_zero:
        return True
    # Whole numbers, such as serial numbers, are exact however large they are.
    return first % 1 + second % 1 > 0 and math.isclose(first, second, rel_tol=_ROUNDING)


def without_passwords(labels: Sequence[Label]) -> tuple[Label, ...]:
    """Hide the passwords in distinct labels. Those that then look alike are numbered, so that they stay distinct."""
    if not any(isinstance(label, str) for label in labels):
        return tuple(labels)
    shown: dict[Label, None] = {}
    for position, label in enumerate(labels, 1):
        hidden = hide_passwords_in_value(label) if isinstance(label, str) else label
        shown[f"{hidden} ({position})" if hidden in shown else hidden] = None
    return tuple(shown)
