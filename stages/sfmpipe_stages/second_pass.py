from dataclasses import asdict, replace
from functools import partial

import numpy as np

from sfmpipe import Context, stage
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.io.photos.collection import Collection
from sfmpipe.mapping.cameras.sharing import uncertain_focals, with_focal_sources
from sfmpipe.mapping.repair.learned import with_learned_matches
from sfmpipe.mapping.repair.loop import repaired
from sfmpipe.mapping.repair.solution import Solution
from sfmpipe.mapping.repair.suspicions import RepairOptions
from sfmpipe.mapping.verdict.judging import VerdictOptions
from sfmpipe.mapping.verdict.problems import Problem
from sfmpipe.mapping.view_graph.disambiguation.filtering import Disambiguation, DisambiguationOptions
from sfmpipe.mapping.view_graph.line_graph import LineGraph
from sfmpipe.mapping.view_graph.rotation_averaging import Oriented
from sfmpipe.runner.run import Upstream
from sfmpipe.scene.model import Model
from sfmpipe.scene.view_graph import ViewGraph
from sfmpipe_stages.learned import LearnedOptions
from sfmpipe_stages.pairs import Pairs
from sfmpipe_stages.regions import Ignored
from sfmpipe_stages.steps.learning import learn
from sfmpipe_stages.steps.mirrors import mirrored_outsiders, with_mirrored_models, with_mirrored_seam
from sfmpipe_stages.steps.naming import shown_names
from sfmpipe_stages.steps.replaying import SOLVED_BY, Replayer


@stage(
    reads=(
        "photos",
        "more_features",
        "pairs",
        "regions",
        *SOLVED_BY,
        "verdict.*",
        "two_view.tolerance",
        "rotations.max_error_deg",
        "bundle.rolling_shutter",
        "disambiguation.*",
        "learned.*",
    ),
    version=18,
)
def second_pass(
    photos: Collection,
    features: Features,
    pairs: Pairs,
    ignored: Ignored,
    graph: ViewGraph,
    oriented: Oriented,
    parts: tuple[LineGraph, ...],
    models: tuple[Model, ...],
    marked: Disambiguation,
    limits: VerdictOptions,
    tolerance: float,
    max_error_deg: float,
    rolling_shutter: str,
    disambiguation: DisambiguationOptions,
    learned: LearnedOptions,
    options: RepairOptions,
    context: Context,
    upstream: Upstream,
    seed: int,
) -> Solution:
    """Judge the models, try the repairs that their problems suggest, and keep the best solution."""
    first = Solution(graph, oriented, parts, models, marked, ignored.regions)
    positions = features.positions
    pipeline = Replayer(
        upstream,
        positions,
        pairs.keyframes,
        options,
        limits,
        tolerance,
        max_error_deg,
        disambiguation,
        rolling_shutter != "never",
        seed,
    )
    names = shown_names(photos, upstream)
    best, tries = repaired(first, pipeline, names)
    best = with_mirrored_seam(best, features)
    if learned.enabled and not learned.instead_of_sift:
        solve = partial(pipeline.with_learned_matches, partial(learn, learned.networks, photos, context))
        best, further = with_learned_matches(best, solve, pipeline, names)
        tries += further
    context.notes.superseded.update(pipeline.notes(best))
    context.notes.repairs.extend(map(asdict, tries))
    if tries:
        kept = sum(each.kept for each in tries)
        context.report(kept="second" if kept else "first", repairs_tried=len(tries), repairs_kept=kept)
    solved = np.arange(len(photos)) if pairs.keyframes is None else pairs.keyframes
    mirrored = mirrored_outsiders(best, features, solved)
    best = with_mirrored_models(best, mirrored)
    for photo in np.flatnonzero(~best.placed):
        context.leave_out(
            photos.names[photo],
            "the other photos leave its position uncertain. Take photos between it and them.",
        )
    for photo in np.flatnonzero(mirrored):
        context.notes.causes[photos.names[photo]] = (
            "it seems to have been saved mirrored, as a front camera's photos are: its mirror image matches "
            "the others. Flip it left to right."
        )
    if overruled := next((each for each in tries if each.kept and each.what == "self_calibrate"), None):
        context.warn(f"{overruled.why} The model has the calibration that the photos give.")
    if any(each.kept and each.what == "follow_subject" for each in tries):
        context.warn(
            "The photos show two things that moved apart, and one was ignored. The model follows the subject "
            "in the middle of the frames if the camera went round it, and else what went past the camera."
        )
    stated = [photos.cameras[each] for each in photos.camera_of]
    assert best.findings
    for model, findings in zip(best.models, best.findings, strict=True):
        vague = Problem.of("open_focal", uncertain_focals(model.views))
        if vague.photos and vague not in findings.problems:
            context.warn(vague.sentence(names))
    return replace(
        best,
        models=tuple(replace(each, views=with_focal_sources(each.views, stated)) for each in best.models),
    )
