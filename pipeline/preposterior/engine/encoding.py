"""Turns sums, results and indexes into bytes and back. Unlike unpickling, reading them never runs code.

There are two layouts. Their integers have 32 bits and are little-endian.

    sealed JSON:       length of the JSON | its CRC-32 | the JSON
    sums or a result:  length of the header | a JSON header | the raw bytes of each array, in C order

The header lists each array's dtype and shape under "arrays". If it has the key "lz4", the arrays' bytes are compressed
as one block. Sums and results need no checksum of their own, because the index of their pack has one.
"""

import json
import math
import struct
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from preposterior.caveats import from_json, to_json
from preposterior.engine.protocol import Label, Result, Sums, Variable

_HEADER_LENGTH = struct.Struct("<I")
_HEADER_ENCODER = json.JSONEncoder(separators=(",", ":"), check_circular=False)
_SEAL = struct.Struct("<II")
# Results of these sizes are compressed. Smaller ones would gain too little, and LZ4 takes no more than 2 GB.
_COMPRESSED_SIZES = range(2**12, 2**30)
# A result that would keep more than this share of its size is left as it is, which makes it quicker to read.
_LARGEST_COMPRESSED_SHARE = 0.9


class _SumsHeader(TypedDict):
    names: list[str]


class _ResultHeader(TypedDict):
    """All of a result but its variables' values, which follow the header in the order of `variables`."""

    labels: Mapping[str, Sequence[Label]]
    variables: Mapping[str, Sequence[str]]  # the dimensions of each
    coordinates: Mapping[str, tuple[Sequence[str], object]]  # the dimensions of each, and its values as nested lists
    warnings: str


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
    return _encode(_SumsHeader(names=list(sums)), list(sums.values()), may_compress=False)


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
        warnings=to_json(result.warnings),
    )
    arrays = [variable.values for variable in result.variables.values()]
    return _encode(header, arrays, may_compress=True)


def encode_like_results(model: bytes, count: int, values: Mapping[str, NDArray[Any]]) -> list[bytes]:
    """Encode results that are like an encoded `model`, but for the `values` of some variables along a first axis."""
    text = header_of(model)
    header, arrays = _decode(model)
    columns = []
    for name, array in zip(cast(_ResultHeader, header)["variables"], arrays, strict=True):
        stack = values[name] if name in values else np.broadcast_to(array, (count, *array.shape))
        columns.append(np.ascontiguousarray(stack, array.dtype).reshape(count, array.size).view(np.uint8))
    bodies: list[Any] = list(np.concatenate(columns, axis=1))
    if "lz4" in header:
        from numcodecs import lz4

        bodies = [lz4.compress(body) for body in bodies]
    return [b"".join([_HEADER_LENGTH.pack(len(text)), text, body]) for body in bodies]


def decode_result(data: bytes) -> Result:
    """Return the result. Its variables' values are read-only."""
    return _as_result(*_decode(data))


def decode_like_results(encoded: Sequence[bytes], dimension: str) -> Result:
    """Return results that all have the same header as one, whose variables have a new first `dimension` over them."""
    header = _parse_header(header_of(encoded[0]))
    bodies = b"".join([_body(data, header) for data in encoded])
    rows = np.frombuffer(bodies, np.uint8).reshape(len(encoded), len(bodies) // len(encoded))
    arrays = []
    start = 0
    for dtype, shape in header["arrays"]:
        stop = start + np.dtype(dtype).itemsize * math.prod(shape)
        arrays.append(rows[:, start:stop].view(dtype).reshape(len(encoded), *shape))
        start = stop
    result = _as_result(header, arrays)
    variables = {name: Variable((dimension, *names), values) for name, (names, values) in result.variables.items()}
    return replace(result, labels={dimension: tuple(range(len(encoded))), **result.labels}, variables=variables)


def _as_result(parsed_header: Mapping[str, object], arrays: Sequence[NDArray[Any]]) -> Result:
    header = cast(_ResultHeader, parsed_header)
    labels = {dimension: tuple(values) for dimension, values in header["labels"].items()}
    variables = {}
    for (name, dimensions), array in zip(header["variables"].items(), arrays, strict=True):
        variables[name] = Variable(tuple(dimensions), array)
    coordinates = {}
    for name, (dimensions, values) in header["coordinates"].items():
        coordinates[name] = Variable(tuple(dimensions), np.array(values))
    return Result(labels, variables, coordinates, from_json(header["warnings"]))


def result_as_array(result: Result) -> NDArray[np.uint8]:
    """Return a result as one array, so that a chunk can return a finished part of its job's result among its sums."""
    return np.frombuffer(encode_result(result), np.uint8)


def result_of_array(array: NDArray[np.uint8]) -> Result:
    return decode_result(array.tobytes())


def header_of(data: bytes) -> bytes:
    """Return the JSON header of an encoded result, which holds everything but the variables' values."""
    (length,) = _HEADER_LENGTH.unpack_from(data)
    return data[_HEADER_LENGTH.size : _HEADER_LENGTH.size + length]


def decoded_size(data: bytes) -> int:
    """Return the bytes that an encoded result takes without its compression."""
    text = header_of(data)
    return len(text) + sum(
        np.dtype(dtype).itemsize * math.prod(shape) for dtype, shape in _parse_header(text)["arrays"]
    )


def _encode(header: Mapping[str, object], arrays: Sequence[NDArray[Any]], *, may_compress: bool) -> bytes:
    layouts = [(_type_code(array.dtype), array.shape) for array in arrays]
    full_header = {**header, "arrays": layouts}
    body = b"".join([array.tobytes() for array in arrays])
    if may_compress and len(body) in _COMPRESSED_SIZES:
        from numcodecs import lz4

        compressed = lz4.compress(body)
        if len(compressed) < _LARGEST_COMPRESSED_SHARE * len(body):
            full_header["lz4"] = True
            body = compressed
    text = _HEADER_ENCODER.encode(full_header).encode()
    return b"".join([_HEADER_LENGTH.pack(len(text)), text, body])


@lru_cache
def _type_code(dtype: np.dtype[Any]) -> str:
    if dtype.hasobject:
        raise TypeError("Only arrays of numbers or of fixed-width strings can be cached.")
    return dtype.str


# The cells of a sweep mostly have the same header. What this returns is shared, and must not be changed.
_parse_header = lru_cache(maxsize=16)(json.loads)


def _body(data: bytes, header: Mapping[str, object]) -> bytes | memoryview:
    """Return the raw bytes of all the arrays."""
    (length,) = _HEADER_LENGTH.unpack_from(data)
    body = memoryview(data)[_HEADER_LENGTH.size + length :]
    if "lz4" not in header:
        return body
    from numcodecs import lz4

    return cast(bytes, lz4.decompress(body))


def _decode(data: bytes) -> tuple[Mapping[str, object], list[NDArray[Any]]]:
    """Return the header, and the arrays as read-only views."""
    header = _parse_header(header_of(data))
    body = _body(data, header)
    offset = 0
    arrays = []
    for dtype, shape in header["arrays"]:
        array = np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape)
        arrays.append(array)
        offset += array.nbytes
    return header, arrays
