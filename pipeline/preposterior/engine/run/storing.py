"""Makes the store of a planned stage from the cache, unless the one that is there is the same."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from preposterior.caveats import INHERITED, Caveat, passed_on, stored_caveats
from preposterior.engine.cache.entries import Cache
from preposterior.engine.files.folder import Folder
from preposterior.engine.files.like_names import confused_pair
from preposterior.engine.keys.fingerprint import fingerprint
from preposterior.engine.keys.inputs import digest
from preposterior.engine.run.cell_results import CachedResults
from preposterior.engine.run.plan import Plan, Planner
from preposterior.engine.stage import Stage
from preposterior.engine.store import assembly, stores
from preposterior.engine.store.joining import join
from preposterior.engine.store.manifest import FORMAT_VERSION, StoreKey
from preposterior.engine.store.provenance import Provenance
from preposterior.engine.store.publishing import is_current, publish
from preposterior.engine.store.unfinished import Unfinished
from preposterior.engine.upstream import Reference
from preposterior.errors import RunError

# The values of a store mean something else if one of these attributes changes. The others only describe it.
_MEANINGFUL_ATTRIBUTES = ("analysis", "time_unit", "currency", "state_names")
_KINDS_NOT_INHERITED = ("unused-setting", "failed-cells", "waiting-cells")


class UnstorableNames(RunError):
    """Two arrays of a stage would be one folder."""


class Storing:
    """Stores the stages that a `planner` has planned. `before_replacing` is told of each store that is to change."""

    def __init__(
        self,
        planner: Planner,
        cache: Cache,
        out: Folder,
        provenance: Provenance,
        before_replacing: Callable[[str], None],
    ) -> None:
        self._planner = planner
        self._cache = cache
        self._out = out
        self._provenance = provenance
        self._before_replacing = before_replacing
        self._keys: dict[str, StoreKey] = {}

    def content_key(self, stage: Stage) -> str:
        """Return the part of a store's key that changes with its values or their meaning."""
        results_key = self._planner.results_key(Reference(stage.name, presented=True))
        return digest(ascii([results_key, [stage.attributes.get(name) for name in _MEANINGFUL_ATTRIBUTES]]))

    def store(self, plan: Plan, unfinished: Unfinished) -> None:
        """Bring a stage's store up to date. The stages that it reads must have been stored."""
        stage = plan.stage
        sources = self._sources(stage)
        storing_code = fingerprint([assembly.__name__, join.__module__])
        details = [storing_code, dict(stage.attributes), dict(stage.descriptions), sources, unfinished.digest()]
        key = StoreKey(self.content_key(stage), digest(ascii(details)), is_finished=not unfinished.causes)
        self._keys[stage.name] = key
        would_lose_values = partial(self._would_lose_values, stage, key, unfinished)
        if is_current(self._out, stage.name, str(key)) or would_lose_values():
            return
        provenance = self._provenance.attributes(sources)
        attributes = {**stage.attributes, **provenance, "format_version": FORMAT_VERSION, "key": str(key)}
        source = CachedResults(plan, self._cache, presented=True)

        def build(path: Path) -> bool:
            # A remote store is built on a disk here, so both places must keep the arrays apart.
            places = [self._out] if self._out.path else [self._out, Folder(path)]
            check_names = partial(_check_array_names, stage, places)
            assembly.write_store(
                stage, source, unfinished, attributes, self._inherited_warnings(stage), path, check_names
            )
            # Another run may have finished the stage meanwhile.
            if would_lose_values():
                return False
            self._before_replacing(stage.name)
            return True

        publish(self._out, stage.name, str(key), build)

    def _inherited_warnings(self, stage: Stage) -> list[Caveat]:
        """Return the warnings of the stages that this one reads, even by way of others, that bear on their values."""
        inherited = [
            warning if warning.kind == INHERITED else passed_on(warning, name)
            for name in sorted(stage.reads)
            for warning in stored_caveats(stores.attributes(self._out, name))
            if warning.kind not in _KINDS_NOT_INHERITED
        ]
        return list(dict.fromkeys(inherited))

    def _sources(self, stage: Stage) -> dict[str, dict[str, str]]:
        files_read = self._cache.revisions.checksums(stage.cells[0].planned_jobs[0].own_code())
        return {
            "data": {**stage.data_checksums, **files_read},
            "code": dict(stage.code_checksums),
            "stores": {name: str(self._keys[name]) for name in sorted(stage.reads) if name in self._keys},
        }

    def _would_lose_values(self, stage: Stage, key: StoreKey, unfinished: Unfinished) -> bool:
        """An unfinished store never replaces the same one whole, and one with nothing to tell replaces no other."""
        stored = None if key.is_finished else stores.stored_key(self._out, stage.name)
        if stored is None:
            return False
        if stored.content == key.content and stored.is_finished:
            return is_current(self._out, stage.name, str(stored))
        return unfinished.waiting_count == len(stage.cells)


def _check_array_names(stage: Stage, places: Sequence[Folder], names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        raise UnstorableNames(
            f"stages.{stage.name} cannot be stored: it is unfinished, and so needs the name "
            f"{max(names, key=names.count)} for its own marks. Rename the swept parameter or the output."
        )
    for place in places:
        pair = confused_pair(place, names)
        if pair:
            raise UnstorableNames(
                f"stages.{stage.name} cannot be stored: its names {pair[0]} and {pair[1]} differ only in case, which "
                f"the disk of {place} ignores. Rename the swept parameter or the output."
            )
