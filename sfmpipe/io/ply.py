"""Coloured points and triangles as binary PLY."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sfmpipe.arrays import Bytes, Floats, Ints

_PLAIN = np.dtype([("xyz", "<f4", 3), ("rgb", "u1", 3)])
_ORIENTED = np.dtype([("xyz", "<f4", 3), ("normal", "<f4", 3), ("rgb", "u1", 3)])
_FACE = np.dtype([("corners", "u1"), ("vertices", "<i4", 3)])
_COUNT_DIGITS = 12  # of room in a header, so that it can be written last
_LONGEST_HEADER = 1024  # bytes
_CHUNK = 1 << 20  # vertices read at a time


@dataclass(frozen=True)
class PlyHeader:
    vertices: int
    normals: bool = False
    faces: int = 0
    comment: str = ""

    def encode(self) -> bytes:
        padding = " " * (_COUNT_DIGITS - len(str(self.vertices)))
        faces = [f"element face {self.faces}", "property list uchar int vertex_indices"]
        lines = [
            "ply",
            "format binary_little_endian 1.0",
            *([f"comment {self.comment}{padding}"] if self.comment else []),
            f"element vertex {self.vertices}",
            *(f"property float {axis}" for axis in "xyz"),
            *(f"property float n{axis}" for axis in "xyz" if self.normals),
            *(f"property uchar {channel}" for channel in ("red", "green", "blue")),
            *(faces if self.faces else []),
            "end_header\n",
        ]
        return "\n".join(lines).encode()

    @property
    def file_size(self) -> int:
        vertex = _ORIENTED if self.normals else _PLAIN
        return len(self.encode()) + self.vertices * vertex.itemsize + self.faces * _FACE.itemsize


def encode_ply(points: Floats, colours: Bytes, triangles: Ints | None = None, comment: str = "") -> bytes:
    faces = (
        np.empty(0, _FACE) if triangles is None else _records(_FACE, np.full(len(triangles), 3), triangles)
    )
    header = PlyHeader(len(points), faces=len(faces), comment=comment)
    return header.encode() + _records(_PLAIN, points, colours).tobytes() + faces.tobytes()


def write_oriented(path: Path, parts: Iterable[tuple[Floats, Floats, Bytes]], comment: str) -> PlyHeader:
    """Write points, normals and colours as they come. The comment may not be empty."""
    with path.open("wb") as file:
        file.write(PlyHeader(0, normals=True, comment=comment).encode())
        count = sum(file.write(_records(_ORIENTED, *part).tobytes()) for part in parts) // _ORIENTED.itemsize
        header = PlyHeader(count, normals=True, comment=comment)
        file.seek(0)
        file.write(header.encode())
    return header


def read_oriented(path: Path, header: PlyHeader) -> Iterator[tuple[Floats, Floats, Bytes]]:
    """What `write_oriented` wrote, a part at a time."""
    for start in range(0, header.vertices, _CHUNK):
        offset = len(header.encode()) + start * _ORIENTED.itemsize
        part = np.fromfile(path, _ORIENTED, min(_CHUNK, header.vertices - start), offset=offset)
        yield part["xyz"], part["normal"], part["rgb"]


def read_mesh(path: Path, header: PlyHeader) -> tuple[Floats, Ints]:
    """The vertices and triangles that `encode_ply` wrote."""
    vertices = np.fromfile(path, _PLAIN, header.vertices, offset=len(header.encode()))
    faces = np.fromfile(path, _FACE, header.faces, offset=len(header.encode()) + vertices.nbytes)
    return vertices["xyz"].astype(float), faces["vertices"].astype(np.int64)


def read_header(path: Path) -> PlyHeader | None:
    """None unless the file begins exactly as this module would have written it."""
    with path.open("rb") as file:
        start = file.read(_LONGEST_HEADER)
    text = start.partition(b"end_header")[0].decode("ascii", "replace")
    found = dict(re.findall(r"^(comment|element \w+) (.*?) *$", text, re.MULTILINE))
    counts = found.get("element vertex", ""), found.get("element face", "0")
    if not all(count.isdecimal() for count in counts):
        return None
    header = PlyHeader(int(counts[0]), "float nx" in text, int(counts[1]), found.get("comment", ""))
    return header if start.startswith(header.encode()) else None


def _records(kind: np.dtype, *columns: np.ndarray) -> np.ndarray:
    records = np.empty(len(columns[0]), kind)
    for name, column in zip(kind.names or (), columns, strict=True):
        records[name] = column
    return records
