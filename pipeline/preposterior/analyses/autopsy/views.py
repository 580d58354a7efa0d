"""The view that shows a fit in the order of the study file and of the table."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from preposterior.analyses.autopsy.records import NO_RECORD
from preposterior.arrays import Integers
from preposterior.engine.protocol import Result, Variable
from preposterior.stage.views import Arrangement, take


@dataclass(frozen=True)
class InFileOrder:
    """A view that gives each row of the table its own `record`, numbered from 1, with its count if it has one.

    The job has each distinct record only once, and also has the records of any earlier stage that `priors` names.
    """

    arrangement: Arrangement
    record_of_row: Integers = field(repr=False, compare=False)
    counts: Integers | None = field(repr=False, compare=False)
    # Views are hashed and compared, which an array cannot be. So this stands in for those two.
    rows_digest: str

    @classmethod
    def of(cls, arrangement: Arrangement, record_of_row: Integers, counts: Integers | None) -> Self:
        """Return the view in which row i of the table shows the job's record `record_of_row[i]`."""
        digest = hashlib.sha256(record_of_row.tobytes())
        if counts is not None:
            digest.update(b"counts" + counts.tobytes())
        return cls(arrangement, record_of_row, counts, digest.hexdigest())

    def __call__(self, result: Result, /) -> Result:
        arranged = self.arrangement(result)
        variables = take(arranged.variables, "record", self.record_of_row.tolist())
        if self.counts is not None:
            variables = {name: self._without_empty_rows(variable) for name, variable in variables.items()}
            # A sweep pads floats with NaN, but whole numbers with 0, which would pass for a count.
            variables["record_count"] = Variable(("record",), self.counts.astype(float))

        # The axes of the joint density belong to the first and the second component, so they change places with them.
        components_are_reordered = arranged.labels["component"] != result.labels["component"]
        if "joint_density" in variables and components_are_reordered:
            density = variables["joint_density"]
            variables["joint_density"] = Variable(density.dimensions, density.values.T)

        labels = {**arranged.labels, "record": tuple(range(1, len(self.record_of_row) + 1))}
        return replace(arranged, labels=labels, variables=variables)

    def _without_empty_rows(self, variable: Variable) -> Variable:
        """Blank a variable in the rows that stand for no system."""
        if "record" not in variable.dimensions:
            return variable
        values = variable.values.copy()
        by_record = np.moveaxis(values, variable.dimensions.index("record"), 0)
        by_record[self.record_of_row == NO_RECORD] = np.nan if values.dtype.kind == "f" else ""
        return Variable(variable.dimensions, values)
