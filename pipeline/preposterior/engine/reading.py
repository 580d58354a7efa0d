"""Opens the stores in a results folder, and never half of one."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable, Sequence

import xarray as xr
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from preposterior.engine.folder import Folder
from preposterior.engine.manifest import FORMAT_VERSION, Manifest
from preposterior.engine.stores import copies_of, parsed_attributes, stage_names
from preposterior.errors import InputError, RunError

SNAPSHOT_BYTES = 2**25
_ATTEMPTS = 5


class _CheckedStore(Store):
    """A read-only store that holds each file to the manifest as it is read. `held` has those already in memory."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, folder: Folder, manifest: Manifest, held: dict[str, bytes]) -> None:
        super().__init__(read_only=True)
        self._folder, self._manifest, self._held = folder, manifest, held

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _CheckedStore) and other._manifest == self._manifest

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        assert byte_range is None, "the stores are not sharded"
        if key not in self._manifest.files:
            return None
        data = self._held.get(key) or await asyncio.to_thread(self._manifest.checked, self._folder, key)
        if data is None:
            raise RunError(f"{self._folder}/{key} is damaged, or was replaced after it was opened. Open it again.")
        return prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return key in self._manifest.files

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        raise NotImplementedError("the stores' metadata is consolidated")

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        return self.list()

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self.list()


def _open_whole(store: Folder) -> xr.Dataset | None:
    """A small store is read now, so a later run cannot change it. A large one is read when it is used."""
    manifest = Manifest.read(store)
    if manifest is None or "zarr.json" not in manifest.files:
        return None
    names = list(manifest.files)
    if manifest.size > SNAPSHOT_BYTES:
        sizes, names = store.sizes(), ["zarr.json"]
        if any(sizes.get(name) != size for name, (size, _) in manifest.files.items()):
            return None
    found = store.each(lambda name: manifest.checked(store, name), names)
    held = {name: data for name, data in zip(names, found, strict=True) if data is not None}
    if len(held) < len(names):
        return None
    if (version := parsed_attributes(held["zarr.json"]).get("format_version", 0)) > FORMAT_VERSION:
        raise InputError(f"{store} has format version {version}. Upgrade preposterior to open it.")
    checked = _CheckedStore(store, manifest, held)
    dataset: xr.Dataset = xr.open_zarr(checked, chunks=None, consolidated=True, zarr_format=3)
    if max(manifest.size, dataset.nbytes) > SNAPSHOT_BYTES:
        dataset = xr.open_zarr(checked, chunks={}, consolidated=True, zarr_format=3)
    else:
        dataset.load()
    # Many of xarray's methods, such as `idxmin` and `where`, fail on NumPy's variable-length strings.
    text = {name: each.astype(object) for name, each in dataset.variables.items() if each.dtype.kind == "T"}
    labels = {name: (text[name].dims, text[name].data, dataset[name].attrs) for name in text if name in dataset.coords}
    return (
        dataset.assign({name: text[name] for name in text.keys() - labels.keys()}).assign_coords(labels).drop_encoding()
    )


def open_stage(out: Folder, stage: str) -> xr.Dataset:
    for attempt in range(_ATTEMPTS):
        if (dataset := _open_whole(out / f"{stage}.zarr")) is not None:
            return dataset
        for store in copies_of(out).get(stage, [])[1:]:
            if (dataset := _open_whole(store)) is not None:
                return dataset
        time.sleep(0.05 * attempt)
    raise RunError(f"{out}/{stage}.zarr is damaged or incomplete. Run the study again to restore it from the cache.")


def open_stages(out: Folder, names: Sequence[str] | None = None) -> dict[str, xr.Dataset]:
    """These stages, or all that are stored, in the order of their study."""
    if names is not None:
        return {name: open_stage(out, name) for name in names}
    stages = open_stages(out, stage_names(out))
    if not stages:
        raise InputError(f"{out} holds no results. Give the folder that a run wrote to, such as results/study.")
    return dict(sorted(stages.items(), key=lambda item: item[1].attrs.get("position", 0)))
