import numpy as np
from pydantic import Field

from sfmpipe import Context, stage
from sfmpipe.mapping.pnp import RegistrationOptions, register_by_pnp
from sfmpipe.mapping.triangulation import triangulate
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views


class StructureOptions(RegistrationOptions):
    first_max_error: float = Field(
        10.0,
        gt=0,
        description="detection px; of an inlier while poses are only good to a fraction of a degree",
    )


@stage(reads=("tracks", "locations", "bundle.min_angle_deg"))
def structure(
    tracks: Tracks,
    parts: tuple[Views, ...],
    min_angle_deg: float,
    options: StructureOptions,
    context: Context,
) -> tuple[Model, ...]:
    """Triangulate the tracks of each part, and register left-over photos by PnP."""
    models = []
    for views in parts:
        tolerance = options.first_max_error * views.pixel
        model = triangulate(views, tracks, tolerance, min_angle_deg)
        grown = register_by_pnp(model, tracks, ~views.placed, options)
        same = np.array_equal(grown.placed, views.placed)
        models.append(model if same else triangulate(grown, tracks, tolerance, min_angle_deg))
    context.report(points=sum(len(model.points) for model in models))
    return tuple(models)
