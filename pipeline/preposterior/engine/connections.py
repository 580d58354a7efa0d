"""The three ways to get a Dask client: a cluster on this machine, a running scheduler, or a batch queue.

Each way is a context manager that yields the client, and that closes whatever it started.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from preposterior.engine.cluster import patience, quiet_dask
from preposterior.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Client, SpecCluster

_JOBQUEUE_CLASSES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "lsf": "LSFCluster", "sge": "SGECluster"}
_LOOPBACK = "127.0.0.1"
_ANY_LOOPBACK_PORT = f"{_LOOPBACK}:0"
_CLOSING_SECONDS = 3
_ABOVE_EVERY_LOG_LEVEL = 100


def _without_dashboard() -> dict[str, object]:
    """Return the options of a scheduler that has no dashboard.

    Dask's HTTP servers start even without a dashboard, and by default they listen on every interface.
    """
    return {"dashboard": False, "dashboard_address": _ANY_LOOPBACK_PORT}


@contextmanager
def _client(target: "SpecCluster | str") -> Iterator["Client"]:
    """Connect to a cluster or to a scheduler's address. A failure to disconnect is ignored."""
    from distributed import Client

    client = Client(target, set_as_default=False, timeout=patience())
    try:
        yield client
    finally:
        with suppress(Exception):
            client.close(timeout=_CLOSING_SECONDS)


@contextmanager
def local(workers: int | None, *, processes: bool = False) -> Iterator["Client"]:
    """Start a cluster on this machine, with this many workers or else one for each core.

    The workers are threads by default, because the kernels release the GIL and a script then needs no main guard.
    """
    # `distributed` must load its defaults before `config.set` is called, or undoing that call would remove them.
    from dask import config
    from dask.system import CPU_COUNT
    from distributed import LocalCluster
    from threadpoolctl import threadpool_limits

    options = _local_options(workers or CPU_COUNT, processes)
    # In-process workers use no socket, but Dask looks up this machine's address to name them.
    warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")
    with (
        # Nobody sees the dashboard's profile, and sampling it takes the interpreter from the tasks.
        config.set({"distributed.worker.profile.enabled": False}),
        quiet_dask(),
        threadpool_limits(1),
        LocalCluster(**options) as cluster,
        _client(cluster) as client,
    ):
        try:
            yield client
        except KeyboardInterrupt:
            if not processes:
                # A worker would wait half a minute for tasks whose results nobody wants.
                for worker in list(cluster.workers.values()):
                    cluster.sync(worker.close, executor_wait=False)
            raise


def _local_options(count: int, processes: bool) -> dict[str, Any]:
    """Return LocalCluster's options for `count` processes with a thread each, or else for `count` threads."""
    layout: dict[str, object]
    if processes:
        layout = {"n_workers": count, "threads_per_worker": 1, "host": _LOOPBACK, "protocol": "tcp://"}
    else:
        layout = {"n_workers": 1, "threads_per_worker": count, "host": None, "protocol": "inproc://"}
    return {
        **layout,
        "processes": processes,
        "memory_limit": None,
        "scheduler_kwargs": _without_dashboard(),
        "worker_dashboard_address": _ANY_LOOPBACK_PORT,
        "silence_logs": _ABOVE_EVERY_LOG_LEVEL,
    }


@contextmanager
def scheduler(address: str) -> Iterator["Client"]:
    """Connect to a running scheduler. A `tls://` address takes its certificates from Dask's configuration."""
    with quiet_dask(), ExitStack() as stack:
        try:
            client = stack.enter_context(_client(address))
        except Exception as error:
            cause = error.__cause__ or error
            raise RunError(f"Cannot reach the scheduler at {address} within {patience():g} s: {cause}") from error
        yield client


@dataclass(frozen=True)
class BatchQueue:
    """A request for workers from a batch queue, which dask-jobqueue submits.

    `kind` is the queue's software, such as "slurm", and `jobs` is the number of jobs to submit. The `options` are those
    of dask-jobqueue's class for that kind. `source` says where the request was written, for use in messages.
    """

    kind: str
    jobs: int
    options: Mapping[str, Any]
    source: str

    def cluster(self) -> Any:
        """Return dask-jobqueue's cluster, which has a scheduler but has submitted no job yet."""
        try:
            import dask_jobqueue
        except ImportError:
            raise InputError(f"{self.source} needs dask-jobqueue: install preposterior's `jobqueue` extra.") from None
        cluster_class = getattr(dask_jobqueue, _JOBQUEUE_CLASSES[self.kind])
        options = dict(self.options)
        options["scheduler_options"] = _without_dashboard() | self.options.get("scheduler_options", {})
        try:
            return cluster_class(**options)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.source}: dask-jobqueue refuses these settings: {error}") from None

    @contextmanager
    def connect(self) -> Iterator["Client"]:
        """Submit the jobs, and cancel them on leaving."""
        with quiet_dask(), ExitStack() as stack:
            cluster = self.cluster()
            stack.callback(_close_queue_cluster, cluster)
            client = stack.enter_context(_client(cluster))

            async def submit() -> None:
                cluster.scale(jobs=self.jobs)
                await cluster

            try:
                cluster.sync(submit)
            except (OSError, RuntimeError, ValueError) as error:
                raise RunError(f"The {self.kind} queue did not take the jobs of {self.source}: {error}") from error
            yield client


def _close_queue_cluster(cluster: "SpecCluster") -> None:
    """Close a batch queue's cluster, even if some of its jobs were never submitted."""
    from distributed.core import Status

    # Dask cancels the jobs and then asserts that all have ended, which one that was never submitted has not.
    with suppress(AssertionError):
        cluster.close()
    cluster.status = Status.closed
