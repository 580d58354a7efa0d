"""The views of the fleet analyses. They add to a result what only the table's reader or the study knows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from preposterior.engine.protocol import Label, Result, Variable
from preposterior.records.calendar import Calendar, date_text


@dataclass(frozen=True)
class LeftOut:
    """Adds the list of the units that a fit leaves out, with the reason for each."""

    units: tuple[Label, ...]
    reasons: tuple[str, ...]

    def __call__(self, result: Result, /) -> Result:
        reasons = Variable(("left_out",), np.array(self.reasons))
        labels = {**result.labels, "left_out": self.units}
        return replace(result, labels=labels, variables={**result.variables, "left_out_reason": reasons})


@dataclass(frozen=True)
class LastDates:
    """Gives a forecast's `last_time` as a date, where there are no ages. `origins` are the units' first dates."""

    origins: tuple[float, ...]
    unit: str

    def __call__(self, result: Result, /) -> Result:
        calendar = Calendar(np.array(self.origins), in_years=False, unit=self.unit)
        moments = calendar.moments_of(result.variables["last_time"].values).tolist()
        dates = np.array(["" if math.isnan(moment) else date_text(moment) for moment in moments])
        return replace(result, variables={**result.variables, "last_time": Variable(("unit",), dates)})
