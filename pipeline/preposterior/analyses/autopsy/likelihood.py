"""The records' likelihood and the priors, as densities of log λ and then of log k for the Weibull components."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.autopsy.circuits import Gate, circuit, patterns
from preposterior.analyses.autopsy.records import Autopsies
from preposterior.arrays import Floats
from preposterior.key_marks import Setting
from preposterior.model.component import Component
from preposterior.model.diagram import Diagram, diagram
from preposterior.model.system import System
from preposterior_kernels.autopsy.findings import SEEN

if TYPE_CHECKING:
    from preposterior_kernels.autopsy.likelihood import Evidence


@dataclass(frozen=True, eq=False)
class Case:
    """A system that fails at `level`, and its distinct records with their `counts`. Survival is wanted at `times`."""

    system: System
    level: float
    components: tuple[Component, ...]
    records: Annotated[Autopsies, Setting("data")]
    counts: Annotated[NDArray[np.int64], Setting("data")]
    times: Annotated[tuple[float, ...], Setting("time")]

    @property
    def diagram(self) -> Diagram:
        found = diagram(self.system, self.level)
        assert found is not None
        return found

    @property
    def weibull(self) -> list[int]:
        return [k for k, each in enumerate(self.components) if each.weibull_shape]


class Lifetimes:
    def __init__(self, case: Case) -> None:
        self.case, self._weibull, self._count = case, np.array(case.weibull, int), len(case.components)
        priors = [each.priors[0] for each in case.components] + [
            x.weibull_shape for x in case.components if x.weibull_shape
        ]
        self.shapes, self.rates = np.array([(each.shape, each.rate) for each in priors]).T
        kinds, self.kind = patterns(case.records)
        self.circuits: list[list[Gate]] = [circuit(case.diagram, each) or [] for each in kinds.tolist()]
        self.seen_causes = (kinds[:, :-1] == SEEN)[self.kind]

    @cached_property
    def _evidence(self) -> "Evidence":
        from preposterior_kernels.autopsy.likelihood import Evidence

        records, gates = self.case.records, [gate for own in self.circuits for gate in own]
        logs, starts = np.log(np.maximum(records.finding_time, 1e-300)), np.cumsum([0, *map(len, self.circuits)])
        return Evidence(
            records.finding,
            logs,
            self.case.counts.astype(float),
            self.kind,
            starts,
            np.array(gates, int).reshape(-1, 4),
        )

    @cached_property
    def _per_unit_time(self) -> float:
        """What turns densities per unit of log time into densities per unit of time."""
        records, logs = self.case.records, self._evidence.log_time
        unseen = np.log(np.where(records.failed & ~self.seen_causes.any(axis=1), records.time, 1))
        return -float(self.case.counts @ ((logs * (records.finding == SEEN)).sum(axis=1) + unseen))

    @property
    def guess(self) -> Floats:
        """One failure in a typical record, whatever the prior expects."""
        typical = self.case.counts @ self.case.records.time / self.case.counts.sum() or 1.0
        return np.append(np.full(self._count, -np.log(typical * np.sqrt(self._count))), np.zeros(len(self._weibull)))

    def natural(self, points: Floats) -> tuple[Floats, Floats]:
        """λ and k (…, component)."""
        shape = np.ones((*points.shape[:-1], self._count))
        shape[..., self._weibull] = np.exp(points[..., self._count :])
        return np.exp(points[..., : self._count]), shape

    def likelihood(self, point: Floats, causes: Floats | None = None) -> tuple[float, Floats]:
        from preposterior_kernels.autopsy.likelihood import log_likelihood

        out = np.zeros((0, 0)) if causes is None else causes
        value, gradient = log_likelihood(self._evidence, point[: self._count].copy(), self.natural(point)[1], out)
        return value + self._per_unit_time, np.concatenate([gradient[0], gradient[1, self._weibull]])

    def prior(self, points: Floats) -> tuple[Floats, Floats]:
        """Each parameter's log density, but for a constant, and its slope."""
        scaled = self.rates * np.exp(points)
        return self.shapes * points - scaled, self.shapes - scaled

    def causes(self, points: Floats) -> Floats:
        """The mean probabilities (record, component)."""
        total = np.zeros(self.seen_causes.shape)
        for point in points:
            self.likelihood(point, total)
        return np.asarray(total / len(points) + self.seen_causes)

    def survival(self, points: Floats) -> Floats:
        """(…, time)"""
        rate, shape = (np.moveaxis(each, -1, 0)[..., None] for each in self.natural(points))
        with np.errstate(over="ignore"):
            return self.case.diagram.reliability(np.exp(-((rate * np.array(self.case.times)) ** shape)))

    @cached_property
    def twins(self) -> list[list[int]]:
        """Groups of components whose parameters can be exchanged without changing any record's likelihood."""
        generator = np.random.default_rng(0)
        point = self.guess + generator.uniform(-0.5, 0.5, len(self.shapes))
        # Random weights keep records that merely mirror each other from cancelling.
        weighted = copy(self)
        weighted._evidence = self._evidence._replace(copies=generator.uniform(0.5, 1.5, len(self.case.counts)))
        value, groups = weighted.likelihood(point)[0], list[list[int]]()
        for k in range(self._count):
            for group in groups:
                if (k in self._weibull) == (group[0] in self._weibull):
                    swapped = weighted.likelihood(point[self.exchange([k, group[0]], [group[0], k])])[0]
                    if abs(swapped - value) <= 1e-12 * (abs(value) + abs(self._per_unit_time) + 1):
                        group.append(k)
                        break
            else:
                groups.append([k])
        return [group for group in groups if len(group) > 1]

    def exchange(self, components: list[int], others: list[int]) -> NDArray[np.int64]:
        """The order of the parameters that gives `components` those of `others`."""
        order = np.arange(len(self.shapes))
        order[components] = others
        if components[0] in self._weibull:
            order[self._count + np.searchsorted(self._weibull, components)] = self._count + np.searchsorted(
                self._weibull, others
            )
        return order
