from pydantic import Field

from sfmpipe import Context, Options, stage
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.frontend.matching.matcher import Matcher, Matches
from sfmpipe.frontend.matching.ratio_test import RatioTest
from sfmpipe.frontend.matching.stillness import camera_stood_still, without_still_matches
from sfmpipe.io.photos.collection import Collection
from sfmpipe.io.records import digest
from sfmpipe.runner.stage import Stage
from sfmpipe_stages.pairs import Pairs
from sfmpipe_stages.steps.matching import adopt, match


class MatchOptions(Options):
    ratio: float = Field(0.85, gt=0, le=1, description="how much nearer than the next a match must be")
    exact: bool = Field(False, description="compare every two descriptors, not only those in nearby cells")


@stage(reads=("photos", "features", "pairs"), version=RatioTest.version, caching="items")
def matches(
    photos: Collection, features: Features, pairs: Pairs, options: MatchOptions, context: Context
) -> Matches:
    """Match descriptors across each candidate pair, or take the matches of a database."""
    if photos.database:
        return _moving(
            adopt(photos.database, photos.names, features, pairs.edges, context), features, context
        )
    return _moving(
        match(features, pairs.edges, RatioTest(**options.model_dump()), context), features, context
    )


def matches_from(matcher: Matcher) -> Stage:
    """A stage `matches` that puts `matcher` in the place of the ratio test, in every pass."""

    @stage(reads=("features", "pairs"), version=digest(matcher.version, matcher), caching="items")
    def matches(features: Features, pairs: Pairs, context: Context) -> Matches:
        return _moving(match(features, pairs.edges, matcher, context), features, context)

    return matches


def _moving(found: Matches, features: Features, context: Context) -> Matches:
    if camera_stood_still(features.photos, found.edges, found.indices):
        found = without_still_matches(found, features.photos)
        context.warn(
            "Part of the picture is the same in all the photos, as behind a turntable. "
            "That part was ignored, and the model follows what moved. If the model is poor, give --masks."
        )
    context.report(matches=sum(map(len, found.indices)))
    return found
