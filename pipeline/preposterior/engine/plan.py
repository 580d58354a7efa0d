"""Which cells of a stage must run, from where, and why. A dry run prints this, and a real run carries it out."""

import hashlib
import json
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from preposterior.engine.cache import Cache
from preposterior.engine.fingerprint import fingerprint
from preposterior.engine.packs import Entry
from preposterior.engine.protocol import Job
from preposterior.engine.records import Record
from preposterior.engine.stage import Cell, Stage

CODE = "the code"
_MOST_REASONS = 4


class Identity(NamedTuple):
    """`key` names a cell's chunks, and `goal` how many of them make its result."""

    key: str
    goal: str


class Work(NamedTuple):
    """A cell to compute, from the sums in `start` if there are any."""

    cell: int
    identity: Identity
    start: Entry | None


@dataclass(frozen=True)
class Plan:
    stage: Stage
    modules: tuple[str, ...]
    identities: Sequence[Identity]
    work: Sequence[Work]
    cells_computed: int
    reason: str
    record: Record

    @property
    def key(self) -> str:
        """Names the stage's results, for the stages that read them."""
        return digest(repr([list(self.stage.sweep.items()), self.identities]))

    def job(self, work: Work) -> Job:
        return self.stage.cells[work.cell].job

    @property
    def samples(self) -> int | None:
        """How many will be computed, if that is known."""
        if any(self.job(work).is_adaptive() for work in self.work):
            return None
        spans = ((self.job(work), work.start.done if work.start else 0) for work in self.work)
        return sum(job.samples(job.chunks_needed(None, 0)) - job.samples(done) for job, done in spans)


def digest(text: str | bytes) -> str:
    return hashlib.sha256(text if isinstance(text, bytes) else text.encode(errors="replace")).hexdigest()[:32]


class Planner:
    """Plans stages in order. A cell that an earlier stage will compute is not computed again."""

    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._codes: dict[tuple[str, ...], str] = {}
        self._keys: dict[str, str] = {}
        self._claimed: set[Identity] = set()

    def plan(self, stage: Stage, earlier: Record | None, *, force: bool = False) -> Plan:
        identities, seen = [], defaultdict[str, set[int]](set)
        goals: dict[tuple[tuple[str, float], ...], str] = {}
        for cell in stage.cells:
            inputs, goal = self._inputs(cell), tuple(sorted(cell.job.goal().items()))
            if goal not in goals:
                goals[goal] = json.dumps(dict(goal))
            identities.append(Identity(digest(repr(sorted(inputs.items()))), goals[goal]))
            for name, checksum in _checksums(inputs, goals[goal]).items():
                seen[name].add(checksum)
        cells = defaultdict[str, list[str]](list)
        for key, text in identities:
            cells[text].append(key)
        sweep = {name: list(values) for name, values in stage.sweep.items()}
        record = Record(sweep, {name: sorted(values) for name, values in seen.items()}, dict(cells))

        modules = tuple(sorted({module for cell in stage.cells for module in cell.job.modules()}))
        missing = self._missing(identities, force)
        work = self._work(stage, {identities[i]: i for i in reversed(missing)}, force)
        self._claimed.update(each.identity for each in work)
        reason = "forced" if force and work else self._reason(stage, work, earlier)
        plan = Plan(stage, modules, identities, work, len(missing), reason, record)
        self._keys[stage.name] = plan.key
        return plan

    def _inputs(self, cell: Cell) -> dict[str, str]:
        modules = cell.job.modules()
        if modules not in self._codes:
            self._codes[modules] = fingerprint(modules)
        inputs = {
            name: digest(value) if isinstance(value, bytes) else repr(value)
            for name, value in cell.job.inputs().items()
        }
        inputs |= {CODE: self._codes[modules], "analysis": type(cell.job).__qualname__}
        if cell.reads:
            inputs["a stage that it reads"] = repr([self._keys[name] for name in cell.reads])
        return inputs

    def _missing(self, identities: Sequence[Identity], force: bool) -> list[int]:
        found = self._cache.choose(len(identities), lambda i: None if force else self._cache.finished(*identities[i]))
        return [i for i, entry in enumerate(found) if entry is None and identities[i] not in self._claimed]

    def _work(self, stage: Stage, first_cells: Mapping[Identity, int], force: bool) -> list[Work]:
        todo = sorted((cell, identity) for identity, cell in first_cells.items())

        def furthest(i: int) -> Entry | None:
            cell, identity = todo[i]
            job = stage.cells[cell].job
            usable = (
                each
                for each in self._cache.entries(identity.key)
                if job.can_resume_from(json.loads(each.goal), each.done)
            )
            return None if force else max(usable, key=lambda entry: entry.done, default=None)

        return [Work(*pair, start) for pair, start in zip(todo, self._cache.choose(len(todo), furthest), strict=True)]

    def _reason(self, stage: Stage, work: Sequence[Work], earlier: Record | None) -> str:
        if not work:
            return "up to date"
        absent = "the cache is damaged" if self._cache.damaged else "not in the cache"
        if earlier is None:
            return absent if self._cache.damaged else "first run"
        inputs = {name: set(values) for name, values in earlier.inputs.items()}
        sweep = {name: set(values) for name, values in earlier.sweep.items()}

        def causes(each: Work) -> Iterator[str]:
            now = _checksums(self._inputs(stage.cells[each.cell]), each.identity.goal)
            changed = [name for name, checksum in now.items() if checksum not in inputs.get(name, ())]
            new = [name for name, value in stage.parameters(each.cell).items() if value not in sweep.get(name, ())]
            if new and CODE not in changed:
                yield from (f"new values of {name}" for name in new)
            elif changed:
                named = [name for name in changed if name in inputs] or changed
                # Another analysis or method has other code and inputs, which is no news.
                chosen = [name for name in ("method", "analysis", "precision") if name in changed]
                chosen = [name for name in chosen if name != "method" or name in inputs][:1]
                yield from (f"{name} changed" for name in chosen or named)
            else:
                yield "resuming" if each.start else absent

        reasons = [reason for reason, _ in Counter(cause for each in work for cause in causes(each)).most_common()]
        more = [f"and {len(reasons) - _MOST_REASONS} more"] if len(reasons) > _MOST_REASONS else []
        return "; ".join(reasons[:_MOST_REASONS] + more)


def _checksums(inputs: Mapping[str, str], goal: str) -> dict[str, int]:
    goals = {name: f"{inputs.get(name, '')} {value}" for name, value in json.loads(goal).items()}
    return {name: zlib.crc32(text.encode(errors="replace")) for name, text in {**inputs, **goals}.items()}
