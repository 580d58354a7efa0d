"""A fleet is a model together with its records. A fit, and every stage that builds on one, holds it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np

from preposterior.analyses.fleet.hidden_markov import HiddenMarkovPanel, is_hidden
from preposterior.analyses.fleet.likelihood import MatrixPanel
from preposterior.analyses.fleet.matrices import states_at
from preposterior.analyses.fleet.model import FleetModel
from preposterior.analyses.fleet.panel import Panel
from preposterior.analyses.fleet.parameters import ParameterValues
from preposterior.analyses.fleet.running_time import RunningTime, running_time
from preposterior.analyses.fleet.visits import Visits
from preposterior.arrays import Floats
from preposterior.engine.protocol import Label, ReadsUpstream, Reference
from preposterior.errors import RunError
from preposterior.key_marks import OUTSIDE_KEY, Setting

if TYPE_CHECKING:
    from xarray import Dataset

# This is a guess at the size of imputed records, for estimates of time that are made before they exist.
_TYPICAL_VISIT_COUNT = 3000


def panel_of(model: FleetModel, visits: Visits) -> Panel:
    """Arrange some records for the likelihood that they need."""
    return HiddenMarkovPanel(model, visits) if is_hidden(model, visits) else MatrixPanel(model, visits)


@dataclass(frozen=True, eq=False)
class Fleet(ReadsUpstream):
    """A model with its records.

    The records may be the results of an `impute` stage. Then `imputation` refers to that stage, and there are no
    `visits` until `with_upstream` supplies them. The `cuts`, if there are any, replace that stage's own.
    """

    model: FleetModel
    visits: Annotated[Visits | None, Setting("data")]
    imputation: Annotated[Reference | None, Setting("data")] = None
    cuts: tuple[float, ...] = ()
    imputed_share: Annotated[float, OUTSIDE_KEY] = 0.0

    def references(self) -> tuple[Reference, ...]:
        return () if self.imputation is None else (self.imputation,)

    def with_upstream(self, datasets: Sequence["Dataset"]) -> Self:
        if self.imputation is None:
            return self
        imputed = datasets[0].transpose("unit", "time", ...)
        imputed_share = float(imputed["observed"].isnull().mean())
        fleet = replace(self, visits=self._imputed_visits(imputed), imputed_share=imputed_share)
        panel = fleet.panel()
        impossible = np.flatnonzero(panel.is_impossible)
        if len(impossible) > 0:
            cause = why_impossible(panel, impossible[0])
            raise RunError(f"In the records of {self.imputation.stage}, {cause} Allow it by a move or by misreads.")
        return fleet

    def _imputed_visits(self, imputed: "Dataset") -> Visits:
        """Make a visit of every unit at every age."""
        values = imputed["value"].values
        unit, age_index = np.indices(values.shape).reshape(2, -1)
        ranks = np.searchsorted(self.cuts, values) if self.cuts else imputed["state"].values - 1
        group_labels = tuple(imputed["group"].values.tolist())
        group_of_unit = np.array([group_labels.index(label) for label in imputed["unit_group"].values.tolist()])
        return Visits(
            unit=unit,
            age=imputed["time"].values[age_index],
            reading=self.model.states_by_rank(ranks.ravel().astype(np.int64)),
            group_of_unit=group_of_unit,
            unit_labels=tuple(imputed["unit"].values.tolist()),
            group_labels=group_labels,
        )

    @property
    def known_visits(self) -> Visits:
        """The visits, once any `impute` stage has supplied them."""
        assert self.visits is not None
        return self.visits

    @property
    def least_group_count(self) -> int:
        """The number of groups with rates of their own. It is 1 while an `impute` stage has yet to supply them."""
        if self.visits is None or not self.model.rates_differ_by_group:
            return 1
        return len(self.visits.group_labels)

    @property
    def rough_visit_count(self) -> int:
        """The number of visits, or a guess while an `impute` stage has yet to supply them."""
        return _TYPICAL_VISIT_COUNT if self.visits is None else len(self.visits.age)

    @cached_property
    def seconds(self) -> RunningTime:
        """Estimates of the time that this fleet's jobs take."""
        return running_time(self.model, self.visits)

    def panel(self) -> Panel:
        """Arrange the records for the likelihood."""
        return panel_of(self.model, self.known_visits)

    def regime_labels(self) -> dict[str, tuple[Label, ...]]:
        """Return the labels of `group` and of `period`, but only of those along which the rates differ."""
        labels: dict[str, tuple[Label, ...]] = {}
        if self.model.rates_differ_by_group:
            labels["group"] = self.known_visits.group_labels
        if self.model.breaks:
            labels["period"] = self.model.period_labels
        return labels

    def rate_names(self) -> list[str]:
        """Return the name of each rate, such as `1>2 (group 3, period 0 to 8)`, in the order of (regime, move)."""
        phrases_by_dimension = []
        for dimension, labels in self.regime_labels().items():
            phrases_by_dimension.append([f"{dimension} {label}" for label in labels])
        names = []
        for phrases in product(*phrases_by_dimension):
            regime = f" ({', '.join(phrases)})" if phrases else ""
            names += [move + regime for move in self.model.move_labels]
        return names

    def posterior_draws(self, fit: "Dataset") -> ParameterValues:
        """Return the draws that this fleet's fit has stored, with the leading axes (chain, draw)."""
        model = self.model
        covariates = self.known_visits.covariates
        chains_and_draws = (fit.sizes["chain"], fit.sizes["draw"])

        def stored(name: str, **labels: tuple[Label, ...]) -> Floats:
            """A sweep's store may have more labels than this cell has. A fit lacks a variable that would be empty."""
            if not all(labels.values()):
                return np.zeros((*chains_and_draws, *map(len, labels.values())))
            selection = {dimension: list(values) for dimension, values in labels.items()}
            return fit[name].sel(selection).transpose("chain", "draw", *selection).values

        rates = stored("rate", **self.regime_labels(), move=model.move_labels)
        return ParameterValues(
            rates=rates.reshape(*chains_and_draws, -1, model.move_count),
            repairs=stored("repair", outcome=model.outcome_labels),
            misreads=stored("misread", misreading=model.misread_labels),
            effects=stored("effect", move=model.move_labels, covariate=covariates.labels) * covariates.scales,
        )


def why_impossible(panel: Panel, interval: int, state_names: Sequence[str] = ()) -> str:
    """Explain an interval that the model cannot produce. The states go by their names, if they have any."""
    model = panel.model
    intervals = panel.intervals
    names = state_names or model.state_labels
    unit = panel.visits.unit_labels[intervals.unit[interval]]
    before = names[int(states_at(model, intervals.before[interval]))]
    after = names[int(states_at(model, intervals.after[interval]))]
    since = intervals.since[interval]
    until = intervals.until[interval]
    if since == until:
        return f"unit {unit} has two states at time {until:g} ({before} and {after}), which no misread explains."
    change = f"unit {unit} goes from state {before} at time {since:g} to state {after} at time {until:g}"
    means = ["moves"]
    if model.is_maintained:
        means.append("maintenance")
    if model.misreads:
        return f"{change}, which after its earlier records no chain of {', '.join(means)} and misreads can do."
    if model.can_leave_exact_state:
        return f"{change}, which no chain of {' and '.join(means)} can do without entering an exact state on the way."
    return f"{change}, which no chain of {' and '.join(means)} can do."
