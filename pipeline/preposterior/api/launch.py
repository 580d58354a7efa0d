"""What the command and the Python interface share: from options to a planned run, and carrying it out."""

import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from preposterior.api import destination
from preposterior.api.study import Study, stages_to_run
from preposterior.engine.cluster import connections
from preposterior.engine.cluster.pool import Pool
from preposterior.engine.cluster.supply import UsersCluster
from preposterior.engine.files.folder import Folder
from preposterior.engine.run.execution import Execution
from preposterior.engine.run.progress import Display
from preposterior.engine.store.last_run import RunSummary
from preposterior.engine.store.provenance import Provenance
from preposterior.engine.store.stores import survey
from preposterior.errors import InputError
from preposterior.report.output.index import ReportIndex, refuse_foreign_files, withdraw
from preposterior.report.tables.summary import StageSummary
from preposterior.stage.own.jobs import AnalysisJob
from preposterior.study.queue import read_queue

if TYPE_CHECKING:
    from distributed import Client

Location = str | os.PathLike[str]
# Starting Dask takes about half this long, so a second core repays it only in a longer run than this.
_LONGEST_RUN_WITHOUT_DASK = 1.25


def choose_pool(
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    processes: bool = False,
    scheduler: str | None = None,
    cluster: Location | None = None,
) -> Pool:
    """Return the pool on which the work would run. Nothing starts until there is some."""
    places = {"client": client, "workers": workers or processes or None, "scheduler": scheduler, "cluster": cluster}
    chosen = [name for name, value in places.items() if value is not None]
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(chosen)} each say where the work runs. Give one of them.")
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}, but should be at least 1.")
    if client is not None:
        supply = None if client.cluster is None else UsersCluster(client.cluster)
        return Pool(lambda: nullcontext(client), supply)
    if scheduler is not None:
        return Pool(partial(connections.scheduler, scheduler))
    if cluster is not None:
        from preposterior.engine.cluster.queue_jobs import QueueJobs

        jobs = QueueJobs(read_queue(cluster))
        return Pool(jobs.connect, jobs)
    connect = partial(connections.local, workers, processes=processes)
    return Pool(connect, spare=0 if chosen else _LONGEST_RUN_WITHOUT_DASK)


class Report(NamedTuple):
    """The summary of each stage in the report, and the stages whose part of it was already up to date."""

    summaries: Mapping[str, StageSummary]
    unchanged: Collection[str]


class Launch:
    """A run that is planned but has written nothing. Its `summaries` are those of a dry run until `run` is called.

    It raises InputError if the run would replace anything that no run wrote. `command` has the words that started it.
    """

    def __init__(
        self,
        study: Study,
        out: Location | None,
        cache: Location | None,
        stages: Sequence[str],
        *,
        force: bool,
        cached_only: bool = False,
        report: bool = False,
        command: Sequence[str] = (),
    ) -> None:
        if force and cached_only:
            raise InputError(
                "--force computes everything afresh, and --cached-only computes nothing. Give one of them."
            )
        self.study = study
        self.out = Folder(Path("results", study.name) if out is None else out)
        self.report: Report | None = None
        self.has_withdrawn_report = False
        self._wants_report = report
        self._stages = stages_to_run(study, stages)
        names = [stage.name for stage in self._stages]
        cache_folder = self.out / ".cache" if cache is None else Folder(cache)
        destination.check_can_be_folder(self.out)
        destination.check_can_be_folder(cache_folder)
        study_name = destination.study_name(study._origin.file, self.out)
        destination.check_replaceable(self.out, names, study_name if out is None else None)
        if report:
            refuse_foreign_files(self.out, study.stages)
        self._plan = partial(
            Execution,
            self._stages,
            self.out,
            cache_folder,
            (stages or study.stages) if force else (),
            others=[stage for stage in stages_to_run(study, ()) if stage.name not in names],
            cached_only=cached_only,
            provenance=Provenance(study_name, study._origin.file, command),
            before_change=self._withdraw_report,
        )
        self._execution = self._plan()

    @property
    def summaries(self) -> dict[str, RunSummary]:
        return self._execution.summaries

    @property
    def errors(self) -> list[str]:
        return [error for summary in self.summaries.values() for error in summary.errors]

    def run(self, pool: Pool, *, progress: bool) -> None:
        """Compute and store the stages, close the pool, and bring the report up to date if one is wanted."""
        with pool, closing(Display()) if progress else nullcontext() as display:
            pool.on_note = display.note if display else None
            self._execution.run(pool, display.update if display else None)
        self._note_changes_to_own_code()
        self._write_report()
        # A run that only reads the cache may just have written over the last work of the run that it looks at.
        if self._execution.is_overtaken():
            self._execution = self._plan()
            self._execution.run(pool)
            self._write_report()

    def stored_stages(self) -> list[str]:
        """List the stages of this run that it has stored. One with nothing in the cache may have kept a stale store."""
        current = survey(self.out).current
        return [name for name in self.summaries if name in current or not self.summaries[name].cells_waiting]

    def _note_changes_to_own_code(self) -> None:
        """What a class keeps in its globals is taken for a memo, unless that may hold a file which can change."""
        for stage in self._stages:
            job = stage.cells[0].planned_jobs[0]
            has_run = self.summaries[stage.name].cells_computed > 0
            if isinstance(job, AnalysisJob) and has_run and not self._execution.reads_files(job):
                job.code.note_changes_by_run()

    def _withdraw_report(self, stage: str) -> None:
        self.has_withdrawn_report |= withdraw(self.out, stage)

    def _write_report(self) -> None:
        """Where nothing has changed this opens no store, and so imports neither xarray nor Zarr."""
        if not self._wants_report:
            return
        stored = survey(self.out)
        index = ReportIndex(self.out, {name: str(key) for name, key in stored.current.items()}, stored.stale)
        summaries = index.summaries
        if not index.is_current:
            from preposterior.engine.store.reading import open_stages
            from preposterior.report.output.page import write_report

            summaries = write_report(open_stages(self.out, stored.current), self.out, stored.stale)
        self.report = Report(summaries, unchanged=set(index.up_to_date))
