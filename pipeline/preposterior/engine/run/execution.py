"""Runs stages: plans them all, and then computes and stores each in turn."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from preposterior.engine.cache.entries import Cache
from preposterior.engine.cache.history import StageHistories
from preposterior.engine.cluster.pool import Pool
from preposterior.engine.estimates import estimated_seconds, expected_chunks
from preposterior.engine.failure import Failure
from preposterior.engine.files.folder import Folder
from preposterior.engine.files.like_names import confused_pair
from preposterior.engine.protocol import Job
from preposterior.engine.run.cell_results import CachedResults, MissingResult
from preposterior.engine.run.plan import Identity, Plan, Planner
from preposterior.engine.run.schedule import Schedule
from preposterior.engine.run.storing import Storing, UnstorableNames
from preposterior.engine.run.time_left import Listener, Progress, Workload
from preposterior.engine.stage import Stage
from preposterior.engine.store import assembly
from preposterior.engine.store.last_run import LastRun, RunSummary
from preposterior.engine.store.provenance import Provenance
from preposterior.engine.store.stores import survey
from preposterior.engine.store.unfinished import Unfinished
from preposterior.engine.upstream import Reference, references_of
from preposterior.errors import InputError, RunError

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_DATASETS_KEPT = 64


class Execution:
    """A planned run of `stages`, each of which comes after those that it reads.

    The `forced` ones ignore the cache. The `others` are the rest of the study, in such an order too: they are not run,
    but their stores may become stale. A `cached_only` run computes nothing. `before_change` is told of each store that
    has become stale, or is about to be replaced.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        out: Folder,
        cache_folder: Folder,
        forced: Collection[str] = (),
        *,
        others: Sequence[Stage] = (),
        cached_only: bool = False,
        provenance: Provenance | None = None,
        before_change: Callable[[str], None] = lambda stage: None,
    ) -> None:
        self._out = out
        self._cached_only = cached_only
        self._provenance = provenance or Provenance()
        self._before_change = before_change
        self._cache = Cache(cache_folder)
        # A damaged record is about to be replaced.
        with suppress(RunError):
            last_run = LastRun.read(out)
            self._cache.revisions.adopt(last_run.files_read if last_run else {})
        self._sources = {source for stage in (*stages, *others) for source in stage.cells[0].planned_jobs[0].own_code()}
        self._records = StageHistories(cache_folder, out)
        self._earlier_records = {stage.name: self._records.read(stage.name) for stage in stages}
        self._planner = Planner(self._cache)
        self._storing = Storing(self._planner, self._cache, out, self._provenance, before_change)
        self._dataset = lru_cache(_MOST_DATASETS_KEPT)(self._gather)
        # These are the jobs that have no result, each with its failure, or with None if it is only waiting.
        self._causes: dict[Identity, Failure | None] = {}
        self._unfinished: dict[str, Unfinished] = {}

        self._plans = {
            stage.name: self._planner.plan(stage, self._earlier_records[stage.name], force=stage.name in forced)
            for stage in stages
        }
        for stage in others:
            self._planner.identify(stage)
        self._content_keys = {stage.name: self._storing.content_key(stage) for stage in (*stages, *others)}
        self.summaries = {
            name: RunSummary(len(plan.stage.cells), len(plan.cells_missing), plan.samples, plan.reason)
            for name, plan in self._plans.items()
        }
        if cached_only:
            for plan in self._plans.values():
                self._leave_unfinished(plan)

    def run(self, pool: Pool, listener: Listener | None = None) -> None:
        """Carry out the plans. A cell that raises fails alone with those that read it, and leaves `errors`."""
        _check_stage_names(self._out, list(self._content_keys))
        self._begin()
        stored: dict[str, RunSummary] = {}
        plans = {} if self._cached_only else {name: plan for name, plan in self._plans.items() if plan.work}
        seconds = {
            name: [estimated_seconds(work.job, work.chunks_cached) for work in plan.work]
            for name, plan in plans.items()
        }
        progress = Progress({name: _workload(plan, seconds[name]) for name, plan in plans.items()})

        def show_progress() -> None:
            if listener:
                listener(progress.status(pool.threads))

        try:
            for name, plan in self._plans.items():
                if name in plans:
                    progress.begin(name)
                    pool.expect(progress.total_seconds)
                    self._compute(plan, seconds[name], pool, progress, show_progress)
                if not self._cached_only:
                    self._note_failures(plan)
                self._store(plan)
                stored[name] = self.summaries[name]
        except BaseException:
            with suppress(RunError):
                self._record_run(stored)
            raise
        self._record_run(stored)

    def _begin(self) -> None:
        """Record what the stores should hold before any is computed, so that a killed run leaves the old ones stale."""
        self._cache.revisions.save()
        if not self._cached_only:
            for name, plan in self._plans.items():
                if plan.record != self._earlier_records[name]:
                    self._records.write(name, plan.record)
            self._records.keep_only(self._content_keys)
        has_work = any(plan.work for plan in self._plans.values())
        self._record_run({} if has_work else self.summaries)
        for name in survey(self._out).stale:
            self._before_change(name)

    def _record_run(self, summaries: dict[str, RunSummary]) -> None:
        files_read = self._cache.revisions.first_checksums(self._sources)
        LastRun(self._provenance.study, self._content_keys, summaries, files_read).write(self._out)

    def _compute(
        self, plan: Plan, seconds: Sequence[float], pool: Pool, progress: Progress, show_progress: Callable[[], None]
    ) -> None:
        """Compute a plan's jobs, apart from those that read a failed cell."""
        summary = self.summaries[plan.stage.name]
        summary.samples_computed = 0
        failures = self._failures_upstream(plan)
        self._causes |= failures
        positions = [position for position, work in enumerate(plan.work) if work.identity not in failures]
        possible_seconds = [seconds[position] for position in positions]
        progress.revise(sum(possible_seconds) - sum(seconds))
        if positions:
            possible = replace(plan, work=[plan.work[position] for position in positions])
            schedule = Schedule(possible, possible_seconds, self._cache, pool, self._dataset, progress)
            schedule.run(show_progress)
            summary.samples_computed = round(schedule.samples)
            self._causes |= schedule.failures

    def _failures_upstream(self, plan: Plan) -> dict[Identity, Failure]:
        """Return the failure of each of a plan's jobs that reads a failed cell."""
        if not any(self._unfinished[name].failures for name in plan.stage.reads):
            return {}

        @cache
        def has_failed(reference: Reference) -> bool:
            cells, _ = self._plans[reference.stage].stage.select(reference)
            return not self._unfinished[reference.stage].failures.keys().isdisjoint(cells)

        return {
            work.identity: Failure(f"It reads a cell of stages.{reference.stage} that failed.")
            for work in plan.work
            for reference in references_of(work.source)
            if has_failed(reference)
        }

    def _note_failures(self, plan: Plan) -> None:
        """Sum up a stage that has been computed. Its record keeps the failures, for a run that only reads the cache."""
        unfinished = self._sum_up(plan)
        self.summaries[plan.stage.name].errors = unfinished.errors()
        if unfinished.failures:
            identities = (identity for cell in unfinished.failures for identity in plan.identities[cell])
            messages = {
                identity.key: failure.message for identity in identities if (failure := self._causes.get(identity))
            }
            self._records.write(plan.stage.name, replace(plan.record, failures=messages))

    def _leave_unfinished(self, plan: Plan) -> None:
        """Take each job that is not in the cache to be waiting, unless it failed when it was last tried."""
        earlier = self._earlier_records[plan.stage.name]
        for work in plan.work:
            message = earlier.failures.get(work.identity.key) if earlier else None
            self._causes[work.identity] = None if message is None else Failure(message)
        self._causes |= self._failures_upstream(plan)
        self._sum_up(plan)
        self.summaries[plan.stage.name].samples_computed = 0

    def _sum_up(self, plan: Plan) -> Unfinished:
        """Find the cells that have a job with no result, and count them in the summary."""
        causes_by_cell: dict[int, Failure | None] = {}
        for cell, identities in enumerate(plan.identities if self._causes else ()):
            causes = [self._causes[identity] for identity in identities if identity in self._causes]
            if causes:
                causes_by_cell[cell] = next(filter(None, causes), None)
        unfinished = Unfinished(plan.stage, causes_by_cell)
        self._unfinished[plan.stage.name] = unfinished
        summary = self.summaries[plan.stage.name]
        summary.cells_computed = len(plan.cells_missing - causes_by_cell.keys())
        summary.cells_failed = len(unfinished.failures)
        summary.cells_waiting = unfinished.waiting_count
        return unfinished

    def _store(self, plan: Plan) -> None:
        try:
            self._storing.store(plan, self._unfinished[plan.stage.name])
        except (MissingResult, UnstorableNames) as error:
            self.summaries[plan.stage.name].errors.append(str(error))

    def reads_files(self, job: Job) -> bool:
        """Tell whether the user's code in a job is known to open any file."""
        return bool(self._cache.revisions.checksums(job.own_code()))

    def is_overtaken(self) -> bool:
        """Tell whether another run has since got through a stage that this one has stored as waiting."""
        waiting = [plan for name, plan in self._plans.items() if self.summaries[name].cells_waiting and plan.work]
        if not waiting:
            return False
        self._cache.refresh()
        for plan in waiting:
            record = self._records.read(plan.stage.name)
            failures = record.failures if record else {}
            if all(work.identity.key in failures or self._cache.finished(*work.identity) for work in plan.work):
                return True
        return False

    def _gather(self, reference: Reference) -> "Dataset":
        """Read from the cache and not from the store, which another run of another study may have replaced."""
        plan = self._plans[reference.stage]
        source = CachedResults(plan, self._cache, presented=reference.presented)
        return assembly.gather_dataset(plan.stage, source, reference)


def _workload(plan: Plan, seconds: Sequence[float]) -> Workload:
    """Describe a plan that has work, given the estimated cost of each job. The jobs of a stage are much alike."""
    first = plan.work[0]
    longest_chunk = max(map(first.job.estimated_seconds, range(expected_chunks(first.job))))
    return Workload(
        seconds=sum(seconds),
        cells=len(plan.stage.cells),
        width=sum(seconds) / longest_chunk if longest_chunk else 1,
        cost_is_known=first.job.knows_its_cost(),
        is_open_ended=any(work.job.is_open_ended() for work in plan.work),
    )


def _check_stage_names(out: Folder, names: Sequence[str]) -> None:
    pair = confused_pair(out, names)
    if pair:
        raise InputError(
            f"stages.{pair[1]} differs from {pair[0]} only in case, which the disk of {out} ignores, so their "
            "stores would be one. Rename a stage."
        )
