"""A mesh as binary STL, which has no unit. Slicers take it for millimetres."""

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.rays import unit

_HEADER = b"sfmpipe".ljust(80)  # a file that began with "solid" would pass for the text format
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])


def encode_stl(vertices: Floats, triangles: Ints) -> bytes:
    facets, corners = np.zeros(len(triangles), _FACET), vertices[triangles]
    facets["normal"] = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    facets["corners"] = corners
    return _HEADER + len(facets).to_bytes(4, "little") + facets.tobytes()
