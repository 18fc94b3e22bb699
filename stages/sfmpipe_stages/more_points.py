from functools import partial

from sfmpipe import Context, stage
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.io.photos.collection import Collection
from sfmpipe.mapping.densification.more_points import PointOptions, with_more_points
from sfmpipe.mapping.repair.solution import Solution
from sfmpipe.scene.model import Coloured
from sfmpipe_stages.align import Aligned
from sfmpipe_stages.steps.extraction import searched_picture


@stage(
    reads=(
        "photos",
        "more_features",
        "second_pass",
        "in_between",
        "bundle.min_angle_deg",
        "tracks.max_observations",
    )
)
def more_points(
    photos: Collection,
    features: Features,
    solution: Solution,
    aligned: tuple[Aligned, ...],
    min_angle_deg: float,
    max_observations: int,
    options: PointOptions,
    context: Context,
) -> tuple[Coloured, ...]:
    """Colour the points, and add those of corners that the poses lead to in other photos."""
    clouds = [Coloured.by_features(each.model, [own.colours for own in features.photos]) for each in aligned]
    if not features.extractor:  # a database's keypoints are the only ones that its tools expect
        return tuple(clouds)
    files, before = photos.files(context.photo_folder, context.output_folder), _points(clouds)
    read = partial(searched_picture, photos, files, features.extractor, context)
    options = options.model_copy(
        update={"per_photo": min(options.per_photo, max_observations // len(photos))}
    )
    clouds = [
        with_more_points(each, read, solution.ignored, min_angle_deg, options, context.map) for each in clouds
    ]
    context.report(points=_points(clouds) - before)
    return tuple(clouds)


def _points(clouds: list[Coloured]) -> int:
    return sum(len(each.colours) for each in clouds)
