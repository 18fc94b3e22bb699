"""The gain of each photo that makes all agree best on the colours of the spots that they share."""

import numpy as np

from sfmpipe.arrays import Bytes, Floats, Ints

COLOUR_NOISE = 0.2  # between photos of one spot, in the logarithm of its levels
DARK = 16.0  # levels that are added before that logarithm, since noise rules the darkest

_ROUNDS = 30


def exposure_gains(spot: Ints, photo: Ints, colours: Bytes, photos: int) -> Floats:
    """(photos, 3) factors, from a colour for each `spot` and `photo`. The median photo is left alone."""
    spot, logs, weights = np.unique(spot, return_inverse=True)[1], np.log(DARK + colours), np.ones(len(spot))
    gains: Floats = np.zeros((photos, 3))

    def means(labels: Ints, values: Floats, count: int = 0) -> Floats:
        sums = np.column_stack([np.bincount(labels, weights * each, count) for each in values.T])
        return sums / (np.bincount(labels, weights, count)[:, None] + 1e-9)

    for _ in range(_ROUNDS if len(spot) else 0):
        misses = means(spot, logs + gains[photo])[spot] - logs
        gains = means(photo, misses, photos)
        weights = 1 / (1 + np.square((misses - gains[photo]) / COLOUR_NOISE).sum(axis=1))
    return np.exp(gains - np.median(gains, axis=0))
