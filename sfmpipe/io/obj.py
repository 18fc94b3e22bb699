"""A textured mesh as Wavefront's OBJ, with its material."""

import numpy as np

from sfmpipe.mvs.texture.painting import TexturedMesh

_MATERIAL = "photos"
_ROWS = 1 << 16  # that are formatted at a time


def encode_obj(textured: TexturedMesh, material_file: str, comment: str) -> bytes:
    """Faces share their vertices across the texture's seams, so a closed mesh is read as closed."""
    corners = np.dstack([textured.mesh.triangles, textured.uv_triangles]).reshape(-1, 6) + 1
    return b"".join(
        [
            f"# {comment}\nmtllib {material_file}\n".encode(),
            _lines(b"v %.9g %.9g %.9g\n", textured.mesh.vertices),
            _lines(b"vt %.6f %.6f\n", textured.uv * (1, -1) + (0, 1)),  # from the bottom left corner
            f"usemtl {_MATERIAL}\ns 1\n".encode(),
            _lines(b"f %d/%d %d/%d %d/%d\n", corners),
        ]
    )


def encode_mtl(texture_file: str, comment: str) -> bytes:
    matt = "Kd 1 1 1\nKs 0 0 0\nillum 1"
    return f"# {comment}\nnewmtl {_MATERIAL}\n{matt}\nmap_Kd {texture_file}\n".encode()


def _lines(line: bytes, rows: np.ndarray) -> bytes:
    parts = np.split(rows, range(_ROWS, len(rows), _ROWS))
    return b"".join(line * len(part) % tuple(part.ravel().tolist()) for part in parts)
