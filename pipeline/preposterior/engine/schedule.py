"""Cuts a stage's work into tasks, keeps a bounded number in flight, and merges each cell's chunks in order.

The order of merging is fixed, so neither the number of workers nor the packing of tasks changes a bit.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field

from preposterior.engine.cache import Cache
from preposterior.engine.cluster import Pool
from preposterior.engine.encoding import decode_sums, encode_sums
from preposterior.engine.fingerprint import fingerprint
from preposterior.engine.journal import PACK_BYTES, Journal
from preposterior.engine.packs import Snapshot
from preposterior.engine.plan import Plan, Work
from preposterior.engine.protocol import Job, Sums
from preposterior.engine.tasks import Failure, Finished, Outcome, Piece, conclude

_TASKS_PER_THREAD = 3


def seconds(job: Job, start: int, stop: int | None = None) -> float:
    return sum(
        job.estimated_seconds(chunk) for chunk in range(start, job.chunks_needed(None, 0) if stop is None else stop)
    )


@dataclass(eq=False)
class _Cell:
    """A cell under way: `done` chunks are merged, `issued` are sent, and `wanted` are known to be needed."""

    work: Work
    job: Job
    sums: Sums | None = None
    first: int = 0
    done: int = 0
    issued: int = 0
    wanted: int = 0
    broadcast: Sums = field(default_factory=dict)
    early: dict[int, tuple[Piece, list[Sums]]] = field(default_factory=dict)


class Schedule:
    """One stage's run. `advance(done, found)` hears of estimated seconds of work done, and of more found to do."""

    def __init__(
        self, plan: Plan, cache: Cache, pool: Pool, bind: Callable[[Work], Job], advance: Callable[[float, float], None]
    ) -> None:
        self.samples = 0
        self.failures: dict[int, Failure] = {}
        self._plan, self._cache, self._pool, self._bind, self._advance = plan, cache, pool, bind, advance
        self._journal = Journal(cache)
        self._unopened = self._with_sums()
        self._open: dict[_Cell, None] = {}
        self._ready: deque[_Cell] = deque()
        self._flying: dict[Future[list[Outcome]], list[tuple[_Cell, Piece]]] = {}

    def run(self, total_seconds: float) -> None:
        code = fingerprint(self._plan.modules)
        try:
            while True:
                threads = max(self._pool.threads, 1)
                # Long enough to hide a task's cost on this many threads, and short enough to keep them all busy.
                budget = min(max(total_seconds / threads / 8, 0.02), max(0.25, min(0.01 * threads, 2)))
                while self._has_room(threads) and (task := self._next_task(budget)):
                    self._flying[self._pool.start(self._plan.modules, code, [piece for _, piece in task])] = task
                if not self._flying:
                    break
                for future in self._pool.wait(self._flying):
                    task = self._flying.pop(future)
                    answer = self._pool.result(future)
                    outcomes = [answer] * len(task) if isinstance(answer, Failure) else answer
                    for (cell, piece), outcome in zip(task, outcomes, strict=True):
                        self._guarded(cell, self._receive, piece, outcome)
                self._journal.save_if_due(self._under_way)
        finally:
            self._journal.close(self._under_way())

    def _has_room(self, threads: int) -> bool:
        """Chunks that wait for an earlier one take memory too, so a straggler must not let them pile up."""
        waiting = sum(len(cell.early) for cell in self._open)
        return len(self._flying) < _TASKS_PER_THREAD * threads and waiting < 2 * _TASKS_PER_THREAD * threads

    def _under_way(self) -> list[Snapshot]:
        return [Snapshot(*cell.work.identity, cell.done, encode_sums(cell.sums)) for cell in self._open if cell.sums]

    def _with_sums(self) -> Iterator[tuple[Work, bytes | None]]:
        """The work, with the sums to start from. They are read a pack's worth at a time."""
        batch: list[Work] = []
        size = 0
        for work in self._plan.work:
            batch.append(work)
            size += work.start.size if work.start else 0
            if size >= PACK_BYTES or work is self._plan.work[-1]:
                found = iter(self._cache.read([each.start for each in batch if each.start], "sums"))
                yield from ((each, next(found) if each.start else None) for each in batch)
                batch, size = [], 0

    def _next_task(self, budget: float) -> list[tuple[_Cell, Piece]]:
        task: list[tuple[_Cell, Piece]] = []
        while budget > 0:
            if not self._ready:
                if (following := next(self._unopened, None)) is None:
                    break
                cell = _Cell(following[0], self._plan.job(following[0]))
                self._open[cell] = None
                self._guarded(cell, self._begin, following[1])
                continue
            cell = self._ready[0]
            if cell not in self._open:
                self._ready.popleft()
                continue
            start = stop = cell.issued
            while stop < cell.wanted and budget > 0:
                budget -= cell.job.estimated_seconds(stop)
                stop += 1
            cell.issued = stop
            if stop == cell.wanted:
                self._ready.popleft()
            carries = start == cell.done and (cell.sums is None or stop == cell.wanted)
            task.append(
                (cell, Piece(cell.job, range(start, stop), cell.broadcast, carries, cell.sums if carries else None))
            )
        return task

    def _guarded(self, cell: _Cell, action: Callable[..., Finished | Failure | None], *arguments: object) -> None:
        """Run the analysis's code for an open cell. Whatever it raises fails that cell alone."""
        if cell not in self._open:
            return
        try:
            end = action(cell, *arguments)
        except Exception as error:
            end = Failure.of(error)
        if isinstance(end, Finished):
            self.samples += cell.job.samples(end.done) - cell.job.samples(cell.first)
            self._journal.add(Snapshot(*cell.work.identity, end.done, end.sums, end.result))
        elif end:
            self.failures[cell.work.cell] = end
        if end:
            del self._open[cell]

    def _begin(self, cell: _Cell, sums: bytes | None) -> Finished | None:
        cell.job = self._bind(cell.work)
        if sums is not None and cell.work.start:
            cell.sums = decode_sums(sums)
            cell.first = cell.done = cell.issued = cell.wanted = cell.work.start.done
        return self._next_round(cell, counted=cell.job.chunks_needed(None, 0))

    def _next_round(self, cell: _Cell, counted: int) -> Finished | None:
        cell.wanted = cell.job.chunks_needed(cell.sums, cell.done)
        if cell.sums is not None:
            if cell.wanted == cell.done:
                return conclude(cell.job, cell.sums, cell.done)
            cell.broadcast = cell.job.broadcast(cell.sums)
        self._advance(0, seconds(cell.job, max(counted, cell.done), cell.wanted))
        self._ready.append(cell)
        return None

    def _receive(self, cell: _Cell, piece: Piece, outcome: Outcome) -> Finished | Failure | None:
        self._advance(seconds(cell.job, piece.chunks.start, piece.chunks.stop), 0)
        if not isinstance(outcome, list):
            return outcome
        cell.early[piece.chunks.start] = piece, outcome
        while cell.done in cell.early:
            piece, parts = cell.early.pop(cell.done)
            sums = None if piece.carries else cell.sums
            for part in parts:
                sums = part if sums is None else cell.job.merge(sums, part)
            cell.sums, cell.done = sums, piece.chunks.stop
        return self._next_round(cell, counted=cell.done) if cell.done == cell.wanted else None
