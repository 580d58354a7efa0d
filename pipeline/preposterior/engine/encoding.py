"""Turns sums, results and indexes into bytes and back. Unlike unpickling, reading them never runs code.

There are two layouts. Their integers have 32 bits and are little-endian.

    sealed JSON:       length of the JSON | its CRC-32 | the JSON
    sums or a result:  length of the header | a JSON header | the raw bytes of each array, in C order

The header lists each array's dtype and shape under "arrays". Sums and results need no checksum of their own, because
the index of their pack has one.
"""

import json
import math
import struct
import zlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from preposterior.engine.protocol import Label, Result, Sums, Variable

_HEADER_LENGTH = struct.Struct("<I")
_SEAL = struct.Struct("<II")


class _SumsHeader(TypedDict):
    names: list[str]


class _ResultHeader(TypedDict):
    """All of a result but its variables' values, which follow the header in the order of `variables`."""

    labels: Mapping[str, Sequence[Label]]
    variables: Mapping[str, Sequence[str]]  # the dimensions of each
    coordinates: Mapping[str, tuple[Sequence[str], object]]  # the dimensions of each, and its values as nested lists
    warnings: Sequence[str]


def seal(content: object) -> bytes:
    """Return the content as JSON, behind the JSON's length and checksum."""
    text = json.dumps(content, separators=(",", ":")).encode()
    return _SEAL.pack(len(text), zlib.crc32(text)) + text


def sealed_size(data: bytes) -> int:
    """Return the size of the sealed JSON with which `data` begins, seal included. Only the seal need be present."""
    if len(data) < _SEAL.size:
        return _SEAL.size
    length: int = _SEAL.unpack_from(data)[0]
    return _SEAL.size + length


def unseal(data: bytes | None) -> Any:
    """Return the content of the sealed JSON with which `data` begins, or None if the bytes are missing or damaged."""
    if data is None or len(data) <= _SEAL.size:
        return None
    length, checksum = _SEAL.unpack_from(data)
    text = data[_SEAL.size : _SEAL.size + length]
    # A file of zeros would pass the other two checks, because the checksum of no bytes is 0.
    if not text or len(text) != length or zlib.crc32(text) != checksum:
        return None
    return json.loads(text)


def encode_sums(sums: Sums) -> bytes:
    return _encode(_SumsHeader(names=list(sums)), list(sums.values()))


def decode_sums(data: bytes) -> Sums:
    """Return the sums as writable arrays that do not keep `data` alive."""
    header, arrays = _decode(data)
    names = cast(_SumsHeader, header)["names"]
    return {name: array.copy() for name, array in zip(names, arrays, strict=True)}


def encode_result(result: Result) -> bytes:
    header = _ResultHeader(
        labels=dict(result.labels),
        variables={name: variable.dimensions for name, variable in result.variables.items()},
        coordinates={name: (dimensions, values.tolist()) for name, (dimensions, values) in result.coordinates.items()},
        warnings=result.warnings,
    )
    return _encode(header, [variable.values for variable in result.variables.values()])


def decode_result(data: bytes) -> Result:
    """Return the result. Its variables' values are read-only views of `data`."""
    parsed_header, arrays = _decode(data)
    header = cast(_ResultHeader, parsed_header)
    labels = {dimension: tuple(values) for dimension, values in header["labels"].items()}
    variables = {}
    for (name, dimensions), array in zip(header["variables"].items(), arrays, strict=True):
        variables[name] = Variable(tuple(dimensions), array)
    coordinates = {}
    for name, (dimensions, values) in header["coordinates"].items():
        coordinates[name] = Variable(tuple(dimensions), np.array(values))
    return Result(labels, variables, coordinates, tuple(header["warnings"]))


def result_as_array(result: Result) -> NDArray[np.uint8]:
    """Return a result as one array, so that a chunk can return a finished part of its job's result among its sums."""
    return np.frombuffer(encode_result(result), np.uint8)


def result_of_array(array: NDArray[np.uint8]) -> Result:
    return decode_result(array.tobytes())


def header_of(data: bytes) -> bytes:
    """Return the JSON header of an encoded result, which holds everything but the variables' values."""
    (length,) = _HEADER_LENGTH.unpack_from(data)
    return data[_HEADER_LENGTH.size : _HEADER_LENGTH.size + length]


def _encode(header: Mapping[str, object], arrays: Sequence[NDArray[Any]]) -> bytes:
    if any(array.dtype.hasobject for array in arrays):
        raise TypeError("Only arrays of numbers or of fixed-width strings can be cached.")
    layouts = [(array.dtype.str, array.shape) for array in arrays]
    text = json.dumps({**header, "arrays": layouts}).encode()
    raw_arrays = [array.tobytes() for array in arrays]
    return b"".join([_HEADER_LENGTH.pack(len(text)), text, *raw_arrays])


# The cells of a sweep mostly have the same header. What this returns is shared, and must not be changed.
_parse_header = lru_cache(maxsize=16)(json.loads)


def _decode(data: bytes) -> tuple[Mapping[str, object], list[NDArray[Any]]]:
    """Return the header, and the arrays as read-only views of `data`."""
    text = header_of(data)
    header = _parse_header(text)
    offset = _HEADER_LENGTH.size + len(text)
    arrays = []
    for dtype, shape in header["arrays"]:
        array = np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape)
        arrays.append(array)
        offset += array.nbytes
    return header, arrays
