"""A model as binary glTF 2.0: coloured points, and for each photo a camera with the outline of its view."""

import json
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from sfmpipe.arrays import Bytes, Floats
from sfmpipe.scene.camera import OPENGL_FROM_CAM, Camera
from sfmpipe.scene.model import Model

_POINTS, _LINES, _FLOAT, _VERTEX_DATA = 0, 1, 5126, 34962  # OpenGL's numbers
_Y_UP_FROM_Z_UP = [-(0.5**0.5), 0.0, 0.0, 0.5**0.5]  # a quaternion, x y z w
_OUTLINE, _NEAR, _FAR = 0.05, 0.01, 1000.0  # in median distances from a camera to its points
_OUTLINE_COLOUR = [1.0, 0.2, 0.05, 1.0]
_UNLIT = "KHR_materials_unlit"


def encode_glb(model: Model, names: Sequence[str], colours: Bytes) -> bytes:
    """Every photo must be placed, and its camera a centred pinhole."""
    views, tracks = model.views, model.tracks
    reach = float(np.median(np.linalg.norm(model.points[tracks.track] - views.centres[tracks.photo], axis=1)))
    outlines = [_outline(camera) * _OUTLINE * reach for camera in views.cameras]
    arrays = [np.asarray(each, "<f4") for each in (model.points, _linear(colours), *outlines)]
    starts = np.cumsum([0, *(each.nbytes for each in arrays)]).tolist()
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
        "asset": {"version": "2.0", "generator": "sfmpipe"},
        "extensionsUsed": [_UNLIT],
        "scene": 0,
        "scenes": [{"nodes": [0]}],
        "nodes": nodes,
        "cameras": [_perspective(camera, reach) for camera in views.cameras],
        "meshes": [{"primitives": [each]} for each in (cloud, *lines)],
        "materials": [_material([1.0] * 4), _material(_OUTLINE_COLOUR)],
        "accessors": [_accessor(k, each) for k, each in enumerate(arrays)],
        "bufferViews": [
            {"buffer": 0, "byteOffset": start, "byteLength": each.nbytes, "target": _VERTEX_DATA}
            for start, each in zip(starts, arrays, strict=False)
        ],
        "buffers": [{"byteLength": starts[-1]}],
    }
    text = json.dumps(document).encode()
    chunks = {b"JSON": text + b" " * (-len(text) % 4), b"BIN\0": b"".join(each.tobytes() for each in arrays)}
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


def _material(colour: list[float]) -> dict[str, Any]:
    surface = {"baseColorFactor": colour, "metallicFactor": 0.0}
    return {"pbrMetallicRoughness": surface, "extensions": {_UNLIT: {}}}


def _accessor(view: int, vectors: Floats) -> dict[str, Any]:
    bounds = {"min": vectors.min(axis=0).tolist(), "max": vectors.max(axis=0).tolist()}
    return {"bufferView": view, "componentType": _FLOAT, "type": "VEC3", "count": len(vectors), **bounds}
