"""Coordinate systems, named as OpenDroneMap's files name them. Only the less common ones need pyproj."""

import re
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pycolmap

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.scene.priors import Grid

WGS84 = "EPSG:4326"
LOCAL = "local"

_UTM_CODE = re.compile(r"EPSG:32(?P<half>[67])(?P<zone>0[1-9]|[1-5]\d|60)")
_UTM_EASTINGS = (0.0, 1e6)  # m; a zone itself spans 166 to 834 km
_ZONE_WIDTH = 6  # degrees


def geo_library(name: str, purpose: str) -> ModuleType:
    """One of the extra `geo`. `purpose` is the subject of the message."""
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"{purpose} needs the library {name}. Install sfmpipe with its extra, as in pip install '.[geo]'."
        ) from None


def system_named(line: str) -> str | None:
    """The system that a line names, as PROJ reads it. A spreadsheet may have spread it over its cells."""
    if re.match(r"(PROJ|GEOG|COMPD_|COMPOUND)CR?S\[", line):
        return line
    words = " ".join(re.sub(r"""[;|"']|,(?![\d-])|(?<!\d),|#.*""", " ", line).split())
    if code := re.fullmatch(r"EPSG ?:? ?(\d+(\+\d+)?)", words, re.IGNORECASE):
        return f"EPSG:{code[1]}"
    if utm := re.fullmatch(r"WGS ?84[ /]*UTM (?:zone )?(\d\d?) ?([NS])", words, re.IGNORECASE):
        return _utm(int(utm[1]), south=utm[2] in "Ss")
    if "+proj=" in words:
        return words
    return {"wgs84": WGS84, "wgs 84": WGS84, LOCAL: LOCAL}.get(words.lower())


def utm_around(latitude: float, longitude: float) -> str:
    return _utm(int((longitude + 180) % 360 // _ZONE_WIDTH) + 1, south=latitude < 0)


def in_a_grid(path: Path, system: str, positions: Floats, warn: Callable[[str], None]) -> tuple[Grid, Floats]:
    """Positions (n, 3) of a file in its own grid, or in their UTM zone if they are in degrees."""
    _check_order(path, system, positions)
    if system == LOCAL:
        return Grid(None), positions
    if _UTM_CODE.fullmatch(system):
        return Grid(system), positions
    if not find_spec("pyproj") and _in_metres(system, positions):
        if "+proj=" not in system:
            warn(f"{path}: {system} is taken to be in metres. The extra geo would look that up.")
        return Grid(system), positions
    crs = _parsed(path, system)
    if crs.is_geographic:
        zone = utm_around(*as_fixes(path, system, positions)[0, :2])
        return Grid(zone), _converted(path, system, zone, positions)
    if not crs.is_projected:
        raise InputError(f"{path}: {system} has no axes east and north. Convert the file to UTM, say.")
    unit, metres = crs.axis_info[0].unit_name, crs.axis_info[0].unit_conversion_factor
    return Grid(system) if metres == 1 else Grid(system, unit, metres), positions


def as_fixes(path: Path, system: str, positions: Floats) -> Floats:
    """Positions (n, 3) of a file as latitude, longitude and height in metres."""
    _check_order(path, system, positions)
    if system == WGS84:
        return positions[:, [1, 0, 2]]
    if utm := _UTM_CODE.fullmatch(system):
        plan = list(np.nan_to_num(positions))
        fixes = np.array(pycolmap.GPSTransform().utm_to_ellipsoid(plan, int(utm["zone"]), utm["half"] == "6"))
        return np.column_stack([fixes[:, :2], positions[:, 2]])
    crs = _parsed(path, system)
    metres = crs.axis_info[-1].unit_conversion_factor if crs.is_projected else 1.0
    return _converted(path, system, WGS84, positions)[:, [1, 0, 2]] * [1, 1, metres]


def _utm(zone: int, south: bool) -> str:
    return f"EPSG:{32700 + zone if south else 32600 + zone}"


def _in_metres(system: str, positions: Floats) -> bool:
    """As far as one can tell without PROJ's database: a code is taken for metres unless these are degrees."""
    if "+proj=" in system:
        return not re.search(r"\+proj=(longlat|latlong)|\+units=(?!m\b)|\+to_meter", system)
    return bool(np.abs(positions[:, :2]).max() > 360)


def _check_order(path: Path, system: str, positions: Floats) -> None:
    x, y = np.median(positions[:, :2], axis=0)
    if system == WGS84 and abs(y) > 90:
        cause = "Longitude comes before latitude" if abs(x) <= 90 else "Name the system that they are in"
        raise InputError(f"{path}: {y:.10g} is no latitude. {cause}.")
    low, high = _UTM_EASTINGS
    if (_UTM_CODE.fullmatch(system) or "+proj=utm" in system) and not low < x < high and low < y < high:
        raise InputError(
            f"{path}: easting and northing are swapped, for {x:.10g} is no easting of a UTM zone. "
            "The easting comes first."
        )


def _parsed(path: Path, system: str) -> Any:
    pyproj = geo_library("pyproj", f"{path}, in {system},")
    try:
        return pyproj.CRS(system)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{path}: {system} is no coordinate system that PROJ knows.") from None


def _converted(path: Path, source: str, target: str, positions: Floats) -> Floats:
    """Heights stay as they are."""
    transformer = import_module("pyproj").Transformer.from_crs(source, target, always_xy=True)
    plan = np.column_stack(transformer.transform(*positions[:, :2].T.tolist()))
    if not np.isfinite(plan).all():
        raise InputError(f"{path}: some of its coordinates lie outside of {source}. Is that their system?")
    return np.column_stack([plan, positions[:, 2]])
