"""Keeps a run's jobs in a batch queue, and replaces each one that ends.

dask-jobqueue writes the jobs' scripts. It never asks the queue about a job, so it cannot tell one that is waiting from
one that has died. It also drops the cause of a refusal, and forgets which cluster a job went to. So the queue's
commands are run from here.
"""

import itertools
import math
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from preposterior.engine.cluster.batch_queue import BatchQueue
from preposterior.engine.cluster.connections import client_of, patience, quiet_dask
from preposterior.engine.cluster.queue_kinds import QUEUE_KINDS, JobId, JobState
from preposterior.engine.cluster.supply import Supply
from preposterior.errors import RunError, counted, listed

if TYPE_CHECKING:
    from distributed import Client

_TICK_SECONDS = 0.25
_CLOSING_SECONDS = 10
_MOST_CONCURRENT_COMMANDS = 16
# The queue is asked about jobs that have no worker: at once after a change, and then less and less often.
_MOST_SECONDS_BETWEEN_LISTINGS = 30
# SLURM first gives a vague reason why a job cannot start, and the full one when it next plans its work.
_SECONDS_FOR_A_FULL_REASON = 8
_MOST_BACKOFF_SECONDS = 300
# Dask gives a task up when four workers have died under it, so a cell that kills whole jobs is found within this.
_MOST_EXTRA_DEATHS = 4
_MOST_FRUITLESS_WALLTIMES = 3
_MOST_SECONDS_OF_REFUSALS = 900
# The queues give these names to a job's output, with the errors first.
_LOG_PATTERNS = ("*-{}.err", "*.e{}", "{}.*.ER", "*-{}.out", "*.o{}", "{}.*.OU")
_LOG_LINES = 15
_LOG_BYTES = 2**13


@dataclass(eq=False)
class _QueuedJob:
    """A job of dask-jobqueue's, with the times at which it was first and last seen to have a worker."""

    handle: Any
    id: JobId
    was_listed: bool = False
    has_worker: bool = False
    first_staffed: float | None = None
    last_staffed: float = 0.0
    blocked_since: float = math.inf

    @property
    def number(self) -> str:
        return self.id.number

    @property
    def seconds_staffed(self) -> float:
        return 0.0 if self.first_staffed is None else self.last_staffed - self.first_staffed

    def logs(self) -> list[Path]:
        folder = Path(self.handle.log_directory or ".")
        return [path for pattern in _LOG_PATTERNS for path in folder.glob(pattern.format(self.number))]

    def end_of_log(self) -> str:
        """Quote the last lines that the job wrote, or say how to get them."""
        for path in self.logs():
            with suppress(OSError), path.open("rb") as file:
                file.seek(max(path.stat().st_size - _LOG_BYTES, 0))
                lines = file.read().decode(errors="replace").rstrip().splitlines()[-_LOG_LINES:]
                if lines:
                    return "\n  ".join([f"The log of job {self.number}, {path}, ends:", *lines])
        return f"Job {self.number} left no log here. Set `log_directory` to a folder that the nodes share."


class QueueJobs(Supply):
    """The jobs of one run. While `connect` is open, a thread keeps as many in the queue as were asked for."""

    def __init__(self, queue: BatchQueue) -> None:
        self._queue = queue
        self._kind = QUEUE_KINDS[queue.kind]
        self._cluster: Any = None
        self._jobs: list[_QueuedJob] = []
        self._names = (f"job{index}" for index in itertools.count())
        self._closed = threading.Event()
        self._error: Exception | None = None
        self._last_staffed_job: _QueuedJob | None = None
        self._known_workers: set[str] = set()
        self._last_change = 0.0
        self._next_listing = 0.0
        self._next_submission = 0.0
        self._refused_since = math.inf
        # This counts the deaths and refusals since a new worker last came.
        self._setbacks = 0
        # These count the jobs that have died young, and those that have served their time, since a task last ended.
        self._deaths = 0
        self._expiries = 0

    @contextmanager
    def connect(self) -> Iterator["Client"]:
        """Start a scheduler and submit the jobs. They are cancelled on leaving."""
        from preposterior.engine.cluster.arrivals import Arrivals

        self._arrivals = Arrivals()
        with quiet_dask(), self._queue.cluster() as self._cluster, client_of(self._cluster) as client:
            self._cluster.scheduler.add_plugin(self._arrivals)
            keeper = threading.Thread(target=self._keep, daemon=True)
            keeper.start()
            try:
                yield client
            finally:
                self._closed.set()
                keeper.join(_CLOSING_SECONDS)
                self._cancel(self._jobs)

    def workers_are_coming(self, *, has_had_one: bool) -> bool:
        return True

    def waiting_note(self, *, has_worker: bool) -> str:
        numbers = [job.number for job in self._jobs if job.first_staffed is None]
        if not numbers:
            return ""
        noun = "job" if len(numbers) == 1 else "jobs"
        return f"Waiting for the {self._queue.kind} queue to start {noun} {listed(numbers)}."

    def note_progress(self) -> None:
        self._deaths = 0
        self._expiries = 0

    def check(self) -> None:
        if self._error is not None:
            raise self._error

    def end_of_log(self) -> str:
        # The keeper may not yet have looked at a worker that came and went.
        time.sleep(2 * _TICK_SECONDS)
        job = self._last_staffed_job
        return super().end_of_log() if job is None else job.end_of_log()

    def _keep(self) -> None:
        try:
            refusal = self._submit()
            if refusal:
                raise refusal
            while not self._closed.wait(_TICK_SECONDS):
                self._find_workers()
                for job in self._ended_jobs():
                    self._retire(job)
                self._replace_jobs()
        except Exception as error:
            self._error = error

    def _cancel(self, jobs: Sequence[_QueuedJob]) -> None:
        with ThreadPoolExecutor(_MOST_CONCURRENT_COMMANDS) as commands:
            for job in jobs:
                commands.submit(self._kind.cancel, job.handle.cancel_command, job.id)

    def _submit(self) -> RunError | None:
        """Submit as many jobs as are missing. If the queue refuses some, return the error that says so."""
        names = list(itertools.islice(self._names, self._queue.jobs - len(self._jobs)))
        with ThreadPoolExecutor(_MOST_CONCURRENT_COMMANDS) as commands:
            causes = [cause for cause in commands.map(self._submit_one, names) if cause]
        self._note_change()
        if not causes:
            return None
        return RunError(f"The {self._queue.kind} queue did not take the jobs of {self._queue.source}: {causes[0]}")

    def _submit_one(self, name: str) -> str:
        """Submit a job, unless the run has ended. Return the cause if that fails."""
        if self._closed.is_set():
            return ""
        handle = self._queue.job(self._cluster, name)
        by_stdin = bool(getattr(handle, "use_stdin", False))
        try:
            with handle.job_file() as script:
                job_id = self._kind.submit(handle.submit_command, script, handle.job_header, by_stdin=by_stdin)
        except (RunError, OSError) as error:
            return str(error)
        self._jobs.append(_QueuedJob(handle, job_id))
        return ""

    def _replace_jobs(self) -> None:
        """Fill the gaps, when it is time to. A queue may refuse jobs for a while, as when its controller restarts."""
        now = time.monotonic()
        if len(self._jobs) == self._queue.jobs or now < self._next_submission or self._closed.is_set():
            return
        refusal = self._submit()
        if refusal is None or self._jobs:
            self._refused_since = math.inf
        if refusal is None:
            return
        self._refused_since = min(self._refused_since, now)
        if now - self._refused_since > _MOST_SECONDS_OF_REFUSALS:
            raise refusal
        self._back_off()

    def _back_off(self) -> None:
        """Put the next submission off, and for twice as long each time that all the jobs have failed."""
        self._setbacks += 1
        rounds = min(self._setbacks / self._queue.jobs, 16)
        self._next_submission = time.monotonic() + min(_TICK_SECONDS * 2**rounds, _MOST_BACKOFF_SECONDS)

    def _note_change(self) -> None:
        self._last_change = time.monotonic()
        self._next_listing = self._last_change

    def _find_workers(self) -> None:
        """Note which jobs have a worker, and which have had one since the last look."""
        now = time.monotonic()
        workers = self._cluster.scheduler.workers.copy()
        newly_staffed_names = set(map(_job_name, self._arrivals.take_names()))
        if newly_staffed_names:
            self._setbacks = 0
        if self._known_workers - workers.keys():
            self._note_change()
        self._known_workers = set(workers)
        staffed_names = {_job_name(str(worker.name)) for worker in workers.values()}
        for job in self._jobs:
            job.has_worker = job.handle.name in staffed_names
            if job.handle.name in newly_staffed_names:
                self._last_staffed_job = job
            if job.has_worker or job.handle.name in newly_staffed_names:
                job.first_staffed = job.first_staffed or now
                job.last_staffed = now

    def _ended_jobs(self) -> list[_QueuedJob]:
        """Return the jobs that have no worker and will get none. The queue is asked only if that is due."""
        now = time.monotonic()
        unstaffed = [job for job in self._jobs if not job.has_worker]
        if not unstaffed or now < self._next_listing:
            return []
        listings = {site: self._kind.list_jobs(site) for site in {job.id.site for job in unstaffed}}
        self._next_listing = now + min(max((now - self._last_change) / 4, 1), _MOST_SECONDS_BETWEEN_LISTINGS)
        for job in unstaffed:
            state = (listings[job.id.site] or {}).get(job.number)
            job.was_listed |= state is not None
            job.blocked_since = min(job.blocked_since, now) if state and state.obstacle else math.inf
            if state and now - job.blocked_since > _SECONDS_FOR_A_FULL_REASON and not self._known_workers:
                raise RunError(
                    f"The {self._queue.kind} queue will never start job {job.number}. Its reason is {state.obstacle}. "
                    f"Change `walltime`, `cores`, `memory` or `queue` in {self._queue.source} to suit."
                )
        return [job for job in unstaffed if _has_ended(job, listings[job.id.site], now)]

    def _retire(self, job: _QueuedJob) -> None:
        """Drop a job that has ended. Raises RunError if too many have ended with no task done."""
        walltime = self._kind.walltime(job.handle.job_header) or math.inf
        if job.seconds_staffed > walltime / 3:
            self._expiries += 1
        else:
            self._deaths += 1
            self._back_off()
        jobs_of_queue = f"of the {self._queue.kind} queue"
        if self._expiries >= _MOST_FRUITLESS_WALLTIMES * self._queue.jobs:
            raise RunError(
                f"{counted(self._expiries, 'job')} {jobs_of_queue} ran out of time, and no task ended meanwhile. "
                f"Raise `walltime` in {self._queue.source}, and run again to resume."
            )
        if self._deaths >= self._queue.jobs + _MOST_EXTRA_DEATHS and not self._known_workers:
            raise RunError(f"{counted(self._deaths, 'job')} {jobs_of_queue} died with no work done. {job.end_of_log()}")
        # The job is cancelled only now, since its shutdown would push the cause out of the log's last lines.
        self._cancel([job])
        self._jobs = [other for other in self._jobs if other is not job]


def _job_name(worker_name: str) -> str:
    """A worker has its job's name, and a suffix if the job has several workers."""
    return worker_name.partition("-")[0]


def _has_ended(job: _QueuedJob, listing: dict[str, JobState] | None, now: float) -> bool:
    """Judge a job that has no worker."""
    was_staffed = job.first_staffed is not None
    # A worker that its nanny restarts is soon back.
    if was_staffed and now - job.last_staffed > patience():
        return True
    if listing is None:
        return False
    if job.number in listing:
        return listing[job.number].has_ended
    # A job that has left no trace may be waiting where the listing does not look.
    return job.was_listed or was_staffed or bool(job.logs())
