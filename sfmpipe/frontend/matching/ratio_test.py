"""Mutual nearest neighbours that pass Lowe's ratio test."""

from dataclasses import dataclass

import numpy as np

from sfmpipe.arrays import Ints
from sfmpipe.frontend.matching.neighbours import DescriptorIndex
from sfmpipe.scene.features import PhotoFeatures, as_bytes


@dataclass(frozen=True)
class RatioTest:
    ratio: float
    exact: bool
    version = 1

    def prepare(self, features: PhotoFeatures) -> DescriptorIndex:
        return DescriptorIndex(as_bytes(features.descriptors), self.exact)

    def match(self, first: DescriptorIndex, second: DescriptorIndex) -> Ints:
        return match_descriptors(first, second, self.ratio)


def match_descriptors(first: DescriptorIndex, second: DescriptorIndex, ratio: float) -> Ints:
    """Rows (i, j), each the other's nearest and nearer than `ratio` times the next. The clearest lead."""
    forward = second.search(first.descriptors)
    i = np.flatnonzero(forward.squared_ratio < ratio**2)
    j = forward.nearest[i, 0]
    back = first.search(second.descriptors.take(j, 0))  # only for the survivors, which are few
    ratios = np.where(
        back.nearest[:, 0] == i, np.maximum(forward.squared_ratio[i], back.squared_ratio), np.inf
    )
    order = np.argsort(ratios, kind="stable")[: (ratios < ratio**2).sum()]
    return np.column_stack([i, j]).astype(np.int32)[order]
