"""An opened photo whose samples another library than Pillow decodes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from numpy.typing import NDArray
from PIL import Image

from sfmpipe.io.photos.faults import MissingReaderError

_LIBRARIES = ("imagecodecs", "OpenEXR", "rawpy", "tifffile")


@dataclass(frozen=True)
class Raster:
    format: str
    size: tuple[int, int]
    # Given the least width that is wanted: (h, w, 1 to 4) samples as stored, of grey or RGB and perhaps
    # alpha, and how many of the photo's pixels one of them spans.
    decode: Callable[[int], tuple[NDArray[Any], int]]
    exif: Image.Exif = field(default_factory=Image.Exif)
    linear: bool = False


def library(name: str, kind: str) -> ModuleType:
    """`kind` is what the file is, for the message."""
    try:
        return import_module(name)
    except ImportError:
        raise MissingReaderError(
            f"it is {kind}, which needs the library {name}. "
            "Install sfmpipe with its extra, as in pip install '.[formats]', or convert it to JPEG or PNG."
        ) from None


def installed_libraries() -> list[str]:
    return [name for name in _LIBRARIES if find_spec(name)]
