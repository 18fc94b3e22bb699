from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from sfmpipe import Context, stage
from sfmpipe.geometry.similarity import Similarity
from sfmpipe.io.photos.collection import Collection
from sfmpipe.mapping.alignment.fixes import without_common_error
from sfmpipe.mapping.alignment.pose_priors import adjusted_to_known_poses
from sfmpipe.mapping.alignment.prior_adjustment import PriorAdjuster
from sfmpipe.mapping.refinement.options import BundleOptions
from sfmpipe.mapping.repair.solution import Solution
from sfmpipe.mapping.verdict.judging import VerdictOptions
from sfmpipe.mapping.verdict.uncertainty import camera_uncertainty
from sfmpipe.scene.landmarks import Landmarks
from sfmpipe.scene.priors import Control
from sfmpipe_stages.align.frames import control_figures, unseen_control
from sfmpipe_stages.align.joining import Joiner, in_one_frame
from sfmpipe_stages.align.pieces import Aligned, AlignOptions, Piece
from sfmpipe_stages.align.placing import Placer
from sfmpipe_stages.align.scaling import Scaler
from sfmpipe_stages.calibration import LENS_MODELS

__all__ = ["AlignOptions", "Aligned", "align"]


@stage(
    reads=(
        "photos",
        "control",
        "distances",
        "markers",
        "second_pass",
        "bundle.*",
        "verdict.*",
        "calibration.model",
        "poses.keep_frame",
    ),
    version=11,
)
def align(
    photos: Collection,
    control: Control | None,
    distances: Landmarks | None,
    markers: Landmarks | None,
    solution: Solution,
    bundle: BundleOptions,
    limits: VerdictOptions,
    lens: str,
    keep_frame: bool,
    options: AlignOptions,
    context: Context,
    seed: int,
) -> tuple[Aligned, ...]:
    """Adjust each model to its lengths, GPS fixes and control points, and join the models that these link."""
    adjuster = PriorAdjuster(bundle, LENS_MODELS[lens]) if options.adjust and bundle.adjust else None
    placer, joiner = Placer(photos, options, context, seed), Joiner(limits, seed)
    pieces = []
    for index, model in enumerate(solution.models):
        if photos.known and model.views.known:
            model = adjusted_to_known_poses(model, adjuster) if adjuster else model
            model = model.moved(Similarity(1, np.eye(3), photos.known.origin))
        pieces.append(Piece(Aligned(model, {}, parts=(index,)), None if model.views.held.any() else adjuster))

    scaler = None
    if given := [each for each in (distances, markers) if each]:
        scaler = Scaler(reduce(add, given), markers is not None, photos.names, options, context)
        pieces = joiner.by_tie_points(pieces, scaler.triangulated)
        pieces = [scaler.scaled(each, largest=not index) for index, each in enumerate(pieces)]
    for index, piece in enumerate(pieces):
        if photos.known and piece.model.views.known and keep_frame and not (control or piece.scales):
            pieces[index] = placer.in_given_frame(piece, photos.known.frame)
        else:
            pieces[index] = placer.on_fixes(piece, needed=control is None)
    pieces = joiner.by_priors(in_one_frame(pieces))
    if control:
        pieces = [
            _with_residuals(each, control) for each in joiner.by_priors(placer.on_control(pieces, control))
        ]
    if scaler:
        pieces = list(map(scaler.finished, pieces))

    pieces.sort(key=lambda each: (not each.model.views.known, -each.model.views.placed.sum()))
    for index, piece in enumerate(pieces):
        for remark in piece.remarks:
            context.warn(f"Model {index} {remark}")
    return tuple(_in_its_unit(_with_standard_errors(each, seed), control) for each in pieces)


def _with_residuals(piece: Piece, control: Control) -> Piece:
    if not (fit := piece.aligned.control) or fit.fault:
        return piece
    frame = piece.aligned.frame | control_figures(fit, control)
    return piece.having(frame=frame).remarking(*unseen_control(fit, control))


def _with_standard_errors(piece: Piece, seed: int) -> Aligned:
    aligned, error = piece.aligned, min((each.error for each in piece.scales), default=None)
    if piece.adjuster and piece.priors and not piece.model.views.is_metric:
        priors, common = piece.priors, np.zeros(6)
        if piece.fixes and aligned.fix_misses is not None and not piece.surveyed:
            fixes, common[:3] = without_common_error(piece.fixes, aligned.fix_misses)
            priors = replace(piece, fixes=fixes).priors
        try:
            found = camera_uncertainty(piece.model, seed, priors, piece.adjuster.ties)
        except np.linalg.LinAlgError:  # the verdict reports this
            return aligned
        aligned, error = replace(aligned, standard_errors=np.hypot(found.by_axis, common)), found.scale
    if error is None or not np.isfinite(error):
        return aligned
    if not (piece.fixes or piece.surveyed):
        error = np.hypot(error, max(each.shared_error for each in piece.scales))
    return replace(aligned, frame=aligned.frame | {"scale_error": float(f"{error:.2g}")})


def _in_its_unit(aligned: Aligned, control: Control | None) -> Aligned:
    if not (control and "control_points" in aligned.frame and "offset" in aligned.frame):
        return aligned
    scale, errors = 1 / control.grid.metres_per_unit, aligned.standard_errors
    model = aligned.model.moved(Similarity.scaling(scale))
    return replace(
        aligned, model=model, standard_errors=None if errors is None else errors * np.repeat([scale, 1], 3)
    )
