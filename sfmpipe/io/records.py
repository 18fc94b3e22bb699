"""The cache's file format: frozen dataclasses as JSON and plain arrays, under a checksum.

A record is the magic bytes, the format number, a CRC-32 of the rest, the length of a JSON tree, the
tree, and the bytes of its arrays. The reader is told what type to expect, so a file can name no code.
"""

import dataclasses
import functools
import hashlib
import json
import math
import struct
import types
import typing
import zlib
from pathlib import Path
from typing import Any

import numpy as np

FORMAT = 1
_MAGIC = b"SFMPIPE\0"
_HEADER = struct.Struct("<8sIIQ")
_ALIGNMENT = 8  # bytes; enough for every dtype, so arrays are read in place


class DamagedRecordError(Exception):
    """The bytes are not a whole record of the expected type."""


def encode(value: object) -> bytes:
    blobs: list[memoryview | bytes] = []  # views, so that a large value is copied only once
    size = 0

    def flatten(node: object) -> object:
        nonlocal size
        if isinstance(node, np.ndarray):
            start, padding = size, bytes(-node.nbytes % _ALIGNMENT)
            blobs.extend([np.ascontiguousarray(node).ravel().view(np.uint8).data, padding])
            size += node.nbytes + len(padding)
            return {"$array": [node.dtype.str, node.shape, start]}
        if isinstance(node, np.generic):
            return node.item()
        if dataclasses.is_dataclass(node):
            # A field that was added with "omit_none" leaves the digests of older values as they were.
            return {
                field.name: held
                for field in dataclasses.fields(node)
                if (held := getattr(node, field.name)) is not None or "omit_none" not in field.metadata
            }
        raise TypeError(f"an artifact holds arrays, dataclasses and JSON values, not {type(node).__name__}")

    tree = json.dumps(value, default=flatten).encode()
    tree += b" " * (-len(tree) % _ALIGNMENT)
    checksum = zlib.crc32(tree)
    for blob in blobs:
        checksum = zlib.crc32(blob, checksum)
    return b"".join([_HEADER.pack(_MAGIC, FORMAT, checksum, len(tree)), tree, *blobs])


def decode(record: bytes, kind: Any) -> Any:
    """Read a value of type `kind`. Its arrays are read-only views of `record`."""
    try:
        magic, number, checksum, length = _HEADER.unpack_from(record)
        body = memoryview(record)[_HEADER.size :]
        if (magic, number, checksum) != (_MAGIC, FORMAT, zlib.crc32(body)):
            raise ValueError("wrong checksum")

        def restore_array(node: dict[str, Any]) -> object:
            if node.keys() != {"$array"}:
                return node
            dtype, shape, start = node["$array"]
            return np.frombuffer(body, dtype, math.prod(shape), length + start).reshape(shape)

        return _rebuild(json.loads(bytes(body[:length]), object_hook=restore_array), kind)
    except (struct.error, ValueError, KeyError, TypeError) as error:
        raise DamagedRecordError(str(error)) from error


def is_record(path: Path) -> bool:
    """Whether the file starts as a record does."""
    try:
        with path.open("rb") as file:
            return file.read(len(_MAGIC)) == _MAGIC
    except OSError:
        return False


def digest(*values: object) -> str:
    """A cache key: equal for equal content."""
    return hashlib.sha256(encode(values)).hexdigest()[:32]


def seed_from(*values: object) -> int:
    """A seed that follows from what a task works on, so that the schedule never changes a result."""
    return int(digest(*values)[:7], 16)


type_hints = functools.cache(typing.get_type_hints)


def _rebuild(node: Any, kind: Any) -> Any:
    if node is None or isinstance(node, np.ndarray):
        return node
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = type_hints(kind)
        return kind(**{name: _rebuild(value, hints[name]) for name, value in node.items()})
    if origin in (typing.Union, types.UnionType):
        return _rebuild(node, next(choice for choice in arguments if choice is not types.NoneType))
    if origin is tuple and arguments[-1] is not Ellipsis:
        return tuple(map(_rebuild, node, arguments))
    if origin in (tuple, list):
        return origin(_rebuild(item, arguments[0]) for item in node)
    if origin is dict:
        return {key: _rebuild(item, arguments[1]) for key, item in node.items()}
    return node
