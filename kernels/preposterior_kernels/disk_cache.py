"""Keeps compiled kernels on disk, in a folder that unlike machines may share.

Numba's own cache does not suit that. It numbers a function's files in an index, so two processes that compile at once
can each be given the other's machine code. It also runs a file without checking it, and raises if it cannot write one.
Here a file is named by all that its code depends on and begins with its checksum, and any failure means compiling.
"""

import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@cache
def _sources_hash() -> str:
    """Hash the sources of all the kernels, since each has those that it calls compiled into it."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


class DiskCache(NullCache):  # type: ignore[misc]
    """The cache of one kernel. Numba's dispatcher asks it for a signature before compiling, and saves to it after."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.partition('.')[2]}.{function.__name__}"
        # The sources are read as they are imported, since they may have been edited by the time of the first call.
        self._sources_hash = _sources_hash()

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Return the compiled kernel, or None if its file is missing, damaged or of no use."""
        target_context.refresh()
        with suppress(Exception):
            content = self._file(signature, target_context.codegen()).read_bytes()
            payload = content[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() != content[:_CHECKSUM_BYTES]:
                return None
            saved_signature, recipe = pickle.loads(payload)
            # Two classes of named tuple can have the same name, and so the same file.
            if saved_signature == signature:
                return CompileResult._rebuild(target_context, *recipe)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write a compiled kernel if that is possible. One that holds addresses serves no other process."""
        if compiled.library.has_dynamic_globals:
            return
        # RuntimeError means that there is no home folder.
        with suppress(OSError, RuntimeError):
            payload = dumps((signature, compiled._reduce()))
            _write_atomically(self._file(signature, compiled.codegen), hashlib.sha256(payload).digest() + payload)

    def _file(self, signature: Any, code_generator: Any) -> Path:
        root = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        # This is the operating system, the CPU's name and its features, as the code is generated for them.
        cpu = code_generator.magic_tuple()
        versions = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)
        folder = Path(root, "preposterior", _short_hash(repr((self._sources_hash, cpu, versions))))
        return folder / f"{self._name}-{_short_hash(str(signature))}.nbc"


def _write_atomically(file: Path, content: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    temporary = file.with_name(f"{secrets.token_hex(8)}.tmp")
    try:
        temporary.write_bytes(content)
        temporary.replace(file)
    finally:
        temporary.unlink(missing_ok=True)
