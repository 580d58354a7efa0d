"""What the command and the Python interface share: from options to a planned run, and carrying it out."""

import os
from collections.abc import Sequence
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from preposterior.api.study import Study, stages_to_run
from preposterior.engine import connections, execution
from preposterior.engine.cluster import Pool
from preposterior.engine.folder import Folder
from preposterior.engine.progress import progress_bar
from preposterior.engine.stores import stage_names
from preposterior.errors import InputError
from preposterior.study.queue import read_queue

if TYPE_CHECKING:
    from distributed import Client

Location = str | os.PathLike[str]
# About the seconds that starting Dask takes.
_STARTING = 0.75


def choose_pool(
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    processes: bool = False,
    scheduler: str | None = None,
    cluster: Location | None = None,
) -> Pool:
    """Where the work would run. Nothing starts until there is some."""
    options = {"client": client, "workers": workers or processes or None, "scheduler": scheduler, "cluster": cluster}
    if len(given := [name for name, value in options.items() if value is not None]) > 1:
        raise InputError(f"{' and '.join(given)} each say where the work runs. Give one of them.")
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}, but should be at least 1.")
    if client is not None:
        return Pool(lambda: nullcontext(client), queued=client.cluster is not None)
    if scheduler is not None:
        return Pool(partial(connections.scheduler, scheduler))
    if cluster is not None:
        return Pool(read_queue(cluster).connect, queued=True)
    return Pool(partial(connections.local, workers, processes=processes), spare=0 if given else _STARTING)


class Launch:
    """A run that is planned but has written nothing. Its `summaries` are those of a dry run until `run` is called."""

    def __init__(
        self, study: Study, out: Location | None, cache: Location | None, stages: Sequence[str], *, force: bool
    ) -> None:
        self.study = study
        self.out = Folder(Path("results", study.name) if out is None else out)
        cached = self.out / ".cache" if cache is None else Folder(cache)
        for folder in (self.out, cached):
            if folder.path and (
                file := next((each for each in (folder.path, *folder.path.parents) if each.is_file()), None)
            ):
                raise InputError(f"{folder} cannot be a folder: {file} is a file.")
        chosen = stages_to_run(study, stages)
        self._execution = execution.Execution(chosen, self.out, cached, (stages or study.stages) if force else ())
        self.summaries = self._execution.summaries

    @property
    def errors(self) -> list[str]:
        return [error for summary in self.summaries.values() for error in summary.errors]

    def run(self, pool: Pool, *, progress: bool) -> None:
        with closing(pool), progress_bar() if progress else nullcontext() as listener:
            self._execution.run(pool, self.study.stages, listener)

    def current_stages(self) -> list[str]:
        """The study's stages that have a store here, less those that have just failed."""
        stored = set(stage_names(self.out)) - {name for name, summary in self.summaries.items() if summary.errors}
        return [name for name in self.study.stages if name in stored]
