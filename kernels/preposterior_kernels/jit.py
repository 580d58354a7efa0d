"""How every kernel is compiled, and the array types that kernels take."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Indices = NDArray[np.int32]
Words = NDArray[np.uint32]
Flags = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])
_ALL = {"error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {**_ALL, "no_cpython_wrapper": True, "_nrt": False}


@cache
def _cache_folder() -> str | None:
    """A writable folder named after all kernel sources: Numba alone misses an edit to a callee in another file."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    try:
        root = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(root) / "preposterior" / digest.hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return str(folder)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. No fastmath: it would break tests for NaN and infinity."""
    folder, users = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or users
    try:
        return cast(Function, numba.njit(nogil=True, cache=folder is not None, **_ALL)(function))
    finally:
        numba.config.CACHE_DIR = users


def step(function: Function) -> Function:
    """Compile a function that only kernels call. It must not allocate: it counts no references to its arrays."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def fused(function: Function) -> Function:
    """A `step` that may fuse products with sums. That changes only its last bits, on CPUs that cannot."""
    return cast(Function, numba.njit(forceinline=True, fastmath={"contract"}, **_INNER)(function))


def summing(function: Function) -> Function:
    """A `step` that may add up in any order, and so in vectors. The order is the same on like CPUs."""
    return cast(Function, numba.njit(fastmath={"contract", "reassoc"}, **_INNER)(function))


def routine(function: Function) -> Function:
    """A `step` that is too long to be copied into each of its callers."""
    return cast(Function, numba.njit(**_INNER)(function))
