"""How a simulation is cut into chunks, and when it has had enough of them."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from preposterior.analyses.jackknife import REPLICATES
from preposterior.engine.protocol import Goal, Job, Result, Sums


def power_below(number: float) -> int:
    return 1 << max(int(number).bit_length() - 1, 0)


def power_above(number: float) -> int:
    return 1 << max(int(np.ceil(number)) - 1, 0).bit_length()


@dataclass(frozen=True)
class Effort:
    """A number of samples, or a relative standard error to reach within that number."""

    samples: int
    precision: float | None = None


@dataclass(frozen=True)
class Ladder:
    """Chunks of `first`, `first`, 2 `first`, … points in each replicate, and then of `largest`.

    Every power of two is a boundary. So more samples add to the same chunks in the same order as a fresh run
    would, and give the same bits.
    """

    first: int
    largest: int

    @property
    def _doublings(self) -> int:
        return max(self.largest // self.first, 1).bit_length()

    def points(self, chunks: int) -> int:
        if chunks <= self._doublings:
            return (self.first << chunks) // 2 if chunks else 0
        return (chunks - self._doublings + 1) * max(self.largest, self.first)

    def span(self, chunk: int) -> range:
        return range(self.points(chunk), self.points(chunk + 1))

    def chunks(self, points: int) -> int:
        """The fewest chunks that hold so many points."""
        if points <= max(self.largest, self.first):
            return power_above(points / self.first).bit_length()
        return self._doublings - 1 - (-points // max(self.largest, self.first))


@dataclass(frozen=True, kw_only=True)
class Simulation(Job):
    """A job whose chunks lengthen all the replicates. With a precision, it doubles them until that is met."""

    effort: Effort
    seed: int

    @property
    def main_variable(self) -> str:
        """What a precision is asked of."""
        return "loss"

    @property
    @abstractmethod
    def ladder(self) -> Ladder: ...

    @property
    def first_round(self) -> int:
        """The fewest samples on which a precision is judged."""
        return 2**14

    @abstractmethod
    def estimate(self, sums: Sums, done: int) -> Result: ...

    def rounded(self, samples: int) -> int:
        """The chunks that give at least so many samples. Sobol points are at their best in powers of two."""
        return self.ladder.chunks(power_above(samples / REPLICATES))

    def samples(self, done: int) -> int:
        return REPLICATES * self.ladder.points(done)

    def goal(self) -> Goal:
        samples = self.samples(self.rounded(self.effort.samples))
        return {"samples": samples} | ({"precision": self.effort.precision} if self.effort.precision else {})

    def open_ended(self) -> bool:
        return self.effort.precision is not None

    def passes(self, goal: Goal, done: int) -> bool:
        if self.effort.precision and goal.get("precision", 0) >= self.effort.precision:
            return done <= self.rounded(self.effort.samples)
        return done <= self.wanted(None, 0)

    def wanted(self, sums: Sums | None, done: int) -> int:
        most = self.rounded(self.effort.samples)
        if self.effort.precision is None:
            return most
        points = self.ladder.points(done)
        stop = min(self.ladder.chunks(power_above(max(points, self.first_round // REPLICATES))), most)
        if sums is None or done < stop or done == most:
            return stop
        if self._relative_error(self.estimate(sums, done)) <= self.effort.precision:
            return done
        return min(self.ladder.chunks(2 * points), most)

    def finish(self, sums: Sums, done: int) -> Result:
        result = self.estimate(sums, done)
        if self.effort.precision is None or (error := self._relative_error(result)) <= self.effort.precision:
            return result
        warning = (
            f"The precision of {self.effort.precision:g} was not reached within the cap: the relative standard "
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
