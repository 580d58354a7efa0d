"""Reads the cluster file, which describes the jobs to ask a batch queue for."""

import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from preposterior.engine.batch_queue import BatchQueue
from preposterior.errors import InputError
from preposterior.study.checking import Problem, Table, Whole
from preposterior.study.source import read_toml

_MOST_JOBS = 10_000


class _QueueTable(Table):
    """The keys of the cluster file that are checked here: the kind of queue, and how many jobs to ask it for."""

    kind: Literal["slurm", "pbs", "lsf", "sge"]
    jobs: Annotated[Whole, Field(ge=1, le=_MOST_JOBS)] = 1


def read_queue(path: str | os.PathLike[str]) -> BatchQueue:
    """Read a cluster file. Every key but `kind` and `jobs` goes to dask-jobqueue as it is. Raises InputError."""
    content, _ = read_toml(Path(path))
    queue_settings = {key: value for key, value in content.items() if key in _QueueTable.model_fields}
    jobqueue_options = {key: value for key, value in content.items() if key not in queue_settings}
    try:
        queue = _QueueTable.check(queue_settings)
    except Problem as problem:
        raise InputError(f"{path}: {problem}") from None
    return BatchQueue(queue.kind, queue.jobs, jobqueue_options, os.fspath(path))
