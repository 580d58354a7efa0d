"""Finds the stages' Zarr stores in a results folder, without opening them or importing xarray."""

import json
from typing import Any

from preposterior.engine.folder import Folder
from preposterior.engine.manifest import METADATA_FILE, Manifest
from preposterior.engine.publishing import STAGED_NAME, STAGING, STORE_SUFFIX, store_of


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


def standby_copies(out: Folder) -> dict[str, list[Folder]]:
    """Return, by stage and newest first, the whole copies that stand by while a stage's store is replaced."""
    staging = out / STAGING
    copies: dict[str, list[Folder]] = {}
    for name in reversed(staging.names()):
        match = STAGED_NAME.fullmatch(name)
        # The manifest is written last, so a copy that has one is whole.
        if match and Manifest.read(staging / name) is not None:
            copies.setdefault(match["stage"], []).append(staging / name)
    return copies


def stage_names(out: Folder) -> list[str]:
    """Return the stages that have a store in the results folder, or a copy standing by for one."""
    stored = [name.removesuffix(STORE_SUFFIX) for name in out.names() if name.endswith(STORE_SUFFIX)]
    standing_by = standby_copies(out)
    candidates = dict.fromkeys([*stored, *standing_by])
    return [stage for stage in candidates if stage in standing_by or not _is_foreign(store_of(out, stage))]


def _is_foreign(store: Folder) -> bool:
    """Tell whether this is a Zarr store of the user's own, as opposed to a stage's store, whole or damaged."""
    metadata = store.read(METADATA_FILE)
    if Manifest.read(store) is not None:
        return False
    # Metadata that was cut short may have lost its format version, so only whole metadata can tell.
    if metadata is not None and metadata.endswith(b"}") and b"format_version" not in metadata:
        return True
    # This file marks Zarr's format 2, in which no stage is stored.
    return store.read(".zgroup") is not None
