"""The view that lists the records in the order of their file."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from preposterior.engine.protocol import Result, Variable
from preposterior.stage.views import Arrangement, take


@dataclass(frozen=True)
class InFileOrder:
    """The job has each distinct record once. This gives them in the order of the file, numbered from 1."""

    arrangement: Arrangement
    notes: tuple[str, ...]
    digest: str
    records: NDArray[np.int64] = field(repr=False, compare=False)

    def __call__(self, result: Result, /) -> Result:
        first, result = result.labels["component"][0], self.arrangement(result)
        variables = take(result.variables, "record", self.records.tolist())
        if "joint_density" in variables and result.labels["component"][0] != first:
            variables["joint_density"] = Variable(("point", "other_point"), variables["joint_density"].values.T)
        labels = {**result.labels, "record": tuple(range(1, len(self.records) + 1))}
        return replace(result, labels=labels, variables=variables, warnings=(*self.notes, *result.warnings))
