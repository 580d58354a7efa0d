"""Runs stages: plans them all, and then computes and stores each in turn."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from preposterior.engine import assembly
from preposterior.engine.cache import Cache
from preposterior.engine.cell_results import CachedResults, MissingResult, place_of
from preposterior.engine.cluster import Pool
from preposterior.engine.costs import estimated_seconds, expected_chunks
from preposterior.engine.fingerprint import fingerprint
from preposterior.engine.folder import Folder
from preposterior.engine.inputs import digest
from preposterior.engine.joining import join
from preposterior.engine.like_names import confused_pair
from preposterior.engine.manifest import FORMAT_VERSION
from preposterior.engine.plan import Plan, Planner
from preposterior.engine.protocol import Job, Reference
from preposterior.engine.publishing import is_current, publish
from preposterior.engine.records import Records
from preposterior.engine.schedule import Schedule
from preposterior.engine.stage import Stage
from preposterior.engine.tasks import Failure
from preposterior.engine.time_left import Listener, Progress, Workload
from preposterior.errors import InputError, RunError, counted

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_FAILURES_LISTED = 5
_MOST_DATASETS_KEPT = 64
# A store records the versions of these packages.
_PACKAGES = ("preposterior", "numpy", "scipy", "numba", "xarray", "zarr", "distributed")


class _ConfusedNames(RunError):
    """Two arrays of a stage would be one folder."""


@dataclass
class Summary:
    """What a stage did, or in a dry run would do. A dry run cannot count the samples that a precision needs."""

    cells: int
    cells_computed: int
    samples_computed: int | None
    reason: str
    errors: list[str] = field(default_factory=list)


class Execution:
    """A planned run of `stages`, each of which comes after those that it reads. The `forced` ones ignore the cache."""

    def __init__(self, stages: Sequence[Stage], out: Folder, cache: Folder, forced: Sequence[str] = ()) -> None:
        self._out = out
        self._forced = forced
        self._cache = Cache(cache)
        self._records = Records(cache, out)
        self._earlier_records = {stage.name: self._records.read(stage.name) for stage in stages}
        self._planner = Planner(self._cache)
        self._dataset = lru_cache(_MOST_DATASETS_KEPT)(self._gather)
        self.summaries: dict[str, Summary] = {}
        for stage in stages:
            plan = self._planner.plan(stage, self._earlier_records[stage.name], force=stage.name in forced)
            self.summaries[stage.name] = Summary(len(stage.cells), plan.cells_computed, plan.samples, plan.reason)

    def run(self, pool: Pool, all_stages: Sequence[str], listener: Listener | None = None) -> None:
        """Carry out the plans. `all_stages` are those of the whole study, whose records are kept.

        A cell that raises fails its stage and those that read it, and leaves `errors` in their summaries.
        """
        _check_stage_names(self._out, all_stages)
        plans = self._planner.plans
        for name, plan in plans.items():
            if plan.record != self._earlier_records[name]:
                self._records.write(name, plan.record)
        self._records.keep_only(all_stages)
        seconds = {
            name: [estimated_seconds(work.job, work.chunks_cached) for work in plan.work]
            for name, plan in plans.items()
        }
        progress = Progress({name: _workload(plan, seconds[name]) for name, plan in plans.items() if plan.work})

        def show_progress() -> None:
            if listener:
                listener(progress.status(pool.threads))

        for name, plan in plans.items():
            if plan.work:
                progress.begin(name)
                pool.expect(progress.total_seconds)
            self._run_stage(plan, seconds[name], pool, progress, show_progress)

    def _run_stage(
        self, plan: Plan, seconds: Sequence[float], pool: Pool, progress: Progress, show_progress: Callable[[], None]
    ) -> None:
        summary = self.summaries[plan.stage.name]
        failed_upstream = sorted(name for name in plan.stage.reads if self.summaries[name].errors)
        if failed_upstream:
            summary.cells_computed = 0
            summary.samples_computed = 0
            summary.errors = [f"stages.{plan.stage.name} did not run: it reads {failed_upstream[0]}, which failed."]
            return
        if plan.work:
            schedule = Schedule(plan, seconds, self._cache, pool, self._with_upstream, progress)
            schedule.run(show_progress)
            summary.samples_computed = round(schedule.samples)
            summary.cells_computed -= len(schedule.failures)
            summary.errors = _errors(plan.stage, schedule.failures)
        if not summary.errors:
            try:
                self._store(plan)
            except (MissingResult, _ConfusedNames) as error:
                summary.errors = [str(error)]

    def _with_upstream(self, job: Job) -> Job:
        references = job.references()
        if not references:
            return job
        return job.with_upstream([self._dataset(reference) for reference in references])

    def _gather(self, reference: Reference) -> "Dataset":
        """Read from the cache and not from the store, which another run of another study may have replaced."""
        plan = self._planner.plans[reference.stage]
        source = CachedResults(plan, self._cache, presented=reference.presented)
        return assembly.gather_dataset(plan.stage, source, reference)

    def _store(self, plan: Plan) -> None:
        """Write the stage's store, unless the one that is there already has the same key."""
        stage = plan.stage
        results_key = self._planner.results_key(Reference(stage.name, presented=True))
        storing_code = fingerprint([assembly.__name__, join.__module__])
        key = digest(ascii([results_key, storing_code, dict(stage.attributes), dict(stage.descriptions)]))
        if stage.name not in self._forced and is_current(self._out, stage.name, key):
            return
        versions = ", ".join(f"{package} {version(package)}" for package in _PACKAGES)
        attributes = {**stage.attributes, "format_version": FORMAT_VERSION, "versions": versions, "key": key}
        source = CachedResults(plan, self._cache, presented=True)

        def build(path: Path) -> None:
            # A remote store is built on a disk here, so both places must keep the arrays apart.
            places = [self._out] if self._out.path else [self._out, Folder(path)]
            assembly.write_store(stage, source, attributes, path, partial(_check_array_names, stage, places))

        publish(self._out, stage.name, key, build)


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


def _check_array_names(stage: Stage, places: Sequence[Folder], names: Sequence[str]) -> None:
    for place in places:
        pair = confused_pair(place, names)
        if pair:
            raise _ConfusedNames(
                f"stages.{stage.name} cannot be stored: its names {pair[0]} and {pair[1]} differ only in case, which "
                f"the disk of {place} ignores. Rename the swept parameter or the output."
            )


def _errors(stage: Stage, failures: Mapping[int, Failure]) -> list[str]:
    """Return a line for each of the first cells that failed, and the traceback of the very first."""
    cells = sorted(failures)
    cells_by_message: dict[str, list[int]] = {}
    for cell in cells:
        cells_by_message.setdefault(failures[cell].message, []).append(cell)
    lines = []
    unlisted = len(cells)
    for message, (first, *others) in list(cells_by_message.items())[:_MOST_FAILURES_LISTED]:
        lines.append(f"{place_of(stage, first)} failed: {message}")
        if others:
            points = "; ".join(map(stage.describe, others[:_MOST_FAILURES_LISTED]))
            lines.append(f"  So did {counted(len(others), 'more cell')}, starting with {points}.")
        unlisted -= 1 + len(others)
    if unlisted:
        lines.append(f"{counted(unlisted, 'more cell')} failed in other ways.")
    if cells and failures[cells[0]].traceback:
        lines.append(failures[cells[0]].traceback.rstrip())
    return lines
