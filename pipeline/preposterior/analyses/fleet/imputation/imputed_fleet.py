"""A fleet whose records are the results of an `impute` stage."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from preposterior.analyses.fleet.likelihood.panel import Panel
from preposterior.engine.upstream import Awaited, Datasets, Reference
from preposterior.errors import RunError
from preposterior.fits.fitted_model import Fleet
from preposterior.key_marks import OUTSIDE_KEY, Setting


@dataclass(frozen=True, eq=False)
class ImputedFleet(Awaited[Fleet]):
    """The `stand_in` has a visit to every unit at every imputed age, and the `stage` gives those their states.

    The `cuts`, if there are any, replace that stage's own.
    """

    stage: Annotated[Reference, Setting("data")]
    stand_in: Annotated[Fleet, OUTSIDE_KEY]
    cuts: tuple[float, ...]

    def references(self) -> tuple[Reference, ...]:
        return (self.stage,)

    def value(self, datasets: Datasets) -> Fleet:
        if self.stage not in datasets:
            return self.stand_in
        imputed = datasets[self.stage].transpose("unit", "time", ...)
        ranks = np.searchsorted(self.cuts, imputed["value"].values) if self.cuts else imputed["state"].values - 1
        model = self.stand_in.model
        fleet = Fleet(
            model, replace(self.stand_in.visits, reading=model.states_by_rank(ranks.ravel().astype(np.int64)))
        )
        panel = Panel(fleet)
        impossible = np.flatnonzero(panel.is_impossible)
        if len(impossible) > 0:
            cause = panel.why_impossible(impossible[0])
            raise RunError(f"In the records of {self.stage.stage}, {cause} Allow it by a move or by misreads.")
        return fleet
