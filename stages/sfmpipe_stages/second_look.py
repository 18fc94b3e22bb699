import numpy as np
from pydantic import Field

from sfmpipe import Context, Options, ReconstructionError, stage
from sfmpipe.frontend.pairs.selection import distinct_pairs, missing_links
from sfmpipe.io.photos.collection import Collection
from sfmpipe.scene.view_graph import ViewGraph
from sfmpipe.scene.views import Views
from sfmpipe_stages.matches import Matches, MatchOptions, match_pairs, without_still_matches
from sfmpipe_stages.more_features import MoreFeatures
from sfmpipe_stages.pairs import Pairs
from sfmpipe_stages.two_view import Verified, verify_pairs


class SecondLookOptions(Options):
    candidates: int = Field(
        2, ge=0, description="further pairs for each photo, to close loops and mend the graph"
    )


@stage(reads=("photos", "more_features", "pairs", "matches", "calibration", "two_view"))
def second_look(
    photos: Collection,
    features: MoreFeatures,
    pairs: Pairs,
    matches: Matches,
    views: Views,
    verified: Verified,
    options: SecondLookOptions,
    context: Context,
    seed: int,
) -> ViewGraph:
    """Match the photos that got more features, and pairs that could close a loop or mend the graph."""
    candidates = verified.tried[np.isin(verified.tried, features.searched_again).any(axis=1)].tolist()
    if pairs.signatures is not None:
        candidates += missing_links(
            pairs.signatures, verified.graph.edges, verified.tried, options.candidates
        )
    if candidates:
        matched = match_pairs(features, distinct_pairs(candidates), MatchOptions(**matches.options), context)
        if matches.still_camera:
            matched = without_still_matches(matched, features)
        more = verify_pairs(features, matched, views, verified.tolerance, verified.min_matches, context, seed)
        context.report(tried=len(more.tried), found=len(more.graph))
        verified = verified.updated(more)

    for photo in np.setdiff1d(np.arange(len(photos)), verified.graph.edges):
        context.leave_out(photos.names[photo], _why_alone(photo, photos, verified))
    if not len(verified.graph):
        if photos.database:
            raise ReconstructionError(
                f"No two photos share {verified.min_matches} matches that agree in {photos.database.path}. "
                "Check that it was made from these photos, or go without it."
            )
        if sum(len(each) >= verified.min_matches for each in features.photos) < 2:
            raise ReconstructionError(
                "Fewer than two photos are readable and show enough texture. "
                "Blank walls, sky and blur cannot be matched: include textured things, in focus."
            )
        raise ReconstructionError(
            f"No two photos overlap: none share {verified.min_matches} matches that agree. "
            "Take photos in smaller steps, so that each shares most of its view with the next."
        )
    return verified.graph


def _why_alone(photo: int, photos: Collection, verified: Verified) -> str:
    own = np.flatnonzero((verified.tried == photo).any(axis=1))
    if photos.database and not len(own):
        return "the database holds no matches between it and the other photos. Match it with more of them."
    if not verified.agreeing[own].any():
        return (
            f"it shares fewer than {verified.min_matches} matches with any other photo. "
            "Take photos that lead to it."
        )
    best = own[verified.agreeing[own].argmax()]
    count, other = verified.agreeing[best], photos.names[verified.tried[best].sum() - photo]
    shortfall = f"{verified.min_matches} are needed" if count < verified.min_matches else "far more disagree"
    return (
        f"its best neighbour, {other}, shares {count} matches that agree ({shortfall}). "
        "Take a photo between the two."
    )
