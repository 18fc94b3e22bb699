from functools import partial

import numpy as np

from sfmpipe import Context, ReconstructionError, stage
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.io.photos.collection import Collection
from sfmpipe.io.photos.pictures import Pictures
from sfmpipe.mapping.adjustment.bundle import AdjustmentError
from sfmpipe.mapping.cameras.self_calibration import Calibrator
from sfmpipe.mapping.densification.more_points import more_tracks
from sfmpipe.mapping.refinement.extrinsics import with_refined_extrinsics
from sfmpipe.mapping.refinement.guided_matching import guided_matches
from sfmpipe.mapping.refinement.options import BundleOptions
from sfmpipe.mapping.refinement.remeasuring import remeasure
from sfmpipe.mapping.refinement.rounds import IterativeRefinement
from sfmpipe.mapping.registration.known_poses import at_known_poses
from sfmpipe.mapping.registration.misfits import misfits
from sfmpipe.mapping.registration.pnp import RegistrationOptions
from sfmpipe.scene.model import MIN_FURTHER_PHOTOS, Model
from sfmpipe.scene.picture import Picture
from sfmpipe.scene.rig_poses import RigPoses
from sfmpipe.scene.tracks import Tracks
from sfmpipe_stages.calibration import LENS_MODELS, sharing_of
from sfmpipe_stages.regions import Ignored
from sfmpipe_stages.steps.extraction import detection_picture

_NOT_CONVERGED = (
    "Bundle adjustment of a model of {photos} photos stopped before it had converged, so that model may "
    "be less accurate than it could be. Weakly constrained cameras do this."
)
_OFF_THE_RIG = (
    "its points contradict where the rig has it. Was it taken at another instant than its rig frame?"
)


@stage(
    reads=(
        "photos",
        "more_features",
        "regions",
        "tracks",
        "structure",
        "poses",
        "structure.*",
        "tracks.max_observations",
        "photos.single_camera",
        "calibration.model",
    ),
    version=30,
)
def bundle(
    photos: Collection,
    features: Features,
    ignored: Ignored,
    tracks: Tracks,
    rough: tuple[Model, ...],
    on_known_poses: tuple[Model, ...],
    registration: RegistrationOptions,
    max_observations: int,
    single_camera: bool,
    lens: str,
    options: BundleOptions,
    context: Context,
) -> tuple[Model, ...]:
    """Adjust each model, extend and add to its tracks, measure them again, and adjust again."""
    given = all(camera.fixed for model in (*on_known_poses, *rough) for camera in model.views.cameras)
    calibrator = None if given else Calibrator(LENS_MODELS[lens], sharing_of(photos, single_camera))
    refinement = IterativeRefinement(options, registration, calibrator)
    files = photos.files(context.photo_folder, context.output_folder)
    pictures = context.workers.shared(Pictures)

    def read_grey(photo: int) -> Picture:
        return pictures.read(files[photo], options.max_size, colour=False)

    def extended(model: Model) -> Model:
        radius, distance = options.guided_radius, options.guided_distance
        guided = guided_matches(model, features.photos, radius, distance, context.map)
        model = refinement.retriangulate(model.views, guided)
        if not features.extractor:  # a database's keypoints are the only ones that its tools expect
            return model
        read = partial(detection_picture, photos, files, features.extractor, context)
        per_photo = min(options.points_per_photo, max_observations // len(photos))
        more = more_tracks(model, read, ignored.regions, per_photo, options, context.map)
        return refinement.retriangulate(model.views, model.tracks + more)

    def finished(model: Model) -> Model:
        found = refinement.finish(model)
        if not found.converged:
            context.warn(_NOT_CONVERGED.format(photos=model.views.placed.sum()))
        return found.model

    def adjusted(model: Model) -> Model:
        if options.refine_extrinsics and model.views.rig and model.views.rig.extrinsics:
            return with_refined_extrinsics(model, refined)
        return refined(model)

    def refined(model: Model) -> Model:
        wanted = np.flatnonzero(model.support * (options.remeasure and context.workers.count > 1))
        with pictures.reading_ahead([files[photo] for photo in wanted], options.max_size):
            model = extended(refinement.settle(model, tracks, free))
            if options.remeasure:
                model = refinement.retriangulate(
                    model.views, remeasure(model, read_grey, options.min_correlation, context.map)
                )
        return finished(model)

    def with_whole_frames(model: Model) -> Model:
        """Pose by the rig each photo that sees too few points, unless those contradict it."""
        rig_poses, placed = RigPoses.of(model).levelled(), model.views.placed
        joining = free & rig_poses.rig.beside(placed) & ~placed
        views = rig_poses.posed(model.views, (placed | joining) & ~model.views.held)
        if joining.any():
            joining &= misfits(views, tracks, options.min_angle_deg, registration)[0]
            for photo in np.flatnonzero(joining):
                context.leave_out(photos.names[photo], _OFF_THE_RIG)
        return refinement.retriangulate(views.only(~joining), model.tracks)

    free, models = np.ones(len(photos), bool), list[Model]()
    for model in (*on_known_poses, *rough):
        least = MIN_FURTHER_PHOTOS if models else 2
        if (model.views.placed & free).sum() < least:  # an earlier model has taken its photos in
            continue
        try:
            model = adjusted(model) if options.adjust else model
        except AdjustmentError as error:
            if not models:
                raise
            context.warn(f"A further model of {model.views.placed.sum()} photos was dropped. {error}")
            continue
        model = refinement.without_weak_photos(model, free)
        if model.views.known:
            model = refinement.retriangulate(at_known_poses(model), model.tracks)
        if model.views.rig and model.views.placed.any():
            model = with_whole_frames(model)
        if np.count_nonzero(model.support) >= least:
            models.append(model)
            free &= ~model.views.placed
        elif model.views.known:
            raise ReconstructionError(
                "Too few points fit the given poses. If those are rough, set poses.refine=true. "
                "At least two posed photos must overlap, directly or through others."
            )

    for photo in np.flatnonzero(free):
        context.leave_out(
            photos.names[photo],
            f"it overlaps other photos, but fewer than {registration.min_inliers} well-spread points "
            "with a depth agree on where it stood. Take photos a step to either side of it.",
        )
    if not models:
        raise ReconstructionError(
            "The photos overlap, but too few points have a depth that they agree on. "
            "They may show too little parallax: take wider steps sideways between them."
        )
    context.report(photos=int((~free).sum()), points=sum(len(model.points) for model in models))
    return tuple(sorted(models, key=lambda model: (not model.views.known, -model.views.placed.sum())))
