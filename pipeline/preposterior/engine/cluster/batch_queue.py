"""A request for workers from a batch queue, and the dask-jobqueue cluster that is made from it."""

import copy
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from preposterior.engine.cluster import certificates
from preposterior.engine.cluster.job_scripts import argument_words, python_command, quoted_header, shell_word
from preposterior.engine.cluster.queue_kinds import QUEUE_KINDS
from preposterior.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Security

# A worker retires a tenth of the walltime early, within these limits. That covers its start and its shutdown.
_LEAST_MARGIN_SECONDS = 20
_MOST_MARGIN_SECONDS = 600
# Dask refuses a scheduler that is given both of these.
_ADDRESS_OPTIONS = {"host", "interface"}
# Grid Engine gives a job one slot, unless it asks for a parallel environment or for such a resource of the site's.
_SGE_CORE_REQUEST = re.compile(r"\s-pe\s|\s-l\s.*(slots|cpu|core|proc|thread|excl)")


@dataclass(frozen=True)
class BatchQueue:
    """A request for workers from a batch queue.

    `kind` is the queue's software, such as "slurm", and `jobs` is the number of jobs to keep in it. The `options` are
    those of dask-jobqueue's class for that kind, and `tls` has the arguments of Dask's `Security`, if the user gave
    any. `source` says where the request was written, for use in messages.
    """

    kind: str
    jobs: int
    options: Mapping[str, Any]
    tls: Mapping[str, Any]
    source: str

    @contextmanager
    def cluster(self) -> Iterator[Any]:
        """Give dask-jobqueue's cluster, which has a scheduler but has submitted no job yet."""
        try:
            import dask_jobqueue
        except ImportError:
            raise InputError(f"{self.source} needs dask-jobqueue: install preposterior's `jobqueue` extra.") from None
        cluster_class = getattr(dask_jobqueue, QUEUE_KINDS[self.kind].cluster_class)
        key_parent = os.path.expanduser(os.path.expandvars(self._setting("shared_temp_directory") or "."))  # noqa: PTH111
        with certificates.security(self.tls, key_parent) as security:
            try:
                cluster = cluster_class(**self._cluster_options(security))
            except (TypeError, ValueError, OSError) as error:
                raise InputError(f"{self.source}: dask-jobqueue refuses these settings: {error}") from None
            except RuntimeError as error:
                raise RunError(f"The scheduler for {self.source} did not start: {error.__cause__ or error}") from error
            with closing(cluster):
                self._check_cores(cluster)
                cluster.new_spec["options"].update(self._worker_options(cluster.job_header, security))
                yield cluster

    def job(self, cluster: Any, name: str) -> Any:
        """Return one of dask-jobqueue's jobs for a cluster. It has its script, and has not been submitted."""
        address = cluster.scheduler.contact_address or cluster.scheduler.address
        job = cluster.new_spec["cls"](address, name=name, **cluster.new_spec["options"])
        job.job_header = quoted_header(job.job_header, len(job.job_extra_directives))
        return job

    def _site_setting(self, name: str) -> Any:
        """Return what Dask's configuration has for this queue. dask-jobqueue drops it if the option is passed."""
        from dask import config

        return config.get(f"jobqueue.{self.options.get('config_name', self.kind)}.{name.replace('_', '-')}", None)

    def _setting(self, name: str) -> Any:
        return self.options[name] if name in self.options else self._site_setting(name)

    def _cluster_options(self, security: "Security") -> dict[str, Any]:
        from preposterior.engine.cluster.portless import PortlessScheduler

        scheduler_options = self._scheduler_options()
        options = {**self.options, "security": security, "protocol": "tls://", "scheduler_options": scheduler_options}
        if not scheduler_options.get("dashboard", scheduler_options.get("dashboard_address")):
            options["scheduler_cls"] = PortlessScheduler
            scheduler_options["dashboard"] = False
        if self.kind == "slurm" and "SBATCH_TIMELIMIT" in os.environ:
            options.setdefault("walltime", os.environ["SBATCH_TIMELIMIT"])
        return options

    def _scheduler_options(self) -> dict[str, Any]:
        """Merge the file's options for the scheduler over the site's.

        If neither says where to listen, the scheduler listens only at the address that it gives to the workers.
        """
        from distributed.utils import get_ip

        from_file = dict(self.options.get("scheduler_options", {}))
        configured = self._site_setting("scheduler_options") or {}
        from_site = {name.replace("-", "_"): value for name, value in configured.items()}
        if _ADDRESS_OPTIONS & from_file.keys():
            from_site = {name: value for name, value in from_site.items() if name not in _ADDRESS_OPTIONS}
        options = from_site | from_file | {"protocol": "tls://"}
        if not _ADDRESS_OPTIONS & options.keys() and not self._setting("interface"):
            options["host"] = get_ip()
        return options

    def _check_cores(self, cluster: Any) -> None:
        cores = self._setting("cores")
        if self.kind == "sge" and cores > 1 and not _SGE_CORE_REQUEST.search(cluster.job_header):
            raise InputError(
                f"{self.source}: cores is {cores}, but Grid Engine gives a job one slot unless it names a parallel "
                f'environment. Add job_extra_directives = ["-pe smp {cores}"], with a name that `qconf -spl` lists.'
            )

    def _worker_options(self, job_header: str, security: "Security") -> dict[str, Any]:
        """Return the options that make the worker's command line, with all their text quoted."""
        words = argument_words(map(str, self._setting("worker_extra_args") or []))
        given = {word.partition("=")[0] for word in words}
        if "--lifetime" not in given:
            words += self._lifetime_arguments(job_header)
        wants_dashboard = "--no-dashboard" not in given and given & {"--dashboard", "--dashboard-address"}
        is_dasks_worker = self._setting("worker_command") == "distributed.cli.dask_worker"
        if is_dasks_worker and not wants_dashboard and "--worker-class" not in given:
            words += ["--no-dashboard", "--worker-class", "preposterior.engine.cluster.portless.PortlessWorker"]

        quoted_security = copy.copy(security)
        for field in ("tls_ca_file", "tls_worker_cert", "tls_worker_key"):
            setattr(quoted_security, field, shell_word(getattr(security, field)))
        options = {
            "python": python_command(self._setting("python") or sys.executable),
            "worker_extra_args": list(map(shell_word, words)),
            "security": quoted_security,
        }
        for name in ("local_directory", "interface"):
            if self._setting(name):
                options[name] = shell_word(self._setting(name))
        return options

    def _lifetime_arguments(self, job_header: str) -> list[str]:
        """Have the workers retire before the walltime, unless Dask's configuration gives them a lifetime."""
        from dask import config

        walltime = QUEUE_KINDS[self.kind].walltime(job_header)
        if walltime is None or config.get("distributed.worker.lifetime.duration"):
            return []
        margin = min(max(walltime / 10, _LEAST_MARGIN_SECONDS), _MOST_MARGIN_SECONDS, walltime / 2)
        return ["--lifetime", f"{walltime - margin:.0f}s"]
