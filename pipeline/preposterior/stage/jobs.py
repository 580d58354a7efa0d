"""The two jobs that run an `Analysis`: one calls its `compute`, and one averages its `sample`."""

import traceback
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np

from preposterior.arrays import Floats
from preposterior.engine.class_code import ClassCode
from preposterior.engine.locality import is_in_project
from preposterior.engine.protocol import Job, Label, ReadsUpstream, Reference, Result, Sums, Variable
from preposterior.errors import AnalysisError, RunError
from preposterior.estimation.sample_sizes import ChunkSizes
from preposterior.estimation.simulation import SimulationJob
from preposterior.stage.returned import ERROR_SUFFIX, Declaration, check_returned

if TYPE_CHECKING:
    from xarray import Dataset

    from preposterior.stage.analysis import Analysis
    from preposterior.stage.built_in import Computed

# The cost of a user's code is not known. These guesses set only how its chunks compare with each other.
_SECONDS_PER_CALL = 3e-5
_SECONDS_PER_SAMPLE = 3e-8


class Settings(ReadsUpstream):
    """The settings of one cell, in a form that can be hashed and pickled. A subclass is a frozen dataclass."""

    @abstractmethod
    def instance(self, kind: type[Any]) -> "Analysis":
        """Make the analysis that has these settings. This runs on a worker."""

    def estimated_seconds(self) -> float | None:
        """Return the rough cost of `compute`, if it is known."""
        return None


class Question(Protocol):
    """All that the method of a `Computed` analysis reads. It is a frozen dataclass, and its fields make the key."""

    def references(self) -> tuple[Reference, ...]: ...

    def with_upstream(self, datasets: Sequence["Dataset"]) -> Self: ...

    def estimated_seconds(self) -> float: ...


@dataclass(frozen=True)
class QuestionSettings(Settings):
    """The settings of a `Computed` analysis.

    The module of this class is in the job's key, with all that it imports. So it cannot stand beside `Computed`, whose
    module imports all the code that checks a study.
    """

    question: Question

    def references(self) -> tuple[Reference, ...]:
        return self.question.references()

    def with_upstream(self, datasets: Sequence["Dataset"]) -> Self:
        return replace(self, question=self.question.with_upstream(datasets))

    def estimated_seconds(self) -> float:
        return self.question.estimated_seconds()

    def instance(self, kind: type[Any]) -> "Analysis":
        analysis: Computed = kind.model_construct()
        analysis._question = self.question
        return analysis


@dataclass(frozen=True, kw_only=True)
class AnalysisJob(Job):
    """What both jobs hold: a class, the settings to make it with, and what it must return."""

    code: ClassCode
    settings: Settings
    declaration: Declaration
    seed: int

    def references(self) -> tuple[Reference, ...]:
        return self.settings.references()

    def with_upstream(self, datasets: Sequence["Dataset"]) -> Self:
        return replace(self, settings=self.settings.with_upstream(datasets))

    def knows_its_cost(self) -> bool:
        return self.settings.estimated_seconds() is not None

    def _call(self, method: str, chunk: int, *arguments: object) -> object:
        """Call a method of a fresh instance, so that no chunk can leave anything behind for another."""
        kind = self.code.parcel.open()
        rng = np.random.default_rng([chunk, self.seed])
        with reporting_own_lines():
            return getattr(self.settings.instance(kind), method)(rng, *arguments)


@contextmanager
def reporting_own_lines() -> Iterator[None]:
    """Turn an exception into an AnalysisError whose traceback starts at the user's first line."""
    try:
        yield
    except RunError:
        raise
    except (Exception, SystemExit) as error:
        raise AnalysisError(f"{type(error).__name__}: {error}", own_traceback(error)) from error


def own_traceback(error: BaseException) -> str:
    """Format an exception without the frames that lead to the user's code. One that has no such code is kept whole."""
    start = error.__traceback__
    while start is not None:
        module = start.tb_frame.f_globals.get("__name__", "")
        if not is_in_project(module) and not module.startswith(("contextlib", "importlib", "pydantic.")):
            break
        start = start.tb_next
    return "".join(traceback.format_exception(type(error), error, start or error.__traceback__))


@dataclass(frozen=True, kw_only=True)
class ComputeJob(AnalysisJob):
    """One call of `Analysis.compute`. Its only chunk holds the values, the labels and the warnings."""

    def estimated_seconds(self, chunk: int) -> float:
        return self.settings.estimated_seconds() or _SECONDS_PER_CALL

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        returned = self._call("compute", chunk)
        arrays, labels = check_returned(returned, self.declaration, "compute")
        sums = {f"values.{name}": array for name, array in arrays.items()}
        declared_labels = dict(self.declaration.labels)
        sums |= {f"labels.{name}": np.array(labels[name]) for name in labels if name not in declared_labels}
        warnings = getattr(returned, "attrs", {}).get("warnings", ())
        if warnings:
            sums["warnings"] = np.array(warnings, dtype=str, ndmin=1)
        return sums

    def finish(self, sums: Sums, done: int) -> Result:
        labels = dict(self.declaration.labels)
        variables = {}
        for name, dimensions in self.declaration.dimensions:
            for dimension in dimensions:
                if dimension not in labels:
                    labels[dimension] = tuple(sums[f"labels.{dimension}"].tolist())
            for variable in (name, name + ERROR_SUFFIX):
                if f"values.{variable}" in sums:
                    variables[variable] = Variable(dimensions, sums[f"values.{variable}"])
        warnings = tuple(sums["warnings"].tolist()) if "warnings" in sums else ()
        return Result(labels, variables, warnings=warnings)


@dataclass(frozen=True, kw_only=True)
class SampleJob(AnalysisJob, SimulationJob):
    """The mean of the rows of `Simulation.sample`, with its standard error.

    Each chunk is one call. For each output it gives the mean m of its n rows, and the sum S of their squared
    deviations from m. Chunks are merged by the formulas of Chan, Golub and LeVeque (1979), which do not cancel when
    the mean is large:

        n = n₁ + n₂,   m = m₁ + (m₂ − m₁) n₂ / n,   S = S₁ + S₂ + (m₂ − m₁)² n₁ n₂ / n.

    The standard error of the mean is √(S / (n (n − 1))).
    """

    @property
    def main_variables(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.declaration.dimensions)

    @property
    def chunk_sizes(self) -> ChunkSizes:
        """The calls take 32, 32, 64, … and at most 8,192 rows. No setting changes that, so all cells share streams."""
        return ChunkSizes(first=1, largest=256)

    @property
    def first_round(self) -> int:
        return 1024

    def _rows(self, chunk: int) -> int:
        return self.samples(chunk + 1) - self.samples(chunk)

    def estimated_seconds(self, chunk: int) -> float:
        return _SECONDS_PER_CALL + _SECONDS_PER_SAMPLE * self._rows(chunk)

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        count = self._rows(chunk)
        arrays, _ = check_returned(self._call("sample", chunk, count), self.declaration, "sample", rows=count)
        sums = {"count": np.array(float(count))}
        for name, rows in arrays.items():
            with np.errstate(invalid="ignore", over="ignore"):
                mean = np.asarray(rows.mean(axis=0, dtype=float))
                sums[f"mean.{name}"] = mean
                sums[f"squares.{name}"] = np.asarray(np.square(rows - mean).sum(axis=0))
            sums[f"is_event.{name}"] = np.array(rows.dtype == bool)
        if chunk == 0 and not self._repeats(arrays):
            sums["is_unrepeatable"] = np.array(True)
        return sums

    def _repeats(self, first_rows: Mapping[str, Floats]) -> bool:
        """Return whether the first chunk, which is short, gives the same rows again."""
        expected = {name: rows.copy() for name, rows in first_rows.items()}
        count = self._rows(0)
        again, _ = check_returned(self._call("sample", 0, count), self.declaration, "sample", rows=count)
        return all(np.array_equal(rows, again[name], equal_nan=True) for name, rows in expected.items())

    def merge(self, earlier: Sums, later: Sums) -> Sums:
        count = earlier["count"] + later["count"]
        later_share = later["count"] / count
        merged = {**earlier, "count": np.asarray(count)}
        for name in self.main_variables:
            earlier_mean = earlier[f"mean.{name}"]
            later_mean = later[f"mean.{name}"]
            if earlier_mean.shape != later_mean.shape:
                raise RunError(
                    f"sample returned the output {name!r} with rows of the shape {earlier_mean.shape} in one call, "
                    f"and {later_mean.shape} in another."
                )
            with np.errstate(invalid="ignore", over="ignore"):
                gap = later_mean - earlier_mean
                between_chunks = gap**2 * earlier["count"] * later_share
                # An infinite mean has no gap to take, but a sum keeps it infinite.
                merged_mean = np.where(np.isfinite(gap), earlier_mean + gap * later_share, earlier_mean + later_mean)
                squares = earlier[f"squares.{name}"] + later[f"squares.{name}"] + between_chunks
            merged[f"mean.{name}"] = merged_mean
            merged[f"squares.{name}"] = np.asarray(squares)
            merged[f"is_event.{name}"] = np.asarray(earlier[f"is_event.{name}"] & later[f"is_event.{name}"])
        return merged

    def estimate(self, sums: Sums, done: int) -> Result:
        count = self.samples(done)
        labels: dict[str, tuple[Label, ...]] = dict(self.declaration.labels)
        variables = {}
        warnings = []
        if "is_unrepeatable" in sums:
            warnings.append(
                "sample gave other rows when it was called again with the same rng, so these results cannot be "
                "repeated. Take all random numbers from rng, and keep no state."
            )
        for name, dimensions in self.declaration.dimensions:
            mean = sums[f"mean.{name}"]
            for dimension, size in zip(dimensions, mean.shape, strict=True):
                labels.setdefault(dimension, tuple(range(size)))
            variables[name] = Variable(dimensions, mean)
            variables[name + ERROR_SUFFIX] = Variable(dimensions, _standard_error(name, sums, count))
            if not np.isfinite(mean).all():
                warnings.append(f"Some samples of {name} are NaN or infinite, and so is their mean.")
        variables["samples"] = Variable((), np.array(count))
        return Result(labels, variables, warnings=tuple(warnings))


def _standard_error(name: str, sums: Mapping[str, Floats], count: int) -> Floats:
    """An event that was never seen, or always, is not thereby certain. It gets the effect of one sample, 1 / n."""
    error = np.sqrt(sums[f"squares.{name}"] / (count * (count - 1.0)))
    if sums[f"is_event.{name}"]:
        error = np.maximum(error, 1 / count)
    return np.asarray(error)
