"""A request for workers from a batch queue, and the dask-jobqueue cluster that is made from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from preposterior.engine.connections import without_dashboard
from preposterior.engine.queue_kinds import QUEUE_KINDS
from preposterior.errors import InputError, RunError

# A worker retires a tenth of the walltime early, within these limits. That covers its start and its shutdown.
_LEAST_MARGIN_SECONDS = 20
_MOST_MARGIN_SECONDS = 600
# Dask refuses a scheduler that is given both of these.
_ADDRESS_OPTIONS = {"host", "interface"}


@dataclass(frozen=True)
class BatchQueue:
    """A request for workers from a batch queue.

    `kind` is the queue's software, such as "slurm", and `jobs` is the number of jobs to keep in it. The `options` are
    those of dask-jobqueue's class for that kind. `source` says where the request was written, for use in messages.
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
        cluster_class = getattr(dask_jobqueue, QUEUE_KINDS[self.kind].cluster_class)
        try:
            cluster = cluster_class(**{**self.options, "scheduler_options": self._scheduler_options()})
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.source}: dask-jobqueue refuses these settings: {error}") from None
        except RuntimeError as error:
            raise RunError(f"The scheduler for {self.source} did not start: {error.__cause__ or error}") from error
        self._limit_lifetimes(cluster)
        return cluster

    def _site_setting(self, name: str) -> Any:
        """Return what Dask's configuration has for this queue. dask-jobqueue drops it if the option is passed."""
        from dask import config

        return config.get(f"jobqueue.{self.options.get('config_name', self.kind)}.{name}", None)

    def _scheduler_options(self) -> dict[str, Any]:
        """Merge the scheduler's options. The file's win over the site's, and those over our defaults."""
        from_file = dict(self.options.get("scheduler_options", {}))
        configured = self._site_setting("scheduler-options") or {}
        from_site = {name.replace("-", "_"): value for name, value in configured.items()}
        if _ADDRESS_OPTIONS & from_file.keys():
            from_site = {name: value for name, value in from_site.items() if name not in _ADDRESS_OPTIONS}
        return without_dashboard() | from_site | from_file

    def _limit_lifetimes(self, cluster: Any) -> None:
        """Have the workers retire before the walltime, unless the user has given them a lifetime."""
        from dask import config

        walltime = QUEUE_KINDS[self.kind].walltime(cluster.job_header)
        arguments = self.options.get("worker_extra_args", self._site_setting("worker-extra-args")) or []
        words = " ".join(map(str, arguments)).replace("=", " ").split()
        if walltime is None or "--lifetime" in words or config.get("distributed.worker.lifetime.duration"):
            return
        margin = min(max(walltime / 10, _LEAST_MARGIN_SECONDS), _MOST_MARGIN_SECONDS, walltime / 2)
        lifetime = ["--lifetime", f"{walltime - margin:.0f}s"]
        cluster.new_spec["options"]["worker_extra_args"] = [*arguments, *lifetime]
