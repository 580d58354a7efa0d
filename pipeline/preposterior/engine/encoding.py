"""Sums and results as bytes: a JSON header and raw arrays. Reading them never runs code."""

import json
import math
import struct
import zlib
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from preposterior.engine.protocol import Result, Sums, Variable

_LENGTH = struct.Struct("<I")
_SEAL = struct.Struct("<II")
SEAL_SIZE = _SEAL.size


def seal(content: object) -> bytes:
    """JSON behind its length and checksum."""
    text = json.dumps(content, separators=(",", ":")).encode()
    return _SEAL.pack(len(text), zlib.crc32(text)) + text


def sealed_size(data: bytes) -> int:
    return SEAL_SIZE + (_SEAL.unpack_from(data)[0] if len(data) >= SEAL_SIZE else 0)


def unseal(data: bytes | None) -> Any:
    """What `seal` was given, or None if the bytes are damaged."""
    if data is None or len(data) <= SEAL_SIZE:
        return None
    text = data[SEAL_SIZE : sealed_size(data)]
    return json.loads(text) if text and _SEAL.unpack_from(data) == (len(text), zlib.crc32(text)) else None


def _join(header: dict[str, Any], arrays: Iterable[NDArray[Any]]) -> bytes:
    arrays = list(arrays)
    if any(array.dtype.hasobject for array in arrays):
        raise TypeError("Only arrays of numbers or of fixed-width strings can be cached.")
    text = json.dumps({**header, "arrays": [(array.dtype.str, array.shape) for array in arrays]}).encode()
    return b"".join([_LENGTH.pack(len(text)), text, *(array.tobytes() for array in arrays)])


def header_of(data: bytes) -> bytes:
    """All of an encoded result but its variables' values."""
    return data[_LENGTH.size : _LENGTH.size + _LENGTH.unpack_from(data)[0]]


_parsed = lru_cache(maxsize=16)(json.loads)


def _split(data: bytes) -> tuple[dict[str, Any], Iterator[NDArray[Any]]]:
    text = header_of(data)
    header, offset, arrays = _parsed(text), _LENGTH.size + len(text), []
    for dtype, shape in header["arrays"]:
        arrays.append(np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape))
        offset += arrays[-1].nbytes
    return header, iter(arrays)


def encode_sums(sums: Sums) -> bytes:
    return _join({"names": list(sums)}, sums.values())


def decode_sums(data: bytes) -> Sums:
    header, arrays = _split(data)
    return {name: next(arrays).copy() for name in header["names"]}


def encode_result(result: Result) -> bytes:
    header = {
        "labels": dict(result.labels),
        "variables": {name: variable.dimensions for name, variable in result.variables.items()},
        "coordinates": {name: (each.dimensions, each.values.tolist()) for name, each in result.coordinates.items()},
        "warnings": result.warnings,
    }
    return _join(header, (variable.values for variable in result.variables.values()))


def decode_result(data: bytes) -> Result:
    header, arrays = _split(data)
    return Result(
        {name: tuple(labels) for name, labels in header["labels"].items()},
        {name: Variable(tuple(dimensions), next(arrays)) for name, dimensions in header["variables"].items()},
        {name: Variable(tuple(dims), np.array(values)) for name, (dims, values) in header["coordinates"].items()},
        tuple(header["warnings"]),
    )
