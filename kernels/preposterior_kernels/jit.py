"""The decorators that compile every kernel, and the array types that kernels take.

Python calls only a `kernel`. The other five decorators are for functions that only compiled code calls. Such a
function must not allocate, because it counts no references to its arrays: its caller passes in any scratch space.

    step      is inlined into each caller.
    routine   is for a function that is too long to inline.
    merged    is copied into each caller before it is compiled, and so shares that caller's right to allocate.
    fused     is inlined, and may use fused multiply-adds.
    summing   may also reorder its sums, so that they vectorise.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from preposterior_kernels.disk_cache import DiskCache

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Indices = NDArray[np.int32]
Words = NDArray[np.uint32]
Flags = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])

# Under NumPy's error model, a division by zero gives an infinity or a NaN and raises nothing.
_COMMON_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_INNER_OPTIONS = {**_COMMON_OPTIONS, "no_cpython_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if possible.

    It releases the GIL. It is compiled without fastmath, which would break tests for NaN and infinity.
    """
    dispatcher = numba.njit(nogil=True, **_COMMON_OPTIONS)(function)
    dispatcher._cache = DiskCache(function)
    return cast(Function, dispatcher)


def step(function: Function) -> Function:
    """Compile a function that only kernels call, to be inlined into each of them. It must not allocate."""
    return cast(Function, numba.njit(forceinline=True, **_INNER_OPTIONS)(function))


def routine(function: Function) -> Function:
    """Compile a `step` that is too long to be copied into each of its callers."""
    return cast(Function, numba.njit(**_INNER_OPTIONS)(function))


def merged(function: Function) -> Function:
    """Mark a function that only passes work on to large routines.

    Numba optimises all of a function's callees again with it, so a level of calls that is left out saves seconds.
    """
    return cast(Function, numba.njit(inline="always", **_COMMON_OPTIONS)(function))


def fused(function: Function) -> Function:
    """Compile a `step` that may fuse products with sums. On a CPU that cannot, only the last bits differ."""
    return cast(Function, numba.njit(forceinline=True, fastmath={"contract"}, **_INNER_OPTIONS)(function))


def summing(function: Function) -> Function:
    """Compile a `routine` that may add up in any order, and so in vectors. The order is the same on like CPUs."""
    return cast(Function, numba.njit(fastmath={"contract", "reassoc"}, **_INNER_OPTIONS)(function))
