from functools import partial
from typing import NoReturn

import numpy as np

from sfmpipe import Context, ReconstructionError, stage
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.frontend.matching.matcher import Matches
from sfmpipe.frontend.second_look import SecondLookOptions, look_again
from sfmpipe.frontend.two_view.verification import TwoViewOptions, Verified
from sfmpipe.io.photos.collection import Collection
from sfmpipe.scene.view_graph import ViewGraph
from sfmpipe.scene.views import Views
from sfmpipe_stages.pairs import Pairs
from sfmpipe_stages.steps.matching import match
from sfmpipe_stages.steps.verification import verify


@stage(
    reads=(
        "photos",
        "features",
        "more_features",
        "pairs",
        "matches",
        "calibration",
        "two_view",
        "two_view.*",
        "more_features.firm_matches",
    ),
    version=3,
)
def second_look(
    photos: Collection,
    before: Features,
    features: Features,
    pairs: Pairs,
    matches: Matches,
    views: Views,
    verified: Verified,
    two_view: TwoViewOptions,
    firm_matches: int,
    options: SecondLookOptions,
    context: Context,
    seed: int,
) -> ViewGraph:
    """Match the photos that got more features, and pairs that could close a loop or mend the graph."""
    if matches.matcher:
        matching = partial(match, matcher=matches.matcher, context=context)
        verifying = partial(verify, views=views, options=two_view, context=context, seed=seed)
        signed = np.arange(len(photos)) if pairs.keyframes is None else pairs.keyframes
        if more := look_again(
            before,
            features,
            pairs.signatures,
            signed,
            matches,
            verified,
            matching,
            verifying,
            firm_matches,
            options,
        ):
            context.report(tried=len(more.tried), found=len(more.graph))
            verified |= more
    for photo in np.setdiff1d(np.arange(len(photos)), verified.graph.edges):
        context.leave_out(photos.names[photo], _why_alone(photo, photos, verified, two_view.min_matches))
    if not len(verified.graph):
        _fail_for_no_pair(photos, features, two_view.min_matches)
    return verified.graph


def _fail_for_no_pair(photos: Collection, features: Features, needed: int) -> NoReturn:
    if photos.database:
        raise ReconstructionError(
            f"No two photos share {needed} matches that agree in {photos.database.path}. "
            "Check that it was made from these photos, or go without it."
        )
    if sum(len(each) >= needed for each in features.photos) < 2:
        raise ReconstructionError(
            "Fewer than two photos are readable and show enough texture. "
            "Blank walls, sky and blur cannot be matched: include textured things, in focus."
        )
    raise ReconstructionError(
        f"No two photos overlap: none share {needed} matches that agree. "
        "Take photos in smaller steps, so that each shares most of its view with the next."
    )


def _why_alone(photo: int, photos: Collection, verified: Verified, needed: int) -> str:
    own = np.flatnonzero((verified.tried == photo).any(axis=1))
    if photos.database and not len(own):
        return "the database holds no matches between it and the other photos. Match it with more of them."
    if not verified.inliers[own].any():
        return f"it shares fewer than {needed} matches with any other photo. Take photos that lead to it."
    best = own[verified.inliers[own].argmax()]
    count, other = verified.inliers[best], photos.names[verified.tried[best].sum() - photo]
    shortfall = f"{needed} are needed" if count < needed else "far more disagree"
    return (
        f"its best neighbour, {other}, shares {count} matches that agree ({shortfall}). "
        "Take a photo between the two."
    )
