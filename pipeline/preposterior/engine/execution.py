"""Runs stages: plans them all, and then computes and stores each in turn."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING

from preposterior.engine.assembly import assemble
from preposterior.engine.cache import Cache
from preposterior.engine.cluster import Pool
from preposterior.engine.fingerprint import fingerprint
from preposterior.engine.folder import Folder
from preposterior.engine.journal import PACK_BYTES
from preposterior.engine.manifest import FORMAT_VERSION
from preposterior.engine.plan import Plan, Planner, Work, digest
from preposterior.engine.progress import Listener
from preposterior.engine.protocol import Job
from preposterior.engine.publishing import is_current, publish
from preposterior.engine.records import Records
from preposterior.engine.schedule import Schedule, seconds
from preposterior.engine.stage import Stage, View
from preposterior.errors import RunError

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_FAILURES = 5
_PACKAGES = ("preposterior", "numpy", "scipy", "numba", "xarray", "zarr", "distributed")


@dataclass
class Summary:
    """What a stage did, or in a dry run would do. A dry run cannot count the samples that a precision needs."""

    cells: int
    cells_computed: int
    samples_computed: int | None
    reason: str
    errors: list[str] = field(default_factory=list)


class Execution:
    """A planned run of `stages`, each of which comes after those that it reads. `forced` ones ignore the cache."""

    def __init__(self, stages: Sequence[Stage], out: Folder, cache: Folder, forced: Sequence[str] = ()) -> None:
        self._out, self._cache, self._records = out, Cache(cache), Records(cache, out)
        planner = Planner(self._cache)
        self._earlier = {stage.name: self._records.read(stage.name) for stage in stages}
        self._plans = [planner.plan(stage, self._earlier[stage.name], force=stage.name in forced) for stage in stages]
        self._forced = forced
        self.summaries = {
            plan.stage.name: Summary(len(plan.stage.cells), plan.cells_computed, plan.samples, plan.reason)
            for plan in self._plans
        }

    def run(self, pool: Pool, all_stages: Sequence[str], progress: Listener | None = None) -> None:
        """A cell that raises fails its stage and those that read it, and leaves `errors` in their summaries."""
        for plan in self._plans:
            if plan.record != self._earlier[plan.stage.name]:
                self._records.write(plan.stage.name, plan.record)
        self._records.keep_only(all_stages)
        costs = [
            sum(seconds(plan.job(work), work.start.done if work.start else 0) for work in plan.work)
            for plan in self._plans
        ]
        done, total = 0.0, sum(costs)

        def advance(finished: float, found: float) -> None:
            nonlocal done, total
            done, total = done + finished, total + found
            pool.expect(total)
            if progress:
                progress(plan.stage.name, done, total)

        for plan, cost in zip(self._plans, costs, strict=True):
            summary = self.summaries[plan.stage.name]
            if failed := sorted(name for name in plan.stage.reads if self.summaries[name].errors):
                summary.cells_computed, summary.samples_computed = 0, 0
                summary.errors = [f"stages.{plan.stage.name} did not run: it reads {failed[0]}, which failed."]
                continue
            if plan.work:
                schedule = Schedule(plan, self._cache, pool, self._binder(plan), advance)
                advance(0, 0)
                schedule.run(cost)
                summary.samples_computed = schedule.samples
                summary.cells_computed -= len(schedule.failures)
                summary.errors = _errors(plan.stage, schedule.failures)
            if not summary.errors:
                try:
                    self._store(plan)
                except _Missing as error:
                    summary.errors = [str(error)]

    def _binder(self, plan: Plan) -> Callable[[Work], Job]:
        @cache
        def upstream(stage: str) -> "Dataset":
            from preposterior.engine.reading import open_stage

            return open_stage(self._out, stage)

        def bind(work: Work) -> Job:
            job, _, reads = plan.stage.cells[work.cell]
            return job.with_upstream([upstream(name) for name in reads]) if reads else job

        return bind

    def _store(self, plan: Plan) -> None:
        stage = plan.stage
        views = [cell.view for cell in stage.cells]
        texts = {view: digest(repr(view)) for view in set(views)}
        code = fingerprint((assemble.__module__, *sorted({module for view in texts for module in _modules(view)})))
        described = [dict(stage.attributes), dict(stage.descriptions), [texts[view] for view in views]]
        key = digest(repr([plan.key, code, *described]))
        if stage.name not in self._forced and is_current(self._out, stage.name, key):
            return

        def fetch(cells: Sequence[int]) -> Iterator[bytes]:
            start, count = 0, 1
            while start < len(cells):
                batch = cells[start : start + count]
                for cell, data in zip(batch, self._cache.results([plan.identities[i] for i in batch]), strict=True):
                    if data is None:
                        raise _Missing(f"{_place(stage, cell)} is no longer in the cache. Run again.")
                    yield data
                start, count = start + count, min(max(PACK_BYTES // len(data or b" "), 1), 4096)

        versions = ", ".join(f"{package} {version(package)}" for package in _PACKAGES)
        attributes = {**stage.attributes, "format_version": FORMAT_VERSION, "versions": versions, "key": key}
        publish(self._out, stage.name, key, lambda path: assemble(stage, fetch, attributes, path))


class _Missing(RunError):
    """A cell's result was removed from the cache during the run, or failed in another stage."""


def _modules(view: View | None) -> set[str]:
    """Those of a view, and of the `views` that it is made of."""
    return {type(view).__module__}.union(*map(_modules, getattr(view, "views", ()))) if view else set()


def _place(stage: Stage, cell: int) -> str:
    return f"stages.{stage.name}" + (f" at {stage.describe(cell)}" if stage.sweep else "")


def _errors(stage: Stage, failures: Mapping[int, tuple[str, str]]) -> list[str]:
    cells = sorted(failures)
    lines = [f"{_place(stage, cell)} failed: {failures[cell][0]}" for cell in cells[:_MOST_FAILURES]]
    if len(cells) > _MOST_FAILURES:
        lines.append(f"{len(cells) - _MOST_FAILURES} more of its cells failed.")
    return lines + [failures[cell][1].rstrip() for cell in cells[:1] if failures[cell][1]]
