from sfmpipe import Context, stage
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.frontend.matching.matcher import Matches
from sfmpipe.frontend.second_look import MoreFeatureOptions, weakly_linked
from sfmpipe.frontend.two_view.verification import Verified
from sfmpipe.io.photos.collection import Collection
from sfmpipe_stages.steps.extraction import extract


@stage(reads=("photos", "features", "matches", "two_view"), caching="items")
def more_features(
    photos: Collection,
    features: Features,
    matches: Matches,
    verified: Verified,
    options: MoreFeatureOptions,
    context: Context,
) -> Features:
    """Give weakly linked photos and their best neighbours to the same extractor, at a higher effort."""
    if not (features.extractor and matches.matcher):
        return features
    weak, found, keys = weakly_linked(features, verified, options), list(features.photos), list(features.keys)
    for photo, each, key in zip(
        weak, *extract(photos, weak, features.extractor.harder(), context), strict=True
    ):
        found[photo], keys[photo] = each, key
    context.report(photos=len(weak))
    return Features(tuple(found), tuple(keys), features.extractor)
