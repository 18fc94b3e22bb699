"""Filling the holes of a raster from their borders, through a pyramid."""

import cv2
import numpy as np

from sfmpipe.arrays import Floats


def filled(values: Floats, coarsest: Floats | None = None) -> Floats:
    """`values` (h, w) or (h, w, channels) without NaN. The pyramid ends in `coarsest`, if given."""
    known = np.isfinite(values)
    if known.all():
        return values
    if coarsest is not None and len(values) <= len(coarsest):
        return np.where(known, values, coarsest)
    height, width = values.shape[:2]
    if height == width == 1:
        return np.zeros_like(values)
    sums, shares = (
        cv2.resize(each.astype(np.float32), (-(-width // 2), -(-height // 2)), interpolation=cv2.INTER_AREA)
        for each in (np.where(known, values, 0), known)
    )
    means = np.divide(sums, shares, out=np.full_like(sums, np.nan), where=shares > 0)
    return np.where(known, values, cv2.resize(filled(means, coarsest), (width, height)))
