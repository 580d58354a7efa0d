"""Reads the cluster file, which describes the jobs to ask a batch queue for."""

import datetime
import os
import re
import shlex
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from preposterior.engine.cluster.batch_queue import BatchQueue
from preposterior.engine.cluster.certificates import has_every_certificate
from preposterior.engine.cluster.job_scripts import argument_words, python_command
from preposterior.errors import InputError
from preposterior.study.checking import Problem, Table, Whole, shown
from preposterior.study.source import read_toml

_MOST_JOBS = 10_000
_WALLTIME = re.compile(r"(\d+-)?\d+(:\d*){0,2}(/[\w.-]+)?|UNLIMITED|INFINITE", re.IGNORECASE)
# dask-jobqueue takes these keys, but a run cannot. Each has the way out.
_REFUSED_KEYS = {
    "n_workers": "Give the number of jobs as `jobs`.",
    "asynchronous": "Remove it.",
    "extra": "Name it worker_extra_args.",
    "env_extra": "Name it job_script_prologue.",
    "job_extra": "Name it job_extra_directives.",
    "header_skip": "Name it job_directives_skip.",
}


def _name(text: str) -> str:
    if not text.isprintable() or re.search(r'["\\]', text):
        raise Problem(f"is {shown(text)}, but a directive cannot hold a line break, a double quote or a backslash.")
    return text


def _lines(written: object) -> object:
    """One text stands for a list of its lines."""
    lines = [written] if isinstance(written, str) else written
    if isinstance(lines, list) and all(isinstance(line, str) for line in lines):
        return [line for text in lines for line in text.splitlines() if line.strip()]
    return lines


def _words(written: object) -> object:
    """One text stands for a list of its words, as a shell would part them."""
    if not isinstance(written, str | list):
        return written
    words = shlex.split(written) if isinstance(written, str) else argument_words(map(str, written))
    return list(map(shlex.quote, words))


def _python(written: str) -> str:
    try:
        python_command(written)
    except ValueError:
        raise Problem(f"is {shown(written)}, which has a quote that is not closed.") from None
    return written


def _walltime(written: object) -> str:
    text = str(written)
    if not isinstance(written, str | int | datetime.time) or not _WALLTIME.fullmatch(text):
        raise Problem(f'is {shown(written)}, but should be a time as the queue writes it, such as "02:00:00".')
    return text


def _memory(written: object) -> object:
    from dask.utils import parse_bytes

    problem = Problem(f'is {shown(written)}, but should be a size with its unit, such as "32GB".')
    try:
        size = parse_bytes(written) if isinstance(written, str | int | float) else 0
    except (ValueError, OverflowError):
        raise problem from None
    if size < 10**6:
        raise problem
    return written


_Count = Annotated[Whole, Field(ge=1)]
_Name = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name), AfterValidator(_name)]
_Lines = Annotated[list[str], BeforeValidator(_lines)]


class _QueueTable(Table):
    """The keys of the cluster file that are checked here. dask-jobqueue checks any others."""

    kind: Literal["slurm", "pbs", "lsf", "sge"]
    jobs: Annotated[_Count, Field(le=_MOST_JOBS)] = 1
    cores: _Count | None = None
    processes: _Count | None = None
    job_cpu: _Count | None = None
    ncpus: _Count | None = None
    memory: Annotated[object, BeforeValidator(_memory)] = None
    walltime: Annotated[object, BeforeValidator(_walltime)] = None
    queue: _Name | None = None
    account: _Name | None = None
    project: _Name | None = None
    job_name: _Name | None = None
    log_directory: _Name | None = None
    local_directory: str | None = None
    shared_temp_directory: str | None = None
    python: Annotated[str, Field(min_length=1), AfterValidator(_python)] | None = None
    interface: str | None = None
    job_script_prologue: _Lines | None = None
    job_extra_directives: _Lines | None = None
    job_directives_skip: _Lines | None = None
    worker_extra_args: Annotated[list[str], BeforeValidator(_words)] | None = None
    scheduler_options: dict[str, object] | None = None
    protocol: Literal["tls", "tls://"] | None = None
    security: object = True


def read_queue(path: str | os.PathLike[str]) -> BatchQueue:
    """Read a cluster file. Every key but `kind`, `jobs` and `security` goes to dask-jobqueue. Raises InputError."""
    content = read_toml(Path(path))
    try:
        queue = _QueueTable.check({key: value for key, value in content.items() if key in _QueueTable.model_fields})
        _check_together(queue, content)
        tls = _tls(queue.security)
    except Problem as problem:
        raise InputError(f"{path}: {problem}") from None
    own_keys = ("kind", "jobs", "security")
    options = {key: dict(queue).get(key, value) for key, value in content.items() if key not in own_keys}
    if queue.log_directory:
        # A queue fills in neither in its directives.
        options["log_directory"] = os.path.expanduser(os.path.expandvars(queue.log_directory))  # noqa: PTH111
    return BatchQueue(queue.kind, queue.jobs, options, tls, os.fspath(path))


def _check_together(queue: _QueueTable, content: dict[str, Any]) -> None:
    for key, way_out in _REFUSED_KEYS.items():
        if key in content:
            raise Problem(f"cannot be used here. {way_out}", key)
    if queue.cores and queue.processes and queue.processes > queue.cores:
        raise Problem(f"is {queue.processes}, but each needs one of the {queue.cores} cores.", "processes")


def _tls(security: object) -> dict[str, Any]:
    """Return the user's own certificates, as arguments of Dask's `Security`."""
    from distributed import Security

    if security is True:
        return {}
    if not isinstance(security, dict):
        raise Problem(f"is {shown(security)}, but a run always uses TLS. Remove the key, or give a table.", "security")
    for key, file in security.items():
        if key.endswith(("_file", "_cert", "_key")) and not (isinstance(file, str) and os.path.isfile(file)):  # noqa: PTH113
            raise Problem("should be the path of a file that is there.", "security", key)
    try:
        is_complete = has_every_certificate(Security(**security))
    except (TypeError, ValueError) as error:
        raise Problem(f"is refused by Dask: {error}.", "security") from None
    if not is_complete:
        raise Problem("needs tls_ca_file, tls_scheduler_cert, tls_worker_cert and tls_client_cert.", "security")
    return security
