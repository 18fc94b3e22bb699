"""GPS fixes as metres east, north and up of an origin, on the WGS 84 ellipsoid."""

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.geometry.similarity import Similarity

_EQUATORIAL_RADIUS = 6_378_137.0  # m
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3


def east_north_up(fixes: Floats, origin: Floats) -> Floats:
    """`fixes` (n, 3) and `origin` (3,) are latitude and longitude in degrees, and height in metres."""
    return (_earth_centred(fixes) - _earth_centred(origin[None])) @ enu_axes(origin).T


def between_origins(old: Floats, new: Floats) -> Similarity:
    """From metres east, north and up of one origin to those of another."""
    return Similarity(1.0, enu_axes(new) @ enu_axes(old).T, east_north_up(old[None], new)[0])


def enu_axes(origin: Floats) -> Floats:
    latitude, longitude = np.radians(origin[:2])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.array(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    return np.array([east, np.cross(up, east), up])


def _earth_centred(fixes: Floats) -> Floats:
    latitude, longitude, height = np.radians(fixes[:, 0]), np.radians(fixes[:, 1]), fixes[:, 2]
    normal = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    from_axis = (normal + height) * np.cos(latitude)
    along_axis = (normal * (1 - _ECCENTRICITY_SQUARED) + height) * np.sin(latitude)
    return np.column_stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), along_axis])
