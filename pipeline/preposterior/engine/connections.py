"""The ways to get a Dask client: a cluster on this machine, a running scheduler, or a batch queue."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from preposterior.engine.cluster import patience, quiet_dask
from preposterior.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Client

QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "lsf": "LSFCluster", "sge": "SGECluster"}
_LOOPBACK = "127.0.0.1"
_CLOSING = 3


@contextmanager
def _client(target: Any) -> Iterator["Client"]:
    from distributed import Client

    client = Client(target, set_as_default=False, timeout=patience())
    try:
        yield client
    finally:
        with suppress(Exception):
            client.close(timeout=_CLOSING)


@contextmanager
def local(workers: int | None, *, processes: bool = False) -> Iterator["Client"]:
    """Threads by default: kernels release the GIL, and a script then needs no main guard."""
    from dask import config
    from dask.system import CPU_COUNT
    from distributed import LocalCluster
    from threadpoolctl import threadpool_limits

    count = workers or CPU_COUNT
    settings: dict[str, Any] = {
        "n_workers": count if processes else 1,
        "threads_per_worker": 1 if processes else count,
        "processes": processes,
        "host": _LOOPBACK if processes else None,
        "protocol": "tcp://" if processes else "inproc://",
        "memory_limit": None,
        # These servers start even without a dashboard, and by default on every interface.
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
        "worker_dashboard_address": f"{_LOOPBACK}:0",
        "silence_logs": 100,
    }
    # In-process workers use no socket, but Dask looks up this machine's address to name them.
    warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")
    # Nobody sees the dashboard's profile, and sampling it takes the interpreter from the tasks.
    unprofiled = config.set({"distributed.worker.profile.enabled": False})
    with (
        unprofiled,
        quiet_dask(),
        threadpool_limits(1),
        LocalCluster(**settings) as cluster,
        _client(cluster) as client,
    ):
        try:
            yield client
        except KeyboardInterrupt:
            # A worker would wait half a minute for tasks whose results nobody wants.
            for worker in [] if processes else list(cluster.workers.values()):
                cluster.sync(worker.close, executor_wait=False)
            raise


@contextmanager
def scheduler(address: str) -> Iterator["Client"]:
    """A `tls://` address takes its certificates from Dask's configuration."""
    with quiet_dask(), ExitStack() as stack:
        try:
            client = stack.enter_context(_client(address))
        except Exception as error:
            cause = error.__cause__ or error
            raise RunError(f"Cannot reach the scheduler at {address} within {patience():g} s: {cause}") from error
        yield client


@dataclass(frozen=True)
class BatchQueue:
    """`jobs` jobs on a `kind` of queue. The `options` are those of dask-jobqueue's class for it."""

    kind: str
    jobs: int
    options: Mapping[str, Any]
    source: str

    def cluster(self) -> Any:
        try:
            import dask_jobqueue
        except ImportError:
            raise InputError(f"{self.source} needs dask-jobqueue: install preposterior's `jobqueue` extra.") from None
        scheduler = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
        options = {**self.options, "scheduler_options": scheduler | self.options.get("scheduler_options", {})}
        try:
            return getattr(dask_jobqueue, QUEUES[self.kind])(**options)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.source}: dask-jobqueue refuses these settings: {error}") from None

    @contextmanager
    def connect(self) -> Iterator["Client"]:
        with quiet_dask(), ExitStack() as stack:
            cluster = self.cluster()
            stack.enter_context(_closing(cluster))
            client = stack.enter_context(_client(cluster))

            async def submit() -> None:
                cluster.scale(jobs=self.jobs)
                await cluster

            try:
                cluster.sync(submit)
            except (OSError, RuntimeError, ValueError) as error:
                raise RunError(f"The {self.kind} queue did not take the jobs of {self.source}: {error}") from error
            yield client


@contextmanager
def _closing(cluster: Any) -> Iterator[None]:
    """Dask cancels the jobs and then asserts that all have ended, which one that was never submitted has not."""
    from distributed.core import Status

    try:
        yield
    finally:
        with suppress(AssertionError):
            cluster.close()
        cluster.status = Status.closed
