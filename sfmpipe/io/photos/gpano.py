"""What a photo's XMP block says of its projection, in Google's Photo Sphere tags (GPano)."""

from typing import Literal

from sfmpipe.io.photos.opening import Photo
from sfmpipe.io.photos.xmp import xmp_properties

Sphere = Literal["whole", "part"]  # how much of it an equirectangular picture shows

_SLACK = 0.01  # relative; for sizes that were rounded


def has_sphere_shape(width: int, height: int) -> bool:
    return abs(width - 2 * height) <= 1


def stated_sphere(photo: Photo) -> Sphere | None:
    """None without the tags, or where the shape is not theirs: editors keep them on what they cut out."""
    tags = xmp_properties(photo)
    if tags.get("GPano:ProjectionType", "").lower() != "equirectangular":
        return None
    width, height = photo.size
    try:
        across, down, around = (
            float(tags[f"GPano:{name}Pixels"])
            for name in ("CroppedAreaImageWidth", "CroppedAreaImageHeight", "FullPanoWidth")
        )
        if abs(across / down * height / width - 1) > _SLACK:
            return None
        whole = across / around > 1 - _SLACK and has_sphere_shape(width, height)
    except (KeyError, ValueError, ZeroDivisionError):
        return "whole" if has_sphere_shape(width, height) else None
    return "whole" if whole else "part"
