from dataclasses import dataclass

import numpy as np
from pydantic import Field

from sfmpipe import Context, Options, stage
from sfmpipe.geometry.ragged import rank_within
from sfmpipe.io.photos.collection import Collection
from sfmpipe_stages.features import FeatureOptions, Features, extract
from sfmpipe_stages.two_view import Verified

_MOST_SHARE = 0.1  # of the photos, so that a folder of unrelated ones does not take many times as long
_AT_LEAST = 4


class MoreFeatureOptions(Options):
    below_matches: int = Field(40, ge=0, description="search a photo again if its second-best pair has fewer")


@dataclass(frozen=True)
class MoreFeatures(Features):
    searched_again: tuple[int, ...]  # the photos whose earlier matches no longer apply


@stage(reads=("photos", "features", "two_view"), caching="items")
def more_features(
    photos: Collection, features: Features, verified: Verified, options: MoreFeatureOptions, context: Context
) -> MoreFeatures:
    """Search weakly linked photos and their best neighbours again: more pixels, fainter and more features."""
    if photos.database:  # our features would match none of its keypoints
        return MoreFeatures(features.photos, features.keys, features.options, ())
    ends, counts = verified.tried.ravel(), verified.agreeing.repeat(2)
    rank, strength, partner = rank_within(ends, counts), np.zeros(len(photos)), np.arange(len(photos))
    second = rank == min(1, len(photos) - 2)
    strength[ends[second]] = counts[second]
    best = (rank == 0) & (counts > 0)
    partner[ends[best]] = verified.tried[:, ::-1].ravel()[best]

    weak = [
        p
        for p in np.argsort(strength, kind="stable")
        if strength[p] < options.below_matches and len(features.photos[p])
    ]
    weak = weak[: max(_AT_LEAST, int(_MOST_SHARE * len(photos)))]
    chosen = np.union1d(weak, partner[weak]).astype(int).tolist()
    found, keys = list(features.photos), list(features.keys)
    harder = _harder(FeatureOptions(**features.options))
    for photo, each, key in zip(chosen, *extract(photos, chosen, harder, context), strict=True):
        found[photo], keys[photo] = each, key
    context.report(photos=len(chosen))
    return MoreFeatures(tuple(found), tuple(keys), features.options, tuple(chosen))


def _harder(options: FeatureOptions) -> FeatureOptions:
    changes = {
        "max_size": options.max_size * 3 // 2,
        "count": 2 * options.count,
        "contrast": options.contrast / 3,
    }
    return options.model_copy(update=changes)
