"""`calibration`: draw parameters from the prior, simulate the fleet's visits, fit them, and rank the truth among the
draws. If the likelihood and the sampler are right, every rank is as likely as any other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.fleet.fit import rate_names
from preposterior.analyses.fleet.likelihood import Fleet, Panel, intervals
from preposterior.analyses.fleet.records import Visits
from preposterior.arrays import Floats
from preposterior.engine.protocol import Goal, Job, Label, Reference, Result, Sums, Variable
from preposterior.estimation import nuts
from preposterior.key_marks import OUTSIDE_KEY

if TYPE_CHECKING:
    from xarray import Dataset

RANKS, BINS = 100, 10
ALARM = 0.01
_THINNING = 5


def uniformity(ranks: NDArray[np.int64]) -> Floats:
    """The p-value of Neyman's smooth test of order two, for each column.

    A biased fit tilts the histogram, and one too sure or too unsure bends it. Looking for just these finds them
    far more often than a chi-squared test of the bins.
    """
    tilt_and_bend = np.linalg.qr(np.vander(np.arange(RANKS), 3, increasing=True))[0][:, 1:] * RANKS**0.5
    chances: Floats = np.exp(-(tilt_and_bend[ranks].sum(axis=0) ** 2).sum(axis=-1) / len(ranks) / 2)
    return chances


@dataclass(frozen=True, eq=False)
class Calibration(Job):
    """A chunk is a simulation. It is fitted by the `marginal` likelihood or not, with each record counted `weight`
    times, which need not be how it was made."""

    fleet: Fleet
    simulations: Annotated[int, OUTSIDE_KEY]
    marginal: bool
    weight: float
    seed: int

    def references(self) -> tuple[Reference, ...]:
        return self.fleet.references()

    def with_upstream(self, upstream: Sequence["Dataset"]) -> Self:
        return replace(self, fleet=self.fleet.with_upstream(upstream))

    def goal(self) -> Goal:
        return {"simulations": self.simulations}

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return self.simulations

    def samples(self, done: int) -> int:
        return done

    def estimated_seconds(self, chunk: int) -> float:
        return 0.3 + 1e-4 * min(self.fleet.records, 10_000)

    def _simulated(self, design: Panel, truth: Floats, generator: np.random.Generator) -> Visits:
        from preposterior_kernels.fleet.simulation import GONE, visit

        visits, spans, chain = self.fleet.visits, design.spans, design.model.chain
        assert visits is not None
        rates, repair = design.parameters.natural(truth)
        intensities, exact = (
            chain.generator(rates.reshape(design.parameters.shape)),
            np.isin(range(len(chain.states)), chain.exact),
        )
        process = intensities, chain.maintenance(repair), float(chain.every), np.array(chain.breaks, float), exact
        origin = np.where((np.diff(spans.unit, prepend=-1) != 0) | design.model.marginal, spans.before, -1)
        found, time = visits.found.copy(), visits.time.copy()
        found[spans.visit], time[spans.visit] = visit(
            generator, *process, spans.group, spans.since, spans.until, origin
        )
        kept = found != GONE
        return visits._replace(unit=visits.unit[kept], time=time[kept], found=found[kept], group=visits.group[kept])

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        design, generator = self.fleet.panel(), np.random.default_rng([chunk, self.seed])
        truth, model = design.parameters.drawn(generator), replace(self.fleet.model, marginal=self.marginal)
        visits = self._simulated(design, truth, generator)
        panel = Panel(model, intervals(model, visits), len(visits.groups))
        chain = nuts.sample(panel.density(self.weight * panel.counts), panel.guess, (RANKS - 1) * _THINNING, generator)
        rates, repairs = panel.parameters.natural(np.vstack([truth, chain.draws[::_THINNING]]))
        # The likelihood's own rank catches faults that those of single parameters miss, such as ignoring the data.
        fits = [panel.counts @ terms for _, terms in panel.predictions(rates, repairs)]
        tested = np.column_stack([rates.reshape(RANKS, -1), repairs[:, panel.parameters.rivals > 1], fits])
        ranks = (tested[1:] < tested[0]).sum(axis=0) + generator.integers((tested == tested[0]).sum(axis=0))
        return {"ranks": ranks[None], "diverged": np.array(int(chain.diverging.any()))}

    def merge(self, earlier: Sums, later: Sums) -> Sums:
        return {
            "ranks": np.concatenate([earlier["ranks"], later["ranks"]]),
            "diverged": earlier["diverged"] + later["diverged"],
        }

    def finish(self, sums: Sums, done: int) -> Result:
        chain, ranks = self.fleet.model.chain, sums["ranks"]
        outcomes = zip(chain.labels(chain.outcomes), self.fleet.panel().parameters.rivals, strict=True)
        names = [
            *(f"rate {x}" for x in rate_names(self.fleet)),
            *(f"repair {x}" for x, rivals in outcomes if rivals > 1),
        ]
        histogram = np.array([np.bincount(each * BINS // RANKS, minlength=BINS) for each in ranks.T])
        chances = uniformity(ranks)
        found = {
            "rank": Variable(("simulation", "parameter"), ranks),
            "histogram": Variable(("parameter", "bin"), histogram),
            "p_value": Variable(("parameter",), chances),
            "calibrated": Variable((), np.array(chances.min() * len(chances) >= ALARM)),
            "diverged": Variable((), np.asarray(sums["diverged"])),
        }
        labels: dict[str, tuple[Label, ...]] = {
            "parameter": (*names, "log likelihood"),
            "bin": tuple(range(1, BINS + 1)),
        }
        return Result(labels | {"simulation": tuple(range(1, done + 1))}, found)
