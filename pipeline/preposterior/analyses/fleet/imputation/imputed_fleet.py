"""A fleet whose records are the results of an `impute` stage."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from preposterior.analyses.fleet.likelihood.panel import Panel
from preposterior.engine.upstream import Awaited, Datasets, Reference
from preposterior.errors import RunError
from preposterior.fits.fitted_model import Fleet
from preposterior.fits.unit_model import UnitModel
from preposterior.fits.visits import Visits
from preposterior.key_marks import OUTSIDE_KEY, Setting


@dataclass(frozen=True, eq=False)
class ImputedFleet(Awaited[Fleet]):
    """A fleet whose `visits` get their states from the `stage`. The `cuts`, if there are any, replace that stage's own.

    The panel likelihood has only the visits that measured a value. The marginal one has every imputed value.
    """

    stage: Annotated[Reference, Setting("data")]
    model: Annotated[UnitModel, OUTSIDE_KEY]
    visits: Annotated[Visits, OUTSIDE_KEY]
    cuts: tuple[float, ...]

    def references(self) -> tuple[Reference, ...]:
        return (self.stage,)

    def value(self, datasets: Datasets) -> Fleet:
        model = self.model
        if self.stage not in datasets:
            return Fleet(model, replace(self.visits, reading=np.full(len(self.visits.unit), float(model.new_state))))
        imputed = datasets[self.stage].transpose("unit", "time", ...)
        values = imputed["value"].values.ravel() if model.likelihood == "marginal" else self.visits.reading
        ranks = np.searchsorted(self.cuts or imputed["cuts"].values, values)
        fleet = Fleet(model, replace(self.visits, reading=model.states_by_rank(ranks)))
        panel = Panel(fleet)
        impossible = np.flatnonzero(panel.is_impossible)
        if len(impossible) > 0:
            cause = panel.why_impossible(impossible[0])
            raise RunError(f"In the records of {self.stage.stage}, {cause} Allow it by a move or by misreads.")
        return fleet
