"""The view that shows a fit in the order of the study file and of the table."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Self

from preposterior.arrays import Integers
from preposterior.engine.protocol import Result, Variable
from preposterior.stage.views import Arrangement, take


@dataclass(frozen=True)
class InFileOrder:
    """A view that gives each row of the table its own `record`, numbered from 1, and adds the reader's notes.

    The job has each distinct record only once, and also has the records of any earlier stage that `priors` names.
    """

    arrangement: Arrangement
    notes: tuple[str, ...]
    record_of_row: Integers = field(repr=False, compare=False)
    # Views are hashed and compared, which an array cannot be. So this stands in for `record_of_row`.
    rows_digest: str

    @classmethod
    def of(cls, arrangement: Arrangement, notes: tuple[str, ...], record_of_row: Integers) -> Self:
        """Return the view in which row i of the table shows the job's record `record_of_row[i]`."""
        return cls(arrangement, notes, record_of_row, hashlib.sha256(record_of_row.tobytes()).hexdigest())

    def __call__(self, result: Result, /) -> Result:
        arranged = self.arrangement(result)
        variables = take(arranged.variables, "record", self.record_of_row.tolist())

        # The axes of the joint density belong to the first and the second component, so they change places with them.
        components_are_reordered = arranged.labels["component"] != result.labels["component"]
        if "joint_density" in variables and components_are_reordered:
            density = variables["joint_density"]
            variables["joint_density"] = Variable(density.dimensions, density.values.T)

        labels = {**arranged.labels, "record": tuple(range(1, len(self.record_of_row) + 1))}
        return replace(arranged, labels=labels, variables=variables, warnings=(*self.notes, *arranged.warnings))
