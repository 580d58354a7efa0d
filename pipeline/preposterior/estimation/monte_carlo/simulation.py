"""The base of every job that simulates until it has a number of samples, or has reached a precision."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import numpy as np

from preposterior.caveats import Caveat
from preposterior.engine.protocol import Goal, Job, Result, Sums
from preposterior.estimation.monte_carlo.jackknife import REPLICATES
from preposterior.estimation.monte_carlo.sample_sizes import ChunkSizes, SampleSize, power_above
from preposterior.key_marks import OUTSIDE_KEY


@dataclass(frozen=True, kw_only=True)
class SimulationJob(Job):
    """A job each of whose chunks adds points to all the replicates. It doubles them until any precision is met."""

    sample_size: Annotated[SampleSize, OUTSIDE_KEY]
    seed: int

    @property
    @abstractmethod
    def chunk_sizes(self) -> ChunkSizes:
        """How the points are cut into chunks."""

    @abstractmethod
    def estimate(self, sums: Sums, done: int) -> Result:
        """Return the estimates and their standard errors from the first `done` chunks."""

    @property
    def main_variables(self) -> tuple[str, ...]:
        """The variables that a precision is asked of."""
        return ("loss",)

    @property
    def first_round(self) -> int:
        """The fewest samples on which a precision is judged."""
        return 2**14

    def chunks_for(self, samples: int) -> int:
        """Return the chunks that give at least so many samples. Sobol points are at their best in powers of two."""
        return self.chunk_sizes.chunks(power_above(samples / REPLICATES))

    @cached_property
    def most_chunks(self) -> int:
        """The chunks that give the samples asked for, or the most that a precision may take."""
        return self.chunks_for(self.sample_size.samples)

    def samples(self, done: int) -> int:
        return REPLICATES * self.chunk_sizes.points(done)

    def goal(self) -> Goal:
        goal: dict[str, float] = {"samples": self.samples(self.most_chunks)}
        if self.sample_size.precision is not None:
            goal["precision"] = self.sample_size.precision
        return goal

    def is_adaptive(self) -> bool:
        return self.sample_size.precision is not None

    def can_resume_from(self, goal: Goal, done: int) -> bool:
        precision = self.sample_size.precision
        if precision is not None and goal.get("precision", 0) >= precision:
            # That run asked for no more precision than this one, so it stopped no later than this one will.
            return done <= self.most_chunks
        return done <= self.chunks_needed(None, 0)

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        most = self.most_chunks
        if self.sample_size.precision is None:
            return most
        points = self.chunk_sizes.points(done)
        points_at_next_judgement = power_above(max(points, self.first_round // REPLICATES))
        next_judgement = min(self.chunk_sizes.chunks(points_at_next_judgement), most)
        if sums is None or done < next_judgement or done == most:
            return next_judgement
        worst_error, _ = self._least_precise(self.estimate(sums, done))
        if worst_error <= self.sample_size.precision:
            return done
        return min(self.chunk_sizes.chunks(2 * points), most)

    def finish(self, sums: Sums, done: int) -> Result:
        result = self.estimate(sums, done)
        precision = self.sample_size.precision
        if precision is None:
            return result
        worst_error, variable = self._least_precise(result)
        if worst_error <= precision:
            return result
        warning = Caveat(
            "precision-not-reached",
            "The precision of {precision:g} was not reached within the cap: the relative standard error of "
            "{variable} is up to {error:.2g} after {samples:,} samples.",
            precision=precision,
            variable=variable,
            error=worst_error,
            samples=self.samples(done),
        )
        return replace(result, warnings=(*result.warnings, warning))

    def _least_precise(self, result: Result) -> tuple[float, str]:
        """Return the greatest relative standard error among the main variables, and the variable that has it."""
        return max((_relative_error(result, name), name) for name in self.main_variables)


def _relative_error(result: Result, name: str) -> float:
    """Return the greatest standard error ÷ |estimate| of a variable."""
    sizes = np.abs(result.variables[name].values)
    errors = result.variables[f"{name}_se"].values
    # An estimate of 0 has no size of its own, and is judged by the largest. If all are 0, nothing has been seen yet.
    sizes = np.where(sizes > 0, sizes, np.nanmax(sizes, initial=0))
    is_simulated = errors > 0
    with np.errstate(divide="ignore"):
        return float(np.max(errors[is_simulated] / sizes[is_simulated], initial=0))
