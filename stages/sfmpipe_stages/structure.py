from sfmpipe import Context, stage
from sfmpipe.mapping.initial_model import rough_model
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views


@stage(reads=("tracks", "locations"))
def structure(tracks: Tracks, parts: tuple[Views, ...], context: Context) -> tuple[Model, ...]:
    """Triangulate the tracks of each part, and place left-over photos from the points."""
    models = tuple(rough_model(views, tracks) for views in parts)
    context.report(points=sum(len(model.points) for model in models))
    return models
