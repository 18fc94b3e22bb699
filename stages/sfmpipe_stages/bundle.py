from typing import ClassVar

import numpy as np
from pydantic import Field

from sfmpipe import Context, Options, ReconstructionError, stage
from sfmpipe.io.photos.collection import Collection
from sfmpipe.io.photos.decoding import read_picture
from sfmpipe.mapping.guided_matching import complete_tracks
from sfmpipe.mapping.pnp import MIN_POINTS
from sfmpipe.mapping.refinement import Polisher
from sfmpipe.mapping.remeasuring import remeasure
from sfmpipe.mapping.self_calibration import Calibrator
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe_stages.calibration import LENS_MODELS, separable_photos
from sfmpipe_stages.features import Features
from sfmpipe_stages.rigidity import MIN_FURTHER_PHOTOS


class BundleOptions(Options):
    adjust: bool = Field(True, description="run the adjuster; without it the poses are the location solver's")
    tracks_per_photo: int = Field(
        600, ge=20, description="tracks of each photo that the adjuster gets; about half beyond 30 photos"
    )
    remeasure: bool = Field(True, description="measure the observations again on the full-size photos")
    max_size: int = Field(4096, ge=128, description="px; larger photos are reduced to this for measuring")
    max_error: float = Field(
        4.0, gt=0, description="px; observations further off are dropped (at least 1 searched px)"
    )
    min_angle_deg: float = Field(1.5, ge=0, le=45, description="points whose rays span less are dropped")

    by_quality: ClassVar = {
        "fast": {"tracks_per_photo": 200, "remeasure": False},
        "high": {"tracks_per_photo": 4000, "max_error": 2.0},
    }


@stage(
    reads=("photos", "more_features", "tracks", "structure", "photos.single_camera", "calibration.model"),
    version=6,
)
def bundle(
    photos: Collection,
    features: Features,
    tracks: Tracks,
    rough: tuple[Model, ...],
    single_camera: bool,
    lens: str,
    options: BundleOptions,
    context: Context,
) -> tuple[Model, ...]:
    """Adjust each model, complete its tracks, measure them again at full size, adjust again, and filter."""
    given = any(camera.fixed for camera in photos.cameras)
    calibrator = None if given else Calibrator(LENS_MODELS[lens], separable_photos(photos, single_camera))
    polisher = Polisher(
        options.tracks_per_photo, options.max_error, options.min_angle_deg, context.workers.count, calibrator
    )
    files = photos.files(context.photo_folder, context.output_folder)
    free, models = np.ones(len(photos), bool), list[Model]()
    for model in rough:
        least = MIN_FURTHER_PHOTOS if models else 2
        if (model.views.placed & free).sum() < least:  # an earlier model has taken its photos in
            continue
        if options.adjust:
            model = polisher.settle(model, tracks, free)
            model = polisher.retriangulate(model.views, complete_tracks(model, features.photos, context.map))
            if options.remeasure:
                model = polisher.retriangulate(
                    model.views,
                    remeasure(
                        model, lambda p: read_picture(files[p], options.max_size, colour=False), context.map
                    ),
                )
            model = polisher.finish(model)
        model = polisher.without_weak_photos(model, free)
        if model.views.placed.sum() >= least:
            models.append(model)
            free &= ~model.views.placed

    for photo in np.flatnonzero(free):
        context.leave_out(
            photos.names[photo],
            f"it overlaps other photos, but fewer than {MIN_POINTS} well-spread points with a depth "
            "agree on where it stood. Take photos a step to either side of it.",
        )
    if not models:
        raise ReconstructionError(
            "The photos overlap, but too few points have a depth that they agree on. "
            "They may show too little parallax: take wider steps sideways between them."
        )
    context.report(photos=int((~free).sum()), points=sum(len(model.points) for model in models))
    return tuple(sorted(models, key=lambda model: -model.views.placed.sum()))
