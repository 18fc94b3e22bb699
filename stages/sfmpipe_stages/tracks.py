from typing import Literal

from pydantic import Field

from sfmpipe import Context, Options, stage
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.mapping.rotation_averaging import Oriented
from sfmpipe.mapping.track_building import join_matches
from sfmpipe.scene.tracks import Tracks


class TrackOptions(Options):
    method: Literal["spectral", "ppm", "stiefel", "match-admm", "match-rtr", "drop"] = Field(
        "ppm", description="the multiway solver for joined matches that hold a photo twice, or drop them"
    )


@stage(reads=("more_features", "rotations"), version=2)
def tracks(
    features: Features, oriented: Oriented, options: TrackOptions, context: Context, seed: int
) -> Tracks:
    """Join the matches of consistent pairs into tracks, and settle the groups that conflict."""
    method = None if options.method == "drop" else options.method
    joined = join_matches(oriented.graph, [each.xy for each in features.photos], method, seed)
    context.report(
        tracks=len(joined.tracks),
        conflicts=joined.conflicts,
        settled_tracks=joined.settled_tracks,
        settled_observations=joined.settled_observations,
    )
    return joined.tracks
