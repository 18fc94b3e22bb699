from dataclasses import replace

import numpy as np

from sfmpipe import Context, stage
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.frontend.matching.stillness import without_still_matches
from sfmpipe.mapping.registration.in_between import flanking_pairs, with_frames
from sfmpipe.mapping.registration.pnp import RegistrationOptions
from sfmpipe.runner.run import Upstream
from sfmpipe_stages.align import Aligned
from sfmpipe_stages.pairs import Pairs
from sfmpipe_stages.steps.matching import match


@stage(reads=("more_features", "pairs", "align", "structure.*"), caching="items")
def in_between(
    features: Features,
    pairs: Pairs,
    aligned: tuple[Aligned, ...],
    registration: RegistrationOptions,
    context: Context,
    upstream: Upstream,
) -> tuple[Aligned, ...]:
    """Where the models were solved on keyframes, place the other frames in them by PnP."""
    if pairs.keyframes is None:
        return aligned
    first, positions = upstream.artifact("matches"), [each.xy for each in features.photos]
    frames, filled = np.setdiff1d(np.flatnonzero([len(each) for each in positions]), pairs.keyframes), []
    for each in aligned:
        wanted = flanking_pairs(frames, pairs.keyframes)
        found = match(features, wanted[each.model.views.placed[wanted[:, 1]]], first.matcher, context)
        if first.still_camera:
            found = without_still_matches(found, features.photos)
        turned = np.isin(found.edges[:, 0], pairs.keyframes)
        edges = np.where(turned[:, None], found.edges[:, ::-1], found.edges)
        matches = [rows[:, ::-1] if turn else rows for rows, turn in zip(found.indices, turned, strict=True)]
        filled.append(replace(each, model=with_frames(each.model, edges, matches, positions, registration)))
        frames = frames[~filled[-1].model.views.placed[frames]]
    context.report(photos=sum(int(each.model.views.placed.sum()) for each in filled))
    return tuple(filled)
