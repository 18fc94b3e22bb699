"""The survey of a model that has a place on the earth or on a site: its figures, overlap and orthophoto."""

import base64
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from PIL import Image

from sfmpipe.arrays import Bytes
from sfmpipe.io.geo.map_frame import system_of
from sfmpipe.report.packing import packed, script_json
from sfmpipe.scene.ground import Overlap, sample_distances
from sfmpipe.scene.model import Model

ORTHOPHOTO_SIZE = 1400  # px; under half a megabyte of the page


def survey(model: Model, frame: Mapping[str, Any], metres: float) -> dict[str, Any] | None:
    """`metres` are in one unit of the model."""
    if frame.get("axes") != "east-north-up":
        return None
    overlap = Overlap.of(model)
    return {
        "system": system_of(frame),
        "sampleDistance": metres * float(np.nanmedian(sample_distances(model))),
        "area": metres**2 * overlap.area,
        "overlap": packed(overlap.counts.clip(max=255), "u1"),
        "size": overlap.counts.shape[::-1],
        "cell": metres * overlap.cell,
    }


def orthophoto(pixels: Bytes, model: int) -> bytes:
    """`pixels` are RGBA."""
    Image.fromarray(pixels).save(file := io.BytesIO(), "WEBP", quality=70, method=1)
    return script_json({"model": model, "webp": base64.b64encode(file.getvalue()).decode()})
