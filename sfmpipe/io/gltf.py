"""Binary glTF 2.0, of a sparse model with its cameras or of a textured mesh."""

import json
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from sfmpipe.arrays import Bytes, Floats
from sfmpipe.mvs.texture.painting import TexturedMesh
from sfmpipe.scene.camera import OPENGL_FROM_CAM, Camera
from sfmpipe.scene.model import Model

# OpenGL's numbers
_POINTS, _LINES, _UNSIGNED, _FLOAT, _VERTEX_DATA, _INDEX_DATA = 0, 1, 5125, 5126, 34962, 34963
_SAMPLER = {"magFilter": 9729, "minFilter": 9987, "wrapS": 33071, "wrapT": 33071}  # trilinear, and clamped

_Y_UP_FROM_Z_UP = [-(0.5**0.5), 0.0, 0.0, 0.5**0.5]  # a quaternion, x y z w
_OUTLINE, _NEAR, _FAR = 0.05, 0.01, 1000.0  # in median distances from a camera to its points
_OUTLINE_COLOUR = [1.0, 0.2, 0.05, 1.0]
_UNLIT = "KHR_materials_unlit"


def encode_glb(model: Model, names: Sequence[str], colours: Bytes) -> bytes:
    """Coloured points, and cameras with the outlines of their views. All must be placed, centred pinholes."""
    views, tracks = model.views, model.tracks
    reach = float(np.median(np.linalg.norm(model.points[tracks.track] - views.centres[tracks.photo], axis=1)))
    outlines = [_outline(camera) * _OUTLINE * reach for camera in views.cameras]
    arrays = [np.asarray(each, "<f4") for each in (model.points, _linear(colours), *outlines)]
    cloud = {"attributes": {"POSITION": 0, "COLOR_0": 1}, "mode": _POINTS, "material": 0}
    lines = [{"attributes": {"POSITION": k}, "mode": _LINES, "material": 1} for k in range(2, len(arrays))]

    turns = scipy.spatial.transform.Rotation.from_matrix(views.rotations.mT @ OPENGL_FROM_CAM).as_quat()
    nodes: list[dict[str, Any]] = [
        {"name": "model", "rotation": _Y_UP_FROM_Z_UP, "children": [1, *range(2, 2 + 2 * len(names), 2)]},
        {"name": "points", "mesh": 0},
    ]
    for name, turn, centre, camera in zip(names, turns, views.centres, views.camera_of.tolist(), strict=True):
        pose = {"rotation": turn.tolist(), "translation": centre.tolist()}
        nodes.append({"name": name, "camera": camera, **pose, "children": [len(nodes) + 1]})
        nodes.append({"name": f"{name} outline", "mesh": 1 + camera})

    document = {
        "nodes": nodes,
        "cameras": [_perspective(camera, reach) for camera in views.cameras],
        "meshes": [{"primitives": [each]} for each in (cloud, *lines)],
        "materials": [_material([1.0] * 4), _material(_OUTLINE_COLOUR)],
    }
    return _container("sfmpipe", document, arrays)


def encode_mesh_glb(textured: TexturedMesh, jpeg: bytes, generator: str) -> bytes:
    """The material is unlit, since the texture holds the photos' own light."""
    mesh, normals = textured.mesh, textured.mesh.normals
    normals[~normals.any(axis=1), 2] = 1
    by_vertex = mesh.vertices[textured.vertex_of], normals[textured.vertex_of], textured.uv
    arrays = [*(np.asarray(each, "<f4") for each in by_vertex), textured.uv_triangles.astype("<u4").ravel()]
    primitive = {"attributes": {"POSITION": 0, "NORMAL": 1, "TEXCOORD_0": 2}, "indices": 3, "material": 0}
    document = {
        "nodes": [{"name": "mesh", "rotation": _Y_UP_FROM_Z_UP, "mesh": 0}],
        "meshes": [{"primitives": [primitive]}],
        "materials": [_material([1.0] * 4, baseColorTexture={"index": 0}) | {"doubleSided": True}],
        "textures": [{"source": 0, "sampler": 0}],
        "samplers": [_SAMPLER],
        "images": [{"bufferView": len(arrays), "mimeType": "image/jpeg"}],
    }
    return _container(generator, document, arrays, jpeg)


def is_whole_glb(path: Path) -> bool:
    with path.open("rb") as file:
        return int.from_bytes(file.read(12)[8:], "little") == path.stat().st_size


def _container(generator: str, document: dict[str, Any], arrays: list[np.ndarray], *files: bytes) -> bytes:
    """Array k becomes accessor k, and the `files` get the buffer views after theirs."""
    blobs = [*(each.tobytes() for each in arrays), *files]
    padded = [each + bytes(-len(each) % 4) for each in blobs]
    starts = np.cumsum([0, *map(len, padded)]).tolist()
    views = [{"buffer": 0, "byteOffset": starts[k], "byteLength": len(each)} for k, each in enumerate(blobs)]
    for view, array in zip(views, arrays, strict=False):
        view["target"] = _INDEX_DATA if array.ndim == 1 else _VERTEX_DATA
    whole = {
        "asset": {"version": "2.0", "generator": generator},
        "extensionsUsed": [_UNLIT],
        "scene": 0,
        "scenes": [{"nodes": [0]}],
        **document,
        "accessors": [_accessor(k, each) for k, each in enumerate(arrays)],
        "bufferViews": views,
        "buffers": [{"byteLength": starts[-1]}],
    }
    text = json.dumps(whole).encode()
    chunks = {b"JSON": text + b" " * (-len(text) % 4), b"BIN\0": b"".join(padded)}
    body = b"".join(struct.pack("<I", len(content)) + kind + content for kind, content in chunks.items())
    return b"glTF" + struct.pack("<II", 2, 12 + len(body)) + body


def _perspective(camera: Camera, reach: float) -> dict[str, Any]:
    view = {
        "yfov": 2 * np.arctan(camera.height / 2 / camera.focal),
        "aspectRatio": camera.width / camera.height,
    }
    return {"type": "perspective", "perspective": {**view, "znear": _NEAR * reach, "zfar": _FAR * reach}}


def _outline(camera: Camera) -> Floats:
    """The ends of a pyramid's eight edges. Web viewers draw no camera themselves."""
    x, y = camera.width / 2 / camera.focal, camera.height / 2 / camera.focal
    corners = np.array([(0, 0, 0), (x, y, -1), (-x, y, -1), (-x, -y, -1), (x, -y, -1)])
    return corners[[0, 1, 0, 2, 0, 3, 0, 4, 1, 2, 2, 3, 3, 4, 4, 1]]


def _linear(colours: Bytes) -> Floats:
    """glTF has vertex colours in linear light, and photos have them in sRGB."""
    share = colours / 255
    return np.where(share <= 0.04045, share / 12.92, ((share + 0.055) / 1.055) ** 2.4)


def _material(colour: list[float], **more: object) -> dict[str, Any]:
    surface = {"baseColorFactor": colour, "metallicFactor": 0.0, **more}
    return {"pbrMetallicRoughness": surface, "extensions": {_UNLIT: {}}}


def _accessor(view: int, array: np.ndarray) -> dict[str, Any]:
    """Of vectors, or of a flat array of indices."""
    place = {"bufferView": view, "count": len(array)}
    if array.ndim == 1:
        return place | {"componentType": _UNSIGNED, "type": "SCALAR"}
    bounds = {"min": array.min(axis=0).tolist(), "max": array.max(axis=0).tolist()}
    return {**place, "componentType": _FLOAT, "type": f"VEC{array.shape[1]}", **bounds}
