"""The cluster file, which describes the jobs to ask a batch queue for."""

import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from preposterior.engine.connections import BatchQueue
from preposterior.errors import InputError
from preposterior.study.checking import Problem, Table, Whole
from preposterior.study.source import read_toml


class _Queue(Table):
    kind: Literal["slurm", "pbs", "lsf", "sge"]
    jobs: Annotated[Whole, Field(ge=1, le=10_000)] = 1


def read_queue(path: str | os.PathLike[str]) -> BatchQueue:
    """Every key but `kind` and `jobs` goes to dask-jobqueue."""
    options, _ = read_toml(Path(path))
    try:
        given = _Queue.check({key: options.pop(key) for key in _Queue.model_fields if key in options})
    except Problem as problem:
        raise InputError(f"{path}: {problem}") from None
    return BatchQueue(given.kind, given.jobs, options, os.fspath(path))
