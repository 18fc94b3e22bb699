"""Bringing samples deeper than eight bits down to eight. Many fill only a narrow band of their range."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sfmpipe.arrays import Bytes

_STUCK = 0.01  # percent of the samples at each end, which may be hot or dead pixels
_HIGHLIGHTS = 1.0  # percent that may clip in linear light, where a lamp would else blacken all the rest
_GAMMA = 2.2
_COUNTED = 500  # samples along a side are enough for the percentiles


@dataclass(frozen=True)
class Encoding:
    full: float  # the nominal white
    linear: bool = False  # whether the samples are proportional to light, and need a gamma


@dataclass(frozen=True)
class Levels:
    """The values that become black and white."""

    encoding: Encoding
    black: float
    white: float

    def apply(self, samples: NDArray[np.float32]) -> Bytes:
        share = np.nan_to_num((samples - self.black).clip(0, self.white - self.black))
        share /= (self.white - self.black) or 1
        return np.asarray(255 * (share ** (1 / _GAMMA) if self.encoding.linear else share) + 0.5, np.uint8)


def levels_of(samples: NDArray[np.float32], encoding: Encoding) -> Levels:
    """The band that a picture fills, or the nominal range if that is most of it."""
    step = max(min(samples.shape[:2]) // _COUNTED, 1)
    counted = samples[::step, ::step]
    counted = counted[np.isfinite(counted)]
    if not counted.size:
        return Levels(encoding, 0.0, encoding.full)
    if encoding.linear:
        return Levels(encoding, 0.0, max(float(np.percentile(counted, 100 - _HIGHLIGHTS)), 0.0))
    black, white = np.percentile(counted, [_STUCK, 100 - _STUCK]).tolist()
    if 0 <= black < black + encoding.full / 2 < white <= encoding.full:
        return Levels(encoding, 0.0, encoding.full)
    return Levels(encoding, black, white)


def alike(levels: Sequence[Levels | None]) -> list[Levels | None]:
    """One scale for all the pictures of each encoding, so that a surface has one brightness in them."""

    def shared(encoding: Encoding) -> Levels:
        group = [each for each in levels if each and each.encoding == encoding]
        whites = [each.white for each in group]
        # In linear light, one view into the sun must not set the exposure.
        white = float(np.median(whites)) if encoding.linear else max(whites)
        return replace(group[0], black=min(each.black for each in group), white=white)

    scales = {encoding: shared(encoding) for encoding in {each.encoding for each in levels if each}}
    return [each and scales[each.encoding] for each in levels]
