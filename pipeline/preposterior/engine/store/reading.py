"""Opens the stores in a results folder as xarray datasets. A store that is damaged or half replaced never opens."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from functools import partial

import xarray as xr
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from preposterior.caveats import Caveat, stored_caveats, warning_attributes
from preposterior.engine.files.folder import Folder
from preposterior.engine.store.manifest import FORMAT_VERSION, FULL_NAME, METADATA_FILE, Manifest
from preposterior.engine.store.stores import copies_of, parse_attributes, survey
from preposterior.errors import InputError, RunError

# A store up to this size is read into memory when it is opened.
SNAPSHOT_BYTES = 2**25
_ATTEMPTS = 5
_BACKOFF_SECONDS = 0.05
_VARIABLE_LENGTH_STRING_KIND = "T"


class _CheckedStore(Store):
    """A read-only Zarr store that checks each file against the manifest as the file is read.

    `preloaded` has the files that are already checked and in memory.
    """

    supports_writes = False
    supports_deletes = False
    supports_listing = False

    def __init__(self, folder: Folder, manifest: Manifest, preloaded: dict[str, bytes]) -> None:
        super().__init__(read_only=True)
        self._folder = folder
        self._manifest = manifest
        self._preloaded = preloaded

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _CheckedStore) and other._manifest == self._manifest

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        assert byte_range is None, "the stores are not sharded"
        if key not in self._manifest.files:
            return None
        data = self._preloaded.get(key)
        if not data:
            data = await asyncio.to_thread(self._manifest.read_checked, self._folder, key)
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


def open_folder(out: Folder, *, stale: bool = False) -> tuple[dict[str, xr.Dataset], list[str]]:
    """Open a folder's stages, and name the stale ones that are left out. With `stale`, those are opened and marked."""
    stored = survey(out)
    if not (stored.current or stored.stale or stored.has_had_run):
        raise InputError(f"{out} holds no results. Give the folder that a run wrote to, such as results/study.")
    if not stale:
        return open_stages(out, stored.current), stored.stale
    stages = open_stages(out, [*stored.current, *stored.stale])
    return {name: marked_stale(stages[name]) if name in stored.stale else stages[name] for name in stages}, []


def marked_stale(results: xr.Dataset) -> xr.Dataset:
    warning = Caveat("stale", "These results are stale: the study of the folder's last run would not give them.")
    return results.assign_attrs(stale=1, **warning_attributes([warning, *stored_caveats(results.attrs)]))


def open_stages(out: Folder, names: Iterable[str]) -> dict[str, xr.Dataset]:
    """Open these stages, in the order of their study."""
    stages = {name: open_stage(out, name) for name in names}
    in_study_order = sorted(stages, key=lambda name: stages[name].attrs.get("position", 0))
    return {name: stages[name] for name in in_study_order}


def open_stage(out: Folder, stage: str) -> xr.Dataset:
    """Open a stage's store, or a copy that stands by while a run replaces the store.

    The run may finish and remove its copy between the two looks, so both are tried several times.
    """
    for attempt in range(_ATTEMPTS):
        for copy in copies_of(out, stage):
            dataset = _open_if_whole(copy)
            if dataset is not None:
                return dataset
        time.sleep(_BACKOFF_SECONDS * attempt)
    raise RunError(f"{out}/{stage}.zarr is damaged or incomplete. Run the study again to restore it from the cache.")


def _open_if_whole(store: Folder) -> xr.Dataset | None:
    """Open a store, or return None if it does not match its manifest.

    A small store is read at once, so that a later run cannot change the dataset. A large one is opened as Dask arrays,
    and is read when it is used.
    """
    manifest = Manifest.read(store)
    if manifest is None or METADATA_FILE not in manifest.files:
        return None
    preloaded = _preload(store, manifest)
    if preloaded is None:
        return None
    version = parse_attributes(preloaded[METADATA_FILE]).get("format_version", 0)
    if version > FORMAT_VERSION:
        raise InputError(f"{store} has format version {version}. Upgrade preposterior to open it.")

    checked_store = _CheckedStore(store, manifest, preloaded)
    dataset: xr.Dataset = xr.open_zarr(checked_store, chunks=None, consolidated=True, zarr_format=3)
    # The files are compressed, so a store that is small on disk may still be large in memory.
    if max(manifest.size, dataset.nbytes) > SNAPSHOT_BYTES:
        dataset = xr.open_zarr(checked_store, chunks={}, consolidated=True, zarr_format=3)
    else:
        dataset.load()
    return _with_strings_as_objects(_with_full_names(dataset)).drop_encoding()


def _preload(store: Folder, manifest: Manifest) -> dict[str, bytes] | None:
    """Return all the files of a small store, or the metadata of a large one. Return None if any file is found wrong.

    Of a large store's other files, only the sizes are checked here.
    """
    if manifest.size <= SNAPSHOT_BYTES:
        names = list(manifest.files)
    else:
        sizes = store.sizes()
        if any(sizes.get(name) != digest.size for name, digest in manifest.files.items()):
            return None
        names = [METADATA_FILE]

    contents = store.map(partial(manifest.read_checked, store), names)
    files = {}
    for name, data in zip(names, contents, strict=True):
        if data is None:
            return None
        files[name] = data
    return files


def _with_full_names(dataset: xr.Dataset) -> xr.Dataset:
    """Restore the names that were too long for an array's folder."""
    for name, variable in list(dataset.variables.items()):
        if FULL_NAME in variable.attrs:
            full_name = variable.attrs.pop(FULL_NAME)
            dataset = dataset.drop_vars([name]).assign({full_name: variable})
    return dataset


def _with_strings_as_objects(dataset: xr.Dataset) -> xr.Dataset:
    """Replace NumPy's variable-length strings, on which many of xarray's methods fail, such as `idxmin` and `where`."""
    variables = {}
    coordinates = {}
    for name, variable in dataset.variables.items():
        if variable.dtype.kind != _VARIABLE_LENGTH_STRING_KIND:
            continue
        as_objects = variable.astype(object)
        if name in dataset.coords:
            coordinates[name] = (as_objects.dims, as_objects.data, variable.attrs)
        else:
            variables[name] = as_objects
    return dataset.assign(variables).assign_coords(coordinates)
