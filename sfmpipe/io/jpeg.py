"""A JPEG in memory. Given a file, Pillow does not notice a last write that a full disk cut short."""

import io

from PIL import Image

from sfmpipe.arrays import Bytes


def encode_jpeg(pixels: Bytes, quality: int, comment: str = "") -> bytes:
    """With colours at full resolution."""
    Image.fromarray(pixels).save(
        file := io.BytesIO(), "JPEG", quality=quality, subsampling=0, comment=comment
    )
    return file.getvalue()
