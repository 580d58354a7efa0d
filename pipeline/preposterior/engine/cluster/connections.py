"""Gets a Dask client for a cluster on this machine, or for a running scheduler. `queue_jobs` does so for a queue.

Each way is a context manager that yields the client, and that closes whatever it started.
"""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any

from preposterior.engine.cluster import certificates
from preposterior.errors import RunError

if TYPE_CHECKING:
    from distributed import Client, Security, SpecCluster

_LOOPBACK = "127.0.0.1"
_CLOSING_SECONDS = 3
_SECONDS_BEFORE_KILLING = 0.25
_ABOVE_EVERY_LOG_LEVEL = 100


def patience() -> float:
    """Return the seconds without a scheduler or a worker before a run gives up. It is Dask's own timeout."""
    import dask
    import distributed  # noqa: F401  (it registers the default)

    return float(dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask, which logs tracebacks for what the run reports in one line."""
    import distributed  # noqa: F401  (importing it sets these loggers' levels)

    names = [name for name in logging.root.manager.loggerDict if name.startswith(("distributed", "tornado", "asyncio"))]
    levels = {name: logging.getLogger(name).level for name in names}
    for name in names:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)


@contextmanager
def client_of(target: "SpecCluster | str") -> Iterator["Client"]:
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
    from distributed import Security
    from threadpoolctl import threadpool_limits

    with (
        # Nobody sees the dashboard's profile, and sampling it takes the interpreter from the tasks.
        config.set({"distributed.worker.profile.enabled": False}),
        quiet_dask(),
        threadpool_limits(1),
        certificates.security({}) if processes else nullcontext(Security(require_encryption=False)) as security,
        _local_cluster(workers or CPU_COUNT, processes, security) as cluster,
        client_of(cluster) as client,
    ):
        try:
            yield client
        except BaseException:
            cluster.sync(_abandon, list(cluster.workers.values()), processes)
            raise


async def _abandon(workers: Sequence[Any], are_processes: bool) -> None:
    """Close local workers at once. They would otherwise wait for tasks whose results nobody wants."""
    import asyncio

    options = {"timeout": _SECONDS_BEFORE_KILLING} if are_processes else {"executor_wait": False}
    await asyncio.gather(*(worker.close(**options) for worker in workers), return_exceptions=True)


def _local_cluster(count: int, processes: bool, security: "Security") -> "SpecCluster":
    """Start `count` processes with a thread each, which listen on loopback, or `count` threads, which use no socket."""
    from distributed import Nanny, SpecCluster

    from preposterior.engine.cluster.portless import PortlessScheduler, PortlessWorker

    network = {"host": _LOOPBACK, "protocol": "tls://"} if processes else {"protocol": "inproc://"}
    common = {**network, "security": security}
    scheduler = {"cls": PortlessScheduler, "options": {**common, "port": 0, "dashboard": False}}
    options = {**common, "memory_limit": None, "silence_logs": _ABOVE_EVERY_LOG_LEVEL}
    workers: list[dict[str, object]]
    if processes:
        workers = [{"cls": Nanny, "options": {**options, "nthreads": 1, "worker_class": PortlessWorker}}] * count
    else:
        workers = [{"cls": PortlessWorker, "options": {**options, "nthreads": count}}]
    with warnings.catch_warnings():
        # Threads use no socket, but Dask looks up this machine's address to name them.
        warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")
        return SpecCluster(dict(enumerate(workers)), scheduler, security=security, silence_logs=_ABOVE_EVERY_LOG_LEVEL)


@contextmanager
def scheduler(address: str) -> Iterator["Client"]:
    """Connect to a running scheduler. A `tls://` address takes its certificates from Dask's configuration."""
    with quiet_dask(), ExitStack() as stack:
        try:
            client = stack.enter_context(client_of(address))
        except Exception as error:
            cause = error.__cause__ or error
            raise RunError(f"Cannot reach the scheduler at {address} within {patience():g} s: {cause}") from error
        yield client
