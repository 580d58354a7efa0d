"""Finds the stages' stores in a results folder, without opening them."""

import json
from typing import Any

from preposterior.engine.folder import Folder
from preposterior.engine.manifest import STAGING, Manifest
from preposterior.engine.publishing import STAGED


def parsed_attributes(metadata: bytes | None) -> dict[str, Any]:
    try:
        return dict(json.loads(metadata or b"")["attributes"])
    except (ValueError, LookupError, TypeError):
        return {}


def copies_of(out: Folder) -> dict[str, list[Folder]]:
    """For each stage its store, and then the whole copies that stand by while it is replaced, newest first."""
    copies = {name.removesuffix(".zarr"): [out / name] for name in out.names() if name.endswith(".zarr")}
    for name in reversed((out / STAGING).names()):
        if (match := STAGED.fullmatch(name)) and Manifest.read(out / STAGING / name):
            copies.setdefault(match[1], [out / f"{match[1]}.zarr"]).append(out / STAGING / name)
    return copies


def _is_foreign(store: Folder) -> bool:
    """Whether this is a store of the user's own."""
    metadata = store.read("zarr.json")
    foreign = metadata is not None and metadata.endswith(b"}") and b"format_version" not in metadata
    return Manifest.read(store) is None and (foreign or store.read(".zgroup") is not None)


def stage_names(out: Folder) -> list[str]:
    return [name for name, (store, *staged) in copies_of(out).items() if staged or not _is_foreign(store)]


def attributes(out: Folder, stage: str) -> dict[str, Any]:
    """Empty if the store is just being replaced."""
    return parsed_attributes((out / f"{stage}.zarr").read("zarr.json"))
