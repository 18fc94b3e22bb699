"""The textured mesh in the page."""

import base64

from sfmpipe.arrays import Floats
from sfmpipe.io.jpeg import encode_jpeg
from sfmpipe.mvs.texture.painting import TexturedMesh
from sfmpipe.report.packing import packed, script_json
from sfmpipe.report.scene import framing

MOST_TRIANGLES, TEXTURE_SIDE = 60_000, 2048  # about 3 MB of the page

_JPEG_QUALITY = 75


def of(textured: TexturedMesh, sparse_points: Floats, model: int) -> bytes:
    middle, radius = framing(sparse_points)
    return script_json(
        {
            "model": model,
            "positions": packed((textured.mesh.vertices[textured.vertex_of] - middle) / radius, "f4"),
            "uv": packed(textured.uv * 0xFFFF + 0.5, "u2"),
            "corners": packed(textured.uv_triangles, "u4"),
            "jpeg": base64.b64encode(encode_jpeg(textured.picture, _JPEG_QUALITY)).decode(),
        }
    )
