"""Dask's scheduler and worker without their HTTP servers.

Dask starts these servers even without a dashboard, and has no setting against them. They answer anyone with logs and
metrics. A batch job names the worker's class on its command line.
"""

from typing import Any

from distributed import Scheduler, Worker


class PortlessScheduler(Scheduler):
    """A scheduler that listens only for its clients and workers."""

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        pass


class PortlessWorker(Worker):
    """A worker that listens only for its scheduler and the other workers."""

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        pass
