"""The `monte-carlo` method: histories by discrete events, and stationary states drawn from their probabilities.

An average over a history would be biased by its start, however long it ran.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.importance import cycles
from preposterior.analyses.importance.measures import Repairable
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Sums
from preposterior.estimation.jackknife import REPLICATES, jackknife, leave_one_out
from preposterior.estimation.sample_sizes import ChunkSizes, power_below
from preposterior.estimation.simulation import SimulationJob
from preposterior.model.distributions import Distribution
from preposterior.model.survey import survey

if TYPE_CHECKING:
    from preposterior_kernels.importance.cycles import Memo


def events(question: Repairable) -> float:
    """Roughly how many there are in one history."""
    typical = [
        each.prior_shapes / each.prior_rates if cycles.is_uncertain(each) else None for each in question.components
    ]
    lengths = [cycles.mean_stays(*pair).sum() for pair in zip(question.components, typical, strict=True)]
    horizon = max(question.times, default=0)
    return sum(each.states * horizon / float(length) for each, length in zip(question.components, lengths, strict=True))


def _memo(question: Repairable) -> "Memo":
    from preposterior_kernels.importance.cycles import Memo

    shape, slots = question.system.program.capacity.shape, power_below(2**17 / question.width)
    keys = np.random.PCG64(0).random_raw(math.prod(shape)).reshape(shape)
    return Memo(keys, np.zeros(slots, np.uint64), np.empty((slots, question.width)))


def sampled_rows(question: Repairable, probabilities: Sequence[Floats], span: range, seed: int) -> Floats:
    """Sums (replicate, measure) over Sobol points, given each component's probabilities (…, state)."""
    from preposterior_kernels.importance.cycles import add_states
    from preposterior_kernels.numerics import sobol

    count, system = len(probabilities), question.system
    points = sobol.uniforms(sobol.directions(count), sobol.scrambles(seed, 0, count, REPLICATES), span.start, len(span))
    found = [
        (each.cumsum(axis=-1)[..., :-1] < points[:, k, :, None]).sum(axis=-1) for k, each in enumerate(probabilities)
    ]
    out = np.zeros((REPLICATES, question.width))
    add_states(system.program, system.best, question.thresholds, _memo(question), np.stack(found, axis=-1), out)
    return out


def _parameters(sojourn: Distribution) -> tuple[int, float, float]:
    """The family, shape and scale that `preposterior_kernels.numerics.streams.sojourn` takes."""
    from preposterior_kernels.numerics import streams

    a, b = sojourn.parameters[0], sojourn.parameters[-1]
    own = {"gamma": lambda: (a, 1 / b), "lognormal": lambda: (b, math.exp(a)), "uniform": lambda: (a, b - a)}
    return getattr(streams, sojourn.family.upper()), *own.get(sojourn.family, lambda: (a, b))()


@dataclass(frozen=True, kw_only=True)
class SimulatedImportance(SimulationJob):
    question: Repairable

    @property
    def main_variables(self) -> tuple[str, ...]:
        return ("importance" if self.question.times else "stationary_importance",)

    @cached_property
    def chunk_sizes(self) -> ChunkSizes:
        return ChunkSizes(32, power_below(2**13 / len(self.question.components) ** 1.5))

    @cached_property
    def _sample_seconds(self) -> float:
        count = len(self.question.components)
        return 1e-8 * (events(self.question) + (len(self.question.times) + 2) * count * (1 if count < 8 else 10))

    def estimated_seconds(self, chunk: int) -> float:
        return REPLICATES * len(self.chunk_sizes.span(chunk)) * self._sample_seconds + 1e-3

    def _rates(self, generator: np.random.Generator, size: tuple[int, int]) -> dict[str, Floats]:
        """Each history keeps the rates that it draws."""
        group = self.question.uncertain
        rates = {
            x.name: generator.standard_gamma(x.prior_shapes, (*size, len(x.priors))) / x.prior_rates for x in group
        }
        return rates | cycles.joint_draws(group, generator.random((cycles.sources(group), *size)))

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        question, span, generator = (
            self.question,
            self.chunk_sizes.span(chunk),
            np.random.default_rng([chunk, self.seed]),
        )
        seeds = generator.bit_generator.random_raw((REPLICATES, len(span)))
        rates = self._rates(generator, seeds.shape)
        probabilities = [cycles.stationary(each, rates.get(each.name)) for each in question.components]
        stationary = sampled_rows(question, probabilities, span, self.seed)
        return {"rows": np.concatenate([self._histories(seeds, rates), stationary[:, None]], axis=1)}

    def _histories(self, seeds: NDArray[np.uint64], rates: Mapping[str, Floats]) -> Floats:
        from preposterior_kernels.importance.cycles import add_histories

        question, system = self.question, self.question.system
        out = np.zeros((REPLICATES, len(question.times), question.width))
        if not question.times:
            return out
        # The states of an uncertain component are left as family 0, which is exponential.
        table = np.zeros((3, *system.program.capacity.shape))
        for k, each in enumerate(question.components):
            table[:, k, : len(each.sojourns)] = np.transpose([_parameters(own) for own in each.sojourns])
        scale = np.tile(table[2], (*seeds.shape, 1, 1))
        for k, each in enumerate(question.components):
            if each.name in rates:
                scale[..., k, 1 : each.states] = cycles.mean_stays(each, rates[each.name])[..., 1:]
        stays = table[0].astype(np.int64), table[1], scale
        times = np.array(question.times, float)
        add_histories(system.program, system.best, question.thresholds, _memo(question), *stays, seeds, times, out)
        return out

    def estimate(self, sums: Sums, done: int) -> Result:
        question, samples = self.question, self.samples(done)
        counts = leave_one_out(np.full((REPLICATES, 1, 1), samples / REPLICATES))
        # What is too rare to have been seen has no spread, so one sample's effect is added to every error.
        spread = survey(question.system).high - survey(question.system).low
        effect = np.array([spread, *[1, 1, spread, spread] * len(question.components), *[1] * len(question.levels)])
        floor = (np.array([*question.times, 1]) > 0)[:, None] * effect / samples
        return question.result(jackknife(leave_one_out(sums["rows"]) / counts).at_least(floor), samples)
