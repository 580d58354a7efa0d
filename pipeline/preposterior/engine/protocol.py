"""All that the engine knows of an analysis."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import NDArray

if TYPE_CHECKING:
    from xarray import Dataset

Label = str | int | float | bool
Sums = dict[str, NDArray[Any]]
Goal = Mapping[str, float]


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: NDArray[Any]


@dataclass(frozen=True)
class Result:
    """One cell's labelled arrays: a dataset that costs microseconds to make. `coordinates` are the secondary ones."""

    labels: Mapping[str, tuple[Label, ...]]
    variables: Mapping[str, Variable]
    coordinates: Mapping[str, Variable] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


class Job(ABC):
    """One cell's work: numbered chunks, whose sums are merged in order and then finished. It must pickle.

    A chunk is a pure function of the job's `inputs`, its number and the `broadcast`. It must not depend on the `goal`,
    so that a job that goes further can start from the sums of one that stopped earlier.
    """

    @abstractmethod
    def inputs(self) -> Mapping[str, object]:
        """All that the chunks read, named as the user would ("components.pump.prior").

        Values are bytes, or plain values whose `repr` is complete and stable.
        """

    def modules(self) -> tuple[str, ...]:
        """The modules that compute it. What they import from the project counts too."""
        return (type(self).__module__,)

    def with_upstream(self, upstream: Sequence["Dataset"]) -> "Job":
        """The job that computes, once it has the results of the stages that its cell reads, in that order."""
        return self

    def goal(self) -> Goal:
        """The settings that say only how far to go."""
        return {}

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        """How many chunks in all are known to be needed, with `done` of them in `sums`. The cell ends at `done`."""
        return 1

    def is_adaptive(self) -> bool:
        """Whether `wanted` may grow once it has seen the sums."""
        return False

    def can_resume_from(self, goal: Goal, done: int) -> bool:
        """Whether a fresh run would reach the sums that a run towards `goal` had after `done` chunks."""
        return goal == self.goal() or done <= self.chunks_needed(None, 0)

    def broadcast(self, sums: Sums) -> Sums:
        """What later chunks need of the sums. It may change only where `wanted` grows."""
        return {}

    def samples(self, done: int) -> int:
        """The samples in the first `done` chunks."""
        return 0

    @abstractmethod
    def estimated_seconds(self, chunk: int) -> float:
        """A rough cost, by which cheap chunks are packed into one task. It never affects a result."""

    @abstractmethod
    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums: ...

    def merge(self, earlier: Sums, later: Sums) -> Sums:
        """Join the sums so far with the next chunk's, changing neither. A name that only one has is kept."""
        return earlier | {name: earlier[name] + each if name in earlier else each for name, each in later.items()}

    @abstractmethod
    def finish(self, sums: Sums, done: int) -> Result: ...
