"""Decides which jobs of a stage must run, and from where. A dry run prints a plan, and a real run carries it out."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from preposterior.engine.cache.entries import Cache
from preposterior.engine.cache.history import StageHistory
from preposterior.engine.cache.packs import Entry
from preposterior.engine.estimates import expected_chunks
from preposterior.engine.keys.fingerprint import fingerprint
from preposterior.engine.keys.inputs import CODE, InputReader, Inputs, digest
from preposterior.engine.protocol import Goal, Job
from preposterior.engine.run.reasons import ANALYSIS, UPSTREAM, Reasons, checksum
from preposterior.engine.stage import Stage, View
from preposterior.engine.upstream import Deferred, Reference, planned, references_of


class Identity(NamedTuple):
    """`key` names a job's chunks, and `goal`, which is JSON, says how many of them make its result."""

    key: str
    goal: str


class Work(NamedTuple):
    """A job to compute, from the cached sums in `start` if there are any. `cell` is the first cell that needs it."""

    cell: int
    source: Job | Deferred
    identity: Identity
    start: Entry | None

    @property
    def job(self) -> Job:
        """The job by which the work is planned."""
        return planned(self.source)

    @property
    def chunks_cached(self) -> int:
        return self.start.done if self.start else 0


@dataclass(frozen=True)
class Plan:
    """What a stage must do.

    `identities` has those of each cell's jobs, and `modules` the code that they run. `cells_missing` are the cells that
    need some of the `work`.
    """

    stage: Stage
    modules: tuple[str, ...]
    identities: Sequence[tuple[Identity, ...]]
    record: StageHistory
    work: Sequence[Work] = ()
    cells_missing: frozenset[int] = frozenset()
    reason: str = ""

    def share(self, work: Work) -> float:
        """Return a job's share of a cell's samples. A sample counts as one when all that take any have taken it."""
        cell = self.stage.cells[work.cell]
        if len(cell.jobs) == 1:
            return 1.0
        return 1 / max(sum(job.samples(expected_chunks(job)) > 0 for job in cell.planned_jobs), 1)

    @property
    def samples(self) -> int | None:
        """The number of samples that will be computed, or None if that depends on what they show."""
        total = 0.0
        for work in self.work:
            if work.job.is_adaptive():
                return None
            at_the_end = work.job.samples(work.job.chunks_needed(None, 0))
            total += self.share(work) * (at_the_end - work.job.samples(work.chunks_cached))
        return round(total)


class Planner:
    """Plans stages, each after those that it reads. A job that an earlier stage will compute is not computed again."""

    def __init__(self, cache: Cache) -> None:
        self.plans: dict[str, Plan] = {}
        self._cache = cache
        self._reader = InputReader()
        self._fingerprints: dict[frozenset[str], str] = {}
        self._goal_texts: dict[tuple[tuple[str, float], ...], str] = {}
        self._reference_keys: dict[Reference, str] = {}
        self._claimed: set[Identity] = set()

    def plan(self, stage: Stage, earlier: StageHistory | None, *, force: bool = False) -> Plan:
        """Plan a stage. `earlier` is the record of its last run, and with `force` the cache is not used."""
        plan = self.identify(stage, force=force)
        needed = [
            Work(cell, job, identity, None)
            for cell, cell_identities in enumerate(plan.identities)
            for job, identity in zip(stage.cells[cell].jobs, cell_identities, strict=True)
        ]
        missing = self._missing(needed)
        distinct: dict[Identity, Work] = {}
        for candidate in missing:
            distinct.setdefault(candidate.identity, candidate)
        self._claimed.update(distinct)
        work = self._with_starts(list(distinct.values()))
        reason = "forced" if force and work else self._reason(stage, work, earlier)
        cells_missing = frozenset(candidate.cell for candidate in missing)
        self.plans[stage.name] = replace(plan, work=work, cells_missing=cells_missing, reason=reason)
        return self.plans[stage.name]

    def results_key(self, reference: Reference) -> str:
        """Return a key that changes exactly when the dataset that a reference gives may change."""
        if reference not in self._reference_keys:
            plan = self.plans[reference.stage]
            cells, sweep = plan.stage.select(reference)
            contents: list[object] = [list(sweep.items()), [plan.identities[cell] for cell in cells]]
            contents += plan.stage.coordinates_along(sweep).items()
            if reference.presented:
                views = [plan.stage.cells[cell].view for cell in cells]
                view_keys = {view: self._view_key(view) for view in set(views)}
                contents.append([view_keys[view] for view in views])
            self._reference_keys[reference] = digest(ascii(contents))
        return self._reference_keys[reference]

    def _view_key(self, view: View | None) -> str:
        if view is None:
            return ""
        inputs = self._reader.read(view)
        return digest(ascii([inputs.texts, self._fingerprint(inputs.modules)]))

    def _fingerprint(self, modules: frozenset[str]) -> str:
        if modules not in self._fingerprints:
            self._fingerprints[modules] = fingerprint(modules)
        return self._fingerprints[modules]

    def _inputs(self, job: Job | Deferred, inputs: Inputs) -> dict[str, str]:
        """Return what a job's key hashes: the `inputs` in its fields, its code, and the stages and files it reads."""
        texts = dict(inputs.texts)
        texts[CODE] = texts.get(CODE, "") + self._fingerprint(inputs.modules)
        references = references_of(job)
        if references:
            texts[UPSTREAM] = " ".join(map(self.results_key, references))
        return texts | self._cache.revisions.edited_files(planned(job).own_code())

    def _goal_text(self, job_goal: Goal) -> str:
        goal = tuple(sorted(job_goal.items()))
        if goal not in self._goal_texts:
            self._goal_texts[goal] = json.dumps(dict(goal))
        return self._goal_texts[goal]

    def identify(self, stage: Stage, *, force: bool = False) -> Plan:
        """Return a plan that has the keys of a stage's jobs, but no work. With `force`, no cache has those keys."""
        identities = []
        modules: set[str] = set()
        distinct_texts: set[tuple[str, str]] = set()
        keys_by_goal = defaultdict[str, list[str]](list)
        for cell in stage.cells:
            cell_identities = []
            for job in cell.jobs:
                fields = self._reader.read(job)
                inputs = self._inputs(job, fields)
                goal = planned(job).goal()
                identity = Identity(self._cache.revisions.revised(_key(inputs), force=force), self._goal_text(goal))
                cell_identities.append(identity)
                modules |= fields.modules
                keys_by_goal[identity.goal].append(identity.key)
                distinct_texts.update(_recorded_texts(stage, goal, inputs).items())
            identities.append(tuple(cell_identities))
        seen_checksums = defaultdict[str, set[int]](set)
        for name, text in distinct_texts:
            seen_checksums[name].add(checksum(text))
        record = StageHistory(
            sweep={name: list(labels) for name, labels in stage.sweep.items()},
            inputs={name: sorted(values) for name, values in sorted(seen_checksums.items())},
            cells=dict(keys_by_goal),
        )
        self.plans[stage.name] = Plan(stage, tuple(sorted(modules)), identities, record)
        return self.plans[stage.name]

    def _missing(self, needed: Sequence[Work]) -> list[Work]:
        """Keep the work whose result is not in the cache, and will not be put there by an earlier stage."""
        unclaimed = [work for work in needed if work.identity not in self._claimed]
        if self._cache.is_empty:
            return unclaimed
        entries = self._cache.choose(len(unclaimed), lambda i: self._cache.finished(*unclaimed[i].identity))
        return [work for work, entry in zip(unclaimed, entries, strict=True) if entry is None]

    def _with_starts(self, missing: Sequence[Work]) -> list[Work]:
        """Give each job the furthest cached sums that it can resume from."""
        if self._cache.is_empty:
            return list(missing)

        def furthest(i: int) -> Entry | None:
            work = missing[i]
            entries = [entry for entry in self._cache.entries(work.identity.key) if entry.sums.size]
            usable = [entry for entry in entries if work.job.can_resume_from(json.loads(entry.goal), entry.done)]
            return max(usable, key=lambda entry: entry.done, default=None)

        starts = self._cache.choose(len(missing), furthest)
        return [work._replace(start=start) for work, start in zip(missing, starts, strict=True)]

    def _reason(self, stage: Stage, missing: Sequence[Work], earlier: StageHistory | None) -> str:
        if not missing:
            return "up to date"
        if earlier is None:
            return "the cache is damaged" if self._cache.damaged else "first run"
        reasons = Reasons(earlier, cache_is_damaged=bool(self._cache.damaged))
        for work in missing:
            inputs = self._inputs(work.source, self._reader.read(work.source))
            texts = _recorded_texts(stage, work.job.goal(), inputs)
            current = {name: checksum(text) for name, text in texts.items()}
            reasons.add(current, stage.parameters(work.cell), resumes=work.start is not None)
        return reasons.summary()


def _key(inputs: Mapping[str, str]) -> str:
    """Hash the texts with their names. No text holds a line break, so the count and the breaks keep them apart."""
    return digest("\n".join([str(len(inputs)), *inputs.values(), *inputs]))


def _recorded_texts(stage: Stage, goal: Goal, inputs: Mapping[str, str]) -> dict[str, str]:
    """Return the text of each input and of each part of the goal, by name. A run records their checksums."""
    texts = {**inputs, ANALYSIS: str(stage.attributes.get("analysis"))}
    for name, value in goal.items():
        texts[name] = f"{texts.get(name, '')} {value}"
    return texts
