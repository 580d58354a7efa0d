"""The views of the fleet analyses. They add to a result what only the table's reader or the study knows."""

from dataclasses import dataclass, replace

import numpy as np

from preposterior.engine.protocol import Label, Result, Variable


@dataclass(frozen=True)
class LeftOut:
    """Adds the list of the units that a fit leaves out, with the reason for each."""

    units: tuple[Label, ...]
    reasons: tuple[str, ...]

    def __call__(self, result: Result, /) -> Result:
        reasons = Variable(("left_out",), np.array(self.reasons))
        labels = {**result.labels, "left_out": self.units}
        return replace(result, labels=labels, variables={**result.variables, "left_out_reason": reasons})
