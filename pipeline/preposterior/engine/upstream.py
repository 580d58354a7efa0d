"""How a job gets the results of other stages. Such a job is built only once those stages have run.

A run must be planned before then. So each value that a job awaits has a stand-in, such as a fit with no draws. The job
that is built from the stand-ins gives the key and the estimates, and is never computed.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeVar

from preposterior.engine.protocol import Job, Label
from preposterior.key_marks import OUTSIDE_KEY

if TYPE_CHECKING:
    from xarray import Dataset

Value = TypeVar("Value")


@dataclass(frozen=True)
class Reference:
    """The part of another stage's results that a job reads.

    `at` fixes some parameters of that stage's sweep, and the others remain as dimensions. A `presented` reference
    gives the cells as the store has them. Any other gives them as they were computed, before their view.

    A reference is not itself in the job's key. The keys of the cells that it picks are, so renaming a stage or adding
    to its sweep reruns none of its readers.
    """

    stage: Annotated[str, OUTSIDE_KEY]
    at: Annotated[tuple[tuple[str, Label], ...], OUTSIDE_KEY] = ()
    presented: bool = False
    # If there are any, only these variables are read.
    variables: tuple[str, ...] = ()


Datasets = Mapping[Reference, "Dataset"]


class Awaited(ABC, Generic[Value]):
    """A value that is made from the results of other stages. It is a frozen dataclass, whose fields are in the key."""

    @abstractmethod
    def references(self) -> tuple[Reference, ...]:
        """Return what it reads of other stages."""

    @abstractmethod
    def value(self, datasets: Datasets) -> Value:
        """Return the value, given a dataset for each of the `references`. With no datasets, return its stand-in."""


@dataclass(frozen=True)
class Known(Awaited[Value]):
    """A value that waits for nothing, and so is its own stand-in."""

    known: Annotated[Value, OUTSIDE_KEY]

    def references(self) -> tuple[Reference, ...]:
        return ()

    def value(self, datasets: Datasets) -> Value:
        return self.known


@dataclass(frozen=True, eq=False)
class Deferred:
    """A job that `build` makes from the values that are `awaited`. The `planned` one is made from their stand-ins.

    The code of `build` is in no key. So it may pass the values on, but must not compute with them.
    """

    planned: Job
    awaited: tuple[Awaited[Any], ...]
    build: Annotated[Callable[..., Job], OUTSIDE_KEY]


def job_from(build: Callable[..., Job], *awaited: Awaited[Any]) -> Job | Deferred:
    """Return the job that `build` makes from some values. It is deferred if any of those reads another stage."""
    planned = build(*(each.value({}) for each in awaited))
    unknown = any(each.references() for each in awaited)
    return Deferred(planned, awaited, build) if unknown else planned


def planned(job: Job | Deferred) -> Job:
    """Return the job by which a run is planned."""
    return job.planned if isinstance(job, Deferred) else job


def references_of(job: Job | Deferred) -> tuple[Reference, ...]:
    """Return what a job reads of other stages."""
    if not isinstance(job, Deferred):
        return ()
    return tuple(reference for each in job.awaited for reference in each.references())


def built(job: Job | Deferred, read: Callable[[Reference], "Dataset"]) -> Job:
    """Return the job to compute, once the stages that it reads have run."""
    if not isinstance(job, Deferred):
        return job
    datasets = {reference: read(reference) for reference in references_of(job)}
    return job.build(*(each.value(datasets) for each in job.awaited))
