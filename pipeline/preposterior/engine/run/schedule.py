"""Cuts a stage's work into tasks, keeps a bounded number in flight, and merges each job's chunks in order.

The order of merging is fixed, so neither the number of workers nor the packing of tasks changes a bit.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from preposterior.engine.cache.entries import Cache
from preposterior.engine.cache.journal import PACK_BYTES, Journal
from preposterior.engine.cache.packs import Snapshot
from preposterior.engine.cluster.pool import Mishap, Pool
from preposterior.engine.cluster.tasks import Finished, Outcome, Piece, TaskReport, conclude
from preposterior.engine.encoding import decode_sums, encode_sums
from preposterior.engine.estimates import SMALL_STAGE_BYTES, estimated_seconds, expected_chunks
from preposterior.engine.failure import Failure
from preposterior.engine.keys.file_watch import FileRead
from preposterior.engine.keys.fingerprint import fingerprint
from preposterior.engine.protocol import Job, Sums
from preposterior.engine.run.plan import Identity, Plan, Work
from preposterior.engine.run.time_left import Progress
from preposterior.engine.upstream import Reference, built
from preposterior.errors import RunError

if TYPE_CHECKING:
    from xarray import Dataset

_TASKS_PER_THREAD = 3
# A task whose workers died is split in this many. Each try at a part that is to blame costs several workers.
_PARTS_OF_A_KILLED_TASK = 16
# When this many jobs have killed their workers and no task has ended well, the fault is taken to be the workers'.
_MOST_FATAL_JOBS = 20
_FATAL = Failure("Every worker that tried it died. It may need more `memory` than a worker has.")


@dataclass(eq=False)
class _OpenJob:
    """A job that is under way.

    Of its chunks, `done` are merged into `sums`, `issued` have been sent to workers, and `needed` are known to be
    needed. It started after `resumed_at` of them. `early` has the outcomes that wait for an earlier chunk, by the
    number of their first. `seconds_left` is the cost that the run's progress still counts for it.
    """

    work: Work
    job: Job
    seconds_left: float
    sums: Sums | None = None
    resumed_at: int = 0
    done: int = 0
    issued: int = 0
    needed: int = 0
    broadcast: Sums = field(default_factory=dict)
    early: dict[int, tuple[Piece, Outcome]] = field(default_factory=dict)


class _Part(NamedTuple):
    """One job's piece of a task, with its estimated cost."""

    open_job: _OpenJob
    piece: Piece
    seconds: float


_Task = list[_Part]


class _TaskSize:
    """Decides how many estimated seconds of chunks go into one task.

    Where the jobs do not know their cost, a task is one chunk until one has been timed. Their estimates are then
    scaled by the pace, which is the real seconds for each estimated one.
    """

    def __init__(self, total_seconds: float, *, cost_is_known: bool) -> None:
        self._total_seconds = total_seconds
        self._seconds_left = total_seconds
        self._cost_is_known = cost_is_known
        self._pace = 1.0 if cost_is_known else None

    def budget(self, threads: int) -> float:
        """Return a size that hides the cost of a task on this many threads, and yet keeps them all busy."""
        if self._pace is None:
            return 0.0
        an_eighth_of_each_threads_work = self._pace * self._total_seconds / threads / 8
        longest = max(0.25, min(0.01 * threads, 3))
        return min(max(an_eighth_of_each_threads_work, 0.02), longest) / self._pace

    def observe(self, estimated: float, measured: float, pool: Pool) -> None:
        """Hear how long a task took. The pace rises at once, but only halves, since costs can differ between cells."""
        if self._cost_is_known:
            return
        self._pace = max(measured / estimated, (self._pace or 1e-6) / 2)
        self._seconds_left -= estimated
        pool.expect_timed(self._pace * max(self._seconds_left, 0))


class Schedule:
    """The run of one stage.

    `seconds` has the estimated cost of each of the plan's jobs, and `read` gives the results of an earlier
    stage. Afterwards `samples` has the number computed, and `failures` has what went wrong, by job.
    """

    def __init__(
        self,
        plan: Plan,
        seconds: Sequence[float],
        cache: Cache,
        pool: Pool,
        read: Callable[[Reference], "Dataset"],
        progress: Progress,
    ) -> None:
        self.samples = 0.0
        self.failures: dict[Identity, Failure] = {}
        self._plan = plan
        self._cache = cache
        self._pool = pool
        self._read = read
        self._task_size = _TaskSize(sum(seconds), cost_is_known=plan.work[0].job.knows_its_cost())
        self._progress = progress
        self._free_bytes = SMALL_STAGE_BYTES // sum(map(len, plan.identities))
        self._code = fingerprint(plan.modules)
        self._journal = Journal(cache)
        self._unopened = zip(self._work_with_cached_sums(), seconds, strict=True)
        self._open: dict[_OpenJob, None] = {}
        self._ready: deque[_OpenJob] = deque()
        self._in_flight: dict[Future[TaskReport], _Task] = {}
        # These are the parts of the tasks whose workers died, and the task in flight that has had no other beside it.
        self._suspects: deque[_Task] = deque()
        self._lone_task: _Task | None = None
        self._is_trying_suspects = False
        self._fatal_jobs = 0
        self._has_had_report = False

    def run(self, show_progress: Callable[[], None]) -> None:
        """Compute all the plan's work. Whatever is done when this ends, even by an error, is in the cache."""
        try:
            while True:
                show_progress()
                self._start_tasks()
                if not self._in_flight:
                    break
                for future in self._pool.wait(self._in_flight):
                    self._collect(future)
                self._journal.save_if_due(self._snapshots)
        finally:
            self._journal.close(self._snapshots())

    def _start_tasks(self) -> None:
        """Fill the room that there is. Dask blames all the tasks that a dead worker held, so a suspect runs alone."""
        while self._suspects and not self._in_flight:
            task = [part for part in self._suspects.popleft() if part.open_job in self._open]
            if task:
                self._start(task)
        self._is_trying_suspects &= bool(self._in_flight)
        threads = max(self._pool.threads, 1)
        while not self._is_trying_suspects and self._has_room(threads):
            task = self._next_task(self._task_size.budget(threads))
            if not task:
                return
            self._start(task)

    def _start(self, task: _Task) -> None:
        self._lone_task = None if self._in_flight else task
        future = self._pool.start(self._plan.modules, self._code, [part.piece for part in task])
        self._in_flight[future] = task

    def _split_or_blame(self, task: _Task) -> None:
        """Deal with a task whose workers died. Only a job that was alone on the cluster can be blamed."""
        if task is not self._lone_task or len(task) > 1:
            size = math.ceil(len(task) / _PARTS_OF_A_KILLED_TASK)
            self._suspects.extend(task[start : start + size] for start in range(0, len(task), size))
            self._is_trying_suspects = True
            return
        self._guarded(task[0].open_job, lambda: _FATAL)
        self._fatal_jobs += 1
        if self._fatal_jobs == _MOST_FATAL_JOBS and not self._has_had_report:
            raise RunError(
                f"The workers died on every cell of stages.{self._plan.stage.name} that was tried. "
                "Look at their logs: they may need more `memory`."
            )

    def _collect(self, future: Future[TaskReport]) -> None:
        task = self._in_flight.pop(future)
        report = self._pool.result(future)
        if isinstance(report, Mishap):
            if report is Mishap.KILLED:
                self._split_or_blame(task)
            else:
                self._start(task)
            return
        self._has_had_report = True
        self._task_size.observe(sum(part.seconds for part in task), report.seconds, self._pool)
        seconds_done = 0.0
        for position, (open_job, piece, seconds) in enumerate(task):
            outcome = self._with_files_noted(piece, report.outcomes[position], report.files_read.get(position, ()))
            if open_job in self._open:
                seconds_done += seconds
                open_job.seconds_left -= seconds
                self._guarded(open_job, partial(self._receive, open_job, piece, outcome))
        self._progress.advance(seconds_done, self._pool.threads, has_compiled=report.has_compiled)

    def _with_files_noted(self, piece: Piece, outcome: Outcome, files: Sequence[FileRead]) -> Outcome:
        """Record the files that a piece read. It fails if they cannot be checked from here."""
        if files:
            try:
                self._cache.revisions.note_files(piece.job.own_code(), files)
            except RunError as error:
                return Failure(str(error), outcome.traceback if isinstance(outcome, Failure) else "")
        return outcome

    def _has_room(self, threads: int) -> bool:
        """Chunks that wait for an earlier one take memory too, so a straggler must not let them pile up."""
        most_in_flight = _TASKS_PER_THREAD * threads
        waiting = sum(len(open_job.early) for open_job in self._open)
        return len(self._in_flight) < most_in_flight and waiting < 2 * most_in_flight

    def _snapshots(self) -> list[Snapshot]:
        """Return the sums so far of the jobs under way, from which a later run can resume."""
        return [
            Snapshot(*open_job.work.identity, open_job.done, encode_sums(open_job.sums))
            for open_job in self._open
            if open_job.sums
        ]

    def _work_with_cached_sums(self) -> Iterator[tuple[Work, bytes | None]]:
        """Yield each job with the sums that it starts from. They are read a pack's worth at a time."""
        batch: list[Work] = []
        batch_bytes = 0
        for latest in self._plan.work:
            batch.append(latest)
            if latest.start:
                batch_bytes += latest.start.size
            if batch_bytes < PACK_BYTES and latest is not self._plan.work[-1]:
                continue
            cached_sums = iter(self._cache.read([work.start for work in batch if work.start], "sums"))
            for work in batch:
                yield work, next(cached_sums) if work.start else None
            batch = []
            batch_bytes = 0

    def _next_task(self, budget: float) -> _Task:
        """Gather at least one chunk, and more until their estimated seconds reach the budget."""
        task: _Task = []
        while budget > 0 or not task:
            open_job = self._next_ready()
            if open_job is None:
                break
            start = open_job.issued
            seconds = 0.0
            while open_job.issued < open_job.needed and (seconds < budget or open_job.issued == start):
                seconds += open_job.job.estimated_seconds(open_job.issued)
                open_job.issued += 1
            budget -= seconds
            is_last = open_job.issued == open_job.needed
            if is_last:
                self._ready.popleft()
            # The worker merges where that needs no sums sent to it, or lets it finish the job.
            merges = start == open_job.done and (open_job.sums is None or is_last)
            chunks = range(start, open_job.issued)
            sums = open_job.sums if merges else None
            piece = Piece(open_job.job, chunks, open_job.broadcast, merges, sums, self._free_bytes)
            task.append(_Part(open_job, piece, seconds))
        return task

    def _next_ready(self) -> _OpenJob | None:
        """Return the first job that has chunks to issue, and open more jobs if there is none."""
        while True:
            while self._ready and self._ready[0] not in self._open:
                self._ready.popleft()
            if self._ready:
                return self._ready[0]
            following = next(self._unopened, None)
            if following is None:
                return None
            (work, cached_sums), seconds = following
            open_job = _OpenJob(work, work.job, seconds)
            self._open[open_job] = None
            self._guarded(open_job, partial(self._begin, open_job, cached_sums))

    def _guarded(self, open_job: _OpenJob, step: Callable[[], Finished | Failure | None]) -> None:
        """Take a step that runs the analysis's code, and close the job if it ends. An error fails that job alone."""
        if open_job not in self._open:
            return
        try:
            ending = step()
        except Exception as error:
            ending = Failure.of(error)
        if ending is None:
            return
        if isinstance(ending, Finished):
            new_samples = open_job.job.samples(ending.done) - open_job.job.samples(open_job.resumed_at)
            self.samples += self._plan.share(open_job.work) * new_samples
            self._journal.add(Snapshot(*open_job.work.identity, ending.done, ending.sums, ending.result))
        else:
            self.failures[open_job.work.identity] = ending
        self._progress.revise(-open_job.seconds_left)
        del self._open[open_job]

    def _begin(self, open_job: _OpenJob, cached_sums: bytes | None) -> Finished | None:
        open_job.job = built(open_job.work.source, self._read)
        if cached_sums is not None:
            open_job.sums = decode_sums(cached_sums)
            open_job.resumed_at = open_job.work.chunks_cached
            open_job.done = open_job.resumed_at
            open_job.issued = open_job.resumed_at
        return self._next_round(open_job)

    def _next_round(self, open_job: _OpenJob) -> Finished | None:
        """Ask a job whose chunks have all come back for more, or else finish it."""
        job = open_job.job
        open_job.needed = job.chunks_needed(open_job.sums, open_job.done)
        if open_job.sums is not None:
            if open_job.needed == open_job.done:
                return conclude(job, open_job.sums, open_job.done, self._free_bytes)
            open_job.broadcast = job.broadcast(open_job.sums)
        if job is not open_job.work.job or open_job.sums is not None:
            self._estimate_again(open_job)
        self._ready.append(open_job)
        return None

    def _estimate_again(self, open_job: _OpenJob) -> None:
        """A job's cost may change once it has seen the stages that it reads, or its own sums."""
        job = open_job.job
        seconds = estimated_seconds(job, open_job.done, max(open_job.needed, expected_chunks(job)))
        self._progress.revise(seconds - open_job.seconds_left)
        self._pool.expect(self._progress.total_seconds)
        open_job.seconds_left = seconds

    def _receive(self, open_job: _OpenJob, piece: Piece, outcome: Outcome) -> Finished | Failure | None:
        """Take a piece's outcome, and merge all the outcomes that no longer wait for an earlier chunk.

        A failure waits too, so that the one reported is always that of the first chunk to have one.
        """
        open_job.early[piece.chunks.start] = (piece, outcome)
        while open_job.done in open_job.early:
            piece, chunk_sums = open_job.early.pop(open_job.done)
            if not isinstance(chunk_sums, list):
                return chunk_sums
            sums = None if piece.merges else open_job.sums
            for latest in chunk_sums:
                sums = latest if sums is None else open_job.job.merge(sums, latest)
            open_job.sums = sums
            open_job.done = piece.chunks.stop
        if open_job.done < open_job.needed:
            return None
        return self._next_round(open_job)
