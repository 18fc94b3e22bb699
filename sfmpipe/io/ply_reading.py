"""A cloud or a triangle mesh from a PLY file that any program wrote, as text or binary."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured
from numpy.typing import NDArray

from sfmpipe.arrays import Bytes, Floats, Ints
from sfmpipe.errors import InputError

_NAMES = (
    "char uchar short ushort int uint float double",
    "int8 uint8 int16 uint16 int32 uint32 float32 float64",
)
_TYPES = {name: code for each in _NAMES for name, code in zip(each.split(), "bBhHiIfd", strict=True)}
_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_LIST_LENGTHS = {"vertex_indices": 3, "vertex_index": 3, "texcoord": 6}  # of a triangle
_END = re.compile(rb"^end_header\r?\n", re.MULTILINE)


@dataclass(frozen=True)
class Ply:
    points: Floats
    normals: Floats | None
    colours: Bytes | None
    triangles: Ints  # (m, 3); none in a cloud


def read_ply(path: Path) -> Ply:
    try:
        elements = _elements(path.read_bytes())
        vertices, faces = elements["vertex"], elements.get("face")
        points = _columns(vertices, "x y z")
        triangles = np.empty((0, 3), np.int64) if faces is None else _triangles(faces)
        if (
            points is None
            or not np.isfinite(points).all()
            or ((triangles < 0) | (triangles >= len(points))).any()
        ):
            raise ValueError
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, IndexError):
        raise InputError(f"{path} is damaged, or no PLY file of points or of triangles.") from None
    colours = _columns(vertices, "red green blue")
    return Ply(
        points,
        _columns(vertices, "nx ny nz"),
        None if colours is None else colours.astype(np.uint8),
        triangles,
    )


def _elements(data: bytes) -> dict[str, NDArray[Any]]:
    """The records of the vertices and the faces, which come first."""
    if not (data.startswith(b"ply") and (end := _END.search(data))):
        raise ValueError
    head, *sections = data[: end.start()].decode("latin-1").split("\nelement ")
    layout = re.findall(r"^format (\w+)", head, re.MULTILINE)[0]
    numbers = np.array(data[end.end() :].split(), float) if layout == "ascii" else None
    elements, start = {}, end.end() if numbers is None else 0
    for section in sections[:2]:
        (name, count), *lines = filter(None, map(str.split, section.splitlines()))
        if name not in ("vertex", "face") or not int(count):
            continue
        fields = [field for line in lines if line[0] == "property" for field in _fields(line[1:])]
        kind = np.dtype([(field, _ORDERS[layout] + _TYPES[type_name]) for field, type_name in fields])
        if numbers is None:
            elements[name] = np.frombuffer(data, kind, int(count), start)
            start += elements[name].nbytes
        else:
            rows = numbers[start : (start := start + int(count) * len(fields))].reshape(
                int(count), len(fields)
            )
            elements[name] = unstructured_to_structured(rows, kind)
    return elements


def _fields(words: list[str]) -> list[tuple[str, str]]:
    if words[0] != "list":
        return [(words[1], words[0])]
    _, length, item, name = words
    label = "texcoord" if name == "texcoord" else "corner"
    return [(f"{label}s", length), *((f"{label}{k}", item) for k in range(_LIST_LENGTHS[name]))]


def _triangles(faces: NDArray[Any]) -> Ints:
    if (faces["corners"] != 3).any():
        raise ValueError
    return np.column_stack([faces[f"corner{k}"] for k in range(3)]).astype(np.int64)


def _columns(records: NDArray[Any], names: str) -> Floats | None:
    if not set(names.split()) <= set(records.dtype.names or ()):
        return None
    return np.column_stack([records[name] for name in names.split()]).astype(float)
