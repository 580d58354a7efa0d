"""Runs a study, and opens its results, from Python."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from preposterior.api.launch import Launch, Location, choose_pool
from preposterior.api.study import Source, Study
from preposterior.engine.files.folder import Folder
from preposterior.engine.store.last_run import LastRun, RunSummary
from preposterior.engine.store.reading import open_folder, open_stages
from preposterior.engine.store.stores import stale_note
from preposterior.errors import InputError, RunError
from preposterior.report.output.terminal import large_table_notes
from preposterior.stage.analysis import Analysis

if TYPE_CHECKING:
    from distributed import Client


def run(
    study: Source | Study,
    out: Location | None = None,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    cache: Location | None = None,
    stages: Sequence[str] = (),
    parameters: Mapping[str, Any] | None = None,
    analyses: Iterable[type[Analysis]] = (),
    force: bool = False,
    cached_only: bool = False,
    report: bool = True,
    progress: bool = True,
) -> xr.DataTree:
    """Compute what is not in the cache, and return the results with a node for each stage that was asked for.

    `study` is a file, the name of a shipped workflow, a mapping or a `Study`. `out` is a folder or an fsspec URL, by
    default `results/<study>`, and holds the cache too unless `cache` is given. The work runs on the Dask `client`,
    or else on `workers` threads here. `stages` limits the run to those and what they read, and `force` computes them
    afresh. With `cached_only`, nothing is computed, and the cells that the cache lacks are marked as waiting.
    `parameters` and `analyses` are as for `Study`.

    Raises InputError before any work, and RunError if some of it fails. The other cells are then stored, and
    `open_results` gives them. `last_run` says what was computed.

    >>> pump = {"states": 2, "prior": {"shape": 1, "rate": 5}}
    >>> look = {"analysis": "inspection", "time": 5, "method": "exact"}
    >>> study = {"components": {"pump": pump}, "stages": {"look": look}}
    >>> results = run(study, "out", report=False, progress=False)
    >>> results["look"].probability.values.round(3).tolist()
    [[0.5, 0.5]]
    """
    checked = _checked(study, parameters, analyses)
    pool = choose_pool(client=client, workers=workers)
    launch = Launch(checked, out, cache, _names(stages), force=force, cached_only=cached_only, report=report)
    _warn_of_settings(checked)
    launch.run(pool, progress=progress)
    for note in large_table_notes(launch.report.summaries.values() if launch.report else (), str(launch.out)):
        warnings.warn(note, stacklevel=2)
    if launch.errors:
        raise RunError("\n".join(launch.errors))
    return xr.DataTree.from_dict(open_stages(launch.out, launch.stored_stages()))


def dry_run(
    study: Source | Study,
    out: Location | None = None,
    *,
    cache: Location | None = None,
    stages: Sequence[str] = (),
    parameters: Mapping[str, Any] | None = None,
    analyses: Iterable[type[Analysis]] = (),
    force: bool = False,
) -> dict[str, RunSummary]:
    """Return what `run` would compute of each stage with these arguments, and why. Nothing is written.

    >>> dry_run("starter", "out")["upkeep"].reason
    'first run'
    """
    checked = _checked(study, parameters, analyses)
    launch = Launch(checked, out, cache, _names(stages), force=force)
    _warn_of_settings(checked)
    return launch.summaries


def last_run(out: Location) -> dict[str, RunSummary]:
    """Return what the last run in a results folder did in each stage that it got through.

    That run may have been one of the command or of `run`. Raises InputError if the folder has no record of one.

    >>> pump = {"states": 2, "prior": {"shape": 1, "rate": 5}}
    >>> look = {"analysis": "inspection", "time": 5, "method": "exact"}
    >>> study = {"components": {"pump": pump}, "stages": {"look": look}}
    >>> results = run(study, "out", report=False, progress=False)
    >>> last_run("out")["look"].cells_computed
    1
    """
    folder = Folder(out)
    recorded = LastRun.read(folder)
    if recorded is None:
        raise InputError(f"{folder} has no record of a run. Give the folder that a run wrote to.")
    return recorded.summaries


def open_results(out: Location, *, stale: bool = False) -> xr.DataTree:
    """Return the stages stored in a folder or at an fsspec URL, as the nodes of a tree. Large ones are read lazily.

    A stage is stale if the study of the folder's last run would not give it. Such stages are left out and named in a
    warning. With `stale` they are returned too, each with the attribute `stale`.

    Raises InputError if the folder holds no results, and RunError if a store is damaged.

    >>> pump = {"states": 2, "prior": {"shape": 1, "rate": 5}}
    >>> look = {"analysis": "inspection", "time": 5, "method": "exact"}
    >>> study = {"components": {"pump": pump}, "stages": {"look": look}}
    >>> results = run(study, "out", report=False, progress=False)
    >>> list(open_results("out"))
    ['look']
    """
    folder = Folder(out)
    stages, left_out = open_folder(folder, stale=stale)
    if left_out:
        warnings.warn(f"{stale_note(folder, left_out)} Give stale=True to open them.", stacklevel=2)
    return xr.DataTree.from_dict(stages)


def _checked(study: Source | Study, parameters: Mapping[str, Any] | None, analyses: Iterable[type[Analysis]]) -> Study:
    """A user's own code and a study's data may have changed since a Study was made, and then it is read afresh."""
    if isinstance(study, Study) and not (parameters or analyses or study._reads_files):
        return study
    return Study(study, parameters=parameters, analyses=analyses)


def _names(stages: Sequence[str]) -> Sequence[str]:
    return [stages] if isinstance(stages, str) else stages


def _warn_of_settings(study: Study) -> None:
    for note in [*study._notes, *study._warnings]:
        warnings.warn(f"{study._label}: {note}", stacklevel=3)
