"""COLMAP's depth and normal maps: "width&height&channels&", and then each channel's rows as 32-bit floats."""

import re
from pathlib import Path

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError

_HEAD = re.compile(rb"(\d{1,6})&(\d{1,6})&(\d)&")


def encode_map(values: Floats) -> bytes:
    """`values` are (h, w) or (h, w, channels)."""
    height, width, channels = np.atleast_3d(values).shape
    return (
        f"{width}&{height}&{channels}&".encode()
        + np.atleast_3d(values).transpose(2, 0, 1).astype("<f4").tobytes()
    )


def read_map(path: Path, channels: int) -> Floats:
    """(h, w, channels), with zeros for what is not a number."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    head = _HEAD.match(data)
    width, height, found = map(int, head.groups()) if head else (0, 0, 0)
    if (
        not head
        or found != channels
        or min(width, height) < 2
        or len(data) - head.end() != 4 * width * height * found
    ):
        raise InputError(f"{path} is damaged. Delete it, and run patch_match_stereo again.")
    values = np.frombuffer(data, "<f4", offset=head.end()).reshape(channels, height, width)
    return np.nan_to_num(values.transpose(1, 2, 0), posinf=0, neginf=0)
