"""The base of every job that simulates until it has a number of samples, or a precision."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from preposterior.engine.protocol import Goal, Job, Result, Sums
from preposterior.estimation.jackknife import REPLICATES
from preposterior.estimation.sample_sizes import ChunkSizes, SampleSize, power_above


@dataclass(frozen=True, kw_only=True)
class SimulationJob(Job):
    """A job whose chunks lengthen all the replicates. With a precision, it doubles them until that is met."""

    sample_size: SampleSize
    seed: int

    @property
    def main_variable(self) -> str:
        """What a precision is asked of."""
        return "loss"

    @property
    @abstractmethod
    def chunk_sizes(self) -> ChunkSizes: ...

    @property
    def first_round(self) -> int:
        """The fewest samples on which a precision is judged."""
        return 2**14

    @abstractmethod
    def estimate(self, sums: Sums, done: int) -> Result: ...

    def rounded(self, samples: int) -> int:
        """The chunks that give at least so many samples. Sobol points are at their best in powers of two."""
        return self.chunk_sizes.chunks(power_above(samples / REPLICATES))

    def samples(self, done: int) -> int:
        return REPLICATES * self.chunk_sizes.points(done)

    def goal(self) -> Goal:
        samples = self.samples(self.rounded(self.sample_size.samples))
        return {"samples": samples} | ({"precision": self.sample_size.precision} if self.sample_size.precision else {})

    def is_adaptive(self) -> bool:
        return self.sample_size.precision is not None

    def can_resume_from(self, goal: Goal, done: int) -> bool:
        if self.sample_size.precision and goal.get("precision", 0) >= self.sample_size.precision:
            return done <= self.rounded(self.sample_size.samples)
        return done <= self.chunks_needed(None, 0)

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        most = self.rounded(self.sample_size.samples)
        if self.sample_size.precision is None:
            return most
        points = self.chunk_sizes.points(done)
        stop = min(self.chunk_sizes.chunks(power_above(max(points, self.first_round // REPLICATES))), most)
        if sums is None or done < stop or done == most:
            return stop
        if self._relative_error(self.estimate(sums, done)) <= self.sample_size.precision:
            return done
        return min(self.chunk_sizes.chunks(2 * points), most)

    def finish(self, sums: Sums, done: int) -> Result:
        result = self.estimate(sums, done)
        if self.sample_size.precision is None or (error := self._relative_error(result)) <= self.sample_size.precision:
            return result
        warning = (
            f"The precision of {self.sample_size.precision:g} was not reached within the cap: the relative standard "
            f"error of {self.main_variable} is up to {error:.2g} after {self.samples(done):,} samples."
        )
        return replace(result, warnings=(*result.warnings, warning))

    def _relative_error(self, result: Result) -> float:
        values, errors = (result.variables[self.main_variable + end].values for end in ("", "_se"))
        sizes, known = np.abs(values), errors > 0
        # An estimate of 0 has no size of its own. If all are 0, nothing has been seen yet.
        sizes = np.where(sizes > 0, sizes, np.nanmax(sizes, initial=0))
        with np.errstate(divide="ignore"):
            return float(np.max(errors[known] / sizes[known], initial=0))
