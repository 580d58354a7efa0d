"""What the command and the Python interface share: from options to a planned run, and carrying it out."""

import os
from collections.abc import Sequence
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from preposterior.api.study import Study, stages_to_run
from preposterior.engine import connections
from preposterior.engine.cluster import Pool
from preposterior.engine.execution import Execution
from preposterior.engine.folder import Folder
from preposterior.engine.progress import Display
from preposterior.engine.stores import stage_names
from preposterior.engine.supply import UsersCluster
from preposterior.errors import InputError
from preposterior.stage.jobs import AnalysisJob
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
        from preposterior.engine.queue_jobs import QueueJobs

        jobs = QueueJobs(read_queue(cluster))
        return Pool(jobs.connect, jobs)
    connect = partial(connections.local, workers, processes=processes)
    return Pool(connect, spare=0 if chosen else _LONGEST_RUN_WITHOUT_DASK)


class Launch:
    """A run that is planned but has written nothing. Its `summaries` are those of a dry run until `run` is called."""

    def __init__(
        self, study: Study, out: Location | None, cache: Location | None, stages: Sequence[str], *, force: bool
    ) -> None:
        self.study = study
        self.out = Folder(Path("results", study.name) if out is None else out)
        cache_folder = self.out / ".cache" if cache is None else Folder(cache)
        _check_can_be_folder(self.out)
        _check_can_be_folder(cache_folder)
        self._stages = stages_to_run(study, stages)
        forced = (stages or study.stages) if force else ()
        self._execution = Execution(self._stages, self.out, cache_folder, forced)
        self.summaries = self._execution.summaries

    @property
    def errors(self) -> list[str]:
        return [error for summary in self.summaries.values() for error in summary.errors]

    def run(self, pool: Pool, *, progress: bool) -> None:
        """Compute and store the stages, and close the pool."""
        with pool, closing(Display()) if progress else nullcontext() as display:
            pool.on_note = display.note if display else None
            self._execution.run(pool, self.study.stages, display.update if display else None)
        for stage in self._stages:
            job = stage.cells[0].jobs[0]
            if isinstance(job, AnalysisJob) and self.summaries[stage.name].cells_computed:
                job.code.note_changes_by_run()

    def current_stages(self) -> list[str]:
        """List the study's stages that have a store here, less those that have just failed."""
        failed = {name for name, summary in self.summaries.items() if summary.errors}
        stored = set(stage_names(self.out)) - failed
        return [name for name in self.study.stages if name in stored]


def _check_can_be_folder(folder: Folder) -> None:
    if folder.path is None:
        return
    for path in (folder.path, *folder.path.parents):
        if path.is_file():
            raise InputError(f"{folder} cannot be a folder: {path} is a file.")
