"""Points as compressed LAS 1.4, in the coordinate system that the summary gives their model."""

import io
from collections.abc import Mapping
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from sfmpipe.arrays import Bytes, Floats
from sfmpipe.errors import InputError
from sfmpipe.io.geo.systems import geo_library, utm_around

_PURPOSE = "The format laz"
_COLOURED = 7  # the point format of LAS 1.4 that has red, green and blue
_FINEST = -4  # decimal places, as a power of ten; LAS holds coordinates as 32-bit multiples of one step


def encode_laz(points: Floats, colours: Bytes, frame: Mapping[str, Any]) -> bytes:
    laspy = geo_library("laspy", _PURPOSE)
    geo_library("lazrs", _PURPOSE)
    points, crs = _on_earth(points, frame)
    header = laspy.LasHeader(point_format=_COLOURED, version="1.4")
    header.offsets = np.round(np.median(points, axis=0))
    reach = max(float(np.abs(points - header.offsets).max()), 1.0)
    header.scales = np.full(3, 10.0 ** max(_FINEST, np.ceil(np.log10(reach / 2e9))))
    if crs:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(_wkt1(crs)))
        header.global_encoding.wkt = True
    cloud, file = laspy.LasData(header), io.BytesIO()
    cloud.x, cloud.y, cloud.z = points.T
    cloud.red, cloud.green, cloud.blue = colours.T.astype(np.uint16) * 257  # to 16 bits
    cloud.return_number = cloud.number_of_returns = np.ones(len(points), np.uint8)
    cloud.write(file, do_compress=True)
    return file.getvalue()


def _wkt1(crs: Any) -> str:
    """LAS 1.4 allows only the first WKT, which laspy would not write, and which lacks some 3D systems."""
    refusal = geo_library("pyproj", _PURPOSE).exceptions.CRSError
    for each, dialect in product((crs, crs.to_2d()), ("WKT1_GDAL", "WKT1_ESRI")):
        with suppress(refusal):
            if text := each.to_wkt(dialect):
                return str(text)
    raise InputError(f"The model is in {crs.name}, which LAS cannot describe. Give its positions in UTM.")


def _on_earth(points: Floats, frame: Mapping[str, Any]) -> tuple[Floats, Any]:
    """The points and their pyproj.CRS, which is None for a model that has no place on the earth."""
    if place := frame.get("on_earth"):
        return _on_earth(place["scale"] * points @ np.transpose(place["rotation"]) + place["shift"], place)
    if "origin" not in frame:
        return points + frame.get("offset", 0), _crs(frame["crs"]) if frame.get("crs") else None
    transformer, origin = geo_library("pyproj", _PURPOSE).Transformer, frame["origin"]
    crs = _crs(frame.get("fixes_crs", "EPSG:4326"))
    if not crs.is_projected:
        crs = _crs(utm_around(origin["latitude"], origin["longitude"]))
    longitude, latitude, height = transformer.from_pipeline(
        "+proj=pipeline +step +inv +proj=topocentric +ellps=WGS84 +lat_0={latitude} +lon_0={longitude} "
        "+h_0={height} +step +inv +proj=cart +ellps=WGS84".format(**origin)
    ).transform(*points.T.tolist())
    plan = transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(longitude, latitude)
    return np.column_stack([*plan, np.array(height) / crs.axis_info[-1].unit_conversion_factor]), crs


def _crs(name: str) -> Any:
    pyproj = geo_library("pyproj", _PURPOSE)
    try:
        return pyproj.CRS(name)
    except pyproj.exceptions.CRSError:
        raise InputError(f"The model is in {name}, which is no coordinate system that PROJ knows.") from None
