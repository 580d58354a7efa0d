"""The `exact` method for `posterior`, `inspection`, `random-inspection` and `critical-level`.

It finds the expectations of the sums that `monte-carlo` simulates, and finishes them in the same way.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from preposterior.analyses.inspection import fixed_inspection, monte_carlo, posterior, random_inspection
from preposterior.analyses.inspection.bins import Bins
from preposterior.analyses.inspection.system_wide import ALL_STATES, WITH_TIME, add_by_state, own_part
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Sums
from preposterior.errors import RunError
from preposterior.estimation.component_wise import ComponentWise
from preposterior.estimation.jackknife import Estimate, ratio
from preposterior.key_marks import Setting
from preposterior.lifecycle import occupancy
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.paths import Clock, Group
from preposterior.lifecycle.quadrature import Nodes, quadrature
from preposterior.model.component import Component
from preposterior.model.distributions import Distribution


def _with_counts(probability: Floats, moments: Floats) -> Floats:
    """The layout of `monte_carlo.Tally.moments`, from (…, state) and (…, state, transition, 2)."""
    return np.concatenate([probability[..., None], moments.reshape(*probability.shape, -1)], axis=-1)


def _at_times(law: occupancy.Law) -> tuple[Floats, Floats]:
    probability = np.exp(law.log_probability)
    return probability, probability[..., None, None] * law.inside


def _logarithm(times: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(times)


def _table_seconds(components: Group, weights: int = 2) -> float:
    return sum(1e-3 * weights * len(priors) ** 2 for priors in {each.priors for each in components})


@dataclass(frozen=True, kw_only=True)
class ExactBinned(ComponentWise):
    """At fixed times there is a chunk for each component, and at levels for each batch of outcomes."""

    clock: Clock
    rates: Annotated[tuple[float, ...], Setting("rate")] = ()
    wider: Annotated[tuple[str, ...], Setting("observations")] = ()

    def is_separable(self) -> bool:
        return self.clock.dimension == "time"

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return quadrature(self.clock).chunks if isinstance(self.clock, Levels) else len(self.components)

    def estimated_seconds(self, chunk: int) -> float:
        if isinstance(self.clock, Levels):
            return 0.02 if chunk else _table_seconds(self.clock.components, 4 + len(self.rates))
        return _table_seconds(self.components[chunk : chunk + 1], 2 + len(self.rates))

    @property
    def _kinds(self) -> dict[str, occupancy.Weights | occupancy.Cdfs]:
        kinds: dict[str, occupancy.Weights | occupancy.Cdfs] = {"moments": occupancy.moments}
        return kinds | ({"cdfs": occupancy.Cdfs(self.rates)} if self.rates else {})

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        if isinstance(self.clock, Levels):
            return self._at_level(self.clock, quadrature(self.clock).nodes(chunk))
        component, log_times, sums = self.components[chunk], _logarithm(np.array(self.clock.points, float)), {}
        for name, kind in self._kinds.items():
            law = occupancy.Occupancy(component.priors, kind, log_times.max()).at(log_times)
            sums[f"probability.{component.name}"], sums[f"{name}.{component.name}"] = _at_times(law)
        return sums

    def _at_level(self, clock: Levels, nodes: Nodes) -> Sums:
        rule, total, sums = quadrature(clock), nodes.triggers.sum(axis=0), {}
        for each in self.components:
            k = clock.components.index(each)
            found = (nodes.states[:, k] == np.arange(each.states)[:, None]).astype(float)
            entering, inside = found @ nodes.triggers[k], found @ (total - nodes.triggers[k])
            sums[f"probability.{each.name}"] = (entering + inside).sum(axis=1)
            for name, kind in self._kinds.items():
                law = rule.laws(kind)[k]
                parts = ((inside, law.inside), (entering, law.entering))
                sums[f"{name}.{each.name}"] = np.sum([np.einsum("xt,txjw->xjw", *part) for part in parts], axis=0)
        if self.wider:
            sums |= self._squares(clock, nodes)
        here = np.arange(len(clock.points)) == nodes.level
        return {name: np.multiply.outer(here, values) for name, values in sums.items()}

    def _squares(self, clock: Levels, nodes: Nodes) -> Sums:
        outcome, weight, shifts = quadrature(clock).shifts(nodes)
        starts, mean = np.searchsorted(outcome, np.arange(len(nodes.states))), shifts.mean
        probability, first, second = (np.add.reduceat(weight[:, None] * each, starts) for each in (1, mean, mean**2))
        sums = {}
        for name, values in ((ALL_STATES, first * ratio(first, probability)), (WITH_TIME, second)):
            sums[name] = np.zeros((max(each.states for each in clock.components), mean.shape[1]))
            add_by_state(sums[name][None], clock.components, nodes.states, values)
        return sums

    def bins(self, component: Component, sums: Sums) -> Bins:
        moments = _with_counts(sums[f"probability.{component.name}"], sums[f"moments.{component.name}"])
        group = self.clock.groups(self.components)[0]
        squares = [own_part(component, group, sums[name][None]) for name in self.wider]
        return monte_carlo.from_moments(component, moments[None]).widened(component, squares)


class ExactInspection(ExactBinned):
    def finish(self, sums: Sums, done: int) -> Result:
        parts = [fixed_inspection.estimates(each, self.clock, self.bins(each, sums)) for each in self.components]
        return fixed_inspection.result(self.components, self.clock, parts, 0, self.wider)


class ExactPosterior(ExactBinned):
    def finish(self, sums: Sums, done: int) -> Result:
        bins = [self.bins(each, sums) for each in self.components]
        cdfs = [
            Estimate(ratio(sums[f"cdfs.{each.name}"], own.count[0, ..., None, None]) * (np.array(self.rates) > 0))
            for each, own in zip(self.components, bins, strict=True)
            if self.rates
        ]
        return posterior.result(self.components, self.clock, self.rates, bins, cdfs, 0)


@dataclass(frozen=True, kw_only=True)
class ExactRandomInspection(ComponentWise):
    """The trapezoid rule in the logit of T's quantile, refined until it settles. A chunk is a component."""

    time: Distribution

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return len(self.components)

    def estimated_seconds(self, chunk: int) -> float:
        return _table_seconds(self.components[chunk : chunk + 1], 4)

    def _rule(self, step: float) -> tuple[Floats, Floats]:
        logits = np.arange(-34, 34 + step / 2, step)
        weights = 1 / np.cosh(logits / 2) ** 2
        return _logarithm(self.time.quantile(1 / (1 + np.exp(-logits)))), weights / weights.sum()

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        component, last = self.components[chunk], None
        table = occupancy.Occupancy(component.priors, occupancy.moments, self._rule(1)[0].max())
        for halvings in range(1, 10):
            log_times, weights = self._rule(0.5**halvings)
            moments = _with_counts(*_at_times(table.at(log_times)))
            value, probability = (
                np.tensordot(weights, monte_carlo.values(component, moments), 1),
                weights @ moments[..., 0],
            )
            both = np.append(value, probability)
            if last is not None and np.allclose(both, last, rtol=1e-8, atol=1e-14):
                return {f"value.{component.name}": value, f"probability.{component.name}": probability}
            last = both
        raise RunError('The quadrature over the inspection time does not settle. Use method = "monte-carlo".')

    def finish(self, sums: Sums, done: int) -> Result:
        parts = []
        for each in self.components:
            value, probability = sums[f"value.{each.name}"], sums[f"probability.{each.name}"]
            parts.append(
                random_inspection.estimates(each, value[None], probability[None], (0 * probability, 0 * value))
            )
        return random_inspection.result(self.components, self.time, parts, 0, 0)
