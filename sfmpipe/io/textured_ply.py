"""A mesh as PLY with texture coordinates on its faces, as MeshLab and COLMAP have it."""

import numpy as np

from sfmpipe.arrays import Floats, Ints

_FACE = np.dtype([("corners", "u1"), ("vertices", "<i4", 3), ("numbers", "u1"), ("uv", "<f4", 6)])


def encode_textured_ply(vertices: Floats, triangles: Ints, uv: Floats, texture: str) -> bytes:
    """`uv` (faces, 3, 2) is 0 at the picture's top left corner. The file counts from the bottom left."""
    faces = np.empty(len(triangles), _FACE)
    faces["corners"], faces["vertices"] = 3, triangles
    faces["numbers"], faces["uv"] = 6, (uv * [1, -1] + [0, 1]).reshape(-1, 6)
    lines = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment TextureFile {texture}",
        f"element vertex {len(vertices)}",
        *(f"property float {axis}" for axis in "xyz"),
        f"element face {len(faces)}",
        "property list uchar int vertex_indices",
        "property list uchar float texcoord",
        "end_header\n",
    ]
    return "\n".join(lines).encode() + vertices.astype("<f4").tobytes() + faces.tobytes()
