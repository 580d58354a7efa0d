"""The two jobs that run a user's `Analysis`: one calls its `compute`, and one averages its `sample`."""

import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from preposterior.arrays import Floats
from preposterior.caveats import Caveat
from preposterior.engine.keys.class_code import ClassCode
from preposterior.engine.keys.locality import is_in_project
from preposterior.engine.protocol import Job, Result, Sums, Variable
from preposterior.errors import AnalysisError, RunError
from preposterior.estimation.monte_carlo.sample_sizes import ChunkSizes
from preposterior.estimation.monte_carlo.simulation import SimulationJob
from preposterior.stage.one_call import OneCallJob
from preposterior.stage.own import randomness
from preposterior.stage.own.settings import OwnSettings
from preposterior.stage.returned import ERROR_SUFFIX, Declaration, Returned, check_returned, stored_labels

# The cost of a user's code is not known. These guesses set only how its chunks compare with each other.
_SECONDS_PER_CALL = 3e-5
_SECONDS_PER_SAMPLE = 3e-8


@dataclass(frozen=True, kw_only=True)
class AnalysisJob(Job):
    """What both jobs hold: a class, the settings to make it with, and what it must return."""

    code: ClassCode
    settings: OwnSettings
    declaration: Declaration
    seed: int

    def knows_its_cost(self) -> bool:
        return False

    def own_code(self) -> tuple[str, ...]:
        return self.code.sources

    def outline(self) -> Result:
        return self.declaration.outline()

    def _rng(self, chunk: int) -> np.random.Generator:
        return np.random.default_rng([chunk, self.seed])

    def _call(self, method: str, rng: np.random.Generator, *arguments: object) -> object:
        """Call a method of a fresh instance, so that no chunk can leave anything behind for another."""
        kind = self.code.parcel.open()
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
class ComputeJob(AnalysisJob, OneCallJob):
    """One call of `Analysis.compute`."""

    def estimated_seconds(self, chunk: int) -> float:
        return _SECONDS_PER_CALL

    def call(self) -> object:
        return self._call("compute", self._rng(0))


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

    def _sample(self, count: int, rng: np.random.Generator) -> Returned:
        return check_returned(self._call("sample", rng, count), self.declaration, "sample", rows=count)

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        count = self._rows(chunk)
        arrays, labels = randomness.checked_call(partial(self._sample, count), self._rng(chunk))
        sums = {"count": np.array(float(count))}
        for name, rows in arrays.items():
            with np.errstate(invalid="ignore", over="ignore"):
                mean = np.asarray(rows.mean(axis=0, dtype=float))
                sums[f"mean.{name}"] = mean
                sums[f"squares.{name}"] = np.asarray(np.square(rows - mean).sum(axis=0))
            sums[f"is_event.{name}"] = np.array(rows.dtype == bool)
            sums[f"pattern.{name}"] = randomness.pattern(rows)
            sums[f"likeness.{name}"] = np.zeros(4)
            sums[f"some_rows.{name}"] = randomness.some_rows(rows, chunk)
            sums[f"shift.{name}"] = np.zeros(2)
        found_dimensions = labels.keys() - dict(self.declaration.labels).keys()
        if found_dimensions:
            stored = stored_labels(self.declaration, labels)
            sums |= {f"labels.{name}": np.array(stored[name]) for name in sorted(found_dimensions)}
        if chunk == 0:
            randomness.check_first_call(arrays, partial(self._sample, count), self._rng(0), self._rng(1))
        return sums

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
            merged[f"pattern.{name}"] = later[f"pattern.{name}"]
            likeness = randomness.likeness(earlier[f"pattern.{name}"], later[f"pattern.{name}"])
            merged[f"likeness.{name}"] = earlier[f"likeness.{name}"] + likeness
            randomness.refuse_alike(name, merged[f"likeness.{name}"])
            merged[f"some_rows.{name}"] = later[f"some_rows.{name}"]
            shift = randomness.shift(earlier[f"some_rows.{name}"], later[f"some_rows.{name}"])
            merged[f"shift.{name}"] = earlier[f"shift.{name}"] + shift
            randomness.refuse_shifted(name, merged[f"shift.{name}"])
        for key in earlier:
            if key.startswith("labels.") and not np.array_equal(earlier[key], later[key]):
                raise RunError(
                    f"sample returned other labels of {key.removeprefix('labels.')} in one call than in another."
                )
        return merged

    def estimate(self, sums: Sums, done: int) -> Result:
        count = self.samples(done)
        labels = stored_labels(self.declaration, {})
        variables = {}
        warnings = []
        for name, dimensions in self.declaration.dimensions:
            mean = sums[f"mean.{name}"]
            for dimension in dimensions:
                if dimension not in labels:
                    labels[dimension] = tuple(sums[f"labels.{dimension}"].tolist())
            variables[name] = Variable(dimensions, mean)
            variables[name + ERROR_SUFFIX] = Variable(dimensions, _standard_error(name, sums, count))
            if not np.isfinite(mean).all():
                warnings.append(
                    Caveat(
                        "not-finite", "Some samples of {output} are NaN or infinite, and so is their mean.", output=name
                    )
                )
        variables["samples"] = Variable((), np.array(count))
        return Result(labels, variables, warnings=tuple(warnings))


def _standard_error(name: str, sums: Mapping[str, Floats], count: int) -> Floats:
    """An event that was never seen, or always, is not thereby certain. It gets the effect of one sample, 1 / n."""
    error = np.sqrt(sums[f"squares.{name}"] / (count * (count - 1.0)))
    if sums[f"is_event.{name}"]:
        error = np.maximum(error, 1 / count)
    return np.asarray(error)
