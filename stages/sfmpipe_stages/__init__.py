"""The stages of sfmpipe, one module each, and their order."""

from sfmpipe_stages import (
    align,
    bundle,
    calibration,
    control,
    disambiguation,
    features,
    in_between,
    lines,
    locations,
    matches,
    more_features,
    outputs,
    pairs,
    photos,
    poses,
    report,
    rigidity,
    rotations,
    second_look,
    second_pass,
    structure,
    tracks,
    two_view,
    verdict,
)
from sfmpipe_stages.features import features_from
from sfmpipe_stages.matches import matches_from

__all__ = ["PIPELINE", "features_from", "matches_from"]

PIPELINE = (
    photos.photos,
    control.control,
    features.features,
    pairs.pairs,
    matches.matches,
    calibration.calibration,
    two_view.two_view,
    more_features.more_features,
    second_look.second_look,
    disambiguation.disambiguation,
    rotations.rotations,
    tracks.tracks,
    lines.lines,
    rigidity.rigidity,
    locations.locations,
    structure.structure,
    poses.poses,
    bundle.bundle,
    second_pass.second_pass,
    align.align,
    verdict.verdict,
    in_between.in_between,
    report.report,
    outputs.outputs,
)
