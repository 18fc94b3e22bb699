import numpy as np
from pydantic import Field

from sfmpipe import Context, stage
from sfmpipe.io.photos.collection import Collection
from sfmpipe.mapping.registration.growth import grow_models
from sfmpipe.mapping.registration.pnp import RegistrationOptions, register_by_pnp
from sfmpipe.mapping.registration.triangulation import triangulate
from sfmpipe.mapping.view_graph.disambiguation.filtering import Disambiguation
from sfmpipe.mapping.view_graph.rig_positions import joined_parts
from sfmpipe.mapping.view_graph.rotation_averaging import Oriented
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.view_graph import ViewGraph
from sfmpipe.scene.views import Views
from sfmpipe_stages.calibration import sharing_of


class StructureOptions(RegistrationOptions):
    first_max_error: float = Field(
        10.0,
        gt=0,
        description="detection px; of an inlier while poses are only good to a fraction of a degree",
    )


@stage(
    reads=(
        "photos",
        "second_look",
        "disambiguation",
        "rotations",
        "tracks",
        "locations",
        "photos.single_camera",
        "bundle.min_angle_deg",
    ),
    version=12,
)
def structure(
    photos: Collection,
    graph: ViewGraph,
    marked: Disambiguation,
    oriented: Oriented,
    tracks: Tracks,
    parts: tuple[Views, ...],
    single_camera: bool,
    min_angle_deg: float,
    options: StructureOptions,
    context: Context,
) -> tuple[Model, ...]:
    """Triangulate the tracks of each part, and register left-over photos by PnP; or grow models instead."""
    models = []
    if not oriented.reliable:
        open_focal = sharing_of(photos, single_camera).lone(oriented.views)
        trust = marked.trust * ~marked.misplaced
        models = grow_models(oriented.views, graph, trust, tracks, open_focal, options)
        context.report(grown_models=len(models))
    for views in joined_parts(parts, rig) if parts and (rig := oriented.views.rig) else parts:
        tolerance = options.first_max_error * views.pixel
        model = triangulate(views, tracks, tolerance, min_angle_deg)
        grown = register_by_pnp(model, tracks, ~views.placed, options)
        same = np.array_equal(grown.placed, views.placed)
        models.append(model if same else triangulate(grown, tracks, tolerance, min_angle_deg))
    context.report(points=sum(len(model.points) for model in models))
    return tuple(models)
