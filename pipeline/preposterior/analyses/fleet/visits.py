"""A fleet's checked records. They are all that the methods know of a user's table."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from preposterior.arrays import Flags, Floats, Integers

Labels = tuple[str | int, ...]


@dataclass(frozen=True, eq=False)
class Visits:
    """The visits to a fleet's units, in order of unit and then of age. Each array has one entry for each visit.

    `unit` and `group` are indices into their labels. A `reading` is either the state that was found, numbered from 0
    for the worst, or the value that was measured. It is NaN if the visit read nothing, which only `impute` allows.
    """

    unit: Integers
    age: Floats
    reading: Floats
    group: Integers
    unit_labels: Labels
    group_labels: Labels

    @property
    def state(self) -> Integers:
        """The readings, where they are states."""
        return self.reading.astype(np.int64)

    @property
    def is_first(self) -> Flags:
        """Whether each visit is the first to its unit."""
        return np.asarray(np.diff(self.unit, prepend=-1) != 0)

    def select(self, index: Flags | Integers) -> Self:
        """Return some of the visits, with all the labels."""
        return replace(
            self, unit=self.unit[index], age=self.age[index], reading=self.reading[index], group=self.group[index]
        )
