"""Rasters for a GIS: tiled, compressed and with overviews, written a tile at a time."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.io.geo.systems import geo_library

NODATA = -9999.0

_BLOCK = 256  # px
_CACHE = 64 << 20  # bytes; by default GDAL would fill a twentieth of the memory
_KINDS: dict[str, dict[str, Any]] = {
    "colours": {"count": 4, "dtype": "uint8", "photometric": "RGB", "alpha": "YES", "predictor": 2},
    "heights": {"count": 1, "dtype": "float32", "nodata": NODATA, "predictor": 3},
}


@dataclass(frozen=True)
class Raster:
    width: int
    height: int
    corner: Floats  # (2,) the top left one, on the map
    steps: Floats  # (2,) of a pixel to the right, and down
    crs: Any  # a pyproj.CRS, or None
    tags: Mapping[str, str]


def import_rasterio() -> ModuleType:
    return geo_library("rasterio", "The format geotiff")


def write_geotiff(
    path: Path, raster: Raster, kind: str, tiles: Iterable[tuple[tuple[int, int], np.ndarray]]
) -> None:
    """`tiles` have their left and top in px, and may overhang. What they leave out has no data."""
    rasterio, (left, top), (across, down) = import_rasterio(), raster.corner, raster.steps
    profile = {"width": raster.width, "height": raster.height, "crs": raster.crs and raster.crs.to_wkt()}
    profile |= {"transform": rasterio.Affine(across, 0, left, 0, down, top), "bigtiff": "IF_SAFER"}
    profile |= {"tiled": True, "blockxsize": _BLOCK, "blockysize": _BLOCK, "compress": "deflate", "zlevel": 1}
    levels = max(math.ceil(math.log2(max(raster.width, raster.height) / _BLOCK)), 1)
    with (
        rasterio.Env(GDAL_CACHEMAX=_CACHE, GDAL_PAM_ENABLED=False, ZLEVEL_OVERVIEW=1),
        rasterio.open(path, "w", "GTiff", **profile, **_KINDS[kind], num_threads="ALL_CPUS") as file,
    ):
        file.update_tags(**raster.tags)
        for (x, y), values in tiles:
            bands = np.moveaxis(np.atleast_3d(values[: raster.height - y, : raster.width - x]), 2, 0)
            file.write(bands, window=((y, y + bands.shape[1]), (x, x + bands.shape[2])))
        file.build_overviews([2 << level for level in range(levels)], rasterio.enums.Resampling.average)
    read_reduced(path, _BLOCK)  # GDAL only logs a write that fails while it closes the file


def read_reduced(path: Path, max_size: int) -> np.ndarray:
    """(h, w, bands). A damaged file raises an OSError."""
    with import_rasterio().open(path) as file:
        shape = np.ceil(np.multiply(file.shape, min(1, max_size / max(file.shape)))).astype(int).tolist()
        return np.moveaxis(file.read(out_shape=(file.count, *shape)), 0, 2)
