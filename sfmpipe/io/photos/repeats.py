"""One picture in several files: a RAW beside its JPEG, and reduced copies beside their originals."""

from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath

import cv2
import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.io.photos.decoding import read_picture
from sfmpipe.io.photos.faults import UnreadablePhotoError
from sfmpipe.io.photos.header import Header
from sfmpipe.io.photos.importing import same_shape
from sfmpipe.io.photos.suffixes import CAMERA_SUFFIXES, RAW_SUFFIXES

_SIDE = 24  # cells of a fingerprint; few enough that resampling and cropped rows hardly change one
_READ_AT = 16 * _SIDE  # px; large enough that a JPEG's overhanging last pixel does not matter
_FORMAT_FOLDERS = {"raw", "raws", "jpgs", "jpegs", *(suffix[1:] for suffix in CAMERA_SUFFIXES + RAW_SUFFIXES)}


def developed_twins(raws: Iterable[str], usable: Iterable[str]) -> dict[str, str]:
    """For each RAW file that has one, the camera's own picture: beside it, or in a folder such as JPG."""

    def shot(name: str) -> tuple[str, ...]:
        *folders, stem = PurePosixPath(name.lower()).with_suffix("").parts
        return *(each for each in folders if each not in _FORMAT_FOLDERS), stem

    developed = {shot(name): name for name in usable if name.lower().endswith(CAMERA_SUFFIXES)}
    return {name: developed[shot(name)] for name in raws if shot(name) in developed}


def size_rivals(headers: Mapping[str, Header]) -> list[str]:
    """The photos whose shape comes in several sizes. Only those need a fingerprint."""
    sizes = {(header.width, header.height) for header in headers.values()}
    rivals = {size for size in sizes if any(size != other and same_shape(size, other) for other in sizes)}
    return [name for name, header in headers.items() if (header.width, header.height) in rivals]


def fingerprint(file: Path) -> Floats:
    """The coarse pattern of brightness, with mean 0 and length 1. Zeros if there is none."""
    try:
        grey = read_picture(file, _READ_AT, colour=False).pixels.astype(np.float32)
    except UnreadablePhotoError:
        return np.zeros(_SIDE**2, np.float32)
    cells = cv2.resize(grey, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA).ravel()
    return np.asarray((cells - cells.mean()) / max(cells.std() * _SIDE, 1.0))


def larger_originals(headers: Mapping[str, Header], prints: Floats, tolerance: float) -> dict[str, str]:
    """For each photo that is a reduced copy, the largest photo of the same picture."""
    names, sizes = list(headers), np.array([(header.width, header.height) for header in headers.values()])
    nearest = {}
    for k, size in enumerate(sizes):
        squared_distances = 2 - 2 * prints @ prints[k]
        close = np.flatnonzero((sizes > size).all(axis=1) & (squared_distances < tolerance**2))
        if originals := [other for other in close if same_shape(size, sizes[other])]:
            nearest[names[k]] = names[min(originals, key=squared_distances.__getitem__)]

    def largest(name: str) -> str:
        return largest(nearest[name]) if name in nearest else name

    return {name: largest(name) for name in nearest}
