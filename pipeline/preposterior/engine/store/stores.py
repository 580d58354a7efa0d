"""Finds the stages' Zarr stores in a results folder, without opening them or importing xarray."""

import json
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from preposterior.engine.files.disk import MOST_STEM_BYTES, shortened
from preposterior.engine.files.folder import Folder
from preposterior.engine.store.last_run import LastRun
from preposterior.engine.store.manifest import METADATA_FILE, Manifest, StoreKey
from preposterior.engine.store.publishing import STAGED_NAME, STAGING, STORE_SUFFIX, store_of
from preposterior.errors import listed


def parse_attributes(metadata: bytes | None) -> dict[str, Any]:
    """Return the attributes in a store's Zarr metadata, or none if the metadata is missing or damaged."""
    if metadata is None:
        return {}
    try:
        return dict(json.loads(metadata)["attributes"])
    except (ValueError, LookupError, TypeError):
        return {}


def attributes(out: Folder, stage: str) -> dict[str, Any]:
    """Return the attributes of a stage's store, or none if the store is just being replaced."""
    return parse_attributes(store_of(out, stage).read(METADATA_FILE))


def _standby_copies(out: Folder) -> dict[str, list[Folder]]:
    """Return, by stage and newest first, the whole copies that stand by while a stage's store is replaced."""
    staging = out / STAGING
    copies: dict[str, list[Folder]] = {}
    for name in reversed(staging.names()):
        match = STAGED_NAME.fullmatch(name)
        # The manifest is written last, so a copy that has one is whole.
        if match and Manifest.read(staging / name) is not None:
            copies.setdefault(match["stage"], []).append(staging / name)
    return copies


def copies_of(out: Folder, stage: str) -> Iterator[Folder]:
    """Yield a stage's store, and then any copy that stands by for it."""
    yield store_of(out, stage)
    yield from _standby_copies(out).get(shortened(stage, MOST_STEM_BYTES), [])


def is_being_replaced(out: Folder, stage: str) -> bool:
    return shortened(stage, MOST_STEM_BYTES) in _standby_copies(out)


def stored_key(out: Folder, stage: str) -> StoreKey | None:
    """Return the key of a stage's store, or None if it has no store or that has no manifest."""
    # A run may put the store in place and remove its copy between the two looks.
    for copy in chain(copies_of(out, stage), [store_of(out, stage)]):
        manifest = Manifest.read(copy)
        if manifest is not None:
            return StoreKey.parse(manifest.key)
    return None


def has_lost_its_manifest(out: Folder, stage: str, known_stages: Collection[str] | None) -> bool:
    """Tell whether a folder with no manifest is a damaged store of ours, and not a Zarr store of the user's own.

    A user's copy of a dataset has our attributes too, but not the name of one of the `known_stages`, if any are known.
    """
    is_known = known_stages is None or stage in known_stages
    return is_known and {"format_version", "key"} <= attributes(out, stage).keys()


class StoredStages(NamedTuple):
    """The stages in a results folder. The key of a `current` one is None if its store is damaged."""

    current: dict[str, StoreKey | None]
    stale: list[str]
    has_had_run: bool


def survey(out: Folder) -> StoredStages:
    """Find the stages that have a store. One is stale if the study of the folder's last run would not give it.

    None is stale in a folder that has no record of a run.
    """
    last_run = LastRun.read(out)
    expected = last_run.content_keys if last_run else None
    stored = [name.removesuffix(STORE_SUFFIX) for name in out.names() if name.endswith(STORE_SUFFIX)]
    stages = list(dict.fromkeys([*stored, *_standby_copies(out)]))
    found = StoredStages({}, [], has_had_run=last_run is not None)
    for stage, key in zip(stages, out.map(partial(stored_key, out), stages), strict=True):
        if key is None and not has_lost_its_manifest(out, stage, expected):
            continue
        if key is None or expected is None or expected.get(stage) == key.content:
            found.current[stage] = key
        else:
            found.stale.append(stage)
    return found


def stale_note(out: Folder, stale: Sequence[str]) -> str:
    return f"{out} holds stale results, which the study of its last run would not give: {listed(stale)}."
