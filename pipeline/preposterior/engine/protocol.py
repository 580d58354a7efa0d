"""All that the engine knows of an analysis: the `Job` that it runs, and the `Result` that it stores."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from preposterior.caveats import Caveat

Label = str | int | float | bool
# What a chunk returns, by name. By default the arrays of successive chunks are added.
Sums = dict[str, NDArray[Any]]
# The settings that say only how far a job goes, such as its number of samples.
Goal = Mapping[str, float]


class Variable(NamedTuple):
    """An array with a name for each of its axes."""

    dimensions: tuple[str, ...]
    values: NDArray[Any]


@dataclass(frozen=True)
class Result:
    """The labelled arrays of one cell. It is like an xarray dataset, but takes only microseconds to make.

    `labels` has the labels of each dimension, and `coordinates` has any further ones, such as the states' names.
    """

    labels: Mapping[str, tuple[Label, ...]]
    variables: Mapping[str, Variable]
    coordinates: Mapping[str, Variable] = field(default_factory=dict)
    warnings: tuple[Caveat, ...] = ()

    def without_values(self) -> "Result":
        """Return a copy whose variables have their dimensions and types, but take no memory."""
        variables = {
            name: Variable(dimensions, np.empty(0, values.dtype))
            for name, (dimensions, values) in self.variables.items()
        }
        return replace(self, variables=variables)


class Job(ABC):
    """A piece of work that is cached as a whole. It is a frozen dataclass, and must pickle.

    A job consists of numbered chunks. The engine merges their sums in order, and then has the job finish them.

    A chunk must be a pure function of the job's fields, its number and the broadcast. It must not depend on the
    goal, so that a job that goes further can start from the sums of one that stopped earlier. The job's key is derived
    from its fields and from the code of their types, as `engine.keys.inputs` describes.
    """

    @abstractmethod
    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        """Compute the sums of one chunk. This runs on a worker."""

    def merge(self, earlier: Sums, later: Sums) -> Sums:
        """Add the next chunk's sums to those so far, changing neither. A name that only one has is kept."""
        merged = dict(earlier)
        for name, values in later.items():
            merged[name] = earlier[name] + values if name in earlier else values
        return merged

    def add_chunks(self, sums: Sums | None, chunks: range, broadcast: Sums) -> Sums:
        """Compute some consecutive chunks, and merge them in order into the `sums` of those before, if there are any.

        A job may do this in a quicker way, if that changes neither `sums` nor any bit of the answer.
        """
        for chunk in chunks:
            latest = self.compute_chunk(chunk, broadcast)
            sums = latest if sums is None else self.merge(sums, latest)
        assert sums is not None
        return sums

    @abstractmethod
    def finish(self, sums: Sums, done: int) -> Result:
        """Turn the merged sums of the first `done` chunks into the result."""

    def batch_key(self) -> Hashable | None:
        """Return what this job has in common with those that `compute_batch` can take, or None if it takes none.

        Jobs with the same key have the same chunks and costs. Their results differ only in some variables' values.
        """
        return None

    def compute_batch(self, jobs: Sequence[Self]) -> Mapping[str, NDArray[Any]]:
        """Compute some jobs that have this one's `batch_key` from start to end, more quickly than one by one.

        Return the values of each variable in which they may differ from this one, along a first axis over the jobs.
        They must have the bits that `add_chunks` and `finish` would give.
        """
        raise NotImplementedError

    @abstractmethod
    def estimated_seconds(self, chunk: int) -> float:
        """Return a chunk's rough cost, by which cheap chunks are packed into one task. It never affects a result."""

    def knows_its_cost(self) -> bool:
        """Return whether `estimated_seconds` means anything. If it does not, the engine times the first chunks."""
        return True

    def own_code(self) -> tuple[str, ...]:
        """Name the sources of the user's code that it runs, if it runs any. The files that this reads are watched."""
        return ()

    def outline(self) -> Result:
        """Return what is known of its result before it is computed: a store with no finished cell has no more."""
        return Result({}, {})

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        """Return how many chunks in all are known to be needed, when `sums` holds the first `done`.

        The job is complete when the answer is `done`.
        """
        return 1

    def is_adaptive(self) -> bool:
        """Return whether `chunks_needed` may grow once it has seen some sums."""
        return False

    def is_open_ended(self) -> bool:
        """Return whether only its sums can tell how many chunks it needs. Its estimated cost is then a lower bound."""
        return "precision" in self.goal()

    def broadcast(self, sums: Sums) -> Sums:
        """Return what later chunks need of the sums so far. It may change only when `chunks_needed` grows."""
        return {}

    def goal(self) -> Goal:
        """Return the settings that say only how far to go. Their fields are marked as outside the key."""
        return {}

    def can_resume_from(self, goal: Goal, done: int) -> bool:
        """Return whether a fresh run would pass through the sums that a run towards `goal` had after `done` chunks."""
        return goal == self.goal() or done <= self.chunks_needed(None, 0)

    def samples(self, done: int) -> int:
        """Return the number of samples in the first `done` chunks."""
        return 0
