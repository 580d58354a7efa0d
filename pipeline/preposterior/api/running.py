"""Runs a study, and opens its results, from Python."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from preposterior.api.launch import Launch, Location, choose_pool
from preposterior.api.study import Source, Study
from preposterior.engine.folder import Folder
from preposterior.engine.reading import open_stages
from preposterior.errors import RunError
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
    report: bool = True,
    progress: bool = True,
) -> xr.DataTree:
    """Compute what is not in the cache, and return the results with a node for each stage that was asked for.

    `study` is a file, the name of a shipped workflow, a mapping or a `Study`. `out` is a folder or an fsspec URL, by
    default `results/<study>`, and holds the cache too unless `cache` is given. The work runs on the Dask `client`,
    or else on `workers` threads here. `stages` limits the run to those and what they read, and `force` computes them
    afresh. `parameters` and `analyses` are as for `Study`.

    Raises InputError before any work, and RunError if some of it fails.
    """
    # A user's own code and files may have changed since a Study was made, so one that has any is read afresh.
    if not isinstance(study, Study) or parameters or analyses or study._has_own_stage:
        study = Study(study, parameters=parameters, analyses=analyses)
    if isinstance(stages, str):
        stages = [stages]
    pool = choose_pool(client=client, workers=workers)
    launch = Launch(study, out, cache, stages, force=force)
    for note in [*study._notes, *study._warnings]:
        warnings.warn(f"{study._label}: {note}", stacklevel=2)
    launch.run(pool, progress=progress)
    if launch.errors:
        raise RunError("\n".join(launch.errors))
    results = open_stages(launch.out, launch.current_stages())
    if report:
        from preposterior.report.page import write_report

        write_report(results, launch.out)
    return xr.DataTree.from_dict({name: results[name] for name in launch.summaries})


def open_results(out: Location) -> xr.DataTree:
    """Return every stage stored in a folder or at an fsspec URL, as the nodes of a tree.

    Large ones are read lazily. Raises InputError if there is none, and RunError if one is damaged.
    """
    return xr.DataTree.from_dict(open_stages(Folder(out)))
