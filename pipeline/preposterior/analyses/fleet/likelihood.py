"""A fleet's records as intervals between known states, and their likelihood."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.fleet.parameters import Model, Parameters
from preposterior.analyses.fleet.records import Visits
from preposterior.analyses.fleet.transition_table import Integers, distinct, reachable, routes
from preposterior.arrays import Floats
from preposterior.engine.protocol import Reference
from preposterior.errors import RunError
from preposterior.estimation.optimum import Density
from preposterior.key_marks import Setting

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_AGES, _AGE_BINS, _VISITS_AN_AGE = 60, 20, 15


class Intervals(NamedTuple):
    """Each visit that the likelihood scores, with what it is predicted from."""

    visit: Integers
    unit: Integers
    group: Integers
    since: Floats
    until: Floats
    before: Integers
    after: Integers


def intervals(model: Model, visits: Visits) -> Intervals:
    """`panel` predicts a visit from the one before it, and `marginal` from the start. So does `panel` for a unit's
    first, if the start is known."""
    fresh = visits.first | model.marginal
    visit = np.flatnonzero(~fresh | (model.chain.start is not None))
    since = np.where(fresh, 0, np.roll(visits.time, 1))[visit]
    before = np.where(fresh, model.chain.start or 0, np.roll(visits.state, 1))[visit]
    group = visits.group[visit] * (model.groups != "complete")
    return Intervals(visit, visits.unit[visit], group, since, visits.time[visit], before, visits.state[visit])


class Panel:
    """Intervals with the same route and states are one of the `terms`, and with the same route and first state, one
    of the `forecasts`."""

    def __init__(self, model: Model, spans: Intervals, groups: int) -> None:
        chain, groups = model.chain, 1 if model.groups == "complete" else groups
        self.model, self.spans, self.parameters = model, spans, Parameters(model, groups)
        self.routes, self._route = routes(chain, groups, spans.group, spans.since, spans.until)
        self.entered = np.isin(spans.after, chain.exact) & (spans.after != spans.before) & (spans.until > spans.since)
        period = np.searchsorted(chain.breaks, spans.until * (1 - 1e-12))
        regime = np.where(self.entered, spans.group * (len(chain.breaks) + 1) + period, -1)
        columns = self._route, spans.before, spans.after, regime
        first, self.term = distinct(*columns)
        self._terms, self.counts = np.column_stack(columns)[first], np.bincount(self.term).astype(float)
        self._forecasts, self.forecast = distinct(self._route, spans.before)

    @property
    def impossible(self) -> NDArray[np.bool_]:
        """By interval: whether no chain of moves and maintenance joins its two states."""
        reached = reachable(self.model.chain, self.routes)[self._route, self.spans.before]
        into = (self.model.chain.generator(np.ones(self.parameters.shape[-1])) > 0).T[self.spans.after]
        direct = reached[np.arange(len(reached)), self.spans.after]
        return ~np.where(self.entered, (reached & into).any(axis=1), direct)

    @cached_property
    def typical_gap(self) -> float:
        gaps = np.minimum(self.spans.until - self.spans.since, self.model.chain.every)
        return float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0

    @cached_property
    def guess(self) -> Floats:
        """The changes seen, over the time between visits."""
        changes = (self.spans.before != self.spans.after).mean() + 1 / len(self.term)
        return self.parameters.guess(changes / self.typical_gap * 2 / len(self.model.chain.states))

    def density(self, counts: Floats | None = None, *, prior: bool = True) -> Density:
        """Of the posterior or of the likelihood, with these counts of the terms."""
        from preposterior_kernels.fleet.pooling import log_density

        counts = self.counts if counts is None else counts
        terms, weights = self._terms[counts > 0], counts[counts > 0]
        return partial(log_density, self.parameters.design, self.routes, terms, weights, prior)

    def predictions(self, rates: Floats, repairs: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For each draw, the probabilities (forecast, state) and the terms' log likelihoods."""
        from preposterior_kernels.fleet.panel import chances, matrices

        size, first = self.routes.states, self._forecasts
        rows, columns = self._route[first, None], self.spans.before[first, None] * size + np.arange(size)
        for own, repair in zip(np.ascontiguousarray(rates), np.ascontiguousarray(repairs), strict=True):
            table = matrices(self.routes, own, repair)
            yield table[rows, columns], np.log(np.maximum(chances(self.routes, table, own, self._terms), 1e-300))

    @cached_property
    def ages(self) -> tuple[Floats, Integers]:
        """The visits' ages, in bins if they are many or thinly visited, and each interval's among them."""
        ages, index = np.unique(
            self.spans.until.round(12 - int(np.log10(self.spans.until.max() or 1))), return_inverse=True
        )
        bins = min(max(len(index) // _VISITS_AN_AGE, 6), _AGE_BINS)
        if len(ages) <= bins or len(ages) <= min(_MOST_AGES, 3 * len(index) // _VISITS_AN_AGE):
            return ages, index
        edges = np.quantile(self.spans.until, np.arange(1, bins) / bins)
        index = np.unique(np.searchsorted(edges, self.spans.until), return_inverse=True)[1]
        return np.array([float(f"{x:.6g}") for x in np.bincount(index, self.spans.until) / np.bincount(index)]), index


@dataclass(frozen=True, eq=False)
class Fleet:
    """A model with its records, which may be those that an `impute` stage has `filled`."""

    model: Model
    visits: Annotated[Visits | None, Setting("data")]
    filled: Reference | None = None
    cuts: tuple[float, ...] = ()
    imputed_share: float = 0.0

    def references(self) -> tuple[Reference, ...]:
        return (self.filled,) if self.filled else ()

    @property
    def groups(self) -> int:
        """How many have rates of their own, as far as is known before an `impute` stage has run."""
        return len(self.visits.groups) if self.visits and self.model.groups != "complete" else 1

    @property
    def records(self) -> int:
        """Roughly, before an `impute` stage has run."""
        return len(self.visits.time) if self.visits else 3000

    def with_upstream(self, upstream: Sequence["Dataset"]) -> Self:
        if self.filled is None:
            return self
        results = upstream[0].transpose("unit", "time", ...)
        unit, time = np.indices(results["value"].shape).reshape(2, -1)
        ranks = np.searchsorted(self.cuts, results["value"].values) if self.cuts else results["state"].values - 1
        found = self.model.chain.by_number(ranks.ravel().astype(np.int64))
        groups = tuple(results["group"].values.tolist())
        group = np.array([groups.index(each) for each in results["unit_group"].values.tolist()])
        units = tuple(results["unit"].values.tolist())
        visits = Visits(unit, results["time"].values[time], found, group[unit], units, groups)
        fleet = replace(self, visits=visits, imputed_share=float(results["observed"].isnull().mean()))
        if len(wrong := np.flatnonzero((panel := fleet.panel()).impossible)):
            raise RunError(f"In the records of {self.filled.stage}, {why_impossible(panel, visits, wrong[0])}")
        return fleet

    def panel(self) -> Panel:
        assert self.visits is not None
        return Panel(self.model, intervals(self.model, self.visits), len(self.visits.groups))


def why_impossible(panel: Panel, visits: Visits, interval: int, names: Sequence[str] = ()) -> str:
    span, chain = Intervals._make(each[interval] for each in panel.spans), panel.model.chain
    before, after = ((names or chain.states)[int(state)] for state in (span.before, span.after))
    return (
        f"unit {visits.units[span.unit]} goes from state {before} at time {span.since:g} to "
        f"state {after} at time {span.until:g}, which no chain of moves"
        f"{' and maintenance' * bool(chain.outcomes)} can do. Add a move, or correct the record."
    )
